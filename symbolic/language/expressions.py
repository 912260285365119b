"""Reading the expression language of model files. Text never reaches eval or sympify."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.language.algebra import (
    FUNCTIONS,
    SEVERAL_ARGUMENTS,
    RefusedError,
    checked,
    number,
    power,
)
from effluct.symbolic.language.exact import as_fraction

Calls = Mapping[str, Callable[..., sp.Expr]]

# Models of format 1 may have parameters with these four names, so only a bracket makes them calls.
RESERVED = frozenset({"pi", *FUNCTIONS}) - {"log10", "sign", "min", "max"}
_SYNONYMS = {"ln": "log", "sgn": "sign", "fabs": "abs", "minimum": "min", "maximum": "max"}

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"})
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<other>\*\*|\S)"
)


def normal_name(name: str) -> str:
    """One spelling for names that look alike: composed accents, and μ for the micro sign."""
    return unicodedata.normalize("NFC", name).replace("\u00b5", "\u03bc").strip()


def keyword_name(name: str, known: Collection[str]) -> str:
    """The known name that a keyword argument stands for: Python turns ϵ into ε, and ℓ into l."""
    name = normal_name(name)
    if name in known:
        return name
    matches = [other for other in known if unicodedata.normalize("NFKC", other) == name]
    return matches[0] if len(matches) == 1 else name


def is_name(name: str) -> bool:
    token = _TOKEN.fullmatch(name)
    return token is not None and token.lastgroup == "name" and name.isidentifier()


def _decimal(value: Decimal) -> sp.Expr:
    if not value.is_finite():
        raise RefusedError("the number must be finite")
    if max(len(value.as_tuple().digits), abs(value.adjusted())) > limits.NUMBER_DIGITS:
        raise RefusedError(f"a number is over the limit of {limits.NUMBER_DIGITS} digits")
    return number(Fraction(value))


class _Parser:
    """Recursive descent with Python's precedence; ^ is a power."""

    def __init__(self, text: str, calls: Calls) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise RefusedError(
                f"longer than the limit of {limits.EXPRESSION_CHARACTERS} characters"
            )
        text, self.calls = normal_name(text).translate(_TYPOGRAPHY), calls
        self.tokens = [(str(m.lastgroup), m.group()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("end", ""))
        self.position = 0
        self.nesting = 0

    def take(self, *operators: str) -> str | None:
        kind, text = self.tokens[self.position]
        if kind != "other" or text not in operators:
            return None
        self.position += 1
        return text

    def whole(self) -> sp.Expr:
        result = self.sum()
        if self.tokens[self.position][0] != "end":
            raise self.unexpected()
        return result

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return _combine(sp.Add, terms)

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            factors.append(factor if operator == "*" else power(factor, sp.S.NegativeOne))
        return _combine(sp.Mul, factors)

    def signed(self) -> sp.Expr:
        self.nesting += 1
        if self.nesting > limits.NESTING:
            raise RefusedError(f"nested deeper than the limit of {limits.NESTING} levels")
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else -self.signed()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = power(result, self.signed())
        self.nesting -= 1
        return result

    def atom(self) -> sp.Expr:
        if self.take("("):
            inside = self.sum()
            self.close()
            return inside
        kind, text = self.tokens[self.position]
        if kind not in ("number", "name") or (kind == "name" and not is_name(text)):
            raise self.unexpected(operand_due=True)
        self.position += 1
        if kind == "number":
            try:
                return _decimal(Decimal(text))
            except InvalidOperation:
                raise RefusedError("the exponent of a number is over the limit") from None
        if self.take("("):
            return self.call(text)
        if text in RESERVED - {"pi"}:
            raise RefusedError(f"{text} is a function: write {text}(...)")
        return sp.pi if text == "pi" else sp.Symbol(text)

    def call(self, name: str) -> sp.Expr:
        if name not in FUNCTIONS and name not in self.calls:
            known = [*FUNCTIONS, *self.calls]
            # Never the nearest spelling: tan is not tanh, nor log2 log.
            same = _SYNONYMS.get(name.casefold(), name.casefold())
            hint = f"write {same!r}" if same in known else f"there are {', '.join(known)}"
            raise RefusedError(f"unknown function {quoted(name)} (a product needs '*'); {hint}")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        if name in self.calls:
            self.close()
            return self.calls[name](*arguments)
        if name not in SEVERAL_ARGUMENTS and len(arguments) > 1:
            base = "; for a base b write log(x)/log(b)" * (name == "log")
            raise RefusedError(
                f"{name} takes one argument, and a decimal comma is not allowed{base}"
            )
        self.close()
        if name in SEVERAL_ARGUMENTS and not 2 <= len(arguments) <= limits.NESTING:
            raise RefusedError(f"{name} takes from 2 to {limits.NESTING} arguments")
        return checked(FUNCTIONS[name](*arguments))

    def close(self) -> None:
        if self.take(")"):
            return
        if self.tokens[self.position][0] == "end":
            raise RefusedError("a bracket is not closed")
        raise self.unexpected()

    def unexpected(self, operand_due: bool = False) -> RefusedError:
        kind, text = self.tokens[self.position]
        before_kind, before = self.tokens[self.position - 1]
        if kind == "end":
            return RefusedError("the expression ends too early" if self.position else "it is empty")
        if text == "," and before_kind == self.tokens[self.position + 1][0] == "number":
            after = self.tokens[self.position + 1][1]
            if len(after.partition(".")[0]) == 3:
                return RefusedError("neither a decimal comma nor a thousands separator is allowed")
            fixed = f"; write {quoted(f'{before}.{after}')}" * ("." not in before + after)
            return RefusedError(f"a decimal comma is not allowed{fixed}")
        if not operand_due and (kind != "other" or text == "("):
            if before_kind == "number" and (kind == "number" or text.startswith("_")):
                return RefusedError("an operator is missing, or a number has a separator in it")
            if kind == "name" and not is_name(text):
                return RefusedError(f"unexpected {quoted(text)}; a power is written with ^")
            return RefusedError(
                f"an operator is missing; for a multiplication write {quoted(f'{before}*{text}')}"
            )
        return RefusedError(f"unexpected {quoted(text)}")


def _combine(operation: type[sp.Expr], operands: list[sp.Expr]) -> sp.Expr:
    """A sum or product, in halves, so that an oversized number is caught while it is small."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    left, right = _combine(operation, operands[:half]), _combine(operation, operands[half:])
    return checked(operation(left, right))


@lru_cache(maxsize=4096)
def _parse(text: str) -> sp.Expr:
    return _Parser(text, {}).whole()


def _from_sympy(expr: sp.Basic) -> sp.Expr:
    """Rebuild a caller's SymPy expression from the operations of the language alone."""
    if expr.is_Symbol:
        return _parse(expr.name) if is_name(expr.name) else _refuse(expr)
    if expr.is_Float:
        was_a_float = expr._prec <= 53 and 1e-300 < abs(float(expr)) < 1e300
        return _decimal(Decimal(repr(float(expr)) if was_a_float else str(expr)))
    if expr.is_Rational or expr in (sp.pi, sp.E):
        return checked(expr)
    arguments = [_from_sympy(argument) for argument in expr.args]
    if expr.is_Add or expr.is_Mul:
        return _combine(expr.func, arguments)
    if expr.is_Pow:
        return power(*arguments)
    name = type(expr).__name__.lower()
    return checked(FUNCTIONS[name](*arguments)) if name in FUNCTIONS else _refuse(expr)


def _refuse(expr: sp.Basic) -> sp.Expr:
    raise RefusedError(f"{quoted(expr)} is not part of the expression language")


def to_expression(value: object, place: str, calls: Calls | None = None) -> sp.Expr:
    """An exact SymPy expression from text, a number or a SymPy expression.

    `calls` are further functions that text may use.
    """
    try:
        if isinstance(value, str):
            return _Parser(value, calls).whole() if calls else _parse(value)
        if type(value) is int and abs(value) < 10**18:
            return sp.Integer(value)
        if isinstance(value, sp.Basic):
            return _from_sympy(value)
        if isinstance(value, Decimal):
            return _decimal(value)
        fraction = as_fraction(value)
        if fraction is None:
            raise RefusedError("expected a finite number or an expression in quotes")
        return number(fraction)
    except (RefusedError, RecursionError, OverflowError) as error:
        cause = str(error) if isinstance(error, RefusedError) else "too large or too deeply nested"
        shown = str(value) if isinstance(value, Decimal) else value
        raise ModelError(f"{place}: in {quoted(shown)}: {cause}") from None
