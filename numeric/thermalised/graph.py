"""The graph of a thermalised cycle, which bounds what its currents can do.

A thermalising stroke can take any of its eigenstates to any other. So it has the graph of a star
of jumps in detailed balance, which it is the limit of. If its Hamiltonian has coherent terms, their
edges come in an instant before the star and in one after it, and stand for the changes of basis.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from effluct.numeric.algorithms.mesh import Mesh
from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.base import Edges
from effluct.numeric.quantum.structure.graph import LevelGraph, SampledNetwork
from effluct.numeric.thermalised.model.levels import Levels
from effluct.symbolic.model.parts import Form, form_of
from effluct.symbolic.thermalised.strokes import field_on_energy, inverse_temperature


class ThermalisedGraph(SampledNetwork):
    """The edges of the `LevelGraph`, and then those between the first level and each other one."""

    def __init__(self, levels: Levels, forms: Sequence[Form]) -> None:
        values = levels.cycle.values
        super().__init__(values.machine)
        self._levels, self._machine = levels, values.machine
        self._ordinary = ordinary = LevelGraph(levels.cycle.dynamics, forms)
        self.exact_bits, self.zero_bits = ordinary.exact_bits, ordinary.zero_bits
        self.states, self.currents = ordinary.states, ordinary.currents
        self.rounded = ordinary.rounded
        # Each instant of this graph is a stroke, and says whether it is that stroke's star.
        self._instants: list[tuple[int, bool]] = []
        for k, thermalising in enumerate(values.thermalising):
            turns = [(k, False)] * bool(not thermalising or ordinary.active[:, k].any())
            self._instants += [*turns, (k, True), *turns] if thermalising else turns
        strokes, stars = map(np.array, zip(*self._instants, strict=True))
        self.smooth = tuple(ordinary.smooth[k] for k in strokes)
        rays = np.stack([np.zeros(self.size - 1, int), np.arange(1, self.size)], 1)
        self.source = np.append(ordinary.source, rays)
        self.target = np.append(ordinary.target, rays[:, ::-1])
        self.active = np.concatenate(
            [ordinary.active[:, strokes] & ~stars, np.tile(stars, (rays.size, 1))]
        )

    def stroke_number(self, instant: int) -> int:
        return self._instants[instant][0] + 1

    def edge_name(self, edge: int) -> str:
        ordinary = edge < len(self._ordinary.source)
        return self._ordinary.edge_name(edge) if ordinary else "thermalisation"

    def mesh(self, stroke: int, bits: int | None = None) -> Mesh:
        return self._ordinary.mesh(self._instants[stroke][0], bits)

    def sample(self, stroke: int, fractions: Balls, arithmetic: Arithmetic) -> Edges:
        original, star = self._instants[stroke]
        if star:
            return self._star(original, arithmetic)
        found = self._ordinary.sample(original, fractions, arithmetic)
        idle = arithmetic.zeros(2 * self.size - 2, *found.rates.shape[1:])
        increments = {name: np.concatenate([x, idle]) for name, x in found.increments.items()}
        return Edges(np.concatenate([found.rates, idle]), increments)

    def _star(self, stroke: int, arithmetic: Arithmetic) -> Edges:
        energies = self._levels.basis(stroke, arithmetic).values
        gaps = np.multiply.outer(energies[1:] - energies[0], [1, -1]).ravel()
        formulas: list[sp.Expr] = [inverse_temperature(self._machine, stroke)]
        formulas += [field_on_energy(self._machine, stroke, form_of(c)) for c in self.currents]
        beta, *factors = self.evaluate(formulas, arithmetic)
        rates, *increments = (
            np.concatenate([arithmetic.zeros(len(self._ordinary.source)), x])[:, None, None]
            for x in (np.exp(-beta * gaps / 2), *(factor * gaps for factor in factors))
        )
        return Edges(rates, dict(zip(self.currents, increments, strict=True)))
