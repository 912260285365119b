"""Y(1) for Y′ = M·Y and Y(0) = 1, where M is a series of matrices whose norm is about 1 or less."""

import math
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.algorithms import radau
from effluct.numeric.arithmetic.bounds import failed_where, finite, mid, widened
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.linear import from_flint, to_flint
from effluct.numeric.arithmetic.series import Series, total
from effluct.numeric.linalg.algebra import Algebra


def _taylor_terms(algebra: Algebra, shrink: int) -> int:
    """How many leave a remainder below 2^−(bits + 2), for a norm below 2^−shrink."""
    terms = 1
    while terms * shrink + math.lgamma(terms + 1) / math.log(2) < algebra.arithmetic.bits + 4:
        terms += 1
    return terms + algebra.monomials.degrees[-1]


def exponential(algebra: Algebra, X: Array, shrink: int) -> Array:
    """exp X, for a norm below 2^−shrink."""
    terms, bits = _taylor_terms(algebra, shrink), algebra.arithmetic.bits
    unit = algebra.constant(np.eye(X.shape[-1]))
    result = unit + X / terms
    for k in range(terms - 1, 0, -1):
        result = unit + algebra.times(X, result) / k
    if algebra.bounded:
        return failed_where(~finite(X), widened(result, arb((1, -bits - 2))))
    return algebra.rounded(result)


def squared_exponential(algebra: Algebra, X: Array, shrink: int, squarings: int) -> Array:
    """exp(2^squarings X) for one series (term, n, n) of balls, which stays in flint's matrices."""

    def times(a: list[Any], b: list[Any]) -> list[Any]:
        sums = (total(a[i] * b[j] for i, j in split) for split in algebra.monomials.splits)
        return [matrix if algebra.bounded else matrix.mid() for matrix in sums]

    terms, factor = _taylor_terms(algebra, shrink), list(map(to_flint, X))
    result = [matrix / terms for matrix in factor]
    for k in range(terms - 1, -1, -1):
        result[0] += 1
        result = [matrix / k for matrix in times(factor, result)] if k else result
    short = np.stack(list(map(from_flint, result)))
    remainder = arb((1, -algebra.arithmetic.bits - 2))
    result = list(
        map(to_flint, widened(short, remainder) if algebra.bounded else algebra.rounded(short))
    )
    for _ in range(squarings):
        result = times(result, result)
    return algebra.rounded(np.stack(list(map(from_flint, result))))


def collocated(algebra: Algebra, M: Array, weights: Array) -> Array:
    """By Radau collocation, from M (term, batch, node, n, n): Y_i = 1 + Σ_j A_ij M_j Y_j.

    In floats this is `radau.step` for a system that is never stiff, which saves most of its time.
    """
    if not algebra.arithmetic.is_float:
        generator = Series(algebra.monomials, mid(M).transpose(0, 3, 4, 2, 1))
        step = radau.step(generator, weights, algebra.arithmetic)
        return algebra.rounded(np.stack(step.terms).transpose(0, 3, 1, 2))
    batch, nodes, n, _ = M[0].shape

    def integrated(slopes: Array) -> Array:
        return (weights @ slopes.reshape(batch, nodes, -1)).reshape(slopes.shape)

    def solved(known: Array) -> Array:
        return (inverse @ known.reshape(batch, -1, n).astype(float)).reshape(known.shape)

    system = -weights.astype(float)[:, None, :, None] * M[0].astype(float).swapaxes(1, 2)[:, None]
    inverse = np.linalg.inv(system.reshape(batch, nodes * n, -1) + np.eye(nodes * n))
    terms: list[Array] = []
    for split in algebra.monomials.splits:
        known = np.broadcast_to(np.eye(n), M[0].shape)
        if terms:
            known = integrated(total(M[i] @ terms[j] for i, j in split[1:]))
        Y = solved(known).astype(M.dtype, copy=False)
        if M.dtype != np.float64:  # LAPACK has no long doubles
            Y += solved(known - Y + integrated(M[0] @ Y))
        terms.append(Y)
    return algebra.rounded(np.stack([Y[:, -1] for Y in terms]))
