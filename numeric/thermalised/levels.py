"""The eigenbases, Gibbs weights and unitaries of a thermalised cycle, each computed once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix
from effluct.numeric.linalg.hermitian.eigenbasis import Eigenbasis
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.model.measurement import EnergyMeasurement
from effluct.numeric.thermalised.cycle import START, Leg, Measurement, Step, ThermalisedCycle
from effluct.numeric.thermalised.unitary import constant_unitary, eigenbasis, smooth_unitary
from effluct.symbolic.activity import doing
from effluct.symbolic.thermalised.strokes import inverse_temperature

T = TypeVar("T")

_SPARE_BITS = 40  # that the bounds on the eigenvectors of a hundred levels take


def finer(arithmetic: Arithmetic) -> Arithmetic:
    """In which to prepare what is wanted in the given one. Nearby precisions share theirs."""
    if arithmetic.is_float:
        return EXTENDED or FLOAT64
    return Arithmetic(-(-(arithmetic.bits + _SPARE_BITS) // 64) * 64)


class Levels:
    """Each result has error bounds, and is in an arithmetic `finer` than the one asked for."""

    def __init__(self, cycle: ThermalisedCycle) -> None:
        self.cycle, self._values, self._space = cycle, cycle.values, cycle.space
        self._known: dict[tuple[Hashable, Arithmetic], Any] = {}

    def kept(self, key: Hashable, arithmetic: Arithmetic, compute: Callable[[Arithmetic], T]) -> T:
        """What `compute` gives in the finer arithmetic, which is active for it."""
        if (key, fine := finer(arithmetic)) not in self._known:
            with fine.active():
                self._known[key, fine] = compute(fine)
        found: T = self._known[key, fine]
        return found

    def basis(self, measurement: Measurement, arithmetic: Arithmetic) -> Eigenbasis:
        """What a measurement can find. The number of an ordinary constant stroke will do too."""

        def compute(fine: Arithmetic) -> Eigenbasis:
            if isinstance(measurement, Instant):
                return self._bare(measurement, fine)
            with doing(f"diagonalising the Hamiltonian of stroke {measurement + 1}"):
                return eigenbasis(self.cycle.dynamics, measurement, fine)

        return self.kept(("basis", measurement), arithmetic, compute)

    def _bare(self, when: Instant, fine: Arithmetic) -> Eigenbasis:
        """Both ends of a record take the first level's energy at its start as zero."""
        with (working := self.cycle.dynamics.working(fine)).active():
            first, now = (
                EnergyMeasurement(self._values, None if t == START else t).energies(working)
                for t in (START, when)
            )
            energies = now - first[0]
        return Eigenbasis(fine.convert(energies), BlockMatrix.identity(self._space, fine), False)

    def log_weights(self, stroke: int, arithmetic: Arithmetic) -> Numbers:
        """ln p_n = −βE_n − ln Z, for the Gibbs state of a thermalising stroke."""

        def compute(fine: Arithmetic) -> Numbers:
            with (working := self.cycle.dynamics.working(fine)).active():
                beta = inverse_temperature(self.cycle.machine, stroke)
                (value,) = self._values.evaluate([beta], working)
            logs = -fine.convert(value) * self.basis(stroke, arithmetic).values
            logs = logs - mid(logs).max()
            return logs - np.log(np.exp(logs)[None].sum(1))

        return self.kept(("weights", stroke), arithmetic, compute)

    def unitary(self, step: Step, arithmetic: Arithmetic) -> BlockMatrix:
        """Of a step without jumps."""
        (stroke, portion), dynamics = step, self.cycle.dynamics

        def constant(fine: Arithmetic) -> BlockMatrix:
            with (working := dynamics.working(fine)).active():
                time = self._values.durations(working)[stroke] * working.numbers([portion])
            return constant_unitary(self.basis(stroke, arithmetic), fine.convert(time))

        def smooth(fine: Arithmetic) -> BlockMatrix:
            with doing(f"following stroke {stroke + 1}"):
                own = replace(arithmetic, bounded=True) if arithmetic.is_float else fine
                return smooth_unitary(dynamics, stroke, portion, own).map(fine.convert)

        method = smooth if self._values.smooth[stroke] else constant
        return self.kept(("unitary", step, self._grade([step], arithmetic)), arithmetic, method)

    def _grade(self, steps: Sequence[Step], arithmetic: Arithmetic) -> int:
        """Tells the two kinds of float apart for smooth steps, whose longer floats are slow."""
        smooth = any(self._values.smooth[stroke] for stroke, _ in steps)
        return arithmetic.bits if smooth and arithmetic.is_float else 0

    def evolved(self, leg: Leg, arithmetic: Arithmetic) -> BlockMatrix:
        """The eigenvectors at the start of a leg without jumps, taken through its steps."""

        def compute(_: Arithmetic) -> BlockMatrix:
            vectors = self.basis(leg.start, arithmetic).vectors
            for step in leg.steps if self._space.size > self._space.levels else ():
                vectors = self.unitary(step, arithmetic) @ vectors
            return vectors

        return self.kept(
            ("evolved", leg[:2], self._grade(leg.steps, arithmetic)), arithmetic, compute
        )

    def amplitudes(self, leg: Leg, arithmetic: Arithmetic) -> BlockMatrix:
        """⟨m|U|n⟩ for a leg without jumps, from outcome n at its start to m at its end."""

        def compute(_: Arithmetic) -> BlockMatrix:
            return self.basis(leg.end, arithmetic).vectors.adjoint @ self.evolved(leg, arithmetic)

        return self.kept(
            ("amplitudes", leg, self._grade(leg.steps, arithmetic)), arithmetic, compute
        )
