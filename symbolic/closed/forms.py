"""What a kind of machine implements to have formulas. docs/internals/development.md says how."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import sympy as sp

from effluct.symbolic.closed.currents import Counted, Currents
from effluct.symbolic.closed.export import PythonModule
from effluct.symbolic.closed.page import Page
from effluct.symbolic.errors import InputError
from effluct.symbolic.model.base import Model, derived_parameters, entropy_forms, form_fields
from effluct.symbolic.model.parts import Fields, Form
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import product
from effluct.symbolic.rewrite.signs import Condition
from effluct.symbolic.typeset.sheet import Equation, Row, Section, Sheet

Quadratics = Sequence[Sequence[sp.Expr]]  # for each mean, the coefficients of F1², F1 F2 and F2²

PAIRS = ((0, 0), (0, 1), (1, 1))
LANDMARKS = ("J_rev", "J_inf", "I_origin")  # those that can have a closed form


def symmetric(entries: Sequence[sp.Expr]) -> sp.ImmutableMatrix:
    """From the entries at the `PAIRS`."""
    return sp.ImmutableMatrix([entries[:2], entries[1:]])


def glossary_of(machine: Model, taken: Iterable[str] = ()) -> Glossary:
    """An empty one, whose names avoid the model's own and those that are `taken`."""
    return Glossary(machine.parameters, derived_parameters(machine), [*machine.currents, *taken])


class Onsager(NamedTuple):
    """The Onsager matrix in closed form."""

    matrix: sp.ImmutableMatrix
    reversible: bool  # whether time reversal leaves the machine as it is
    short: bool = True  # whether it is fit to print
    steps: Sequence[str | Equation | Row] = ()  # the working, if that is to be shown
    noise: sp.ImmutableMatrix | None = None  # C_ik/(F_i F_k), in case it is not L + Lᵀ
    # The response of second order, under the driving or its reversal, if the kind has a quick way.
    second_order: Callable[[bool], Quadratics] | None = None


