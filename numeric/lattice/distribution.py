"""The distribution of η after a finite time: the choice of a method, and of its precision."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Numbers
from effluct.numeric.arithmetic.bounds import widened
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice import grid
from effluct.numeric.lattice.atoms import ABSOLUTE, Atoms, efficiencies, listed
from effluct.numeric.lattice.chernoff import Aim, aim_at
from effluct.numeric.lattice.gauge import walk_of
from effluct.numeric.lattice.record import SIMULATE, Record
from effluct.numeric.lattice.regions import End, Wedge, wedges
from effluct.numeric.lattice.sums import FiniteSum, expanded
from effluct.numeric.lattice.support import Support
from effluct.numeric.lattice.torus import Inversion, TooLarge
from effluct.numeric.lattice.transform import RoughCgf, Tilt, Tilted
from effluct.numeric.lattice.walk import Walk
from effluct.numeric.lazy import lazy
from effluct.numeric.minimise.ladder import Goal, direct, ladder, refine
from effluct.symbolic import limits
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError, InputError

_FEW_PRODUCTS = 300_000  # up to which multiplying out is quicker than any Fourier transform
_SHARE_BITS = 20  # by which a wedge's probability commonly falls short of its Chernoff bound
_SMALLEST_ATOM_BITS = 72  # a listed atom is rarely smaller, even where there are millions
_WORK_LIMIT_NOTE = f"shorten the time, or {SIMULATE}"


@dataclass
class _Part:
    """What is known so far of one wedge's probability."""

    wedge: Wedge
    aim: Aim
    value: arb
    arithmetics: Iterator[Arithmetic]
    surveyed: bool = False  # the support has been asked where the wedge begins


