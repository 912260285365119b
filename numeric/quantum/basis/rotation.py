"""Turning a basis slightly, so that chosen entries of some matrices vanish.

In the basis V(1 + Ω), with Ω small and anti-Hermitian, a matrix M becomes M + MΩ − ΩM. The Ω that
leaves least of the chosen entries solves a linear least-squares problem: a Gauss–Newton step.
"""

import numpy as np

from effluct.numeric.arithmetic.arrays import Complexes, Mask
from effluct.numeric.quantum.model.matrices import Matrices, adjoint

# An entry is guessed to vanish if it is at most so many times what rounding explains. The first
# guess allows for a basis that is good to only half the digits; `fitted` then checks each guess.
GUESSES = (1e8, 1e5, 1e2)

_STEPS = 4  # each squares the error, or else the entries cannot vanish
_ITERATIONS = 2000


def correction(matrices: Complexes, vanishing: Mask, residual: Complexes) -> Complexes:
    """Ω, for matrices (instant, operator, n, n) whose `vanishing` entries hold the `residual`."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    size, unit = matrices.shape[-1], np.abs(matrices).max()
    matrices, back = matrices / unit, adjoint(matrices) / unit

    def skew(x: Complexes) -> Complexes:
        square = np.ascontiguousarray(x).view(complex).reshape(size, size)
        return (square - adjoint(square)) / 2

    def change(x: Complexes) -> Complexes:
        turn = skew(x)
        return ((matrices @ turn - turn @ matrices) * vanishing).ravel().view(float)

    def transposed(y: Complexes) -> Complexes:
        chosen = np.ascontiguousarray(y).view(complex).reshape(matrices.shape) * vanishing
        return skew((back @ chosen - chosen @ back).sum(axis=(0, 1))).ravel().view(float)

    linear = LinearOperator((2 * matrices.size, 2 * size**2), change, transposed, dtype=float)
    wanted = (-residual / unit).ravel().view(float)
    return skew(lsqr(linear, wanted, atol=1e-12, btol=1e-14, conlim=0, iter_lim=_ITERATIONS)[0])


def fitted(matrices: Matrices, vectors: Complexes, vanishing: Mask) -> Complexes | None:
    """A basis near the given one in which those entries are within rounding, if there is any."""
    before = np.inf
    for _ in range(_STEPS):
        turned = matrices.turned(vectors).in_errors()
        residual = turned * vanishing
        if (miss := np.abs(residual).max()) <= 1:
            return vectors
        if not miss < before / 4:
            break
        before = miss
        # The nearest unitary matrix to V(1 + Ω) is its polar factor.
        left, _, right = np.linalg.svd(vectors + vectors @ correction(turned, vanishing, residual))
        vectors = left @ right
    return None
