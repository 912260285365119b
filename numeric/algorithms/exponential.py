"""Exponentials and ordered products of matrix series, free of overflow.

Each result is a pair (matrix, logarithm) that stands for matrix · exp(logarithm).
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb, arb_mat

from effluct.numeric.algorithms.spectral import diagonalised_exponential
from effluct.numeric.arithmetic.bounds import (
    approximate,
    failed_where,
    finite,
    magnitude,
    mid,
    nonzero,
    upper,
    widened,
)
from effluct.numeric.arithmetic.float_ball import Array, FloatBall
from effluct.numeric.arithmetic.linear import from_flint, matmul, to_flint
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Series

STIFF = 2.0**60  # escape rate × duration
Scaled = tuple[Series, Array]


def _log_of_two(powers: Array, arithmetic: Arithmetic) -> Array:
    return arithmetic.convert(powers.astype(float)) * np.log(arithmetic.convert(np.array([2.0])))


def _normalised(matrix: Series) -> tuple[Series, Array]:
    """The matrix over a power of two, exactly, and that power's exponent."""
    powers = np.frexp(np.abs(mid(matrix.value)).max(axis=(0, 1)))[1]
    scale = np.ldexp(1.0, -powers)

    def rescale(term: Array) -> Array:
        if isinstance(term, FloatBall):
            return FloatBall(term.mid * scale, term.rad * scale + 1e-290)
        return term * scale

    return matrix.map(rescale), powers


def ordered_product(factors: Series, arithmetic: Arithmetic, guarded: bool = False) -> Scaled:
    """The product of factors[:, :, k] with later k to the left, formed in pairs."""
    powers = np.zeros(factors.value.shape[3:], int)
    guarded = arithmetic.is_float and (guarded or factors.value.shape[2] > 2)
    while (count := factors.value.shape[2]) > 1:
        if guarded:
            factors, removed = _normalised(factors)
            powers += removed.sum(axis=0)
        pairs = factors[:, :, 1::2].product(factors[:, :, 0 : count - 1 : 2], matmul)
        if count % 2:
            pairs = Series.combine(lambda t: np.concatenate(t, 2), [pairs, factors[:, :, -1:]])
        factors = pairs
    return factors[:, :, 0], _log_of_two(powers, arithmetic) if guarded else arithmetic.zeros(1)


def exponential(matrix: Series, reach: Array, arithmetic: Arithmetic) -> Scaled:
    """exp of a series (state, state, …) of generators times durations.

    reach[v] is the largest |increment| in direction v, so that term α of the matrix is at most
    reach^α/α! times its jump part.
    """
    if arithmetic.is_float:
        return _in_floats(matrix, reach, arithmetic)
    batch = matrix.value.shape[2:]
    reach = np.broadcast_to(reach, (len(reach), *batch))
    terms = np.full((len(matrix.terms), *matrix.value.shape), arb.nan(), object)
    sizes = np.abs(approximate(matrix.value))
    even, stiff = _even(sizes), sizes.diagonal().max(axis=-1) > STIFF
    for index in zip(*np.nonzero(finite(matrix.value).all(axis=(0, 1))), strict=True):
        at = (..., *index)
        one, scales = matrix[at], None if even[index] else _balancing(matrix.value[at])
        one, result = one if scales is None else one * scales, None
        if stiff[index] and _all_reachable(one.value):
            result = diagonalised_exponential(one.map(to_flint))
        if result is None and len(one.terms) == 1:
            result = Series(one.monomials, [to_flint(one.value).exp()])
        if result := result or _in_balls(one, reach[at], arithmetic):
            terms[at] = [from_flint(term) for term in result.terms]
        if scales is not None:
            terms[at] = terms[at] / scales
    return Series(matrix.monomials, list(terms)), arithmetic.zeros(*batch)


def _all_reachable(matrix: Array) -> bool:
    """Then no entry of the exponential is an exact zero, which eigenvectors would blur."""
    links = nonzero(matrix) | np.eye(len(matrix), dtype=bool)
    return bool(np.linalg.matrix_power(links, len(matrix)).all())


def ball_exponential(matrix: arb_mat, uneven: bool = True, stiff: bool = False) -> arb_mat:
    """exp of one generator times a duration, whose jumps may be `uneven` because of a tilt.

    A `stiff` one would take hundreds of squarings, so it is diagonalised if flint can do that.
    """
    if uneven and (scales := _balancing(entries := from_flint(matrix))) is not None:
        return to_flint(
            from_flint(ball_exponential(to_flint(entries * scales), False, stiff)) / scales
        )
    if stiff and (found := diagonalised_exponential(Series.constant(matrix))):
        return found.value
    return matrix.exp()


def _even(sizes: Array) -> Array:
    return sizes.max(axis=(0, 1)) < 64 * (1 + sizes.diagonal().max(axis=-1))


