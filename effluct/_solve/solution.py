"""The solution: every statistic, computed on first use, as accurately as promised."""

import warnings
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from effluct._io.digits import Precision
from effluct._solve.structure import Structure, cautions, structure_of, unbooked_energy
from effluct.numeric.arithmetic.arguments import Numbers, read_finite, read_numbers, read_time
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.given.statistics import FormulaStatistics
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.density import saddle_point_density
from effluct.numeric.ldf.statistics import Statistics, filled, values_at
from effluct.numeric.markov.cgf import transient
from effluct.numeric.markov.network.arrays import ArrayNetwork, SparseMachine
from effluct.numeric.markov.network.base import Form, Network
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.numeric.minimise.cgf import Source
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.regime import regime_of
from effluct.numeric.model.times import Instant, read_instant
from effluct.symbolic import limits
from effluct.symbolic.errors import AccuracyError, EffluctWarning, InputError, quoted
from effluct.symbolic.given.cgf import Formula
from effluct.symbolic.markov.machine import Machine, efficiency_of
from effluct.symbolic.model.description import read_form
from effluct.symbolic.model.parts import Table

_CURVE_TOLERANCE = 4e-11  # of I(0,0); with the relative goal it stays below 1e-10 of it
_PAIR = ("input", "output")


class Solution:
    """Long-time statistics of the input and output entropy productions σ1 and σ2, and η = −σ2/σ1.

    Made by `solve`, `solve_cgf` or `solve_gaussian`. Rates are per unit time. Arguments are
    numbers, decimal strings or arrays of them; results are float64, or `mpmath.mpf` with `digits`.
    """

    def __init__(
        self,
        precision: Precision,
        machine: Machine | SparseMachine | None,
        model: Network | Statistics,
        warn: bool = True,
    ) -> None:
        self._warn = warn
        # Where digits are dear, one guard digit must do; it often keeps the work within floats.
        self._dear = isinstance(model, Network) and (any(model.smooth) or model.size > 8)
        self._precision = replace(precision, guard=1) if self._dear else precision
        self._machine, self._model = machine, model
        self._currents: dict[tuple[Form, ...], Statistics] = {}

    @property
    def machine(self) -> Machine | SparseMachine | None:
        """None for a solution of a bare CGF."""
        return self._machine

    @property
    def digits(self) -> int | None:
        return self._precision.digits

    def __repr__(self) -> str:
        precision = "float64" if self.digits is None else f"{self.digits} digits"
        return f"<Solution of {self._machine or 'a CGF'}, {precision}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is solved anew, since compiled code and flint's balls cannot be pickled."""
        if isinstance(self._model, FormulaStatistics):
            return _restored, (self.digits, self._model.source.formula, self._warn)
        return _restored, (self.digits, self._machine, self._warn)

    # The efficiency

    def efficiency_ldf(self, eta: object) -> Any:
        """J(η) = −min_γ φ(γη, γ), where P_t(η) decays as exp(−t J(η)). η may be ±inf."""
        shape, (values,) = read_numbers(eta=eta)
        goal = self._precision.goal()
        if goal.floats and np.isfinite(ceiling := self._rough_ceiling):
            goal = replace(goal, absolute=_CURVE_TOLERANCE * ceiling)
            return self._precision.array(np.maximum(self._rates(values, goal), 0), shape)
        return self._precision.array(self._rates(values, goal), shape)

    @lazy
    def eta_macro(self) -> Any:
        """η̄ = −⟨σ2⟩/⟨σ1⟩, the most likely efficiency; None if ⟨σ1⟩ = 0."""
        return self._precision.scalar(self._entropy.macroscopic(self._landmark))

    @lazy
    def eta_star(self) -> Any:
        """η*, the least likely efficiency; None if J has no single maximum."""
        return self._precision.scalar(self._entropy.least_likely(self._landmark))

    @lazy
    def eta_traditional(self) -> Any:
        """η̄ times the reversible value of the traditional efficiency; None if either is missing."""
        if not isinstance(self._model, Network):
            return None
        eta = self._entropy.macroscopic(self._landmark)
        factor = efficiency_of(self._model).reversible
        if eta is None or factor is None:
            return None
        with (exact := self._model.working(self._landmark.arithmetic)).active():
            product = eta * self._model.evaluate([factor], exact)[0][0]
        return self._precision.scalar(product if product.is_finite() else None)

    @lazy
    def J_rev(self) -> Any:
        """J(1), at the reversible efficiency."""
        return self._precision.array(self._rates(Numbers.of(1), self._landmark), ())

    @lazy
    def J_inf(self) -> Any:
        """J(±∞), the plateau."""
        return self._precision.array(self._rates(Numbers.of(np.inf), self._landmark), ())

    @lazy
    def I_origin(self) -> Any:
        """I(0,0) = −min φ, the largest value that J can take."""
        return self._precision.array(self._entropy.origin_rate(self._landmark), ())

    def slope(self, eta: object) -> Any:
        """dJ/dη. At η = 1 this tells how J and its time reversal cross."""
        shape, (values,) = read_numbers(eta=eta)
        slopes = filled(len(values), 0, self._landmark)
        for k in np.flatnonzero(~values.infinite):
            slopes[k] = self._entropy.expansion(values[[k]], 1, self._landmark)[0]
        return self._precision.array(slopes, shape)

    def plateau_coefficients(self, order: int = 2) -> Any:
        """c_1 … c_order in J(η) = J(∞) + c_1/η + c_2/η² + …"""
        if not isinstance(order, int | np.integer) or not 1 <= order <= limits.ORDER:
            raise InputError(f"order: expected 1 to {limits.ORDER}, got {quoted(order)}")
        values = self._entropy.expansion(Numbers.of(np.inf), int(order), self._landmark)
        return self._precision.array(values, (order,))

    # Certificates

    def efficiency_bounds(self, eta: object) -> tuple[Any, Any]:
        """Rigorous lower and upper bounds on J(η), as tight as the digits asked for."""
        shape, (values,) = read_numbers(eta=eta)
        pairs = [self._precision.bounds(ball) for ball in self._rates(values, self._rigorous)]
        low, high = np.array(pairs, object if self.digits else float).reshape(-1, 2).T
        return low.reshape(shape)[()], high.reshape(shape)[()]

    @lazy
    def I_origin_bounds(self) -> tuple[Any, Any]:
        """Rigorous lower and upper bounds on I(0,0)."""
        return self._precision.bounds(self._entropy.origin_rate(self._rigorous)[0])

    # The entropy productions

    @lazy
    def means(self) -> Any:
        """⟨σ1⟩ and ⟨σ2⟩."""
        return self._precision.frozen(
            self._entropy.cumulants([(1, 0), (0, 1)], self._landmark), (2,)
        )

    @lazy
    def covariance(self) -> Any:
        """C_ik = lim Cov(Σ_i, Σ_k)/t."""
        values = self._entropy.cumulants([(2, 0), (1, 1), (0, 2)], self._landmark)
        return self._precision.frozen(values[[0, 1, 1, 2]], (2, 2))

    def cgf(self, gamma1: object, gamma2: object) -> Any:
        """φ(γ1, γ2) = lim ln⟨exp(γ1 Σ1 + γ2 Σ2)⟩ / t."""
        shape, fields = read_finite(gamma1=gamma1, gamma2=gamma2)
        goal = self._precision.goal()
        return self._precision.array(self._entropy.cgf(fields, goal), shape)

    def joint_ldf(self, sigma1: object, sigma2: object) -> Any:
        """I(σ1, σ2), the Legendre transform of φ; +inf where (σ1, σ2) cannot occur."""
        return self._legendre(self._entropy, sigma1=sigma1, sigma2=sigma2)

    @lazy
    def structure(self) -> Structure:
        return structure_of(self._entropy)

    @lazy
    def regime(self) -> str:
        """How the machine operates on average, for example 'engine' or 'dud: heater'."""
        return regime_of(self._entropy, self._machine)

    # Any currents

    def cumulant(self, *currents: str) -> Any:
        """The joint cumulant per unit time of some currents; a repeated one raises the order.

        Each is a current's name, a linear expression in them, or 'input' or 'output'.
        """
        if not 1 <= len(currents) <= limits.ORDER:
            raise InputError(f"cumulant: give 1 to {limits.ORDER} currents, not {len(currents)}")
        if isinstance(self._model, Network):
            counted = Counter(map(self._form, currents))
            statistics, order = self._statistics(*counted), tuple(counted.values())
        else:
            statistics, order = self._model, (currents.count("input"), currents.count("output"))
            if sum(order) < len(currents):
                raise InputError("cumulant: a bare CGF has only the currents 'input' and 'output'")
        goal = self._precision.goal() if self.digits else Goal(9, floats=True)
        return self._precision.array(statistics.cumulants([order], goal), ())

    def current_ldf(self, current: str, value: object) -> Any:
        """The rate function of one current's time average; +inf where the value cannot occur."""
        return self._legendre(self._statistics(self._form(current)), value=value)

    def state(self, t: object = 0) -> Any:
        """The probability of each state: the steady one, or the periodic one at time t."""
        network, goal = self._network("state"), self._precision.goal()
        goal = replace(goal, absolute=1e-300) if goal.floats else goal
        values = transient.probabilities(network, self._instant("state", t), goal)
        return self._precision.array(values, (network.size,))

    # Finite times

    def generating_function(self, gamma1: object, gamma2: object, t: object) -> Any:
        """⟨exp(γ1 Σ1 + γ2 Σ2)⟩ after a time t, exactly, from the steady or periodic state."""
        shape, fields = read_finite(gamma1=gamma1, gamma2=gamma2)
        source, goal = self._transient("generating_function", t), self._precision.goal()
        values = values_at(source, fields, goal.of("the generating function"), np.exp)
        return self._precision.array(values, shape)

    def efficiency_density(self, eta: object, t: object) -> Any:
        """P_t(η): exact for `solve_gaussian`, and otherwise the saddle-point approximation.

        It describes the continuous envelope of the distribution, without its atoms.
        """
        shape, (values,) = read_numbers(eta=eta)
        goal, statistics = self._precision.goal(), self._entropy
        if len(statistics.span) < 2:
            raise InputError(
                "efficiency_density: σ1 and σ2 are tightly coupled or constant, so η has no density"
            )
        source: Source
        if isinstance(self._model, Network):
            source, scale = self._transient("efficiency_density", t, zero=False), Fraction(1)
        else:
            source, scale = statistics.source, read_time(t, "t")
        goal = replace(goal, absolute=1e-300) if goal.floats else goal
        result, inner = filled(len(values), 0, goal), ~values.infinite & statistics.crossing(values)
        result[inner] = saddle_point_density(
            source, read_numbers(t=scale)[1][0], values[inner], goal.of("the density")
        )
        return self._precision.array(result, shape)

    # Behind the scenes

    def _in_floats(self) -> "Solution":
        if self.digits is None:
            return self
        twin = Solution(Precision(None), self._machine, self._model)
        vars(twin).update(_entropy=self._entropy, structure=self.structure)
        return twin

    @lazy
    def _entropy(self) -> Statistics:
        if not isinstance(self._model, Network):
            return self._model
        efficiency = efficiency_of(self._model)
        statistics = NetworkStatistics(self._model, (efficiency.input, efficiency.output))
        for message in cautions(statistics) if self._warn else ():
            warnings.warn(message, EffluctWarning, stacklevel=4)
        return statistics

    @lazy
    def _landmark(self) -> Goal:
        """Single numbers get every digit of a float64, where that costs next to nothing."""
        return self._precision.goal(0 if self._dear else 17)

    @property
    def _rigorous(self) -> Goal:
        if not isinstance(self._model, Network) or any(self._model.smooth):
            raise AccuracyError(
                "no certificate is available: only steady and constant-stroke machines have one. "
                "With smooth driving or a bare CGF the error is estimated, not proven; ask for the "
                "values without bounds"
            )
        return Goal(self._precision.goal().digits + 2, rigorous=True)

    @lazy
    def _rough_ceiling(self) -> float:
        return self._entropy.ceiling_estimate()

    def _rates(self, eta: Numbers, goal: Goal) -> Array:
        return self._entropy.efficiency_rate(
            eta, lambda: self._precision.slack([eta], self._precision.goal(15)), goal
        )

    def _legendre(self, statistics: Statistics, **arguments: object) -> Any:
        shape, targets = read_numbers(**arguments)
        goal = self._precision.goal()
        if goal.floats and isinstance(self._model, Network) and any(self._model.smooth):
            # Next to the mean, relative accuracy would take many digits of a costly integration.
            goal = replace(goal, absolute=1e-10 * statistics.ceiling_estimate())
        result = filled(len(targets[0]), np.inf, goal)
        inner = ~np.any([target.infinite for target in targets], axis=0)
        targets = [target[inner] for target in targets]
        result[inner] = statistics.rate(
            targets,
            lambda: self._precision.slack(targets, self._landmark),
            goal.of("the rate function"),
        )
        return self._precision.array(np.maximum(result, 0) if goal.floats else result, shape)

    def _network(self, method: str) -> Network:
        if not isinstance(self._model, Network):
            raise InputError(f"{method}: needs a machine, but this solution comes from a bare CGF")
        return self._model

    def _form(self, current: str) -> Form:
        network = self._network("a named current")
        if isinstance(current, str) and current in _PAIR and current not in network.currents:
            form: Form = getattr(efficiency_of(network), current)
            return form
        if isinstance(current, str) and current in network.currents:
            return Table({current: sp.S.One})
        return read_form(current, network.parameter_names, network.currents, "current")

    def _statistics(self, *forms: Form) -> Statistics:
        if forms not in self._currents:
            network = self._network("a named current")
            self._currents[forms] = NetworkStatistics(network, forms)
            for message in unbooked_energy(network, forms) if self._warn else ():
                warnings.warn(message, EffluctWarning, stacklevel=3)
        return self._currents[forms]

    def _instant(self, method: str, t: object, zero: bool = True) -> Instant:
        return read_instant(self._network(method), t, "t", self._precision.goal().bits, zero)

    def _transient(self, method: str, t: object, zero: bool = True) -> transient.TransientSource:
        network = self._network(method)
        if network.size > limits.PERIODIC_STATES:
            raise InputError(f"{method}: the limit is {limits.PERIODIC_STATES} states")
        efficiency = efficiency_of(network)
        forms = (efficiency.input, efficiency.output)
        return transient.TransientSource(network, forms, self._instant(method, t, zero))


def network_of(machine: Machine | SparseMachine) -> Network:
    if isinstance(machine, SparseMachine):
        return ArrayNetwork(machine)
    if isinstance(machine, Machine):
        return MachineNetwork(machine)
    raise InputError(
        f"machine: expected a Machine, such as effluct.load('two-state'), got {quoted(machine)}"
    )


def _restored(digits: int | None, model: Machine | SparseMachine | Formula, warn: bool) -> Solution:
    if isinstance(model, Formula):
        return Solution(Precision(digits), None, FormulaStatistics(model))
    return Solution(Precision(digits), model, network_of(model), warn)
