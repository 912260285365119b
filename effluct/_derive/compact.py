"""A machine's formulas in the quantities that a physicist would print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from effluct._derive.derivation import Derivation
from effluct._derive.named_formulas import NamedFormulas
from effluct._derive.near_equilibrium import NearEquilibrium
from effluct._types import NumberLike
from effluct.numeric.markov.onsager import ONSAGER_DIGITS
from effluct.symbolic.closed_forms.formulas import Formulas
from effluct.symbolic.compact.formulas import CompactFormulas, Limit, has_constant_rates
from effluct.symbolic.compact.report.equilibrium import equilibrium_sections
from effluct.symbolic.compact.report.exact import exact_sections, limit_section
from effluct.symbolic.compact.report.page import Page, is_short
from effluct.symbolic.compact.response import Response
from effluct.symbolic.errors import InputError
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import named_form
from effluct.symbolic.rewrite.implicit import MAX_ORDER
from effluct.symbolic.typeset.sheet import Section


class CompactDerivation(Derivation, NamedFormulas[Machine]):
    """A `Derivation` written in occupations, relaxation rates and cycle affinities.

    Get one from `Derivation.compact`. Differences are turned so that they are positive at the
    model's values. Printing it shows the results in words, and what their symbols mean.
    `definitions` grows as `cumulant` and `series` name more quantities.

    Attributes
    ----------
    gamma1, gamma2, generators, quenches, propagator, trace, determinant
        As in a `Derivation`, with the same values.
    cgf, polynomial, eigenvalue, means, covariance
        Likewise.
    J_rev, J_inf, I_origin : sympy.Expr or None
        The landmarks, as in a `Solution`, where the minimum of φ has a closed form. They are those
        of the machine's efficiency, or for want of one, of the two currents that are counted.

    Examples
    --------
    >>> import effluct
    >>> c = effluct.derive(effluct.load("two-state")).compact()
    >>> c.cumulant("work")
    4*Z*a*(p_1 - p_2)/tau
    """

    def __init__(self, stepwise: Formulas) -> None:
        super().__init__(stepwise)
        self._source = formulas = CompactFormulas(stepwise)
        self._sheet = formulas.names
        self.means, self.covariance = formulas.moments
        self.trace, self.determinant, self.cgf = formulas.trace, formulas.determinant, formulas.cgf
        self.polynomial, self.propagator = formulas.polynomial, formulas.propagator
        self.generators, self.quenches = formulas.generators, formulas.quenches
        found = formulas.landmarks.values if formulas.landmarks else {}
        self.J_rev, self.J_inf, self.I_origin = map(found.get, ("J_rev", "J_inf", "I_origin"))

    @cached_property
    def _source(self) -> CompactFormulas:
        return CompactFormulas(self._formulas, self._sheet)

    def compact(self) -> CompactDerivation:
        """These formulas, which are compact already.

        Returns
        -------
        CompactDerivation
            This object.
        """
        return self

    def cumulant(self, *currents: str) -> sp.Expr | None:
        """The joint cumulant of some currents, lim ⟨⟨X_1 ⋯ X_n⟩⟩/t, as a formula.

        From the third order on, it is written in named cumulants of lower order.

        Parameters
        ----------
        *currents : str
            Up to eight. Each is a name in `machine.currents`, 'input' or 'output', or a linear
            expression in those.

        Returns
        -------
        sympy.Expr or None
            Per unit time. None unless the machine is steady, or a two-state cycle with jumps in
            constant strokes only.

        Raises
        ------
        InputError
            If a current is unknown or not linear, or there are none or over eight.

        Examples
        --------
        >>> import effluct
        >>> c = effluct.derive(effluct.load("single-dot")).compact()
        >>> c.cumulant("particles_hot")
        (-f_c + f_h)/3
        """
        if not 1 <= len(currents) <= MAX_ORDER:
            raise InputError(f"cumulant: give 1 to {MAX_ORDER} currents, not {len(currents)}")
        return self._source.cumulant([named_form(self.machine, current) for current in currents])

    def near_equilibrium(
        self, equilibrium: Mapping[str, NumberLike] | None = None
    ) -> CompactNearEquilibrium:
        """The expansion in two forces, in compact form and with its first correction.

        Parameters
        ----------
        equilibrium : dict, optional
            The two parameters that drive the machine, with their equilibrium values, as in {"V": 0,
            "T_h": "T_c"}. A machine between two temperatures needs none.

        Returns
        -------
        CompactNearEquilibrium
            The Onsager matrix L, and the Gaussian J that follows from it.

        Raises
        ------
        InputError
            If no forces are found, or those named are not conjugate to σ1 and σ2.
        AccuracyError
            If a numerical L does not settle as the forces shrink.
        """
        return CompactNearEquilibrium(self.machine, equilibrium)

    def fast_driving(self) -> DrivingLimit:
        """The means and covariances of a cycle of any size, as all its strokes shrink in step.

        Returns
        -------
        DrivingLimit
            The limit, in which each stroke's rates act in proportion to its duration.

        Raises
        ------
        InputError
            If the machine is steady, or has jumps during a smooth stroke.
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
            If the machine is steady, has jumps during a smooth stroke, or has a stroke in which
            one-way jumps lead from one state into several traps.
        """
        return self._limit("slow_driving", slow=True)

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def _limit(self, place: str, slow: bool) -> DrivingLimit:
        if self.machine.is_steady:
            raise InputError(f"{place}: the machine is steady, so its means are exact already")
        if not has_constant_rates(self.machine):
            raise InputError(
                f"{place}: the rates must be constant in each stroke; approximate a smooth stroke "
                "by several constant ones"
            )
        return DrivingLimit(Limit(self.machine, self._formulas.forms, slow))

    def _sections(self) -> Sequence[Section]:
        return exact_sections(Page(), self._source)


class CompactNearEquilibrium(NearEquilibrium, NamedFormulas[Machine]):
    """A `NearEquilibrium` in compact form, with the next order in the forces.

    Get one from `CompactDerivation.near_equilibrium`.

    Attributes
    ----------
    forces, onsager, closed_form, means, covariance, coupling, J, eta
        As in a `NearEquilibrium`, with the same values.
    eta_macro, eta_star, J_rev, J_inf, I_origin
        Likewise, except that `eta_star` is None under tight coupling.
    """

    def __init__(self, original: Machine, equilibrium: Mapping[str, NumberLike] | None) -> None:
        super().__init__(original, equilibrium)
        self._numbers = None if self.closed_form else self.onsager
        self._source = Response(self.machine, self.forces, self.eta, self._numbers)
        self._stepwise, self._sheet = self._sheet, self._source.names
        vars(self).update(self._source.results)

    @cached_property
    def _source(self) -> Response:
        return Response(self.machine, self.forces, self.eta, self._numbers, self._sheet)

    @property
    def J_correction(self) -> sp.Expr | None:
        """The term of third order in the forces, to be added to `J`. None for a numerical L."""
        return self._source.J_correction

    @property
    def eta_star_correction(self) -> sp.Expr | None:
        """The term of first order in the forces, to be added to `eta_star`.

        It is 0 under time-symmetric driving, and None under tight coupling or for a numerical L.
        """
        return self._source.eta_star_correction

    def _variables(self, expr: sp.Basic) -> list[str]:
        """A numerical L has lost its dependence on the model's parameters."""
        names = [symbol.name for symbol in (*self.forces, self.eta)]
        return super()._variables(expr) if self.closed_form else names

    def _sections(self, page: Page | None = None) -> Sequence[Section]:
        if self._source.engine is not None and not is_short(self._source.engine):
            text = "The Onsager matrix has no short form here. The stepwise one follows."
            return [Section("No short form close to equilibrium", [text]), *self._stepwise.sections]
        return equilibrium_sections(page or Page(), self._source, self._changes, ONSAGER_DIGITS)


class DrivingLimit(NamedFormulas[Machine]):
    """The statistics of a cycle under very fast or very slow driving, as SymPy objects.

    Get one from `CompactDerivation.fast_driving` or `CompactDerivation.slow_driving`.

    Attributes
    ----------
    means, covariance : matrix
        Of the two observables, per unit time.
    """

    def __init__(self, limit: Limit) -> None:
        super().__init__(limit.machine, limit.names)
        self._source, self._forms, self._slow = limit, limit.forms, limit.slow
        self.means, self.covariance = limit.counted.moments(limit.forms, limit.cumulant)

    @cached_property
    def _source(self) -> Limit:
        return Limit(self.machine, self._forms, self._slow, self._sheet)

    def _sections(self) -> Sequence[Section]:
        return [limit_section(Page(), self._source)]
