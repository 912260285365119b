"""Derivatives of a formula over named quantities, at the point where some parameters are zero."""

from collections.abc import Sequence

import sympy as sp

from effluct.symbolic.language.algebra import Abs
from effluct.symbolic.language.definitions import needed, written_out
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import length, total

_MEANING = "derivatives by force 1 or 2"
_WHOLE = 100  # the length up to which a result is given without such names
_INLINE = 10  # the length beyond which a derivative gets a name
_SIMPLIFIED = 30  # and beyond which it is left as it comes


class Slopes:
    """Of formulas over the `source`'s names. Results are over the `target`'s."""

    def __init__(self, source: Glossary, target: Glossary, variables: Sequence[sp.Symbol]) -> None:
        self._source, self._target, self._variables = source, target, list(variables)
        self._definitions = dict(source.definitions)
        self._slopes: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}
        self._values: dict[sp.Symbol, sp.Expr] = dict.fromkeys(variables, sp.S.Zero)

    def at_zero(self, expr: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
        for variable in variables:
            for symbol, value in needed([expr], self._definitions).items():
                if (symbol, variable) not in self._slopes:
                    self._slopes[symbol, variable] = self._slope(symbol, value, variable)
            expr = self._derivative(expr, variable)
        for symbol, value in needed([expr], self._definitions).items():
            if symbol not in self._values:
                self._values[symbol] = self._value(symbol, value)
        named = self._simplified(expr.xreplace(self._values))
        steps = {
            s: v
            for s, v in self._target.definitions.items()
            if self._target.meanings[s] == _MEANING
        }
        whole = self._target.recognised(written_out(named, steps))
        return whole if length(whole) <= _WHOLE else named

    def _simplified(self, value: sp.Expr) -> sp.Expr:
        return self._target.recognised(value) if length(value) <= _SIMPLIFIED else total([value])

    def _derivative(self, expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """By the chain rule in one pass; SymPy's `diff` would take one for each name."""
        if expr.is_Atom:
            return self._slopes.get((expr, variable), sp.Integer(expr == variable))
        parts, terms = expr.args, []
        for k, part in enumerate(parts):
            if (slope := self._derivative(part, variable)) == 0:
                continue
            if expr.is_Add or expr.is_Mul:
                outer = sp.Mul(*parts[:k], *parts[k + 1 :]) if expr.is_Mul else 1
            elif expr.is_Pow:
                outer = expr * sp.log(expr.base) if k else expr.exp * expr.base ** (expr.exp - 1)
            else:
                outer = expr / part if isinstance(expr, Abs) else expr.fdiff(k + 1)
            terms.append(outer * slope)
        return sp.Add(*terms)

    def _slope(self, symbol: sp.Symbol, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        if (inner := own_derivative(value, symbol)) is None:
            slope = self._derivative(value, variable)
        else:
            slope = inner[1] * self._derivative(inner[0], variable)
        if slope.is_Atom:
            return slope
        self._definitions[
            named := sp.Dummy(f"d{self._variables.index(variable) + 1}{symbol.name}")
        ] = slope
        return named

    def _value(self, symbol: sp.Symbol, definition: sp.Expr) -> sp.Expr:
        target, value = self._target, definition.xreplace(self._values)
        if symbol in target.derived:
            return symbol if value == definition else target.simple(value)
        value = self._simplified(value)
        if not symbol.is_Dummy:
            return target.name(value, symbol.name, self._source.meanings[symbol])
        if length(value) <= _INLINE:
            return value
        return target.name(value, symbol.name, _MEANING)


def own_derivative(value: sp.Expr, name: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """x and df/dx, if the value is an f(x) whose derivative is a polynomial in its own name."""
    for function in value.atoms(sp.exp, sp.tanh):
        forms = {function: name, 1 / (1 + function): name * (name - 1)}
        forms[1 / (function - 1)] = -name * (1 + name)
        if isinstance(function, sp.tanh):
            forms = {function: 1 - name**2}
        if value in forms:
            return function.args[0], forms[value]
    return None
