"""Walking a formula to get its series: in powers of a small x, or of ω = exp(−1/x).

Signs, and which coefficients vanish, are read from values at generic parameters.
"""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce

import sympy as sp

from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.language.algebra import Abs, Max, Min, Sign
from effluct.symbolic.language.balls import Probe
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.rewrite.glossary import Glossary, index_of
from effluct.symbolic.rewrite.power_series import Algebra, CancelledError, Series
from effluct.symbolic.rewrite.rational import TooLongError
from effluct.symbolic.rewrite.shorten import factored, length, product
from effluct.symbolic.rewrite.slopes import own_derivative

_INLINE = 24  # the length beyond which a coefficient of a named quantity is named

X = sp.Dummy("x", positive=True)


class DivergentError(Exception):
    """The argument of an exponential diverges."""


class Samples:
    """Generic values of the parameters: close to the model's, and all of order one."""

    def __init__(self, names: Glossary, others: set[sp.Symbol]) -> None:
        self._names, draw = names, random.Random(0)

        def generic() -> sp.Expr:
            return sp.Rational(draw.getrandbits(200) + 2**200, 2**201)

        values = {**names.free, **{s: generic() / 8 for s in sorted(others, key=str)}}
        self.near = {
            s: v * (1 + generic() / 2**50) if v else generic() / 2**50 for s, v in values.items()
        }
        tame = {s: (names.probe.sign(v) or 1) * generic() for s, v in values.items()}
        x = {X: generic() / 2**60}
        self._probes = [Probe(point | x, 2048) for point in (self.near, tame)]
        self._learnt = 0
        self.branched = False  # once a sign has been used, only the first point applies

    def learn(self, definitions: Mapping[sp.Symbol, sp.Expr]) -> None:
        for probe in self._probes:
            for symbol, value in definitions.items():
                probe.learn(symbol, value)

    def catch_up(self) -> None:
        """Takes in what the glossary has named since."""
        self.learn(dict(list(self._names.definitions.items())[self._learnt :]))
        self._learnt = len(self._names.definitions)

    def sign(self, expr: sp.Expr) -> int:
        self.branched = True
        return self.next_to_the_point(expr)

    def next_to_the_point(self, expr: sp.Expr) -> int:
        return self._probes[0].sign(expr)

    def is_zero(self, expr: sp.Expr) -> bool:
        if expr.is_Rational:
            return bool(expr == 0)
        if not self._probes[0](expr).is_finite():
            raise InputError("series: the formula has no real, finite value next to that point")
        return not any(probe.sign(expr) for probe in self._probes[: 1 if self.branched else 2])


