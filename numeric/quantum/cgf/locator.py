"""A first Perron vector and root in float64, and the means to refine them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg.correction import (
    BALL_CELLS,
    Corrector,
    DirectCorrector,
    KrylovCorrector,
)
from effluct.numeric.linalg.krylov import RecyclingGmres, leading_pair
from effluct.numeric.linalg.perron.noda import noda
from effluct.numeric.linalg.sparse import SparseSeries
from effluct.numeric.quantum.cgf.operators import Cycle, resting_root
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.space import SUITED

_SAME_MATRIX = 2.0**-48  # entries that agree this well differ by the rounding of float64 alone
_RESCALINGS = 12  # each reaches twelve more decades of an eigenvector's cells


class Located(NamedTuple):
    """A first eigenvector (batch, cell) and root, and how to refine them."""

    x: Numbers
    root: Numbers
    corrector: Corrector


class Locator:
    """Locates the Perron pairs of one machine in float64, each from what the earlier ones left.

    The last eigenvector is the start for the next. The factors of the first matrix are kept, since
    it is that of γ = 0, and so are those of the latest, to which a higher precision comes back.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.space = dynamics, dynamics.space
        self._latest = self.space.identity[None]
        self._kept: list[tuple[Floats, tuple[Numbers, Numbers, DirectCorrector]]] = []

    def with_matrix(self, A: SparseSeries, propagation: Propagation) -> Iterator[Located]:
        """Floats first. Where they cannot tell the root from the next eigenvalue, balls."""
        space, arithmetic = self.space, propagation.arithmetic
        A, points = SparseSeries(A.pattern, mid(A.data[:1]), A.logarithm), arithmetic.points
        x, root, corrector = self._recalled(A) or self._by_noda(A, propagation)
        x, root = points(x), points(root)
        yield Located(x, root, corrector.working_in(arithmetic))
        if not arithmetic.is_float and space.size <= BALL_CELLS:
            if not propagation.at_rest:
                x, root = noda(
                    A, space, [points(np.resize(space.identity, x.shape)), x], arithmetic
                )
            yield Located(x, root, DirectCorrector(A, root, x, space.scale(x), arithmetic))

    def _recalled(self, A: SparseSeries) -> tuple[Numbers, Numbers, DirectCorrector] | None:
        entries = approximate(A.data[0])
        for known, found in self._kept:
            alike = known.shape == entries.shape
            if alike and (np.abs(known - entries) <= _SAME_MATRIX * np.abs(known)).all():
                return found
        return None

    def _by_noda(
        self, A: SparseSeries, propagation: Propagation
    ) -> tuple[Numbers, Numbers, DirectCorrector]:
        space, arithmetic, floats = self.space, propagation.arithmetic, FLOAT64.plain
        x = np.tile(space.identity, (A.data.shape[1], 1))
        if propagation.at_rest:
            root = resting_root(A, propagation)
        else:
            unit = A.norm + (A.norm == 0)
            scaled = SparseSeries(A.pattern, floats.points(A.data / unit[:, None]))
            x, root = noda(scaled, space, [x, np.resize(self._latest, x.shape)], floats)
            self._latest, root = x, arithmetic.points(root) * unit
        x, root = arithmetic.points(x), mid(root)
        corrector = DirectCorrector(A, root, x, space.scale(x), floats)
        if arithmetic.is_float and corrector.sound(arithmetic).all():
            self._kept[1:] = [(approximate(A.data[0]), (x, root, corrector))]
        return x, root, corrector

    def without_matrix(self, A: Cycle, propagation: Propagation) -> Iterator[Located]:
        """From the last eigenvector, and if that leads nowhere, from the identity."""
        identity, latest = self.space.identity, self._latest[0]
        if not propagation.at_rest and np.isfinite(latest).all() and (latest != identity).any():
            yield self._by_arnoldi(A, latest, propagation.arithmetic)
        yield self._by_arnoldi(A, identity, propagation.arithmetic)

    def _by_arnoldi(self, A: Cycle, start: Floats, arithmetic: Arithmetic) -> Located:
        space, points = self.space, arithmetic.points
        x = A.approach(start)
        for _ in range(_RESCALINGS):  # until the scale suits x, so that its small cells are right
            A.scale = space.suited(x, A.scale)
            unit, root, basis, images = leading_pair(A.in_floats, x / A.scale)
            unit = unit / np.abs(unit).max()
            x = unit * A.scale
            if not unit[space.populations].min() < SUITED:
                break

        def bordered(z: Floats) -> Floats:
            rest = np.append(0, z[1:])
            return A.in_floats(rest) - root * rest - z[0] * unit

        # Arnoldi's basis holds the slowest modes, which GMRES would otherwise have to find again.
        solver = RecyclingGmres(bordered, space.size)
        solver.learn(np.eye(1, space.size)[0], -unit)
        for vector, image in zip(basis[1:], images[1:], strict=True):
            solver.learn(vector - unit * (vector[0] / unit[0]), image - root * vector)
        self._latest = x[None]
        corrector = KrylovCorrector(solver, A.scale, np.append(1, A.scale[1:]), arithmetic)
        return Located(points(x[None]), points(np.array([root])), corrector)
