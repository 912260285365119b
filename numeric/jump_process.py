"""Exact stochastic trajectories, many at a time.

The cycle is cut into cells on which each rate has a constant upper bound: the rate itself in a
constant stroke, a rigorous bound in a smooth one. The next candidate jump comes from inverting the
cumulative bound, however many strokes or cycles away it is. In a smooth stroke it is then accepted
with probability rate/bound (thinning), so no rate is ever frozen.
"""

from fractions import Fraction

import numpy as np
from flint import arb

from effluct.numeric.arithmetic import FLOAT64, approximate, finite, nonzero, upper
from effluct.numeric.interval import Array
from effluct.numeric.network import Form, Network
from effluct.numeric.transient import split_time
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.thermodynamics import WORK

_CELLS_PER_PANEL = 16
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
            self._reference = self._energies(Fraction(0))
            self._offsets = exact.zeros(*increments.shape[:2])
            if network.periodic:
                gaps = self._reference[network.target] - self._reference[network.source]
                self._offsets[network.currents.index(WORK)] = gaps
            increments = increments + self._offsets[..., None]
            increments = approximate(np.where(nonzero(increments), increments, arb(0)))
            cells = [
                self._cells(k, edges.rates[:, k])
                for k in np.flatnonzero(self._durations > 0).tolist()
            ]
        self._stroke, self._from, self._share, bounds = (
            np.concatenate(c, -1) for c in zip(*cells, strict=True)
        )
        if not np.isfinite(bounds).all():
            raise AccuracyError(
                "the rates are outside the range of float64, so cannot be simulated"
            )
        self._length = self._durations[self._stroke] * self._share
        self._start = np.concatenate([[0], np.cumsum(self._length)[:-1]])
        self.period = float(self._length.sum())
        self._largest = np.abs(increments).max(axis=(1, 2))
        self._index_jumps(bounds, increments)

    def _energies(self, time: Fraction) -> Array:
        network, exact = self.network, self.network.exact
        if not network.periodic:
            return exact.zeros(network.size)
        portions = split_time(network, time, 64)[1]
        stroke = next(k for k, portion in enumerate(portions) if portion < 1)
        return network.energies(stroke, exact.numbers([portions[stroke]]), exact)[:, 0, 0]

    def _cells(self, stroke: int, rates: Array) -> tuple[Array, Array, Array, Array]:
        """Each cell's stroke, its start and length as shares of that, and bounds (edge, cell)."""
        if not self.network.smooth[stroke]:
            return np.array([stroke]), np.zeros(1), np.ones(1), approximate(rates)
        parts = np.arange(_CELLS_PER_PANEL) / _CELLS_PER_PANEL
        starts = np.concatenate(
            [(k + parts) / 2**level for k, level in self.network.mesh(stroke, 40)]
        )
        widths = np.diff(starts, append=1)
        balls = np.array([arb(a + w / 2, w / 2) for a, w in zip(starts, widths, strict=True)])
        enclosed = self.network.sample(stroke, balls, self.network.exact).rates[..., 0]
        bounds = np.where(finite(enclosed), approximate(upper(enclosed)), np.inf)
        return np.full(len(starts), stroke), starts, widths, bounds * (1 + 1e-12)

    def _index_jumps(self, bounds: Array, increments: Array) -> None:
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
        self._per_cycle = np.maximum(hazard.sum(axis=1), 1e-300)
        share = hazard / self._per_cycle[:, None]
        self._width = share.ravel()
        self._passed = np.pad(np.cumsum(share, axis=1)[:, :-1], ((0, 0), (1, 0))).ravel()
        self._rows = np.flatnonzero(self._width > 0)
        self._cell_keys = self._rows // count + self._passed[self._rows]

    def run(
        self, states: Array, time: Fraction, rng: np.random.Generator, clock: Fraction = Fraction(0)
    ) -> tuple[Array, Array, Array]:
        """From the start of a cycle: final states, currents (current, trajectory), jumps made.

        `clock` is any time with the same place in the cycle as the end. Unlike a multiple of an
        irrational period it is exact, and so decides on which side of a quench the end falls.
        """
        parts = [
            self._run(states[k : k + _BATCH], float(time), rng)
            for k in range(0, len(states), _BATCH)
        ]
        final, totals, jumps = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        if self.network.periodic:
            with self.network.exact.active():
                change = self._energies(clock) - self._reference
                change = approximate(np.where(nonzero(change), change, arb(0)))
            totals[self.network.currents.index(WORK)] += change[final]
        return final, totals, jumps

    def rounding(self, jumps: Array) -> Array:
        """(current, …): a total below this is zero but for rounding."""
        return np.multiply.outer(self._largest, 4e-15 * (jumps + 2.0) ** 1.5)

    def _run(
        self, state: Array, time: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        count, cells, smooth = len(state), len(self._length), any(self.network.smooth)
        final, jumps, totals = (
            state.copy(),
            np.zeros(count, int),
            np.zeros((len(self._steps), count)),
        )
        if len(self._edge) == 0:
            return final, totals, jumps
        alive, sums, made = np.arange(count), totals.copy(), jumps.copy()
        cycle, phase = (
            np.zeros(count),
            np.zeros(count),
        )  # phase: the share of the state's hazard used
        while len(alive):
            phase += rng.standard_exponential(len(alive)) / self._per_cycle[state]
            whole = np.floor(phase)
            cycle += whole
            phase = np.minimum(phase - whole, 1 - 1e-11)
            row = self._rows[np.searchsorted(self._cell_keys, state + phase, "right") - 1]
            cell = row - state * cells
            into = np.minimum((phase - self._passed[row]) / self._width[row], 1)
            over = cycle * self.period + self._start[cell] + into * self._length[cell] > time
            if over.any():
                done, going = alive[over], np.flatnonzero(~over)
                final[done], jumps[done], totals[:, done] = state[over], made[over], sums[:, over]
                alive, state, cycle, made = alive[going], state[going], cycle[going], made[going]
                row, cell, into, sums = row[going], cell[going], into[going], sums.take(going, 1)
            draw = np.minimum(rng.random(len(alive)), 1 - 1e-11)
            jump = np.searchsorted(self._edge_keys, row + draw, "right") - 1
            steps, accepted = self._steps.take(jump, 1), True
            if smooth:
                accepted = self._thin(jump, cell, into, steps, rng)
            sums += steps
            made += accepted
            state = np.where(accepted, self._next[jump], state) if smooth else self._next[jump]
            row = state * cells + cell
            phase = self._passed[row] + into * self._width[row]
        return final, totals, jumps

    def _thin(
        self, jump: Array, cell: Array, into: Array, steps: Array, rng: np.random.Generator
    ) -> Array:
        """Which candidates happen. Their `steps` become those at the very time of the jump."""
        network, accepted = self.network, np.ones(len(jump), bool)
        offsets = approximate(self._offsets)
        for stroke in np.flatnonzero(network.smooth).tolist():
            here = np.flatnonzero(self._stroke[cell] == stroke)
            if len(here) == 0:
                continue
            fractions = self._from[cell[here]] + into[here] * self._share[cell[here]]
            with FLOAT64.active():
                edges = network.sample(stroke, fractions, FLOAT64.plain)
            at = (self._edge[jump[here]], np.arange(len(here)), 0)
            accepted[here] = rng.random(len(here)) * self._bound[jump[here]] < edges.rates[at]
            for k, current in enumerate(network.currents):
                steps[k, here] = (edges.increments[current][at] + offsets[k, at[0]]) * accepted[
                    here
                ]
        return accepted

    def coefficients(self, form: Form) -> Array:
        """A linear form as a vector over the currents."""
        with self.network.exact.active():
            values = self.network.evaluate(list(form.values()), self.network.exact)
        factors = {
            name: float(value[0]) if value[0] != 0 else 0.0
            for name, value in zip(form, values, strict=True)
        }
        return np.array([factors.get(name, 0.0) for name in self.network.currents or [""]])
