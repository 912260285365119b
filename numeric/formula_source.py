"""A user's formula for φ and its exact derivatives, lambdified."""

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic import Arithmetic, failed_where, lower, mid, upper
from effluct.numeric.interval import Array
from effluct.numeric.program import Program
from effluct.numeric.series import Monomials, Series, up_to_degree
from effluct.numeric.tables import take
from effluct.symbolic.user_cgf import FIELDS, Formula


class FormulaSource:
    """With a `penalty` scale, φ gains scale·(μ|γ|² + Σ overstep²/μ), and μ falls with precision.

    That turns a minimum at infinity, or on a wall, into an ordinary one. The minimum then errs by
    about the penalty itself.
    """

    dimension = 2
    batch_limit = 100_000

    def __init__(self, formula: Formula, penalty: Array = None) -> None:
        self.formula, self.penalty = formula, penalty
        numbers = formula.cgf.atoms(sp.Rational)
        self.zero_bits = 200 + 4 * max(
            (max(abs(n.p), n.q).bit_length() for n in numbers), default=0
        )
        self._programs: dict[tuple[sp.Expr, Monomials], Program] = {}

    def supports(self, arithmetic: Arithmetic) -> bool:
        return self.penalty is None or not arithmetic.is_float

    def evaluator(self, arithmetic: Arithmetic) -> "FormulaEvaluator":
        return FormulaEvaluator(self, arithmetic, arithmetic.convert(np.eye(2)[..., None]))

    def program(self, expr: sp.Expr, monomials: Monomials) -> Program:
        """The Taylor coefficients of an expression in the fields, along given directions."""
        if (expr, monomials) not in self._programs:
            count = len(monomials.powers[0])
            directions = sp.Matrix(count, 2, lambda *_: sp.Dummy())
            derivatives = [expr]
            for powers in monomials.powers[1:]:
                v = next(v for v, k in enumerate(powers) if k)
                below = derivatives[monomials.index[(*powers[:v], powers[v] - 1, *powers[v + 1 :])]]
                derivatives.append(sum(directions[v, c] * below.diff(FIELDS[c]) for c in (0, 1)))
            factorials = (math.prod(map(math.factorial, p)) for p in monomials.powers)
            shared, terms = sp.cse([d / f for d, f in zip(derivatives, factorials, strict=True)])
            self._programs[expr, monomials] = Program([*FIELDS, *directions], terms, tuple(shared))
        return self._programs[expr, monomials]


@dataclass(frozen=True)
class FormulaEvaluator:
    source: FormulaSource
    arithmetic: Arithmetic
    directions: Array

    def take(self, rows: Array) -> "FormulaEvaluator":
        return replace(self, directions=take(self.directions, rows))

    def along(self, directions: Array) -> "FormulaEvaluator":
        return replace(self, directions=directions)

    def lengths(self) -> Array:
        return mid(1 / np.abs(mid(self.directions)).max(axis=1))

    def series(self, expr: sp.Expr, x: Array, monomials: Monomials) -> Series:
        fields, count = (self.directions * x[:, None]).sum(0), len(x)
        entries = [self.directions[k, c] for k in range(count) for c in (0, 1)]
        terms = self.source.program(expr, monomials)(
            self.arithmetic, fields[0], fields[1], *entries
        )
        return Series(monomials, [np.broadcast_to(term, x.shape[1:]) for term in terms])

    def confinement(self, x: Array, monomials: Monomials) -> Series:
        source, zero = self.source, self.arithmetic.zeros(1)
        mu = self.arithmetic.epsilon(0.4)
        result: Series = self.series(FIELDS[0] ** 2 + FIELDS[1] ** 2, x, monomials) * mu
        for wall in source.formula.walls:
            room = self.series(wall, x, monomials)
            outside = mid(room.value) < 0
            result += (room * room).map(lambda t: np.where(outside, t, zero)) / mu  # noqa: B023
        return result.map(lambda term: term * source.penalty)

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        """Outside the domain the value is NaN. Past a singularity the gradient points out."""
        source, zero = self.source, self.arithmetic.zeros(1)
        result = self.series(source.formula.cgf, x, monomials)
        if source.penalty is not None:
            result += self.confinement(x, monomials)
        else:
            for wall in source.formula.walls:
                room = self.series(wall, x, up_to_degree(len(x), 0))
                result.terms[0] = failed_where(upper(room.value) < 0, result.value)
        for bound in source.formula.singularities:
            room = self.series(bound, x, up_to_degree(len(x), 1))
            outside = ~(lower(room.value) > 0)
            if outside.any():
                result.terms[0] = failed_where(outside, result.value)
                for k, powers in enumerate(monomials.powers[1:], 1):
                    slope = -room.coefficient(*powers) if sum(powers) == 1 else zero
                    result.terms[k] = np.where(outside, slope, result.terms[k])
        return result
