"""Rate functions of a network: from values of φ first, and then from its structure."""

from collections.abc import Sequence
from functools import partial
from itertools import takewhile

import numpy as np

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.linear import scatter_sum, take
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.arithmetic.series import total
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.span import Slack
from effluct.numeric.ldf.transforms import values_at
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.cgf.values import values_of
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import cycles
from effluct.numeric.markov.structure.faces import GraphStatistics
from effluct.numeric.minimise.curve import Locus
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.minimise.lines import Lines, Values
from effluct.numeric.minimise.minimum import Minimum, fixed, line_directions
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form

_CURVE = 24  # values of η, from which it pays to trace the curve of minimisers first
_FEW_STATES = 16  # up to which a batch of fields costs little more than one field
_MANY = 150  # problems, from which Newton's method on such a batch beats a search for each
_FEW_LINES = 4  # that are searched without first asking whether they all have the same minimum
_MINUS_HALF = Arguments.of(-0.5)


class NetworkStatistics(GraphStatistics):
    phi: NetworkCgf

    def __init__(self, network: Network, forms: Sequence[Form], closed_forms: bool = True) -> None:
        super().__init__(NetworkCgf(network, forms, closed_forms=closed_forms), network, forms)
        self._faces: dict[tuple[int, ...], NetworkCgf] = {}

    @lazy
    def values(self) -> Values:
        return values_of(self.phi)

    @property
    def centred(self) -> bool:
        """Whether to take the minimum of φ to be at (−½, −½), on the fluctuation theorem's word.

        Only for large machines, whose φ can be flat to hundreds of digits around its minimum, and
        only if they balance exactly: near equilibrium even the rounding of a rate moves η*.
        """
        return self.phi.large and self.balance.culprit is None and self.balance.miss == 0

    @lazy
    def _depth(self) -> float | None:
        """About −φ(−½, −½), if that is positive. By the fluctuation theorem it usually is."""
        return self.values.depth([-0.5, -0.5]) if len(self.forms) == 2 else None

    @property
    def at_equilibrium(self) -> bool:
        """A φ that is negative somewhere has a slope at the origin, which spares the means."""
        if "rough_means" not in vars(self) and self._depth is not None:
            return False
        return super().at_equilibrium

    def ceiling_estimate(self) -> float:
        if self._depth is not None:
            return self._depth
        if not self.phi.large:
            return super().ceiling_estimate()
        ceiling = values_at(self.phi, [_MINUS_HALF] * 2, Goal(2, floats=True), np.negative)[0]
        return float(ceiling) if ceiling > 0 else 0.0

    def origin_ldf(self, goal: Goal) -> Numbers:
        if self.at_equilibrium or self.origin_facets:
            return super().origin_ldf(goal)
        goal = goal.of("I(0,0)")
        if self.phi.large and not goal.rigorous and self.balance.culprit is None:
            value = values_at(self.phi, [_MINUS_HALF] * 2, goal, np.negative)
            if self.centred or self._hardly_shifted(value, goal):
                return value
        with self.exact.active():  # the minimiser is shared between calls
            return self._origin.negated(goal)

    def _hardly_shifted(self, value: Numbers, goal: Goal) -> bool:
        """Whether −min φ is the value −φ(−½,−½), well within the goal, although rates are rounded.

        Changing each rate by a factor of at most exp(ε/2) restores the balance. By the
        Collatz–Wielandt bounds that moves a negative φ by at most ε/2 times the fastest escape.
        """
        with self.exact.active():
            rates, network = self.timeline.rates[:, 0], self.network
            fastest = mid(scatter_sum(rates, network.source, network.size)).max()
            allowed = goal.tolerance(self.exact.convert(value), self.exact)[0]
            return bool(4 * fastest * self.balance.miss < allowed)

    def origin_field(self, goal: Goal) -> Numbers | None:
        centred = self.centred and not self.origin_facets
        return filled(2, -0.5, goal) if centred else super().origin_field(goal)

    def efficiency_ldf(self, eta: Arguments, slack: Slack, goal: Goal) -> Numbers:
        """A minimum that values of φ prove is right whatever the structure, which can wait."""
        result = filled(len(eta), 0, goal)
        rows: Indices = np.arange(len(eta))
        if len(eta) >= _CURVE and goal.floats and self._locus is not None:
            with FLOAT64.active():
                lines = line_directions(eta)(FLOAT64.plain, rows)[0]
                result[:] = -self._locus.minima(lines, goal)
            rows = np.flatnonzero(np.isnan(result))
        if self._worth_searching(len(rows), goal):
            # Under tight coupling an η within rounding of η̄ counts as η̄. Values in float64 cannot
            # tell such a line from the flat one, unless η has fewer digits still; finer ones can.
            harmless = len(rows) <= _FEW_LINES and not (eta.rounded == 2).any()
            rungs = takewhile(
                lambda rung: (harmless and rung == FLOAT64) or self.rank == 2,
                self.values.rungs(goal),
            )
            lines = Lines(self.values, line_directions(eta))
            with doing("computing J(η)"):
                rows = lines.negated_minima(goal, rungs, result, rows)
        if len(rows):
            result[rows] = super().efficiency_ldf(eta[rows], lambda: take(slack(), rows), goal)
        return result

    def ldf(self, sigmas: Sequence[Arguments], slack: Slack, goal: Goal) -> Numbers:
        count = len(sigmas[0])
        result = filled(count, 0, goal)
        rows: Indices = np.arange(count)
        if len(sigmas) == 1 and self._worth_searching(count, goal):
            lines = Lines(self.values, fixed([[1]]), partial(stacked_arguments, sigmas))
            with doing("computing the rate function"):
                rows = lines.negated_minima(goal, self.values.rungs(goal), result, rows)
        if len(rows):
            result[rows] = super().ldf([s[rows] for s in sigmas], lambda: take(slack(), rows), goal)
        return result

    def _worth_searching(self, count: int, goal: Goal) -> bool:
        few = count < _MANY or self.network.size > _FEW_STATES
        return count > 0 and few and self.network.size > 1 and self.values.serves(goal)

    @lazy
    def rank(self) -> int:
        """Floats can show that it is 2, which spares the exact arithmetic."""
        if len(self.forms) == 2 and not self.phi.smooth and "span" not in vars(self):
            with FLOAT64.active():
                increments = self.network.observed(self.forms, FLOAT64)[2]
                if cycles.surely_spans_plane(self.network, increments)[0]:
                    return 2
        return len(self.span)

    @lazy
    def _origin(self) -> Minimum:
        minimum = super()._origin
        if self.rank == 2 and vars(self).get("_depth"):  # the guess is known to be a good one
            minimum.start[:] = -0.5
        return minimum

    @lazy
    def _locus(self) -> Locus | None:
        if not (1 < self.network.size <= _FEW_STATES and self.values.serves(Goal(2))):
            return None
        with FLOAT64.active():
            return Locus.traced(self.values)

    def _face(self, facets: tuple[int, ...]) -> NetworkCgf:
        if facets not in self._faces:
            with self.exact.active():
                parts = self.support.parts(total(self.support.facets[k] for k in facets))
            if not parts:
                raise AccuracyError(
                    "the minimum lies at infinity, along a direction that changes during a "
                    "smooth stroke; approximate that stroke by constant ones"
                )
            self._faces[facets] = NetworkCgf(self.network, self.forms, parts)
        return self._faces[facets]
