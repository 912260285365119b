"""Looking through smooth strokes: their meshes, their edges, and the signs of their rates."""

import numpy as np
from flint import arb

from effluct.numeric.algorithms import mesh
from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.blueprint import COUPLING, WEIGHT
from effluct.numeric.markov.network.edge_checks import check_edges, edge_error
from effluct.numeric.markov.network.parametrised import ParametrisedNetwork
from effluct.numeric.model.meshes import Meshes
from effluct.numeric.model.value_checks import NOT_REAL, negative
from effluct.symbolic.errors import ModelError

_SLOW = 30  # rate × duration


class Survey:
    """It marks the network's edges as `active`, and its strokes as `slow`, as it finds them so."""

    def __init__(self, network: ParametrisedNetwork, scale_bits: int) -> None:
        self.network = network
        self.meshes = Meshes(self._coefficients, self._diverging, scale_bits)

    def peak_rates(self, stroke: int) -> Numbers:
        """Checks a smooth stroke and finds its edges. Gives the peak rate of each."""
        with (arithmetic := self.meshes.arithmetic).active():
            # Coarsely first, so that a plain fault is named before the mesh runs into it.
            self._scan(stroke, mesh.spread([(0, 0)], 16), arithmetic)
            samples = min(128, 2048 // len(self.network.source))
            while True:  # an edge that only a pulse switches on brings its rate law into the mesh
                known, panels = self.network.active[:, stroke].copy(), self.meshes.of(stroke).panels
                fractions = mesh.spread(panels, max(3, samples // len(panels)))
                couplings, rates = self._scan(stroke, fractions, arithmetic)
                if (known == self.network.active[:, stroke]).all():
                    break
                self.meshes.forget(stroke)
            found = self.meshes.negative(
                stroke, lambda at: self.network.couplings(arithmetic, stroke, at)[..., 0], couplings
            )
            if found is not None:
                fault = negative(found[1])
                raise edge_error(self.network.machine, found[0], stroke, COUPLING, fault)
            if (rates * self.network.durations(arithmetic)[stroke] > _SLOW).any():
                self.network.slow |= {stroke}
            peaks = arithmetic.zeros(len(couplings))
            peaks[self.network.active[:, stroke]] = mid(rates).max(axis=1)
            return peaks

    def _scan(
        self, stroke: int, fractions: Numbers, arithmetic: Arithmetic
    ) -> tuple[Numbers, Numbers]:
        """The couplings of all edges, and the rates of those that have been seen to be present."""
        found = self.network.columns(arithmetic, stroke, fractions)
        columns = {name: column[..., 0] for name, column in found.items()}
        check_edges(self.network.machine, columns, np.full(len(fractions), stroke))
        present = nonzero(columns[COUPLING])
        self.network.active[:, stroke] |= present.any(axis=1)
        rates = np.where(present, columns[COUPLING] * columns[WEIGHT], arb(0))
        return columns[COUPLING], rates[self.network.active[:, stroke]]

    def _coefficients(self, stroke: int, arithmetic: Arithmetic, fractions: Numbers) -> Numbers:
        columns = self.network.columns(arithmetic, stroke, fractions)
        weights = np.where(self.network.active[:, stroke, None, None], columns[WEIGHT], arb(1))
        columns[WEIGHT] = columns[COUPLING] * weights
        return np.concatenate(list(columns.values()))[..., 0]

    def _diverging(self, stroke: int, row: int) -> ModelError:
        column, edge = divmod(row, len(self.network.source))
        name = (COUPLING, WEIGHT, *self.network.currents)[column]
        return edge_error(self.network.machine, edge, stroke, name, NOT_REAL)
