"""A symbolic proof of the fluctuation theorem for a cycle with thermalising strokes.

The Gibbs weights obey detailed balance with the entropy −βΔE. Where σ1 + σ2 counts just that, and
the jumps are balanced as well, each segment at γ equals its time reversal at −1−γ.
"""

import sympy as sp

from effluct.symbolic.language.definitions import written_out
from effluct.symbolic.model.base import derived_parameters, entropy_forms, form_fields
from effluct.symbolic.quantum import balance
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.thermalised.strokes import (
    field_on_energy,
    inverse_temperature,
    thermalising_strokes,
)


def thermal_excesses(machine: QuantumMachine) -> list[sp.Expr]:
    """For each thermalising stroke, Σ1 + Σ2 less the entropy produced, per unit of its heat."""
    fields = form_fields(entropy_forms(machine), (sp.S.One, sp.S.One))
    return [
        field_on_energy(machine, stroke, fields) + inverse_temperature(machine, stroke)
        for stroke in thermalising_strokes(machine)
    ]


def proves_symmetry(machine: QuantumMachine, lindblad: Lindblad) -> bool:
    """False means only that no proof was found."""
    definitions = derived_parameters(machine)
    excesses = (sp.expand(written_out(x, definitions)) for x in thermal_excesses(machine))
    return all(x == 0 for x in excesses) and balance.proves_symmetry(machine, lindblad)
