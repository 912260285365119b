"""The record of a cycle with thermalising strokes, as the exact distributions take it.

Each leg begins with a column and ends with a row, so the legs multiply as numbers do.
"""

from collections.abc import Sequence

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.lattice.record import (
    SIMULATE,
    Factor,
    FactoredRecord,
    InBalls,
    Passage,
    check_constant,
)
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.lattice import lindblad_stroke, rounded_increments
from effluct.numeric.quantum.model.measurement import EnergyMeasurement
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.numeric.thermalised.legs import LegEnds, transition_table
from effluct.numeric.thermalised.model.cycle import Leg, Measurement
from effluct.numeric.thermalised.model.levels import Levels
from effluct.numeric.thermalised.model.state import real_cells, starting_state
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError
from effluct.symbolic.model.parts import Form

# The precision that entries are first asked for. Floats answer for a smooth stroke, with their
# error as the radius, since integrating it in balls takes a hundred times as long.
_FIRST_BITS = 128
_EXAMINED_LEVELS = 16  # up to which it pays to find out whether a tiny entry is exactly zero


def thermalised_record(
    levels: Levels, forms: Sequence[Form], end: Instant, zero_bits: int
) -> FactoredRecord:
    """The first leg stands first and the last leg last, since they have the boundary terms."""
    cycle = levels.cycle
    _check_few_eigenvalues(cycle.values)
    legs = sorted(
        cycle.record(end).items(),
        key=lambda item: isinstance(item[0].end, Instant) - isinstance(item[0].start, Instant),
    )
    passages = [Passage(_factors(levels, leg, forms), count) for leg, count in legs]
    surviving = EnergyMeasurement(cycle.values).degenerate()[cycle.space.same]
    coherent = int(surviving.sum()) > cycle.space.levels
    rounded = rounded_increments(cycle.machine)
    return FactoredRecord(passages, cycle.values.exact_bits, zero_bits, coherent, rounded)


def _check_few_eigenvalues(values: QuantumValues) -> None:
    """The lattice needs them to hundreds of digits, and so many are rarely commensurate."""
    for stroke in np.flatnonzero(values.thermalising):
        ends = values.terms[values.occurs[values.terms[:, 4], stroke], 1:3]
        if (count := len(np.unique(ends))) > limits.LATTICE_EIGENVALUES:
            raise InputError(
                f"exact distribution: coherent terms mix {count} levels in the thermalising stroke "
                f"{stroke + 1}, and the limit is {limits.LATTICE_EIGENVALUES}; write the machine "
                f"in a basis that makes this stroke diagonal, or {SIMULATE}"
            )


def _factors(levels: Levels, leg: Leg, forms: Sequence[Form]) -> list[Factor]:
    size, ends = levels.cycle.space.levels, LegEnds(levels, leg, forms)

    def increments(which: int) -> InBalls:
        return lambda arithmetic: np.multiply.outer(*ends(arithmetic)[which][:2])

    every = np.arange(size)
    first = Factor.column(size, every, lambda a: np.exp(ends(a)[0].logs), increments(0))
    between = _with_jumps(levels, leg, forms) if levels.cycle.jumps_in(leg.steps) else None
    return [
        first,
        *(between or [_transitions(levels, leg)]),
        Factor.row(size, every, increments(1)),
    ]


def _transitions(levels: Levels, leg: Leg) -> Factor:
    """The table T_mn of a leg without jumps."""
    space, values = levels.cycle.space, levels.cycle.values
    smooth = any(values.smooth[stroke] for stroke, _ in leg.steps)

    def table(arithmetic: Arithmetic) -> Balls:
        if not smooth or arithmetic.bits > _FIRST_BITS:
            return transition_table(levels, leg, arithmetic)
        with FLOAT64.active():
            found = transition_table(levels, leg, FLOAT64)
        return arithmetic.convert(found)

    with (first := Arithmetic(_FIRST_BITS)).active():
        entries = table(first)
        present = np.array([not entry.is_zero() for entry in entries])
    doubtful = (present & ~nonzero(entries)).any()
    if doubtful and not smooth and (space.levels <= _EXAMINED_LEVELS or not leg.steps):
        with (deep := Arithmetic(values.exact_bits + levels.cycle.dynamics.zero_bits)).active():
            present = nonzero(table(deep))
    shape, rows, columns = (space.levels, space.levels), space.row[present], space.column[present]
    return Factor(shape, rows, columns, lambda arithmetic: table(arithmetic)[present])


def _with_jumps(levels: Levels, leg: Leg, forms: Sequence[Form]) -> list[Factor]:
    """From an outcome to its density matrix, through the strokes, and on to the next outcome."""
    cycle, space = levels.cycle, levels.cycle.space
    strokes = {stroke for stroke, _ in leg.steps}
    check_constant(smooth and k in strokes for k, smooth in enumerate(cycle.values.smooth))
    steps = [lindblad_stroke(cycle.dynamics, forms, *step) for step in leg.steps]

    def projectors(measurement: Measurement, arithmetic: Arithmetic) -> Balls:
        """(level, cell)."""
        basis = levels.basis(measurement, arithmetic)
        return real_cells(basis.function(arithmetic.convert(np.eye(space.levels))))

    def prepared(arithmetic: Arithmetic) -> Balls:
        if not isinstance(leg.start, Instant):
            return projectors(leg.start, arithmetic).T
        own = np.equal.outer(space.column, np.arange(space.levels))
        return real_cells(starting_state(levels, arithmetic))[:, None] * own.astype(int)

    exact = cycle.values.exact
    measured = _sparse(lambda arithmetic: projectors(leg.end, arithmetic), exact)
    return [_sparse(prepared, exact), *(step for step in steps if len(step.rows)), measured]


def _sparse(matrix: InBalls, exact: Arithmetic) -> Factor:
    """With the entries that are not zero."""
    with exact.active():
        present = nonzero(matrix(exact))
    rows, columns = present.nonzero()
    return Factor(present.shape, rows, columns, lambda arithmetic: matrix(arithmetic)[present])
