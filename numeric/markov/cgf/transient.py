"""Finite times: the state within a cycle, and the generating function after a time t."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.linear import matmul, project, take
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.perron.dense import DenseMatrix
from effluct.numeric.linalg.perron.root import stationary_state
from effluct.numeric.linalg.products import normalised, repeated
from effluct.numeric.markov.cgf.evaluator import NetworkCgf, NetworkEvaluator
from effluct.numeric.markov.cgf.generator import as_vectors, dressed, dressed_generator
from effluct.numeric.markov.network.base import Network
from effluct.numeric.minimise.ladder import Goal, direct, refine
from effluct.numeric.model.times import Instant, read_instant
from effluct.symbolic.model.parts import Form, Table
from effluct.symbolic.model.thermodynamics import WORK

# Its matrices are the true L and Q, not just similar to them.
plain_cgf = partial(NetworkCgf, closed_forms=False, gauged=False)


def _propagator_at_rest(phi: NetworkCgf, arithmetic: Arithmetic) -> Numbers:
    """Q at γ = 0, as a series of one term and a batch of one."""
    origin, constant = arithmetic.zeros(phi.dimension, 1), up_to_degree(phi.dimension, 0)
    Q, logarithm = phi.evaluator(arithmetic).cycle(origin, constant).propagator()
    return Q * np.exp(logarithm)


def _stationary(phi: NetworkCgf, arithmetic: Arithmetic) -> Numbers:
    """The steady state, or the periodic one at the start of a cycle: (state, 1)."""
    network, evaluator = phi.network, phi.evaluator(arithmetic)
    origin, constant = arithmetic.zeros(phi.dimension, 1), up_to_degree(phi.dimension, 0)
    root = arithmetic.numbers([int(network.periodic)])
    if phi.large:
        state = stationary_state(L := evaluator.sparse_matrix(origin, constant, None), root)
        if L.failed and phi.sparse(None)[0].stop_iterating():
            return _stationary(phi, arithmetic)
        return state.swapaxes(0, 1)
    if network.periodic:
        matrix = _propagator_at_rest(phi, arithmetic)
    else:
        rates, escape = evaluator.coefficients.rates[:, 0], evaluator.coefficients.escape[:, 0]
        matrix = dressed_generator(network, Series(constant, [rates]), escape)
    return stationary_state(DenseMatrix(matrix, constant, arithmetic), root).swapaxes(0, 1)


def probabilities(network: Network, t: object, goal: Goal) -> Numbers:
    """The probability of each state, at a time within the cycle if there is one."""
    when, whole = read_instant(network, t, "t", goal.bits, True), plain_cgf(network, [Table()])
    goal = replace(goal, absolute=1e-300) if goal.floats else goal
    part = plain_cgf(network, [Table()], portions=when.portions)

    def attempt(arithmetic: Arithmetic, _: Indices) -> Numbers:
        state = _stationary(whole, arithmetic)
        if network.periodic and any(when.portions):
            state = matmul(_propagator_at_rest(part, arithmetic)[0, 0], state)
        return state

    shape = (network.size, 1)
    return refine(whole, goal.of("the state"), shape, attempt, direct(whole, goal))[:, 0]


class NetworkFiniteTime:
    """ln⟨exp(γ·Σ)⟩ after a time, from the steady or periodic state at t = 0: Eq. (A8)."""

    def __init__(self, network: Network, forms: Sequence[Form], end: Instant) -> None:
        self.network, self.forms, self.end = network, forms, end
        self.whole = plain_cgf(network, forms)
        self.rest = plain_cgf(network, forms, portions=end.portions)
        self.dimension, self.zero_bits = len(forms), network.zero_bits
        self.batch_limit = max(1, min(self.whole.batch_limit, 200_000 // network.size**2))
        self.supports, self.obstacle = self.whole.supports, self.whole.obstacle
        self._evaluators: dict[Arithmetic, _FiniteTimeEvaluator] = {}

    def start(self, arithmetic: Arithmetic) -> Numbers:
        """The probabilities (state, 1) at t = 0."""
        return _stationary(self.whole, arithmetic)

    def boundary_work(self, arithmetic: Arithmetic) -> Numbers:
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
                self.end,
                self.start(arithmetic),
                self.boundary_work(arithmetic),
            )
        return self._evaluators[arithmetic]


@dataclass(frozen=True)
class _FiniteTimeEvaluator:
    whole: NetworkEvaluator
    rest: NetworkEvaluator
    end: Instant
    initial: Numbers
    boundary: Numbers

    def take(self, rows: Indices) -> "_FiniteTimeEvaluator":
        whole, rest = self.whole.take(rows), self.rest.take(rows)
        return replace(self, whole=whole, rest=rest, boundary=take(self.boundary, rows))

    def along(self, directions: Numbers) -> "_FiniteTimeEvaluator":
        whole, rest = self.whole.along(directions), self.rest.along(directions)
        return replace(self, whole=whole, rest=rest, boundary=project(self.boundary, directions))

    def lengths(self) -> Numbers:
        return self.whole.lengths()

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        arithmetic = self.whole.arithmetic
        algebra = Algebra(monomials, arithmetic, arithmetic.bounded)
        start = dressed(self.initial, self.boundary[:, 0], x, monomials)
        state, logarithm = normalised(as_vectors(start)[..., None]), arithmetic.zeros(1)
        for evaluator, count in (self.whole, self.end.cycles), (self.rest, any(self.end.portions)):
            if count:
                Q, scale = evaluator.cycle(x, monomials).propagator()
                state = repeated(algebra, state, normalised(Q), int(count))
                logarithm = logarithm + scale * arithmetic.numbers([int(count)])
        end = as_vectors(dressed(None, self.boundary[:, 1], x, monomials))
        average = Series.of(monomials, algebra.scaled(end, state.matrices[..., 0]).sum(-1))
        result: Series = average.log() + (logarithm + state.logarithm(arithmetic))
        return result
