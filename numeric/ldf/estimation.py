"""Rate functions from a finite record of consecutive, correlated totals.

Let M_n(γ) be the sample mean of exp(γ·sum of n rows). Then ln M_n = n·dt·φ + const, up to terms
that die with the correlation time. So φ is estimated by the difference of two window lengths, in
which the constant, and with it the usual 1/n bias of block estimators, cancels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from effluct.numeric.arithmetic.arrays import Floats, Indices
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.minimise.convex import newton

LEAST_ROWS = 40
_BATCHES = (20, 200)  # fewest and most, for the variance of a correlated mean
_MOST_WINDOWS = 2_000_000
_VIOLATION = 3.5  # standard errors
# Independent windows' worth of weight that an estimate needs, and that its variance needs.
_EFFECTIVE, _EFFECTIVE_SQUARED = 50, 5


@dataclass(frozen=True)
class _Tilted:
    value: float  # φ at the tilt, with its slope and curvature along the line
    slope: float
    curvature: float
    influence: Floats  # each batch's contribution to the error of the value
    reliable: bool


class Record:
    """Rows (2, n) of Σ1 and Σ2, each over a time dt."""

    def __init__(self, rows: Floats, dt: float) -> None:
        self.dt, self.count = dt, rows.shape[1]
        self._centre = rows.mean(axis=1)
        self.means = self._centre / dt
        self._walk = np.zeros((2, self.count + 1))
        for k in (0, 1):
            np.cumsum(rows[k] - self._centre[k], out=self._walk[k, 1:])
        self.short, self.resolved = self._correlation_length()
        self.long = max(1, 2 * self.short)
        self._sums = self._windows(self.short, self.long)
        covariance = self._second_moments(self.short, self.long).mean(axis=-1)[[0, 1, 1, 2]]
        values, vectors = np.linalg.eigh(covariance.reshape(2, 2) / dt)
        self.covariance = vectors * np.maximum(values, 0) @ vectors.T
        self.mean_errors = np.sqrt(self.covariance.diagonal() / (self.count * dt))
        self.quantile = float(stdtrit(self._sums[0].shape[1] - 1, 0.975))
        del self._walk

    def _windows(self, short: int, long: int, longest: int = 0) -> tuple[Floats, Floats]:
        """Centred sums over overlapping windows of both lengths: (observable, batch, window)."""
        longest = longest or long
        stride = 1
        while 2 * stride <= short and (self.count / stride > _MOST_WINDOWS or 8 * stride <= short):
            stride *= 2
        batches = int(np.clip(self.count // (20 * longest), *_BATCHES))
        span = (self.count - longest + 1) // (batches * stride) * batches * stride
        first = self._walk[:, :span:stride]
        sums = (self._walk[:, n : n + span : stride] - first for n in (short, long))
        brief, full = (s.reshape(2, batches, -1) for s in sums)
        return brief, full

    def _second_moments(self, short: int, long: int, longest: int = 0) -> Floats:
        """C11, C12, C22 per row, as each batch has them."""
        pair = self._windows(short, long, longest)
        brief, full = (
            np.einsum("ibw,kbw->ikb", s, s)[[0, 0, 1], [0, 1, 1]] / s.shape[2] for s in pair
        )
        return (full - brief) / (long - short)

    def _correlation_length(self) -> tuple[int, bool]:
        """Twice the shortest window whose covariance two further doublings leave unchanged."""
        lengths = [0]
        while 80 * max(1, 2 * lengths[-1]) <= self.count:
            lengths.append(max(1, 2 * lengths[-1]))
        for k, short in enumerate(lengths[:-2]):
            longest = 2 * lengths[k + 2]
            here, *later = (
                self._second_moments(n, max(1, 2 * n), longest) for n in lengths[k : k + 3]
            )
            changes = [other - here for other in later]
            errors = [c.std(axis=1, ddof=1) / np.sqrt(c.shape[1]) for c in changes]
            if (np.abs(np.mean(changes, axis=2)) <= 3 * np.array(errors)).all():
                return 2 * short, True
        return lengths[-1], False

    def gaussian_ldf(self, direction: Floats) -> float:
        variance = direction @ self.covariance @ direction
        return float((direction @ self.means) ** 2 / (2 * variance)) if variance > 0 else np.nan

    def _tilt(self, sums: list[Floats], drift: float, s: float) -> _Tilted:
        """For `sums` projected on a line, along which the mean per unit time is `drift`."""
        parts, reliable = [], self.resolved
        for x in sums:
            peak = s * (x.max() if s > 0 else x.min())
            weights = np.exp(s * x - peak)
            by_batch = weights.sum(axis=1)
            total, weighted = by_batch.sum(), weights * x
            mean = weighted.sum() / total
            variance = np.vdot(weighted, x) / total - mean**2
            parts.append((np.log(total) + peak, mean, variance, by_batch / by_batch.mean()))
        # The loop ends on the long windows, whose weights are the more uneven.
        squares, independent = np.square(weights, out=weights), self.count / self.long / x.size
        second = squares.sum()
        reliable &= total**2 / second * independent >= _EFFECTIVE
        reliable &= second**2 / np.vdot(squares, squares) * independent >= _EFFECTIVE_SQUARED
        value, slope, curvature, influence = (
            (b - a) / ((self.long - self.short) * self.dt) for a, b in zip(*parts, strict=True)
        )
        return _Tilted(value + s * drift, slope + drift, curvature, influence, bool(reliable))

    def _along(self, direction: Floats) -> tuple[list[Floats], float]:
        drift = float(direction @ self.means)
        return [np.tensordot(direction, sums, 1) for sums in self._sums], drift

    @staticmethod
    def _error(influence: Floats) -> float:
        return float(influence.std(ddof=1) / np.sqrt(len(influence)))

    def ldf(self, direction: Floats) -> tuple[float, float, float, bool]:
        """−min φ along a direction, its 95% band, and whether the record supports them.

        The band is set for sqrt(2J), whose error stays Gaussian right down to J = 0.
        """
        sums, drift = self._along(direction)
        spread = float(sums[1].std())
        if spread <= 1e-12 * float(np.abs(direction) @ np.abs(self._centre)):  # it never fluctuates
            return np.nan, np.nan, np.nan, False

        def jet(_: Indices, x: Floats) -> tuple[Floats, Floats, float]:
            tilted = self._tilt(sums, drift, float(x[0]))
            beyond = abs(x[0]) * spread > 12  # only the most extreme window is left
            return np.array([np.nan if beyond else tilted.slope]), np.array([tilted.curvature]), 0

        with np.errstate(all="ignore"):
            variance = float(direction @ self.covariance @ direction)
            start = np.clip(np.nan_to_num(-drift / np.float64(variance)), -2 / spread, 2 / spread)
            (s,) = newton(jet, np.array([start]), np.array([0.3 / spread]), 0.02, FLOAT64.plain)
            if not abs(s) * spread < 11:
                return np.nan, np.nan, np.nan, False
            tilted = self._tilt(sums, drift, s)
        root = np.sqrt(2 * max(-tilted.value, 0))
        blur = 1 / np.sqrt(self.count * self.dt)  # the limit at J = 0
        error = self._error(tilted.influence) / root if root > blur / 100 else blur
        width = self.quantile * error
        reliable = tilted.reliable and tilted.curvature > 0
        return root**2 / 2, max(root - width, 0) ** 2 / 2, (root + width) ** 2 / 2, bool(reliable)

    def symmetry(self, s: float) -> tuple[float, float, str]:
        """φ(−1−s, −1−s) − φ(s, s), its standard error, and the verdict on its being zero."""
        sums, drift = self._along(np.ones(2))
        with np.errstate(all="ignore"):
            near, far = self._tilt(sums, drift, s), self._tilt(sums, drift, -1 - s)
        value, error = float(far.value - near.value), self._error(far.influence - near.influence)
        if not (near.reliable and far.reliable and error > 0):
            return value, error, "inconclusive"
        return value, error, "violated" if abs(value) > _VIOLATION * error else "consistent"
