"""The means and covariances of a steady machine, from one inverse in float64, with proven bounds.

With G_a the jumps weighted by their increments of a, and y_a the traceless solution of
L y_a = (G_a − ⟨a⟩)ρ::

    ⟨a⟩ = tr G_a ρ          C_ab = tr(G_ab ρ − G_a y_b − G_b y_a)
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import cast

import numpy as np

from effluct.numeric.arithmetic.bounds import magnitude
from effluct.numeric.arithmetic.float_ball import Array, FloatBall
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.arithmetic.series import Powers
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.quantum.cgf.correction import solved
from effluct.numeric.quantum.model.dynamics import Dynamics, Panels
from effluct.symbolic.model.parts import Form


class Resolvent:
    """R is near the inverse of B, which is L with the trace as its first row.

    If `regular`, then ‖1 − RB‖ < ½. That proves the steady state unique, and bounds the error of
    any solution by its residual. float64 must be active.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, layout, space = dynamics, dynamics.layout, dynamics.space
        self._sample, self._size = dynamics.sample(Panels(0, Fraction(1), 0), FLOAT64), space.size
        K = scatter_sum(layout.summands(*self._sample[:4])[0], layout.K_places, 2 * space.size)
        self._gains = (
            layout.gains(self._sample.elements)[0] * self._sample.rates[0][layout.gain_channels]
        )
        drifts, gains = layout.cells(backward=False)
        self._gain_rows, self._gain_columns = np.divmod(gains, space.size)
        cells, entries = (
            np.concatenate([drifts, gains]),
            np.concatenate([layout.drifts(K), self._gains]),
        )
        kept = cells >= space.size
        cells = np.append(cells[kept], space.populations)
        self._entries = cast(FloatBall, np.concatenate([entries[kept], np.ones(space.levels)]))
        self._rows, self._columns = np.divmod(cells, space.size)
        B = np.bincount(cells, self._entries.mid, space.size**2).reshape(space.size, -1)
        self._inverse = solved(B[None])[0]
        self._magnitudes = np.abs(self._inverse)
        miss = self._inverse @ B
        miss.flat[:: space.size + 1] -= 1
        sums = scatter_sum(np.abs(self._entries), self._rows, space.size)
        rounding = self._magnitudes @ (sums.rad + sums.mid * (space.size + 2) * FLOAT64.epsilon())
        self._misses = np.abs(miss, out=miss).sum(axis=1) + rounding
        self.regular = bool(self._misses.max() < 0.5)
        self._rho = self._solve(FloatBall(np.eye(1, space.size)[0]))

    def _solve(self, b: FloatBall) -> FloatBall:
        x = self._inverse @ b.mid
        residual = scatter_sum(self._entries * x[self._columns], self._rows, self._size) - b
        error = self._magnitudes @ magnitude(residual)
        return FloatBall(x, 1.001 * error + 2.002 * self._misses * error.max())

    def _jumps(self, weights: Array, x: FloatBall) -> Array:
        return scatter_sum(
            self._gains * weights * x[self._gain_columns], self._gain_rows, self._size
        )

    def _trace(self, x: Array) -> Array:
        return x[self._dynamics.space.populations, None].sum(0)

    def _cumulant(self, steps: Sequence[Array]) -> Array:
        if len(steps) == 1:
            return self._trace(self._jumps(steps[0], self._rho))
        (a, b), whole = steps, self._trace(self._jumps(steps[0] * steps[1], self._rho))
        for first, second, times in [(a, a, 2)] if a is b else [(a, b, 1), (b, a, 1)]:
            source = self._jumps(first, self._rho)
            source = source - self._rho * self._trace(source)
            source[0] = 0
            whole = whole - self._trace(self._jumps(second, self._solve(source))) * times
        return whole

    def cumulants(
        self, forms: Sequence[Form], orders: Sequence[Powers], goal: Goal
    ) -> Array | None:
        """None unless all are of the first or the second order, and meet the goal."""
        if not goal.within_reach_of(FLOAT64) or max(map(sum, orders)) > 2:
            return None
        with (working := self._dynamics.working(FLOAT64)).active():
            increments = self._dynamics.increments(forms, self._sample.block, working)[..., 0]
        with FLOAT64.active():
            converted, channels = FLOAT64.convert(increments), self._dynamics.layout.gain_channels
            steps = [converted[k][channels] for k in range(len(forms))]
            chosen = (
                [x for x, k in zip(steps, order, strict=True) for _ in range(k)] for order in orders
            )
            found: Array = np.concatenate(list(map(self._cumulant, chosen)))
            if not (found.rad <= goal.tolerance(found.mid, FLOAT64)).all():
                return None
            return found.mid if goal.floats else goal.arithmetic.convert(found)


def resolvent_of(dynamics: Dynamics) -> Resolvent | None:
    if dynamics.values.periodic or not dynamics.fits_floats:
        return None
    with FLOAT64.active():
        resolvent = Resolvent(dynamics)
    return resolvent if resolvent.regular else None
