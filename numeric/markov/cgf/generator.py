"""The dressed generator L(γ) in numbers, and the coefficients that it is assembled from.

As everywhere in effluct, matrices act on columns: entry (j, i) belongs to the jump i → j.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from effluct.numeric.arithmetic.bounds import approximate, nonzero
from effluct.numeric.arithmetic.linear import dot, project, scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.markov.network.base import DENSE_STATES, Network
from effluct.numeric.markov.structure import gauge
from effluct.symbolic.model.parts import Form


@dataclass(frozen=True)
class Coefficients:
    """The last axis of each array is the batch, or has length 1."""

    durations: Array  # (stroke, ·)
    rates: Array  # (edge, stroke, ·)
    escape: Array  # (state, stroke, ·): the total rate out of each state
    increments: Array  # (observable, edge, stroke, ·)
    shifts: Array  # (observable, state, stroke, ·): added on ending the stroke in that state

    def map(self, function: Callable[[Array], Array]) -> "Coefficients":
        return Coefficients(*map(function, vars(self).values()))

    def along(self, directions: Array) -> "Coefficients":
        """For new observables, the combinations directions[new, old, ·] of the old."""
        increments, shifts = (project(a, directions) for a in (self.increments, self.shifts))
        return replace(self, increments=increments, shifts=shifts)


def dressed(rates: Array, increments: Array, gamma: Array, monomials: Monomials) -> Series:
    """k exp(γ·d) for rates k (or 1, for None) and increments d, as a series about γ."""
    value = np.exp(dot(increments, gamma))
    return Series.exponential(monomials, value if rates is None else rates * value, increments)


def dressed_generator(network: Network, jumps: Series, escape: Array) -> Series:
    """L_ji = Σ k exp(γ·d) over the jumps i → j, less the escape rate on the diagonal: Eq. (A6).

    `jumps` holds each edge's `dressed` rate. The equation's term in dE/dt is absent, because
    `long_time_increments` books the work on the jumps. The shape is (state, state, …).
    """
    n = network.size
    cells, diagonal = network.target * n + network.source, (np.arange(n),) * 2
    L = jumps.map(lambda term: scatter_sum(term, cells, n * n).reshape(n, n, *term.shape[1:]))
    L.value[diagonal] = L.value[diagonal] - escape
    return L


def coefficients_of(
    network: Network, forms: Sequence[Form], arithmetic: Arithmetic, gauged: bool = True
) -> Coefficients:
    """The coefficients of some observables, in an active, bounded arithmetic.

    If `gauged`, the changes of the potentials between strokes are booked as shifts.
    """
    edges, zero = network.edges(arithmetic), arithmetic.zeros(1)
    increments = network.observe(edges, forms, arithmetic)
    count, _, strokes, batch = increments.shape
    potentials = arithmetic.zeros(network.size, count, strokes, batch)
    needed = network.active.copy()
    if gauged and network.size > DENSE_STATES and not network.periodic:
        potentials = arithmetic.convert(gauge.harmonic(network, approximate(increments)))
    elif gauged:
        constant = [k for k in range(strokes) if not network.smooth[k]]
        for pattern in {network.active[:, k].tobytes() for k in constant}:
            alike = [k for k in constant if network.active[:, k].tobytes() == pattern]
            forest = gauge.forest(network, alike[0])
            potentials[:, :, alike] = gauge.on_tree(network, forest, increments[:, :, alike], zero)
            needed[np.ix_([e ^ flip for e in forest for flip in (0, 1)], alike)] = False
    finals = potentials.copy()  # at the end of each stroke
    for k in range(strokes):
        if gauged and gauge.moves(network, k):
            at_ends = network.sample(k, arithmetic.numbers([0, 1]), arithmetic)
            ends = network.observe(at_ends, forms, arithmetic)
            both = gauge.on_tree(network, gauge.forest(network, k), ends, zero)
            potentials[:, :, k], finals[:, :, k] = both[:, :, 0], both[:, :, 1]
    increments = np.where(needed[..., None], gauge.applied(network, increments, potentials), zero)
    shifts = (finals - potentials[:, :, np.roll(np.arange(strokes), -1)]).swapaxes(0, 1)
    if not arithmetic.is_float:
        increments, shifts = (np.where(nonzero(a), a, zero) for a in (increments, shifts))
    escape = scatter_sum(edges.rates, network.source, network.size)
    return Coefficients(network.durations(arithmetic), edges.rates, escape, increments, shifts)
