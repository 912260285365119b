"""Telling numbers that were computed in floats from those that somebody typed.

A float counts as the decimal that it prints as. One that was computed nearly always prints with 15
to 17 significant digits, so the length of a decimal is the evidence, and it survives in a file.
"""

from collections.abc import Iterator
from fractions import Fraction

import sympy as sp

from effluct.symbolic.language.exact import rounded
from effluct.symbolic.model.parts import expressions_in

# What a few steps of linear algebra in float64 leave of an entry that should vanish, as a share of
# the matrix's norm. It is 256 units of the last place, which allows for an eigensolver.
ROUNDING = 2.0**-44
# In H, rounding must also stay this far below the rates. A larger entry shapes the results, and may
# well be meant, as is a weak drive between levels at optical frequencies.
BELOW_RATES = 1e-6

_TYPED_DIGITS = 10  # fewer than one in a million computed floats print as short as this
_COMPUTED_DIGITS = range(14, 20)  # a float's digits, or those of a small multiple of a float


def _digits(number: Fraction) -> int | None:
    """The significant digits of a decimal; None if there are more than any float explains."""
    decimal = rounded(number, _COMPUTED_DIGITS[-1])
    if Fraction(decimal) != Fraction(number.numerator, number.denominator):
        return None
    return len("".join(map(str, decimal.as_tuple().digits)).rstrip("0"))


def _numbers(part: object) -> Iterator[sp.Rational]:
    for expr in expressions_in(part):
        yield from [expr] if expr.is_Rational else expr.atoms(sp.Rational)


def holds_floats(part: object) -> bool:
    """Whether an expression, or a part of a machine, has a number that was most likely computed."""
    return any(_digits(number) in _COMPUTED_DIGITS for number in _numbers(part))


def is_typed(expr: sp.Expr) -> bool:
    """Whether no number in an expression can be what rounding has left over."""
    lengths = map(_digits, _numbers(expr))
    return all(length is None or length <= _TYPED_DIGITS for length in lengths)
