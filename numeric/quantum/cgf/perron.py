"""The Perron root of a map that keeps matrices positive, or generates such maps, as a series.

It is found for the adjoint, whose eigenvector X is the identity at γ = 0. That stays far from
singular even where the state is nearly pure. A positive X shows that the root is the largest.
"""

from collections.abc import Iterator

import numpy as np

from effluct.numeric.arithmetic.bounds import finite, mid, widened
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.krylov import leading_pair
from effluct.numeric.linalg.perturbation import eigenpair_series
from effluct.numeric.linalg.sparse import Sparse
from effluct.numeric.quantum.cgf.correction import (
    BALL_CELLS,
    Corrector,
    Inverse,
    Iterated,
    largest,
    solved,
)
from effluct.numeric.quantum.cgf.operators import Cycle, Operator
from effluct.numeric.quantum.model.space import Space

Method = tuple[Array, Array, Corrector]  # a first eigenvector and root, and how to refine them

_MARGIN = 2.0**-30  # of the distance between the bounds, which only floats have measured


def _inverse_step(A: Sparse, x: Array, shift: Array, arithmetic: Arithmetic) -> Array:
    """(shift − A)⁻¹ x, with 1 as its first cell."""
    pattern, entries = A.pattern, -A.data[0]
    entries[:, pattern.diagonal] += shift[:, None]
    sizes = mid(pattern.row_sums(np.abs(mid(entries))))
    matrix = pattern.dense(mid(entries / sizes[:, pattern.rows]), arithmetic)
    y = mid(solved(matrix, mid(x / sizes)[..., None])[..., 0])
    return mid(y / y[:, :1])


