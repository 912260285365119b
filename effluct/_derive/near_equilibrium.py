"""The expansion of a machine about equilibrium."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from effluct._derive.formula_set import FormulaSet
from effluct._types import NumberLike, Real, RealArray
from effluct.numeric.markov.onsager import ONSAGER_DIGITS, conjugate_order, numerical_onsager
from effluct.symbolic.closed_forms import linear_response
from effluct.symbolic.closed_forms.forces import with_forces
from effluct.symbolic.errors import InputError
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import derived_parameters
from effluct.symbolic.typeset.sheet import Sheet


class NearEquilibrium(FormulaSet):
    """Leading order in the two `forces`, which are conjugate to σ1 and σ2 in that order.

    ⟨σ_i⟩ = F_i Σ_k L_ik F_k and C_ik = F_i F_k (L_ik + L_ki), where the Onsager matrix L need not
    be symmetric. `J` is the Gaussian rate function, in the symbol `eta`. `machine` is the original
    one with the forces among its parameters. Unless `closed_form`, L holds ten-digit numbers.
    """

    forces: sp.Tuple
    eta: sp.Symbol
    closed_form: bool
    onsager: sp.ImmutableMatrix
    means: sp.ImmutableMatrix
    covariance: sp.ImmutableMatrix
    coupling: sp.Expr
    J: sp.Expr
    eta_macro: sp.Expr
    eta_star: sp.Expr
    J_rev: sp.Expr
    J_inf: sp.Expr
    I_origin: sp.Expr

    def __init__(self, original: Machine, equilibrium: Mapping[str, NumberLike] | None) -> None:
        machine, names = with_forces(original, equilibrium)
        self.forces = sp.Tuple(*map(sp.Symbol, conjugate_order(machine, names)))
        sheet = Sheet(machine.parameters)
        super().__init__(machine, sheet)
        self.eta = sheet.symbol("eta")
        sheet.section("Close to equilibrium")
        sheet.remark(f"To leading order in the forces {self.forces[0]} and {self.forces[1]}.")
        sheet.definitions |= derived_parameters(machine)
        _show_changes(sheet, original, machine)
        onsager = linear_response.onsager_matrix(machine, self.forces, sheet)
        self.closed_form = onsager is not None
        if onsager is None:
            sheet.remark(
                "L has no closed form here; these are its values at the model's parameters."
            )
            onsager = numerical_onsager(machine, [force.name for force in self.forces])
        vars(self).update(linear_response.gaussian_results(onsager, self.forces, self.eta, sheet))
        if not self.closed_form:
            for k, line in enumerate(lines := sheet.sections[-1].lines):
                if not isinstance(line, str) and line[1].is_Rational and line[0].name[:2] == "L_":
                    lines[k] = (line[0], sp.Float(line[1], ONSAGER_DIGITS))

    def evaluate(
        self, expr: sp.Basic, /, digits: int | None = None, **values: NumberLike
    ) -> Real | RealArray:
        """As for a `Derivation`. A numerical L allows eight digits, and new forces only."""
        if not self.closed_form:
            fixed = (values.keys() & self.machine.parameters.keys()) - {f.name for f in self.forces}
            if fixed or (digits or 0) > ONSAGER_DIGITS - 2:
                raise InputError(
                    f"evaluate: L is known to {ONSAGER_DIGITS} digits and at the model's "
                    "parameters only; change nothing but the forces, and ask for at most 8 digits"
                )
        return super().evaluate(expr, digits or (15 if self.closed_form else 8), **values)


def _show_changes(sheet: Sheet, original: Machine, machine: Machine) -> None:
    for name, value in machine.parameters.items():
        if value.free_symbols and value != original.parameters.get(name):
            sheet.show(sp.Symbol(name), value)
    for name, reservoir in machine.reservoirs.items():
        if reservoir != original.reservoirs[name]:
            sheet.show(sp.Symbol(f"beta_{name}"), reservoir.beta)
    if machine.protocol != original.protocol:
        sheet.remark(
            "The amplitude scales the driving of the energies about its mean; it is 1 in the model."
        )
