"""Exponentials and ordered products of matrix series, free of overflow.

Each result is a pair (matrix, logarithm) that stands for matrix · exp(logarithm).
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from flint import arb

from effluct.numeric.arithmetic import (
    Arithmetic,
    approximate,
    failed_where,
    finite,
    from_flint,
    magnitude,
    matmul,
    mid,
    to_flint,
    upper,
    widened,
)
from effluct.numeric.interval import Array, Interval
from effluct.numeric.series import Series, total

Scaled = tuple[Series, Array]



def _log_of_two(powers: Array, arithmetic: Arithmetic) -> Array:
    return arithmetic.convert(powers.astype(float)) * np.log(arithmetic.convert(np.array([2.0])))


def _normalised(matrix: Series) -> tuple[Series, Array]:
    """The matrix over a power of two, exactly, and that power's exponent."""
    powers = np.frexp(np.abs(mid(matrix.value)).max(axis=(0, 1)))[1]
    scale = np.ldexp(1.0, -powers)

    def rescale(term: Array) -> Array:
        if isinstance(term, Interval):
            return Interval(term.mid * scale, term.rad * scale + 1e-290)
        return term * scale

    return matrix.map(rescale), powers


def ordered_product(factors: Series, arithmetic: Arithmetic, guarded: bool = False) -> Scaled:
    """The product of factors[:, :, k] in the order of k, formed in pairs."""
    powers = np.zeros(factors.value.shape[3:], int)
    guarded = arithmetic.is_float and (guarded or factors.value.shape[2] > 2)
    while (count := factors.value.shape[2]) > 1:
        if guarded:
            factors, removed = _normalised(factors)
            powers += removed.sum(axis=0)
        pairs = factors[:, :, 0 : count - 1 : 2].product(factors[:, :, 1::2], matmul)
        if count % 2:
            pairs = Series.combine(lambda t: np.concatenate(t, 2), [pairs, factors[:, :, -1:]])
        factors = pairs
    return factors[:, :, 0], _log_of_two(powers, arithmetic) if guarded else arithmetic.zeros(1)


def exponential(matrix: Series, reach: Array, arithmetic: Arithmetic) -> Scaled:
    """exp of a series (state, state, …) of generators times durations.

    reach[v] is the largest |increment| in direction v, so that term α of the matrix is at most
    reach^α/α! times its jump part.
    """
    if arithmetic.is_float or (len(matrix.monomials) > 1 and len(matrix.monomials) * len(matrix.value) > 20):
        return _by_squaring(matrix, reach, arithmetic)
    return _by_flint(matrix, reach), arithmetic.zeros(*matrix.value.shape[2:])


def term_sizes(matrix: Series, reach: Array) -> list[Array]:
    """reach^α/α! for each term α."""
    return Series.exponential(matrix.monomials, reach[0] * 0 + 1, list(reach)).terms


def _by_flint(matrix: Series, reach: Array) -> Series:
    """A block triangular matrix multiplies as the series does, so its exponential holds all terms."""
    n, count = len(matrix.value), len(matrix.monomials)
    # flint bounds errors relative to the largest entry, so bring the terms to one size.
    units = [None, *(np.where(size > 0, mid(size), arb(1)) for size in term_sizes(matrix, reach)[1:])]
    terms = [matrix.value] + [t / u for t, u in zip(matrix.terms[1:], units[1:], strict=True)]
    block = np.full((count, n, count, n, *matrix.value.shape[2:]), arb(0), object)
    for k, split in enumerate(matrix.monomials.splits):
        for i, j in split:
            block[j, :, k] = terms[i] if i == 0 or j == 0 else terms[i] * (units[i] * units[j] / units[k])
    block = block.reshape(count * n, count * n, *block.shape[4:])
    top = np.full(block[:n].shape, arb.nan(), object)
    for index in zip(*np.nonzero(finite(block).all(axis=(0, 1))), strict=True):
        at = (..., *index)
        top[at] = from_flint(to_flint(block[at]).exp())[:n]
    parts = [top[:, k * n : (k + 1) * n] for k in range(count)]
    return Series(matrix.monomials, [parts[0], *map(np.multiply, parts[1:], units[1:])])


def _by_squaring(matrix: Series, reach: Array, arithmetic: Arithmetic) -> Scaled:
    """Taylor's series and squaring, on the matrix shifted to be non-negative: nothing cancels."""
    n = len(matrix.value)
    identity = np.eye(n).reshape(n, n, *[1] * (len(matrix.value.shape) - 2))
    shift = np.maximum(-mid(matrix.value)[np.arange(n), np.arange(n)].min(axis=0), 0)
    positive = matrix + identity * shift
    norm = magnitude(positive.value).sum(axis=1).max(axis=0)
    smallness = 1 if arithmetic.is_float else min(math.isqrt(arithmetic.bits) // 2, 40)
    squarings = np.maximum(np.frexp(approximate(norm))[1] + smallness, 0)
    hopeless = ~np.isfinite(approximate(norm)) | (squarings > min(arithmetic.bits, 1000))
    squarings[hopeless] = 0
    scale = np.ldexp(1.0, -squarings)
    degree = matrix.monomials.degrees[-1]
    last = 3  # the lowest power that ends a block of four and leaves a negligible tail
    while smallness * (last + 1) + math.lgamma(last + 2) / math.log(2) < arithmetic.bits + 4:
        last += 4
    last += 4 * ((degree + 1) // 4)
    result = _taylor(positive * scale, identity, last, arithmetic)
    if arithmetic.bounded:
        # The terms left out are Σ_{j>last} A(s)^j/j!, and A(s) is majorised by A·exp(reach·s).
        tail = 2 * (norm * scale) ** (last + 1) * upper(_inverse_factorials(last + 1, arithmetic)[-1])
        errors = [tail * size for size in term_sizes(matrix, (last + 1) * reach)]
        result = Series(matrix.monomials, list(map(widened, result.terms, errors)))
    powers = np.zeros(squarings.shape, int)
    for step in range(int(squarings.max())):
        if step >= 6 and arithmetic.is_float:
            result, removed = _normalised(result)
            powers += removed
        again, square = squarings > step, result.product(result, matmul)
        if not again.all():
            square = Series.combine(lambda t: np.where(again, *t), [square, result])  # noqa: B023
        result, powers = square, np.where(again, 2 * powers, powers)
    logarithm = _log_of_two(powers, arithmetic) - shift
    return result, failed_where(hopeless, logarithm)


def _taylor(a: Series, identity: Array, last: int, arithmetic: Arithmetic) -> Series:
    """Σ_{j ≤ last} a^j/j!, in blocks of four terms (Paterson and Stockmeyer)."""
    square = a.product(a, matmul)
    powers, fourth = (a, square, square.product(a, matmul)), square.product(square, matmul)
    inverse = _inverse_factorials(last, arithmetic)
    result = None
    for first in range(last - 3, -1, -4):
        block = total(power * inverse[first + j] for j, power in reversed(list(enumerate(powers, 1))))
        result = block if result is None else block + result.product(fourth, matmul)
        result = result + identity * inverse[first]
    assert result is not None
    return result


@cache
def _inverse_factorials(last: int, arithmetic: Arithmetic) -> list[Array]:
    return [arithmetic.numbers([Fraction(1, math.factorial(j))]) for j in range(last + 1)]
