"""Minima of a CGF whose domain has walls, on which a minimum may lie.

The walls are concave matrices that must stay positive, with ν rows in all. With the barrier
B = −Σ ln det, the minimiser of f + μB lies inside, and f there is within νμ of its minimum over
the domain. So one method serves the interior, a wall, a corner and a flat bottom.
"""

from collections.abc import Callable, Iterator

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, magnitude, mid, radius, widened
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.minimise.barrier import CentralPath, Centre, Quadratic, WarmStart, walled
from effluct.numeric.minimise.free import (
    Enclosure,
    FreeMinimiser,
    falls_below,
    free_minimiser,
    restricted,
)
from effluct.numeric.minimise.ladder import Goal, batches, refine
from effluct.numeric.minimise.minimum import Minimum

# To classify a minimum, the barrier is followed to one digit for so many bits of the arithmetic.
# That is about a quarter of its digits, which leaves the rest for rounding.
_BITS_PER_DIGIT = 14
_TINY_MU = 1e-8  # of the minimum, from which the rounding of floats may hide a few times μ
_SAFETY = 4  # on Newton's step, where that stands for the distance to the minimiser


class ConfinedMinimum:
    """The problems of a `Minimum`, within ν = `walls`. Rounding errs by a share of `rate` in φ.

    With `valley`, the function is constant along straight lines that miss the origin.
    """

    def __init__(self, problem: Minimum, walls: int, rate: arb, valley: bool = False) -> None:
        self.problem, self.walls, self._rate = problem, walls, np.array([rate])
        self._valley = valley
        # Which minima have been shown to lie on a wall, and for which that is known either way.
        self.on_wall, self.known = np.zeros((2, problem.count), bool)
        self._start = WarmStart.at_origin(problem.variables, problem.count)
        # The free minimisers that have been enclosed, as balls, and NaN for the others.
        self._free = np.full((problem.variables, problem.count), arb.nan(), object)
        # For a single problem, the last of those enclosures in each arithmetic.
        self._enclosures: dict[Arithmetic, FreeMinimiser] = {}
        self._classified_to = 0  # the most bits that have been tried

    def negated(self, goal: Goal) -> Numbers:
        """Minus the minimum, which is the value of a rate function."""

        def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers | None:
            free = self._enclosures.get(arithmetic)
            if free and arithmetic.is_float and goal.within_reach_of(arithmetic):
                met = radius(free.minimum) <= goal.tolerance(mid(free.minimum), arithmetic)
                if (free.inside & met).all():
                    return -free.minimum[None]
            found = self._follow(arithmetic, rows, goal)
            hopeful = found.resolved if arithmetic.is_float else finite(found.mu)
            if not (goal.within_reach_of(arithmetic) and hopeful.any()):
                return None
            return -self._enclosed(arithmetic, rows, found)[0][None]

        return refine(self.problem.phi, goal, (1, self.problem.count), attempt)[0]

    def minimiser(self, goal: Goal) -> Numbers:
        """Of a single problem, where it is unique, once `classify` has been tried for this goal.

        A free minimiser that could not be told from a wall is the minimiser on either side of it.
        """
        own = WarmStart.at_origin(self.problem.variables, 1)

        def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers | None:
            if self.on_wall[0]:
                return self._extrapolated(arithmetic, rows, goal, own)
            if not goal.within_reach_of(arithmetic):
                return None
            start = arithmetic.plain.points(self._free)
            free = self._enclosures.get(arithmetic) or self._free_minimiser(arithmetic, rows, start)
            return failed_where(free.outside, free.box)

        return refine(self.problem.phi, goal, (self.problem.variables, 1), attempt)[:, 0]

    def _extrapolated(
        self, arithmetic: Arithmetic, rows: Indices, goal: Goal, start: WarmStart
    ) -> Numbers | None:
        """A minimiser on a wall, where a tiny μ would drown the slope along the wall in rounding.

        The tangent at μ misses it by O(μ²). The tangents at two values of μ tell by how much,
        unless f is so flat that the barrier alone holds the point, which then hardly moves with μ.
        """
        objective = self.problem.objective(arithmetic.plain, rows)
        share = arithmetic.epsilon(0.5 if walled(objective).roughness else 1 / 3)

        def follow(until: Callable[[Numbers], Numbers]) -> Centre:
            path = CentralPath(arithmetic, goal, self.walls, self._rate, until=until)
            return path.follow(objective, start, rows)

        coarse = follow(lambda size: size * share)
        if not (goal.within_reach_of(arithmetic) and coarse.resolved.all()):
            return None
        if not (fine := follow(lambda _: coarse.mu / 8)).resolved.all():
            return None
        if not (2 * _least_curvature(fine) > _least_curvature(coarse)).all():
            return None
        change = magnitude((fine.x - coarse.x) + (fine.tangent - coarse.tangent))
        error = 2 * change + _SAFETY * np.abs(fine.tangent) * fine.decrement
        return widened(self._enclosed(arithmetic, rows, fine)[1] + fine.tangent, error)

    def classify(self, arithmetics: Iterator[Arithmetic], rough: bool = False) -> None:
        """Finds out which minima lie on a wall, as far as these arithmetics can show it.

        If `rough`, one that Newton's step puts well clear of all walls needs no further proof.
        """
        for arithmetic in (a for a in arithmetics if a.bits > self._classified_to):
            for rows in batches(self.problem.phi, arithmetic, np.flatnonzero(~self.known)):
                with arithmetic.active():
                    self._classify(arithmetic, rows, rough)
            self._classified_to = arithmetic.bits

    def _classify(self, arithmetic: Arithmetic, rows: Indices, rough: bool) -> None:
        """The barrier shows a free minimiser that is far outside, and leads to one that is not."""
        start = arithmetic.plain.points(self._free[:, rows])
        if (sought := ~finite(start).all(axis=0)).any():
            goal = Goal(arithmetic.bits // _BITS_PER_DIGIT)
            found = self._follow(arithmetic, rows[sought], goal, brief=True)
            self._look_beyond(arithmetic, rows[sought], found)
            start[:, sought] = found.x
            self.known[rows[sought]] |= rough & finite(found.x).all(axis=0) & ~finite(found.mu)
        left = ~self.known[rows] & finite(start).all(axis=0)
        if not left.any():
            return
        rows, start = rows[left], start[:, left]
        if self._valley:  # any ray meets its floor, but only one that does so inside tells anything
            kinds = arithmetic, arithmetic.plain
            ray, plain = (
                restricted(self.problem.objective(kind, rows), start[None]) for kind in kinds
            )
            self.known[rows] = free_minimiser(ray, plain, start[:1] * 0 + 1).inside
            return
        free = self._free_minimiser(arithmetic, rows, start)
        self.on_wall[rows], self.known[rows] = free.outside, free.inside | free.outside
        centres = failed_where(~finite(free.box), mid(free.box))
        self._free[:, rows] = Arithmetic(arithmetic.bits).points(centres)

    def _look_beyond(self, arithmetic: Arithmetic, rows: Indices, found: Centre) -> None:
        """Settles the minima that have a lower value beyond a wall.

        Against a wall, each further `tangent` lowers f by about μ. So 4ν of them pass the minimum
        within the walls; and if μ is tiny, so many more that rounding cannot hide the fall.
        """
        active = self._start.active[rows] & finite(found.mu)
        if not active.any():
            return
        rows, found = rows[active], Centre(*(part[..., active] for part in found))
        minimum = self._enclosed(arithmetic, rows, found)[0]
        far = np.sqrt(np.abs(mid(minimum)) / found.mu)
        for tangents in (4 * self.walls, failed_where(far < _TINY_MU**-0.5, far)):
            beyond = mid(found.x + tangents * found.tangent)
            if (left := ~self.known[rows] & finite(minimum) & finite(beyond).all(axis=0)).any():
                objective = self.problem.objective(arithmetic, rows[left])
                lower = falls_below(objective, beyond[:, left], minimum[left])
                self.on_wall[rows[left]] = self.known[rows[left]] = lower

    def _free_minimiser(
        self, arithmetic: Arithmetic, rows: Indices, start: Numbers
    ) -> FreeMinimiser:
        bounded, plain = (self.problem.objective(a, rows) for a in (arithmetic, arithmetic.plain))
        found = free_minimiser(bounded, plain, start)
        if self.problem.count == 1 and finite(found.box).all():
            self._enclosures[arithmetic] = found
        return found

    def _follow(
        self, arithmetic: Arithmetic, rows: Indices, goal: Goal, brief: bool = False
    ) -> Centre:
        path = CentralPath(arithmetic, goal, self.walls, self._rate, brief)
        return path.follow(self.problem.objective(arithmetic.plain, rows), self._start, rows)

    def _enclosed(
        self, arithmetic: Arithmetic, rows: Indices, found: Centre
    ) -> tuple[Numbers, Numbers]:
        """The minimum of f over the domain, and the minimiser of f + μB.

        In two variables the second axis is turned along the valley, where the barrier is calm.
        """
        objective, lost = self.problem.objective(arithmetic, rows), ~finite(found.mu)
        x, tilt = np.where(lost, arithmetic.plain.zeros(1), found.x), None
        hessian = Quadratic(x, found.hessian).factors()
        if len(x) == 2:
            tilt, zero = np.where(lost, x[0], hessian[1]), arithmetic.plain.zeros(len(rows))
            objective = restricted(objective, np.array([[zero + 1, zero], [-tilt, zero + 1]]))
            x, hessian[1] = mid(np.stack([x[0] + tilt * x[1], x[1]])), zero

        def with_barrier(x: Numbers, monomials: Monomials, rough: bool) -> list[Series]:
            phi, barrier = walled(objective).with_barrier(x, monomials, rough)
            return [phi + barrier * found.mu, phi]

        barred, sigma = Enclosure(objective, with_barrier, x, hessian), objective.sigma
        centre = widened(arithmetic.convert(x), 2 * arithmetic.epsilon() * np.abs(x))
        value, box = barred.at_x[1].value, barred.box
        residuals, slopes = (np.stack(series.terms[1:]) for series in barred.at_x)
        if sigma is not None:
            value, slopes, residuals = value - dot(sigma, centre), slopes - sigma, residuals - sigma
        gap = self.walls * found.mu + dot(magnitude(slopes), radius(box))
        minimum = failed_where(~finite(box).all(axis=0), widened(value, gap))
        # Along a wall that box is far wider than the minimiser is uncertain; Newton's step tells.
        near = widened(centre, _SAFETY * magnitude(residuals) / hessian[::2])
        box = np.where(finite(minimum), near, box)
        return minimum, box if tilt is None else np.stack([box[0] - box[1] * tilt, box[1]])


def _least_curvature(found: Centre) -> Numbers:
    """The smallest eigenvalue of each Hessian, to within a factor of two."""
    if len(found.x) == 1:
        return found.hessian[0, 0]
    (h11, h12), (_, h22) = found.hessian
    return mid((h11 * h22 - h12 * h12) / (h11 + h22))
