"""The time-ordered exponential of L(γ), as a series of matrices (term, batch, cell, cell)."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import approximate, failed_where, finite, magnitude
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.flows import collocated, exponential, squared_exponential
from effluct.numeric.quantum.cgf.propagation import CHUNK_CELLS, Propagation, Scaled, normalised
from effluct.numeric.quantum.model.dynamics import StrokeGrid


def propagator(propagation: Propagation, portions: Sequence[Fraction]) -> Scaled:
    """Through those portions of the strokes."""
    whole = None
    for stroke, portion in propagation.strokes(portions):
        scale = propagation.gauge(stroke)
        method = _smooth if propagation.dynamics.values.smooth[stroke] else _constant
        P, logarithm = method(propagation, stroke, portion, scale)
        piece = normalised(P * (scale[:, :, None] / scale[:, None]), logarithm)
        whole = piece if whole is None else followed(propagation.algebra, whole, piece)
    assert whole is not None
    return whole


def followed(algebra: Algebra, first: Scaled, then: Scaled) -> Scaled:
    return normalised(algebra.times(then[0], first[0]), first[1] + then[1])


def _constant(propagation: Propagation, stroke: int, portion: Fraction, scale: Numbers) -> Scaled:
    """Taylor's series over a short time, and then squaring."""
    algebra, arithmetic = propagation.algebra, propagation.arithmetic
    L = propagation.gauged(StrokeGrid(stroke, portion, 0), scale)
    sizes = L.norm
    if algebra.bounded:
        sizes = magnitude(L.pattern.row_sums(magnitude(L.data))).max(axis=-1).sum(axis=0)
    logs = approximate(np.log(sizes + 1e-300)) / math.log(2)
    reachable = (logs < arithmetic.bits) & finite(L.data).all(axis=(0, 2))
    shrink = 1 if arithmetic.is_float else math.isqrt(arithmetic.bits) // 2
    squarings = np.maximum(np.ceil(np.where(reachable, logs, 0) + 1e-6) + shrink, 0).astype(int)
    steps = arithmetic.numbers([Fraction(1, 2**k) for k in squarings.tolist()])
    X = L.pattern.dense(L.data * steps[:, None])
    logarithm = failed_where(~reachable, arithmetic.zeros(propagation.batch))
    if not arithmetic.is_float:  # balls cannot overflow, so they need no logarithm
        each = [squared_exponential(algebra, X[:, j], shrink, k) for j, k in enumerate(squarings)]
        return np.stack(each, 1), logarithm
    P = exponential(algebra, X, shrink)
    for k in range(squarings.max()):
        rows = np.flatnonzero(squarings > k)
        piece = P[:, rows], logarithm[rows]
        P[:, rows], logarithm[rows] = followed(algebra, piece, piece)
    return P, logarithm


def _smooth(propagation: Propagation, stroke: int, portion: Fraction, scale: Numbers) -> Scaled:
    """Radau collocation on each panel."""
    panels, total, reachable = propagation.panels(stroke, portion, scale)
    nodes, size, arithmetic = panels.nodes, propagation.dynamics.space.size, propagation.arithmetic
    cells = CHUNK_CELLS // (1 if arithmetic.is_float else 20)
    at_once, whole = max(1, cells // (propagation.batch * (size * nodes) ** 2)), None
    for first in range(0, total, at_once):
        L = propagation.gauged(panels, scale, slice(first * nodes, (first + at_once) * nodes))
        terms, _, entries = L.data.shape
        data = L.data.reshape(terms, propagation.batch, -1)
        data = np.where(reachable[:, None] & finite(data), data, arithmetic.zeros(1))
        M = L.pattern.dense(data.reshape(terms, -1, nodes, entries))
        steps = collocated(propagation.algebra, M, propagation.weights).reshape(
            terms, propagation.batch, -1, size, size
        )
        piece = _product(propagation.algebra, steps)
        whole = piece if whole is None else followed(propagation.algebra, whole, piece)
    assert whole is not None
    return whole[0], failed_where(~reachable, whole[1])


def _product(algebra: Algebra, steps: Numbers) -> Scaled:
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
