"""The eigenbases, Gibbs weights and unitaries of a thermalised cycle, each computed once."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid, radius, widened
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix
from effluct.numeric.linalg.hermitian.eigenbasis import Eigenbasis
from effluct.numeric.linalg.reruns import with_estimated_error
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.model.measurement import EnergyMeasurement
from effluct.numeric.thermalised.model.cycle import START, Leg, Measurement, Step, ThermalisedCycle
from effluct.numeric.thermalised.model.unitary import constant_unitary, eigenbasis, smooth_unitary
from effluct.symbolic.activity import doing
from effluct.symbolic.thermalised.strokes import inverse_temperature

T = TypeVar("T")

_SPARE_BITS = 40  # that the bounds on the eigenvectors of a hundred levels take
_WORD = 64  # flint computes in whole words of so many bits


class Levels:
    """Each result has error bounds, and is in an arithmetic `finer` than the one asked for."""

    def __init__(self, cycle: ThermalisedCycle) -> None:
        self.cycle, self._values, self._space = cycle, cycle.values, cycle.space
        self._smooth = cycle.dynamics.smooth
        self._known: dict[tuple[Hashable, Arithmetic], Any] = {}

    def finer(self, arithmetic: Arithmetic) -> Arithmetic:
        """In which to prepare what is wanted in the given one. Nearby precisions share theirs.

        Strong fields weigh transition probabilities so small that only balls get them right. So
        floats get balls at their second try, or at once if a smooth stroke takes longer anyway.
        """
        if arithmetic.bits == FLOAT64.bits and arithmetic.is_float and not self._smooth:
            return EXTENDED or FLOAT64
        return Arithmetic(_WORD * math.ceil((arithmetic.bits + _SPARE_BITS) / _WORD))

    def kept(self, key: Hashable, arithmetic: Arithmetic, compute: Callable[[Arithmetic], T]) -> T:
        """What `compute` gives in the finer arithmetic, which is active for it."""
        if (key, fine := self.finer(arithmetic)) not in self._known:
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

    def amplitudes(self, leg: Leg, arithmetic: Arithmetic) -> BlockMatrix:
        """⟨m|U|n⟩ for a leg without jumps, from outcome n at its start to m at its end."""
        if not any(self._values.smooth[stroke] for stroke, _ in leg.steps):
            return self.kept(leg, arithmetic, lambda fine: self._product(leg, arithmetic, fine))
        return self.kept(
            (leg, arithmetic.bits), arithmetic, partial(self._estimated, leg, arithmetic)
        )

    def _estimated(self, leg: Leg, arithmetic: Arithmetic, fine: Arithmetic) -> BlockMatrix:
        """With smooth steps, which are followed in floats where floats are asked for.

        The error is estimated for the whole product, in which most of that of a step cancels.
        """
        own = replace(arithmetic, bounded=True) if arithmetic.is_float else fine
        working, roundings = (EXTENDED or FLOAT64) if own.is_float else fine, []

        def run(_: Numbers, seed: int | None) -> Numbers:
            algebra = Algebra(up_to_degree(1, 0), own, seed=seed)
            parts = own.convert(np.stack(self._product(leg, arithmetic, working, algebra).parts))
            roundings.append(radius(parts))
            return mid(parts)

        parts = widened(with_estimated_error(run, own.zeros(1, 1), own), roundings[0])
        return BlockMatrix(self._space, parts[0], parts[1]).map(fine.convert)

    def _product(
        self, leg: Leg, arithmetic: Arithmetic, working: Arithmetic, run: Algebra | None = None
    ) -> BlockMatrix:
        """V′† U_k ⋯ U_1 V in the `working` arithmetic. Smooth steps take the noise of a `run`."""
        if self._space.size == self._space.levels:  # each level only gains a phase
            return BlockMatrix.identity(self._space, working)
        first, last = (self.basis(end, arithmetic).vectors for end in (leg.start, leg.end))
        found = first.map(working.convert)
        for step in leg.steps:
            found = self._unitary(step, arithmetic, run).map(working.convert) @ found
        return last.map(working.convert).adjoint @ found

    def _unitary(self, step: Step, arithmetic: Arithmetic, run: Algebra | None) -> BlockMatrix:
        (stroke, portion), dynamics = step, self.cycle.dynamics

        def constant(fine: Arithmetic) -> BlockMatrix:
            with (working := dynamics.working(fine)).active():
                time = self._values.durations(working)[stroke] * working.numbers([portion])
            return constant_unitary(self.basis(stroke, arithmetic), fine.convert(time))

        if run is None or not self._values.smooth[stroke]:
            return self.kept(step, arithmetic, constant)
        with doing(f"following stroke {stroke + 1}"):
            smooth = partial(smooth_unitary, dynamics, stroke, portion, run)
            return self.kept((step, run.arithmetic, run.seed), arithmetic, lambda _: smooth())
