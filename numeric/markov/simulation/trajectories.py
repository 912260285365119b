"""A whole simulation: where it starts, how it is cut up, and its totals."""

from fractions import Fraction
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices
from effluct.numeric.markov.cgf.transient import probabilities
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.simulation import records
from effluct.numeric.markov.simulation.jump_process import JumpProcess
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.times import read_instant, windows_of
from effluct.numeric.model.totals import check_jumps, check_rows, left_out, snapped_totals
from effluct.symbolic.model.parts import Efficiency

_JUMPS_PER_BLOCK = 200
_BLOCKS = 20_000  # to cut a few long trajectories into, so that they too are vectorised


def simulated(
    network: Network,
    efficiency: Efficiency | None,
    time: object,
    window: object,
    samples: int,
    rng: np.random.Generator,
) -> tuple[dict[str, Any], list[str]]:
    """What `System.trajectories` returns, for a jump machine."""
    end = read_instant(network, time, "time")
    total = end.time
    process, occupations = JumpProcess(network), probabilities(network, 0, Goal(10, floats=True))
    rate = float(occupations @ process.escape)
    check_jumps(rate, total, samples)
    length, count = _blocks(network, total, window, samples, rate)
    check_rows(samples, 1 if window is None else count)
    states: Indices = rng.choice(network.size, samples, p=occupations / occupations.sum())
    totals: Floats = np.zeros((1, samples, 1))
    jumps: Indices = np.zeros((samples, 1), int)
    if count:
        states, totals, jumps = records.windows(process, states, occupations, length, count, rng)
    if window is None:
        totals, jumps = totals.sum(axis=-1), jumps.sum(axis=-1)
        _, more, made = process.run(states, total - count * length, rng, end)
        totals, jumps = totals + more, jumps + made
    found = snapped_totals(network, network.currents, efficiency, totals, process.rounding(jumps))
    found |= {"jumps": jumps, "duration": float(total if window is None else length)}
    return found, [] if window is None else left_out(total, length, count)


def _blocks(
    network: Network, total: Fraction, window: object, samples: int, rate: float
) -> tuple[Fraction, int]:
    """The length and number of the pieces that each trajectory is simulated in."""
    length, count, period = windows_of(network, total, window)
    if window is not None:
        return length, count
    count = int(min(_BLOCKS // samples, rate * total / _JUMPS_PER_BLOCK))
    if count < 20:
        return total, 0
    length = total / count if period is None else period * (total / count // period)
    return (length, int(total // length)) if length else (total, 0)
