"""The expansion of a formula over named quantities, in one parameter about a point.

With x the distance from the point, or the reciprocal of the parameter, a formula is first expanded
in ω = exp(−1/x), if any exponential in it has an argument that diverges. Its leading coefficient is
free of those, and is expanded in x.

Since that rests on values and not on proofs, each result is then checked against the formula.
"""

from collections.abc import Mapping
from contextlib import suppress

import sympy as sp
from flint import arb

from effluct.symbolic.errors import AccuracyError, InputError
from effluct.symbolic.language.algebra import Abs
from effluct.symbolic.language.definitions import needed, symbols_of
from effluct.symbolic.language.printing import readable_text
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.identity import proves_zero
from effluct.symbolic.rewrite.series.expanders import DivergentError, InExponentials, InPowers
from effluct.symbolic.rewrite.series.functions import expandable, with_plain_symbols
from effluct.symbolic.rewrite.series.power_series import CancelledError, PowerSeries
from effluct.symbolic.rewrite.series.remainder import stays_bounded
from effluct.symbolic.rewrite.series.samples import SignSamples, UndefinedError, Values, X
from effluct.symbolic.rewrite.shorten import product

MAX_POWERS = 12
_SPARE_TERMS = (1, 3, 6, 10)  # tried in turn, since leading terms may cancel
# A formula that is zero or exponentially small has no terms, and is checked to this power of x.
_NOTHING = sp.S.Zero, PowerSeries((), sp.Integer(MAX_POWERS))


class Expansion:
    """Of formulas over these names. Each keeps `order` powers of x from its leading one.

    The `constants` are names that have no formula, but are known to lie in these balls.
    """

    def __init__(
        self,
        names: Glossary,
        variable: sp.Symbol,
        at: sp.Expr,
        order: int,
        constants: Mapping[sp.Symbol, arb] | None = None,
    ) -> None:
        self._names, self._variable, self._order = names, variable, order
        self._constants = constants or {}
        if at.has(variable) or variable in symbols_of(needed([at], names.definitions).values()):
            raise InputError(f"series: at: the point must not depend on {variable}")
        side = sp.sign(at) if at.is_infinite else names.probe.sign(variable - at) or 1
        self._position = side / X if at.is_infinite else at + side * X
        if at.is_infinite:
            self._back = {X: side / variable, sp.log(X): -sp.log(side * variable)}
            self._place = f"as {variable} → {'∞' if side > 0 else '−∞'}"
        else:
            self._back = {X: side * (variable - at)}
            way = "above" if side > 0 else "below"
            self._place = f"just {way} {variable} = {readable_text(at)}"

    def of(self, expr: sp.Expr) -> sp.Expr:
        names, variable, expr = self._names, self._variable, with_plain_symbols(expr)
        moving = {variable: self._position}
        for symbol, value in names.definitions.items():
            if symbol != variable and not value.free_symbols.isdisjoint(moving):
                moving[symbol] = value
        if expr.free_symbols.isdisjoint(moving):
            return expr
        expr = expandable(expr)
        definitions = {s: value for s, value in names.definitions.items() if s != variable}
        steps = needed([expr, self._position], definitions)
        known = {variable, *names.definitions, *names.free}
        others = symbols_of([expr, *steps.values()]) - known
        samples = SignSamples(names, moving, others, self._constants)
        if not samples.is_seen(expr) and proves_zero(expr, definitions):
            return sp.S.Zero
        try:
            return self._checked(expr, moving, samples)
        except UndefinedError:
            where = self._place
            if others:
                where += f", with about 0.1 for {' and '.join(sorted(map(str, others)))}"
            raise InputError(f"series: the formula has no real, finite value {where}") from None

    def _checked(self, expr: sp.Expr, moving: Values, samples: SignSamples) -> sp.Expr:
        names = self._names
        for proviso in names.provisos_of([expr]):
            if samples.sign_at_model(proviso.test) <= 0:
                raise InputError(
                    f"series: {proviso.subject} assumes that {proviso.text}, which fails next to "
                    "that point; derive it anew from the machine with a value there"
                )
        rate, series = self._with_enough_terms(expr, moving, samples)
        terms = [product(names.tidy(names.recognised(c, moving)), X**n) for n, c in series.terms]
        if not all(map(samples.is_finite, terms)):
            raise UndefinedError
        growth, total = sp.exp(-rate / X), sp.Add(*terms)
        leading = next((term for term in terms if not samples.vanishes(term)), None)
        left_out = X**series.cut if leading is None else leading * X**self._order
        if not stays_bounded(Abs((expr / growth - total) / left_out), self._order, samples):
            raise AccuracyError(
                "series: the expansion could not be confirmed against the formula, so none is "
                f"given; the formula may have no series in powers {self._place}"
            )
        return product(growth, total).xreplace(self._back)

    def _with_enough_terms(
        self, expr: sp.Expr, moving: Values, samples: SignSamples
    ) -> tuple[sp.Expr, PowerSeries]:
        for spare in _SPARE_TERMS:
            with suppress(CancelledError):
                powers = InPowers(self._order + spare, moving, samples, self._names)
                return self._expanded(expr, powers, spare)
        if samples.vanishes_throughout(expr):
            return _NOTHING
        raise AccuracyError(
            "series: the leading terms cancel too far to find the first that does not"
        )

    def _expanded(self, expr: sp.Expr, powers: InPowers, spare: int) -> tuple[sp.Expr, PowerSeries]:
        """c and the series in x of the term exp(−c/x) that leads; no terms if it is small."""
        rate, compare, samples = sp.S.Zero, powers.algebra.compare, powers.samples
        try:
            series = powers.whole(expr)
        except DivergentError:
            exponentials = InExponentials(spare + 1, powers)
            scales = exponentials.whole(expr)
            if compare(scales.lowest, 0) < 0 and not samples.vanishes_throughout(expr):
                scales = exponentials.without_tied_poles(scales)
            if compare(scales.lowest, 0) > 0:
                return _NOTHING
            rate, expr = scales.leading
            series = powers.whole(expr)
        if not series.terms and series.cut is sp.oo:
            return _NOTHING
        # Terms that only the model's values make zero are kept, but the count begins after them.
        counted = [term for term in series.terms if not samples.vanishes(term[1])]
        if not counted and not samples.vanishes(expr):
            raise CancelledError
        cut = (counted[0] if counted else series.leading)[0] + self._order
        if compare(series.cut, cut) < 0:
            raise CancelledError
        return rate, PowerSeries(
            tuple(term for term in series.terms if compare(term[0], cut) < 0), cut
        )
