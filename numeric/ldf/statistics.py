"""The long-time statistics that follow from a cumulant generating function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import arb

from effluct.numeric.arithmetic import arguments as numbers
from effluct.numeric.arithmetic.arguments import Numbers
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic, mid, nonzero
from effluct.numeric.arithmetic.series import (
    Monomials,
    Powers,
    Series,
    dividing,
    total,
    up_to_degree,
)
from effluct.numeric.lazy import lazy
from effluct.numeric.minimise.cgf import Source
from effluct.numeric.minimise.ladder import Goal, refine
from effluct.numeric.minimise.minimum import Data, Minimum
from effluct.symbolic.errors import InputError

Slack = Callable[
    [], Array
]  # per point: the relative distance within which it counts as lying on a line


def line_directions(eta: Numbers) -> Data:
    """(η, 1), or (1, 1/η) for |η| > 1 so that η = ±∞ is nothing special."""
    large = eta.infinite | (np.abs(eta.values) > 1)

    def directions(arithmetic: Arithmetic, rows: Array) -> Array:
        value, steep = eta[rows].convert(arithmetic), large[rows]
        one = arithmetic.zeros(1) + 1
        inverse = np.where(eta.infinite[rows], arithmetic.zeros(1), one / value)
        return np.stack([np.where(steep, one, value), np.where(steep, inverse, one)])[None]

    return directions


def fixed(directions: Sequence[Sequence[int]]) -> Data:
    return lambda arithmetic, _: arithmetic.convert(np.array(directions, float)[..., None])


def cumulants(
    source: Source,
    orders: Sequence[Powers],
    goal: Goal,
    count: int = 1,
    arithmetics: Iterator[Arithmetic] | None = None,
) -> Array:
    """∂^order φ(0) for each order, and for each of the source's `count` machines."""
    monomials: Monomials = dividing(orders[0])
    if len(orders) > 1:
        monomials = up_to_degree(source.dimension, max(map(sum, orders)))

    def attempt(arithmetic: Arithmetic, rows: Array) -> Array | None:
        if not goal.within_reach_of(arithmetic):
            return None
        origin = arithmetic.zeros(source.dimension, len(rows))
        series = source.evaluator(arithmetic).take(rows)(origin, monomials)
        factors = [math.prod(map(math.factorial, order)) for order in orders]
        terms = np.stack([series.coefficient(*order) for order in orders])
        return terms * arithmetic.numbers(factors)[:, None]

    return refine(source, goal, (len(orders), count), attempt, arithmetics)


def values_at(
    source: Source,
    fields: Sequence[Numbers],
    goal: Goal,
    then: Callable[[Array], Array] | None = None,
) -> Array:
    """φ at each point, or a function of it."""

    def attempt(arithmetic: Arithmetic, rows: Array) -> Array | None:
        if not goal.within_reach_of(arithmetic):
            return None
        x = numbers.stack(fields, rows, arithmetic)
        values = source.evaluator(arithmetic)(x, up_to_degree(len(x), 0)).value[None]
        return values if then is None else then(values)

    return refine(source, goal, (1, len(fields[0])), attempt)[0]


def filled(count: int, value: float, goal: Goal) -> Array:
    return np.full(count, value, float) if goal.floats else np.full(count, arb(value), object)


