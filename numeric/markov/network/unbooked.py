"""The warning about transitions whose energy is neither work nor heat."""

from collections.abc import Sequence

from effluct.symbolic.errors import quoted
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import WORK


def unbooked_energy(machine: Jumping, unbooked: Sequence[int], forms: Sequence[Form]) -> list[str]:
    """A sentence on those transitions, if their energy is missing from the work in these forms."""
    forms = [form for form in forms if WORK in form]
    transitions = machine.transitions
    uncounted = (k for k in unbooked for f in forms if not transitions[k].counts.keys() & f)
    numbers = sorted(set(uncounted))
    if not numbers:
        return []
    listed = ", ".join(
        f"{k + 1} ({quoted(transitions[k].source)} -> {quoted(transitions[k].target)})"
        for k in numbers[:5]
    )
    return [
        f"The energy of transition{'s' * (len(numbers) > 1)} {listed}"
        f"{', ...' * (len(numbers) > 5)} "
        "is neither work nor heat, because no reservoir is named there. `work` counts only the "
        "shifts of the levels and leaves out the energy of those jumps, so an efficiency built on "
        "it is not the machine's. Name a reservoir, or record the energy in `counts` and add that "
        "to `work` in [efficiency]."
    ]
