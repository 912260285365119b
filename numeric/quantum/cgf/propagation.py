"""The time-ordered exponential of L(γ): as a matrix, or applied to a vector.

Either comes divided by its size, with the logarithm of that size beside it.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count

import numpy as np

from effluct.numeric.algorithms import radau
from effluct.numeric.arithmetic.bounds import approximate, failed_where, finite, magnitude, mid
from effluct.numeric.arithmetic.linear import matmul
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.lazy import lazy
from effluct.numeric.matrices.algebra import Algebra
from effluct.numeric.matrices.flows import collocated, exponential, squared_exponential
from effluct.numeric.matrices.sparse import Sparse
from effluct.numeric.quantum.cgf.liouvillian import Fields, Liouvillian
from effluct.numeric.quantum.model.dynamics import Panels

Scaled = tuple[Array, Array]

MAX_PANELS = 8192
_MAX_STEPS = 20_000  # of a vector through a constant stroke
_CHUNK_CELLS = 4_000_000


def node_count(arithmetic: Arithmetic) -> int:
    return arithmetic.bits // 6 + 2


def normalised(x: Array, logarithm: Array) -> Scaled:
    """For a series (term, batch, …) of vectors or matrices."""
    size = np.abs(mid(x[0])).reshape(x.shape[1], -1).max(axis=1)
    return x / size.reshape(-1, *[1] * (x.ndim - 2)), logarithm + np.log(size)


class Propagation:
    """For one batch of fields. If `backward`, for the adjoint, which runs from the end.

    If `finer`, smooth strokes take two more nodes in each panel. A result is NaN where the fields
    would need too many steps.
    """

    def __init__(
        self,
        liouvillian: Liouvillian,
        fields: Fields,
        algebra: Algebra,
        backward: bool,
        finer: bool,
    ) -> None:
        self.liouvillian, self.fields, self.algebra = liouvillian, fields, algebra
        self.backward, self.finer, self.arithmetic = backward, finer, algebra.arithmetic
        self.dynamics, self.batch = liouvillian.dynamics, fields.values.shape[1]
        self._pieces: dict[tuple[int, Fraction], tuple[Array, list[Sparse] | None]] = {}

    def like(self, algebra: Algebra, fields: Fields | None = None) -> "Propagation":
        return Propagation(
            self.liouvillian, fields or self.fields, algebra, self.backward, self.finer
        )

    def generator(self, panels: Panels, instants: slice = slice(None)) -> Sparse:
        known = self.liouvillian.coefficients(panels, self.algebra).part(instants)
        return self.liouvillian.dressed(known, self.fields, self.algebra, self.backward)

    def _strokes(self, portions: Sequence[Fraction]) -> list[tuple[int, Fraction]]:
        strokes = [(k, portions[k]) for k in self.dynamics.values.strokes if portions[k]]
        return strokes[::-1] if self.backward else strokes

    def _gauge(self, stroke: int) -> Array:
        potentials = self.arithmetic.points(self.liouvillian.gauge(stroke))
        exponents = mid(self.fields.values).T @ potentials
        return mid(np.exp(mid(-exponents if self.backward else exponents)))

    def _gauged(self, panels: Panels, scale: Array, instants: slice = slice(None)) -> Sparse:
        L = self.generator(panels, instants)
        return L.rescaled(scale.repeat(L.data.shape[1] // self.batch, axis=0))

    def _panels(self, stroke: int, portion: Fraction, scale: Array) -> tuple[Panels, int, Array]:
        """Short enough for the speeds at these fields; how many; and for which fields they do."""
        dynamics, nodes = self.dynamics, node_count(self.arithmetic)
        rough, bits = dynamics.rough(stroke), self.arithmetic.bits
        widths = np.diff(np.array(dynamics.cuts(rough, bits))).astype(float).repeat(rough.nodes)
        norms = approximate(self.like(self.algebra.up_to(0))._gauged(rough, scale).norm)
        needed = (norms.reshape(self.batch, -1) / widths).max(axis=1) / min(0.3 * nodes, 8)
        reachable = needed < MAX_PANELS / (1 if self.arithmetic.is_float else 8)
        density = math.ceil(2 ** (math.ceil(2 * math.log2(needed[reachable].max(initial=1))) / 2))
        splits = self.liouvillian.splits(stroke, self.arithmetic, nodes)
        panels = Panels(stroke, portion, nodes + 2 * self.finer, density, splits, self.backward)
        return panels, len(dynamics.cuts(panels, bits)) - 1, reachable

    @lazy
    def _weights(self) -> Array:
        nodes = node_count(self.arithmetic) + 2 * self.finer
        return self.arithmetic.points(radau.tableau(nodes, self.arithmetic.bits)[1])

    # As a matrix

    def matrix(self, portions: Sequence[Fraction]) -> Scaled:
        """Through those portions of the strokes: (term, batch, cell, cell)."""
        whole = None
        for stroke, portion in self._strokes(portions):
            scale = self._gauge(stroke)
            method = self._collocated if self.dynamics.values.smooth[stroke] else self._exponential
            P, logarithm = method(stroke, portion, scale)
            piece = normalised(P * (scale[:, :, None] / scale[:, None]), logarithm)
            whole = piece if whole is None else self.followed(whole, piece)
        if whole is None:
            unit = self.algebra.constant(np.eye(self.dynamics.space.size), self.batch)
            return unit, self.arithmetic.zeros(self.batch)
        return whole

    def followed(self, first: Scaled, then: Scaled) -> Scaled:
        return normalised(self.algebra.times(then[0], first[0]), first[1] + then[1])

    def _exponential(self, stroke: int, portion: Fraction, scale: Array) -> Scaled:
        """Taylor's series over a short time, and then squaring."""
        algebra, arithmetic = self.algebra, self.arithmetic
        L = self._gauged(Panels(stroke, portion, 0), scale)
        sizes = L.norm
        if algebra.bounded:
            sizes = magnitude(L.pattern.row_sums(magnitude(L.data))).max(axis=-1).sum(axis=0)
        logs = approximate(np.log(sizes + 1e-300)) / math.log(2)
        reachable = (logs < arithmetic.bits) & finite(L.data).all(axis=(0, 2))
        shrink = 1 if arithmetic.is_float else math.isqrt(arithmetic.bits) // 2
        squarings = np.maximum(np.ceil(np.where(reachable, logs, 0) + 1e-6) + shrink, 0).astype(int)
        steps = arithmetic.numbers([Fraction(1, 2**k) for k in squarings.tolist()])
        X, logarithm = (
            L.pattern.dense(L.data * steps[:, None], arithmetic),
            arithmetic.zeros(self.batch),
        )
        if not arithmetic.is_float:  # balls cannot overflow, so they need no logarithm
            each = (
                squared_exponential(algebra, X[:, j], shrink, k) for j, k in enumerate(squarings)
            )
            return np.stack(list(each), 1), failed_where(~reachable, logarithm)
        P = exponential(algebra, X, shrink)
        for k in range(squarings.max()):
            rows = np.flatnonzero(squarings > k)
            piece = P[:, rows], logarithm[rows]
            P[:, rows], logarithm[rows] = self.followed(piece, piece)
        return P, failed_where(~reachable, logarithm)

    def _collocated(self, stroke: int, portion: Fraction, scale: Array) -> Scaled:
        panels, total, reachable = self._panels(stroke, portion, scale)
        nodes, size, weights = panels.nodes, self.dynamics.space.size, self._weights
        cells = _CHUNK_CELLS // (1 if self.arithmetic.is_float else 20)
        at_once, whole = max(1, cells // (self.batch * (size * nodes) ** 2)), None
        for first in range(0, total, at_once):
            L = self._gauged(panels, scale, slice(first * nodes, (first + at_once) * nodes))
            data = L.data.reshape(len(L.data), self.batch, -1)
            data = np.where(reachable[:, None] & finite(data), data, self.arithmetic.zeros(1))
            M = L.pattern.dense(
                data.reshape(len(data), -1, nodes, L.data.shape[-1]), self.arithmetic
            )
            steps = collocated(self.algebra, M, weights).reshape(len(M), self.batch, -1, size, size)
            piece = self._product(steps)
            whole = piece if whole is None else self.followed(whole, piece)
        assert whole is not None
        return whole[0], failed_where(~reachable, whole[1])

    def _product(self, steps: Array) -> Scaled:
        """Of steps (term, batch, step, cell, cell), in pairs."""
        logs, (terms, batch, _, *square) = self.arithmetic.zeros(*steps.shape[1:3]), steps.shape
        while (half := steps.shape[2] // 2) > 0:
            sides = (slice(k, 2 * half, 2) for k in (0, 1))
            P, log = self.followed(
                *((steps[:, :, s].reshape(terms, -1, *square), logs[:, s].ravel()) for s in sides)
            )
            steps = np.concatenate(
                [P.reshape(terms, batch, half, *square), steps[:, :, 2 * half :]], 2
            )
            logs = np.concatenate([log.reshape(batch, half), logs[:, 2 * half :]], 1)
        return steps[:, :, 0], logs[:, 0]

    # Applied to a vector

    def carried(self, portions: Sequence[Fraction], x: Array, sizes: Array) -> Scaled:
        """x (term, 1, cell), through those portions of the strokes. `sizes` weigh its cells."""
        logarithm = self.arithmetic.zeros(1)
        for stroke, portion in self._strokes(portions):
            scale, pieces = self._prepared(stroke, portion)
            if pieces is None:
                return failed_where(True, x), logarithm
            step, x = (
                self._picard if self.dynamics.values.smooth[stroke] else self._taylor,
                x / scale,
            )
            weights = mid(scale / self.arithmetic.points(sizes))
            for L in pieces:
                x, logarithm = normalised(self.algebra.rounded(step(L, x, weights)), logarithm)
            x = x * scale
        return normalised(x, logarithm)

    def _prepared(
        self, stroke: int, portion: Fraction
    ) -> tuple[Array, Iterator[Sparse] | list[Sparse] | None]:
        """The gauge, and L × length for each short step. Those of one term are kept for reuse."""
        if (stroke, portion) in self._pieces:
            return self._pieces[stroke, portion]
        scale, kept = self._gauge(stroke), None
        if self.dynamics.values.smooth[stroke]:
            panels, total, reachable = self._panels(stroke, portion, scale)
            instants = (slice(k * panels.nodes, (k + 1) * panels.nodes) for k in range(total))
            pieces = (self._gauged(panels, scale, part) for part in instants)
            cells = (
                total
                * panels.nodes
                * len(self.liouvillian.layout.directed(self.backward).pattern.cells)
            )
            if reachable.all() and (len(self.algebra.monomials) > 1 or cells > self._room):
                return scale, pieces
            kept = list(pieces) if reachable.all() else None
        else:
            L = self._gauged(Panels(stroke, portion, 0), scale)
            if (
                steps := approximate(L.norm)[0] / (4 if self.arithmetic.is_float else 8)
            ) < _MAX_STEPS:
                steps = max(1, math.ceil(steps))
                kept = [Sparse(L.pattern, L.data / steps)] * steps
        self._pieces[stroke, portion] = scale, kept
        return scale, kept

    @property
    def _room(self) -> int:
        return 4 * _CHUNK_CELLS // (1 if self.arithmetic.is_float else 8)

    def _negligible(self, change: Array, x: Array, weights: Array) -> bool:
        """In every term of the series. NaN counts too, since no further step will mend it."""
        sizes = [np.abs(mid(a * weights)).reshape(len(a), -1).max(axis=1) for a in (change, x)]
        return not (sizes[0] > sizes[1] * self.arithmetic.epsilon()).any()

    def _taylor(self, L: Sparse, x: Array, weights: Array) -> Array:
        term = x
        for k in count(1):
            term = L.apply_again(self.algebra, term) / k
            x = x + term
            if k % 3 == 0 and self._negligible(term, x, weights):
                break
        return x

    def _picard(self, L: Sparse, x: Array, weights: Array) -> Array:
        """Collocation by iteration: Y_i = x + Σ_j A_ij L_j Y_j, to which each round adds a term."""
        A = self._weights
        term, end = x.repeat(len(A), axis=1), x
        for k in range(1, 20 + 2 * self.arithmetic.bits):
            slopes = L.apply_again(self.algebra, term)
            term = (
                A @ slopes
                if self.arithmetic.is_float
                else mid(np.stack([matmul(A, mid(s)) for s in slopes]))
            )
            end = end + term[:, -1:]
            if k % 3 == 0 and self._negligible(term, end, weights):
                return end
        return failed_where(True, end)
