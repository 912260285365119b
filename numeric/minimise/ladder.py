"""Raising the working precision until the error bound meets the goal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, finite, mid, nonzero, radius
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.minimise.cgf import Refinable
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError

BEYOND_FLOAT64 = "a result is outside the range of float64; ask for a number of digits instead"
_GUARD_BITS = 24
_BALLS_PER_FLOAT = 40  # a ball takes the memory of about this many floats, temporaries included

# (arithmetic, rows) -> bounded values of shape (quantity, row); None if it only prepared the next.
Attempt = Callable[[Arithmetic, Indices], Numbers | None]


@dataclass(frozen=True)
class Goal:
    """An error of at most 10^−digits · |value| + absolute. Results are float64 or else balls."""

    digits: int
    floats: bool = False
    absolute: float = 0.0
    rigorous: bool = False  # every step in flint's ball arithmetic
    subject: str | None = None  # if the result has a name, missing the goal is an error, not NaN
    margin: int = 0  # bits by which a long argument can make a result smaller than the model can

    def of(self, subject: str | None) -> "Goal":
        return replace(self, subject=subject)

    @property
    def bits(self) -> int:
        return math.ceil(self.digits * math.log2(10))

    @property
    def arithmetic(self) -> Arithmetic:
        """For combining results that meet this goal, with no loss."""
        return Arithmetic(self.bits + 64)

    def tolerance(self, value: Numbers, arithmetic: Arithmetic) -> Numbers:
        relative = 2.0**-self.bits if arithmetic.is_float else arb((1, -self.bits))
        return np.abs(value) * relative + self.absolute

    def met_by(self, values: Numbers, arithmetic: Arithmetic) -> Numbers:
        return finite(values) & (radius(values) <= self.tolerance(mid(values), arithmetic))

    def zero_bits(self, phi: Refinable) -> int:
        """Bits beyond those wanted at which a result that still contains zero is taken for zero."""
        return phi.zero_bits + self.margin

    def within_reach_of(self, arithmetic: Arithmetic) -> bool:
        return arithmetic.bits >= self.bits + 8 and not (self.rigorous and arithmetic.is_float)


def filled(count: int, value: float, goal: Goal) -> Numbers:
    return np.full(count, value, float) if goal.floats else np.full(count, arb(value), object)


def ladder(
    phi: Refinable, goal: Goal, headroom: int = 4, ill_bits: Callable[[], int] = int
) -> Iterator[Arithmetic]:
    """The arithmetics to try. Those too coarse for the goal provide starting points.

    `ill_bits` tells, once the floats have been tried, what a problem's condition makes it lose.
    """
    yield from filter(phi.supports, [FLOAT64, *([EXTENDED] if EXTENDED else [])])
    first = max(goal.bits + _GUARD_BITS + max(getattr(phi, "lost_bits", 0), ill_bits()), 80)
    deep = first + goal.zero_bits(phi)
    bits = [first >> shift for shift in (6, 4, 2) if first >> shift > 100] + [first]
    if len(bits) == 1 and ill_bits() >= FLOAT64.bits:
        bits.insert(0, ill_bits() + _GUARD_BITS)
    while bits[-1] < headroom * deep:
        doubled = 2 * bits[-1]
        bits.append(deep if bits[-1] < deep < 1.5 * doubled else doubled)
    yield from filter(phi.supports, map(Arithmetic, bits))


def direct(phi: Refinable, goal: Goal) -> Iterator[Arithmetic]:
    """The arithmetics to try where no starting point is needed."""
    for arithmetic in filter(goal.within_reach_of, ladder(phi, goal)):
        if arithmetic.is_float or arithmetic.bits > getattr(phi, "lost_bits", 0):
            yield arithmetic


def batches(phi: Refinable, arithmetic: Arithmetic, rows: Indices) -> Iterator[Indices]:
    """The rows, in parts that fit into memory."""
    limit = max(1, phi.batch_limit // (1 if arithmetic.is_float else _BALLS_PER_FLOAT))
    return (rows[first : first + limit] for first in range(0, len(rows), limit))


class _Zeros:
    """Recognises the values that are exactly zero, by how their balls shrink around zero."""

    def __init__(self, phi: Refinable, goal: Goal, shape: tuple[int, int]) -> None:
        self._depth, self._shrinkage = goal.bits + goal.zero_bits(phi), -phi.zero_bits // 2
        self._first_errors = np.full(shape, arb.nan(), object)

    def among(self, values: Numbers, rows: Indices, arithmetic: Arithmetic) -> Mask:
        error, before = radius(values), self._first_errors[:, rows]
        self._first_errors[:, rows] = np.where(finite(before), before, error)
        shrunk = error < before * arb((1, self._shrinkage))
        return shrunk & ~nonzero(values) & (arithmetic.bits >= self._depth)


def refine(
    phi: Refinable,
    goal: Goal,
    shape: tuple[int, int],
    attempt: Attempt,
    arithmetics: Iterator[Arithmetic] | None = None,
) -> Numbers:
    """Values (quantity, row) that meet the goal. A miss is NaN, or an error if it has a subject.

    A value whose ball still contains zero `zero_bits` beyond the goal is exactly zero.
    """
    result = np.full(shape, np.nan) if goal.floats else np.full(shape, arb.nan(), object)
    pending, zeros, missed, breakdown = np.ones(shape[1], bool), None, None, None
    activity = f"computing {goal.subject or 'the cumulant generating function'}"
    for arithmetic in ladder(phi, goal) if arithmetics is None else arithmetics:
        for rows in batches(phi, arithmetic, np.flatnonzero(pending)):
            with doing(activity), arithmetic.active():
                try:
                    values = attempt(arithmetic, rows)
                except (OverflowError, ZeroDivisionError, np.linalg.LinAlgError) as failure:
                    values, breakdown = None, failure  # the next arithmetic may get through
                if values is None:
                    continue
                met = goal.met_by(values, arithmetic)
                if not arithmetic.is_float and not met.all():
                    zeros = zeros or _Zeros(phi, goal, shape)
                    met |= (zero := zeros.among(values, rows, arithmetic))
                    values = values if goal.rigorous else np.where(zero, arb(0), values)
                if not met.all() and (missed is None or finite(values[~met]).all()):
                    missed = arithmetic, values[~met]
                settled = np.flatnonzero(met.all(axis=0))
                result[:, rows[settled]] = _stored(values[:, settled], goal)
                pending[rows[settled]] = False
        if not pending.any():
            return result
    if goal.subject and pending.any():
        raise AccuracyError(f"cannot compute {goal.subject}: {_shortfall(phi, missed, breakdown)}")
    return result


def _shortfall(
    phi: Refinable, missed: tuple[Arithmetic, Numbers] | None, breakdown: Exception | None
) -> str:
    """The cause and a remedy, from the last values that had bounds but missed the goal."""
    if missed is None and breakdown is not None:
        return f"the arithmetic broke down ({breakdown}). Most likely {phi.obstacle}"
    if missed is None:
        return "the method for this machine cannot give that many digits; ask for at most 100"
    arithmetic, values = missed
    if not finite(values).all():
        return f"no error bound was found at any working precision. Most likely {phi.obstacle}"
    with arithmetic.active():
        worst = min(ball.rel_accuracy_bits() for ball in Arithmetic(64).convert(values))
    digits, working = (int(bits * math.log10(2)) for bits in (worst, arithmetic.bits))
    cause = f"at {working} digits, the highest working precision that gave a bound,"
    if digits < 4:
        return (
            f"{cause} the value is still lost in its error. It may be exactly zero, so move a "
            f"parameter or the argument slightly; or else {phi.obstacle}"
        )
    return f"{cause} only {digits} digits are certain; ask for at most {digits - 3}"


def _stored(values: Numbers, goal: Goal) -> Numbers:
    if not goal.floats:
        return values if values.dtype == object else Arithmetic(128).convert(values)
    return as_floats(values) if not goal.absolute else approximate(values)


def as_floats(values: Numbers) -> Floats:
    floats = approximate(values)
    if values.dtype != np.float64:
        lost = nonzero(values) & finite(values) & ~((np.abs(floats) > 1e-307) & np.isfinite(floats))
        if lost.any():
            raise AccuracyError(BEYOND_FLOAT64)
    return floats