class Distribution:
    """Of one record. It has what `ladder` and `refine` need of a CGF."""

    dimension, batch_limit = 2, 1
    obstacle = "the rates differ too widely"

    def __init__(self, record: Record, goal: Goal, ends: Sequence[End] = ()) -> None:
        """The increments get enough bits for the goal, and to be compared with these `ends`."""
        self._record, self.goal, self.zero_bits = record, goal, record.zero_bits
        fractions = [end for end in ends if isinstance(end, Fraction)]
        length = max(
            (x.numerator.bit_length() + x.denominator.bit_length() for x in fractions), default=0
        )
        self._bits = record.exact_bits + goal.bits + 2 * length
        self._walks: dict[tuple[bool, bool], Walk | None] = {}

    def supports(self, arithmetic: Arithmetic) -> bool:
        return True

    # The representations

    def _walk(self, open_start: bool, open_end: bool) -> Walk | None:
        if (key := (open_start, open_end)) not in self._walks:
            self._walks[key] = walk_of(self._record, self._bits, *key)
        return self._walks[key]

    def _expanded(self, budget: int) -> FiniteSum | None:
        walk = self._walk(False, False)
        return expanded(grid.merged(walk), budget) if walk is not None and walk.finite else None

    @lazy
    def _short_sum(self) -> FiniteSum | None:
        return self._expanded(_FEW_PRODUCTS)

    @lazy
    def _long_sum(self) -> FiniteSum | None:
        return self._expanded(limits.LATTICE_PRODUCTS)

    @lazy
    def _cgf(self) -> RoughCgf:
        """On the smallest grid. Boundary terms that add dimensions may be better kept off it."""
        found: list[tuple[float, RoughCgf]] = []
        for opened in False, True:
            walk = self._walk(opened and not self._record.coherent_start, opened)
            least = min((points for points, _ in found), default=limits.LATTICE_POINTS)
            if walk is not None and walk.classes < least and (best := grid.smallest(walk)):
                found.append((best[1].prod() * walk.classes, best[0]))
                if best[0].walk.dimension <= 2 and walk.finite:
                    break
        if not found:
            raise TooLarge(
                f"its currents change in more than {limits.LATTICE_DIMENSIONS} incommensurate steps"
            )
        return min(found, key=lambda candidate: candidate[0])[1]

    @lazy
    def _support(self) -> Support | None:
        for opened in True, False:
            walk = self._walk(opened, opened)
            if walk is not None and Support.suits(walk := grid.merged(walk)):
                return Support(walk)
        return None

    def _tail_bits(self, arithmetic: Arithmetic, needed: int) -> int:
        """A window need not hold more than the goal calls for, unless that has failed already."""
        first = next(direct(self, self.goal))
        return min(needed, arithmetic.bits) if arithmetic == first else arithmetic.bits

    def _arithmetics(self, goal: Goal) -> Iterator[Arithmetic]:
        return filter(goal.within_reach_of, ladder(self, goal, headroom=1))

    def _instead(self, failure: Exception) -> FiniteSum:
        """The finite sum, where the Fourier transform has failed; or else the reason."""
        if self._long_sum is not None:
            return self._long_sum
        if isinstance(failure, TooLarge):
            raise InputError(f"exact distribution: {failure}; {_WORK_LIMIT_NOTE}") from None
        raise failure

    # Probabilities

    @doing("computing the exact probability")
    def probabilities(self, intervals: Sequence[tuple[End, End]]) -> Balls:
        """P(low ≤ η ≤ high) for each interval, to the goal."""
        regions, terms = [wedges(*interval) for interval in intervals], self._short_sum
        if terms is None:
            try:
                # For many intervals, one inversion without a tilt settles all but the remote ones.
                rest = self._untilted() if len(regions) > 1 else None
                return np.array([self._inverted(region, rest) for region in regions])
            except (TooLarge, AccuracyError) as failure:
                terms = self._instead(failure)
        return np.array([self._summed(region, terms) for region in regions])

    def _summed(self, region: list[Wedge], terms: FiniteSum) -> arb:
        inside = np.flatnonzero(np.any([wedge.contains(terms.sites) for wedge in region], axis=0))
        if not len(inside):
            return arb(0)

        def attempt(arithmetic: Arithmetic, _: Indices) -> Numbers:
            return (
                terms.probabilities(arithmetic)[inside].sum(0).reshape(1, 1)
                if arithmetic.is_float
                else np.array([[terms.probabilities(arithmetic)[inside].sum()]])
            )

        goal = replace(self.goal, floats=False, subject="the probability")
        return refine(self, goal, (1, 1), attempt, direct(self, goal))[0, 0]

    def _untilted(self) -> Inversion:
        arithmetic = next(self._arithmetics(self.goal))
        return Inversion(self._cgf, Tilt.none(self._cgf.walk), arithmetic, arithmetic.bits)

    def _inverted(self, region: list[Wedge], rest: Inversion | None) -> arb:
        """Improves the wedge with the largest error, until the sum meets the goal."""
        with (arithmetic := self.goal.arithmetic).active():
            unaimed = Aim(Tilt.none(self._cgf.walk), 0.0)
            values = [arb(0, 1) if rest is None else rest.probability(w, unaimed) for w in region]
            parts: dict[int, _Part] = {}
            while not self.goal.met_by(np.array([total := sum(values)]), arithmetic)[0]:
                worst = max(range(len(region)), key=lambda k: values[k].rad())
                if worst in parts:
                    self._improve(parts[worst], total)
                else:
                    parts[worst] = self._aimed(region[worst], 0, values[worst])
                values[worst] = parts[worst].value
            return total

    def _aimed(self, wedge: Wedge, distance: float, known: arb) -> _Part:
        """With Chernoff's bound as its value, unless more is known."""
        aim, arithmetics = aim_at(self._cgf, wedge, distance), self._arithmetics(self.goal)
        bound = arb(0, aim.bound(Tilted(self._cgf.walk, aim.tilt, _SHARE_BITS).total))
        return _Part(wedge, aim, min(known, bound, key=arb.rad), arithmetics)

    def _improve(self, part: _Part, total: arb) -> None:
        if not part.surveyed:
            part.surveyed = True
            distance = self._support.distance(part.wedge) if self._support else 0
            if distance == math.inf:
                part.value = arb(0)
                return
            if distance:
                better = self._aimed(part.wedge, distance, part.value)
                part.aim, part.value = better.aim, better.value
                return
        arithmetic, first = next(part.arithmetics, None), next(self._arithmetics(self.goal))
        try:
            if arithmetic is None:
                raise TooLarge("no precision resolves it")
            tail_bits = self._tail_bits(arithmetic, self.goal.bits + _SHARE_BITS)
            inversion = Inversion(self._cgf, part.aim.tilt, arithmetic, tail_bits)
        except TooLarge as failure:
            if arithmetic == first:
                raise
            raise AccuracyError(_shortfall(total, failure)) from None
        if (value := inversion.probability(part.wedge, part.aim)).rad() < part.value.rad():
            part.value = value

    # Atoms

    @doing("computing the exact distribution")
    def atoms(self) -> Atoms:
        """All values of η but for the least likely, with their probabilities."""
        goal, terms = self.goal, self._short_sum
        if terms is None:
            try:
                return self._inverted_atoms()
            except (TooLarge, AccuracyError) as failure:
                terms = self._instead(failure)
        values, groups = efficiencies(terms.sites, goal)
        for arithmetic in direct(self, goal):
            with arithmetic.active():
                sums = scatter_sum(terms.probabilities(arithmetic), groups, len(values))
                if found := listed(values, sums, goal, arithmetic):
                    return found
        raise AccuracyError(f"cannot compute the atoms of η. Most likely {self.obstacle}")

    def _inverted_atoms(self) -> Atoms:
        goal, cgf = self.goal, self._cgf
        finer = Goal(goal.digits + math.ceil(_SMALLEST_ATOM_BITS * math.log10(2)))
        goal, finer = (replace(goal, absolute=ABSOLUTE), goal) if goal.floats else (goal, finer)
        for arithmetic in self._arithmetics(finer):
            tail_bits = max(arithmetic.bits, _SMALLEST_ATOM_BITS)
            inversion = Inversion(cgf, Tilt.none(cgf.walk), arithmetic, tail_bits)
            everywhere = np.ones(inversion.sites.shape, bool)
            values, groups = efficiencies(inversion.sites.chosen(everywhere), goal)
            with arithmetic.active():
                tail = arithmetic.points(np.array([inversion.tail]))
                sums = widened(inversion.sums(everywhere, groups, len(values), None), tail)
                if found := listed(values, sums, goal, arithmetic):
                    return found
        raise AccuracyError(f"cannot compute the atoms of η. Most likely {self.obstacle}")


def _shortfall(total: arb, failure: TooLarge) -> str:
    digits = int(total.rel_accuracy_bits() * math.log10(2)) if total > 0 else 0
    if digits > 3:
        return (
            f"cannot compute the probability: only {digits} digits are certain, and for more "
            f"{failure}; ask for at most {digits - 3}"
        )
    return (
        f"cannot compute the probability: it is below {total.abs_upper().str(1, radius=False)} "
        f"and may be exactly zero; widen the interval, so that it holds a likelier value of η"
    )
