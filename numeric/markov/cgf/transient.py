"""Finite times: the state within a cycle, and the generating function after a time t."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
import sympy as sp

from effluct.numeric.algorithms import dense
from effluct.numeric.algorithms.exponential import ordered_product
from effluct.numeric.arithmetic.linear import matmul, project, take
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.markov.cgf.evaluator import NetworkCgf, NetworkEvaluator
from effluct.numeric.markov.cgf.generator import dressed, dressed_generator
from effluct.numeric.markov.network.base import Network
from effluct.numeric.minimise.ladder import Goal, direct, refine
from effluct.numeric.model.times import Instant, read_instant
from effluct.symbolic.model.parts import Form, Table
from effluct.symbolic.model.thermodynamics import WORK

# Its matrices are the true L and Q, not just similar to them.
plain_cgf = partial(NetworkCgf, closed_forms=False, gauged=False)


def _stationary(phi: NetworkCgf, arithmetic: Arithmetic) -> Array:
    """The steady state, or the periodic one at the start of a cycle: (state, 1)."""
    network, evaluator = phi.network, phi.evaluator(arithmetic)
    origin, constant = arithmetic.zeros(phi.dimension, 1), up_to_degree(phi.dimension, 0)
    if network.periodic:
        matrix, logarithm = evaluator.propagator(origin, constant)
        return dense.invariant_vector(matrix.value * np.exp(logarithm), 1, arithmetic)
    rates, escape = evaluator.coefficients.rates[:, 0], evaluator.coefficients.escape[:, 0]
    if phi.large:
        generator, edges, _ = phi.sparse(None)
        return generator.steady_state(rates[edges], escape, arithmetic)
    matrix = dressed_generator(network, Series(constant, [rates]), escape)
    return dense.invariant_vector(matrix.value, 0, arithmetic)


def probabilities(network: Network, t: object, goal: Goal) -> Array:
    """The probability of each state, at a time within the cycle if there is one."""
    when, whole = read_instant(network, t, "t", goal.bits, True), plain_cgf(network, [Table()])
    goal = replace(goal, absolute=1e-300) if goal.floats else goal
    portions = when.portions if network.periodic else [Fraction(0)]
    part = plain_cgf(network, [Table()], portions=portions)

    def attempt(arithmetic: Arithmetic, _: Array) -> Array:
        state = _stationary(whole, arithmetic)
        if any(portions):
            evaluator = part.evaluator(arithmetic)
            matrix, logarithm = evaluator.propagator(arithmetic.zeros(1, 1), up_to_degree(1, 0))
            state = matmul(matrix.value, state[:, None])[:, 0] * np.exp(logarithm)
        return state

    shape = (network.size, 1)
    return refine(whole, goal.of("the state"), shape, attempt, direct(whole, goal))[:, 0]


class FiniteTimeCgf:
    """ln⟨exp(γ·Σ)⟩ after a time, from the steady or periodic state at t = 0: Eq. (A8)."""

    def __init__(self, network: Network, forms: Sequence[Form], end: Instant) -> None:
        self.network, self.forms, self.end = network, forms, end
        self.whole = plain_cgf(network, forms)
        self.rest = plain_cgf(network, forms, portions=end.portions)
        self.dimension, self.zero_bits = len(forms), network.zero_bits
        self.batch_limit = max(1, min(self.whole.batch_limit, 200_000 // network.size**2))
        self.supports, self.obstacle = self.whole.supports, self.whole.obstacle
        self._evaluators: dict[Arithmetic, _FiniteTimeEvaluator] = {}

    def _boundary_work(self, arithmetic: Arithmetic) -> Array:
        """Each state's energy at the start and at the end, as a part of each observable.

        These are the terms of the first law that `long_time_increments` leaves out.
        """
        network, working = self.network, self.network.working(arithmetic)
        if not network.periodic:
            return arithmetic.zeros(self.dimension, 2, network.size, 1)
        with working.active():
            shares = network.evaluate([form.get(WORK, sp.S.Zero) for form in self.forms], working)
            start, end = (network.energies_at(when, working) for when in (None, self.end))
            terms = np.stack(shares)[:, None, None] * np.stack([-start, end])
        return arithmetic.convert(terms)

    def evaluator(self, arithmetic: Arithmetic) -> "_FiniteTimeEvaluator":
        if arithmetic not in self._evaluators:
            self._evaluators[arithmetic] = _FiniteTimeEvaluator(
                self.whole.evaluator(arithmetic),
                self.rest.evaluator(arithmetic),
                self.end.cycles,
                _stationary(self.whole, arithmetic),
                self._boundary_work(arithmetic),
            )
        return self._evaluators[arithmetic]


@dataclass(frozen=True)
class _FiniteTimeEvaluator:
    whole: NetworkEvaluator
    rest: NetworkEvaluator
    cycles: int
    initial: Array
    boundary: Array

    def take(self, rows: Array) -> "_FiniteTimeEvaluator":
        whole, rest = self.whole.take(rows), self.rest.take(rows)
        return replace(self, whole=whole, rest=rest, boundary=take(self.boundary, rows))

    def along(self, directions: Array) -> "_FiniteTimeEvaluator":
        whole, rest = self.whole.along(directions), self.rest.along(directions)
        return replace(self, whole=whole, rest=rest, boundary=project(self.boundary, directions))

    def lengths(self) -> Array:
        return self.whole.lengths()

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        arithmetic = self.whole.arithmetic

        def then(a: tuple[Series, Array], b: tuple[Series, Array]) -> tuple[Series, Array]:
            pair = Series.combine(lambda t: np.stack(t, 2), [a[0], b[0]])
            matrix, scale = ordered_product(pair, arithmetic, guarded=True)
            return matrix, a[1] + b[1] + scale

        result = self.rest.propagator(x, monomials)
        power, cycles = self.whole.propagator(x, monomials) if self.cycles else result, self.cycles
        while cycles:
            result = then(power, result) if cycles % 2 else result
            cycles //= 2
            power = then(power, power) if cycles else power
        start = dressed(self.initial, self.boundary[:, 0], x, monomials)
        end = dressed(None, self.boundary[:, 1], x, monomials)
        average = end[None].product(result[0].product(start[:, None], matmul), matmul)[0, 0]
        logarithm: Series = average.log() + result[1]
        return logarithm
