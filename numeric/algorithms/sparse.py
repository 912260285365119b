"""The Perron root of a large sparse generator, one counting field at a time."""

import numpy as np

from effluct.numeric.algorithms import perron
from effluct.numeric.algorithms.sparse_factors import (
    BallFactors,
    FloatFactors,
    Pattern,
    RefinedFactors,
)
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import (
    FLOAT64,
    Arithmetic,
    approximate,
    mid,
    scatter_sum,
)
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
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
        pattern = self.pattern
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
            flows = Series.exponential(monomials, rates, [slopes[k] for k in range(len(slopes))])
            # In a small machine, try the state slowest to leave in place of the most visited.
            quick = arithmetic.is_float and self.pattern.size <= 200
            weights = -mid(escape) if quick else self._occupations(rates, escape)
            return perron.untilted_series(
                _Operator(self, flows, escape, arithmetic), weights, arithmetic
            )
        prepared = self._prepared(rates, escape, exponents, slopes, monomials, arithmetic)
        return perron.root_series(*prepared, arithmetic)

    def _occupations(self, rates: Array, escape: Array) -> Array:
        flows, plain = Series(up_to_degree(1, 0), [approximate(rates)]), FLOAT64.plain
        operator = _Operator(self, flows, approximate(escape), plain)
        return perron.polish(operator, np.ones((self.pattern.size, 1)), None, plain)[1]

    def steady_state(self, rates: Array, escape: Array, arithmetic: Arithmetic) -> Array:
        operator = _Operator(self, Series(up_to_degree(1, 0), [rates]), escape, arithmetic)
        return perron.invariant_row(operator, 0, self._occupations(rates, escape), arithmetic)

    def _prepared(
        self,
        rates: Array,
        escape: Array,
        exponents: Array,
        slopes: Array,
        monomials: Monomials,
        arithmetic: Arithmetic,
    ) -> tuple["_Operator", Array, Array]:
        logs = approximate(np.log(mid(rates)) + mid(exponents))
        gauge, right, left = self._flatten(logs, approximate(escape))
        exact = arithmetic.convert(gauge)
        value = rates * np.exp(
            exponents + (exact[self.pattern.target] - exact[self.pattern.source])
        )
        flows = Series.exponential(monomials, value, [slopes[k] for k in range(len(slopes))])
        right, left = arithmetic.points(right), arithmetic.points(left)
        if arithmetic.bits > 53:
            centres = Series(up_to_degree(1, 0), [mid(value)])
            operator = _Operator(self, centres, mid(escape), arithmetic.plain)
            if arithmetic.is_float or self.direct_order is None:
                right = _refined_vector(operator, right, left, arithmetic)
            else:
                right, left = perron.polish(operator, right, left, arithmetic)
        return _Operator(self, flows, escape, arithmetic), right, left

    def _flatten(self, logs: Array, escape: Array) -> tuple[Array, Array, Array]:
        """A gauge g in which the right Perron vector is nearly 1, and both vectors in it.

        The true vector, exp(g), can span thousands of decades along a chain.
        """
        ones, plain = np.ones_like(escape), FLOAT64.plain

        def in_gauge(gauge: Array) -> _Operator:
            flows = np.exp(logs + (gauge[self.pattern.target] - gauge[self.pattern.source]))
            return _Operator(self, Series(up_to_degree(1, 0), [flows]), escape, plain)

        def spread(gauge: Array) -> float:
            low, high, _ = perron.bounds(in_gauge(gauge), ones, plain)
            return float(np.nan_to_num((high - low)[0], nan=np.inf))

        gauge = 0 * ones
        if self._recent_gauge.any():
            gauge = min(gauge, self._recent_gauge, key=spread)
        for _ in range(200):
            right, left = perron.polish(in_gauge(gauge), ones, None, plain)
            if right.min() > right.max() / 16:
                break
            gauge = gauge + np.log(right)
        self._recent_gauge = gauge
        return gauge, right, left


class _Operator:
    def __init__(
        self, generator: SparseGenerator, flows: Series, escape: Array, arithmetic: Arithmetic
    ) -> None:
        self.generator, self.pattern = generator, generator.pattern
        self.flows, self.escape, self.arithmetic = flows, escape, arithmetic
        self.monomials = flows.monomials

    def diagonal(self) -> Array:
        return -mid(self.escape)

    def _jumps(self, term: int, vector: Array, transposed: bool = False) -> Array:
        start, end = self.pattern.source, self.pattern.target
        if transposed:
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
            lambda x, transposed: whole * x - self._jumps(0, x, transposed),
            self.arithmetic,
        )


def _refined_vector(
    operator: _Operator, right: Array, left: Array, arithmetic: Arithmetic
) -> Array:
    """Newton's method on the eigenpair, with the Jacobian factorised once, in floats."""
    factors, previous = None, None
    for _ in range(arithmetic.bits):
        image = operator.apply(0, right)
        root = mid((left * image).sum(0) / (left * right).sum(0))
        residual = mid(image - root * right)
        size = np.abs(residual).max()
        if previous is not None and not size < previous / 4:
            break
        factors = factors or operator.float_factors(
            root + perron.boost(operator, root, left * right)
        )
        right, previous = mid(right + factors.scaled_solve(residual, False, arithmetic)), size
    return right
