"""The derivatives of a simple eigenvalue, by Rayleigh–Schrödinger perturbation theory.

Write A(s) x(s) = λ(s) x(s) as series in s. Their terms k then obey::

    (A_0 − λ_0) x_k − λ_k x_0 = −b_k,      b_k = Σ (A_i − λ_i) x_j

The sum is over the pairs of terms i and j whose product is term k, and holds only what lower
degrees have already given. So each degree takes one product with A, and one linear solve.
"""

from collections.abc import Callable

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.linalg.algebra import Algebra

# The series A(s) x(s), for vectors x (term, batch, row), as far as the algebra's terms go. It may
# leave out all but the terms of the highest degree.
Product = Callable[[Algebra, Numbers], Numbers]
# From some b_k (term, batch, row) to their λ_k (term, batch) and x_k. The flag says whether the x_k
# are wanted; if not, they may be None.
Solver = Callable[[Numbers, bool], tuple[Numbers, Numbers | None]]


def eigenpair_series(
    algebra: Algebra,
    product: Product,
    solve: Solver,
    root: Numbers,
    vector: Numbers,
    whole_vector: bool = False,
) -> tuple[Numbers, Numbers]:
    """λ(s) of shape (term, batch) and x(s) of shape (term, batch, row), from λ_0 and x_0.

    The terms of x(s) of the highest degree do not enter λ(s). They are left at zero, unless the
    `whole_vector` is wanted.
    """
    degrees = np.array(algebra.monomials.degrees)
    vectors = algebra.zeros(len(degrees), *vector.shape)
    roots = algebra.zeros(len(degrees), len(vector), 1)
    vectors[0], roots[0] = vector, root[:, None]
    for degree in range(1, degrees[-1] + 1):
        part, new = algebra.up_to(degree), np.flatnonzero(degrees == degree)
        known = vectors[: new[-1] + 1]
        forcing = product(part, known)[-len(new) :] - part.scaled(roots, known, top=True)
        wanted = bool(whole_vector or degree < degrees[-1])
        roots[new, :, 0], corrections = solve(forcing, wanted)
        if wanted:
            vectors[new] = corrections
    return roots[..., 0], vectors
