"""Cutting an integral at its kinks and steps, into pieces that each have one smooth formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy as sp
from sympy.core.relational import Relational

from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.given.integrals import ENERGY
from effluct.symbolic.given.singularities import FIELDS
from effluct.symbolic.language.algebra import Max, Min, Sign

_SWITCHES = (Relational, sp.Heaviside, sp.sign, Sign, sp.Abs, Max)
_DIGITS = 120  # points that agree to nearly this many are the same


@dataclass(frozen=True)
class Piece:
    integrand: sp.Expr
    low: sp.Expr
    high: sp.Expr

    def cut(self, points: Sequence[sp.Expr]) -> list["Piece"]:
        """At those of the points that lie inside."""
        ends = [self.low]
        for point in sorted(points, key=lambda point: point.evalf(_DIGITS)):
            if _precedes(ends[-1], point) and _precedes(point, self.high):
                ends.append(point)
        return [Piece(self.integrand, *pair) for pair in pairwise([*ends, self.high])]

    def sample(self) -> sp.Expr:
        """A point inside, at which no coincidence is to be feared."""
        low, high, share = (x.evalf(_DIGITS) for x in (self.low, self.high, 1 / sp.sqrt(5)))
        if low.is_finite:
            return low + share * (high - low if high.is_finite else 1 + abs(low))
        return high - share * (1 + abs(high)) if high.is_finite else share


def _precedes(a: sp.Expr, b: sp.Expr) -> bool:
    a, b = a.evalf(_DIGITS), b.evalf(_DIGITS)
    if not (a.is_finite and b.is_finite):
        return bool(a < b)
    return bool(b - a > (abs(a) + abs(b)) / 10 ** (_DIGITS - 10))


def zeros(expr: sp.Expr, low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """Exact points, among which are all the zeros and poles of an expression in that range."""
    found = []
    for factor in sp.Mul.make_args(sp.together(expr)):
        base = factor.base if factor.is_Pow else factor
        if not base.has(ENERGY) or isinstance(base, sp.exp):
            continue
        polynomial = base.as_poly(ENERGY)
        if polynomial is not None and all(c.is_Rational for c in polynomial.coeffs()):
            found += polynomial.real_roots()
            continue
        roots = sp.solveset(base, ENERGY, sp.Interval(low, high))
        if not (roots is sp.S.EmptySet or isinstance(roots, sp.FiniteSet)):
            raise InputError(
                f"cgf: an integrand has a kink, a step or a singularity where {quoted(base)} "
                "vanishes, and SymPy cannot list those points; write one integral for each "
                "smooth piece"
            )
        found += roots
    return found


def _is_switch(node: sp.Basic) -> bool:
    return isinstance(node, _SWITCHES) and (node.has(ENERGY) or not node.free_symbols)


def _argument(switch: sp.Basic) -> sp.Expr:
    """What changes sign where the formula does."""
    pair = isinstance(switch, Relational | Max)
    return switch.args[0] - switch.args[1] if pair else switch.args[0]


def _branch(switch: sp.Basic, sign: sp.Expr) -> sp.Basic:
    if isinstance(switch, Max):
        return switch.args[int(bool(sign > 0) == isinstance(switch, Min))]
    if isinstance(switch, Relational):
        return switch.func(sign, 0)
    return switch.args[0] * sign if isinstance(switch, sp.Abs) else switch.func(sign)


def smooth_pieces(piece: Piece) -> Iterator[Piece]:
    """Those on which the integrand vanishes are left out."""
    if piece.integrand == 0 or not _precedes(piece.low, piece.high):
        return
    switches = list(filter(_is_switch, sp.postorder_traversal(piece.integrand)))
    if not switches:
        yield piece
        return
    # Conditions go first, since a branch of a Piecewise need not make sense outside its own range.
    innermost = (s for s in switches if not any(a.find(_is_switch) for a in s.args))
    switch = min(innermost, key=lambda s: not isinstance(s, Relational))
    if (argument := _argument(switch)).has(*FIELDS):
        raise InputError(
            f"cgf: the kink or step of {quoted(switch)} in an integrand moves with a counting "
            "field, which is not supported"
        )
    for part in piece.cut(zeros(argument, piece.low, piece.high)):
        value = argument.xreplace({ENERGY: part.sample()}).evalf(_DIGITS)
        if not value.is_extended_real:
            raise InputError(f"cgf: {quoted(argument)} is not real throughout its integral")
        integrand = part.integrand.xreplace({switch: _branch(switch, sp.sign(value))})
        yield from smooth_pieces(replace(part, integrand=integrand))
