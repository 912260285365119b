"""The steps of a smooth cycle at a batch of fields: its panels, and the quenches between strokes.

Only the dressing changes the total weight of the trajectories. So the weight that a step gains is
a sum of small terms, however fast the jumps are, and is kept beside the step's matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.series import Series
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.markov.cgf.panels import Samples
from effluct.numeric.markov.network.base import Network

_ONE_BLOCK = 8  # states, up to which one dense inverse is faster than a chain of small ones
_GROWTH_DEGREE = 11  # of the polynomial for the growth that is taken out of a panel


class Steps(NamedTuple):
    """Series (term, batch, step, …)."""

    matrices: Numbers  # (…, state, state)
    gains: Numbers  # (…, 1, state): the column sums of those, less 1
    sizes: Numbers  # the same with every summand positive; the rounding is a share of this
    removed: Numbers  # (batch, step): the logarithm of a factor that is left out of all three


class StepFields(NamedTuple):
    """γ = values + Σ_k s_k slopes[k], for the variables s of a series."""

    values: Numbers  # (batch, observable)
    slopes: Numbers  # (variable, batch, observable)
    sizes: Numbers  # (batch, observable): the error of γ, in roundings

    def take(self, rows: Indices) -> "StepFields":
        return StepFields(self.values[rows], self.slopes[:, rows], self.sizes[rows])

    def times(self, increments: Numbers) -> tuple[Numbers, Numbers]:
        """γ·d and its slopes, for increments (observable, …). The batch comes before those axes."""
        both = mid(np.tensordot(np.concatenate([self.values[None], self.slopes]), increments, 1))
        return both[0], both[1:]

    def magnitudes(self, increments: Numbers) -> tuple[Numbers, Numbers]:
        """The same with every summand positive."""
        return StepFields(self.sizes, np.abs(self.slopes), self.sizes).times(np.abs(increments))


class Shells(NamedTuple):
    """The states in the order of their distance from the first, in blocks that form a chain."""

    order: Indices
    blocks: Sequence[slice]

    @classmethod
    def of(cls, network: Network) -> "Shells":
        n, both = network.size, graph.with_reverses(network.usable)
        distances = np.zeros(n, int)
        if n > _ONE_BLOCK:
            distances = graph.distances(n, network.source[both], network.target[both], 0)
        ends = np.cumsum([0, *np.bincount(distances)]).tolist()
        return cls(np.argsort(distances, kind="stable"), list(map(slice, ends, ends[1:])))


def _exponential(algebra: Algebra, value: Numbers, slopes: Numbers) -> Numbers:
    return mid(np.stack(Series.exponential(algebra.monomials, value, slopes).terms))


def _linear(algebra: Algebra, value: Numbers, slopes: Numbers) -> Numbers:
    return np.stack(Series.linear(algebra.monomials, value, slopes).terms)


def quench(algebra: Algebra, fields: StepFields, shifts: Numbers, stays: Mask) -> Steps:
    """The step that adds the `shifts` (observable, state), and keeps only the states in `stays`."""
    shifts, zero = shifts[:, None, None], algebra.zeros(1)
    (exponents, slopes), (errors, steps) = fields.times(shifts), fields.magnitudes(shifts)
    factors = np.where(stays, _exponential(algebra, np.exp(exponents), slopes), zero)
    gains, sizes = factors.copy(), _exponential(algebra, factors[0], steps)
    gains[0] = np.where(stays, mid(np.expm1(exponents)), zero - 1)
    sizes *= 1 + errors
    sizes[0] = np.abs(gains[0]) + factors[0] * errors
    matrices = factors * np.eye(len(stays), dtype=int)
    return Steps(matrices, gains, sizes, algebra.zeros(len(exponents), 1))


class PanelSteps:
    """Radau steps through some panels of a stroke, from each state.

    The edges run between the `ends`, in pairs that reverse each other. Those that are not `kept`
    still empty their source, but lead nowhere.
    """

    def __init__(
        self,
        algebra: Algebra,
        fields: StepFields,
        samples: Samples,
        ends: tuple[Indices, Indices],
        kept: Mask,
    ) -> None:
        self._algebra, self._rates, (self._source, self._target) = algebra, samples.rates, ends
        self._size, rates, zero = samples.drift.shape[-1], samples.rates, algebra.zeros(1)
        exponents, slopes = fields.times(samples.increments)
        self._jumps = np.where(kept, _exponential(algebra, rates * np.exp(exponents), slopes), zero)
        self._gain = mid(np.where(kept, rates * np.expm1(exponents), -rates))
        self._strong = (np.abs(exponents) > 1) | ~kept
        self._drift = _linear(algebra, *fields.times(samples.drift))

        errors, steps = fields.magnitudes(samples.increments)
        sizes = _exponential(algebra, self._jumps[0], steps) * (1 + errors)
        sizes[0] = np.abs(self._gain) + self._jumps[0] * errors
        if algebra.arithmetic.is_float:  # a rate that was flushed to zero may be dressed a long way
            sizes[0] += np.finfo(rates.dtype).tiny ** 0.85 * np.exp(np.abs(exponents))
        slack = np.abs(samples.drift) + samples.errors / (16 * algebra.arithmetic.epsilon())
        self._sizes = self._leaving(sizes) + _linear(algebra, *fields.magnitudes(slack))

    def _leaving(self, values: Numbers) -> Numbers:
        """Sums over the edges out of each state."""
        if values.dtype == np.float64:
            return values @ np.eye(self._size)[self._source]
        return mid(scatter_sum(values.T, self._source, self._size).T)

    def _assembled(self, on_edges: Numbers, on_states: Numbers) -> Numbers:
        n = self._size
        cells = self._algebra.zeros(*on_edges.shape[:-1], n * n)
        np.add.at(cells.T, self._target * n + self._source, on_edges.T)
        cells[..., :: n + 1] += on_states
        return mid(cells).reshape(*cells.shape[:-1], n, n)

    def _growth(self, with_drift: bool) -> Numbers:
        """About the Perron root at each node, where it is large. Without it a panel can be long."""
        drift = self._drift[0] * int(with_drift)
        sums = np.abs(approximate(self._leaving(self._gain) + drift)).max(axis=(-2, -1))
        roots, nodes = np.zeros(drift.shape[:-1]), drift.shape[-2]
        if not (long := (sums > 2) & (sums < 1e100)).any():
            return self._algebra.zeros(*roots.shape)
        diagonal = (drift - self._leaving(self._rates))[long]
        generators = approximate(self._assembled(self._jumps[0][long], diagonal))
        roots[long] = np.linalg.eigvals(np.nan_to_num(generators)).real.max(axis=-1)
        return radau.smoothed(roots, nodes, _GROWTH_DEGREE, self._algebra.arithmetic)

    def _slopes(self, removed: Numbers) -> radau.Slopes:
        """Each transition's net flux is formed first, so that its rounding moves no weight.

        A strongly dressed jump is kept whole, since its parts would cancel.
        """
        source, target, unit = self._source[::2], self._target[::2], np.eye(self._size)
        weak, incidence = np.where(self._strong, 0, self._rates), (unit[target] - unit[source]).T
        diagonal = self._drift[0] - removed - self._leaving(self._rates - weak)
        dressing = self._assembled(np.where(self._strong, self._jumps[0], self._gain), diagonal)
        dressed = dressing.any()

        def slopes(stages: Numbers) -> Numbers:
            flux = weak[..., ::2, None] * stages[..., source, :]
            flux -= weak[..., 1::2, None] * stages[..., target, :]
            return incidence @ flux + dressing @ stages if dressed else incidence @ flux

        return slopes

    def steps(self, weights: Numbers, blocks: Sequence[slice], degree: int, cold: bool) -> Steps:
        """Their matrices go only up to that `degree`, and are zero beyond.

        In a `cold` cycle the drift belongs to rare states, and so makes nothing grow.
        """
        algebra, removed = self._algebra, self._growth(with_drift=not cold)[..., None]
        diagonal, sums = self._drift.copy(), self._drift + self._leaving(self._jumps)
        diagonal[0] -= self._leaving(self._rates) + removed
        sums[0] = self._drift[0] + self._leaving(self._gain) - removed
        sizes = self._sizes.copy()
        sizes[0] += np.abs(removed)

        terms = len(algebra.up_to(degree).monomials)
        M = self._assembled(self._jumps[:terms], diagonal[:terms])
        slopes = self._slopes(removed) if algebra.arithmetic.is_float else None
        stages = radau.stages(algebra.up_to(degree), M, weights, blocks, slopes)
        if terms < len(sums):
            stages = np.concatenate([stages, algebra.zeros(len(sums) - terms, *M.shape[1:])])

        def integral(rows: Numbers, values: Numbers) -> Numbers:
            return mid(algebra.times((rows * weights[-1, :, None])[..., None, :], values).sum(-3))

        gains, sizes = integral(sums, stages), integral(sizes, np.abs(stages))
        return Steps(stages[..., -1, :, :], gains, sizes, mid(removed[..., 0] @ weights[-1]))
