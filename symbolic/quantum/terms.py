"""The coherent terms, collective transitions and jump operators, from the tables of a file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.markov.jumps import Transition
from effluct.symbolic.markov.transitions import read_counts, read_transitions
from effluct.symbolic.model import entries
from effluct.symbolic.model.parts import Table

_ENDS = ("from", "to")
_IMAGINARY = re.compile(r"\b(?P<name>[iIj]|im)\b|\b[\d.]+(?:e\d+)?(?:[iIjJ]|im)\b|sqrt\( *- *1 *\)")


@dataclass(frozen=True)
class Element:
    """amplitude · exp(i phase) |target⟩⟨source|."""

    source: str
    target: str
    amplitude: sp.Expr
    phase: sp.Expr


@dataclass(frozen=True)
class Coherent(Element):
    """That times exp(−i frequency t), and its adjoint: a term of the Hamiltonian."""

    frequency: sp.Expr


@dataclass(frozen=True)
class Operator:
    """A jump operator, with the root of its rate in its elements, and what it adds to counts."""

    elements: tuple[Element, ...]
    counts: Table[sp.Expr]


def pairs_of(transition: Transition) -> list[tuple[str, str]]:
    """The pairs (from, to) that act as one operator. A collective transition has tuples as ends."""
    if isinstance(transition.source, str):
        return [(transition.source, transition.target)]
    return list(zip(transition.source, transition.target, strict=True))


def first_pair(transition: Transition) -> Transition:
    """The ordinary transition that has the same rates and increments."""
    source, target = pairs_of(transition)[0]
    return replace(transition, source=source, target=target)


def has_lists(transitions: object) -> bool:
    """Whether some row of a table of transitions, still unread, is collective."""
    rows = transitions if isinstance(transitions, list | tuple) else ()
    tables = (row for row in rows if isinstance(row, Mapping))
    return any(isinstance(row.get(end), list | tuple) for row in tables for end in _ENDS)


def read_collective(
    value: object, states: Collection[str], reservoirs: Collection[str], known: Collection[str]
) -> tuple[Transition, ...]:
    """Transitions whose ends may be lists."""
    rows, listed = list(entries.rows(value, "transitions", limits.TRANSITIONS)), {}
    for k, row in enumerate(rows):
        if has_lists([row]):
            given = entries.table(row, place := f"[[transitions]] {k + 1}")
            listed[k] = _read_pairs(given, states, place)
            rows[k] = given | dict(zip(_ENDS, listed[k][0], strict=True))
    transitions = list(read_transitions(rows, states, reservoirs, known))
    for k, pairs in listed.items():
        if len(pairs) > 1:
            ends: Any = zip(*pairs, strict=True)
            transitions[k] = replace(transitions[k], source=next(ends), target=next(ends))
    return tuple(transitions)


def _read_pairs(
    given: Mapping[str, Any], states: Collection[str], place: str
) -> list[tuple[str, str]]:
    """A single name goes with every name of the other list."""
    ends = [entries.required(given, key, place) for key in _ENDS]
    lengths = {len(end) for end in ends if isinstance(end, list | tuple)}
    if len(lengths) > 1 or 0 in lengths:
        raise ModelError(f"{place}: the lists 'from' and 'to' must be equally long, and not empty")
    lists = (end if isinstance(end, list | tuple) else [end] * max(lengths) for end in ends)
    sources, targets = (
        [entries.member(name, states, "state", f"{place}, {key}") for name in names]
        for key, names in zip(_ENDS, lists, strict=True)
    )
    pairs: dict[tuple[str, str], None] = {}
    for pair in zip(sources, targets, strict=True):
        if pair in pairs:
            raise ModelError(f"{place}: {quoted(pair[0])} -> {quoted(pair[1])} is listed twice")
        pairs[pair] = None
    return list(pairs)


def _is_complex(value: object, known: Collection[str]) -> bool:
    """Whether a value, still unread, has the imaginary unit in any of its usual spellings."""
    if isinstance(value, str):
        return any(unit["name"] not in known for unit in _IMAGINARY.finditer(value))
    return isinstance(value, complex) or (isinstance(value, sp.Basic) and value.has(sp.I))


def _read_element(
    given: Mapping[str, Any], place: str, states: Collection[str], known: Collection[str]
) -> Element:
    source, target = (
        entries.member(entries.required(given, key, place), states, "state", f"{place}, {key}")
        for key in _ENDS
    )
    values = {
        "amplitude": entries.required(given, "amplitude", place),
        "phase": given.get("phase", 0),
    }
    if _is_complex(values["amplitude"], known):
        raise ModelError(
            f"{place}, amplitude: must be real, but {quoted(values['amplitude'])} is complex. Put "
            "its angle into 'phase': a factor i is phase = \"pi/2\""
        )
    amplitude, phase = (entries.expression(x, known, f"{place}, {k}") for k, x in values.items())
    return Element(source, target, amplitude, phase)


def read_coherent(
    value: object, states: Collection[str], known: Collection[str], driven: bool
) -> tuple[Coherent, ...]:
    terms = []
    for number, row in enumerate(entries.rows(value, "coherent", limits.TRANSITIONS), 1):
        place = f"[[coherent]] {number}"
        given = entries.table(row, place, (*_ENDS, "amplitude", "phase", "frequency"))
        if has_lists([given]):
            raise ModelError(f"{place}: joins one pair of states; give each pair a term of its own")
        element = _read_element(given, place, states, known)
        if element.source == element.target:
            raise ModelError(
                f"{place}: 'from' and 'to' are the same state; put a shift into its energy"
            )
        frequency = entries.expression(given.get("frequency", 0), known, f"{place}, frequency")
        if driven and frequency != 0:
            raise ModelError(
                f"{place}, frequency: needs a machine without a protocol; let a control set the "
                "phase to -frequency * t instead"
            )
        terms.append(Coherent(**vars(element), frequency=frequency))
    return tuple(terms)


def read_operators(
    value: object, states: Collection[str], known: Collection[str]
) -> tuple[Operator, ...]:
    operators = []
    for number, row in enumerate(entries.rows(value, "jumps", limits.TRANSITIONS), 1):
        given = entries.table(row, place := f"[[jumps]] {number}", ("elements", "counts"))
        rows = entries.required(given, "elements", place)
        if not isinstance(rows, list | tuple):
            raise ModelError(f"{place}, elements: expected a list of tables, got {quoted(rows)}")
        elements = []
        for k, item in enumerate(rows, 1):
            where = f"{place}, element {k}"
            table = entries.table(item, where, (*_ENDS, "amplitude", "phase"))
            elements.append(_read_element(table, where, states, known))
        counts = read_counts(given.get("counts"), f"{place}, counts", known, known)
        operators.append(Operator(tuple(elements), counts))
    return tuple(operators)
