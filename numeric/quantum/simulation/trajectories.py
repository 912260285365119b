"""A whole simulation of quantum jumps: where it starts, how it is cut up, and its totals."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Complexes, Floats, Indices
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.linalg import radau
from effluct.numeric.model.times import Instant, read_instant, windows_of
from effluct.numeric.model.totals import check_jumps, check_rows, left_out, rounding, snapped_totals
from effluct.numeric.quantum.model.dynamics import Dynamics, StrokeGrid
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.numeric.quantum.simulation.meter import EnergyMeter
from effluct.numeric.quantum.simulation.segments import (
    Constant,
    Jumps,
    Operators,
    SimulationStep,
    SmoothSegment,
    Tally,
)
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.thermodynamics import WORK

_NODES = 14
_LONGEST = 2.0**32  # speed × length of one constant segment, for its times to stay sharp
_CELLS = 200_000  # trajectories × levels that are simulated together
_NOT_MEASURED = (
    "the `work` of each window leaves out the change of the stored energy, because measuring the "
    "energy between windows would destroy a coherence. That does not matter for long windows; for "
    "the work of short ones, simulate separate samples without windows"
)


def check_in_range(*arrays: Floats | Complexes) -> None:
    if not all(np.isfinite(x).all() for x in arrays):
        raise AccuracyError(
            "simulate: a rate or a counted amount is beyond the range of float64; choose "
            "units in which it is closer to 1"
        )


class Process:
    """`largest` is the most that one jump has been seen to add to each current."""

    def __init__(self, dynamics: Dynamics, samples: int) -> None:
        self.dynamics, self.samples = dynamics, samples
        self._operators = Operators(dynamics.values.elements, dynamics.values.size)
        self.largest = np.zeros(len(dynamics.values.table.increments))

    def segments(self, portions: Sequence[Fraction]) -> list[SimulationStep]:
        """Through those portions of the strokes."""
        dynamics, found = self.dynamics, list[SimulationStep]()
        for stroke, speed in zip(dynamics.values.strokes, dynamics.stiffness, strict=True):
            if not (portion := portions[stroke]):
                continue
            if not dynamics.values.smooth[stroke]:
                count = 1 + int(speed * portion / _LONGEST)
                (K,), jumps = self._sampled(StrokeGrid(stroke, portion / count, 0))
                found += [Constant(self._operators, K, jumps, self.samples)] * count
                continue
            K, jumps = self._sampled(StrokeGrid(stroke, portion, _NODES, math.ceil(speed / 2), 2))
            rule = [approximate(part) for part in radau.tableau(_NODES, FLOAT64.bits)]
            for at in (slice(k, k + _NODES) for k in range(0, len(K), _NODES)):
                part = Jumps(*(x if len(x) == 1 else x[at] for x in jumps))
                found.append(SmoothSegment(self._operators, K[at], part, *rule))
        return found

    def _sampled(self, panels: StrokeGrid) -> tuple[Complexes, Jumps]:
        dynamics, space = self.dynamics, self.dynamics.space
        with FLOAT64.active():
            sample = dynamics.sample(panels, FLOAT64.plain)
            real, imaginary = np.split(dynamics.layout.damped_hamiltonian(sample[:4]), 2, 1)
        K = np.zeros((len(real), space.levels, space.levels), complex)
        K[:, space.row, space.column] = real + 1j * imaginary
        rows = np.array(list(dynamics.values.table.increments.values()), int).reshape(
            -1, sample.rates.shape[1]
        )
        increments = approximate(sample.block)[rows].T
        check_in_range(K, increments)
        self.largest = np.maximum(self.largest, np.abs(increments).max(axis=(0, 1)))
        return K, Jumps(sample.elements, sample.rates, increments)

    def jump_rate(self, rho: Complexes) -> float:
        """Roughly, for the limit on the number of jumps."""
        values, total = self.dynamics.values, 0.0
        for stroke in values.strokes:
            rough = self.dynamics.rough(stroke)
            total -= (
                2 * np.einsum("tij,ji->", self._sampled(rough)[0], rho).real / (rough.nodes or 1)
            )
        return max(total, 0) / float(values.lengths.sum())


class _StoredEnergy:
    """The measured energy of each trajectory at its start, and at the end of each of its windows.

    A record is always measured at both ends, unless it has several windows and a measurement
    between two of them would disturb it. From then on, `measured` is False.
    """

    def __init__(
        self, values: QuantumValues, end: Instant | None, rho: Complexes, shape: tuple[int, int]
    ) -> None:
        """`end` is None if windows end where a cycle starts. The shape is (trajectory, window)."""
        self._first, self._last = EnergyMeter(values), EnergyMeter(values, end)
        self._several = shape[1] > 1
        self._outcomes = np.zeros((shape[0], shape[1] + 1))
        self.measured = not (self._several and self._first.disturbs_mixture(rho))
        self.start = self._first.dephased(rho) if self.measured else rho
        self.largest = max(np.abs(meter.energies).max() for meter in (self._first, self._last))

    def measure(
        self, states: Complexes, rows: Indices, windows: int, rng: np.random.Generator
    ) -> None:
        """Measures those trajectories once so many windows are done."""
        meter = self._last if windows else self._first
        if self.measured and windows and self._several:
            self.measured = not meter.disturbs(states)
        if self.measured:
            self._outcomes[rows, windows] = meter.measure(states, rng)

    def changes(self) -> Floats:
        return np.diff(self._outcomes, axis=1)


def _pure_states(
    rho: Complexes, samples: int, rng: np.random.Generator
) -> tuple[Complexes, Indices]:
    """The eigenvectors of a density matrix as rows, and which of them each trajectory starts in."""
    chances, vectors = np.linalg.eigh(rho)
    chances = np.maximum(chances, 0)
    return vectors.T, rng.choice(len(rho), samples, p=chances / chances.sum())


def simulated(
    process: Process, rho: Complexes, time: object, window: object, rng: np.random.Generator
) -> tuple[dict[str, Any], list[str]]:
    """What `System.trajectories` returns."""
    dynamics, samples = process.dynamics, process.samples
    values, end = dynamics.values, read_instant(dynamics.values, time, "time")
    machine = values.machine
    length, count, period = windows_of(values, end.time, window)
    check_rows(samples, count)
    check_jumps(process.jump_rate(rho) + (1 / float(period) if period else 0), end.time, samples)
    cycles, rest = end.cycles, end.portions
    if window is not None:
        cycles, rest = (int(length / period), ()) if period else (0, (length,))
    plan = [(process.segments(p), n) for p, n in ((dynamics.whole, cycles), (rest, 1)) if n and p]

    stored = None
    if machine._has_work:
        stored = _StoredEnergy(values, end if window is None else None, rho, (samples, count))
    vectors, starts = _pure_states(stored.start if stored else rho, samples, rng)
    totals = np.zeros((len(process.largest), samples, count))
    jumps = np.zeros((samples, count), int)
    for rows in np.array_split(np.arange(samples), 1 + samples * len(rho) // _CELLS):
        states = vectors[starts[rows]]
        if stored:
            stored.measure(states, rows, 0, rng)
        for k in range(count):
            record = Tally(states, np.zeros((len(rows), len(totals))), np.zeros(len(rows), int))
            for segment in (s for segments, n in plan for _ in range(n) for s in segments):
                segment.run(record, rng)
            totals[:, rows, k], jumps[rows, k] = record.totals.T, record.jumps
            if stored:
                stored.measure(states, rows, k + 1, rng)

    largest, doubts = process.largest.copy(), left_out(end.time, length, count)
    if stored and stored.measured:
        work = machine.currents.index(WORK)
        totals[work] += stored.changes()
        largest[work] = max(largest[work], stored.largest)
    elif stored:
        doubts.append(_NOT_MEASURED)
    if window is None:
        totals, jumps = totals[..., 0], jumps[..., 0]
    noise = rounding(largest, jumps)
    found = snapped_totals(values, machine.currents, machine.efficiency, totals, noise)
    return found | {"jumps": jumps, "duration": float(length)}, doubts
