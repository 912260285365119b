"""The solution: every statistic, computed on first use, as accurately as promised."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from effluct._io.digits import Digits
from effluct._kinds import AnyMachine, system_of
from effluct._quantities.question import Question
from effluct._solve.cut_offs import Valley, cut_off_results
from effluct._solve.state import GaussianState
from effluct._solve.structure import Structure
from effluct._solve.summary import solution_html, value_text
from effluct._types import NumberLike, NumbersLike, Real, RealArray
from effluct.numeric.arithmetic.arguments import Arguments, read_arguments, read_finite, read_time
from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.density import saddle_point_density
from effluct.numeric.ldf.span import closeness_bits
from effluct.numeric.ldf.statistics import LANDMARKS, Statistics
from effluct.numeric.ldf.transforms import values_at
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.model.structure import cautions, structure_of
from effluct.numeric.model.system import System
from effluct.symbolic import limits
from effluct.symbolic.errors import AccuracyError, InputError, caution, quoted
from effluct.symbolic.model.base import Described
from effluct.symbolic.model.parts import Form

# Of I(0,0), which is known to 1%. With a relative error of 10⁻¹¹ it stays below the promised 10⁻¹⁰.
_CURVE_TOLERANCE, _CURVE_DIGITS = 9e-11, 11
_LEAST_DIGITS = 4  # that a small rate function keeps in float64, for a promise of three


class Solution:
    """The statistics of a machine's efficiency, each computed on first use.

    Get one from `solve`, `solve_cgf` or `solve_gaussian`; do not construct it. Σ1 and Σ2 are the
    entropy that the input and the output produce in a time t, σ = Σ/t, and η = −σ2/σ1. At long
    times::

        φ(γ1, γ2) = ln⟨exp(γ1 Σ1 + γ2 Σ2)⟩ / t    the cumulant generating function
        P_t(σ1, σ2) ~ exp(−t I(σ1, σ2))           the joint rate function
        P_t(η) ~ exp(−t J(η))                     the rate function of the efficiency
        J(η) = −min_γ φ(γη, γ)

    The members, by topic::

        J itself          efficiency_ldf, slope, plateau_coefficients, on_cut_off
        its landmarks     eta_macro, eta_traditional, eta_star, J_rev, J_inf, I_origin
        proven bounds     efficiency_bounds, I_origin_bounds
        σ1 and σ2         means, covariance, cgf, joint_ldf
        any current       cumulant, current_ldf
        any expression    evaluate, derivative, gradient
        finite times      state, generating_function, efficiency_density,
                          efficiency_atoms, efficiency_probability
        the machine       regime, structure, machine, digits

    Notes
    -----
    With `digits`, results are `mpmath.mpf` and right to that many significant digits. Without, they
    are float64: J is then within 1e-10 × I(0,0), with three right digits at least, and the rest is
    within 1e-9, relatively.

    Any member raises `AccuracyError` rather than return less, and those about σ1 and σ2 raise
    `ModelError` if the machine has no efficiency. The first of them to be used gives an
    `EffluctWarning` if σ1 + σ2 is not the whole entropy production.

    Equation numbers are those of Verley, Willaert, Van den Broeck and Esposito, arXiv:1409.3514.

    Examples
    --------
    >>> import effluct
    >>> s = effluct.solve(effluct.load("two-state"))
    >>> print(f"{s.eta_macro:.6f} {s.eta_star:.6f} {s.J_inf:.6f}")
    0.105592 1.000000 0.025531
    >>> s.regime
    'refrigerator/heat pump'
    """

    def __init__(self, system: System, digits: Digits, warn: bool = True) -> None:
        """For internal use; call `solve` instead."""
        self._system, self._warn = system, warn
        # Where digits are expensive, one guard digit must do. That often lets floats serve.
        self._expensive = system.expensive
        self._digits = replace(digits, guard=1) if self._expensive else digits
        self._cautioned_forms: set[tuple[Form, ...]] = set()

    @property
    def machine(self) -> AnyMachine | None:
        """The machine that was solved, or None for a given CGF."""
        machine: AnyMachine | None = self._system.machine
        return machine

    @property
    def digits(self) -> int | None:
        """The significant digits that were asked for, or None for float64."""
        return self._digits.count

    def __repr__(self) -> str:
        precision = "float64" if self.digits is None else f"{self.digits} digits"
        return f"<Solution of {self.machine or 'a CGF'}, {precision}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy is solved anew, since compiled code and flint's balls cannot be pickled.
        return solution_of, (self._system.description, self.digits, self._warn)

    def _repr_html_(self) -> str:
        return solution_html(self._system, self.digits, self._results, "J_rev" in vars(self))

    def _curve(self, etas: Sequence[str], certify: bool) -> list[dict[str, Any]]:
        columns: dict[str, Any] = {"J": self.efficiency_ldf(etas)}
        if certify:
            columns["lower"], columns["upper"] = self.efficiency_bounds(etas)
        return [
            {"eta": eta, **{key: value_text(x[k], self.digits) for key, x in columns.items()}}
            for k, eta in enumerate(etas)
        ]

    def _shown(self, texts: Sequence[str]) -> dict[str, str | None]:
        """The values of the quantities of --show, all of which are read before any is computed."""
        questions = {text: self._question(text, "--show") for text in texts}
        return {
            text: value_text(self._digits.scalar(question.value(self._digits.goal())), self.digits)
            for text, question in questions.items()
        }

    def _results(self, etas: Sequence[str] = (), certify: bool = False) -> dict[str, Any]:
        """The JSON object of `analyze`."""
        text, bounds = partial(value_text, digits=self.digits), {}
        if certify:  # first, since it may be refused
            ends = [*map(self.efficiency_bounds, ("1", "inf")), self.I_origin_bounds]
            bounds["bounds"] = {
                name: {"lower": text(low), "upper": text(high)}
                for name, (low, high) in zip(("J_rev", "J_inf", "I_origin"), ends, strict=True)
            }
        names = dict.fromkeys(["eta_macro", "eta_traditional", *LANDMARKS])
        results = {
            "means": list(map(text, self.means)),
            "covariance": [list(map(text, row)) for row in self.covariance],
            **{name: text(getattr(self, name)) for name in names},
            "curve": self._curve(etas, certify),
            "digits": self.digits,
            "regime": self.regime,
            "structure": vars(self.structure),
            **bounds,
        }
        if self._entropy.has_cut_offs:
            valley = Valley(self.eta_macro, self.covariance)
            results |= cut_off_results(self._entropy, valley, etas, self._landmark)
        return results

    # The efficiency

    def efficiency_ldf(self, eta: NumbersLike) -> Real | RealArray:
        """The rate function of the efficiency, J(η) = −min_γ φ(γη, γ): Eq. (25).

        P_t(η) decays as exp(−t J(η)). One call with many values of η is much faster than many
        calls.

        Parameters
        ----------
        eta : number or array
            The efficiency η = −σ2/σ1, for which 1 is reversible. It may be ±inf. Text such as "2/3"
            is exact, and a float counts as the decimal that it prints as.

        Returns
        -------
        float64 or mpf, or an array of them
            J per unit time, in the shape of `eta`.

        Raises
        ------
        InputError
            If an argument is not a real number.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("two-state"))
        >>> print(f"{s.efficiency_ldf(0.5):.6f}")
        0.022648
        >>> s.efficiency_ldf([1, "inf"]).round(6)
        array([0.031078, 0.025531])
        """
        shape, (values,) = read_arguments(eta=eta)

        def compute(rows: Indices | slice, goal: Goal) -> Numbers:
            return self._J(values[rows], goal)

        return self._digits.array(_with_small_values(compute, self._curve_goal), shape)

    @lazy
    def eta_macro(self) -> Real | None:
        """The most likely efficiency, η̄ = −⟨σ2⟩/⟨σ1⟩, at which J is zero: Eq. (2).

        Returns
        -------
        float64 or mpf, or None
            None if ⟨σ1⟩ = 0.
        """
        return self._digits.scalar(self._entropy.macroscopic(self._landmark))

    @lazy
    def eta_star(self) -> Real | None:
        """The least likely efficiency, η* = γ1/γ2 at the minimum of φ: Eq. (11).

        It is 1 for a steady or time-symmetric machine that obeys the fluctuation theorem.

        Returns
        -------
        float64 or mpf, or None
            inf if J is largest at η = ±∞. None if J has no single maximum; `structure` says why.
        """
        return self._digits.scalar(self._entropy.least_likely(self._landmark))

    @lazy
    def eta_traditional(self) -> Real | None:
        """The traditional efficiency or coefficient of performance: η̄ × its reversible value.

        Returns
        -------
        float64 or mpf, or None
            None if η̄ is undefined, or the model has neither `mode` nor `reversible`.
        """
        return self._digits.scalar(self._cautioned.traditional_efficiency(self._landmark))

    @lazy
    def J_rev(self) -> Real:
        """J(1), at the reversible efficiency. Time reversal leaves it unchanged: Eq. (16).

        Returns
        -------
        float64 or mpf
            Per unit time.
        """
        return self._digits.array(self._J(Arguments.of(1), self._landmark), ())

    @lazy
    def J_inf(self) -> Real:
        """The plateau, J(±∞) = −min_γ φ(γ, 0).

        Returns
        -------
        float64 or mpf
            Per unit time.
        """
        return self._digits.array(self._J(Arguments.of(np.inf), self._landmark), ())

    @lazy
    def I_origin(self) -> Real:
        """I(0,0) = −min φ, the largest value that J can take.

        Returns
        -------
        float64 or mpf
            Per unit time.
        """
        return self._digits.array(self._entropy.origin_ldf(self._landmark), ())

    def slope(self, eta: NumbersLike) -> Real | RealArray:
        """The derivative dJ/dη. At η = 1 it tells how J and its time reversal cross.

        Parameters
        ----------
        eta : number or array
            The efficiency η = −σ2/σ1, for which 1 is reversible. It may be ±inf. Text such as "2/3"
            is exact, and a float counts as the decimal that it prints as.

        Returns
        -------
        float64 or mpf, or an array of them
            In the shape of `eta`; 0 at ±inf.

        Raises
        ------
        InputError
            Where J jumps or has a kink, as at η̄ under tight coupling.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        shape, (values,) = read_arguments(eta=eta)
        slopes = filled(len(values), 0, self._landmark)
        for k in np.flatnonzero(~values.infinite):
            place = values[k : k + 1]
            slopes[k] = self._entropy.expansion(place, 1, _near(self._landmark, place))[0]
        return self._digits.array(slopes, shape)

    def plateau_coefficients(self, order: int = 2) -> RealArray:
        """The approach to the plateau: c_k in J(η) = J(∞) + c_1/η + c_2/η² + …

        Parameters
        ----------
        order : int
            How many coefficients, from 1 to 100.

        Returns
        -------
        array of float64 or mpf
            c_1 … c_order.

        Raises
        ------
        InputError
            If `order` is out of range, or J jumps at η = ∞.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        if not isinstance(order, int | np.integer) or not 1 <= order <= limits.ORDER:
            raise InputError(f"order: expected 1 to {limits.ORDER}, got {quoted(order)}")
        values = self._entropy.expansion(Arguments.of(np.inf), int(order), self._landmark)
        return self._digits.vector(values)

    def on_cut_off(self, eta: NumbersLike) -> np.bool_ | NDArray[np.bool_]:
        """Whether a cut-off decides J(η): the minimum of φ lies on the edge of its domain.

        Such a value comes from the first or the last moments of a record, and so depends on how
        the record starts. The fluctuation theorem need not hold for it.

        Parameters
        ----------
        eta : number or array
            The efficiency η = −σ2/σ1. It may be ±inf. For I(0,0), ask about `eta_star`.

        Returns
        -------
        bool, or an array of them
            In the shape of `eta`. Only Brownian machines have cut-offs.

        Raises
        ------
        InputError
            If an argument is not a real number.
        AccuracyError
            If the minimum cannot be told from the edge, as exactly where a cut-off sets in.

        Examples
        --------
        >>> import effluct
        >>> effluct.solve(effluct.load("gyrator")).on_cut_off([0.5, 1])
        array([ True, False])
        """
        shape, (values,) = read_arguments(eta=eta)
        found, known = self._entropy.cut_off_along(values, self._landmark)
        for k in np.flatnonzero(~known)[:1]:
            place = np.inf if values.infinite[k] else float(values.values[k])
            raise AccuracyError(
                f"cannot tell whether a cut-off decides J({place:.10g}). Most likely one sets in "
                "exactly there, and J is the same either way; move eta or a parameter slightly"
            )
        flags: NDArray[np.bool_] = found
        return flags.reshape(shape)[()]

    # Certificates

    def efficiency_bounds(
        self, eta: NumbersLike
    ) -> tuple[Real, Real] | tuple[RealArray, RealArray]:
        """Proven bounds, lower ≤ J(η) ≤ upper, computed wholly in ball arithmetic.

        Parameters
        ----------
        eta : number or array
            The efficiency η = −σ2/σ1, for which 1 is reversible. It may be ±inf. Text such as "2/3"
            is exact, and a float counts as the decimal that it prints as.

        Returns
        -------
        lower, upper : float64 or mpf, or an array of them
            In the shape of `eta`, rounded outwards to the digits asked for.

        Raises
        ------
        InputError
            If an argument is not a real number.
        AccuracyError
            Under smooth driving and for a given CGF, whose errors are only estimated.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("two-state"))
        >>> print(*s.efficiency_bounds("inf"))
        0.02553101674 0.025531016750000003
        """
        shape, (values,) = read_arguments(eta=eta)
        pairs = [self._digits.bounds(ball) for ball in self._J(values, self._rigorous)]
        low, high = np.array(pairs, object if self.digits else float).reshape(-1, 2).T
        return low.reshape(shape)[()], high.reshape(shape)[()]

    @lazy
    def I_origin_bounds(self) -> tuple[Real, Real]:
        """Proven bounds, lower ≤ I(0,0) ≤ upper, computed wholly in ball arithmetic.

        Returns
        -------
        lower, upper : float64 or mpf
            Rounded outwards to the digits asked for.

        Raises
        ------
        AccuracyError
            Under smooth driving and for a given CGF, whose errors are only estimated.
        """
        return self._digits.bounds(self._entropy.origin_ldf(self._rigorous)[0])

    # The entropy productions

    @lazy
    def means(self) -> RealArray:
        """The mean input and output, ⟨σ_i⟩ = ∂φ/∂γ_i at γ = 0.

        Returns
        -------
        array of float64 or mpf
            Of shape (2,), per unit time, and read-only.
        """
        return self._digits.frozen(self._entropy.cumulants([(1, 0), (0, 1)], self._landmark), (2,))

    @lazy
    def covariance(self) -> RealArray:
        """The covariance, C_ik = lim Cov(Σ_i, Σ_k)/t = ∂²φ/∂γ_i∂γ_k at γ = 0.

        Returns
        -------
        array of float64 or mpf
            Of shape (2, 2), and read-only.
        """
        values = self._entropy.cumulants([(2, 0), (1, 1), (0, 2)], self._landmark)
        return self._digits.frozen(values[[0, 1, 1, 2]], (2, 2))

    def cgf(self, gamma1: NumbersLike, gamma2: NumbersLike) -> Real | RealArray:
        """The cumulant generating function, φ = lim ln⟨exp(γ1 Σ1 + γ2 Σ2)⟩/t: Eq. (17).

        For a steady machine it is the largest eigenvalue of the dressed generator. For a cycle of
        period τ it is ln ρ(Q)/τ, where ρ is the largest eigenvalue of the propagator Q.

        Parameters
        ----------
        gamma1, gamma2 : number or array
            The counting fields of the input and the output. They broadcast together.

        Returns
        -------
        float64 or mpf, or an array of them
            φ per unit time; +inf beyond a cut-off, and outside the domain of a given CGF.

        Raises
        ------
        InputError
            If a field is not a finite real number.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        The fluctuation theorem, for time-symmetric driving:

        >>> import effluct
        >>> s = effluct.solve(effluct.load("two-state"))
        >>> print(f"{s.cgf(0.25, 0):.6f} {s.cgf(-1.25, -1):.6f}")
        0.049039 0.049039
        """
        shape, fields = read_finite(gamma1=gamma1, gamma2=gamma2)
        return self._digits.array(self._entropy.cgf(fields, self._digits.goal()), shape)

    def joint_ldf(self, sigma1: NumbersLike, sigma2: NumbersLike) -> Real | RealArray:
        """The joint rate function, I(σ) = max_γ [γ·σ − φ(γ)]: Eq. (19).

        Parameters
        ----------
        sigma1, sigma2 : number or array
            The input and the output entropy production per unit time. They broadcast together.

        Returns
        -------
        float64 or mpf, or an array of them
            I per unit time; +inf where (σ1, σ2) cannot occur.

        Raises
        ------
        InputError
            If an argument is not a real number.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        return self._legendre(self._entropy, sigma1=sigma1, sigma2=sigma2)

    @lazy
    def structure(self) -> Structure:
        """What is special about the machine, such as tight coupling or time symmetry.

        Returns
        -------
        Structure
            Flags, and the same in sentences.
        """
        return Structure(*structure_of(self._cautioned))

    @lazy
    def regime(self) -> str:
        """How the machine operates on average, from the signs of its mean currents.

        Returns
        -------
        str
            For a model with a `mode`: 'engine', 'refrigerator/heat pump', 'dud: heater' or
            'dud: accelerator'. For others: 'engine', 'reversed' or 'dud'. Or 'equilibrium'.
        """
        return self._cautioned.regime()

    # Any currents

    def cumulant(self, *currents: str) -> Real:
        """The joint cumulant of some currents, lim ⟨⟨X_1 ⋯ X_n⟩⟩/t.

        One current gives its mean, the same one twice its variance, and so on.

        Parameters
        ----------
        *currents : str
            A name in `machine.currents`, 'input', 'output' or 'entropy_production', or a linear
            expression in those. A given CGF has only 'input' and 'output', each by itself.

        Returns
        -------
        float64 or mpf
            Per unit time. Currents are positive into the system.

        Raises
        ------
        InputError
            If a current is unknown or not linear, or there are none or over 100.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("two-state"))
        >>> print(f"{s.cumulant('work'):.6f}")
        0.190595
        """
        if not 1 <= len(currents) <= limits.ORDER:
            raise InputError(f"cumulant: give 1 to {limits.ORDER} currents, not {len(currents)}")
        orders = self._system.joint(currents)
        values = self._statistics(*orders).cumulants(
            [tuple(orders.values())], self._digits.unguarded
        )
        return self._digits.array(values, ())

    def current_ldf(self, current: str, value: NumbersLike) -> Real | RealArray:
        """The rate function of one current's time average, max_γ [γ x − φ_X(γ)].

        Parameters
        ----------
        current : str
            A current as for `cumulant`.
        value : number or array
            The time average x.

        Returns
        -------
        float64 or mpf, or an array of them
            Per unit time, in the shape of `value`; +inf where that cannot occur.

        Raises
        ------
        InputError
            If the current is unknown, or the solution is of a given CGF.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        return self._legendre(self._statistics(self._system.form(current)), value=value)

    def state(self, t: NumberLike = 0) -> RealArray | GaussianState:
        """The steady state, or the periodic one at a time.

        Parameters
        ----------
        t : number or str
            The time since the start of a cycle, or an expression in the parameters such as "3*tau".
            A quench at that very time counts as done.

        Returns
        -------
        array of float64 or mpf, or GaussianState
            The probabilities, in the order of `machine.states`. For a quantum machine, the density
            matrix, of complex128 or mpc. For a Brownian machine, the mean and the covariance.

        Raises
        ------
        InputError
            If the time is negative, or the solution is of a given CGF.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        values = self._system.offered("state", self._system.state(t, self._digits.goal()))
        if not isinstance(values, tuple):
            return self._digits.vector(values) if values.ndim == 1 else self._digits.complex(values)
        mean, covariance = map(self._digits.vector, values)
        return GaussianState(mean, covariance.reshape(len(mean), -1))

    # Expressions in the statistics, and their derivatives

    def evaluate(self, expr: str) -> Real | None:
        """The value of an expression in the statistics and the parameters.

        The statistics get as many more digits as the expression loses to cancellation.

        Parameters
        ----------
        expr : str
            It may use the parameters, `mean(c)`, `cumulant(c1, c2, …)` and `uncertainty(c)` of
            currents, `cgf(g1, g2)`, `J(x)`, and the names of the landmarks, such as `eta_macro`.
            The uncertainty ratio is cumulant(c, c) · mean(entropy_production) / mean(c)².

        Returns
        -------
        float64 or mpf, or None
            None if it has no real value, as η̄ has none at equilibrium.

        Raises
        ------
        InputError
            If the expression cannot be read, or has an unknown name in it.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("single-dot"))
        >>> print(f"{s.evaluate('-V * mean(particles_cold)'):.6f}")
        0.021074
        """
        return self._digits.scalar(self._question(expr, "expr").value(self._digits.goal()))

    def derivative(self, expr: str, *names: str) -> Real | None:
        """The first or the second derivative of an expression in the parameters.

        Parameters that are defined through a named one follow it. If a named parameter is itself
        defined through others, those stay fixed. Where the machine is valid on one side only, as
        at a coupling of zero, the derivative is the one from that side.

        Parameters
        ----------
        expr : str
            An expression as for `evaluate`.
        *names : str
            One parameter, or two for a second derivative. The two may be the same.

        Returns
        -------
        float64 or mpf, or None
            None if the expression has no finite value.

        Raises
        ------
        InputError
            If a name is not a parameter, or the expression has a kink or a jump there.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("two-state"))
        >>> print(f"{s.derivative('J_rev', 'a'):.6f}")
        0.191322
        """
        found = self._question(expr, "expr").derivative(names, self._digits.goal())
        return self._digits.scalar(found)

    def gradient(self, expr: str, *names: str) -> dict[str, Real] | None:
        """The first derivatives of an expression in several parameters at once.

        For many parameters this is much faster than `derivative` is for each.

        Parameters
        ----------
        expr : str
            An expression as for `evaluate`.
        *names : str
            The parameters. By default all that are not defined through others.

        Returns
        -------
        dict, or None
            A float64 or mpf for each name. None if the expression has no finite value.

        Raises
        ------
        InputError
            If a name is not a parameter, or the expression has a kink or a jump there.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("single-dot"))
        >>> list(s.gradient("mean(heat_hot)"))
        ['epsilon', 'V', 'T_h', 'T_c']
        """
        found = self._question(expr, "expr").gradient(names, self._digits.goal())
        return found and {name: self._digits.scalar(x) for name, x in found.items()}

    # Finite times

    def generating_function(
        self, gamma1: NumbersLike, gamma2: NumbersLike, t: NumberLike
    ) -> Real | RealArray:
        """G = ⟨exp(γ1 Σ1 + γ2 Σ2)⟩ after a finite time, exactly: Eq. (A8).

        The machine starts in its steady state, or in the periodic one at the start of a cycle. The
        energy of a quantum machine is measured at both ends, which defines its work.

        Parameters
        ----------
        gamma1, gamma2 : number or array
            The counting fields of the input and the output. They broadcast together.
        t : number or str
            The time since the start of a cycle, or an expression in the parameters such as "3*tau".
            A quench at that very time counts as done.

        Returns
        -------
        float64 or mpf, or an array of them
            In the common shape of the fields; +inf where the average diverges.

        Raises
        ------
        InputError
            For a bad argument, a given CGF, or a machine of over 500 states.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        shape, fields = read_finite(gamma1=gamma1, gamma2=gamma2)
        goal, system = self._digits.unguarded, self._system
        phi = system.offered("generating_function", system.finite_time(t, goal, zero=True))
        inside = ~system.diverging(phi, fields)
        values, fields = filled(len(inside), np.inf, goal), [field[inside] for field in fields]
        values[inside] = values_at(phi, fields, goal.of("the generating function"), np.exp)
        return self._digits.array(values, shape)

    def efficiency_density(self, eta: NumbersLike, t: NumberLike) -> Real | RealArray:
        """The density at a finite time, `P_t(η) = ∫ |σ1| P_t(σ1, −ησ1) dσ1`: Eq. (6).

        This is exact for `solve_gaussian`. Otherwise it is the saddle-point approximation, which
        describes the continuous envelope of the distribution without its atoms. For those, see
        `efficiency_atoms`.

        Parameters
        ----------
        eta : number or array
            The efficiency η = −σ2/σ1, for which 1 is reversible. It may be ±inf. Text such as "2/3"
            is exact, and a float counts as the decimal that it prints as.
        t : number or str
            The duration, above zero; for a machine also an expression in its parameters.

        Returns
        -------
        float64 or mpf, or an array of them
            In the shape of `eta`.

        Raises
        ------
        InputError
            For a bad argument, or under tight coupling, where η has no density.
        AccuracyError
            If the promised accuracy is out of reach.
        """
        shape, (values,) = read_arguments(eta=eta)
        goal, statistics = self._digits.goal(), self._entropy
        if statistics.rank < 2:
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

    def efficiency_atoms(self, t: NumberLike) -> dict[Real, Real]:
        """The exact distribution of η after a finite time: each value, with its probability.

        The currents of a jump or a quantum machine change in steps, so η = −Σ2/Σ1 takes only
        discrete values. The record starts as that of `generating_function` does.

        Parameters
        ----------
        t : number or str
            The time since the start of a cycle, or an expression in the parameters such as "3*tau".

        Returns
        -------
        dict of float to float, or of mpf to mpf
            In ascending order of η. The keys ±inf mean that only Σ1 is zero, and `numpy.nan` that
            both are. The least likely values are left out, at most 1e-12 of the probability in
            all. In float64 a probability is within 1e-9 of itself, plus 1e-14.

        Raises
        ------
        InputError
            For a bad time, a Brownian machine, a given CGF, jumps in a smooth stroke, or a
            distribution that is over the limits on its size.
        AccuracyError
            If the promised accuracy is out of reach.

        Examples
        --------
        >>> import effluct, numpy as np
        >>> atoms = effluct.solve(effluct.load("two-state")).efficiency_atoms(1)
        >>> print(f"{atoms[0]:.9f} {atoms[np.inf]:.9f} {atoms[np.nan]:.9f}")
        0.106898206 0.023414423 0.681235182
        """
        from effluct._solve.distribution import efficiency_atoms

        return efficiency_atoms(self._cautioned, t, self._digits)

    def efficiency_probability(self, low: NumberLike, high: NumberLike, t: NumberLike) -> Real:
        """P(low ≤ η ≤ high) after a finite time, exactly, and with all its digits however small.

        At long times −ln P/t tends to the least value of J in the interval.

        Parameters
        ----------
        low, high : number or str
            The ends, which belong to the interval. They may be equal, or ±inf; an infinite end
            takes in the atom there. Text such as "5/9" is exact, and a float counts as the decimal
            that it prints as. The outcome 0/0 lies in no interval.
        t : number or str
            The time since the start of a cycle, or an expression in the parameters such as "3*tau".

        Returns
        -------
        float64 or mpf
            It is zero only if no record has such an efficiency.

        Raises
        ------
        InputError
            For a bad argument, and otherwise as for `efficiency_atoms`.
        AccuracyError
            If the promised accuracy is out of reach, or the result is too small for float64.

        Examples
        --------
        >>> import effluct
        >>> s = effluct.solve(effluct.load("two-state"))
        >>> print(f"{s.efficiency_probability(0.9, 1.1, 100):.8e}")
        1.55335850e-03
        """
        from effluct._solve.distribution import interval_probability

        return interval_probability(self._cautioned, low, high, t, self._digits)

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
        statistics = self._system.of_forms(*forms)
        if self._warn and forms not in self._cautioned_forms:
            self._cautioned_forms.add(forms)
            caution(self._system.omissions(forms))
        return statistics

    def _question(self, expr: object, place: str) -> Question:
        question = Question(self._system, expr, place)
        for forms in question.forms():  # for the warnings that they may bring
            _ = self._entropy if forms is None else self._statistics(*forms)
        return question

    @property
    def _rigorous(self) -> Goal:
        if not self._system.certifiable:
            raise AccuracyError(
                "no certificate is available: only steady and constant-stroke machines have one. "
                "With smooth driving or a given CGF the error is estimated, not proven; ask for "
                "the values without bounds"
            )
        return Goal(self._digits.goal().digits + 2, rigorous=True)

    @lazy
    def _landmark(self) -> Goal:
        """Single numbers get every digit of a float64, where that costs next to nothing."""
        return self._digits.goal(0 if self._expensive else 17)

    @lazy
    def _curve_goal(self) -> Goal:
        """In float64, J is first computed to a share of its largest value."""
        goal = self._digits.goal()
        if goal.floats and (ceiling := self._entropy.ceiling_estimate()) < np.inf:
            return replace(goal, digits=_CURVE_DIGITS, absolute=_CURVE_TOLERANCE * ceiling)
        return goal

    def _J_to_scale(self, eta: NumbersLike) -> Any:
        """J for a figure or for a comparison with I(0,0), where a tiny value need have no digit."""
        shape, (values,) = read_arguments(eta=eta)
        found = self._J(values, self._curve_goal)
        return self._digits.array(found if self.digits else np.maximum(found, 0), shape)

    def _J(self, eta: Arguments, goal: Goal) -> Numbers:
        slack = partial(self._digits.slack, [eta], self._digits.goal(15))
        return self._entropy.efficiency_ldf(eta, slack, _near(goal, eta))

    def _legendre(self, statistics: Statistics, **arguments: object) -> Any:
        shape, sigmas = read_arguments(**arguments)
        goal = self._digits.goal().of("the rate function")
        if goal.floats and self._system.smooth:
            # Next to the mean, nine digits would take many more of a costly integration.
            goal = replace(goal, absolute=1e-10 * statistics.ceiling_estimate())
        result = filled(len(sigmas[0]), np.inf, goal)
        inner = ~np.any([sigma.infinite for sigma in sigmas], axis=0)

        def compute(rows: Indices | slice, goal: Goal) -> Numbers:
            chosen = [sigma[inner][rows] for sigma in sigmas]
            slack = partial(self._digits.slack, chosen, self._landmark)
            return statistics.ldf(chosen, slack, _near(goal, *chosen))

        result[inner] = _with_small_values(compute, goal)
        return self._digits.array(result, shape)


def _near(goal: Goal, *arguments: Arguments) -> Goal:
    """Allows for arguments beside a zero of a rate function, which is quadratic there."""
    return goal if goal.absolute else replace(goal, margin=2 * closeness_bits(*arguments))


def _with_small_values(compute: Callable[[Indices | slice, Goal], Numbers], goal: Goal) -> Numbers:
    """A rate function, from `compute(rows, goal)`.

    Values that an absolute tolerance would leave with too few digits are computed again, without.
    """
    values = compute(slice(None), goal)
    if goal.absolute and len(small := np.flatnonzero(values < goal.absolute * 10**_LEAST_DIGITS)):
        values[small] = compute(small, replace(goal, digits=_LEAST_DIGITS, absolute=0))
    return values


def solution_of(machine: Described, digits: int | None, warn: bool = True) -> Solution:
    wanted = Digits(digits)
    return Solution(system_of(machine), wanted, warn)
