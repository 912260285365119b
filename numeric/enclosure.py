"""Bounds on the minimum of a convex function, from a few bounded values near it.

Both arguments use convexity alone, so no flat stretch, kink or tail can deceive them. Where they
do not go through, the result is NaN.
"""

import numpy as np

from effluct.numeric.arithmetic import (
    Arithmetic,
    failed_where,
    lower,
    magnitude,
    mid,
    radius,
    upper,
    widened,
)
from effluct.numeric.convex import Objective
from effluct.numeric.interval import Array
from effluct.numeric.precision import Goal
from effluct.numeric.series import up_to_degree


def by_values(
    objective: Objective, plain: Objective, x: Array, curvature: Array, goal: Goal, arithmetic: Arithmetic
) -> Array:
    """The minimum in one variable.

    If f(x ± δ) both exceed f(x), the minimum lies between them; and there f stays above the chords
    extended through x, so it cannot be below f(x) by more than the larger rise.
    """
    constant = up_to_degree(1, 0)
    centre = objective(arithmetic.convert(x), constant).value
    noise = radius(centre)
    wanted = goal.tolerance(mid(centre), arithmetic) / 4
    rise = np.maximum(3 * noise, np.minimum(wanted, 1e6 * noise))
    delta = np.sqrt(2 * rise / curvature) + 64 * arithmetic.epsilon() * np.abs(x)
    sides = [plain(mid(x + sign * delta), constant).value for sign in (-1, 1)]
    if arithmetic.is_float:  # so near x the rounding error is the same, and need not be tracked
        sides = [widened(arithmetic.convert(side), noise) for side in sides]
    rising = (lower(sides[0]) > upper(centre)) & (lower(sides[1]) > upper(centre))
    depth = np.maximum(upper(sides[0]), upper(sides[1])) - lower(centre)
    return failed_where(~rising, widened(centre, 1.0625 * depth))  # 1/16 for rounding x ± δ


def by_gradients(
    objective: Objective, x: Array, hessian: Array, arithmetic: Arithmetic
) -> tuple[Array, Array]:
    """The minimum and the minimiser, in one or two variables.

    Take axes in which the Hessian is the identity, and the points p = ±δ on each. Suppose that at
    each p the gradient's outward part `main` exceeds its sideways part `cross`. Any y has a p with
    ∇f(p)·y ≥ (main − cross)|y|∞ ≥ 0. So f(y) ≥ f(p) − main·δ by the tangent plane, and since
    gradients are monotone the minimiser has |y|∞ ≤ δ·main/(main − cross).
    """
    first = 1 / np.sqrt(hessian[0])
    axes = [first[None]]
    if len(x) == 2:
        second = 1 / np.sqrt(hessian[2])
        axes = [np.stack([first, first * 0]), np.stack([-hessian[1] * second, second])]
    axes = [mid(axis) for axis in axes]
    centre = arithmetic.convert(x)

    def value_and_slopes(point: Array) -> tuple[Array, list[Array]]:
        value, *gradient = objective(point, up_to_degree(len(x), 1)).terms
        return value, [(np.stack(gradient) * axis).sum(0) for axis in axes]

    value, slopes = value_and_slopes(centre)
    grain = arithmetic.epsilon() * np.abs(x[0]) / first
    delta = mid(8 * sum(map(magnitude, slopes)) + 64 * grain + arithmetic.epsilon(4))
    floor, ratio = lower(value), delta * 0
    proven = np.ones(len(delta), bool)
    for k, axis in enumerate(axes):
        for sign in (-1, 1):
            there, slopes = value_and_slopes(centre + arithmetic.convert(axis) * (sign * delta))
            main = slopes.pop(k) * sign
            margin = lower(main - sum(map(magnitude, slopes)))
            proven &= margin > 0
            floor = np.minimum(floor, lower(there - main * delta))
            ratio = np.maximum(ratio, upper(upper(main) / margin))
    spread = sum(map(np.abs, axes)) * (delta * ratio)
    minimum = widened(value, lower(value) - floor)
    return failed_where(~proven, minimum), failed_where(~proven, widened(centre, spread))