class ClosedForms(ABC):
    """The formulas of one machine, for two linear forms in its currents.

    A kind must provide `per_period`, `sections` and `dressed_generator`. Every other member has a
    default, and None means "no closed form". All formulas are written over the `names`.
    """

    highest_order: ClassVar[int] = 2  # of a cumulant
    has_cut_offs: ClassVar[bool] = False  # beyond which φ is infinite, although its formula is not
    knows_rare_steps: ClassVar[bool] = False  # its `onsager` holds without Gaussian fluctuations
    solvable = True  # whether any cumulant has a closed form
    period: sp.Expr = sp.S.One

    generators: sp.Tuple | None = None
    quenches: sp.Tuple | None = None
    propagator: sp.Basic | None = None
    trace: sp.Expr | None = None
    determinant: sp.Expr | None = None
    cgf: sp.Expr | None = None
    polynomial: sp.Expr | None = None
    cut_offs: sp.Tuple | None = None
    elements: tuple[tuple[str, str], ...] | None = None

    def __init__(
        self,
        machine: Model,
        forms: Sequence[Form],
        names: Glossary | None = None,
        with_provisos: bool = True,
    ) -> None:
        """`names` may come from an earlier copy.

        A formula can be shorter for taking a sign from the model's values, which `with_provisos`
        allows.
        """
        self.machine, self.forms, self.with_provisos = machine, forms, with_provisos
        # The time over which the propagator of a steady machine is taken.
        self.time = Sheet([*machine.parameters, *machine.currents]).symbol("t")
        self.names = names = names or glossary_of(machine, [self.time.name, *self._taken()])
        self.gamma = names.symbol("gamma1"), names.symbol("gamma2")
        self.fields = form_fields(forms, self.gamma)
        self.eigenvalue = names.symbol("lambda")
        self.currents = Currents(machine, names, self._own_currents())

    @abstractmethod
    def per_period(self, parts: Sequence[Counted]) -> sp.Expr | None:
        """The cumulant of some parts, without their factors. A steady machine's period is 1."""

    @abstractmethod
    def sections(self, page: Page) -> list[Section]:
        """The results as they are printed."""

    @classmethod
    @abstractmethod
    def dressed_generator(cls, machine: Model, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
        """Written out in the parameters."""

    # What follows from that

    def cumulant(self, forms: Sequence[Form]) -> sp.Expr | None:
        """Per unit time."""
        parts = list(map(self.currents.counted, forms))
        if not self.solvable:
            return None
        if any(part.factor == 0 for part in parts):
            return sp.S.Zero
        if (value := self.per_period(parts)) is None:
            return None
        factors = (self.names.simple(part.factor) for part in parts)
        return self.names.tidy(product(*factors, value, 1 / self.period))

    @cached_property
    def means(self) -> sp.ImmutableMatrix | None:
        found = [self.cumulant([form]) for form in self.forms]
        return None if None in found else sp.ImmutableMatrix(found)

    @cached_property
    def covariance(self) -> sp.ImmutableMatrix | None:
        found = [self.cumulant([self.forms[i], self.forms[k]]) for i, k in PAIRS]
        return None if None in found else symmetric(found)

    @cached_property
    def eta_macro(self) -> sp.Expr | None:
        """η̄ = −⟨σ2⟩/⟨σ1⟩ of the machine's efficiency, or for want of one, of what is counted."""
        forms = entropy_forms(self.machine) if self.machine.efficiency else self.forms
        counted = tuple(forms) == tuple(self.forms) and self.means is not None
        first, second = self.means if counted else (self.cumulant([form]) for form in forms)  # type: ignore[misc]
        return None if first is None or second is None or first == 0 else -second / first

    def export(self, module: PythonModule) -> None:
        """Adds a function for each closed form."""
        module.add_generators(self.generators, self.gamma)
        self._export_cgf(module)
        module.add("means", (), self.means)
        module.add("covariance", (), self.covariance)
        over_time = (*self.gamma, *[self.time] * self.machine.is_steady)
        for name in ("propagator", "trace", "determinant"):
            module.add(name, over_time, getattr(self, name))
        module.add("polynomial", (self.eigenvalue, *self.gamma), self.polynomial)
        module.add("cut_offs", self.gamma, self.cut_offs)
        for name in LANDMARKS:
            module.add(name, (), self.landmark(name))

    # What a kind may add

    def _taken(self) -> Iterable[str]:
        """Names that a formula must not give to anything else."""
        return self.machine.controls

    def _own_currents(self) -> Mapping[str, tuple[sp.Symbol, str]]:
        return {}

    def _export_cgf(self, module: PythonModule) -> None:
        if self.cgf is None:
            module.add_largest_eigenvalue(self.quenches, self.gamma)
        module.add("cgf", self.gamma, self.cgf)

    def landmark(self, name: str) -> sp.Expr | None:
        """One of the `LANDMARKS`."""
        return None

    def stepwise(self) -> "ClosedForms":
        """The same formulas as they are worked out, which hold for all values."""
        return self

    def steps(self) -> list[Section]:
        """The working, as it is printed."""
        return self.sections(Page())

    @classmethod
    def limit(cls, slow: bool) -> "type[ClosedForms]":
        """The formulas in the limit of slow or of fast driving."""
        raise InputError("the limits of driving are derived for jump machines only")

    @classmethod
    def onsager(
        cls, machine: Model, forces: Sequence[sp.Symbol], names: Glossary, stepwise: bool
    ) -> Onsager | None:
        """A shorter way to the Onsager matrix than to differentiate the means."""
        return None

    @classmethod
    def conditions(cls, machine: Model) -> list[Condition]:
        """What the parameters of any valid machine of this kind obey, such as rates ≥ 0."""
        return []

    @classmethod
    def is_quick(cls, machine: Model) -> bool:
        """Whether the formulas are small enough to be worth deriving for a proof."""
        return True
