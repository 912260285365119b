"""The midpoints and error bounds of arrays of any number type."""

from fractions import Fraction

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Mask, Numbers
from effluct.numeric.arithmetic.float_ball import FloatBall

_mid = np.frompyfunc(arb.mid, 1, 1)
_rad = np.frompyfunc(arb.rad, 1, 1)
_widened = np.frompyfunc(lambda x, r: x + arb(0, r), 2, 1)
_finite = np.frompyfunc(arb.is_finite, 1, 1)


def mid(x: Numbers) -> Numbers:
    if isinstance(x, FloatBall):
        return x.mid
    return _mid(x) if x.dtype == object else x


def radius(x: Numbers) -> Numbers:
    if isinstance(x, FloatBall):
        return x.rad
    return _rad(x) if x.dtype == object else np.zeros_like(x)


def magnitude(x: Numbers) -> Numbers:
    """An upper bound on |x|."""
    return upper(np.abs(x))


def upper(x: Numbers) -> Numbers:
    if isinstance(x, FloatBall):
        return x.mid + x.rad
    return np.frompyfunc(arb.upper, 1, 1)(x) if x.dtype == object else x


def lower(x: Numbers) -> Numbers:
    return -upper(-x)


def widened(x: Numbers, error: Numbers | float) -> Numbers:
    """x with `error` added to its bound."""
    if isinstance(x, FloatBall):
        return FloatBall(x.mid, x.rad + error)
    return _widened(x, error) if x.dtype == object else x


def finite(x: Numbers) -> Mask:
    if isinstance(x, FloatBall):
        return np.isfinite(x.mid + x.rad)
    return _finite(x).astype(bool) if x.dtype == object else np.isfinite(x)


def nonzero(x: Numbers) -> Mask:
    """Where x is certainly not zero."""
    return x != 0 if x.dtype == object else np.abs(mid(x)) > radius(x)


def failed_where(condition: Mask | np.bool_ | bool, x: Numbers) -> Numbers:
    """x, with NaN where the condition holds."""
    return np.where(condition, arb.nan() if x.dtype == object else np.nan, x)


def approximate(x: Numbers) -> Floats:
    """The midpoints as float64, which may overflow."""
    return (x.mid if isinstance(x, FloatBall) else x).astype(float)


def fraction_of(ball: arb) -> Fraction:
    """The midpoint, exactly."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)
