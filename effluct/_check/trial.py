"""Both sides of a claim at one point, as balls that allow for the solver's last digit."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import mpmath
import sympy as sp
from flint import arb

from effluct._check.claim import Claim, Statistic
from effluct._solve.solution import Solution, solution_of
from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.balls import Probe
from effluct.symbolic.language.exact import as_fraction
from effluct.symbolic.model.base import Model, derived_parameters, free_parameters

Point = Mapping[sp.Symbol, sp.Expr]

DIGITS = 50
_CLOSER_DIGITS = 150  # for a second look, where the first cannot decide
_WRONG_SIGNS = {"==": (1, -1), "<=": (1,), ">=": (-1,), "<": (1, 0), ">": (-1, 0)}


@dataclass(frozen=True)
class Comparison:
    """`sign` is that of left − right, and 0 if they agree to all digits."""

    left: arb
    relation: str
    right: arb
    difference: arb
    sign: int

    @property
    def fails(self) -> bool:
        return self.sign in _WRONG_SIGNS[self.relation]

    def as_equal(self) -> "Comparison":
        """With the difference taken for an error of both sides."""
        error = 2 * self.difference.abs_upper()
        left, right = (arb(x.mid(), (x.rad() + error).upper()) for x in (self.left, self.right))
        return Comparison(left, self.relation, right, self.difference, 0)

    @property
    def margin(self) -> float:
        """How far it is from equality, between 0 and 1."""
        return (
            float(abs(self.difference) / (abs(self.left) + abs(self.right))) if self.sign else 1.0
        )


def machine_at(claim: Claim, point: Point) -> Model:
    parameters = claim.machine.parameters
    return claim.machine.with_parameters(
        **{s.name: v for s, v in point.items() if s.name in parameters}
    )


def probe_at(claim: Claim, point: Point) -> Probe:
    """It knows all parameters, and the claim's own variables."""
    given = free_parameters(claim.machine)
    return Probe({**given, **point, **derived_parameters(claim.machine)}, 2048)


def compared(claim: Claim, point: Point) -> Comparison:
    """The relation that fails there, or else the one that comes closest.

    Raises InputError if the machine or the claim makes no sense there.
    """
    first = _Trial(claim, point, DIGITS)
    found = first.comparisons
    # A strict inequality fails on equal sides, which a rounded argument would set slightly apart.
    rounding_matters = first.rounded_arguments and any(
        c.fails or "=" not in c.relation for c in found
    )
    if rounding_matters or any(c.fails and not c.sign for c in found):
        # A difference that only the rounding of an argument made shrinks with it.
        closer = _Trial(claim, point, _CLOSER_DIGITS).comparisons
        found = [
            b.as_equal() if a.sign and not abs(b.difference) > abs(a.difference) / 2 else b
            for a, b in zip(found, closer, strict=True)
        ]
    return min(found, key=lambda comparison: (not comparison.fails, comparison.margin))


class _Trial:
    def __init__(self, claim: Claim, point: Point, digits: int) -> None:
        self._solution: Solution = solution_of(machine_at(claim, point), digits, warn=False)
        self._probe = probe = probe_at(claim, point)
        self._point, self._values = point, dict[sp.Expr, mpmath.mpf]()
        self.rounded_arguments = False
        for symbol, statistic in claim.statistics.items():
            value = self._values[symbol] = self._value(statistic)
            if (exact := as_fraction(value)) is None:
                raise InputError(f"{symbol} does not exist, or is infinite")
            probe.learn(error := sp.Dummy(), arb(0, f"1e-{digits - 1}"))
            probe.learn(symbol, sp.Mul(sp.Rational(exact), 1 + error, evaluate=False))
        sides = [probe(side) for side in claim.sides]
        if not all(side.is_finite() for side in sides):
            raise InputError("a side of the claim has no real, finite value")
        self.comparisons = []
        for k, relation in enumerate(claim.relations):
            gap = sp.Add(claim.sides[k], -claim.sides[k + 1])
            self.comparisons.append(
                Comparison(sides[k], relation, sides[k + 1], probe(gap), probe.sign(gap))
            )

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
        if expr in self._values:  # as the solver gave it, which knows its own η̄ again
            return self._values[expr]
        if not (ball := self._probe(expr)).is_finite():
            raise InputError(f"{expr} has no real, finite value")
        return fraction_of(ball)
