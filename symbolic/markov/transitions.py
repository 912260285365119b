"""The states and the transitions of a jump machine, from the tables of its file."""

from collections.abc import Collection, Sequence

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.markov.jumps import RATE_LAWS, Transition
from effluct.symbolic.model import entries
from effluct.symbolic.model.parts import Table
from effluct.symbolic.model.thermodynamics import (
    WORK,
    entropy_current,
    heat_current,
    particle_current,
)

_TRANSITION_KEYS = (
    *("from", "to", "reservoir", "law", "coupling"),
    *("forward", "backward", "particles", "counts"),
)


def read_states(value: object, known: Collection[str], driven: bool) -> Table[sp.Expr]:
    given = entries.table(value, "[states]")
    if not given:
        raise ModelError("[states]: a machine needs states, each given as name = energy")
    entries.within(len(given), limits.PERIODIC_STATES if driven else limits.STATES, "[states]")
    return Table(
        (name, entries.expression(energy, known, f"[states] {quoted(name)}"))
        for name, energy in given.items()
    )


def read_transitions(
    value: object, states: Collection[str], reservoirs: Collection[str], known: Collection[str]
) -> tuple[Transition, ...]:
    given = entries.rows(value, "transitions", limits.TRANSITIONS)
    taken = {*known, *current_names(reservoirs, (), entropies=False)}
    return tuple(
        _read_transition(row, f"[[transitions]] {number}", states, reservoirs, known, taken)
        for number, row in enumerate(given, 1)
    )


def _read_transition(
    row: object,
    place: str,
    states: Collection[str],
    reservoirs: Collection[str],
    known: Collection[str],
    taken: Collection[str],
) -> Transition:
    given = entries.table(row, place, _TRANSITION_KEYS)
    if any(isinstance(given.get(key), list | tuple) for key in ("from", "to")):
        raise ModelError(f"{place}: lists make a collective jump, which needs a QuantumMachine")
    source, target = (
        entries.member(entries.required(given, key, place), states, "state", f"{place}, {key}")
        for key in ("from", "to")
    )
    explicit = "forward" in given or "backward" in given
    if explicit == ("law" in given or "coupling" in given):
        raise ModelError(f"{place}: give either 'law' and 'coupling', or 'forward' and 'backward'")
    for key in ("forward", "backward") if explicit else ("reservoir", "law", "coupling"):
        entries.required(given, key, place)
    keys = [key for key in ("coupling", "forward", "backward", "particles") if key in given]
    values = {key: entries.expression(given[key], known, f"{place}, {key}") for key in keys}
    reservoir = law = None
    if "reservoir" in given:
        reservoir = entries.member(given["reservoir"], reservoirs, "reservoir", place)
    elif values.get("particles", 0) != 0:
        raise ModelError(f"{place}: 'particles' needs the 'reservoir' that they come from")
    if not explicit:
        law = entries.keyword(given["law"], RATE_LAWS, "law", place)
    counts = read_counts(given.get("counts"), f"{place}, counts", known, taken)
    coupling, forward, backward = (values.get(k) for k in ("coupling", "forward", "backward"))
    particles = values.get("particles", sp.S.Zero)
    return Transition(
        source, target, reservoir, law, coupling, forward, backward, particles, counts
    )


def read_counts(
    value: object, place: str, known: Collection[str], taken: Collection[str]
) -> Table[sp.Expr]:
    counts = {}
    for name, step in entries.table(value, place).items():
        if entries.identifier(name, place) in taken:
            raise ModelError(f"{place}: {name!r} is already a parameter, control or current")
        counts[name] = entries.expression(step, known, f"{place}.{name}")
    return Table(counts)


def current_names(
    reservoirs: Collection[str], transitions: Sequence[Transition], entropies: bool
) -> tuple[str, ...]:
    counts = dict.fromkeys(name for transition in transitions for name in transition.counts)
    own = [name for name in map(entropy_current, reservoirs) if entropies and name not in counts]
    return (WORK, *map(heat_current, reservoirs), *map(particle_current, reservoirs), *own, *counts)
