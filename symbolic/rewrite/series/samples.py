"""The values at which an expansion reads signs, and sees which coefficients vanish.

Two kinds of zero must be told apart. A coefficient that is zero for all values of the parameters
is simply left out; generic values show that. A *tie* is zero at the model's values only, as the
gap of a level at resonance is. Every decision is made at the model's own values, so that a tie
stays a tie and the smallest gap keeps its sign.
"""

import random
from collections import ChainMap
from collections.abc import Collection, Mapping

import sympy as sp
from flint import arb

from effluct.symbolic.errors import InputError
from effluct.symbolic.language.algebra import Sign
from effluct.symbolic.language.balls import Probe
from effluct.symbolic.rewrite.glossary import Glossary

X = sp.Dummy("x", positive=True)  # the distance from the point, or the reciprocal of the parameter

Values = Mapping[sp.Symbol, sp.Expr]

_BITS = 2048
_TIE_BITS = 40_000  # 12,000 digits, which is more than the numbers of a model can span
_NEGLIGIBLE = arb((1, -_TIE_BITS // 12))  # the fourth root of the step aside from a 0/0
_CLOSE = 60  # halvings of x that bring it next to the point
_APART = 4  # and that leave the exponentials of 1/x large enough to be seen
# Other values for a field, which is otherwise about 0.1: far out, and around −1, −1/2 and 0.
_ELSEWHERE = ("-3001/3", "-8/7", "-4/7", "-1/23", "1/997", "9/7", "7001/7")


class UndefinedError(Exception):
    """The formula has no real, finite value next to the point."""


class OpenSignError(InputError):
    """A sign depends on a symbol for which the model has no value, such as a counting field."""


class _LazyProbe(Probe):
    """A probe that looks a symbol up when it is needed, and knows all that can be expanded."""

    def __init__(self, definitions: Values, moving: Collection[sp.Symbol], bits: int) -> None:
        super().__init__({}, bits)
        self._definitions, self._moving = definitions, moving

    def _value(self, expr: sp.Basic) -> arb:
        if expr.is_Symbol and expr not in self._known and expr in self._definitions:
            self._known[expr] = self._value(self._definitions[expr])
        return super()._value(expr)

    def _computed(self, expr: sp.Basic) -> arb:
        if isinstance(expr, sp.asin | sp.atan):
            argument = self._value(expr.args[0])
            return argument.asin() if isinstance(expr, sp.asin) else argument.atan()
        if isinstance(expr, Sign | sp.floor):
            argument = self._argument_of_step(expr.args[0])
            return argument.sgn() if isinstance(expr, Sign) else argument.floor()
        if expr.is_Pow and expr.exp.is_Rational and expr.exp > 0 and not expr.exp.is_Integer:
            base = self._value(expr.base)
            if base.is_finite() and base.contains(0):  # flint gives no root of a ball around zero
                return arb(0, (base.abs_upper() ** self._value(expr.exp)).upper())
        return super()._computed(expr)

    def _argument_of_step(self, expr: sp.Expr) -> arb:
        """A constant that ties with a whole number is that number."""
        value = self._value(expr)
        constant = expr.free_symbols.isdisjoint(self._moving)
        if constant and self._bits >= _TIE_BITS and value.rad() < arb((1, -self._bits // 2)):
            whole = value.unique_fmpz()
            return value if whole is None else arb(whole)
        return value


def _midpoint(ball: arb) -> sp.Expr:
    """Zero, if the ball contains it."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return sp.S.Zero if ball.contains(0) else mantissa * sp.Integer(2) ** exponent


class SignSamples:
    """Values of formulas over the `names`, of which those that are `moving` depend on x.

    `others` are the symbols that have no value in the model. `tied` turns true once a decision has
    been made that would be a different one at generic values beside the model's.

    The `constants` count as parameters at the midpoints of their balls, except that a sign which
    those balls leave open is a tie.
    """

    def __init__(
        self,
        names: Glossary,
        moving: Values,
        others: Collection[sp.Symbol],
        constants: Mapping[sp.Symbol, arb],
    ) -> None:
        self._names, self._moving, draw = names, moving, random.Random(0)
        self._constants, self._enclosed = constants, dict[int, Probe]()

        def generic() -> sp.Expr:
            """Between 1/2 and 1."""
            return sp.Rational(draw.getrandbits(200) + 2**200, 2**201)

        self._others = sorted(others, key=str)
        self._model = {**names.free, **{symbol: generic() / 8 for symbol in self._others}}
        self._model |= {symbol: _midpoint(ball) for symbol, ball in constants.items()}
        self._direction = {s: (value or 1) * generic() for s, value in self._model.items()}
        self._x = generic()
        self._points: dict[tuple[int, int, int | None], Probe] = {}

        of_order_one = {s: (names.probe.sign(v) or 1) * generic() for s, v in self._model.items()}
        self._of_order_one = self._point(of_order_one, _CLOSE, _BITS)
        self._nearby = self.nearby(_CLOSE, _BITS)
        self._elsewhere = [
            (symbol, self._point({**self._model, symbol: sp.Rational(value)}, _CLOSE, _BITS))
            for symbol in self._others
            for value in _ELSEWHERE
        ]
        self._branched = False  # once a sign has been used, distant values no longer apply
        self.tied = False

    def _point(self, values: Values, halvings: int, bits: int) -> Probe:
        moving = {X: self._x * sp.Pow(2, -halvings, evaluate=False), **self._moving}
        definitions = ChainMap(moving, dict(values), self._names.definitions)
        point = _LazyProbe(definitions, moving, bits)
        for symbol in self._names.derived:  # in their order, lest a long chain nest too deeply
            point(symbol)
        return point

    def _displaced(self, halvings: int, bits: int, by: int | None) -> Probe:
        """At x ≈ 2^−halvings, and a relative distance of 2^−by from the model's values, if any."""
        if (key := (halvings, bits, by)) not in self._points:
            values = self._model
            if by is not None:
                step = sp.Pow(2, -by, evaluate=False)
                shifts = {s: sp.Mul(d, step, evaluate=False) for s, d in self._direction.items()}
                values = {s: sp.Add(v, shifts[s], evaluate=False) for s, v in values.items()}
            self._points[key] = self._point(values, halvings, bits)
        return self._points[key]

    def nearby(self, halvings: int, bits: int) -> Probe:
        """Generic values that agree with the model's to some fifteen digits."""
        return self._displaced(halvings, bits, 50)

    def at_model(self, expr: sp.Expr, halvings: int, bits: int) -> arb:
        """At x ≈ 2^−halvings; or just beside the model's values, if they give 0/0."""
        value = self._displaced(halvings, bits, None)(expr)
        return value if value.is_finite() else self._displaced(halvings, bits, bits // 3)(expr)

    def sign_at_model(self, expr: sp.Expr, halvings: int = _CLOSE) -> int:
        """The sign next to the point, which is 0 for a tie."""
        if self._constants and self._may_vanish(expr, halvings):
            return 0
        for bits in (_BITS, _TIE_BITS):
            if sign := self._displaced(halvings, bits, None).sign(expr):
                return sign
        if not (limit := self.at_model(expr, halvings, _TIE_BITS)).is_finite():
            raise UndefinedError
        return int(limit > _NEGLIGIBLE) - int(limit < -_NEGLIGIBLE)

    def _may_vanish(self, expr: sp.Expr, halvings: int) -> bool:
        """Whether the errors of the constants allow it to."""
        if halvings not in self._enclosed:
            self._enclosed[halvings] = point = self._point(self._model, halvings, _BITS)
            for symbol, ball in self._constants.items():
                point.learn(symbol, ball)
        value = self._enclosed[halvings](expr)
        plain = self._displaced(halvings, _BITS, None)
        return bool(value.is_finite() and value.contains(0) and plain.sign(expr))

    def sign(self, expr: sp.Expr) -> int:
        """The sign next to the point, for a decision that the result will rest on."""
        sign = self.sign_at_model(expr)
        for symbol, point in self._elsewhere:
            if point.sign(expr) not in (0, sign):
                raise OpenSignError(
                    f"series: which terms lead there depends on {symbol}, which has no value in "
                    f"the model; give it one first, as in expand(formula).subs('{symbol}', 1)"
                )
        self._branched = True
        self.tied |= sign != self._nearby.sign(expr)
        return sign

    def is_seen(self, expr: sp.Expr) -> bool:
        """Whether some generic value shows that it is not zero."""
        return bool(
            self._nearby.sign(expr) or (not self._branched and self._of_order_one.sign(expr))
        )

    def is_zero(self, expr: sp.Expr) -> bool:
        """Whether it vanishes at generic values, as well as at the model's."""
        if expr.is_Rational:
            return bool(expr == 0)
        if self._nearby(expr).is_finite() and self.is_seen(expr):
            return False
        return self.vanishes(expr)

    def vanishes(self, expr: sp.Expr) -> bool:
        """Whether it is zero at the model's values. It must have no exponential of 1/x."""
        return not self.sign_at_model(expr)

    def vanishes_throughout(self, expr: sp.Expr) -> bool:
        """Whether it is zero at the model's values for all x, and not just exponentially small."""
        for halvings in (_APART, _CLOSE):
            try:
                if self.sign_at_model(expr, halvings):
                    return False
            except UndefinedError:  # outside its domain, or lost in the rounding of exponentials
                continue
        return any(self.at_model(expr, h, _TIE_BITS).is_finite() for h in (_APART, _CLOSE))

    def is_finite(self, expr: sp.Expr) -> bool:
        """Whether it has a value at the model's parameters, or a limit if they make it 0/0."""
        if self._displaced(_CLOSE, _BITS, None)(expr).is_finite():
            return True
        near, nearer = (self.at_model(expr, _CLOSE, bits) for bits in (_TIE_BITS, 2 * _TIE_BITS))
        return bool(abs(near - nearer) < _NEGLIGIBLE)

    def nearest_integer(self, expr: sp.Expr) -> sp.Integer | None:
        """Next to the point; None if the value is too large to tell."""
        value = self.at_model(expr, _CLOSE, _BITS)
        if not abs(value) < arb((1, _BITS // 2)):
            return None
        mantissa, exponent = map(int, value.mid().man_exp())
        if mantissa.bit_length() + exponent < 0:
            return sp.S.Zero
        return sp.floor(mantissa * sp.Integer(2) ** exponent + sp.S.Half)
