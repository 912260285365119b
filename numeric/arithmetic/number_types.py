"""The number types that every algorithm here is written against, once.

An array is plain floats, an `Interval` of floats, or a NumPy object array of flint balls. All three
take NumPy's operators and functions; what NumPy lacks is in this module. The last axis of an array
runs over a batch of independent problems.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from effluct.numeric.arithmetic.float_ball import Array, Interval

_FLINT_LOCK = threading.RLock()  # flint has one precision for all threads
if hasattr(os, "register_at_fork"):  # a forked worker must not inherit the lock from another thread
    os.register_at_fork(
        before=_FLINT_LOCK.acquire,
        after_in_parent=_FLINT_LOCK.release,
        after_in_child=_FLINT_LOCK.release,
    )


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
        return replace(self, bounded=False) if self.is_float else self

    def epsilon(self, power: float = 1) -> Any:
        """The unit roundoff, to a power, as a number of this type."""
        exponent = -round(self.bits * power)
        return self.dtype(2.0**exponent) if self.is_float else arb((1, exponent))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Work at this precision. The caller's flint precision is restored afterwards."""
        with _FLINT_LOCK, np.errstate(all="ignore"):
            saved, ctx.prec = ctx.prec, max(self.bits, 128 * self.is_float)
            try:
                yield
            finally:
                ctx.prec = saved

    def points(self, values: Array) -> Array:
        """Numbers of this type with no error bound attached: the midpoints of `values`."""
        values = mid(values if isinstance(values, Interval) else np.asarray(values))
        if not self.is_float:
            return values if values.dtype == object else _balls_of_floats(values)
        if values.dtype != object or self.dtype is np.float64:
            return values.astype(self.dtype, copy=False)
        high = values.astype(float)
        return high.astype(self.dtype) + (values - _ball(high)).astype(float)

    def convert(self, values: Array) -> Array:
        """`values` in this type, with their error bound if it keeps one."""
        if not self.is_float:
            if isinstance(values, Interval):
                return widened(self.points(values), self.points(values.rad))
            return +values if values.dtype == object else _balls_of_floats(values)
        centre = self.points(values)
        if not self.bounded:
            return centre
        if values.dtype == self.dtype:
            return values if isinstance(values, Interval) else Interval(values)
        error = radius(values).astype(float) + np.abs(centre) * self.epsilon() + 1e-300
        return Interval(centre, error.astype(self.dtype))

    def numbers(self, values: Sequence[Fraction | int]) -> Array:
        """Exact rationals, as a vector."""
        balls = np.array([arb(fmpq(v.numerator, v.denominator)) for v in values], object)
        return self.convert(balls)

    def decimals(self, values: Array) -> Array:
        """Floats, each taken as the decimal that it prints as."""
        if self.dtype is not np.float64:
            distinct, position = np.unique(values, return_inverse=True)
            return self.convert(_decimal_ball(distinct))[position]
        return Interval(values, np.abs(values) * 2.0**-53 + 1e-300) if self.bounded else values

    def zeros(self, *shape: int) -> Array:
        if not self.is_float:
            return np.full(shape, arb(0), object)
        zeros = np.zeros(shape, self.dtype)
        return Interval(zeros) if self.bounded else zeros


FLOAT64 = Arithmetic(53, np.float64)
# 80-bit floats exist on x86 only; elsewhere long double is float64 or slow software.
EXTENDED = Arithmetic(64, np.longdouble) if np.finfo(np.longdouble).nmant == 63 else None

_ball = np.frompyfunc(arb, 1, 1)
_decimal_ball = np.frompyfunc(
    lambda x: arb(int(x)) if x % 1 == 0 and x * x < 1e30 else arb(repr(x)), 1, 1
)
_power_of_two = np.frompyfunc(lambda exponent: arb((1, exponent)), 1, 1)
_mid = np.frompyfunc(arb.mid, 1, 1)
_rad = np.frompyfunc(arb.rad, 1, 1)
_widened = np.frompyfunc(lambda x, r: x + arb(0, r), 2, 1)
_finite = np.frompyfunc(arb.is_finite, 1, 1)


