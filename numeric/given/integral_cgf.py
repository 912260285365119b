"""A given φ that holds integrals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Mask, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.program import Program, shared
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.given.cgf import STEEP, GivenCgf, GivenEvaluator, number_bits
from effluct.numeric.given.integrand import Points
from effluct.numeric.given.quadrature import Outcome, quadratures
from effluct.symbolic.given.cgf import Given
from effluct.symbolic.given.integrand import at_origin
from effluct.symbolic.given.pieces import Piece, smooth_pieces
from effluct.symbolic.given.singularities import FIELDS

_MAX_BITS = 1200  # the cost of a quadrature grows about as the cube of this
_LONGEST_NUMBER = 100  # in bits, as far as the search for features and zeros heeds it


class IntegralCgf(GivenCgf):
    batch_limit = 2000
    obstacle = (
        "an integral diverges or converges too slowly there, or the minimum lies on a branch "
        "point of an integrand; bound the fields by `domain`"
    )

    def __init__(self, given: Given) -> None:
        self.given = given
        scale_bits = min(number_bits(self._parts), _LONGEST_NUMBER)
        self.quadratures = {
            integral.symbol: [
                quadrature
                for piece in smooth_pieces(Piece(integral.integrand, integral.low, integral.high))
                for quadrature in quadratures(piece, 48 + 2 * scale_bits)
            ]
            for integral in given.integrals
        }
        super().__init__(given)

    def _zero_bits(self, scale_bits: int) -> int:
        return 100 + 2 * min(scale_bits, _LONGEST_NUMBER)

    @property
    def exact(self) -> Arithmetic:
        return Arithmetic(self.zero_bits + 48)

    def _may_recur(self, bound: sp.Expr) -> bool:
        return not bound.has(*self.quadratures) and super()._may_recur(bound)

    def _value_at_origin(self, expr: sp.Expr, arithmetic: Arithmetic) -> Numbers:
        with arithmetic.active():
            origin = arithmetic.zeros(2, 1)
            return self.evaluator(arithmetic).series(expr, origin, up_to_degree(2, 0)).value

    def _at_origin(self, factors: Sequence[sp.Expr]) -> list[arb]:
        return [self._value_at_origin(factor, self.exact)[0] for factor in factors]

    def _vanishes_but_for_rounding(self) -> bool:
        vanishing = {i.symbol: 0 for i in self.given.integrals if at_origin(i.integrand) == 0}
        exactly = sp.S.Zero + at_origin(self.given.phi).xreplace(vanishing) == 0
        return not exactly and super()._vanishes_but_for_rounding()

    def offset(self, arithmetic: Arithmetic) -> Numbers:
        if arithmetic not in self._offsets:
            value = self._value_at_origin(self.given.phi, Arithmetic(arithmetic.bits + 16))
            self._offsets[arithmetic] = arithmetic.convert(value)
        return self._offsets[arithmetic]

    def supports(self, arithmetic: Arithmetic) -> bool:
        return arithmetic.bits <= _MAX_BITS and super().supports(arithmetic)

    def evaluator(self, arithmetic: Arithmetic) -> "IntegralEvaluator":
        return IntegralEvaluator(self, arithmetic, arithmetic.convert(np.eye(2)[..., None]))

    def program(self, expr: sp.Expr) -> Program:
        if expr not in self._programs:
            symbols = [symbol for symbol in self.quadratures if expr.has(symbol)]
            self._programs[expr] = shared([*FIELDS, *symbols], [expr])
        return self._programs[expr]

    def diverges_at_an_end(self, fields: Balls, arithmetic: Arithmetic) -> Mask:
        """For fields (2, batch) that are balls of at least that precision."""
        points = Points(arithmetic, fields, arithmetic.zeros(1, *fields.shape), up_to_degree(1, 0))
        ends = (q.ends(points).outside for group in self.quadratures.values() for q in group)
        return np.any([np.zeros(len(points), bool), *ends], axis=0)

    def diverges(self, fields: Balls) -> Mask:
        """Where an integral has no value. The fields must be far sharper than `exact`."""
        outside = self.diverges_at_an_end(fields, self.exact)
        for quadrature in (q for group in self.quadratures.values() for q in group):
            rows = np.flatnonzero(~outside)
            for arithmetic in (FLOAT64, self.exact):
                with arithmetic.active():
                    x = arithmetic.convert(fields[:, rows])
                    outcome = quadrature(self.evaluator(arithmetic).points(x, up_to_degree(2, 0)))
                outside[rows] = outcome.outside
                rows = rows[outcome.failed[:, 0] & ~outcome.outside]
        return outside


@dataclass(frozen=True)
class IntegralEvaluator(GivenEvaluator):
    phi: IntegralCgf

    def points(self, x: Numbers, monomials: Monomials) -> Points:
        fields = (self.directions * x[:, None]).sum(0)
        directions = np.broadcast_to(self.directions, (len(x), *fields.shape))
        return Points(self.arithmetic, fields, directions, monomials)

    def series(self, expr: sp.Expr, x: Numbers, monomials: Monomials) -> Series:
        groups = [group for symbol, group in self.phi.quadratures.items() if expr.has(symbol)]
        if not groups:
            return super().series(expr, x, monomials)
        points = self.points(x, monomials)
        outcomes = [[quadrature(points) for quadrature in group] for group in groups]
        integrals = (_total(group, points) for group in outcomes)
        (result,) = self.phi.program(expr)(self.arithmetic, *points.lines(), *integrals)
        # Where an integral diverges, φ rises outwards, and the room left by a bound falls.
        steepness = STEEP if expr is self.phi.given.phi else -1
        for outcome in (o for group in outcomes for o in group if o.outside.any()):
            slopes = self.arithmetic.convert(outcome.outward * steepness)
            for k in range(1, len(monomials)):
                result.terms[k] = np.where(outcome.outside, slopes[:, k], result.terms[k])
        series: Series = result
        return series


def _total(outcomes: Sequence[Outcome], points: Points) -> Series:
    sums = points.arithmetic.zeros(len(points), len(points.monomials))
    for outcome in outcomes:
        sums = sums + failed_where(outcome.failed | ~finite(outcome.sums), outcome.sums)
    return Series(points.monomials, [sums[:, k] for k in range(len(points.monomials))])
