"""A given φ, lambdified. Run on Taylor series, it gives exact derivatives."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    failed_where,
    lower,
    magnitude,
    mid,
    nonzero,
    upper,
    widened,
)
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import Program, shared
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.given.domain import Domain
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.model.value_checks import magnitude_bits
from effluct.symbolic.errors import InputError
from effluct.symbolic.given.cgf import Given
from effluct.symbolic.given.singularities import FIELDS, may_recur
from effluct.symbolic.language.algebra import rational_bits

PENALTY_POWER = 0.4  # μ is the rounding error to this power, so that overstep²/μ stays accurate
STEEP = 1e150  # past a singularity the slope outweighs any σ that is subtracted from it


def number_bits(parts: Sequence[sp.Expr]) -> int:
    """The size, in bits, of the numbers that some formulas are written with or make: exp(−900)."""
    atoms = (atom for part in parts for atom in part.atoms(sp.Function, sp.Pow))
    constants = sorted({atom for atom in atoms if atom.is_number}, key=str)
    with (rough := Arithmetic(128)).active():
        values = shared(FIELDS, constants)(rough, *rough.zeros(2, 1)) if constants else []
        return max(*map(rational_bits, parts), magnitude_bits(value[0] for value in values))


class GivenCgf:
    """With a `penalty` scale, φ gains scale·(μ|γ|² + Σ overstep²/μ), and μ falls with precision.

    That turns a minimum at infinity, or on a wall, into an ordinary one. The minimum then errs by
    about the penalty itself.
    """

    dimension = 2
    batch_limit = 100_000
    penalty: Balls | None = None
    obstacle = (
        "the minimum lies on a branch point, or φ is not convex there; bound the fields by `domain`"
    )

    def __init__(self, given: Given) -> None:
        self.given = given
        self.zero_bits = self._zero_bits(number_bits(self._parts))
        self._programs: dict[sp.Expr, Program] = {}
        self._offsets: dict[Arithmetic, Numbers] = {}
        self.shifted = given.rounded and self._vanishes_but_for_rounding()
        bounds = self._positive_at_origin(given.singularities)
        recurring = [bound for bound in bounds if self._may_recur(bound)]
        # For the others the sign at a point settles which side of them that is on.
        self.concave = [bound for bound in bounds if bound not in recurring]
        # Tracing the domain is costly, so it heeds the length of the numbers but not their size.
        domain_bits = self._zero_bits(max(map(rational_bits, self._parts)))
        self.domain = Domain(recurring, domain_bits) if recurring else None

    @property
    def _parts(self) -> list[sp.Expr]:
        integrals = self.given.integrals
        return [self.given.phi, *(x for i in integrals for x in (i.integrand, i.low, i.high))]

    def _zero_bits(self, scale_bits: int) -> int:
        return 200 + 4 * scale_bits

    @property
    def exact(self) -> Arithmetic:
        """For questions of structure."""
        return Arithmetic(1024 + 2 * self.zero_bits)

    def _may_recur(self, bound: sp.Expr) -> bool:
        return may_recur(bound)

    def _at_origin(self, factors: Sequence[sp.Expr]) -> list[arb]:
        with (exact := Arithmetic(2 * self.zero_bits)).active():
            return [value[0] for value in shared(FIELDS, factors)(exact, *exact.zeros(2, 1))]

    def _positive_at_origin(self, factors: Sequence[sp.Expr]) -> list[sp.Expr]:
        values = self._at_origin(factors)
        if not all(value != 0 for value in values):
            raise InputError(
                "cgf: the formula is singular or not real at γ = (0, 0); rewrite it so it is not"
            )
        return [f if value > 0 else -f for f, value in zip(factors, values, strict=True)]

    def _vanishes_but_for_rounding(self) -> bool:
        """At the origin, as when coefficients such as 1/3 and 2/3 came as floats."""
        with (coarse := Arithmetic(48)).active():
            origin = coarse.zeros(2, 1)
            series = self.evaluator(coarse).series(self.given.phi, origin, up_to_degree(2, 2))
            size = magnitude(series.coefficient(2, 0) + series.coefficient(0, 2))
            return not nonzero(widened(series.value, size * coarse.epsilon()))[0]

    def offset(self, arithmetic: Arithmetic) -> Numbers:
        """What rounded coefficients leave of φ at the origin."""
        if arithmetic not in self._offsets:
            with (fine := Arithmetic(2 * arithmetic.bits + 64)).active():
                (value,) = self.program(self.given.phi)(fine, *fine.zeros(2, 1))
            self._offsets[arithmetic] = arithmetic.convert(value)
        return self._offsets[arithmetic]

    def penalised(self, scale: Balls) -> "GivenCgf":
        twin = copy(self)
        twin.penalty = scale
        return twin

    def supports(self, arithmetic: Arithmetic) -> bool:
        return self.penalty is None or not arithmetic.is_float

    def evaluator(self, arithmetic: Arithmetic) -> "GivenEvaluator":
        return GivenEvaluator(self, arithmetic, arithmetic.convert(np.eye(2)[..., None]))

    def program(self, expr: sp.Expr) -> Program:
        if expr not in self._programs:
            self._programs[expr] = shared(FIELDS, [expr])
        return self._programs[expr]


class GivenEvaluator(Directed[GivenCgf]):
    def lengths(self) -> Numbers:
        return mid(1 / np.abs(mid(self.directions)).max(axis=1))

    def series(self, expr: sp.Expr, x: Numbers, monomials: Monomials) -> Series:
        fields = (self.directions * x[:, None]).sum(0)
        lines = [Series.linear(monomials, fields[c], self.directions[:, c]) for c in (0, 1)]
        (result,) = self.phi.program(expr)(self.arithmetic, *lines)
        series = result if isinstance(result, Series) else lines[0] * 0 + result
        return Series.map(series, lambda term: np.broadcast_to(term, x.shape[1:]))

    def confinement(self, x: Numbers, monomials: Monomials) -> Series:
        phi, zero = self.phi, self.arithmetic.zeros(1)
        mu = self.arithmetic.epsilon(PENALTY_POWER)
        result: Series = self.series(FIELDS[0] ** 2 + FIELDS[1] ** 2, x, monomials) * mu
        for wall in phi.given.walls:
            room = self.series(wall, x, monomials)
            outside = mid(room.value) < 0
            result += (room * room).map(lambda t: np.where(outside, t, zero)) / mu  # noqa: B023
        return result.map(lambda term: term * phi.penalty)

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        """Outside the domain the value is NaN. Past a singularity the gradient points out."""
        phi, zero = self.phi, self.arithmetic.zeros(1)
        result: Series = self.series(phi.given.phi, x, monomials)
        if phi.shifted:
            result -= phi.offset(self.arithmetic)
        if phi.penalty is not None:
            result += self.confinement(x, monomials)
        else:
            for wall in phi.given.walls:
                room = self.series(wall, x, up_to_degree(len(x), 0))
                result.terms[0] = failed_where(upper(room.value) < 0, result.value)

        def exclude(outside: Mask, slopes: Sequence[Numbers]) -> None:
            result.terms[0] = failed_where(outside, result.value)
            for k in range(1, len(monomials)):
                slope = slopes[k - 1] * STEEP if k <= len(x) else zero
                result.terms[k] = np.where(outside, slope, result.terms[k])

        if phi.domain is not None:
            outside, normals = phi.domain.outward((self.directions * x[:, None]).sum(0))
            if outside.any():
                exclude(outside, (self.directions * self.arithmetic.convert(normals)).sum(1))
        for bound in phi.concave:
            room = self.series(bound, x, up_to_degree(len(x), 1))
            if (outside := ~(lower(room.value) > 0)).any():
                exclude(outside, (-room).terms[1:])
        return result
