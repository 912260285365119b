"""The steps of a simulation: the implicit midpoint rule, and the exact moments of what it counts.

With z̄ the mean of a step's two ends, and the coefficients taken at its middle::

    Δz = drift · z̄ h + Σ_r e_r √s_r ΔW_r        ΔΣ = ½ z̄ᵀ rate z̄ h + Σ_r (kick_r · z̄) √s_r ΔW_r

That keeps the first law exactly, and is stable for any h. What the path does within a step, such as
enclosing an area, is added as one more Gaussian. That leaves errors of order h² in all moments.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import pairwise

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Balls, Floats
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import total, up_to_degree
from effluct.numeric.brownian.cgf import kernel
from effluct.numeric.brownian.cgf.kernel import Kernel
from effluct.numeric.brownian.cgf.values import BrownianValues
from effluct.numeric.linalg.algebra import Algebra, transposed
from effluct.symbolic.model.parts import Form

MOMENTS = Algebra(up_to_degree(1, 2), FLOAT64)
_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class LinearSteps:
    """In the machine's own scales, and with the step's noises ξ of unit variance: y = (z, ξ).

    `middle` (step, z, y) gives z̄. `counts` (step, form, z, y) gives ΔΣ as z̄ · counts · y.
    `offsets` and `areas` are the mean and the covariance that all the steps together leave out.
    """

    middle: Floats
    counts: Floats
    offsets: Floats
    areas: Floats

    def __len__(self) -> int:
        return len(self.middle)

    @property
    def onward(self) -> Floats:
        """(step, z, y): from y to the end of the step."""
        return 2 * self.middle - np.eye(*self.middle.shape[1:])

    def kernel(self, size: int) -> Kernel:
        """Of all the steps, as a series in the field of each form, which is the batch."""
        _, forms, _, width = self.counts.shape
        at_once = max(1, _CHUNK_CELLS // (forms * width**2))
        parts = [self._kernel(slice(k, k + at_once), size) for k in range(0, len(self), at_once)]
        whole = reduce(lambda a, b: kernel.followed(MOMENTS, a, b, size), parts)
        whole.c[1] += self.offsets
        whole.c[2] += self.areas.diagonal() / 2
        return whole

    def _kernel(self, steps: slice, size: int) -> Kernel:
        """The noise of each step is integrated out, and then the steps are joined."""
        half = transposed(self.middle[steps, None]) @ self.counts[steps]
        forms, n = half.shape[1], self.middle.shape[1]
        Q = np.zeros((3, half.shape[0] * forms, *half.shape[2:]))
        Q[1] = (half + transposed(half)).reshape(Q.shape[1:])
        onward = MOMENTS.constant(self.onward[steps].repeat(forms, axis=0), Q.shape[1])
        F, B = onward[..., :n], onward[..., n:]
        R, logarithm = MOMENTS.inverse(MOMENTS.constant(np.eye(B.shape[-1])) - Q[..., n:, n:])
        shift = MOMENTS.times(R, Q[..., n:, :n])
        whole = Kernel(
            F + MOMENTS.times(B, shift),
            MOMENTS.times(B, R, transposed(B)),
            Q[..., :n, :n] + MOMENTS.times(Q[..., :n, n:], shift),
            -logarithm / 2,
        )
        return kernel.chained(MOMENTS, whole, forms, size)


class Scheme:
    """For some forms, each measured in its one of the `units`."""

    def __init__(self, values: BrownianValues, forms: Sequence[Form], units: Balls) -> None:
        self.values, self._units = values, units
        langevin = self._langevin = values.langevin
        self.width = n = langevin.width
        counted = [langevin.increments(form) for form in forms]
        self._parts = [
            list(langevin.drift[:n, :n]),
            [noise.strength for noise in langevin.noises],
            [entry for x in counted for entry in x.rate[:n, :n]],
            [entry for x in counted for entry in x.kicks[:, :n]],
        ]
        self._boundary = [entry for x in counted for entry in x.boundary * langevin.energy[:n, :n]]
        self._exact = Arithmetic(192 + values.zero_bits)

    def _floats(self, parts: Sequence[sp.Expr], scales: Balls, stroke: int, at: Balls) -> Floats:
        """(instant, …): expressions, each times its one of the scales."""
        kept = [k for k, expr in enumerate(parts) if expr != 0]
        floats = np.zeros((len(at), len(parts)))
        if kept:
            block = self.values.at_instants([parts[k] for k in kept], self._exact, stroke, at)
            floats[:, kept] = approximate(block[..., 0].T * scales.ravel()[kept])
        return floats.reshape(len(at), *scales.shape)

    def energy(self, portions: Sequence[Fraction]) -> Floats:
        """(form, z, z): twice the energy that each form counts, once those portions are done."""
        stroke, fraction = self.values.place(portions)
        with self._exact.active():
            at = self._exact.numbers([fraction]) + self._exact.epsilon(0.5)
            scales = np.outer(*[self.values.lengths] * 2) / self._units[:, None, None]
            return self._floats(self._boundary, scales, stroke, at)[0]

    def _cuts(self, stroke: int, portion: Fraction, level: int) -> list[Fraction]:
        """Steps of at most one relaxation time, halved `level` times."""
        values, ends, rough = self.values, [Fraction(0), portion], set()
        if values.smooth[stroke]:
            mesh = values.mesh(stroke)
            starts = (Fraction(k, 2**depth) for k, depth in mesh.panels)
            ends = [*(start for start in starts if start < portion), portion]
            rough = {Fraction(k, 2**depth) for k, depth in mesh.rough}
        pace = float(values.durations(self._exact)[stroke, 0] * values.rate)
        cuts = []
        for a, b in pairwise(ends):
            count = 1 if a in rough else math.ceil(float(b - a) * pace) << level
            cuts += [a + (b - a) * k / count for k in range(count)]
        return [*cuts, portion]

    def steps(self, portions: Sequence[Fraction], level: int) -> LinearSteps | None:
        """Through those portions of the strokes; None if they take no time."""
        strokes = [k for k, portion in enumerate(portions) if portion and self.values.lasting[k]]
        with self._exact.active():
            found = [self._stroke(k, self._cuts(k, portions[k], level)) for k in strokes]
        if not found:
            return None
        middle, counts, offsets, areas = zip(*found, strict=True)
        return LinearSteps(
            np.concatenate(middle), np.concatenate(counts), total(offsets), total(areas)
        )

    def _stroke(self, stroke: int, cuts: list[Fraction]) -> tuple[Floats, ...]:
        values, n = self.values, self.width
        ends, lengths, units = self._exact.numbers(cuts), values.lengths, self._units[:, None, None]
        middles = (ends[1:] + ends[:-1])[: None if values.smooth[stroke] else 1] / 2
        h, time = approximate(np.diff(ends)), values.durations(self._exact)[stroke, 0]
        kicked = [noise.variable for noise in self._langevin.noises]
        scales = (
            lengths / lengths[:, None] * time,
            time / lengths[kicked] ** 2,
            np.outer(lengths, lengths) * time / units,
            np.outer(lengths[kicked], lengths) / units,
        )
        drift, strengths, rates, kicks = (
            self._floats(part, scale, stroke, middles)
            for part, scale in zip(self._parts, scales, strict=True)
        )
        sizes = np.sqrt(np.maximum(strengths, 0) * h[:, None])
        pushes = np.eye(n)[:, kicked] * sizes[:, None]
        given = np.concatenate([np.broadcast_to(np.eye(n), (len(h), n, n)), pushes / 2], axis=2)
        middle = np.linalg.solve(np.eye(n) - drift * h[:, None, None] / 2, given)
        kicks = kicks * sizes[:, None, :, None]
        counts = rates * h[:, None, None, None] / 2 @ middle[:, None]
        counts[..., n:] += transposed(kicks)
        # Noise r changes the kick of noise r′; the antisymmetric part of that weighs their area.
        crossed = kicks @ pushes[:, None]
        crossed = crossed - transposed(crossed)
        # The path strays from z̄, and its drift answers to the noise, more than the rule allows for.
        strays = (rates * (pushes @ transposed(pushes))[:, None]).sum(axis=(2, 3)) / 8
        answers = (kicks * transposed(drift @ pushes)[:, None]).sum(axis=(2, 3)) / 4
        return (
            middle,
            counts,
            h @ (strays - answers),
            np.einsum("sfab,sgab->fg", crossed, crossed) / 8,
        )
