"""Both sides of a claim at one point, as balls that allow for the solver's last digit."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import mpmath
import sympy as sp
from flint import arb

from effluct._check.claim import Claim, Statistic
from effluct._check.region import Point, machine_at, probe_at
from effluct._solve.solution import Solution, solution_of
from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.exact import as_fraction

Values = dict[sp.Expr, mpmath.mpf]  # of the statistics in a claim, by their symbols

DIGITS = 50
ONE_SIDED = 100.0  # a margin above this says that no term opposes the others
_MORE_DIGITS = 100  # to see whether a difference comes from the rounding of an argument
_WRONG_SIGNS = {"==": (1, -1), "<=": (1,), ">=": (-1,), "<": (1,), ">": (-1,)}


@dataclass(frozen=True)
class Comparison:
    """`sign` is that of left − right, and 0 if so many `digits` cannot tell the two apart.

    That refutes nothing, unless the relation is strict and they are proved to be `identical`.
    """

    left: arb
    relation: str
    right: arb
    difference: arb
    sign: int
    digits: int
    identical: bool = False

    @property
    def fails(self) -> bool:
        return self.sign in _WRONG_SIGNS[self.relation] or (self.identical and self.is_strict)

    @property
    def is_strict(self) -> bool:
        return "=" not in self.relation

    def as_equal(self) -> "Comparison":
        """With the difference taken for an error of both sides."""
        error = 2 * self.difference.abs_upper()
        left, right = (arb(x.mid(), (x.rad() + error).upper()) for x in (self.left, self.right))
        return replace(self, left=left, right=right, sign=0)


def compared(claim: Claim, point: Point, digits: int = DIGITS) -> list[Comparison]:
    """One for each relation. Raises InputError if the machine or the claim makes no sense there."""
    first = Trial(claim, point, digits)
    found = first.comparisons()
    # The balls do not allow for a rounded argument, which may set equal sides slightly apart.
    if first.rounded_arguments and any(c.sign and (c.fails or c.is_strict) for c in found):
        closer = Trial(claim, point, digits + _MORE_DIGITS).comparisons()
        return [
            a if abs(b.difference) > abs(a.difference) / 2 else a.as_equal()
            for a, b in zip(found, closer, strict=True)
        ]
    return found


class Trial:
    """The claim at one point, from statistics with so many digits."""

    def __init__(self, claim: Claim, point: Point, digits: int) -> None:
        self._solution: Solution = solution_of(machine_at(claim, point), digits, warn=False)
        self._claim, self._digits, self._probe = claim, digits, probe_at(claim, point)
        self._point, self.values = point, Values()
        self.rounded_arguments = False
        for symbol, statistic in claim.statistics.items():
            value = self.values[symbol] = self._value(statistic)
            if (exact := as_fraction(value)) is None:
                raise InputError(f"{symbol} does not exist, or is infinite")
            self._probe.learn(error := sp.Dummy(), arb(0, f"1e-{digits - 1}"))
            # The solver also gives 0 for a value that is too small for it to see.
            ball = sp.Mul(sp.Rational(exact), 1 + error, evaluate=False) if exact else error
            self._probe.learn(symbol, ball)
        if not all(self._probe(side).is_finite() for side in claim.sides):
            raise InputError("a side of the claim has no real, finite value")

    def comparisons(self) -> list[Comparison]:
        probe, sides, found = self._probe, self._claim.sides, []
        for left, relation, right in zip(sides, self._claim.relations, sides[1:], strict=False):
            gap = left - right
            found.append(
                Comparison(
                    probe(left), relation, probe(right), probe(gap), probe.sign(gap), self._digits
                )
            )
        return found

    def margin(self, k: int) -> float | None:
        """How far inequality k is from failing, in no unit; negative if it fails.

        It is None if the digits cannot tell. Otherwise it rises with ln(P/N), where P and N are the
        sums of the terms that favour the inequality and of those that oppose it. So it does not
        fall when both sides merely shrink together.
        """
        gap = self._claim.sides[k] - self._claim.sides[k + 1]
        if not (sign := self._probe.sign(gap)):
            return None
        size = self._imbalance(gap)
        if size is None:  # nothing to compare with, so all that can be done is to seek its zero
            size = 2 * ONE_SIDED + math.asinh(float(abs(self._probe(gap)).mid().log()))
        return -size if sign in _WRONG_SIGNS[self._claim.relations[k]] else size

    def _imbalance(self, expr: sp.Expr) -> float | None:
        """asinh |ln(P/N)| of a sum, or the least of those of the sums in a product."""
        if expr.is_Mul:
            sizes = (size for size in map(self._imbalance, expr.args) if size is not None)
            return min(sizes, default=None)
        terms = [(self._probe.sign(term), term) for term in sp.Add.make_args(expr)]
        positive, negative = (
            abs(self._probe(sp.Add(*(term for sign, term in terms if sign == way))))
            for way in (1, -1)
        )
        if not (positive > 0 and negative > 0):
            return None
        excess = abs(self._probe(expr)).mid() / positive.min(negative).mid()
        return math.asinh(float(excess.log1p()))

    def _value(self, statistic: Statistic) -> object:
        if statistic.name == "cumulant":
            return self._solution.cumulant(*statistic.currents)
        if not statistic.arguments:
            return getattr(self._solution, statistic.name)
        function = self._solution.cgf if statistic.name == "cgf" else self._solution.efficiency_ldf
        return function(*map(self._argument, statistic.arguments))

    def _argument(self, expr: sp.Expr) -> Fraction | mpmath.mpf:
        if (exact := expr.xreplace(self._point)).is_Rational:
            return Fraction(exact.p, exact.q)
        self.rounded_arguments = True
        if expr in self.values:  # as the solver gave it, which knows its own η̄ again
            return self.values[expr]
        if not (ball := self._probe(expr)).is_finite():
            raise InputError(f"{expr} has no real, finite value")
        return fraction_of(ball)
