"""φ, means and covariances of a large steady machine, bounded by residuals alone.

Add the rise of any potential u to each increment: no long-time statistic changes. The mean is an
average of the states' drifts m_i = Σ k d, so it lies between the least and the greatest, and the
u of Poisson's equation makes those meet. docs/accuracy.md gives the same argument for the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from effluct.numeric.algorithms.poisson import Poisson, flattened
from effluct.numeric.algorithms.sparse_factors import Pattern
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.quick.flows import Flows
from effluct.symbolic.activity import doing

_ROUNDOFF = 2.0**-53
_REMEMBERED = 4  # gauges, from which the next is extrapolated


@dataclass
class _Gauged:
    """Increments with their errors, and bounds on the drifts that they give."""

    steps: Array
    blur: Array
    drifts: Array = None
    noise: float = 0.0

    @property
    def spread(self) -> float:
        return float(np.ptp(self.drifts)) + 2 * self.noise

    @property
    def centre(self) -> float:
        return float(self.drifts.max() + self.drifts.min()) / 2


class Sparse:
    def __init__(self, flows: Flows) -> None:
        network, self._flows = flows.network, flows
        present = network.active[:, 0]
        self._edges = slice(None) if present.all() else np.flatnonzero(present)
        self._pattern = Pattern(
            network.size, network.source[self._edges], network.target[self._edges]
        )
        self._rates = flows.rates[self._edges, 0]
        self._gauges: list[tuple[Array, Array]] = []
        self._gauged: dict[int, _Gauged] = {}

    # φ

    def _guess(self, gamma: Array) -> Array:
        """A straight line through the two nearest gauges that are known."""
        known = [(0 * gamma, np.zeros(self._pattern.size)), *self._gauges]
        (a, first), (b, second) = sorted(
            known * 2 if len(known) == 1 else known, key=lambda item: np.abs(item[0] - gamma).sum()
        )[:2]
        share = (gamma - a) @ (b - a) / ((b - a) @ (b - a) or 1)
        return first + np.clip(share, -8, 1) * (second - first)

    def __call__(self, field: list[float]) -> tuple[float, float]:
        """Between the least and the greatest sum of a column: Collatz and Wielandt."""
        flows, pattern, gamma = self._flows, self._pattern, np.array(field)
        if math.isnan(flows.roundings(gamma[:, None])[0]):
            return math.nan, math.nan
        exponents = flows.exponents(gamma[:, None])[self._edges, 0, 0]
        gauge, sums, gauged = flattened(pattern, self._rates, exponents, self._guess(gamma))
        if not np.isfinite(sums).all():
            return math.nan, math.nan
        self._gauges = [*self._gauges[1 - _REMEMBERED :], (gamma, gauge)]
        gains = np.expm1(gauged)
        blur = flows.slack @ np.abs(gamma) + np.abs(exponents) + 2 * np.abs(gauged)
        errors = self._rates * (1.01 * blur * (1 + gains) + (flows.degree + 6) * np.abs(gains))
        noise = _ROUNDOFF * np.bincount(pattern.source, errors, pattern.size).max()
        return (sums.max() + sums.min()) / 2, np.ptp(sums) / 2 + noise

    # Cumulants

    @lazy
    def _poisson(self) -> Poisson:
        return Poisson(self._pattern, self._rates)

    def _measured(self, steps: Array, blur: Array) -> _Gauged:
        poisson = self._poisson
        errors = self._rates * (blur + (self._flows.degree + 2) * _ROUNDOFF * np.abs(steps))
        return _Gauged(
            steps, blur, poisson.summed(self._rates * steps), poisson.summed(errors).max()
        )

    def _evened(
        self, known: _Gauged, relative: float, absolute: float = 0, margin: float = 32
    ) -> _Gauged:
        """In a gauge whose drifts agree that closely, or as closely as floats allow.

        The solver is asked for `margin` times as much.
        """
        for _ in range(6):
            wanted = max(relative * abs(known.centre) + absolute, 3 * known.noise)
            if not known.spread > wanted:
                break
            tolerance = min(max(wanted / known.spread / margin, 1e-14), 1e-2)
            rises = self._poisson.rises(self._poisson.solve(known.drifts, tolerance))
            steps = known.steps + rises
            better = self._measured(steps, known.blur + _ROUNDOFF * (np.abs(rises) + np.abs(steps)))
            if not better.spread < known.spread / 2:
                return better if better.spread < known.spread else known
            known = better
        return known

    def _observable(self, k: int, relative: float, absolute: float = 0) -> _Gauged:
        if k not in self._gauged:
            flows = self._flows
            self._gauged[k] = self._measured(
                *(a[k, self._edges, 0] for a in (flows.increments, flows.blur))
            )
        margin = 32 if absolute else 16_000  # a variance needs more, and to restart is dear
        self._gauged[k] = self._evened(self._gauged[k], relative, absolute, margin)
        return self._gauged[k]

    @lazy
    def _occupations(self) -> Array:
        """Roughly."""
        weights = self._poisson.occupations(1e-2)
        return weights / weights.sum()

    @lazy
    def _longest_wait(self) -> float:
        """At least the mean time that any state takes to reach an often visited one.

        If h falls at a rate of at least m in all other states, that is at most h's range over m.
        """
        poisson, n, weights = self._poisson, self._pattern.size, self._occupations
        if not np.isfinite(weights).all():
            return math.inf
        goal = np.arange(n) == np.argmax(weights)
        h, sources = np.zeros(n), goal * 1.0
        for _ in range(3):
            h -= poisson.solve(sources, (0.05 if h.any() else 0.2) * weights.max())
            falls = self._measured(-poisson.rises(h), np.zeros(1))
            least = falls.drifts[~goal].min() - 2 * falls.noise
            if least > 0:
                return float(np.ptp(h) / least)
            sources = goal + falls.drifts
        return math.inf

    def mean(self, k: int, relative: float) -> tuple[float, float]:
        """The value and its error, which is at most `relative` if floats allow that."""
        with doing("computing a mean"):
            found = self._observable(k, relative)
        return found.centre, found.spread / 2

    def covariance(self, k: int, m: int, relative: float) -> tuple[float, float]:
        """With even drifts a current is a martingale plus its mean, and its variance is ⟨Σ k d²⟩.

        Drifts that differ by δ add a part whose standard deviation is at most δ·sqrt(2 T), for
        the longest wait T.
        """
        with doing("bounding the error of a variance"):
            wait = math.sqrt(2 * self._longest_wait)
        if not math.isfinite(wait):
            return math.nan, math.nan
        with doing("computing a variance"):
            x = self._for_variance(k, relative, wait)
            y = x if k == m else self._for_variance(m, relative, wait)
            products = x.steps * y.steps
            blur = (
                x.blur * (np.abs(y.steps) + y.blur)
                + y.blur * np.abs(x.steps)
                + _ROUNDOFF * np.abs(products)
            )
            found = self._evened(self._measured(products, blur), relative / 2)
        a, b = (
            (math.sqrt(found.centre + found.spread),) * 2
            if k == m
            else map(self._deviation, (x, y))
        )
        p, q = x.spread * wait, y.spread * wait
        return found.centre, found.spread / 2 + a * q + b * p + p * q

    def _for_variance(self, k: int, relative: float, wait: float) -> _Gauged:
        steps = self._observable(k, relative).steps
        likely = math.sqrt(self._occupations @ self._poisson.summed(self._rates * steps * steps))
        return self._observable(k, 0, relative * likely / (8 * wait))

    def _deviation(self, gauged: _Gauged) -> float:
        """At least the standard deviation of the martingale."""
        return 1.01 * math.sqrt(
            self._poisson.summed(self._rates * (np.abs(gauged.steps) + gauged.blur) ** 2).max()
        )
