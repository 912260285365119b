"""Potentials on the states that simplify the increments.

Adding U(source) − U(target) to each increment changes no long-time statistic. A good U leaves each
cycle's total alone on its edges, so that nothing cancels or overflows needlessly.
"""

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Floats, Mask, Numbers
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.network.cold import ColdRates


def forest(network: Network, stroke: int) -> list[int]:
    """One-way edges keep their increments where they can, since those may be tilted to zero."""
    active = network.active[:, stroke]
    usable, one_way = graph.with_reverses(active), graph.with_reverses(~active)
    if network.cold is not None:
        return _for_the_cold(network, usable, network.cold, stroke)
    return graph.search_forest(network.size, network.source, network.target, usable, one_way)


def _for_the_cold(network: Network, usable: Mask, cold: ColdRates, stroke: int) -> list[int]:
    """Each state's likeliest way down to the ground state, at the fields (−½, −½).

    A jump's dressed rate is there the geometric mean of both directions. What then carries an
    increment is as rare as φ is small, so that no large terms cancel in it.
    """
    logs = cold.edges[:, stroke]
    costs = cold.escape[network.target, stroke] - (logs[::2] + logs[1::2]).repeat(2) / 2
    costs = np.minimum(costs, 1e9)  # one-way edges come last, but paths through them still differ
    lengths = {edge: costs[edge] for edge in np.flatnonzero(usable).tolist()}
    ends = network.size, network.source, network.target
    return graph.shortest_forest(*ends, lengths, cold.ground(stroke))


def on_tree(network: Network, forest: list[int], increments: Numbers, zero: Numbers) -> Numbers:
    """U (state, observable, …) that absorbs the increments (observable, edge, …) of a forest."""
    return graph.potentials(network.size, forest, network.source, increments.swapaxes(0, 1), zero)


def applied(network: Network, increments: Numbers, potentials: Numbers) -> Numbers:
    return increments + (potentials[network.source] - potentials[network.target]).swapaxes(0, 1)


def moves(network: Network, stroke: int) -> bool:
    """Whether U follows a smooth stroke in time: if that is slow or cold, and has no kink.

    This moves the work from the jumps back to dE/dt. A slow cycle needs it, because its counting
    fields grow with the period.
    """
    if not network.smooth[stroke] or (stroke not in network.slow and network.cold is None):
        return False
    mesh = network.mesh(stroke)
    return not mesh.rough and max(level for _, level in mesh.panels) < 24


def harmonic(network: Network, increments: Floats) -> Floats:
    """The U that spreads the increments most evenly (least squares); a tree would pile them up."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    usable = graph.with_reverses(network.active[:, 0])
    source, target, n = network.source[usable], network.target[usable], network.size
    ones = np.ones(len(source))
    cells = (np.r_[source, source, 0], np.r_[source, target, 0])
    laplacian = coo_array((np.r_[ones, -ones, 1], cells), shape=(n, n)).tocsc()
    inflow = scatter_sum(increments[:, usable, 0, 0].T, target, n)
    if len(source) > 8 * n:  # richly connected: paths are short, and factorising is expensive
        return np.zeros((n, len(increments), 1, 1))
    return splu(laplacian, permc_spec="MMD_AT_PLUS_A").solve(inflow)[:, :, None, None]
