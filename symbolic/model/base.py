"""What a machine that is described by a model file has, whatever its kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import sympy as sp

from effluct.symbolic.errors import InputError, ModelError, quoted
from effluct.symbolic.language.exact import NumberLike
from effluct.symbolic.language.expressions import keyword_name
from effluct.symbolic.model.description import (
    changed_parameters,
    read_form,
    read_parameters,
    read_protocol,
)
from effluct.symbolic.model.diagram import Diagram
from effluct.symbolic.model.entries import dependency_order, name_hint
from effluct.symbolic.model.parts import (
    TIME,
    Efficiency,
    Fields,
    Form,
    Reservoir,
    Stroke,
    Table,
    form_of,
)
from effluct.symbolic.model.thermodynamics import ENTROPY_PRODUCTION, entropy_current
from effluct.symbolic.model.writing import model_tables, model_text
from effluct.symbolic.typeset.notebook import summary

Entry: TypeAlias = NumberLike | Mapping[str, NumberLike]  # the latter for `counts`, `set`, …


class Model(ABC):
    """A kind's description is a frozen dataclass of this class, with one field per table of a file.

    Its constructor takes those tables by name, and None for a table that is left out. A kind whose
    files never have reservoirs or a protocol makes these empty class attributes.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: str
    parameters: Table[sp.Expr]
    reservoirs: Table[Reservoir]
    protocol: tuple[Stroke, ...]
    efficiency: Efficiency | None

    @property
    @abstractmethod
    def currents(self) -> tuple[str, ...]:
        """The names of what can be counted."""

    @property
    @abstractmethod
    def _extent(self) -> str:
        """Its size in words, such as '2 states'."""

    def _production_form(self) -> Form:
        """The entropy that the surroundings gain."""
        raise InputError(f"{ENTROPY_PRODUCTION}: this kind of machine does not define it")

    # What takes it out of equilibrium, besides uneven temperatures

    _drive_words = ""  # for the `_drives`, as in "the amplitude scales the forces"

    @property
    def _energies(self) -> list[sp.Expr]:
        """What does work on the machine whenever a control moves it."""
        return []

    @property
    def _biases(self) -> list[sp.Expr]:
        """Differences that vanish at equilibrium, such as those of the chemical potentials."""
        potentials = [reservoir.mu for reservoir in self.reservoirs.values()]
        return [mu - potentials[0] for mu in potentials]

    @property
    def _drives(self) -> list[sp.Expr]:
        """The strengths of whatever does work even while it stays constant."""
        return []

    def _driven_by(self, factor: sp.Expr) -> Self:
        """With the `_drives` multiplied by that factor."""
        return self

    def _begin(self, name: str, parameters: object, protocol: object) -> None:
        """Reads the tables that the others depend on."""
        if not isinstance(name, str):
            raise ModelError(f"name: expected text in quotes, got {quoted(name)}")
        vars(self).update(name=name, parameters=read_parameters(parameters))
        vars(self).update(protocol=read_protocol(protocol, self.parameters))

    def with_parameters(self, /, **values: NumberLike) -> Self:
        """A copy with some parameters replaced. Those defined in terms of them follow.

        Parameters
        ----------
        **values : number, str or sympy.Expr
            The new values, by name. A float counts as the decimal that it prints as.

        Returns
        -------
        Machine
            The copy; this machine is unchanged.

        Raises
        ------
        ModelError
            If a name is not a parameter, or a value cannot be read.

        Examples
        --------
        >>> import effluct
        >>> effluct.load("two-state").with_parameters(a=0.3).parameters["a"]
        3/10
        """
        changes = {keyword_name(name, self.parameters): value for name, value in values.items()}
        for name in changes:
            if name in self.controls:
                raise ModelError(f"{name!r} is a control, set by the protocol, not a parameter")
            if name not in self.parameters:
                hint = name_hint(name, self.parameters)
                raise ModelError(f"unknown parameter {quoted(name)}{hint}")
        return self._replace(parameters=changed_parameters(self.parameters, changes))

    def reversed(self) -> Self:
        """The machine under time-reversed driving: its controls at t are these at τ − t.

        Returns
        -------
        Machine
            The machine whose statistics carry a hat, as in φ(γ) = φ̂(−1−γ). A steady machine is its
            own reversal.
        """
        mirror = self.period - TIME
        return self._replace(protocol=tuple(s.at(mirror) for s in self.protocol[::-1]))

    @property
    def is_steady(self) -> bool:
        """Whether the machine has no protocol."""
        return not self.protocol

    @property
    def _thermalises(self) -> bool:
        """Whether some stroke leaves the machine in a Gibbs state."""
        return any(stroke.thermalize is not None for stroke in self.protocol)

    @property
    def period(self) -> sp.Expr:
        """The period τ, the sum of the strokes' durations, as a SymPy expression; 0 if steady."""
        return sp.Add(*(stroke.duration for stroke in self.protocol))

    @property
    def controls(self) -> tuple[str, ...]:
        """The names that the protocol sets."""
        return tuple(self.protocol[0].controls) if self.protocol else ()

    def _replace(self, **changes: object) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(self._parts(), **changes)
        return copy

    def __repr__(self) -> str:
        driving = "steady" if self.is_steady else f"{len(self.protocol)} stroke(s)"
        return f"<{type(self).__name__} {self.name!r}: {self._extent}, {driving}>"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """IPython and Hypothesis show the model file, from which the machine can be rebuilt."""
        printer.text(self._text())

    def _text(self) -> str:
        return model_text(self._parts())

    @staticmethod
    def _claims(document: Mapping[str, object]) -> bool:
        """Whether a file is of this kind, although it lacks the kind's marker."""
        return False

    def _diagram(self) -> Diagram | None:
        """None for a machine without states."""
        return None

    def _parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def _outline(self) -> str:
        count = len(self.protocol)
        driving = f"a cycle of {count} stroke{'s' * (count > 1)}" if count else "steady"
        return f"{self._extent}, {driving}"

    def _repr_html_(self) -> str:
        return summary(self.name, self._outline, model_tables(self._parts()))


