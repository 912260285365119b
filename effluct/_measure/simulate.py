"""Simulated measurements."""

from __future__ import annotations

import csv
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from effluct._io.files import atomic_text
from effluct._kinds import AnyMachine, system_of
from effluct._types import FilePath, NumberLike
from effluct.numeric.model.structure import omissions
from effluct.symbolic.errors import InputError, caution, quoted


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The totals of a simulation, as `simulate` returns them.

    Each array has the shape (samples,), or (samples, windows) if there are windows. A total that is
    zero but for rounding is exactly zero.

    Attributes
    ----------
    duration : float
        The time that one total covers.
    currents : mapping of str to array
        The total of each of the machine's currents.
    jumps : array of int
        The number of jumps; zero for a Brownian machine.
    input, output : array or None
        Σ1 and Σ2; None for a machine without an efficiency.
    time_step : float or None
        The mean length of a Brownian machine's steps. Jumps are simulated exactly, without any.
    step_error : float or None
        The largest error that the steps cause in the mean or the variance of any total, as a share
        of its standard error in this record. It is at most 0.25.
    """

    duration: float
    currents: Mapping[str, NDArray[np.float64]]
    jumps: NDArray[np.int64]
    input: NDArray[np.float64] | None
    output: NDArray[np.float64] | None
    time_step: float | None = None
    step_error: float | None = None

    @property
    def efficiency(self) -> NDArray[np.float64]:
        """The efficiency of each total, η = −Σ2/Σ1. It has no mean.

        Returns
        -------
        array of float64
            ±inf where only Σ1 is zero, and NaN where both are.

        Raises
        ------
        InputError
            If the machine has no efficiency.
        """
        if self.input is None or self.output is None:
            raise InputError("efficiency: the machine has no [efficiency] table")
        with np.errstate(divide="ignore", invalid="ignore"):
            return -self.output / self.input + 0.0

    def atoms(self, least: float = 0.001) -> dict[float, float]:
        """The values of η that recur, with their shares of the totals.

        Parameters
        ----------
        least : float
            The smallest share to list. ±inf and NaN (0/0) are listed whenever they occur.

        Returns
        -------
        dict of float to float
            The share of each value, which is rounded to ten digits.

        Raises
        ------
        InputError
            If the machine has no efficiency.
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
        """Write one row per total: its sample and window, each current, sigma1, sigma2 and eta.

        Parameters
        ----------
        path : str or path
            The file, which is replaced atomically.

        Raises
        ------
        InputError
            If it cannot be written.
        """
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
    machine: AnyMachine,
    time: NumberLike,
    samples: int = 1,
    seed: int | None = None,
    *,
    window: NumberLike | None = None,
) -> Trajectories:
    """Stochastic trajectories, and the totals of their currents.

    Each starts in the steady state, or in the periodic one at the start of a cycle. Jumps are
    simulated exactly; those of a quantum machine are the jumps of a pure state. A Brownian machine
    takes time steps so short that their error stays below a quarter of the statistical one.

    Parameters
    ----------
    machine : Machine, BrownianMachine, QuantumMachine or SparseMachine
        The machine, at its present parameter values.
    time : number or str
        The length of each trajectory, or an expression in the parameters such as "3*tau".
    samples : int
        The number of trajectories.
    seed : int, optional
        The same arguments and seed give the same result.
    window : number or str, optional
        Splits each trajectory into consecutive totals: "cycle", or a duration, which for a driven
        machine is a whole number of cycles.

    Returns
    -------
    Trajectories
        Σ1, Σ2 and every current.

    Raises
    ------
    InputError
        For a bad argument, or more than 1e11 jumps or steps.
    AccuracyError
        If a rate has no bound in float64.

    Warns
    -----
    EffluctWarning
        If an incomplete last window is left out, or `work` misses the energy of some jumps; or if
        a quantum machine's energy cannot be measured between windows without disturbing it.

    Examples
    --------
    >>> import effluct
    >>> machine = effluct.load("two-state")
    >>> effluct.simulate(machine, 10, 3, seed=1, window="cycle").currents["work"].shape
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
