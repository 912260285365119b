"""From the tables of a model file, or the same in Python, to the parts that all kinds share."""

import math
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.language.expressions import is_name
from effluct.symbolic.model import entries
from effluct.symbolic.model.parts import TIME, Efficiency, Reservoir, Stroke, Table, form_expression
from effluct.symbolic.model.thermodynamics import (
    MODES,
    WORK,
    entropy_aliases,
    entropy_current,
    heat_current,
    thermal_efficiency,
)


def read_parameters(value: object) -> Table[sp.Expr]:
    given = entries.table(value, "[parameters]")
    entries.within(len(given), limits.PARAMETERS, "[parameters]")
    parameters = {}
    for name, item in given.items():
        entries.identifier(name, "[parameters]")
        parameters[name] = entries.expression(item, given, f"[parameters] {name}")
    entries.dependency_order(parameters, "[parameters]")
    return Table(parameters)


def changed_parameters(old: Table[sp.Expr], changes: Mapping[str, object]) -> Table[sp.Expr]:
    new = {name: entries.expression(x, old, f"[parameters] {name}") for name, x in changes.items()}
    parameters = Table({**old, **new})
    if not all(value.is_Rational for value in new.values()):
        entries.dependency_order(parameters, "[parameters]")
    return parameters


def read_protocol(value: object, parameters: Collection[str]) -> tuple[Stroke, ...]:
    strokes = []
    for number, row in enumerate(entries.rows(value, "protocol", limits.STROKES), 1):
        place = f"[[protocol]] stroke {number}"
        stroke = entries.table(row, place, ("duration", "set", "thermalize"))
        strokes.append((place, stroke, entries.table(stroke.get("set"), f"{place}, set")))
    controls = {name: place for place, _, given in reversed(strokes) for name in given}
    if strokes and "t" in parameters:
        raise ModelError("[parameters] t: in a driven machine t is the time; choose another name")
    for name, place in controls.items():
        if entries.identifier(name, f"{place}, set") in parameters or name == "t":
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
        duration = entries.required(stroke, "duration", place)
        values = {
            name: entries.expression(given[name], known, f"{place}, set.{name}")
            for name in strokes[0][2]
        }
        for name, expr in values.items():
            for other in sorted(s.name for s in expr.free_symbols if s.name in controls):
                raise ModelError(
                    f"{place}, set.{name}: uses the control {other!r}; "
                    "write it in terms of the parameters and t"
                )
        duration = entries.expression(duration, parameters, f"{place}, duration", controls)
        protocol.append(Stroke(duration, Table(values), _read_thermalize(stroke, values, place)))
    return tuple(protocol)


def _read_thermalize(
    stroke: Mapping[str, object], controls: Mapping[str, sp.Expr], place: str
) -> str | None:
    if "thermalize" not in stroke:
        return None
    reservoir = entries.label(stroke["thermalize"], f"{place}, thermalize")
    for name in (name for name, value in controls.items() if value.has(TIME)):
        raise ModelError(
            f"{place}, set.{name}: uses the time t, but a thermalising stroke has constant "
            "controls; change the control in a stroke of its own"
        )
    return reservoir


def check_thermalising(protocol: Sequence[Stroke], reservoirs: Mapping[str, Reservoir]) -> None:
    """Each thermalising stroke must name a reservoir that exchanges only heat."""
    for number, stroke in enumerate(protocol, 1):
        if stroke.thermalize is None:
            continue
        place = f"[[protocol]] stroke {number}, thermalize"
        name = entries.member(stroke.thermalize, reservoirs, "reservoir", place)
        if reservoirs[name].mu != 0:
            raise ModelError(
                f"{place}: the reservoir {quoted(name)} has a 'mu', but a thermalising stroke "
                "exchanges only heat; remove 'mu', or use transitions that count the particles"
            )


def zero_temperature(place: str) -> ModelError:
    return ModelError(
        f"{place}, temperature: must not be zero. Zero temperature is not allowed, because the "
        "entropy that the reservoir takes up would be infinite. Write a small one instead, such as "
        "a hundredth of the smallest gap; or, for a jump that runs one way only, give its rate as "
        "'forward' and set 'backward' to 0"
    )


