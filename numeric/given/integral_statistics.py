"""Rate functions of a given φ that holds integrals."""

from collections.abc import Sequence

import numpy as np

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.bounds import finite
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.given.integral_cgf import IntegralCgf
from effluct.numeric.given.statistics import GivenStatistics
from effluct.numeric.given.walls import Approach, Wall, walls_of
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.expansion import differenced
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.minimise.minimum import Minimum, line_directions


class IntegralStatistics(GivenStatistics):
    phi: IntegralCgf
    lines_checked = 6
    not_smooth = (
        "cgf: must be real and twice differentiable at γ = (0, 0), but there an integral or one "
        "of its first two derivatives diverges, or converges too slowly"
    )

    def cgf(self, fields: Sequence[Arguments], goal: Goal) -> Array:
        with (fine := Arithmetic(3 * self.exact.bits)).active():
            x = stacked_arguments(fields, fine, np.arange(len(fields[0])))
            inside = ~self.phi.diverges(x)
        result = filled(len(inside), np.inf, goal)
        result[inside] = super().cgf([field[inside] for field in fields], goal)
        return result

    @lazy
    def _walls(self) -> list[Wall]:
        return walls_of(self.phi)

    def _negated(self, minimum: Minimum, goal: Goal) -> Array:
        """The minima beside a wall go first, since Newton's method would be long in failing there."""
        result = filled(minimum.count, np.nan, goal)
        for wall in self._walls:
            approach = Approach(self.phi, minimum, wall)
            rows = approach.falling(np.flatnonzero(~finite(result)))
            result[rows] = approach.negated(rows, goal.of(None))
        if len(left := np.flatnonzero(~finite(result))):
            result[left] = super()._negated(minimum.part(self.phi, left), goal)
        return result

    def expansion(self, eta: Arguments, order: int, goal: Goal) -> Array:
        """Beside a wall φ has no useful Taylor series, so the values of J must do."""
        if len(self.span) == 2 and not self.at_equilibrium:
            line, rows = Minimum(self.phi, 1, 1, line_directions(eta)), np.arange(1)
            if any(len(Approach(self.phi, line, wall).falling(rows)) for wall in self._walls):
                return differenced(self._line_ldf, eta, order, goal)
        return super().expansion(eta, order, goal)
