"""Rate functions of a network: its structure decides which minimisation each point needs."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from flint import arb

from effluct.numeric.arithmetic import arguments as numbers
from effluct.numeric.arithmetic.arguments import Numbers
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, mid, nonzero, scatter_sum
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.statistics import (
    Slack,
    Statistics,
    filled,
    fixed,
    line_directions,
    values_at,
    vanishes,
)
from effluct.numeric.markov.cgf.evaluator import NetworkSource
from effluct.numeric.markov.network.base import Form, Network
from effluct.numeric.markov.structure import cycles
from effluct.numeric.markov.structure.support import Support
from effluct.numeric.markov.structure.symmetry import is_time_symmetric
from effluct.numeric.minimise import locus
from effluct.numeric.minimise.ladder import Goal, ladder
from effluct.numeric.minimise.minimum import Minimum
from effluct.symbolic.errors import AccuracyError

_MANY = 150  # values of η, from which it pays to trace the curve of minimisers first
_MINUS_HALF = Numbers.of(-0.5)


class NetworkStatistics(Statistics):
    source: NetworkSource

    def __init__(self, network: Network, forms: Sequence[Form], closed_forms: bool = True) -> None:
        self.network, self.forms, self.exact = network, tuple(forms), network.exact
        self.source = NetworkSource(network, forms, closed_forms=closed_forms)
        self._faces: dict[tuple[int, ...], NetworkSource] = {}

    @lazy
    def moments(self) -> cycles.Moments:
        with self.exact.active():
            return cycles.moments(self.network, self.forms)

    @lazy
    def span(self) -> list[Array]:
        with self.exact.active():
            sampled = self.moments
            totals = cycles.circulation(self.network, sampled.increments, sampled.active).totals
            return cycles.spanned(totals)

    @lazy
    def support(self) -> Support:
        with self.exact.active():
            return Support(self.network, self.forms)

    @lazy
    def _balance(self) -> cycles.Imbalance | arb:
        with self.exact.active():
            return cycles.balance(self.network, self.moments)

    @property
    def imbalance(self) -> cycles.Imbalance | None:
        return self._balance if isinstance(self._balance, cycles.Imbalance) else None

    @lazy
    def origin_facets(self) -> tuple[int, ...]:
        """The sides of the support that pass through σ = 0. Only one-way edges make any."""
        active = self.moments.active if any(self.network.smooth) else self.network.active
        if (active[::2] == active[1::2]).all():
            return ()
        return tuple(k for k, normal in enumerate(self.support.facets) if normal[-1].contains(0))

    @property
    def minimum_at_infinity(self) -> bool:
        return bool(self.origin_facets)

    @lazy
    def time_symmetric(self) -> bool:
        return is_time_symmetric(self.network, self.forms)

    def crossing(self, eta: Numbers) -> Array:
        inside = np.ones(len(eta), bool)
        for rows, _ in self._lines_along_the_boundary(eta):
            inside[rows] = False
        return inside

    def _within_ceiling(self, eta: Numbers) -> bool:
        return len(self._lines_along_the_boundary(eta)[0][1]) == 2

    @lazy
    def _origin(self) -> Minimum:
        """The minimum of φ, where it is attained. The fluctuation theorem gives the guess."""
        if len(self.span) == 2:
            return Minimum(self.source, 1, 2, guess=-0.5)
        return Minimum(self.source, 1, 1, fixed(self._free_axes([])))

    @property
    def centred(self) -> bool:
        """Whether to take the minimum of φ to be at (−½, −½), on the fluctuation theorem's word.

        Only for large machines, whose φ can be flat to hundreds of digits around its minimum, and
        only if they balance exactly: near equilibrium even the rounding of a rate moves η*.
        """
        return self.source.large and self._balance == 0

    def ceiling_estimate(self) -> float:
        if not self.source.large:
            return super().ceiling_estimate()
        depth = values_at(self.source, [_MINUS_HALF] * 2, Goal(2, floats=True), np.negative)[0]
        return float(depth) if depth > 0 else 0.0

    def origin_rate(self, goal: Goal) -> Array:
        if self.at_equilibrium or self.origin_facets:
            return super().origin_rate(goal)
        goal = goal.of("I(0,0)")
        if self.source.large and not goal.rigorous and self.imbalance is None:
            value = values_at(self.source, [_MINUS_HALF] * 2, goal, np.negative)
            if self.centred or self._hardly_shifted(value, goal):
                return value
        with self.exact.active():  # the minimiser is shared between calls
            return self._origin.depth(goal)

    def _hardly_shifted(self, value: Array, goal: Goal) -> bool:
        """Whether −min φ is the value −φ(−½,−½), well within the goal, although rates are rounded.

        Changing each rate by a factor of at most exp(ε/2) restores the balance. By the
        Collatz–Wielandt bounds that moves a negative φ by at most ε/2 times the fastest escape.
        """
        with self.exact.active():
            rates, network = self.moments.rates[:, 0], self.network
            fastest = mid(scatter_sum(rates, network.source, network.size)).max()
            allowed = goal.tolerance(self.exact.convert(value), self.exact)[0]
            return bool(4 * fastest * self._balance < allowed)

    def origin_field(self, goal: Goal) -> Array | None:
        if self.origin_facets:
            return None
        if self.centred:
            return filled(2, -0.5, goal)
        with self.exact.active():
            return self._origin.at_minimiser(2, lambda _, x, *__: x, goal)[:, 0]

    @lazy
    def _locus(self) -> locus.Locus | None:
        return None if self.source.large else locus.trace(self.source)

    def _line_rate(self, eta: Numbers, goal: Goal) -> Array:
        result, regular = filled(len(eta), 0, goal), np.ones(len(eta), bool)
        for rows, facets in self._lines_along_the_boundary(eta):
            result[rows], regular[rows] = self._face_rate(facets, [], [], goal)[0], False
        chosen = eta if regular.all() else eta[regular]
        problem = Minimum(self.source, len(chosen), 1, line_directions(chosen))
        if len(chosen) >= _MANY and not self.origin_facets and self._locus is not None:
            # The second round in float64 iterates, for any point that the prediction missed.
            arithmetics = chain([FLOAT64], ladder(self.source, goal)) if goal.floats else None
            return problem.depth(goal, arithmetics, self._locus)
        result[regular] = problem.depth(goal)
        return result

    def _lines_along_the_boundary(self, eta: Numbers) -> list[tuple[Array, tuple[int, ...]]]:
        """The lines that miss the support's interior, each with the sides that it lies in."""
        if not self.origin_facets:
            return []
        with self.exact.active():
            direction = line_directions(eta)(self.exact, np.arange(len(eta)))[0]
            heights = np.array(self.support.walks)[:, :2] @ direction
            touching = ~((heights > 0).any(axis=0) & (heights < 0).any(axis=0))
            groups = []
            for k in self.origin_facets:
                normal = self.support.facets[k]
                line = np.stack([direction[1], -direction[0]])
                if (touching & ~(np.abs(normal[:2] @ line) > self.support.margin(k, line))).any():
                    self.support.check_exact(k)
                along = touching & ~nonzero(direction[0] * normal[1] - direction[1] * normal[0])
                groups.append((along, (k,)))
                touching = touching & ~along
        return [
            (rows, facets)
            for rows, facets in [*groups, (touching, self.origin_facets)]
            if rows.any()
        ]

    def rate(self, targets: Sequence[Numbers], slack: Slack, goal: Goal) -> Array:
        support, count = self.support, len(targets[0])
        possible, touched = np.ones(count, bool), np.zeros((len(support.facets), count), bool)
        with self.exact.active():
            if support.equalities or support.facets:
                points = numbers.stack(targets, np.arange(count), self.exact)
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
            chosen = [target[rows] for target in targets]
            result[rows] = self._face_rate(facets, self._free_axes(facets), chosen, goal)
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

    def _face_rate(
        self, facets: tuple[int, ...], axes: list[list[int]], targets: Sequence[Numbers], goal: Goal
    ) -> Array:
        source = self._face(facets) if facets else self.source
        if axes:
            columns = [targets[axis.index(1)] for axis in axes]

            def target(arithmetic: Arithmetic, rows: Array) -> Array:
                return numbers.stack(columns, rows, arithmetic)

            return Minimum(source, len(columns[0]), len(axes), fixed(axes), target).depth(goal)
        if not facets:  # the observables never move
            return filled(1, 0, goal)
        return values_at(source, [Numbers.of(0)] * source.dimension, goal, np.negative)

    def _face(self, facets: tuple[int, ...]) -> NetworkSource:
        if facets not in self._faces:
            with self.exact.active():
                parts = self.support.parts(sum(self.support.facets[k] for k in facets))
            if not parts:
                raise AccuracyError(
                    "the minimum lies at infinity, along a direction that changes during a "
                    "smooth stroke; approximate that stroke by constant ones"
                )
            self._faces[facets] = NetworkSource(self.network, self.forms, parts)
        return self._faces[facets]
