"""The dressed Liouvillian L(γ) in numbers, as a Taylor series about a batch of fields."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.separable import Separated, is_resolved, separated
from effluct.numeric.linalg.sparse import SparseSeries
from effluct.numeric.quantum.cgf.gauge import Gauge
from effluct.numeric.quantum.model.dynamics import STEADY, Dynamics, StrokeGrid
from effluct.symbolic.model.parts import Form

# Of each summand of L, from its factors to its place in a residual. Long rows add to them.
_ROUNDINGS = 16
_TILT_ROUNDINGS = 4  # of γ·d: the increment, the product and the sums
_KEPT_GRIDS = 8  # for each stroke: those of the four runs of an estimate, twice over
_ROUGH = Arithmetic(64)  # for the sizes of the coefficients, which floats may not hold
_OTHER_SEEDS = 100  # keeps the noise of the coefficients apart from that of the run


class Fields(NamedTuple):
    """γ = values + Σ_k s_k slopes[k], for the variables s of a series."""

    values: Numbers  # (observable, batch)
    slopes: Numbers  # (variable, observable, batch)
    errors: Numbers | float = 0  # of the values


class LindbladCoefficients(NamedTuple):
    """Arrays (instant, …), but for the increments, which are (observable, instant, channel)."""

    K: Numbers
    gains: Numbers
    rates: Numbers
    increments: Numbers

    def part(self, instants: slice) -> "LindbladCoefficients":
        gains = self.gains if len(self.gains) == 1 else self.gains[instants]
        return LindbladCoefficients(
            self.K[instants], gains, self.rates[instants], self.increments[:, instants]
        )


def _weighted(fields: Numbers, increments: Numbers) -> Numbers:
    """γ·d (…, batch, instant, channel), for fields (…, observable, batch)."""
    return (fields[..., None, None] * increments[:, None]).sum(-4)


def tilted(rates: Numbers, increments: Numbers, fields: Fields, algebra: Algebra) -> list[Numbers]:
    """The terms (batch, instant, channel) of the series of each rate times exp(γ·d)."""
    tilts, slopes = (_weighted(part, increments) for part in fields[:2])
    return Series.exponential(algebra.monomials, rates * np.exp(tilts), slopes).terms


class Liouvillian:
    """With the jumps counted by some linear forms in the currents."""

    def __init__(self, dynamics: Dynamics, forms: Sequence[Form]) -> None:
        self.dynamics, self.forms, self.layout = dynamics, tuple(forms), dynamics.layout
        self._known: dict[object, LindbladCoefficients] = {}
        self._gauges: dict[int, Gauge] = {}

    def coefficients(self, panels: StrokeGrid, algebra: Algebra) -> LindbladCoefficients:
        arithmetic, dynamics = algebra.arithmetic, self.dynamics
        if (key := (panels, arithmetic, algebra.bounded, algebra.seed)) not in self._known:
            *parts, block = dynamics.sample(panels, arithmetic)
            with (working := dynamics.working(arithmetic)).active():
                increments = dynamics.increments(self.forms, block, working).swapaxes(1, 2)
            # Rounding can err the same way at every instant, so any noise does too.
            seed = algebra.seed and algebra.seed + _OTHER_SEEDS
            noise = Algebra(up_to_degree(1, 0), arithmetic, algebra.bounded, seed)
            levels, terms, elements, rates, increments = (
                noise.rounded(x, (*x.shape[:-2], 1, x.shape[-1]))
                for x in (*parts, arithmetic.convert(increments))
            )
            K = self.layout.damped_hamiltonian([levels, terms, elements, rates])
            if len(self._known) > _KEPT_GRIDS * (3 + len(dynamics.whole)):
                self._known = {}
            self._known[key] = LindbladCoefficients(
                K, self.layout.gains(elements), rates, increments
            )
        return self._known[key]

    def dressed(
        self, known: LindbladCoefficients, fields: Fields, algebra: Algebra
    ) -> SparseSeries:
        """The adjoint of L(γ)ρ = Kρ + ρK† + Σ exp(γ·d) LρL†. The batch is fields × instants."""
        rates = tilted(known.rates, known.increments, fields, algebra)
        return self._summed(self.layout.drifts(known.K), known.gains, rates, algebra)

    def _summed(
        self, drifts: Numbers, gains: Numbers, rates: list[Numbers], algebra: Algebra
    ) -> SparseSeries:
        layout = self.layout
        summands = (rate.take(layout.gain_channels, -1) * gains for rate in rates)
        data = np.stack([layout.sum_gains(term) for term in summands])
        data[0] += layout.sum_drifts(drifts)
        data = algebra.rounded(data).reshape(len(data), -1, data.shape[-1])
        return SparseSeries(layout.pattern, data)

    def uncertainty(self, fields: Fields, algebra: Algebra) -> SparseSeries:
        """By how much rounding and the errors of the fields may change each entry of a steady L."""
        arithmetic, layout, known = (
            algebra.arithmetic,
            self.layout,
            self.coefficients(STEADY, algebra),
        )
        longest = np.bincount(layout.places[0]).max()
        rounding = arithmetic.epsilon() * (_ROUNDINGS + math.isqrt(longest))
        sizes = np.abs(known.increments)
        errors = fields.errors + np.abs(fields.values) * (_TILT_ROUNDINGS * arithmetic.epsilon())
        relative = rounding + np.expm1(_weighted(errors, sizes))
        rates = np.abs(known.rates) * np.exp(_weighted(fields.values, known.increments)) * relative
        slopes = _weighted(np.abs(fields.slopes), sizes)
        parts = list(map(arithmetic.points, self.dynamics.sample(STEADY, arithmetic)[:4]))
        drifts = np.abs(layout.drifts(layout.damped_hamiltonian(parts, uncancelled=True)))
        terms = Series.exponential(algebra.monomials, rates, slopes).terms
        return self._summed(drifts * rounding, np.abs(known.gains), terms, algebra)

    def separated(self, grid: StrokeGrid, fields: Fields, algebra: Algebra) -> Separated:
        """The summands (term, summand) of L(γ) at one field, as multiples of functions of time."""
        arithmetic, layout, known = (
            algebra.arithmetic,
            self.layout,
            self.coefficients(grid, algebra),
        )
        series = np.concatenate(tilted(known.rates, known.increments, fields, algebra), -1)[0]
        K, gains, rates = (separated(x, arithmetic) for x in (known.K, known.gains, series))
        terms = np.arange(len(algebra.monomials))[:, None]
        channels = layout.gain_channels + terms * known.rates.shape[1]
        # Each pair of a rate's function and a gain's that occurs gives one product.
        count = gains.functions.shape[1]
        pairs, pair = np.unique(rates.which[channels] * count + gains.which, return_inverse=True)
        products = rates.functions[:, pairs // count] * gains.functions[:, pairs % count]
        every = separated(np.concatenate([K.functions, products], 1), arithmetic)
        of_drifts = np.tile(K.which[layout.drift_from], (len(terms), 1))
        index = np.concatenate([of_drifts, K.functions.shape[1] + pair.reshape(channels.shape)], 1)
        drifts = layout.drifts(K.factors) * (terms == 0).astype(float)
        factors = np.concatenate([drifts, rates.factors[channels] * gains.factors], 1)
        return Separated(every.functions, every.which[index], factors * every.factors[index])

    def _rough(self, stroke: int) -> Balls:
        """The increments (observable, instant, channel) of the channels that occur, as balls."""
        dynamics = self.dynamics
        with (working := dynamics.working(_ROUGH)).active():
            block = dynamics.sample(dynamics.rough(stroke), _ROUGH).block
            increments = dynamics.increments(self.forms, block, working).swapaxes(1, 2)
            return increments * dynamics.values.active[:, stroke].astype(int)

    @lazy
    def steps(self) -> Balls:
        """(observable, …): what single jumps add, each pair of values once."""
        blocks = (self._rough(k).reshape(len(self.forms), -1) for k in self.dynamics.values.strokes)
        steps = mid(np.concatenate(list(blocks), 1))
        return steps[:, np.unique(approximate(steps), axis=1, return_index=True)[1]]

    def resolved(self, grid: StrokeGrid, fields: Fields, algebra: Algebra) -> bool:
        """Whether polynomials on the grid follow K and the dressed jumps to their rounding."""
        arithmetic, known = algebra.arithmetic, self.coefficients(grid, algebra)
        tilts = _weighted(fields.values, known.increments)
        rates = np.concatenate(known.rates * np.exp(tilts), 1)
        rounding = arithmetic.epsilon() * (1 + np.abs(mid(tilts)).max())
        # Each rate counts by its own size. The entries of a matrix may cancel, and count together.
        return all(
            is_resolved(values, grid.nodes, np.abs(mid(values)).max(axis) * rounding, arithmetic)
            for values, axis in ((known.K, None), (known.gains, None), (rates, 0))
            if len(values) > 1
        )

    def gauge(self, stroke: int) -> Gauge:
        if stroke not in self._gauges:
            steps = np.nan_to_num(approximate(self._rough(stroke)))
            with _ROUGH.active():
                rates = self.dynamics.sample(self.dynamics.rough(stroke), _ROUGH).rates
                self._gauges[stroke] = Gauge(self.dynamics.values, stroke, rates, steps)
        return self._gauges[stroke]
