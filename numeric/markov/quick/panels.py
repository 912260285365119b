"""The coefficients of a cycle at the nodes of its panels, as floats."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from effluct.numeric.algorithms import graph, radau
from effluct.numeric.arithmetic.bounds import approximate, finite, mid, radius, widened
from effluct.numeric.arithmetic.linear import matmul, scatter_sum
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic, Array
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import gauge, grading
from effluct.symbolic.model.parts import Form

_BITS = 80  # of the nodes and weights


class Samples(NamedTuple):
    """Rates and drifts are times the panel's length. Only the stroke's own `edges` are listed."""

    rates: Array  # (panel, node, edge)
    increments: Array  # (observable, panel, node, edge)
    drift: Array  # (observable, panel, node, state)
    blur: Array  # likewise: how fast the errors of the last two can add to an observable


class Panels:
    """Of one stroke, in the gauge of `coefficients_of`, whose increments a constant one takes."""

    def __init__(
        self, network: Network, forms: Sequence[Form], stroke: int, nodes: int, increments: Array
    ) -> None:
        self._network, self._forms, self._stroke, self._nodes = network, forms, stroke, nodes
        self.edges = np.flatnonzero(graph.with_reverses(network.active[:, stroke]))
        self._increments = increments
        self._levels: dict[int, Samples] = {}

    @lazy
    def cuts(self) -> list[Fraction]:
        network, stroke = self._network, self._stroke
        panels = network.mesh(stroke, 53).panels if network.smooth[stroke] else [(0, 0)]
        cuts = [*(Fraction(k, 2**level) for k, level in panels), Fraction(1)]
        return grading.graded(cuts, self._escape, self._nodes)

    def _escape(self, cuts: list[Fraction]) -> Array:
        network = self._network
        return scatter_sum(
            self._sample(cuts, False).rates.T, network.source[self.edges], network.size
        )

    def at(self, level: int) -> Samples:
        if level not in self._levels:
            self._levels[level] = self._sample(grading.halved(self.cuts, level), True)
        return self._levels[level]

    def _sample(self, cuts: list[Fraction], observed: bool) -> Samples:
        """In long floats, unless their error bounds call for balls."""
        balls = Arithmetic(160 + self._network.zero_bits)
        for arithmetic in (EXTENDED or FLOAT64, balls):
            with arithmetic.active():
                rates, increments, drift = self._coefficients(
                    cuts, self._forms if observed else (), arithmetic
                )
                close = radius(rates) <= 2.0**-52 * mid(rates).max(axis=1)[:, None] + 1e-280
                sharp = all(
                    radius(a).max() <= 2.0**-50 * np.abs(mid(a)).max() + 1e-280 for a in increments
                )
                if arithmetic is balls or (close.all() and sharp and finite(drift).all()):
                    break
        source, size = self._network.source[self.edges], self._network.size
        flows = approximate(rates)[:, None] * approximate(radius(increments)).swapaxes(0, 1)
        blur = scatter_sum(flows, source, size).swapaxes(0, 1) + approximate(radius(drift))
        arrays = (approximate(a).swapaxes(-1, -3).copy() for a in (rates, increments, drift, blur))
        return Samples(*arrays)

    def _coefficients(
        self, cuts: list[Fraction], forms: Sequence[Form], arithmetic: Arithmetic
    ) -> tuple[Array, Array, Array]:
        """Rates (edge, node, panel), increments (observable, edge, …) and drifts (…, state, …)."""
        network, stroke, zero = self._network, self._stroke, arithmetic.zeros(1)
        shape = (self._nodes, len(cuts) - 1)
        ends, widths = (
            arithmetic.numbers(cuts),
            arithmetic.numbers([b - a for a, b in pairwise(cuts)]),
        )
        fractions = (
            ends[:-1] + widths * arithmetic.convert(radau.tableau(self._nodes, _BITS)[0])[:, None]
        )
        drift = arithmetic.zeros(len(forms), network.size, *shape)
        moving = bool(forms) and gauge.moves(network, stroke)
        at = (
            np.concatenate([fractions.reshape(-1), ends[:moving]])
            if network.smooth[stroke]
            else ends[:1]
        )
        edges = network.sample(stroke, at, arithmetic)
        steps = (
            network.observe(edges, forms, arithmetic)[..., 0]
            if forms
            else arithmetic.zeros(0, *edges.rates.shape[:2])
        )
        if moving:
            forest = gauge.forest(network, stroke)
            potentials = gauge.on_tree(network, forest, steps, zero)
            steps = gauge.applied(network, steps, potentials)
            steps[:, [edge ^ flip for edge in forest for flip in (0, 1)]] = zero
            drift = self._falls(potentials.swapaxes(0, 1), shape, arithmetic)
        elif forms and not network.smooth[stroke]:
            steps = arithmetic.convert(self._increments)

        def at_nodes(array: Array) -> Array:
            if not network.smooth[stroke]:
                return np.broadcast_to(array[..., None], (*array.shape[:-1], *shape))
            return array[..., : shape[0] * shape[1]].reshape(*array.shape[:-1], *shape)

        lengths = widths * network.durations(arithmetic)[stroke]
        return (
            at_nodes(edges.rates[self.edges, :, 0]) * lengths,
            at_nodes(steps[:, self.edges]),
            drift,
        )

    def _falls(self, potentials: Array, shape: tuple[int, int], arithmetic: Arithmetic) -> Array:
        """−dU/dt times the panel's length, from U at the nodes and, last of all, at the start.

        Differentiation magnifies the errors of U, but they cancel again in the integral.
        """
        exact, errors = arithmetic.convert(mid(potentials)), radius(potentials)[..., :-1]
        inner = exact[..., :-1].reshape(-1, *shape)
        starts = np.concatenate([exact[..., -1:].reshape(-1, 1), inner[:, -1, :-1]], axis=1)
        falls = (starts[:, None] - inner).swapaxes(0, 1).reshape(shape[0], -1)
        slopes = matmul(arithmetic.convert(radau.differentiation(shape[0], _BITS)), falls)
        slopes = slopes.reshape(shape[0], -1, shape[1]).swapaxes(0, 1)
        return widened(
            slopes.reshape(*errors.shape[:2], *shape), 2 * errors.reshape(*errors.shape[:2], *shape)
        )
