"""The edges of a `Machine` for a batch of parameter values."""

from collections.abc import Sequence

import numpy as np

from effluct.numeric.arithmetic.arrays import Mask, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.base import Edges, Network
from effluct.numeric.markov.network.blueprint import COUPLING, WEIGHT, blueprint_of
from effluct.numeric.model.values import evaluate, stacked
from effluct.symbolic.markov.machine import Machine


class ParametrisedNetwork(Network):
    """A machine's edges for a batch of parameter values, unchecked."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        self.machine, self.blueprint = machine, (plan := blueprint_of(machine))
        self.states, self.currents, self.smooth = plan.states, plan.currents, plan.smooth
        self.source, self.target = plan.source, plan.target

    def columns(
        self,
        arithmetic: Arithmetic,
        stroke: int | None = None,
        fractions: Numbers | None = None,
        names: Sequence[str] | None = None,
    ) -> dict[str, Numbers]:
        """Arrays (edge, instant, batch) of couplings, weights and each current, or of `names`."""
        plan, (values, shape) = self.blueprint, self.controlled(arithmetic, stroke, fractions)
        known = evaluate(plan.expressions, values, arithmetic)
        entries = plan.entries(known, lambda program, *inputs: program(arithmetic, *inputs))
        return {
            name: stacked([entries[k] for k in plan.columns[name]], *shape)
            for name in (plan.columns if names is None else names)
        }

    def couplings(
        self, arithmetic: Arithmetic, stroke: int | None = None, at: Numbers | None = None
    ) -> Numbers:
        return self.at_instants(self.blueprint.couplings, arithmetic, stroke, at)

    def energies(self, stroke: int, fractions: Numbers, arithmetic: Arithmetic) -> Numbers:
        return self.at_instants(list(self.machine.states.values()), arithmetic, stroke, fractions)

    def _edges(self, columns: dict[str, Numbers], active: Mask, arithmetic: Arithmetic) -> Edges:
        rates = columns.pop(COUPLING) * columns.pop(WEIGHT)
        return Edges(np.where(active[..., None], rates, arithmetic.zeros(1)), columns)

    def edges(self, arithmetic: Arithmetic) -> Edges:
        return self._edges(self.columns(arithmetic), self.active, arithmetic)

    def sample(self, stroke: int, fractions: Numbers, arithmetic: Arithmetic) -> Edges:
        columns = self.columns(arithmetic, stroke, fractions)
        return self._edges(columns, self.active[:, stroke, None], arithmetic)
