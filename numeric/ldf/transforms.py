"""From φ to what follows from it: its values, the cumulants, I(σ) and J(η)."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from effluct.numeric.arithmetic.arguments import Arguments, stacked_arguments
from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Powers, dividing, up_to_degree
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal, direct, refine
from effluct.numeric.minimise.minimum import Minimum, fixed, line_directions


def efficiency_ldf(
    phi: Cgf, eta: Arguments, goal: Goal, arithmetics: Iterator[Arithmetic] | None = None
) -> Numbers:
    """J(η) = −min_γ φ(γη, γ): Eq. (25)."""
    return Minimum(phi, len(eta), 1, line_directions(eta)).negated(goal, arithmetics)


def legendre_minimum(phi: Cgf, axes: list[list[int]], sigmas: Sequence[Arguments]) -> Minimum:
    """min_γ [φ(γ) − γ·σ] = −I(σ), Eq. (19), with γ confined to some of the coordinate axes."""
    columns = [sigmas[axis.index(1)] for axis in axes]
    sigma = partial(stacked_arguments, columns)
    return Minimum(phi, len(columns[0]), len(axes), fixed(axes), sigma)


def cumulants(
    phi: Cgf,
    orders: Sequence[Powers],
    goal: Goal,
    count: int = 1,
    arithmetics: Iterator[Arithmetic] | None = None,
) -> Numbers:
    """∂^order φ(0) for each order, and for each of the CGF's `count` machines."""
    monomials: Monomials = dividing(orders[0])
    if len(orders) > 1:
        monomials = up_to_degree(phi.dimension, max(map(sum, orders)))

    def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers:
        origin = arithmetic.zeros(phi.dimension, len(rows))
        series = phi.evaluator(arithmetic).take(rows)(origin, monomials)
        factors = [math.prod(map(math.factorial, order)) for order in orders]
        terms = np.stack([series.coefficient(*order) for order in orders])
        return terms * arithmetic.numbers(factors)[:, None]

    return refine(phi, goal, (len(orders), count), attempt, arithmetics or direct(phi, goal))


def values_at(
    phi: Cgf,
    fields: Sequence[Arguments],
    goal: Goal,
    then: Callable[[Numbers], Numbers] | None = None,
) -> Numbers:
    """φ at each point, or a function of it."""

    def attempt(arithmetic: Arithmetic, rows: Indices) -> Numbers:
        x = stacked_arguments(fields, arithmetic, rows)
        values = phi.evaluator(arithmetic)(x, up_to_degree(len(x), 0)).value[None]
        return values if then is None else then(values)

    return refine(phi, goal, (1, len(fields[0])), attempt, direct(phi, goal))[0]
