"""The two ways to formulas: `derive` and `dressed_generator`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from effluct._derive import derivation
from effluct._derive.derivation import Derivation
from effluct._kinds import ModelMachine, formulas_type, kind_of, system_of
from effluct._types import NumberLike
from effluct.numeric.model.structure import omissions
from effluct.symbolic.closed.forms import ClosedForms
from effluct.symbolic.errors import InputError, caution, quoted
from effluct.symbolic.language.expressions import to_expression
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import entropy_forms, form_fields, named_form
from effluct.symbolic.model.parts import Form, Table
from effluct.symbolic.model.thermodynamics import ENTROPY_PRODUCTION, entropy_current


def formulas_of(machine: ModelMachine, currents: Sequence[str] | None) -> ClosedForms:
    """Of a machine whose values have been found to make sense."""
    kind, system = formulas_type(machine), system_of(machine)
    system.check_formulas(range(len(machine.protocol)))
    caution(omissions(system))
    return kind(machine, _counted(machine, currents))


def derive(machine: ModelMachine, currents: Sequence[str] | None = None) -> Derivation:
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
    Derivation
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
    source = formulas_of(machine, currents).stepwise()
    result: Derivation = getattr(derivation, kind_of(machine).derivation)(source)
    return result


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
        If a current or the stroke does not exist, an energy jumps inside the stroke, or the stroke
        thermalises, which no generator does in a finite time.

    Examples
    --------
    >>> import effluct
    >>> L = effluct.dressed_generator(effluct.load("two-state"), fields={})
    >>> L[0, 0] + L[1, 0]  # without counting, probability is conserved
    0
    """
    kind = formulas_type(machine)
    if stroke not in range(max(len(machine.protocol), 1)):
        raise InputError(f"stroke: the machine has no stroke {quoted(stroke)}; they count from 0")
    if machine.protocol and not machine.protocol[stroke].is_constant:
        system_of(machine).check_formulas([stroke])
    given = {name: sp.Symbol(f"gamma_{name}") for name in machine.currents}
    if fields is not None:
        known = [*machine.currents, *map(entropy_current, machine.reservoirs), ENTROPY_PRODUCTION]
        read = {
            name: value if isinstance(value, sp.Expr) else to_expression(value, f"fields {name}")
            for name, value in entries.table(fields, "fields", known).items()
        }
        forms = [named_form(machine, name) for name in read]
        given = form_fields(forms, list(read.values()))
    return kind.dressed_generator(machine, given, stroke)