def _balancing(matrix: Array) -> Array:
    """Powers of two d_j/d_i that even out rows and columns (Osborne); None if they are even enough.

    Strong tilts leave entries like e^±500 whose products around each cycle are modest.
    """
    if _even(np.abs(approximate(matrix))):
        return None
    logs = np.array([[float(abs(x).log()) if x != 0 else -np.inf for x in row] for row in matrix])
    if not (logs < 1e300).all():
        return None
    level = max(0.0, float(logs.diagonal().max()))
    np.fill_diagonal(logs, -np.inf)
    shifts = np.zeros(len(logs))
    for i in list(range(len(logs))) * 12:
        out, into = (logs[i] + shifts).max(), (logs[:, i] - shifts).max()
        if np.isfinite(out + into):
            shifts[i] = (out - into) / 2
        else:  # nothing to weigh against: just bring the one side down to the diagonal's level
            shifts[i] = min(max(shifts[i], out - level), level - into)
    powers = [round(shift / math.log(2)) for shift in shifts]
    return np.array([[arb((1, j - i)) for j in powers] for i in powers])


def term_sizes(matrix: Series, reach: Array) -> list[Array]:
    """reach^α/α! for each term α."""
    return Series.exponential(matrix.monomials, reach[0] * 0 + 1, list(reach)).terms


# Both versions shift the matrix to be non-negative, so that nothing cancels, scale it to a norm
# below 2^−smallness, sum Taylor's series, bound its tail, and square.


def _in_floats(matrix: Series, reach: Array, arithmetic: Arithmetic) -> Scaled:
    n = len(matrix.value)
    identity = np.eye(n).reshape(n, n, *[1] * (len(matrix.value.shape) - 2))
    shift = np.maximum(-mid(matrix.value)[np.arange(n), np.arange(n)].min(axis=0), 0)
    positive = matrix + identity * shift
    norm = magnitude(positive.value).sum(axis=0).max(axis=0)
    squarings = np.maximum(np.frexp(norm)[1] + 1, 0)
    hopeless = ~np.isfinite(norm) | (squarings > arithmetic.bits)
    squarings[hopeless] = 0
    scale = np.ldexp(1.0, -squarings)
    inverse = _inverse_factorials(1, matrix.monomials.degrees[-1], arithmetic)
    result = _taylor(positive * scale, identity, inverse, matmul)
    if arithmetic.bounded:
        errors = _tail(matrix, norm * scale, reach, upper(inverse))
        result = Series(matrix.monomials, list(map(widened, result.terms, errors)))
    powers = np.zeros(squarings.shape, int)
    for step in range(int(squarings.max())):
        if step >= 6:
            result, removed = _normalised(result)
            powers += removed
        again, square = squarings > step, result.product(result, matmul)
        if not again.all():
            square = Series.combine(lambda t: np.where(again, *t), [square, result])  # noqa: B023
        result, powers = square, np.where(again, 2 * powers, powers)
    return result, failed_where(hopeless, _log_of_two(powers, arithmetic) - shift)


def _in_balls(matrix: Series, reach: Array, arithmetic: Arithmetic) -> Series | None:
    """For one matrix; the terms of the result are flint matrices."""
    n = len(matrix.value)
    identity, ones = to_flint(np.eye(n, dtype=int)), to_flint(np.ones((n, n), int))
    shift = -mid(matrix.value.diagonal()).min()
    norm = (magnitude(matrix.value + np.diag([shift] * n)).sum(axis=0)).max().upper()
    smallness = math.isqrt(arithmetic.bits) // 2
    if not norm < arb((1, arithmetic.bits)):
        return None
    squarings = max(0, math.ceil(float(norm.log()) / math.log(2)) + smallness) if norm > 0 else 0
    scale = arb((1, -squarings))
    inverse = _inverse_factorials(smallness, matrix.monomials.degrees[-1], arithmetic)
    positive = matrix.map(to_flint) + identity * shift
    result = _taylor(positive * scale, identity, inverse, operator.mul)
    errors = _tail(matrix, norm * scale, reach, inverse)
    result += Series(matrix.monomials, [ones * arb(0, error) for error in errors])
    for _ in range(squarings):
        result = result * result
    return result.map(lambda term: term * (-shift).exp())


def _taylor(
    a: Series, identity: Any, inverse: Array, multiply: Callable[[Any, Any], Any]
) -> Series:
    """Σ a^j/j! up to the last factorial but one, in blocks of four (Paterson and Stockmeyer)."""
    square = a.product(a, multiply)
    cube, fourth = square.product(a, multiply), square.product(square, multiply)
    result: Series | None = None
    for j in range(len(inverse) - 5, -1, -4):
        block = cube * inverse[j + 3] + square * inverse[j + 2] + a * inverse[j + 1]
        result = block if result is None else block + result.product(fourth, multiply)
        result = result + identity * inverse[j]
    assert result is not None
    return result


def _tail(matrix: Series, norm: Array, reach: Array, inverse: Array) -> list[Array]:
    """Bounds on the terms of Σ_{j≥m} A(s)^j/j!, given that A·exp(reach·s) majorises A(s)."""
    m = len(inverse) - 1
    return [2 * norm**m * inverse[m] * size for size in term_sizes(matrix, m * reach)]


@lru_cache(maxsize=64)
def _inverse_factorials(smallness: int, degree: int, arithmetic: Arithmetic) -> Array:
    """1/j! up to the first power that can be left out, a multiple of four."""
    m = 4
    while smallness * m + math.lgamma(m + 1) / math.log(2) < arithmetic.bits + 4:
        m += 4
    m += 4 * ((degree + 1) // 4)
    inverse = arithmetic.numbers([Fraction(1, math.factorial(j)) for j in range(m + 1)])
    return inverse[:, None] if arithmetic.is_float else inverse
