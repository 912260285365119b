"""Simulated pure states taken through thermalising strokes, and through strokes without jumps."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Complexes, Floats
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix
from effluct.numeric.quantum.simulation.meter import drawn_levels
from effluct.numeric.quantum.simulation.segments import SimulationStep, Tally
from effluct.numeric.quantum.simulation.trajectories import Process, check_in_range
from effluct.numeric.thermalised.model.cycle import START, Leg
from effluct.numeric.thermalised.model.levels import Levels
from effluct.symbolic.model.parts import form_of
from effluct.symbolic.thermalised.strokes import field_on_energy


def _full(matrix: BlockMatrix) -> Complexes:
    found = np.zeros(matrix.blocks.same.shape, complex)
    for part, unit in zip(matrix.parts, (1, 1j), strict=False):
        found[matrix.blocks.same] += unit * approximate(part)
    return found


class _Rotation:
    """A stroke without jumps."""

    def __init__(self, unitary: Complexes) -> None:
        check_in_range(unitary)
        self._on_rows = unitary.T

    def run(self, record: Tally, rng: np.random.Generator) -> None:
        record.states[:] = record.states @ self._on_rows


class _Thermalisation:
    """Measures the energy, and draws a new level. A change of level counts as a jump."""

    def __init__(self, levels: Levels, stroke: int) -> None:
        values, basis = levels.cycle.values, levels.basis(stroke, FLOAT64)
        self._vectors, self._energies = _full(basis.vectors), approximate(basis.values)
        self._weights = np.exp(approximate(levels.log_weights(stroke, FLOAT64)))
        currents = map(form_of, values.machine.currents)
        formulas = [field_on_energy(values.machine, stroke, current) for current in currents]
        with values.exact.active():
            self._factors = approximate(np.concatenate(values.evaluate(formulas, values.exact)))
        check_in_range(self._vectors, self._weights, self.largest)

    @property
    def largest(self) -> Floats:
        """The most that it can add to each current."""
        return np.abs(self._factors) * np.ptp(self._energies)

    def run(self, record: Tally, rng: np.random.Generator) -> None:
        found = drawn_levels(record.states @ self._vectors.conj(), rng)
        new = rng.choice(len(self._weights), len(found), p=self._weights / self._weights.sum())
        record.totals[:] += np.outer(self._energies[new] - self._energies[found], self._factors)
        record.jumps[:] += new != found
        record.states[:] = self._vectors.T[new]


class ThermalisedProcess(Process):
    def __init__(self, levels: Levels, samples: int) -> None:
        super().__init__(levels.cycle.dynamics, samples)
        self._levels, self._cycle = levels, levels.cycle

    def segments(self, portions: Sequence[Fraction]) -> list[SimulationStep]:
        cycle, found = self._cycle, list[SimulationStep]()
        for step in cycle.steps(portions):
            if cycle.values.thermalising[step[0]]:
                found.append(thermalisation := _Thermalisation(self._levels, step[0]))
                self.largest = np.maximum(self.largest, thermalisation.largest)
            elif cycle.jumps_in([step]):
                found += super().segments(cycle.portions(step))
            elif cycle.space.size > cycle.space.levels:
                unitary = self._levels.amplitudes(Leg(START, (step,), START), FLOAT64)
                found.append(_Rotation(_full(unitary)))
        return found

    def jump_rate(self, rho: Complexes) -> float:
        return super().jump_rate(rho) if self._cycle.values.acting.any() else 0.0
