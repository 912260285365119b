"""The expansion of a machine about equilibrium."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from effluct._derive.formula_set import FormulaSet
from effluct._io.digits import Precision, decimal_text
from effluct._solve.solution import Solution
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.symbolic.closed_forms import linear_response
from effluct.symbolic.errors import AccuracyError, InputError, ModelError
from effluct.symbolic.language.exact import as_fraction
from effluct.symbolic.markov.machine import Machine, derived_parameters, efficiency_of
from effluct.symbolic.model import entries as fields
from effluct.symbolic.typeset.sheet import Sheet

_NUMERICAL_DIGITS = 10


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

    def __init__(self, original: Machine, equilibrium: Mapping[str, object] | None) -> None:
        machine, names = _with_forces(original, equilibrium)
        self.forces = sp.Tuple(*map(sp.Symbol, _conjugate_order(machine, names)))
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
            onsager = _numerical_onsager(machine, [force.name for force in self.forces])
        vars(self).update(linear_response.gaussian_results(onsager, self.forces, self.eta, sheet))
        if not self.closed_form:
            for k, line in enumerate(lines := sheet.sections[-1].lines):
                if not isinstance(line, str) and line[1].is_Rational and line[0].name[:2] == "L_":
                    lines[k] = (line[0], sp.Float(line[1], _NUMERICAL_DIGITS))

    def evaluate(self, expr: sp.Basic, /, digits: int | None = None, **values: object) -> Any:
        """As for a `Derivation`. A numerical L allows eight digits, and new forces only."""
        if not self.closed_form:
            fixed = (values.keys() & self.machine.parameters.keys()) - {f.name for f in self.forces}
            if fixed or (digits or 0) > _NUMERICAL_DIGITS - 2:
                raise InputError(
                    f"evaluate: L is known to {_NUMERICAL_DIGITS} digits and at the model's "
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


def _with_forces(
    machine: Machine, equilibrium: Mapping[str, object] | None
) -> tuple[Machine, list[str]]:
    if equilibrium is None:
        return linear_response.automatic_forces(machine)
    given = fields.table(equilibrium, "equilibrium", machine.parameters)
    if len(given) != 2:
        raise InputError(f"equilibrium: {linear_response.NAME_THEM}")
    values = {
        n: fields.expression(v, machine.parameters, f"equilibrium {n}") for n, v in given.items()
    }
    fields.dependency_order({**machine.parameters, **values}, "equilibrium")
    return linear_response.named_forces(machine, values)


def _scaled(
    machine: Machine, names: Sequence[str], factors: Sequence[sp.Expr]
) -> tuple[Machine, list[sp.Expr]]:
    """The machine with each force at a multiple of its present size, and those forces."""
    sizes = [sp.Rational(f"{abs(float(machine.parameters[name])) or 1:.0e}") for name in names]
    values = [size * factor for size, factor in zip(sizes, factors, strict=True)]
    return machine.with_parameters(**dict(zip(names, values, strict=True))), values


def _conjugate_order(machine: Machine, names: Sequence[str]) -> Sequence[str]:
    """The forces ordered so that σ_i vanishes with force i. Checks that the theory applies."""
    efficiency, small = efficiency_of(machine), sp.Rational(1, 1009)
    forms, place = (efficiency.input, efficiency.output), " and ".join(map(repr, names))

    def network(*factors: sp.Expr) -> MachineNetwork:
        try:
            return MachineNetwork(_scaled(machine, names, factors)[0])
        except ModelError as error:
            raise InputError(f"close to equilibrium in {place}: {error}") from None

    if NetworkStatistics(network(small, small / 3), forms).imbalance is not None:
        raise InputError("the expansion needs σ1 + σ2 to be the whole entropy production")
    alone = (network(0, small), network(small, 0))
    silent = [[not NetworkStatistics(net, [form]).span for form in forms] for net in alone]
    if silent[0][0] and silent[1][1]:
        return names
    if silent[0][1] and silent[1][0]:
        return names[::-1]
    raise InputError(
        f"{place} are not the forces of this machine: σ1 must vanish when one of them has its "
        f"equilibrium value, and σ2 when the other has; {linear_response.NAME_THEM}"
    )


def _numerical_onsager(machine: Machine, names: Sequence[str]) -> sp.Matrix:
    """From the exact means at tiny forces of both relative signs, at two sizes that must agree."""

    def estimate(size: sp.Expr) -> sp.Matrix:
        flows = []
        for sign in (1, -1):
            scaled, forces = _scaled(machine, names, (size, sign * size))
            means = Solution(Precision(14), scaled, MachineNetwork(scaled), warn=False).means
            flows.append(
                [sp.Rational(as_fraction(m)) / f for m, f in zip(means, forces, strict=True)]
            )
        return sp.Matrix(
            2, 2, lambda i, k: (flows[0][i] + (-1) ** k * flows[1][i]) / (2 * abs(forces[k]))
        )

    coarse, fine = estimate(sp.Rational(1, 10**12)), estimate(sp.Rational(1, 10**14))

    def settled(i: int, k: int) -> sp.Expr:
        if fine[i, k] ** 2 <= fine[0, 0] * fine[1, 1] / 10**24:
            return sp.S.Zero
        if abs(coarse[i, k] - fine[i, k]) > abs(fine[i, k]) / 10**_NUMERICAL_DIGITS:
            raise AccuracyError(
                "the Onsager coefficients do not settle as the forces shrink, so the means are not "
                "quadratic in them; name other forces with --equilibrium"
            )
        return sp.Rational(decimal_text(fine[i, k], _NUMERICAL_DIGITS))

    return sp.Matrix(2, 2, settled)
