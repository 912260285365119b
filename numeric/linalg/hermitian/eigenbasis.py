"""The eigenvalues and eigenvectors of a Hermitian matrix, with bounds, at any precision.

LAPACK finds them in float64, and Newton's method adds digits with matrix products alone: Ogita and
Aishima, Japan J. Indust. Appl. Math. 35, 1007 (2018). Eigenvalues may repeat, which flint's own
solver does not allow. Those that the residual cannot tell apart form a *cluster*, for which any
orthonormal basis will do, because each of its eigenvalues is given as a ball that holds them all.
"""

from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    approximate,
    failed_where,
    finite,
    magnitude,
    mid,
    radius,
    upper,
    widened,
)
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import total
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix, Blocks

# Eigenvalues are told apart if their gap is this many times the residual. Newton's method then
# gains three digits at the least, and the bounds below need a factor of 8.
_APART = 1024
_SETTLED = 4  # times its own rounding error, below which a residual cannot be made smaller
# LAPACK leaves noise of 10⁻¹⁶ in entries that are far smaller, and strong counting fields weigh
# just those. In floats each further step takes that noise down by as much again.
_FLOAT_STEPS = 4
_SPARE_STEPS = 12  # beyond those that double the digits, for clusters within clusters


class Eigenbasis(NamedTuple):
    """Column k of the `vectors` has the eigenvalue k, and lies in the block of level k."""

    values: Numbers
    vectors: BlockMatrix
    clustered: bool  # whether some eigenvalues are not told apart

    def function(self, values: Numbers) -> BlockMatrix:
        """f(H), from the real values (…, level) of f at the eigenvalues."""
        V = self.vectors
        found = (V * values[..., V.blocks.column]) @ V.adjoint
        if not self.clustered:
            return found
        # Within a cluster f(H) need not be diagonal, but differs from that by no more than f does.
        return found.map(lambda part: widened(part, radius(values).max(axis=-1, keepdims=True)))


def diagonalised(H: BlockMatrix, arithmetic: Arithmetic) -> Eigenbasis:
    """In an active, bounded arithmetic. The bounds are proofs in balls, and NaN upon a failure."""
    blocks = H.blocks
    if blocks.size == blocks.levels:
        return Eigenbasis(H.real, BlockMatrix.identity(blocks, arithmetic), False)
    # Only float64 has fast products, so longer floats take most of their steps in it.
    first = FLOAT64 if arithmetic.is_float else arithmetic
    start = _rotation(H, blocks.blocks, first)
    trial = _refined(H.map(first.convert), start, first, _FLOAT_STEPS * first.is_float)
    if first != arithmetic:
        trial = _refined(H, trial.vectors.map(mid), arithmetic, 1)
    return trial.enclosure()


def _refined(
    H: BlockMatrix, V: BlockMatrix, arithmetic: Arithmetic, least: int
) -> "_Approximation":
    """After at least so many steps of Newton's method from the plain vectors V."""
    V = V.map(arithmetic.points).map(arithmetic.convert)
    for step in range(arithmetic.bits.bit_length() + _SPARE_STEPS):
        trial = _Approximation(H, V, arithmetic)
        if not finite(trial.residual).all() or (step >= least and trial.settled):
            break
        V = trial.improved()
    return trial


def _sizes(matrix: BlockMatrix) -> Numbers:
    """At least the modulus of each cell."""
    return total(map(magnitude, matrix.parts))


def _rotation(M: BlockMatrix, labels: Indices, arithmetic: Arithmetic) -> BlockMatrix:
    """LAPACK's eigenvectors of M among each set of levels with one label, by rising eigenvalue."""
    found = [arithmetic.plain.points(M.blocks.identity * (k == 0)) for k in range(len(M.parts))]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        cells = M.blocks.index[np.ix_(members, members)]
        real, *imag = (mid(part)[cells] for part in M.parts)
        real = mid(real - real[0, 0] * np.eye(len(members), dtype=int))
        scale = max(np.abs(part).max() for part in (real, *imag))
        if not (scale > 0 and finite(real).all()):
            continue
        floats = [approximate(part / scale) for part in (real, *imag)]
        vectors = np.linalg.eigh(floats[0] + 1j * floats[1] if imag else floats[0])[1]
        for part, values in zip(found, (vectors.real, vectors.imag), strict=False):
            part[cells] = arithmetic.plain.points(values)
    return BlockMatrix(M.blocks, *found)


def _clusters(blocks: Blocks, values: Numbers, reach: Numbers) -> Indices:
    """A label for each level. Within a block, values that are within `reach` share theirs."""
    order = sorted(range(blocks.levels), key=lambda k: (blocks.blocks[k], values[k]))
    apart = (np.diff(blocks.blocks[order]) != 0) | (np.diff(values[order]) > reach[order[1:]])
    return np.cumsum([0, *apart])[np.argsort(order)]


