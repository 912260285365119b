"""The operations of the expression language, each refusing what SymPy would choke on."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.language.exact import fraction_bits

_NUMBER_BITS = math.ceil(limits.NUMBER_DIGITS * math.log2(10))


class RefusedError(Exception):
    """An operation has no real, finite value of reasonable size. The caller adds the place."""


class Abs(sp.Abs):  # type: ignore[misc]
    """|x| for real x. SymPy's own assumes complex symbols and brings in re() and im()."""

    @classmethod
    def eval(cls, arg: sp.Expr) -> sp.Expr | None:
        return abs(arg) if arg.is_Rational else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self / self.args[0] * self.args[0].diff(symbol)

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return self.args[0] ** exponent if exponent.is_even else None


class Sign(sp.Function):  # type: ignore[misc]
    """−1, 0 or 1, for a real argument. Its derivative leaves out the step."""

    @classmethod
    def eval(cls, arg: sp.Expr) -> sp.Expr | None:
        return sp.sign(arg) if arg.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        value = self.args[0]._evalf(prec)
        return sp.sign(value) if value.is_Number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return str(printer._print(sp.sign(*self.args, evaluate=False), exp=exp))


class Max(sp.Function):  # type: ignore[misc]
    """The larger of two real values. SymPy's own is slow, and differentiates to Heaviside's."""

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return max(a, b) if a == b or (a.is_Number and b.is_Number) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (1 + Sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        values = [argument._evalf(prec) for argument in self.args]
        return self.func(*values) if all(value.is_Number for value in values) else None


class Min(Max):
    """The smaller of two real values."""

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return min(a, b) if a == b or (a.is_Number and b.is_Number) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - super().fdiff(argindex)


def rational_bits(expr: sp.Basic) -> int:
    """The size, in bits, of the longest exact number in an expression."""
    if expr.is_Rational:
        return fraction_bits(expr)
    return 0 if expr.is_Symbol else max(map(fraction_bits, expr.atoms(sp.Rational)), default=0)


def number(value: Fraction) -> sp.Expr:
    return checked(sp.Rational.from_coprime_ints(value.numerator, value.denominator))


def checked(expr: sp.Expr) -> sp.Expr:
    """The expression itself, unless it is plainly infinite, complex or oversized."""
    if expr.is_Rational and fraction_bits(expr) < 1000:
        return expr
    if expr.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise RefusedError("the value is infinite or undefined (a division by zero, or log(0))")
    if expr.has(sp.I):
        raise RefusedError("the value is complex (a root or logarithm of a negative number)")
    if rational_bits(expr) > _NUMBER_BITS:
        raise RefusedError(f"a number is over the limit of {limits.NUMBER_DIGITS} digits")
    return expr


def _size(constant: sp.Expr) -> float:
    # Every argument of a power or function passes through here first, so evalf stays cheap.
    value = constant.evalf(5)
    return abs(float(value)) if value.is_real else math.inf


def _check_exponent(exponent: sp.Expr, base_bits: int) -> None:
    """SymPy works out the numeric part of an exponent at once, so bound it beforehand."""
    for term in sp.Add.make_args(exponent):
        size = _size(term.as_independent(*term.free_symbols, as_Add=False)[0])
        if size > limits.EXPONENT or (size > 1 and size * (base_bits - 1) > _NUMBER_BITS):
            raise RefusedError(
                f"the power is too large: the limits are {limits.EXPONENT} for an exponent "
                f"and {limits.NUMBER_DIGITS} digits for a number"
            )


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    _check_exponent(exponent, rational_bits(base))
    if not exponent.is_Integer:
        if base.is_number and exponent.is_number and base.is_negative:
            raise RefusedError("the value is complex (a root of a negative number)")
        factor, rest = base.as_coeff_Mul()
        bits = rational_bits(factor)
        if bits > limits.ROOT_DIGITS * math.log2(10):
            raise RefusedError(
                f"a number under a root is over the limit of {limits.ROOT_DIGITS} digits"
            )
        if exponent.is_Rational and bits > 1 and bits * exponent.q > 2000:
            # SymPy would try to factorise this number.
            root = sp.exp(exponent * sp.log(abs(factor)), evaluate=False)
            return checked(root * power(sp.sign(factor) * rest, exponent))
    result = checked(base**exponent)
    for factor in sp.Mul.make_args(result):
        if factor.is_Pow:
            _check_exponent(factor.exp, 0)
    return result


def _growing(function: Callable[[sp.Expr], sp.Expr]) -> Callable[[sp.Expr], sp.Expr]:
    def apply(argument: sp.Expr) -> sp.Expr:
        if argument.is_number and _size(argument) > 2 * limits.MAGNITUDE_DIGITS:
            raise RefusedError(f"the value is beyond the limit of 1e±{limits.MAGNITUDE_DIGITS}")
        for term in sp.Add.make_args(argument):  # exp(n log x) becomes x**n
            logs = term.atoms(sp.log)
            if logs:
                _check_exponent(term.as_coeff_Mul()[0], max(rational_bits(log) for log in logs))
        return function(argument)

    return apply


FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": _growing(sp.exp),
    "log": sp.log,
    "sqrt": lambda x: power(x, sp.S.Half),
    "sin": sp.sin,
    "cos": sp.cos,
    "sinh": _growing(sp.sinh),
    "cosh": _growing(sp.cosh),
    "tanh": _growing(sp.tanh),
    "abs": Abs,
    "log10": lambda x: sp.log(x, 10),
    "sign": Sign,
    "min": lambda *values: reduce(Min, values),
    "max": lambda *values: reduce(Max, values),
}
SEVERAL_ARGUMENTS = frozenset({"min", "max"})
