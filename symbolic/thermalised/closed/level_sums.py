"""Quantities that have one value for each level, and the sums over them.

A formula is written once, in symbols such as p_h_n that stand for any level. That is what is
printed, and the same is written out level by level for everything else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from effluct.symbolic.closed.named import NumberTable, entries_of
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.typeset.sheet import Label

_LISTED = 6  # values of a longer list are printed up to the third, and then the last


class ByLevel(NamedTuple):
    """The symbols of one quantity at the level n, and at the level m."""

    n: sp.Symbol
    m: sp.Symbol


class Transitions(NamedTuple):
    """P_mn from the level n to the level m: its symbol, and its rows."""

    symbol: sp.Symbol
    rows: Sequence[Sequence[sp.Symbol]]


def summed(summand: sp.Expr, over: str = "n", sign: int = 1) -> Label:
    """A sum as it is printed."""
    text, latex = ("(%s)", r"\left(%s\right)") if summand.is_Add else ("%s", "%s")
    minus, indices = "-" * (sign < 0), ",".join(over)
    return Label(
        f"{minus}Σ_{over} {text}", rf"{minus}\sum\nolimits_{{{indices}}} {latex}", (summand,)
    )


class LevelSums:
    def __init__(self, size: int, names: Glossary) -> None:
        self._levels, self._names = range(size), names
        self._members: dict[sp.Symbol, Sequence[sp.Symbol]] = {}

    def _symbols(self, heads: str, label: str, indices: Sequence[object]) -> list[sp.Symbol]:
        """With one letter for all, which none of the model's own names has with such an index."""
        choices, stem = heads.split(), f"_{label}" * bool(label)
        while True:
            for head in choices:
                names = [f"{head}{stem}" + f"_{index}" * (index != "") for index in indices]
                if all(map(self._names.is_free, names)):
                    return list(map(sp.Symbol, names))
            choices = [choices[0] + "prime"]

    def listed(
        self,
        values: Sequence[sp.Expr],
        heads: str,
        meaning: str,
        label: str,
        shown: sp.Expr | Label | None = None,
    ) -> ByLevel:
        """A name for one value at each level. Unless something else is `shown`, they are listed."""
        n, m, *members = self._symbols(heads, label, ["n", "m", *self._levels])
        for member, value in zip(members, values, strict=True):
            self._names.record(value, member, meaning)
        self._members[n] = self._members[m] = members
        self._names.summarise(members, n, _listing(values) if shown is None else shown)
        return ByLevel(n, m)

    def each(self, formula: sp.Expr) -> list[sp.Expr]:
        """The formula at each level."""
        used = formula.free_symbols & self._members.keys()
        return [formula.xreplace({x: self._members[x][k] for x in used}) for k in self._levels]

    def defined(self, formula: sp.Expr, heads: str, meaning: str, label: str) -> ByLevel:
        """A name for a formula in the level n."""
        return self.listed(self.each(formula), heads, meaning, label, formula)

    def _named(
        self, value: sp.Expr, shown: Label, heads: str, meaning: str, label: str
    ) -> sp.Symbol:
        (symbol,) = self._symbols(heads, label, [""])
        known = self._names.summaries.get(symbol)
        if symbol in self._names.definitions and known != (symbol, shown):
            return self._named(value, shown, heads.split()[0] + "prime", meaning, label)
        self._names.summarise([self._names.record(value, symbol, meaning)], symbol, shown)
        return symbol

    def total(self, summand: sp.Expr, heads: str, meaning: str, label: str) -> sp.Symbol:
        """A name for the sum over the level n."""
        return self._named(sp.Add(*self.each(summand)), summed(summand), heads, meaning, label)

    def transitions(self, table: NumberTable, label: str) -> Transitions:
        """The named numbers of a segment."""
        cells = [(m, n) for m in self._levels for n in self._levels]
        symbol, *members = self._symbols("P Pi", label, ["mn", *(f"{m}_{n}" for m, n in cells)])
        entry, size = entries_of(table), len(self._levels)
        for member, cell in zip(members, cells, strict=True):
            self._names.record(entry(*cell), member, "transition probability")
        shown = Label("|⟨m|U|n⟩|^2", r"|\langle m | U | n \rangle|^2")
        self._names.summarise(members, symbol, shown)
        return Transitions(symbol, [members[m * size : (m + 1) * size] for m in self._levels])

    @staticmethod
    def transposed(P: Transitions) -> Transitions:
        symbol = sp.Symbol(P.symbol.name.removesuffix("mn") + "nm")
        return Transitions(symbol, list(zip(*P.rows, strict=True)))

    def _through(self, P: Transitions, before: sp.Expr) -> list[sp.Expr]:
        """Σ_n P_mn × before, for each m. SymPy's sorting of so many terms would take seconds."""
        factors = self.each(before)
        return [
            sp.Add._from_args(
                [sp.Mul._from_args(pair, True) for pair in zip(row, factors, strict=True)], True
            )
            for row in P.rows
        ]

    def propagated(
        self, P: Transitions, p: ByLevel, heads: str, meaning: str, label: str
    ) -> ByLevel:
        """A name for Σ_n P_mn p_n."""
        found = self.listed(values := self._through(P, p.n), heads, meaning, label, values[0])
        self._names.summarise(self._members[found.m], found.m, summed(P.symbol * p.n))
        return found

    def double(
        self, P: Transitions, before: sp.Expr, after: sp.Expr, heads: str, meaning: str, label: str
    ) -> sp.Symbol:
        """A name for Σ_mn P_mn × before × after, which are formulas in n and in m."""
        rows = zip(self.each(after), self._through(P, before), strict=True)
        value = sp.Add._from_args([sp.Mul._from_args(row, True) for row in rows], True)
        shown = summed(sp.powsimp(P.symbol * before * after, combine="exp"), "mn")
        return self._named(value, shown, heads, meaning, label)


def _listing(values: Sequence[sp.Expr]) -> Label:
    if len(values) <= _LISTED:
        return Label(", ".join(["%s"] * len(values)), r",\ ".join(["%s"] * len(values)), (*values,))
    return Label("%s, %s, %s, ..., %s", r"%s,\ %s,\ %s,\ \ldots,\ %s", (*values[:3], values[-1]))
