"""The parts that `effluct derive` prints, without deriving what it leaves out."""

from collections.abc import Mapping

from effluct._derive.brownian import BrownianDerivation
from effluct._derive.brownian_report import dressed_section
from effluct._derive.compact import CompactNearEquilibrium
from effluct._derive.derivation import Derivation
from effluct._derive.quantum import QuantumDerivation
from effluct.symbolic.activity import doing
from effluct.symbolic.brownian.closed.formulas import BrownianFormulas
from effluct.symbolic.compact.formulas import CompactFormulas
from effluct.symbolic.compact.report.exact import exact_sections
from effluct.symbolic.compact.report.page import Page
from effluct.symbolic.errors import InputError
from effluct.symbolic.typeset.sheet import Section


class Summary:
    def __init__(self, derivation: Derivation, steps: bool, brief: bool) -> None:
        self._derivation, self._steps, self._page = derivation, steps, Page(brief)

    @doing("deriving the exact formulas")
    def exact(self) -> list[Section]:
        if self._steps:
            return list(self._derivation._sections())
        return exact_sections(self._page, CompactFormulas(self._derivation._formulas))

    @doing("expanding close to equilibrium")
    def equilibrium(self, point: Mapping[str, str] | None) -> list[Section]:
        if self._steps:
            return list(self._derivation.near_equilibrium(point)._sections())
        return list(CompactNearEquilibrium(self._derivation.machine, point)._sections(self._page))

    @doing("writing the module")
    def python(self) -> str:
        return self._derivation.python()


class MomentSummary:
    def __init__(self, derivation: BrownianDerivation | QuantumDerivation, steps: bool) -> None:
        self._derivation, self._steps = derivation, steps

    def exact(self) -> list[Section]:
        sections, formulas = list(self._derivation._sections()), self._derivation._source
        if self._steps and isinstance(formulas, BrownianFormulas) and formulas.engine:
            return [dressed_section(formulas), *sections]
        return sections

    def equilibrium(self, point: Mapping[str, str] | None) -> list[Section]:
        raise InputError(
            "the Onsager matrix is derived for jump machines only; from Python, `series` expands "
            "the means in a parameter"
        )

    def python(self) -> str:
        raise InputError(
            "--format python: is for jump machines only; from Python, `expand` writes a formula "
            "out for sympy.lambdify"
        )


def summary_of(
    derivation: Derivation | BrownianDerivation | QuantumDerivation, steps: bool, brief: bool
) -> Summary | MomentSummary:
    if isinstance(derivation, Derivation):
        return Summary(derivation, steps, brief)
    return MomentSummary(derivation, steps)
