"""Expressions as text in the language of model files."""

import re
import unicodedata

import sympy as sp
from sympy.printing.str import StrPrinter


class ExpressionPrinter(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Abs(self, expr: sp.Expr) -> str:
        return f"{type(expr).__name__.lower()}({self.stringify(expr.args, ', ')})"

    _print_Sign = _print_Max = _print_Min = _print_Abs


def expression_text(expr: sp.Expr) -> str:
    """An expression in the language of model files."""
    return str(ExpressionPrinter({"full_prec": True}).doprint(expr))


def greek_name(character: str) -> str | None:
    """The name of a Greek letter, such as 'beta' or 'Gamma'."""
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    letter = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", name)
    if letter is None:
        return None
    return letter[2].capitalize() if letter[1] == "CAPITAL" else letter[2].lower()


class ReadingOrder:
    """Sums as people write them, 1 − z and T² − 4D. The printer's own `order` must be 'none'."""

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        def rank(term: sp.Expr) -> tuple[bool, bool]:
            negative = bool(term.as_coeff_Mul()[0].is_negative)
            return negative, term.is_Number == negative

        return sorted(expr.as_ordered_terms(), key=rank)

    def _print_Mul(self, expr: sp.Expr) -> str:
        return str(super()._print_Mul(sp.Mul(*ordered_factors(expr), evaluate=False)))  # type: ignore[misc]


def ordered_factors(expr: sp.Expr) -> list[sp.Expr]:
    """Numbers, symbols, sums, and last whatever has a function in it.

    Capitals come late among the symbols, as in 4aZ, and Δ last, so that βΔ is not read as Δβ.
    """

    def rank(factor: sp.Expr) -> tuple[bool, ...]:
        head = getattr(factor.as_base_exp()[0], "name", "").partition("_")[0]
        capital = len(head) == 1 and head.isupper()
        return factor.has(sp.Function), factor.has(sp.Add), head == "Delta", capital

    coefficient, rest = expr.as_coeff_Mul()
    return [coefficient] * (coefficient != 1) + sorted(rest.as_ordered_factors(), key=rank)


class _ReadablePrinter(ReadingOrder, ExpressionPrinter):
    pass


def readable_text(expr: sp.Basic) -> str:
    """An expression with ^ for powers, as people write them."""
    return str(_ReadablePrinter({"full_prec": True, "order": "none"}).doprint(expr)).replace(
        "**", "^"
    )
