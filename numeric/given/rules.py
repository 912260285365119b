"""Quadrature rules on Chebyshev nodes in [0, 1], each with the means to estimate its error."""

from functools import lru_cache

import numpy as np
from flint import arb, fmpq

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.number_types import Arithmetic


def degree_for(bits: int) -> int:
    """It grows in step with the precision, so that one mesh suits all precisions."""
    return max(28, 2 * round(0.24 * bits))


@lru_cache(maxsize=32)
def rule(bits: int, closed: bool) -> tuple[Balls, Balls]:
    """The nodes, which are exact, and three rows of weights for them.

    The first row integrates. The other two give the last two Chebyshev coefficients of the
    interpolant, which estimate the error. The closed rule, Clenshaw and Curtis's, has nodes on the
    ends and so sees a kink however near an end it is. Fejér's open one is for a singular end.
    """
    n = degree_for(bits)
    count = n if closed else n + 1
    places = 2 * np.arange(n + 1) + (not closed)  # angles, in units of π/(2 count)
    with Arithmetic(bits + 48).active():
        cosines = np.array([arb.cos_pi_fmpq(fmpq(k, 2 * count)) for k in range(4 * count)])
        shares = np.full(n + 1, arb(2) / count)
        if closed:
            shares[[0, -1]] /= 2

        def coefficient(k: int) -> Balls:
            halved = k == 0 or (closed and k == n)
            return cosines[k * places % len(cosines)] * shares / (1 + halved)

        weights = sum(coefficient(k) / (1 - k * k) for k in range(0, n + 1, 2))
        nodes = np.array([((1 - cosine) / 2).mid() for cosine in cosines[places]])
        return nodes, np.stack([weights, coefficient(n), coefficient(n - 1)])
