"""Means and covariances as formulas, for two forms in a machine's currents."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from effluct.symbolic.model.base import Model, derived_parameters, entropy_forms, form_fields
from effluct.symbolic.model.parts import Form, form_of
from effluct.symbolic.model.thermodynamics import WORK, entropy_current, heat_current
from effluct.symbolic.rewrite.glossary import Glossary, short_names
from effluct.symbolic.rewrite.shorten import product


class Counted(NamedTuple):
    """A form as a factor times something with a symbol and a title."""

    factor: sp.Expr
    form: Form
    symbol: sp.Symbol
    title: str


class MomentFormulas(ABC):
    """`names` may come from an earlier copy. `known` has a symbol and a title for each current."""

    solvable: bool  # whether there are closed forms at all
    period: sp.Expr = sp.S.One

    def __init__(
        self,
        machine: Model,
        forms: Sequence[Form],
        names: Glossary | None,
        taken: Iterable[str] = (),
    ) -> None:
        taken = [*machine.currents, *machine.controls, *taken]
        self.names = names = names or Glossary(
            machine.parameters, derived_parameters(machine), taken
        )
        self.machine, self.forms = machine, forms
        self.gamma = names.symbol("gamma1"), names.symbol("gamma2")
        self.fields = form_fields(forms, self.gamma)
        self.known = {WORK: (names.symbol("w"), "work")}
        for name, short in short_names(list(machine.reservoirs)).items():
            self.known[heat_current(name)] = names.symbol("q", short), f"heat from {name}"
            self.known[entropy_current(name)] = names.symbol("S", short), f"entropy from {name}"
        self._others: dict[Form, int] = {}

    @abstractmethod
    def per_period(self, parts: Sequence[Counted]) -> sp.Expr | None:
        """The cumulant of one or two, without their factors. A steady machine's period is 1."""

    def counted(self, form: Form) -> Counted:
        terms = {name: factor for name, factor in form.items() if factor != 0}
        if len(terms) < 2:
            name, factor = next(iter(terms.items()), (WORK, sp.S.Zero))
            return Counted(factor, form_of(name), *self.known[name])
        entropy = entropy_forms(self.machine) if self.machine.efficiency else ()
        if form in entropy:
            k = entropy.index(form)
            return Counted(
                sp.S.One, form, self.names.symbol("sigma", k + 1), ("input", "output")[k]
            )
        symbol = self.names.symbol("X", self._others.setdefault(form, len(self._others) + 1))
        return Counted(sp.S.One, form, symbol, symbol.name)

    def cumulant(self, forms: Sequence[Form]) -> sp.Expr | None:
        """Per unit time."""
        parts = list(map(self.counted, forms))
        if not self.solvable:
            return None
        if any(part.factor == 0 for part in parts):
            return sp.S.Zero
        if (value := self.per_period(parts)) is None:
            return None
        factors = (self.names.simple(part.factor) for part in parts)
        return self.names.tidy(product(*factors, value, 1 / self.period))
