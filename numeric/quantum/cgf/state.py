"""The steady or periodic density matrix, and vectors carried through a finite time."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.bounds import finite, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Array
from effluct.numeric.matrices.sparse import Sparse
from effluct.numeric.quantum.cgf.correction import BALL_CELLS, Inverse, Iterated, solved
from effluct.numeric.quantum.cgf.operators import Cycle, operator_of, prefers_matrix
from effluct.numeric.quantum.cgf.propagation import Propagation, Scaled, normalised


def stationary(propagation: Propagation, scale: Array) -> Array:
    """ρ (1, cell) at the start of a cycle, from a forward propagation without fields."""
    algebra, arithmetic, dynamics = (
        propagation.algebra,
        propagation.arithmetic,
        propagation.dynamics,
    )
    A, size = operator_of(propagation), dynamics.space.size
    root = np.exp(arithmetic.zeros(1) - A.logarithm) * int(dynamics.values.periodic)
    trace = arithmetic.points(dynamics.space.identity[None])
    if isinstance(A, Sparse) and algebra.bounded:
        B, unit = A.pattern.dense(A.data[0], arithmetic), arithmetic.points(np.eye(size))
        B = B - unit * root
        B[:, 0] = trace
        return solved(B, unit[None, :, :1], bounded=True)[..., 0]

    trace_unit = scale[0] / scale.max() if isinstance(A, Cycle) else 1

    def residual(rho: Array) -> Array:
        found = A.times(rho, algebra) - root * rho
        found[:, 0] = ((rho * trace).sum() - 1) * trace_unit
        return found

    # Not the identity, which is stationary for some machines that have other such states too.
    start = mid(trace * np.arange(size, 0, -1) ** 0.5 / size)
    if isinstance(A, Cycle):
        A.scale, start = scale, mid(start * arithmetic.points(scale))
        weights = dynamics.space.identity * scale / scale.max()

        def bordered(rho: Array) -> Array:
            return np.append(rho @ weights, (A.in_floats(rho) - rho)[1:])

        return Iterated(bordered, A.scale, arithmetic).settled(residual, start, algebra)
    for inner in [FLOAT64.plain, arithmetic][
        : 1 + (not arithmetic.is_float and size <= BALL_CELLS)
    ]:
        rho = Inverse(A, mid(root), trace, None, inner, arithmetic).settled(
            residual, start, algebra
        )
        if finite(rho).all():
            break
    return rho


def advanced(
    propagation: Propagation,
    portions: Sequence[Fraction],
    x: Scaled,
    times: int = 1,
    scale: Array = 1,
) -> Scaled:
    """Vectors (term, batch, cell), taken so many times through those portions of the strokes."""
    dynamics, (vector, logarithm) = propagation.dynamics, x
    if not times or not any(portions):
        return x
    shares = (min(portions[k] * times, Fraction(10**300)) for k in dynamics.values.strokes)
    speeds = sum(
        float(s) * (x + 2 * dynamics.values.periodic)
        for s, x in zip(shares, dynamics.stiffness, strict=True)
    )
    dense = prefers_matrix(dynamics, propagation.arithmetic, speeds / 100) or (
        dynamics.smooth and times > dynamics.space.size
    )
    if not (dense or propagation.algebra.bounded or propagation.batch > 1):
        for _ in range(times):
            vector, more = propagation.carried(portions, vector, scale + np.zeros(1))
            logarithm = logarithm + more
        return vector, logarithm
    power, x = propagation.matrix(portions), normalised(vector[..., None], logarithm)
    while times:
        x = propagation.followed(x, power) if times % 2 else x
        times //= 2
        power = propagation.followed(power, power) if times else power
    return x[0][..., 0], x[1]
