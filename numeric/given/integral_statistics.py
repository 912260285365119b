"""Rate functions of a given φ that holds integrals."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.arrays import Balls, Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, finite, magnitude, upper, widened
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.given.integral_cgf import IntegralCgf
from effluct.numeric.given.statistics import GivenStatistics
from effluct.numeric.given.walls import Approach, Wall, walls_of
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.expansion import differenced
from effluct.numeric.minimise.ladder import Goal, direct, filled, refine
from effluct.numeric.minimise.minimum import Minimum, line_directions

_SLIGHT = 1e-9  # a slope or a curvature, relative to φ, that makes a shortcut worth trying


class IntegralStatistics(GivenStatistics):
    phi: IntegralCgf
    lines_checked = 6
    not_smooth = (
        "cgf: must be real and twice differentiable at γ = (0, 0), but there an integral or one "
        "of its first two derivatives diverges, or converges too slowly"
    )

    def cgf(self, fields: Sequence[Arguments], goal: Goal) -> Numbers:
        with (fine := Arithmetic(3 * self.exact.bits)).active():
            x = stacked_arguments(fields, fine, np.arange(len(fields[0])))
            inside = ~self.phi.diverges(x)
        result = filled(len(inside), np.inf, goal)
        result[inside] = super().cgf([field[inside] for field in fields], goal)
        return result

    @lazy
    def _at_centre(self) -> list[Balls]:
        """The series of φ about (−½, −½), where the fluctuation theorem puts its minimum."""
        with (balls := Arithmetic(64)).active():
            return self.phi.evaluator(balls)(balls.zeros(2, 1) - 0.5, up_to_degree(2, 2)).terms

    def _level_at_centre(self, terms: int) -> bool:
        value, *rest = self._at_centre
        with Arithmetic(64).active():
            return all(magnitude(term)[0] < value[0] * -_SLIGHT for term in rest[:terms])

    def _free_minimum(self) -> Minimum:
        """In the cold φ is flat to thousands of digits, and no search would find the centre."""
        return Minimum(self.phi, 1, 2, guess=-0.5 if self._level_at_centre(2) else None)

    def origin_ldf(self, goal: Goal) -> Numbers:
        if len(self.span) == 2 and self._level_at_centre(2):
            value = self._origin.negated(goal.of(None), self._first_tries(goal))
            if finite(value).all():
                self._check_convex(self._origin)
                return value
        return super().origin_ldf(goal)

    def ceiling_estimate(self) -> float:
        """−φ anywhere is at most I(0,0), and a few likely points cost far less than a search."""
        _, m1, m2, half_11, _, half_22 = approximate(self._at_origin)
        with FLOAT64.active():
            ends = np.array([[-m1 / half_11, 0, -1], [0, -m2 / half_22, -1]]) / 2
            points = FLOAT64.convert(np.hstack([ends, ends / 8]))
            depths = -upper(self.phi.evaluator(FLOAT64)(points, up_to_degree(2, 0)).value)
        return float(depths[depths > 0].max()) if (depths > 0).any() else super().ceiling_estimate()

    @lazy
    def _walls(self) -> list[Wall]:
        return walls_of(self.phi)

    def _beside_walls(self, minimum: Minimum, goal: Goal) -> Numbers:
        """NaN for the other minima. These go first, as Newton's method would be long in failing."""
        result = filled(minimum.count, np.nan, goal)
        for wall in self._walls:
            approach = Approach(self.phi, minimum, wall)
            rows = approach.falling(np.flatnonzero(~finite(result)))
            result[rows] = approach.negated(rows, goal.of(None))
        return result

    def _negated(self, minimum: Minimum, goal: Goal) -> Numbers:
        result = self._beside_walls(minimum, goal)
        if len(left := np.flatnonzero(~finite(result))):
            result[left] = super()._negated(minimum.part(self.phi, left), goal)
        return result

    def _line_ldf(self, eta: Arguments, goal: Goal) -> Numbers:
        lines = Minimum(self.phi, len(eta), 1, line_directions(eta))
        result = self._beside_walls(lines, goal)
        if len(left := np.flatnonzero(~finite(result))) and self._level_at_centre(5):
            result[left] = self._on_plateau(lines.part(self.phi, left), goal)
        if len(left := np.flatnonzero(~finite(result))):
            result[left] = super()._negated(lines.part(self.phi, left), goal)
        return result

    def _on_plateau(self, lines: Minimum, goal: Goal) -> Numbers:
        """J lies between −φ anywhere on its line and I(0,0). NaN unless those two meet."""
        ceiling = self.origin_ldf(Goal(goal.digits + 1))
        with FLOAT64.active():
            plain, x, _ = lines.locate(FLOAT64, np.arange(lines.count), False, anywhere=True)
            depths = -plain(x, up_to_degree(1, 0)).value
            chosen = np.flatnonzero(depths > float(ceiling[0]) * (1 - _SLIGHT))

        def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers:
            _, x, _ = lines.locate(arithmetic, chosen[rows], False, anywhere=True)
            objective = lines.objective(arithmetic, chosen[rows])
            depth = -objective(arithmetic.convert(x), up_to_degree(1, 0)).value
            return widened(depth, magnitude(arithmetic.convert(ceiling) - depth))[None]

        result, first = filled(lines.count, np.nan, goal), islice(direct(self.phi, goal), 1)
        result[chosen] = refine(self.phi, goal.of(None), (1, len(chosen)), attempt, first)[0]
        return result

    def expansion(self, eta: Arguments, order: int, goal: Goal) -> Numbers:
        """Beside a wall φ has no useful Taylor series, so the values of J must do."""
        if len(self.span) == 2 and not self.at_equilibrium:
            line, rows = Minimum(self.phi, 1, 1, line_directions(eta)), np.arange(1)
            if any(len(Approach(self.phi, line, wall).falling(rows)) for wall in self._walls):
                return differenced(self._line_ldf, eta, order, goal, goal.zero_bits(self.phi))
        return super().expansion(eta, order, goal)
