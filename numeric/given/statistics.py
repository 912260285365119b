"""Rate functions of a user's φ, whose structure must be found from its values."""

import math
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, finite, magnitude, mid, upper, widened
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.given.cgf import PENALTY_POWER, GivenCgf
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.minimise import enclosure
from effluct.numeric.minimise.ladder import Goal, filled, ladder, refine
from effluct.numeric.minimise.minimum import Minimum, line_directions
from effluct.symbolic.errors import InputError


class _RecedingError(Exception):
    """The minimiser moves out without end as the penalty fades."""


class GivenStatistics(Statistics):
    phi: GivenCgf
    lines_checked = 256  # for convexity, in one call
    not_smooth = "cgf: must be real and twice differentiable at γ = (0, 0)"

    def __init__(self, phi: GivenCgf) -> None:
        super().__init__(phi, phi.exact)
        with self.exact.active():
            terms = self._at_origin
            value, _, _, half_11, c12, half_22 = terms
            if not finite(terms).all():
                raise InputError(self.not_smooth)
            if value != 0:
                raise InputError(f"cgf: must vanish at γ = (0, 0), but is {float(value):.6g} there")
            if half_11 < 0 or half_22 < 0 or 4 * half_11 * half_22 < c12 * c12:
                raise InputError(
                    "the covariance is not positive semi-definite, so the CGF is not convex"
                )
            scale = mid(np.abs(terms).sum(keepdims=True))
        self._confined = self.phi.penalised(scale)

    def cgf(self, fields: Sequence[Arguments], goal: Goal) -> Numbers:
        """+∞ outside the domain."""
        given, outside = self.phi.given, np.zeros(len(fields[0]), bool)
        with self.exact.active():
            x = stacked_arguments(fields, self.exact, np.arange(len(outside)))
            for bound in (*given.walls, *self.phi.concave):
                room = self.phi.evaluator(self.exact).series(bound, x, up_to_degree(2, 0))
                outside |= room.value < 0
            if (domain := self.phi.domain) is not None:
                for k in np.flatnonzero(~outside & domain.outward(x)[0]):
                    outside[k] = not domain.probe(x[:, k])[0]
        result = filled(len(outside), np.inf, goal)
        result[~outside] = super().cgf([field[~outside] for field in fields], goal)
        return result

    def _line_ldf(self, eta: Arguments, goal: Goal) -> Numbers:
        return self._negated(Minimum(self.phi, len(eta), 1, line_directions(eta)), goal)

    def _first_tries(self, goal: Goal) -> "takewhile[Arithmetic]":
        return takewhile(lambda a: a.bits <= 2 * goal.bits + 100, ladder(self.phi, goal))

    def _depth(self, goal: Goal) -> int:
        """The bits beyond the goal at which the penalty μ no longer hides anything.

        A σ that lies δ outside the support shows only as δ²/μ.
        """
        return max(goal.zero_bits(self.phi), math.ceil(goal.margin / PENALTY_POWER))

    def _faint(self, arithmetic: Arithmetic, goal: Goal) -> bool:
        """Whether the penalty is by now far below any term that φ or its arguments can make."""
        return arithmetic.bits >= goal.bits + self._depth(goal)

    def _check_convex(self, problem: Minimum) -> None:
        """Looks for negative curvature on the way to each minimiser, and as far again beyond."""
        with FLOAT64.active():
            ends = problem.fields(FLOAT64.plain)
            stride = 1 + problem.count // self.lines_checked
            ends = ends[:, np.isfinite(ends).all(axis=0)][:, ::stride]
            points = (ends[..., None] * np.linspace(0.125, 2, 16)).reshape(2, -1)
            series = self.phi.evaluator(FLOAT64)(FLOAT64.convert(points), up_to_degree(2, 2))
            half_11, c12, half_22 = series.terms[3:]
            signs = np.stack([half_11, half_22, half_11 * half_22 * 4 - c12 * c12])
            bent = finite(series.value) & (upper(signs) < 0).any(axis=0)
        for g1, g2 in points.T[bent][:1]:
            raise InputError(
                f"cgf: is not convex at γ = ({g1:.6g}, {g2:.6g}), so it is no CGF there; "
                "correct it, or bound the fields by `domain`"
            )

    def _negated(self, minimum: Minimum, goal: Goal) -> Numbers:
        """What cannot be enclosed as it stands lies at infinity or on a wall: add the penalty."""
        result = minimum.negated(goal.of(None), self._first_tries(goal))
        self._check_convex(minimum)
        left = np.flatnonzero(np.isnan(approximate(result)))
        problem = minimum.part(self._confined, left)
        unbounded = np.zeros(len(left), bool)

        def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers | None:
            before = np.abs(arithmetic.points(problem.start[:, rows])).max(axis=0)
            objective, x, hessian = problem.locate(arithmetic, rows, sharp=True)
            if not self._faint(arithmetic, goal):
                return None
            value = enclosure.by_gradients(objective, x, hessian, arithmetic)[0]
            evaluator: Any = problem.objective(arithmetic, rows).evaluator
            bias = magnitude(evaluator.confinement(x, up_to_degree(len(x), 0)).value)
            size = np.abs(x).max(axis=0)
            if arithmetic.bits > 3 * goal.bits + self._depth(goal):
                small = arithmetic.epsilon(0.05)
                unbounded[rows] = (before < size * small) & (bias > self._confined.penalty * small)
            return np.where(unbounded[rows], arb(0), widened(-value, 8 * bias))[None]

        arithmetics = ladder(self._confined, goal, headroom=8)
        result[left] = refine(self._confined, goal, (1, len(left)), attempt, arithmetics)[0]
        self._check_convex(problem)
        result[left[unbounded]] = filled(1, np.inf, goal)
        return result

    def _free_minimum(self) -> Minimum:
        return Minimum(self.phi, 1, 2)

    def origin_field(self, goal: Goal) -> Numbers | None:
        free = self._free_minimum()
        tries = self._first_tries(goal)
        field = free.at_minimiser(2, lambda _, x, *__: x, goal.of(None), tries)[:, 0]
        if finite(field).all():
            self._check_convex(free)
            return field
        problem, sizes = Minimum(self._confined, 1, 2), []

        def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers | None:
            """The minimiser converges as the penalty fades; its last move bounds its error."""
            before = arithmetic.points(problem.start).copy()
            objective, x, hessian = problem.locate(arithmetic, rows, sharp=True)
            sizes.append(np.abs(x).max())
            if not self._faint(arithmetic, goal):
                return None
            if len(sizes) >= 4 and all(b > 1.3 * a for a, b in pairwise(sizes[-3:])):
                raise _RecedingError
            located = enclosure.by_gradients(objective, x, hessian, arithmetic)[1]
            return widened(located, magnitude(x - before))

        try:
            arithmetics = ladder(self._confined, goal, headroom=16)
            return refine(self._confined, goal, (2, 1), attempt, arithmetics)[:, 0]
        except _RecedingError:
            return None
