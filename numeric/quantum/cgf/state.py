"""The steady or periodic density matrix, and vectors taken through a finite time."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.bounds import finite, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Array
from effluct.numeric.linalg.sparse import Sparse
from effluct.numeric.quantum.cgf.carrier import Carrier
from effluct.numeric.quantum.cgf.correction import BALL_CELLS, Inverse, Iterated, solved
from effluct.numeric.quantum.cgf.operators import Cycle, operator_of, prefers_matrix
from effluct.numeric.quantum.cgf.propagation import Propagation, Scaled, normalised
from effluct.numeric.quantum.cgf.propagator import followed, propagator


def stationary(way: Propagation, scale: Array) -> Array:
    """ρ (1, cell) at the start of a cycle, from a forward propagation without fields.

    Where no propagator is formed, each cell is right to a small part of its `scale`.
    """
    algebra, arithmetic, space, A = (
        way.algebra,
        way.arithmetic,
        way.dynamics.space,
        operator_of(way),
    )
    root = np.exp(arithmetic.zeros(1) - A.logarithm) * int(way.dynamics.values.periodic)
    trace = arithmetic.points(space.identity[None])
    if isinstance(A, Sparse) and algebra.bounded:
        unit = arithmetic.points(np.eye(space.size))
        B = A.pattern.dense(A.data[0], arithmetic) - unit * root
        B[:, 0] = trace
        return solved(B, unit[None, :, :1], bounded=True)[..., 0]
    trace_unit = scale[0] / scale.max() if isinstance(A, Cycle) else 1

    def residual(rho: Array) -> Array:
        found = A.times(rho, algebra) - root * rho
        found[:, 0] = ((rho * trace).sum() - 1) * trace_unit
        return found

    # Not the identity, which is stationary for some machines that have other such states too.
    start = mid(trace * np.arange(space.size, 0, -1) ** 0.5 / space.size)
    if isinstance(A, Cycle):
        A.scale, start = scale, mid(start * arithmetic.points(scale))
        weights = space.identity * scale / scale.max()

        def bordered(rho: Array) -> Array:
            return np.append(rho @ weights, (A.in_floats(rho) - rho)[1:])

        return Iterated(bordered, scale, arithmetic).settled(residual, start, algebra)
    in_balls = not arithmetic.is_float and space.size <= BALL_CELLS
    for inner in FLOAT64.plain, *[arithmetic] * in_balls:
        inverse = Inverse(A, mid(root), trace, None, inner, arithmetic)
        if finite(rho := inverse.settled(residual, start, algebra)).all():
            break
    return rho


def _carrying_pays(way: Propagation, portions: Sequence[Fraction], times: int) -> bool:
    dynamics, work = way.dynamics, 0.0
    if way.algebra.bounded or way.batch > 1 or (dynamics.smooth and times > dynamics.space.size):
        return False
    for stroke, speed in zip(dynamics.values.strokes, dynamics.stiffness, strict=True):
        work += float(min(portions[stroke] * times, 10**300)) * (
            speed + 2 * dynamics.values.periodic
        )
    return not prefers_matrix(dynamics, way.arithmetic, work / 100)  # one vector, not a hundred


def advanced(
    way: Propagation, portions: Sequence[Fraction], x: Scaled, times: int, scale: Array
) -> Scaled:
    """Vectors (term, batch, cell), taken so many times through those portions of the strokes."""
    if not times or not any(portions) or not way.strokes(portions):
        return x
    if _carrying_pays(way, portions, times):
        carrier, (vector, logarithm) = Carrier(way, portions), x
        for _ in range(times):
            vector, more = carrier(vector, scale)
            logarithm = logarithm + more
        return vector, logarithm
    power, x = propagator(way, portions), normalised(x[0][..., None], x[1])
    while times:
        x = followed(way.algebra, x, power) if times % 2 else x
        times //= 2
        power = followed(way.algebra, power, power) if times else power
    return x[0][..., 0], x[1]
