"""Measurements of the bare energy on simulated pure states."""

import numpy as np

from effluct.numeric.arithmetic.arrays import Complexes, Floats, Indices
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.model.measurement import EnergyMeasurement
from effluct.numeric.quantum.model.values import QuantumValues

# A measurement changes no probability by more than the coherence that it destroys. This much is
# far below the statistical error of the longest record allowed, and far above the rounding.
_NEGLIGIBLE_COHERENCE = 1e-6


def drawn_levels(states: Complexes, rng: np.random.Generator) -> Indices:
    """A level for each of the states (trajectory, level), by Born's rule."""
    cumulative = (np.abs(states) ** 2).cumsum(axis=1)
    drawn = (1 - rng.random((len(states), 1))) * cumulative[:, -1:]
    return (cumulative < drawn).sum(axis=1)


class EnergyMeter:
    """Reads the energy at one instant, from that of the first level at the start of a record."""

    def __init__(self, values: QuantumValues, when: Instant | None = None) -> None:
        measurement = EnergyMeasurement(values, when)
        with values.exact.active():
            origin = EnergyMeasurement(values).energies(values.exact)[0]
            self.energies = approximate(measurement.energies(values.exact) - origin)
        self._degenerate = measurement.degenerate()

    def dephased(self, rho: Complexes) -> Complexes:
        """The density matrix after a measurement whose outcome is not looked at."""
        return np.where(self._degenerate, rho, 0)

    def disturbs_mixture(self, rho: Complexes) -> bool:
        return bool(np.abs(rho - self.dephased(rho)).max() > _NEGLIGIBLE_COHERENCE)

    def disturbs(self, states: Complexes) -> bool:
        """Whether some of the states (trajectory, level) are superpositions of unequal energies."""
        weights = np.abs(states) ** 2
        elsewhere = (weights * ~self._degenerate[weights.argmax(axis=1)]).sum(axis=1)
        return bool(elsewhere.max() > _NEGLIGIBLE_COHERENCE**2)

    def measure(self, states: Complexes, rng: np.random.Generator) -> Floats:
        """An outcome for each of the states, which collapse in place."""
        levels = drawn_levels(states, rng)
        states *= self._degenerate[levels]
        states /= np.linalg.norm(states, axis=1, keepdims=True)
        return self.energies[levels]