def _is_infinity(value: object, known: Collection[str]) -> bool:
    if isinstance(value, str):
        return value.casefold() in ("inf", "infinity", "oo", "∞") and value not in known
    return value is sp.oo or (isinstance(value, float | Decimal) and value == math.inf)


def read_reservoirs(
    value: object, parameters: Collection[str], controls: Collection[str]
) -> Table[Reservoir]:
    reservoirs, known = {}, [*parameters, *controls]
    for name, item in entries.table(value, "[reservoirs]").items():
        if not is_name(heat_current(name)):
            raise ModelError(
                f"[reservoirs] {quoted(name)}: the name becomes part of the current heat_<name>, "
                "so use only letters, digits and _"
            )
        place = f"[reservoirs] {name}"
        row = entries.table(item, place, ("beta", "temperature", "mu"))
        if _is_infinity(row.get("beta"), known):
            raise zero_temperature(place)
        given = {key: entries.expression(x, known, f"{place}, {key}") for key, x in row.items()}
        if ("beta" in given) == ("temperature" in given):
            raise ModelError(f"{place}: give exactly one of 'beta' and 'temperature'")
        if given.get("temperature") == 0:
            raise zero_temperature(place)
        beta = given["beta"] if "beta" in given else 1 / given["temperature"]
        reservoirs[name] = Reservoir(beta, given.get("mu", sp.S.Zero))
    return Table(reservoirs)


def read_form(
    value: object,
    parameters: Collection[str],
    currents: Collection[str],
    place: str,
    controls: Collection[str] = (),
    reservoirs: Mapping[str, Reservoir] = Table(),
) -> Table[sp.Expr]:
    """A linear combination of currents, with coefficients that depend on the parameters."""
    aliases = entropy_aliases(reservoirs, {*parameters, *currents, *controls})
    expr = entries.expression(value, [*currents, *aliases, *parameters], place, controls)
    for name in sorted(s.name for s in expr.free_symbols):
        if name in parameters and name in currents:
            raise ModelError(f"{place}: {name!r} is both a current and a parameter; rename it")
    expr = expr.xreplace({sp.Symbol(name): form_expression(f) for name, f in aliases.items()})
    return entries.linear_form(expr, currents, place)


def _spelled_out(mode: str, reservoirs: Collection[str]) -> str:
    """What to write in place of a mode: the split of Brandner, Saito and Seifert (2015)."""
    heat, entropy = (" + ".join(map(name, reservoirs)) for name in (heat_current, entropy_current))
    if len(reservoirs) > 1:
        heat, entropy = f"({heat})", f"({entropy})"
    beta, which = ("beta_h", "highest") if mode == "refrigerator" else ("beta_c", "lowest")
    thermal, work = f"{beta} * {heat} - {entropy}", f"{beta} * {WORK}"
    sigma1, sigma2 = (thermal, work) if mode == "engine" else (work, thermal)
    return (
        f'in its place write input = "{sigma1}" and output = "{sigma2}", with {beta} the inverse '
        f"of the {which} temperature"
    )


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
    given = entries.table(value, place, ("mode", "input", "output", "reversible"))
    if not given or ("mode" in given and len(given) > 1):
        raise ModelError(f"{place}: give either 'mode' alone, or 'input' and 'output'")
    if "mode" in given:
        mode = entries.keyword(given["mode"], MODES, "mode", place)
        pair = {"hot", "cold"} <= reservoirs.keys()
        for name in ("hot", "cold") if pair else reservoirs:
            if reservoirs[name].beta.has(*map(sp.Symbol, controls)):
                raise ModelError(
                    f"{place} mode: needs reservoirs 'hot' and 'cold' at constant temperatures, "
                    f"but that of {quoted(name)} changes; {_spelled_out(mode, reservoirs)}"
                )
        if not pair:
            raise ModelError(f"{place} mode: needs reservoirs named 'hot' and 'cold'")
        return thermal_efficiency(mode, reservoirs["hot"].beta, reservoirs["cold"].beta)
    sigma1, sigma2 = (
        read_form(
            entries.required(given, key, place),
            parameters,
            currents,
            f"{place} {key}",
            controls,
            reservoirs,
        )
        for key in ("input", "output")
    )
    reversible = None
    if "reversible" in given:
        where = f"{place} reversible"
        reversible = entries.expression(given["reversible"], parameters, where, controls)
    return Efficiency(None, sigma1, sigma2, reversible)
