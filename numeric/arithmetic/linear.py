"""Products and sums of arrays of any number type. The last axis is the batch."""

from typing import Any

import numpy as np
from flint import arb, arb_mat

from effluct.numeric.arithmetic.float_ball import Array, FloatBall
from effluct.numeric.arithmetic.series import total


def take(array: Array, rows: Array) -> Array:
    """Some rows of the batch. None, and an array that serves every row, stay as they are."""
    return array if array is None or array.shape[-1] == 1 else array[..., rows]


def dot(increments: Array, x: Array) -> Array:
    return total(increments[k] * x[k] for k in range(len(x)))


def project(increments: Array, directions: Array) -> Array:
    if len(directions) == 1:
        return dot(increments, directions[0])[None]
    return np.stack([dot(increments, directions[k]) for k in range(len(directions))])


def matmul(a: Array, b: Array) -> Array:
    """The matrix product over the first two axes."""
    if isinstance(a, FloatBall):
        return a.bilinear(b, matmul, a.shape[1])
    small = a.shape[1] <= (2 if a.dtype == object else 8)
    if small or (a.dtype == object and b.shape[1] == 1):
        if a.dtype == object:
            return (a[:, :, None] * b[None]).sum(1)
        return np.einsum("ij...,jk...->ik...", a, b)
    if a.dtype != object:
        left, right = (np.ascontiguousarray(m.transpose(*range(2, m.ndim), 0, 1)) for m in (a, b))
        product = left @ right
        return product.transpose(-2, -1, *range(product.ndim - 2))
    product = np.empty((len(a), b.shape[1], *a.shape[2:]), object)
    for index in np.ndindex(a.shape[2:]):
        at = (..., *index)
        product[at] = from_flint(to_flint(a[at]) * to_flint(b[at]))
    return product


def to_flint(matrix: Array) -> Any:
    return arb_mat(*matrix.shape, matrix.ravel().tolist())


def from_flint(matrix: Any) -> Array:
    return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


def scatter_sum(values: Array, index: Array, size: int) -> Array:
    """result[i] = Σ values[e] over index[e] = i, along the first axis."""
    if isinstance(values, FloatBall):
        repeats = np.bincount(index, minlength=size)[index] - 1
        slack = repeats.reshape(-1, *[1] * (values.mid.ndim - 1)) * np.finfo(values.dtype).eps / 2
        parts = (values.mid, values.rad + slack * np.abs(values.mid))
        return FloatBall(*(scatter_sum(part, index, size) for part in parts))
    shape = (size, *values.shape[1:])
    if values.dtype == np.float64 and values.size == len(index):
        return np.bincount(index, values.ravel(), size).astype(float).reshape(shape)
    total = np.full(shape, arb(0) if values.dtype == object else 0, values.dtype)
    if values.size < 64 * len(index):
        np.add.at(total, index, values)
    else:
        for position, row in zip(index, values, strict=True):
            total[position] += row
    return total
