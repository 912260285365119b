"""The values that the observables can take at long times, and what happens at their boundary.

Unroll the cycle into a graph with a node for each state and instant. A closed walk in it has a
weight (Σ observables, time taken), and these weights generate a convex cone: σ can occur exactly
when (σ, 1) lies in it. On the boundary the minimum of the CGF lies at infinity, and its limit is
the CGF of the machine confined to the walks that stay on that boundary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from flint import arb

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import fraction_of, mid, nonzero
from effluct.numeric.markov.network.base import Network, Part
from effluct.numeric.markov.structure import cycles
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.model.parts import Form

_TRACING = 2e-4  # how closely the samples of a smooth stroke follow its increments
_MARGIN = 0.005  # within which a boundary that was found from them is not trusted
_PEAK_ROUNDS = 12  # of sampling where a parabola puts a peak; each about doubles its digits
_PEAK_BITS = 64  # a peak that can rise by less than this share of its range has been found


@dataclass(eq=False)
class _Ray:
    vector: Balls
    tight: set[int]  # the walks on which it vanishes
    confirmed: bool = False


def _unit(vector: Balls) -> Balls:
    vector = np.where(nonzero(vector), vector, arb(0))
    return vector / mid(np.abs(mid(vector)).max(keepdims=True))


def _peaks(times: Balls, heights: Balls) -> tuple[Balls, Balls]:
    """By how much each row may rise beside each of its samples, and the times at which it would.

    Both come from the parabola through each sample and its two neighbours.
    """
    slopes = np.diff(heights) / np.diff(times)
    bends = np.diff(slopes) / (times[2:] - times[:-2])
    vertices = (times[:-2] + times[1:-1] - slopes[:, :-1] / bends) / 2
    gains = mid(-bends * (vertices - times[1:-1]) ** 2)
    highest = np.maximum.reduce([mid(heights[:, k:][:, : len(times) - 2]) for k in range(3)])
    least = mid(np.ptp(mid(heights), axis=1, keepdims=True)) * arb((1, -_PEAK_BITS))
    peaked = (bends < 0) & (vertices > times[:-2]) & (vertices < times[2:])
    peaked &= heights[:, 1:-1] + gains > highest + least
    rises = np.full(heights.shape, arb(0), object)
    rises[:, 1:-1] = np.where(peaked, gains, arb(0))
    return rises, mid(vertices[peaked])


def _merged(fractions: Balls, added: list[arb]) -> Balls:
    """In order, and without any that all but coincide, as the peaks of two edges may."""
    cells = {int(fraction_of(x) * 2 ** (2 * _PEAK_BITS)): x for x in added}
    distinct = {fraction_of(x): x for x in (*cells.values(), *fractions)}
    return np.array([distinct[k] for k in sorted(distinct)], object)


class Support:
    """σ can occur if n·(σ, 1) ≤ 0 for each n in `facets` and = 0 for each n in `equalities`.

    Built, like everything here, in the network's exact arithmetic, which must be active.
    """

    @doing("finding what values can occur")
    def __init__(self, network: Network, forms: Sequence[Form]) -> None:
        self.network = network
        self._build(cycles.timeline(network, forms, _TRACING))
        for _ in range(_PEAK_ROUNDS):
            if (fractions := self._with_hidden_peaks()) is None:
                break
            self._build(cycles.timeline(network, forms, given=fractions))

    def _build(self, sampled: cycles.Timeline) -> None:
        network, observables = self.network, len(sampled.increments)
        self._timeline = sampled
        totals = cycles.circulation(network, sampled.increments, sampled.active).totals
        n, count = network.size, len(sampled.strokes)
        edge, instant = self._jumps = np.nonzero(sampled.active)
        nodes = np.arange(n * count)
        self._source = np.concatenate([instant * n + network.source[edge], nodes])
        later = (nodes + n) % len(nodes)
        self._target = np.concatenate([instant * n + network.target[edge], later])
        self._weights = np.full((observables + 1, len(self._source)), arb(0), object)
        self._weights[:-1, : len(edge)] = totals[:, edge, instant]
        self._weights[-1, -n:] = network.durations(network.exact).sum()
        self.walks: list[Balls] = []
        self.equalities = list(network.exact.convert(np.eye(observables + 1)))
        self._rays: list[_Ray] = []
        self._admit(self._weights[:, -1])  # the walk that never jumps
        while (walk := self._violating_walk()) is not None:
            self._admit(walk)
        self.facets = [ray.vector for ray in self._rays if nonzero(ray.vector[:-1]).any()]
        # For each facet, whether it is set by extreme values within a smooth stroke.
        self._sampled = [any(network.smooth) and self.parts(n) is None for n in self.facets]

    def _with_hidden_peaks(self) -> dict[int, Balls] | None:
        """More samples, if a peak between the present ones might carry a walk across a facet.

        Such a walk could be repeated, so it would move the facet by far more than any margin.
        """
        sampled, added = self._timeline, dict[int, list[arb]]()
        for normal in compress(self.facets, np.logical_not(self._sampled)):
            rises, places = np.full(sampled.active.shape, arb(0), object), {}
            for stroke, fractions in sampled.fractions.items():
                within = sampled.strokes == stroke
                heights = np.tensordot(normal[:-1], sampled.increments[:, :, within], 1)
                rises[:, within], places[stroke] = _peaks(fractions, heights)
            if not nonzero(rises).any():
                continue
            raised = np.zeros(len(self._source), object)
            raised[: len(self._jumps[0])] = 2 * rises[self._jumps]  # twice, for a parabola errs
            if self._paths(normal, raised)[2]:
                for stroke, found in places.items():
                    added.setdefault(stroke, []).extend(found)
        if not added:
            return None
        return {k: _merged(old, added[k]) for k, old in sampled.fractions.items()}

    def margin(self, facet: int, points: Balls) -> Balls | arb:
        """How far beyond a facet, in n·(σ, 1), the true boundary might lie at these σ."""
        normal = self.facets[facet]
        if not self._sampled[facet]:
            return arb(0)
        if normal[-1] != 0:
            return abs(normal[-1]) * _MARGIN
        moving = (walk[:-1] for walk in self.walks if nonzero(walk[:-1]).any())
        opening = max(abs(normal[:-1] @ _unit(walk)).mid() for walk in moving)
        return np.abs(mid(points)).max(axis=0) * opening * _MARGIN

    def check_exact(self, facet: int) -> None:
        if self._sampled[facet]:
            raise AccuracyError(
                f"the argument lies within {_MARGIN:.1%} of the edge of what can occur, and under "
                "smooth driving that edge is known from samples only; move the argument away from "
                "it, or replace the smooth strokes by constant ones"
            )

    def _paths(self, normal: Balls, raised: Balls | int = 0) -> tuple[Balls, list[arb], list[int]]:
        weights = normal @ self._weights + raised
        size = len(self._timeline.strokes) * self.network.size
        return weights, *graph.longest_paths(size, self._source, self._target, weights.tolist())

    def _violating_walk(self) -> Balls | None:
        open_rays = [ray for ray in self._rays if not ray.confirmed]
        lines = [_Ray(sign * line, set()) for line in self.equalities for sign in (1, -1)]
        for ray in lines + open_rays:
            if cycle := self._paths(ray.vector)[2]:
                return _unit(self._weights[:, cycle].sum(axis=1))
            ray.confirmed = True
        return None

    def _admit(self, walk: Balls) -> None:
        """Cut the normals down to those with n·walk ≤ 0 (the double description method)."""
        index = len(self.walks)
        self.walks.append(walk)
        crossing = [k for k, line in enumerate(self.equalities) if line @ walk != 0]
        if crossing:
            steepest = max(crossing, key=lambda k: abs(self.equalities[k] @ walk).mid())
            pivot = self.equalities.pop(steepest)
            pivot = pivot / (pivot @ walk)
            self.equalities = [_unit(v - pivot * (v @ walk)) for v in self.equalities]
            self._rays = [
                _Ray(_unit(r.vector - pivot * (r.vector @ walk)), r.tight | {index})
                for r in self._rays
            ]
            self._rays.append(_Ray(_unit(-pivot), set(range(index))))
            return
        height = {ray: ray.vector @ walk for ray in self._rays}
        kept = [ray for ray in self._rays if not height[ray] > 0]
        for above in (ray for ray in self._rays if height[ray] > 0):
            for below in (ray for ray in self._rays if height[ray] < 0):
                shared = above.tight & below.tight
                if not any(shared <= r.tight for r in self._rays if r not in (above, below)):
                    vector = below.vector * height[above] - above.vector * height[below]
                    kept.append(_Ray(_unit(vector), shared | {index}))
        for ray in kept:
            if ray in height and not height[ray] < 0:
                ray.tight.add(index)
        self._rays = kept

    def parts(self, normal: Balls) -> list[Part] | None:
        """The network confined to the walks with n·walk = 0; None if that varies in a stroke."""
        network, strokes = self.network, self._timeline.strokes
        weights, lengths, _ = self._paths(normal)
        best = np.array(lengths, object)
        tight = ~(best[self._source] + weights < best[self._target])
        labels = graph.strong_components(len(best), self._source[tight], self._target[tight])
        inner = tight & (labels[self._source] == labels[self._target])
        label = np.where(inner, labels[self._source], -1)
        on_edges = np.full(self._timeline.active.shape, -1)
        on_edges[self._jumps] = label[: len(self._jumps[0])]
        on_states = label[len(self._jumps[0]) :].reshape(len(strokes), network.size).T
        last = np.flatnonzero(np.diff(strokes, append=-1))
        for k in np.flatnonzero(network.smooth):
            within, active = strokes == k, self._timeline.active[:, strokes == k]
            on_edges[:, last[k]] = on_edges[:, within].max(axis=1)
            varies = (on_edges[:, within] != on_edges[:, last[k], None]) & active
            if varies.any() or (on_states[:, within] != on_states[:, last[k], None]).any():
                return None
        on_edges, on_states = on_edges[:, last], on_states[:, last]
        found = set(np.unique(on_states).tolist()) - {-1}
        if not network.periodic:  # of the single states, only the slowest to leave can matter
            single = found - set(np.unique(on_edges).tolist())
            escape = dict.fromkeys(single, arb(0))
            starts = on_states[network.source, 0].tolist()
            for k, rate in zip(starts, self._timeline.rates[:, 0], strict=True):
                if k in single:
                    escape[k] += rate
            found -= single - set(sorted(single, key=lambda k: escape[k].mid())[:1])
        return [Part(on_edges == k, on_states == k) for k in sorted(found)]
