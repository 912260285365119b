"""The formulas of two levels, in the Gibbs weight f of the upper one and flip probabilities P.

Here u is 1 in the upper level and 0 in the lower. A unitary flips either with the same probability.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import sympy as sp

from effluct.symbolic.closed.currents import Counted
from effluct.symbolic.closed.named import as_named_number, entries_of
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.model.parts import Fields
from effluct.symbolic.rewrite.glossary import Glossary, Index
from effluct.symbolic.rewrite.shorten import product, replaced, shortest
from effluct.symbolic.thermalised.closed.cycle import (
    FACTOR,
    OVERLAP,
    CycleMinimum,
    Steps,
    UnitaryCycle,
    cumulant_from_moments,
)
from effluct.symbolic.thermalised.closed.rabi import Rotations, field_of
from effluct.symbolic.thermalised.closed.segments import UnitarySegment, scalings
from effluct.symbolic.typeset.sheet import Label

_F, _G, _C = sp.symbols("f g C", cls=sp.Dummy)  # ⟨u⟩, ⟨u′⟩ and their covariance
_FLIP = Label("|⟨lower|U|upper⟩|^2", r"|\langle \text{lower} | U | \text{upper} \rangle|^2")


class TwoLevels(UnitaryCycle):
    def __init__(
        self, machine: Jumping, segments: Sequence[UnitarySegment], names: Glossary
    ) -> None:
        super().__init__(machine, segments, names)
        first = segments[0].first
        self._upper = int(names.probe.sign(first.energies[1] - first.energies[0]) >= 0)
        gaps = {s.start: field_of(s.first, self._upper).size for s in segments}
        self._scaled = None if first.is_diagonal else scalings(segments, names)
        if self._scaled:  # the field keeps its axis, but it may change its sign
            gaps = {
                a: product(names.simple(r), gaps[segments[0].start])
                for a, r in self._scaled.items()
            }
        self.scales = self._by_stroke(gaps, "Delta epsilon", "energy gap")
        weights = {a: 1 / (1 + sp.exp(product(x, self.scales[a]))) for a, x in self.betas.items()}
        self.f = self._by_stroke(weights, "f F", "Gibbs weight, upper level")
        self.P = self._flips()

    def _by_stroke(self, values: Steps, heads: str, meaning: str) -> Steps:
        indexed: dict[Index, sp.Expr] = {
            (self.labels[a], None): value for a, value in values.items()
        }
        named = self.names.family(indexed, heads, meaning)
        return {a: named[self.labels[a], None] for a in values}

    def _flips(self) -> dict[UnitarySegment, sp.Expr]:
        values = dict.fromkeys(self.segments, sp.S.Zero)
        coherent = [] if self._scaled else [s for s in self.segments if not s.is_trivial]
        closed = [s for s in coherent if all(H.is_constant for H in s.drives.values())]
        rotations = Rotations(closed, self._upper, self.scales, self.labels, self.names)
        for k, s in enumerate(coherent):
            if twin := next((x for x in coherent[:k] if s.mirrors(x, self.names)), None):
                values[s] = values[twin]
            elif s in closed:
                values[s] = rotations.flip(s)
            else:  # the solver numbers bare levels as the model does, and others from below
                first, last = (self._upper if H.is_diagonal else 1 for H in (s.first, s.last))
                values[s] = entries_of(s.table)(1 - last, first)
        indexed: dict[Index, sp.Expr] = {(s.label, None): value for s, value in values.items()}
        named = self.names.family(indexed, "P Pi", "probability of a flip")
        for s in coherent:
            if as_named_number(values[s]):
                self.names.summarise([P := named[s.label, None]], P, _FLIP)
        return {s: named[s.label, None] for s in values}

    @cached_property
    def _chi(self) -> Steps:
        variances = {a: f * (1 - f) for a, f in self.f.items()}
        return self._by_stroke(variances, "chi X", "occupation variance")

    def _excited(self, segment: UnitarySegment) -> sp.Expr:
        """By how much the flips raise the occupation."""
        return product(self.P[segment], 1 - 2 * self.f[segment.start])

    def _on_arrival(self, segment: UnitarySegment) -> sp.Expr:
        value, label = self.f[segment.start] + self._excited(segment), self.labels[segment.end]
        return self.names.name(value, "g r", "occupation on arrival", label)

    def keeps(self, segment: UnitarySegment) -> bool:
        return bool(self.P[segment] == 0)

    def mean(self, part: Counted) -> sp.Expr:
        """What the cycle gives without flips, and then what each segment's flips add."""
        steps = self.steps(part.form)
        friction = (product(-1, steps[s.end], self._excited(s)) for s in self.segments)
        terms = self.pumped(steps, self.f), self.total(friction)
        return self.total(terms) if all(d.is_number for d in steps.values()) else sp.Add(*terms)

    def terms(self, segment: UnitarySegment, steps: Sequence[Steps]) -> list[sp.Expr]:
        """A covariance is the thermal noise that survives the flips, plus the noise of those."""
        if len(steps) != 2 or self.keeps(segment):
            return super().terms(segment, steps)
        a, b, P = segment.start, segment.end, self.P[segment]
        amounts = (self.total([d[a], product(-1, 1 - 2 * P, d[b])]) for d in steps)
        return [product(self._chi[a], *amounts), product(P, 1 - P, *(d[b] for d in steps))]

    def joint(self, segment: UnitarySegment, first: int, last: int) -> sp.Expr:
        f, chi = self.f[segment.start], self._chi[segment.start]
        if not last:
            return product(chi, replaced(shortest(_joint(first, 0) / (_F * (1 - _F))), {_F: f}))
        values = {_F: f, _G: self._on_arrival(segment)}
        if first:
            meaning = "covariance of the occupations at the ends of a segment"
            covariance = product(1 - 2 * self.P[segment], chi)
            values[_C] = self.names.name(covariance, "K Y", meaning, segment.label)
        return replaced(_joint(first, last), values)

    def factor(self, segment: UnitarySegment, fields: Steps) -> sp.Expr:
        P, f, x, y = (
            self.P[segment],
            self.f[segment.start],
            fields[segment.start],
            fields[segment.end],
        )
        if y == 0:
            value = _factor(sp.S.Zero, f, x, y)
        elif x == 0:
            value = _factor(sp.S.Zero, self._on_arrival(segment), x, y)
        else:
            value = _factor(P, f, x, y)
        G = self.names.name(value, "G Gamma", FACTOR, segment.label)
        if all(fields.values()) and len(set(map(self.keeps, self.segments))) == 1:
            self._summarise(G, segment, x, y)
        return G

    def _summarise(self, G: sp.Expr, segment: UnitarySegment, x: sp.Expr, y: sp.Expr) -> None:
        """The factors of all segments are printed as one, for the segment from a to b."""
        a, b, P = self.labels[segment.start], self.labels[segment.end], self.P[segment]
        shared = len(set(self.P.values())) == 1
        parts = [
            P if shared else self._any_segment(P, segment.label, "ab"),
            self._any_segment(self.f[segment.start], a, "a"),
            self._any_segment(x, a, "a"),
            self._any_segment(y, b, "b"),
        ]
        left = self._any_segment(G, segment.label, "ab")
        if a != b and left is not None and None not in parts:
            self.names.summarise([G], left, _factor(*parts))

    def _any_segment(self, symbol: sp.Expr, own: str, index: str) -> sp.Symbol | None:
        """A name with that index in place of its own, if it cannot be mistaken for another."""
        head, _, found = getattr(symbol, "name", "").partition("_")
        clear = self.names.is_free(f"{head}_{index}") and not {"a", "b"} & {*self.labels.values()}
        return sp.Symbol(f"{head}_{index}") if clear and found == own else None

    def overlap(self, segment: UnitarySegment) -> sp.Expr:
        f, g, P = self.f[segment.start], self.f[segment.end], self.P[segment]
        crossed = sp.sqrt(f * (1 - g)) + sp.sqrt(g * (1 - f))
        value = product(1 - P, _geometric_mean(f, g)) + product(P, crossed)
        if f == g:
            value = 1 - P + 2 * P * sp.sqrt(f * (1 - f))
        return self.names.name(value, "B A", OVERLAP, segment.label * (len(self.segments) > 2))

    def geometric_mean(self, strokes: Sequence[int]) -> sp.Expr:
        return _geometric_mean(*(self.f[a] for a in strokes))

    def remarks(self) -> list[str]:
        text = "Terms in P are quantum friction."
        return [] if all(map(self.keeps, self.segments)) else [text]

    def have_same_levels(self, one: UnitarySegment, other: UnitarySegment) -> bool:
        return self.names.equal(self.scales[one.start], self.scales[other.start])

    def are_mirror_images(self, one: UnitarySegment, other: UnitarySegment) -> bool:
        return self.names.equal(self.P[one], self.P[other])

    def minimum(self, forms: Sequence[Fields]) -> CycleMinimum | None:
        """The heat of a single stroke is 0 or ±Δ, whatever the flips before it were."""
        steps = [self.steps(form) for form in forms]
        counted = [s for s in self.segments if any(d[s.end] != 0 for d in steps)]
        if len(counted) != 1 or all(map(self.keeps, self.segments)):
            return super().minimum(forms)
        (segment,) = counted
        spread = sp.Add(*(d[segment.end] ** 2 for d in steps))
        if len(self.segments) == 1:
            return CycleMinimum(self.overlap(segment), 1, spread)
        return CycleMinimum(
            _geometric_mean(self.f[segment.end], self._on_arrival(segment)), 2, spread
        )


