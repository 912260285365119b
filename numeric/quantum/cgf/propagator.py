"""The time-ordered exponential of L(γ), as a series of matrices (term, batch, cell, cell)."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.exponential import exponential
from effluct.numeric.linalg.products import Scaled, followed, normalised, ordered_product
from effluct.numeric.quantum.cgf.propagation import CHUNK_CELLS, Propagation
from effluct.numeric.quantum.model.dynamics import StrokeGrid

_BALL_MEMORY = 20  # floats


def propagator(propagation: Propagation, portions: Sequence[Fraction]) -> Scaled:
    """Through those portions of the strokes."""
    whole = None
    for stroke, portion in propagation.strokes(portions):
        scale = propagation.gauge(stroke)
        method = _smooth if propagation.dynamics.values.smooth[stroke] else _constant
        P, exponent = method(propagation, stroke, portion, scale)
        piece = normalised(P * (scale[:, :, None] / scale[:, None]), exponent)
        whole = piece if whole is None else followed(propagation.algebra, whole, piece)
    assert whole is not None
    return whole


def _constant(propagation: Propagation, stroke: int, portion: Fraction, scale: Numbers) -> Scaled:
    L = propagation.gauged(StrokeGrid(stroke, portion, 0), scale)
    return exponential(propagation.algebra, L.pattern.dense(L.data))


def _smooth(propagation: Propagation, stroke: int, portion: Fraction, scale: Numbers) -> Scaled:
    """Radau collocation on each panel."""
    panels, total, reachable = propagation.panels(stroke, portion, scale)
    algebra, batch, size = propagation.algebra, propagation.batch, propagation.dynamics.space.size
    cells = CHUNK_CELLS // (1 if algebra.arithmetic.is_float else _BALL_MEMORY)
    nodes, whole = panels.nodes, None
    at_once = max(1, cells // (batch * (size * nodes) ** 2))
    for first in range(0, total, at_once):
        L = propagation.gauged(panels, scale, slice(first * nodes, (first + at_once) * nodes))
        terms, _, entries = L.data.shape
        data = L.data.reshape(terms, batch, -1)
        data = np.where(reachable[:, None] & finite(data), data, algebra.zeros(1))
        M = L.pattern.dense(data.reshape(terms, batch, -1, nodes, entries))
        steps = radau.propagators(algebra, M, propagation.weights).swapaxes(1, 2)
        piece = ordered_product(algebra, normalised(steps))
        whole = piece if whole is None else followed(algebra, whole, piece)
    assert whole is not None
    return whole._replace(matrices=failed_where(~reachable[:, None, None], whole.matrices))
