"""φ of a steady machine whose states lie on a line, with any number of channels on a bond."""

import math
from collections.abc import Sequence

import numpy as np
from flint import arb, ctx

from effluct.numeric.algorithms import graph, tridiagonal
from effluct.numeric.arithmetic.bounds import mid, radius
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.linear import dot, scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.quick.flows import MAX_TILT, Flows
from effluct.symbolic.model.parts import Form

_ROUNDOFF = 2.0**-53


def places_on_a_line(network: Network) -> Array | None:
    """Each state's place, if every edge joins two neighbours."""
    n, source, target = network.size, network.source, network.target
    if (np.abs(source - target) == 1).all():
        return np.arange(n)
    if len(source) > 64 * n:
        return None
    lowest, highest = np.full(n, n), np.full(n, -1)
    np.minimum.at(lowest, source, target)
    np.maximum.at(highest, source, target)
    ends = np.flatnonzero(lowest == highest)
    if len(ends) != 2:
        return None
    places = graph.distances(n, source, target, int(ends[0]))
    on_a_line = places.max() == n - 1 and (source != target).all()
    return places if on_a_line else None


class BirthDeath:
    def __init__(self, flows: Flows, forms: Sequence[Form], places: Array) -> None:
        self._forms, self._share = forms, 0.0  # the relative error that was last proved
        self._balls: dict[Arithmetic, tuple[Array, Array, Array]] = {}
        self._flows, network = flows, flows.network
        start, end = places[network.source], places[network.target]
        self._slots, self._bonds = 2 * np.minimum(start, end) + (end < start), network.size - 1
        self._parallel = int(np.bincount(self._slots).max())
        self._up, self._down = self._per_bond(flows.rates[:, 0])
        self._escape = np.append(self._up, 0) + np.insert(self._down, 0, 0)

    def _per_bond(self, values: Array) -> Array:
        """Sums over the edges that lead up, and over those that lead down."""
        return scatter_sum(values, self._slots, 2 * self._bonds).reshape(-1, 2).T

    def bisected(self, field: list[float]) -> tuple[float, float]:
        """To some roundings of the fastest rate."""
        gamma = np.array(field)[:, None]
        if math.isnan(roundings := self._flows.roundings(gamma)[0]):
            return math.nan, math.nan
        up, down = self._per_bond(self._flows.dressed(gamma)[:, 0, 0])
        beside, extra = np.sqrt(up * down), self._parallel + 12
        root = tridiagonal.eigenvalue(-self._escape, beside, self._bonds + 1)
        return root, _ROUNDOFF * (
            (roundings + extra) * 2 * beside.max() + extra * self._escape.max()
        )

    def _estimate(self, field: list[float]) -> tuple[tridiagonal.Chain, float, float] | None:
        """The chain in floats, its root, and the size that the root's error goes with."""
        flows, gamma = self._flows, np.array(field)[:, None]
        tilt = float(flows.sizes @ np.abs(field))
        if not 1e-250 < tilt < MAX_TILT:
            return None
        exponents, rates, plain = (
            flows.exponents(gamma)[:, 0, 0],
            flows.rates[:, 0],
            (self._up, self._down),
        )
        if tilt < 0.5:
            logs = np.log1p(self._per_bond(rates * np.expm1(exponents)) / plain)
        else:
            logs = np.log(self._per_bond(rates * np.exp(exponents)) / plain)
        excess = np.expm1(logs.sum(axis=0))
        roundings = 3 * flows.slack @ np.abs(field) + 5 * tilt  # of each logarithm
        roundings += 3 * (2 * self._parallel + 12) * min(tilt, 1)
        blur = _ROUNDOFF * (2 * roundings * (1 + excess) + 8 * np.abs(excess))
        chain = tridiagonal.Chain(*plain, excess, blur, (self._parallel + 6) * _ROUNDOFF)
        above = 2 * math.expm1(tilt) * self._escape.max()  # no column of L sums to half as much
        if tilt > 1e-3:
            root, error = self.bisected(field)
            above = root + 2 * error
        scale = min(tilt, 1) * self._escape.max() / 4096
        root = chain.estimate(above, lambda root: 64 * (abs(root) + scale))
        return (chain, root, abs(root) + scale) if math.isfinite(root) else None

    def differential(self, field: list[float]) -> tuple[float, float]:
        """To some thousand roundings of φ itself, even where γ is tiny."""
        if found := self._estimate(field):
            chain, root, size = found
            self._share = max(min(self._share, 1e-9) / 2, 256 * _ROUNDOFF)
            while self._share < 1e-7:
                if chain.holds(root, self._share * size):
                    return root, 1.01 * self._share * size
                self._share *= 3
        return math.nan, math.nan

    def in_balls(self, field: list[arb]) -> arb:
        if not (found := self._estimate(list(map(float, field)))):
            return arb.nan()
        arithmetic, network = Arithmetic(ctx.prec), self._flows.network
        if arithmetic not in self._balls:
            with (finer := Arithmetic(ctx.prec + 64)).active():
                edges = network.edges(finer)
                rates, steps = (
                    edges.rates[:, 0, 0],
                    network.observe(edges, self._forms, finer)[..., 0, 0],
                )
            self._balls[arithmetic] = (
                rates,
                np.where(network.active[:, 0], steps, arb(0)),
                self._per_bond(rates),
            )
        rates, steps, (up, down) = self._balls[arithmetic]
        dressed = self._per_bond(rates * np.exp(dot(steps, field)))
        excess = dressed[0] * dressed[1] / (up * down) - 1
        blur = radius(excess) + 8 * arithmetic.epsilon() * np.abs(mid(excess))
        slack = 2 * (self._parallel + 6) * arithmetic.epsilon()
        if not all(
            x.rel_accuracy_bits() >= ctx.prec - self._parallel.bit_length() - 1
            for x in (*up, *down)
        ):
            return arb.nan()
        chain = tridiagonal.Chain(mid(up), mid(down), mid(excess), mid(blur), 2 * slack)
        error = (
            found[2] * network.size * 8 * slack + 4 * self._escape.max() * mid(blur).max()
        ).mid()
        above = (arb(found[1]) + 1e-9 * found[2] + error).mid()
        root = chain.estimate(above, lambda _: 1e10 * error).mid()
        for factor in (1, 64, 4096) if root.is_finite() else ():
            if chain.holds(root, factor * error):
                return arb(root, 1.01 * factor * error)
        return arb.nan()
