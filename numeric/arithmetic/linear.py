"""Products and sums of arrays of any number type."""

from typing import Any

import numpy as np
from flint import arb, arb_mat

from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.series import total

# From this size on, flint multiplies matrices so much faster than NumPy that converting them pays.
FLINT_FROM = 4
# From this many numbers a row, adding whole rows in a loop is faster than `np.add.at`.
_LONG_ROWS = 64
# Up to this size, and from so many numbers in a batch, a call of BLAS for each matrix does not pay.
_SMALL, _MANY_CELLS = 6, 1000


def take(array: Numbers, rows: Indices | Mask | slice) -> Numbers:
    """Some problems of the batch, which is the last axis. An array that serves them all stays."""
    return array if array.shape[-1] == 1 else array[..., rows]


def dot(increments: Numbers, x: Numbers) -> Numbers:
    """The sum of products over the first axis."""
    return total(increments[k] * x[k] for k in range(len(x)))


def project(increments: Numbers, directions: Numbers) -> Numbers:
    if len(directions) == 1:
        return dot(increments, directions[0])[None]
    return np.stack([dot(increments, directions[k]) for k in range(len(directions))])


def _many_small(matrices: Numbers) -> bool:
    """Only a series of one term counts, since its terms would otherwise run fastest."""
    many = matrices.size >= _MANY_CELLS and len(matrices) == 1
    return many and matrices.dtype != object and max(matrices.shape[-2:]) <= _SMALL


def laid_out(matrices: Numbers) -> Numbers:
    """The same plain array, with the batch running fastest in memory if the matrices are small.

    NumPy's loops then run along the batch, and what it computes from the array keeps that layout.
    """
    return np.asfortranarray(matrices) if _many_small(matrices) else matrices


def matmul(a: Numbers, b: Numbers) -> Numbers:
    """The matrix product over the last two axes."""
    if isinstance(a, FloatBall):
        return a.bilinear(b, matmul, a.shape[-1])
    if isinstance(b, FloatBall):
        return b.bilinear(a, lambda right, left: matmul(left, right), a.shape[-1])
    if a.dtype == object and min(*a.shape[-2:], b.shape[-1]) >= FLINT_FROM:
        return unpacked(packed(a[None]) * packed(b[None]))[0]
    if _many_small(a) and a.shape[:-2] == b.shape[:-2]:
        return np.einsum("...ij,...jk->...ik", *map(np.asfortranarray, (a, b)), order="F")
    return a @ b


def to_flint(matrix: Balls) -> Any:
    return arb_mat(*matrix.shape, matrix.ravel().tolist())


def from_flint(matrix: Any) -> Balls:
    return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def packed(matrices: Balls) -> Balls:
    """An array whose entries are flint's matrices, made from the last two axes."""
    *shape, rows, columns = matrices.shape
    entries = matrices.reshape(-1, rows * columns).tolist()
    return np.fromiter((arb_mat(rows, columns, x) for x in entries), object).reshape(shape)


def unpacked(matrices: Numbers) -> Numbers:
    first = matrices.flat[0]
    entries = np.fromiter((x for matrix in matrices.flat for x in matrix.entries()), object)
    return entries.reshape(*matrices.shape, first.nrows(), first.ncols())


def scatter_sum(values: Numbers, index: Indices, size: int) -> Numbers:
    """result[i] = Σ values[e] over index[e] = i, along the first axis."""
    if isinstance(values, FloatBall):
        additions = np.bincount(index, minlength=1).max() - 1
        errors = values.rad + additions * np.finfo(values.dtype).eps / 2 * np.abs(values.mid)
        return FloatBall(scatter_sum(values.mid, index, size), scatter_sum(errors, index, size))
    shape = (size, *values.shape[1:])
    if values.dtype == np.float64 and values.size == len(index):
        return np.bincount(index, values.ravel(), size).astype(float, copy=False).reshape(shape)
    sums = np.full(shape, arb(0) if values.dtype == object else 0, values.dtype)
    if values.size < _LONG_ROWS * len(index):
        np.add.at(sums, index, values)
    else:
        for position, row in zip(index, values, strict=True):
            sums[position] += row
    return sums
