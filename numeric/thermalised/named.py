"""The eigenvalues and the transition probabilities that formulas have as named numbers."""

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Indices
from effluct.numeric.arithmetic.bounds import failed_where
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.thermalised.legs import transition_table
from effluct.numeric.thermalised.model.levels import Levels
from effluct.symbolic.closed.named import NumberTable
from effluct.symbolic.thermalised.numbering import EIGENVALUE, has_bare_levels


def table_of(levels: Levels, table: NumberTable, arithmetic: Arithmetic) -> Balls:
    """In an active arithmetic of balls. NaN where that is too coarse to tell the levels apart."""
    cycle = levels.cycle
    if table.quantity == EIGENVALUE:
        with (working := cycle.dynamics.working(arithmetic)).active():
            origin = cycle.dynamics.hamiltonian(table.stroke, working)[0][0]
        values = levels.basis(table.stroke, arithmetic).values
        return values[np.concatenate(_multiplets(values))] + origin
    (leg,) = (leg for leg in cycle.legs if leg.start == table.stroke)
    T = arithmetic.zeros(cycle.space.levels, cycle.space.levels)
    T[cycle.space.row, cycle.space.column] = transition_table(levels, leg, arithmetic)
    for stroke in (leg.start, leg.end):
        assert isinstance(stroke, int)
        T = _by_rising_energy(levels, stroke, T.T, arithmetic)
    return T


def _by_rising_energy(levels: Levels, stroke: int, rows: Balls, arithmetic: Arithmetic) -> Balls:
    """One row for each level. Degenerate levels get their mean, which depends on no basis."""
    if has_bare_levels(levels.cycle.machine, stroke):
        return rows
    groups = _multiplets(levels.basis(stroke, arithmetic).values)
    if len(groups) == len(rows):
        return rows[np.concatenate(groups)]
    means = [rows[group].sum(axis=0) / len(group) for group in groups for _ in group]
    exact = levels.cycle.values.exact
    with exact.active():
        resolved = len(_multiplets(levels.basis(stroke, exact).values)) <= len(groups)
    return failed_where(not resolved, np.array(means))


def _multiplets(values: Balls) -> list[Indices]:
    """The levels by rising energy, with those together whose balls overlap."""
    order = np.array(sorted(range(len(values)), key=lambda n: arb.mid(values[n])))
    apart = [not a.overlaps(b) for a, b in zip(values[order], values[order[1:]], strict=False)]
    return np.split(order, np.flatnonzero(apart) + 1)
