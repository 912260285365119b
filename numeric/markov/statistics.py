"""Rate functions of a network: the quick methods first, and then the general solver."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.linear import scatter_sum, take
from effluct.numeric.arithmetic.number_types import FLOAT64, Array
from effluct.numeric.arithmetic.series import Powers
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.span import Slack
from effluct.numeric.ldf.transforms import values_at
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.quick.shortcuts import NetworkShortcuts
from effluct.numeric.markov.structure import cycles
from effluct.numeric.markov.structure.faces import MANY, GraphStatistics
from effluct.numeric.minimise import curve, locus
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.minimise.minimum import fixed, line_directions
from effluct.numeric.minimise.shortcut import InFloats, Lines
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form

_CURVE = 24  # values of η, from which it pays a shortcut to trace the curve of minimisers first
_FEW_STATES = 16
_MINUS_HALF = Arguments.of(-0.5)


class NetworkStatistics(GraphStatistics):
    phi: NetworkCgf

    def __init__(self, network: Network, forms: Sequence[Form], closed_forms: bool = True) -> None:
        super().__init__(NetworkCgf(network, forms, closed_forms=closed_forms), network, forms)
        self._shortcuts = NetworkShortcuts(self.phi)
        self._faces: dict[tuple[int, ...], NetworkCgf] = {}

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
        centred = self.centred and not self.origin_facets
        return filled(2, -0.5, goal) if centred else super().origin_field(goal)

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
        few = count < MANY or self.network.size > _FEW_STATES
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

    def ldf(self, sigmas: Sequence[Arguments], slack: Slack, goal: Goal) -> Array:
        count = len(sigmas[0])
        result, rows = filled(count, 0, goal), np.arange(count)
        if len(sigmas) == 1 and self._worth_searching(count, goal):
            sigma = partial(stacked_arguments, sigmas)
            lines = Lines(count, fixed([[1]]), sigma, 0.5 / self._shortcuts.size)
            with doing("computing the rate function"):
                rows = self._shortcuts.negated_minima(lines, goal, result, rows)
        if len(rows):
            result[rows] = super().ldf([s[rows] for s in sigmas], lambda: take(slack(), rows), goal)
        return result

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
