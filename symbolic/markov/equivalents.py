"""Other descriptions of the same machine, whose long-time statistics must agree."""

from dataclasses import replace

from effluct.symbolic.markov.jumps import Transition
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.equivalents import SPEED_UP, shortened
from effluct.symbolic.model.parts import Table

_RATES = ("coupling", "forward", "backward")


def relabelled(machine: Machine) -> Machine:
    """With the states, and the transitions, in the opposite order."""
    states = Table(list(machine.states.items())[::-1])
    return machine._replace(states=states, transitions=machine.transitions[::-1])


def faster(transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
    """With every rate `SPEED_UP` times larger."""
    return tuple(
        replace(t, **{key: SPEED_UP * rate for key in _RATES if (rate := getattr(t, key))})
        for t in transitions
    )


def sped_up(machine: Machine) -> Machine:
    """In another unit of time: every rate, and so J, is `SPEED_UP` times larger."""
    transitions = faster(machine.transitions)
    return machine._replace(transitions=transitions, protocol=shortened(machine.protocol))
