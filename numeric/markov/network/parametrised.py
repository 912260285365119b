"""The edges of a `Machine` for a batch of parameter values."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.markov.network.base import Edges, Network
from effluct.symbolic.markov.machine import Machine, jumps, long_time_increments

COUPLING, WEIGHT = "(coupling)", "(weight)"  # columns beside the currents; no name can clash


class ParametrisedNetwork(Network):
    """A machine's edges for a batch of parameter values, unchecked."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        self.machine, self.states, self.currents = machine, tuple(machine.states), machine.currents
        edges = jumps(machine)
        self.source, self.target = np.array([(j.source, j.target) for j in edges]).T.copy()
        self.smooth = tuple(not stroke.is_constant for stroke in machine.protocol) or (False,)
        steps = [long_time_increments(machine, jump) for jump in edges]
        self._columns = {COUPLING: [j.coupling for j in edges], WEIGHT: [j.weight for j in edges]}
        self._columns |= {c: [step.get(c, sp.S.Zero) for step in steps] for c in self.currents}

    def columns(
        self,
        arithmetic: Arithmetic,
        stroke: int | None = None,
        fractions: Array = None,
        names: Sequence[str] | None = None,
    ) -> dict[str, Array]:
        """Arrays (edge, instant, batch) of couplings, weights and each current, or of `names`."""
        names = list(self._columns) if names is None else names
        expressions = [expr for name in names for expr in self._columns[name]]
        block = self.at_instants(expressions, arithmetic, stroke, fractions)
        edges = len(self.source)
        return {name: block[k * edges : (k + 1) * edges] for k, name in enumerate(names)}

    def couplings(
        self, arithmetic: Arithmetic, stroke: int | None = None, at: Array = None
    ) -> Array:
        return self.at_instants(self._columns[COUPLING], arithmetic, stroke, at)

    def energies(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> Array:
        return self.at_instants(list(self.machine.states.values()), arithmetic, stroke, fractions)

    def _edges(self, columns: dict[str, Array], active: Array, arithmetic: Arithmetic) -> Edges:
        rates = columns.pop(COUPLING) * columns.pop(WEIGHT)
        return Edges(np.where(active[..., None], rates, arithmetic.zeros(1)), columns)

    def edges(self, arithmetic: Arithmetic) -> Edges:
        return self._edges(self.columns(arithmetic), self.active, arithmetic)

    def sample(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> Edges:
        columns = self.columns(arithmetic, stroke, fractions)
        return self._edges(columns, self.active[:, stroke, None], arithmetic)
