"""Jump machines as a kind of machine."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Labels, Mask, Numbers
from effluct.numeric.lattice.record import FactoredRecord
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.markov.cgf.transient import NetworkFiniteTime, probabilities
from effluct.numeric.markov.energy import energy_flows
from effluct.numeric.markov.lattice import jump_record
from effluct.numeric.markov.network.arrays import ArrayNetwork, SparseMachine
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.network.production import needs_log_ratio, with_log_ratio
from effluct.numeric.markov.network.unbooked import unbooked_energy
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.symmetry import is_time_symmetric
from effluct.numeric.model.system import Balance, System
from effluct.numeric.model.times import read_instant
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError
from effluct.symbolic.markov.balance import proves_symmetry
from effluct.symbolic.markov.equivalents import relabelled, sped_up
from effluct.symbolic.markov.generator import long_time_generator
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Fields, Form, GeneratorEntries


class MarkovSystem(System):
    entropy: NetworkStatistics
    lacking = "the machine is given by arrays"  # a Machine offers everything

    def __init__(self, machine: Machine | SparseMachine) -> None:
        self.network = (
            MachineNetwork(machine) if isinstance(machine, Machine) else ArrayNetwork(machine)
        )
        super().__init__(machine, self.network)
        self.size, self.smooth = self.network.size, any(self.network.smooth)
        self.certifiable = not self.smooth
        if isinstance(machine, Machine):
            self.equivalents |= {"relabelling": relabelled, "time_unit": sped_up}

    def statistics(self, forms: Sequence[Form]) -> Statistics:
        extended = needs_log_ratio(forms, self.network.currents)
        return NetworkStatistics(self._with_log_ratio if extended else self.network, forms)

    @lazy
    def _with_log_ratio(self) -> MachineNetwork | ArrayNetwork:
        if isinstance(network := self.network, ArrayNetwork):
            return ArrayNetwork(network.machine, log_ratio=True)
        return with_log_ratio(MachineNetwork, network.machine, network.active)

    def time_symmetric(self) -> bool:
        return is_time_symmetric(self.network, self.network.signature(self.entropy.forms))

    def balance(self) -> Balance:
        return self.entropy.balance

    def imbalance(self) -> str | None:
        return None if self.network.surely_balanced() else super().imbalance()

    def omissions(self, forms: Sequence[Form]) -> list[str]:
        if not isinstance(network := self.network, MachineNetwork):
            return []
        return unbooked_energy(network.machine, network.unbooked, forms)

    def state(self, t: object, goal: Goal) -> Numbers:
        return probabilities(self.network, t, goal)

    def finite_time(self, t: object, goal: Goal, zero: bool) -> Cgf:
        if self.size > limits.PERIODIC_STATES:
            raise InputError(
                f"finite times: the machine has {self.size:,} states, and the limit is "
                f"{limits.PERIODIC_STATES}; use fewer states, or the long-time results"
            )
        end = read_instant(self.network, t, "t", goal.bits, zero)
        return NetworkFiniteTime(self.network, entropy_forms(self.description), end)

    def record(self, t: object, goal: Goal) -> FactoredRecord:
        end = read_instant(self.network, t, "t", goal.bits, True)
        return jump_record(self.network, entropy_forms(self.description), end)

    def trajectories(
        self, time: object, window: object, samples: int, rng: "np.random.Generator"
    ) -> tuple[dict[str, Any], list[str]]:
        from effluct.numeric.markov.simulation.trajectories import simulated

        return simulated(self.network, self.description.efficiency, time, window, samples, rng)

    def first_law(self, goal: Goal) -> list[Fraction] | None:
        network = self.network
        return energy_flows(network, goal) if isinstance(network, MachineNetwork) else None

    def proves_symmetry(self) -> bool:
        return isinstance(self.description, Machine) and proves_symmetry(self.description)

    def check_formulas(self, strokes: Iterable[int]) -> None:
        assert isinstance(self.network, MachineNetwork)
        self.network.refuse_steps(strokes)

    @staticmethod
    def generator(machine: Machine, fields: Fields, order: int | None) -> GeneratorEntries | None:
        small = len(machine.states) <= limits.ADJOINT_ROWS
        return long_time_generator(machine, fields) if small else None

    @staticmethod
    def batched(machine: Machine) -> Callable[..., tuple[Mask, Labels, Floats]] | None:
        from effluct.numeric.markov import batch

        return batch.landmarks if batch.suits(machine) else None
