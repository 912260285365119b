"""φ of a thermalised cycle, and its generating function at a finite time, as sums over legs."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, total
from effluct.numeric.lazy import lazy
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.cgf.evaluator import SMOOTH_BITS
from effluct.numeric.quantum.model.dynamics import in_float_range
from effluct.numeric.thermalised.legs import DissipativeLeg, UnitaryLeg
from effluct.numeric.thermalised.model.cycle import ThermalisedCycle
from effluct.numeric.thermalised.model.levels import Levels
from effluct.symbolic.model.parts import Form

_BATCH_LEVELS = 100_000  # levels × fields in one array, which then stays in the processor's cache
_SUM_BITS = 16  # that balls lose in the exponentials and sums of a leg without jumps


class ThermalisedCgf:
    """φ = Σ ln⟨exp(γ·Σ)⟩_leg / τ over the legs of a cycle, since the propagator has rank one.

    With an `end`, it is the same sum over the legs of a record up to that time, without the 1/τ.
    """

    def __init__(self, levels: Levels, forms: Sequence[Form], end: Instant | None = None) -> None:
        self.levels, self.forms, self.end, cycle = levels, tuple(forms), end, levels.cycle
        self.dynamics, self.dimension = cycle.dynamics, len(forms)
        counted = Counter(cycle.legs) if end is None else cycle.record(end)
        self._counts = list(counted.values())
        self._shares: dict[Arithmetic, Numbers] = {}
        self.legs: list[UnitaryLeg | DissipativeLeg] = [
            (DissipativeLeg if cycle.jumps_in(leg.steps) else UnitaryLeg)(levels, leg, forms)
            for leg in counted
        ]
        # A current can be as small as the product of the smallest Gibbs weights.
        self.zero_bits = self.dynamics.zero_bits + cycle.gibbs_bits
        limits = (leg.batch_limit for leg in self._dissipative)
        self.batch_limit = min([max(1, _BATCH_LEVELS // cycle.space.levels), *limits])
        self.lost_bits = max((leg.lost_bits for leg in self._dissipative), default=_SUM_BITS)

    @property
    def _dissipative(self) -> list[DissipativeLeg]:
        return [leg for leg in self.legs if isinstance(leg, DissipativeLeg)]

    @property
    def bounded(self) -> bool:
        """Whether balls bound themselves throughout."""
        return not self.dynamics.smooth and all(leg.bounded for leg in self._dissipative)

    @property
    def obstacle(self) -> str:
        if self._dissipative:
            return self._dissipative[0].obstacle
        if self.dynamics.smooth:
            return (
                "a smooth stroke is too long compared with its fastest oscillation; shorten it, "
                "use fewer levels, or replace it by constant strokes"
            )
        return (
            "a transition between two levels that the value needs is ruled out by interference; "
            "choose an argument nearer the mean"
        )

    def proving(self) -> "ThermalisedCgf":
        twin = copy(self)
        twin.legs = [leg.proving() if isinstance(leg, DissipativeLeg) else leg for leg in self.legs]
        return twin

    def disturbed(self, seed: int) -> "ThermalisedCgf":
        cycle = ThermalisedCycle(self.dynamics.disturbed(seed))
        return ThermalisedCgf(Levels(cycle), self.forms, self.end)

    def supports(self, arithmetic: Arithmetic) -> bool:
        if not arithmetic.is_float:
            return not self.dynamics.smooth or arithmetic.bits <= SMOOTH_BITS
        return self._fits_floats

    @lazy
    def _fits_floats(self) -> bool:
        sizes = self.dynamics.values.peaks.ravel()
        return self.dynamics.fits_floats and in_float_range(x for x in sizes if x > 0)

    def shares(self, arithmetic: Arithmetic) -> Numbers:
        """The factor (leg, 1) on the logarithm of each leg, in an active arithmetic."""
        if arithmetic not in self._shares:
            shares = arithmetic.numbers(self._counts)[:, None]
            if self.end is None:
                with (working := self.dynamics.working(arithmetic)).active():
                    period = self.dynamics.values.durations(working).sum(axis=0)
                shares = shares / arithmetic.convert(period)
            self._shares[arithmetic] = shares
        return self._shares[arithmetic]

    def evaluator(self, arithmetic: Arithmetic) -> "ThermalisedEvaluator":
        axes = arithmetic.convert(np.eye(self.dimension)[..., None])
        return ThermalisedEvaluator(self, arithmetic, axes)


@dataclass(frozen=True)
class ThermalisedEvaluator(Directed[ThermalisedCgf]):
    offset: Numbers | int = 0  # the fields at x = 0

    def lengths(self) -> Numbers:
        directions, sizes = mid(self.directions).swapaxes(0, 1), []
        for leg in self.phi.legs:
            for factors, energies, _ in leg.ends(self.arithmetic):
                sizes.append(np.abs(dot(directions, mid(factors))) * np.ptp(mid(energies)))
            if isinstance(leg, DissipativeLeg):
                steps = self.arithmetic.points(leg.liouvillian.steps)
                sizes.append(np.abs(mid(self.directions).swapaxes(1, 2) @ steps).max(axis=-1))
        largest = np.maximum.reduce(list(map(mid, sizes)))
        return mid(1 / np.where(largest > 0, largest, largest + 1))

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        logarithms = (leg.logarithm(self, x, monomials) for leg in self.phi.legs)
        shares = self.phi.shares(self.arithmetic)
        return total(series * shares[k] for k, series in enumerate(logarithms))
