"""A network's numbers as plain floats, and its dressed rates with their rounding error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.base import Network
from effluct.symbolic.model.parts import Form

# Within these limits no product of two dressed rates leaves the range of float64.
RANGE = 1e100
MAX_TILT = 100


@dataclass(frozen=True)
class Flows:
    """Each rate and each duration has been rounded once."""

    network: Network
    arithmetic: Arithmetic
    durations: Array  # (stroke,)
    rates: Array  # (edge, stroke)
    increments: Array  # (observable, edge, stroke); zero where there is no jump
    blur: Array  # (observable, edge, stroke): the error of each increment

    @lazy
    def sizes(self) -> Array:
        """(observable,): the largest increment."""
        return np.abs(self.increments).max(axis=(1, 2))

    @lazy
    def slack(self) -> Array:
        """(observable,): the error of γ·d in roundings, per unit of γ. Three are those of γ."""
        return 5 * self.sizes + self.blur.max(axis=(1, 2)) / self.arithmetic.epsilon()

    @lazy
    def escape(self) -> Array:
        """(state, stroke), to within `degree` roundings."""
        return scatter_sum(self.rates, self.network.source, self.network.size)

    @lazy
    def degree(self) -> int:
        """The most edges that leave one state."""
        return int(np.bincount(self.network.source).max())

    def roundings(self, gamma: Array) -> Array:
        """In a dressed rate, for each field of a batch; NaN if an exponent could be too large.

        They are the rate's own, four in exp and one in the product, and those of the exponent.
        """
        size = np.abs(gamma)
        return np.where(self.sizes @ size < MAX_TILT, 6 + self.slack @ size, np.nan)

    def exponents(self, gamma: Array) -> Array:
        """γ·d, of shape (edge, stroke, batch)."""
        exponents = self.increments[0, ..., None] * gamma[0]
        for k in range(1, len(gamma)):
            exponents += self.increments[k, ..., None] * gamma[k]
        return exponents

    def dressed(self, gamma: Array) -> Array:
        """k exp(γ·d), likewise."""
        return self.rates[..., None] * np.exp(self.exponents(gamma))


def flows_of(network: Network, forms: Sequence[Form], arithmetic: Arithmetic) -> Flows | None:
    """None if floats cannot hold the numbers that closely."""
    if (found := network.numbers(forms, arithmetic)) is None:
        return None
    durations, rates, increments = found
    present = rates[network.active]
    positive = np.concatenate([durations, present])
    if not (positive.min() > 1 / RANGE and positive.max() < RANGE):
        return None
    if len(present) < rates.size:
        increments = np.where(network.active, increments, 0)
    return Flows(network, arithmetic, durations, rates, increments.mid, increments.rad)
