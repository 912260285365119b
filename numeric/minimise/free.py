"""The free minimiser: that of a CGF which is continued beyond the walls of its domain.

The continuation is convex too. So the minimum within the walls lies on one of them exactly if the
free minimiser is not inside, and exactly if some point beyond them has a lower value. Each function
here shows one of those facts by a sign that exceeds its error, or else says nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    magnitude,
    mid,
    radius,
    upper,
    widened,
)
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.minimise import enclosure
from effluct.numeric.minimise.barrier import Quadratic
from effluct.numeric.minimise.cgf import Nearby, Walled
from effluct.numeric.minimise.convex import Objective

_APPROACH_STEPS = 6  # of Newton's method, before each one doubles the digits
# Across a tiny box a wall changes as its slope says, or twice that beside a branch point.
_SLOPE_SAFETY = 4


class FreeMinimiser(NamedTuple):
    """A box around each, NaN where none was found, and on which side of the walls it lies."""

    box: Array
    inside: Array
    outside: Array


def falls_below(objective: Objective, x: Array, minimum: Array, arithmetic: Arithmetic) -> Array:
    """Whether the continued objective at x is certainly lower than the minimum within the walls."""
    walled: Walled = objective.evaluator
    value = walled.continued(arithmetic.convert(x), up_to_degree(len(x), 0), False)[0].value
    if objective.sigma is not None:
        value = value - dot(objective.sigma, x)
    return upper(value - minimum) < 0


def on_ray(objective: Objective, x: Array) -> Objective:
    """The objective at the multiples of x, as a function of the factor."""
    walled: Walled = objective.evaluator
    direction = (walled.directions * x[:, None]).sum(axis=0)
    sigma = None if objective.sigma is None else dot(objective.sigma, x)[None]
    return Objective(walled.along(direction[None]), sigma)


def free_minimiser(
    objective: Objective, plain: Objective, start: Array, arithmetic: Arithmetic
) -> FreeMinimiser:
    """From a start that is close to it. `plain` is the objective without error bounds."""
    x, hessian = _newton(plain, start, arithmetic.plain)
    box = failed_where(True, arithmetic.zeros(*x.shape))
    inside, outside = np.zeros((2, x.shape[1]), bool)
    if len(rows := np.flatnonzero(finite(x).all(axis=0))):
        part = objective.take(rows)
        walled: Walled = part.evaluator
        nearby: Any = Nearby(walled, walled.continued)
        box[:, rows] = enclosure.by_gradients(
            Objective(nearby, part.sigma), x[:, rows], hessian[:, rows], arithmetic
        )[1]
        entries = np.stack([np.stack(entry.terms) for entry in nearby.first[1:]], axis=1)
        change = (magnitude(entries[1:]) * radius(box[:, rows])[:, None]).sum(axis=0)
        inside[rows], outside[rows] = walled.sides(widened(entries[0], _SLOPE_SAFETY * change))
    enclosed = finite(box).all(axis=0)
    return FreeMinimiser(box, inside & enclosed, outside & enclosed)


def _newton(objective: Objective, start: Array, plain: Arithmetic) -> tuple[Array, Array]:
    """The minimisers, and the Hessians as `enclosure` takes them; NaN where the steps go astray.

    No safeguard is needed, since a start that fails is replaced by a closer one from the barrier.
    """
    variables, count = start.shape
    x, hessian = start.copy(), plain.zeros(2 * variables - 1, count)
    rows, previous = np.flatnonzero(finite(x).all(axis=0)), None
    for _ in range(_APPROACH_STEPS + plain.bits.bit_length()):
        if len(rows) == 0:
            break
        part = objective.take(rows)
        walled: Walled = part.evaluator
        series = walled.continued(x[:, rows], up_to_degree(variables, 2), True)[0]
        here = Quadratic.of(series, variables).minus(part.sigma)
        step = here.step()
        x[:, rows], hessian[:, rows] = mid(x[:, rows] + step), here.factors()
        size = here.length(step)
        going = size > plain.epsilon(0.5) * here.length(x[:, rows])
        if previous is not None:  # steps that no longer shrink have met rounding
            going &= size < previous
        rows, previous = rows[going], size[going]
    return failed_where(~(hessian[::2] > 0).all(axis=0), x), hessian
