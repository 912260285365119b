"""The Perron root of a batch of small dense matrices."""

import numpy as np

from effluct.numeric.algorithms import perron
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.linear import matmul
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.arithmetic.series import Series


class _Factors:
    """LU of Aᵀ without pivoting, vectorised over the batch."""

    def __init__(self, matrix: Array, rough: bool) -> None:
        for k in range(len(matrix)):
            if rough:
                matrix[k, k] = mid(matrix[k, k])
            if k == len(matrix) - 1:
                break
            rest = slice(k + 1, None)
            column = matrix[rest, k] / matrix[k, k]
            matrix[rest, k] = column
            matrix[rest, rest] = matrix[rest, rest] - column[:, None] * matrix[k, rest][None]
        self.lu = matrix

    def solve(self, b: Array, as_column: bool = False) -> Array:
        lu, x, n = self.lu.swapaxes(0, 1) if as_column else self.lu, b.copy(), len(b)
        for k in range(n):
            if as_column:
                x[k] = x[k] / lu[k, k]
            if k < n - 1:
                x[k + 1 :] = x[k + 1 :] - lu[k + 1 :, k] * x[k]
        for k in reversed(range(n)):
            if not as_column:
                x[k] = x[k] / lu[k, k]
            if k:
                x[:k] = x[:k] - lu[:k, k] * x[k]
        return x


class DenseOperator:
    def __init__(self, matrix: Series) -> None:
        self.matrix = matrix
        self.monomials = matrix.monomials
        self._cells = (np.arange(len(matrix.value)),) * 2
        self._diagonal = mid(matrix.value[self._cells])

    def diagonal(self) -> Array:
        return self._diagonal

    def apply(self, term: int, vector: Array) -> Array:
        return matmul(self.matrix.terms[term].swapaxes(0, 1), vector[:, None])[:, 0]

    def factor(self, diagonal: Array, rough: bool = False) -> _Factors:
        matrix = (-self.matrix.value).swapaxes(0, 1)
        matrix[self._cells] = matrix[self._cells] + diagonal
        return _Factors(matrix, rough)


def perron_vectors(matrix: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Approximate left and right Perron vectors of the midpoints (state, state, batch)."""
    operator = DenseOperator(Series.constant(matrix))
    if not arithmetic.is_float:
        floats = approximate(matrix)
        in_range = np.isfinite(floats).all() and ((floats != 0) == (matrix != 0)).all()
        guesses = perron_vectors(floats, FLOAT64.plain) if in_range else (floats * 0,) * 2
        if all((guess > 1e-190).all() for guess in guesses):
            left, right = map(arithmetic.points, guesses)
            return perron.polish(operator, left, right, arithmetic)
    return perron.polish(operator, *_by_squaring(operator, arithmetic), arithmetic)


def _by_squaring(operator: DenseOperator, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Powers of a positive matrix tend to r lᵀ, with no cancellation however it is scaled."""
    diagonal = operator.diagonal()
    cells = (np.arange(len(diagonal)),) * 2
    power = operator.matrix.value.copy()
    power[cells] = diagonal - diagonal.min(axis=0)
    below_root = np.maximum(power.sum(axis=0).min(axis=0), power[cells].max(axis=0))
    power[cells] = power[cells] + below_root / 4  # damps eigenvalues near minus the root
    for rounds in (3, 1, 2, 4, 8):
        for _ in range(rounds):
            power = mid(power / power.sum(axis=(0, 1)))
            power = matmul(power, power)
            power = matmul(power, power)
        left = mid(power.sum(axis=0))
        low, high, noise = perron.bounds(operator, left, FLOAT64)
        if not (high - low > 16 * noise).any():
            break
    right = mid(power.sum(axis=1))
    return left, np.where((right > 0).all(axis=0), right, arithmetic.points(np.ones(1)))


def perron_series(matrix: Series, arithmetic: Arithmetic) -> Series:
    if len(matrix.value) == 1:
        return matrix[0, 0]
    vectors = perron_vectors(mid(matrix.value), arithmetic.plain)
    return perron.root_series(DenseOperator(matrix), *vectors, arithmetic)


def invariant_vector(matrix: Array, root: int, arithmetic: Arithmetic) -> Array:
    """The right Perron vector, with sum 1, of a matrix whose root is known exactly."""
    if len(matrix) == 1:
        return arithmetic.numbers([1])[None]
    operator = DenseOperator(Series.constant(matrix))
    left, right = perron_vectors(mid(matrix), arithmetic.plain)
    return perron.invariant_vector(operator, root, left * right, arithmetic)
