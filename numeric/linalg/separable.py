"""Vectors taken through x′ = M(t) x, for a sparse M(t) = Σ_g f_g(t) M_g with few functions f_g.

On a short step each f_g is a polynomial Σ_j f_gj t^j, and the Taylor coefficients of x obey::

    (k + 1) x_{k+1} = Σ_g M_g Σ_j f_gj x_{k−j}

So each of them costs one sparse product, as it does for the exponential of a constant matrix.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, failed_where, mid
from effluct.numeric.arithmetic.linear import matmul
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.sparse import Scatter, vector_product

_ALIKE = 16  # roundings, within which two functions count as multiples of each other
_RESOLVED = 32  # roundings, below which the top coefficient of a polynomial is their noise
_MAX_STEPS = 20_000  # through a stroke
_STEP_NORM = 8  # longer steps need fewer products, but their Taylor series cancel more digits


class Separated(NamedTuple):
    """Quantities that depend on time: quantity q is factors[q] × functions[:, which[q]]."""

    functions: Numbers  # (instant, function)
    which: Indices
    factors: Numbers


def separated(values: Numbers, arithmetic: Arithmetic) -> Separated:
    """The columns of values (instant, quantity), as multiples of as few functions as will do."""
    values, columns = mid(values), np.arange(values.shape[1])
    factors = values[np.abs(values).argmax(axis=0), columns]
    shapes = mid(values / np.where(factors == 0, factors + 1, factors))
    # A fingerprint proposes which columns are alike, and each is then compared in full.
    fingerprints = np.sqrt(np.arange(2, len(values) + 2)) @ approximate(shapes)
    _, first, proposed = np.unique(fingerprints.astype(np.float32), True, True)
    misses = np.abs(shapes - shapes[:, first[proposed]])
    unlike = (misses > np.abs(shapes) * (_ALIKE * arithmetic.epsilon())).any(axis=0)
    kept, index = np.unique(np.where(unlike, columns, first[proposed]), return_inverse=True)
    return Separated(shapes[:, kept], index, factors)


@lru_cache(maxsize=32)
def _barycentric(count: int, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
    """Radau's nodes, and their weights in the barycentric formula for a polynomial."""
    nodes = arithmetic.points(radau.tableau(count, arithmetic.bits)[0])
    weights = 1 / (nodes[:, None] - nodes + np.eye(count)).prod(axis=1)
    return nodes, mid(weights / np.abs(weights).sum())


def is_resolved(values: Numbers, nodes: int, rounding: Numbers, arithmetic: Arithmetic) -> bool:
    """Whether a polynomial on each panel follows the values (instant, function) to their rounding.

    That is judged by its top coefficient, taken about as in Chebyshev's series.
    """
    top = mid(_barycentric(nodes, arithmetic)[1] @ values.reshape(-1, nodes, values.shape[1]))
    return not (np.abs(top) > rounding * _RESOLVED).any()


def polynomials(values: Numbers, steps: int, terms: int, arithmetic: Arithmetic) -> Numbers:
    """From values (node, function) on a panel to (step, function, power) on equal parts of it."""
    (known, weights), (nodes, _) = (_barycentric(n, arithmetic) for n in (len(values), terms))
    distances = mid(((nodes[:, None] + np.arange(steps)) / steps).reshape(-1, 1) - known)
    shares = weights / np.where(distances == 0, arithmetic.epsilon(2), distances)
    found = mid(matmul(mid(shares / shares.sum(axis=1, keepdims=True)), values))
    found = found.reshape(terms, steps, -1)
    # Björck and Pereyra's method: divided differences, and then Newton's form multiplied out.
    for k in range(1, terms):
        found[k:] = mid((found[k:] - found[k - 1 : -1]) / (nodes[k:] - nodes[:-k])[:, None, None])
    for k in range(terms - 2, -1, -1):
        found[k:-1] = mid(found[k:-1] - found[k + 1 :] * nodes[k])
    return found.transpose(1, 2, 0)


