"""Expressions as balls at one point, without compiling them."""

import math
import os
import threading
from collections.abc import Callable, Mapping

import sympy as sp
from flint import arb, ctx, fmpq

FLINT_LOCK = threading.RLock()  # flint has one precision for all threads
if hasattr(os, "register_at_fork"):  # a forked worker must not inherit the lock from another thread
    os.register_at_fork(
        before=FLINT_LOCK.acquire,
        after_in_parent=FLINT_LOCK.release,
        after_in_child=FLINT_LOCK.release,
    )

_FUNCTIONS: dict[str, Callable[..., arb]] = {
    **{name: getattr(arb, name) for name in ("exp", "log", "sin", "cos", "sinh", "cosh", "tanh")},
    **{"Abs": abs, "Sign": arb.sgn, "Max": arb.max, "Min": arb.min},
}


class Probe:
    """One point. What has no real value there, or an unknown symbol in it, comes out as NaN."""

    def __init__(self, values: Mapping[sp.Basic, sp.Expr | arb], bits: int = 512) -> None:
        """Each value may use those before it."""
        self._bits = bits
        self._known: dict[sp.Basic, arb] = {}
        for symbol, value in values.items():
            self.learn(symbol, value)

    def learn(self, symbol: sp.Basic, value: sp.Expr | arb) -> None:
        if symbol in self._known:  # what was computed from its old value is void
            self._known = {atom: ball for atom, ball in self._known.items() if atom.is_Atom}
        self._known[symbol] = value if isinstance(value, arb) else self(value)

    def __call__(self, expr: sp.Expr) -> arb:
        with FLINT_LOCK, ctx.workprec(self._bits):
            return self._value(sp.S(expr))

    def sign(self, expr: sp.Expr) -> int:
        """0 unless the sign is certain."""
        value = self(expr)
        return int(value > 0) - int(value < 0)

    def _value(self, expr: sp.Basic) -> arb:
        if expr.is_Symbol:
            return self._known.get(expr, arb.nan())
        if expr not in self._known:
            self._known[expr] = self._computed(expr)
        return self._known[expr]

    def _computed(self, expr: sp.Basic) -> arb:
        if expr.is_Rational:
            return arb(fmpq(expr.p, expr.q))
        if expr.is_Atom:
            return {sp.pi: arb.pi, sp.E: arb.const_e}.get(expr, arb.nan)()
        parts = [self._value(argument) for argument in expr.args]
        if expr.is_Add or expr.is_Mul:
            return sum(parts, arb(0)) if expr.is_Add else math.prod(parts, start=arb(1))
        if expr.is_Pow:
            return _power(parts[0], int(expr.exp)) if expr.exp.is_Integer else parts[0] ** parts[1]
        function = _FUNCTIONS.get(type(expr).__name__)
        return function(*parts) if function else arb.nan()


def _power(base: arb, exponent: int) -> arb:
    """flint's own gives NaN for a ball around zero."""
    if exponent > 0 and base.contains(0) and base.is_finite():
        return arb(0, (base.abs_upper() ** exponent).upper())
    return base**exponent
