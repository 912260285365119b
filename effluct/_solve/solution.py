"""The solution: every statistic, computed on first use, as accurately as promised."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from effluct._io.digits import Digits
from effluct._kinds import system_of
from effluct._solve.structure import Structure
from effluct._solve.summary import solution_html
from effluct._types import NumberLike, NumbersLike, Real, RealArray
from effluct.numeric.arithmetic.arguments import Arguments, read_arguments, read_finite, read_time
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.density import saddle_point_density
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.ldf.transforms import values_at
from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.model.structure import cautions, structure_of
from effluct.numeric.model.system import System
from effluct.symbolic import limits
from effluct.symbolic.errors import AccuracyError, InputError, caution, quoted
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import Described
from effluct.symbolic.model.parts import Form

_CURVE_TOLERANCE = 4e-11  # of I(0,0); with the relative goal it stays below 1e-10 of it


class Solution:
    """Long-time statistics of the input and output entropy productions σ1 and σ2, and η = −σ2/σ1.

    Made by `solve`, `solve_cgf` or `solve_gaussian`. Rates are per unit time. Arguments are
    numbers, decimal strings or arrays of them; results are float64, or `mpmath.mpf` with `digits`.
    """

    def __init__(self, system: System, digits: Digits, warn: bool = True) -> None:
        self._system, self._warn = system, warn
        # Where digits are dear, one guard digit must do; it often keeps the work within floats.
        self._dear = system.smooth or system.size > 8
        self._digits = replace(digits, guard=1) if self._dear else digits
        self._currents: dict[tuple[Form, ...], Statistics] = {}

    @property
    def machine(self) -> Machine | SparseMachine | None:
        """None for a solution of a bare CGF."""
        machine: Machine | SparseMachine | None = self._system.machine
        return machine

    @property
    def digits(self) -> int | None:
        return self._digits.count

    def __repr__(self) -> str:
        precision = "float64" if self.digits is None else f"{self.digits} digits"
        return f"<Solution of {self.machine or 'a CGF'}, {precision}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy is solved anew, since compiled code and flint's balls cannot be pickled.
        return solution_of, (self._system.description, self.digits, self._warn)

    def _repr_html_(self) -> str:
        return solution_html(self)

    # The efficiency

    def efficiency_ldf(self, eta: NumbersLike) -> Real | RealArray:
        """J(η) = −min_γ φ(γη, γ), where P_t(η) decays as exp(−t J(η)). η may be ±inf."""
        shape, (values,) = read_arguments(eta=eta)
        goal = self._digits.goal()
        if goal.floats and np.isfinite(ceiling := self._rough_ceiling):
            goal = replace(goal, absolute=_CURVE_TOLERANCE * ceiling)
            return self._digits.array(np.maximum(self._J(values, goal), 0), shape)
        return self._digits.array(self._J(values, goal), shape)

    @lazy
    def eta_macro(self) -> Real | None:
        """η̄ = −⟨σ2⟩/⟨σ1⟩, the most likely efficiency; None if ⟨σ1⟩ = 0."""
        return self._digits.scalar(self._entropy.macroscopic(self._landmark))

    @lazy
    def eta_star(self) -> Real | None:
        """η*, the least likely efficiency; None if J has no single maximum."""
        return self._digits.scalar(self._entropy.least_likely(self._landmark))

    @lazy
    def eta_traditional(self) -> Real | None:
        """η̄ times the reversible value of the traditional efficiency; None if either is missing."""
        return self._digits.scalar(self._cautioned.traditional_efficiency(self._landmark))

    @lazy
    def J_rev(self) -> Real:
        """J(1), at the reversible efficiency."""
        return self._digits.array(self._J(Arguments.of(1), self._landmark), ())

    @lazy
    def J_inf(self) -> Real:
        """J(±∞), the plateau."""
        return self._digits.array(self._J(Arguments.of(np.inf), self._landmark), ())

    @lazy
    def I_origin(self) -> Real:
        """I(0,0) = −min φ, the largest value that J can take."""
        return self._digits.array(self._entropy.origin_ldf(self._landmark), ())

    def slope(self, eta: NumbersLike) -> Real | RealArray:
        """dJ/dη. At η = 1 this tells how J and its time reversal cross."""
        shape, (values,) = read_arguments(eta=eta)
        slopes = filled(len(values), 0, self._landmark)
        for k in np.flatnonzero(~values.infinite):
            slopes[k] = self._entropy.expansion(values[[k]], 1, self._landmark)[0]
        return self._digits.array(slopes, shape)

    def plateau_coefficients(self, order: int = 2) -> RealArray:
        """c_1 … c_order in J(η) = J(∞) + c_1/η + c_2/η² + …"""
        if not isinstance(order, int | np.integer) or not 1 <= order <= limits.ORDER:
            raise InputError(f"order: expected 1 to {limits.ORDER}, got {quoted(order)}")
        values = self._entropy.expansion(Arguments.of(np.inf), int(order), self._landmark)
        return self._digits.vector(values)

    # Certificates

    def efficiency_bounds(
        self, eta: NumbersLike
    ) -> tuple[Real, Real] | tuple[RealArray, RealArray]:
        """Rigorous lower and upper bounds on J(η), as tight as the digits asked for."""
        shape, (values,) = read_arguments(eta=eta)
        pairs = [self._digits.bounds(ball) for ball in self._J(values, self._rigorous)]
        low, high = np.array(pairs, object if self.digits else float).reshape(-1, 2).T
        return low.reshape(shape)[()], high.reshape(shape)[()]

    @lazy
    def I_origin_bounds(self) -> tuple[Real, Real]:
        """Rigorous lower and upper bounds on I(0,0)."""
        return self._digits.bounds(self._entropy.origin_ldf(self._rigorous)[0])

    # The entropy productions

    @lazy
    def means(self) -> RealArray:
        """⟨σ1⟩ and ⟨σ2⟩."""
        return self._digits.frozen(self._entropy.cumulants([(1, 0), (0, 1)], self._landmark), (2,))

    @lazy
    def covariance(self) -> RealArray:
        """C_ik = lim Cov(Σ_i, Σ_k)/t."""
        values = self._entropy.cumulants([(2, 0), (1, 1), (0, 2)], self._landmark)
        return self._digits.frozen(values[[0, 1, 1, 2]], (2, 2))

    def cgf(self, gamma1: NumbersLike, gamma2: NumbersLike) -> Real | RealArray:
        """φ(γ1, γ2) = lim ln⟨exp(γ1 Σ1 + γ2 Σ2)⟩ / t."""
        shape, fields = read_finite(gamma1=gamma1, gamma2=gamma2)
        goal = self._digits.goal()
        return self._digits.array(self._entropy.cgf(fields, goal), shape)

    def joint_ldf(self, sigma1: NumbersLike, sigma2: NumbersLike) -> Real | RealArray:
        """I(σ1, σ2), the Legendre transform of φ; +inf where (σ1, σ2) cannot occur."""
        return self._legendre(self._entropy, sigma1=sigma1, sigma2=sigma2)

    @lazy
    def structure(self) -> Structure:
        return Structure(*structure_of(self._cautioned))

    @lazy
    def regime(self) -> str:
        """How the machine operates on average, for example 'engine' or 'dud: heater'."""
        return self._cautioned.regime()

    # Any currents

    def cumulant(self, *currents: str) -> Real:
        """The joint cumulant per unit time of some currents; a repeated one raises the order.

        Each is a current's name, a linear expression in them, or 'input' or 'output'.
        """
        if not 1 <= len(currents) <= limits.ORDER:
            raise InputError(f"cumulant: give 1 to {limits.ORDER} currents, not {len(currents)}")
        orders = self._system.joint(currents)
        goal = self._digits.goal() if self.digits else Goal(9, floats=True)
        values = self._statistics(*orders).cumulants([tuple(orders.values())], goal)
        return self._digits.array(values, ())

    def current_ldf(self, current: str, value: NumbersLike) -> Real | RealArray:
        """The rate function of one current's time average; +inf where the value cannot occur."""
        return self._legendre(self._statistics(self._system.form(current)), value=value)

    def state(self, t: NumberLike = 0) -> RealArray:
        """The probability of each state: the steady one, or the periodic one at time t."""
        values = self._system.offered("state", self._system.state(t, self._digits.goal()))
        return self._digits.vector(values)

    # Finite times

    def generating_function(
        self, gamma1: NumbersLike, gamma2: NumbersLike, t: NumberLike
    ) -> Real | RealArray:
        """⟨exp(γ1 Σ1 + γ2 Σ2)⟩ after a time t, exactly, from the steady or periodic state."""
        shape, fields = read_finite(gamma1=gamma1, gamma2=gamma2)
        goal, system = self._digits.goal(), self._system
        phi = system.offered("generating_function", system.finite_time(t, goal, zero=True))
        values = values_at(phi, fields, goal.of("the generating function"), np.exp)
        return self._digits.array(values, shape)

    def efficiency_density(self, eta: NumbersLike, t: NumberLike) -> Real | RealArray:
        """P_t(η): exact for `solve_gaussian`, and otherwise the saddle-point approximation.

        It describes the continuous envelope of the distribution, without its atoms.
        """
        shape, (values,) = read_arguments(eta=eta)
        goal, statistics = self._digits.goal(), self._entropy
        if len(statistics.span) < 2:
            raise InputError(
                "efficiency_density: σ1 and σ2 are tightly coupled or constant, so η has no density"
            )
        phi = self._system.finite_time(t, goal, zero=False)  # for want of that, t φ stands in
        phi, scale = (statistics.phi, read_time(t, "t")) if phi is None else (phi, Fraction(1))
        goal = replace(goal, absolute=1e-300) if goal.floats else goal
        result, inner = filled(len(values), 0, goal), ~values.infinite & statistics.crossing(values)
        result[inner] = saddle_point_density(
            phi, read_arguments(t=scale)[1][0], values[inner], goal.of("the density")
        )
        return self._digits.array(result, shape)

    # Behind the scenes

    def _in_floats(self) -> Solution:
        if self.digits is None:
            return self
        twin = Solution(self._system, Digits(None), warn=False)
        vars(twin).update(structure=self.structure)
        return twin

    @lazy
    def _cautioned(self) -> System:
        """The system, once its user has been told of anything odd about σ1 and σ2."""
        caution(cautions(self._system) if self._warn else ())
        return self._system

    @property
    def _entropy(self) -> Statistics:
        return self._cautioned.entropy

    def _statistics(self, *forms: Form) -> Statistics:
        if forms not in self._currents:
            self._currents[forms] = self._system.statistics(forms)
            caution(self._system.omissions(forms) if self._warn else ())
        return self._currents[forms]

    @property
    def _rigorous(self) -> Goal:
        if not self._system.certifiable:
            raise AccuracyError(
                "no certificate is available: only steady and constant-stroke machines have one. "
                "With smooth driving or a bare CGF the error is estimated, not proven; ask for the "
                "values without bounds"
            )
        return Goal(self._digits.goal().digits + 2, rigorous=True)

    @lazy
    def _landmark(self) -> Goal:
        """Single numbers get every digit of a float64, where that costs next to nothing."""
        return self._digits.goal(0 if self._dear else 17)

    @lazy
    def _rough_ceiling(self) -> float:
        return self._entropy.ceiling_estimate()

    def _J(self, eta: Arguments, goal: Goal) -> Array:
        slack = partial(self._digits.slack, [eta], self._digits.goal(15))
        return self._entropy.efficiency_ldf(eta, slack, goal)

    def _legendre(self, statistics: Statistics, **arguments: object) -> Any:
        shape, sigmas = read_arguments(**arguments)
        goal = self._digits.goal()
        if goal.floats and self._system.smooth:
            # Next to the mean, relative accuracy would take many digits of a costly integration.
            goal = replace(goal, absolute=1e-10 * statistics.ceiling_estimate())
        result = filled(len(sigmas[0]), np.inf, goal)
        inner = ~np.any([sigma.infinite for sigma in sigmas], axis=0)
        sigmas = [sigma[inner] for sigma in sigmas]
        slack = partial(self._digits.slack, sigmas, self._landmark)
        result[inner] = statistics.ldf(sigmas, slack, goal.of("the rate function"))
        return self._digits.array(np.maximum(result, 0) if goal.floats else result, shape)


def solution_of(machine: Described, digits: int | None, warn: bool = True) -> Solution:
    wanted = Digits(digits)
    return Solution(system_of(machine), wanted, warn)
