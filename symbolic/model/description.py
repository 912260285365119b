"""From the tables of a model file, or the same as Python dictionaries, to a machine's parts."""

from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.language.expressions import is_name
from effluct.symbolic.model import entries as fields
from effluct.symbolic.model.parts import Efficiency, Reservoir, Stroke, Table, Transition
from effluct.symbolic.model.thermodynamics import (
    MODES,
    RATE_LAWS,
    WORK,
    heat_current,
    particle_current,
    thermal_efficiency,
)

_TRANSITION_KEYS = (
    *("from", "to", "reservoir", "law", "coupling"),
    *("forward", "backward", "particles", "counts"),
)


def read_parameters(value: object) -> Table[sp.Expr]:
    given = fields.table(value, "[parameters]")
    fields.within(len(given), limits.PARAMETERS, "[parameters]")
    parameters = {}
    for name, item in given.items():
        fields.identifier(name, "[parameters]")
        parameters[name] = fields.expression(item, given, f"[parameters] {name}")
    fields.dependency_order(parameters, "[parameters]")
    return Table(parameters)


def read_protocol(value: object, parameters: Collection[str]) -> tuple[Stroke, ...]:
    strokes = []
    for number, row in enumerate(fields.rows(value, "protocol", limits.STROKES), 1):
        place = f"[[protocol]] stroke {number}"
        stroke = fields.table(row, place, ("duration", "set"))
        strokes.append((place, stroke, fields.table(stroke.get("set"), f"{place}, set")))
    controls = {name: place for place, _, given in reversed(strokes) for name in given}
    if strokes and "t" in parameters:
        raise ModelError("[parameters] t: in a driven machine t is the time; choose another name")
    for name, place in controls.items():
        if fields.identifier(name, f"{place}, set") in parameters or name == "t":
            taken = "the time" if name == "t" else "a parameter"
            raise ModelError(f"{place}, set: {name!r} is already {taken}; choose another name")
    known = {*parameters, *controls, "t"}
    protocol = []
    for place, stroke, given in strokes:
        for name in controls:
            if name not in given:
                raise ModelError(
                    f"{place}, set: the control {name!r} is missing; every stroke sets every "
                    f"control, and {controls[name]} sets this one"
                )
        duration = fields.required(stroke, "duration", place)
        values = {
            name: fields.expression(given[name], known, f"{place}, set.{name}")
            for name in strokes[0][2]
        }
        for name, expr in values.items():
            for other in sorted(s.name for s in expr.free_symbols if s.name in controls):
                raise ModelError(
                    f"{place}, set.{name}: uses the control {other!r}; "
                    "write it in terms of the parameters and t"
                )
        protocol.append(
            Stroke(
                fields.expression(duration, parameters, f"{place}, duration", controls),
                Table(values),
            )
        )
    return tuple(protocol)


def read_states(value: object, known: Collection[str], driven: bool) -> Table[sp.Expr]:
    given = fields.table(value, "[states]")
    if not given:
        raise ModelError("[states]: a machine needs states, each given as name = energy")
    fields.within(len(given), limits.PERIODIC_STATES if driven else limits.STATES, "[states]")
    return Table(
        (name, fields.expression(energy, known, f"[states] {quoted(name)}"))
        for name, energy in given.items()
    )


def read_reservoirs(
    value: object, parameters: Collection[str], controls: Collection[str]
) -> Table[Reservoir]:
    reservoirs = {}
    for name, item in fields.table(value, "[reservoirs]").items():
        if not is_name(heat_current(name)):
            raise ModelError(
                f"[reservoirs] {quoted(name)}: the name becomes part of the current heat_<name>, "
                "so use only letters, digits and _"
            )
        place = f"[reservoirs] {name}"
        given = {
            key: fields.expression(entry, parameters, f"{place}, {key}", controls)
            for key, entry in fields.table(item, place, ("beta", "temperature", "mu")).items()
        }
        if ("beta" in given) == ("temperature" in given):
            raise ModelError(f"{place}: give exactly one of 'beta' and 'temperature'")
        if given.get("temperature") == 0:
            raise ModelError(f"{place}, temperature: must not be zero")
        beta = given["beta"] if "beta" in given else 1 / given["temperature"]
        reservoirs[name] = Reservoir(beta, given.get("mu", sp.S.Zero))
    return Table(reservoirs)


