"""What every set of formulas can do: be evaluated, expanded, explained, printed and exported."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from types import MappingProxyType

import sympy as sp

from effluct._derive.named_values import (
    constants_of_series,
    has_named_numbers,
    values_with_named_numbers,
    with_names_for_numbers,
)
from effluct._io.console_text import for_console
from effluct._io.digits import Digits
from effluct._kinds import ModelMachine, system_of
from effluct._types import NumberLike, Real, RealArray
from effluct.numeric.arithmetic.arguments import read_finite
from effluct.numeric.model.formula_values import formula_values
from effluct.symbolic.closed.export import Panels, PythonModule
from effluct.symbolic.errors import InputError, quoted, suggestion
from effluct.symbolic.language.balls import Probe
from effluct.symbolic.language.definitions import Sizes, needed, symbols_of, written_out
from effluct.symbolic.language.expressions import keyword_name, normal_name
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import Model, derived_parameters, free_parameters
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.series.expansion import MAX_POWERS, Expansion
from effluct.symbolic.typeset import documents
from effluct.symbolic.typeset.sheet import Section

_MAX_NODES = 3_000_000


def python_module(
    machine: Model,
    names: Glossary,
    variable: Iterable[str] | None = None,
    digits: int | None = None,
) -> PythonModule:
    """An empty one, which takes the mesh of any smooth stroke from the solver."""

    def mesh(stroke: int) -> Panels | None:
        values = system_of(machine).values
        return values.mesh(stroke).panels if values.smooth[stroke] else None

    return PythonModule(machine, names, mesh, variable, digits)


class FormulaSet(ABC):
    """A subclass keeps whatever derives its formulas in a cached property `_source`."""

    def __init__(self, machine: Model, names: Glossary) -> None:
        self._machine, self._names = machine, names

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.machine!r}>"

    def __getstate__(self) -> dict[str, object]:
        """The source cannot be pickled. A copy rebuilds it, over the same names."""
        return {key: value for key, value in vars(self).items() if key != "_source"}

    @abstractmethod
    def _sections(self) -> Sequence[Section]: ...

    @abstractmethod
    def _module(self) -> PythonModule: ...

    @property
    def machine(self) -> ModelMachine:
        """The machine whose parameters the formulas are written in."""
        return self._machine  # type: ignore[return-value]

    @property
    def definitions(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The named quantities in the formulas, by symbol, each after those that it uses."""
        return MappingProxyType(self._names.definitions)

    def expand(self, expr: sp.Basic) -> sp.Basic:
        """A formula with every named quantity written out, down to the free parameters.

        Parameters
        ----------
        expr : sympy.Expr or matrix
            One of the formulas, or anything built from them.

        Returns
        -------
        sympy.Expr or matrix
            Not simplified.

        Raises
        ------
        InputError
            If `expr` is None, or the result would have millions of symbols.
        """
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
        """The value of a formula at the machine's parameters, with every digit right.

        Where the values make it 0/0, as by switching a stroke off, this is its limit. Any named
        numbers in it are computed anew, for these values and to these digits.

        Parameters
        ----------
        expr : sympy.Expr or matrix
            One of the formulas, or anything built from them.
        digits : int
            The significant digits wanted.
        **values : number or str
            The remaining symbols, such as gamma1, and any parameters to override.

        Returns
        -------
        mpf, or an array of them
            In the shape of `expr`.

        Raises
        ------
        InputError
            If `expr` is None, or a symbol has no value.
        AccuracyError
            If the formula is singular there, with no one limit.

        Examples
        --------
        >>> import effluct, mpmath
        >>> d = effluct.derive(effluct.load("two-state"))
        >>> mpmath.nstr(d.evaluate(d.cgf, gamma1=-0.5, gamma2=-0.5), 10)
        '-0.03107783224'
        """
        expr, wanted = self._formula(expr), Digits(digits)
        known = {*self.machine.parameters, *(symbol.name for symbol in self.definitions)}
        known |= {symbol.name for symbol in expr.free_symbols}
        values = {keyword_name(name, known): value for name, value in values.items()}
        changed = {n: values.pop(n) for n in list(values) if n in self.machine.parameters}
        machine = self.machine.with_parameters(**changed)
        self._require_valid(expr, machine, values)
        cells = tuple(expr) if isinstance(expr, sp.MatrixBase) else (expr,)
        given = {sp.Symbol(n): read_finite(**{n: value})[1][0] for n, value in values.items()}
        named = {s: v for s, v in self.definitions.items() if s.name not in machine.parameters}
        steps = needed([expr], named)
        for symbol in sorted(symbols_of([expr, *steps.values()]) - {*steps, *given}, key=str):
            if symbol.name not in machine.parameters:
                raise InputError(f"evaluate: give a value for {symbol.name!r}")
        if has_named_numbers(cells, steps):
            results = values_with_named_numbers(machine, cells, steps, given, wanted.goal())
        else:
            model = system_of(machine).values
            results = formula_values(model, cells, tuple(steps.items()), given, wanted.goal())
        return wanted.array(results, expr.shape if isinstance(expr, sp.MatrixBase) else ())

    def explain(self, expr: sp.Basic) -> str:
        """A formula as it would be printed, followed by what its symbols mean.

        Parameters
        ----------
        expr : sympy.Expr or matrix
            One of the formulas, or anything built from them.

        Returns
        -------
        str
            Plain text, 100 columns wide.

        Raises
        ------
        InputError
            If `expr` is None.

        Examples
        --------
        >>> import effluct
        >>> d = effluct.derive(effluct.load("single-dot"))
        >>> print(d.explain(d.cumulant("particles_hot")))
        (f_h - f_c)/3
        where
          Fermi function                f_h = 1/(1 + exp(epsilon/T_h))
                                        f_c = 1/(1 + exp((epsilon - V)/T_c))
        """
        expr = self._formula(expr)
        return documents.explained(expr, self._names.legend([expr], {}))

    def series(
        self, expr: sp.Basic, name: str | sp.Symbol, at: NumberLike = 0, order: int = 1
    ) -> sp.Basic:
        """The expansion of a formula in one parameter, without exponentially small terms.

        Which exponentials are small, and any sign that matters, is decided at the model's values
        of the other parameters. The result is checked against the formula there.

        Parameters
        ----------
        expr : sympy.Expr or matrix
            One of the formulas, or anything built from them.
        name : str or sympy.Symbol
            A parameter of the model, or a symbol such as gamma1.
        at : number, str or sympy.Expr
            The point: a value, an expression in the other parameters, or `sympy.oo`. It is
            approached from the side on which the model's value lies.
        order : int
            How many successive powers to keep, counted from the leading one.

        Returns
        -------
        sympy.Expr or matrix
            A sum of powers, with no O-term; 0 if all of it is exponentially small. A name with
            `bar` in it is that quantity at the point, and is among the `definitions`.

        Raises
        ------
        InputError
            If an argument is bad, the formula has no such expansion there, or it has a named number
            that depends on the parameter.
        AccuracyError
            If the terms cancel too far, or the result fails its check.

        Examples
        --------
        >>> import effluct, sympy
        >>> d = effluct.derive(effluct.load("two-state"))
        >>> d.series(d.cumulant("work"), "tau", sympy.oo, 1)
        4*a*(p_1 - p_2)/tau
        """
        expr, names = self._formula(expr), self._names
        known = self._variables(expr)
        if not isinstance(name, str | sp.Symbol) or normal_name(str(name)) not in known:
            raise InputError(f"series: unknown parameter {quoted(name)}{suggestion(name, known)}")
        if (
            isinstance(order, bool)
            or not isinstance(order, Integral)
            or not 1 <= order <= MAX_POWERS
        ):
            raise InputError(f"series: order: expected 1 to {MAX_POWERS}, got {quoted(order)}")
        variable = sp.Symbol(normal_name(str(name)))
        expr = with_names_for_numbers(expr, names)
        constants = constants_of_series(self.machine, names, expr, variable)
        expansion = Expansion(names, variable, _point(at, known), int(order), constants)
        return (
            expr.applyfunc(expansion.of) if isinstance(expr, sp.MatrixBase) else expansion.of(expr)
        )

    def _free_symbols(self, expr: sp.Basic) -> set[sp.Symbol]:
        steps = needed([expr], self.definitions)
        return symbols_of([expr, *steps.values()]) - steps.keys()

    def _require_valid(
        self, expr: sp.Basic, machine: Model, given: Mapping[str, NumberLike]
    ) -> None:
        """Refuses a formula that does not hold at the machine's values, and the others `given`."""
        values = free_parameters(machine) | derived_parameters(machine)
        named = {symbol: v for symbol, v in self.definitions.items() if symbol not in values}
        for proviso in self._names.provisos_of([expr]):
            if Probe(values | needed([proviso.test], named)).sign(proviso.test) <= 0:
                raise InputError(
                    f"evaluate: {proviso.subject} assumes that {proviso.text}, which fails at "
                    "these values; derive it anew from the machine with them"
                )

    def _variables(self, expr: sp.Basic) -> list[str]:
        """What it can be expanded in."""
        return [*self.machine.parameters, *sorted(s.name for s in self._free_symbols(expr))]

    @staticmethod
    def _formula(expr: object) -> sp.Basic:
        if isinstance(expr, sp.MatrixBase):
            return sp.ImmutableMatrix(expr)
        if not isinstance(expr, sp.Basic):
            cause = "; this result has no closed form" if expr is None else ""
            raise InputError(f"expected a SymPy expression or matrix, got {quoted(expr)}{cause}")
        return expr

    def text(self) -> str:
        """The whole derivation for a terminal.

        Returns
        -------
        str
            Plain text, 100 columns wide.
        """
        return documents.as_text(self.machine.name, self._sections())

    def latex(self) -> str:
        """The whole derivation for print.

        Returns
        -------
        str
            A complete document for pdflatex.
        """
        return documents.as_latex(self.machine.name, self._sections())

    def markdown(self) -> str:
        """The whole derivation for a notebook, which shows it by itself.

        Returns
        -------
        str
            Markdown, with the equations in LaTeX.
        """
        return documents.as_markdown(self._sections())

    def python(self) -> str:
        """The formulas as a Python module that needs only mpmath.

        Returns
        -------
        str
            Source with a function for each closed form, under the name that it has here, such as
            ``cgf(gamma1, gamma2, **parameters)`` and ``means(**parameters)``.
        """
        return self._module().text()

    def __str__(self) -> str:
        return for_console(self.text())

    def _repr_markdown_(self) -> str:
        return self.markdown()


def _point(at: object, known: Sequence[str]) -> sp.Expr:
    text = str(at).strip().removeprefix("+") if isinstance(at, str | float | sp.Expr) else ""
    if text.removeprefix("-") in ("oo", "inf"):
        return -sp.oo if text[0] == "-" else sp.oo
    return entries.expression(at, known, "series: at")
