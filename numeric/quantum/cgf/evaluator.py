"""φ of a quantum machine, with its error."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    mid,
    widened,
)
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.reruns import with_estimated_error
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.quantum.cgf.liouvillian import Fields, Liouvillian
from effluct.numeric.quantum.cgf.operators import Operator, operator_of, prefers_matrix
from effluct.numeric.quantum.cgf.perron import Perron
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.cgf.state import stationary
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.symbolic.model.parts import Form

# It returns a series (term, batch, …), and any error of its first term that noise cannot show.
Computation = Callable[[Propagation], tuple[Array, Array]]

BOUNDED_CELLS = 40  # up to here, balls that bound themselves cost no more than a second run
_SMOOTH_BITS = 720


class QuantumCgf:
    """The Perron root of L(γ), or ln of that of a cycle's propagator, over the period."""

    def __init__(self, dynamics: Dynamics, forms: Sequence[Form]) -> None:
        self.dynamics, self.liouvillian = dynamics, Liouvillian(dynamics, forms)
        self.dimension, self.zero_bits, size = len(forms), dynamics.zero_bits, dynamics.space.size
        self.bounded = not dynamics.smooth and size <= BOUNDED_CELLS
        cells = size**2 + len(dynamics.layout.gain_channels)
        self.batch_limit = max(1, 400_000 // (cells * (1 + 30 * dynamics.smooth)))
        self._states: dict[object, Array] = {}
        self.state_scale = np.ones(size)  # of each cell, where the propagator is not formed

    @property
    def obstacle(self) -> str:
        if self.dynamics.smooth:
            return (
                "a smooth stroke lasts too many of its fastest oscillations or jumps; shorten it, "
                "write it in a rotating frame, or replace it by constant strokes"
            )
        return (
            "the machine is too stiff for its size, it comes close to a dark state, or "
            "interference rules the value out; use fewer levels, or an argument nearer the mean"
        )

    @property
    def lost_bits(self) -> int:
        """Signs cancel in each squaring of a propagator, which balls cannot see."""
        speeds = self.dynamics.stiffness if self.dynamics.values.periodic else []
        return 16 + min(sum(8 + int(2 * math.log2(1 + x)) for x in speeds), 2000) * self.bounded

    def proving(self) -> "QuantumCgf":
        """In balls that bound themselves, whatever the size."""
        twin = copy(self)
        twin.bounded = True
        return twin

    def disturbed(self, seed: int) -> "QuantumCgf":
        return QuantumCgf(self.dynamics.disturbed(seed), self.liouvillian.forms)

    def supports(self, arithmetic: Arithmetic) -> bool:
        if arithmetic.is_float:
            return self.dynamics.fits_floats
        return not self.dynamics.smooth or arithmetic.bits <= _SMOOTH_BITS

    def evaluator(self, arithmetic: Arithmetic) -> "QuantumEvaluator":
        return QuantumEvaluator(
            self, arithmetic, arithmetic.convert(np.eye(self.dimension)[..., None])
        )

    def batched(self, arithmetic: Arithmetic) -> bool:
        steady = not self.dynamics.values.periodic
        return arithmetic.is_float and (steady or prefers_matrix(self.dynamics, arithmetic))

    def computation(self, checked: bool) -> Computation:
        """For one batch of fields. Its first run finds the eigenvector; the others refine it."""
        found: list[tuple[Perron, Operator]] = []

        def growth(propagation: Propagation) -> tuple[Array, Array]:
            algebra, arithmetic, values = (
                propagation.algebra,
                propagation.arithmetic,
                self.dynamics.values,
            )
            A = operator_of(propagation, found[0][1] if found else None)
            if first := not found:
                found.append((Perron(A, self.dynamics.space, algebra), A))
            root, error = found[0][0].series(A, algebra), arithmetic.zeros(1)
            if first and checked and not algebra.bounded:
                error = found[0][0].spread()
            if not values.periodic:
                return root, error
            with (working := self.dynamics.working(arithmetic)).active():
                period = values.durations(working).sum(axis=0)
            period, logarithm = arithmetic.convert(period), arithmetic.zeros(1) + A.logarithm
            phi = (Series(algebra.monomials, root).log() + logarithm) / period
            rounding = arithmetic.epsilon() * 4 * (1 + np.abs(logarithm))
            return np.stack(phi.terms), (error / root[0] + rounding) / period

        return growth

    def at_rest(self, like: Propagation) -> Propagation:
        """Forward, without fields, and computed in the same way as another propagation."""
        zero = like.arithmetic.zeros(1, self.dimension, 1)
        return Propagation(
            self.liouvillian, Fields(zero[0], zero), like.algebra.up_to(0), False, like.finer
        )

    def sharpen_state(self) -> None:
        """Finds the scale at which the smallest populations of a large cycle come out right."""
        space, algebra = self.dynamics.space, Algebra(up_to_degree(1, 0), FLOAT64)
        if not self.dynamics.values.periodic or prefers_matrix(self.dynamics, FLOAT64):
            return
        with FLOAT64.active():
            like = self.at_rest(
                Propagation(self.liouvillian, Fields(np.zeros((1, 1)), 0), algebra, False, False)
            )
            for _ in range(24):
                (rho,) = stationary(like, self.state_scale)
                if not (rho / self.state_scale)[space.populations].min() < 1e-2:
                    break
                self.state_scale, self._states = space.suited(rho, self.state_scale), {}

    def state(self, like: Propagation) -> Array:
        key = like.arithmetic, like.algebra.bounded, like.algebra.seed, like.finer
        if key not in self._states:
            self._states[key] = stationary(self.at_rest(like), self.state_scale)
        return self._states[key]


@dataclass(frozen=True)
class QuantumEvaluator(Directed[QuantumCgf]):
    offset: Array = 0  # the fields at x = 0

    def lengths(self) -> Array:
        steps = self.arithmetic.points(self.phi.liouvillian.steps)
        sizes = np.abs(mid(mid(self.directions).swapaxes(1, 2) @ steps)).max(axis=-1)
        return mid(1 / np.where(sizes > 0, sizes, sizes + 1))

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        if x.shape[1] > 1 and not self.phi.batched(self.arithmetic):
            points = [self.take(np.array([k]))(x[:, [k]], monomials) for k in range(x.shape[1])]
            return Series.combine(np.concatenate, points)
        lengths = self.lengths()
        found = self.run(self.phi.computation(self.arithmetic.bounded), x, monomials, lengths)
        return Series.unscaled(monomials, found, lengths)

    def run(self, compute: Computation, x: Array, monomials: Monomials, lengths: Array) -> Array:
        """The series in x/lengths, with bounds unless the arithmetic has none.

        Small machines in constant strokes let balls bound themselves. Otherwise the computation is
        repeated with noise and on fewer nodes, and the difference gives the error.
        """
        arithmetic = self.arithmetic
        rigorous = self.phi.bounded and not arithmetic.is_float
        directions = self.directions if rigorous else mid(self.directions)

        unseen = []

        def once(at: Array, seed: int | None = None) -> Array:
            values = (directions * at[:, None]).sum(axis=0) + self.offset
            slopes = np.broadcast_to(directions * lengths[:, None], (len(at), *values.shape))
            algebra = Algebra(monomials, arithmetic, rigorous, seed)
            fields = Fields(algebra.rounded(values), algebra.rounded(slopes))
            way = Propagation(self.phi.liouvillian, fields, algebra, True, seed is None)
            found, error = compute(way)
            unseen.append(error.reshape(-1, *[1] * (found.ndim - 2)))
            return failed_where(~finite(found[0]), found)  # a failure may show in the value alone

        if rigorous or not arithmetic.bounded:
            return once(x if rigorous else mid(x))
        found = with_estimated_error(once, x, arithmetic)
        found[0] = widened(found[0], unseen[0])
        return found
