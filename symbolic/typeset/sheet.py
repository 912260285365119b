"""A derivation as it is written down: short named definitions, in sections with remarks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import sympy as sp

T = TypeVar("T")
Equation = tuple[sp.Expr, sp.Basic]


@dataclass(frozen=True)
class Label:
    """A side of an equation that is no expression, such as ⟨w⟩. Each %s is one of the `parts`."""

    text: str
    latex: str
    parts: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class Row:
    """Equations beside the words that say what they give."""

    words: str
    equations: Sequence[tuple[sp.Expr | Label, sp.Basic | Label]]
    is_legend: bool = False  # it explains symbols, and is set smaller than the results


@dataclass
class Section:
    title: str
    lines: list[str | Equation | Row] = field(default_factory=list)  # text is a remark


class Sheet:
    """`definitions` holds the named quantities, each after those it uses; `sections` is shown."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self.sections: list[Section] = []
        self._taken = {name.replace("_", "") for name in taken}
        self._showing = self._recording = True

    def symbol(self, head: str, *indices: object) -> sp.Symbol:
        """head_i_j, primed if it would look like one of the model's own names."""
        tail = "".join(f"_{index}" for index in indices if index != "")
        while not self.is_free(head + tail):
            head += "prime"
        return sp.Symbol(head + tail)

    def is_free(self, name: str) -> bool:
        return name.replace("_", "") not in self._taken

    def define(self, value: sp.Expr, head: str, *indices: object, always: bool = False) -> sp.Expr:
        """A name for the value, unless the value is as short as a name."""
        value = sp.S(value)
        if not always and (value.is_Atom or (-value).is_Atom):
            return value
        symbol = self.symbol(head, *indices)
        while self._recording and self.definitions.get(symbol, value) != value:
            head += "prime"
            symbol = self.symbol(head, *indices)
        if self._recording:
            self.definitions[symbol] = value
        self.show(symbol, value)
        return symbol

    def section(self, title: str) -> None:
        self.sections.append(Section(title))

    def show(self, left: sp.Expr, right: sp.Basic) -> None:
        if self._showing:
            self.sections[-1].lines.append((left, right))

    def remark(self, text: str) -> None:
        if self._showing:
            self.sections[-1].lines.append(text)

    def for_each(self, items: Sequence[T], generic: T | None, write: Callable[[T], None]) -> None:
        """Define the same things for every item, but show them once, for the generic one."""
        if generic is not None:
            self._recording = False
            write(generic)
        self._recording, self._showing = True, generic is None
        for item in items:
            write(item)
        self._showing = True
