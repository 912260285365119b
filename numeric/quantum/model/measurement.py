"""The two measurements of the bare energy, one at each end of a record, that define its work.

The work is the change of the measured energy, less the energy that the jumps bring in. Machines
from matrices have no bare energy, and nothing is measured in them.
"""

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls, Mask
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.model.times import Instant, read_instant
from effluct.numeric.quantum.model.values import QuantumValues


class EnergyMeasurement:
    """The measurement at one instant, which by default is the start of a record."""

    def __init__(self, values: QuantumValues, when: Instant | None = None) -> None:
        self._values = values
        self._when = when or read_instant(values, 0, "t", zero=True)

    def energies(self, arithmetic: Arithmetic) -> Balls:
        """The outcome for each level, after any quench at that instant. Balls must be active."""
        values = self._values
        stroke, portion = self._when.stroke_under_way() if values.periodic else (0, 0)
        fractions = arithmetic.numbers([portion])
        return values.at_instants(values.lindblad.energies, arithmetic, stroke, fractions)[:, 0, 0]

    def degenerate(self) -> Mask:
        """(level, level): the pairs of equal energy, whose coherence survives the measurement."""
        with self._values.exact.active():
            energies = self.energies(self._values.exact)
            return ~nonzero(np.subtract.outer(energies, energies))
