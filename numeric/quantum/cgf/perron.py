"""The Perron root of a map that keeps matrices positive, or generates such maps, as a series.

It is found for the adjoint, whose eigenvector X is the identity at γ = 0. That stays far from
singular even where the state is nearly pure. A positive X shows that the root is the largest.
"""

from itertools import count

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, mid, widened
from effluct.numeric.linalg.algebra import Algebra, inverse_of
from effluct.numeric.linalg.correction import (
    DirectCorrector,
    with_first,
)
from effluct.numeric.linalg.perturbation import eigenpair_series
from effluct.numeric.linalg.sparse import SparseSeries
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.operators import Cycle, Operator
from effluct.numeric.quantum.cgf.propagation import Propagation

_SAFETY = 2  # on bounds that are of the first order, or use an approximate inverse


class Perron:
    """Found once, and then refined for each operator that differs from the first by noise."""

    def __init__(self, A: Operator, locator: Locator, propagation: Propagation) -> None:
        self.space, self.arithmetic = locator.space, propagation.arithmetic
        self._plain = Algebra(propagation.algebra.up_to(0).monomials, self.arithmetic)
        if isinstance(A, Cycle):
            self._methods = locator.without_matrix(A, propagation)
        else:
            self._methods = locator.with_matrix(A, propagation)
            A = SparseSeries(A.pattern, mid(A.data[:1]))
        self._first = A
        self._steady = not propagation.dynamics.values.periodic
        self._exact = self._steady and propagation.at_rest  # x is the identity, and the root is 0
        self._solutions: dict[int, Numbers] = {}  # of the run without noise, by their degree
        self._next_method()

    def _next_method(self) -> bool:
        """Finds the root by the next method that can, and tells whether there was any."""
        for method in self._methods:
            self.x, self.root, self._corrector = method
            if not self._exact:
                self.x, self.root = self._refined(self._first, self._plain)
            if finite(self.root).all():
                return True
        return False

    def _refined(self, A: Operator, algebra: Algebra) -> tuple[Numbers, Numbers]:
        def residual(z: Numbers) -> Numbers:
            x = with_first(z, self.x[:, 0])
            return A.times(x, algebra) - z[:, :1] * x

        z = self._corrector.settled(residual, with_first(self.x, self.root), algebra)
        return with_first(z, self.x[:, 0]), z[:, 0]

    def doubt(self) -> Numbers:
        """How far the Perron root may lie from the eigenvalue found; NaN if x is not positive.

        It is zero if no other eigenvalue fits within the bounds of Collatz and Wielandt.
        """
        gap = self._corrector.slowest / self._corrector.condition / _SAFETY
        spread = self.space.bound(self.x, self._residual(self.x))
        alone = spread < gap
        if self.arithmetic.is_float and not alone.all():
            alone |= self._upper_bound(gap / _SAFETY) < gap
        return np.where(alone, self.arithmetic.zeros(1), spread)

    def _residual(self, x: Numbers) -> Numbers:
        return self._first.times(x) - self.root[:, None] * x

    def _upper_bound(self, wanted: Floats) -> Floats:
        """On the Perron root less λ, where X is too nearly singular to give one itself.

        With D the diagonal of X, solve (A − λ)U = μX − D. Then X + εU is regular, and gives εμ.
        """
        z = -self._corrector.step(self.x * self.space.identity, self.root * 0, self._plain)
        y = self.x + with_first(z, self.root * 0) * (wanted / np.abs(z[:, 0]))[:, None]
        return self.space.float_ratios(y, self._residual(y))[1]

    def series(self, A: Operator, algebra: Algebra) -> tuple[Numbers, Numbers]:
        """The root (term, batch) and x, by perturbation theory; bounded if the algebra is."""
        found = self._series(A, algebra)
        # Close to a degeneracy, floats may lead to a root but not to its bound or its derivatives.
        if algebra.seed is None and not finite(found[0]).all() and self._next_method():
            return self._series(A, algebra)
        return found

    def _series(self, A: Operator, algebra: Algebra) -> tuple[Numbers, Numbers]:
        x, root, inverse, zero = self.x, self.root, None, self.arithmetic.zeros(1)
        if algebra.bounded:
            assert isinstance(A, SparseSeries)
            x, root, inverse = self._enclosed(A, len(algebra.monomials) > 1)
        elif algebra.seed is not None:
            x, root = self._refined(A, algebra)

        degrees, dual = count(1), self._dual(algebra)

        def solve(forcing: Numbers, _: bool) -> tuple[Numbers, Numbers]:
            def residual(z: Numbers) -> Numbers:
                rest = with_first(z, zero)
                return A.times(rest, algebra) - root[:, None] * rest - z[..., :1] * x + forcing

            if inverse is not None:
                z = -(inverse @ forcing[..., None])[..., 0]
            elif algebra.seed is not None:
                z = self._corrector.settled(residual, self._solutions[next(degrees)], algebra)
            else:
                z = self._corrector.settled(residual, algebra.zeros(*forcing.shape), algebra)
                self._solutions[next(degrees)] = z
            terms = with_first(z, zero)
            if dual is not None:
                terms = mid(terms - x * (dual * terms).sum(axis=-1, keepdims=True))
            return z[..., 0], terms

        return eigenpair_series(algebra, A.apply, solve, root, x, whole_vector=True)

    def _dual(self, algebra: Algebra) -> Numbers | None:
        """Roughly ρ, for terms of x that are orthogonal to it. High orders then cancel less."""
        if algebra.bounded or algebra.monomials.degrees[-1] <= 2 or not self._steady:
            return None
        assert isinstance(self._corrector, DirectCorrector)
        unit = with_first(algebra.zeros(*self.x.shape), self.root * 0 - 1)
        return self._corrector.transposed().step(unit, self.root, algebra)

    def errors(self, A: Operator, root: Numbers, x: Numbers, propagation: Propagation) -> Numbers:
        """Of the series of a steady machine's root, from its residual and the rounding of A.

        With the left eigenvector ρ(s), for which ρ·x = 1, the root is off by exactly ρ·(Ax − λx).
        """
        algebra, corrector = propagation.algebra, self._corrector
        assert isinstance(A, SparseSeries) and isinstance(corrector, DirectCorrector)
        uncertain = propagation.liouvillian.uncertainty(propagation.fields, algebra)
        residual = np.abs(A.apply(algebra, x) - algebra.scaled(root[..., None], x))
        rounding = algebra.scaled(np.abs(root)[..., None], np.abs(x)) * self.arithmetic.epsilon()
        residual = residual + uncertain.apply(algebra, np.abs(x)) + _SAFETY * rounding
        errors = algebra.scaled(_left(A, corrector, root, x, algebra), residual).sum(axis=-1)
        if not self._exact:
            errors[0] = errors[0] + self.doubt()
        return failed_where(~corrector.tolerates(uncertain), errors * _SAFETY)

    def _enclosed(
        self, A: SparseSeries, with_vector: bool
    ) -> tuple[Numbers, Numbers, Numbers | None]:
        """Balls around the eigenvector, the root, and B⁻¹.

        With the true root in A − λ, the true eigenvector solves a linear equation.
        """
        x, image = self.x, A.times(self.x)
        root = widened(self.root, self.space.bound(x, image - self.root[:, None] * x))
        if not with_vector:
            return x, root, None
        B = A.pattern.dense(A.shifted(root))
        B[:, :, 0] = -x
        step = (inverse_of(B, bounded=True) @ (image - root[:, None] * x)[..., None])[..., 0]
        x = x - with_first(step, self.arithmetic.zeros(1))
        B[:, :, 0] = -x
        return x, root, inverse_of(B, bounded=True)


def _left(
    A: SparseSeries, corrector: DirectCorrector, root: Numbers, x: Numbers, algebra: Algebra
) -> Numbers:
    """Upper estimates of the terms of |ρ(s)|, from B(s)ᵀ ρ(s) = (−1, 0, …)."""
    corrector, forward, rho = corrector.transposed(), A.transposed(), algebra.zeros(*x.shape)
    degrees = np.array(algebra.monomials.degrees)
    for degree in range(degrees[-1] + 1):
        part, new = algebra.up_to(degree), np.flatnonzero(degrees == degree)
        image = forward.apply(part, rho[: new[-1] + 1]) - part.scaled(root[..., None], rho)
        image[..., 0] = int(degree == 0) - part.scaled(x, rho).sum(axis=-1)
        rho[new] = -corrector.step(image[new], root, algebra)
    return np.abs(rho) + corrector.error(rho)
