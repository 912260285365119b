"""Exact stochastic trajectories, many at a time.

The cycle is cut into cells on which each rate has a constant upper bound: the rate itself in a
constant stroke, a rigorous bound in a smooth one. The next candidate jump comes from inverting the
cumulative bound, however many strokes or cycles away it is. In a smooth stroke it is then accepted
with probability rate/bound (thinning), so no rate is ever frozen.
"""

from fractions import Fraction
from itertools import product

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Floats, Indices, Mask
from effluct.numeric.arithmetic.bounds import approximate, finite, nonzero, upper
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.markov.network.base import Network
from effluct.numeric.model.times import Instant
from effluct.numeric.model.totals import rounding
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.thermodynamics import WORK

_CELL_LEVELS = 4  # each panel is halved this often
_FINE = 2.0**-30  # in a shorter cell, a float cannot place a time well enough
_BATCH = 16_384  # trajectories; their arrays stay in the processor's cache


class JumpProcess:
    def __init__(self, network: Network) -> None:
        self.network, exact = network, network.exact
        with exact.active():
            edges = network.edges(exact)
            self._durations = approximate(network.durations(exact)[:, 0])
            increments = np.stack(
                [edges.increments[c][..., 0] for c in network.currents] or [edges.rates[..., 0] * 0]
            )
            # Work is measured from fixed reference energies, so that small driving loses no digits.
            self._reference = self._energies(None)
            self._offsets = exact.zeros(*increments.shape[:2])
            if network.periodic:
                gaps = self._reference[network.target] - self._reference[network.source]
                self._offsets[network.currents.index(WORK)] = gaps
            increments = increments + self._offsets[..., None]
            increments = approximate(np.where(nonzero(increments), increments, arb(0)))
            lasting = np.flatnonzero(self._durations > 0).tolist()
            cells = [self._cells(k, edges.rates[:, k]) for k in lasting]
        self._stroke, self._from, self._share, bounds = (
            np.concatenate(c, -1) for c in zip(*cells, strict=True)
        )
        if not np.isfinite(bounds).all():
            raise AccuracyError(
                "the rates are too large for float64, so cannot be simulated; choose a shorter "
                "unit of time"
            )
        self._rough_from = approximate(self._from)
        self._length = self._durations[self._stroke] * self._share
        self._start = np.concatenate([[0], np.cumsum(self._length)[:-1]])
        self.period = float(self._length.sum())
        self._largest = np.abs(increments).max(axis=(1, 2))
        self._index_jumps(bounds, increments)

    def _energies(self, when: Instant | None) -> Balls:
        network, exact = self.network, self.network.exact
        return network.energies_at(when, exact)[:, 0] if network.periodic else exact.zeros(0)

    def _cells(self, stroke: int, rates: Balls) -> tuple[Indices, Balls, Floats, Floats]:
        """Each cell's stroke, its start and length as shares of that, and bounds (edge, cell)."""
        network = self.network
        if not network.smooth[stroke]:
            return np.array([stroke]), network.exact.zeros(1), np.ones(1), approximate(rates)
        panels, parts = network.mesh(stroke, 40).panels, range(2**_CELL_LEVELS)
        cells = [((k << _CELL_LEVELS) + j, n + _CELL_LEVELS) for k, n in panels for j in parts]
        starts = np.array([arb((k, -level)) for k, level in cells])
        widths = np.array([arb((1, -level)) for _, level in cells])
        balls = np.array([arb(a + w / 2, w / 2) for a, w in zip(starts, widths, strict=True)])
        enclosed = network.sample(stroke, balls, network.exact).rates[..., 0]
        if not finite(enclosed).all():
            raise AccuracyError(
                f"cannot simulate stroke {stroke + 1}: a rate is 0/0 at some time in it, and so "
                "has no bound there; write it without the division, or split the stroke"
            )
        bounds = approximate(upper(enclosed)) * (1 + 1e-12)
        return np.full(len(starts), stroke), starts, approximate(widths), bounds

    def _index_jumps(self, bounds: Floats, increments: Floats) -> None:
        """Tables for two searches: for the cell of the next jump, and for its edge.

        Row state × cells + cell covers [row, row + 1) in `_edge_keys`, and each state covers
        [state, state + 1) in `_cell_keys`, so one sorted array serves every trajectory.
        """
        network, count = self.network, len(self._length)
        edge, cell = np.nonzero(bounds > 0)
        row = network.source[edge] * count + cell
        order = np.argsort(row, kind="stable")
        self._edge, cell, row = edge[order], cell[order], row[order]
        self._bound, self._next = bounds[self._edge, cell], network.target[self._edge]
        self._steps = np.ascontiguousarray(increments[:, self._edge, self._stroke[cell]])
        escape = np.bincount(row, self._bound, network.size * count)
        self.escape = escape.reshape(-1, count) @ self._length / self.period
        before = np.cumsum(shares := self._bound / escape[row]) - shares
        self._edge_keys = row + before - before[np.searchsorted(row, row)]
        hazard = escape.reshape(-1, count) * self._length
        self._per_cycle = hazard.sum(axis=1)
        self._stuck = self._per_cycle == 0  # every way out is too slow for float64
        hazard[self._stuck, 0] = self._per_cycle[self._stuck] = 1
        share = hazard / self._per_cycle[:, None]
        self._width = share.ravel()
        self._passed = np.pad(np.cumsum(share, axis=1)[:, :-1], ((0, 0), (1, 0))).ravel()
        self._rows = np.flatnonzero(self._width > 0)
        self._cell_keys = self._rows // count + self._passed[self._rows]

    def run(
        self, states: Indices, time: Fraction, rng: np.random.Generator, end: Instant | None = None
    ) -> tuple[Indices, Floats, Indices]:
        """From the start of a cycle: final states, currents (current, trajectory), jumps made.

        `end` says where in the cycle the time runs out, and so on which side of a quench; None
        stands for whole cycles.
        """
        with np.errstate(over="ignore", invalid="ignore"):  # a wait can be too long for float64
            batches = (states[k : k + _BATCH] for k in range(0, len(states), _BATCH))
            parts = [self._run(batch, float(time), rng) for batch in batches]
        final, totals, jumps = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        if self.network.periodic and end is not None:  # whole cycles restore the energies
            with self.network.exact.active():
                change = self._energies(end) - self._reference
                work = approximate(np.where(nonzero(change), change, arb(0)))
            totals[self.network.currents.index(WORK)] += work[final]
        return final, totals, jumps

    def rounding(self, jumps: Indices) -> Floats:
        """(current, …): a total below this is zero but for rounding."""
        return rounding(self._largest, jumps)

    def _run(
        self, state: Indices, time: float, rng: np.random.Generator
    ) -> tuple[Indices, Floats, Indices]:
        count, cells, smooth = len(state), len(self._length), any(self.network.smooth)
        final, jumps = state.copy(), np.zeros(count, int)
        totals = np.zeros((len(self._steps), count))
        if len(self._edge) == 0:
            return final, totals, jumps
        alive, sums, made = np.arange(count), totals.copy(), jumps.copy()
        cycle, phase = np.zeros((2, count))  # phase: the share of the state's hazard used
        while len(alive):
            phase += rng.standard_exponential(len(alive)) / self._per_cycle[state]
            whole = np.floor(phase)
            cycle += whole
            phase = np.fmin(phase - whole, 1 - 1e-11)
            row = self._rows[np.searchsorted(self._cell_keys, state + phase, "right") - 1]
            cell = row - state * cells
            into = np.minimum((phase - self._passed[row]) / self._width[row], 1)
            over = cycle * self.period + self._start[cell] + into * self._length[cell] > time
            over |= self._stuck[state] | ~np.isfinite(cycle)
            if over.any():
                done, going = alive[over], np.flatnonzero(~over)
                final[done], jumps[done], totals[:, done] = state[over], made[over], sums[:, over]
                alive, state, cycle, made = alive[going], state[going], cycle[going], made[going]
                row, cell, into, sums = row[going], cell[going], into[going], sums.take(going, 1)
            draw = np.minimum(rng.random(len(alive)), 1 - 1e-11)
            jump = np.searchsorted(self._edge_keys, row + draw, "right") - 1
            steps = self._steps.take(jump, 1)
            accepted = self._thin(jump, cell, into, steps, rng) if smooth else True
            sums += steps
            made += accepted
            state = np.where(accepted, self._next[jump], state) if smooth else self._next[jump]
            row = state * cells + cell
            phase = self._passed[row] + into * self._width[row]
        return final, totals, jumps

    def _thin(
        self, jump: Indices, cell: Indices, into: Floats, steps: Floats, rng: np.random.Generator
    ) -> Mask:
        """Which candidates happen. Their `steps` become those at the very time of the jump."""
        network, accepted = self.network, np.ones(len(jump), bool)
        offsets = approximate(self._offsets)
        for stroke, fine in product(np.flatnonzero(network.smooth).tolist(), (False, True)):
            chosen = (self._stroke == stroke) & ((self._share < _FINE) == fine)
            if len(here := np.flatnonzero(chosen[cell])) == 0:
                continue
            arithmetic = network.exact if fine else FLOAT64.plain
            starts = self._from if fine else self._rough_from
            with arithmetic.active():
                fractions = starts[cell[here]] + into[here] * self._share[cell[here]]
                edges = network.sample(stroke, fractions, arithmetic)
            at = (self._edge[jump[here]], np.arange(len(here)), 0)
            rates = approximate(edges.rates[at])
            accepted[here] = rng.random(len(here)) * self._bound[jump[here]] < rates
            for k, current in enumerate(network.currents):
                step = approximate(edges.increments[current][at]) + offsets[k, at[0]]
                steps[k, here] = step * accepted[here]
        return accepted
