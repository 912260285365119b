"""Formulas for a machine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

import sympy as sp

from effluct._derive.brownian import BrownianDerivation, hamiltonian_during
from effluct._derive.formula_set import FormulaSet
from effluct._derive.near_equilibrium import NearEquilibrium
from effluct._derive.quantum import QuantumDerivation
from effluct._kinds import ModelMachine, system_of
from effluct._types import NumberLike
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.system import MarkovSystem
from effluct.numeric.model.structure import omissions
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.closed_forms import export
from effluct.symbolic.closed_forms.formulas import Formulas
from effluct.symbolic.compact.formulas import CompactFormulas
from effluct.symbolic.compact.report.exact import exact_sections
from effluct.symbolic.compact.report.page import Page
from effluct.symbolic.errors import InputError, caution, quoted
from effluct.symbolic.language.expressions import to_expression
from effluct.symbolic.markov import generator
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import entropy_forms, form_fields, named_form
from effluct.symbolic.model.parts import Form, Table
from effluct.symbolic.model.thermodynamics import entropy_current
from effluct.symbolic.quantum.liouvillian import dressed_liouvillian
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.typeset.documents import as_markdown

if TYPE_CHECKING:
    from effluct._derive.compact import CompactDerivation


class Derivation(FormulaSet[Machine]):
    """The formulas of one machine, as SymPy objects over the names in `definitions`.

    Get one from `derive`. What has no closed form is None. Matrices act on columns: entry (j, i)
    belongs to the jump i → j. Printing it shows the whole derivation, step by step; `compact`
    gives the short forms, which a notebook shows.

    Attributes
    ----------
    gamma1, gamma2 : sympy.Symbol
        The counting fields.
    generators : sympy.Tuple of matrices
        The dressed generator L of each stroke, Eq. (A6).
    quenches : sympy.Tuple of matrices
        W = diag exp(γ_work ΔE_i) at the end of each stroke.
    propagator : matrix or sympy.Expr
        Q over one period, Eq. (A7), or over a time t if steady. Without a closed form, a product of
        symbols L_s and W_s.
    trace, determinant : sympy.Expr or None
        Of Q.
    cgf : sympy.Expr or None
        φ = ln ρ(Q)/τ, Eq. (A11) per unit time, or the largest eigenvalue of a steady L.
    polynomial : sympy.Expr or None
        The characteristic polynomial of a steady L, or of a cycle's Q.
    eigenvalue : sympy.Symbol
        The variable of that polynomial.
    means, covariance : matrix or None
        Of the two observables, per unit time.
    """

    def __init__(self, formulas: Formulas) -> None:
        super().__init__(formulas.machine, formulas.sheet)
        self._formulas = formulas
        self.gamma1, self.gamma2 = formulas.gamma
        self.generators, self.quenches = formulas.generators, formulas.quenches
        self.propagator, self.trace = formulas.propagator, formulas.trace
        self.determinant, self.cgf = formulas.determinant, formulas.cgf
        self.polynomial, self.eigenvalue = formulas.polynomial, formulas.eigenvalue
        self.means, self.covariance = formulas.means, formulas.covariance

    def compact(self) -> CompactDerivation:
        """The same formulas in occupations, relaxation rates and cycle affinities.

        Returns
        -------
        CompactDerivation
            With the landmarks, higher cumulants and expansions besides.

        Examples
        --------
        >>> import effluct
        >>> effluct.derive(effluct.load("two-state")).compact().determinant
        z_1*z_2
        """
        from effluct._derive.compact import CompactDerivation  # which is a subclass

        return CompactDerivation(self._formulas)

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
        return NearEquilibrium(self.machine, equilibrium)

    def python(self) -> str:
        """The formulas as a Python module that needs only mpmath.

        Returns
        -------
        str
            Source with ``cgf(gamma1, gamma2, **parameters)``, and with ``means`` and ``covariance``
            where those have closed forms.
        """
        network = MachineNetwork(self.machine)
        smooth = (k for k, smooth in enumerate(network.smooth) if smooth)
        return export.python_module(self._formulas, {k: network.mesh(k).panels for k in smooth})

    def _repr_markdown_(self) -> str:
        return as_markdown(exact_sections(Page(), CompactFormulas(self._formulas)))


def _require_machine(machine: object) -> None:
    if not isinstance(machine, ModelMachine):
        raise InputError(
            "machine: formulas need a Machine, a BrownianMachine or a QuantumMachine, "
            f"got {quoted(machine)}"
        )


@overload
def derive(machine: Machine, currents: Sequence[str] | None = None) -> Derivation: ...
@overload
def derive(
    machine: BrownianMachine, currents: Sequence[str] | None = None
) -> BrownianDerivation: ...
@overload
def derive(machine: QuantumMachine, currents: Sequence[str] | None = None) -> QuantumDerivation: ...
def derive(
    machine: ModelMachine, currents: Sequence[str] | None = None
) -> Derivation | BrownianDerivation | QuantumDerivation:
    """The closed forms of a machine: its generators, Q, φ, means and covariances.

    For a cycle of two states, Eq. (A11) gives::

        φ = ln[(tr Q + sqrt((tr Q)² − 4 det Q))/2] / τ

    Parameters
    ----------
    machine : Machine, BrownianMachine or QuantumMachine
        Its parameters stay symbols.
    currents : sequence of str, optional
        One or two currents, or linear expressions in them, to count in place of σ1 and σ2.

    Returns
    -------
    Derivation, BrownianDerivation or QuantumDerivation
        In which whatever has no closed form is None.

    Raises
    ------
    InputError
        If the machine is too large for formulas, has an energy that jumps inside a stroke, or has
        no efficiency and no `currents` are named.

    Examples
    --------
    >>> import effluct
    >>> d = effluct.derive(effluct.load("single-dot"))
    >>> d.cgf
    K/2 - k/2
    """
    _require_machine(machine)
    if isinstance(machine, BrownianMachine):
        system_of(machine)
        return BrownianDerivation(machine, _counted(machine, currents))
    if isinstance(machine, QuantumMachine):
        caution(omissions(system_of(machine)))
        return QuantumDerivation(machine, _counted(machine, currents))
    system = MarkovSystem(machine)
    assert isinstance(system.network, MachineNetwork)
    system.network.refuse_steps(range(len(machine.protocol)))
    caution(omissions(system))
    return Derivation(Formulas(machine, _counted(machine, currents)))


def _counted(machine: ModelMachine, currents: Sequence[str] | None) -> Sequence[Form]:
    if currents is None:
        if machine.efficiency is None:
            raise InputError("[efficiency] is missing, so name the currents to count (--current)")
        return entropy_forms(machine)
    named = [currents] if isinstance(currents, str) else list(currents)
    if not 1 <= len(named) <= 2:
        raise InputError(f"currents: give one or two, not {len(named)}")
    forms = [named_form(machine, name) for name in named]
    return [*forms, Table()][:2]


def dressed_generator(
    machine: ModelMachine, fields: Mapping[str, NumberLike] | None = None, stroke: int = 0
) -> sp.ImmutableMatrix:
    """One stroke's dressed generator, written out in the parameters: Eq. (A6).

    With k the rate of a jump and d_c what it adds to the current c::

        L_ji = Σ k exp(Σ_c γ_c d_c)      over the jumps i → j
        L_ii = −Σ k + γ_work dE_i/dt     over the jumps out of i

    For a Brownian machine it is the Hamiltonian matrix H = [[A, S], [−V, −Aᵀ]] of the Riccati
    equation −dP/dt = AᵀP + PA + PSP + V. If the potential moves, the work is booked on the heats.

    For a quantum machine it is the dressed Liouvillian, in the rotating frame of any frequencies.

    Parameters
    ----------
    machine : Machine, BrownianMachine or QuantumMachine
        Its parameters stay symbols.
    fields : dict, optional
        The counting field γ_c of each current to be counted. By default every current c has the
        symbol gamma_c.
    stroke : int
        Which stroke, counted from 0.

    Returns
    -------
    sympy.ImmutableMatrix
        L, which acts on columns, in the order of `machine.states`. Or H, whose blocks run over the
        coordinates, the velocities, and the constant 1 if the equations have constant terms. A
        Liouvillian acts on the stacked columns of ρ, as QuTiP's does.

    Raises
    ------
    InputError
        If a current or the stroke does not exist, or an energy jumps inside the stroke.

    Examples
    --------
    >>> import effluct
    >>> L = effluct.dressed_generator(effluct.load("two-state"), fields={})
    >>> L[0, 0] + L[1, 0]  # without counting, probability is conserved
    0
    """
    _require_machine(machine)
    if stroke not in range(max(len(machine.protocol), 1)):
        raise InputError(f"stroke: the machine has no stroke {quoted(stroke)}; they count from 0")
    if (
        isinstance(machine, Machine)
        and machine.protocol
        and not machine.protocol[stroke].is_constant
    ):
        MachineNetwork(machine).refuse_steps([stroke])
    given = {name: sp.Symbol(f"gamma_{name}") for name in machine.currents}
    if fields is not None:
        known = [*machine.currents, *map(entropy_current, machine.reservoirs)]
        read = {
            name: value if isinstance(value, sp.Expr) else to_expression(value, f"fields {name}")
            for name, value in entries.table(fields, "fields", known).items()
        }
        forms = [named_form(machine, name) for name in read]
        given = form_fields(forms, list(read.values()))
    if isinstance(machine, BrownianMachine):
        return hamiltonian_during(machine, given, stroke)
    if isinstance(machine, QuantumMachine):
        return dressed_liouvillian(machine, given, stroke)
    return generator.dressed_generator(machine, given, stroke)
