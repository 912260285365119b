"""What is special about a machine, in flags and in words."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from effluct._io.console_text import console_safe
from effluct.numeric.arithmetic.number_types import nonzero
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.markov.network.base import Form, Network
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.numeric.markov.structure.cycles import Imbalance
from effluct.symbolic.errors import EffluctWarning, ModelError, quoted
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.parts import Table
from effluct.symbolic.model.thermodynamics import WORK

_WORK_ALONE = (Table({WORK: sp.S.One}),)


@console_safe
@dataclass(frozen=True)
class Structure:
    """The structure of a machine. A flag is None where a bare CGF cannot tell."""

    equilibrium: bool
    tight_coupling: bool
    minimum_at_infinity: bool
    time_symmetric: bool | None
    complete: bool | None  # σ1 + σ2 is the whole entropy production
    notes: tuple[str, ...]  # the same in sentences


def structure_of(statistics: Statistics) -> Structure:
    equilibrium = statistics.at_equilibrium
    tight = not equilibrium and len(statistics.span) == 1
    at_infinity = not equilibrium and statistics.minimum_at_infinity
    notes = []
    if equilibrium:
        notes.append(
            "Equilibrium: σ1 and σ2 vanish on average, so η̄ is undefined and J is 0 everywhere."
        )
    elif not nonzero(statistics.rough_means)[0]:
        notes.append("The input σ1 vanishes on average, so η̄ is undefined and J is 0 at η = ±∞.")
    if tight:
        notes.append(
            "Tight coupling: σ2 is a fixed multiple of σ1, so J is 0 at η̄ and I(0,0) everywhere "
            "else, and η* does not exist."
        )
    if at_infinity:
        notes.append(
            "Minimum at infinity: a current flows one way only, so I(0,0) is the limit of −φ at "
            "infinite γ, and J has no single maximum η*."
        )
    symmetric = complete = None
    if isinstance(statistics, NetworkStatistics):
        symmetric, complete = statistics.time_symmetric, statistics.imbalance is None
        kind = (
            "Time-symmetric driving" if statistics.network.periodic else "Steady, so time-symmetric"
        )
        peaked = complete and not (equilibrium or tight)
        if symmetric:
            notes.append(
                kind + (": the reversible efficiency is the least likely." if peaked else ".")
            )
        else:
            crossing = ": J and its time reversal cross at η = 1." if peaked else "."
            notes.append("Time-asymmetric driving" + crossing)
        notes += cautions(statistics)
    return Structure(equilibrium, tight, at_infinity, symmetric, complete, tuple(notes))


def cautions(statistics: NetworkStatistics) -> list[str]:
    """Why σ1 and σ2 may not be what their author meant."""
    network, imbalance = statistics.network, statistics.imbalance
    notes = unbooked_energy(network, statistics.forms)
    if imbalance is not None:
        notes.append(
            f"σ1 + σ2 is not the whole entropy production: {culprit(network, imbalance)}. "
            f"{'The' if notes else 'J is still right, but the'} fluctuation theorem and its "
            "consequences do not apply."
        )
    return notes


def unbooked_energy(network: Network, forms: Sequence[Form] = _WORK_ALONE) -> list[str]:
    """A sentence on the jumps whose energy is missing from the work in these forms, if any is."""
    forms = [form for form in forms if WORK in form]
    if not forms or not isinstance(network, MachineNetwork):
        return []
    transitions = network.machine.transitions
    numbers = [
        k for k in network.unbooked if any(not transitions[k].counts.keys() & f for f in forms)
    ]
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


def warn_of_unbooked_energy(machine: Machine) -> None:
    """Where no `Solution` does: if the efficiency, or for want of one the user, looks at work."""
    efficiency = machine.efficiency
    forms = _WORK_ALONE if efficiency is None else (efficiency.input, efficiency.output)
    if any(WORK in form for form in forms) and not all(t.reservoir for t in machine.transitions):
        with suppress(ModelError):  # a sweep may replace the values at fault
            for note in unbooked_energy(MachineNetwork(machine), forms):
                warnings.warn(note, EffluctWarning, stacklevel=3)


def culprit(network: Network, imbalance: Imbalance) -> str:
    """The transition or the cycle that breaks local detailed balance."""

    def step(edge: int, stroke: int) -> str:
        when = f" in stroke {stroke + 1}" * network.periodic
        end = quoted(network.states[network.target[edge]])
        return f" -> {end} (transition {edge // 2 + 1}{when})"

    steps = [step(*item) for item in imbalance.steps]
    shown = steps if len(steps) <= 12 else [*steps[:8], " -> ...", *steps[-2:]]
    path = quoted(network.states[network.source[imbalance.steps[0][0]]]) + "".join(shown)
    if imbalance.excess is None:
        return f"the jump {path} is one-way"
    return (
        f"on the cycle {path}, ln(forward/backward rates) exceeds Σ1 + Σ2 "
        f"by {float(imbalance.excess):.6g}"
    )
