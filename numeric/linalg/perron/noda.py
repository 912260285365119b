"""Noda's iteration for the Perron vector of a map that keeps an order, or generates such maps.

It is inverse iteration, shifted to the upper Collatz–Wielandt bound so that x stays positive.
"""

from typing import Protocol

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg.correction import largest
from effluct.numeric.linalg.lu import factorised
from effluct.numeric.linalg.sparse import SparseSeries

_MARGIN = 2.0**-30  # of the distance between the bounds, which only floats have measured
_NOISE = 16  # roundings of the matrix's norm, below which the bounds cannot close in
_SOLVES = 4  # with each factorisation, which costs far more than they do
_SETTLED = 0.6  # the share of the digits that x must have; Newton's method then doubles them
_FAR = 0.1  # the relative change of x in a step that is still far from the root
_BRISK = 1 / 4  # the share of the distance between the bounds that a good step leaves
_MAX_STRIDE = 2**20
_MAX_ROUNDS = 60  # in floats; a stride that doubles crosses their whole range in far fewer


class Order(Protocol):
    """What it means for vectors (batch, cell) to be positive."""

    def scale(self, x: Numbers) -> Numbers:
        """The natural size of each cell of a positive x."""

    def ratios(self, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        """The largest a and the least b with ax ≤ y ≤ bx. NaN unless x > 0."""


def _inverse_iteration(A: SparseSeries, x: Numbers, shift: Numbers) -> tuple[Numbers, Numbers]:
    """A power of (A − shift)⁻¹ times x, with 1 as its first cell; and its last change."""
    entries = mid(A.shifted(shift))
    sizes = mid(A.pattern.row_sums(np.abs(entries)))
    factors = factorised(A.pattern, mid(entries / sizes.take(A.pattern.rows, -1)))
    for _ in range(_SOLVES):
        before, x = x, mid(factors.solve(mid(x / sizes)))
        x = mid(x / x[:, :1])
    return x, largest(x - before)


def _best_start(A: SparseSeries, order: Order, starts: list[Numbers]) -> list[Numbers]:
    """For each of the batch, the start with the narrowest bounds; and those bounds."""
    x, (low, high) = starts[0].copy(), order.ratios(starts[0], A.times(starts[0]))
    for other in starts[1:]:
        below, above = order.ratios(other, A.times(other))
        better = above - below < high - low
        x[better], low[better], high[better] = other[better], below[better], above[better]
    return [x, low, high]


def noda(
    A: SparseSeries, order: Order, starts: list[Numbers], arithmetic: Arithmetic
) -> tuple[Numbers, Numbers]:
    """The eigenvector (batch, cell) and the root. The first of the `starts` must be positive.

    Far from the root the scale of x moves by like factors in each step, so it is sent ahead by a
    stride that doubles for as long as the bounds close in.
    """
    x, low, high = _best_start(A, order, starts)
    stride, rows = np.zeros(len(x), int), np.arange(len(x))
    for _ in range(_MAX_ROUNDS + arithmetic.bits * (not arithmetic.is_float)):
        # The step is taken for the vectors x/scale, whose cells are all of one size.
        scale, spread = order.scale(x[rows]), mid(high - low)[rows]
        scaled = SparseSeries(A.pattern, A.data[:1, rows]).rescaled(scale)
        noise = _NOISE * arithmetic.epsilon() * scaled.norm
        if not (going := spread > noise).any():
            break
        rows, scale, spread, noise = (a[going] for a in (rows, scale, spread, noise))
        scaled, margin = SparseSeries(A.pattern, scaled.data[:, going]), spread * _MARGIN
        y, change = _inverse_iteration(scaled, x[rows] / scale, high[rows] + margin)
        y = mid(y * order.scale(y) ** stride[rows, None].astype(x.dtype))

        # It is kept if it lowers the upper bound, narrows the two, or at least spoils neither.
        below, above = order.ratios(y, scaled.times(y))
        harmless = (above <= high[rows] + noise + margin) & (below > low[rows] - noise - margin)
        brisk = above - below <= spread * _BRISK
        better = (above < high[rows]) | brisk | harmless
        kept = rows[better]
        x[kept], low[kept], high[kept] = mid(y * scale)[better], below[better], above[better]

        striding = stride[rows] > 0
        slow = better & (change > _FAR) & (striding | ~brisk)
        stride[rows] = np.where(slow, np.minimum(2 * stride[rows] + 1, _MAX_STRIDE), 0)
        rows = rows[striding | (better & (change > arithmetic.epsilon(_SETTLED)))]
        if not len(rows):
            break
    return x, mid((low + high) / 2)
