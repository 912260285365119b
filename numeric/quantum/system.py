"""Quantum machines as a kind of machine."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.lattice.record import FactoredRecord
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.production import needs_log_ratio, with_log_ratio
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.system import Balance, System
from effluct.numeric.model.times import read_instant
from effluct.numeric.quantum.basis.adapted import adapted
from effluct.numeric.quantum.cgf.density import check_unique, density_matrix
from effluct.numeric.quantum.cgf.evaluator import QuantumCgf
from effluct.numeric.quantum.cgf.finite_time import QuantumFiniteTimeCgf
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.lattice import quantum_record
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.sectors import check_connected, coherent_blocks
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.numeric.quantum.statistics import QuantumStatistics
from effluct.numeric.quantum.structure.drives import odd_terms
from effluct.numeric.quantum.structure.energy import energy_flows, works_from_states
from effluct.numeric.quantum.structure.reversal import Reversal
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Fields, Form, GeneratorEntries, Table
from effluct.symbolic.quantum.balance import proves_symmetry
from effluct.symbolic.quantum.equivalents import relabelled, sped_up
from effluct.symbolic.quantum.liouvillian import real_liouvillian
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.rounding import holds_floats


class QuantumSystem(System):
    description: QuantumMachine
    values: QuantumValues
    entropy: QuantumStatistics
    expensive = slow_minima = True

    def __init__(self, machine: QuantumMachine) -> None:
        """`dynamics` is in the adapted basis, and serves the statistics at long times."""
        super().__init__(machine, QuantumValues(machine))
        if machine.transitions:  # as in a jump machine, every level must be visited
            check_connected(self.values)
        values = adapted(self.values)
        self.dynamics = Dynamics(values, coherent_blocks(values))
        if machine.jumps:
            check_connected(values)
        self.size, self.smooth = self.dynamics.space.size, self.dynamics.smooth
        self.certifiable = not self.smooth
        self.equivalents |= {"relabelling": relabelled, "time_unit": sped_up}
        self._adapted = QuantumCgf(Locator(self.dynamics), [Table()])
        # Levels that were left out may hold another state.
        check_unique(self._given if values.size < self.values.size else self._adapted)

    @lazy
    def _given(self) -> QuantumCgf:
        """Without fields, in the basis that the user gave, and on all levels."""
        if self.dynamics.values is self.values:
            return self._adapted
        return QuantumCgf(Locator(Dynamics(self.values, coherent_blocks(self.values))), [Table()])

    @lazy
    def ignores_rounding(self) -> bool:  # type: ignore[override]
        return bool(self.description.jumps) and holds_floats(self.description)

    def statistics(self, forms: Sequence[Form]) -> QuantumStatistics:
        if needs_log_ratio(forms, self.description.currents):
            return self._with_log_ratio.statistics(forms)
        return QuantumStatistics(QuantumCgf(self._adapted.locator, forms))

    @lazy
    def _with_log_ratio(self) -> "QuantumSystem":
        return with_log_ratio(QuantumSystem, self.description, self.values.active)

    def time_symmetric(self) -> bool:
        return Reversal(self.dynamics, self.entropy.forms).is_symmetric()

    def balance(self) -> Balance:
        return self.entropy.balance

    def proves_symmetry(self) -> bool:
        return proves_symmetry(self.description, self.values.lindblad)

    def omissions(self, forms: Sequence[Form]) -> list[str]:
        return odd_terms(self.values, forms) if self.description.transitions else []

    def state(self, t: object, goal: Goal) -> Numbers:
        return density_matrix(self._given, read_instant(self.values, t, "t", goal.bits, True), goal)

    def finite_time(self, t: object, goal: Goal, zero: bool) -> QuantumFiniteTimeCgf:
        end = read_instant(self.values, t, "t", goal.bits, zero)
        # The measurement of the energy can take the machine out of a dark state.
        locator = (self._given if self.description.transitions else self._adapted).locator
        return QuantumFiniteTimeCgf(locator, entropy_forms(self.description), end)

    def record(self, t: object, goal: Goal) -> FactoredRecord:
        return quantum_record(self.finite_time(t, goal, zero=True))

    def trajectories(
        self, time: object, window: object, samples: int, rng: "np.random.Generator"
    ) -> tuple[dict[str, Any], list[str]]:
        from effluct.numeric.quantum.simulation.trajectories import Process, simulated

        real, imaginary = self.state(0, Goal(10, floats=True))
        process = Process(self._given.dynamics, samples)
        return simulated(process, real + 1j * imaginary, time, window, rng)

    @staticmethod
    def generator(
        machine: QuantumMachine, fields: Fields, order: int | None
    ) -> GeneratorEntries | None:
        return real_liouvillian(machine, fields)

    def first_law(self, goal: Goal) -> list[Fraction]:
        fine = Goal(goal.digits)

        def state(t: Fraction) -> Numbers:
            return self.state(sp.Rational(t), fine)

        return energy_flows(
            self.values, self.statistics, fine, lambda: works_from_states(self.values, state)
        )
