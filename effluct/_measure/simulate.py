"""Simulated measurements."""

import csv
import numbers
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from effluct._io.files import atomic_path
from effluct._solve.solution import network_of
from effluct._solve.solvers import solve
from effluct._solve.structure import warn_of_unbooked_energy
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic, fraction_of
from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.simulation import records
from effluct.numeric.markov.simulation.jump_process import JumpProcess
from effluct.numeric.model.times import read_instant
from effluct.symbolic import limits
from effluct.symbolic.errors import EffluctWarning, InputError, quoted
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.parts import Table

_JUMPS_PER_BLOCK = 200
_BLOCKS = 20_000  # to cut a few long trajectories into, so that they too are vectorised


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Totals over each trajectory, of shape (samples,), or over each window, (samples, windows).

    `duration` is the time that one total covers. `input` and `output` are Σ1 and Σ2, or None for a
    machine without an efficiency. A total that is zero but for rounding is exactly zero.
    """

    duration: float
    currents: Mapping[str, NDArray[np.float64]]
    jumps: NDArray[np.int64]
    input: NDArray[np.float64] | None
    output: NDArray[np.float64] | None

    @property
    def efficiency(self) -> NDArray[np.float64]:
        """η = −Σ2/Σ1: ±inf where only Σ1 is zero, NaN where both are. It has no mean."""
        if self.input is None or self.output is None:
            raise InputError("efficiency: the machine has no [efficiency] table")
        with np.errstate(divide="ignore", invalid="ignore"):
            return -self.output / self.input + 0.0

    def atoms(self, least: float = 0.001) -> dict[float, float]:
        """The values of η that recur in at least that share of the totals, with their shares.

        ±inf and NaN (0/0) are listed whenever they occur.
        """
        eta = self.efficiency.ravel()
        rounded = np.array([f"{x:.10g}" for x in eta], float)
        values, counts = np.unique(rounded, return_counts=True)
        kept = (counts >= max(2, least * len(eta))) | ~np.isfinite(values)
        return {
            np.nan if np.isnan(v) else float(v): int(c) / len(eta)
            for v, c in zip(values[kept], counts[kept], strict=True)
        }

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """One row per total: its sample and window, every current, then sigma1, sigma2 and eta."""
        index = np.indices(self.jumps.shape)
        before = dict(zip(("sample", "window"), index, strict=False))
        after = (
            {}
            if self.input is None
            else {"sigma1": self.input, "sigma2": self.output, "eta": self.efficiency}
        )
        columns = [*before.values(), *self.currents.values(), *after.values()]

        def free(name: str) -> str:
            return free(name + "_") if name in self.currents else name

        row = ",".join(["%d"] * len(before) + ["%.13g"] * (len(columns) - len(before))) + "\n"
        with (
            atomic_path(path) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file, lineterminator="\n").writerow(
                [*map(free, before), *self.currents, *map(free, after)]
            )
            for first in range(0, self.jumps.size, 50_000):
                part = (np.ravel(column)[first : first + 50_000].tolist() for column in columns)  # type: ignore[arg-type]
                file.writelines(map(row.__mod__, zip(*part, strict=True)))


def simulate(
    machine: Machine | SparseMachine,
    time: object,
    samples: int = 1,
    seed: int | None = None,
    *,
    window: object = None,
) -> Trajectories:
    """Exact trajectories over `time`, from the steady state or the periodic one at a cycle's start.

    `window` splits each into consecutive totals: "cycle", or a duration, which for a driven machine
    is a whole number of cycles. The same arguments and seed give the same result.

    >>> import effluct
    >>> simulate(effluct.load("two-state"), 10, 3, seed=1, window="cycle").currents["work"].shape
    (3, 10)
    """
    network = network_of(machine)
    end = read_instant(network, time, "time")
    total = end.time
    _check_count(samples, "samples", 1)
    if seed is not None:
        _check_count(seed, "seed", 0)
    if isinstance(machine, Machine):
        warn_of_unbooked_energy(machine)
    process, occupations = JumpProcess(network), solve(machine).state()
    rate = float(occupations @ process.escape)
    if not Fraction(rate) * total * samples < limits.JUMPS or not 1e-300 < total < 1e300:
        raise InputError(
            f"time × samples would take more than the limit of {limits.JUMPS:.0e} jumps"
        )
    length, count = _blocks(network, total, window, samples, rate)
    if samples * (1 if window is None else count) > limits.ROWS:
        raise InputError(f"samples × windows is over the limit of {limits.ROWS:,} rows")
    rng = np.random.default_rng(seed)
    states = rng.choice(network.size, samples, p=occupations / occupations.sum())
    totals, jumps = np.zeros((1, samples, 1)), np.zeros((samples, 1), int)
    if count:
        states, totals, jumps = records.windows(process, states, occupations, length, count, rng)
    if window is None:
        totals, jumps = totals.sum(axis=-1), jumps.sum(axis=-1)
        _, more, made = process.run(states, total - count * length, rng, end)
        totals, jumps = totals + more, jumps + made
    noise = process.rounding(jumps)
    currents = Table(zip(network.currents, _snapped(totals, noise), strict=False))
    pair: list[Array] = [None, None]
    if network.efficiency is not None:
        weights = map(process.coefficients, (network.efficiency.input, network.efficiency.output))
        pair = [
            _snapped(np.tensordot(w, totals, 1), np.tensordot(np.abs(w), noise, 1)) for w in weights
        ]
    return Trajectories(float(total if window is None else length), currents, jumps, *pair)


def _snapped(values: Array, noise: Array) -> Array:
    return np.where(np.abs(values) <= noise, 0.0, values)


def _check_count(value: object, name: str, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}: expected a whole number from {least}, got {quoted(value)}")


def _blocks(
    network: Network, total: Fraction, window: object, samples: int, rate: float
) -> tuple[Fraction, int]:
    """The length and number of the pieces that each trajectory is simulated in."""
    period = None
    if network.periodic:
        fine = network.working(Arithmetic(2 * network.depth))
        with fine.active():
            period = fraction_of(network.durations(fine).sum())
    if window is None:
        count = int(min(_BLOCKS // samples, rate * total / _JUMPS_PER_BLOCK))
        if count < 20:
            return total, 0
        length = total / count if period is None else period * (total / count // period)
        return (length, int(total // length)) if length else (total, 0)
    if isinstance(window, str) and window == "cycle":
        if period is None:
            raise InputError("window: a steady machine has no cycle; give a duration (--dt)")
        length = period
    else:
        length = read_instant(network, window, "window").time
        if period is not None:
            cycles = round(length / period)
            if abs(length / period - cycles) > 1e-9 * cycles or cycles == 0:
                raise InputError(
                    f"window: must be a whole number of cycles of length {float(period):.12g}"
                )
            length = cycles * period
    count = int(total / length + Fraction(1, 10**9))
    if count == 0:
        raise InputError(f"time: is shorter than one window of length {float(length):.12g}")
    if total / length - count > 1e-6:
        warnings.warn("the incomplete last window is left out", EffluctWarning, stacklevel=3)
    return length, count