def read_transitions(
    value: object, states: Collection[str], reservoirs: Collection[str], known: Collection[str]
) -> tuple[Transition, ...]:
    given = fields.rows(value, "transitions", limits.TRANSITIONS)
    if not given:
        raise ModelError("[[transitions]]: a machine needs at least one transition")
    taken = {*known, *current_names(reservoirs, ())}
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
    given = fields.table(row, place, _TRANSITION_KEYS)
    source, target = (
        fields.member(fields.required(given, key, place), states, "state", f"{place}, {key}")
        for key in ("from", "to")
    )
    explicit = "forward" in given or "backward" in given
    if explicit == ("law" in given or "coupling" in given):
        raise ModelError(f"{place}: give either 'law' and 'coupling', or 'forward' and 'backward'")
    for key in ("forward", "backward") if explicit else ("reservoir", "law", "coupling"):
        fields.required(given, key, place)
    values = {
        key: fields.expression(given[key], known, f"{place}, {key}")
        for key in ("coupling", "forward", "backward", "particles")
        if key in given
    }
    reservoir = law = None
    if "reservoir" in given:
        reservoir = fields.member(given["reservoir"], reservoirs, "reservoir", place)
    elif values.get("particles", 0) != 0:
        raise ModelError(f"{place}: 'particles' needs the 'reservoir' that they come from")
    if not explicit:
        law = fields.keyword(given["law"], RATE_LAWS, "law", place)
    counts = {}
    for name, step in fields.table(given.get("counts"), f"{place}, counts").items():
        if fields.identifier(name, f"{place}, counts") in taken:
            raise ModelError(
                f"{place}, counts: {name!r} is already a parameter, control or current"
            )
        counts[name] = fields.expression(step, known, f"{place}, counts.{name}")
    coupling, forward, backward = (values.get(k) for k in ("coupling", "forward", "backward"))
    particles = values.get("particles", sp.S.Zero)
    return Transition(
        source, target, reservoir, law, coupling, forward, backward, particles, Table(counts)
    )


def current_names(
    reservoirs: Collection[str], transitions: Sequence[Transition]
) -> tuple[str, ...]:
    counts = dict.fromkeys(name for transition in transitions for name in transition.counts)
    return (WORK, *map(heat_current, reservoirs), *map(particle_current, reservoirs), *counts)


def read_form(
    value: object,
    parameters: Collection[str],
    currents: Collection[str],
    place: str,
    controls: Collection[str] = (),
) -> Table[sp.Expr]:
    """A linear combination of currents, with coefficients that depend on the parameters."""
    expr = fields.expression(value, [*currents, *parameters], place, controls)
    for name in sorted(s.name for s in expr.free_symbols):
        if name in parameters and name in currents:
            raise ModelError(f"{place}: {name!r} is both a current and a parameter; rename it")
    return fields.linear_form(expr, currents, place)


def read_efficiency(
    value: object,
    parameters: Collection[str],
    controls: Collection[str],
    reservoirs: Mapping[str, Reservoir],
    currents: Collection[str],
) -> Efficiency | None:
    if value is None:
        return None
    place = "[efficiency]"
    given = fields.table(value, place, ("mode", "input", "output", "reversible"))
    if not given or ("mode" in given and len(given) > 1):
        raise ModelError(f"{place}: give either 'mode' alone, or 'input' and 'output'")
    if "mode" in given:
        mode = fields.keyword(given["mode"], MODES, "mode", place)
        if not {"hot", "cold"} <= reservoirs.keys():
            raise ModelError(f"{place} mode: needs reservoirs named 'hot' and 'cold'")
        return thermal_efficiency(mode, reservoirs["hot"].beta, reservoirs["cold"].beta)
    sigma1, sigma2 = (
        read_form(
            fields.required(given, key, place), parameters, currents, f"{place} {key}", controls
        )
        for key in ("input", "output")
    )
    reversible = None
    if "reversible" in given:
        where = f"{place} reversible"
        reversible = fields.expression(given["reversible"], parameters, where, controls)
    return Efficiency(None, sigma1, sigma2, reversible)
