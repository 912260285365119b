"""The parts that `effluct derive` prints, without deriving what it leaves out."""

from collections.abc import Mapping, Sequence

from effluct._derive.derivation import exported
from effluct._derive.entry import formulas_of
from effluct._derive.named_values import with_named_values
from effluct._derive.near_equilibrium import CompactNearEquilibrium, NearEquilibrium
from effluct._kinds import ModelMachine
from effluct.symbolic.activity import doing
from effluct.symbolic.closed.page import Page
from effluct.symbolic.typeset.sheet import Section


class Summary:
    def __init__(
        self, machine: ModelMachine, currents: Sequence[str] | None, steps: bool, brief: bool
    ) -> None:
        self._formulas = formulas_of(machine, currents)
        self._steps, self._page = steps, Page(brief and not steps)

    @doing("deriving the exact formulas")
    def exact(self) -> list[Section]:
        formulas = self._formulas
        sections = formulas.steps() if self._steps else formulas.sections(self._page)
        return with_named_values(sections, formulas)

    def _near_equilibrium(self, point: Mapping[str, str] | None) -> NearEquilibrium:
        expansion = NearEquilibrium if self._steps else CompactNearEquilibrium
        return expansion(self._formulas.machine, point)

    @doing("expanding close to equilibrium")
    def equilibrium(self, point: Mapping[str, str] | None) -> list[Section]:
        return list(self._near_equilibrium(point)._sections(self._page))

    @doing("writing the module")
    def python(self) -> str:
        return exported(self._formulas).text()

    @doing("writing the module")
    def equilibrium_python(self, point: Mapping[str, str] | None) -> str:
        return self._near_equilibrium(point).python()
