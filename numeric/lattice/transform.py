"""The generating function of a walk: at real fields, and on a torus of imaginary ones."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, fmpq

from effluct.numeric.arithmetic.arrays import Balls, Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, radius
from effluct.numeric.arithmetic.linear import laid_out, scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.lattice.walk import Walk, WalkStage
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.exponential import exponential
from effluct.numeric.linalg.products import Scaled, followed, normalised, repeated
from effluct.symbolic.errors import AccuracyError

NOISE = 16  # roundoffs by which a noisy run disturbs each result, some 30 times what rounding does
_CHUNK = 60_000  # numbers in a batch of matrices, which then stays in the processor's cache
_SMALL = 6  # rows, up to which `matmul` runs along the batch
_PATH = 4  # jumps in a row, which the short Taylor series of an exponential surely resolves
_GUARD_BITS, _WORD = 32, 64  # what balls may lose in a product, and the unit of their precision
_DOUBLINGS = 7  # of the words that are added if they lose more

# For a stage: its entries (entry, batch), and the power of 2 that they are to be multiplied by.
Entries = Callable[[WalkStage], tuple[Numbers, Floats | float]]


class Tilt(NamedTuple):
    """The weight exp(fields · m + ends[e] + starts[s]). The last axis of each array is a batch."""

    fields: Floats
    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, walk: Walk, gammas: Numbers) -> "Tilt":
        """For exp(γ·Σ), with Σ counted from the first boundary term.

        The fields (batch, 2) are fractions, so that what cancels does so exactly.
        """
        vectors = walk.basis, walk.starts - walk.starts[:, :1], walk.ends - walk.ends[:, :1]
        return cls(*(walk.floats(gammas @ x).T for x in vectors))

    @classmethod
    def none(cls, walk: Walk) -> "Tilt":
        return cls(*(np.zeros((x.shape[1], 1)) for x in (walk.basis, walk.starts, walk.ends)))

    @property
    def batch(self) -> int:
        return self.fields.shape[1]

    def moved(self, changes: Floats) -> "Tilt":
        """One tilt with each of these changes (coordinate, batch) of its fields."""
        repeat = partial(np.repeat, repeats=changes.shape[1], axis=1)
        return Tilt(self.fields + changes, repeat(self.starts), repeat(self.ends))

    def part(self, rows: slice | Indices | list[int]) -> "Tilt":
        return Tilt(*(x[:, rows] for x in self))

    def exponents(
        self, walk: Walk, convert: Callable[[Floats], Numbers]
    ) -> dict[WalkStage, Numbers]:
        """Of each stage's entries (entry, batch), in the numbers that `convert` makes of floats."""
        *_, last = stages = list(walk.stages)
        potentials = {0: -self.starts, last.target: self.ends}
        potentials |= {s.source: s.balancing(self.fields) for s in stages if s.generator}
        exact = {junction: convert(potential) for junction, potential in potentials.items()}
        found, fields = {}, convert(self.fields)
        for stage in stages:
            terms = [] if stage.still else [stage.steps @ fields]
            terms += [exact[stage.target][stage.rows]] if stage.target in exact else []
            terms += [-exact[stage.source][stage.columns]] if stage.source in exact else []
            found[stage] = sum(terms, convert(np.zeros((1, 1))))
        return found


