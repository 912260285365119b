"""Expressions as ratios of flint's polynomials, which multiply and factor faster than SymPy's."""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

Polynomial = Any  # flint.fmpq_mpoly
Ratio = tuple[Polynomial, Polynomial]

_MAX_DEGREE = 400


class TooLongError(Exception):
    """Multiplying out would take more terms than were allowed."""


class Ring:
    """Polynomials in the `atoms` of some expressions: their symbols, functions and roots.

    With `reciprocals`, 1/T is an atom of its own, so that sums of them stay as they are.
    """

    def __init__(
        self, expressions: Iterable[sp.Expr], terms: int, reciprocals: bool = False
    ) -> None:
        self._terms, self._reciprocals = terms, reciprocals
        seen: set[sp.Expr] = set()
        found, waiting = set(), list(expressions)
        while waiting:
            if (expr := waiting.pop()) not in seen and not expr.is_Rational:
                seen.add(expr)
                if expr.is_Add or expr.is_Mul:
                    waiting += expr.args
                elif (base := self._power(expr)[0]) != expr:
                    waiting.append(base)
                else:
                    found.add(expr)
        self.atoms = sorted(found, key=sp.default_sort_key)
        self._context = fmpq_mpoly_ctx.get(("x", len(self.atoms)), "lex")
        self.one = self._context.constant(1)
        self.variables = dict(zip(self.atoms, self._context.gens(), strict=True))
        self._known = {atom: (variable, self.one) for atom, variable in self.variables.items()}

    def _power(self, expr: sp.Expr) -> tuple[sp.Expr, int]:
        if not (expr.is_Pow and expr.exp.is_Integer):
            return expr, 1
        if self._reciprocals and expr.exp < 0:
            return 1 / expr.base, -int(expr.exp)
        return expr.base, int(expr.exp)

    def times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > 100 * self._terms or a.total_degree() + b.total_degree() > _MAX_DEGREE:
            raise TooLongError
        if len(result := a * b) > self._terms:
            raise TooLongError
        return result

    def ratio(self, expr: sp.Expr) -> Ratio:
        """In lowest terms, and with a monic denominator."""
        if expr not in self._known:
            above, below = self._ratio(expr)
            if below.is_zero() or len(above) > self._terms:
                raise TooLongError
            common = (
                below if below.is_constant() else above.gcd(below) * below.leading_coefficient()
            )
            self._known[expr] = above / common, below / common
        return self._known[expr]

    def _ratio(self, expr: sp.Expr) -> Ratio:
        if expr.is_Rational:
            return self.one * fmpq(expr.p, expr.q), self.one
        if expr.is_Add:
            above, below = self.one * 0, self.one
            for a, b in map(self.ratio, expr.args):
                common = below.gcd(b)
                above = self.times(above, b / common) + self.times(a, below / common)
                below = self.times(below, b / common)
            return above, below
        if expr.is_Mul:
            factors = list(map(self.ratio, expr.args))
        else:
            base, exponent = self._power(expr)
            if abs(exponent) > _MAX_DEGREE:
                raise TooLongError
            a, b = self.ratio(base)
            factors = [(a, b) if exponent > 0 else (b, a)] * abs(exponent)
        above = below = self.one
        for a, b in factors:
            above, below = self.times(above, a), self.times(below, b)
        return above, below

    def monomials(self, polynomial: Polynomial) -> list[tuple[sp.Rational, sp.Expr]]:
        """Each term's coefficient, and its product of atoms."""
        return [
            (
                number(c),
                sp.Mul(*(a ** int(n) for a, n in zip(self.atoms, powers, strict=True) if n)),
            )
            for powers, c in polynomial.terms()
        ]

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        return sp.Add(*(c * monomial for c, monomial in self.monomials(polynomial)))


def number(value: fmpq) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))
