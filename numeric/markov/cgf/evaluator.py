"""The cumulant generating function of a network, by whichever method suits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from effluct.numeric.algorithms import dense
from effluct.numeric.algorithms.exponential import exponential, ordered_product
from effluct.numeric.algorithms.sparse import SparseGenerator
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import (
    Arithmetic,
    finite,
    magnitude,
    mid,
    radius,
    widened,
)
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.markov.cgf import generator as tables
from effluct.numeric.markov.cgf import two_state as closed_form
from effluct.numeric.markov.cgf.generator import DENSE_STATES, Tables, dense_generator, tilted
from effluct.numeric.markov.cgf.smooth import SmoothStroke
from effluct.numeric.markov.network.base import Form, Network

_ALWAYS_DENSE_STATES = 16
_SMOOTH_BITS = 800


@dataclass(frozen=True, eq=False)
class Part:
    """A strongly connected part of a network; trajectories that leave it are discarded."""

    edges: Array  # (edge, stroke): the jumps allowed
    stays: Array  # (state, stroke): the states in which a stroke may end


class NetworkSource:
    """The joint CGF of some linear forms in the currents, or the largest over several parts."""

    def __init__(
        self,
        network: Network,
        forms: Sequence[Form],
        parts: Sequence[Part] = (),
        closed_forms: bool = True,
        gauge: bool = True,
        portions: Sequence[Fraction] | None = None,
    ) -> None:
        """`portions` scales each stroke's duration, for propagators that stop within a cycle."""
        self._gauge, self._portions = gauge, portions or [Fraction(1)] * len(network.smooth)
        self.smooth = np.array(network.smooth) & (np.array(self._portions) > 0)
        self.network, self.forms, self.parts = network, tuple(forms), tuple(parts)
        self.dimension, self.zero_bits = len(forms), network.zero_bits
        n, strokes = network.size, len(network.smooth)
        self.closed = (
            closed_forms and not parts and n == 2 and (network.source != network.target).all()
        )
        self.large = n > DENSE_STATES and not network.periodic
        cells = len(network.source) + (0 if self.large else n * n)
        self.batch_limit = max(1, 200_000 // (cells * strokes * (50 if any(network.smooth) else 1)))
        self._masters: dict[Arithmetic, Tables] = {}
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

    def tables(self, arithmetic: Arithmetic) -> Tables:
        working = self.network.working(arithmetic)
        if working not in self._masters:
            with working.active():
                whole = tables.build(self.network, self.forms, working, self._gauge)
                durations = whole.durations
                if any(portion != 1 for portion in self._portions):
                    durations = durations * working.numbers(self._portions)[:, None]
                self._masters[working] = replace(whole, durations=durations)
        return self._masters[working].map(arithmetic.convert)

    def evaluator(self, arithmetic: Arithmetic) -> "NetworkEvaluator":
        if arithmetic not in self._evaluators:
            smooth = {
                (part, k): SmoothStroke(
                    self.network,
                    self.forms,
                    k,
                    arithmetic,
                    self._portions[k],
                    part and part.edges[:, k],
                    self._gauge,
                )
                for part in self.parts or [None]
                for k in np.flatnonzero(self.smooth).tolist()
            }
            if smooth and arithmetic != arithmetic.plain:  # share the sampled coefficients
                smooth = dict(self.evaluator(arithmetic.plain).smooth)
            numbers = self.tables(arithmetic)
            self._evaluators[arithmetic] = NetworkEvaluator(self, arithmetic, numbers, smooth)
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
    source: NetworkSource
    arithmetic: Arithmetic
    tables: Tables
    smooth: Mapping[tuple[Part | None, int], SmoothStroke]
    directions: Array = None  # already applied to the tables, but not to the smooth strokes

    def take(self, rows: Array) -> "NetworkEvaluator":
        if self.directions is None and self.tables.rates.shape[-1] == 1:
            return self
        directions = None if self.directions is None else tables.take(self.directions, rows)
        numbers = self.tables.map(lambda array: tables.take(array, rows))
        return replace(self, tables=numbers, directions=directions)

    def along(self, directions: Array) -> "NetworkEvaluator":
        return replace(self, tables=self.tables.along(directions), directions=directions)

    def lengths(self) -> Array:
        arrays = (self.tables.increments, self.tables.shifts)
        reach = np.maximum(*(np.abs(mid(array)).max(axis=(1, 2)) for array in arrays))
        for stroke in self.smooth.values():
            reach = np.maximum(reach, stroke.reach(self.directions))
        return mid(1 / np.where(reach > 0, reach, reach + 1))

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        method = self._periodic if self.source.network.periodic else self._steady
        best, *others = (method(x, monomials, part) for part in self.source.parts or [None])
        for other in others:
            larger = (mid(other.value) > mid(best.value)) | ~finite(other.value)
            error = np.maximum(radius(best.value), radius(other.value))
            best = Series.combine(lambda t: np.where(larger, *t), [other, best])  # noqa: B023
            best.terms[0] = widened(best.value, error)
        return best

    def _flows(self, x: Array, monomials: Monomials, part: Part | None) -> Series:
        flows = tilted(self.tables.rates, self.tables.increments, x, monomials)
        if part is None:
            return flows
        zero = self.arithmetic.zeros(1)
        return flows.map(lambda term: np.where(part.edges[..., None], term, zero))

    def _steady(self, x: Array, monomials: Monomials, part: Part | None) -> Series:
        network, arithmetic = self.source.network, self.arithmetic
        batched = arithmetic.is_float and x.shape[1] >= 8 and not self.source.large
        if network.size > _ALWAYS_DENSE_STATES and not batched:
            points = [self.take([k])._sparse(x[:, [k]], monomials, part) for k in range(x.shape[1])]
            return Series.combine(np.concatenate, points)
        flows, escape = self._flows(x, monomials, part)[:, 0], self.tables.escape[:, 0]
        if self.source.closed:
            return closed_form.root(
                closed_form.generator_entries(network, flows, escape), arithmetic
            )
        return dense.perron_series(
            _within(dense_generator(network, flows, escape), part), arithmetic
        )

    def _sparse(self, x: Array, monomials: Monomials, part: Part | None) -> Series:
        generator, edges, states = self.source.sparse(part)
        rates, escape = self.tables.rates[edges, 0], self.tables.escape[states, 0]
        slopes = self.tables.increments[:, edges, 0]
        if len(edges) == 0:
            return Series(
                monomials, [-escape[0]] + [self.arithmetic.zeros(1)] * (len(monomials) - 1)
            )
        untilted = part is None and bool((magnitude(x) == 0).all())
        exponents = tables.dot(slopes, x)
        return generator.root(
            rates, escape, exponents, slopes, monomials, self.arithmetic, untilted
        )

    def _periodic(self, x: Array, monomials: Monomials, part: Part | None) -> Series:
        matrix, logarithm = self.propagator(x, monomials, part)
        if self.source.closed:
            root = closed_form.root([matrix[i, j] for i in (0, 1) for j in (0, 1)], self.arithmetic)
        else:
            root = dense.perron_series(_within(matrix, part), self.arithmetic)
        cgf: Series = (root.log() + logarithm) / self.tables.durations.sum(0)
        return cgf

    def propagator(
        self, x: Array, monomials: Monomials, part: Part | None = None
    ) -> tuple[Series, Array]:
        """The propagator over all strokes as (matrix, logarithm of a factor left out of it)."""
        smooth = self.source.smooth
        constant = np.flatnonzero(~smooth)
        logarithm = self.arithmetic.zeros(1)
        if len(constant):
            strokes, logarithm = self._constant_strokes(x, monomials, part, constant)
        if any(smooth):
            pieces = [strokes] if len(constant) else []
            for k in np.flatnonzero(smooth).tolist():
                matrix, scale = self.smooth[part, k].propagator(
                    self.directions, x, monomials, self.arithmetic
                )
                pieces.append(matrix[:, :, None])
                logarithm = logarithm + scale
            order = np.argsort(np.concatenate([constant, np.flatnonzero(smooth)]))
            strokes = Series.combine(lambda t: np.concatenate(t, 2)[:, :, order], pieces)
        # The gauge is zero on state 0, so its column needs no factor.
        quench = tilted(None, self.tables.shifts[:, 1:], x, monomials)
        for term, column in zip(strokes.terms, (strokes[:, 1:] * quench).terms, strict=True):
            term[:, 1:] = column
        if part is not None:
            zero = self.arithmetic.zeros(1)
            strokes = strokes.map(lambda term: np.where(part.stays[..., None], term, zero))
        matrix, scale = ordered_product(strokes, self.arithmetic)
        return matrix, logarithm + scale

    def _constant_strokes(
        self, x: Array, monomials: Monomials, part: Part | None, chosen: Array
    ) -> tuple[Series, Array]:
        network, arithmetic, numbers = self.source.network, self.arithmetic, self.tables
        at = slice(None) if len(chosen) == len(network.smooth) else chosen
        flows, escape = self._flows(x, monomials, part)[:, at], numbers.escape[:, at]
        durations = numbers.durations[at]
        if self.source.closed:
            idle = ~network.active.any(axis=0)[at, None]
            if idle.any():  # the closed form is 0/0 without jumps; no time gives the same identity
                escape = escape + np.array([1.0, 0.0])[:, None, None] * idle
                durations = np.where(idle, arithmetic.zeros(1), durations)
            entries = closed_form.generator_entries(network, flows, escape)
            matrices, growth = closed_form.strokes(entries, durations, arithmetic)
            return matrices, growth.map(lambda term: term.sum(0))
        reach = magnitude(numbers.increments[:, :, at]).max(axis=1)
        generator = dense_generator(network, flows, escape) * durations
        matrices, logarithms = exponential(generator, reach, arithmetic)
        return matrices, logarithms.sum(0)


def _within(matrix: Series, part: Part | None) -> Series:
    if part is None:
        return matrix
    states = np.flatnonzero(part.stays[:, -1])
    return matrix[np.ix_(states, states)]
