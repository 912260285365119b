"""Values of φ for a steady machine whose states lie on a line, with any number of channels."""

import math
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import mid, radius
from effluct.numeric.arithmetic.linear import dot, scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg.perron import tridiagonal
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.cgf.generator import FLOAT_RANGE, FLOAT_TILT
from effluct.numeric.markov.network.base import Network
from effluct.numeric.minimise.chords import Measured
from effluct.numeric.minimise.lines import Values

_ROUNDOFF = 2.0**-53


def places_on_a_line(network: Network) -> Indices | None:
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


class ChainValues(Values):
    """Each kind of arithmetic has a method of its own, and none of them needs an eigenvector."""

    phi: NetworkCgf

    def __init__(self, phi: NetworkCgf, places: Indices) -> None:
        super().__init__(phi)
        network, self._share = phi.network, 0.0  # the relative error that was last proved
        start, end = places[network.source], places[network.target]
        self._slots, self._bonds = 2 * np.minimum(start, end) + (end < start), network.size - 1
        self._parallel = int(np.bincount(self._slots).max())
        with FLOAT64.active():
            known = phi.evaluator(FLOAT64).coefficients
        self._rates, steps = mid(known.rates)[:, 0, 0], known.increments[:, :, 0, 0]
        self._increments, self._sizes = mid(steps), np.abs(mid(steps)).max(axis=1)
        # The error of γ·d in roundings, per unit of γ. Three are those of γ itself.
        self._slack = 5 * self._sizes + radius(steps).max(axis=1) / _ROUNDOFF
        self._up, self._down = self._per_bond(self._rates)
        self._escape = np.append(self._up, 0) + np.insert(self._down, 0, 0)
        present = known.rates[network.active]
        sharp = (radius(present) < 2 * _ROUNDOFF * mid(present)).all()
        self._in_range = (
            sharp and 1 / FLOAT_RANGE < mid(present).min() <= mid(present).max() < FLOAT_RANGE
        )

    def of_points(self, fields: list[list[Any]], arithmetic: Arithmetic) -> list[Measured]:
        if not self._in_range:
            return super().of_points(fields, arithmetic)
        if not arithmetic.is_float:
            balls = (self._in_balls(field, arithmetic) for field in fields)
            return [(ball.mid(), ball.rad()) for ball in balls]
        method = self._bisected if arithmetic == FLOAT64 else self._by_pivots
        return [method(np.array(field, float)) for field in fields]

    def _per_bond(self, values: Numbers) -> Numbers:
        """Sums over the edges that lead up, and over those that lead down."""
        return scatter_sum(values, self._slots, 2 * self._bonds).reshape(-1, 2).T

    def _bisected(self, gamma: Floats) -> Measured:
        """To some roundings of the fastest rate."""
        if not self._sizes @ np.abs(gamma) < FLOAT_TILT:
            return math.nan, math.nan
        up, down = self._per_bond(self._rates * np.exp(gamma @ self._increments))
        beside, roundings = np.sqrt(up * down), self._parallel + 13
        root = tridiagonal.eigenvalue(-self._escape, beside, self._bonds + 1)
        dressing = (6 + roundings + self._slack @ np.abs(gamma)) * 2 * beside.max()
        return root, float(_ROUNDOFF * (dressing + roundings * self._escape.max()))

    def _estimate(self, gamma: Floats) -> tuple[tridiagonal.BirthDeath, float, float] | None:
        """The chain in floats, its root, and the size that the root's error goes with."""
        tilt = float(self._sizes @ np.abs(gamma))
        if not 1e-250 < tilt < FLOAT_TILT:
            return None
        exponents, plain = gamma @ self._increments, (self._up, self._down)
        if tilt < 0.5:
            logs = np.log1p(self._per_bond(self._rates * np.expm1(exponents)) / plain)
        else:
            logs = np.log(self._per_bond(self._rates * np.exp(exponents)) / plain)
        excess = np.expm1(logs.sum(axis=0))
        roundings = 3 * self._slack @ np.abs(gamma) + 5 * tilt  # of each logarithm
        roundings += 3 * (2 * self._parallel + 14) * min(tilt, 1)
        error = _ROUNDOFF * (2 * roundings * (1 + excess) + 8 * np.abs(excess))
        chain = tridiagonal.BirthDeath(*plain, excess, error, (self._parallel + 7) * _ROUNDOFF)
        above = 2 * math.expm1(tilt) * self._escape.max()  # no column of L sums to half as much
        if tilt > 1e-3:
            root, margin = self._bisected(gamma)
            above = root + 2 * margin
        scale = min(tilt, 1) * self._escape.max() / 4096
        root = chain.estimate(above, lambda root: 64 * (abs(root) + scale))
        return (chain, root, abs(root) + scale) if math.isfinite(root) else None

    def _by_pivots(self, gamma: Floats) -> Measured:
        """To some thousand roundings of φ itself, even where γ is tiny."""
        if found := self._estimate(gamma):
            chain, root, size = found
            self._share = max(min(self._share, 1e-9) / 2, 256 * _ROUNDOFF)
            while self._share < 1e-7:
                if chain.holds(root, self._share * size):
                    return float(root), float(1.01 * self._share * size)
                self._share *= 3
        return math.nan, math.nan

    def _in_balls(self, gamma: list[arb], arithmetic: Arithmetic) -> arb:
        if not (found := self._estimate(np.array(gamma, float))):
            return arb.nan()
        known, roundoff = self.phi.evaluator(arithmetic).coefficients, arithmetic.epsilon()
        rates, steps = known.rates[:, 0, 0], known.increments[:, :, 0, 0]
        up, down = self._per_bond(rates)
        dressed = self._per_bond(rates * np.exp(dot(steps, np.array(gamma))))
        excess = dressed[0] * dressed[1] / (up * down) - 1
        error = mid(radius(excess) + 8 * roundoff * np.abs(mid(excess)))
        slack = (4 * (self._parallel + 6) * roundoff).mid()
        if not all(4 * x.rad() <= slack * x.mid() for x in (*up, *down)):
            return arb.nan()
        chain = tridiagonal.BirthDeath(mid(up), mid(down), mid(excess), error, slack)
        margin = (
            4 * found[2] * (self._bonds + 1) * slack + 4 * self._escape.max() * error.max()
        ).mid()
        above = (arb(found[1]) + 1e-9 * found[2] + margin).mid()
        root = chain.estimate(above, lambda _: 1e10 * margin).mid()
        for factor in (1, 64, 4096) if root.is_finite() else ():
            if chain.holds(root, factor * margin):
                return arb(root, 1.01 * factor * margin)
        return arb.nan()
