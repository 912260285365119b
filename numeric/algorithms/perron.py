"""The Perron root of a matrix with no negative entry off its diagonal, and its derivatives.

Nothing here needs any other eigenvalue, so repeated ones do no harm. The work is done on the left
vector, l·M = λ l: for a generator at zero field that is all ones, however uneven the rates are.
"""

from typing import Protocol

import numpy as np

from effluct.numeric.arithmetic.bounds import failed_where, finite, lower, mid, upper, widened
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series, total

_UNDERFLOW_AHEAD = 1e-200


class Factors(Protocol):
    def solve(self, b: Array, as_column: bool = False) -> Array:
        """The row x with x·A = b, or else the column with A·x = b."""


class Operator(Protocol):
    """A batch of matrices M(s) = Σ M_k s^k. Vectors have the shape (state, batch)."""

    monomials: Monomials

    def diagonal(self) -> Array:
        """The midpoints of the diagonal of M_0."""

    def apply(self, term: int, vector: Array) -> Array:
        """The row vector·M_term."""

    def factor(self, diagonal: Array, rough: bool = False) -> Factors:
        """Of diag(diagonal) − M_0, without pivoting: for an M-matrix that is stable.

        `rough` drops the pivots' error bounds, since flint divides by a wide ball only crudely.
        """


def _usable(vector: Array) -> Array:
    return (finite(vector) & (vector > 0)).all(axis=0)


def bounds(operator: Operator, left: Array, arithmetic: Arithmetic) -> tuple[Array, Array, Array]:
    """Collatz–Wielandt: min (lM)_i/l_i ≤ root ≤ max (lM)_i/l_i. Also their rounding error."""
    ratios = mid(operator.apply(0, left) / left)
    low, high = ratios.min(axis=0), ratios.max(axis=0)
    size = np.abs(operator.diagonal()).max(axis=0) + np.abs(high)
    return low, high, mid(size * arithmetic.epsilon())


def polish(
    operator: Operator, left: Array, right: Array | None, arithmetic: Arithmetic
) -> tuple[Array, Array]:
    """Both Perron vectors to working precision, by Noda's inverse iteration.

    The shift is the upper bound on the root. Where that falls slowly the shift bisects instead:
    (σ − M)⁻¹ is positive exactly when σ lies above the root.
    """
    one = arithmetic.points(np.ones(1))
    left = np.where(_usable(left), left, one)
    floor = operator.diagonal().max(axis=0)
    low, high, noise = bounds(operator, left, arithmetic)
    width = spread = high - low
    slow = np.zeros(len(floor), bool)
    done = ~(spread > 16 * noise)
    solves = 12 if len(left) > 200 and arithmetic.is_float else 3  # per factorisation
    for _ in range(150):
        if right is not None and done.all():
            break
        margin = 64 * noise
        middle = floor + np.sqrt(np.abs((high - floor) * np.maximum(low - floor, margin)))
        shift = mid(np.where(slow & (width > 4 * margin), middle, high) + margin)
        factors = operator.factor(np.broadcast_to(shift, left.shape), rough=True)
        right = np.broadcast_to(one, left.shape) if right is None else right
        image = mid(factors.solve(left))
        above = _usable(image)
        low = np.where(~above & finite(image).all(axis=0), shift, low)
        high = np.where(above, np.minimum(high, shift), high)
        for remaining in reversed(range(solves)):
            left = np.where(above & _usable(image), mid(image / image.max(axis=0)), left)
            if not remaining or (arithmetic.is_float and left.min() < _UNDERFLOW_AHEAD):
                break
            image = mid(factors.solve(left))
        image = mid(factors.solve(right, as_column=True))
        floored = mid(image / image.max(axis=0)) + _UNDERFLOW_AHEAD * arithmetic.is_float
        right = np.where(above & _usable(floored), floored, right)
        if arithmetic.is_float and ((left.min(axis=0) < _UNDERFLOW_AHEAD) | done).all():
            break
        new_low, new_high, noise = bounds(operator, left, arithmetic)
        low, high = np.maximum(low, new_low), np.minimum(high, new_high)
        slow = above & ~(high - low < width / 4) | ~above & ~(low < shift)
        stalled = above & ~(new_high - new_low < spread / 2)
        width, spread = high - low, new_high - new_low
        done |= ~(spread > np.where(stalled, 1000, 16) * noise)
    return left, right


def root_series(operator: Operator, left: Array, right: Array, arithmetic: Arithmetic) -> Series:
    """The Perron root of M(s), enclosed if the arithmetic is bounded, from approximate vectors."""
    ratios = operator.apply(0, left) / left
    weights = left * right
    if arithmetic.bounded:
        low, high = lower(ratios).min(axis=0), upper(ratios).max(axis=0)
        centre = mid((low + high) / 2)
        root = widened(arithmetic.convert(centre), np.maximum(high - centre, centre - low))
        root = failed_where(~(finite(ratios).all(axis=0) & _usable(left)), root)
    else:
        root = (ratios * weights).sum(axis=0) / weights.sum(axis=0)
    if len(operator.monomials) == 1:
        return Series(operator.monomials, [root])
    return _perturbed(operator, root, boost(operator, mid(root), weights), arithmetic)


def boost(operator: Operator, root: Array, weights: Array) -> Array:
    """κ e_p for the most visited state p, which makes root − M + κ e_p e_pᵀ well conditioned."""
    pivot = np.arange(len(weights))[:, None] == np.argmax(weights, axis=0)
    diagonal = operator.diagonal()
    strength = mid(np.abs(root) + np.abs(diagonal))
    return np.where(pivot, strength, strength * 0)


def untilted_series(operator: Operator, weights: Array, arithmetic: Arithmetic) -> Series:
    """As `root_series`, for a generator at zero field: its root is 0 and its left vector 1."""
    root = arithmetic.zeros(1)
    ones = arithmetic.convert(np.ones(weights.shape))
    return _perturbed(operator, root, boost(operator, mid(root), weights), arithmetic, ones)


def _perturbed(
    operator: Operator, root: Array, extra: Array, arithmetic: Arithmetic, left: Array = None
) -> Series:
    """Rayleigh–Schrödinger theory, order by order.

    With A = λ − M + κ e_p e_pᵀ the Perron vectors are l = e_pᵀA⁻¹ and r = A⁻¹e_p, and bA⁻¹ solves
    x(λ − M) = b for every row b with b·r = 0.
    """
    factors = operator.factor(root + extra)
    unit = arithmetic.convert(extra)
    vectors, right = [factors.solve(unit) if left is None else left], factors.solve(unit, True)
    overlap = (right * vectors[0]).sum(0)
    roots = [root]
    splits = operator.monomials.splits
    needed = {j for split in splits for _, j in split[1:]}
    for k, split in enumerate(splits[1:], 1):
        forcing = total(operator.apply(i, vectors[j]) for i, j in split[1:])
        for i, j in split[1:-1]:
            forcing = forcing - roots[i] * vectors[j]
        roots.append((right * forcing).sum(0) / overlap)
        vectors.append(factors.solve(forcing - roots[k] * vectors[0]) if k in needed else None)
    return Series(operator.monomials, roots)


def invariant_vector(
    operator: Operator, root: int, weights: Array, arithmetic: Arithmetic
) -> Array:
    """The right Perron vector, with sum 1, of a matrix whose root is known exactly."""
    exact = arithmetic.numbers([root])
    extra = boost(operator, mid(exact), weights)
    vector = operator.factor(exact + extra).solve(arithmetic.convert(extra), as_column=True)
    return vector / vector.sum(0)
