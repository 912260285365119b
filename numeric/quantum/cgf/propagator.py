"""The time-ordered exponential of L(γ), as a series of matrices (term, batch, cell, cell)."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.bounds import failed_where, finite
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.exponential import exponential
from effluct.numeric.quantum.cgf.propagation import CHUNK_CELLS, Propagation, Scaled, normalised
from effluct.numeric.quantum.model.dynamics import Panels


def propagator(way: Propagation, portions: Sequence[Fraction]) -> Scaled:
    """Through those portions of the strokes."""
    whole = None
    for stroke, portion in way.strokes(portions):
        scale = way.gauge(stroke)
        method = _smooth if way.dynamics.values.smooth[stroke] else _constant
        P, logarithm = method(way, stroke, portion, scale)
        piece = normalised(P * (scale[:, :, None] / scale[:, None]), logarithm)
        whole = piece if whole is None else followed(way.algebra, whole, piece)
    assert whole is not None
    return whole


def followed(algebra: Algebra, first: Scaled, then: Scaled) -> Scaled:
    return normalised(algebra.times(then[0], first[0]), first[1] + then[1])


def _constant(way: Propagation, stroke: int, portion: Fraction, scale: Array) -> Scaled:
    """Taylor's series over a short time, and then squaring."""
    algebra, arithmetic = way.algebra, way.arithmetic
    L = way.gauged(Panels(stroke, portion, 0), scale)
    P = exponential(algebra, L.pattern.dense(L.data, arithmetic))
    return P.matrices, P.logarithm(algebra.arithmetic)


def _smooth(way: Propagation, stroke: int, portion: Fraction, scale: Array) -> Scaled:
    """Radau collocation on each panel."""
    panels, total, reachable = way.panels(stroke, portion, scale)
    nodes, size, arithmetic = panels.nodes, way.dynamics.space.size, way.arithmetic
    cells = CHUNK_CELLS // (1 if arithmetic.is_float else 20)
    at_once, whole = max(1, cells // (way.batch * (size * nodes) ** 2)), None
    for first in range(0, total, at_once):
        L = way.gauged(panels, scale, slice(first * nodes, (first + at_once) * nodes))
        terms, _, entries = L.data.shape
        data = L.data.reshape(terms, way.batch, -1)
        data = np.where(reachable[:, None] & finite(data), data, arithmetic.zeros(1))
        M = L.pattern.dense(data.reshape(terms, -1, nodes, entries), arithmetic)
        steps = radau.propagators(way.algebra, M, way.weights).reshape(
            terms, way.batch, -1, size, size
        )
        piece = _product(way.algebra, steps)
        whole = piece if whole is None else followed(way.algebra, whole, piece)
    assert whole is not None
    return whole[0], failed_where(~reachable, whole[1])


def _product(algebra: Algebra, steps: Array) -> Scaled:
    """Of steps (term, batch, step, cell, cell), in pairs."""
    logs, (terms, batch, _, *square) = algebra.arithmetic.zeros(*steps.shape[1:3]), steps.shape
    while (half := steps.shape[2] // 2) > 0:
        sides = (slice(k, 2 * half, 2) for k in (0, 1))
        pairs = ((steps[:, :, s].reshape(terms, -1, *square), logs[:, s].ravel()) for s in sides)
        P, log = followed(algebra, *pairs)
        P, odd = P.reshape(terms, batch, half, *square), slice(2 * half, None)
        steps = np.concatenate([P, steps[:, :, odd]], 2)
        logs = np.concatenate([log.reshape(batch, half), logs[:, odd]], 1)
    return steps[:, :, 0], logs[:, 0]
