"""The free minimiser: that of a CGF which is continued beyond the walls of its domain.

The continuation is convex too. So the minimum within the walls lies on one of them exactly if the
free minimiser is not inside, and exactly if some point beyond them has a lower value. Each function
here shows one of those facts by a sign that exceeds its error, or else says nothing.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    magnitude,
    radius,
    upper,
    widened,
)
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.minimise import enclosure
from effluct.numeric.minimise.barrier import walled
from effluct.numeric.minimise.cgf import Evaluator, Walled
from effluct.numeric.minimise.convex import Objective, Tolerances, minimise

# Across a tiny box a wall changes as its slope says, or twice that beside a branch point.
_SLOPE_SAFETY = 4


class FreeMinimiser(NamedTuple):
    """The minimum and a box around each, or NaN; and on which side of the walls it lies."""

    minimum: Numbers
    box: Numbers
    inside: Mask
    outside: Mask


class _Continued(NamedTuple):
    phi: Walled

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        return self.phi.continued(x, monomials, True)[0]

    def take(self, rows: Indices) -> "_Continued":
        return _Continued(self.phi.take(rows))

    def lengths(self) -> Numbers:
        return self.phi.lengths()


class Enclosure:
    """The minimum near x, and a box around the minimiser, by `enclosure.by_gradients`.

    `compute(x, monomials, rough)` gives the function, and then any other series that come with it;
    `at_x` keeps them all. Where errors are estimates, those at x stand for the points beside it.
    """

    def __init__(
        self,
        objective: Objective,
        compute: Callable[[Numbers, Monomials, bool], list[Series]],
        x: Numbers,
        hessian: Numbers,
    ) -> None:
        self._walled, self._compute, self.at_x = walled(objective), compute, list[Series]()
        self.lengths = self._walled.lengths
        nearby = Objective(cast(Evaluator, self), objective.sigma)  # it is never taken in part
        self.minimum, self.box = enclosure.by_gradients(nearby, x, hessian, self._walled.arithmetic)

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        roughness = self._walled.roughness
        found = self._compute(x, monomials, bool(self.at_x) and roughness is not None)
        self.at_x = self.at_x or found
        errors = (radius(term) * (roughness or 0) for term in self.at_x[0].terms)
        terms = map(self._walled.arithmetic.convert, found[0].terms)
        return Series(monomials, list(map(widened, terms, errors)))


def falls_below(objective: Objective, x: Numbers, minimum: Numbers) -> Mask:
    """Whether the continued objective at x is certainly lower than the minimum within the walls."""
    phi = walled(objective)
    value = phi.continued(phi.arithmetic.convert(x), up_to_degree(len(x), 0), False)[0].value
    if objective.sigma is not None:
        value = value - dot(objective.sigma, x)
    return upper(value - minimum) < 0


def restricted(objective: Objective, axes: Numbers) -> Objective:
    """The objective at Σ y_k axes[k], as a function of y. The axes are (k, variable, batch)."""
    phi = walled(objective)
    directions = np.stack([(phi.directions * axis[:, None]).sum(axis=0) for axis in axes])
    if objective.sigma is None:
        return Objective(phi.along(directions))
    return Objective(phi.along(directions), np.stack([dot(objective.sigma, a) for a in axes]))


def free_minimiser(objective: Objective, plain: Objective, start: Numbers) -> FreeMinimiser:
    """From a start that is close to it. `plain` is the objective without error bounds."""
    floats, rows = walled(plain).arithmetic, np.flatnonzero(finite(start).all(axis=0))
    continued = Objective(cast(Evaluator, _Continued(walled(plain))), plain.sigma).take(rows)
    x, hessian = start.copy(), floats.zeros(2 * len(start) - 1, start.shape[1])
    if len(rows):
        tolerances = Tolerances(floats.epsilon(0.5))
        x[:, rows], hessian[:, rows] = minimise(continued, x[:, rows], tolerances, floats)
    box = failed_where(True, walled(objective).arithmetic.zeros(*x.shape))
    minimum, (inside, outside) = box[0].copy(), np.zeros((2, x.shape[1]), bool)
    if len(rows := np.flatnonzero(finite(x).all(axis=0) & (hessian[::2] > 0).all(axis=0))):
        part = objective.take(rows)
        found = Enclosure(part, walled(part).continued, x[:, rows], hessian[:, rows])
        minimum[rows], box[:, rows] = found.minimum, found.box
        entries = np.stack([np.stack(entry.terms) for entry in found.at_x[1:]], axis=1)
        change = _SLOPE_SAFETY * (magnitude(entries[1:]) * radius(found.box)[:, None]).sum(axis=0)
        inside[rows], outside[rows] = walled(part).sides(widened(entries[0], change))
    enclosed = finite(box).all(axis=0)
    return FreeMinimiser(minimum, box, inside & enclosed, outside & enclosed)
