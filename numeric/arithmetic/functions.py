"""The functions that expressions may use, for every number type and for Taylor series of them."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
from flint import acb, arb, ctx

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.series import Series
from effluct.numeric.arithmetic.taylor_ball import TaylorBall
from effluct.symbolic.errors import InputError

_Operand = TypeVar("_Operand", Numbers, Series)


def _elementwise(for_floats: Callable[..., Numbers], for_ball: Callable[..., Any]) -> Any:
    def function(*arguments: Numbers) -> Numbers:
        if any(argument.dtype == object for argument in arguments):
            return np.frompyfunc(for_ball, len(arguments), 1)(*arguments)
        return for_floats(*arguments)

    return function


def _only_balls(method: str) -> Any:
    """A function that only balls can bound; floats give NaN and so hand over to them."""
    return _elementwise(lambda x: x * math.nan, operator.methodcaller(method))


# Complex balls probe where a protocol is analytic, so they must give NaN on any branch cut or kink.


def _sqrt(x: Any) -> Any:
    if isinstance(x, acb):
        return x.sqrt(analytic=True)
    if isinstance(x, TaylorBall):
        return x.sqrt()
    return x.nonnegative_part().sqrt() if x.is_finite() and x.contains(0) else x.sqrt()


def _log(x: Any) -> Any:
    return x.log(analytic=True) if isinstance(x, acb) else x.log()


def _abs(x: Any) -> Any:
    return x.real_abs(analytic=True) if isinstance(x, acb) else abs(x)


def _sign(x: Any) -> Any:
    if isinstance(x, acb):
        return x.real_sgn(analytic=True)
    if isinstance(x, TaylorBall):
        return x.sign()
    # A ball around zero that is no wider than rounding makes it is zero.
    zero = x.contains(0) and x.rad() < arb((1, -3 * ctx.prec // 4))
    return arb(0) if zero else x.sgn() if x.is_finite() else x


def _max(x: Any, y: Any) -> Any:
    if isinstance(x, arb) and isinstance(y, arb):
        return x.max(y)
    side = _sign(x - y)
    return x if side == 1 else y if side == -1 else side * math.nan


def _pow(x: Any, y: Any) -> Any:
    if isinstance(x, TaylorBall) or isinstance(y, TaylorBall):
        return (y * x.log()).exp()
    if isinstance(x, acb) or isinstance(y, acb):
        return acb(x).pow(y, analytic=True)
    if x.is_finite() and x.contains(0) and y > 0:
        return arb(0, x.abs_upper() ** y)
    if x < 0 and y.rad() < 1e-30 and y.contains_integer():
        return x ** y.unique_fmpz()
    return x**y


def _whole_power(x: _Operand, n: int) -> _Operand:
    # By multiplication: flint's own power is NaN for a ball that contains zero.
    if n == 1:
        return x
    square = _whole_power(x * x, n // 2)
    return square * x if n % 2 else square


_OF_NUMBERS: dict[str, Any] = {
    **{f.__name__: f for f in (np.exp, np.sin, np.cos, np.sinh, np.cosh, np.tanh)},
    **{f: _only_balls(f) for f in ("tan", "atan", "asin", "acos", "asinh", "acosh", "atanh")},
    **{f: _only_balls(f) for f in ("erf", "erfc", "gamma")},
    "loggamma": _only_balls("lgamma"),
    "sqrt": _elementwise(np.sqrt, _sqrt),
    "expm1": _elementwise(np.expm1, arb.expm1),
    "log": _elementwise(np.log, _log),
    "Abs": _elementwise(np.abs, _abs),
    "Sign": _elementwise(np.sign, _sign),
    "Max": _elementwise(np.maximum, _max),
    "Min": _elementwise(np.minimum, lambda x, y: -_max(-x, -y)),
    "power": _elementwise(lambda x, y: np.exp(y * np.log(x)), _pow),
}


def _bell(x: Series) -> Series:
    """2 exp(−x²)/sqrt(π), for balls."""
    return (-x * x).exp() * (2 / arb.pi().sqrt() if x.value.dtype == object else math.nan)


_DERIVATIVES: dict[str, Callable[[Series], Series]] = {
    "sin": lambda x: _call("cos", x),
    "cos": lambda x: -_call("sin", x),
    "tan": lambda x: 1 / _whole_power(_call("cos", x), 2),
    "sinh": lambda x: _call("cosh", x),
    "cosh": lambda x: _call("sinh", x),
    "tanh": lambda x: 1 / _whole_power(_call("cosh", x), 2),
    "asin": lambda x: 1 / (1 - x * x).sqrt(),
    "acos": lambda x: -1 / (1 - x * x).sqrt(),
    "atan": lambda x: 1 / (1 + x * x),
    "asinh": lambda x: 1 / (1 + x * x).sqrt(),
    "acosh": lambda x: 1 / (x * x - 1).sqrt(),
    "atanh": lambda x: 1 / (1 - x * x),
    "erf": _bell,
    "erfc": lambda x: -_bell(x),
    "Abs": lambda x: _call("Sign", x),
    "Sign": lambda x: x * 0,
}


def _call(name: str, *arguments: Any) -> Any:
    if not any(isinstance(argument, Series) for argument in arguments):
        return _OF_NUMBERS[name](*arguments)
    x, y = arguments[0], arguments[-1]
    if name in ("exp", "expm1", "log", "sqrt"):
        return getattr(x, name)()
    if name == "power":
        return (y * _call("log", x)).exp()
    value = _OF_NUMBERS[name](*(a.value if isinstance(a, Series) else a for a in arguments))
    if name in ("Max", "Min"):
        twice = x + y + _call("Abs", x - y) * (1 if name == "Max" else -1)
        return Series(twice.monomials, [value, *(twice / 2).terms[1:]])
    if name not in _DERIVATIVES:
        raise InputError(f"cannot differentiate {name}: it is not supported")
    return x.composed(value, _DERIVATIVES[name])


def _far_reciprocal(x: Any, sign: int) -> Any:
    """A complex ball around exp(x) may wind around zero although x is far from any pole."""
    if x.real > 1:
        small = (-x).exp()
        return small / (1 + sign * small)
    return 1 / (1 + x.exp()) if sign > 0 else 1 / _abs(x.exp() - 1)


def _reciprocal(x: _Operand, sign: int) -> _Operand:
    """1/|exp(x) + sign|, for a sign of ±1."""
    if isinstance(x, np.ndarray) and x.size and isinstance(x.flat[0], acb):
        return np.frompyfunc(_far_reciprocal, 2, 1)(x, sign)
    total = _call("exp", x) + sign
    return 1 / (total if sign > 0 else _call("Abs", total))


NAMESPACE: dict[str, Any] = {
    "over_exp_plus_one": partial(_reciprocal, sign=1),
    "over_exp_minus_one": partial(_reciprocal, sign=-1),
    **{name: partial(_call, name) for name in _OF_NUMBERS},
    "whole_power": _whole_power,
    "fold": reduce,
    "add": operator.add,
    "mul": operator.mul,
}


# The same for single real balls, without the cost of an array.
ON_BALLS: dict[str, Any] = NAMESPACE | {
    **{name: operator.methodcaller(name) for name in _OF_NUMBERS},
    **{"loggamma": arb.lgamma, "sqrt": _sqrt, "Abs": abs, "Sign": _sign, "power": _pow},
    "over_exp_plus_one": lambda x: 1 / (x.exp() + 1),
    "over_exp_minus_one": lambda x: 1 / abs(x.exp() - 1),
    **{"Max": arb.max, "Min": arb.min},
}
