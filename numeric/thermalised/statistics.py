"""Rate functions of a thermalised cycle. Its graph needs exact eigenvalues, so it comes last."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.series import Powers
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.transforms import cumulants
from effluct.numeric.markov.structure import cycles
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.model.system import Balance
from effluct.numeric.quantum.moments import clearly_spans_all
from effluct.numeric.quantum.statistics import QuantumStatistics
from effluct.numeric.thermalised.cgf import ThermalisedCgf
from effluct.numeric.thermalised.graph import ThermalisedGraph
from effluct.numeric.thermalised.model.levels import Levels
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.balance import proves_symmetry
from effluct.symbolic.thermalised.balance import thermal_excesses


class ThermalisedStatistics(QuantumStatistics):
    def __init__(self, levels: Levels, forms: Sequence[Form]) -> None:
        super().__init__(ThermalisedCgf(levels, forms))
        self._levels, self._values = levels, levels.cycle.values

    @lazy
    def network(self) -> ThermalisedGraph:  # type: ignore[override]
        return ThermalisedGraph(self._levels, self.forms)

    @lazy
    def _spans_all(self) -> bool:
        return clearly_spans_all(self.phi)

    @lazy
    def span(self) -> list[Balls]:
        if self._spans_all:
            with self.exact.active():
                return list(self.exact.convert(np.eye(len(self.forms))))
        return super().span

    @property
    def _support_is_known(self) -> bool:
        return self._spans_all or super()._support_is_known

    @property
    def _two_way(self) -> bool:
        """Without jumps, the origin is the mean at infinite temperature, and so an inner point."""
        return not self._values.acting.any() or super()._two_way

    @property
    def _minima_are_attained(self) -> bool:
        return self._spans_all and self._two_way

    def _may_differ_from_zero(self, orders: Sequence[Powers]) -> list[bool]:
        rough, floats = self._in_floats(Goal(1))
        found = cumulants(self.phi, orders, rough, arithmetics=islice(floats, 1))
        return (
            [True] * len(orders) if nonzero(found).all() else super()._may_differ_from_zero(orders)
        )

    @lazy
    def balance(self) -> Balance:
        values, machine = self._values, self._values.machine
        with self.exact.active():
            excesses = np.stack(values.evaluate(thermal_excesses(machine), self.exact))
            by_laws = not values.acting.any() or proves_symmetry(machine, values.lindblad)
            if by_laws and not nonzero(excesses).any():
                return Balance(self.exact.zeros(1)[0])
            return cycles.balance(self.network, self.timeline)
