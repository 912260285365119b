"""Close to equilibrium, a machine that exchanges heat in its thermalising strokes only.

Let d^i_b be the slope of βE in the stroke b by the force i, less that in the first stroke, and less
its mean at equilibrium. The stroke moves the weight p of a level by −p (d_b − d_a) for each force,
so that τ L_ik = Σ_n p_n Σ_b d^i_b (d^k_b − d^k_a). Weak coherent terms add rare flips to that.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import sympy as sp

from effluct.symbolic.closed.forces import at_rest, slope_at_rest, unfolded
from effluct.symbolic.closed.forms import PAIRS, Onsager, symmetric
from effluct.symbolic.language.algebra import Sign
from effluct.symbolic.model.base import entropy_forms, is_own_reversal
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.glossary import Glossary, Proviso
from effluct.symbolic.rewrite.shorten import product, total
from effluct.symbolic.thermalised.closed.hamiltonian import Polar, StrokeHamiltonian, vanish
from effluct.symbolic.thermalised.closed.level_sums import LevelSums
from effluct.symbolic.thermalised.closed.segments import (
    UnitarySegment,
    stroke_labels,
    unitary_segments,
)
from effluct.symbolic.thermalised.strokes import field_on_energy, inverse_temperature

ByLevelAndStroke = Mapping[int, Sequence[sp.Expr]]

_BOTH = (0, 1)


def onsager_of(
    machine: QuantumMachine, forces: Sequence[sp.Symbol], names: Glossary
) -> Onsager | None:
    """None unless equilibrium is proved to have one Gibbs state, in the model's own states."""
    segments = unitary_segments(machine, names)
    kind = _TwoLevelResponse if len(machine.states) == 2 else _ManyLevelResponse
    response = kind(machine, forces, segments, names)
    return response.onsager() if response.applies() else None


class _UnitaryResponse:
    def __init__(
        self,
        machine: QuantumMachine,
        forces: Sequence[sp.Symbol],
        segments: Sequence[UnitarySegment],
        names: Glossary,
    ) -> None:
        self.machine, self.forces, self.segments, self.names = machine, forces, segments, names
        self.labels, self.first = stroke_labels(machine), segments[0].start
        self.exponents = self.times_energies(
            {a: inverse_temperature(machine, a) for a in self.labels}
        )
        self.reversible = len(segments) <= 2 or is_own_reversal(machine)

    def times_energies(self, factors: Mapping[int, sp.Expr]) -> ByLevelAndStroke:
        levels = {s.start: s.first.energies for s in self.segments}
        return {a: [factors[a] * (e - E[0]) for e in E] for a, E in levels.items()}

    def less_first(self, values: ByLevelAndStroke) -> ByLevelAndStroke:
        first = values[self.first]
        return {a: [x - y for x, y in zip(row, first, strict=True)] for a, row in values.items()}

    def at_rest(self, expr: sp.Expr) -> sp.Expr:
        return self.names.simple(at_rest(self.machine, self.forces, expr))

    def slope(self, expr: sp.Expr, i: int) -> sp.Expr:
        return self.names.simple(slope_at_rest(self.machine, self.forces, expr, self.forces[i]))

    def applies(self) -> bool:
        differences = (x for row in self.less_first(self.exponents).values() for x in row)
        return vanish(map(self.at_rest, differences), self.names)

    @cached_property
    def period(self) -> sp.Expr:
        return self.names.name(self.at_rest(self.machine.period), "tau tau_cycle", "period")

    def around(self, x: Mapping[int, sp.Expr], y: Mapping[int, sp.Expr]) -> sp.Expr:
        """Σ x_b (y_b − y_a) over the segments."""
        return total(product(x[s.end], y[s.end] - y[s.start]) for s in self.segments)


