"""The Perron root of a large sparse generator, one counting field at a time."""

import numpy as np

from effluct.numeric.algorithms import perron
from effluct.numeric.algorithms.poisson import Poisson, flattened
from effluct.numeric.algorithms.sparse_factors import (
    BallFactors,
    FloatFactors,
    Pattern,
    RefinedFactors,
)
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.lazy import lazy

_DIRECT_STEPS = 1_000_000  # elimination on balls is used while it takes no more operations


class SparseGenerator:
    """The edges of one generator, and what earlier evaluations have learnt about it."""

    def __init__(self, size: int, source: Array, target: Array) -> None:
        self.pattern = Pattern(size, source, target)
        self._recent_gauge = np.zeros((size, 1))

    @lazy
    def direct_order(self) -> list[int] | None:
        """A fill-reducing order of elimination, unless even that one is too slow on balls."""
        if (pattern := self.pattern).fills_in and pattern.shells.max() > 200:
            return None
        degree = np.bincount(pattern.source, minlength=pattern.size) + 1.0
        lu = FloatFactors(pattern, np.ones((len(pattern.source), 1)), degree[:, None]).lu
        assert lu is not None
        steps = np.diff(lu.L.indptr) @ np.bincount(lu.U.indices).astype(float)
        return np.argsort(lu.perm_c).tolist() if steps <= _DIRECT_STEPS else None

    def root(
        self,
        rates: Array,
        escape: Array,
        exponents: Array,
        slopes: Array,
        monomials: Monomials,
        arithmetic: Arithmetic,
        untilted: bool,
    ) -> Series:
        """Of the generator with the flows rate · exp(exponent + Σ slope_v s_v).

        `untilted` says that the exponents vanish and no edge is left out.
        """
        if len(monomials) > 1 and untilted:
            flows = Series.exponential(monomials, rates, slopes)
            # In a small machine, try the state slowest to leave in place of the most visited.
            quick = arithmetic.is_float and self.pattern.size <= 200
            weights = -mid(escape) if quick else self._occupations(rates, escape)
            operator = _Operator(self, flows, escape, arithmetic)
            return perron.untilted_series(operator, weights, arithmetic)
        logs = approximate(np.log(mid(rates)) + mid(exponents))
        gauge, left, right = self._flatten(logs, approximate(escape))
        exact = arithmetic.convert(gauge)
        shifts = exact[self.pattern.target] - exact[self.pattern.source]
        value = rates * np.exp(exponents + shifts)
        flows = Series.exponential(monomials, value, slopes)
        left, right = arithmetic.points(left), arithmetic.points(right)
        if arithmetic.bits > 53:
            centres = Series.constant(mid(value))
            operator = _Operator(self, centres, mid(escape), arithmetic.plain)
            if arithmetic.is_float or self.direct_order is None:
                left = _refined_vector(operator, left, right, arithmetic)
            else:
                left, right = perron.polish(operator, left, right, arithmetic)
        operator = _Operator(self, flows, escape, arithmetic)
        return perron.root_series(operator, left, right, arithmetic)

    def _occupations(self, rates: Array, escape: Array) -> Array:
        if self.pattern.fills_in:
            weights = Poisson(self.pattern, approximate(rates)[:, 0]).occupations(1e-6)
            if np.isfinite(weights).all():
                return weights[:, None]
        flows, plain = Series.constant(approximate(rates)), FLOAT64.plain
        operator = _Operator(self, flows, approximate(escape), plain)
        return perron.polish(operator, np.ones((self.pattern.size, 1)), None, plain)[1]

    def steady_state(self, rates: Array, escape: Array, arithmetic: Arithmetic) -> Array:
        operator = _Operator(self, Series.constant(rates), escape, arithmetic)
        return perron.invariant_vector(operator, 0, self._occupations(rates, escape), arithmetic)

    def _flatten(self, logs: Array, escape: Array) -> tuple[Array, Array, Array]:
        """A gauge g in which the left Perron vector is nearly 1, and both vectors in it.

        The true vector, exp(g), can span thousands of decades along a chain.
        """
        ones, plain = np.ones_like(escape), FLOAT64.plain

        def in_gauge(gauge: Array) -> _Operator:
            flows = np.exp(logs + (gauge[self.pattern.target] - gauge[self.pattern.source]))
            return _Operator(self, Series.constant(flows), escape, plain)

        def spread(gauge: Array) -> float:
            low, high, _ = perron.bounds(in_gauge(gauge), ones, plain)
            return float(np.nan_to_num((high - low)[0], nan=np.inf))

        gauge = 0 * ones
        if self._recent_gauge.any():
            gauge = min(gauge, self._recent_gauge, key=spread)
        if self.pattern.fills_in and (
            found := self._by_newton(logs[:, 0], escape[:, 0], gauge[:, 0])
        ):
            self._recent_gauge = found[0]
            return found[0], ones, found[1]
        for _ in range(200):
            left, right = perron.polish(in_gauge(gauge), ones, None, plain)
            if left.min() > left.max() / 16:
                break
            gauge = gauge + np.log(left)
        self._recent_gauge = gauge
        return gauge, left, right

    def _by_newton(self, logs: Array, escape: Array, gauge: Array) -> tuple[Array, Array] | None:
        """The gauge and the right vector without factors, which Noda's iteration would need."""
        rates = (escape / np.bincount(self.pattern.source, minlength=len(escape)))[
            self.pattern.source
        ]
        gauge, sums, exponents = flattened(self.pattern, rates, logs - np.log(rates), gauge)
        if not np.ptp(sums) < 1e-11 * (escape.max() + np.abs(sums).max()):
            return None
        right = Poisson(self.pattern, rates * np.exp(exponents)).occupations(1e-12)
        return (gauge[:, None], right[:, None] / right.max()) if np.isfinite(right).all() else None


