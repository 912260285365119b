"""Other descriptions of the same machine, whose long-time statistics must agree."""

from dataclasses import replace

import sympy as sp

from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.parts import TIME, Table


def relabelled(machine: Machine) -> Machine:
    """With the states, and the transitions, in the opposite order."""
    states = Table(list(machine.states.items())[::-1])
    return machine._replace(states=states, transitions=machine.transitions[::-1])


def started_later(machine: Machine) -> Machine:
    """With the cycle beginning at the second stroke."""
    first, *rest = machine.protocol
    moved = [stroke.at(TIME + first.duration) for stroke in rest]
    return machine._replace(protocol=(*moved, first.at(TIME + first.duration - machine.period)))


def split_stroke(machine: Machine) -> Machine:
    """With the first stroke cut in two."""
    first, *rest = machine.protocol
    parts = (replace(first, duration=first.duration * sp.Rational(k, 3)) for k in (1, 2))
    return machine._replace(protocol=(*parts, *rest))


def sped_up(machine: Machine, factor: int) -> Machine:
    """In another unit of time: every rate, and so J, is `factor` times larger."""
    transitions = tuple(
        replace(
            t,
            **{
                key: factor * getattr(t, key)
                for key in (["coupling"] if t.law else ["forward", "backward"])
            },
        )
        for t in machine.transitions
    )
    protocol = tuple(
        replace(s.at(factor * TIME), duration=s.duration / factor) for s in machine.protocol
    )
    return machine._replace(transitions=transitions, protocol=protocol)
