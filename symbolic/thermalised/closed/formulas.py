"""Whatever closed forms a machine with thermalising strokes has, for two forms in its currents."""

# A kind takes only its own machines, and derives on demand what the base class leaves at None.
# mypy: disable-error-code="override"

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from effluct.symbolic.closed.currents import Counted
from effluct.symbolic.closed.export import PythonModule
from effluct.symbolic.closed.forms import ClosedForms, Onsager
from effluct.symbolic.closed.page import Page
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.markov.generator import dressed_generator
from effluct.symbolic.markov.machine import Jumping, Machine, couplings_met
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Fields, Form
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.liouvillian import dressed_liouvillian, during
from effluct.symbolic.quantum.machine import QuantumMachine, as_quantum
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.implicit import MAX_ORDER
from effluct.symbolic.rewrite.shorten import product
from effluct.symbolic.rewrite.signs import Condition
from effluct.symbolic.thermalised.closed import export
from effluct.symbolic.thermalised.closed.cycle import ClosedCycle, UnitaryCycle
from effluct.symbolic.thermalised.closed.dissipative import DissipativeTwoStates, with_fermi_rates
from effluct.symbolic.thermalised.closed.landmarks import CycleLandmarks, logarithm
from effluct.symbolic.thermalised.closed.many_levels import ManyLevels
from effluct.symbolic.thermalised.closed.onsager import onsager_of
from effluct.symbolic.thermalised.closed.report import (
    generating_section,
    moments_section,
    without_closed_form,
)
from effluct.symbolic.thermalised.closed.segments import unitary_segments
from effluct.symbolic.thermalised.closed.two_levels import TwoLevels
from effluct.symbolic.typeset.sheet import Section

_MOST_LEVELS = 2000  # times the strokes; so many take some seconds
_MOST_PROBABILITIES = 50_000  # and so do these, which are those of 150 levels in two segments
_QUICK_LEVELS = 40  # times the strokes; no proof is quick beyond


def _has_jumps(machine: QuantumMachine) -> bool:
    """Whether any can occur, which is in the ordinary strokes only."""
    if not (machine.transitions or machine.jumps):
        return False
    lindblad = Lindblad(machine)
    ordinary = (k for k, stroke in enumerate(machine.protocol) if stroke.thermalize is None)
    channels = (c for k in ordinary for c in during(machine, lindblad, k)[1].values())
    return any(entry.real != 0 or entry.imag != 0 for c in channels for entry in c.elements)


def _unitary_cycle(machine: QuantumMachine, names: Glossary) -> UnitaryCycle:
    size = len(machine.states)
    _within(size * len(machine.protocol), _MOST_LEVELS, "levels × strokes")
    segments = unitary_segments(machine, names)
    coherent = sum(not segment.is_trivial for segment in segments)
    _within(coherent * size**2, _MOST_PROBABILITIES, "transition probabilities")
    return (TwoLevels if size == 2 else ManyLevels)(machine, segments, names)


def _within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"the machine is too large for formulas: it has {count} {what}, and the limit is "
            f"{limit}. Use `effluct analyze` or effluct.solve, which give numbers"
        )


class ThermalisedFormulas(ClosedForms):
    """Q has rank one, so that exp(τφ) is its trace: a product with one factor for each segment."""

    machine: Jumping
    highest_order = MAX_ORDER
    knows_rare_steps = True

    def __init__(
        self,
        machine: Jumping,
        forms: Sequence[Form],
        names: Glossary | None = None,
        with_provisos: bool = True,
    ) -> None:
        self._quantum = quantum = as_quantum(machine)
        super().__init__(machine, forms, names, with_provisos)
        self._cycle: ClosedCycle | None = None
        if not _has_jumps(quantum):
            self._cycle = _unitary_cycle(quantum, self.names)
        elif (two_states := with_fermi_rates(quantum)) is not None:
            self._cycle = DissipativeTwoStates(machine, two_states, self.names, with_provisos)
        self.solvable = self._cycle is not None
        self.period = machine.period if self._cycle is None else self._cycle.period

    def _own_currents(self) -> Mapping[str, tuple[sp.Symbol, str]]:
        counted = self._quantum.jumps or self._quantum.transitions
        return {name: (sp.Symbol(name), name) for part in counted for name in part.counts}

    def per_period(self, parts: Sequence[Counted]) -> sp.Expr | None:
        return None if self._cycle is None else self._cycle.cumulant(parts)

    @cached_property
    def _factors(self) -> list[sp.Expr]:
        assert self._cycle is not None
        return self._cycle.factors(self.forms, self.gamma)

    @cached_property
    def cgf(self) -> sp.Expr | None:
        return product(logarithm(self._factors), 1 / self.period) if self.solvable else None

    @cached_property
    def trace(self) -> sp.Expr | None:
        return sp.Mul(*self._factors) if self.solvable else None

    @cached_property
    def _landmarks(self) -> CycleLandmarks:
        """Those of the machine's efficiency, or for want of one, of what is counted."""
        assert self._cycle is not None
        machine = self.machine
        return CycleLandmarks(
            self._cycle, entropy_forms(machine) if machine.efficiency else self.forms
        )

    def landmark(self, name: str) -> sp.Expr | None:
        value = self._landmarks.values.get(name) if self.solvable else None
        return None if value is None else product(value, 1 / self.period)

    def sections(self, page: Page) -> list[Section]:
        if self._cycle is None:
            return [without_closed_form(self)]
        moments = moments_section(page, self, self._cycle)
        return [moments, generating_section(page, self._cycle, self._factors, self._landmarks)]

    def export(self, module: PythonModule) -> None:
        if isinstance(self._cycle, UnitaryCycle):
            export.add_named_numbers(module, self._cycle.segments, self.names)
        super().export(module)
        module.add("eta_macro", (), self.eta_macro)

    def _export_cgf(self, module: PythonModule) -> None:
        if self.cgf is None:
            export.add_computed_cgf(module, self._quantum, self.fields, self.gamma)
        module.add("cgf", self.gamma, self.cgf)

    @classmethod
    def dressed_generator(cls, machine: Jumping, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
        if (reservoir := machine.protocol[stroke].thermalize) is not None:
            ordinary = [str(k) for k, s in enumerate(machine.protocol) if s.thermalize is None]
            raise InputError(
                f"stroke: stroke {stroke}, counted from 0, has no generator: it replaces the state "
                f"by the Gibbs state of {quoted(reservoir)} in a single step. "
                + f"The strokes that have one are {', '.join(ordinary)}. " * bool(ordinary)
                + "For the whole cycle, use derive(machine).cgf"
            )
        if isinstance(machine, Machine):
            return dressed_generator(machine, fields, stroke)
        return dressed_liouvillian(as_quantum(machine), fields, stroke)

    @classmethod
    def limit(cls, slow: bool) -> type[ClosedForms]:
        raise InputError(
            "a thermalising stroke relaxes completely, however short or long it is, so these "
            "limits are not derived; use series to expand a formula in a duration"
        )

    @classmethod
    def onsager(
        cls, machine: Jumping, forces: Sequence[sp.Symbol], names: Glossary, stepwise: bool
    ) -> Onsager | None:
        quantum = as_quantum(machine)
        return None if _has_jumps(quantum) else onsager_of(quantum, forces, names)

    @classmethod
    def conditions(cls, machine: Jumping) -> list[Condition]:
        return [Condition(rate) for rate in couplings_met(machine)]

    @classmethod
    def is_quick(cls, machine: Jumping) -> bool:
        return (
            max(len(machine.states), len(machine.transitions)) * len(machine.protocol)
            <= _QUICK_LEVELS
        )