def noda(A: Sparse, space: Space, x: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Inverse iteration from a positive x, shifted to the upper bound, so that x stays positive.

    Far from the root the diagonal of x moves by like factors in each step, so it is sent ahead by a
    stride that doubles for as long as the bounds close in.
    """
    x, (low, high) = x.copy(), space.ratios(x, A.times(x))
    stride, rows = np.zeros(len(x), int), np.arange(len(x))
    for _ in range(60 if arithmetic.is_float else 60 + arithmetic.bits):
        scale, spread = space.scale(x[rows]), mid(high - low)[rows]
        scaled = Sparse(A.pattern, A.data[:1, rows]).rescaled(scale)
        noise = 16 * arithmetic.epsilon() * scaled.norm
        if not (going := spread > noise).any():
            break
        rows, scale, spread, noise = (a[going] for a in (rows, scale, spread, noise))
        scaled = Sparse(A.pattern, scaled.data[:, going])
        y = _inverse_step(scaled, x[rows] / scale, high[rows] + spread * _MARGIN, arithmetic)
        moved = largest(y - x[rows] / scale)
        y = mid(y * space.scale(y) ** stride[rows, None].astype(x.dtype))
        below, above = space.ratios(y, scaled.times(y))
        noise = noise + spread * _MARGIN
        better = (above < high[rows]) | (
            (above <= high[rows] + noise) & (below > low[rows] - noise)
        )
        slow = better & (moved > 0.1) & ((stride[rows] > 0) | (above - below > spread / 4))
        again = (better & (moved > arithmetic.epsilon(0.6))) | (stride[rows] > 0)
        stride[rows] = np.where(slow, np.minimum(2 * stride[rows] + 1, 2**20), 0)
        kept = rows[better]
        x[kept], low[kept], high[kept] = mid(y * scale)[better], below[better], above[better]
        if not len(rows := rows[again]):
            break
    return x, mid((low + high) / 2)


def _with_matrix(A: Sparse, space: Space, arithmetic: Arithmetic) -> Iterator[Method]:
    """Floats first. Where they cannot tell the root from the next eigenvalue, balls."""
    floats = FLOAT64.plain
    identity, unit = np.tile(space.identity, (A.data.shape[1], 1)), A.norm + (A.norm == 0)
    x, root = noda(
        Sparse(A.pattern, floats.points(A.data / unit[:, None])), space, identity, floats
    )
    x, root = arithmetic.points(x), mid(arithmetic.points(root) * unit)
    yield x, root, Inverse(A, root, x, space.scale(x), floats, arithmetic)
    if not arithmetic.is_float and space.size <= BALL_CELLS:
        positive = finite(space.bound(x, x)).all()
        x, root = noda(A, space, x if positive else arithmetic.points(identity), arithmetic)
        yield x, root, Inverse(A, root, x, space.scale(x), arithmetic, arithmetic)


def _without_matrix(A: Cycle, space: Space, arithmetic: Arithmetic) -> Iterator[Method]:
    x = A.approach() / A.scale
    for _ in range(12):  # until the scale suits the vector, so that its small cells are right
        x, root = leading_pair(A.in_floats, x)
        x = x / np.abs(x).max()
        if not x[space.populations].min() < 1e-2:
            break
        A.scale = space.suited(x := x * A.scale, A.scale)
        x = x / A.scale

    def bordered(z: Array) -> Array:
        rest = np.append(0, z[1:])
        return A.in_floats(rest) - root * rest - z[0] * x

    points = arithmetic.points
    corrector = Iterated(bordered, A.scale, arithmetic, eigenvalue=True)
    yield points(x[None] * A.scale), points(np.array([root])), corrector


class Perron:
    """Found once, and then refined for each operator that differs from the first by noise."""

    def __init__(self, A: Operator, space: Space, algebra: Algebra) -> None:
        self.space, self.arithmetic = space, algebra.arithmetic
        plain = Algebra(algebra.up_to(0).monomials, self.arithmetic)
        if isinstance(A, Sparse):
            A = Sparse(A.pattern, mid(A.data[:1]))
        self._first, self._plain = A, plain
        if isinstance(A, Cycle):
            self._methods = _without_matrix(A, space, self.arithmetic)
        else:
            self._methods = _with_matrix(A, space, self.arithmetic)
        self._next_method()

    def _next_method(self) -> bool:
        """Finds the root by the next method that can, and tells whether there was any."""
        for method in self._methods:
            self.x, self.root, self._corrector = method
            self.x, self.root = self._refined(self._first, self._plain)
            if finite(self.root).all():
                return True
        return False

    def _refined(self, A: Operator, algebra: Algebra) -> tuple[Array, Array]:
        def residual(z: Array) -> Array:
            x = _with_first(z, self.x[:, 0])
            return A.times(x, algebra) - z[:, :1] * x

        z = self._corrector.settled(residual, _with_first(self.x, self.root), algebra)
        return _with_first(z, self.x[:, 0]), z[:, 0]

    def spread(self) -> Array:
        """The Collatz–Wielandt bound on the error of the root; NaN if x is not positive."""
        return self.space.bound(self.x, self._first.times(self.x) - self.root[:, None] * self.x)

    def series(self, A: Operator, algebra: Algebra) -> Array:
        """(term, batch), by perturbation theory. It is bounded if the algebra is."""
        found = self._series(A, algebra)
        # Close to a degeneracy, floats may lead to a root but not to its bound or its derivatives.
        if not finite(found).all() and self._next_method():
            return self._series(A, algebra)
        return found

    def _series(self, A: Operator, algebra: Algebra) -> Array:
        x, root, inverse = self.x, self.root, None
        if algebra.bounded:
            assert isinstance(A, Sparse)
            x, root, inverse = self._enclosed(A, len(algebra.monomials) > 1)
        elif algebra.seed is not None:
            x, root = self._refined(A, algebra)

        def solve(forcing: Array, _: bool) -> tuple[Array, Array]:
            if inverse is None:
                z = self._corrected(A, x, root, forcing, algebra)
            else:
                z = -(inverse @ forcing[..., None])[..., 0]
            return z[..., 0], _with_first(z, self.arithmetic.zeros(1))

        return eigenpair_series(algebra, A.apply, solve, root, x)[0]

    def _corrected(
        self, A: Operator, x: Array, root: Array, left: Array, algebra: Algebra
    ) -> Array:
        def residual(z: Array) -> Array:
            rest = _with_first(z, self.arithmetic.zeros(1))
            return A.times(rest, algebra) - root[:, None] * rest - z[..., :1] * x + left

        return self._corrector.settled(residual, self.arithmetic.zeros(*left.shape), algebra)

    def _enclosed(self, A: Sparse, with_vector: bool) -> tuple[Array, Array, Array]:
        """Balls around the eigenvector, the root, and B⁻¹.

        With the true root in A − λ, the true eigenvector solves a linear equation.
        """
        x, pattern = self.x, A.pattern
        image = A.times(x)
        root = widened(self.root, self.space.bound(x, image - self.root[:, None] * x))
        if not with_vector:
            return x, root, None
        entries = A.data[0].copy()
        entries[:, pattern.diagonal] -= root[:, None]
        B = pattern.dense(entries, self.arithmetic)
        B[:, :, 0] = -x
        step = solved(B, (image - root[:, None] * x)[..., None], bounded=True)[..., 0]
        x = x - _with_first(step, self.arithmetic.zeros(1))
        B[:, :, 0] = -x
        return x, root, solved(B, bounded=True)


def _with_first(vectors: Array, first: Array) -> Array:
    vectors = vectors.copy()
    vectors[..., 0] = first
    return vectors
