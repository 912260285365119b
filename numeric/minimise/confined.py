"""Minima of a CGF whose domain has walls, on which a minimum may lie.

The walls are concave matrices that must stay positive, with ν rows in all. With the barrier
B = −Σ ln det, the minimiser of f + μB lies inside, and f there is within νμ of its minimum over
the domain. So one method serves the interior, a wall, a corner and a flat bottom.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.bounds import failed_where, finite, magnitude, mid, radius, widened
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.minimise import enclosure
from effluct.numeric.minimise.barrier import Found, Path, Progress
from effluct.numeric.minimise.cgf import Nearby
from effluct.numeric.minimise.convex import Objective
from effluct.numeric.minimise.free import FreeMinimiser, falls_below, free_minimiser, on_ray
from effluct.numeric.minimise.ladder import Goal, batches, refine
from effluct.numeric.minimise.minimum import Minimum

# To classify a minimum, the barrier is followed to one digit for so many bits of the arithmetic.
# That is about a quarter of its digits, which leaves the rest for rounding.
_BITS_PER_DIGIT = 14
_TINY_MU = 1e-8  # of the minimum, from which the rounding of floats may hide a few times μ


class ConfinedMinimum:
    """The problems of a `Minimum`, within ν = `walls`. Rounding errs by a share of `rate` in φ.

    With `valley`, the function is constant along straight lines that miss the origin.
    """

    def __init__(self, problem: Minimum, walls: int, rate: arb, valley: bool = False) -> None:
        self.problem, self.walls, self._rate = problem, walls, np.array([rate])
        self._valley = valley
        # Which minima have been shown to lie on a wall, and for which that is known either way.
        self.on_wall, self.known = np.zeros((2, problem.count), bool)
        self._progress = Progress.at_outset(problem.variables, problem.count)
        # The free minimisers that have been enclosed, as balls, and NaN for the others.
        self._free = np.full((problem.variables, problem.count), arb.nan(), object)
        self._classified_to = 0  # the most bits that have been tried

    def negated(self, goal: Goal) -> Array:
        """Minus the minimum, which is the value of a rate function."""

        def attempt(arithmetic: Arithmetic, rows: Array) -> Array | None:
            found = self._follow(arithmetic, rows, goal)
            hopeful = found.resolved if arithmetic.is_float else finite(found.mu)
            if not (goal.within_reach_of(arithmetic) and hopeful.any()):
                return None
            return -self._enclosed(arithmetic, rows, found)[0][None]

        return refine(self.problem.phi, goal, (1, self.problem.count), attempt)[0]

    def minimiser(self, goal: Goal) -> Array:
        """Of a single problem, where it is unique, once `classify` has been tried for this goal.

        A free minimiser that could not be told from a wall is the minimiser on either side of it.
        """
        own = Progress.at_outset(self.problem.variables, 1)

        def attempt(arithmetic: Arithmetic, rows: Array) -> Array | None:
            if self.on_wall[0]:
                return self._extrapolated(arithmetic, rows, goal, own)
            if not goal.within_reach_of(arithmetic):
                return None
            free = self._free_minimiser(arithmetic, rows, arithmetic.plain.points(self._free))
            return failed_where(free.outside, free.box)

        return refine(self.problem.phi, goal, (self.problem.variables, 1), attempt)[:, 0]

    def _extrapolated(
        self, arithmetic: Arithmetic, rows: Array, goal: Goal, progress: Progress
    ) -> Array | None:
        """A minimiser on a wall, where a tiny μ would drown the slope along the wall in rounding.

        The tangent at μ misses it by O(μ²). The tangents at two values of μ tell by how much,
        unless f is so flat that the barrier alone holds the point, which then hardly moves with μ.
        """
        objective: Any = self.problem.objective(arithmetic.plain, rows)
        share = arithmetic.epsilon(0.5 if objective.evaluator.roughness else 1 / 3)

        def follow(until: Callable[[Array], Array]) -> Found:
            path = Path(arithmetic, goal, self.walls, self._rate, until=until)
            return path.follow(objective, progress, rows)

        coarse = follow(lambda size: size * share)
        if not (goal.within_reach_of(arithmetic) and coarse.resolved.all()):
            return None
        if not (fine := follow(lambda _: coarse.mu / 8)).resolved.all():
            return None
        if not (2 * _least_curvature(fine) > _least_curvature(coarse)).all():
            return None
        change = magnitude((fine.x - coarse.x) + (fine.drift - coarse.drift))
        error = 2 * change + 4 * np.abs(fine.drift) * fine.miss
        return widened(self._enclosed(arithmetic, rows, fine)[1] + fine.drift, error)

    def classify(self, arithmetics: Iterator[Arithmetic], rough: bool = False) -> None:
        """Finds out which minima lie on a wall, as far as these arithmetics can show it.

        If `rough`, one that Newton's step puts well clear of all walls needs no further proof.
        """
        for arithmetic in (a for a in arithmetics if a.bits > self._classified_to):
            for rows in batches(self.problem.phi, arithmetic, np.flatnonzero(~self.known)):
                with arithmetic.active():
                    self._classify(arithmetic, rows, rough)
            self._classified_to = arithmetic.bits

    def _classify(self, arithmetic: Arithmetic, rows: Array, rough: bool) -> None:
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
            ray, plain = (on_ray(self.problem.objective(kind, rows), start) for kind in kinds)
            self.known[rows] = free_minimiser(ray, plain, start[:1] * 0 + 1, arithmetic).inside
            return
        free = self._free_minimiser(arithmetic, rows, start)
        self.on_wall[rows], self.known[rows] = free.outside, free.inside | free.outside
        centres = failed_where(~finite(free.box), mid(free.box))
        self._free[:, rows] = Arithmetic(arithmetic.bits).points(centres)

    def _look_beyond(self, arithmetic: Arithmetic, rows: Array, found: Found) -> None:
        """Settles the minima that have a lower value beyond a wall.

        Against a wall, each further `drift` lowers f by about μ. So 4ν of them pass the minimum
        within the walls; and if μ is tiny, so many more that rounding cannot hide the fall.
        """
        pressed = self._progress.pressed[rows] & finite(found.mu)
        if not pressed.any():
            return
        rows, found = rows[pressed], Found(*(part[..., pressed] for part in found))
        minimum = self._enclosed(arithmetic, rows, found)[0]
        far = np.sqrt(np.abs(mid(minimum)) / found.mu)
        for drifts in (4 * self.walls, failed_where(far < _TINY_MU**-0.5, far)):
            beyond = mid(found.x + drifts * found.drift)
            if (left := ~self.known[rows] & finite(minimum) & finite(beyond).all(axis=0)).any():
                objective = self.problem.objective(arithmetic, rows[left])
                lower = falls_below(objective, beyond[:, left], minimum[left], arithmetic)
                self.on_wall[rows[left]] = self.known[rows[left]] = lower

    def _free_minimiser(self, arithmetic: Arithmetic, rows: Array, start: Array) -> FreeMinimiser:
        bounded, plain = (self.problem.objective(a, rows) for a in (arithmetic, arithmetic.plain))
        return free_minimiser(bounded, plain, start, arithmetic)

    def _follow(
        self, arithmetic: Arithmetic, rows: Array, goal: Goal, brief: bool = False
    ) -> Found:
        path = Path(arithmetic, goal, self.walls, self._rate, brief)
        return path.follow(self.problem.objective(arithmetic.plain, rows), self._progress, rows)

    def _enclosed(self, arithmetic: Arithmetic, rows: Array, found: Found) -> tuple[Array, Array]:
        """The minimum of f over the domain, and the minimiser of f + μB.

        In two variables the second axis is turned along the valley, where the barrier is calm.
        """
        objective: Any = self.problem.objective(arithmetic, rows)
        walled, sigma, hessian = objective.evaluator, objective.sigma, found.hessian[0, :1]
        lost = ~finite(found.mu)
        x, tilt = np.where(lost, arithmetic.plain.zeros(1), found.x), None
        if len(x) == 2:
            (h11, h12), (_, h22) = found.hessian
            tilt = np.where(lost, x[0], mid(h12 / h11))
            first, second = (np.broadcast_to(d, (d.shape[0], len(rows))) for d in walled.directions)
            walled = walled.along(np.stack([first, second - first * tilt]))
            sigma = None if sigma is None else np.stack([sigma[0], sigma[1] - sigma[0] * tilt])
            x = mid(np.stack([x[0] + tilt * x[1], x[1]]))
            hessian = mid(np.stack([h11, h11 * 0, h22 - h12 * tilt]))

        def with_barrier(x: Array, monomials: Monomials, rough: bool) -> list[Series]:
            phi, barrier = walled.with_barrier(x, monomials, rough)
            return [phi + barrier * found.mu, phi]

        barred: Any = Nearby(walled, with_barrier)
        box = enclosure.by_gradients(Objective(barred, sigma), x, hessian, arithmetic)[1]
        centre = widened(arithmetic.convert(x), 2 * arithmetic.epsilon() * np.abs(x))
        value = barred.first[1].value
        residuals, slopes = (np.stack(series.terms[1:]) for series in barred.first)
        if sigma is not None:
            value, slopes, residuals = value - dot(sigma, centre), slopes - sigma, residuals - sigma
        gap = self.walls * found.mu + dot(magnitude(slopes), radius(box))
        minimum = failed_where(~finite(box).all(axis=0), widened(value, gap))
        # Along a wall that box is far wider than the minimiser is uncertain; Newton's step tells.
        near = widened(centre, 4 * magnitude(residuals) / hessian[::2])
        box = np.where(finite(minimum), near, box)
        return minimum, box if tilt is None else np.stack([box[0] - box[1] * tilt, box[1]])


def _least_curvature(found: Found) -> Array:
    """The smallest eigenvalue of each Hessian, to within a factor of two."""
    if len(found.x) == 1:
        return found.hessian[0, 0]
    (h11, h12), (_, h22) = found.hessian
    return mid((h11 * h22 - h12 * h12) / (h11 + h22))