class Statistics(ABC):
    """Of one observable, or of the pair (σ1, σ2). Results are floats or balls, as the goal says."""

    source: Source
    exact: Arithmetic  # in which questions of structure are decided

    @property
    @abstractmethod
    def span(self) -> list[Array]:
        """A basis of the directions in which the observables can deviate from zero."""

    @abstractmethod
    def rate(self, targets: Sequence[Numbers], slack: Slack, goal: Goal) -> Array:
        """I(σ) = sup_γ [γ·σ − φ(γ)] at finite σ."""

    @abstractmethod
    def _line_rate(self, eta: Numbers, goal: Goal) -> Array:
        """J(η) where the span is the whole plane."""

    @abstractmethod
    def origin_field(self, goal: Goal) -> Array | None:
        """The γ that minimises φ, where the span is the whole plane; None if it is at infinity."""

    @property
    def minimum_at_infinity(self) -> bool:
        return len(self.span) == 2 and self.origin_field(Goal(2).of("η*")) is None

    def crossing(self, eta: Numbers) -> Array:
        """Where the line of slope η passes through the interior of the support, if known."""
        return np.ones(len(eta), bool)

    def cumulants(self, orders: Sequence[Powers], goal: Goal) -> Array:
        return cumulants(self.source, orders, goal.of("a cumulant"))[:, 0]

    def cgf(self, fields: Sequence[Numbers], goal: Goal) -> Array:
        away = np.any([field.values != 0 for field in fields], axis=0)
        result = filled(len(away), 0, goal)  # φ(0) = 0 is the normalisation of probability
        result[away] = values_at(self.source, [field[away] for field in fields], goal.of("φ"))
        return result

    @lazy
    def rough_means(self) -> Array:
        """Enough of the means to know their signs."""
        orders = up_to_degree(self.source.dimension, 1).powers[1:]
        return self.cumulants(orders, Goal(2))

    @property
    def at_equilibrium(self) -> bool:
        return not nonzero(self.rough_means).any()

    def origin_rate(self, goal: Goal) -> Array:
        """I(0, 0), as a vector of one."""
        if self.at_equilibrium:
            return filled(1, 0, goal)
        origin = [Numbers.of(0)] * self.source.dimension
        return self.rate(origin, lambda: np.zeros(1), goal.of("I(0,0)"))

    def ceiling_estimate(self) -> float:
        """I(0, 0) to within 1%, or less: the scale for tolerances on a rate function."""
        return float(self.origin_rate(Goal(2, floats=True))[0])

    def efficiency_rate(self, eta: Numbers, slack: Slack, goal: Goal) -> Array:
        """J(η) = −min_γ φ(γη, γ)."""
        if self.at_equilibrium:
            return filled(len(eta), 0, goal)
        if len(self.span) == 2:
            return self._line_rate(eta, goal.of("J(η)"))
        # Tight coupling: every trajectory lies on one line, and the others meet it at the origin.
        with self.exact.active():
            direction = line_directions(eta)(self.exact, np.arange(len(eta)))[0]
            on_line = vanishes(direction * self.span[0][:, None], slack)
        return np.where(on_line, filled(1, 0, goal), self.origin_rate(replace(goal, absolute=0)))

    def macroscopic(self, goal: Goal) -> arb | None:
        """η̄ = −⟨σ2⟩/⟨σ1⟩; None if ⟨σ1⟩ = 0."""
        if not nonzero(self.rough_means)[0]:
            return None
        tight = len(self.span) == 1 and goal.bits < self.exact.bits // 2
        means = self.span[0] if tight else self.cumulants([(1, 0), (0, 1)], Goal(goal.digits))
        with goal.arithmetic.active():
            return -means[1] / means[0]

    def least_likely(self, goal: Goal) -> arb | None:
        """η* = γ1/γ2 at the minimum of φ; None if J has no single maximum."""
        if self.at_equilibrium or len(self.span) < 2:
            return None
        field = self.origin_field(Goal(goal.digits).of("η*"))
        if field is None:
            return None
        with goal.arithmetic.active():
            return arb.pos_inf() if field[1].is_zero() else field[0] / field[1]

    def expansion(self, eta: Numbers, order: int, goal: Goal) -> Array:
        """Taylor coefficients 1 … order of J about one η: in η − η0, or in 1/η about infinity."""
        infinite = bool(eta.infinite[0])
        if self.at_equilibrium or len(self.span) < 2 or not self.crossing(eta)[0]:
            return self._flat_expansion(eta, order, goal)

        def frame(arithmetic: Arithmetic, rows: Array) -> Array:
            if infinite:
                return fixed([[1, 0], [0, 1]])(arithmetic, rows)
            line = np.stack([eta.convert(arithmetic), arithmetic.numbers([1])])
            return np.concatenate([line[None], fixed([[1, 0]])(arithmetic, rows)])

        def coefficients(_: Array, x: Array, arithmetic: Arithmetic, rows: Array) -> Array:
            point = np.stack([x[0], arithmetic.zeros(1)])
            evaluator = self.source.evaluator(arithmetic).along(frame(arithmetic, rows))
            series = evaluator(point, up_to_degree(2, max(order, 2)))
            return -np.stack(_minimum_of_turning_line(series, x[0], order, arithmetic)[1:])

        line = Minimum(self.source, 1, 1, lambda arithmetic, rows: frame(arithmetic, rows)[:1])
        return line.at_minimiser(order, coefficients, goal.of("the expansion of J"))[:, 0]

    def _flat_expansion(self, eta: Numbers, order: int, goal: Goal) -> Array:
        """Zeros where J has its ceiling all around η; a jump or an edge has no expansion."""
        if self.at_equilibrium:
            return filled(order, 0, goal)
        if len(self.span) < 2 and self.efficiency_rate(eta, lambda: np.zeros(1), Goal(2))[0] > 0:
            return filled(order, 0, goal)
        if len(self.span) == 2 and self._within_ceiling(eta):
            return filled(order, 0, goal)
        raise InputError("eta: J has no expansion there, because it jumps or meets its ceiling")

    def _within_ceiling(self, eta: Numbers) -> bool:
        """Whether a line that misses the support's interior touches it at the origin only."""
        return False


def _minimum_of_turning_line(
    phi: Series, s0: Array, order: int, arithmetic: Arithmetic
) -> list[Array]:
    """The series in ε of min_s φ(s, sε), from that of φ about the minimum (s0, 0) for ε = 0."""
    monomials, zero = up_to_degree(1, order), arithmetic.zeros(1)
    epsilon = Series(monomials, [zero, zero + 1] + [zero] * (order - 1))
    shift = epsilon * 0  # s − s0
    terms = {p: t for p, t in zip(phi.monomials.powers, phi.terms, strict=True) if p != (1, 0)}

    def composed(coefficients: dict[Powers, Array]) -> Series:
        powers = [[epsilon * 0 + 1], [epsilon * 0 + 1]]
        for variable, line in zip((shift, (shift + s0) * epsilon), powers, strict=True):
            for _ in range(phi.monomials.degrees[-1]):
                line.append(line[-1] * variable)
        result: Series = total(
            powers[0][a] * powers[1][b] * c for (a, b), c in coefficients.items()
        )
        return result

    along: dict[Powers, Array] = {
        (a - 1, b): c * a for (a, b), c in terms.items() if a and (a, b) != (2, 0)
    }
    across: dict[Powers, Array] = {(a, b - 1): c * b for (a, b), c in terms.items() if b}
    for _ in range(order // 2):  # each pass fixes one order of s, and so two of the minimum
        shift = -(composed(along) + composed(across) * epsilon) / (terms[2, 0] * 2)
    return composed(terms).terms


def vanishes(terms: Array, slack: Slack) -> Array:
    """Where Σ terms is zero, exactly or to within slack · Σ |terms|."""
    whole = terms.sum(axis=0)
    return ~nonzero(whole) | (np.abs(mid(whole)) <= np.abs(terms).sum(axis=0) * slack())
