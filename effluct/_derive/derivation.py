"""The formulas of a machine of any kind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from effluct._derive.driving_limit import DrivingLimit
from effluct._derive.formula_set import FormulaSet, python_module
from effluct._derive.named_values import with_named_values
from effluct._derive.near_equilibrium import CompactNearEquilibrium, NearEquilibrium
from effluct._kinds import formulas_type, system_of
from effluct._types import NumberLike
from effluct.numeric.arithmetic.arguments import read_finite
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic.closed.export import PythonModule
from effluct.symbolic.closed.forms import ClosedForms
from effluct.symbolic.closed.page import Page
from effluct.symbolic.errors import InputError
from effluct.symbolic.model.base import Model, named_form
from effluct.symbolic.rewrite.implicit import MAX_ORDER
from effluct.symbolic.typeset.sheet import Section


def exported(source: ClosedForms) -> PythonModule:
    """From the stepwise formulas, since those hold for all values of the parameters."""
    source = source.stepwise()
    source.export(module := python_module(source.machine, source.names))
    return module


class Derivation(FormulaSet):
    """The formulas of one machine, as SymPy objects over the names in `definitions`.

    Get one from `derive`. Every kind of machine has the same members, and what has no closed form
    is None. Matrices act on columns: entry (j, i) belongs to the jump i → j.

    For a jump machine the attributes are written as they are worked out, and printing shows that
    working. `compact` gives the short forms, which a notebook shows.

    Attributes
    ----------
    gamma1, gamma2 : sympy.Symbol
        The counting fields.
    means, covariance : matrix or None
        Of the two observables, per unit time.
    cgf : sympy.Expr or None
        φ per unit time: ln ρ(Q)/τ, Eq. (A11), or the largest eigenvalue of a steady L. That of a
        Brownian machine holds wherever φ is finite.
    generators : sympy.Tuple of matrices, or None
        For each stroke, the dressed generator L, Eq. (A6). For a quantum machine it is the dressed
        Liouvillian on the `elements`, and for a Brownian one the Hamiltonian matrix. A machine
        with a thermalising stroke has None.
    quenches : sympy.Tuple of matrices, or None
        W = diag exp(γ_work ΔE_i) at the end of each stroke of a jump machine.
    propagator : matrix, sympy.Expr or None
        Q of a jump machine over one period, Eq. (A7), or over a time t if steady. Without a closed
        form, a product of symbols L_s and W_s.
    trace, determinant : sympy.Expr or None
        Of Q.
    polynomial : sympy.Expr or None
        The characteristic polynomial of a steady L, or of a cycle's Q.
    eigenvalue : sympy.Symbol
        The variable of that polynomial.
    elements : tuple of (str, str), or None
        For a quantum machine, the elements of ρ that need not vanish, each by its two states.
    cut_offs : sympy.Tuple or None
        For a Brownian cycle, the precisions of the first and the last point of a record. φ is
        finite around γ = 0, as long as it is real and both are positive.

    Examples
    --------
    >>> import effluct
    >>> effluct.derive(effluct.load("two-state")).cumulant("work")
    4*Z*a*(p_1 - p_2)/tau
    """

    def __init__(self, source: ClosedForms) -> None:
        super().__init__(source.machine, source.names)
        self._source, self._kind, self._forms = source, type(source), source.forms
        (self.gamma1, self.gamma2), self.eigenvalue = source.gamma, source.eigenvalue
        self.means, self.covariance = source.means, source.covariance
        self.trace, self.determinant, self.cgf = source.trace, source.determinant, source.cgf
        self.generators, self.quenches = source.generators, source.quenches
        self.polynomial, self.propagator = source.polynomial, source.propagator
        self.elements, self.cut_offs = source.elements, source.cut_offs

    @cached_property
    def _source(self) -> ClosedForms:
        return self._kind(self.machine, self._forms, self._names)

    @property
    def eta_macro(self) -> sp.Expr | None:
        """The most likely efficiency η̄ = −⟨σ2⟩/⟨σ1⟩, where the means have a closed form."""
        return self._source.eta_macro

    @property
    def J_rev(self) -> sp.Expr | None:
        """J(1), where the minimum of φ has a closed form.

        The landmarks are those of the machine's efficiency, or for want of one, of the two currents
        that are counted.
        """
        return self._source.landmark("J_rev")

    @property
    def J_inf(self) -> sp.Expr | None:
        """The plateau J(∞), where the minimum of φ has a closed form."""
        return self._source.landmark("J_inf")

    @property
    def I_origin(self) -> sp.Expr | None:
        """I(0,0), the maximum of J, where the minimum of φ has a closed form."""
        return self._source.landmark("I_origin")

    def compact(self) -> CompactDerivation:
        """The same formulas in occupations, relaxation rates and cycle affinities.

        Returns
        -------
        CompactDerivation
            With the same members. Formulas that are compact already are returned as they are.

        Examples
        --------
        >>> import effluct
        >>> effluct.derive(effluct.load("two-state")).compact().determinant
        z_1*z_2
        """
        if isinstance(self, CompactDerivation):
            return self
        return CompactDerivation(formulas_type(self.machine)(self.machine, self._forms))

    def cumulant(self, *currents: str) -> sp.Expr | None:
        """The joint cumulant of some currents, lim ⟨⟨X_1 ⋯ X_n⟩⟩/t, as a formula.

        From the third order on, it is written in named cumulants of lower order.

        Parameters
        ----------
        *currents : str
            Up to eight, or two for a Brownian machine, or a quantum one that never thermalises.
            Each is a name in
            `machine.currents`, 'input' or 'output', or a linear expression in those.

        Returns
        -------
        sympy.Expr or None
            Per unit time; None without a closed form.

        Raises
        ------
        InputError
            If a current is unknown or not linear, or there are none or too many.

        Examples
        --------
        >>> import effluct
        >>> d = effluct.derive(effluct.load("single-dot"))
        >>> d.cumulant("particles_hot")
        (-f_c + f_h)/3
        """
        count, highest = len(currents), self._kind.highest_order
        if not 1 <= count <= highest:
            allowed = "one or two" if highest == 2 else f"1 to {highest}"
            cause = "; this kind of machine has no closed form for more" * (0 < count <= MAX_ORDER)
            raise InputError(f"cumulant: give {allowed} currents, not {count}{cause}")
        return self._source.cumulant([named_form(self.machine, current) for current in currents])

    def near_equilibrium(
        self, equilibrium: Mapping[str, NumberLike] | None = None
    ) -> NearEquilibrium:
        """The expansion to leading order in two forces F: ⟨σ_i⟩ = F_i Σ_k L_ik F_k.

        Parameters
        ----------
        equilibrium : dict, optional
            The two parameters that drive the machine, with their equilibrium values, as in {"V": 0,
            "T_h": "T_c"}. A machine between two temperatures needs none.

        Returns
        -------
        NearEquilibrium
            The Onsager matrix L, and the Gaussian J that follows from it.

        Raises
        ------
        InputError
            If no forces are found, or those named are not conjugate to σ1 and σ2.
        AccuracyError
            If a numerical L does not settle as the forces shrink.

        Examples
        --------
        >>> import effluct
        >>> effluct.derive(effluct.load("two-state")).near_equilibrium().forces
        (a, delta_beta)
        """
        compact = isinstance(self, CompactDerivation)
        return (CompactNearEquilibrium if compact else NearEquilibrium)(self.machine, equilibrium)

    def fast_driving(self) -> DrivingLimit:
        """The means and covariances of a cycle of any size, as all its strokes shrink in step.

        Returns
        -------
        DrivingLimit
            The limit, in which each stroke's rates act in proportion to its duration.

        Raises
        ------
        InputError
            Unless it is a cycle of a jump machine that has no jumps during a smooth stroke.
        """
        return self._limit("fast_driving", slow=False)

    def slow_driving(self) -> DrivingLimit:
        """The means and covariances of a cycle of any size, when all its strokes are long.

        Returns
        -------
        DrivingLimit
            Exact but for terms that are exponentially small in the durations.

        Raises
        ------
        InputError
            As for `fast_driving`, or if it has a stroke in which one-way jumps lead from one state
            into several traps.
        """
        return self._limit("slow_driving", slow=True)

    def _limit(self, place: str, slow: bool) -> DrivingLimit:
        try:
            return DrivingLimit(formulas_type(self.machine).limit(slow)(self.machine, self._forms))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def _require_valid(
        self, expr: sp.Basic, machine: Model, given: Mapping[str, NumberLike]
    ) -> None:
        """A formula for φ goes on beyond any cut-offs, so the solver must find φ finite."""
        super()._require_valid(expr, machine, given)
        cgf = self.cgf if self._kind.has_cut_offs else None
        if cgf is not None and cgf.free_symbols and expr.has(cgf):
            fields = read_finite(
                **{g.name: given.get(g.name, 0) for g in (self.gamma1, self.gamma2)}
            )
            statistics = system_of(machine).statistics(self._forms)
            if np.isinf(float(statistics.cgf(fields[1], Goal(1))[0])):
                raise InputError(
                    "evaluate: φ is infinite at these fields, beyond a cut-off or a branch point, "
                    "where its formula does not hold"
                )

    def _sections(self) -> Sequence[Section]:
        return with_named_values(self._source.sections(Page()), self._source)

    def _module(self) -> PythonModule:
        return exported(self._source)

    def _repr_markdown_(self) -> str:
        return self.compact().markdown()


class CompactDerivation(Derivation):
    """A `Derivation` written in occupations, relaxation rates and cycle affinities.

    Get one from `Derivation.compact`, or from `derive` if a stroke thermalises. Differences are
    turned so that they are positive at the model's values. Printing it shows the results in words,
    and what their symbols mean. `definitions` grows as further formulas are asked for.

    Examples
    --------
    >>> import effluct
    >>> effluct.derive(effluct.load("otto")).compact().determinant
    z**2
    """


class BrownianDerivation(CompactDerivation):
    """The `Derivation` of a Brownian machine, which is compact from the start.

    There are closed forms for one overdamped coordinate in constant strokes, and for small steady
    machines.

    Examples
    --------
    >>> import effluct
    >>> d = effluct.derive(effluct.load("gyrator"))
    >>> print(d.explain(d.cumulant("work")))
    -load*F/k
    where
      net drive                     F = T_h*(u - load) - T_c*(load + u)
    """


class QuantumDerivation(CompactDerivation):
    """The `Derivation` of a quantum machine, which is compact from the start.

    There are closed forms for small steady machines, and for cycles that exchange heat in
    thermalising strokes only. Under a frequency, the `generators` are those of the rotating frame.

    Examples
    --------
    >>> import effluct, mpmath
    >>> d = effluct.derive(effluct.load("maser"))
    >>> mpmath.nstr(d.evaluate(d.cumulant("work")), 10)
    '-0.01877153659'
    """
