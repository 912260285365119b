"""φ of a Brownian machine, with the walls that bound its domain."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    fraction_of,
    lower,
    magnitude,
    mid,
    upper,
    widened,
)
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.brownian.cgf import kernel
from effluct.numeric.brownian.cgf.hamiltonian import Hamiltonian, node_count
from effluct.numeric.brownian.cgf.kernel import Kernel
from effluct.numeric.brownian.cgf.passage import Passage
from effluct.numeric.brownian.cgf.values import BrownianValues
from effluct.numeric.linalg.algebra import NOISE, Algebra, definite
from effluct.numeric.linalg.reruns import FLOAT_SAFETY, with_estimated_error
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.model.times import Instant
from effluct.symbolic.model.parts import Form

Computation = Callable[[Passage], Array]  # its result has the shape (…, term, batch)

_SMOOTH_BITS = 720


class BrownianCgf:
    """The long-time φ of a record of whole cycles that starts in the periodic state.

    It is finite where three matrices are positive: the precisions of the first and of the last
    point of the record, and of one in its bulk. Each is concave in γ.
    """

    obstacle = (
        "the machine barely confines, its time scales lie very far apart, or the value lies "
        "exactly where a cut-off sets in; move a parameter or the argument slightly"
    )
    # The last point is held by a spring of this strength, which keeps every kernel finite up to
    # and beyond the walls. It is taken out again, and changes no result.
    spring = 1

    def __init__(self, values: BrownianValues, forms: Sequence[Form]) -> None:
        self.values, self.hamiltonian = values, Hamiltonian(values, forms)
        self.dimension, self.zero_bits, self.size = len(forms), values.zero_bits, values.size
        self.smooth, self.walls = any(values.smooth), 3 * values.size
        self.batch_limit = max(
            1, 40_000 // (values.langevin.width * (1 + 9 * self.smooth)) ** 2 * 4
        )
        if not self.smooth:  # signs cancel in these matrices, which balls cannot see
            self.lost_bits = 48 + 12 * min(len(values.smooth), 40) + 6 * self.size
        with values.exact.active():
            # A steady machine's "cycle" is one relaxation time.
            share = Fraction(1) if values.periodic else 1 / fraction_of(values.rate)
            self.cycle = [share] * len(values.smooth)
            self.period = values.durations(values.exact).sum() * values.exact.numbers([share])
        self._states: dict[object, Kernel] = {}

    def supports(self, arithmetic: Arithmetic) -> bool:
        if not self.smooth or arithmetic.is_float:
            return True
        unknowns = 2 * self.values.langevin.width * node_count(arithmetic)
        return arithmetic.bits <= _SMOOTH_BITS and unknowns <= 1000

    def evaluator(self, arithmetic: Arithmetic) -> "BrownianEvaluator":
        axes = np.eye(self.dimension)[..., None]
        return BrownianEvaluator(self, arithmetic, arithmetic.convert(axes))

    def at_rest(self, like: Passage) -> Passage:
        """Without fields, and computed in the same way as another passage."""
        algebra, constant = like.algebra, up_to_degree(1, 0)
        algebra = Algebra(constant, algebra.arithmetic, algebra.bounded, algebra.seed)
        zero = Series(constant, [algebra.arithmetic.zeros(1)])
        return Passage(self.hamiltonian, algebra, [zero] * self.dimension, like.finer)

    def periodic_state(self, like: Passage) -> Kernel:
        """The kernel from anywhere to the state at t = 0; NaN if there is no such state."""
        key = like.arithmetic, like.algebra.bounded, like.algebra.seed, like.finer
        if key not in self._states:
            passage = self.at_rest(like)
            zero = passage.algebra.constant(np.zeros((passage.width,) * 2))
            F, G, _, c = kernel.endless(
                passage.algebra, passage.through(self.cycle, zero), self.size
            )
            if passage.algebra.bounded:  # F has not quite vanished, so the mean has a little to go
                rest = magnitude(F[..., : self.size]).sum() * magnitude(F).sum() * 2
                F = failed_where(not rest < 1, widened(F, rest))
                F[..., self.size :, :] = passage.arithmetic.zeros(1) + 1
            F[..., : self.size] = zero[..., : self.size]
            self._states[key] = Kernel(F, failed_where(~finite(c[0])[0], G), zero, zero[..., 0, 0])
        return self._states[key]

    def growth(self, passage: Passage) -> tuple[Array, Array]:
        """φ, and the three precisions (term, 3 × batch, n, n): first, last and bulk."""
        algebra, inner = passage.algebra, (..., slice(self.size), slice(self.size))
        spring = algebra.constant(
            np.diag(np.arange(passage.width) < self.size) * float(self.spring)
        )
        held = passage.energy([Fraction(0)] * len(self.cycle)) - spring
        once = passage.through(self.cycle, held)
        _, G, V, c = kernel.endless(algebra, once._replace(V=once.V - held), self.size)
        initial = self.at_rest(passage).algebra.inverse(self.periodic_state(passage).G[inner])[0]
        final, V, spring = algebra.inverse(G[inner])[0], V[inner], spring[inner]
        walls = [algebra.constant(initial[0]) + spring - V, final - spring, final - V]
        return c / passage.arithmetic.convert(self.period), np.concatenate(walls, axis=1)

    def compute(self, passage: Passage) -> Array:
        """φ, and the barrier −Σ ln det of the three precisions."""
        phi, walls = self.growth(passage)
        inside = definite(walls[0]).reshape(3, -1).all(axis=0) & finite(phi[0])
        barrier = -passage.algebra.inverse(walls)[1].reshape(len(phi), 3, -1).sum(axis=1)
        return failed_where(~inside, np.stack([phi, barrier]))

    def continued(self, passage: Passage) -> Array:
        """φ as far as the spring keeps it finite, and the entries of the two ends' precisions."""
        phi, walls = self.growth(passage)
        first, last, bulk = np.split(walls, 3, axis=1)
        entries = np.stack([first, last], axis=2).reshape(*phi.shape, -1).transpose(2, 0, 1)
        inside = definite(bulk[0]) & finite(phi[0])
        return failed_where(~inside, np.concatenate([phi[None], entries]))


