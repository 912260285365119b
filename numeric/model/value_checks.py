"""The checks on a machine that need numbers: nothing negative, complex, infinite or absurd."""

import math
from collections.abc import Mapping

import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic, nonzero
from effluct.numeric.markov.network.parametrised import ParametrisedNetwork
from effluct.numeric.model import values as program
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.entries import dependency_order

NOT_REAL = "is infinite, undefined or complex"
_LARGEST = arb(f"1e{limits.MAGNITUDE_DIGITS}").mid()
_SMALLEST = arb(f"1e-{limits.MAGNITUDE_DIGITS}").mid()


def negative(value: arb) -> str:
    return f"is negative ({float(value):.6g})" if float(value) else "is negative"


def _fault(value: arb, fading: bool = False) -> str | None:
    """A `fading` value, such as the tail of a pulse, may be as small as it likes."""
    if math.isnan(float(value)):
        return NOT_REAL
    size = abs(value)
    if not size < _LARGEST or (0 < size < _SMALLEST and not fading):
        return f"is beyond the limit of 1e±{limits.MAGNITUDE_DIGITS}"
    if value.contains(0) and value.rad() > 1e-20:
        return "cannot be evaluated, because the numbers in it are too large"
    return None


def check_constants(network: ParametrisedNetwork, arithmetic: Arithmetic) -> None:
    machine = network.machine
    # In dependency order, so that the first parameter at fault is the cause.
    names = dependency_order(machine.parameters, "[parameters]")
    places = {f"[parameters] {name}": sp.Symbol(name) for name in names}
    for name, reservoir in machine.reservoirs.items():
        places[f"[reservoirs] {name}, inverse temperature"] = reservoir.beta
        places[f"[reservoirs] {name}, mu"] = reservoir.mu
    if machine.efficiency is not None:
        for key in ("input", "output"):
            for current, factor in getattr(machine.efficiency, key).items():
                places[f"[efficiency] {key}, the factor of {current}"] = factor
    for k, stroke in enumerate(machine.protocol, 1):
        places[f"[[protocol]] stroke {k}, duration"] = stroke.duration
    for place, value in zip(
        places, network.evaluate(list(places.values()), arithmetic), strict=True
    ):
        if fault := _fault(value[0]):
            raise ModelError(f"{place}: the value {fault}")


def check_durations(durations: Array) -> None:
    for k, duration in enumerate(durations, 1):
        if duration < 0:
            raise ModelError(
                f"[[protocol]] stroke {k}, duration: is negative ({float(duration):.6g})"
            )
    if not nonzero(durations).any():
        raise ModelError("[[protocol]]: the period is zero; some duration must be positive")


def check_energies(network: ParametrisedNetwork, arithmetic: Arithmetic) -> None:
    machine = network.machine
    values, count = network.moments(arithmetic, None)
    named = {f"set.{name}": sp.Symbol(name) for name in machine.controls}
    named |= {f"energy of state {quoted(state)}": e for state, e in machine.states.items()}
    table = program.stacked(program.evaluate(list(named.values()), values, arithmetic), count, 1)
    for name, row in zip(named, table[..., 0], strict=True):
        for k, value in enumerate(row, 1):
            if fault := _fault(value, network.smooth[k - 1]):
                place = f"[[protocol]] stroke {k}," if network.periodic else "[states]"
                raise ModelError(f"{place} {name}: the value {fault}")


def check_edges(machine: Machine, columns: Mapping[str, Array], strokes: Array) -> None:
    """Check columns of shape (edge, moment), where `strokes` gives each moment's stroke."""
    present = nonzero(columns[program.COUPLING])
    smooth = [not (machine.is_steady or machine.protocol[k].is_constant) for k in strokes]
    for name, column in columns.items():
        seen = set()
        for position, value in enumerate(column.flat):
            edge, moment = divmod(position, len(strokes))
            if id(value) in seen or (name == program.WEIGHT and not present[edge, moment]):
                continue
            seen.add(id(value))
            fault = _fault(value, smooth[moment])
            if not fault and name == program.COUPLING and value < 0:
                fault = negative(value)
            if fault:
                raise edge_error(machine, edge, int(strokes[moment]), name, fault)


def edge_error(machine: Machine, edge: int, stroke: int, column: str, fault: str) -> ModelError:
    transition = machine.transitions[edge // 2]
    ends = f"{quoted(transition.source)} -> {quoted(transition.target)}"
    place = f"[[transitions]] {edge // 2 + 1} ({ends})"
    if not machine.is_steady:
        place += f", during stroke {stroke + 1}"
    if column == program.COUPLING:
        key = "coupling" if transition.law else ("forward", "backward")[edge % 2]
        what = f"the rate's {key}" if transition.law else f"the {key} rate"
        return ModelError(f"{place}: {what} {quoted(str(getattr(transition, key)))} {fault}")
    if column == program.WEIGHT and transition.law == "bose" and fault == NOT_REAL:
        return ModelError(f"{place}: the Bose rate is infinite, because the gap βq is zero")
    what = "the rate" if column == program.WEIGHT else f"the increment of {column}"
    return ModelError(f"{place}: {what} {fault}")
