"""The left Perron vector of a sparse dressed generator, as a gauge: its logarithm g.

The vector itself can span thousands of decades along a chain. In the right gauge, with g_j − g_i
added to the exponent of each jump i → j, all columns have the same sum, which is the root.
"""

from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import finite, mid
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg.perron.factors import EdgePattern, Factors, factorised
from effluct.numeric.linalg.perron.solvers import KrylovPoisson

_MOST_FACTORISATIONS = 400  # each can move g by 460, so this allows for the longest chains
_MOST_NEWTON_STEPS = 60
_SOLVES = 12  # inverse iterations for each factorisation, which costs about as much as they do
_SMALLEST = 1e-200  # entry of a vector of floats, below which the next solve could underflow
_STALLED = 64  # times the rounding: a spread this small that no longer shrinks is final


@dataclass(frozen=True)
class Dressed:
    """The flows rate · exp(exponent), in plain numbers. `leak` is each state's rate of loss."""

    pattern: EdgePattern
    rates: Numbers
    leak: Numbers
    exponents: Numbers
    arithmetic: Arithmetic

    def summed(self, values: Numbers) -> Numbers:
        return mid(scatter_sum(values, self.pattern.source, self.pattern.size))

    def rises(self, gauge: Numbers) -> Numbers:
        return gauge[self.pattern.target] - gauge[self.pattern.source]

    def flows(self, gauge: Numbers) -> Numbers:
        return mid(self.rates * np.exp(self.exponents + self.rises(gauge)))

    def column_sums(self, gauge: Numbers) -> tuple[Numbers, Numbers]:
        """The sums, which enclose the root, and about their rounding error."""
        gains = mid(self.rates * np.expm1(self.exponents + self.rises(gauge)))
        size = self.summed(np.abs(gains) + (self.rates + gains) * np.abs(gauge).max()) + self.leak
        return mid(self.summed(gains) - self.leak), mid(8 * self.arithmetic.epsilon() * size).max()

    def spread(self, gauge: Numbers) -> float:
        return float(np.nan_to_num(np.ptp(self.column_sums(gauge)[0]), nan=np.inf))


def _centred(gauge: Numbers) -> Numbers:
    return mid(gauge - (gauge.max() + gauge.min()) / 2)


def by_newton(L: Dressed, gauge: Numbers) -> Numbers | None:
    """Newton's method in float64, which needs no factors. None if it does not converge."""
    before = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        sums, noise = L.column_sums(gauge)
        spread = float(np.ptp(sums))
        if spread <= noise or before / 4 < spread < 1000 * noise:
            return gauge
        if not np.isfinite(spread):
            break
        # No step need be sharper than the next one's quadratic error, or than the rounding.
        tolerance = min(max(spread / L.summed(L.rates).max(), noise / spread) / 16, 1e-2)
        solver = KrylovPoisson(L.pattern, L.flows(gauge), FLOAT64.plain)
        step = solver.row_solution(sums, float(tolerance))[:-1]
        gauge, before = _centred(gauge + step / max(1, L.rises(step).max() / 2)), spread
    return None


def by_noda(L: Dressed, gauge: Numbers) -> tuple[Numbers, Numbers | None]:
    """Noda's inverse iteration. Returns the gauge, and a rough right vector in it if one was made.

    The shift σ is the upper bound on the root. Where that falls slowly the shift bisects instead:
    (σ − L)⁻¹ is positive exactly when σ lies above the root.
    """
    escape = mid(L.summed(L.rates) + L.leak)
    floor, visits, slow = -escape.min(), None, False
    sums, noise = L.column_sums(gauge)
    low, high, before = max(sums.min(), floor), sums.max(), None
    for _ in range(_MOST_FACTORISATIONS):
        rounding = noise + 8 * L.arithmetic.epsilon() * (escape.max() + abs(high))
        spread = sums.max() - sums.min()
        stalled = before is not None and not 2 * spread < before
        if not spread > rounding * (_STALLED if stalled else 2):
            break
        width, margin = high - low, 8 * rounding
        middle = floor + np.sqrt(abs((high - floor) * max(low - floor, margin)))
        shift = mid(np.array([(middle if slow and width > 4 * margin else high) + margin]))
        factors = factorised(L.pattern, L.flows(gauge), mid(escape + shift))
        if (left := _inverse_iterations(factors, L.arithmetic, len(gauge))) is None:
            if not shift[0] < high:
                break
            low, slow, before = shift[0], True, None
            continue
        visits, gauge = mid(factors.solve(1 / left, True) * left), _centred(gauge + np.log(left))
        sums, noise = L.column_sums(gauge)
        low, high, before = max(low, sums.min()), min(high, shift[0], sums.max()), spread
        slow = not high - low < width / 4
    return gauge, visits


def _inverse_iterations(factors: Factors, arithmetic: Arithmetic, size: int) -> Numbers | None:
    """A row of ones after some solves; None if the first does not leave it positive."""
    left, row = None, arithmetic.points(np.ones(size))
    for _ in range(_SOLVES if arithmetic.is_float else _SOLVES // 4):
        row = factors.solve(row, False)
        if not (finite(row) & (row > 0)).all():
            break
        left = row = mid(row / row.max())
        if arithmetic.is_float and row.min() < _SMALLEST:
            break
    return left
