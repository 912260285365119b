"""Freeing a control piece by piece, so that an optimal protocol is an optimum over parameters."""

from collections.abc import Mapping
from itertools import count

import sympy as sp

from effluct._quantities.language import Bounds
from effluct._search.region import fraction, short
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.language.balls import Probe
from effluct.symbolic.model.base import Model, derived_parameters, free_parameters
from effluct.symbolic.model.parts import TIME, Stroke, Table, expressions_in

_DEFAULT_PIECES = 8
_START_DIGITS = 6


def shaped(
    machine: Model, controls: Mapping[str, Bounds], pieces: object
) -> tuple[Model, dict[sp.Symbol, Bounds]]:
    """The machine with a parameter for each of those controls in each piece, and their ranges.

    Each starts at the control's value in the middle of its piece. Other controls stay as they are.
    """
    pieces = _DEFAULT_PIECES if pieces is None else pieces
    most = limits.SHAPED_PIECES // (len(machine.protocol) * len(controls))
    if isinstance(pieces, bool) or not isinstance(pieces, int) or not 1 <= pieces <= most:
        raise InputError(f"pieces: expected a whole number from 1 to {most}, got {quoted(pieces)}")
    probe = Probe(free_parameters(machine) | derived_parameters(machine))
    total, parameters = pieces * len(machine.protocol), dict(machine.parameters)
    names = {control: _fresh_names(machine, control, total) for control in controls}
    protocol: list[Stroke] = []
    ranges, start = {}, sp.S.Zero
    for stroke in machine.protocol:
        length = stroke.duration / pieces
        for k in range(pieces):
            middle, settings = start + length * (k + sp.S.Half), dict(stroke.controls)
            for control, ends in controls.items():
                name = names[control][len(protocol)]
                value = probe(settings[control].xreplace({TIME: middle}))
                parameters[name] = short(fraction(value) if value.is_finite() else 1, _START_DIGITS)
                settings[control], ranges[sp.Symbol(name)] = sp.Symbol(name), ends
            protocol.append(Stroke(length, Table(settings), stroke.thermalize))
        start += stroke.duration
    return machine._replace(parameters=Table(parameters), protocol=tuple(protocol)), ranges


def _fresh_names(machine: Model, control: str, total: int) -> list[str]:
    """k_1, k_2, …, with as many more underscores as it takes to avoid the model's own names."""
    used = {s.name for expr in expressions_in(machine) for s in expr.free_symbols}
    taken = {*used, *machine.parameters, *machine.controls, *machine.currents}
    choices = ([f"{control}{'_' * n}{k}" for k in range(1, total + 1)] for n in count(1))
    return next(names for names in choices if taken.isdisjoint(names))
