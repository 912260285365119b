"""ln⟨exp(γ·Σ)⟩ over one leg, between two measurements of the energy.

The leg starts in level n with the probability p_n, and is found in level m at its end. With λ and
λ′ the fields on the energies that the two measurements bring::

    ⟨exp(γ·Σ)⟩ = Σ_mn exp(−λ′E′_m) T_mn p_n exp(λE_n)

Without jumps, T_mn = |⟨m|U|n⟩|² is a fixed table. With jumps, the Lindblad equation gives the sum.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix
from effluct.numeric.linalg.products import normalised
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.cgf.evaluator import Computation, QuantumEvaluator
from effluct.numeric.quantum.cgf.finite_time import MeasuredCgf
from effluct.numeric.quantum.cgf.locator import Locator
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.cgf.state import advanced
from effluct.numeric.thermalised.model.cycle import Leg, Measurement
from effluct.numeric.thermalised.model.levels import Levels
from effluct.numeric.thermalised.model.state import cells_of, starting_state
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import WORK
from effluct.symbolic.thermalised.strokes import field_on_energy


class FieldPlane(Protocol):
    """The fields offset + Σ x_k directions[k], as a function of x."""

    @property
    def arithmetic(self) -> Arithmetic: ...
    @property
    def directions(self) -> Numbers: ...
    @property
    def offset(self) -> Numbers | int: ...


class Outcomes(NamedTuple):
    """Of the measurement at one end of a leg. Outcome n adds factors × energies[n]."""

    factors: Numbers  # (observable,)
    energies: Numbers
    logs: Numbers  # of the Gibbs weights, where the leg starts from them; otherwise zero

    def tilted(
        self, fields: Numbers, slopes: Numbers, monomials: Monomials
    ) -> tuple[Series, Numbers]:
        """The weights (level, batch) times exp(γ·increment), and ln of a factor that is left out.

        The `fields` are (observable, batch), and their `slopes` (variable, observable, batch).
        """
        factors, energies = self.factors[:, None], self.energies[:, None]
        exponents = self.logs[:, None] + energies * dot(factors, fields)
        largest = mid(exponents).max(axis=0)
        rises = [energies * dot(factors, slopes[k]) for k in range(len(slopes))]
        return Series.exponential(monomials, np.exp(exponents - largest), rises), largest


class LegEnds:
    """What the two measurements of a leg add to some linear forms in the currents."""

    def __init__(self, levels: Levels, leg: Leg, forms: Sequence[Form]) -> None:
        self._levels, self._leg, self._forms = levels, leg, forms
        self._known: dict[Arithmetic, tuple[Outcomes, Outcomes]] = {}

    def __call__(self, arithmetic: Arithmetic) -> tuple[Outcomes, Outcomes]:
        """At the start and at the end, in an active arithmetic."""
        if arithmetic not in self._known:
            start, _, end = self._leg
            first, last = self._outcomes(start, 1, arithmetic), self._outcomes(end, -1, arithmetic)
            if not isinstance(start, Instant):
                logs = arithmetic.convert(self._levels.log_weights(start, arithmetic))
                first = first._replace(logs=logs)
            self._known[arithmetic] = first, last
        return self._known[arithmetic]

    def _outcomes(self, measurement: Measurement, sign: int, arithmetic: Arithmetic) -> Outcomes:
        cycle = self._levels.cycle
        if isinstance(measurement, Instant):  # the work gains the change of the bare energy
            formulas = [-form.get(WORK, sp.S.Zero) for form in self._forms]
        else:
            formulas = [field_on_energy(cycle.machine, measurement, form) for form in self._forms]
        with (working := cycle.dynamics.working(arithmetic)).active():
            factors = np.concatenate(cycle.values.evaluate(formulas, working)) * sign
        energies = arithmetic.convert(self._levels.basis(measurement, arithmetic).values)
        return Outcomes(arithmetic.convert(factors), energies, arithmetic.zeros(len(energies)))


def transition_table(levels: Levels, leg: Leg, arithmetic: Arithmetic) -> Numbers:
    """T_mn on the cells of the cycle's space, for a leg without jumps, in an active arithmetic.

    The first leg of a record starts from no Gibbs state. Its table is the joint probability of the
    two outcomes, if the levels n of one energy are taken together.
    """
    amplitudes = weighted = levels.amplitudes(leg, arithmetic)
    with (fine := levels.finer(arithmetic)).active():
        if isinstance(leg.start, Instant):
            weighted = amplitudes @ starting_state(levels, arithmetic).map(fine.convert)
        table = weighted.overlap(amplitudes)
    return arithmetic.convert(table)


class UnitaryLeg:
    """A leg without jumps, which takes only matrices of the size of the Hamiltonian."""

    def __init__(self, levels: Levels, leg: Leg, forms: Sequence[Form]) -> None:
        self.ends, self._levels, self._leg = LegEnds(levels, leg, forms), levels, leg
        self._tables: dict[Arithmetic, Numbers] = {}

    def logarithm(self, plane: FieldPlane, x: Numbers, monomials: Monomials) -> Series:
        """As a series about x."""
        arithmetic, directions = plane.arithmetic, plane.directions
        if arithmetic not in self._tables:
            self._tables[arithmetic] = transition_table(self._levels, self._leg, arithmetic)
        fields = dot(directions, x[:, None]) + plane.offset
        (first, scale), (last, other_scale) = (
            outcomes.tilted(fields, directions, monomials) for outcomes in self.ends(arithmetic)
        )
        space, columns = self._levels.cycle.space, np.stack(first.terms, 1)
        images = space.applied(self._tables[arithmetic], columns.reshape(space.levels, -1))
        arrived = Series.of(monomials, images.reshape(*columns.shape).swapaxes(0, 1))
        result: Series = (last * arrived).map(lambda term: term.sum(0)).log() + scale + other_scale
        return result


class DissipativeLeg(MeasuredCgf):
    """A leg with jumps, through which the adjoint Lindblad equation takes the last measurement."""

    def __init__(self, levels: Levels, leg: Leg, forms: Sequence[Form]) -> None:
        super().__init__(Locator(levels.cycle.dynamics), forms)
        self.ends, self._levels, self._leg = LegEnds(levels, leg, forms), levels, leg

    def logarithm(self, plane: FieldPlane, x: Numbers, monomials: Monomials) -> Series:
        """As a series about x."""
        return QuantumEvaluator(self, plane.arithmetic, plane.directions, plane.offset)(
            x, monomials
        )

    def _operator(self, which: int, propagation: Propagation) -> tuple[Numbers, Numbers]:
        """The cells (term, batch, cell) of the tilted start (0) or end (1), and ln of its scale."""
        algebra, levels = propagation.algebra, self._levels
        bounded = replace(algebra.arithmetic, bounded=True)
        fields, slopes = map(bounded.convert, propagation.fields[:2])
        weights, scale = self.ends(bounded)[which].tilted(fields, slopes, algebra.monomials)
        values = np.stack(weights.terms).swapaxes(1, 2)
        measurement = self._leg.end if which else self._leg.start
        if isinstance(measurement, Instant) and not which:
            operator = starting_state(levels, bounded) * values[..., self.dynamics.space.column]
        else:
            basis = levels.basis(measurement, bounded)
            vectors: BlockMatrix = basis.vectors.map(bounded.convert)
            operator = basis._replace(vectors=vectors).function(values)
        return cells_of(operator, algebra), scale

    def computation(self, checked: bool) -> Computation:
        def average(propagation: Propagation) -> tuple[Numbers, Numbers]:
            (first, scale), (last, other_scale) = (self._operator(k, propagation) for k in (0, 1))
            x = normalised(last[..., None])
            for step in reversed(self._leg.steps):
                x = advanced(propagation, self._levels.cycle.portions(step), x, 1, np.ones(1))
            return self._log_average(x, first, propagation, scale, other_scale)

        return average