def _factor(P: sp.Expr, f: sp.Expr, x: sp.Expr, y: sp.Expr) -> sp.Expr:
    """The four outcomes of a segment, with the field x on its first level and y on its last."""
    kept, flipped = 1 - f + f * sp.exp(x - y), f * sp.exp(x) + (1 - f) * sp.exp(-y)
    return product(1 - P, kept) + product(P, flipped)


def _geometric_mean(*occupations: sp.Expr) -> sp.Expr:
    """Summed over the two levels. For two states it is their Bhattacharyya coefficient."""
    if len(set(occupations)) == 1:
        return sp.S.One
    root = sp.Rational(1, len(occupations))
    return sp.Mul(*occupations) ** root + sp.Mul(*(1 - f for f in occupations)) ** root


@cache
def _joint(first: int, last: int) -> sp.Expr:
    """The joint cumulant of two variables that are 0 or 1."""
    f, g, C = (sp.Poly(x, _F, _G, _C) for x in (_F, _G, _C))

    def moment(i: int, j: int) -> sp.Expr:
        cases = (
            (p * q + C * (-1) ** (n + m)) * (n - f) ** i * (m - g) ** j
            for n, p in enumerate((1 - f, f))
            for m, q in enumerate((1 - g, g))
        )
        return sum(cases, 0 * f).as_expr()

    return shortest(sp.expand(cumulant_from_moments(first, last, moment)))
