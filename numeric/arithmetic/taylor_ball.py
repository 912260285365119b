"""Bounds on a function of one variable over a ball, in which terms that cancel really do.

Plain ball arithmetic gives x − x twice the radius of x, so it cannot show that x + |x| vanishes for
negative x. Taylor's formula can: its coefficients at the centre cancel exactly, and only the
remainder is bounded over the whole ball.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import acb, acb_series, arb, ctx

from effluct.numeric.arithmetic.arrays import Balls

_TERMS = 24
_OWN = ("exp", "sin", "cos", "tan", "atan", "erf", "erfc")  # flint's methods
_LACKING = ("asin", "acos", "asinh", "acosh", "atanh")  # these give NaN, which is no bound
_OTHERS: dict[str, Callable[[Any], Any]] = {
    "sinh": lambda s: (s.exp() - (-s).exp()) / 2,
    "cosh": lambda s: (s.exp() + (-s).exp()) / 2,
    "tanh": lambda s: (s * acb(0, 1)).tan() * acb(0, -1),
}


class TaylorBall:
    """The series of a function at a centre and over centre + offset. NaN unless analytic there."""

    def __init__(self, centre: acb_series, spread: acb_series, offset: acb) -> None:
        self.centre, self.spread, self.offset = centre, spread, offset

    def bound(self) -> acb:
        plain, value = self.spread[0], self.spread[_TERMS - 1]
        for k in reversed(range(_TERMS - 1)):
            value = value * self.offset + self.centre[k]
        return value if value.rad() < plain.rad() else plain

    def _apply(self, function: Callable[[Any], Any], analytic: bool = True) -> "TaylorBall":
        if analytic and self.spread[0].is_finite():
            return TaylorBall(function(self.centre), function(self.spread), self.offset)
        failed = acb_series([arb.nan()] * _TERMS)
        return TaylorBall(failed, failed, self.offset)

    def _combine(self, other: Any, operation: Callable[[Any, Any], Any]) -> "TaylorBall":
        parts = (other.centre, other.spread) if isinstance(other, TaylorBall) else (acb(other),) * 2
        centre, spread = map(operation, (self.centre, self.spread), parts)
        return TaylorBall(centre, spread, self.offset)

    def __add__(self, other: Any) -> "TaylorBall":
        total = self._combine(other, operator.add)
        if isinstance(other, TaylorBall):
            total.spread[0] = total.bound()
        return total

    def __mul__(self, other: Any) -> "TaylorBall":
        return self._combine(other, operator.mul)

    def __neg__(self) -> "TaylorBall":
        return self._apply(operator.neg)

    def __sub__(self, other: Any) -> "TaylorBall":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "TaylorBall":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "TaylorBall":
        return self.__mul__(1 / other)

    def __rtruediv__(self, other: Any) -> "TaylorBall":
        return self._apply(acb_series.inv, self.spread[0] != 0).__mul__(other)

    __radd__ = __add__
    __rmul__ = __mul__

    def sign(self) -> acb:
        return self.spread[0].real_sgn(analytic=True)

    def __abs__(self) -> "TaylorBall":
        return self.__mul__(self.sign())

    def sqrt(self) -> "TaylorBall":
        return self._apply(acb_series.sqrt, self.spread[0].real > 0)

    def log(self) -> "TaylorBall":
        return self._apply(acb_series.log, self.spread[0].real > 0)


def _method(name: str) -> Callable[[TaylorBall], TaylorBall]:
    function = _OTHERS.get(name, operator.methodcaller(name))
    return lambda x: x._apply(function, name not in _LACKING)


for _name in (*_OWN, *_OTHERS, *_LACKING):  # NumPy looks for a method of each function's name
    setattr(TaylorBall, _name, _method(_name))


def enclose(function: Callable[[Balls], Balls], centres: Balls, offsets: Balls) -> Balls:
    """Complex balls (…, point) that hold function(centre + offset), in the active arithmetic."""
    saved, ctx.cap = ctx.cap, _TERMS  # flint cuts every series off there
    try:
        variables = np.empty(len(centres), object)
        for k, (centre, offset) in enumerate(np.broadcast(centres, offsets)):
            series = (acb_series([x, 1]) for x in (centre, centre + offset))
            variables[k] = TaylorBall(next(series), next(series), acb(offset))
        return _bound(function(variables))
    finally:
        ctx.cap = saved


def enclose_real(function: Callable[[Balls], Balls], centres: Balls, offsets: Balls) -> Balls:
    """The same as real balls, for a real function on the real axis."""
    return _real(enclose(function, centres, offsets))


_real = np.frompyfunc(lambda z: z.real, 1, 1)
_bound = np.frompyfunc(lambda x: x.bound() if isinstance(x, TaylorBall) else acb(x), 1, 1)
