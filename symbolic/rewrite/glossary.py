"""Names for the quantities that formulas are written in, each with its meaning in words."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import sympy as sp

from effluct.symbolic.language.balls import Probe
from effluct.symbolic.language.definitions import Sizes, needed, symbols_of, written_out
from effluct.symbolic.rewrite.identity import proves_zero
from effluct.symbolic.rewrite.shorten import length, oriented, replaced, shortest
from effluct.symbolic.typeset.sheet import Equation, Label, Row, Sheet

Index = tuple[str, int | None]  # what a member of a family belongs to, and in which stroke

INTERMEDIATE = "intermediate steps"
_UNFOLDED_NODES = 400


@dataclass(frozen=True)
class Proviso:
    """Formulas that contain `subject` hold only where `test` is positive, as `text` says."""

    subject: sp.Symbol
    test: sp.Expr
    text: str


class Glossary(Sheet):
    """A value that is zero, as short as a name, or named already gets no name of its own."""

    def __init__(
        self,
        parameters: Mapping[str, sp.Expr],
        derived: Mapping[sp.Symbol, sp.Expr],
        taken: Iterable[str] = (),
    ) -> None:
        super().__init__([*parameters, *taken])
        values = {sp.Symbol(name): value for name, value in parameters.items()}
        self.free = {symbol: value for symbol, value in values.items() if symbol not in derived}
        self.derived, self._sizes = derived, Sizes(derived)
        self.definitions |= derived
        self.meanings = dict.fromkeys(derived, "from the model")
        self.provisos: list[Proviso] = []
        self._by_value: dict[tuple[str, sp.Expr], sp.Symbol] = {}
        self._borrowed: dict[sp.Symbol, sp.Expr] = {}
        self._generic: dict[sp.Symbol, tuple[int, sp.Symbol]] = {}  # f_c1 is f_cs in stroke 1
        self.summaries: dict[sp.Symbol, tuple[sp.Symbol, sp.Expr | Label]] = {}

    @cached_property
    def probe(self) -> Probe:
        """Every name's value at the model's parameters."""
        return Probe({**self.free, **self.definitions})

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "probe"}

    def tidy(self, expr: sp.Expr) -> sp.Expr:
        return oriented(sp.S(expr), self.probe.sign)

    def name(self, value: sp.Expr, heads: str, meaning: str, index: str = "") -> sp.Expr:
        """`heads` lists letters to choose from, in case the model uses the first."""
        return self.family({(index, None): value}, heads, meaning, indexed=True)[index, None]

    def record(self, value: sp.Expr, symbol: sp.Symbol, meaning: str) -> sp.Symbol:
        """This very name, whatever the value is."""
        self.definitions[symbol], self.meanings[symbol] = value, meaning
        self.probe.learn(symbol, value)
        return symbol

    def summarise(
        self, names: Iterable[sp.Symbol], left: sp.Symbol, right: sp.Expr | Label
    ) -> None:
        """A legend explains all these names by this one equation, such as a sum over levels."""
        self.summaries |= dict.fromkeys(names, (left, right))

    def take_over(self, sheet: Sheet) -> None:
        """The definitions of a sheet, under their own names, as intermediate steps."""
        self.meanings = dict.fromkeys(sheet.definitions, INTERMEDIATE) | self.meanings
        self.definitions |= {
            s: x for s, x in sheet.definitions.items() if s not in self.definitions
        }
        vars(self).pop("probe", None)

    def family(
        self, values: Mapping[Index, sp.Expr], heads: str, meaning: str, indexed: bool = False
    ) -> dict[Index, sp.Expr]:
        """Names with as few indices as tell them apart; if `indexed`, the first is always kept."""
        values = {key: self.tidy(value) for key, value in values.items()}
        by_stem: dict[str, set[sp.Expr]] = {}
        for (stem, _), value in values.items():
            by_stem.setdefault(stem, set()).add(value)
        stems = indexed or (len(by_stem) > 1 and len(set(values.values())) > 1)
        labels = {(m, s): (m * stems, s if len(by_stem[m]) > 1 else None) for m, s in values}
        head = self._head(heads, [_joined(*label) for label in labels.values()])
        named = {}
        for key, value in values.items():
            stem, stroke = labels[key]
            own = stroke is not None or (indexed and key[1] is not None)  # k_3 is not called k_1
            multiplied_out = value.doit(integrals=False)  # 2(a + b) is 2a + 2b
            identity = heads + _joined(stem, stroke) * own, multiplied_out
            if length(value) > 1 and identity not in self._by_value:
                symbol = self.record(value, self._fresh(head, _joined(stem, stroke)), meaning)
                self._by_value[identity] = symbol
                generic = symbol.name.removesuffix(str(stroke)) + "s"
                if stroke is not None and self.is_free(generic):
                    self._generic[symbol] = stroke, sp.Symbol(generic)
            named[key] = self._by_value.get(identity, value)
        return named

    def per_stroke(
        self, values: Mapping[int, sp.Expr], heads: str, meaning: str, index: str = ""
    ) -> dict[int, sp.Expr]:
        """A family by the strokes' numbers."""
        named = self.family({(index, s): v for s, v in values.items()}, heads, meaning, bool(index))
        return {s: named[index, s] for s in values}

    def _head(self, heads: str, labels: Sequence[str]) -> str:
        """The first letter that the model leaves free for all these indices."""
        choices = heads.split()
        free = (h for h in choices if all(self.is_free(h + label) for label in labels))
        return next(free, choices[0])

    def _fresh(self, head: str, label: str) -> sp.Symbol:
        while (symbol := self.symbol(head, label)) in self.definitions:
            head += "prime"
        return symbol

    def adopt(self, expr: sp.Basic, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
        """An expression over other definitions, with those that it needs taken over."""
        ours: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in needed([expr], definitions).items():
            if symbol not in self.derived:
                ours[symbol] = self.name(value.xreplace(ours), symbol.name, INTERMEDIATE)
        return expr.xreplace(ours)

    def borrow(self, expr: sp.Basic, other: "Glossary") -> sp.Basic:
        """A formula over another glossary's names, which keep their meanings and their provisos.

        A name that is in use here is primed, unless both its definitions are proved equal. Then the
        borrowed one replaces it. Borrowed definitions come first, since they use no others.
        """
        ours: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in needed([expr], other.definitions).items():
            if symbol not in self.derived:
                ours[symbol] = name = self._lodged(symbol, replaced(value, ours))
                self.meanings[name] = other.meanings[symbol]
                if name == symbol and symbol in other._generic:
                    self._generic[name] = other._generic[symbol]
        for proviso in other.provisos_of([expr]):
            test = written_out(proviso.test, other.definitions)
            if (kept := Proviso(ours[proviso.subject], test, proviso.text)) not in self.provisos:
                self.provisos.append(kept)
        if isinstance(expr, sp.MatrixBase):
            return expr.applyfunc(lambda entry: replaced(entry, ours))
        return replaced(expr, ours)

    def _lodged(self, symbol: sp.Symbol, value: sp.Expr) -> sp.Symbol:
        """The name for a borrowed definition."""
        head, separator, index = symbol.name.partition("_")
        while symbol in self.definitions or not self.is_free(symbol.name):
            if self._borrowed.get(symbol) == value:
                return symbol
            known = symbol in self.definitions and symbol not in self._borrowed
            if known and self.probe(value).is_finite() and self.equal(symbol, value):
                break
            symbol = sp.Symbol(f"{(head := head + 'prime')}{separator}{index}")
        self._borrowed[symbol] = value
        merged = {**self.derived, **self._borrowed, **self.definitions} | self._borrowed
        self.definitions.clear()
        self.definitions |= merged
        self.probe.learn(symbol, value)
        return symbol

    def unfolded(self, expr: sp.Expr) -> sp.Expr:
        """With the model's derived parameters written out, unless they nest too deeply."""
        small = self._sizes.nodes(expr) <= _UNFOLDED_NODES
        return written_out(expr, self.derived) if small else expr

    def simple(self, expr: sp.Expr) -> sp.Expr:
        """Short, and in the model's free parameters where that is much shorter still."""
        folded, unfolded = shortest(expr), shortest(self.unfolded(expr))
        return unfolded if unfolded.is_number or length(unfolded) + 1 < length(folded) else folded

    def recognised(self, value: sp.Expr, avoid: Collection[sp.Symbol] = ()) -> sp.Expr:
        """0, 1 or a name not to `avoid`, if one is proved equal to it; or else its shortest form.

        Shortening may write out the names that are rational in the parameters, as k = Γ_c + Γ_h is.
        """
        if length(value) <= 1:
            return value
        ball = self.probe(value)
        for known in (sp.S.Zero, sp.S.One, *self.definitions) if ball.is_finite() else ():
            other = self.probe(known)
            alike = known not in avoid and other.is_finite() and ball.overlaps(other)
            if alike and self.equal(value, known):
                return known
        rational: dict[sp.Symbol, sp.Expr] = {}
        for symbol, definition in needed([value], self.definitions).items():
            plain = definition.free_symbols <= {*rational, *self.free} and not definition.is_Number
            if plain and not definition.has(sp.Function) and length(definition) < 30:
                rational[symbol] = definition
        sums = {v: s for s, v in rational.items() if v.is_Add}
        return min(
            shortest(value), shortest(written_out(value, rational)).xreplace(sums), key=length
        )

    def equal(self, a: sp.Expr, b: sp.Expr) -> bool:
        """Whether the two are proved equal for all values of the parameters."""
        return not self.probe.sign(a - b) and proves_zero(a - b, self.definitions)

    def provisos_of(self, formulas: Iterable[sp.Basic]) -> list[Proviso]:
        used = symbols_of(formulas := list(formulas)) | needed(formulas, self.definitions).keys()
        return [proviso for proviso in self.provisos if proviso.subject in used]

    def legend(
        self,
        used: Iterable[sp.Basic],
        shown: dict[sp.Symbol, sp.Expr],
        hidden: Collection[sp.Expr] = (),
    ) -> list[Row]:
        """A row for each meaning, for the names that are needed and not yet among those `shown`."""
        groups: dict[str, list[Equation]] = {}
        visible = {s: value for s, value in self.definitions.items() if s not in hidden}
        for symbol, value in needed(used, visible).items():
            left, right = self.summaries.get(symbol, (symbol, value))
            if shown.get(left) != right:
                groups.setdefault(self.meanings[symbol], []).append((left, right))
                shown[left] = right
        return [Row(meaning, self._merged(group), True) for meaning, group in groups.items()]

    def _merged(self, equations: Sequence[Equation]) -> list[Equation]:
        """Definitions that differ only by the stroke are given once, for stroke s."""
        merged: list[Equation] = []
        generic = {symbol: self._generic.get(symbol, (0, symbol))[1] for symbol, _ in equations}
        order = {symbol: k for k, symbol in enumerate(dict.fromkeys(generic.values()))}
        ranked = sorted(equations, key=lambda equation: order[generic[equation[0]]])
        for symbol, run in groupby(ranked, lambda equation: generic[equation[0]]):
            members = list(run)
            forms = {self._in_stroke_s(*member) for member in members} if members[1:] else ()
            merged += [(symbol, *forms)] if len(forms) == 1 else members
        return merged

    def _in_stroke_s(self, symbol: sp.Symbol, value: sp.Expr) -> sp.Expr:
        stroke = self._generic.get(symbol, (0,))[0]
        pairs = ((x, self._generic[x]) for x in value.free_symbols & self._generic.keys())
        return replaced(value, {x: generic for x, (s, generic) in pairs if s == stroke})


def short_names(names: Sequence[str]) -> dict[str, str]:
    """The initial of each name, where that tells it from the others."""
    initials = Counter(name[:1] for name in names)
    return {name: name[:1] if initials[name[:1]] == 1 else name for name in names}


def index_of(*parts: str) -> str:
    """An index from those of its parts that are not empty."""
    return "_".join(filter(None, parts))


def _joined(stem: str, stroke: object) -> str:
    if stroke is None:
        return stem
    return f"{stem}{'_' * (len(stem) > 1 or stem.isdigit())}{stroke}"
