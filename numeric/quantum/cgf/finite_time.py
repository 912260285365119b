"""The generating function of a quantum machine after a finite time."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Series
from effluct.numeric.linalg.products import Scaled, normalised
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.cgf.evaluator import BOUNDED_CELLS, Computation, QuantumCgf
from effluct.numeric.quantum.cgf.liouvillian import tilted
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.cgf.state import advanced
from effluct.numeric.quantum.model.measurement import EnergyMeasurement
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import WORK


class MeasuredCgf(QuantumCgf):
    """ln⟨exp(γ·Σ)⟩ between two measurements, which takes no eigenvalue."""

    def batched(self, arithmetic: Arithmetic) -> bool:
        return arithmetic.is_float and self.dynamics.space.size <= BOUNDED_CELLS

    @staticmethod
    def _log_average(
        last: Scaled, first: Numbers, propagation: Propagation, *scales: Numbers
    ) -> tuple[Numbers, Numbers]:
        """From the tilted start, and the last measurement once it is taken back there.

        The `scales` are the logarithms of any factors that were left out of the two.
        """
        algebra, arithmetic = propagation.algebra, propagation.arithmetic
        total = algebra.rounded(algebra.scaled(last.matrices[..., 0], first)).sum(axis=-1)
        logarithm = last.logarithm(arithmetic)
        rounding = arithmetic.epsilon() * 4 * (1 + sum(map(np.abs, scales), np.abs(logarithm)))
        series = Series.of(algebra.monomials, total).log() + sum(scales, logarithm)
        return np.stack(series.terms), rounding


class QuantumFiniteTimeCgf(MeasuredCgf):
    """ln⟨exp(γ·Σ)⟩ after a time t, from the steady or periodic state ρ at t = 0.

    With w the field of the work, E the bare energy, and D the dephasing by its first measurement::

        ⟨exp(γ·Σ)⟩ = tr[exp(w E(t)) Q(γ, t) exp(−w E(0)) D ρ]
    """

    def __init__(self, locator: Locator, forms: Sequence[Form], end: Instant) -> None:
        super().__init__(locator, forms)
        self.by_residuals = False
        self.end, values, space = end, self.dynamics.values, self.dynamics.space
        self._measurements = EnergyMeasurement(values), EnergyMeasurement(values, end)
        if values.machine.transitions:
            self._shares_of_work = [form.get(WORK, sp.S.Zero) for form in forms]
            self.surviving = self._measurements[0].degenerate()[space.row, space.column]
        else:
            self._shares_of_work = [sp.S.Zero] * len(forms)
            self.surviving = np.ones(space.size, bool)

    def boundary_terms(self, arithmetic: Arithmetic) -> Numbers:
        """What the first and the last measurement add to each observable: (2, observable, cell)."""
        with (working := self.dynamics.working(arithmetic)).active():
            shares = np.stack(self.dynamics.values.evaluate(self._shares_of_work, working))
            first, last = (measurement.energies(working) for measurement in self._measurements)
            # A common offset of the energies cancels, and would only cost digits.
            terms = np.stack([first[0] - first, last - first[0]])[:, None] * shares
        return arithmetic.convert(terms[..., self.dynamics.space.row])

    @staticmethod
    def _tilted(cells: Numbers, increments: Numbers, propagation: Propagation) -> Numbers:
        """Each cell times exp(γ·increments), as a series (term, batch, cell)."""
        algebra, fields = propagation.algebra, propagation.fields
        terms = tilted(cells, algebra.rounded(increments)[:, None], fields, algebra)
        return algebra.rounded(np.stack(terms)[:, :, 0])

    def computation(self, checked: bool) -> Computation:
        def average(propagation: Propagation) -> tuple[Numbers, Numbers]:
            arithmetic = propagation.arithmetic
            zero, uniform_scale = arithmetic.zeros(1), np.ones(1)
            first, last = self.boundary_terms(arithmetic)
            # The adjoint propagator takes the last measurement back to the start.
            x = normalised(self._tilted(self.dynamics.space.identity, last, propagation)[..., None])
            x = advanced(propagation, self.end.portions, x, 1, uniform_scale)
            x = advanced(propagation, self.dynamics.whole, x, self.end.cycles, uniform_scale)
            dephased = np.where(self.surviving, self.state(propagation), zero)
            start = self._tilted(dephased, first, propagation)
            return self._log_average(x, start, propagation)

        return average
