"""The dressed propagator of a Brownian machine over some time, which is a Gaussian kernel.

From z to z′ it is exp(c + ½ zᵀVz) times the normal density of z′ with mean Fz and covariance G.
Unlike the Hamiltonian matrix of the same time, none of its parts grows exponentially.
"""

from typing import NamedTuple

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Mask, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, magnitude, widened
from effluct.numeric.linalg.algebra import Algebra, definite, norm, transposed


class Kernel(NamedTuple):
    """Series of matrices, and of the number c. Where the average diverges, c is NaN."""

    F: Numbers
    G: Numbers
    V: Numbers
    c: Numbers = np.zeros(1, int)  # which suits every number type


def _converges(G: Numbers, P: Numbers, size: int) -> Mask:
    """Whether weighing a normal density by exp(½ zᵀPz) left it one, now with the covariance G.

    Otherwise G has an eigenvalue below −1/‖P‖, so the test has a wide margin on both sides.
    """
    G, P = G[..., :size, :size], P[..., :size, :size]
    return definite(G * (2 * norm(P))[..., None, None] + np.eye(size, dtype=int))


def _pinned(algebra: Algebra, kernel: Kernel, size: int) -> Kernel:
    """With the constant among the variables exactly 1 again, so that no error grows from it."""
    F, G = kernel.F, kernel.G
    if F.shape[-1] > size:
        F[..., size, :] = G[..., size, :] = G[..., size] = algebra.arithmetic.zeros(1)
        F[0, :, size, size] += 1
    return kernel


def of_flow(algebra: Algebra, flow: Numbers, c: Numbers, P: Numbers, size: int) -> Kernel:
    """Over a short time, with the weight exp(½ z′ᵀPz′) at its end.

    `flow` takes (X, Y) from the end back to the start, and c is −½ ∫ tr(drift) dt.
    """
    n = P.shape[-1]
    start = flow[..., :n] + algebra.times(flow[..., n:], P)
    F, logarithm = algebra.inverse(start[..., :n, :])
    G = -algebra.times(F, flow[..., :n, n:])
    c = failed_where(~_converges(G[0], P[0], size), c - logarithm / 2)
    return _pinned(algebra, Kernel(F, G, algebra.times(start[..., n:, :], F), c), size)


def followed(algebra: Algebra, first: Kernel, second: Kernel, size: int) -> Kernel:
    """One after the other: the Gaussian integral over the point at which they meet."""
    pull = -algebra.times(first.G, second.V)
    pull[0] = pull[0] + np.eye(pull.shape[-1], dtype=int)
    resolvent, logarithm = algebra.inverse(pull)
    F, G = algebra.times(resolvent, first.F), algebra.times(resolvent, first.G)
    V = first.V + algebra.times(transposed(first.F), second.V, F)
    c = failed_where(~_converges(G[0], second.V[0], size), first.c + second.c - logarithm / 2)
    return prepended(algebra, Kernel(F, G, V, c), Kernel(*second[:3]), size)


def prepended(algebra: Algebra, first: Kernel, second: Kernel, size: int) -> Kernel:
    """As `followed`, where the first kernel has the weight of the second in it already."""
    G = second.G + algebra.times(second.F, first.G, transposed(second.F))
    F = algebra.times(second.F, first.F)
    return _pinned(algebra, Kernel(F, G, first.V, first.c + second.c), size)


def chained(algebra: Algebra, kernels: Kernel, batch: int, size: int) -> Kernel:
    """Many in a row, which stand one batch after the other. Neighbours are joined in pairs."""
    while (count := kernels.c.shape[1] // batch) > 1:
        rows = np.arange(count * batch).reshape(count, batch)
        picks = (rows[:-1:2], rows[1::2], rows[count - count % 2 :])
        first, second, odd = (Kernel(*(part[:, k.ravel()] for part in kernels)) for k in picks)
        joined = followed(algebra, first, second, size)
        kernels = Kernel(*(np.concatenate(pair, 1) for pair in zip(joined, odd, strict=True)))
    return kernels


def repeated(algebra: Algebra, kernel: Kernel, count: int, size: int) -> Kernel:
    """So many times in a row, at least once."""
    result = kernel
    for bit in bin(count)[3:]:
        result = followed(algebra, result, result, size)
        if bit == "1":
            result = followed(algebra, kernel, result, size)
    return result


def endless(algebra: Algebra, kernel: Kernel, size: int) -> Kernel:
    """The limit of ever more repeats, with c as the growth of the logarithm in each.

    Doubling makes F vanish, and then the start and the end are independent. V is the stable
    solution of the Riccati equation, and the inverse of G is the unstable one.
    """
    epsilon, inner = algebra.arithmetic.epsilon(), (..., slice(size), slice(size))
    small, repeats = epsilon * (arb((1, -16)) if algebra.bounded else 1), 1
    for _ in range(algebra.arithmetic.bits + 8):
        remembering = ~(norm(kernel.F[inner]).max(axis=0) < small)
        if not (remembering & finite(kernel.c[0])).any():
            break
        kernel, repeats = followed(algebra, kernel, kernel, size), 2 * repeats
    F, G, V, c = kernel
    if algebra.bounded:  # if all further repeats add less than this, the limit lies within it
        room = epsilon * (1 + norm(V).max() + norm(G).max())
        G, V = G.copy(), widened(V, room)
        G[inner] = widened(G[inner], room)
    zero = algebra.arithmetic.zeros(*V.shape)
    rest = followed(algebra, Kernel(F, G, zero, c), Kernel(F, zero, V), size)
    if algebra.bounded:
        added = np.concatenate([rest.V[..., :size, :], rest.G[..., :size, :]], -1)
        remembering = ~(magnitude(added) < room).all(axis=(0, 2, 3))
    growth = rest.c + rest.V[..., size:, size:].sum(axis=(2, 3)) / 2
    return Kernel(
        F, G, V, failed_where(remembering, growth / algebra.arithmetic.numbers([repeats]))
    )
