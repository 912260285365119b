"""A given CGF as a kind of machine: it has σ1 and σ2, and no other current."""

from collections.abc import Mapping, Sequence

from effluct.numeric.given.cgf import GivenCgf
from effluct.numeric.given.integral_cgf import IntegralCgf
from effluct.numeric.given.integral_statistics import IntegralStatistics
from effluct.numeric.given.statistics import GivenStatistics
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.model.system import System
from effluct.symbolic.errors import InputError
from effluct.symbolic.given.cgf import Given
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Form


class GivenSystem(System):
    description: Given
    machine = None
    lacking = "needs a machine, but this solution comes from a bare CGF"

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self._pair = (
            IntegralStatistics(IntegralCgf(given))
            if given.integrals
            else GivenStatistics(GivenCgf(given))
        )

    @property
    def expensive(self) -> bool:
        return bool(self.description.integrals)

    def statistics(self, forms: Sequence[Form]) -> Statistics:
        return self._pair

    def form(self, current: str) -> Form:
        raise InputError(f"a named current: {self.lacking}")

    def joint(self, currents: Sequence[str]) -> Mapping[Form, int]:
        orders = [currents.count(name) for name in Given.currents]
        if sum(orders) < len(currents):
            raise InputError("cumulant: a bare CGF has only the currents 'input' and 'output'")
        return dict(zip(entropy_forms(self.description), orders, strict=True))
