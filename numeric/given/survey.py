"""Whether functions of the energy are free of narrow features throughout a complex box.

A ball around exp(y) winds around zero once y is wide, and then says nothing about 1/(1 + exp(y)).
So each value is kept as mantissa · exp(exponent), where only the mantissa is a ball.
"""

from functools import lru_cache

import sympy as sp
from flint import acb, acb_poly, arb, ctx, fmpq

from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.given.integrals import ENERGY

Scaled = tuple[sp.Expr, acb]

_ZERO = sp.S.Zero
_SWING = 4  # how far an exponent or a phase may move in a box, and still count as slow
_ENDLESS = 2**20  # a phase beyond this has more periods than any mesh has panels
_BRANCH_POINTS = {sp.atan: 1, sp.asinh: 1, sp.asin: -1, sp.acos: -1, sp.acosh: -1, sp.atanh: -1}
_cached = lru_cache(maxsize=4096)


class FeatureError(Exception):
    """The box is too large, or holds a singularity. `cause` vanishes in or near it."""

    def __init__(self, cause: sp.Expr) -> None:
        self.cause = cause


class NotRealError(Exception):
    """`cause` is negative at that energy, under a root or a logarithm."""

    def __init__(self, cause: sp.Expr, energy: float) -> None:
        self.cause, self.energy = cause, energy


@_cached
def ball_of(number: sp.Expr, bits: int) -> arb:
    """An exact real number, at flint's present precision, which must be `bits`."""
    if number.is_Rational:
        return arb(fmpq(number.p, number.q))
    value = number.evalf(bits // 3 + 10)
    if not value.is_Number:
        raise InputError(f"cgf: {quoted(number)} in an integral is not a real number")
    sign, mantissa, exponent, _ = sp.Float(value, bits // 3 + 10)._mpf_
    return arb(((-1) ** sign * int(mantissa), int(exponent))) * arb(1, arb((1, -bits)))


@_cached
def _varies(expr: sp.Expr) -> bool:
    return bool(expr.has(ENERGY))


@_cached
def _plus(first: sp.Expr, second: sp.Expr, times: sp.Expr | int) -> sp.Expr:
    return first + second * times


@_cached
def _slope(expr: sp.Expr) -> sp.Expr:
    return expr.diff(ENERGY)


@_cached
def _coefficients(expr: sp.Expr) -> list[sp.Expr]:
    """From the constant up, for a polynomial that is not linear."""
    polynomial = expr.as_poly(ENERGY) if expr.is_polynomial(ENERGY) else None
    return polynomial.all_coeffs()[::-1] if polynomial and polynomial.degree() > 1 else []


class BoxSurvey:
    """Of the box centre + offset. `regime` records which terms lead, and which arguments are large.

    Where the regime stays the same from some energy onwards, no further feature is to come.
    """

    def __init__(self, centre: arb, offset: acb) -> None:
        self._centre, self._offset = centre, offset
        self._known: dict[sp.Expr, Scaled] = {ENERGY: (_ZERO, centre + offset)}
        self.regime: list[int] = []
        self.oscillating = False

    def scaled(self, expr: sp.Expr) -> Scaled:
        """Raises FeatureError unless the expression is analytic and hides no peak."""
        if (found := self._known.get(expr)) is None:
            found = self._known[expr] = self._computed(expr)
        return found

    def _computed(self, expr: sp.Expr) -> Scaled:
        if not _varies(expr):
            return _ZERO, acb(ball_of(expr, ctx.prec))
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul:
            return self._product(expr)
        if expr.is_Pow:
            return self._power(expr.base, expr.exp)
        if isinstance(expr, sp.log):
            exponent, mantissa = self._positive(expr.args[0])
            return _ZERO, self._box(exponent) + mantissa.log()
        if isinstance(expr, sp.Abs):  # as SymPy makes of a root of a square
            exponent, mantissa = self.scaled(argument := expr.args[0])
            return (exponent, -mantissa) if mantissa.real < 0 else self._positive(argument)
        return self._function(type(expr), expr.args[0])

    def _box(self, expr: sp.Expr) -> acb:
        exponent, mantissa = self.scaled(expr)
        return mantissa if exponent is _ZERO else mantissa * self._box(exponent).exp()

    def _nonzero(self, expr: sp.Expr) -> Scaled:
        exponent, mantissa = self.scaled(expr)
        if not mantissa.is_finite() or mantissa.contains(0):
            raise FeatureError(expr)
        return exponent, mantissa

    def _positive(self, expr: sp.Expr) -> Scaled:
        exponent, mantissa = self.scaled(expr)
        if mantissa.real < 0:
            raise NotRealError(expr, float(self._centre))
        if not mantissa.real > 0:
            raise FeatureError(expr)
        return exponent, mantissa

    def _sum(self, expr: sp.Expr) -> Scaled:
        terms = [self.scaled(term) for term in expr.args]
        sizes = [m.abs_upper().log() + self._box(e).real.mid() for e, m in terms]
        leading = max(range(len(terms)), key=lambda k: sizes[k].mid())
        self.regime.append(leading)
        exponent = terms[leading][0]
        total = acb(0)
        for e, m in terms:
            total += m if e == exponent else m * self._box(_plus(e, exponent, -1)).exp()
        if coefficients := _coefficients(expr):  # about the centre, its terms no longer cancel
            polynomial = acb_poly([ball_of(c, ctx.prec) for c in coefficients])
            centred = polynomial(acb_poly([self._centre, 1]))(self._offset)
            total = centred if centred.rad() < total.rad() else total
        return exponent, total

    def _product(self, expr: sp.Expr) -> Scaled:
        exponent, mantissa = _ZERO, acb(1)
        for e, m in map(self.scaled, expr.args):
            exponent, mantissa = _plus(exponent, e, 1), mantissa * m
        self._without_peak(exponent)
        return exponent, mantissa

    def _without_peak(self, exponent: sp.Expr) -> None:
        if not self._box(exponent).rad() < _SWING:
            self._nonzero(_slope(exponent))

    def _power(self, base: sp.Expr, power: sp.Expr) -> Scaled:
        if not power.is_Integer:
            exponent, mantissa = self._positive(base)
            return _plus(_ZERO, exponent, power), mantissa ** ball_of(power, ctx.prec)
        exponent, mantissa = self.scaled(base) if power > 0 else self._nonzero(base)
        mantissa = mantissa if power > 0 else 1 / mantissa
        return _plus(_ZERO, exponent, power), mantissa ** abs(int(power))

    def _function(self, function: type, argument: sp.Expr) -> Scaled:
        box = self._box(argument)
        self.regime.append(box.abs_upper() > 1)
        slow = box.rad() < _SWING
        if function in (sp.exp, sp.erf, sp.erfc):
            if not slow:
                self._nonzero(argument)
                self._without_peak(argument)
            if function is sp.exp:
                return argument, acb(1)
            return _ZERO, acb(getattr(box.real, function.__name__)())
        if function in _BRANCH_POINTS:
            self._nonzero(_plus(sp.S.One, argument**2, _BRANCH_POINTS[function]))
        elif function not in (sp.sin, sp.cos):
            raise InputError(f"cgf: {function.__name__} is not supported in an integrand")
        elif not slow:
            raise FeatureError(argument)
        else:
            self.oscillating |= box.abs_upper() > _ENDLESS
        return _ZERO, getattr(box, function.__name__)()
