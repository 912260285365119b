"""Rate functions of a network: its structure decides which minimisation each point needs."""

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.linear import scatter_sum, take
from effluct.numeric.arithmetic.number_types import FLOAT64, Array
from effluct.numeric.arithmetic.series import Powers
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.span import Slack, spanned, vanishes
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.ldf.transforms import efficiency_ldf, legendre_minimum, values_at
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.quick.shortcuts import NetworkShortcuts
from effluct.numeric.markov.structure import cycles
from effluct.numeric.markov.structure.support import Support
from effluct.numeric.minimise import curve, locus
from effluct.numeric.minimise.ladder import Goal, filled, ladder
from effluct.numeric.minimise.minimum import Minimum, fixed, line_directions
from effluct.numeric.minimise.shortcut import InFloats, Lines
from effluct.numeric.model.system import Balance
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form

_MANY = 150  # values of η, from which it pays to trace the curve of minimisers first
_CURVE = 24  # the same for a shortcut
_FEW_STATES = 16
_MINUS_HALF = Arguments.of(-0.5)


class NetworkStatistics(Statistics):
    phi: NetworkCgf

    def __init__(self, network: Network, forms: Sequence[Form], closed_forms: bool = True) -> None:
        super().__init__(NetworkCgf(network, forms, closed_forms=closed_forms), network.exact)
        self.network, self.forms = network, tuple(forms)
        self._shortcuts = NetworkShortcuts(self.phi)
        self._faces: dict[tuple[int, ...], NetworkCgf] = {}

    @lazy
    def timeline(self) -> cycles.Timeline:
        with self.exact.active():
            return cycles.timeline(self.network, self.forms)

    @lazy
    def span(self) -> list[Array]:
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

    @lazy
    def origin_facets(self) -> tuple[int, ...]:
        """The sides of the support that pass through σ = 0. Only one-way edges make any."""
        active = self.timeline.active if any(self.network.smooth) else self.network.active
        if (active[::2] == active[1::2]).all():
            return ()
        return tuple(k for k, normal in enumerate(self.support.facets) if normal[-1].contains(0))

    @property
    def minimum_at_infinity(self) -> bool:
        return bool(self.origin_facets)

    def crossing(self, eta: Arguments) -> Array:
        inside = np.ones(len(eta), bool)
        for rows, _ in self._lines_along_the_boundary(eta):
            inside[rows] = False
        return inside

    def _within_ceiling(self, eta: Arguments) -> bool:
        return len(self._lines_along_the_boundary(eta)[0][1]) == 2

    @lazy
    def _origin(self) -> Minimum:
        if len(self.span) == 2:
            return super()._origin
        return Minimum(self.phi, 1, 1, fixed(self._free_axes([])))

    @property
    def centred(self) -> bool:
        """Whether to take the minimum of φ to be at (−½, −½), on the fluctuation theorem's word.

        Only for large machines, whose φ can be flat to hundreds of digits around its minimum, and
        only if they balance exactly: near equilibrium even the rounding of a rate moves η*.
        """
        return self.phi.large and self.balance.culprit is None and self.balance.miss == 0

    def cumulants(self, orders: Sequence[Powers], goal: Goal) -> Array:
        found = self._shortcuts.cumulants(orders, goal)
        return super().cumulants(orders, goal) if found is None else found

    def ceiling_estimate(self) -> float:
        if len(self.forms) == 2 and (depth := self._shortcuts.depth([-0.5, -0.5])) is not None:
            return depth
        if not self.phi.large:
            return super().ceiling_estimate()
        ceiling = values_at(self.phi, [_MINUS_HALF] * 2, Goal(2, floats=True), np.negative)[0]
        return float(ceiling) if ceiling > 0 else 0.0

    def origin_ldf(self, goal: Goal) -> Array:
        if self.at_equilibrium or self.origin_facets:
            return super().origin_ldf(goal)
        goal = goal.of("I(0,0)")
        if self.phi.large and not goal.rigorous and self.balance.culprit is None:
            value = values_at(self.phi, [_MINUS_HALF] * 2, goal, np.negative)
            if self.centred or self._hardly_shifted(value, goal):
                return value
        with self.exact.active():  # the minimiser is shared between calls
            return self._origin.negated(goal)

    def _hardly_shifted(self, value: Array, goal: Goal) -> bool:
        """Whether −min φ is the value −φ(−½,−½), well within the goal, although rates are rounded.

        Changing each rate by a factor of at most exp(ε/2) restores the balance. By the
        Collatz–Wielandt bounds that moves a negative φ by at most ε/2 times the fastest escape.
        """
        with self.exact.active():
            rates, network = self.timeline.rates[:, 0], self.network
            fastest = mid(scatter_sum(rates, network.source, network.size)).max()
            allowed = goal.tolerance(self.exact.convert(value), self.exact)[0]
            return bool(4 * fastest * self.balance.miss < allowed)

    def origin_field(self, goal: Goal) -> Array | None:
        if self.origin_facets:
            return None
        return filled(2, -0.5, goal) if self.centred else super().origin_field(goal)

    @lazy
    def _locus(self) -> locus.Locus | None:
        return None if self.phi.large else locus.trace(self.phi)

    def efficiency_ldf(self, eta: Arguments, slack: Slack, goal: Goal) -> Array:
        """A minimum that a shortcut proves is right whatever the structure, which can wait."""
        result, rows = filled(len(eta), 0, goal), np.arange(len(eta))
        shortcuts = self._shortcuts
        if len(eta) >= _CURVE and goal.floats and self.network.size <= _FEW_STATES:
            rows = self._curve(eta, goal, result)
        if self._worth_searching(len(rows), goal) and (len(rows) <= 4 or self._spans_plane):
            lines = Lines(len(eta), line_directions(eta), None, min(0.5, 1 / shortcuts.size))
            with doing("computing J(η)"):
                rows = shortcuts.negated_minima(lines, goal, result, rows)
        if len(rows):
            result[rows] = super().efficiency_ldf(eta[rows], lambda: take(slack(), rows), goal)
        return result

    def _worth_searching(self, count: int, goal: Goal) -> bool:
        """For a small machine the general solver takes many problems together."""
        few = count < _MANY or self.network.size > _FEW_STATES
        return count > 0 and few and self._shortcuts.serve(goal)

    @lazy
    def _spans_plane(self) -> bool:
        """Under tight coupling all lines have the same minimum, which need be found only once."""
        if (flows := self._shortcuts.flows) is not None:
            with FLOAT64.active():
                increments = FloatBall(flows.increments, flows.blur)[..., None]
                if cycles.surely_spans_plane(self.network, increments)[0]:
                    return True
        return len(self.span) == 2

    @lazy
    def _guide(self) -> tuple[InFloats, locus.Locus] | None:
        first = next(self._shortcuts.towards(Goal(2)), None)
        if not (isinstance(first, InFloats) and first.proves):
            return None
        with FLOAT64.active():
            traced = curve.traced(first, min(0.5, 1 / self._shortcuts.size))
        return None if traced is None else (first, traced)

    def _curve(self, eta: Arguments, goal: Goal, result: Array) -> Array:
        """Fills in what a whole curve at once can settle, and returns the rows that are left."""
        if self._guide is None:
            return np.arange(len(eta))
        with FLOAT64.active():
            lines = line_directions(eta)(FLOAT64.plain, slice(None))[0]
            result[:] = -curve.minima(self._guide[0], lines, self._guide[1], goal)
        return np.flatnonzero(np.isnan(result))

    def _line_ldf(self, eta: Arguments, goal: Goal) -> Array:
        if len(eta) >= _MANY and not self.origin_facets and self._locus is not None:
            # The second round in float64 iterates, for any point that the prediction missed.
            arithmetics = chain([FLOAT64], ladder(self.phi, goal)) if goal.floats else None
            return efficiency_ldf(self.phi, eta, goal, arithmetics, self._locus)
        result, regular = filled(len(eta), 0, goal), np.ones(len(eta), bool)
        for rows, facets in self._lines_along_the_boundary(eta):
            result[rows], regular[rows] = self._face_ldf(facets, [], [], goal)[0], False
        result[regular] = efficiency_ldf(self.phi, eta[regular], goal)
        return result

    def _lines_along_the_boundary(self, eta: Arguments) -> list[tuple[Array, tuple[int, ...]]]:
        """The lines that miss the support's interior, each with the sides that it lies in."""
        if not self.origin_facets:
            return []
        with self.exact.active():
            direction = line_directions(eta)(self.exact, np.arange(len(eta)))[0]
            heights = np.array(self.support.walks)[:, :2] @ direction
            touching = ~((heights > 0).any(axis=0) & (heights < 0).any(axis=0))
            groups: list[tuple[Array, tuple[int, ...]]] = []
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

    def ldf(self, sigmas: Sequence[Arguments], slack: Slack, goal: Goal) -> Array:
        count = len(sigmas[0])
        result, rows = filled(count, 0, goal), np.arange(count)
        if len(sigmas) == 1 and self._worth_searching(count, goal):
            sigma = partial(stacked_arguments, sigmas)
            lines = Lines(count, fixed([[1]]), sigma, 0.5 / self._shortcuts.size)
            with doing("computing the rate function"):
                rows = self._shortcuts.negated_minima(lines, goal, result, rows)
        if len(rows):
            result[rows] = self._ldf([s[rows] for s in sigmas], lambda: take(slack(), rows), goal)
        return result

    def _ldf(self, sigmas: Sequence[Arguments], slack: Slack, goal: Goal) -> Array:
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
        free = len(self.span) - len(facets)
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
    ) -> Array:
        phi = self._face(facets) if facets else self.phi
        if axes:
            return legendre_minimum(phi, axes, sigmas).negated(goal)
        if not facets:  # the observables never move
            return filled(1, 0, goal)
        return values_at(phi, [Arguments.of(0)] * phi.dimension, goal, np.negative)

    def _face(self, facets: tuple[int, ...]) -> NetworkCgf:
        if facets not in self._faces:
            with self.exact.active():
                parts = self.support.parts(sum(self.support.facets[k] for k in facets))
            if not parts:
                raise AccuracyError(
                    "the minimum lies at infinity, along a direction that changes during a "
                    "smooth stroke; approximate that stroke by constant ones"
                )
            self._faces[facets] = NetworkCgf(self.network, self.forms, parts)
        return self._faces[facets]
