"""Linear equations with one matrix and many right sides: by its inverse, or by its LU factors."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.linalg.algebra import inverse_of
from effluct.numeric.linalg.sparse import SparsityPattern

INVERTED_ROWS = 100  # up to here, inverting a matrix takes less time than setting up its factors
_DENSE_SHARE = 1 / 8  # of nonzero entries, from which the factors are full anyway
# SuperLU keeps a diagonal pivot down to this share of its column. Each exchange of rows adds fill,
# and the digits that a small pivot costs come back in the corrections that follow.
_PIVOT_THRESHOLD = 1e-4


class DenseInverse:
    """Of a batch of matrices, in float64 or in balls."""

    def __init__(self, matrices: Numbers) -> None:
        self._inverse = mid(inverse_of(matrices))

    def solve(self, b: Numbers, transposed: bool = False) -> Numbers:
        """For vectors (…, batch, row). NaN where the matrix is singular."""
        inverse = self._inverse.swapaxes(1, 2) if transposed else self._inverse
        return (inverse @ b[..., None])[..., 0]

    def inverse_norms(self, weights: Numbers, first: int) -> Numbers:
        """max_i Σ_j |inverse_ij| w_j over the rows from `first`, for weights (…, batch, row)."""
        return mid(np.abs(self._inverse[:, first:]) @ weights[..., None]).max(axis=(-2, -1))


class LuFactors:
    """The same for one large matrix in float64: by SuperLU, or by LAPACK if it is full."""

    def __init__(self, matrix: Any) -> None:
        from scipy.linalg.lapack import dgetrf, dgetrs
        from scipy.sparse.linalg import splu

        self._solve: Any = lambda b, trans: b * np.nan
        if not np.isfinite(matrix.data).all():
            return
        if matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2:
            substituted = partial(dgetrs, *dgetrf(matrix.toarray(), overwrite_a=True)[:2])
            self._solve = lambda b, trans: substituted(b, trans=trans == "T")[0]
            return
        with suppress(RuntimeError):  # which says that the matrix is singular
            options = {"SymmetricMode": True}
            self._solve = splu(matrix, "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options=options).solve

    def solve(self, b: Floats, transposed: bool = False) -> Floats:
        columns = b.reshape(-1, b.shape[-1]).T
        found: Floats = self._solve(columns, trans="T" if transposed else "N")
        return found.T.reshape(b.shape)

    def inverse_norms(self, weights: Floats, first: int) -> Floats:
        """Hager's estimate: a random right side shows the largest row, which is then summed."""
        probe = np.random.default_rng(0).standard_normal(weights.shape[-1:])
        largest = first + np.abs(self.solve(weights * probe))[..., first:].argmax(axis=-1)
        rows = self.solve(1.0 * (np.arange(len(probe)) == largest[..., None]), transposed=True)
        return (np.abs(rows) * weights).sum(axis=-1)


def factorised(
    pattern: SparsityPattern, entries: Numbers, first_column: Numbers | None = None
) -> DenseInverse | LuFactors:
    """Of matrices (batch, entry), in which a `first_column` (batch, row) replaces their own."""
    size = pattern.size
    if size <= INVERTED_ROWS or len(entries) > 1 or entries.dtype == object:
        matrices = pattern.dense(entries)
        if first_column is not None:
            matrices[:, :, 0] = first_column
        return DenseInverse(matrices)
    from scipy.sparse import csc_array

    by_columns, order = pattern.transposed
    data, (rows, starts) = entries[0, order], map(np.copy, by_columns.compressed)
    if first_column is not None:
        data = np.concatenate([first_column[0], data[starts[1] :]])
        rows = np.concatenate([np.arange(size, dtype=np.int32), rows[starts[1] :]])
        starts[1:] += size - starts[1]
    matrix = csc_array((data, rows, starts), (size, size))
    matrix.eliminate_zeros()
    return LuFactors(matrix)


def bandwidth(pattern: SparsityPattern) -> int:
    """In the order of Cuthill and McKee. The factors hold a full block of about so many rows."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    ends = pattern.rows.astype(np.int32), pattern.columns.astype(np.int32)
    place = np.argsort(reverse_cuthill_mckee(csr_array((np.ones(len(pattern.rows)), ends))))
    return int(np.abs(place[pattern.rows] - place[pattern.columns]).max())
