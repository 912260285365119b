"""Running the steps of a simulation, with many cycles side by side."""

from collections.abc import Sequence

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.brownian.simulation.scheme import LinearSteps

_NOISES = 4_000_000  # that are held at once


def walked(
    start: Floats,
    unit: LinearSteps | None,
    repeats: int,
    rest: LinearSteps | None,
    rows: int,
    energies: Sequence[Floats],
    rng: np.random.Generator,
) -> Floats:
    """The totals (form, sample, row), from the points (sample, z).

    A row repeats the `unit`; a single row may end with the `rest`. `energies` are the matrices of
    the boundary terms at the start of a unit, and at the end of the rest.
    """
    forms, points = len(energies[0]), start.copy()
    totals = np.zeros((len(start), rows, forms))
    for steps, count, last in ((unit, repeats, energies[0]), (rest, 1, energies[1])):
        if steps is None:
            continue
        runner = _Runner(steps, energies[0], last, rng)
        lanes = max(1, _NOISES // (len(steps) * runner.noises + 4 * forms * start.shape[1]))
        for first in range(0, len(points), lanes):
            chosen = slice(first, first + lanes)
            chain = max(1, lanes // len(points[chosen]))
            for done in range(0, rows * count, chain):
                row = np.arange(done, min(done + chain, rows * count)) // count
                points[chosen], gains = runner.run(points[chosen], len(row))
                starts = np.flatnonzero(np.diff(row, prepend=-1))
                totals[chosen, row[0] : row[-1] + 1] += np.add.reduceat(gains, starts, axis=1)
        spreads, axes = np.linalg.eigh(steps.areas * count)
        kept = spreads > 1e-13 * spreads.max()
        areas = rng.standard_normal((len(start), rows, kept.sum()))
        totals += steps.offsets * count + areas @ (axes[:, kept] * np.sqrt(spreads[kept])).T
    return totals.transpose(2, 0, 1)


class _Runner:
    """The steps are linear, so where each repeat starts follows from the noise of those before."""

    def __init__(
        self, steps: LinearSteps, first: Floats, last: Floats, rng: np.random.Generator
    ) -> None:
        self._steps, self._energies, self._rng = steps, (first, last), rng
        n = steps.middle.shape[1]
        self.noises, self._across, responses = steps.middle.shape[2] - n, np.eye(n), []
        for onward in steps.onward[::-1]:
            responses.append((self._across @ onward[:, n:]).T)
            self._across = self._across @ onward[:, :n]
        self._responses = np.concatenate(responses[::-1]).T  # of the end, to each step's noises

    def run(self, points: Floats, count: int) -> tuple[Floats, Floats]:
        """The points after `count` repeats, and the gains (sample, repeat, form) in each."""
        (samples, n), steps = points.shape, self._steps
        noise = self._rng.standard_normal((len(steps), self.noises, samples * count))
        pushed = (self._responses @ noise.reshape(-1, samples * count)).T.reshape(samples, count, n)
        starts = np.concatenate([points[:, None], pushed[:, :-1]], axis=1)
        shift, power = 1, self._across.T
        while shift < count:  # each start gathers those before it, from ever further back
            starts[:, shift:] += starts[:, :-shift] @ power
            shift, power = 2 * shift, power @ power
        y = np.empty((n + self.noises, samples * count))
        y[:n] = starts.reshape(-1, n).T
        gains = -_halved(self._energies[0], y[:n])
        for middle, counts, xi in zip(steps.middle, steps.counts, noise, strict=True):
            y[n:] = xi
            z = middle @ y
            gains += np.einsum(
                "fzl,zl->fl", (counts.reshape(-1, len(y)) @ y).reshape(len(counts), n, -1), z
            )
            y[:n] = 2 * z - y[:n]
        gains += _halved(self._energies[1], y[:n])
        return y[:n].T.reshape(samples, count, n)[:, -1], gains.T.reshape(samples, count, -1)


def _halved(matrices: Floats, z: Floats) -> Floats:
    """½ zᵀ M z, for matrices (form, z, z) and points (z, lane)."""
    return ((matrices @ z) * z).sum(axis=1) / 2
