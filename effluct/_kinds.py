"""The kinds of machine. This is the one place that chooses among them."""

from collections.abc import Mapping
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.numeric.model.system import System
from effluct.numeric.model.value_checks import check_no_zero_temperature
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.errors import InputError, ModelError, quoted
from effluct.symbolic.given.cgf import Given
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import Described, Model
from effluct.symbolic.quantum.machine import QuantumMachine

if TYPE_CHECKING:
    from effluct.symbolic.closed.forms import ClosedForms

ModelMachine: TypeAlias = Machine | BrownianMachine | QuantumMachine  # those that have a file
AnyMachine: TypeAlias = ModelMachine | SparseMachine


class Kind(NamedTuple):
    description: type  # what users hold
    system: str  # the `System` that solves it, which is imported only when it is needed
    marker: str | None = None  # the key that tells its model files apart, if it has any
    formulas: str | None = None  # its `ClosedForms`, if it has any
    derivation: str = "Derivation"  # the public class in which users get those
    thermalised: bool = False  # whether it serves just the machines with thermalising strokes


_THERMALISED_SYSTEM = "effluct.numeric.thermalised.system:ThermalisedSystem"
_THERMALISED_FORMULAS = "effluct.symbolic.thermalised.closed.formulas:ThermalisedFormulas"

# Where a file has the markers of several kinds, the last counts. With none, it is the first.
KINDS = [
    Kind(
        Machine,
        "effluct.numeric.markov.system:MarkovSystem",
        "states",
        "effluct.symbolic.markov.closed.forms:JumpFormulas",
    ),
    Kind(
        Machine,
        _THERMALISED_SYSTEM,
        "states",
        _THERMALISED_FORMULAS,
        "CompactDerivation",
        thermalised=True,
    ),
    Kind(SparseMachine, "effluct.numeric.markov.system:MarkovSystem"),
    Kind(
        QuantumMachine,
        "effluct.numeric.quantum.system:QuantumSystem",
        "coherent",
        "effluct.symbolic.quantum.closed.formulas:QuantumFormulas",
        "QuantumDerivation",
    ),
    Kind(
        QuantumMachine,
        _THERMALISED_SYSTEM,
        "coherent",
        _THERMALISED_FORMULAS,
        "QuantumDerivation",
        thermalised=True,
    ),
    Kind(
        BrownianMachine,
        "effluct.numeric.brownian.system:BrownianSystem",
        "coordinates",
        "effluct.symbolic.brownian.closed.formulas:BrownianFormulas",
        "BrownianDerivation",
    ),
    Kind(Given, "effluct.numeric.given.system:GivenSystem"),
]


_imported = cache(resolve_name)


def _serves(kind: Kind, machine: object) -> bool:
    thermalises = isinstance(machine, Model) and machine._thermalises
    return isinstance(machine, kind.description) and kind.thermalised == thermalises


def kind_of(machine: object) -> Kind:
    for kind in reversed(KINDS):
        if _serves(kind, machine):
            return kind
    raise InputError(
        f"machine: expected a Machine, such as effluct.load('two-state'), got {quoted(machine)}"
    )


def system_type(machine: object) -> type[System]:
    return _imported(kind_of(machine).system)  # type: ignore[no-any-return]


def formulas_type(machine: object) -> "type[ClosedForms]":
    for kind in reversed(KINDS):
        if _serves(kind, machine) and kind.formulas:
            return _imported(kind.formulas)  # type: ignore[no-any-return]
    *others, last = dict.fromkeys(kind.description.__name__ for kind in KINDS if kind.formulas)
    raise InputError(
        f"machine: formulas need a {', a '.join(others)} or a {last}, got {quoted(machine)}"
    )


def kind_of_file(document: Mapping[str, object]) -> Kind:
    for kind in reversed(KINDS):
        described = kind.description
        if kind.marker in document or (
            issubclass(described, Model) and described._claims(document)
        ):
            return kind
    return KINDS[0]


def keys_of(kind: Kind) -> list[str]:
    """The tables and keys that a model file of that kind may have."""
    described = kind.description
    return list(described.__dataclass_fields__) if issubclass(described, Model) else []


def system_of(machine: Described) -> System:
    """The machine at its parameter values. Raises ModelError if those make no sense."""
    try:
        return system_type(machine)(machine)
    except ModelError:
        if isinstance(machine, Model):
            check_no_zero_temperature(machine)
        raise
