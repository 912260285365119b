"""The number types that every algorithm here is written against, once.

An array is plain floats, a `FloatBall`, or a NumPy object array of flint balls. All three take
NumPy's operators and functions; what NumPy lacks is in `bounds` and `linear`. The last axis of an
array runs over a batch of independent problems.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

from effluct.numeric.arithmetic.arrays import Balls, Floats, Numbers
from effluct.numeric.arithmetic.bounds import mid, radius, widened
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.symbolic.language.balls import FLINT_LOCK

_TINY = 1e-300  # added to the error of a conversion, which may flush a number to zero
_BITS_BESIDE_FLOATS = 128  # of the balls that prepare numbers for floats of either length


@dataclass(frozen=True)
class Arithmetic:
    """A working precision and a number type. Unless `bounded`, floats carry no error bound."""

    bits: int
    dtype: Any = object
    bounded: bool = True

    @property
    def is_float(self) -> bool:
        return self.dtype is not object

    @property
    def plain(self) -> "Arithmetic":
        """The quickest type of this precision, for iterations whose result is checked later."""
        return Arithmetic(self.bits, self.dtype, False) if self.is_float else self

    def epsilon(self, power: float = 1) -> Any:
        """The unit roundoff, to a power, as a number of this type."""
        exponent = -round(self.bits * power)
        return self.dtype(2.0**exponent) if self.is_float else arb((1, exponent))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Work at this precision. The caller's flint precision is restored afterwards."""
        with FLINT_LOCK, np.errstate(all="ignore"):
            saved, ctx.prec = ctx.prec, max(self.bits, _BITS_BESIDE_FLOATS * self.is_float)
            try:
                yield
            finally:
                ctx.prec = saved

    def points(self, values: Numbers) -> Numbers:
        """Numbers of this type with no error bound attached: the midpoints of `values`."""
        values = mid(values if isinstance(values, FloatBall) else np.asarray(values))
        if not self.is_float:
            return values if values.dtype == object else _balls_of_floats(values)
        if values.dtype != object or self.dtype is np.float64:
            return values.astype(self.dtype, copy=False)
        high = values.astype(float)
        return high.astype(self.dtype) + (values - _ball(high)).astype(float)

    def convert(self, values: Numbers) -> Numbers:
        """`values` in this type, with their error bound if it keeps one."""
        if not self.is_float:
            if isinstance(values, FloatBall):
                return widened(self.points(values), self.points(values.rad))
            return +values if values.dtype == object else _balls_of_floats(values)
        centre = self.points(values)
        if not self.bounded:
            return centre
        if values.dtype == self.dtype:
            return values if isinstance(values, FloatBall) else FloatBall(values)
        error = radius(values).astype(float) + np.abs(centre) * self.epsilon() + _TINY
        return FloatBall(centre, error.astype(self.dtype))

    def numbers(self, values: Sequence[Fraction | int]) -> Numbers:
        """Exact rationals, as a vector."""
        balls = np.array([arb(fmpq(v.numerator, v.denominator)) for v in values], object)
        return self.convert(balls)

    def decimals(self, values: Floats) -> Numbers:
        """Floats, each taken as the decimal that it prints as."""
        if self.dtype is not np.float64:
            distinct, position = np.unique(values, return_inverse=True)
            return self.convert(_decimal_ball(distinct))[position]
        return FloatBall(values, np.abs(values) * 2.0**-53 + _TINY) if self.bounded else values

    def zeros(self, *shape: int) -> Numbers:
        if not self.is_float:
            return np.full(shape, arb(0), object)
        zeros = np.zeros(shape, self.dtype)
        return FloatBall(zeros) if self.bounded else zeros


FLOAT64 = Arithmetic(53, np.float64)
# 80-bit floats exist on x86 only; elsewhere long double is float64 or slow software.
EXTENDED = Arithmetic(64, np.longdouble) if np.finfo(np.longdouble).nmant == 63 else None

_ball = np.frompyfunc(arb, 1, 1)
_decimal_ball = np.frompyfunc(
    lambda x: arb(int(x)) if x % 1 == 0 and x * x < 1e30 else arb(repr(x)), 1, 1
)
_power_of_two = np.frompyfunc(lambda exponent: arb((1, exponent)), 1, 1)


def _balls_of_floats(values: Floats) -> Balls:
    if values.dtype != np.longdouble:
        return _ball(values.astype(float))
    mantissas, exponents = np.frexp(values)  # long doubles reach far beyond the range of float64
    high = mantissas.astype(float)
    whole = _ball(high) + _ball((mantissas - high).astype(float))
    return mid(whole * _power_of_two(exponents))
