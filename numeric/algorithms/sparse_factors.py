"""Solving sparse M-matrix systems at any precision, in memory proportional to the factors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.bounds import (
    approximate,
    failed_where,
    finite,
    lower,
    magnitude,
    mid,
    widened,
)
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.lazy import lazy

_ALWAYS_FACTORISED = 300  # states
_WIDEST_FACTORISED = 8000  # states in a shell
Product = Callable[[Array, bool], Array]  # (vector, as_column) -> vector·A, or A·vector


class Pattern:
    """Where the edges and the diagonal sit in Aᵀ, which is what gets factorised."""

    def __init__(self, size: int, source: Array, target: Array) -> None:
        self.size, self.source, self.target = size, source, target

    @lazy
    def _cells(self) -> tuple[Array, Array, Array]:
        size = self.size
        cells = np.concatenate([self.target * size + self.source, np.arange(size) * (size + 1)])
        distinct, slots = np.unique(cells, return_inverse=True)
        starts = np.searchsorted(distinct, np.arange(size + 1) * size)
        return slots, (distinct % size).astype(np.int32), starts.astype(np.int32)

    def matrix(self, flows: Array, diagonal: Array) -> Any:
        from scipy.sparse import csc_array

        slots, rows, starts = self._cells
        data = np.bincount(slots, np.concatenate([-flows, diagonal]))
        return csc_array((data, rows, starts), shape=(self.size, self.size))

    @lazy
    def shells(self) -> Array:
        """How many states lie at each distance from the first."""
        return np.bincount(graph.distances(self.size, self.source, self.target, 0))

    @lazy
    def fills_in(self) -> bool:
        """Whether to iterate: LU would treat a shell as dense, while iterations cross them all."""
        if self.size < _ALWAYS_FACTORISED or len(self.source) < 3 * self.size:
            return False
        return float(self.shells.max()) ** 3 > len(self.shells) * len(self.source)

    @property
    def most_iterations(self) -> int:
        return 500 + 100 * len(self.shells)


def iterate(operator: Any, b: Array, tolerance: float, most: int) -> Array | None:
    """BiCGSTAB, restarted if it breaks down. None unless the residual has at least shrunk."""
    from scipy.sparse.linalg import bicgstab

    size, x = np.abs(b).max(), None
    if not 0 < size < np.inf:
        return b if size == 0 else None
    b = b / size
    for _ in range(4):
        x, status = bicgstab(operator, b, x, rtol=tolerance, maxiter=most)
        if status >= 0:
            break
    shrunk = np.linalg.norm(operator @ x - b) < max(1e-3, 2 * tolerance) * np.linalg.norm(b)
    return x * size if shrunk else None


class FloatFactors:
    """SuperLU, keeping to the diagonal for its pivots; or a Krylov method while that converges."""

    def __init__(self, pattern: Pattern, flows: Array, diagonal: Array) -> None:
        self._pattern, self._iterating = pattern, pattern.fills_in
        self._matrix = pattern.matrix(approximate(flows)[:, 0], approximate(diagonal)[:, 0])

    @lazy
    def lu(self) -> Any:
        """None for a singular matrix, and for one whose factors no memory would hold."""
        from scipy.sparse.linalg import splu

        too_wide = self._pattern.fills_in and self._pattern.shells.max() > _WIDEST_FACTORISED
        if too_wide or not np.isfinite(self._matrix.data).all():
            return None
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            return splu(self._matrix, "MMD_AT_PLUS_A", **options)
        except RuntimeError:
            return None

    def _iterated(self, b: Array, as_column: bool) -> Array | None:
        from scipy.sparse import diags_array

        inverse, most = 1 / self._matrix.diagonal(), self._pattern.most_iterations
        scaled = diags_array(inverse) @ self._matrix
        if as_column:
            x = iterate(scaled.T, b, 1e-11, most)
            return None if x is None else x * inverse
        return iterate(scaled, b * inverse, 1e-11, most)

    def solve(self, b: Array, as_column: bool = False) -> Array:
        if self._iterating:
            if (x := self._iterated(b[:, 0].astype(float), as_column)) is not None:
                return x[:, None].astype(b.dtype)
            self._iterating = not np.isfinite(b).all()
        if self._iterating or self.lu is None:
            return b * np.nan
        return self.lu.solve(b.astype(float), "T" if as_column else "N").astype(b.dtype)

    def scaled_solve(self, b: Array, as_column: bool, arithmetic: Arithmetic) -> Array:
        """An approximate solution for a right-hand side of any type and size."""
        b = mid(b)
        size = np.abs(b).max()
        if not size > 0:
            return b
        return mid(arithmetic.points(self.solve(approximate(b / size), as_column)) * size)


class RefinedFactors:
    """Float factors, with iterative refinement and a bound on the error that remains."""

    def __init__(self, floats: FloatFactors, product: Product, arithmetic: Arithmetic) -> None:
        self.floats, self.product, self.arithmetic = floats, product, arithmetic

    def solve(self, b: Array, as_column: bool = False) -> Array:
        x = self.floats.scaled_solve(b, as_column, self.arithmetic)
        residual = b - self.product(x, as_column)
        for _ in range(0 if self.arithmetic.bits == 53 else self.arithmetic.bits):
            before = np.abs(mid(residual)).max()
            x = mid(x + self.floats.scaled_solve(residual, as_column, self.arithmetic))
            residual = b - self.product(x, as_column)
            if not np.abs(mid(residual)).max() < before / 4:
                break
        # For an M-matrix, w ≥ 0 and wA ≥ |residual| prove |residual A⁻¹| ≤ w.
        size = magnitude(residual)
        error = self.floats.scaled_solve(2 * size + size.max() / 64, as_column, self.arithmetic)
        proven = (error >= 0).all() and (lower(self.product(error, as_column)) >= size).all()
        result = widened(self.arithmetic.convert(x), error)
        return failed_where(not (proven and finite(residual).all()), result)


class BallFactors:
    """Gaussian elimination on balls, in a given order. Immune to stiffness, but slow with fill."""

    def __init__(
        self, pattern: Pattern, flows: Array, diagonal: Array, order: list[int], rough: bool
    ) -> None:
        zero = arb(0)
        pivots = diagonal[:, 0].tolist()
        rows: list[dict[int, arb]] = [{} for _ in pivots]
        columns: list[set[int]] = [set() for _ in pivots]

        def add(i: int, j: int, flow: arb) -> None:
            if i == j:
                pivots[i] -= flow
            else:
                rows[i][j] = rows[i].get(j, zero) + flow
                columns[j].add(i)

        for edge in zip(pattern.source.tolist(), pattern.target.tolist(), flows[:, 0], strict=True):
            add(*edge)
        self.steps = []
        for k in order:
            if rough:
                pivots[k] = pivots[k].mid()
            row, column = list(rows[k].items()), [(i, rows[i].pop(k)) for i in columns[k]]
            for j, _ in row:
                columns[j].discard(k)
            for i, inflow in column:
                share = inflow / pivots[k]
                for j, flow in row:
                    add(i, j, share * flow)
            self.steps.append((k, pivots[k], (column, row)))

    def solve(self, b: Array, as_column: bool = False) -> Array:
        x = b[:, 0].tolist()
        for k, pivot, lines in self.steps:
            share = x[k] / pivot
            for i, flow in lines[as_column]:
                x[i] += flow * share
        for k, pivot, lines in reversed(self.steps):
            value = x[k]
            for j, flow in lines[not as_column]:
                value += flow * x[j]
            x[k] = value / pivot
        return np.fromiter(x, object)[:, None]
