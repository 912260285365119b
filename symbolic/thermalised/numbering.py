"""How formulas and the solver agree on the named numbers of a cycle with thermalising strokes.

For a thermalising stroke there are two tables: its eigenvalues, and the transition probabilities of
the segment that follows it, by the last level and the first.
"""

from effluct.symbolic.model.base import controls_during
from effluct.symbolic.quantum.machine import QuantumMachine

EIGENVALUE, TRANSITION = "eigenvalue", "transition"


def has_bare_levels(machine: QuantumMachine, stroke: int) -> bool:
    """Whether a stroke's levels are the model's states, in their order, for all parameter values.

    Otherwise they are its eigenstates by rising energy, even where the values make H diagonal.
    """
    controls = controls_during(machine, stroke)
    return all(term.amplitude.xreplace(controls) == 0 for term in machine.coherent)