class SeparableMatrix:
    """A series of matrices M(t) with `size` rows. Entries in the same place add up.

    The `entries` have the shape (term, entry) in `which` and in `factors`.
    """

    def __init__(
        self, size: int, rows: Indices, columns: Indices, entries: Separated, algebra: Algebra
    ) -> None:
        from scipy.sparse import csr_array

        self._algebra, self._size, self._functions = algebra, size, entries.functions
        terms, count = len(algebra.monomials), entries.functions.shape[1]
        # One matrix takes the vectors (function, term, row) to the terms of their product with M.
        blocks = [
            (entries.factors[i], k * size + rows, (entries.which[i] * terms + j) * size + columns)
            for k, split in enumerate(algebra.monomials.splits)
            for i, j in split
        ]
        factors, targets, sources = map(np.concatenate, zip(*blocks, strict=True))
        present = ~(factors == 0)
        factors, targets, sources = factors[present], targets[present], sources[present]
        floats = factors if algebra.arithmetic.is_float else approximate(factors)
        self._matrix = csr_array((floats, (targets, sources)), (terms * size, count * terms * size))
        self._times: Callable[[Numbers], Numbers] = vector_product(self._matrix)
        if not algebra.arithmetic.is_float:
            sums = Scatter(targets, terms * size)
            self._times = lambda x: mid(sums(factors * x[sources]))
        self._expected = 1  # how many Taylor coefficients the last step took

    def norms(self) -> Floats:
        """At each instant, a bound on the largest row sum of the constant term."""
        top, count = self._matrix[: self._size].tocoo(), self._functions.shape[1]
        places = top.col // self._matrix.shape[0] * self._size + top.row
        sums = np.bincount(places, np.abs(top.data).astype(float), count * self._size)
        return (np.abs(approximate(self._functions)) @ sums.reshape(count, -1)).max(axis=1)

    def steps(self, nodes: int, terms: int) -> list[Numbers]:
        """The f_gj of each step, as polynomials with that many terms; none if they are too many.

        The instants are the `nodes` of one panel after another. With no nodes, M is constant.
        """
        counts = np.ceil(self.norms().reshape(-1, nodes or 1).max(axis=1) / _STEP_NORM)
        if not counts.sum() < _MAX_STEPS:
            return []
        if not nodes:
            count = max(int(counts[0]), 1)
            return [mid(self._functions.T / count)] * count
        panels, steps = self._functions.reshape(len(counts), nodes, -1), list[Numbers]()
        for values, count in zip(panels, np.maximum(counts, 2).astype(int).tolist(), strict=True):
            steps += list(polynomials(values / count, count, terms, self._algebra.arithmetic))
        return steps

    def step(self, coefficients: Numbers, x: Numbers, weights: Numbers) -> Numbers:
        """x(1) from a series x(0), of shape (term, row), and the f_gj. NaN if the sum diverges.

        The errors of the rows matter in proportion to their `weights`.
        """
        arithmetic, depth = self._algebra.arithmetic, coefficients.shape[1]
        product = np.dot if arithmetic.is_float else matmul
        falling = np.ascontiguousarray(coefficients[:, ::-1])
        # How much of each of the latest coefficients of x can still reach a later one.
        reach = np.maximum.accumulate(np.abs(approximate(falling)).max(axis=0))
        reach = (reach / (reach[-1] or 1))[:, None]
        most = 40 + 2 * arithmetic.bits  # far more than a step of a norm below 10 needs
        found = np.empty((depth + most, x.size), x.dtype)
        found[: depth - 1], found[depth - 1] = arithmetic.zeros(1), x.ravel()
        for k in range(1, most):
            image = self._times(product(falling, found[k - 1 : k + depth - 1]).ravel())
            np.divide(image, k, out=found[k + depth - 1])
            if k < self._expected or (k - self._expected) % 2:
                continue
            taylor = found[: k + depth].reshape(-1, *x.shape)
            end = mid(taylor.sum(axis=0))
            latest = mid(np.abs(taylor[k:]) * weights).max(axis=-1) * reach
            if not (latest > mid(np.abs(end) * weights).max(axis=-1) * arithmetic.epsilon()).any():
                self._expected = max(k - 1, 1)
                if self._algebra.seed is None:
                    return end
                rounding = np.abs(taylor).sum(axis=0) * arithmetic.epsilon()
                return mid(self._algebra.disturbed(end, rounding))
        return failed_where(True, x)
