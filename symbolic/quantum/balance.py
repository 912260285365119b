"""A symbolic proof of the Liouvillian's symmetry, for all values of the free parameters.

Suppose ln(k/k_reverse) = Σ1 + Σ2 on every jump. The two directions of a transition are adjoint
operators, so the adjoint of L(γ) is the complex conjugate of L(−1−γ) with the phases negated, and
the fluctuation theorem follows as for jumps alone.
"""

import sympy as sp

from effluct.symbolic.markov.balance import excesses
from effluct.symbolic.model.base import entropy_forms, form_fields
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.machine import QuantumMachine


def proves_symmetry(machine: QuantumMachine, lindblad: Lindblad) -> bool:
    """False means only that no proof was found."""
    if machine.jumps:
        return False
    fields = form_fields(entropy_forms(machine), (sp.S.One, sp.S.One))
    directions = [(channel.coupling, channel.increments) for channel in lindblad.channels]
    found = excesses(machine, directions, fields)
    return found is not None and all(excess == 0 for _, excess in found)
