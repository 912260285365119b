"""The expansion of a formula over named quantities, in one parameter about a point.

With x the distance from the point, or the reciprocal of the parameter, a formula is first expanded
in ω = exp(−1/x), if any exponential in it has an argument that diverges. Its leading coefficient is
free of those, and is expanded in x.

Since that rests on values at sample parameters, each result is then checked
against the formula, at an x so small that a wrong term would stand out.
"""

from collections.abc import Mapping

import sympy as sp
from flint import arb

from effluct.symbolic.errors import AccuracyError, InputError
from effluct.symbolic.language.algebra import Abs
from effluct.symbolic.language.balls import Probe
from effluct.symbolic.language.definitions import needed, symbols_of
from effluct.symbolic.rewrite.expanders import DivergentError, InExponentials, InPowers, Samples, X
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.power_series import CancelledError, Series
from effluct.symbolic.rewrite.shorten import product

MAX_POWERS = 12
_SPARE_TERMS = (1, 3, 6, 10)  # tried in turn, since leading terms may cancel
_HALVINGS = 1000  # x is 2^−this in the check
_MOST_BITS = 200_000


class Expansion:
    """Of formulas over these names. Each keeps `order` powers of x from its leading one."""

    def __init__(self, names: Glossary, variable: sp.Symbol, at: sp.Expr, order: int) -> None:
        self._names, self._variable, self._order = names, variable, order
        if at.has(variable) or variable in symbols_of(needed([at], names.definitions).values()):
            raise InputError(f"series: at: the point must not depend on {variable}")
        side = sp.sign(at) if at.is_infinite else names.probe.sign(variable - at) or 1
        self._position = side / X if at.is_infinite else at + side * X
        self._distance = side / variable if at.is_infinite else side * (variable - at)

    def of(self, expr: sp.Expr) -> sp.Expr:
        names, variable = self._names, self._variable
        steps = needed(
            [expr, self._position], {s: v for s, v in names.definitions.items() if s != variable}
        )
        moving = {variable: self._position}
        for symbol, value in names.definitions.items():
            if symbol != variable and not value.free_symbols.isdisjoint(moving):
                moving[symbol] = value
        if expr.free_symbols.isdisjoint(moving):
            return expr
        others = symbols_of([expr, *steps.values()]) - {*names.definitions, *names.free}
        samples = Samples(names, others)
        samples.catch_up()
        if samples.is_zero(expr) and names.equal(expr, sp.S.Zero):
            return sp.S.Zero
        samples.learn(moving)
        for proviso in names.provisos_of([expr]):
            if samples.next_to_the_point(proviso.test) <= 0:
                raise InputError(
                    f"series: {proviso.subject} assumes that {proviso.text}, which fails next to "
                    "that point; derive it anew from the machine with a value there"
                )
        for spare in _SPARE_TERMS:
            try:
                rate, series = self._expanded(
                    expr, InPowers(self._order + spare, moving, samples, names), spare
                )
            except CancelledError:
                continue
            terms = [
                product(names.tidy(names.recognised(c, moving)), X**n) for n, c in series.terms
            ]
            growth = sp.exp(-rate / X)
            self._check(expr, growth, terms, moving, samples.near)
            return product(growth, sp.Add(*terms)).xreplace({X: self._distance})
        raise AccuracyError(
            "series: the leading terms cancel too far to find the first that does not"
        )

    def _expanded(self, expr: sp.Expr, powers: InPowers, spare: int) -> tuple[sp.Expr, Series]:
        """c and the series in x of the term exp(−c/x) that leads; no terms if it is small."""
        rate, compare = sp.S.Zero, powers.algebra.compare
        try:
            series = powers.whole(expr)
        except DivergentError:
            scales = InExponentials(spare + 1, powers).whole(expr)
            if compare(scales.lowest, 0) > 0:
                return rate, Series(())
            rate, coefficient = scales.leading
            series = powers.whole(coefficient)
        if not series.terms and series.cut is sp.oo:
            return sp.S.Zero, series
        cut = series.leading[0] + self._order
        if compare(series.cut, cut) < 0:
            raise CancelledError
        return rate, Series(tuple(term for term in series.terms if compare(term[0], cut) < 0), cut)

    def _check(
        self,
        expr: sp.Expr,
        growth: sp.Expr,
        terms: list[sp.Expr],
        moving: Mapping[sp.Symbol, sp.Expr],
        point: Mapping[sp.Symbol, sp.Expr],
    ) -> None:
        """What is left over must be smaller than the last power kept, by nearly a power of x."""
        scale = terms[0] * X**self._order if terms else X**MAX_POWERS
        left_over = Abs((expr / growth - sp.Add(*terms)) / scale)
        still = {s: v for s, v in self._names.definitions.items() if s not in moving}
        fixed = {symbol: value for symbol, value in point.items() if symbol not in moving}
        moving = needed([expr], moving)
        steps = needed([left_over, *moving.values()], still) | moving

        def at(halvings: int, bits: int) -> arb:
            return Probe({**fixed, X: arb((1, -halvings)), **steps}, bits)(left_over)

        allowed = arb((1, _HALVINGS // 4))
        for powers in (16 + self._order, 64):
            if (ratio := at(_HALVINGS, _HALVINGS * powers)) < allowed:
                return
        # Exponentials that cancel each other can be resolved only at a much larger x.
        if not ratio > allowed and at(12, _MOST_BITS) < 2 * at(9, _MOST_BITS):
            return
        raise AccuracyError(
            "series: the expansion could not be confirmed against the formula, so none is given; "
            "the formula may have no series in powers there"
        )