class BulkCgf(BrownianCgf):
    """φ as it would be without the ends of the record, some way beyond their walls."""

    spring = 64

    def compute(self, passage: Passage) -> Array:
        return self.growth(passage)[0][None]


class FiniteTimeCgf(BrownianCgf):
    """ln⟨exp(γ·Σ)⟩ after a time, from the steady or periodic state at t = 0."""

    def __init__(self, values: BrownianValues, forms: Sequence[Form], end: Instant) -> None:
        super().__init__(values, forms)
        self._end = end

    def compute(self, passage: Passage) -> Array:
        algebra, end = passage.algebra, self._end
        whole = passage.through(end.portions, passage.energy(end.portions))
        if end.cycles:
            once = passage.through(self.cycle, whole.V)
            many = kernel.repeated(
                algebra, once._replace(V=once.V - whole.V), end.cycles, self.size
            )
            whole = many._replace(V=many.V + whole.V, c=many.c + whole.c)
        whole = whole._replace(V=whole.V - passage.energy([Fraction(0)] * len(self.cycle)))
        return averaged(algebra, self.periodic_state(passage), whole, self.size)[None]


def averaged(algebra: Algebra, state: Kernel, later: Kernel, size: int) -> Array:
    """The logarithm of a kernel's total weight, starting from a state."""
    F, G, V = (algebra.constant(part[0]) for part in state[:3])
    _, _, V, c = kernel.followed(algebra, Kernel(F, G, V, 0), later, size)
    return c + V[..., size:, size:].sum(axis=(2, 3)) / 2


class BrownianEvaluator(Directed[BrownianCgf]):
    def _scaled(self) -> Array:
        """The directions, in the units of the Hamiltonian's fields."""
        directions = mid(self.directions) if self.arithmetic.is_float else self.directions
        return directions * self.arithmetic.points(self.phi.hamiltonian.units)[:, None]

    def lengths(self) -> Array:
        sizes = mid(np.abs(mid(self._scaled()))).max(axis=1)
        return mid(1 / np.where(sizes > 0, sizes, sizes + 1))

    @property
    def roughness(self) -> int | None:
        """By how many of its bounds a value may be off if it is computed without one."""
        if not self.phi.smooth:
            return 1 if self.arithmetic.is_float else None
        return NOISE // FLOAT_SAFETY if self.arithmetic.is_float else 1

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        return self.run(self.phi.compute, x, monomials)[0]

    def with_barrier(self, x: Array, monomials: Monomials, rough: bool) -> list[Series]:
        return self.run(self.phi.compute, x, monomials, rough)

    def continued(self, x: Array, monomials: Monomials, rough: bool) -> list[Series]:
        return self.run(self.phi.continued, x, monomials, rough)

    def sides(self, entries: Array) -> tuple[Array, Array]:
        """Where both ends' precisions are certainly positive, and where one certainly is not.

        The entries (entry, batch) have error bounds. The first pivot that is not positive decides.
        """
        rest = entries.reshape(2, self.phi.size, self.phi.size, -1)
        positive = np.ones((2, entries.shape[-1]), bool)
        negative = ~positive
        for _ in range(self.phi.size):
            negative |= positive & (upper(rest[:, 0, 0]) < 0)
            positive &= lower(rest[:, 0, 0]) > 0
            rest = rest[:, 1:, 1:] - rest[:, 1:, :1] * (rest[:, :1, 1:] / rest[:, :1, :1])
        return positive.all(axis=0), negative.any(axis=0)

    def run(
        self, compute: Computation, x: Array, monomials: Monomials, rough: bool = False
    ) -> list[Series]:
        """Series with bounds, unless `rough` or the arithmetic has none.

        Balls bound themselves where nothing is integrated in time. Otherwise the computation is
        repeated on coarser panels and with noise, and the difference gives the error.
        """
        arithmetic, lengths, scaled = self.arithmetic, self.lengths(), self._scaled()
        rigorous = not rough and self.roughness is None
        estimated = arithmetic.bounded and not (rigorous or rough)

        def once(at: Array, seed: int | None = None) -> Array:
            fields = (scaled * at[:, None]).sum(axis=0)
            slopes = np.broadcast_to(scaled * lengths[:, None], (len(x), *fields.shape))
            lines = [Series.linear(monomials, g, slopes[:, k]) for k, g in enumerate(fields)]
            algebra, finer = Algebra(monomials, arithmetic, rigorous, seed), seed is None
            return compute(Passage(self.phi.hamiltonian, algebra, lines, estimated and finer))

        if estimated:
            found = with_estimated_error(once, x, arithmetic)
        else:
            found = once(x if rigorous else mid(x))
        return [Series.unscaled(monomials, found[k], lengths) for k in range(len(found))]
