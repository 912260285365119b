"""A vector taken through the strokes in short steps, where the propagator is too large to form."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.bounds import approximate, failed_where, mid
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.linear import matmul
from effluct.numeric.linalg.sparse import Sparse
from effluct.numeric.quantum.cgf.propagation import CHUNK_CELLS, Propagation, Scaled, normalised
from effluct.numeric.quantum.model.dynamics import Panels

_MAX_STEPS = 20_000  # through a constant stroke


class Carrier:
    """Through those portions of the strokes, for one field. Steps are kept for the next vector."""

    def __init__(self, way: Propagation, portions: Sequence[Fraction]) -> None:
        self._way, self._arithmetic = way, way.arithmetic
        self._strokes = [(k, portion, way.gauge(k)) for k, portion in way.strokes(portions)]
        self._kept: dict[int, Iterable[Sparse] | None] = {}

    def __call__(self, x: Array, sizes: Array) -> Scaled:
        """For a series (term, 1, cell), whose cells matter in proportion to their `sizes`."""
        way, logarithm = self._way, self._arithmetic.zeros(1)
        for stroke, portion, scale in self._strokes:
            smooth = way.dynamics.values.smooth[stroke]
            steps = self._kept.get(stroke) or (self._panels if smooth else self._steps)(
                stroke, portion, scale
            )
            if steps is None:
                return failed_where(True, x), logarithm
            x, weights = x / scale, mid(scale / self._arithmetic.points(sizes))
            for L in steps:
                x, logarithm = normalised(way.algebra.rounded(self._step(L, x, weights)), logarithm)
            x = x * scale
        return normalised(x, logarithm)

    def _steps(self, stroke: int, portion: Fraction, scale: Array) -> Iterable[Sparse] | None:
        """L × length for each step of a constant stroke; None if there are too many."""
        L = self._way.gauged(Panels(stroke, portion, 0), scale)
        needed = approximate(L.norm)[0] / (4 if self._arithmetic.is_float else 8)
        if needed < _MAX_STEPS:
            count = max(1, math.ceil(needed))
            self._kept[stroke] = [Sparse(L.pattern, L.data / count)] * count
        return self._kept.get(stroke)

    def _panels(self, stroke: int, portion: Fraction, scale: Array) -> Iterable[Sparse] | None:
        """The same at the nodes of each panel of a smooth stroke. They are kept if they fit."""
        way = self._way
        panels, total, reachable = way.panels(stroke, portion, scale)
        if not reachable.all():
            return None
        instants = (slice(k * panels.nodes, (k + 1) * panels.nodes) for k in range(total))
        steps = (way.gauged(panels, scale, part) for part in instants)
        entries = len(way.dynamics.layout.directed(way.backward).pattern.cells)
        room = 4 * CHUNK_CELLS // (1 if self._arithmetic.is_float else 8)
        if len(way.algebra.monomials) == 1 and total * panels.nodes * entries <= room:
            self._kept[stroke] = list(steps)
        return self._kept.get(stroke, steps)

    def _step(self, L: Sparse, x: Array, weights: Array) -> Array:
        """Picard's iteration, which adds a term in each round. For one node it is Taylor's."""
        nodes = L.data.shape[1]
        term, end = x.repeat(nodes, axis=1), x
        for k in range(1, 40 + 2 * self._arithmetic.bits):
            slopes = L.apply_again(self._way.algebra, term)
            term = slopes / k if nodes == 1 else self._integrated(slopes)
            end = end + term[:, -1:]
            if k % 3 == 0 and self._negligible(term * weights, end * weights):
                return end
        return failed_where(True, end)

    def _integrated(self, slopes: Array) -> Array:
        """From the start of a panel to each of its nodes."""
        if self._arithmetic.is_float:
            return self._way.weights @ slopes
        return mid(np.stack([matmul(self._way.weights, mid(term)) for term in slopes]))

    def _negligible(self, change: Array, x: Array) -> bool:
        """In every term of the series. NaN counts too, since no further step will mend it."""
        small, large = (np.abs(mid(a)).reshape(len(a), -1).max(axis=1) for a in (change, x))
        return not (small > large * self._arithmetic.epsilon()).any()
