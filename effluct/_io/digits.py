"""From internal enclosures to the numbers and decimal strings that users see."""

import decimal
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from flint import arb
from mpmath import libmp

from effluct.numeric.arithmetic.arguments import Numbers
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import fraction_of
from effluct.numeric.minimise.ladder import Goal, as_floats
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.language.exact import as_fraction

FLOAT_DIGITS = 10  # the goal in float64, for a promise of 1e-9


@dataclass(frozen=True)
class Precision:
    """What the caller asked for: a number of digits, or None for float64."""

    digits: int | None
    guard: int = 2  # digits beyond those shown, so that rounding cannot spoil the last

    def __post_init__(self) -> None:
        whole = isinstance(self.digits, numbers.Integral) and not isinstance(self.digits, bool)
        if self.digits is not None and not (whole and 1 <= self.digits <= limits.DIGITS):
            raise InputError(
                f"digits: expected a whole number from 1 to the limit of {limits.DIGITS}, "
                f"got {quoted(self.digits)}"
            )

    def goal(self, at_least: int = 0) -> Goal:
        if self.digits is None:
            return Goal(max(FLOAT_DIGITS, at_least), floats=True)
        return Goal(max(int(self.digits) + self.guard, at_least))

    @property
    def _bits(self) -> int:
        return max(self.goal().bits + 8, 64)

    def slack(self, arguments: Sequence[Numbers], goal: Goal) -> Array:
        """How far off a line a point may be if it can be one of our results, met to `goal`."""
        kind = 1 if self.digits is None else 2
        ours = np.any([argument.rounded == kind for argument in arguments], axis=0)
        bits = min(goal.bits - 2, 48 if self.digits is None else self._bits - 4)
        return np.where(ours, arb((1, -bits)), arb(0))

    def array(self, values: Array, shape: tuple[int, ...]) -> Any:
        """Floats or mpf, as an array of that shape; as a scalar for the shape ()."""
        if self.digits is None:
            result = (as_floats(values) if values.dtype == object else values) + 0.0  # no −0.0
        else:
            bits = self._bits
            result = np.array([_mpf(value, bits) for value in values], object)
        return result.reshape(shape)[()]

    def scalar(self, value: arb | None) -> Any:
        return None if value is None else self.array(np.array([value]), ())

    def frozen(self, values: Array, shape: tuple[int, ...]) -> Any:
        result = self.array(values, shape)
        result.flags.writeable = False
        return result

    def bounds(self, ball: arb) -> tuple[Any, Any]:
        """A ball's ends, rounded outwards to the digits asked for; a rate is never negative."""
        digits = self.digits or FLOAT_DIGITS
        centre, radius = fraction_of(ball), fraction_of(ball.rad())
        low = Fraction(_decimal(max(centre - radius, Fraction(0)), digits, decimal.ROUND_FLOOR))
        high = Fraction(_decimal(centre + radius, digits, decimal.ROUND_CEILING))
        bits = 53 if self.digits is None else self.goal().bits + 8
        ends = [
            mpmath.mp.make_mpf(libmp.from_rational(end.numerator, end.denominator, bits, rounding))
            for end, rounding in ((low, libmp.round_floor), (high, libmp.round_ceiling))
        ]
        return (ends[0], ends[1]) if self.digits else (np.float64(ends[0]), np.float64(ends[1]))


def _mpf(ball: arb, bits: int) -> Any:
    if not ball.is_finite():
        return mpmath.mp.make_mpf(libmp.finf if ball > 0 else libmp.fninf)
    mantissa, exponent = ball.mid().man_exp()
    return mpmath.mp.make_mpf(libmp.from_man_exp(int(mantissa), int(exponent), bits, "n"))


def _decimal(value: Fraction, digits: int, rounding: str) -> decimal.Decimal:
    context = decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX)
    return context.divide(decimal.Decimal(value.numerator), decimal.Decimal(value.denominator))


def decimal_text(value: object, digits: int) -> str:
    """A number with exactly that many significant digits, whatever mpmath's precision is."""
    fraction = as_fraction(value)
    if fraction is None:
        return (
            mpmath.nstr(value, digits).removeprefix("+") if hasattr(value, "_mpf_") else str(value)
        )
    if fraction == 0:
        return "0"
    rounded = _decimal(fraction, digits, decimal.ROUND_HALF_EVEN)
    if -5 <= rounded.adjusted() < digits:
        return f"{rounded:.{digits - 1 - rounded.adjusted()}f}"
    return f"{rounded:.{digits - 1}e}"