def free_parameters(machine: Model) -> dict[sp.Symbol, sp.Expr]:
    """The parameters whose values are numbers."""
    return {
        sp.Symbol(n): value for n, value in machine.parameters.items() if not value.free_symbols
    }


def derived_parameters(machine: Model) -> dict[sp.Symbol, sp.Expr]:
    """The parameters that are defined through others, each after those that it uses."""
    order = dependency_order(machine.parameters, "[parameters]")
    definitions = ((sp.Symbol(name), machine.parameters[name]) for name in order)
    return {symbol: expr for symbol, expr in definitions if expr.free_symbols}


class Described(Protocol):
    """The least that describes a system: a `Model`, a machine from arrays, or a given CGF."""

    @property
    def currents(self) -> tuple[str, ...]: ...
    @property
    def efficiency(self) -> Efficiency | None: ...
    def reversed(self) -> Described: ...
    def _production_form(self) -> Form: ...


def form_fields(forms: Sequence[Fields], gammas: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    """The field on each current that counts Σ_i γ_i × (linear form i of the currents)."""
    names = dict.fromkeys(name for form in forms for name in form)
    pairs = list(zip(forms, gammas, strict=True))
    return {name: sum(gamma * form.get(name, 0) for form, gamma in pairs) for name in names}


def efficiency_of(machine: Described) -> Efficiency:
    if machine.efficiency is None:
        raise ModelError(
            "[efficiency] is missing: give 'mode', or 'input' and 'output'. "
            "Without it only cumulants and rate functions of currents are defined"
        )
    return machine.efficiency


def entropy_forms(machine: Described) -> tuple[Form, Form]:
    """σ1 and σ2, as combinations of the currents."""
    efficiency = efficiency_of(machine)
    return efficiency.input, efficiency.output


def named_form(machine: Described, current: object) -> Form:
    """The form of a current, or of a linear expression in currents.

    'input', 'output' and 'entropy_production' count as currents. A name of the model's own wins,
    except that 'input' or 'output' by itself yields only to a count.
    """
    if isinstance(current, str) and current in machine.currents:
        return form_of(current)
    if isinstance(current, str) and current in ("input", "output"):
        return entropy_forms(machine)[current == "output"]
    parameters, controls, reservoirs = (
        (machine.parameters, machine.controls, machine.reservoirs)
        if isinstance(machine, Model)
        else (Table[sp.Expr](), (), Table[Reservoir]())
    )
    taken = {*machine.currents, *parameters, *controls, *map(entropy_current, reservoirs)}
    entropies = [name for name in ("input", "output", ENTROPY_PRODUCTION) if name not in taken]
    if isinstance(current, str) and current in entropies:
        return machine._production_form()
    currents = [*machine.currents, *entropies]
    form = read_form(current, parameters, currents, "current", controls, reservoirs)
    if form.keys().isdisjoint(entropies):
        return form
    return Table(form_fields([named_form(machine, name) for name in form], list(form.values())))


def controls_during(machine: Model, stroke: int) -> dict[sp.Symbol, sp.Expr]:
    """The substitution that puts a stroke's values in place of the controls."""
    if machine.is_steady:
        return {}
    return {sp.Symbol(name): value for name, value in machine.protocol[stroke].controls.items()}


def values_met(machine: Model, expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The distinct values, in the parameters, that some expressions keep throughout a stroke."""
    settings = (controls_during(machine, k) for k in range(len(machine.protocol) or 1))
    found = (expr.xreplace(controls) for controls in settings for expr in expressions)
    return list(dict.fromkeys(value for value in found if not value.has(TIME)))


def is_own_reversal(machine: Model) -> bool:
    """Whether time reversal leaves it as it is written, up to the stroke that comes first."""
    mirrored = machine.reversed()
    strokes = mirrored.protocol
    shifts = range(len(strokes)) if all(stroke.is_constant for stroke in strokes) else ()
    protocols = [strokes, *(strokes[k:] + strokes[:k] for k in shifts)]
    return machine.protocol in protocols and mirrored._replace(protocol=machine.protocol) == machine


def temperatures_met(machine: Model) -> list[sp.Expr]:
    """The distinct β of the reservoirs, in the parameters, at each eighth of every stroke."""
    betas = [reservoir.beta for reservoir in machine.reservoirs.values()]
    found, start = [] if machine.protocol else betas, sp.S.Zero
    for k, stroke in enumerate(machine.protocol):
        during = [beta.xreplace(controls_during(machine, k)) for beta in betas]
        for beta in during:
            times = (start + stroke.duration * j / 8 for j in range(8 if beta.has(TIME) else 1))
            found += [beta.xreplace({TIME: time}) for time in times]
        start += stroke.duration
    return list(dict.fromkeys(found))
