"""The time-ordered exponential over a smoothly driven stroke, with an estimate of its error."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from effluct.numeric.algorithms import radau
from effluct.numeric.algorithms.exponential import Scaled, ordered_product, term_sizes
from effluct.numeric.arithmetic.bounds import (
    approximate,
    failed_where,
    finite,
    mid,
    nonzero,
    widened,
)
from effluct.numeric.arithmetic.linear import dot, project, scatter_sum, take
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.cgf.generator import dressed, dressed_generator
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import gauge, grading
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form

_MAX_PANELS = 16_384
_SLOWEST = 1e16  # escape rate × duration, beyond which floats cannot find the growth to take out
_CHUNK_CELLS = 4_000_000


class _Samples(NamedTuple):
    """Arrays (…, node, panel, batch). All but the increments are times the panel's length."""

    rates: Array
    escape: Array
    increments: Array
    drift: Array  # of each observable in each state, between jumps


class SmoothStroke:
    """Collocation on a mesh that is halved until two meshes agree to the working precision.

    The finer result is kept, and their difference, which far exceeds its error, is its radius.
    `portion` stops the stroke early; `kept` leaves edges out of the jumps but not of the escape.
    """

    def __init__(
        self,
        network: Network,
        forms: Sequence[Form],
        stroke: int,
        arithmetic: Arithmetic,
        portion: Fraction = Fraction(1),
        kept: Array = None,
        gauged: bool = False,
    ) -> None:
        self.gauged = gauged
        self.network, self.forms, self.stroke = network, forms, stroke
        self.arithmetic, self.portion, self.kept = arithmetic.plain, portion, kept
        self.node_count = arithmetic.bits // 6 + 2
        self._nodes, weights = radau.tableau(self.node_count, arithmetic.bits)
        self._weights = self.arithmetic.points(weights)
        self._samples: dict[int, _Samples] = {}

    @lazy
    def _cuts(self) -> list[Fraction]:
        panels = self.network.mesh(self.stroke, self.arithmetic.bits).panels
        cuts = [Fraction(k, 2**level) for k, level in panels]
        cuts = [cut for cut in cuts if cut < self.portion] + [self.portion]
        looked_at = cuts if self.stroke in self.network.slow else cuts[:2]
        if (jumps := self._escape(looked_at).mean(axis=1).sum(axis=1).max()) > _SLOWEST:
            raise AccuracyError(
                f"stroke {self.stroke + 1} lasts about {jumps:.0e} times as long as its fastest "
                f"jump takes, and smooth driving can be integrated up to {_SLOWEST:.0e}; shorten "
                "it, or replace it by constant strokes, which have no such limit"
            )
        return grading.graded(looked_at, self._escape, self.node_count) + cuts[len(looked_at) :]

    def _escape(self, cuts: list[Fraction]) -> Array:
        return approximate(self._sample(cuts).escape)[..., 0]

    def _sample(self, cuts: Sequence[Fraction]) -> _Samples:
        network = self.network
        exact = Arithmetic(2 * self.arithmetic.bits + 96 + network.zero_bits)
        with exact.active():
            ends = exact.numbers(cuts)
            widths = ends[1:] - ends[:-1]
            fractions = ends[:-1] + widths * self._nodes[:, None]
            shape, zero = (*fractions.shape, 1), exact.zeros(1)

            def observed(at: Array) -> tuple[Array, Array]:
                edges = network.sample(self.stroke, at.ravel(), exact)
                steps = network.observe(edges, self.forms, exact)
                return edges.rates.reshape(-1, *shape), steps.reshape(*steps.shape[:2], *shape)

            rates, increments = observed(fractions)
            rates = rates * (widths[:, None] * network.durations(exact)[self.stroke])
            escape = scatter_sum(rates, network.source, network.size)
            drift = exact.zeros(len(increments), *escape.shape)
            if self.gauged and gauge.moves(network, self.stroke):
                # At twice the precision, this difference is dU/dt to every digit in use.
                forest, nudge = gauge.forest(network, self.stroke), exact.epsilon(0.5)
                now, later = (
                    gauge.on_tree(network, forest, steps, zero)
                    for steps in (increments, observed(fractions + nudge)[1])
                )
                increments = gauge.applied(network, increments, now)
                drift = ((now - later) * (widths[:, None] / nudge)).swapaxes(0, 1)
            if self.kept is not None:
                rates[~self.kept] = zero
            increments[:, ~network.active[:, self.stroke]] = zero
            increments, drift = (np.where(nonzero(a), a, zero) for a in (increments, drift))
        arrays = (rates, escape, increments, drift)
        return _Samples(*(self.arithmetic.points(self.arithmetic.convert(a)) for a in arrays))

    def samples(self, level: int, directions: Array = None) -> _Samples:
        if level not in self._samples:
            self._samples[level] = self._sample(grading.halved(self._cuts, level))
        rates, escape, *counted = self._samples[level]
        if directions is not None:
            counted = [project(array, mid(directions)) for array in counted]
        return _Samples(rates, escape, *counted)

    def reach(self, directions: Array) -> Array:
        """How much each observable can gain in one jump, or without any: (observable, batch)."""
        _, _, increments, drift = self.samples(0, directions)
        steady = np.abs(drift).max(axis=(1, 2)).sum(axis=1)
        return mid(np.maximum(np.abs(increments).max(axis=(1, 2, 3)), steady))

    def propagator(
        self, directions: Array, x: Array, monomials: Monomials, arithmetic: Arithmetic
    ) -> Scaled:
        x, n = mid(x), self.network.size
        directions = None if directions is None else mid(directions)
        reach = np.broadcast_to(self.reach(directions), x.shape)
        rows = np.arange(x.shape[1])
        blank = failed_where(True, arithmetic.zeros(n, n, len(rows)))
        result = Series(monomials, [blank.copy() for _ in monomials.powers])
        logarithm = arithmetic.zeros(len(rows))
        coarse, coarse_log = self._integrate(0, directions, x, monomials)
        previous: Array = 1e300
        budget = _MAX_PANELS // (1 if arithmetic.is_float else 8)
        for level in range(1, max(3, (budget // len(self._cuts)).bit_length())):
            chosen = take(directions, rows)
            fine, fine_log = self._integrate(level, chosen, x[:, rows], monomials)
            change = fine - coarse * np.exp(coarse_log - fine_log)
            escape = self.samples(level).escape
            steps = 4 * escape.shape[2] + 4 * escape.max(axis=(0, 1)).sum() + 4 * np.abs(fine_log)
            tilt = 1 + (reach[:, rows] * np.abs(x[:, rows])).sum(axis=0)
            rounding = arithmetic.epsilon() * steps * tilt
            relative = overall = rounding * 0
            for k, size in enumerate(_natural_sizes(fine, reach[:, rows])):
                error = np.abs(change.terms[k])
                size_or_one = np.where(size > 0, size, 1)
                relative = np.maximum(relative, mid(error / size_or_one).max(axis=(0, 1)))
                largest = size_or_one.max(axis=(0, 1))
                overall = np.maximum(overall, mid(error.max(axis=(0, 1)) / largest))
                bounded = widened(arithmetic.convert(fine.terms[k]), error + rounding * size)
                result.terms[k][..., rows] = bounded
            logarithm[rows] = arithmetic.convert(fine_log)
            # Small entries can carry the rounding errors of large ones, which no mesh will mend.
            stalled = (overall < arithmetic.epsilon(0.6)) & ~(relative < previous / 4)
            again = ~(relative <= 8 * rounding) & ~stalled & finite(fine_log)
            if not again.any():
                return result, logarithm
            rows, previous = rows[again], relative[again]
            coarse, coarse_log = fine[..., again], fine_log[again]
        logarithm[rows] = failed_where(True, logarithm[rows])
        return result, logarithm

    def _polynomial_through(self, values: Array) -> Array:
        """A fit to values at the nodes that, unlike floats, is smooth to any precision."""
        x = self.arithmetic.points(2 * self._nodes - 1)
        fit = self.arithmetic.points(np.polyfit(approximate(x), values.reshape(len(x), -1), 6))
        result = fit[0]
        for coefficient in fit[1:]:
            result = result * x[:, None] + coefficient
        return mid(result).reshape(values.shape)

    def _integrate(self, level: int, directions: Array, x: Array, monomials: Monomials) -> Scaled:
        n, panels = self.network.size, self.samples(level).rates.shape[2]
        cells = _CHUNK_CELLS // (1 if self.arithmetic.is_float else 20)
        at_once = max(1, cells // (n * self.node_count) ** 2)
        if x.shape[1] > 1 and panels * x.shape[1] > at_once:
            parts = np.array_split(np.arange(x.shape[1]), 2)
            halves = [
                self._integrate(level, take(directions, p), x[:, p], monomials) for p in parts
            ]
            matrices, logarithms = zip(*halves, strict=True)
            joined = Series.combine(lambda t: np.concatenate(t, -1), matrices)
            return joined, np.concatenate(logarithms)
        rates, escape, increments, drift = self.samples(level, directions)
        jumps = dressed(rates, increments, x, monomials)
        generator = dressed_generator(self.network, jumps, escape - dot(drift, x))
        for k in range(len(x) if len(monomials) > 1 else 0):
            generator.terms[1 + k][np.arange(n), np.arange(n)] += drift[k]
        # Taking out the leading growth rate at each node lets the panels of a slow cycle be long.
        values = approximate(generator.value).transpose(2, 3, 4, 0, 1)
        overflown = ~(np.abs(values) < 1e200).all(axis=(0, 3, 4))
        growth = np.zeros(values.shape[:3])
        long = ~overflown & (np.abs(values).max(axis=(0, 3, 4)) > 2)
        growth[:, long] = np.linalg.eigvals(values[:, long]).real.max(axis=-1)
        growth = self._polynomial_through(growth)
        generator.value[np.arange(n), np.arange(n)] -= growth
        growth = (self._weights[-1, :, None, None] * growth).sum(axis=0)
        flat = generator.map(lambda t: mid(t).reshape(n, n, self.node_count, -1))
        steps = [
            radau.step(flat[..., k : k + at_once], self._weights, self.arithmetic)
            for k in range(0, growth.size, at_once)
        ]
        joined = Series.combine(lambda t: np.concatenate(t, -1).reshape(n, n, panels, -1), steps)
        matrix, logarithm = ordered_product(joined, self.arithmetic)
        invalid = overflown.any(axis=0) | ~finite(matrix.value).all(axis=(0, 1))
        return matrix.map(mid), failed_where(invalid, mid(logarithm + growth.sum(axis=0)))


def _natural_sizes(matrix: Series, reach: Array) -> list[Array]:
    """What each entry's error should be compared with, in a way that rescaling states respects."""
    entries = np.abs(matrix.value)
    size = entries + entries.sum(axis=1)[:, None] * entries.sum(axis=0) / entries.sum(axis=(0, 1))
    divisor = np.where(size > 0, size, 1)
    return [size] + [
        size * (unit + mid(np.abs(term) / divisor).max(axis=(0, 1)))
        for term, unit in zip(matrix.terms[1:], term_sizes(matrix, reach)[1:], strict=True)
    ]
