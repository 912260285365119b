"""The checks on a model of any kind that need numbers, and the precision that it calls for."""

import math
from dataclasses import is_dataclass

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.bounds import finite, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.model.values import ModelValues
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError
from effluct.symbolic.language.algebra import rational_bits
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.parts import TIME, Table

NOT_REAL = "is infinite, undefined or complex"
_LARGEST = arb(f"1e{limits.MAGNITUDE_DIGITS}").mid()
_SMALLEST = arb(f"1e-{limits.MAGNITUDE_DIGITS}").mid()


def negative(value: arb) -> str:
    return f"is negative ({float(value):.6g})" if float(value) else "is negative"


def fault_of(value: arb, fading: bool = False) -> str | None:
    """A `fading` value, such as the tail of a pulse, may be as small as it likes."""
    if math.isnan(float(value)):
        return NOT_REAL
    size = abs(value)
    if not size < _LARGEST or (0 < size < _SMALLEST and not fading):
        return f"is beyond the limit of 1e±{limits.MAGNITUDE_DIGITS}"
    if value.contains(0) and value.rad() > 1e-20:
        return "cannot be evaluated, because the numbers in it are too large"
    return None


def check_values(machine: Model, values: ModelValues) -> int:
    """Refuses what is negative, complex, infinite or absurd, and sets `values.exact_bits`.

    Returns the size, in bits, of the numbers that the model is written with or makes.
    """
    bits = literal_bits(machine)
    with (arithmetic := Arithmetic(bits_to_decide(bits, 0))).active():
        places = _constants(machine)
        found = values.evaluate(list(places.values()), arithmetic)
        for place, value in zip(places, found, strict=True):
            if fault := fault_of(value[0]):
                raise ModelError(f"{place}: the value {fault}")
        bits = max(bits, _magnitude_bits(values, arithmetic))
    values.exact_bits = bits_to_decide(bits, 0)
    with (arithmetic := Arithmetic(values.exact_bits)).active():
        durations = values.durations(arithmetic)[:, 0]
        for k, duration in enumerate(durations, 1):
            if duration < 0:
                raise ModelError(f"[[protocol]] stroke {k}, duration: {negative(duration)}")
        if not nonzero(durations).any():
            raise ModelError("[[protocol]]: the period is zero; some duration must be positive")
    return bits


def _constants(machine: Model) -> dict[str, sp.Expr]:
    """By their place, and in dependency order, so that the first one at fault is the cause."""
    names = entries.dependency_order(machine.parameters, "[parameters]")
    places = {f"[parameters] {name}": sp.Symbol(name) for name in names}
    for name, reservoir in machine.reservoirs.items():
        places[f"[reservoirs] {name}, inverse temperature"] = reservoir.beta
        places[f"[reservoirs] {name}, mu"] = reservoir.mu
    for key in ("input", "output") if machine.efficiency else ():
        for current, factor in getattr(machine.efficiency, key).items():
            places[f"[efficiency] {key}, the factor of {current}"] = factor
    for k, stroke in enumerate(machine.protocol, 1):
        places[f"[[protocol]] stroke {k}, duration"] = stroke.duration
    return places


def _magnitude_bits(values: ModelValues, arithmetic: Arithmetic) -> int:
    """How far from 1 the parameters and the constants in the controls are, as in exp(−900)."""
    constants = list(map(sp.Symbol, values.parameters))
    for stroke in values.protocol:
        for control in () if stroke.is_constant else stroke.controls.values():
            constants += [part for part in control.atoms(sp.exp, sp.Pow) if not part.has(TIME)]
    found = np.concatenate([arithmetic.zeros(0), *values.evaluate(constants, arithmetic)])
    sizes = np.abs(found[finite(found) & nonzero(found)])
    return min(max((spread_bits([size, arb(1)]) for size in sizes), default=0), 4 * limits.DIGITS)


def bits_to_decide(scale_bits: int, rate_bits: int) -> int:
    """The `exact_bits` of a machine, from the size of its numbers and the spread of its rates."""
    return 1024 + 8 * scale_bits + 4 * rate_bits


def spread_bits(scales: list[arb]) -> int:
    """How many binary orders of magnitude the numbers cover."""
    logs = [float(scale.mid().log()) for scale in scales] or [0.0]
    return math.ceil((max(logs) - min(logs)) / math.log(2))


def literal_bits(part: object) -> int:
    """The size of the longest number that a machine, or a part of one, is written with."""
    if isinstance(part, sp.Basic):
        return rational_bits(part)
    if isinstance(part, Table):
        return literal_bits(tuple(part.values()))
    if isinstance(part, tuple):
        return max(map(literal_bits, part), default=0)
    if is_dataclass(part):
        return literal_bits(tuple(getattr(part, name) for name in part.__dataclass_fields__))
    return 0
