"""The dressed generator L(γ) in numbers, and the coefficients that it is assembled from.

As everywhere in effluct, matrices act on columns: entry (j, i) belongs to the jump i → j.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.linear import dot, project, scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import gauge
from effluct.symbolic.model.parts import Form

# With rates within this range and exponents within this tilt, no product of two dressed rates
# leaves the range of float64.
FLOAT_RANGE, FLOAT_TILT = 1e100, 100


@dataclass(frozen=True)
class Coefficients:
    """The last axis of each array is the batch, or has length 1."""

    durations: Numbers  # (stroke, ·)
    rates: Numbers  # (edge, stroke, ·)
    escape: Numbers  # (state, stroke, ·): the total rate out of each state
    increments: Numbers  # (observable, edge, stroke, ·)
    shifts: Numbers  # (observable, state, stroke, ·): added on ending the stroke in that state

    def map(self, function: Callable[[Numbers], Numbers]) -> "Coefficients":
        return Coefficients(*map(function, vars(self).values()))

    def along(self, directions: Numbers) -> "Coefficients":
        """For new observables, the combinations directions[new, old, ·] of the old."""
        increments, shifts = (project(a, directions) for a in (self.increments, self.shifts))
        return replace(self, increments=increments, shifts=shifts)


def dressed(
    rates: Numbers | None, increments: Numbers, gamma: Numbers, monomials: Monomials
) -> Series:
    """k exp(γ·d) for rates k (or 1, for None) and increments d, as a series about γ."""
    value = np.exp(dot(increments, gamma))
    return Series.exponential(monomials, value if rates is None else rates * value, increments)


def as_vectors(series: Series) -> Numbers:
    """From terms (entry, …) to one array (term, …, entry), as the linear algebra takes it."""
    entries = np.stack(series.terms, 1)
    count, *shape = entries.shape
    return entries.reshape(count, -1).swapaxes(0, 1).reshape(*shape, count)


def dressed_generator(network: Network, jumps: Series, escape: Numbers) -> Numbers:
    """L_ji = Σ k exp(γ·d) over the jumps i → j, less the escape rate on the diagonal: Eq. (A6).

    `jumps` holds each edge's `dressed` rate. The equation's term in dE/dt is absent, because
    `long_time_increments` books the work on the jumps. The shape is (term, …, state, state).
    """
    n = network.size
    cells, diagonal = network.target * n + network.source, slice(None, None, n + 1)
    entries = jumps.map(lambda term: scatter_sum(term, cells, n * n))
    entries.value[diagonal] = entries.value[diagonal] - escape
    L = as_vectors(entries)
    return L.reshape(*L.shape[:-1], n, n)


def coefficients_of(
    network: Network, forms: Sequence[Form], arithmetic: Arithmetic, gauged: bool
) -> Coefficients:
    """The coefficients of some observables, in an active, bounded arithmetic.

    If `gauged`, the changes of the potentials between strokes are booked as shifts.
    """
    durations, rates, increments = network.observed(forms, arithmetic)
    (count, _, strokes, batch), zero = increments.shape, arithmetic.zeros(1)
    needed, shifts = network.active, arithmetic.zeros(count, network.size, strokes, batch)
    if gauged:
        starts, ends, on_tree = _potentials(network, forms, increments, arithmetic)
        increments, needed = gauge.applied(network, increments, starts), needed & ~on_tree
        shifts = (ends - starts[:, :, np.roll(np.arange(strokes), -1)]).swapaxes(0, 1)
    if not needed.all():
        increments = np.where(needed[..., None], increments, zero)
    if arithmetic.bits >= network.exact_bits:
        increments, shifts = (np.where(nonzero(a), a, zero) for a in (increments, shifts))
    escape = scatter_sum(rates, network.source, network.size)
    return Coefficients(durations, rates, escape, increments, shifts)


def _potentials(
    network: Network, forms: Sequence[Form], increments: Numbers, arithmetic: Arithmetic
) -> tuple[Numbers, Numbers, Numbers]:
    """The gauge (state, observable, stroke, batch) at the start and at the end of each stroke.

    Also marks the edges (edge, stroke) whose increments it takes up wholly.
    """
    (count, _, strokes, batch), zero = increments.shape, arithmetic.zeros(1)
    starts = arithmetic.zeros(network.size, count, strokes, batch)
    on_tree = np.zeros(network.active.shape, bool)
    constant = [k for k in range(strokes) if not network.smooth[k]]
    for pattern in {network.active[:, k].tobytes() for k in constant}:
        alike = [k for k in constant if network.active[:, k].tobytes() == pattern]
        forest = gauge.forest(network, alike[0])
        starts[:, :, alike] = gauge.on_tree(network, forest, increments[:, :, alike], zero)
        on_tree[np.ix_([edge ^ flip for edge in forest for flip in (0, 1)], alike)] = True
    ends = starts.copy()
    for k in (k for k in range(strokes) if gauge.moves(network, k)):
        at_ends = network.sample(k, arithmetic.numbers([0, 1]), arithmetic)
        steps = network.observe(at_ends, forms, arithmetic)
        both = gauge.on_tree(network, gauge.forest(network, k), steps, zero)
        starts[:, :, k], ends[:, :, k] = both[:, :, 0], both[:, :, 1]
    return starts, ends, on_tree
