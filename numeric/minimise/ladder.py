"""Raising the working precision until the error bound meets the goal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, finite, mid, nonzero, radius
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.minimise.cgf import Cgf
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError

BEYOND_FLOAT64 = "a result is outside the range of float64; ask for digits instead"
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

    def zero_bits(self, phi: Cgf) -> int:
        """Bits beyond those wanted at which a result that still contains zero is taken for zero."""
        return phi.zero_bits + self.margin

    def within_reach_of(self, arithmetic: Arithmetic) -> bool:
        return arithmetic.bits >= self.bits + 8 and not (self.rigorous and arithmetic.is_float)


def filled(count: int, value: float, goal: Goal) -> Numbers:
    return np.full(count, value, float) if goal.floats else np.full(count, arb(value), object)


def ladder(phi: Cgf, goal: Goal, headroom: int = 4) -> Iterator[Arithmetic]:
    """The arithmetics to try. Those too coarse for the goal provide starting points."""
    yield from filter(phi.supports, [FLOAT64, *([EXTENDED] if EXTENDED else [])])
    first = max(goal.bits + _GUARD_BITS + getattr(phi, "lost_bits", 0), 80)
    deep = first + goal.zero_bits(phi)
    bits = [first >> shift for shift in (6, 4, 2) if first >> shift > 100] + [first]
    while bits[-1] < headroom * deep:
        doubled = 2 * bits[-1]
        bits.append(deep if bits[-1] < deep < 1.5 * doubled else doubled)
    yield from filter(phi.supports, map(Arithmetic, bits))


def direct(phi: Cgf, goal: Goal) -> Iterator[Arithmetic]:
    """The arithmetics to try where no starting point is needed."""
    return filter(goal.within_reach_of, ladder(phi, goal))


def batches(phi: Cgf, arithmetic: Arithmetic, rows: Indices) -> Iterator[Indices]:
    """The rows, in parts that fit into memory."""
    limit = max(1, phi.batch_limit // (1 if arithmetic.is_float else _BALLS_PER_FLOAT))
    return (rows[first : first + limit] for first in range(0, len(rows), limit))


def refine(
    phi: Cgf,
    goal: Goal,
    shape: tuple[int, int],
    attempt: Attempt,
    arithmetics: Iterator[Arithmetic] | None = None,
) -> Numbers:
    """Values (quantity, row) that meet the goal. A miss is NaN, or an error if it has a subject.

    A value whose ball still contains zero `zero_bits` beyond the goal is exactly zero.
    """
    result = np.full(shape, np.nan) if goal.floats else np.full(shape, arb.nan(), object)
    pending = np.arange(shape[1])
    widest = missed = breakdown = None
    for arithmetic in ladder(phi, goal) if arithmetics is None else arithmetics:
        unmet = [pending[:0]]
        for rows in batches(phi, arithmetic, pending):
            with (
                doing(f"computing {goal.subject or 'the cumulant generating function'}"),
                arithmetic.active(),
            ):
                try:
                    values = attempt(arithmetic, rows)
                except (OverflowError, ZeroDivisionError, np.linalg.LinAlgError) as failure:
                    values, breakdown = None, failure  # the next arithmetic may get through
                if values is None:
                    unmet.append(rows)
                    continue
                error = radius(values)
                met = goal.met_by(values, arithmetic)
                if not arithmetic.is_float and not met.all():
                    widest = np.full(shape, arb.nan(), object) if widest is None else widest
                    before = widest[:, rows]
                    widest[:, rows] = np.where(finite(before), before, error)
                    if arithmetic.bits >= goal.bits + goal.zero_bits(phi):
                        shrunk = error < before * arb((1, -phi.zero_bits // 2))
                        zero = shrunk & ~nonzero(values)
                        met |= zero
                        values = values if goal.rigorous else np.where(zero, arb(0), values)
                wanting = goal.subject and not met.all()
                if wanting and (missed is None or finite(values[~met]).all()):
                    missed = arithmetic, values[~met]
                met = met.all(axis=0)
                kept = values if met.all() else values[:, met]
                result[:, rows[met]] = _stored(kept, goal)
            unmet.append(rows[~met])
        pending = np.concatenate(unmet)
        if len(pending) == 0:
            break
    if len(pending) and goal.subject:
        cause = _shortfall(phi, missed, breakdown)
        raise AccuracyError(f"cannot compute {goal.subject}: {cause}")
    return result


def _shortfall(
    phi: Cgf, missed: tuple[Arithmetic, Numbers] | None, breakdown: Exception | None
) -> str:
    """The cause and a remedy, from the last values that had bounds but missed the goal."""
    if missed is None and breakdown is not None:
        return f"the arithmetic broke down ({breakdown}). Most likely {phi.obstacle}"
    if missed is None:
        return "that many digits are beyond the method for this machine; ask for at most 100"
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
