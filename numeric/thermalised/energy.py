"""The energy balance of a thermalised cycle: what its work leaves out, and the first law."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import finite, fraction_of, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.unbooked import unbooked_energy
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.numeric.quantum.structure.energy import check_short_sum
from effluct.numeric.thermalised.model.cycle import Leg
from effluct.numeric.thermalised.model.levels import Levels
from effluct.numeric.thermalised.model.state import state_after
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import WORK, heat_current

_NAMED = 5  # jumps in one sentence


def unbooked_jumps(values: QuantumValues, forms: Sequence[Form], quantum: bool) -> list[str]:
    """A sentence on the jumps whose energy these forms book wrongly, if there are any.

    The work of a quantum machine's transitions is defined by the bare energies, with or without a
    reservoir, so they need none.
    """
    machine = values.machine
    if not quantum:
        changing = {k // 2 for k in _changing_the_energy(values)}
        numbers = [k for k in sorted(changing) if machine.transitions[k].reservoir is None]
        return unbooked_energy(machine, numbers, forms)
    booked = {WORK, *map(heat_current, machine.reservoirs)}
    silent = [
        f"jumps[{k}]"
        for k in (_changing_the_energy(values) if machine.jumps else ())
        if all(machine.jumps[k].counts.get(name, 0) == 0 for name in booked)
    ]
    if not silent or not any(WORK in form for form in forms):
        return []
    return [
        f"No heat and no work is counted on {', '.join(silent[:_NAMED])}"
        f"{', ...' * (len(silent) > _NAMED)}, although the energy changes there. So `work` takes "
        "that energy for the driving's. Give each such jump a count heat_R, for a reservoir R."
    ]


def _changing_the_energy(values: QuantumValues) -> list[int]:
    """The channels that occur, and join levels of unequal bare energy."""
    channel, source, target = values.elements[:, :3].T
    found = np.zeros(len(channel), bool)
    with values.exact.active():
        for k in values.strokes if len(channel) else ():
            energies = values.block(values.exact, k, values.samples(k))[values.table.energies]
            found |= nonzero(energies[target] - energies[source]).any(axis=1) & values.acting[:, k]
    return np.unique(channel[found]).tolist()


def mean_works(levels: Levels, arithmetic: Arithmetic) -> list[Fraction]:
    """Terms that add up to the power: each leg's change of energy, less what its jumps bring."""
    cycle, values = levels.cycle, levels.cycle.values
    check_short_sum(values)

    def energy(stroke: int, leg: Leg, done: int) -> Balls:
        """That of a constant stroke's Hamiltonian, once so many steps of the leg are done."""
        basis = levels.basis(stroke, arithmetic)
        rho = state_after(levels, leg._replace(steps=leg.steps[:done]), arithmetic)
        return basis.function(basis.values).overlap(rho).sum(keepdims=True)

    changes = []
    with arithmetic.active():
        for leg in cycle.legs:
            assert isinstance(leg.start, int) and isinstance(leg.end, int)
            changes += [energy(leg.end, leg, len(leg.steps)), -energy(leg.start, leg, 0)]
            for k, step in enumerate(leg.steps):
                if cycle.jumps_in([step]):
                    changes += [energy(step[0], leg, k), -energy(step[0], leg, k + 1)]
        powers = np.concatenate(changes) / values.durations(arithmetic).sum()
    if not finite(powers).all():
        raise AccuracyError("cannot compute the states from which the work follows")
    return list(map(fraction_of, powers))
