"""φ of a quantum machine, with its error."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    mid,
    radius,
    widened,
)
from effluct.numeric.arithmetic.float_ball import UNDERFLOW
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.correction import BALL_CELLS
from effluct.numeric.linalg.lu import INVERTED_ROWS
from effluct.numeric.linalg.reruns import with_estimated_error
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.quantum.cgf.liouvillian import Fields, Liouvillian
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.operators import Operator, operator_of, prefers_matrix
from effluct.numeric.quantum.cgf.perron import Perron
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.cgf.state import Stationary
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.space import SUITED
from effluct.symbolic.model.parts import Form

# It returns a series (term, batch, …), and an error that noise cannot show: of its first term, or
# of all terms where they are bounded by their residuals.
Computation = Callable[[Propagation], tuple[Numbers, Numbers]]

BOUNDED_CELLS = 40  # up to here, balls that bound themselves cost no more than a second run
SMOOTH_BITS = 720  # beyond this, the panels of a smooth stroke have too many nodes
_BATCH_FLOATS = 400_000  # in one array over a batch, which then stays in the processor's cache
_INSTANTS = 30  # that a smooth stroke has at the least
_RESCALINGS = 24  # each reaches twelve more decades of the populations, down to the least float
_DIRECT = 1e-9  # the least population, in units of its scale, that corrections still get right


class LevelsCgf(Cgf, Protocol):
    """A φ of quantum levels, as their statistics need it."""

    dynamics: Dynamics
    forms: tuple[Form, ...]

    @property
    def bounded(self) -> bool:
        """Whether balls bound themselves, so that their bounds are proofs."""

    @property
    def lost_bits(self) -> int: ...

    def proving(self) -> "LevelsCgf": ...

    def disturbed(self, seed: int) -> "LevelsCgf":
        """With its operators changed at random, by as much as their rounding could."""


class QuantumCgf:
    """The Perron root of L(γ), or ln of that of a cycle's propagator, over the period."""

    def __init__(self, locator: Locator, forms: Sequence[Form]) -> None:
        self.locator, self.dynamics = locator, (dynamics := locator.dynamics)
        self.forms = tuple(forms)
        self.liouvillian, self.by_residuals = (
            Liouvillian(dynamics, forms),
            not dynamics.values.periodic,
        )
        self.dimension, self.zero_bits, size = len(forms), dynamics.zero_bits, dynamics.space.size
        self.bounded = not dynamics.smooth and size <= BOUNDED_CELLS
        cells = size**2 + len(dynamics.layout.gain_channels)
        self.batch_limit = max(1, _BATCH_FLOATS // (cells * (1 + _INSTANTS * dynamics.smooth)))
        if size > INVERTED_ROWS:
            self.batch_limit = 1
        self._states: dict[object, Numbers] = {}
        self._stationary: dict[Arithmetic, Stationary] = {}
        self.state_scale: Floats = np.ones(size)  # of each cell

    @property
    def obstacle(self) -> str:
        if self.dynamics.smooth:
            return (
                "a smooth stroke is too long compared with its fastest oscillation or jump; "
                "shorten it, write it in a rotating frame, or replace it by constant strokes"
            )
        return (
            "the rates differ too widely for a machine of this size, the machine comes close to a "
            "dark state, or interference rules the value out; use fewer levels, or an argument "
            "nearer the mean"
        )

    @property
    def lost_bits(self) -> int:
        """Signs cancel in each squaring of a propagator, which balls cannot see."""
        speeds = self.dynamics.stiffness if self.dynamics.values.periodic else []
        return 16 + min(sum(8 + int(2 * math.log2(1 + x)) for x in speeds), 2000) * self.bounded

    def proving(self) -> Self:
        """In balls that bound themselves, whatever the size."""
        twin = copy(self)
        twin.bounded = True
        return twin

    def disturbed(self, seed: int) -> "QuantumCgf":
        return QuantumCgf(Locator(self.dynamics.disturbed(seed)), self.forms)

    def supports(self, arithmetic: Arithmetic) -> bool:
        if arithmetic.is_float:
            return self.dynamics.fits_floats
        return not self.dynamics.smooth or arithmetic.bits <= SMOOTH_BITS

    def evaluator(self, arithmetic: Arithmetic) -> "QuantumEvaluator":
        return QuantumEvaluator(
            self, arithmetic, arithmetic.convert(np.eye(self.dimension)[..., None])
        )

    def batched(self, arithmetic: Arithmetic) -> bool:
        if not arithmetic.is_float or self.batch_limit == 1:
            return False
        return not self.dynamics.values.periodic or prefers_matrix(self.dynamics, arithmetic)

    def computation(self, checked: bool) -> Computation:
        """For one batch of fields. Its first run finds the eigenvector; the others refine it."""
        found: list[tuple[Perron, Operator]] = []

        def growth(propagation: Propagation) -> tuple[Numbers, Numbers]:
            algebra, arithmetic = propagation.algebra, propagation.arithmetic
            A = operator_of(propagation, found[0][1] if found else None)
            if first := not found:
                found.append((Perron(A, self.locator, propagation), A))
            perron, values = found[0][0], self.dynamics.values
            (root, x), error = perron.series(A, algebra), arithmetic.zeros(1)
            if first and checked and not algebra.bounded:
                error = (
                    perron.doubt() if values.periodic else perron.errors(A, root, x, propagation)
                )
            if not values.periodic:
                return root, error
            with (working := self.dynamics.working(arithmetic)).active():
                period = values.durations(working).sum(axis=0)
            period, logarithm = arithmetic.convert(period), arithmetic.zeros(1) + A.logarithm
            phi = (Series(algebra.monomials, list(root)).log() + logarithm) / period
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
        """Finds the scale at which the smallest populations of a large machine come out right."""
        space, like = self.dynamics.space, self.plain_floats()
        direct = not self.dynamics.values.periodic or prefers_matrix(self.dynamics, FLOAT64)
        if (direct and space.size <= BALL_CELLS) or not self.supports(FLOAT64):
            return
        with FLOAT64.active():
            before = self.state_scale
            for _ in range(_RESCALINGS):
                (rho,), scale = np.abs(self.state(like)), self.state_scale
                shares = (rho / scale)[space.populations]
                if not np.isfinite(shares).all():
                    self.state_scale, self._states, self._stationary = before, {}, {}
                if not (
                    shares[shares > UNDERFLOW].min(initial=1) < (_DIRECT if direct else SUITED)
                ):
                    break
                # A factorisation mostly gets even the tiniest cells roughly right.
                new = space.scale(rho + UNDERFLOW) if direct else space.suited(rho, scale)
                before, self.state_scale, self._states, self._stationary = scale, new, {}, {}

    def plain_floats(self) -> Propagation:
        """For the adjoint without fields, in float64."""
        zero, algebra = np.zeros((1, self.dimension, 1)), Algebra(up_to_degree(1, 0), FLOAT64)
        return Propagation(self.liouvillian, Fields(zero[0], zero), algebra, True, True)

    def state(self, like: Propagation) -> Numbers:
        key = like.arithmetic, like.algebra.bounded, like.algebra.seed, like.finer
        if key not in self._states:
            fresh = Stationary(self.locator, self.state_scale)
            stationary = self._stationary.setdefault(like.arithmetic, fresh)
            self._states[key] = stationary(self.at_rest(like))
        return self._states[key]


@dataclass(frozen=True)
class QuantumEvaluator(Directed[QuantumCgf]):
    offset: Numbers | int = 0  # the fields at x = 0

    def lengths(self) -> Numbers:
        steps = self.arithmetic.points(self.phi.liouvillian.steps)
        sizes = np.abs(mid(mid(self.directions).swapaxes(1, 2) @ steps)).max(axis=-1)
        return mid(1 / np.where(sizes > 0, sizes, sizes + 1))

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        if x.shape[1] > 1 and not self.phi.batched(self.arithmetic):
            points = [self.take(np.array([k]))(x[:, [k]], monomials) for k in range(x.shape[1])]
            return Series.combine(np.concatenate, points)
        lengths = self.lengths()
        compute = self.phi.computation(self.arithmetic.bounded)
        if self.phi.by_residuals and self.arithmetic.bounded and not self._rigorous:
            found, errors = compute(self._propagation(mid(x), monomials, lengths, None, radius(x)))
            errors = errors + UNDERFLOW * self.arithmetic.is_float
            found = failed_where(
                ~finite(errors), widened(self.arithmetic.convert(mid(found)), errors)
            )
        else:
            found = self.run(compute, x, monomials, lengths)
        return Series.unscaled(monomials, found, lengths)

    def run(
        self, compute: Computation, x: Numbers, monomials: Monomials, lengths: Numbers
    ) -> Numbers:
        """The series in x/lengths, with bounds unless the arithmetic has none.

        Small machines in constant strokes let balls bound themselves. Otherwise the computation is
        repeated with noise and on fewer nodes, and the difference gives the error.
        """
        unseen = []

        def once(at: Numbers, seed: int | None = None) -> Numbers:
            found, error = compute(self._propagation(at, monomials, lengths, seed))
            unseen.append(error.reshape(-1, *[1] * (found.ndim - 2)))
            return failed_where(~finite(found[0]), found)  # a failure may show in the value alone

        if self._rigorous or not self.arithmetic.bounded:
            return once(x if self._rigorous else mid(x))
        found = with_estimated_error(once, x, self.arithmetic)
        found[0] = widened(found[0], unseen[0])
        return found

    @property
    def _rigorous(self) -> bool:
        return self.phi.bounded and not self.arithmetic.is_float

    def _propagation(
        self,
        x: Numbers,
        monomials: Monomials,
        lengths: Numbers,
        seed: int | None,
        radii: Numbers | None = None,
    ) -> Propagation:
        directions = self.directions if self._rigorous else mid(self.directions)
        values = (directions * x[:, None]).sum(axis=0) + self.offset
        slopes = np.broadcast_to(directions * lengths[:, None], (len(x), *values.shape))
        algebra = Algebra(monomials, self.arithmetic, self._rigorous, seed)
        fields = Fields(algebra.rounded(values), algebra.rounded(slopes))
        if radii is not None:
            spans = radii + np.abs(x) * (2 * self.arithmetic.epsilon())  # with their own rounding
            errors = (
                np.abs(directions) * spans[:, None] + radius(self.directions) * np.abs(x)[:, None]
            )
            fields = fields._replace(errors=errors.sum(axis=0))
        return Propagation(self.phi.liouvillian, fields, algebra, True, seed is None)
