"""Rate functions where a graph tells what can occur, and so which minimisation each point needs."""

from collections.abc import Sequence

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.arrays import Mask, Numbers
from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.span import Slack, check_not_too_long, spanned, vanishes
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.ldf.transforms import efficiency_ldf, legendre_minimum, values_at
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import cycles
from effluct.numeric.markov.structure.support import Support
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.minimise.minimum import Minimum, fixed, line_directions
from effluct.numeric.model.system import Balance
from effluct.symbolic.model.parts import Form


class GraphStatistics(Statistics):
    def __init__(self, phi: Cgf, network: Network, forms: Sequence[Form]) -> None:
        super().__init__(phi, network.exact)
        self.network, self.forms = network, tuple(forms)

    def _face(self, facets: tuple[int, ...]) -> Cgf:
        """The limit of φ at infinity, where those sides of the support meet."""
        raise NotImplementedError

    @lazy
    def timeline(self) -> cycles.Timeline:
        with self.exact.active():
            return cycles.timeline(self.network, self.forms)

    @lazy
    def span(self) -> list[Numbers]:
        with self.exact.active():
            sampled = self.timeline
            totals = cycles.circulation(self.network, sampled.increments, sampled.active).totals
            return spanned(totals)

    @lazy
    def support(self) -> Support:
        with self.exact.active():
            return Support(self.network, self.forms)

    @lazy
    def balance(self) -> Balance:
        with self.exact.active():
            return cycles.balance(self.network, self.timeline)

    @property
    def _support_is_known(self) -> bool:
        """Whether the graph's support spans what the observables do."""
        return True

    @property
    def _two_way(self) -> bool:
        """Whether every edge has its reverse, at every instant."""
        active = self.timeline.active if any(self.network.smooth) else self.network.active
        return bool((active[::2] == active[1::2]).all())

    @lazy
    def origin_facets(self) -> tuple[int, ...]:
        """The sides of the support that pass through σ = 0. Only one-way edges make any."""
        if not self._support_is_known or self._two_way:
            return ()
        return tuple(k for k, normal in enumerate(self.support.facets) if normal[-1].contains(0))

    @property
    def minimum_at_infinity(self) -> bool:
        return bool(self.origin_facets)

    def crossing(self, eta: Arguments) -> Mask:
        inside = np.ones(len(eta), bool)
        for rows, _ in self._lines_along_the_boundary(eta):
            inside[rows] = False
        return inside

    def _within_ceiling(self, eta: Arguments) -> bool:
        return len(self._lines_along_the_boundary(eta)[0][1]) == 2

    @lazy
    def _origin(self) -> Minimum:
        if self.rank == 2:
            return super()._origin
        return Minimum(self.phi, 1, 1, fixed(self._free_axes([])))

    def origin_field(self, goal: Goal) -> Numbers | None:
        return None if self.origin_facets else super().origin_field(goal)

    def _line_ldf(self, eta: Arguments, goal: Goal) -> Numbers:
        result, regular = filled(len(eta), 0, goal), np.ones(len(eta), bool)
        for rows, facets in self._lines_along_the_boundary(eta):
            result[rows], regular[rows] = self._face_ldf(facets, [], [], goal)[0], False
        result[regular] = efficiency_ldf(self.phi, eta[regular], goal)
        return result

    def _lines_along_the_boundary(self, eta: Arguments) -> list[tuple[Mask, tuple[int, ...]]]:
        """The lines that miss the support's interior, each with the sides that it lies in."""
        if not self.origin_facets:
            return []
        with self.exact.active():
            direction = line_directions(eta)(self.exact, np.arange(len(eta)))[0]
            heights = np.array(self.support.walks)[:, :2] @ direction
            touching = ~((heights > 0).any(axis=0) & (heights < 0).any(axis=0))
            groups: list[tuple[Mask, tuple[int, ...]]] = []
            for k in self.origin_facets:
                normal = self.support.facets[k]
                line = np.stack([direction[1], -direction[0]])
                if (touching & ~(np.abs(normal[:2] @ line) > self.support.margin(k, line))).any():
                    self.support.check_exact(k)
                along = touching & ~nonzero(direction[0] * normal[1] - direction[1] * normal[0])
                groups.append((along, (k,)))
                touching = touching & ~along
        groups.append((touching, self.origin_facets))
        return [(rows, facets) for rows, facets in groups if rows.any()]

    def ldf(self, sigmas: Sequence[Arguments], slack: Slack, goal: Goal) -> Numbers:
        if not self._support_is_known:
            return super().ldf(sigmas, slack, goal)
        support, count = self.support, len(sigmas[0])
        possible, touched = np.ones(count, bool), np.zeros((len(support.facets), count), bool)
        with self.exact.active():
            if support.equalities or support.facets:
                points = stacked_arguments(sigmas, self.exact, np.arange(count))
                points = np.concatenate([points, np.full((1, count), arb(1), object)])
            for normal in support.equalities:
                possible &= vanishes(normal[:, None] * points, slack)
            for k, normal in enumerate(support.facets):
                height = normal @ points
                possible &= ~(height > support.margin(k, points[:-1]))
                touched[k] = ~(height < 0)
            for k in range(len(support.facets)):
                if (touched[k] & possible & nonzero(points[:-1]).any(axis=0)).any():
                    support.check_exact(k)
        on_edge = possible & (touched.any(axis=0) | bool(support.equalities))
        check_not_too_long([sigma[on_edge] for sigma in sigmas], self.exact.bits)
        result = filled(count, np.inf, goal)
        for facets in {tuple(np.flatnonzero(column).tolist()) for column in touched.T[possible]}:
            pattern = np.isin(np.arange(len(touched)), facets)[:, None]
            rows = np.flatnonzero(possible & (touched == pattern).all(axis=0))
            chosen = [sigma[rows] for sigma in sigmas]
            result[rows] = self._face_ldf(facets, self._free_axes(facets), chosen, goal)
        return result

    def _free_axes(self, facets: Sequence[int]) -> list[list[int]]:
        """Coordinate axes that complete the normals of a face: along those φ − γ·σ is constant."""
        identity = np.eye(len(self.forms), dtype=int).tolist()
        free = self.rank - len(facets)
        if free <= 0 or free == len(identity):
            return identity[: max(free, 0)]
        with self.exact.active():
            tangent = self.support.facets[facets[0]][1::-1] if facets else self.span[0]
            return [identity[int(np.argmax(np.abs(mid(tangent))))]]

    def _face_ldf(
        self,
        facets: tuple[int, ...],
        axes: list[list[int]],
        sigmas: Sequence[Arguments],
        goal: Goal,
    ) -> Numbers:
        phi = self._face(facets) if facets else self.phi
        if axes:
            return legendre_minimum(phi, axes, sigmas).negated(goal)
        if not facets:  # the observables never move
            return filled(1, 0, goal)
        return values_at(phi, [Arguments.of(0)] * phi.dimension, goal, np.negative)
