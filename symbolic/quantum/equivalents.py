"""Other descriptions of the same machine, whose long-time statistics must agree."""

from dataclasses import replace

import sympy as sp

from effluct.symbolic.markov.equivalents import faster
from effluct.symbolic.model.equivalents import SPEED_UP, shortened
from effluct.symbolic.model.parts import Form, Reservoir, Table
from effluct.symbolic.model.thermodynamics import WORK, heat_current
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.terms import Operator


def relabelled(machine: QuantumMachine) -> QuantumMachine:
    """With the states, the terms and the jumps in the opposite order."""
    rows = {key: getattr(machine, key)[::-1] for key in ("coherent", "transitions", "jumps")}
    return machine._replace(states=Table(list(machine.states.items())[::-1]), **rows)


def sped_up(machine: QuantumMachine) -> QuantumMachine:
    """In another unit of time. With ħ = 1 the unit of energy changes too, and σ must not."""
    energetic = {WORK, *map(heat_current, machine.reservoirs)} if machine._has_work else set()

    def weaker(form: Form) -> Form:
        return Table((name, x / SPEED_UP if name in energetic else x) for name, x in form.items())

    def stronger(jump: Operator) -> Operator:
        elements = (replace(e, amplitude=sp.sqrt(SPEED_UP) * e.amplitude) for e in jump.elements)
        counts = ((c, x * SPEED_UP if c in energetic else x) for c, x in jump.counts.items())
        return Operator(tuple(elements), Table(counts))

    efficiency = machine.efficiency
    return machine._replace(
        states=Table((name, SPEED_UP * energy) for name, energy in machine.states.items()),
        reservoirs=Table(
            (name, Reservoir(r.beta / SPEED_UP, r.mu * SPEED_UP))
            for name, r in machine.reservoirs.items()
        ),
        coherent=tuple(
            replace(term, amplitude=SPEED_UP * term.amplitude, frequency=SPEED_UP * term.frequency)
            for term in machine.coherent
        ),
        transitions=faster(machine.transitions),
        jumps=tuple(map(stronger, machine.jumps)),
        protocol=shortened(machine.protocol),
        efficiency=efficiency
        and replace(efficiency, input=weaker(efficiency.input), output=weaker(efficiency.output)),
    )
