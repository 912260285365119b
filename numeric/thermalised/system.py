"""Jump and quantum machines with thermalising strokes, as a kind of machine."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.record import FactoredRecord
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.production import needs_log_ratio, with_log_ratio
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.system import Balance, System
from effluct.numeric.model.times import read_instant
from effluct.numeric.quantum.cgf.density import matrix_to_goal
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.sectors import coherent_blocks
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.numeric.quantum.structure.drives import odd_terms
from effluct.numeric.quantum.structure.energy import energy_flows
from effluct.numeric.thermalised.cgf import ThermalisedCgf
from effluct.numeric.thermalised.energy import mean_works, unbooked_jumps
from effluct.numeric.thermalised.lattice import thermalised_record
from effluct.numeric.thermalised.model.cycle import ThermalisedCycle
from effluct.numeric.thermalised.model.levels import Levels
from effluct.numeric.thermalised.model.state import state_after
from effluct.numeric.thermalised.named import table_of
from effluct.numeric.thermalised.statistics import ThermalisedStatistics
from effluct.numeric.thermalised.symmetry import is_own_mirror_image
from effluct.symbolic.closed.named import NumberTable
from effluct.symbolic.markov import equivalents as of_jumps
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Form, Table
from effluct.symbolic.quantum import equivalents as of_levels
from effluct.symbolic.quantum.machine import QuantumMachine, as_quantum
from effluct.symbolic.thermalised.balance import proves_symmetry


class ThermalisedSystem(System):
    """A jump machine is solved as the quantum machine that has no coherent term."""

    description: Jumping
    values: QuantumValues
    entropy: ThermalisedStatistics

    def __init__(self, machine: Jumping) -> None:
        super().__init__(machine, values := QuantumValues(as_quantum(machine)))
        self.cycle = ThermalisedCycle(Dynamics(values, coherent_blocks(values)))
        self.levels = Levels(self.cycle)
        self._quantum, jumping = isinstance(machine, QuantumMachine), bool(values.acting.any())
        self.size = self.cycle.space.size if jumping else values.size
        self.smooth, self.slow_minima = self.cycle.dynamics.smooth, jumping
        self.certifiable, self.ignores_rounding = not self.smooth, values.rounded
        same = of_levels if self._quantum else of_jumps
        self.equivalents |= {"relabelling": same.relabelled, "time_unit": same.sped_up}

    @property
    def expensive(self) -> bool:
        return self.slow_minima or super().expensive

    def statistics(self, forms: Sequence[Form]) -> ThermalisedStatistics:
        if needs_log_ratio(forms, self.description.currents):
            return self._with_log_ratio.statistics(forms)
        return ThermalisedStatistics(self.levels, forms)

    @lazy
    def _with_log_ratio(self) -> "ThermalisedSystem":
        return with_log_ratio(ThermalisedSystem, self.description, self.values.active)

    def time_symmetric(self) -> bool:
        return is_own_mirror_image(self.cycle, self.entropy.forms)

    def balance(self) -> Balance:
        return self.entropy.balance

    def proves_symmetry(self) -> bool:
        return proves_symmetry(self.values.machine, self.values.lindblad)

    def omissions(self, forms: Sequence[Form]) -> list[str]:
        """A static coherent term is in order here, unless there are rates that ignore it."""
        rates = self.description.transitions and self.values.acting.any()
        odd = odd_terms(self.values, forms) if rates else []
        return [*odd, *unbooked_jumps(self.values, forms, self._quantum)]

    def state(self, t: object, goal: Goal) -> Numbers:
        matrix = self._density_matrix(t, goal)
        return matrix if self._quantum else matrix[0].diagonal()

    def _density_matrix(self, t: object, goal: Goal) -> Numbers:
        leg = self.cycle.leg_until(read_instant(self.values, t, "t", goal.bits, True))

        def parts(arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
            rho = state_after(self.levels, leg, arithmetic)
            return rho.real, arithmetic.zeros(len(rho.real)) if rho.imag is None else rho.imag

        return matrix_to_goal(ThermalisedCgf(self.levels, [Table()]), self.cycle.space, parts, goal)

    def finite_time(self, t: object, goal: Goal, zero: bool) -> Cgf:
        end = read_instant(self.values, t, "t", goal.bits, zero)
        return ThermalisedCgf(self.levels, entropy_forms(self.description), end)

    def record(self, t: object, goal: Goal) -> FactoredRecord:
        end = read_instant(self.values, t, "t", goal.bits, True)
        forms, zero_bits = entropy_forms(self.description), self.entropy.phi.zero_bits
        return thermalised_record(self.levels, forms, end, zero_bits)

    def trajectories(
        self, time: object, window: object, samples: int, rng: "np.random.Generator"
    ) -> tuple[dict[str, Any], list[str]]:
        from effluct.numeric.quantum.simulation.trajectories import simulated
        from effluct.numeric.thermalised.simulation import ThermalisedProcess

        real, imaginary = self._density_matrix(0, Goal(10, floats=True))
        process = ThermalisedProcess(self.levels, samples)
        return simulated(process, real + 1j * imaginary, time, window, rng)

    def named_numbers(self, table: NumberTable, arithmetic: Arithmetic) -> Numbers:
        return table_of(self.levels, table, arithmetic)

    def first_law(self, goal: Goal) -> list[Fraction]:
        arithmetic = Arithmetic(goal.arithmetic.bits + self.entropy.phi.lost_bits)
        works = partial(mean_works, self.levels, arithmetic)
        return energy_flows(self.values, self.statistics, Goal(goal.digits), works)
