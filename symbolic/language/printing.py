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


def readable_text(expr: sp.Basic) -> str:
    """An expression with ^ for powers, as people write them."""
    return expression_text(expr).replace("**", "^")