class _TwoLevelResponse(_UnitaryResponse):
    """To first order, a term v tilts the levels by v/Δ. Each change of that tilt adds as much to
    the amplitude of a flip, with the phase that the gap Δ has run up by then."""

    def _strokes(self, segment: UnitarySegment) -> list[StrokeHamiltonian]:
        return [segment.first, *segment.drives.values(), segment.last]

    def _gap(self, H: StrokeHamiltonian) -> sp.Expr:
        gap = self.at_rest(H.energies[1] - H.energies[0])
        return self.names.name(gap, "Delta epsilon", "energy gap")

    @cached_property
    def _driving(self) -> list[int]:
        """The forces that switch on a coherent term."""
        return [i for i in _BOTH if any(self.slope(size, i) != 0 for size, _ in self._terms)]

    @cached_property
    def _terms(self) -> list[Polar]:
        strokes = (H for segment in self.segments for H in self._strokes(segment))
        return [term for H in strokes for term in H.terms.get((1, 0), [])]

    def applies(self) -> bool:
        strokes = [H for segment in self.segments for H in self._strokes(segment)]
        return (
            all(H.is_constant for H in strokes)
            and super().applies()
            and vanish((self.at_rest(size) for size, _ in self._terms), self.names)
            and len(self._driving) < 2
            and all(
                self.names.probe.sign(H.energies[1] - H.energies[0]) for H in strokes if H.terms
            )
        )

    def _flips(self, segment: UnitarySegment, force: int) -> sp.Expr:
        """Their probability, over the square of the force."""
        strokes, tilts = self._strokes(segment), []
        for H in strokes:
            terms = H.terms.get((1, 0), [])
            tilts.append([(self.slope(x, force) / self._gap(H), self.at_rest(p)) for x, p in terms])
        turns = [self._gap(H) * self.at_rest(H.duration) for H in strokes[1:-1]]
        if len(turns) == 1 == len(tilts[1]) and not (tilts[0] or tilts[2]):
            return product(4, tilts[1][0][0] ** 2, sp.sin(turns[0] / 2) ** 2)
        steps: dict[sp.Expr, sp.Expr] = {}  # the amplitude's terms, by their phases
        for angle, (before, after) in zip(
            accumulate(turns, initial=0), pairwise(tilts), strict=True
        ):
            for size, phase in [*after, *((-size, phase) for size, phase in before)]:
                steps[angle + phase] = steps.get(angle + phase, 0) + size
        origin = next(iter(steps), sp.S.Zero)
        parts = (
            total(product(size, part(phase - origin)) for phase, size in steps.items())
            for part in (sp.cos, sp.sin)
        )
        return total(part**2 for part in parts)

    def onsager(self) -> Onsager:
        names, first = self.names, self.segments[0].first
        beta = self.at_rest(inverse_temperature(self.machine, self.first))
        x = product(beta, self._gap(first))
        f = names.name(1 / (1 + sp.exp(x)), "f F", "Gibbs weight, upper level")
        chi = names.name(f * (1 - f), "chi X", "occupation variance")
        gaps = self.less_first(self.exponents)
        d = [{a: self._named_gap(self.slope(row[1], i)) for a, row in gaps.items()} for i in _BOTH]
        L = sp.Matrix(2, 2, lambda i, k: product(chi, names.simple(self.around(d[i], d[k]))))
        noise = L + L.T
        for k in self._driving:
            flips = {(s.label, None): self._flips(s, k) for s in self.segments}
            meaning = "probability of a flip, per squared force"
            rare = sp.Add(*names.family(flips, "A W", meaning).values())  # type: ignore[arg-type]
            if rare != 0 and not names.probe.sign(rare):  # the model is Gaussian by its values only
                names.provisos.append(Proviso(f, 1 - Sign(rare) ** 2, "no stroke flips the level"))
            L[k, k] += product(x, 1 - 2 * f, rare)
            noise[k, k] += product(x**2, rare)
        entries = [self._per_time(noise[pair]) for pair in PAIRS]
        reversible = self.reversible if not self._terms else is_own_reversal(self.machine)
        return Onsager(
            sp.ImmutableMatrix(L.applyfunc(self._per_time)), reversible, noise=symmetric(entries)
        )

    def _per_time(self, value: sp.Expr) -> sp.Expr:
        terms = (product(term, 1 / self.period) for term in sp.Add.make_args(value))
        return self.names.tidy(sp.Add(*terms))

    def _named_gap(self, slope: sp.Expr) -> sp.Expr:
        """The slope by a difference of inverse temperatures is the gap itself."""
        gap = self._gap(self.segments[0].first)
        share = self.names.simple(slope / self.names.definitions.get(gap, gap)) if gap else slope
        return share * gap if gap and not share.has(sp.Add) else slope


