"""What the formulas of all cycles with thermalising strokes share.

The segments are independent, so φ and every cumulant are sums over them. In the segment from a to
b a current gains d_a u − d_b u′, where u is the level that a draws and u′ the one that b measures.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from effluct.symbolic.closed.currents import Counted
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.model.parts import Fields, Form
from effluct.symbolic.rewrite.glossary import Glossary, Index
from effluct.symbolic.rewrite.implicit import partitions
from effluct.symbolic.rewrite.shorten import length, product, total
from effluct.symbolic.thermalised.closed.hamiltonian import vanish
from effluct.symbolic.thermalised.closed.segments import UnitarySegment, stroke_labels
from effluct.symbolic.thermalised.strokes import field_on_energy, inverse_temperature
from effluct.symbolic.typeset.sheet import Label

Steps = Mapping[int, sp.Expr]  # d, for each thermalising stroke

FIELD = "counting field of a stroke"
FACTOR = "factor of a segment"
OVERLAP = "overlap of the populations"
_TRIED_BASES = 3  # a cycle of more strokes than this is not made much shorter by any


class CycleMinimum(NamedTuple):
    """exp(τφ) is `weight` to some `power` at the minimum, provided that `spread` is positive."""

    weight: sp.Expr
    power: int
    spread: sp.Expr


class ClosedCycle(ABC):
    """The statistics of one period."""

    def __init__(self, machine: Jumping, names: Glossary) -> None:
        self.machine, self.names, self.labels = machine, names, stroke_labels(machine)
        self.period = names.name(names.simple(machine.period), "tau tau_cycle", "period")

    @abstractmethod
    def cumulant(self, parts: Sequence[Counted]) -> sp.Expr:
        """The joint cumulant of some currents."""

    @abstractmethod
    def factors(self, forms: Sequence[Form], gamma: Sequence[sp.Symbol]) -> list[sp.Expr]:
        """The generating function of each segment. Their product is exp(τφ)."""

    @abstractmethod
    def centre(self, forms: Sequence[Form]) -> list[sp.Expr] | None:
        """Factors of exp(τφ) at (−½, −½), if σ1 and σ2 are proved to have their minimum there."""

    @abstractmethod
    def minimum(self, forms: Sequence[Fields]) -> CycleMinimum | None:
        """The least exp(τφ) over the fields of these forms, where that has a closed form."""

    def remarks(self) -> list[str]:
        """What a reader must know about the notation."""
        return []

    def shown(self, parts: Sequence[Counted]) -> sp.Expr | Label:
        """A mean or a covariance as it is printed."""
        return self.cumulant(parts)

    def notation(self) -> list[sp.Expr]:
        """The names that those may have in labels."""
        return []


class UnitaryCycle(ClosedCycle):
    """A cycle that exchanges heat in its thermalising strokes only.

    A level of stroke a has the energy `scales[a]` times u, apart from a constant.
    """

    scales: Steps

    def __init__(
        self, machine: Jumping, segments: Sequence[UnitarySegment], names: Glossary
    ) -> None:
        super().__init__(machine, names)
        self.segments = segments
        self.betas = {a: inverse_temperature(machine, a) for a in self.labels}

    @abstractmethod
    def keeps(self, segment: UnitarySegment) -> bool:
        """Whether u′ = u."""

    @abstractmethod
    def mean(self, part: Counted) -> sp.Expr: ...

    @abstractmethod
    def joint(self, segment: UnitarySegment, first: int, last: int) -> sp.Expr:
        """The joint cumulant of u and u′, of those orders, from the second on."""

    @abstractmethod
    def factor(self, segment: UnitarySegment, fields: Steps) -> sp.Expr:
        """⟨exp(x_a u − x_b u′)⟩ for the fields x, under a name."""

    @abstractmethod
    def overlap(self, segment: UnitarySegment) -> sp.Expr:
        """Σ P_mn √(p_n p′_m) over the Gibbs weights at its two ends, under a name."""

    @abstractmethod
    def geometric_mean(self, strokes: Sequence[int]) -> sp.Expr:
        """The sum over the levels of the geometric mean of the Gibbs weights."""

    def steps(self, form: Fields) -> Steps:
        on_energy = {a: field_on_energy(self.machine, a, form) for a in self.labels}
        return {a: product(self.names.simple(x), self.scales[a]) for a, x in on_energy.items()}

    def difference(self, x: sp.Expr, y: sp.Expr) -> sp.Expr:
        zero = vanish([(x - y).xreplace(self._written_scales)], self.names)
        return sp.S.Zero if zero else self.names.tidy(self.names.simple(x - y))

    @cached_property
    def _written_scales(self) -> dict[sp.Expr, sp.Expr]:
        definitions = self.names.definitions
        return {x: definitions[x] for x in self.scales.values() if x in definitions}

    def total(self, terms: Iterable[sp.Expr]) -> sp.Expr:
        """A sum in its shortest form, with any minus that all its terms have in front."""
        terms = [self.names.tidy(term) for term in terms if term != 0]
        sign = -1 if all(term.as_coeff_Mul()[0] < 0 for term in terms) else 1
        return self.names.tidy(product(sign, total(product(sign, term) for term in terms)))

    def pumped(self, steps: Steps, means: Steps) -> sp.Expr:
        """Σ d_b (⟨u⟩_b − ⟨u⟩_a). The differences add up to zero, so any d can be taken from all."""
        rises = {s.end: means[s.end] - means[s.start] for s in self.segments}
        bases = [sp.S.Zero, *list(steps.values())[:_TRIED_BASES]]
        sums = (
            self.total(product(self.difference(d, base), rises[b]) for b, d in steps.items())
            for base in bases
        )
        return min(sums, key=length)

    def cumulant(self, parts: Sequence[Counted]) -> sp.Expr:
        if len(parts) == 1:
            return self.mean(*parts)
        steps = [self.steps(part.form) for part in parts]
        return self.total(term for s in self.segments for term in self.terms(s, steps))

    def terms(self, segment: UnitarySegment, steps: Sequence[Steps]) -> list[sp.Expr]:
        """A segment's share of a cumulant, which is linear in each of its currents."""
        pairs, order = [(d[segment.start], d[segment.end]) for d in steps], len(steps)
        if self.keeps(segment):
            amount = product(*(self.difference(*pair) for pair in pairs))
            return [product(amount, self.joint(segment, order, 0))] if amount != 0 else []
        weights = [sp.S.One]  # of each power of u′ in the product of the d_a u − d_b u′
        for first, last in pairs:
            shifted = zip([*weights, 0], [0, *weights], strict=True)
            weights = [sp.expand_mul(first * x - last * y, deep=False) for x, y in shifted]
        return [
            product(self.names.simple(weight), self.joint(segment, order - k, k))
            for k, weight in enumerate(weights)
            if weight != 0
        ]

    def factors(self, forms: Sequence[Form], gamma: Sequence[sp.Symbol]) -> list[sp.Expr]:
        steps = [self.steps(form) for form in forms]
        fields: dict[Index, sp.Expr] = {
            (label, None): total(product(g, d[a]) for g, d in zip(gamma, steps, strict=True))
            for a, label in self.labels.items()
        }
        named = self.names.family(fields, "x xi", FIELD, indexed=True)
        by_stroke = {a: named[label, None] for a, label in self.labels.items()}
        return [self.factor(segment, by_stroke) for segment in self.segments]

    # The minima of φ

    def centre(self, forms: Sequence[Form]) -> list[sp.Expr] | None:
        """The fluctuation theorem puts it there, for a complete and time-symmetric machine."""
        fields = [[field_on_energy(self.machine, a, form) for form in forms] for a in self.labels]
        misses = (sum(x) + beta for x, beta in zip(fields, self.betas.values(), strict=True))
        if not vanish(misses, self.names) or not self._is_symmetric(fields):
            return None
        return list(map(self.overlap, self.segments))

    def _is_symmetric(self, fields: Sequence[Sequence[sp.Expr]]) -> bool:
        """Whether some reflection of the cycle leaves all that φ is made of as it is."""
        segments, count = self.segments, len(self.segments)

        def alike(k: int, image: int) -> bool:
            one, other = segments[k], segments[image % count]
            differences = (x - y for x, y in zip(fields[k], fields[image % count], strict=True))
            return (
                vanish(differences, self.names)
                and (one is other or self.have_same_levels(one, other))
                and self.are_mirror_images(one, segments[(image - 1) % count])
            )

        return any(all(alike(k, axis - k) for k in range(count)) for axis in range(count))

    @abstractmethod
    def have_same_levels(self, one: UnitarySegment, other: UnitarySegment) -> bool:
        """Whether the thermalising strokes with which they start are proved to."""

    @abstractmethod
    def are_mirror_images(self, one: UnitarySegment, other: UnitarySegment) -> bool:
        """Whether the transition probabilities of one are proved to be the other's, transposed."""

    def minimum(self, forms: Sequence[Fields]) -> CycleMinimum | None:
        """Where the machine keeps its level, a segment adds ln⟨exp((x_a − x_b) u)⟩.

        Those differences add up to zero. If they are otherwise free, Hölder's inequality gives the
        minimum, and it is attained because all Gibbs weights are exponentials of the same u.
        """
        steps, amounts = [self.steps(form) for form in forms], dict[int, list[sp.Expr]]()
        for s in self.segments:
            if self.keeps(s):
                carried = [self.difference(d[s.start], d[s.end]) for d in steps]
                amounts |= {s.start: carried} if any(x != 0 for x in carried) else {}
            elif any(d[k] != 0 for d in steps for k in (s.start, s.end)):
                return None
        rows = list(amounts.values())[1:]
        if not amounts:
            return CycleMinimum(sp.S.One, 1, sp.S.One)
        if len(rows) == 1:
            spread = sp.Add(*(x**2 for x in rows[0]))
        elif len(rows) == len(forms):
            spread = sp.Matrix(rows).det(method="berkowitz") ** 2
        else:
            return None
        if self.names.probe.sign(spread) <= 0:
            return None
        return CycleMinimum(self.geometric_mean(list(amounts)), len(amounts), spread)


def cumulant_from_moments(first: int, last: int, moment: Callable[[int, int], sp.Expr]) -> sp.Expr:
    """The joint cumulant of two variables, of those orders, from their central moments."""
    counts: Counter[tuple[tuple[int, int], ...]] = Counter()
    for blocks in partitions([0] * first + [1] * last):
        if all(len(block) > 1 for block in blocks):
            counts[tuple(sorted((block.count(0), block.count(1)) for block in blocks))] += 1
    return sp.Add(
        *(
            sp.Mul(count, sp.factorial(len(orders) - 1), *(-moment(*pair) for pair in orders), -1)
            for orders, count in counts.items()
        )
    )