def _balls_of_floats(values: Array) -> Array:
    if values.dtype != np.longdouble:
        return _ball(values.astype(float))
    mantissas, exponents = np.frexp(values)  # long doubles reach far beyond the range of float64
    high = mantissas.astype(float)
    whole = _ball(high) + _ball((mantissas - high).astype(float))
    return _mid(whole * _power_of_two(exponents))


def mid(x: Array) -> Array:
    if isinstance(x, Interval):
        return x.mid
    return _mid(x) if x.dtype == object else x


def radius(x: Array) -> Array:
    if isinstance(x, Interval):
        return x.rad
    return _rad(x) if x.dtype == object else np.zeros_like(x)


def magnitude(x: Array) -> Array:
    """An upper bound on |x|."""
    return upper(np.abs(x))


def upper(x: Array) -> Array:
    if isinstance(x, Interval):
        return x.mid + x.rad
    return np.frompyfunc(arb.upper, 1, 1)(x) if x.dtype == object else x


def lower(x: Array) -> Array:
    return -upper(-x)


def widened(x: Array, error: Array) -> Array:
    """x with `error` added to its bound."""
    if isinstance(x, Interval):
        return Interval(x.mid, x.rad + error)
    return _widened(x, error) if x.dtype == object else x


def finite(x: Array) -> Array:
    if isinstance(x, Interval):
        return np.isfinite(x.mid + x.rad)
    return _finite(x).astype(bool) if x.dtype == object else np.isfinite(x)


def nonzero(x: Array) -> Array:
    """Where x is certainly not zero."""
    return x != 0 if x.dtype == object else np.abs(mid(x)) > radius(x)


def failed_where(condition: Array, x: Array) -> Array:
    """x, with NaN where the condition holds."""
    return np.where(condition, arb.nan() if x.dtype == object else np.nan, x)


def approximate(x: Array) -> Array:
    """The midpoints as float64, which may overflow."""
    return (x.mid if isinstance(x, Interval) else x).astype(float)


def fraction_of(ball: arb) -> Fraction:
    """The midpoint, exactly."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


def matmul(a: Array, b: Array) -> Array:
    """The matrix product over the first two axes."""
    if isinstance(a, Interval):
        return a.bilinear(b, matmul, a.shape[1])
    small = a.shape[1] <= (2 if a.dtype == object else 8)
    if small or (a.dtype == object and b.shape[1] == 1):
        if a.dtype == object:
            return (a[:, :, None] * b[None]).sum(1)
        return np.einsum("ij...,jk...->ik...", a, b)
    if a.dtype != object:
        left, right = (np.ascontiguousarray(np.moveaxis(m, (0, 1), (-2, -1))) for m in (a, b))
        return np.moveaxis(left @ right, (-2, -1), (0, 1))
    product = np.empty((len(a), b.shape[1], *a.shape[2:]), object)
    for index in np.ndindex(a.shape[2:]):
        at = (..., *index)
        product[at] = from_flint(to_flint(a[at]) * to_flint(b[at]))
    return product


def to_flint(matrix: Array) -> Any:
    return arb_mat(*matrix.shape, matrix.ravel().tolist())


def from_flint(matrix: Any) -> Array:
    return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def scatter_sum(values: Array, index: Array, size: int) -> Array:
    """result[i] = Σ values[e] over index[e] = i, along the first axis."""
    if isinstance(values, Interval):
        repeats = np.bincount(index, minlength=size)[index] - 1
        slack = repeats.reshape(-1, *[1] * (values.mid.ndim - 1)) * np.finfo(values.dtype).eps / 2
        parts = (values.mid, values.rad + slack * np.abs(values.mid))
        return Interval(*(scatter_sum(part, index, size) for part in parts))
    shape = (size, *values.shape[1:])
    if values.dtype == np.float64 and values.size == len(index):
        return np.bincount(index, values.ravel(), size).astype(float).reshape(shape)
    total = np.full(shape, arb(0) if values.dtype == object else 0, values.dtype)
    if values.size < 64 * len(index):
        np.add.at(total, index, values)
    else:
        for position, row in zip(index, values, strict=True):
            total[position] += row
    return total
