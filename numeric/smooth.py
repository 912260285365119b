"""The time-ordered exponential over a smoothly driven stroke, with an estimate of its error."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from effluct.numeric import radau
from effluct.numeric.arithmetic import (
    Arithmetic,
    approximate,
    failed_where,
    finite,
    mid,
    scatter_sum,
    widened,
)
from effluct.numeric.exponential import Scaled, ordered_product, term_sizes
from effluct.numeric.interval import Array
from effluct.numeric.lazy import lazy
from effluct.numeric.network import Form, Network
from effluct.numeric.series import Monomials, Series
from effluct.numeric.tables import dense_generator, project, take, tilted

_MAX_PANELS = 16_384
_CHUNK_CELLS = 4_000_000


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
    ) -> None:
        self.network, self.forms, self.stroke = network, forms, stroke
        self.arithmetic, self.portion, self.kept = arithmetic.plain, portion, kept
        self.stages = 10 if arithmetic.is_float else arithmetic.bits // 6 + 2
        self._nodes, weights = radau.tableau(self.stages, arithmetic.bits)
        self._weights = self.arithmetic.points(weights)
        self._samples: dict[int, tuple[Array, Array, Array]] = {}

    @lazy
    def _cuts(self) -> list[Fraction]:
        panels = self.network.mesh(self.stroke, self.arithmetic.bits)
        cuts = [Fraction(k, 2**level) for k, level in panels]
        cuts = [cut for cut in cuts if cut < self.portion] + [self.portion]
        # Panels that double from the start resolve the relaxation after a quench; later ones can
        # be long, because Radau's method damps the modes that have died.
        stiffness = float(approximate(self._sample(cuts[:2])[1]).max()) * 4 / self.stages
        halvings = math.ceil(math.log2(min(max(stiffness, 1), 1e300)))
        return [cuts[0], *(cuts[1] / 2**k for k in range(halvings, 0, -1)), *cuts[1:]]

    def _sample(self, cuts: Sequence[Fraction]) -> tuple[Array, Array, Array]:
        """Rates and escape rates times the panel's length, and increments: (…, node, panel, 1)."""
        network, exact = (
            self.network,
            Arithmetic(self.arithmetic.bits + 64 + self.network.zero_bits),
        )
        with exact.active():
            ends = exact.numbers(cuts)
            widths = ends[1:] - ends[:-1]
            fractions = ends[:-1] + widths * self._nodes[:, None]
            edges = network.sample(self.stroke, fractions.ravel(), exact)
            shape = (*fractions.shape, 1)
            lengths = widths[:, None] * network.durations(exact)[self.stroke]
            rates = edges.rates.reshape(-1, *shape) * lengths
            increments = network.observe(edges, self.forms, exact)
            increments = increments.reshape(*increments.shape[:2], *shape)
            escape = scatter_sum(rates, network.source, network.size)
            if self.kept is not None:
                rates[~self.kept] = exact.zeros(1)
        arrays = (rates, escape, increments)
        return tuple(self.arithmetic.points(self.arithmetic.convert(a)) for a in arrays)

    def samples(self, level: int) -> tuple[Array, Array, Array]:
        if level not in self._samples:
            parts = 2**level
            cuts = [a + (b - a) * k / parts for a, b in pairwise(self._cuts) for k in range(parts)]
            self._samples[level] = self._sample([*cuts, self.portion])
        return self._samples[level]

    def reach(self, directions: Array) -> Array:
        """The largest |increment| of each observable: (observable, batch)."""
        increments = self.samples(0)[2]
        if directions is not None:
            increments = project(increments, mid(directions))
        return mid(np.abs(increments).max(axis=(1, 2, 3)))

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
        previous: Array = np.inf
        budget = _MAX_PANELS // (1 if arithmetic.is_float else 8)
        for level in range(1, max(3, (budget // len(self._cuts)).bit_length())):
            chosen = None if directions is None else take(directions, rows)
            fine, fine_log = self._integrate(level, chosen, x[:, rows], monomials)
            change = fine - coarse * np.exp(coarse_log - fine_log)
            escape = self.samples(level)[1]
            steps = 4 * escape.shape[2] + 4 * escape.max(axis=(0, 1)).sum() + 4 * np.abs(fine_log)
            tilt = 1 + (reach[:, rows] * np.abs(x[:, rows])).sum(axis=0)
            rounding = arithmetic.epsilon() * steps * tilt
            relative = rounding * 0
            for k, size in enumerate(_natural_sizes(fine, reach[:, rows])):
                error = np.abs(change.terms[k])
                relative = np.maximum(
                    relative, mid(error / np.where(size > 0, size, 1)).max(axis=(0, 1))
                )
                bounded = widened(arithmetic.convert(fine.terms[k]), error + rounding * size)
                result.terms[k][..., rows] = bounded
            logarithm[rows] = arithmetic.convert(fine_log)
            stalled = (relative < arithmetic.epsilon(0.6)) & (relative > previous / 4)
            again = ~(relative <= 8 * rounding) & ~stalled & finite(fine_log)
            if not again.any():
                return result, logarithm
            rows, previous = rows[again], relative[again]
            coarse, coarse_log = fine[..., again], fine_log[again]
        logarithm[rows] = failed_where(True, logarithm[rows])
        return result, logarithm

    def _integrate(self, level: int, directions: Array, x: Array, monomials: Monomials) -> Scaled:
        rates, escape, increments = self.samples(level)
        n, panels = self.network.size, rates.shape[2]
        at_once = max(
            1, _CHUNK_CELLS // (1 if self.arithmetic.is_float else 20) // (n * self.stages) ** 2
        )
        if x.shape[1] > 1 and panels * x.shape[1] > at_once:
            halves = [
                self._integrate(
                    level,
                    None if directions is None else take(directions, part),
                    x[:, part],
                    monomials,
                )
                for part in np.array_split(np.arange(x.shape[1]), 2)
            ]
            matrices, logarithms = zip(*halves, strict=True)
            return Series.combine(lambda t: np.concatenate(t, -1), matrices), np.concatenate(
                logarithms
            )
        if directions is not None:
            increments = project(increments, directions)
        generator = dense_generator(self.network, tilted(rates, increments, x, monomials), escape)
        # Taking out each panel's leading growth rate lets the panels of a slow cycle be long.
        central = approximate(generator.value[:, :, self.stages // 2]).transpose(2, 3, 0, 1)
        overflown = ~(np.abs(central) < 1e200).all(axis=(2, 3))
        central[overflown] = 0
        growth = self.arithmetic.points(np.linalg.eigvals(central).real.max(axis=-1))
        generator.value[np.arange(n), np.arange(n)] -= growth
        flat = generator.map(lambda t: mid(t).reshape(n, n, self.stages, -1))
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