class _Approximation:
    """Approximate eigenvectors V, their Rayleigh quotients Λ, and the residual R = HV − VΛ."""

    def __init__(self, H: BlockMatrix, V: BlockMatrix, arithmetic: Arithmetic) -> None:
        self.vectors, self._arithmetic, self._blocks = V, arithmetic, (blocks := H.blocks)
        image, gram = H @ V, V.adjoint @ V
        self._values = mid(self._by_column(V.overlap(image)) / gram.real[blocks.populations])
        self._R = image - V * self._values[blocks.column]
        self._defect = gram - BlockMatrix.identity(blocks, arithmetic)
        self.residual = self._by_block(_sizes(self._R))  # at least the norm of R, for each level
        self._labels = _clusters(blocks, self._values, mid(self.residual * _APART))
        self._together: Mask = self._labels[blocks.row] == self._labels[blocks.column]
        self._distances = self._values[blocks.column] - self._values[blocks.row]
        self._gaps = np.where(self._together, self._distances * 0 + 1, self._distances)

    def _by_column(self, cells: Numbers) -> Numbers:
        return scatter_sum(cells, self._blocks.column, self._blocks.levels)

    def _by_block(self, sizes: Numbers) -> Numbers:
        """For each level, at least the sum over its block."""
        owners = self._blocks.blocks
        return upper(scatter_sum(sizes, owners[self._blocks.row], len(owners)))[owners]

    @property
    def settled(self) -> bool:
        """Whether rounding explains the residual, and what V lacks of being orthonormal."""
        return self._is_rounding(self._R, self._least_residual) and self._is_rounding(
            self._defect, self._least_defect
        )

    def _is_rounding(self, matrix: BlockMatrix, least: Numbers) -> bool:
        errors = self._by_block(total(map(radius, matrix.parts)))
        return bool((self._by_block(_sizes(matrix)) <= errors * _SETTLED + least).all())

    @lazy
    def _least_defect(self) -> Numbers:
        """What storing the vectors at the working precision leaves of it."""
        return self._by_block(_sizes(self.vectors)) * (_SETTLED * self._arithmetic.epsilon())

    @property
    def _least_residual(self) -> Numbers:
        return self._least_defect * np.abs(self._values).max()

    def improved(self) -> BlockMatrix:
        """One step of Newton's method, which turns V and makes it orthonormal."""
        V = self.vectors.map(mid)
        coupling = (V.adjoint @ self._R.map(mid)).map(mid)
        turn = coupling * (~self._together / self._gaps)
        step = ((turn - turn.adjoint - self._defect.map(mid)) * 0.5).map(mid)
        V = (V + V @ step).map(mid)
        if (rotation := self._splitting(coupling)) is not None:
            V = (V @ rotation).map(mid)
        return V.map(self._arithmetic.convert)

    def _splitting(self, coupling: BlockMatrix) -> BlockMatrix | None:
        """The eigenvectors within the clusters, in each block where those hold the residual."""
        blocks, sizes = self._blocks, _sizes(coupling)
        inside = self._by_block(sizes * (self._together - blocks.identity))
        outside = self._by_block(sizes * (1.0 - self._together))
        if not (dominant := inside > outside + self._least_residual).any():
            return None
        labels = np.where(dominant, self._labels, blocks.levels + np.arange(blocks.levels))
        firsts = np.unique(self._labels, return_index=True)[1][self._labels]
        shifts = (self._values - self._values[firsts])[blocks.row] * blocks.identity
        return _rotation(coupling + BlockMatrix(blocks, shifts), labels, self._arithmetic)

    def enclosure(self) -> Eigenbasis:
        """The true eigenvector m has a share of at most |⟨m|R_n⟩|/gap in column n of V.

        In balls ⟨m|R_n⟩ is bounded by the norm of R (Davis and Kahan), and the true eigenvalues lie
        within twice that norm of Λ (Kahan). In floats it is taken to first order, entry by entry,
        so that tiny entries have tiny errors. The factors of 2 cover the higher orders.
        """
        blocks, together, V = self._blocks, self._together, self.vectors
        defects = _sizes(self._defect)
        if self._arithmetic.is_float:
            couplings = _sizes(V.adjoint @ self._R)
            errors = blocks.product(
                _sizes(V), np.where(together, defects, couplings / np.abs(self._gaps))
            )
            misses = self._by_column(_sizes(self._R))
            misses = scatter_sum(misses, self._labels, blocks.levels)[self._labels]
        else:
            shares = self.residual[blocks.column] * ~together / np.abs(self._gaps)
            errors = upper(self._by_column(shares) + self._by_block(defects))[blocks.column]
            misses = self.residual
        widths = self._by_column(magnitude(self._distances) * together.astype(int))
        values = widened(self._arithmetic.convert(self._values), upper(2 * misses + widths))
        regular = self._by_block(defects) * 8 < 1
        vectors = V.map(lambda part: widened(part, 2 * errors))
        clustered = bool(together.sum() > blocks.levels)
        return Eigenbasis(failed_where(~regular, values), vectors, clustered)
