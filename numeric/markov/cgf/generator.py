"""The numbers that a generator is assembled from, in the gauge that suits evaluation best.

Matrices in this package act on row vectors: entry (i, j) belongs to the jump i → j.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic, approximate, nonzero, scatter_sum
from effluct.numeric.arithmetic.series import Monomials, Series, total
from effluct.numeric.markov.network.base import Form, Network

DENSE_STATES = 64  # a steady machine with more states is always treated as sparse


@dataclass(frozen=True)
class Tables:
    """The last axis of each array is the batch, or has length 1."""

    durations: Array  # (stroke, ·)
    rates: Array  # (edge, stroke, ·)
    escape: Array  # (state, stroke, ·): the total rate out of each state
    increments: Array  # (observable, edge, stroke, ·)
    shifts: Array  # (observable, state, stroke, ·): added on ending the stroke in that state

    def map(self, function: Callable[[Array], Array]) -> "Tables":
        return Tables(*map(function, vars(self).values()))

    def along(self, directions: Array) -> "Tables":
        """The tables of new observables, the combinations directions[new, old, ·] of the old."""
        return replace(
            self,
            increments=project(self.increments, directions),
            shifts=project(self.shifts, directions),
        )


def take(array: Array, rows: Array) -> Array:
    return array if array.shape[-1] == 1 else array[..., rows]


def dot(increments: Array, x: Array) -> Array:
    return total(increments[k] * x[k] for k in range(len(x)))


def project(increments: Array, directions: Array) -> Array:
    if len(directions) == 1:
        return dot(increments, directions[0])[None]
    return np.stack([dot(increments, directions[k]) for k in range(len(directions))])


def tilted(rates: Array, increments: Array, x: Array, monomials: Monomials) -> Series:
    """rate · exp((x + s)·increments), as a series in s."""
    value = np.exp(dot(increments, x))
    slopes = [increments[k] for k in range(len(x))]
    return Series.exponential(monomials, value if rates is None else rates * value, slopes)


def dense_generator(network: Network, flows: Series, escape: Array) -> Series:
    """The tilted generator (state, state, …) from the tilted rates of the edges."""
    n = network.size
    cells = network.source * n + network.target
    matrix = flows.map(lambda t: scatter_sum(t, cells, n * n).reshape(n, n, *t.shape[1:]))
    diagonal = (np.arange(n),) * 2
    matrix.value[diagonal] = matrix.value[diagonal] - escape
    return matrix


def build(
    network: Network, forms: Sequence[Form], arithmetic: Arithmetic, gauge: bool = True
) -> Tables:
    """The tables of some observables, in an active, bounded arithmetic.

    Adding U(from) − U(to) to each increment changes no long-time statistic, provided the changes
    of U between strokes are booked as shifts. A good U leaves each cycle's total alone on its
    edges, so that nothing cancels or overflows needlessly, however strong the coupling.
    """
    edges, zero = network.edges(arithmetic), arithmetic.zeros(1)
    increments = network.observe(edges, forms, arithmetic)
    count, _, strokes, batch = increments.shape
    potentials = arithmetic.zeros(network.size, count, strokes, batch)
    needed = network.active.copy()
    if gauge and network.size > DENSE_STATES and not network.periodic:
        potentials = arithmetic.convert(harmonic_potentials(network, approximate(increments)))
    elif gauge:
        constant = [k for k in range(strokes) if not network.smooth[k]]
        for pattern in {network.active[:, k].tobytes() for k in constant}:
            alike = [k for k in constant if network.active[:, k].tobytes() == pattern]
            forest = gauge_forest(network, alike[0])
            potentials[:, :, alike] = tree_potentials(
                network, forest, increments[:, :, alike], zero
            )
            needed[np.ix_([e ^ flip for e in forest for flip in (0, 1)], alike)] = False
    finals = potentials.copy()  # at the end of each stroke
    for k in range(strokes):
        if gauge and has_moving_gauge(network, k):
            ends = network.observe(
                network.sample(k, arithmetic.numbers([0, 1]), arithmetic), forms, arithmetic
            )
            both = tree_potentials(network, gauge_forest(network, k), ends, zero)
            potentials[:, :, k], finals[:, :, k] = both[:, :, 0], both[:, :, 1]
    increments = np.where(needed[..., None], gauged(network, increments, potentials), zero)
    shifts = (finals - potentials[:, :, np.roll(np.arange(strokes), -1)]).swapaxes(0, 1)
    if not arithmetic.is_float:
        increments, shifts = (np.where(nonzero(a), a, zero) for a in (increments, shifts))
    escape = scatter_sum(edges.rates, network.source, network.size)
    return Tables(network.durations(arithmetic), edges.rates, escape, increments, shifts)


def gauge_forest(network: Network, stroke: int) -> list[int]:
    """One-way edges keep their increments where they can, since those may be tilted to zero."""
    active = network.active[:, stroke]
    usable, one_way = graph.with_reverses(active), graph.with_reverses(~active)
    return graph.search_forest(network.size, network.source, network.target, usable, one_way)


def tree_potentials(network: Network, forest: list[int], increments: Array, zero: Array) -> Array:
    """U (state, observable, …) that absorbs the increments (observable, edge, …) of a forest."""
    return graph.potentials(network.size, forest, network.source, increments.swapaxes(0, 1), zero)


def gauged(network: Network, increments: Array, potentials: Array) -> Array:
    return increments + (potentials[network.source] - potentials[network.target]).swapaxes(0, 1)


def has_moving_gauge(network: Network, stroke: int) -> bool:
    """Whether U follows a smooth stroke in time: if that is slow, and has no kink to differentiate.

    This moves the work from the jumps back to dE/dt. A slow cycle needs it, because its counting
    fields grow with the period.
    """
    if stroke not in network.slow:
        return False
    mesh = network.mesh(stroke)
    return not mesh.rough and max(level for _, level in mesh.panels) < 24


def harmonic_potentials(network: Network, increments: Array) -> Array:
    """The U that spreads the increments most evenly (least squares); a tree would pile them up."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    usable = graph.with_reverses(network.active[:, 0])
    source, target, n = network.source[usable], network.target[usable], network.size
    ones = np.ones(len(source))
    cells = (np.r_[source, source, 0], np.r_[source, target, 0])
    laplacian = coo_array((np.r_[ones, -ones, 1], cells), shape=(n, n)).tocsc()
    inflow = scatter_sum(increments[:, usable, 0, 0].T, target, n)
    if len(source) > 8 * n:  # richly connected: paths are short, and factorising is dear
        return np.zeros((n, len(increments), 1, 1))
    return splu(laplacian, permc_spec="MMD_AT_PLUS_A").solve(inflow)[:, :, None, None]
