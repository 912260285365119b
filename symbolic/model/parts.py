"""The immutable parts that machines of every kind are made of."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import sympy as sp

V = TypeVar("V")

TIME = sp.Symbol("t")


class Table(Mapping[str, V]):
    """A read-only mapping that keeps its order, and can be hashed and pickled."""

    def __init__(self, items: Mapping[str, V] | Iterable[tuple[str, V]] = ()) -> None:
        self._items = dict(items)
        self._hash: int | None = None

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset(self._items.items()))
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._items,)  # without the hash, which differs between processes

    # Mapping's own versions of these loop in Python.

    def __eq__(self, other: object) -> bool:
        return self._items == other._items if isinstance(other, Table) else super().__eq__(other)

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def items(self) -> ItemsView[str, V]:
        return self._items.items()

    def values(self) -> ValuesView[V]:
        return self._items.values()

    def __repr__(self) -> str:
        return repr(self._items)


Form = Table[sp.Expr]  # a linear combination of currents: the coefficient of each
Fields = Mapping[str, sp.Expr]  # the counting field of each current that is counted
GeneratorEntries = dict[tuple[int, int], sp.Expr]  # of a dressed generator, by row and column


def form_of(current: str) -> Form:
    return Table({current: sp.S.One})


def form_expression(form: Form) -> sp.Expr:
    return sp.Add(*(factor * sp.Symbol(name) for name, factor in form.items()))


@dataclass(frozen=True)
class Reservoir:
    beta: sp.Expr
    mu: sp.Expr

    @property
    def _names(self) -> frozenset[str]:
        return _names_in(self.beta, self.mu)


@lru_cache(maxsize=256)
def _names_in(*expressions: sp.Expr) -> frozenset[str]:
    """Remembered, because a scan asks anew for each machine."""
    return frozenset(symbol.name for expr in expressions for symbol in expr.free_symbols)


@dataclass(frozen=True)
class Stroke:
    """The controls, as expressions in the parameters and the time t since the cycle began.

    A thermalising stroke names the reservoir in whose Gibbs state it leaves the machine.
    """

    duration: sp.Expr
    controls: Table[sp.Expr]
    thermalize: str | None = None

    def at(self, time: sp.Expr) -> "Stroke":
        """The stroke whose controls at t are these at `time`."""
        return self._map(lambda value: value.xreplace({TIME: time}))  # no duration depends on t

    def _map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Stroke":
        changed = ((name, change(value)) for name, value in self.controls.items())
        return Stroke(change(self.duration), Table(changed), self.thermalize)

    @property
    def is_constant(self) -> bool:
        return not any(value.has(TIME) for value in self.controls.values())


@dataclass(frozen=True)
class Efficiency:
    """σ1 and σ2 as coefficients of the currents; `reversible` turns η into the traditional one."""

    mode: str | None
    input: Form
    output: Form
    reversible: sp.Expr | None


def expressions_in(part: object) -> set[sp.Basic]:
    """Every expression that a machine, or a part of one, is written with."""
    found, pending = set(), [part]
    while pending:
        item: Any = pending.pop()
        if isinstance(item, sp.Basic):
            found.add(item)
        elif isinstance(item, tuple | list):
            pending += item
        elif type(item) is Table:
            pending += item.values()
        elif fields := getattr(item, "__dataclass_fields__", None):
            pending += [getattr(item, name) for name in fields]
    return found
