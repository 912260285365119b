"""The exact distribution of η at a finite time, in the numbers and the text that users get."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import mpmath
import numpy as np
from flint import arb

from effluct._io.digits import FLOAT_DIGITS, Digits, decimal_text
from effluct._types import Real
from effluct.numeric.arithmetic.arguments import read_number
from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.arithmetic.bounds import approximate, radius
from effluct.numeric.lattice.distribution import Distribution
from effluct.numeric.lattice.regions import End
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.system import System
from effluct.numeric.model.times import read_instant, windows_of
from effluct.symbolic.errors import InputError, quoted

Interval = tuple[End, End]

_DRAWN_DIGITS = 3  # of a probability whose logarithm is drawn
_SHARES = (4, 2)  # by which the earlier times of a figure are shorter


def _distribution(
    system: System, t: object, goal: Goal, intervals: Sequence[Interval] = ()
) -> Distribution:
    if (record := system.record(t, goal)) is None:
        raise InputError(
            "exact distribution: it takes a jump or a quantum machine, whose currents change in "
            "steps; use `simulate` for a Brownian machine, or `efficiency_density` for a given CGF"
        )
    return Distribution(record, goal, [end for interval in intervals for end in interval])


def read_interval(low: object, high: object, place: str = "") -> Interval:
    """The exact ends, either of which may be infinite."""
    first, last = read_number(low, f"{place}low"), read_number(high, f"{place}high")
    if first > last:
        raise InputError(f"{place}low: {quoted(low)} is above high, which is {quoted(high)}")
    return first, last


def _probabilities(
    system: System, intervals: Sequence[Interval], t: object, digits: Digits
) -> list[Real]:
    # One guard digit must do, since that often lets floats serve.
    distribution = _distribution(system, t, replace(digits, guard=1).unguarded, intervals)
    balls = (distribution.probability(*interval) for interval in intervals)
    return [digits.scalar(arb(1) if ball.mid() > 1 else ball) for ball in balls]


def interval_probability(
    system: System, low: object, high: object, t: object, digits: Digits
) -> Real:
    """P(low ≤ η ≤ high)."""
    return _probabilities(system, [read_interval(low, high)], t, digits)[0]


def probability_texts(
    system: System, intervals: Sequence[Interval], t: object, digits: Digits
) -> list[str]:
    """The probability of each interval, to a number of digits."""
    found = _probabilities(system, intervals, t, digits)
    return [decimal_text(probability, digits.count or FLOAT_DIGITS) for probability in found]


def rough_logarithms(system: System, intervals: Sequence[Interval], t: object) -> Floats:
    """ln P of each interval, for a figure. It is not finite where P is zero or hard to come by."""
    goal = Goal(_DRAWN_DIGITS, floats=True)
    balls = _distribution(system, t, goal, intervals).sketch(intervals)
    with goal.arithmetic.active():
        return np.array([float(ball.log()) if ball > 0 else -np.inf for ball in balls])


def earlier_times(system: System, t: object) -> list[float]:
    """For a figure that ends at the time t. Those of a driven machine are whole cycles."""
    total = read_instant(system.values, t, "t").time
    if (period := windows_of(system.values, total, None)[2]) is None:
        return [float(total / share) for share in _SHARES]
    cycles = {round(total / (share * period)) for share in _SHARES}
    return [float(count * period) for count in sorted(cycles - {0})]


def _number(value: Any) -> Any:
    return value if isinstance(value, float) else mpmath.mp.make_mpf(value)


def efficiency_atoms(system: System, t: object, digits: Digits) -> dict[Any, Real]:
    """The probability of each value of η."""
    values, probabilities = _distribution(system, t, goal := digits.unguarded).atoms()
    if goal.floats:
        return dict(zip(values, np.minimum(approximate(probabilities), 1).tolist(), strict=True))
    with goal.arithmetic.active():
        balls = goal.arithmetic.convert(probabilities)
    return dict(zip(map(_number, values), digits.vector(balls), strict=True))


class AtomTable:
    """The atoms as text. Without `digits`, a small probability has only those that are right."""

    def __init__(self, system: System, t: object, digits: Digits | None) -> None:
        if digits is not None:
            atoms = efficiency_atoms(system, t, digits)
            self._values, self._probabilities = list(atoms), list(atoms.values())
            self._shown = digits.count or FLOAT_DIGITS
            self._right = np.full(len(atoms), self._shown)
            return
        self._values, found = _distribution(system, t, Goal(FLOAT_DIGITS + 1, floats=True)).atoms()
        self._probabilities, self._shown = approximate(found).tolist(), FLOAT_DIGITS
        with np.errstate(divide="ignore"):
            certain = np.log10(approximate(found) / approximate(radius(found)))
        self._right = np.clip(certain - 1, 1, FLOAT_DIGITS).astype(int)

    def __len__(self) -> int:
        return len(self._values)

    def rows(self, likeliest: int | None = None) -> Iterator[dict[str, str]]:
        """In ascending order of η: all, or so many finite values besides those that are not."""
        chosen: Sequence[int] = range(len(self))
        if likeliest is not None:
            finite = [k for k in chosen if abs(self._values[k]) < math.inf]
            finite.sort(key=self._probabilities.__getitem__, reverse=True)
            chosen = sorted({*chosen} - {*finite[likeliest:]})
        for k in chosen:
            yield {
                "eta": decimal_text(self._values[k], self._shown),
                "probability": decimal_text(self._probabilities[k], int(self._right[k])),
            }
