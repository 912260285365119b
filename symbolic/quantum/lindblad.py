"""The Lindblad equation of a quantum machine: its operators, entry by entry."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from effluct.symbolic.markov.jumps import Jump, jumps_of
from effluct.symbolic.markov.machine import counted_entropies, long_time_increments
from effluct.symbolic.model.thermodynamics import WORK, entropy_current, heat_current
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.terms import Element, Operator, first_pair, pairs_of


class Entry(NamedTuple):
    """(real + i imag) |target⟩⟨source|."""

    source: int
    target: int
    real: sp.Expr
    imag: sp.Expr


class JumpOperator(NamedTuple):
    """The jump operator sqrt(coupling · weight) × the sum of its elements."""

    elements: Sequence[Entry]
    coupling: sp.Expr
    weight: sp.Expr
    increments: Mapping[str, sp.Expr]


@lru_cache(maxsize=256)
def _turn(phase: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    return sp.cos(phase), sp.sin(phase)


class Lindblad:
    """H is the `energies` plus the `terms` and their adjoints, each turning at its frequency.

    Transition k gives the channels 2k (forward) and 2k + 1. Rates and heats use the bare energies,
    and the work is minus the energy that a jump brings in.
    """

    def __init__(self, machine: QuantumMachine) -> None:
        self._index = index = {name: i for i, name in enumerate(machine.states)}
        self.size, self.energies = len(index), list(machine.states.values())
        self.terms = list(map(self._entry, machine.coherent))
        self.frequencies = [term.frequency for term in machine.coherent]
        self.channels = [
            JumpOperator(self._summed(jump.elements), sp.S.One, sp.S.One, _counted(machine, jump))
            for jump in machine.jumps
        ]
        parts = (index, machine.states, machine.reservoirs, counted_entropies(machine))
        for transition in machine.transitions:
            pairs = [(index[a], index[b]) for a, b in pairs_of(transition)]
            forward, backward = jumps_of(first_pair(transition), *parts)
            self.channels += [
                _channel(forward, pairs),
                _channel(backward, (p[::-1] for p in pairs)),
            ]

    def _entry(self, element: Element) -> Entry:
        parts = [element.amplitude, sp.S.Zero]
        if element.phase is not sp.S.Zero:
            parts = [x and element.amplitude * x for x in _turn(element.phase)]
        return Entry(self._index[element.source], self._index[element.target], *parts)

    def _summed(self, elements: Iterable[Element]) -> list[Entry]:
        found: dict[tuple[int, int], Entry] = {}
        for entry in map(self._entry, elements):
            if before := found.get(entry[:2]):
                entry = entry._replace(real=entry.real + before.real, imag=entry.imag + before.imag)
            found[entry[:2]] = entry
        return list(found.values())


def _counted(machine: QuantumMachine, jump: Operator) -> Mapping[str, sp.Expr]:
    """Its counts. Beside a thermalising stroke, its heats also give its work and its entropies."""
    if not machine._thermalises:
        return jump.counts
    heats = {name: jump.counts.get(heat_current(name), sp.S.Zero) for name in machine.reservoirs}
    implied = {WORK: -sp.Add(*heats.values())}
    for name in counted_entropies(machine):
        implied[entropy_current(name)] = machine.reservoirs[name].beta * heats[name]
    named = {name for other in machine.jumps for name in other.counts}
    return {name: step for name, step in implied.items() if name not in named} | dict(jump.counts)


def _channel(jump: Jump, pairs: Iterable[tuple[int, int]]) -> JumpOperator:
    elements = [Entry(source, target, sp.S.One, sp.S.Zero) for source, target in pairs]
    return JumpOperator(
        elements, jump.coupling, jump.weight, long_time_increments(jump, steady=False)
    )


def blocks_of(
    size: int, joined: Iterable[Sequence[int]], operators: Sequence[Sequence[Sequence[int]]]
) -> list[int]:
    """For each level, the first of those that it can be in a superposition with.

    H joins some pairs of levels, and each operator is a list of pairs (source, target). An operator
    takes a block into one block, and its L†L joins the levels that it takes to the same level.
    """
    first = list(range(size))

    def root(level: int) -> int:
        while first[level] != level:
            level = first[level]
        return level

    def join(a: int, b: int) -> bool:
        a, b = sorted((root(a), root(b)))
        first[b] = a
        return a != b

    for a, b, *_ in joined:
        join(a, b)
    changed = True
    while changed:
        changed = False
        for pairs in (pairs for pairs in operators if len(pairs) > 1):
            images: dict[int, int] = {}
            origins: dict[int, int] = {}
            for source, target, *_ in pairs:
                changed |= join(images.setdefault(root(source), target), target)
                changed |= join(origins.setdefault(target, source), source)
    return list(map(root, range(size)))
