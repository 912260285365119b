"""The coefficients of one stroke of a smooth cycle, at the nodes of its panels."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import finite, mid, nonzero, radius, widened
from effluct.numeric.arithmetic.linear import matmul, scatter_sum
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg import radau
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import gauge, grading
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form

_SLOWEST = 1e16  # escape rate × duration, beyond which floats cannot find the growth to take out
_SPARE_BITS = 32  # of the nodes and weights
_UNDERFLOW = 1e-280  # an error this small is what underflow has left, and no share of a rate


class Samples(NamedTuple):
    """Rates and drifts are times the panel's length. Only the stroke's own `edges` are listed."""

    rates: Numbers  # (panel, node, edge)
    increments: Numbers  # (observable, panel, node, edge)
    drift: Numbers  # (observable, panel, node, state): what accrues between the jumps
    errors: Numbers  # likewise: how fast the errors of the last two can add to an observable

    def part(self, panels: slice) -> "Samples":
        return Samples(*(array[..., panels, :, :] for array in self))


def node_count(arithmetic: Arithmetic, states: int) -> int:
    """Where the matrices are tiny, two more than usual cost nothing."""
    return max(radau.node_count(arithmetic), 12 if states <= 8 else 0)


class Panels:
    """Of the first `portion` of a stroke, in a plain arithmetic.

    If `gauged`, they are in the gauge of `coefficients_of`. A constant stroke takes its
    `increments` from there.
    """

    def __init__(
        self,
        network: Network,
        forms: Sequence[Form],
        stroke: int,
        arithmetic: Arithmetic,
        portion: Fraction | int,
        gauged: bool,
        increments: Numbers,
    ) -> None:
        self._network, self._forms, self._stroke = network, forms, stroke
        self._arithmetic, self._increments = arithmetic, increments
        self._portion = Fraction(portion)
        self._moving = gauged and gauge.moves(network, stroke)
        self._nodes = node_count(arithmetic, network.size)
        self._bits = arithmetic.bits + _SPARE_BITS
        self.weights = arithmetic.points(radau.tableau(self._nodes, self._bits)[1])
        self.edges = np.flatnonzero(graph.with_reverses(network.active[:, stroke]))
        self._levels: dict[int, Samples] = {}

    @lazy
    def cuts(self) -> list[Fraction]:
        network, stroke, cuts = self._network, self._stroke, [Fraction(0), self._portion]
        if network.smooth[stroke]:
            panels = network.mesh(stroke, self._arithmetic.bits).panels
            starts = (Fraction(k, 2**level) for k, level in panels)
            cuts = [*(start for start in starts if start < self._portion), self._portion]
        return grading.graded(cuts, self._escape, self._nodes)

    def _escape(self, cuts: list[Fraction]) -> Floats:
        network, rates = self._network, self._sample(cuts, (), FLOAT64.plain).rates
        escape = scatter_sum(rates.T, network.source[self.edges], network.size)
        jumps = escape.mean(axis=1).sum(axis=1).max()
        if jumps > _SLOWEST and network.smooth[self._stroke]:
            raise AccuracyError(
                f"stroke {self._stroke + 1} lasts about {jumps:.0e} times as long as its fastest "
                f"jump takes, and smooth driving can be integrated up to {_SLOWEST:.0e}; shorten "
                "it, or replace it by constant strokes, which have no such limit"
            )
        return escape

    def at(self, level: int) -> Samples:
        """On the panels of `cuts`, halved so many times."""
        if level not in self._levels:
            cuts = grading.halved(self.cuts, level)
            self._levels[level] = self._sample(cuts, self._forms, self._arithmetic)
        return self._levels[level]

    def reach(self, directions: Numbers | None) -> Numbers:
        """How much each observable can gain in one jump, or without any: (observable, batch)."""
        _, increments, drift, _ = (array[..., None] for array in self.at(0))
        if directions is not None:
            weights = mid(directions)[:, :, None, None, None]
            increments, drift = (mid((weights * a).sum(axis=1)) for a in (increments, drift))
        steady = np.abs(drift).max(axis=(2, 3)).sum(axis=1)
        return mid(np.maximum(np.abs(increments).max(axis=(1, 2, 3)), steady))

    def _sample(self, cuts: list[Fraction], forms: Sequence[Form], target: Arithmetic) -> Samples:
        """For float64 they are found in long floats, unless their error bounds call for balls."""
        balls = Arithmetic(target.bits + 96 + self._network.zero_bits)
        for working in [EXTENDED or FLOAT64] * (target == FLOAT64.plain) + [balls]:
            with working.active():
                rates, increments, drift = self._coefficients(cuts, forms, working)
                if working is balls or _sharp(rates, increments, drift):
                    break
        with target.active():
            errors = target.zeros(*drift.shape)
            if working is balls:
                increments, drift = (
                    np.where(nonzero(a), a, mid(a) * 0) for a in (increments, drift)
                )
            else:
                source, size = self._network.source[self.edges], self._network.size
                flows = mid(rates)[:, None] * radius(increments).swapaxes(0, 1)
                errors = scatter_sum(flows, source, size).swapaxes(0, 1) + radius(drift)
            arrays = (target.points(target.convert(a)) for a in (rates, increments, drift, errors))
            return Samples(*(array.swapaxes(-1, -3).copy() for array in arrays))

    def _coefficients(
        self, cuts: list[Fraction], forms: Sequence[Form], arithmetic: Arithmetic
    ) -> tuple[Numbers, Numbers, Numbers]:
        """Rates (edge, node, panel), increments (observable, edge, …) and drifts (…, state, …)."""
        network, stroke, shape = self._network, self._stroke, (self._nodes, len(cuts) - 1)
        starts = arithmetic.numbers(cuts[:-1])
        widths = arithmetic.numbers([b - a for a, b in pairwise(cuts)])
        at, smooth, moving = starts[:1], network.smooth[stroke], self._moving and bool(forms)
        if smooth:
            nodes = arithmetic.convert(radau.tableau(self._nodes, self._bits)[0])
            at = np.concatenate([(starts + widths * nodes[:, None]).reshape(-1), at[:moving]])
        edges = network.sample(stroke, at, arithmetic)
        steps = arithmetic.zeros(0, *edges.rates.shape[:2])
        drift = arithmetic.zeros(len(forms), network.size, *shape)
        if forms:
            steps = (
                network.observe(edges, forms, arithmetic)[..., 0] if smooth else self._increments
            )
            steps = arithmetic.convert(steps)
        if moving:
            forest, zero = gauge.forest(network, stroke), arithmetic.zeros(1)
            potentials = gauge.on_tree(network, forest, steps, zero)
            steps = gauge.applied(network, steps, potentials)
            steps[:, [edge ^ flip for edge in forest for flip in (0, 1)]] = zero
            drift = self._falls(potentials.swapaxes(0, 1), shape, arithmetic)

        def at_nodes(array: Numbers) -> Numbers:
            if not smooth:
                return np.broadcast_to(array[..., None], (*array.shape[:-1], *shape))
            return array[..., : shape[0] * shape[1]].reshape(*array.shape[:-1], *shape)

        lengths = widths * network.durations(arithmetic)[stroke]
        return (
            at_nodes(edges.rates[self.edges, :, 0]) * lengths,
            at_nodes(steps[:, self.edges]),
            drift,
        )

    def _falls(
        self, potentials: Numbers, shape: tuple[int, int], arithmetic: Arithmetic
    ) -> Numbers:
        """−dU/dt times the panel's length, from U at the nodes and, last of all, at the start.

        The gauge is thus the polynomial through those values. Differentiation magnifies the errors
        of U, but they cancel again in the integral.
        """
        exact, errors = arithmetic.convert(mid(potentials)), radius(potentials)[..., :-1]
        inner = exact[..., :-1].reshape(-1, *shape)
        starts = np.concatenate([exact[..., -1:].reshape(-1, 1), inner[:, -1, :-1]], axis=1)
        falls = (starts[:, None] - inner).swapaxes(0, 1).reshape(shape[0], -1)
        slopes = matmul(arithmetic.convert(radau.differentiation(shape[0], self._bits)), falls)
        slopes = slopes.reshape(shape[0], -1, shape[1]).swapaxes(0, 1)
        errors = errors.reshape(*errors.shape[:2], *shape)
        return widened(slopes.reshape(*errors.shape), 2 * errors)


def _sharp(rates: Numbers, increments: Numbers, drift: Numbers) -> bool:
    """Whether they are known to a few roundings of float64, beside the largest of their kind."""
    roundoff = FLOAT64.epsilon()
    close = radius(rates) <= 2 * roundoff * mid(rates).max(axis=1)[:, None] + _UNDERFLOW
    steps = (
        radius(a).max() <= 8 * roundoff * np.abs(mid(a)).max() + _UNDERFLOW for a in increments
    )
    return bool(close.all() and all(steps) and finite(drift).all())
