"""The record of a quantum machine, as the exact distributions take it."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.record import (
    Factor,
    FactoredRecord,
    Passage,
    check_constant,
    check_size,
)
from effluct.numeric.quantum.cgf.density import state_cells
from effluct.numeric.quantum.cgf.finite_time import QuantumFiniteTimeCgf
from effluct.numeric.quantum.model.dynamics import Dynamics, StrokeGrid
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.rounding import holds_floats


def lindblad_stroke(dynamics: Dynamics, forms: Sequence[Form], k: int, portion: Fraction) -> Factor:
    """The dressed Liouvillian of a constant stroke, times that portion of its duration."""
    layout, grid, size = dynamics.layout, StrokeGrid(k, portion, 0), dynamics.space.size
    check_size(size, "elements of the density matrix")
    columns, rows = layout.places

    def summands(arithmetic: Arithmetic) -> Balls:
        sample = dynamics.sample(grid, arithmetic)
        gains = sample.rates[:, layout.gain_channels] * layout.gains(sample.elements)
        return np.hstack([layout.drifts(layout.damped_hamiltonian(sample[:4])), gains])[0]

    with dynamics.values.exact.active():
        present = nonzero(summands(dynamics.values.exact))

    def increments(arithmetic: Arithmetic) -> Balls:
        steps = dynamics.increments(forms, dynamics.sample(grid, arithmetic).block, arithmetic)
        drifts = arithmetic.zeros(2, len(layout.drift_from))
        return np.hstack([drifts, steps[:, layout.gain_channels, 0]])[:, present]

    rows, columns = rows[present].astype(int), columns[present].astype(int)
    return Factor((size, size), rows, columns, lambda a: summands(a)[present], increments, True)


def rounded_increments(machine: QuantumMachine) -> bool:
    """Whether its energies or its counts come from matrices that were computed in floats."""
    return not machine.transitions and holds_floats(
        [machine.states, machine.coherent, machine.jumps]
    )


def quantum_record(phi: QuantumFiniteTimeCgf) -> FactoredRecord:
    """Between the two measurements of the energy that `phi` describes."""
    dynamics, forms, end = phi.dynamics, phi.forms, phi.end
    values, space = dynamics.values, dynamics.space
    check_constant(values.smooth)

    def strokes(portions: Sequence[Fraction]) -> list[Factor]:
        begun = (k for k in values.strokes if portions[k])
        factors = (lindblad_stroke(dynamics, forms, k, portions[k]) for k in begun)
        return [factor for factor in factors if len(factor.rows)]

    cycles, rest = Passage(strokes(dynamics.whole), end.cycles), strokes(end.portions)
    cells, boundary = np.flatnonzero(phi.surviving), cache(phi.boundary_terms)
    start = Factor.column(
        space.size, cells, lambda a: state_cells(phi, a)[cells], lambda a: boundary(a)[0][:, cells]
    )
    finish = Factor.row(
        space.size, space.populations, lambda a: boundary(a)[1][:, space.populations]
    )
    passages = [Passage([start]), cycles, Passage([*rest, finish])]
    coherent = len(cells) > space.levels
    return FactoredRecord(
        passages, values.exact_bits, phi.zero_bits, coherent, rounded_increments(values.machine)
    )
