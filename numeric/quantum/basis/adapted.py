"""A quantum machine in the basis that shows its structure, and on the levels that it ends up in.

The solver reads structure off the zeros of the operators. Another basis hides those zeros, and if
the change was made in floats, it replaces them by rounding. Here they are found again.
"""

from contextlib import suppress
from copy import copy

import numpy as np
import sympy as sp
from flint import acb_mat, arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask
from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.quantum.basis.blocks import between_blocks, finer_blocks
from effluct.numeric.quantum.basis.enclosures import (
    Subspace,
    has_another,
    leaving,
    smallest_enclosure,
)
from effluct.numeric.quantum.basis.rotation import fitted
from effluct.numeric.quantum.basis.unitary import Unitary
from effluct.numeric.quantum.model.matrices import (
    DAMPED,
    FIRST_JUMP,
    HAMILTONIAN,
    Matrices,
    ball_adjoint,
    fits_dense_matrices,
    in_balls,
)
from effluct.numeric.quantum.model.sectors import not_unique
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.quantum.rounding import ROUNDING, is_typed

_ZERO_BITS = 256  # beyond the size of the model's numbers, to which exact entries must vanish
_FAINT = ROUNDING / 16  # the share of the largest eigenvalue that LAPACK may return in place of 0


class AdaptedValues(QuantumValues):
    """The given table, with further rows for the operators in the first `size` columns of V."""

    def __init__(self, given: QuantumValues, unitary: Unitary, vanishing: Mask) -> None:
        """`vanishing` (operator, row, column) covers the levels that are kept."""
        vars(self).update(vars(given), _constant={})
        self._given, self._unitary, self.size = given, unitary, vanishing.shape[-1]
        self.names, self.frame = [f"ψ{k}" for k in range(self.size)], [sp.S.Zero] * self.size

        present = ~vanishing
        present[HAMILTONIAN], present[DAMPED] = np.tril(present[HAMILTONIAN], -1), False
        levels = [(HAMILTONIAN, k, k, 0) for k in range(self.size)]
        entries = [(*place, part) for place in np.argwhere(present).tolist() for part in (0, 1)]
        self._places = levels + entries  # operator, row, column, and 1 if imaginary

        operator, target, source, imaginary = np.array(self._places).T
        rows = len(given.table.fixed) + np.arange(len(operator))
        self.table = table = copy(given.table)
        table.energies, table.fixed = rows[: self.size], np.pad(table.fixed, (0, len(rows)))
        items = np.stack([operator - FIRST_JUMP, source, target, imaginary, rows], 1)
        table.terms = items[(operator == HAMILTONIAN) & (source != target)]
        table.elements = items[operator >= FIRST_JUMP]
        self._find_peaks(rows)
        self._find_items()

    def _find_peaks(self, rows: Indices) -> None:
        peaks = np.full((len(rows), len(self.smooth)), arb(0))
        with (arithmetic := Arithmetic(_ZERO_BITS + 4 * self.scale_bits + self.rate_bits)).active():
            for stroke in self.strokes:
                block = self.block(arithmetic, stroke, self.samples(stroke))[rows]
                peaks[:, stroke] = np.where(nonzero(block), np.abs(mid(block)), arb(0)).max(axis=1)
        self.peaks = np.concatenate([self.peaks, peaks])
        self.occurs = np.concatenate([self.occurs, peaks > 0])

    def evaluated(self, arithmetic: Arithmetic, stroke: int, fractions: Balls) -> Balls:
        block = self._given.evaluated(arithmetic, stroke, fractions)
        V = acb_mat([row[: self.size] for row in self._unitary.at(arithmetic).tolist()])
        back, columns = ball_adjoint(V), []
        for operators in in_balls(self._given, block, arithmetic):
            turned = [back * operator * V for operator in operators]
            entries = ((turned[k][i, j], imaginary) for k, i, j, imaginary in self._places)
            columns.append([z.imag if imaginary else z.real for z, imaginary in entries])
        return np.concatenate([block, np.array(columns, object).T])


def adapted(values: QuantumValues) -> QuantumValues:
    """The values themselves, unless another basis shows more of their structure.

    Raises ModelError if only the rounding of floats makes the state unique.
    """
    if not _worth_examining(values):
        return values
    # Exact entries may come close to a structure that they do not have, and LAPACK may give up.
    with np.errstate(all="ignore"), suppress(AccuracyError, np.linalg.LinAlgError):
        matrices = Matrices.sampled(values)
        if not np.isfinite(matrices.in_errors()).all():  # beyond the range of floats
            return values
        if values.rounded and (faint := _faint_jumps(values, matrices)).any():
            _long_time_space(values, matrices.without_jumps(faint))  # for its refusal
        if found := _basis(values, matrices):
            (vectors, size), vanishing = found
            unitary = Unitary(values, matrices, vectors, vanishing)
            return AdaptedValues(values, unitary, vanishing[:, :size, :size])
    return values


def _worth_examining(values: QuantumValues) -> bool:
    """Transitions come in the basis of the energy, and only a one-way one can fill a dark state."""
    occurring = np.logical_or.reduce(values.active, axis=1)
    suspect = bool(values.machine.jumps) or bool((occurring[::2] != occurring[1::2]).any())
    return suspect and fits_dense_matrices(values)


def _faint_jumps(values: QuantumValues, matrices: Matrices) -> Mask:
    """(instant, channel): jumps whose rate may be the rounding of other jumps' on the same entries.

    Diagonalising a matrix of rates leaves such jumps, where an eigenvalue should have been zero.
    """
    rates = np.abs(matrices.entries[:, FIRST_JUMP:]) ** 2
    own = rates * (rates > _FAINT * rates.sum(axis=1, keepdims=True))
    faint = own.sum(axis=(2, 3)) < _FAINT * rates.sum(axis=(2, 3))
    for channel in np.flatnonzero(faint.any(axis=0)):
        rows = values.elements[values.elements[:, 0] == channel, 4]
        faint[:, channel] &= not all(map(is_typed, values.table.expressions[rows]))
    return faint


def _long_time_space(
    values: QuantumValues, matrices: Matrices
) -> tuple[Subspace, Mask | None] | None:
    """The states that the machine ends up in, and the zeros between any finer blocks.

    None if there seem to be several such spaces, which exact entries leave to the solver to decide.
    """
    vectors, zeros = np.eye(matrices.levels, dtype=complex), None
    if values.machine.jumps and (blocks := finer_blocks(matrices)):
        vectors, zeros = blocks
        matrices = matrices.turned(vectors).without(zeros)
    enclosure = smallest_enclosure(matrices)
    if enclosure.size < matrices.levels and has_another(matrices, enclosure):
        if values.rounded:
            raise not_unique(values)
        return None
    return Subspace(vectors @ enclosure.vectors, enclosure.size), zeros


def _basis(values: QuantumValues, matrices: Matrices) -> tuple[Subspace, Mask] | None:
    """The adapted basis, and the entries that vanish in it. None if it would show nothing new."""
    if (found := _long_time_space(values, matrices)) is None:
        return None
    (vectors, size), zeros = found
    if size == matrices.levels:
        return None if zeros is None else (Subspace(vectors, size), zeros)
    inner = matrices.turned(vectors[:, :size])
    turn, zeros = finer_blocks(inner) or (np.eye(size), between_blocks(inner.entries != 0))
    vectors[:, :size] = vectors[:, :size] @ turn
    vanishing = leaving(matrices, size)
    vanishing[:, :size, :size] = zeros
    basis = fitted(matrices, vectors, vanishing)
    return None if basis is None else (Subspace(basis, size), vanishing)
