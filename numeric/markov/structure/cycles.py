"""What the cycles of the state graph say about a machine, before anything is solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from flint import arb

from effluct.numeric.algorithms import graph, mesh
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import approximate, magnitude, mid, nonzero
from effluct.numeric.markov.cgf.generator import gauged, harmonic_potentials
from effluct.numeric.markov.network.base import Form, Network


@dataclass(frozen=True)
class Moments:
    """The edges at each constant stroke, and at sample times through each smooth one, in order."""

    strokes: Array  # (moment,)
    rates: Array  # (edge, moment)
    increments: Array  # (observable, edge, moment)
    active: Array  # (edge, moment)


def moments(network: Network, forms: Sequence[Form], tolerance: float | None = None) -> Moments:
    """In the network's exact arithmetic, which must be active.

    An analytic function that vanishes at an irrational point, to hundreds of digits, vanishes
    throughout its panel, so a few samples of each decide every identity. Extreme values need more:
    with a `tolerance` the samples trace the increments to within that share of their range.
    """
    exact = network.exact
    edges = network.edges(exact)
    whole = (edges.rates, network.observe(edges, forms, exact))

    def increments_at(stroke: int, fractions: Array) -> Array:
        observed = network.observe(network.sample(stroke, fractions, exact), forms, exact)
        return observed[:, network.active[:, stroke]].reshape(-1, len(fractions))

    pieces = []
    for k, smooth in enumerate(network.smooth):
        if smooth:
            panels = network.mesh(k).panels
            inner = mesh.spread(panels, max(2, (16 if tolerance is None else 64) // len(panels)))
            end = arb((1, -40 - max(level for _, level in panels)))
            fractions = np.concatenate([[end], inner, [1 - end]])
            if tolerance is not None:
                fractions = mesh.traced(partial(increments_at, k), fractions, tolerance)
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
    """For weights (observable, edge, moment, …) of any bounded type."""
    usable = graph.with_reverses(active.T).T
    ends = (network.source, network.target)
    forest = graph.search_forest(network.size, *ends, usable.any(axis=1))
    first, zero = np.argmax(usable, axis=1), arb(0) if weights.dtype == object else 0
    chosen = weights[:, np.arange(len(first)), first].swapaxes(0, 1)
    potentials = graph.potentials(network.size, forest, network.source, chosen, zero)
    totals = weights + (potentials[ends[0]] - potentials[ends[1]]).swapaxes(0, 1)[:, :, None]
    kept = active.reshape(*active.shape, *[1] * (len(weights.shape) - 3))
    if weights.dtype == object:
        kept = kept & nonzero(totals)
    return Circulation(forest, first, np.where(kept, totals, zero))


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


def balance(network: Network, sampled: Moments) -> Imbalance | arb:
    """Whether ln(k/k_reverse) = Σ1 + Σ2 on every jump, up to a fixed potential on the states.

    If so, this is the most by which a jump misses that: zero, unless the rates were floats.
    """
    reverse = np.arange(len(network.source)) ^ 1
    for edge, moment in np.argwhere(sampled.active & ~sampled.active[reverse]).tolist():
        return Imbalance([(edge, int(sampled.strokes[moment]))], None)
    rates = np.where(sampled.active, sampled.rates, arb(1))
    excess = np.log(rates[::2] / rates[1::2]) - sampled.increments[:, ::2].sum(axis=0)
    both_ways = np.stack([excess, -excess], axis=1).reshape(1, *rates.shape)
    cycles = circulation(network, both_ways, sampled.active)
    misses = np.abs(cycles.totals[0])
    broken = nonzero(misses)
    if network.rounded and broken.any():
        broken = misses > _rounding(network, sampled, np.log(rates), cycles.forest)
    for edge, moment in np.argwhere(broken).tolist():
        rest = graph.fundamental_cycle(edge, cycles.forest, network.source, network.target)[1:]
        steps = [(edge, moment), *((e, cycles.forest_moments[e]) for e in rest)]
        named = [(e, int(sampled.strokes[at])) for e, at in steps]
        return Imbalance(named, cycles.totals[0, edge, moment])
    if not nonzero(misses).any():
        return arb(0)
    spread = harmonic_potentials(network, approximate(cycles.totals[..., None]))
    evened = gauged(network, cycles.totals[..., None], network.exact.convert(spread))
    return magnitude(evened[0, ..., 0][sampled.active]).max()


def _rounding(network: Network, sampled: Moments, logs: Array, forest: list[int]) -> Array:
    """How far floats may miss the balance of each edge's cycle: (edge, 1).

    That is a few roundings on each of its jumps, and 1e-11 of the largest affinity.
    """
    sizes = 1 + np.abs(logs) + np.abs(sampled.increments).sum(axis=0)
    each = (sizes + sizes[np.arange(len(sizes)) ^ 1]) * 2.0**-52
    paths = graph.potentials(network.size, forest, network.source, each, arb(0))
    affinity = np.abs(mid(circulation(network, sampled.increments, sampled.active).totals)).max()
    return each + paths[network.source] + paths[network.target] + 1e-11 * affinity
