"""The steady or periodic density matrix, and vectors taken through a finite time."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import finite, mid
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.linalg.algebra import inverse_of
from effluct.numeric.linalg.correction import (
    Corrector,
    DirectCorrector,
    KrylovCorrector,
    with_first,
)
from effluct.numeric.linalg.krylov import RecyclingGmres
from effluct.numeric.linalg.products import Scaled, repeated
from effluct.numeric.linalg.sparse import SparseSeries
from effluct.numeric.quantum.cgf.action import ExpmAction
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.operators import (
    Cycle,
    Operator,
    operator_of,
    prefers_matrix,
    resting_root,
)
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.cgf.propagator import propagator

_VECTORS = 100  # that a Perron root takes through the strokes, where a finite time takes one


class Stationary:
    """ρ (1, cell) at the start of a cycle, from propagations without fields in one arithmetic.

    Each run after the first starts from its result, and corrects that in the same way. Each
    cell is right to a small part of its `scale`.
    """

    def __init__(self, locator: Locator, scale: Floats) -> None:
        self._locator, self._scale = locator, scale
        # The trace takes the place of one equation, which should be that of the fullest level.
        self._swap, fullest = np.arange(len(scale)), locator.space.identity * scale
        self._swap[[0, fullest.argmax()]] = fullest.argmax(), 0
        self._first: tuple[Numbers, Corrector] | None = None

    def __call__(self, propagation: Propagation) -> Numbers:
        algebra, arithmetic, space = (
            propagation.algebra,
            propagation.arithmetic,
            self._locator.space,
        )
        A, trace = operator_of(propagation), arithmetic.points(space.identity[None])
        root, trace_unit = resting_root(A, propagation), 1
        swap = np.arange(space.size)
        if isinstance(A, Cycle):
            A.scale, trace_unit = self._scale, self._scale[0] / self._scale.max()
        elif algebra.bounded:
            B = A.pattern.dense(A.shifted(root))
            B[:, 0] = trace
            return inverse_of(B, bounded=True)[..., 0]
        elif (self._scale != 1).any():
            A, swap = A.relabelled(self._swap), self._swap

        def residual(rho: Numbers) -> Numbers:
            image = A.times(rho, algebra) - root * rho
            return with_first(image, (1 - (rho * trace).sum()) * trace_unit)

        if self._first:
            return self._first[1].settled(residual, self._first[0], algebra)[:, swap]
        for start, corrector in self._methods(A, propagation):
            self._first = (rho := corrector.settled(residual, start, algebra)), corrector
            if finite(rho).all():
                break
        return rho[:, swap]

    def _methods(
        self, A: Operator, propagation: Propagation
    ) -> Iterator[tuple[Numbers, Corrector]]:
        space, scale, arithmetic = self._locator.space, self._scale, propagation.arithmetic
        if isinstance(A, SparseSeries) and (scale != 1).any():
            x, sizes = (arithmetic.points(v[None]) for v in (space.identity, 1 / scale[self._swap]))
            root = mid(resting_root(A, propagation))
            direct = DirectCorrector(A.transposed(), root, x, sizes, FLOAT64.plain)
            yield x * 0, direct.working_in(arithmetic).transposed()
            return
        if isinstance(A, SparseSeries):
            for x, _, corrector in self._locator.with_matrix(A.transposed(), propagation):
                assert isinstance(corrector, DirectCorrector)
                yield arithmetic.zeros(*x.shape), corrector.transposed()
            return
        weights = space.identity * scale / scale.max()

        def bordered(rho: Floats) -> Floats:
            return np.append(-rho @ weights, (A.in_floats(rho) - rho)[1:])

        # Not the identity, which is stationary for some machines that have other such states too.
        start = space.identity * np.arange(space.size, 0, -1) ** 0.5 * scale / space.size
        corrector = KrylovCorrector(RecyclingGmres(bordered, space.size), scale, scale, arithmetic)
        yield arithmetic.points(start[None]), corrector


def _action_pays(propagation: Propagation, portions: Sequence[Fraction], times: int) -> bool:
    dynamics, work = propagation.dynamics, 0.0
    if (
        propagation.algebra.bounded
        or propagation.batch > 1
        or (dynamics.smooth and times > dynamics.space.size)
    ):
        return False
    for stroke, speed in zip(dynamics.values.strokes, dynamics.stiffness, strict=True):
        work += float(min(portions[stroke] * times, Fraction(10**300))) * (
            speed + 2 * dynamics.values.periodic
        )
    return not prefers_matrix(dynamics, propagation.arithmetic, work / _VECTORS)


def advanced(
    propagation: Propagation, portions: Sequence[Fraction], x: Scaled, times: int, scale: Floats
) -> Scaled:
    """Columns (term, batch, cell, 1), taken so many times through those portions of the strokes."""
    if not times or not any(portions) or not propagation.strokes(portions):
        return x
    if _action_pays(propagation, portions, times):
        action = ExpmAction(propagation, portions)
        for _ in range(times):
            x = action(x, scale)
        return x
    return repeated(propagation.algebra, x, propagator(propagation, portions), times)