def chunks(walk: Walk, count: int) -> Iterator[slice]:
    """Parts of a batch. A stage without steps is one matrix for the whole batch."""
    size = walk.starts.shape[1]
    cells = 1
    for stages, times in walk.passages:
        width = size if times == 1 else stages[0].shape[1]
        for stage in stages:
            whole = stage.generator or not (stage.diagonal or stage.still)
            cells = max(cells, stage.shape[0] * max(width, stage.shape[1] * whole))
    length = max(1, _CHUNK // cells)
    return (slice(first, first + length) for first in range(0, count, length))


class _Noisy(Algebra):
    """With far less noise than elsewhere, since the long products here amplify it, and complex."""

    def rounded(self, values: Numbers, shape: tuple[int, ...] | None = None) -> Numbers:
        if self._random is None:
            return values
        noise = self._random.uniform(-NOISE, NOISE, (*values.shape[::-1], 2)).view(complex)
        return values + values * (noise[..., 0].T * self.arithmetic.epsilon())

    def disturbed(self, values: Numbers, error: Numbers | float) -> Numbers:
        if self._random is None:
            return values
        return values + error * self._random.choice([-1, 1], values.shape)


def _in_floats(walk: Walk, entries: Entries, algebra: Algebra) -> Scaled:
    """The product (1, batch, end, start)."""

    def identity(size: int) -> Scaled:
        return Scaled(np.eye(size, dtype=algebra.arithmetic.dtype)[None, None], np.zeros(1))

    def alike(*factors: Scaled) -> list[Scaled]:
        """With one batch, if the matrices are so small that this makes their product quicker."""
        batch = max(len(factor.exponent) for factor in factors)
        if max(max(factor.matrices.shape[2:]) for factor in factors) > _SMALL:
            return list(factors)
        return [Scaled(np.broadcast_to(x, (1, batch, *x.shape[2:])), power) for x, power in factors]

    def apply(stage: WalkStage, state: Scaled) -> Scaled:
        values, power = entries(stage)
        if stage.diagonal:
            scaled = algebra.rounded(values.T[None, :, :, None] * state.matrices)
            return normalised(laid_out(scaled), state.exponent + power)
        flat = scatter_sum(values, stage.places, math.prod(stage.shape))
        matrices = laid_out(np.ascontiguousarray(flat.T).reshape(1, -1, *stage.shape))
        factor = Scaled(matrices, np.zeros(matrices.shape[1]) + power)
        if stage.generator:
            # However short the stroke, a tilt may make the longest path through it matter.
            pieces = 1 << ((stage.shape[0] - 1) // _PATH).bit_length()
            factor = exponential(algebra, matrices / pieces)
            for _ in range(pieces.bit_length() - 1):
                factor = followed(algebra, factor, factor)
        return followed(algebra, *alike(state, factor))

    def repeat(state: Scaled, step: Scaled, count: int) -> Scaled:
        state, step = alike(state, step)
        return repeated(algebra, state, step, count)

    return walk.product(identity, apply, repeat)


def _in_balls(walk: Walk, matrix: Callable[[WalkStage], Any], kind: type) -> Any:
    """The product, as one of flint's matrices. A diagonal stage gives a list of its entries."""

    def apply(stage: WalkStage, state: Any) -> Any:
        if not stage.diagonal:
            return matrix(stage) * state
        rows = zip(matrix(stage), state.tolist(), strict=True)
        return kind([[factor * x for x in row] for factor, row in rows])

    return walk.product(
        lambda size: kind(size, size, 1), apply, lambda state, step, count: step**count * state
    )


def ball_matrix(stage: WalkStage, values: Sequence[Any], kind: type = arb_mat) -> Any:
    """The stage with these entries, as one of flint's matrices."""
    flat: list[Any] = [0] * math.prod(stage.shape)
    for place, value in zip(stage.places.tolist(), values, strict=True):
        flat[place] += value
    matrix = kind(*stage.shape, flat)
    return matrix.exp() if stage.generator else matrix


def _operand(stage: WalkStage, values: Balls, kind: type) -> Any:
    return values.tolist() if stage.diagonal else ball_matrix(stage, values.tolist(), kind)


class TiltedWalk:
    """A walk with one tilt, whose entries are balls of a precision that makes up for all losses.

    `total` is the generating function at that tilt, to the bits that were asked for.
    """

    def __init__(self, walk: Walk, tilt: Tilt, bits: int) -> None:
        self.walk, self.tilt = walk, tilt
        for doubling in range(_DOUBLINGS):
            # In whole words, so that similar calls find the entries already computed.
            words = max(-(-(bits + _GUARD_BITS) // _WORD), 2) + (1 << doubling) - 1
            self.arithmetic = Arithmetic(words * _WORD)
            with self.arithmetic.active():
                self.values = {
                    stage: stage.values(self.arithmetic) * np.exp(exponents[:, 0])
                    for stage, exponents in tilt.exponents(walk, self.arithmetic.points).items()
                }
                product = _in_balls(walk, lambda s: _operand(s, self.values[s], arb_mat), arb_mat)
                self.total = sum(product.entries(), arb(0))
            if self.total.rel_accuracy_bits() >= bits and self.total > 0:
                return
        raise AccuracyError(
            "cannot compute the distribution: the time is too long for the fastest rates, or the "
            "interval too far from all values that occur"
        )

    def on_torus_in_floats(
        self, sizes: Sequence[int], points: Indices, arithmetic: Arithmetic, seed: int | None
    ) -> Numbers:
        """(point, end, start), over the `total`, at the angles −2π points/sizes.

        With a seed, every number is disturbed on the way.
        """
        walk, algebra = self.walk, _Noisy(up_to_degree(1, 0), arithmetic, seed=seed)
        floats: dict[WalkStage, tuple[Numbers, int]] = {}
        with self.arithmetic.active():
            for stage, balls in self.values.items():
                power = 0 if stage.generator else _binary_exponent(balls)
                balls = balls * arb((1, -power))
                values = algebra.disturbed(
                    arithmetic.points(balls) + 0j, approximate(radius(balls))
                )
                floats[stage] = algebra.rounded(values)[:, None], power
            power = _binary_exponent(np.array([self.total]))
            total = arithmetic.points(np.array([self.total * arb((1, -power))]))
        turn = -8j * np.arctan(arithmetic.dtype(1))
        roots = [algebra.rounded(np.exp(turn * _centred(size) / size)) for size in sizes]
        found = np.empty((points.shape[1], *walk.boundary.shape[1:]), roots[0].dtype)
        for part in chunks(walk, len(found)):

            def entries(stage: WalkStage, part: slice = part) -> tuple[Numbers, int]:
                values, power = floats[stage]
                phases = 1 if stage.still else _phases(stage, roots, points[:, part])
                return values * phases, power

            (matrices,), exponents = _in_floats(walk, entries, algebra)
            factors = np.exp2((exponents - power).astype(total.dtype)) / total
            found[part] = matrices * factors[:, None, None]
        return found

    def on_torus_in_balls(self, sizes: Sequence[int], points: Indices) -> Balls:
        """The same in complex balls. Their arithmetic must be active."""
        walk = self.walk
        roots = [
            np.array([acb(fmpq(-2 * k, size)).exp_pi_i() for k in range(size)]) for size in sizes
        ]
        fixed = {s: _operand(s, self.values[s], acb_mat) for s in walk.stages if s.still}
        found = []
        for point in points.T:

            def matrix(stage: WalkStage, point: Indices = point) -> Any:
                if stage.still:
                    return fixed[stage]
                phases = _phases(stage, roots, point[:, None])[:, 0]
                return _operand(stage, self.values[stage] * phases, acb_mat)

            found.append((_in_balls(walk, matrix, acb_mat) / self.total).entries())
        return np.array(found, object).reshape(-1, *walk.boundary.shape[1:])


def _centred(size: int) -> Indices:
    """0, 1, …, −2, −1: small angles keep their relative precision."""
    return (np.arange(size) + size // 2) % size - size // 2


def _phases(stage: WalkStage, roots: Sequence[Numbers], points: Indices) -> Numbers:
    """(entry, point), from the roots of unity along each coordinate."""
    moves, which = stage.moves
    factors = [
        table[np.multiply.outer(steps, angles) % len(table)]
        for table, steps, angles in zip(roots, moves.T, points, strict=True)
        if steps.any()
    ]
    return math.prod(factors[1:], start=factors[0])[which]


def _binary_exponent(balls: Balls) -> int:
    """Of the largest midpoint."""
    mantissa, exponent = max(abs(x.mid()) for x in balls).man_exp()
    return int(exponent) + int(mantissa).bit_length()


class RoughCgf:
    """ln G at real tilts, roughly and without bounds. It guides the choice of tilts and windows."""

    _AGREEMENT = 1e-6  # by which floats may miss ln G = 0 without a tilt
    _TOLERATED = 0.1  # and by which they may miss it with one
    _BITS = 32  # that balls are to keep

    def __init__(self, walk: Walk) -> None:
        self.walk = walk
        self._in_floats = abs(self._by_floats(Tilt.none(walk))[0]) < self._AGREEMENT

    def __call__(self, tilts: Tilt) -> Floats:
        """+inf where it is out of reach."""
        compute = self._by_floats if self._in_floats else self._by_balls
        found = np.concatenate([compute(tilts.part(p)) for p in chunks(self.walk, tilts.batch)])
        return np.where(np.isfinite(found), found, np.inf)

    def corrected_by(self, tilted: TiltedWalk) -> bool:
        """Whether floats are wrong at that tilt, as upon underflow. Then balls take over."""
        with tilted.arithmetic.active():
            error = abs(self(tilted.tilt)[0] - float(tilted.total.log()))
        wrong = self._in_floats and not error < self._TOLERATED
        self._in_floats &= not wrong
        return bool(wrong)

    def _by_floats(self, tilts: Tilt) -> Floats:
        def entries(stage: WalkStage) -> tuple[Numbers, Floats | float]:
            signs, logs = stage.signs[:, None], stage.logarithms[:, None] + tilted[stage]
            top = 0.0 if stage.generator else logs.max(axis=0)
            return signs * np.exp(logs - top), top / math.log(2)

        with np.errstate(all="ignore"):
            algebra = Algebra(up_to_degree(1, 0), FLOAT64)
            tilted = tilts.exponents(self.walk, np.asarray)
            (matrices,), exponents = _in_floats(self.walk, entries, algebra)
            found = np.log(matrices.sum(axis=(1, 2))) + exponents * math.log(2)
        return np.broadcast_to(found, tilts.batch)

    def _by_balls(self, tilts: Tilt) -> Floats:
        found = np.full(tilts.batch, np.inf)
        for k in range(tilts.batch):
            try:
                tilted = TiltedWalk(self.walk, tilts.part([k]), self._BITS)
            except AccuracyError:
                continue
            with tilted.arithmetic.active():
                found[k] = float(tilted.total.log())
        return found
