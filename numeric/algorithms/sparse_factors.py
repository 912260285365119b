"""Solving sparse M-matrix systems at any precision, in memory proportional to the factors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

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

Product = Callable[[Array, bool], Array]  # (vector, as_column) -> vector·A, or A·vector


class Pattern:
    """Where the edges and the diagonal sit in Aᵀ, which is what gets factorised."""

    def __init__(self, size: int, source: Array, target: Array) -> None:
        self.size, self.source, self.target = size, source, target
        states = np.arange(size)
        cells = np.concatenate([target * size + source, states * (size + 1)])
        distinct, self._slots = np.unique(cells, return_inverse=True)
        self._rows = (distinct % size).astype(np.int32)
        self._starts = np.searchsorted(distinct, np.arange(size + 1) * size).astype(np.int32)

    def matrix(self, flows: Array, diagonal: Array) -> Any:
        from scipy.sparse import csc_array

        data = np.bincount(self._slots, np.concatenate([-flows, diagonal]))
        return csc_array((data, self._rows, self._starts), shape=(self.size, self.size))


class FloatFactors:
    """SuperLU, keeping to the diagonal for its pivots."""

    def __init__(self, pattern: Pattern, flows: Array, diagonal: Array) -> None:
        from scipy.sparse.linalg import splu

        matrix = pattern.matrix(approximate(flows)[:, 0], approximate(diagonal)[:, 0])
        self.lu = None
        if np.isfinite(matrix.data).all():
            try:
                self.lu = splu(
                    matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
                )
            except RuntimeError:  # exactly singular
                return

    def solve(self, b: Array, as_column: bool = False) -> Array:
        if self.lu is None:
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
