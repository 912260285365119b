"""What every set of formulas can do: be expanded, evaluated and printed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import sympy as sp

from effluct._io.console_text import for_console
from effluct._io.digits import Digits
from effluct._kinds import system_of
from effluct._types import NumberLike, Real, RealArray
from effluct.numeric.arithmetic.arguments import read_finite
from effluct.numeric.model.formula_values import formula_values
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.language.definitions import Sizes, needed, symbols_of, written_out
from effluct.symbolic.language.expressions import keyword_name
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.typeset import documents
from effluct.symbolic.typeset.sheet import Section, Sheet

_MAX_NODES = 3_000_000


class FormulaSet:
    def __init__(self, machine: Machine, sheet: Sheet) -> None:
        self._machine, self._sheet = machine, sheet

    @property
    def machine(self) -> Machine:
        return self._machine

    @property
    def definitions(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The named quantities that the formulas are written in, each after those that it uses."""
        return MappingProxyType(self._sheet.definitions)

    def expand(self, expr: sp.Basic) -> sp.Basic:
        """The expression with every named quantity written out, down to the free parameters."""
        expr = self._formula(expr)
        sizes = Sizes(self.definitions)
        if sum(map(sizes.nodes, expr if isinstance(expr, sp.MatrixBase) else [expr])) > _MAX_NODES:
            raise InputError(
                "written out, this would have millions of symbols. Keep the named definitions, "
                "or use evaluate() for its value"
            )
        return written_out(expr, self.definitions)

    def evaluate(
        self, expr: sp.Basic, /, digits: int = 15, **values: NumberLike
    ) -> Real | RealArray:
        """The value of a formula or matrix, right to `digits`, as mpf or an array of them.

        `values` gives the remaining symbols, such as gamma1, and may override parameters. Where
        they make the formula 0/0, as by switching a stroke off, this is its limit.
        """
        expr, wanted = self._formula(expr), Digits(digits)
        known = {*self.machine.parameters, *(symbol.name for symbol in self.definitions)}
        known |= {symbol.name for symbol in expr.free_symbols}
        values = {keyword_name(name, known): value for name, value in values.items()}
        changed = {n: values.pop(n) for n in list(values) if n in self.machine.parameters}
        machine = self.machine.with_parameters(**changed)
        cells = tuple(expr) if isinstance(expr, sp.MatrixBase) else (expr,)
        given = {sp.Symbol(n): read_finite(**{n: value})[1][0] for n, value in values.items()}
        named = {s: v for s, v in self.definitions.items() if s.name not in machine.parameters}
        steps = needed([expr], named)
        for symbol in sorted(symbols_of([expr, *steps.values()]) - {*steps, *given}, key=str):
            if symbol.name not in machine.parameters:
                raise InputError(f"evaluate: give a value for {symbol.name!r}")
        model = system_of(machine).values
        results = formula_values(model, cells, tuple(steps.items()), given, wanted.goal())
        return wanted.array(results, expr.shape if isinstance(expr, sp.MatrixBase) else ())

    @staticmethod
    def _formula(expr: object) -> sp.Basic:
        if isinstance(expr, sp.MatrixBase):
            return sp.ImmutableMatrix(expr)
        if not isinstance(expr, sp.Basic):
            cause = "; this result has no closed form" if expr is None else ""
            raise InputError(f"expected a SymPy expression or matrix, got {quoted(expr)}{cause}")
        return expr

    def _sections(self) -> Sequence[Section]:
        return self._sheet.sections

    def text(self) -> str:
        return documents.as_text(self.machine.name, self._sections())

    def latex(self) -> str:
        """A whole document, for pdflatex."""
        return documents.as_latex(self.machine.name, self._sections())

    def markdown(self) -> str:
        return documents.as_markdown(self._sections())

    def __str__(self) -> str:
        return for_console(self.text())

    def _repr_markdown_(self) -> str:
        return self.markdown()
