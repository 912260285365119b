"""The edges of a `Machine` for a batch of parameter values."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.base import Edges, Network
from effluct.numeric.model import values as program
from effluct.symbolic.markov.machine import Machine, jumps


class ParametrisedNetwork(Network):
    """A machine's edges for a batch of parameter values, unchecked."""

    batch = 1

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.states = tuple(machine.states)
        self.source = np.array([jump.source for jump in jumps(machine)])
        self.target = np.array([jump.target for jump in jumps(machine)])
        self.currents = machine.currents
        self.parameter_names = tuple(machine.parameters)
        self.efficiency = machine.efficiency
        self.periodic = not machine.is_steady
        self.smooth = tuple(not stroke.is_constant for stroke in machine.protocol) or (False,)
        self._columns = program.edge_expressions(machine)
        self._values: dict[Arithmetic, program.Values] = {}

    def varied(self, arithmetic: Arithmetic) -> Mapping[str, Array]:
        return {}

    def values(self, arithmetic: Arithmetic) -> program.Values:
        if arithmetic not in self._values:
            varied = self.varied(arithmetic)
            self._values[arithmetic] = program.parameter_values(self.machine, arithmetic, varied)
        return self._values[arithmetic]

    def evaluate(self, expressions: Sequence[sp.Expr], arithmetic: Arithmetic) -> list[Array]:
        return program.evaluate(expressions, self.values(arithmetic), arithmetic)

    def durations(self, arithmetic: Arithmetic) -> Array:
        lengths = [stroke.duration for stroke in self.machine.protocol] or [sp.S.One]
        return program.stacked(self.evaluate(lengths, arithmetic), self.batch)

    def moments(
        self, arithmetic: Arithmetic, stroke: int | None, fractions: Array = None
    ) -> tuple[program.Values, int]:
        """Parameters and controls, and their number of moments: through one stroke, or for each."""
        durations = self.durations(arithmetic)
        starts = [arithmetic.zeros(self.batch)]
        for k in range(len(durations) - 1 if stroke is None else stroke):
            starts.append(starts[-1] + durations[k])
        if stroke is None:
            strokes, times = list(range(len(durations))), np.stack(starts) + durations * 0.40625
        else:
            strokes, times = [stroke], starts[-1] + durations[stroke] * fractions[:, None]
        values = self.values(arithmetic)
        return program.with_controls(self.machine, values, strokes, times, arithmetic), len(times)

    def columns(
        self,
        arithmetic: Arithmetic,
        stroke: int | None = None,
        fractions: Array = None,
        names: Sequence[str] | None = None,
    ) -> dict[str, Array]:
        """Arrays (edge, moment, batch) of couplings, weights and each current, or of `names`."""
        values, count = self.moments(arithmetic, stroke, fractions)
        names = list(self._columns) if names is None else names
        expressions = [expr for name in names for expr in self._columns[name]]
        table = program.stacked(
            program.evaluate(expressions, values, arithmetic), count, self.batch
        )
        edges = len(self.source)
        return {name: table[k * edges : (k + 1) * edges] for k, name in enumerate(names)}

    def energies(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> Array:
        values, count = self.moments(arithmetic, stroke, fractions)
        energies = program.evaluate(list(self.machine.states.values()), values, arithmetic)
        return program.stacked(energies, count, self.batch)

    def _edges(self, columns: dict[str, Array], active: Array, arithmetic: Arithmetic) -> Edges:
        rates = columns.pop(program.COUPLING) * columns.pop(program.WEIGHT)
        return Edges(np.where(active[..., None], rates, arithmetic.zeros(1)), columns)

    def edges(self, arithmetic: Arithmetic) -> Edges:
        return self._edges(self.columns(arithmetic), self.active, arithmetic)

    def sample(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> Edges:
        columns = self.columns(arithmetic, stroke, fractions)
        return self._edges(columns, self.active[:, stroke, None], arithmetic)