class _Expander(ABC):
    """Walks a formula, and the definitions of the quantities in it that `move` with x."""

    logarithm: sp.Expr  # of the small variable

    def __init__(self, count: int, moving: Mapping[sp.Symbol, sp.Expr], samples: Samples) -> None:
        self.algebra = Algebra(count, samples.sign, samples.is_zero)
        self.moving, self.samples = moving, samples
        self._moves = {X, *moving}
        self.known: dict[sp.Expr, Series] = {}

    def whole(self, expr: sp.Expr) -> Series:
        for symbol, value in needed([expr], self.moving).items():
            if symbol not in self.known:
                self.known[symbol] = self.named(symbol, value)
        return self.of(expr)

    @abstractmethod
    def named(self, symbol: sp.Symbol, value: sp.Expr) -> Series: ...

    @abstractmethod
    def sign(self, coefficient: sp.Expr) -> int: ...

    @abstractmethod
    def exp(self, argument: Series) -> Series: ...

    @abstractmethod
    def plain(self, coefficient: sp.Expr) -> sp.Expr: ...

    @abstractmethod
    def root(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr: ...

    def is_constant(self, expr: sp.Expr) -> bool:
        return self._moves.isdisjoint(expr.free_symbols)

    def of(self, expr: sp.Expr) -> Series:
        if expr not in self.known:
            constant = self.is_constant(expr)
            self.known[expr] = self.algebra.monomial(expr) if constant else self.computed(expr)
        return self.known[expr]

    def computed(self, expr: sp.Expr) -> Series:
        algebra = self.algebra
        if expr.is_Add or expr.is_Mul:
            parts = list(map(self.of, expr.args))
            return algebra.add(*parts) if expr.is_Add else reduce(algebra.times, parts)
        if expr.is_Pow:
            if self.is_constant(expr.exp):
                return self.power(self.of(expr.base), expr.exp)
            return self.exp(algebra.times(self.of(expr.exp), self.log(self.of(expr.base))))
        if isinstance(expr, Max):
            a, b = expr.args
            larger = (gap := self.of(a - b)).cut is sp.oo and not gap.terms
            return self.of(
                a if (larger or self.sign(gap.leading[1]) > 0) != isinstance(expr, Min) else b
            )
        if not isinstance(expr, sp.Function) or len(expr.args) != 1:
            raise InputError(f"series: cannot expand {quoted(expr)}")
        argument = self.of(expr.args[0])
        if isinstance(expr, Abs | Sign):
            sign = algebra.monomial(sp.Integer(self.sign(argument.leading[1])))
            return algebra.times(sign, argument) if isinstance(expr, Abs) else sign
        if isinstance(expr, sp.exp | sp.log):
            return self.exp(argument) if isinstance(expr, sp.exp) else self.log(argument)
        return self.function(expr, argument)

    def function(self, expr: sp.Expr, argument: Series) -> Series:
        """By Taylor's theorem."""
        value, small = self.regular(argument, expr)
        y = sp.Dummy()

        def taylor(n: int) -> sp.Expr:
            return expr.func(y).diff(y, n).xreplace({y: value}) / math.factorial(n)

        return self.algebra.composed(taylor, small)

    def regular(self, argument: Series, expr: sp.Expr | None = None) -> tuple[sp.Expr, Series]:
        """Its value at the point, and the rest."""
        order = self.algebra.compare(argument.lowest, 0)
        if order < 0 and argument.terms:
            if isinstance(expr, sp.sin | sp.cos):
                raise InputError(f"series: {quoted(expr)} oscillates without a limit there")
            raise DivergentError
        if order > 0:
            return sp.S.Zero, argument
        return self.plain(argument.leading[1]), Series(argument.terms[1:], argument.cut)

    def power(self, base: Series, exponent: sp.Expr) -> Series:
        algebra = self.algebra
        if exponent.is_Integer and 0 < exponent <= 4:
            return reduce(algebra.times, [base] * int(exponent))
        if not base.terms and base.cut is sp.oo:
            if exponent.is_positive:
                return base
            raise InputError("series: the formula divides by zero")
        lowest, leading, small = algebra.split(base)
        front = leading**exponent if exponent.is_Integer else self.root(leading, exponent)
        binomial = algebra.composed(lambda n: sp.expand_func(sp.binomial(exponent, n)), small)
        return algebra.times(algebra.monomial(front, sp.expand(lowest * exponent)), binomial)

    def log(self, argument: Series) -> Series:
        lowest, leading, small = self.algebra.split(argument)
        constant = lowest * self.logarithm + sp.log(self.plain(leading))
        return self.algebra.composed(lambda n: -((-1) ** n) / sp.S(n) if n else constant, small)

    def exponential(self, value: sp.Expr, exponent: sp.Expr, small: Series) -> Series:
        """exp(value + small), times the small variable to that exponent."""
        taylor = self.algebra.composed(lambda n: 1 / sp.factorial(n), small)
        return self.algebra.times(self.algebra.monomial(sp.exp(value), exponent), taylor)


class InPowers(_Expander):
    """In x. The values of named quantities at the point, and long coefficients, get names."""

    logarithm = sp.log(X)

    def __init__(
        self, count: int, moving: Mapping[sp.Symbol, sp.Expr], samples: Samples, names: Glossary
    ) -> None:
        super().__init__(count, moving, samples)
        self._names = names
        self.known[X] = self.algebra.monomial(sp.S.One, sp.S.One)

    def sign(self, coefficient: sp.Expr) -> int:
        return self.samples.sign(coefficient)

    def plain(self, coefficient: sp.Expr) -> sp.Expr:
        return self._names.recognised(coefficient, self.moving)

    def exp(self, argument: Series) -> Series:
        value, small = self.regular(argument)
        exponent = sp.expand(value).coeff(self.logarithm) if value.has(X) else sp.S.Zero
        rest = sp.expand(value - exponent * self.logarithm) if value.has(X) else value
        return self.exponential(rest, exponent, small)

    def root(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """With squares taken out of it."""
        if not (base.is_Pow and base.exp.is_even):
            with suppress(TooLongError):
                base = factored(self.plain(base))
        factors = [factor.as_base_exp() for factor in sp.Mul.make_args(base)]
        whole = [(b, n) for b, n in factors if (n * exponent).is_Integer and n.is_even]
        inside = product(*(b**n for b, n in factors if (b, n) not in whole))
        return product(inside**exponent, *((self.sign(b) * b) ** (n * exponent) for b, n in whole))

    def named(self, symbol: sp.Symbol, value: sp.Expr) -> Series:
        series, meaning = self.of(value), self._names.meanings.get(symbol)
        if meaning is None or symbol in self._names.derived:
            return Series(tuple((n, self.plain(c)) for n, c in series.terms), series.cut)
        head, _, index = symbol.name.partition("_")
        if series.terms and series.lowest == 0 and not series.leading[1].has(X):
            there = self._name(
                self.plain(series.leading[1]), f"{head}bar", f"{meaning}, at the point", index
            )
            series = self._about(there, value) or Series(
                ((sp.S.Zero, there), *series.terms[1:]), series.cut
            )
        terms = []
        for k, (exponent, coefficient) in enumerate(series.terms):
            if length(coefficient := self.plain(coefficient)) > _INLINE and not coefficient.has(X):
                label = index_of(index, f"term{k + 1}")
                coefficient = self._name(
                    coefficient, head, f"a coefficient in the expansion of {head}", label
                )
            terms.append((exponent, coefficient))
        return Series(tuple(terms), series.cut)

    def _name(self, value: sp.Expr, head: str, meaning: str, index: str) -> sp.Expr:
        name = self._names.name(value, head, meaning, index) if length(value) > 2 else value
        self.samples.catch_up()
        return name

    def _about(self, there: sp.Expr, value: sp.Expr) -> Series | None:
        """An occupation's series in its own value at the point, by f′ = −f(1 − f)."""
        if (rule := own_derivative(value, y := sp.Dummy())) is None:
            return None
        argument = self.of(rule[0])
        if any(c.has(X) for _, c in argument.terms):
            return None
        derivatives = [y]
        for _ in range(self.algebra.count):
            derivatives.append(sp.factor(derivatives[-1].diff(y) * rule[1]))
        return self.algebra.composed(
            lambda n: derivatives[n].xreplace({y: there}) / math.factorial(n),
            self.regular(argument)[1],
        )


class InExponentials(_Expander):
    """In ω. Coefficients still depend on x, but have no exponential that diverges."""

    logarithm = -1 / X

    def __init__(self, count: int, powers: InPowers) -> None:
        super().__init__(count, powers.moving, powers.samples)
        self._powers = powers
        self.known[X] = self.algebra.monomial(X)

    def sign(self, coefficient: sp.Expr) -> int:
        return self.samples.sign(self._powers.whole(coefficient).leading[1])

    def named(self, symbol: sp.Symbol, value: sp.Expr) -> Series:
        try:
            self._powers.whole(symbol)
        except DivergentError:
            return self.of(value)
        return self.algebra.monomial(symbol)

    def plain(self, coefficient: sp.Expr) -> sp.Expr:
        return self._powers.plain(coefficient) if self.is_constant(coefficient) else coefficient

    def root(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        return self._powers.root(base, exponent) if self.is_constant(base) else base**exponent

    def function(self, expr: sp.Expr, argument: Series) -> Series:
        if isinstance(expr, sp.sin | sp.cos):
            return super().function(expr, argument)
        algebra = self.algebra
        up, down = (
            self.exp(algebra.times(algebra.monomial(s), argument)) for s in (sp.S.One, -sp.S.One)
        )
        odd, even = (
            algebra.times(
                algebra.monomial(sp.S.Half),
                algebra.add(up, algebra.times(algebra.monomial(s), down)),
            )
            for s in (-sp.S.One, sp.S.One)
        )
        if isinstance(expr, sp.tanh):
            return algebra.times(odd, self.power(even, sp.S.NegativeOne))
        return odd if isinstance(expr, sp.sinh) else even

    def exp(self, argument: Series) -> Series:
        if argument.terms and self.algebra.compare(argument.lowest, 0) < 0:
            return self._beyond_all_orders(self.sign(argument.leading[1]))
        value, small = self.regular(argument)
        powers = self._powers.whole(value)
        poles = [(n, c) for n, c in powers.terms if self.algebra.compare(n, 0) < 0]
        if poles and self.algebra.compare(poles[0][0], -1) < 0:
            return self._beyond_all_orders(self.samples.sign(poles[0][1]))
        if self.algebra.compare(powers.cut, 0) < 0:
            raise CancelledError
        if poles and (poles[0][0] != -1 or poles[1:] or poles[0][1].has(X)):
            raise InputError("series: an exponent diverges as a root there; expand in its square")
        rate = self._powers.plain(poles[0][1]) if poles else sp.S.Zero
        return self.exponential(value - rate / X, -rate, small)

    def _beyond_all_orders(self, sign: int) -> Series:
        if sign < 0:
            return Series((), sp.Integer(10) ** 100)
        raise InputError("series: a part of the formula grows faster than exponentially there")
