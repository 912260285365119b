"""What the cycles of the state graph say about a machine, before anything is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from flint import arb

from effluct.numeric.algorithms import graph, mesh
from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, magnitude, mid, nonzero
from effluct.numeric.ldf.span import independent
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.structure import gauge
from effluct.numeric.model.system import Balance
from effluct.symbolic.errors import quoted
from effluct.symbolic.model.parts import Form


@dataclass(frozen=True)
class Timeline:
    """The edges at each constant stroke, and at sample times through each smooth one, in order."""

    strokes: Indices  # (instant,)
    rates: Balls  # (edge, instant)
    increments: Balls  # (observable, edge, instant)
    active: Mask  # (edge, instant)
    fractions: Mapping[int, Balls]  # for each smooth stroke, how far into it its instants lie


def timeline(
    network: Network,
    forms: Sequence[Form],
    tolerance: float | None = None,
    given: Mapping[int, Balls] | None = None,
) -> Timeline:
    """In the network's exact arithmetic, which must be active.

    An analytic function that vanishes at an irrational point, to hundreds of digits, vanishes
    throughout its panel, so a few samples of each decide every identity. Extreme values need more:
    with a `tolerance` the samples trace the increments to within that share of their range.
    Or the fractions of each smooth stroke are `given`.
    """
    exact = network.exact
    edges = network.edges(exact)
    whole = (edges.rates, network.observe(edges, forms, exact))

    def increments_at(stroke: int, fractions: Balls) -> Balls:
        observed = network.observe(network.sample(stroke, fractions, exact), forms, exact)
        return observed[:, network.active[:, stroke]].reshape(-1, len(fractions))

    def samples(stroke: int) -> Balls:
        panels = network.mesh(stroke).panels
        inner = mesh.spread(panels, max(2, (16 if tolerance is None else 64) // len(panels)))
        end = arb((1, -40 - max(level for _, level in panels)))
        first = np.concatenate([[end], inner, [1 - end]])
        if tolerance is None:
            return first
        return mesh.traced(partial(increments_at, stroke), first, tolerance)

    fractions = given or {k: samples(k) for k, smooth in enumerate(network.smooth) if smooth}
    pieces = []
    for k, smooth in enumerate(network.smooth):
        if smooth:
            sampled = network.sample(k, fractions[k], exact)
            pieces.append((sampled.rates, network.observe(sampled, forms, exact)))
        else:
            pieces.append((whole[0][:, k : k + 1], whole[1][:, :, k : k + 1]))
    strokes = np.repeat(np.arange(len(pieces)), [rates.shape[1] for rates, _ in pieces])
    rates, increments = (np.concatenate(part, -2)[..., 0] for part in zip(*pieces, strict=True))
    return Timeline(strokes, rates, increments, nonzero(rates), fractions)


@dataclass(frozen=True)
class Circulation:
    """Weights with their gradient part removed: what is left on an edge is its cycle's total.

    A cycle may take its edges from different instants, because the machine can wait between jumps.
    """

    forest: list[int]
    forest_instants: Indices  # (edge,): the instant from which each edge's weight was taken
    totals: Numbers  # (observable, edge, instant); zero where the edge is absent


def circulation(network: Network, weights: Numbers, active: Mask) -> Circulation:
    """For weights (observable, edge, instant, …) of any bounded type."""
    usable = graph.with_reverses(active.T).T
    ends = (network.source, network.target)
    forest = graph.search_forest(network.size, *ends, np.any(usable, axis=1))
    first, zero = np.argmax(usable, axis=1), arb(0) if weights.dtype == object else 0
    chosen = weights[:, np.arange(len(first)), first].swapaxes(0, 1)
    potentials = graph.potentials(network.size, forest, network.source, chosen, zero)
    totals = weights + (potentials[ends[0]] - potentials[ends[1]]).swapaxes(0, 1)[:, :, None]
    kept = active.reshape(*active.shape, *[1] * (len(weights.shape) - 3))
    if weights.dtype == object:
        kept = kept & nonzero(totals)
    return Circulation(forest, first, np.where(kept, totals, zero))


def surely_spans_plane(network: Network, increments: Numbers) -> Mask:
    """For each machine of a batch: whether two cycles certainly differ in their Σ1 to Σ2."""
    totals = circulation(network, increments, network.active).totals
    return np.any(independent(totals[:, graph.with_reverses(network.active.T).T])[1], axis=0)


def balance(network: Network, sampled: Timeline) -> Balance:
    """Whether ln(k/k_reverse) = Σ1 + Σ2 on every jump, up to a fixed potential on the states."""
    reverse = np.arange(len(network.source)) ^ 1
    for edge, instant in np.argwhere(sampled.active & ~sampled.active[reverse]).tolist():
        jump = _path(network, sampled, [(edge, instant)])
        return Balance(arb.pos_inf(), f"the jump {jump} is one-way")
    rates = np.where(sampled.active, sampled.rates, arb(1))
    excess = np.log(rates[::2] / rates[1::2]) - sampled.increments[:, ::2].sum(axis=0)
    both_ways = np.stack([excess, -excess], axis=1).reshape(1, *rates.shape)
    cycles = circulation(network, both_ways, sampled.active)
    misses = np.abs(cycles.totals[0])
    broken = nonzero(misses)
    if network.rounded and broken.any():
        broken = misses > _rounding(network, sampled, np.log(rates), cycles.forest)
    for edge, instant in np.argwhere(broken).tolist():
        rest = graph.fundamental_cycle(edge, cycles.forest, network.source, network.target)[1:]
        steps = [(edge, instant), *((e, cycles.forest_instants[e]) for e in rest)]
        path, miss = _path(network, sampled, steps), cycles.totals[0, edge, instant]
        relation = "exceeds" if miss > 0 else "falls short of"
        cause = f"ln(forward/backward rates) {relation} Σ1 + Σ2 by {abs(float(miss)):.6g}"
        return Balance(miss, f"on the cycle {path}, {cause}")
    if not nonzero(misses).any():
        return Balance(arb(0))
    spread = gauge.harmonic(network, approximate(cycles.totals[..., None]))
    evened = gauge.applied(network, cycles.totals[..., None], network.exact.convert(spread))
    return Balance(magnitude(evened[0, ..., 0][sampled.active]).max())


def _path(network: Network, sampled: Timeline, steps: list[tuple[int, int]]) -> str:
    """Some jumps, each an edge and an instant, in words."""

    def step(edge: int, instant: int) -> str:
        when = f" in stroke {network.stroke_number(sampled.strokes[instant])}" * network.periodic
        end = quoted(network.states[network.target[edge]])
        return f" -> {end} ({network.edge_name(edge)}{when})"

    words = [step(*item) for item in steps]
    shown = words if len(words) <= 12 else [*words[:8], " -> ...", *words[-2:]]
    return quoted(network.states[network.source[steps[0][0]]]) + "".join(shown)


def _rounding(network: Network, sampled: Timeline, logs: Balls, forest: list[int]) -> Balls:
    """How far floats may miss the balance of each edge's cycle: (edge, 1).

    That is a few roundings on each of its jumps, and 1e-11 of the largest affinity.
    """
    sizes = 1 + np.abs(logs) + np.abs(sampled.increments).sum(axis=0)
    each = (sizes + sizes[np.arange(len(sizes)) ^ 1]) * 2.0**-52
    paths = graph.potentials(network.size, forest, network.source, each, arb(0))
    affinity = np.abs(mid(circulation(network, sampled.increments, sampled.active).totals)).max()
    return each + paths[network.source] + paths[network.target] + 1e-11 * affinity
