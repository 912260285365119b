"""Poisson's equation of a large generator, and the Perron root that follows from it.

Nothing here is proved: callers bound what they get by its residual. Vectors are plain float64.
"""

from typing import Any

import numpy as np

from effluct.numeric.algorithms.sparse_factors import FloatFactors, Pattern, iterate
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.lazy import lazy

_ROUNDOFF = 2.0**-53


class Poisson:
    """(L u)_i = Σ k (u_j − u_i) over the edges i → j. Where a solver fails, the result is NaN."""

    def __init__(self, pattern: Pattern, rates: Array) -> None:
        self.pattern, self.rates = pattern, rates
        self.escape = self.summed(rates)

    def summed(self, values: Array) -> Array:
        """Over the edges that leave each state."""
        return np.bincount(self.pattern.source, values, self.pattern.size)

    def rises(self, u: Array) -> Array:
        return u[self.pattern.target] - u[self.pattern.source]

    @lazy
    def _scaled(self) -> Any:
        """−L over the escape rates."""
        from scipy.sparse import csr_array, eye_array

        n, source, target = self.pattern.size, self.pattern.source, self.pattern.target
        cells = source.astype(np.int32), target.astype(np.int32)
        return eye_array(n, format="csr") - csr_array(
            (self.rates / self.escape[source], cells), (n, n)
        )

    def _bordered(self, matrix: Any, column: Array, row: Array) -> Any:
        """matrix + column·rowᵀ, in which the zero eigenvalue has moved to about 1."""
        from scipy.linalg.blas import daxpy
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            matrix.shape, lambda x: daxpy(column, matrix @ x, a=row @ x), dtype=float
        )

    @lazy
    def _grounded(self) -> tuple[FloatFactors, int, Array]:
        """The factors with a leak from an often visited state, that state, and the occupations."""
        state = int(np.argmin(self.escape))
        for _ in range(4):
            leak = self.escape * (np.arange(self.pattern.size) == state)
            factors = FloatFactors(self.pattern, self.rates[:, None], (self.escape + leak)[:, None])
            weights, grounded = np.abs(factors.solve(leak[:, None], as_column=True)[:, 0]), state
            if not weights.max() > 16 * weights[state]:
                break
            state = int(np.argmax(weights))
        return factors, grounded, weights

    def solve(self, b: Array, tolerance: float) -> Array:
        """A u that makes b + L u constant, to about that share of b's spread."""
        n, b = self.pattern.size, b - b.mean()
        if self.pattern.fills_in:
            waits = 1 / self.escape
            operator = self._bordered(self._scaled, waits, np.full(n, 1 / waits.sum()))
            u = iterate(operator, b * waits, tolerance, self.pattern.most_iterations)
            return b * np.nan if u is None else u
        factors, state, _ = self._grounded
        driven, times = factors.solve(np.stack([b, np.ones(n)], axis=1)).T
        return driven - times * (driven[state] / times[state])

    def occupations(self, tolerance: float) -> Array:
        """The steady state, not normalised. Its small entries may be all noise."""
        if not self.pattern.fills_in:
            return self._grounded[2]
        even = np.full(self.pattern.size, 1 / self.pattern.size)
        operator = self._bordered(self._scaled.T, even, np.ones(len(even)))
        flux = iterate(operator, even, tolerance, self.pattern.most_iterations)
        return even * np.nan if flux is None else np.abs(flux) / self.escape


def flattened(
    pattern: Pattern, rates: Array, exponents: Array, gauge: Array
) -> tuple[Array, Array, Array]:
    """A gauge g in which all columns of the dressed generator have nearly one sum, its root.

    That is Newton's method on the logarithm of the left Perron vector, which cannot overflow. Also
    returns the sums, and the exponents in that gauge.
    """
    source, target, before = pattern.source, pattern.target, np.inf
    for rounds in range(60):
        gauged = exponents + (gauge[target] - gauge[source])
        gains = rates * np.expm1(gauged)
        sums, size = (np.bincount(source, x, pattern.size) for x in (gains, np.abs(gains)))
        spread, tilted = float(np.ptp(sums)), Poisson(pattern, rates * np.exp(gauged))
        noise = 8 * _ROUNDOFF * (size.max() + tilted.escape.max() * np.abs(gauge).max())
        if not spread > noise or before / 4 < spread < 1000 * noise or rounds == 59:
            break
        step = tilted.solve(sums, min(max(spread / size.max(), noise / spread) / 16, 1e-2))
        gauge, before = gauge + step / max(1, tilted.rises(step).max() / 2), spread
        gauge -= (gauge.max() + gauge.min()) / 2
    return gauge, sums, gauged
