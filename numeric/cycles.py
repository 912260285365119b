"""What the cycles of the state graph say about a machine, before anything is solved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from effluct.numeric import graph, mesh
from effluct.numeric.arithmetic import mid, nonzero
from effluct.numeric.interval import Array
from effluct.numeric.network import Form, Network


@dataclass(frozen=True)
class Moments:
    """The edges at each constant stroke, and at sample times through each smooth one, in order."""

    strokes: Array  # (moment,)
    rates: Array  # (edge, moment)
    increments: Array  # (observable, edge, moment)
    active: Array  # (edge, moment)


def moments(network: Network, forms: Sequence[Form], samples: int = 16) -> Moments:
    """In the network's exact arithmetic, which must be active."""
    exact = network.exact
    edges = network.edges(exact)
    whole = (edges.rates, network.observe(edges, forms, exact))
    pieces = []
    for k, smooth in enumerate(network.smooth):
        if smooth:
            panels = network.mesh(k, 24)
            inner = mesh.spread(panels, max(2, samples // len(panels)))
            fractions = np.concatenate([[arb(2) ** -40], inner, [1 - arb(2) ** -40]])
            sampled = network.sample(k, fractions, exact)
            pieces.append((sampled.rates, network.observe(sampled, forms, exact)))
        else:
            pieces.append((whole[0][:, k : k + 1], whole[1][:, :, k : k + 1]))
    strokes = np.repeat(np.arange(len(pieces)), [rates.shape[1] for rates, _ in pieces])
    rates, increments = (np.concatenate(part, -2)[..., 0] for part in zip(*pieces, strict=True))
    return Moments(strokes, rates, increments, nonzero(rates))


@dataclass(frozen=True)
class Circulation:
    """Weights with their gradient part removed: what is left on an edge is its cycle's total.

    A cycle may take its edges from different moments, because the machine can wait between jumps.
    """

    forest: list[int]
    forest_moments: Array  # (edge,): the moment from which each edge's weight was taken
    totals: Array  # (observable, edge, moment); zero where the edge is absent


def circulation(network: Network, weights: Array, active: Array) -> Circulation:
    usable = graph.with_reverses(active.T).T
    ends = (network.source, network.target)
    forest = graph.search_forest(network.size, *ends, usable.any(axis=1))
    first = np.argmax(usable, axis=1)
    chosen = weights[:, np.arange(len(first)), first].T
    potentials = graph.potentials(network.size, forest, network.source, chosen, arb(0))
    totals = weights + (potentials[ends[0]] - potentials[ends[1]]).T[..., None]
    return Circulation(forest, first, np.where(active & nonzero(totals), totals, arb(0)))


def spanned(totals: Array) -> list[Array]:
    """A basis of the space that the cycles' totals span, for one or two observables."""
    vectors = totals.reshape(len(totals), -1)
    vectors = vectors[:, nonzero(vectors).any(axis=0)]
    if vectors.shape[1] == 0:
        return []
    first = vectors[:, np.argmax(np.abs(mid(vectors)).sum(axis=0))]
    if len(totals) == 1:
        return [first]
    independent = np.flatnonzero(nonzero(vectors[0] * first[1] - vectors[1] * first[0]))
    return [first, *(vectors[:, k] for k in independent[:1])]


@dataclass(frozen=True)
class Imbalance:
    """Why σ1 + σ2 is not the whole entropy production: a one-way edge, or a cycle and its excess.

    The excess is Σ ln(k_forward/k_backward) − (Σ1 + Σ2) around the cycle.
    """

    steps: list[tuple[int, int]]  # (edge, stroke)
    excess: arb | None


def imbalance(network: Network, sampled: Moments) -> Imbalance | None:
    """None if ln(k/k_reverse) = Σ1 + Σ2 on every jump, up to a fixed potential on the states."""
    reverse = np.arange(len(network.source)) ^ 1
    for edge, moment in np.argwhere(sampled.active & ~sampled.active[reverse]).tolist():
        return Imbalance([(edge, int(sampled.strokes[moment]))], None)
    rates = np.where(sampled.active, sampled.rates, arb(1))
    excess = np.log(rates[::2] / rates[1::2]) - sampled.increments[:, ::2].sum(axis=0)
    both_ways = np.stack([excess, -excess], axis=1).reshape(1, *rates.shape)
    cycles = circulation(network, both_ways, sampled.active)
    for edge, moment in np.argwhere(np.abs(cycles.totals[0]) > network.resolution).tolist():
        rest = graph.fundamental_cycle(edge, cycles.forest, network.source, network.target)[1:]
        steps = [(edge, moment), *((e, cycles.forest_moments[e]) for e in rest)]
        named = [(e, int(sampled.strokes[at])) for e, at in steps]
        return Imbalance(named, cycles.totals[0, edge, moment])
    return None
