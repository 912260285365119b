"""Long trajectories, cut into consecutive windows."""

from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices
from effluct.numeric.markov.simulation.jump_process import JumpProcess

_MANY = 1000  # trajectories that keep NumPy busy by themselves


def windows(
    process: JumpProcess,
    states: Indices,
    occupations: Floats,
    length: Fraction,
    count: int,
    rng: np.random.Generator,
) -> tuple[Indices, Floats, Indices]:
    """Final states, currents (current, trajectory, window) and jumps (trajectory, window).

    Each window begins at the start of a cycle.
    """
    if len(states) >= _MANY or len(states) * count < 50 * len(occupations):
        totals, jumps = [], []
        for _ in range(count):
            states, currents, made = process.run(states, length, rng)
            totals.append(currents)
            jumps.append(made)
        return states, np.stack(totals, -1), np.stack(jumps, -1)
    # For a few long trajectories, simulate windows from each state in bulk, then chain them. By the
    # Markov property a window depends on the past through its first state alone, so taking the next
    # unused window that starts there gives an exact trajectory.
    pools: list[list[int]] = [[] for _ in occupations]
    ends: list[int] = []
    used: list[int] = []
    batches, wanted = [], len(states) * count
    finals = states.tolist()
    for k, state in enumerate(finals):
        for _ in range(count):
            if not pools[state]:
                share = np.ceil(1.02 * occupations * (wanted - len(used))).astype(int) + 8
                sizes = np.maximum(share - [len(pool) for pool in pools], 0)
                final, *results = process.run(np.repeat(np.arange(len(pools)), sizes), length, rng)
                first = len(ends)
                for pool, size in zip(pools, sizes.tolist(), strict=True):
                    pool += range(first, first + size)
                    first += size
                ends += final.tolist()
                batches.append(results)
            used.append(pools[state].pop())
            state = ends[used[-1]]
        finals[k] = state
    chosen = np.array(used).reshape(len(states), count)
    currents, made = (np.concatenate(part, -1)[..., chosen] for part in zip(*batches, strict=True))
    return np.array(finals), currents, made
