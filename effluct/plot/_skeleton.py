"""A machine as the arrows of its figure: a jump machine with one transition for each."""

from dataclasses import replace

import sympy as sp

from effluct import Machine, QuantumMachine
from effluct.symbolic.markov.jumps import Transition
from effluct.symbolic.model.parts import Table
from effluct.symbolic.model.writing import plain_text
from effluct.symbolic.quantum.terms import Element, pairs_of


def _counted(steps: dict[str, sp.Expr]) -> list[str]:
    return [f"{name}: {plain_text(step)}" for name, step in steps.items() if step != 0]


def _arrow(element: Element, both_ways: bool) -> Transition:
    rate, zero = element.amplitude**2, sp.S.Zero
    ends = element.source, element.target
    return Transition(*ends, None, None, None, rate, rate if both_ways else zero, zero, Table())


def skeleton(machine: Machine | QuantumMachine) -> tuple[Machine, list[list[str]], int]:
    """Also the lines of each arrow's label, and how many of the last arrows are coherent terms."""
    arrows, labels = [], []
    for k, t in enumerate(machine.transitions, 1):
        for source, target in pairs_of(t):
            arrows.append(replace(t, source=source, target=target))
            labels.append(
                [f"#{k} {t.law or ''}".strip(), *_counted({"particles": t.particles, **t.counts})]
            )
    if isinstance(machine, Machine):
        return machine, labels, 0
    for k, jump in enumerate(machine.jumps):
        for element in {(e.source, e.target): e for e in jump.elements}.values():
            arrows.append(_arrow(element, both_ways=False))
            labels.append([f"jumps[{k}]", *_counted(dict(jump.counts))])
    for term in machine.coherent:
        arrows.append(_arrow(term, both_ways=True))
        labels.append(
            [
                plain_text(term.amplitude),
                *_counted({"phase": term.phase}),
                *["with a frequency"] * (term.frequency != 0),
            ]
        )
    shadow = object.__new__(Machine)
    vars(shadow).update({key: getattr(machine, key) for key in Machine.__dataclass_fields__})
    return (
        shadow._replace(transitions=tuple(arrows), efficiency=None),
        labels,
        len(machine.coherent),
    )
