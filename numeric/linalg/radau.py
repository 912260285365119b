"""Radau IIA collocation of any order, for the linear equation Y′ = M·Y, stiff or not.

Over one panel, the stages Y_i at the nodes solve Y_i = 1 + Σ_j A_ij M_j Y_j, and the last of them
is the panel's propagator. Arrays have the shape (…, node, row, column), and M includes the panel's
length.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Floats, Numbers
from effluct.numeric.arithmetic.bounds import approximate, failed_where, mid
from effluct.numeric.arithmetic.linear import from_flint, matmul, to_flint
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg.algebra import Algebra, inverse_of

Slopes = Callable[[Numbers], Numbers]  # from the stages Y to M·Y

# Corrections in float64 converge quickly, and keep small entries right, for M within this range.
_FLOAT_RANGE = 1e-100, 1e10
_SETTLED = 32  # roundings of the stages, below which a correction is itself rounding


def node_count(arithmetic: Arithmetic) -> int:
    """In a panel. Each node raises the order by two, which gains about six bits."""
    return arithmetic.bits // 6 + 2


def _legendre(x: Numbers, last: int) -> list[Numbers]:
    """Legendre's polynomials up to the degree `last`."""
    values = [x * 0 + 1, x]
    for k in range(1, last):
        values.append(mid(((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1)))
    return values


@lru_cache(maxsize=32)
def tableau(node_count: int, bits: int) -> tuple[Balls, Balls]:
    """The nodes c in (0, 1], and A with ∫_0^{c_i} p = Σ_j A_ij p(c_j) for polynomials p."""
    m, arithmetic = node_count, Arithmetic(bits + 64)
    guesses = np.polynomial.legendre.legroots([0] * (m - 1) + [-1, 1])
    with arithmetic.active():
        x = arithmetic.points(np.sort(guesses.real)[:-1])
        for _ in range(bits.bit_length()):  # Newton on P_m − P_{m−1}
            p = _legendre(x, m)
            x = mid(x - (p[m] - p[m - 1]) * (x + 1) / (m * (p[m] + p[m - 1])))
        x = np.append(x, arb(1))
        p = _legendre(x, m)
        integrals = [(x + 1) / 2] + [(p[k + 1] - p[k - 1]) / (4 * k + 2) for k in range(1, m)]
        weights = to_flint(np.array(p[:m])).solve(to_flint(np.array(integrals)), algorithm="approx")
        nodes = mid((x + 1) / 2)
        nodes[-1] -= arithmetic.epsilon(0.95)  # a protocol need not be defined beyond its end
        return nodes, from_flint(weights).T


@lru_cache(maxsize=4)
def differentiation(node_count: int, bits: int) -> Balls:
    """A⁻¹, which takes a polynomial's rises since the start to its slopes at the nodes."""
    with Arithmetic(bits + 64).active():
        return mid(from_flint(to_flint(tableau(node_count, bits)[1]).mid().inv()))


def smoothed(values: Floats, node_count: int, degree: int, arithmetic: Arithmetic) -> Numbers:
    """A polynomial near floats (…, node) at the nodes, which unlike them is smooth to any digit."""
    if node_count <= degree + 1:
        return arithmetic.points(values)
    x = arithmetic.points(2 * tableau(node_count, arithmetic.bits + 32)[0] - 1)
    basis = np.array(_legendre(x, degree))
    return mid(arithmetic.points(values @ np.linalg.pinv(approximate(basis))) @ basis)


def _across_nodes(weights: Numbers, values: Numbers) -> Numbers:
    """Σ_j weights[i, j] · values[…, j, :, :]."""
    if values.dtype == object:  # as one product, so that flint converts the weights only once
        columns = np.moveaxis(values, -3, 0)
        flat = matmul(weights, mid(columns).reshape(len(columns), -1))
        return np.moveaxis(flat.reshape(columns.shape), 0, -3)
    return (weights @ values.reshape(*values.shape[:-2], -1)).reshape(values.shape)


class _Elimination:
    """Solves Y_i − Σ_j A_ij M_j Y_j = known_i, from one block of rows to the next.

    M may join only the same or neighbouring blocks. If there are several, its columns must be
    diagonally dominant, or nearly so, which makes pivoting between the blocks unnecessary.
    """

    def __init__(self, M: Numbers, weights: Numbers, blocks: Sequence[slice]) -> None:
        def coupling(a: slice, b: slice) -> Numbers:
            product = weights[:, None, :, None] * M[..., a, b].swapaxes(-3, -2)[..., None, :, :, :]
            return product.reshape(*product.shape[:-4], -1, len(weights) * product.shape[-1])

        self._blocks, self._inverses = blocks, []
        self._below: list[Numbers] = []
        self._above: list[Numbers] = []
        for k, block in enumerate(blocks):
            pivot = -coupling(block, block)
            pivot += np.eye(pivot.shape[-1], dtype=int)
            if k:
                self._below.append(coupling(block, blocks[k - 1]))
                pivot -= matmul(self._below[-1], self._above[-1])
            self._inverses.append(mid(inverse_of(mid(pivot))))
            if k + 1 < len(blocks):
                self._above.append(mid(matmul(self._inverses[-1], coupling(block, blocks[k + 1]))))

    def solve(self, known: Numbers) -> Numbers:
        parts: list[Numbers] = []
        for k, block in enumerate(self._blocks):
            b = known[..., block, :].reshape(*known.shape[:-3], -1, known.shape[-1])
            b = b + matmul(self._below[k - 1], parts[-1]) if k else b
            parts.append(mid(matmul(self._inverses[k], b)))
        for k in reversed(range(len(parts) - 1)):
            parts[k] = mid(parts[k] + matmul(self._above[k], parts[k + 1]))
        shape = (*known.shape[:-2], -1, known.shape[-1])
        return np.concatenate([part.reshape(shape) for part in parts], -2)


def _fits_floats(M: Numbers) -> bool:
    sizes = np.abs(approximate(M))[M != 0]
    return not ((sizes < _FLOAT_RANGE[0]) | (sizes > _FLOAT_RANGE[1])).any()


class _StageEquations:
    """Solved in float64 where that can be done, and then corrected at the working precision."""

    def __init__(
        self,
        M: Numbers,
        weights: Numbers,
        arithmetic: Arithmetic,
        blocks: Sequence[slice],
        slopes: Slopes | None,
    ) -> None:
        self._weights, self._outer = weights, arithmetic
        self._inner = inner = (
            FLOAT64.plain if arithmetic.is_float or _fits_floats(M) else arithmetic
        )
        self._elimination = _Elimination(inner.points(M), inner.points(weights), blocks)
        self._corrected = inner != arithmetic or (slopes is not None and arithmetic.is_float)
        self._slopes = slopes or (lambda stages: matmul(M, stages))

    def _solved(self, known: Numbers) -> Numbers:
        return self._outer.points(self._elimination.solve(self._inner.points(mid(known))))

    def solve(self, known: Numbers) -> Numbers:
        """NaN where a panel is too stiff for the corrections to converge."""
        stages = self._solved(known)
        if not self._corrected:
            return stages
        size = before = _largest(stages)
        rounding = mid(size * self._outer.epsilon())
        residual, stalled = self._residual(known, stages), np.zeros(size.shape, bool)
        for _ in range(7 + self._outer.bits // 16):
            correction = self._solved(residual)
            stages, change = mid(stages + correction), _largest(correction)
            # The next correction would be smaller in the same ratio again.
            going = (change * change > 2 * rounding * before) & (change > _SETTLED * rounding)
            if not going.any():
                return stages
            # In a very stiff panel, the rounding in each fresh residual limits what the inverse
            # can gain. From then on the last residual is updated instead, which adds no more.
            stalled, before = stalled | going & (8 * change > before), change
            fresh = self._residual(known, stages)
            if stalled.any():
                fresh = np.where(stalled, self._residual(residual, correction), fresh)
            residual = fresh
        return failed_where(going, stages)

    def _residual(self, known: Numbers, stages: Numbers) -> Numbers:
        return known - stages + _across_nodes(self._weights, self._slopes(stages))


def _largest(stages: Numbers) -> Numbers:
    return np.abs(stages).max(axis=(-3, -2, -1), keepdims=True)


def stages(
    algebra: Algebra,
    M: Numbers,
    weights: Numbers,
    blocks: Sequence[slice] = (slice(None),),
    slopes: Slopes | None = None,
) -> Numbers:
    """The series of the stages, from that of M: both are (term, …, node, n, n).

    `blocks` are groups of rows that M joins only to their neighbours. `slopes` may form M(0)·Y in a
    way that has less cancellation than M(0) itself has.
    """
    M, degrees = mid(M), np.array(algebra.monomials.degrees)
    equations = _StageEquations(M[0], weights, algebra.arithmetic, blocks, slopes)
    result = algebra.zeros(*M.shape)
    result[0] = equations.solve(result[0] + np.eye(M.shape[-1], dtype=int))
    for degree in range(1, algebra.degree + 1):
        forcing = algebra.up_to(degree).times(M, result, top=True)
        result[degrees == degree] = equations.solve(_across_nodes(weights, forcing))
    return result


def propagators(algebra: Algebra, M: Numbers, weights: Numbers) -> Numbers:
    """Y at the end of each panel, as a series (term, …, n, n)."""
    return algebra.rounded(stages(algebra, M, weights)[..., -1, :, :])
