"""Exact rational values of the numbers that users pass in."""

import numbers
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import TypeAlias

import mpmath
import numpy as np
import sympy as sp

# Text is a decimal, a fraction or an expression. A float counts as the decimal that it prints as.
NumberLike: TypeAlias = int | float | str | Fraction | Decimal | mpmath.mpf | sp.Expr


def is_mpf(value: object) -> bool:
    return type(value).__module__.startswith("mpmath") and hasattr(value, "_mpf_")


def as_fraction(value: object) -> Fraction | None:
    """The exact value of a finite number, or None for anything else.

    A float counts as the decimal that it prints as, so 0.3 is 3/10. An mpmath number counts as
    the binary fraction that it is.
    """
    if isinstance(value, bool | np.bool_):
        return None
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating):
        value = Decimal(str(value))
    if isinstance(value, Decimal):
        in_range = value.is_finite() and abs(value.adjusted()) <= 10**5
        return Fraction(value) if in_range else None
    if is_mpf(value):
        sign, mantissa, exponent, bits = value._mpf_  # type: ignore[attr-defined]
        if bits < 0 or abs(exponent) > 10**6:  # mpmath marks inf and nan by a negative bit count
            return None
        return Fraction(-int(mantissa) if sign else int(mantissa)) * Fraction(2) ** int(exponent)
    return None


def fraction_bits(value: Fraction) -> int:
    """The size of a rational, Python's or SymPy's: the bits of its numerator or denominator."""
    return max(abs(value.numerator), value.denominator).bit_length()


def rounded(value: Fraction, digits: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    """The value to that many significant digits."""
    context = Context(digits, rounding, MIN_EMIN, MAX_EMAX)
    return context.divide(Decimal(value.numerator), Decimal(value.denominator))
