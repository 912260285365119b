"""Simulated measurements."""

from __future__ import annotations

import csv
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from effluct._io.files import atomic_text
from effluct._kinds import system_of
from effluct._types import FilePath, NumberLike
from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.numeric.model.structure import omissions
from effluct.symbolic.errors import InputError, caution, quoted
from effluct.symbolic.markov.machine import Machine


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

    def to_csv(self, path: FilePath) -> None:
        """One row per total: its sample and window, every current, then sigma1, sigma2 and eta."""
        index = np.indices(self.jumps.shape)
        before = dict(zip(("sample", "window"), index, strict=False))
        after = {}
        if self.input is not None:
            after = {"sigma1": self.input, "sigma2": self.output, "eta": self.efficiency}
        columns = [*before.values(), *self.currents.values(), *after.values()]

        def free(name: str) -> str:
            return free(name + "_") if name in self.currents else name

        row = ",".join(["%d"] * len(before) + ["%.13g"] * (len(columns) - len(before))) + "\n"
        with atomic_text(path) as file:
            csv.writer(file, lineterminator="\n").writerow(
                [*map(free, before), *self.currents, *map(free, after)]
            )
            for first in range(0, self.jumps.size, 50_000):
                part = (np.ravel(column)[first : first + 50_000].tolist() for column in columns)  # type: ignore[arg-type]
                file.writelines(map(row.__mod__, zip(*part, strict=True)))


def simulate(
    machine: Machine | SparseMachine,
    time: NumberLike,
    samples: int = 1,
    seed: int | None = None,
    *,
    window: NumberLike | None = None,
) -> Trajectories:
    """Exact trajectories over `time`, from the steady state or the periodic one at a cycle's start.

    `window` splits each into consecutive totals: "cycle", or a duration, which for a driven machine
    is a whole number of cycles. The same arguments and seed give the same result.

    >>> import effluct
    >>> simulate(effluct.load("two-state"), 10, 3, seed=1, window="cycle").currents["work"].shape
    (3, 10)
    """
    system = system_of(machine)
    _check_count(samples, "samples", 1)
    if seed is not None:
        _check_count(seed, "seed", 0)
    caution(omissions(system))
    result = system.trajectories(time, window, samples, np.random.default_rng(seed))
    members, doubts = system.offered("simulate", result)
    caution(doubts)
    return Trajectories(**members)


def _check_count(value: object, name: str, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}: expected a whole number from {least}, got {quoted(value)}")
