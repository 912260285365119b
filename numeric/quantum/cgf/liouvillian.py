"""The dressed Liouvillian L(γ) in numbers, as a Taylor series about a batch of fields."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.sparse import Sparse
from effluct.numeric.quantum.cgf.gauge import Gauge
from effluct.numeric.quantum.model.dynamics import Dynamics, Panels
from effluct.symbolic.model.parts import Form


class Fields(NamedTuple):
    """γ = values + Σ_k s_k slopes[k], for the variables s of a series."""

    values: Array  # (observable, batch)
    slopes: Array  # (variable, observable, batch)


class Coefficients(NamedTuple):
    """Arrays (instant, …), but for the increments, which are (observable, instant, channel)."""

    K: Array
    gains: Array
    rates: Array
    increments: Array

    def part(self, instants: slice) -> "Coefficients":
        gains = self.gains if len(self.gains) == 1 else self.gains[instants]
        return Coefficients(
            self.K[instants], gains, self.rates[instants], self.increments[:, instants]
        )


class Liouvillian:
    """With the jumps counted by some linear forms in the currents."""

    def __init__(self, dynamics: Dynamics, forms: Sequence[Form]) -> None:
        self.dynamics, self.forms, self.layout = dynamics, tuple(forms), dynamics.layout
        self._known: dict[object, Coefficients] = {}
        self._gauges: dict[int, Gauge] = {}
        self._splits: dict[tuple[int, Arithmetic], int] = {}

    def coefficients(self, panels: Panels, algebra: Algebra) -> Coefficients:
        arithmetic, dynamics = algebra.arithmetic, self.dynamics
        if (key := (panels, arithmetic, algebra.bounded, algebra.seed)) not in self._known:
            *parts, block = dynamics.sample(panels, arithmetic)
            with (working := dynamics.working(arithmetic)).active():
                increments = dynamics.increments(self.forms, block, working).swapaxes(1, 2)
            # Rounding can err the same way at every instant, so any noise does too.
            noise = Algebra(
                up_to_degree(1, 0), arithmetic, algebra.bounded, algebra.seed and algebra.seed + 100
            )
            levels, terms, elements, rates, increments = (
                noise.rounded(x, (*x.shape[:-2], 1, x.shape[-1]))
                for x in (*parts, arithmetic.convert(increments))
            )
            K = self.layout.damped_hamiltonian([levels, terms, elements, rates], arithmetic)
            if len(self._known) > 24 + 8 * len(dynamics.whole):
                self._known = {}
            self._known[key] = Coefficients(K, self.layout.gains(elements), rates, increments)
        return self._known[key]

    def dressed(
        self, known: Coefficients, fields: Fields, algebra: Algebra, backward: bool
    ) -> Sparse:
        """L(γ)ρ = Kρ + ρK† + Σ exp(γ·d) LρL†, or its adjoint. The batch is fields × instants."""
        arithmetic, layout = algebra.arithmetic, self.layout
        pattern, drifts, gains = layout.directed(backward)
        tilts = (fields.values[:, :, None, None] * known.increments[:, None]).sum(0)
        slopes = (fields.slopes[..., None, None] * known.increments[:, None]).sum(1)
        rates = Series.exponential(algebra.monomials, known.rates * np.exp(tilts), slopes)
        summands = (rate[..., layout.gain_channels] * known.gains for rate in rates.terms)
        data = np.stack([gains(term, arithmetic) for term in summands])
        data[0] += drifts(layout.drifts(known.K), arithmetic)
        return Sparse(pattern, algebra.rounded(data).reshape(len(data), -1, data.shape[-1]))

    def _rough(self, stroke: int) -> Array:
        """The increments (observable, instant, channel) of the channels that occur, as balls."""
        with (arithmetic := Arithmetic(64)).active():
            known = self.coefficients(
                self.dynamics.rough(stroke), Algebra(up_to_degree(1, 0), arithmetic)
            )
        return known.increments * self.dynamics.values.active[:, stroke].astype(int)

    @lazy
    def steps(self) -> Array:
        """(observable, …): what single jumps add, each pair of values once."""
        blocks = (self._rough(k).reshape(len(self.forms), -1) for k in self.dynamics.values.strokes)
        steps = mid(np.concatenate(list(blocks), 1))
        return steps[:, np.unique(approximate(steps), axis=1, return_index=True)[1]]

    def splits(self, stroke: int, arithmetic: Arithmetic, nodes: int) -> int:
        """Into how many parts to cut each panel, for the quadrature of the coefficients alone."""
        if (key := (stroke, arithmetic)) not in self._splits:
            algebra = Algebra(up_to_degree(1, 0), arithmetic)
            for splits in (1, 2, 4, 8):
                coarse, fine = (
                    self._integrals(Panels(stroke, Fraction(1), n, 0, splits), algebra)
                    for n in (nodes - 1, nodes + 2)
                )
                if (
                    np.abs(mid(coarse - fine)).max()
                    <= np.abs(fine).max() * 64 * arithmetic.epsilon()
                ):
                    break
            self._splits[key] = splits
        return self._splits[key]

    def _integrals(self, panels: Panels, algebra: Algebra) -> Array:
        """Of K and of the rates, tilted by up to a factor e in each observable: (panel, …)."""
        arithmetic, (K, _, rates, increments) = (
            algebra.arithmetic,
            self.coefficients(panels, algebra),
        )
        sizes = np.abs(increments).max(axis=(1, 2), keepdims=True)
        tilted = rates * np.exp(increments / np.where(sizes > 0, sizes, sizes + 1))
        rows = np.concatenate([K, *tilted], 1).reshape(len(K) // panels.nodes, panels.nodes, -1)
        return mid(arithmetic.points(radau.tableau(panels.nodes, arithmetic.bits)[1][-1]) @ rows)

    def gauge(self, stroke: int) -> Gauge:
        if stroke not in self._gauges:
            steps = np.nan_to_num(approximate(self._rough(stroke)))
            with (arithmetic := Arithmetic(64)).active():
                rates = self.dynamics.sample(self.dynamics.rough(stroke), arithmetic).rates
                self._gauges[stroke] = Gauge(self.dynamics.values, stroke, rates, steps)
        return self._gauges[stroke]
