"""Checks on single entries of a machine's description. Each error starts with the place."""

import re
from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from effluct.symbolic.errors import ModelError, quoted, suggestion
from effluct.symbolic.language.algebra import Sign
from effluct.symbolic.language.expressions import RESERVED, is_name, normal_name, to_expression
from effluct.symbolic.model.parts import Table

_UNIT_CONSTANTS = {
    **dict.fromkeys(("kb", "kboltzmann", "boltzmann"), "Boltzmann's constant"),
    **dict.fromkeys(("hbar", "ħ", "ℏ"), "the reduced Planck constant"),
}


def label(value: object, place: str) -> str:
    """The name of a state or a key: text, or a whole number taken as its digits."""
    if isinstance(value, str):
        return normal_name(value)
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 10**18:
        return str(value)
    raise ModelError(f"{place}: expected a name in quotes, got {quoted(value)}")


def table(value: object, place: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A table with normalised keys; with `keys`, any other key is an error."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise ModelError(f"{place}: expected a table of name = value, got {quoted(value)}")
    result = {}
    for raw, item in value.items():
        key = label(raw, place)
        if keys is not None and key not in keys:
            raise ModelError(f"{place}: unknown key {quoted(key)}{suggestion(key, keys)}")
        if key in result:
            raise ModelError(f"{place}: {quoted(key)} is given twice")
        result[key] = item
    return result


def rows(value: object, key: str, limit: int) -> Sequence[object]:
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise ModelError(f"{key}: expected a list of tables; in a file, head each one [[{key}]]")
    within(len(value), limit, key)
    return value


def within(count: int, limit: int, place: str) -> None:
    if count > limit:
        raise ModelError(f"{place}: {count} entries are over the limit of {limit}")


def required(given: Mapping[str, Any], key: str, place: str) -> Any:
    if key not in given:
        raise ModelError(f"{place}: {key!r} is missing")
    return given[key]


def identifier(name: str, place: str) -> str:
    if name in RESERVED:
        raise ModelError(f"{place}: {name!r} is a built-in name; choose another")
    if not is_name(name):
        raise ModelError(
            f"{place}: {quoted(name)} cannot be used in expressions; "
            "use letters, digits and _, and start with a letter"
        )
    return name


def member(value: object, known: Collection[str], kind: str, place: str) -> str:
    name = label(value, place)
    if name not in known:
        raise ModelError(f"{place}: unknown {kind} {quoted(name)}{suggestion(name, known)}")
    return name


def keyword(value: object, known: Collection[str], kind: str, place: str) -> str:
    """A keyword in any letter case, with spaces, _ or - between its words."""
    spellings = {word.replace("-", ""): word for word in known}
    squeezed = re.sub(r"[\s_\-−–]", "", label(value, place)).casefold()
    return spellings.get(squeezed) or member(value, known, kind, place)


def name_hint(name: str, known: Collection[str]) -> str:
    """The tail of the message about an unknown name in an expression."""
    if constant := _UNIT_CONSTANTS.get(name.replace("_", "").casefold()):
        return f"; {constant} is 1 in effluct's units, so leave it out"
    return suggestion(name, known)


def expression(
    value: object, known: Collection[str], place: str, varying: Collection[str] = ()
) -> sp.Expr:
    """An expression in the `known` names. Names in `varying` exist but are not allowed here."""
    expr = to_expression(value, place)
    for name in sorted(symbol.name for symbol in expr.free_symbols):
        if name in known:
            continue
        if name == "t":
            raise ModelError(f"{place}: the time t may be used only in a stroke's 'set'")
        if name in varying:
            raise ModelError(f"{place}: must be constant in time, but {name!r} is a control")
        raise ModelError(f"{place}: unknown name {quoted(name)}{name_hint(name, known)}")
    return expr


def dependency_order(definitions: Mapping[str, sp.Expr], place: str) -> list[str]:
    """The names, each after those that its definition uses."""
    graph = {
        name: sorted(s.name for s in expr.free_symbols if s.name in definitions)
        for name, expr in definitions.items()
    }
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise ModelError(f"{place}: circular definition: {quoted(circle, 200)}") from None


def linear_form(
    expr: sp.Expr, currents: Collection[str], place: str, kind: str = "currents"
) -> Table[sp.Expr]:
    """The coefficient of each current in an expression that is linear and homogeneous in them."""
    present = sorted((s for s in expr.free_symbols if s.name in currents), key=str)
    form = {symbol.name: expr.diff(symbol) for symbol in present}
    for name, coefficient in form.items():
        if coefficient.has(*present) or any(s.has(sp.Symbol(name)) for s in expr.atoms(Sign)):
            raise ModelError(f"{place}: must be linear in the {kind}, but is not in {name!r}")
    if expr.xreplace(dict.fromkeys(present, sp.S.Zero)) != 0:
        raise ModelError(
            f"{place}: must be linear in the {kind}, but a term has none in it"
            f"{suggestion('', currents)}"
        )
    return Table(form)
