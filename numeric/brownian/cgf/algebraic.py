"""The algebraic Riccati equation AᵀP + PA + PSP + V = 0 of a steady machine, in floats.

The eigenvectors of H = [[A, S], [−V, −Aᵀ]] locate its stable and its unstable solution. Newton's
method then corrects them at the working precision, and gives their series. So a small P keeps its
relative accuracy, which a logarithm of a kernel's determinant does not.
"""

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.linalg.algebra import Algebra, norm, transposed

# Rounding moves an imaginary eigenvalue off its axis by up to about this share of ‖H‖.
_IMAGINARY = 2.0**-42
# A Newton step errs by the square of the eigenvectors' condition number, in units of rounding.
_MAX_CONDITION = 1e5
# A last correction above this share of P means that the steps gain too little to be relied on.
_CONVERGED = 2.0**-26


def solutions(algebra: Algebra, H: Floats) -> Floats | None:
    """The stable and the unstable P (2, term, batch, n, n), from H (term, batch, 2n, 2n).

    They are NaN beyond a branch point, where H has imaginary eigenvalues. The result is None if
    the eigenvectors are no good, as under critical damping.
    """
    n, constant = H.shape[-1] // 2, H[0].astype(float)
    exists = np.isfinite(constant).all(axis=(1, 2))
    eigenvalues, vectors = np.linalg.eig(constant[exists])
    hyperbolic = np.abs(eigenvalues.real).min(axis=1) > _IMAGINARY * norm(constant[exists])
    exists[exists] = hyperbolic
    result = np.full((2, *H.shape[:2], n, n), np.nan, H.dtype)
    if not exists.any():
        return result

    # Both solutions stand in one batch, the stable ones first.
    order = np.argsort(eigenvalues.real, axis=1)[hyperbolic]
    rows = np.tile(np.flatnonzero(hyperbolic), 2)[:, None]
    columns = np.concatenate([order[:, :n], order[:, n:]])
    rates, vectors = eigenvalues[rows, columns], transposed(vectors[rows, :, columns])
    vectors = vectors / np.abs(vectors[:, :n]).max(axis=1, keepdims=True)
    try:
        X, inverse = vectors[:, :n], np.linalg.inv(vectors[:, :n])
    except np.linalg.LinAlgError:
        return None
    if not (norm(inverse) < _MAX_CONDITION).all():
        return None

    H = np.concatenate([H[:, exists]] * 2, axis=1)
    A, S, V = H[..., :n, :n], H[..., :n, n:], -H[..., n:, :n]
    P, sums = np.zeros_like(A), rates[:, :, None] + rates[:, None]
    P[0] = (vectors[:, n:] @ inverse).real
    # Each step settles one more degree. A noisy run lacks the last, which so counts as an error.
    for _ in range(algebra.monomials.degrees[-1] + 1 + (algebra.seed is None)):
        P = (P + transposed(P)) / 2
        half = algebra.times(P, A + algebra.times(S, P) / 2)
        residual = (half + transposed(half) + V).astype(float)
        # Lyapunov's equation, in the eigenvectors X of A + SP.
        correction = (transposed(inverse) @ (transposed(X) @ residual @ X / sums) @ inverse).real
        P = P - correction
    if not (norm(correction[0]) < _CONVERGED * (1 + norm(P[0]))).all():
        return None
    P = algebra.rounded(P)
    result[:, :, exists] = P.reshape(len(P), 2, -1, n, n).swapaxes(0, 1)
    return result
