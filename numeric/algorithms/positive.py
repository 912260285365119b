"""Exponentials and Perron roots of non-negative matrices in floats, with errors known in advance.

Nothing cancels, so each entry keeps its relative accuracy, however the states are scaled. The
bounds rest on A·exp(A) ≤ (n − 1 + ρ(A))·exp(A), entry by entry: Xue and Ye, Numer. Math. 110, 393
(2008); Shao, Gao and Xue, SIAM J. Matrix Anal. Appl. 35, 317 (2014). Errors are counted in units
of the roundoff. Matrices have the shape (state, state, …), and act on columns.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.linear import matmul

_BLOCK = 4
_UNSCALED = 6  # squarings that cannot overflow, from a spectral radius of 2
_NEGLIGIBLE = 1e-150  # beside 1; products of smaller numbers are slow


@cache
def _taylor_blocks(dtype: Any) -> Array:
    """1/j! in rows of four, until the rest is below a rounding for an argument of 2."""
    count = 24 if np.finfo(dtype).nmant < 60 else 28
    return (1 / np.cumprod([1, *range(1, count)], dtype=dtype)).reshape(-1, _BLOCK)


def _times_identity(matrix: Array) -> Array:
    return np.eye(len(matrix), dtype=matrix.dtype).reshape(
        *matrix.shape[:2], *[1] * (matrix.ndim - 2)
    )


def safe_floor(dtype: Any) -> Any:
    """Two entries above this have a product that is not subnormal."""
    return np.finfo(dtype).tiny ** 0.48


def normalised(matrix: Array, exact: bool) -> tuple[Array, Array]:
    """The matrix over a power of two, and its exponent.

    If an entry is then so small that a product could underflow, an `exact` matrix becomes NaN.
    Otherwise that entry is dropped.
    """
    powers = np.frexp(matrix.max(axis=(0, 1)))[1]
    scaled = matrix * np.ldexp(matrix.dtype.type(1), -powers)
    if not exact:
        scaled[scaled < _NEGLIGIBLE] = 0
        return scaled, powers
    lost = ((scaled < safe_floor(matrix.dtype)) & (matrix > 0)).any(axis=(0, 1))
    return np.where(lost, np.nan, scaled) if lost.any() else scaled, powers


def exponential(matrix: Array, exact: bool) -> tuple[Array, Array, Array, Array]:
    """exp(A) = result · 2^power. Returns both, the result's error, and the condition number.

    A relative error δ in each entry of A adds δ times the condition number to that error.
    """
    n, dtype = len(matrix), matrix.dtype
    square = matmul(matrix, matrix)
    powers = [matrix, square, matmul(square, matrix), matmul(square, square)]
    condition = n - 1 + np.sqrt(np.sqrt(powers[3].sum(axis=0).max(axis=0)))
    squarings = np.maximum(np.frexp(condition / 2 if exact else (condition - n + 2) / 2)[1], 0)
    hopeless = ~(condition < 2.0 ** np.finfo(dtype).nmant / 1024)
    squarings[hopeless] = 0
    scale = np.ldexp(dtype.type(1), -squarings)
    powers = [power * scale ** (k + 1) for k, power in enumerate(powers)]
    if exact:  # the shortest path between two states must not underflow
        least = np.where(matrix > 0, powers[0], 1).min(axis=(0, 1))
        hopeless |= (least / n) ** (n - 1) < safe_floor(dtype)
    result, identity = None, _times_identity(matrix)
    for c in _taylor_blocks(dtype)[::-1]:  # Paterson and Stockmeyer
        block = powers[2] * c[3] if result is None else matmul(result, powers[3]) + powers[2] * c[3]
        block += powers[1] * c[2]
        block += powers[0] * c[1]
        block += identity * c[0]
        result = block
    exponents = np.zeros(squarings.shape, int)
    for step in range(int(squarings.max())):
        if step >= _UNSCALED or (not exact and step % 2):
            result, removed = normalised(result, exact)
            exponents += removed
        again, square = squarings > step, matmul(result, result)
        result = square if again.all() else np.where(again, square, result)
        exponents = np.where(again, 2 * exponents, exponents)
    # Term j of the series has at most j·(n + 2) + 6 roundings. A squaring doubles those before it.
    error = condition * (n + 2) + (n + 7) / scale
    return result, exponents, np.where(hopeless, np.nan, error), condition


def perron(matrix: Array) -> tuple[Array, Array, Array]:
    """The Perron roots of a batch, bounds on their absolute errors, and the left vectors.

    Powers tend to r·lᵀ, so the diagonal must not vanish. Any l gives Collatz–Wielandt bounds.
    """
    n, roundoff = len(matrix), np.finfo(matrix.dtype).eps / 2
    power = matrix / matrix.sum(axis=(0, 1))
    for rounds in (2, 1, 1, 2, 2, 4, 4, 8, 8):
        for _ in range(rounds):
            power = matmul(power, power)
            power = matmul(power, power)
            power /= power.sum(axis=(0, 1))
            if n > 12:
                power[power < _NEGLIGIBLE] = 0
        left = power.sum(axis=0)
        image = (matrix * left[:, None]).sum(axis=0)
        ratios = np.where(left > 0, image / left, image.max(axis=0) / left.max(axis=0))
        low, high = ratios.min(axis=0), ratios.max(axis=0)
        right = power.sum(axis=1)
        root = (image * right).sum(axis=0) / (left * right).sum(axis=0)
        if not (
            np.abs(ratios - root) * np.minimum(left * 1e100, 1) > 4 * n * roundoff * high
        ).any():
            break
    error = np.maximum(high - root, root - low) + (n + 2) * roundoff * high
    return root, np.where(left.min(axis=0) > safe_floor(matrix.dtype), error, np.inf), left


class SparseExponential:
    """Rows times exp(A), by Taylor's series, for a batch of sparse non-negative matrices.

    Entry (targets[d, i], i) of a matrix is weights[d, i]. The cost and the error grow only in
    proportion to ρ(A), where those of `exponential` grow with the number of states as well.
    """

    def __init__(self, targets: Array, weights: Array) -> None:
        self._targets, self._weights = targets, weights

    def __call__(self, rows: Array) -> tuple[Array, Array, int]:
        """The result over a power of two, its exponent, and the most products that a term took."""
        info, weights = np.finfo(rows.dtype), self._weights
        norm = float(weights.sum(axis=0).max())
        pieces, exponents, products = math.ceil(norm / (info.maxexp / 4)) or 1, 0, 0
        for _ in range(pieces):
            total, term, j = rows.copy(), rows, 0
            while True:
                j += 1
                before, term = term, np.einsum("dnb,dnb->nb", weights, term[self._targets])
                term /= j * pieces
                total += term
                # Once a term is below 0.9 of the last, all are, and they add up to at most 9 of it.
                if (
                    j % 8 == 0
                    and not ((term > 0.9 * before) | (term > info.eps / 32 * total)).any()
                ):
                    break
            removed = np.frexp(total.max(axis=0))[1]
            rows, exponents, products = np.ldexp(total, -removed), exponents + removed, products + j
        return rows, exponents, products
