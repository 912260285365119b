"""The distribution of η after a finite time: the choice of a method, and of its precision."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import widened
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.lattice import grid
from effluct.numeric.lattice.atoms import ABSOLUTE, Atoms, efficiencies, listed
from effluct.numeric.lattice.gauge import walk_of
from effluct.numeric.lattice.record import SIMULATE, FactoredRecord
from effluct.numeric.lattice.regions import End, Wedge, wedges
from effluct.numeric.lattice.sums import FiniteSum, expanded
from effluct.numeric.lattice.support import ReachablePoints
from effluct.numeric.lattice.torus import Inversion, TooLarge, WedgeProbability
from effluct.numeric.lattice.transform import RoughCgf, Tilt
from effluct.numeric.lattice.walk import Walk
from effluct.numeric.lazy import lazy
from effluct.numeric.minimise.ladder import Goal, direct, ladder, refine
from effluct.symbolic import limits
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError, InputError

_FEW_PRODUCTS = 300_000  # up to which multiplying out is quicker than any Fourier transform
_FEW_DIMENSIONS = 4  # beyond which most of a grid is empty
_SMALLEST_ATOM_DIGITS = 20  # 10^−this: a listed atom is rarely smaller, even among millions
_REMEDY = f"shorten the time, or {SIMULATE}"


class Distribution:
    """Of one record. It is a `Refinable`."""

    batch_limit = 1
    obstacle = "the rates differ too widely"

    def __init__(self, record: FactoredRecord, goal: Goal, ends: Sequence[End] = ()) -> None:
        """The increments get enough bits for the goal, and to be compared with these `ends`."""
        self._record, self.goal, self.zero_bits = record, goal, record.zero_bits
        fractions = [end for end in ends if isinstance(end, Fraction)]
        length = max(
            (x.numerator.bit_length() + x.denominator.bit_length() for x in fractions), default=0
        )
        self._bits = record.exact_bits + goal.bits + 2 * length
        self._walks: dict[tuple[bool, bool], Walk | None] = {}
        self._flattest: dict[bool, Walk] = {}

    def supports(self, arithmetic: Arithmetic) -> bool:
        return True

    # The representations

    def _walk(self, open_start: bool, open_end: bool) -> Walk | None:
        if (key := (open_start, open_end)) not in self._walks:
            self._walks[key] = walk_of(self._record, self._bits, *key)
        return self._walks[key]

    def _expanded(self, budget: int) -> FiniteSum | None:
        walk = self._walk(False, False)
        return expanded(self._merged(False), budget) if walk is not None and walk.finite else None

    def _merged(self, opened: bool) -> Walk:
        """In the fewest dimensions."""
        if opened not in self._flattest:
            walk = self._walk(opened, opened)
            assert walk is not None
            self._flattest[opened] = grid.merged(walk)
        return self._flattest[opened]

    @lazy
    def _short_sum(self) -> FiniteSum | None:
        """The finite sum, if it is likely to be quicker than a Fourier transform."""
        walk = self._walk(False, False)
        if walk is not None and walk.finite and self._merged(False).dimension > _FEW_DIMENSIONS:
            return self._long_sum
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
    def _support(self) -> ReachablePoints | None:
        for opened in True, False:
            if self._walk(opened, opened) and ReachablePoints.suits(walk := self._merged(opened)):
                return ReachablePoints(walk)
        return None

    def _arithmetics(self, goal: Goal) -> Iterator[Arithmetic]:
        return filter(goal.within_reach_of, ladder(self, goal, headroom=1))

    def _instead(self, failure: Exception, remedy: str = _REMEDY) -> FiniteSum:
        """The finite sum, where the Fourier transform has failed; or else the reason."""
        if self._long_sum is not None:
            return self._long_sum
        if isinstance(failure, TooLarge):
            if (walk := self._walk(False, False)) is not None and walk.finite:
                failure = TooLarge(
                    f"summing it takes more than the limit of {limits.LATTICE_PRODUCTS:,} "
                    f"products, and {failure}"
                )
            raise InputError(f"exact distribution: {failure}; {remedy}") from None
        raise failure

    # Probabilities

    @doing("computing the exact probability")
    def probability(self, low: End, high: End) -> arb:
        """P(low ≤ η ≤ high), to the goal."""
        region, terms = wedges(low, high), self._short_sum
        if terms is None:
            try:
                return self._inverted(region, None)
            except (TooLarge, AccuracyError) as failure:
                terms = self._instead(failure)
        return self._summed(region, terms)

    @doing("computing the exact probabilities")
    def sketch(self, intervals: Sequence[tuple[End, End]]) -> list[arb]:
        """The same for many intervals, but NaN for those that would take more than floats."""
        regions, terms = [wedges(*interval) for interval in intervals], self._short_sum
        if terms is None:
            try:
                # One inversion without a tilt settles all but the remote intervals.
                rest = Inversion(self._cgf, Tilt.none(self._cgf.walk), FLOAT64, FLOAT64.bits)
                return [self._sketched(region, rest) for region in regions]
            except TooLarge as failure:
                terms = self._instead(failure)
        return [self._summed(region, terms) for region in regions]

    def _sketched(self, region: list[Wedge], rest: Inversion) -> arb:
        try:
            return self._inverted(region, rest)
        except (TooLarge, AccuracyError):
            return arb.nan()

    def _summed(self, region: list[Wedge], terms: FiniteSum) -> arb:
        inside = np.flatnonzero(np.any([wedge.contains(terms.sites) for wedge in region], axis=0))
        if not len(inside):
            return arb(0)

        def attempt(arithmetic: Arithmetic, _: Indices) -> Numbers:
            return terms.probabilities(arithmetic)[inside].reshape(-1, 1, 1).sum(0)

        goal = replace(self.goal, floats=False, subject="the probability")
        return refine(self, goal, (1, 1), attempt, direct(self, goal))[0, 0]

    def _inverted(self, region: list[Wedge], rest: Inversion | None) -> arb:
        """Improves the wedge with the largest error, until the sum meets the goal.

        With the inversion at `rest` to start from, only floats are used.
        """
        arithmetics = list(self._arithmetics(self.goal)) if rest is None else [FLOAT64]
        with (arithmetic := self.goal.arithmetic).active():
            parts = [
                WedgeProbability(self._cgf, wedge, self.goal, arithmetics, lambda: self._support)
                for wedge in region
            ]
            if rest is not None:
                for part in parts:
                    part.take(rest)
            while True:
                total: arb = sum(part.value for part in parts)
                if self.goal.met_by(np.array([total]), arithmetic)[0]:
                    return total
                if obstacle := max(parts, key=lambda part: part.value.rad()).improve():
                    raise AccuracyError(_shortfall(total, obstacle))

    # Atoms

    @doing("computing the exact distribution")
    def atoms(self) -> Atoms:
        """All values of η but for the least likely, with their probabilities."""
        goal, terms = self.goal, self._short_sum
        if terms is None:
            try:
                return self._inverted_atoms()
            except (TooLarge, AccuracyError) as failure:
                terms = self._instead(failure, f"try an interval of η, {_REMEDY}")
        if (count := terms.sites.shape[0]) > limits.LATTICE_ATOMS:
            raise InputError(
                f"exact distribution: it has {count:,} terms, and the limit for listing its atoms "
                f"is {limits.LATTICE_ATOMS:,}; try an interval of η, {_REMEDY}"
            )
        values, groups = efficiencies(terms.sites, goal)
        for arithmetic in direct(self, goal):
            with arithmetic.active():
                sums = scatter_sum(terms.probabilities(arithmetic), groups, len(values))
                if found := listed(values, sums, goal, arithmetic):
                    return found
        raise AccuracyError(f"cannot compute the atoms of η. Most likely {self.obstacle}")

    def _inverted_atoms(self) -> Atoms:
        goal, cgf, known = self.goal, self._cgf, {}
        if goal.floats:
            goal, arithmetics = replace(goal, absolute=ABSOLUTE), self._arithmetics(goal)
        else:  # the error is the same for all atoms, and the smallest are to have their digits too
            arithmetics = self._arithmetics(Goal(goal.digits + _SMALLEST_ATOM_DIGITS))
        for arithmetic in arithmetics:
            tail_bits = max(arithmetic.bits, math.ceil(_SMALLEST_ATOM_DIGITS * math.log2(10)))
            inversion = Inversion(
                cgf, Tilt.none(cgf.walk), arithmetic, tail_bits, limits.LATTICE_ATOMS
            )
            everywhere = np.ones(inversion.sites.shape, bool)
            if tail_bits not in known:
                known[tail_bits] = efficiencies(inversion.sites.chosen(everywhere), goal)
            values, groups = known[tail_bits]
            with arithmetic.active():
                tail = arithmetic.points(np.array([inversion.tail]))
                sums = widened(inversion.sums(everywhere, groups, len(values), None), tail)
                if found := listed(values, sums, goal, arithmetic):
                    return found
        raise AccuracyError(f"cannot compute the atoms of η. Most likely {self.obstacle}")


def _shortfall(total: arb, obstacle: str) -> str:
    digits = int(total.rel_accuracy_bits() * math.log10(2)) if total > 0 else 0
    if digits > 3:
        return (
            f"cannot compute the probability: only {digits} digits are certain, and for more "
            f"{obstacle}; ask for at most {digits - 3}"
        )
    bound = (2 * total.abs_upper()).str(1, radius=False)  # which rounding cannot take too low
    return (
        f"cannot compute the probability: it is below {bound} and may be exactly zero, and to "
        f"resolve it {obstacle}; widen the interval, so that it holds a likelier value of η"
    )
