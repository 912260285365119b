"""Exponentials and Perron roots of non-negative matrices, with errors known in advance.

Nothing cancels, so each entry keeps its relative accuracy, however the states are scaled. The
bounds rest on A·exp(A) ≤ (n − 1 + ρ(A))·exp(A), entry by entry: Xue and Ye, Numer. Math. 110, 393
(2008); Shao, Gao and Xue, SIAM J. Matrix Anal. Appl. 35, 317 (2014). Errors are counted in units
of the roundoff. Matrices act on columns.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from effluct.numeric.arithmetic.float_ball import Array

_SMALL = 12  # states
_LARGEST_GROWTH = 300  # as a logarithm, up to which no rescaling is needed
_NEGLIGIBLE = 1e-150  # beside 1; products of smaller numbers are slow


class Layout(NamedTuple):
    """Where the rows and the columns lie in an array of matrices, and how to multiply them."""

    axes: tuple[int, int]
    multiply: Callable[..., Array]

    def per_matrix(self, reduced: Array) -> Array:
        """Restores the two axes."""
        return reduced[..., None, None] if self.axes[1] == -1 else reduced[..., None, None, :]


BATCH_FIRST = Layout((-2, -1), np.matmul)
BATCH_LAST = Layout((-3, -2), partial(np.einsum, "...ijb,...jkb->...ikb"))  # for many small ones


@cache
def _taylor_blocks(dtype: Any, exact: bool) -> Array:
    """1/j! in rows of four: enough for an argument of 2, or of 0.7 if not `exact`."""
    terms = 16 if not exact else 24 if np.finfo(dtype).nmant < 60 else 28
    return (1 / np.cumprod([1, *range(1, terms)], dtype=dtype)).reshape(-1, 4)


@cache
def safe_floor(dtype: Any) -> Any:
    """Two entries above this have a product that is not subnormal."""
    return np.finfo(dtype).tiny ** 0.48


def _rescaled(matrices: Array, layout: Layout, exact: bool) -> tuple[Array, Array]:
    """Each matrix over a power of two, and its exponent.

    If an entry is then so small that a product could underflow, an `exact` matrix becomes NaN.
    Otherwise that entry is dropped.
    """
    exponents = np.frexp(matrices.max(axis=layout.axes))[1]
    scaled = matrices * layout.per_matrix(np.ldexp(matrices.dtype.type(1), -exponents))
    if exact:
        scaled[(scaled < safe_floor(scaled.dtype)) & (matrices > 0)] = np.nan
    else:
        scaled[scaled < _NEGLIGIBLE] = 0
    return scaled, exponents


def ordered_exponential(
    matrices: Array, layout: Layout, least: Array | None
) -> tuple[Array, Array, Array, Array]:
    """⋯ exp(A[1])·exp(A[0]) = result · 2^exponent. Returns both, the error, and a condition number.

    A relative error δ in each entry of each A adds δ times the condition number to that error.
    `least` is a floor under the entries that are not zero, off the diagonal. Without it the result
    is rough, and its error is not bounded.
    """
    (rows, _), multiply = layout
    n, dtype, exact = matrices.shape[rows], matrices.dtype, least is not None
    powers = np.empty((4, *matrices.shape), dtype)
    powers[0], powers[1] = np.eye(n).reshape(n, n, *[1] * (-2 - rows)), matrices
    multiply(matrices, matrices, out=powers[2])
    multiply(powers[2], matrices, out=powers[3])
    fourth = multiply(powers[2], powers[2])
    radii = fourth.sum(axis=rows).max(axis=rows + 1) ** 0.25
    radii[~(radii < 1e12)] = np.nan
    radius = float(np.fmax.reduce(radii, axis=None, initial=0))
    squarings = max(math.frexp((radius + n - 1) / 2 if exact else radius / 0.7)[1], 0)
    scale, condition = 2.0**-squarings, radii.sum(axis=0) + (n - 1) * len(matrices)

    coefficients = _taylor_blocks(dtype, exact) * [1, scale, scale**2, scale**3]
    blocks = (coefficients @ powers.reshape(4, -1)).reshape(-1, *matrices.shape)
    fourth *= scale**4
    result = blocks[-1]
    for block in blocks[-2::-1]:  # Paterson and Stockmeyer
        result = multiply(result, fourth)
        result += block

    exponents: Array = 0 * radii.astype(bool)
    guarded = radius * len(matrices) > _LARGEST_GROWTH
    for step in range(squarings):
        if (guarded and step >= 6) or (not exact and n > 64 and step > 2):
            result, removed = _rescaled(result, layout, exact)
            exponents = exponents + removed
        result, exponents = multiply(result, result), 2 * exponents
    if guarded:
        result, removed = _rescaled(result, layout, exact)
        exponents = exponents + removed
    product, exponent = result[0], exponents.sum(axis=0)
    for factor in result[1:]:
        product = multiply(factor, product)
        if guarded:
            product, removed = _rescaled(product, layout, exact)
            exponent = exponent + removed
    # Term j of the series has at most j·(n + 2) + 6 roundings. A squaring doubles those before it.
    error = condition * (n + 2) + len(matrices) * (n + 7) / scale
    if least is not None:  # unless rescaled, no entry falls below that of a shortest path
        error[~((least * (scale / n)) ** (n - 1) > safe_floor(dtype))] = np.nan
    return product, exponent, error, condition


def perron(matrices: Array, layout: Layout, rounds: int) -> tuple[Array, Array, Array, int]:
    """The Perron roots of a batch, their absolute errors, the left vectors, and the rounds taken.

    Powers tend to r·lᵀ, so the diagonal must not vanish. Any l gives Collatz–Wielandt bounds. They
    are first looked at after that many `rounds` of three squarings.
    """
    (rows, columns), multiply = layout
    n, roundoff = matrices.shape[rows], np.finfo(matrices.dtype).eps / 2
    power = matrices
    for done in range(1, 24):
        for step in range(3):
            if step == 0 or n > _SMALL:
                power = power / power.sum(axis=layout.axes, keepdims=True)
            if n > _SMALL:
                power[power < _NEGLIGIBLE] = 0
            power = multiply(power, power)
        if done < rounds:
            continue
        left = power.sum(axis=rows, keepdims=True)
        left /= left.max(axis=columns, keepdims=True)
        image = multiply(left, matrices)
        ratios = image / left
        low, high = ratios.min(axis=layout.axes), ratios.max(axis=layout.axes)
        root, misses = (low + high) / 2, high - low
        if n > _SMALL:  # the smallest entries may be lost, so weigh them by their share
            right = power.sum(axis=columns, keepdims=True)
            root = (multiply(image, right) / multiply(left, right)).squeeze(layout.axes)
            misses = np.abs(image - layout.per_matrix(root) * left) / np.maximum(left, 1e-70)
            misses = misses.max(axis=layout.axes)
        if not (misses > (4 * n + 8) * roundoff * root).any():
            break
    error = np.maximum(high - root, root - low) + (n + 3) * roundoff * high
    error[~(left.min(axis=layout.axes) > 1e-100)] = np.inf
    left = left.squeeze(rows)
    return root, error, left.T if columns == -1 else left, min(done, 6)


class SparseExponential:
    """Rows times exp(A), by Taylor's series, for a batch of sparse non-negative matrices.

    Entry (targets[d, i], i) of a matrix is weights[d, i]. The cost and the error grow only in
    proportion to ρ(A), where those of a dense exponential grow with the number of states as well.
    """

    def __init__(self, targets: Array, weights: Array) -> None:
        from scipy.sparse import csr_array

        depth, n, batch = weights.shape
        columns = (targets.T + n * np.arange(batch)[:, None, None]).ravel()
        starts = depth * np.arange(n * batch + 1)
        self._matrix = csr_array((weights.T.ravel(), columns, starts), (n * batch, n * batch))
        self._depth, self._norm = depth, float(weights.sum(axis=0).max())

    def __call__(self, rows: Array, entry_error: Array) -> tuple[Array, Array, Array]:
        """For rows (state, batch): the result over 2^exponent, that exponent, and its error.

        The error is NaN if underflow could matter. Term j carries the errors of j products with A,
        and Σ j·term is the result times A.
        """
        info, shape = np.finfo(rows.dtype), rows.T.shape
        pieces = math.ceil(self._norm / (info.maxexp / 4)) or 1
        exponents: Array = 0
        error: Array = 0.0
        for _ in range(pieces):
            term = rows.T.ravel()
            total = term.copy()
            for j in count(1):
                before, term = term, self._matrix @ term
                term /= j * pieces
                total += term
                # Once a term is below 0.9 of the last, all are, and they add up to at most 9 of it.
                if (
                    j % 8 == 0
                    and not (term > info.eps / 32 * total).any()
                    and not (term > 0.9 * before).any()
                ):
                    break
            products = (self._matrix @ total / total).reshape(shape).max(axis=1) / pieces
            total = total.reshape(shape).T
            removed = np.frexp(total.max(axis=0))[1]
            rows, exponents = np.ldexp(total, -removed), exponents + removed
            error = error + 1.01 * products * (entry_error + self._depth) + (j + 1)
            error = np.where(rows.min(axis=0) > safe_floor(rows.dtype), error, np.nan)
        return rows, exponents, error


def in_balls(matrix: arb_mat, norm: float) -> arb_mat | None:
    """exp(A) with every entry to full relative precision, where flint bounds only the norm's.

    Let E = T(A/N)^N for the Taylor polynomial T of degree m. If E·A ≤ N·b·E, which is checked, then
    exp(A)/T^N is a power series that changes each entry of E by a share of at most about
    N·exp(2b)·b^(m+1)/(m+1)!. `norm` is a guess at ρ(A); the result is None if it was too low.
    """
    n, b = matrix.nrows(), arb(0.25)
    squarings = math.frexp(8 * (norm + n))[1]
    terms, share = 0, (2 * b).exp() * 2 ** (squarings + 1)
    while not share < arb((1, -ctx.prec)):
        terms, share = terms + 1, share * b / (terms + 1)
    powers = [matrix**0, matrix * arb((1, -squarings))]
    while (width := len(powers) - 1) ** 2 < terms:
        powers.append(powers[-1] * powers[1])
    result = arb_mat(n, n)
    for first in reversed(range(0, terms, width)):  # Paterson and Stockmeyer
        result = result * powers[-1]
        for j in range(min(width, terms - first)):
            result += powers[j] * (1 / arb.fac_ui(first + j))
    for _ in range(squarings):
        result = result * result
    margins = result * (b * 2**squarings) - result * matrix
    return result * arb(1, share) if all(x >= 0 for x in margins.entries()) else None
