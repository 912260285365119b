"""The machine: states, reservoirs, transitions and driving, as exact SymPy expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import sympy as sp

from effluct.symbolic.errors import ModelError, quoted, suggestion
from effluct.symbolic.language.expressions import keyword_name
from effluct.symbolic.model import description
from effluct.symbolic.model.entries import dependency_order
from effluct.symbolic.model.parts import TIME, Efficiency, Reservoir, Stroke, Table, Transition
from effluct.symbolic.model.thermodynamics import Jump, jumps_of


@dataclass(frozen=True, init=False, repr=False)
class Machine:
    """A finite Markov machine, steady or periodically driven. Immutable.

    The arguments are the tables of a model file, as dictionaries and lists of dictionaries.
    A value is a number, an expression as text, or a SymPy expression.

    >>> dot = Machine(
    ...     parameters={"k": 2},
    ...     states={"empty": 0, "full": 0},
    ...     transitions=[
    ...         {"from": "empty", "to": "full", "forward": "k", "backward": 0, "counts": {"n": 1}},
    ...         {"from": "full", "to": "empty", "forward": 1, "backward": 0},
    ...     ],
    ... )
    >>> dot.with_parameters(k=0.3).parameters["k"]
    3/10
    """

    name: str
    parameters: Table[sp.Expr]
    states: Table[sp.Expr]
    reservoirs: Table[Reservoir]
    transitions: tuple[Transition, ...]
    protocol: tuple[Stroke, ...]
    efficiency: Efficiency | None

    def __init__(
        self,
        *,
        states: Mapping[Any, object],
        transitions: Sequence[Mapping[str, object]],
        name: str = "",
        parameters: Mapping[str, object] | None = None,
        reservoirs: Mapping[str, Mapping[str, object]] | None = None,
        protocol: Sequence[Mapping[str, object]] | None = None,
        efficiency: Mapping[str, object] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise ModelError(f"name: expected text in quotes, got {quoted(name)}")
        parts = vars(self)  # the way past the frozen __setattr__
        parts["name"] = name
        parts["parameters"] = description.read_parameters(parameters)
        parts["protocol"] = description.read_protocol(protocol, self.parameters)
        known = dict.fromkeys([*self.parameters, *self.controls])
        parts["states"] = description.read_states(states, known, not self.is_steady)
        parts["reservoirs"] = description.read_reservoirs(
            reservoirs, self.parameters, self.controls
        )
        parts["transitions"] = description.read_transitions(
            transitions, self.states, self.reservoirs, known
        )
        parts["efficiency"] = description.read_efficiency(
            efficiency, self.parameters, self.controls, self.reservoirs, self.currents
        )

    def with_parameters(self, /, **values: object) -> "Machine":
        """A copy with some parameters replaced; those defined in terms of them follow."""
        changes = {keyword_name(name, self.parameters): value for name, value in values.items()}
        for name in changes:
            if name in self.controls:
                raise ModelError(f"{name!r} is a control, set by the protocol, not a parameter")
            if name not in self.parameters:
                hint = suggestion(name, self.parameters)
                raise ModelError(f"unknown parameter {quoted(name)}{hint}")
        return self._replace(parameters=description.read_parameters({**self.parameters, **changes}))

    def reversed(self) -> "Machine":
        """The machine under time-reversed driving: its controls at t are these at τ − t."""
        mirror = self.period - TIME
        return self._replace(protocol=tuple(s.at(mirror) for s in self.protocol[::-1]))

    @property
    def is_steady(self) -> bool:
        return not self.protocol

    @property
    def period(self) -> sp.Expr:
        """τ, the sum of the strokes' durations; 0 for a steady machine."""
        return sp.Add(*(stroke.duration for stroke in self.protocol))

    @property
    def controls(self) -> tuple[str, ...]:
        return tuple(self.protocol[0].controls) if self.protocol else ()

    @property
    def currents(self) -> tuple[str, ...]:
        return description.current_names(self.reservoirs, self.transitions)

    @cached_property
    def _jumps(self) -> tuple[Jump, ...]:
        index = {name: i for i, name in enumerate(self.states)}
        pairs = (jumps_of(t, index, self.states, self.reservoirs) for t in self.transitions)
        return tuple(jump for pair in pairs for jump in pair)

    def _replace(self, **changes: object) -> "Machine":
        copy = object.__new__(Machine)
        vars(copy).update({f.name: getattr(self, f.name) for f in fields(self)}, **changes)
        return copy

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """IPython and Hypothesis show the model file, from which the machine can be rebuilt."""
        from effluct.symbolic.model.writing import model_text

        printer.text(model_text(self))

    def __repr__(self) -> str:
        driving = "steady" if self.is_steady else f"{len(self.protocol)} stroke(s)"
        return f"<Machine {self.name!r}: {len(self.states)} states, {driving}>"


def jumps(machine: Machine) -> tuple[Jump, ...]:
    """Every directed jump: transition k gives entries 2k (forward) and 2k + 1 (backward)."""
    return machine._jumps


def derived_parameters(machine: Machine) -> dict[sp.Symbol, sp.Expr]:
    """The parameters that are defined through others, each after those that it uses."""
    order = dependency_order(machine.parameters, "[parameters]")
    definitions = ((sp.Symbol(name), machine.parameters[name]) for name in order)
    return {symbol: expr for symbol, expr in definitions if expr.free_symbols}


class _Converter(Protocol):
    @property
    def efficiency(self) -> Efficiency | None: ...


def efficiency_of(machine: _Converter) -> Efficiency:
    if machine.efficiency is None:
        raise ModelError(
            "[efficiency] is missing: give 'mode', or 'input' and 'output'. "
            "Without it only cumulants and rate functions of currents are defined"
        )
    return machine.efficiency
