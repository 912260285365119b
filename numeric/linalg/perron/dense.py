"""A batch of dense matrices: their Perron vectors by squaring, and solutions by an inverse."""

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import finite, magnitude, mid
from effluct.numeric.arithmetic.linear import laid_out
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra, inverse_of, transposed
from effluct.numeric.linalg.perron.matrix import PositiveMatrix, Solver
from effluct.numeric.linalg.positive import NEGLIGIBLE
from effluct.numeric.linalg.products import squared

# Squarings before the first test. They suffice in float64 if the next eigenvalue is below ½.
_FIRST_SQUARINGS = 6
# Each squaring only doubles the time that has passed. After this many, the rates are far apart.
_STIFF_SQUARINGS = 12


class DenseMatrix(PositiveMatrix):
    def __init__(self, matrices: Numbers, monomials: Monomials, arithmetic: Arithmetic) -> None:
        """`matrices` has the shape (term, batch, state, state)."""
        super().__init__(monomials, arithmetic)
        self._matrices, self._centres = matrices, laid_out(mid(matrices))
        self.root, self.left, self._right = _by_squaring(self._centres[0], self.plain.up_to(0))

    @lazy
    def solver(self) -> "Inverse":
        return Inverse(self._centres[0], self.root, self.left, self._right)

    def times(self, algebra: Algebra, x: Numbers, column: bool, top: bool = False) -> Numbers:
        M = self._matrices if algebra.bounded else self._centres
        return algebra.times(M if column else transposed(M), x[..., None], top=top)[..., 0]

    def magnitudes(self) -> Numbers:
        return (self.left[:, None] @ magnitude(self._matrices[1:]))[..., 0, :]


def _by_squaring(M: Numbers, algebra: Algebra) -> tuple[Numbers, Numbers, Numbers]:
    """The root, and the left and the right vector, without bounds.

    The powers of a matrix with no negative entry tend to the product of both vectors. Nothing
    cancels in them, so the smallest entries of the vectors are as right as the largest. For a stiff
    matrix in balls they start afresh from (σ − M)⁻¹, with σ just above the root, which skips to the
    next time scale.
    """
    (batch, n, _), arithmetic = M.shape, algebra.arithmetic
    if n == 1:
        return M[:, 0, 0], algebra.zeros(batch, 1) + 1, algebra.zeros(batch, 1) + 1
    # The shift makes the diagonal positive, and damps eigenvalues that are near minus the root.
    fastest = np.maximum(-M.diagonal(axis1=1, axis2=2).min(axis=1), algebra.zeros(1))
    shift = mid(fastest + (mid(M.sum(axis=1)).min(axis=1) + fastest) / 4)
    power = laid_out(mid(M + np.eye(n, dtype=int) * shift[:, None, None])[None])
    done, count = 0, _FIRST_SQUARINGS
    while True:
        power = squared(algebra, power, np.full(batch, count), NEGLIGIBLE * (n > 12))[0].matrices
        left, right = (_to_scale(mid(power[0].sum(axis=axis))) for axis in (1, 2))
        image = mid((left[..., None] * M).sum(axis=1))
        root = mid((image * right).sum(axis=1) / (left * right).sum(axis=1))
        rounding = (4 * n + 8) * arithmetic.epsilon() * (np.abs(root) + fastest)
        vectors, images = (
            np.stack([left, right]),
            np.stack([image, (M * right[:, None]).sum(axis=2)]),
        )
        misses = np.abs(images - root[:, None] * vectors) > rounding[:, None] * vectors
        done, count = done + count, 2 + done // 2
        if not misses.any() or done > arithmetic.bits:
            return root, left, right
        if done > _STIFF_SQUARINGS and not arithmetic.is_float:
            ceiling = mid((image / left).max(axis=1) + 2 * rounding)
            resolvent = _inverse(M, ceiling, left, np.ones(left.shape, int))
            usable = (finite(resolvent) & (resolvent >= 0)).all(axis=(1, 2), keepdims=True)
            power = np.where(usable, resolvent, power)


def _to_scale(vectors: Numbers) -> Numbers:
    return mid(vectors / vectors.max(axis=-1, keepdims=True))


def _inverse(M: Numbers, shift: Numbers, left: Numbers, kept: Indices) -> Numbers:
    """Of shift − M, on the states that are `kept`.

    Scaled by the left vector it has dominant diagonals, so elimination exchanges no rows.
    """
    unit, pairs = np.eye(M.shape[-1], dtype=int), kept[:, :, None] * kept[:, None]
    scaled = (shift[:, None, None] * unit - M) * (left[:, :, None] / left[:, None])
    inverse = inverse_of(mid(scaled * pairs + unit * (1 - pairs)))
    return mid(inverse * (left[:, None] / left[:, :, None]) * pairs)


class Inverse(Solver):
    def __init__(self, M: Numbers, root: Numbers, left: Numbers, right: Numbers) -> None:
        self.left, self.right = left, right
        self._inverse = _inverse(M, root, left, (~self.ground).astype(int))

    def grounded(self, b: Numbers, column: bool) -> Numbers:
        inverse = self._inverse if column else transposed(self._inverse)
        return mid((inverse @ b[..., None])[..., 0])
