"""Taylor series of square matrices that share a pattern of entries, in any number type."""

from typing import Any

import numpy as np

from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import total
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra


class Scatter:
    """Adds up values along their last axis, each into the place that an index gives."""

    def __init__(self, index: Array, size: int) -> None:
        self.order, self._size = np.argsort(index, kind="stable"), size
        ordered = index[self.order]
        self._starts = np.flatnonzero(np.diff(ordered, prepend=-1))
        self._places = ordered[self._starts]

    def sums(self, values: Array) -> Array:
        """Just the places that get something."""
        return np.add.reduceat(values[..., self.order], self._starts, -1)

    def __call__(self, values: Array, arithmetic: Arithmetic) -> Array:
        found = arithmetic.zeros(*values.shape[:-1], self._size)
        if len(self._starts):
            found[..., self._places] = self.sums(values)
        return found


class Pattern:
    """The entries of a matrix, row by row. They include the diagonal."""

    def __init__(self, size: int, cells: Array) -> None:
        """`cells` holds size × row + column of each entry, in rising order."""
        self.size, self.cells = size, cells
        self.rows, self.columns = np.divmod(cells, size)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.starts = np.searchsorted(self.rows, np.arange(size))

    def row_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, -1)

    def dense(self, values: Array, arithmetic: Arithmetic) -> Array:
        found = arithmetic.zeros(*values.shape[:-1], self.size**2)
        found[..., self.cells] = values
        return found.reshape(*values.shape[:-1], self.size, self.size)


class Sparse:
    """`data` has the shape (term, batch, entry), and vectors (term, batch, row).

    `logarithm` is that of a factor which has been taken out, to keep the entries within range.
    """

    def __init__(self, pattern: Pattern, data: Array, logarithm: Array = 0) -> None:
        self.pattern, self.data, self.logarithm = pattern, data, logarithm

    def rescaled(self, scale: Array) -> "Sparse":
        """For the vectors x/scale."""
        pattern = self.pattern
        return Sparse(pattern, self.data * (scale[..., pattern.columns] / scale[..., pattern.rows]))

    @lazy
    def norm(self) -> Array:
        """The largest row sum of the constant term, for each of the batch."""
        return mid(self.pattern.row_sums(np.abs(mid(self.data[0])))).max(axis=-1)

    def times(self, x: Array, algebra: Algebra | None = None) -> Array:
        """The constant term times vectors (…, batch, row). An algebra may disturb each summand."""
        summands = self.data[0] * x[..., self.pattern.columns]
        return self.pattern.row_sums(algebra.rounded(summands) if algebra else summands)

    def apply(self, algebra: Algebra, x: Array) -> Array:
        """The product of two series, as far as the algebra's terms go."""
        data, taken = self.data, x[..., self.pattern.columns]
        sums = (total(data[i] * taken[j] for i, j in split) for split in algebra.monomials.splits)
        return np.stack([self.pattern.row_sums(algebra.rounded(summands)) for summands in sums])

    @lazy
    def _compiled(self) -> list[Any]:
        from scipy.sparse import csr_array

        pattern, (_, batch, count) = self.pattern, self.data.shape
        offsets, size = np.arange(batch)[:, None], batch * pattern.size
        columns = (pattern.columns + pattern.size * offsets).ravel().astype(np.int32)
        starts = np.append(pattern.starts + count * offsets, batch * count).astype(np.int32)
        found = [
            csr_array((x.flatten(), columns.copy(), starts.copy()), (size, size)) for x in self.data
        ]
        for matrix in found:
            matrix.eliminate_zeros()
        return found

    def apply_again(self, algebra: Algebra, x: Array) -> Array:
        """The same for a matrix that is applied many times, which pays for SciPy's set-up."""
        if x.dtype == object:
            return self.apply(algebra, x)
        terms, flat = self._compiled, x.reshape(len(x), -1)
        if len(x) == 1:
            return (terms[0] @ flat[0]).reshape(x.shape)
        sums = [total(terms[i] @ flat[j] for i, j in split) for split in algebra.monomials.splits]
        return np.array(sums).reshape(x.shape)
