"""Expressions over named definitions: which they use, how large they are, and writing them out.

Each definition comes after those that it uses.
"""

import math
from collections.abc import Iterable, Mapping

import sympy as sp

from effluct.symbolic.language.exact import fraction_bits

HUGE = 1e30


class Sizes:
    """Sizes of expressions once the given definitions are written out, foreseen in linear time."""

    def __init__(self, definitions: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._known: dict[sp.Basic, tuple[float, float]] = {}
        for symbol, expr in definitions.items():
            self._known[symbol] = self._measure(expr)

    def nodes(self, expr: sp.Expr) -> float:
        """Roughly the number of symbols and digits in it."""
        return self._measure(expr)[0]

    def terms(self, expr: sp.Expr) -> float:
        """At most how many terms it, or any part of it, has when multiplied out."""
        return self._measure(expr)[1]

    def _measure(self, expr: sp.Basic) -> tuple[float, float]:
        if expr in self._known:
            return self._known[expr]
        if expr.is_Rational:
            return 1 + fraction_bits(expr) // 16, 1
        parts = [self._measure(argument) for argument in expr.args]
        nodes, counts = 1 + sum(n for n, _ in parts), [t for _, t in parts] or [1]
        terms = math.prod(counts) if expr.is_Mul else sum(counts) if expr.is_Add else max(counts)
        if expr.is_Pow and expr.exp.is_Rational:
            power = min(math.ceil(abs(expr.exp)), 10**6)
            # Powers of powers multiply, and a numeric base is worked out at once.
            nodes *= 1 + power // 8
            count = counts[0]
            choices = math.lgamma(count + power) - math.lgamma(count) - math.lgamma(power + 1)
            terms = max(counts[0], math.exp(min(choices, 100)))
        self._known[expr] = min(nodes, HUGE), min(terms, HUGE)
        return self._known[expr]


def symbols_of(expressions: Iterable[sp.Basic]) -> set[sp.Symbol]:
    return {symbol for expr in expressions for symbol in expr.free_symbols}


def needed(
    expressions: Iterable[sp.Basic], definitions: Mapping[sp.Symbol, sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """The definitions that the expressions use, directly or through others, in their order."""
    used = symbols_of(expressions)
    for symbol in reversed(list(definitions)):
        if symbol in used:
            used |= definitions[symbol].free_symbols
    return {symbol: value for symbol, value in definitions.items() if symbol in used}


def written_out(expr: sp.Basic, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """The expression with every defined symbol replaced."""
    resolved: dict[sp.Symbol, sp.Expr] = {}
    for symbol, definition in needed([expr], definitions).items():
        resolved[symbol] = definition.xreplace(resolved)
    return expr.xreplace(resolved)
