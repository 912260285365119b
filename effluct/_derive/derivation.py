"""Formulas for a machine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from effluct._derive.formula_set import FormulaSet
from effluct._derive.near_equilibrium import NearEquilibrium
from effluct._types import NumberLike
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.system import MarkovSystem
from effluct.numeric.model.structure import omissions
from effluct.symbolic.closed_forms import export
from effluct.symbolic.closed_forms.formulas import Formulas
from effluct.symbolic.errors import InputError, caution, quoted
from effluct.symbolic.language.expressions import to_expression
from effluct.symbolic.markov import generator
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.description import read_form
from effluct.symbolic.model.parts import Table


class Derivation(FormulaSet):
    """The formulas of one machine, as SymPy objects over the names in `definitions`.

    What has no closed form is None. `generators` and `quenches` have one matrix per stroke.
    `polynomial`, in the symbol `eigenvalue`, is the characteristic polynomial of the generator of a
    steady machine, or of the propagator of a cycle.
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

    def near_equilibrium(
        self, equilibrium: Mapping[str, NumberLike] | None = None
    ) -> NearEquilibrium:
        """The expansion in two forces.

        `equilibrium` names the two parameters that drive the machine, with their equilibrium
        values, as in {"V": 0, "T_h": "T_c"}. A machine between two temperatures needs none.
        """
        return NearEquilibrium(self.machine, equilibrium)

    def python(self) -> str:
        """The text of a module with `cgf(gamma1, gamma2, **parameters)` that needs only mpmath."""
        network = MachineNetwork(self.machine)
        smooth = (k for k, smooth in enumerate(network.smooth) if smooth)
        return export.python_module(self._formulas, {k: network.mesh(k).panels for k in smooth})


def _require_machine(machine: object) -> None:
    if not isinstance(machine, Machine):
        raise InputError(f"machine: formulas need a Machine, got {quoted(machine)}")


def derive(machine: Machine, currents: Sequence[str] | None = None) -> Derivation:
    """The closed forms for σ1 and σ2, or for one or two other `currents` in their place.

    >>> import effluct
    >>> derive(effluct.load("single-dot")).cgf
    K/2 - k/2
    """
    _require_machine(machine)
    system = MarkovSystem(machine)
    assert isinstance(system.network, MachineNetwork)
    system.network.refuse_steps(range(len(machine.protocol)))
    caution(omissions(system))
    if currents is None:
        if machine.efficiency is None:
            raise InputError("[efficiency] is missing, so name the currents to count (--current)")
        return Derivation(Formulas(machine, entropy_forms(machine)))
    named = [currents] if isinstance(currents, str) else list(currents)
    if not 1 <= len(named) <= 2:
        raise InputError(f"currents: give one or two, not {len(named)}")
    forms = [read_form(name, machine.parameters, machine.currents, "current") for name in named]
    return Derivation(Formulas(machine, [*forms, Table()][:2]))


def dressed_generator(
    machine: Machine, fields: Mapping[str, NumberLike] | None = None, stroke: int = 0
) -> sp.ImmutableMatrix:
    """One stroke's generator, written out, with a counting field for each current named.

    By default every current R has the field gamma_R. Strokes are counted from 0.
    """
    _require_machine(machine)
    if stroke not in range(max(len(machine.protocol), 1)):
        raise InputError(f"stroke: the machine has no stroke {quoted(stroke)}; they count from 0")
    if machine.protocol and not machine.protocol[stroke].is_constant:
        MachineNetwork(machine).refuse_steps([stroke])
    given = {name: sp.Symbol(f"gamma_{name}") for name in machine.currents}
    if fields is not None:
        given = {
            name: value if isinstance(value, sp.Expr) else to_expression(value, f"fields {name}")
            for name, value in entries.table(fields, "fields", machine.currents).items()
        }
    return generator.dressed_generator(machine, given, stroke)
