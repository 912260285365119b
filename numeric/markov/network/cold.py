"""Recognising a cycle that hardly ever leaves its ground state."""

from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices

_GAP = 4  # in units of kT, from which a jump counts as rare


class ColdRates(NamedTuple):
    """Logarithms of the peak rates in each stroke."""

    edges: Floats  # (edge, stroke); −∞ where there is no jump
    escape: Floats  # (state, stroke): of the fastest jump out; +∞ where there is none

    def ground(self, stroke: int) -> int:
        return int(np.argmin(self.escape[:, stroke]))


def cold_rates(size: int, source: Indices, edges: Floats) -> ColdRates | None:
    """None unless every jump out of the ground state is rare beside its reverse."""
    escape = np.full((size, edges.shape[1]), -np.inf)
    np.maximum.at(escape, source, edges)
    rates = ColdRates(edges, np.where(escape > -np.inf, escape, np.inf))
    for k, logs in enumerate(edges.T):
        up = np.flatnonzero((source == rates.ground(k)) & (logs > -np.inf))
        if (logs[up ^ 1] - logs[up] < _GAP).any():
            return None
    return rates
