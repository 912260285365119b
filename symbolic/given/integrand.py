"""A smooth integrand, arranged so that it neither cancels nor overflows far out.

What does not depend on the fields is set apart, to be computed once at each node. Sums of
exponentials of the fields, as under the logarithm of Levitov and Lesovik, are evaluated as units.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from effluct.symbolic.errors import InputError
from effluct.symbolic.given.integrals import ENERGY
from effluct.symbolic.given.singularities import FIELDS, singularities_of

Terms = dict[tuple[sp.Expr, sp.Expr], sp.Expr]  # {(a, b): c} is Σ c exp(a γ1 + b γ2)

_CONSTANT = (sp.S.Zero, sp.S.Zero)
_MAX_TERMS = 32
_MAX_EXPONENTIALS = 8  # over one denominator; the numerator can have 2^n terms
_REWRITTEN: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.sinh: lambda x: (sp.exp(x) - sp.exp(-x)) / 2,
    sp.cosh: lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
    sp.tanh: lambda x: 1 - 2 / (sp.exp(2 * x) + 1),
    sp.coth: lambda x: 1 + 2 / (sp.exp(2 * x) - 1),
    sp.sech: lambda x: 2 / (sp.exp(x) + sp.exp(-x)),
    sp.csch: lambda x: 2 / (sp.exp(x) - sp.exp(-x)),
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.sinc: lambda x: sp.sin(x) / x,
}


@dataclass(frozen=True)
class Sum:
    """constant + Σ c exp(a γ1 + b γ2), or its logarithm. Each number is the index of a column.

    `origin` is the sum at γ = 0; under a logarithm, its excess over 1.
    """

    logarithm: bool
    origin: int
    constant: int
    terms: tuple[tuple[int, int, int], ...]  # (c, a, b)


def at_origin(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace(dict.fromkeys(FIELDS, sp.S.Zero))


class Arranged:
    """`outputs` are the integrand, and then what must stay positive inside the domain.

    They depend on the fields, and on the symbols of the `columns` and the `sums`. `watched` are
    the functions of the energy alone whose features a mesh must resolve.
    """

    def __init__(self, integrand: sp.Expr) -> None:
        self.columns: dict[sp.Expr, sp.Symbol] = {}
        self.sums: dict[Sum, sp.Symbol] = {}
        self._logarithms: list[sp.Expr] = []
        self._others: list[sp.Expr] = []
        integrand = _in_exponentials(integrand)
        self.outputs = [self._arranged(integrand)]
        own = {factor for node in self._logarithms for factor in singularities_of(node)}
        guards = [g / at_origin(g) for g in singularities_of(integrand) if g not in own]
        self.outputs += map(self._arranged, guards)
        self.watched = [e for e in (*self.columns, *map(at_origin, self._others)) if e.has(ENERGY)]
        if sp.Tuple(*self.columns, *guards, at_origin(integrand)).has(sp.nan, sp.zoo, sp.I):
            raise InputError(
                "cgf: an integrand is undefined, singular or not real at γ = (0, 0), "
                "on all or part of its range"
            )

    def _column(self, expr: sp.Expr) -> int:
        expr = _over_one_denominator(expr)
        self.columns.setdefault(expr, sp.Dummy())
        return list(self.columns).index(expr)

    def _sum(self, expr: sp.Expr, terms: Terms, logarithm: bool) -> sp.Symbol:
        origin = self._column(at_origin(expr) - int(logarithm))
        constant = self._column(terms.pop(_CONSTANT, sp.S.Zero))
        indices = ((self._column(c), *map(self._column, slopes)) for slopes, c in terms.items())
        unit = Sum(logarithm, origin, constant, tuple((c, a, b) for c, a, b in indices))
        return self.sums.setdefault(unit, sp.Dummy())

    def _arranged(self, expr: sp.Expr) -> sp.Expr:
        if expr.is_Rational or expr in FIELDS:
            return expr
        if not expr.has(*FIELDS):
            index = self._column(expr)
            return list(self.columns.values())[index]
        if terms := _terms(expr):
            return self._sum(expr, terms, False)
        if isinstance(expr, sp.log) and (terms := _terms(expr.args[0])):
            self._logarithms.append(expr)
            return self._sum(expr.args[0], terms, True)
        if not (expr.is_Add or expr.is_Mul):
            self._others.append(expr)
            return expr.func(*map(self._arranged, expr.args))
        simple, rest = sp.sift(expr.args, lambda arg: bool(_terms(arg)), binary=True)
        joined = expr.func(*simple)
        if expr.is_Mul and len(rest) == 1 and rest[0].is_Add and joined != 1:
            # A weight that decays must meet the exponentials that grow, before those overflow.
            return self._arranged(sp.Add(*(joined * term for term in rest[0].args)))
        return expr.func(*map(self._arranged, [joined, *rest] if _terms(joined) else expr.args))


def _in_exponentials(expr: sp.Expr) -> sp.Expr:
    expr = expr.replace(lambda e: type(e) in _REWRITTEN, lambda e: _REWRITTEN[type(e)](*e.args))
    return expr.replace(
        lambda e: e.is_Pow and bool(e.exp.free_symbols), lambda e: sp.exp(e.exp * sp.log(e.base))
    )


def _terms(expr: sp.Expr) -> Terms | None:
    """None unless it is a short sum of exponentials that are linear in the fields."""
    if not expr.has(*FIELDS):
        return {_CONSTANT: expr}
    if isinstance(expr, sp.exp):
        a, b = (expr.exp.diff(field) for field in FIELDS)
        return None if sp.Tuple(a, b).has(*FIELDS) else {(a, b): at_origin(expr)}
    if expr.is_Pow and expr.exp.is_negative and len(terms := _terms(expr.base) or {}) == 1:
        return {(a * expr.exp, b * expr.exp): c**expr.exp for (a, b), c in terms.items()}
    if expr.is_Pow and expr.exp.is_Integer and 1 < expr.exp <= 4:
        return _combined([expr.base] * int(expr.exp), _product)
    if expr.is_Add or expr.is_Mul:
        return _combined(expr.args, _total if expr.is_Add else _product)
    return None


def _combined(operands: list[sp.Expr], combine: Callable[[Terms, Terms], Terms]) -> Terms | None:
    parts = [terms for operand in operands if (terms := _terms(operand))]
    if len(parts) < len(operands):
        return None
    result = reduce(combine, parts)
    return result if len(result) <= _MAX_TERMS else None


def _total(first: Terms, second: Terms) -> Terms:
    return {key: first.get(key, 0) + second.get(key, 0) for key in first | second}


def _product(first: Terms, second: Terms) -> Terms:
    result: Terms = defaultdict(int)
    for (a, b), c in first.items():
        for (p, q), r in second.items():
            result[a + p, b + q] += c * r
    return dict(result)


def _has_expanded_denominator(term: sp.Expr) -> bool:
    """Its exponentials are then products of each other, which only SymPy's own algebra sees."""
    bases = (f.base for f in sp.Mul.make_args(term) if f.is_Pow and f.exp == -1 and f.base.is_Add)
    return any(sum(part.has(sp.exp) for part in base.args) > 2 for base in bases)


