"""Finite times: the state within a cycle, and the generating function after a time t."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from effluct.numeric.algorithms import dense
from effluct.numeric.algorithms.exponential import ordered_product
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic, matmul
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.markov.cgf import generator as tables
from effluct.numeric.markov.cgf.evaluator import NetworkEvaluator, NetworkSource
from effluct.numeric.markov.network.base import Form, Network
from effluct.numeric.minimise.ladder import Goal, refine
from effluct.numeric.model.times import Instant, energies_at
from effluct.symbolic.model.parts import Table
from effluct.symbolic.model.thermodynamics import WORK


def _stationary(source: NetworkSource, arithmetic: Arithmetic) -> Array:
    """The steady state, or the periodic one at the start of a cycle: (state, 1)."""
    network, evaluator = source.network, source.evaluator(arithmetic)
    origin, constant = arithmetic.zeros(source.dimension, 1), up_to_degree(source.dimension, 0)
    if network.periodic:
        matrix, logarithm = evaluator.propagator(origin, constant)
        return dense.invariant_row(matrix.value * np.exp(logarithm), 1, arithmetic)
    rates, escape = evaluator.tables.rates[:, 0], evaluator.tables.escape[:, 0]
    if source.large:
        generator, edges, _ = source.sparse(None)
        return generator.steady_state(rates[edges], escape, arithmetic)
    matrix = tables.dense_generator(network, Series(constant, [rates]), escape)
    return dense.invariant_row(matrix.value, 0, arithmetic)


def probabilities(network: Network, when: Instant, goal: Goal) -> Array:
    """The probability of each state, at a time within the cycle if there is one."""
    whole = NetworkSource(network, [Table()], closed_forms=False, gauge=False)
    portions = when.portions if network.periodic else [Fraction(0)]
    part = NetworkSource(network, [Table()], closed_forms=False, gauge=False, portions=portions)

    def attempt(arithmetic: Arithmetic, _: Array) -> Array | None:
        if not goal.within_reach_of(arithmetic):
            return None
        state = _stationary(whole, arithmetic)
        if any(portions):
            evaluator = part.evaluator(arithmetic)
            matrix, logarithm = evaluator.propagator(arithmetic.zeros(1, 1), up_to_degree(1, 0))
            state = matmul(state[None], matrix.value)[0] * np.exp(logarithm)
        return state

    return refine(whole, goal.of("the state"), (network.size, 1), attempt)[:, 0]


class TransientSource:
    """ln⟨exp(γ·Σ)⟩ after a time, from the steady or periodic state at the start of a cycle."""

    def __init__(self, network: Network, forms: Sequence[Form], end: Instant) -> None:
        self.network, self.forms, self.end = network, forms, end
        self.whole = NetworkSource(network, forms, closed_forms=False, gauge=False)
        self.rest = NetworkSource(
            network, forms, closed_forms=False, gauge=False, portions=end.portions
        )
        self.dimension, self.zero_bits = len(forms), network.zero_bits
        self.batch_limit = max(1, min(self.whole.batch_limit, 200_000 // network.size**2))
        self.supports, self.obstacle = self.whole.supports, self.whole.obstacle
        self._evaluators: dict[Arithmetic, _TransientEvaluator] = {}

    def _boundary_work(self, arithmetic: Arithmetic) -> Array:
        """Each state's energy at the start and at the end, as a part of each observable.

        These are the terms of the first law that `long_time_work` leaves out.
        """
        network, working = self.network, self.network.working(arithmetic)
        if not network.periodic:
            return arithmetic.zeros(self.dimension, 2, network.size, 1)
        with working.active():
            shares = network.evaluate([form.get(WORK, sp.S.Zero) for form in self.forms], working)
            start, end = (energies_at(network, when, working) for when in (None, self.end))
            terms = np.stack(shares)[:, None, None] * np.stack([-start, end])
        return arithmetic.convert(terms)

    def evaluator(self, arithmetic: Arithmetic) -> "_TransientEvaluator":
        if arithmetic not in self._evaluators:
            self._evaluators[arithmetic] = _TransientEvaluator(
                self.whole.evaluator(arithmetic),
                self.rest.evaluator(arithmetic),
                self.end.cycles,
                _stationary(self.whole, arithmetic),
                self._boundary_work(arithmetic),
            )
        return self._evaluators[arithmetic]


@dataclass(frozen=True)
class _TransientEvaluator:
    whole: NetworkEvaluator
    rest: NetworkEvaluator
    cycles: int
    initial: Array
    boundary: Array

    def take(self, rows: Array) -> "_TransientEvaluator":
        whole, rest, boundary = (
            self.whole.take(rows),
            self.rest.take(rows),
            tables.take(self.boundary, rows),
        )
        return replace(self, whole=whole, rest=rest, boundary=boundary)

    def along(self, directions: Array) -> "_TransientEvaluator":
        whole, rest = self.whole.along(directions), self.rest.along(directions)
        return replace(
            self, whole=whole, rest=rest, boundary=tables.project(self.boundary, directions)
        )

    def lengths(self) -> Array:
        return self.whole.lengths()

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        arithmetic = self.whole.arithmetic

        def times(a: tuple[Series, Array], b: tuple[Series, Array]) -> tuple[Series, Array]:
            pair = Series.combine(lambda t: np.stack(t, 2), [a[0], b[0]])
            matrix, scale = ordered_product(pair, arithmetic, guarded=True)
            return matrix, a[1] + b[1] + scale

        result = self.rest.propagator(x, monomials)
        power, cycles = self.whole.propagator(x, monomials) if self.cycles else result, self.cycles
        while cycles:
            result = times(power, result) if cycles % 2 else result
            cycles //= 2
            power = times(power, power) if cycles else power
        start = tables.tilted(self.initial, self.boundary[:, 0], x, monomials)
        end = tables.tilted(None, self.boundary[:, 1], x, monomials)
        moment = start[None].product(result[0], matmul).product(end[:, None], matmul)[0, 0]
        logarithm: Series = moment.log() + result[1]
        return logarithm
