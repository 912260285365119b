"""Panels that shrink where a stiff stroke changes abruptly, so that few of them resolve it."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers

_UNEVEN = 6  # the ratio of rates within a panel, from which a stiff one is cut


def graded(
    cuts: list[Fraction], escape: Callable[[list[Fraction]], Numbers], nodes: int
) -> list[Fraction]:
    """`escape(cuts)` gives the escape rates times the panel's length: (state, node, panel).

    Radau's method damps the modes that have died, so a stiff panel can be long while its rates
    stay of one size. Where a fast rate fades out, the state freezes within a thin layer.
    """
    for _ in range(60):
        rates = escape(cuts)
        high, low = rates.max(axis=1), rates.min(axis=1)
        uneven = ((high > 4 * nodes) & (high > _UNEVEN * low)).any(axis=0)
        if not uneven.any():
            break
        pairs = (pair for pair, cut in zip(pairwise(cuts), uneven, strict=True) if cut)
        cuts = sorted([*cuts, *((a + b) / 2 for a, b in pairs)])
    # Panels that double from the start resolve the relaxation after a quench.
    stiffness = float(np.max(high[:, 0])) * 4 / nodes
    halvings = math.ceil(math.log2(min(max(stiffness, 1), 1e300)))
    return [cuts[0], *(cuts[1] / 2**k for k in range(halvings, 0, -1)), *cuts[1:]]


def halved(cuts: list[Fraction], times: int) -> list[Fraction]:
    parts = 2**times
    return [*(a + (b - a) * k / parts for a, b in pairwise(cuts) for k in range(parts)), cuts[-1]]
