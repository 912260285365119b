"""The exact distribution of η at a finite time, in the numbers that users get."""

from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from effluct._io.digits import Digits
from effluct._types import Real
from effluct.numeric.arithmetic.arguments import read_number
from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.distribution import Distribution
from effluct.numeric.lattice.record import Record
from effluct.numeric.lattice.regions import End
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.system import System
from effluct.symbolic.errors import InputError, quoted


def _record(system: System, t: object, goal: Goal) -> Record:
    if (record := system.record(t, goal)) is None:
        raise InputError(
            "exact distribution: it takes a machine whose currents change in jumps; for a "
            "Brownian machine or a given CGF, η has no atoms, so use `efficiency_density`"
        )
    return record


def read_interval(low: object, high: object) -> tuple[End, End]:
    """The exact ends, either of which may be infinite."""
    first, last = read_number(low, "low"), read_number(high, "high")
    if first > last:
        raise InputError(f"low: {quoted(low)} is above high, which is {quoted(high)}")
    return first, last


def interval_probabilities(
    system: System, intervals: Sequence[tuple[End, End]], t: object, goal: Goal
) -> Balls:
    """P(low ≤ η ≤ high) for each interval, as balls, which have no limit to their range."""
    ends = [end for interval in intervals for end in interval]
    return Distribution(_record(system, t, goal), goal, ends).probabilities(intervals)


def interval_probability(
    system: System, low: object, high: object, t: object, digits: Digits
) -> Real:
    """As a float or an mpf."""
    (found,) = interval_probabilities(system, [read_interval(low, high)], t, digits.unguarded)
    result: Real = digits.scalar(found if not found.mid() > 1 else found * 0 + 1)
    return result


def efficiency_atoms(system: System, t: object, digits: Digits) -> dict[Any, Real]:
    """The probability of each value of η."""
    goal = digits.unguarded
    values, probabilities = Distribution(_record(system, t, goal), goal).atoms()
    if goal.floats:
        return dict(zip(values, np.minimum(approximate(probabilities), 1).tolist(), strict=True))
    keys = (x if isinstance(x, float) else mpmath.mp.make_mpf(x) for x in values)
    with (arithmetic := Arithmetic(goal.arithmetic.bits)).active():
        return dict(zip(keys, digits.vector(arithmetic.convert(probabilities)), strict=True))