class _ManyLevelResponse(_UnitaryResponse):
    def applies(self) -> bool:
        return all(segment.is_trivial for segment in self.segments) and super().applies()

    @cached_property
    def _sums(self) -> LevelSums:
        return LevelSums(len(self.machine.states), self.names)

    @cached_property
    def _p(self) -> sp.Symbol:
        resting = list(map(self.at_rest, self.exponents[self.first]))
        x = self._sums.listed(resting, "epsilon xi", "energy over temperature", "eq").n
        Z = self._sums.total(sp.exp(-x), "Z Xi", "partition function", "eq")
        return self._sums.defined(sp.exp(-x) / Z, "p pi", "Gibbs weight", "eq").n

    def _listed(self, values: Sequence[sp.Expr], head: str, meaning: str, label: str) -> sp.Expr:
        return self._sums.listed(values, head, meaning, label).n if any(values) else sp.S.Zero

    def _centred(self, values: Sequence[sp.Expr], head: str, meaning: str, label: str) -> sp.Expr:
        if (x := self._listed(values, head, meaning, label)) == 0:
            return x
        return x - self._sums.total(self._p * x, f"{head}bar", "mean of that slope", label)

    @cached_property
    def _d(self) -> list[dict[int, sp.Expr]]:
        meaning = f"its slope by each force, less that in stroke {self.first + 1}"
        return [
            {
                a: self._centred(
                    [self.slope(x, i) for x in row], "d", meaning, f"{i + 1}_{self.labels[a]}"
                )
                for a, row in self.less_first(self.exponents).items()
            }
            for i in _BOTH
        ]

    def _average(self, summand: sp.Expr, heads: str, meaning: str, *indices: int) -> sp.Expr:
        """Per unit time."""
        if summand == 0:
            return summand
        index = "".join(str(k + 1) for k in indices)
        return product(self._sums.total(self._p * summand, heads, meaning, index), 1 / self.period)

    def onsager(self) -> Onsager:
        def entry(i: int, k: int) -> sp.Expr:
            i, k = sorted((i, k)) if self.reversible else (i, k)
            summand = self.around(self._d[i], self._d[k])
            return self._average(summand, "Lambda Phi", "response per period", i, k)

        _ = self._p  # which the legend then explains first
        fixed = not unfolded(self.machine, self.machine.period).has(*self.forces)
        second_order = self._second_order if fixed else None
        return Onsager(sp.ImmutableMatrix(2, 2, entry), self.reversible, second_order=second_order)

    def _curvatures(self, values: ByLevelAndStroke, head: str, *pair: int) -> dict[int, sp.Expr]:
        """The coefficient of the product of two forces, less that in the first stroke."""
        by, off = [self.forces[k] for k in pair], dict.fromkeys(self.forces, sp.S.Zero)
        index, meaning = "".join(str(k + 1) for k in pair), "coefficient of two forces"
        return {
            a: self._listed(
                [unfolded(self.machine, x).diff(*by).xreplace(off) / by.count(by[0]) for x in row],
                head,
                meaning,
                f"{index}_{self.labels[a]}",
            )
            for a, row in self.less_first(values).items()
        }

    def _second_order(self, backwards: bool) -> list[list[sp.Expr]]:
        """A change δ of βE, less its mean, moves a weight by p (δ²/2 − δ) to second order."""
        F, slopes = sp.symbols("F:2", cls=sp.Dummy), self.exponents[self.first]
        meaning = f"slope in stroke {self.first + 1}"
        common = sum(
            F[k] * self._centred([self.slope(x, k) for x in slopes], "a", meaning, str(k + 1))
            for k in _BOTH
        )
        linear = {a: sum(F[k] * self._d[k][a] for k in _BOTH) for a in self.labels}
        curved = {(k, n): self._curvatures(self.exponents, "e", k, n) for k, n in PAIRS}
        moved = {
            a: sum(F[k] * F[n] * e[a] for (k, n), e in curved.items()) - x * (common + x / 2)
            for a, x in linear.items()
        }
        ends = [(s.end, s.start) if backwards else (s.start, s.end) for s in self.segments]
        found = []
        for i, form in enumerate(entropy_forms(self.machine)):
            steps = self.times_energies({a: field_on_energy(self.machine, a, form) for a in linear})
            z = [self._curvatures(steps, "z", i, k) for k in _BOTH]
            summand = sp.S.Zero + sum(
                self._d[i][b] * (moved[b] - moved[a])
                - sum(F[k] * z[k][b] for k in _BOTH) * (linear[b] - linear[a])
                for a, b in ends
            )
            heads, words = "Nhat" if backwards else "N", "the same per period"
            each = ((summand.diff(F[k], F[n]) / (1 + (k == n)), k, n) for k, n in PAIRS)
            found.append([self._average(x, heads, words, i, k, n) for x, k, n in each])
        return found
