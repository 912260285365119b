"""Taylor series of square matrices that share a pattern of entries, in any number type."""

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.series import total
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra

_SCIPY_ENTRIES = 4000  # from which SciPy's products repay the time to set them up
_TABLE_GAIN = 4  # sorting a place costs as much as this many cells of a full table


def _zeros_like(values: Numbers, last: int) -> Numbers:
    shape = *values.shape[:-1], last
    return np.full(shape, arb(0)) if values.dtype == object else np.zeros(shape, values.dtype)


def vector_product(matrix: Any) -> Callable[[Floats], Floats]:
    """x ↦ matrix @ x for one of SciPy's matrices, and for long loops over short vectors.

    There the operator spends as long on telling what x is as on the product. The method that it
    ends up calling is private, so it is used only where SciPy still has it.
    """
    return getattr(matrix, "_matmul_vector", matrix.__matmul__)


class Scatter:
    """Adds up values along their last axis, each into the place that an index gives."""

    def __init__(self, index: Indices, size: int) -> None:
        self._index, self._size = index, size

    def __call__(self, values: Numbers) -> Numbers:
        found = _zeros_like(values, self._size)
        if values.dtype == np.float64 and values.size == len(self._index):
            found[...] = np.bincount(self._index, values.ravel(), self._size)
        elif len(self._index):
            order, starts = self._runs
            found[..., self._index[order[starts]]] = np.add.reduceat(values[..., order], starts, -1)
        return found

    @lazy
    def _runs(self) -> tuple[Indices, Indices]:
        """The order that sorts the index, and where each run of equal places then starts."""
        order = np.argsort(self._index, kind="stable")
        return order, np.flatnonzero(np.diff(self._index[order], prepend=-1))


class SparsityPattern:
    """The entries of a matrix, row by row. They include the diagonal."""

    def __init__(self, size: int, cells: Indices) -> None:
        """`cells` holds size × row + column of each entry, in rising order."""
        self.size, self.cells = size, cells
        self.rows, self.columns = np.divmod(cells, size)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.starts = np.searchsorted(self.rows, np.arange(size))

    @classmethod
    def holding(
        cls, size: int, rows: Indices, columns: Indices
    ) -> tuple["SparsityPattern", Indices]:
        """The pattern of some places, which may repeat; and the entry that each of them is."""
        cells = np.append(rows.astype(np.int64) * size + columns, np.arange(size) * (size + 1))
        if size**2 <= _TABLE_GAIN * len(cells):
            present = np.bincount(cells, minlength=size**2) > 0
            return cls(size, present.nonzero()[0]), (present.cumsum() - 1)[cells[:-size]]
        cells, entries = np.unique(cells, return_inverse=True)
        return cls(size, cells), entries[:-size]

    @lazy
    def transposed(self) -> tuple["SparsityPattern", Indices]:
        """The pattern of the transpose, and the entry of this one that each of its entries is."""
        cells = self.columns * self.size + self.rows
        order = np.argsort(cells, kind="stable")
        return SparsityPattern(self.size, cells[order]), order

    @lazy
    def compressed(self) -> tuple[Indices, Indices]:
        """The columns and the ends of the rows, as SciPy takes them."""
        ends = np.append(self.starts, len(self.cells))
        return self.columns.astype(np.int32), ends.astype(np.int32)

    def row_sums(self, values: Numbers) -> Numbers:
        return np.add.reduceat(values, self.starts, -1)

    def dense(self, values: Numbers) -> Numbers:
        found = _zeros_like(values, self.size**2)
        found[..., self.cells] = values
        return found.reshape(*values.shape[:-1], self.size, self.size)


class SparseSeries:
    """`data` has the shape (term, batch, entry), and vectors (term, batch, row).

    `logarithm` is that of a factor which has been taken out, to keep the entries within range.
    """

    def __init__(
        self, pattern: SparsityPattern, data: Numbers, logarithm: Numbers | float = 0
    ) -> None:
        self.pattern, self.data, self.logarithm = pattern, data, logarithm
        self._terms: dict[int, Any] = {}

    def rescaled(self, scale: Numbers) -> "SparseSeries":
        """For the vectors x/scale."""
        ratios = scale.take(self.pattern.columns, -1) / scale.take(self.pattern.rows, -1)
        return SparseSeries(self.pattern, self.data * ratios)

    def transposed(self) -> "SparseSeries":
        pattern, order = self.pattern.transposed
        return SparseSeries(pattern, self.data.take(order, -1), self.logarithm)

    def relabelled(self, labels: Indices) -> "SparseSeries":
        """With row and column i moved to labels[i]."""
        old = self.pattern
        pattern, entries = SparsityPattern.holding(old.size, labels[old.rows], labels[old.columns])
        return SparseSeries(pattern, self.data.take(np.argsort(entries), -1), self.logarithm)

    def shifted(self, shift: Numbers) -> Numbers:
        """The entries (batch, entry) of the constant term, less a multiple of the identity."""
        entries = self.data[0].copy()
        entries[:, self.pattern.diagonal] -= shift[:, None]
        return entries

    @lazy
    def norm(self) -> Numbers:
        """The largest row sum of the constant term, for each of the batch."""
        return mid(self.pattern.row_sums(np.abs(mid(self.data[0])))).max(axis=-1)

    def times(self, x: Numbers, algebra: Algebra | None = None) -> Numbers:
        """The constant term times vectors (…, batch, row). An algebra may disturb each summand."""
        if x.size == self.pattern.size and self._suits_scipy(algebra):
            return (self._in_scipy(0) @ x.ravel()).reshape(x.shape)
        summands = self.data[0] * x.take(self.pattern.columns, -1)
        return self.pattern.row_sums(algebra.rounded(summands) if algebra else summands)

    def apply(self, algebra: Algebra, x: Numbers) -> Numbers:
        """The product of two series, as far as the algebra's terms go."""
        splits = algebra.monomials.splits
        if x.shape[1] == 1 and self._suits_scipy(algebra):
            products = (total(self._in_scipy(i) @ x[j, 0] for i, j in split) for split in splits)
            return np.array(list(products))[:, None]
        data, taken = self.data, x.take(self.pattern.columns, -1)
        sums = (total(data[i] * taken[j] for i, j in split) for split in splits)
        return np.stack([self.pattern.row_sums(algebra.rounded(summands)) for summands in sums])

    def _suits_scipy(self, algebra: Algebra | None) -> bool:
        _, batch, entries = self.data.shape
        plain = self.data.dtype != object and (algebra is None or algebra.seed is None)
        return plain and batch == 1 and entries >= _SCIPY_ENTRIES

    def _in_scipy(self, term: int) -> Any:
        from scipy.sparse import csr_array

        if term not in self._terms:
            parts = self.data[term, 0], *self.pattern.compressed
            self._terms[term] = csr_array(parts, (self.pattern.size,) * 2)
        return self._terms[term]