def _over_one_denominator(expr: sp.Expr) -> sp.Expr:
    """1 − 1/(1 + e^y) as e^y/(1 + e^y), which keeps its digits however small it is."""
    if expr.is_Add and sum(map(_has_expanded_denominator, expr.args)) > 1:
        numerator, denominator = expr.as_numer_denom()
        return numerator.expand() / denominator
    exponentials: dict[sp.Expr, sp.Symbol] = {}
    others: dict[sp.Expr, sp.Symbol] = {}

    def masked(node: sp.Expr) -> sp.Expr:
        if node.is_Rational:
            return node
        if isinstance(node, sp.exp) and node.has(ENERGY):
            sign = -1 if node.exp.could_extract_minus_sign() else 1
            return exponentials.setdefault(sp.exp(sign * node.exp), sp.Dummy()) ** sign
        if not any(atom.has(ENERGY) for atom in node.atoms(sp.exp)):
            return others.setdefault(node, sp.Dummy())
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(masked, node.args))
        return others.setdefault(node.func(*map(_over_one_denominator, node.args)), sp.Dummy())

    rational = masked(expr)
    if 0 < len(exponentials) <= _MAX_EXPONENTIALS:
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(sp.together(rational)))
        rational = sp.Mul(*(base.expand() ** power for base, power in powers))
    return rational.xreplace({s: node for node, s in (exponentials | others).items()})
