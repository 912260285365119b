"""The formulas of any number of levels, as sums over Gibbs weights and transition probabilities.

Here u is the energy of a level. If the Hamiltonian is only ever scaled, as an oscillator's is, u is
the energy per unit of that scale.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import sympy as sp

from effluct.symbolic.closed.currents import Counted
from effluct.symbolic.closed.named import entries_of
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.implicit import cumulant_name
from effluct.symbolic.rewrite.shorten import product
from effluct.symbolic.thermalised.closed.cycle import (
    FACTOR,
    OVERLAP,
    Steps,
    UnitaryCycle,
    cumulant_from_moments,
)
from effluct.symbolic.thermalised.closed.hamiltonian import StrokeHamiltonian, are_equal
from effluct.symbolic.thermalised.closed.level_sums import ByLevel, LevelSums, Transitions, summed
from effluct.symbolic.thermalised.closed.segments import (
    UnitarySegment,
    eigenvalue_table,
    scalings,
)
from effluct.symbolic.typeset.sheet import Label

_EIGENVALUES = Label(
    "eigenvalues of H, in rising order", r"\text{eigenvalues of $H$, in rising order}"
)


class ManyLevels(UnitaryCycle):
    def __init__(
        self, machine: Jumping, segments: Sequence[UnitarySegment], names: Glossary
    ) -> None:
        super().__init__(machine, segments, names)
        self._size = len(machine.states)
        self.sums = LevelSums(self._size, names)
        ratios = scalings(segments, names)
        self._scaled = ratios is not None
        if ratios is None:
            self.scales = dict.fromkeys(self.labels, sp.S.One)
            self.u = {s.start: self._energies(s, self.labels[s.start]) for s in segments}
        else:
            unit = _unit(segments[0].first)
            self.scales = {a: names.simple(unit * ratio) for a, ratio in ratios.items()}
            self.u = dict.fromkeys(self.labels, self._energies(segments[0], "", unit))
        self.p = {a: self._weights(a) for a in self.labels}
        self.P: dict[UnitarySegment, Transitions] = {}  # of the segments that change the level
        for s in (s for s in segments if not (self._scaled or s.is_trivial)):
            twin = next((P for x, P in self.P.items() if s.mirrors(x, names)), None)
            self.P[s] = (
                self.sums.transposed(twin) if twin else self.sums.transitions(s.table, s.label)
            )
        self._mean_level, self._moment = cache(self._name_mean_level), cache(self._name_moment)

    def _energies(self, segment: UnitarySegment, label: str, unit: sp.Expr = sp.S.One) -> ByLevel:
        H, heads = segment.first, "E epsilon"
        meaning = "energy of a level" if unit == 1 else "energy of a level, per unit of the scale"
        if unit != 1:
            heads = "epsilon e"
        if H.is_diagonal:
            origin = H.energies[0] if self._scaled else 0
            values = [sp.cancel((e - origin) / unit) if unit != 1 else e for e in H.energies]
            return self.sums.listed(values, heads, meaning, label)
        entry = entries_of(eigenvalue_table(segment.start, H))
        return self.sums.listed(
            list(map(entry, range(self._size))), heads, meaning, label, _EIGENVALUES
        )

    def _weights(self, stroke: int) -> ByLevel:
        label, exponent = self.labels[stroke], product(self.betas[stroke], self.scales[stroke])
        weight = sp.exp(product(-1, exponent, self.u[stroke].n))
        Z = self.sums.total(weight, "Z Xi", "partition function", label)
        return self.sums.defined(weight / Z, "p pi", "Gibbs weight", label)

    @cached_property
    def _on_arrival(self) -> dict[UnitarySegment, ByLevel]:
        """The populations that the next thermalising stroke finds."""
        found, meaning = {s: self.p[s.start] for s in self.segments}, "population on arrival"
        for s, P in self.P.items():
            found[s] = self.sums.propagated(
                P, self.p[s.start], "r rho", meaning, self.labels[s.end]
            )
        return found

    def keeps(self, segment: UnitarySegment) -> bool:
        return self._scaled

    def _average(
        self, segment: UnitarySegment, before: sp.Expr, after: sp.Expr, *name: str
    ) -> sp.Symbol:
        """A name for the mean of a formula in the first level n, times one in the last level m."""
        a, b = segment.start, segment.end
        if after == 1:
            return self.sums.total(self.p[a].n * before, *name)
        on_n = after.xreplace({x.m: x.n for x in (self.u[b], self.p[b])})
        if before == 1:
            return self.sums.total(self._on_arrival[segment].n * on_n, *name)
        if segment in self.P:
            return self.sums.double(self.P[segment], self.p[a].n * before, after, *name)
        return self.sums.total(sp.powsimp(self.p[a].n * before * on_n, combine="exp"), *name)

    def _name_mean_level(self, segment: UnitarySegment, last: bool) -> sp.Symbol:
        one, (a, b) = sp.S.One, (segment.start, segment.end)
        if last:
            meaning = "mean energy as a segment ends"
            return self._average(segment, one, self.u[b].m, "U W", meaning, segment.label)
        return self._average(
            segment,
            self.u[a].n,
            one,
            "U W",
            "mean level" if self._scaled else "mean energy",
            self.labels[a],
        )

    def mean(self, part: Counted) -> sp.Expr:
        if self._scaled:
            means = {s.start: self._mean_level(s, False) for s in self.segments}
            return self.pumped(self.steps(part.form), means)
        sign, summand = self._mean_summand(part)
        if summand == 0:
            return summand
        return sign * self.sums.total(summand, "m j", "mean per period", part.label)

    def _mean_summand(self, part: Counted) -> tuple[int, sp.Expr]:
        """A sign, and level n's share: its energy times what each stroke adds to its weight."""
        steps = self.steps(part.form)
        amounts = {s: steps[s.end] * self.u[s.end].n for s in self.segments}
        rises = {s: self.p[s.end].n - self._on_arrival[s].n for s in self.segments}
        terms = [product(amounts[s], rises[s]) for s in self.segments]
        if len(terms) == 2 and not self.P:  # the two rises are opposite
            one, other = self.segments
            terms = [product(amounts[other] - amounts[one], rises[other])]
        summand = self.total(terms)
        negative = all(term.as_coeff_Mul()[0] < 0 for term in sp.Add.make_args(summand))
        return (-1, -summand) if negative else (1, summand)

    def _name_moment(self, segment: UnitarySegment, first: int, last: int) -> sp.Symbol:
        """The central moment of u and u′ of those orders."""
        a, b = segment.start, segment.end
        before = (self.u[a].n - self._mean_level(segment, False)) ** first if first else sp.S.One
        after = (self.u[b].m - self._mean_level(segment, True)) ** last if last else sp.S.One
        label = segment.label if last else self.labels[a]
        if first + last == 2:
            heads, meaning = "V Y", "its variance"
            if first == last:
                heads, meaning = "K X", "covariance of the energies at the ends of a segment"
            return self._average(segment, before, after, heads, meaning, label)
        label += f"_{first}" + f"_{last}" * bool(last)
        return self._average(segment, before, after, "mu nu", "central moment", label)

    def joint(self, segment: UnitarySegment, first: int, last: int) -> sp.Expr:
        value = cumulant_from_moments(first, last, lambda i, j: self._moment(segment, i, j))
        index = (
            f"{segment.label}_{first}_{last}" if last else f"{self.labels[segment.start]}_{first}"
        )
        return self.names.name(value, "kappa k", cumulant_name(first + last)[1], index)

    def factor(self, segment: UnitarySegment, fields: Steps) -> sp.Expr:
        a, b, name = segment.start, segment.end, ("G Gamma", FACTOR, segment.label)
        if self._scaled:
            tilt = sp.exp(product(fields[a] - fields[b], self.u[a].n))
            return sp.S.One if tilt == 1 else self._average(segment, tilt, sp.S.One, *name)
        before, after = sp.exp(fields[a] * self.u[a].n), sp.exp(-fields[b] * self.u[b].m)
        return sp.S.One if before == after == 1 else self._average(segment, before, after, *name)

    def overlap(self, segment: UnitarySegment) -> sp.Expr:
        a, b = segment.start, segment.end
        if segment not in self.P:
            return self.geometric_mean([a, b])
        roots = sp.sqrt(self.p[a].n), sp.sqrt(self.p[b].m)
        return self.sums.double(self.P[segment], *roots, "B A", OVERLAP, segment.label)

    def geometric_mean(self, strokes: Sequence[int]) -> sp.Expr:
        if len(set(strokes)) == 1:
            return sp.S.One
        mean = sp.Mul(*(self.p[a].n for a in strokes)) ** sp.Rational(1, len(strokes))
        label = "_".join(self.labels[a] for a in sorted(strokes)) * (len(self.segments) > 2)
        return self.sums.total(mean, "B A", OVERLAP, label)

    def have_same_levels(self, one: UnitarySegment, other: UnitarySegment) -> bool:
        images = (other.first, other.first.reversed())
        return any(are_equal(one.first, H, self.names) for H in images)

    def are_mirror_images(self, one: UnitarySegment, other: UnitarySegment) -> bool:
        return self._scaled or one.mirrors(other, self.names)

    def remarks(self) -> list[str]:
        text = f"Sums run over the levels 0 to {self._size - 1}."
        if self.P:
            return [text, "In a segment, n is the first level and m the last."]
        return [text] if self._scaled else [text, "Variances are over a stroke's Gibbs weights."]

    def notation(self) -> list[sp.Expr]:
        if self._scaled:
            return []
        found = [self.sums.each(x.n)[0] for x in (*self.p.values(), *self._on_arrival.values())]
        return found + [P.rows[0][0] for P in self.P.values()]

    def shown(self, parts: Sequence[Counted]) -> sp.Expr | Label:
        """A covariance is printed as that of what each segment adds, without writing it out."""
        if self._scaled:
            return self.cumulant(parts)
        if len(parts) == 1:
            sign, summand = self._mean_summand(*parts)
            return summed(summand, sign=sign) if summand != 0 else summand
        text, latex, filled = [], [], list[sp.Expr]()
        for s in self.segments:
            last = self.u[s.end].m if s in self.P else self.u[s.end].n
            steps = (self.steps(part.form) for part in dict.fromkeys(parts))
            amounts = [d[s.start] * self.u[s.start].n - d[s.end] * last for d in steps]
            if 0 in amounts:
                continue
            if all(term.as_coeff_Mul()[0] < 0 for term in sp.Add.make_args(amounts[0])):
                amounts = [-amount for amount in amounts]
            word, places = ("var", "%s") if len(amounts) == 1 else ("cov", "%s, %s")
            label = s.label if self.P else self.labels[s.start]
            index = label.replace("_", ",")
            text.append(f"{word}_{label}({places})")
            latex.append(rf"\operatorname{{{word}}}_{{\mathrm{{{index}}}}}\left({places}\right)")
            filled += amounts
        return Label(" + ".join(text), " + ".join(latex), (*filled,)) if text else sp.S.Zero


def _unit(H: StrokeHamiltonian) -> sp.Expr:
    """The factor that all the gaps of a diagonal H share, if only numbers are left; or else 1."""
    gaps = list(H.components.values())
    if not H.is_diagonal or not gaps:
        return sp.S.One
    unit = sp.factor_terms(gaps[0]).as_coeff_Mul()[1]
    return unit if all(sp.cancel(gap / unit).is_number for gap in gaps) else sp.S.One
