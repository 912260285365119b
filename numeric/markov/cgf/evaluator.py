"""The cumulant generating function of a network, by whichever method suits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product

import numpy as np

from effluct.numeric.algorithms import dense
from effluct.numeric.algorithms.exponential import exponential, ordered_product
from effluct.numeric.algorithms.sparse import SparseGenerator
from effluct.numeric.arithmetic.bounds import finite, magnitude, mid, radius, widened
from effluct.numeric.arithmetic.linear import dot, take
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.markov.cgf import two_state
from effluct.numeric.markov.cgf.generator import (
    Coefficients,
    coefficients_of,
    dressed,
    dressed_generator,
)
from effluct.numeric.markov.cgf.smooth import SmoothStroke
from effluct.numeric.markov.network.base import DENSE_STATES, Network, Part
from effluct.symbolic.model.parts import Form

_ALWAYS_DENSE_STATES = 16
_SMOOTH_BITS = 800


class NetworkCgf:
    """The joint CGF of some linear forms in the currents, or the largest over several parts."""

    def __init__(
        self,
        network: Network,
        forms: Sequence[Form],
        parts: Sequence[Part] = (),
        closed_forms: bool = True,
        gauged: bool = True,
        portions: Sequence[Fraction] | None = None,
    ) -> None:
        """`portions` scales each stroke's duration, for propagators that stop within a cycle."""
        self._gauged, self._portions = gauged, portions or [Fraction(1)] * len(network.smooth)
        self.smooth = np.array(
            [s and p > 0 for s, p in zip(network.smooth, self._portions, strict=True)]
        )
        self.network, self.forms, self.parts = network, tuple(forms), tuple(parts)
        self.dimension, self.zero_bits = len(forms), network.zero_bits
        n, strokes = network.size, len(network.smooth)
        self.closed = closed_forms and not parts and network.two_state
        self.large = n > DENSE_STATES and not network.periodic
        cells = len(network.source) + (0 if self.large else n * n)
        self.batch_limit = max(1, 200_000 // (cells * strokes * (50 if any(network.smooth) else 1)))
        self._masters: dict[Arithmetic, Coefficients] = {}
        self._evaluators: dict[Arithmetic, NetworkEvaluator] = {}
        self._sparse: dict[Part | None, tuple[SparseGenerator, Array, Array]] = {}

    @property
    def obstacle(self) -> str:
        if self.smooth.any():
            return (
                "a smooth stroke is too slow or too cold to integrate; shorten it, raise the "
                "temperatures, or replace it by constant strokes"
            )
        if self.large:
            return "the machine is too stiff for its size; merge the states that fast jumps join"
        return "the argument lies too far out for rates this uneven; choose one nearer the mean"

    def supports(self, arithmetic: Arithmetic) -> bool:
        return not any(self.network.smooth) or arithmetic.bits <= _SMOOTH_BITS

    def coefficients(self, arithmetic: Arithmetic) -> Coefficients:
        working = self.network.working(arithmetic)
        if working not in self._masters:
            with working.active():
                whole = coefficients_of(self.network, self.forms, working, self._gauged)
                durations = whole.durations
                if any(portion != 1 for portion in self._portions):
                    durations = durations * working.numbers(self._portions)[:, None]
                self._masters[working] = replace(whole, durations=durations)
        return self._masters[working].map(arithmetic.convert)

    def evaluator(self, arithmetic: Arithmetic) -> "NetworkEvaluator":
        if arithmetic not in self._evaluators:
            smooth = {}
            for part, k in product(self.parts or [None], np.flatnonzero(self.smooth).tolist()):
                options = (self._portions[k], part and part.edges[:, k], self._gauged)
                smooth[part, k] = SmoothStroke(self.network, self.forms, k, arithmetic, *options)
            if smooth and arithmetic != arithmetic.plain:  # share the sampled coefficients
                smooth = dict(self.evaluator(arithmetic.plain).smooth)
            known = self.coefficients(arithmetic)
            self._evaluators[arithmetic] = NetworkEvaluator(self, arithmetic, known, smooth)
        return self._evaluators[arithmetic]

    def sparse(self, part: Part | None) -> tuple[SparseGenerator, Array, Array]:
        """A steady generator on the edges and states that take part, and those two selections."""
        if part not in self._sparse:
            network = self.network
            edges = np.flatnonzero((network.active if part is None else part.edges)[:, 0])
            states = np.arange(network.size) if part is None else np.flatnonzero(part.stays[:, 0])
            ends = (np.searchsorted(states, end[edges]) for end in (network.source, network.target))
            self._sparse[part] = SparseGenerator(len(states), *ends), edges, states
        return self._sparse[part]


@dataclass(frozen=True)
class NetworkEvaluator:
    phi: NetworkCgf
    arithmetic: Arithmetic
    coefficients: Coefficients
    smooth: Mapping[tuple[Part | None, int], SmoothStroke]
    directions: Array = None  # already applied to the coefficients, but not to the smooth strokes

    def take(self, rows: Array) -> "NetworkEvaluator":
        if self.directions is None and self.coefficients.rates.shape[-1] == 1:
            return self
        directions = take(self.directions, rows)
        known = self.coefficients.map(lambda array: take(array, rows))
        return replace(self, coefficients=known, directions=directions)

    def along(self, directions: Array) -> "NetworkEvaluator":
        turned = self.coefficients.along(directions)
        return replace(self, coefficients=turned, directions=directions)

    def lengths(self) -> Array:
        arrays = (self.coefficients.increments, self.coefficients.shifts)
        reach = np.maximum(*(np.abs(mid(array)).max(axis=(1, 2)) for array in arrays))
        for stroke in self.smooth.values():
            reach = np.maximum(reach, stroke.reach(self.directions))
        return mid(1 / np.where(reach > 0, reach, reach + 1))

    def __call__(self, gamma: Array, monomials: Monomials) -> Series:
        method = self.periodic_cgf if self.phi.network.periodic else self.steady_cgf
        best, *others = (method(gamma, monomials, part) for part in self.phi.parts or [None])
        for other in others:
            larger = (mid(other.value) > mid(best.value)) | ~finite(other.value)
            error = np.maximum(radius(best.value), radius(other.value))
            best = Series.combine(lambda t: np.where(larger, *t), [other, best])  # noqa: B023
            best.terms[0] = widened(best.value, error)
        return best

    def _dressed_rates(self, gamma: Array, monomials: Monomials, part: Part | None) -> Series:
        jumps = dressed(self.coefficients.rates, self.coefficients.increments, gamma, monomials)
        if part is None:
            return jumps
        zero = self.arithmetic.zeros(1)
        return jumps.map(lambda term: np.where(part.edges[..., None], term, zero))

    def steady_cgf(self, gamma: Array, monomials: Monomials, part: Part | None) -> Series:
        """φ(γ) is the largest eigenvalue, or Perron root, of the dressed generator L(γ)."""
        network, arithmetic = self.phi.network, self.arithmetic
        batched = arithmetic.is_float and gamma.shape[1] >= 8 and not self.phi.large
        if network.size > _ALWAYS_DENSE_STATES and not batched:
            singly = ([k] for k in range(gamma.shape[1]))
            points = [self.take(k)._sparse(gamma[:, k], monomials, part) for k in singly]
            return Series.combine(np.concatenate, points)
        jumps = self._dressed_rates(gamma, monomials, part)[:, 0]
        escape = self.coefficients.escape[:, 0]
        if self.phi.closed:
            return two_state.root(two_state.generator_entries(network, jumps, escape), arithmetic)
        return self._perron_root(dressed_generator(network, jumps, escape), part)

    def _perron_root(self, matrix: Series, part: Part | None) -> Series:
        if self.phi.closed:
            return two_state.root([matrix[i, j] for i in (0, 1) for j in (0, 1)], self.arithmetic)
        if part is not None:
            matrix = matrix[np.ix_(*[np.flatnonzero(part.stays[:, -1])] * 2)]
        return dense.perron_series(matrix, self.arithmetic)

    def _sparse(self, gamma: Array, monomials: Monomials, part: Part | None) -> Series:
        (generator, edges, states), arithmetic = self.phi.sparse(part), self.arithmetic
        rates, escape = self.coefficients.rates[edges, 0], self.coefficients.escape[states, 0]
        slopes = self.coefficients.increments[:, edges, 0]
        if len(edges) == 0:
            zeros = [arithmetic.zeros(1)] * (len(monomials) - 1)
            return Series(monomials, [-escape[0], *zeros])
        untilted = part is None and bool((magnitude(gamma) == 0).all())
        exponents = dot(slopes, gamma)
        return generator.root(rates, escape, exponents, slopes, monomials, arithmetic, untilted)

    def periodic_cgf(self, gamma: Array, monomials: Monomials, part: Part | None) -> Series:
        """φ(γ) = ln ρ(Q)/τ, where ρ is the largest eigenvalue of Q: Eq. (A10), per unit time."""
        Q, log_scale = self.propagator(gamma, monomials, part)
        log_rho = self._perron_root(Q, part).log() + log_scale
        period = self.coefficients.durations.sum(0)
        phi: Series = log_rho / period
        return phi

    def propagator(
        self, gamma: Array, monomials: Monomials, part: Part | None = None
    ) -> tuple[Series, Array]:
        """Q = W_n P_n ⋯ W_1 P_1, the time-ordered exponential of L over a period: Eq. (A7).

        P propagates through a stroke, and the quench W ends it. The result is Q over a scale that
        keeps it within range, and the logarithm of that scale.
        """
        smooth = self.phi.smooth
        constant = np.flatnonzero(~smooth)
        logarithm = self.arithmetic.zeros(1)
        if len(constant):
            strokes, logarithm = self._constant_strokes(gamma, monomials, part, constant)
        if any(smooth):
            pieces = [strokes] if len(constant) else []
            for k in np.flatnonzero(smooth).tolist():
                stroke = self.smooth[part, k]
                matrix, scale = stroke.propagator(
                    self.directions, gamma, monomials, self.arithmetic
                )
                pieces.append(matrix[:, :, None])
                logarithm = logarithm + scale
            order = np.argsort(np.concatenate([constant, np.flatnonzero(smooth)]))
            strokes = Series.combine(lambda t: np.concatenate(t, 2)[:, :, order], pieces)
        # Except in the cold, the gauge is zero on state 0, so that its row needs no factor.
        first = int(self.phi.network.cold is None)
        quench = dressed(None, self.coefficients.shifts[:, first:, None], gamma, monomials)
        for term, rows in zip(strokes.terms, (strokes[first:] * quench).terms, strict=True):
            term[first:] = rows
        if part is not None:
            zero = self.arithmetic.zeros(1)
            strokes = strokes.map(lambda term: np.where(part.stays[:, None, :, None], term, zero))
        Q, scale = ordered_product(strokes, self.arithmetic)
        return Q, logarithm + scale

    def _constant_strokes(
        self, gamma: Array, monomials: Monomials, part: Part | None, chosen: Array
    ) -> tuple[Series, Array]:
        """P = exp(L × duration) for each of the chosen strokes, over a scale, as for Q."""
        network, arithmetic, known = self.phi.network, self.arithmetic, self.coefficients
        at = slice(None) if len(chosen) == len(network.smooth) else chosen
        jumps, escape = self._dressed_rates(gamma, monomials, part)[:, at], known.escape[:, at]
        durations = known.durations[at]
        if self.phi.closed:
            idle = ~network.active.any(axis=0)[at, None]
            if idle.any():  # the closed form is 0/0 without jumps; no time gives the same identity
                escape = escape + np.array([1.0, 0.0])[:, None, None] * idle
                durations = np.where(idle, arithmetic.zeros(1), durations)
            entries = two_state.generator_entries(network, jumps, escape)
            matrices, growth = two_state.strokes(entries, durations, arithmetic)
            return matrices, growth.map(lambda term: term.sum(0))
        reach = magnitude(known.increments[:, :, at]).max(axis=1)
        L = dressed_generator(network, jumps, escape)
        matrices, logarithms = exponential(L * durations, reach, arithmetic)
        return matrices, logarithms.sum(0)
