"""The integrals in a user's φ: which are accepted, and how they are set apart from the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from effluct.symbolic.errors import InputError, quoted

ENERGY = sp.Symbol("ε", real=True)  # every variable of integration is renamed to this


@dataclass(frozen=True)
class Integral:
    """`symbol` stands for the integral of integrand(FIELDS, ENERGY) over low ≤ ENERGY ≤ high."""

    symbol: sp.Symbol
    integrand: sp.Expr
    low: sp.Expr
    high: sp.Expr


# (expression, what its symbols other than the fields become) -> the exact expression in FIELDS
Convert = Callable[[sp.Expr, dict[sp.Symbol, sp.Symbol]], sp.Expr]


def set_apart(phi: sp.Expr, convert: Convert) -> tuple[sp.Expr, tuple[Integral, ...]]:
    """φ with a symbol in place of each integral, and those integrals."""
    found = dict.fromkeys(n for n in sp.preorder_traversal(phi) if isinstance(n, sp.Integral))
    integrals = tuple(_read(node, convert) for node in found)
    symbols = [integral.symbol for integral in integrals]
    outer = phi.xreplace(dict(zip(found, symbols, strict=True)))
    return convert(outer, {symbol: symbol for symbol in symbols}), integrals


def _read(node: sp.Integral, convert: Convert) -> Integral:
    if len(node.limits) > 1 or node.function.has(sp.Integral):
        raise InputError(
            "cgf: multiple and nested integrals are not supported; do the inner one first"
        )
    variable, *ends = node.limits[0]
    if len(ends) != 2:
        raise InputError(
            f"cgf: the integral over {quoted(variable)} is indefinite; give two limits"
        )
    low, high = (_limit(end, convert) for end in ends)
    integrand = convert(_with_extreme_floats_exact(node.function), {variable: ENERGY})
    if low.evalf(50) > high.evalf(50):
        integrand, low, high = -integrand, high, low
    return Integral(sp.Dummy("integral"), integrand, low, high)


def _with_extreme_floats_exact(expr: sp.Expr) -> sp.Expr:
    """SymPy turns exp(1000.0 * (E − 1)) into 5e−435 · exp(1000.0 * E), which no float64 holds."""
    extreme = (x for x in expr.atoms(sp.Float) if x and not 1e-300 < abs(x) < 1e300)
    return expr.xreplace({x: sp.sign(x) * _as_exponential(abs(x)) for x in extreme})


def _as_exponential(number: sp.Float) -> sp.Expr:
    whole = sp.Integer(round(sp.log(number)))
    return sp.Float(
        sp.N(sp.Float(number, 50) / sp.exp(whole), 50), precision=number._prec
    ) * sp.exp(whole)


def _limit(end: sp.Expr, convert: Convert) -> sp.Expr:
    if end in (sp.oo, -sp.oo):
        return end
    if (exact := convert(end, {})).free_symbols:
        raise InputError(
            f"cgf: the limit {quoted(end)} of an integral depends on a counting field; "
            "change the variable so that both limits are numbers"
        )
    if not exact.evalf(30).is_Number or exact is sp.nan:
        raise InputError(f"cgf: the limit {quoted(end)} of an integral is not a real number")
    return exact
