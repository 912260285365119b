"""Rate functions of a quantum machine, whose structure its graph bounds and φ confirms."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Arguments
from effluct.numeric.arithmetic.arrays import Balls, Numbers
from effluct.numeric.arithmetic.bounds import finite, lower, mid, nonzero, radius
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Powers, up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.span import Slack, spanned
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.ldf.transforms import cumulants, efficiency_ldf
from effluct.numeric.markov.structure.faces import GraphStatistics
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal, direct, filled
from effluct.numeric.quantum.cgf.evaluator import LevelsCgf
from effluct.numeric.quantum.cgf.face import FaceCgf
from effluct.numeric.quantum.moments import Moments
from effluct.numeric.quantum.structure.graph import LevelGraph, SampledNetwork
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError

_CLEAR_DIGITS = 7  # a result that floats give to so many digits is no trace of rounding
_MANY = 150  # values of η, beside which it costs little to ask the structure first


class QuantumStatistics(GraphStatistics):
    """A value that floats resolve is returned without asking the structure whether it vanishes."""

    phi: LevelsCgf

    def __init__(self, phi: LevelsCgf) -> None:
        Statistics.__init__(self, phi, phi.dynamics.values.exact)
        self.dynamics, self.forms = phi.dynamics, phi.forms

    @lazy
    def network(self) -> SampledNetwork:  # type: ignore[override]
        return LevelGraph(self.dynamics, self.forms)

    # Structure

    @lazy
    def _outer_span(self) -> list[Balls]:
        with self.exact.active():
            return spanned(self._moments.totals)

    @lazy
    def _moments(self) -> Moments:
        return Moments(self.phi, self.network, self.timeline)

    @lazy
    @doing("finding whether the coupling is tight")
    def span(self) -> list[Balls]:
        """The graph's, unless interference makes the means and the covariance fall short of it."""
        found = self._moments.span()
        return self._outer_span if len(found) >= len(self._outer_span) else found

    @property
    def _support_is_known(self) -> bool:
        return self.rank == len(self._outer_span)

    @property
    def _minima_are_attained(self) -> bool:
        """Where the graph allows every direction, no minimum lies at infinity."""
        return self._two_way and len(self._moments.outer) == 2

    def _face(self, facets: tuple[int, ...]) -> Cgf:
        with self.exact.active():
            normal = np.sum([self.support.facets[k] for k in facets], axis=0)
            heights = np.abs(normal[:-1] @ self._moments.totals)
            return FaceCgf(self.phi, normal / mid(heights[nonzero(heights)]).min())

    def _face_ldf(
        self,
        facets: tuple[int, ...],
        axes: list[list[int]],
        sigmas: Sequence[Arguments],
        goal: Goal,
    ) -> Numbers:
        if facets and goal.rigorous:
            raise AccuracyError(
                "no certificate is available on the edge of the range of values that a quantum "
                "machine can produce, because the error there is estimated; ask for the values "
                "without bounds"
            )
        return super()._face_ldf(facets, axes, sigmas, goal)

    # Values

    @lazy
    def _proving(self) -> "QuantumStatistics":
        twin = copy(self)
        twin.phi = self.phi.proving()
        vars(twin).pop("_origin", None)
        return twin

    def _unproven(self, goal: Goal) -> bool:
        return goal.rigorous and not self.phi.bounded

    def _in_floats(self, goal: Goal) -> tuple[Goal, Iterator[Arithmetic]]:
        """The goal of a first attempt, which gives NaN where it fails; and its arithmetics."""
        first = replace(goal, digits=max(goal.digits, _CLEAR_DIGITS), subject=None)
        return first, (a for a in direct(self.phi, first) if a.is_float)

    def cumulants(self, orders: Sequence[Powers], goal: Goal) -> Numbers:
        first, floats = self._in_floats(goal)
        if finite(found := cumulants(self.phi, orders, first, arithmetics=floats)[:, 0]).all():
            return found
        counted = self._may_differ_from_zero(orders)
        result = filled(len(orders), 0, goal)
        if any(counted):
            result[counted] = super().cumulants(list(compress(orders, counted)), goal)
        return result

    def _may_differ_from_zero(self, orders: Sequence[Powers]) -> list[bool]:
        return list(map(self._moments.may_differ_from_zero, orders))

    def ceiling_estimate(self) -> float:
        """−φ is nowhere above I(0,0), and the fluctuation theorem puts its peak near (−½, −½)."""
        if self.phi.dimension == 2 and self.phi.supports(FLOAT64):
            with FLOAT64.active():
                centre = FLOAT64.convert(np.full((2, 1), -0.5))
                depth = -self.phi.evaluator(FLOAT64)(centre, up_to_degree(2, 0)).value
            if mid(depth) > 10**_CLEAR_DIGITS * radius(depth):
                return float(lower(depth)[0])
        return super().ceiling_estimate()

    def origin_ldf(self, goal: Goal) -> Numbers:
        if self._unproven(goal):
            return self._proving.origin_ldf(goal)
        if self.at_equilibrium or self.origin_facets:
            return super().origin_ldf(goal)
        with self.exact.active():  # the minimiser is shared between calls
            return self._origin.negated(goal.of("I(0,0)"))

    def efficiency_ldf(self, eta: Arguments, slack: Slack, goal: Goal) -> Numbers:
        if self._unproven(goal):
            return self._proving.efficiency_ldf(eta, slack, goal)
        if "span" not in vars(self) and len(eta) < _MANY and self._minima_are_attained:
            found = efficiency_ldf(self.phi, eta, *self._in_floats(goal))
            if finite(found).all():
                return found
        return super().efficiency_ldf(eta, slack, goal)

    def macroscopic(self, goal: Goal) -> arb | None:
        if not nonzero(self.rough_means)[0] or self._support_is_known:
            return super().macroscopic(goal)
        # Under tight coupling J is so sharp at η̄ that a float of it must be right throughout.
        means = self.cumulants([(1, 0), (0, 1)], fine := Goal(max(goal.digits, 17)))
        with fine.arithmetic.active():
            return -means[1] / means[0]