class _Operator:
    def __init__(
        self, generator: SparseGenerator, flows: Series, escape: Array, arithmetic: Arithmetic
    ) -> None:
        self.generator, self.pattern = generator, generator.pattern
        self.flows, self.escape, self.arithmetic = flows, escape, arithmetic
        self.monomials = flows.monomials

    def diagonal(self) -> Array:
        return -mid(self.escape)

    def _jumps(self, term: int, vector: Array, as_column: bool = False) -> Array:
        start, end = self.pattern.source, self.pattern.target
        if as_column:
            start, end = end, start
        return scatter_sum(self.flows.terms[term] * vector[end], start, self.pattern.size)

    def apply(self, term: int, vector: Array) -> Array:
        image = self._jumps(term, vector)
        return image if term else image - self.escape * vector

    def float_factors(self, diagonal: Array) -> FloatFactors:
        return FloatFactors(self.pattern, self.flows.value, diagonal + self.escape)

    def factor(self, diagonal: Array, rough: bool = False) -> perron.Factors:
        if not self.arithmetic.bounded:
            return self.float_factors(diagonal)
        whole = diagonal + self.escape
        if not self.arithmetic.is_float and (order := self.generator.direct_order) is not None:
            return BallFactors(self.pattern, self.flows.value, whole, order, rough)
        return RefinedFactors(
            self.float_factors(diagonal),
            lambda x, as_column: whole * x - self._jumps(0, x, as_column),
            self.arithmetic,
        )


def _refined_vector(
    operator: _Operator, left: Array, right: Array, arithmetic: Arithmetic
) -> Array:
    """Newton's method on the eigenpair, with the Jacobian factorised once, in floats."""
    factors, previous = None, None
    for _ in range(arithmetic.bits):
        image = operator.apply(0, left)
        root = mid((right * image).sum(0) / (right * left).sum(0))
        residual = mid(image - root * left)
        size = np.abs(residual).max()
        if previous is not None and not size < previous / 4:
            break
        if factors is None:
            factors = operator.float_factors(root + perron.boost(operator, root, right * left))
        left, previous = mid(left + factors.scaled_solve(residual, False, arithmetic)), size
    return left
