"""Formulas for a quantum machine, and how they are printed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from effluct._derive.moments import MomentDerivation, introduction, moments
from effluct.symbolic.compact.report.page import Page
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.closed.formulas import QuantumFormulas
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.shorten import length
from effluct.symbolic.typeset.sheet import Label, Row, Section

_SHOWN_CELLS = 16
_SHOWN_STROKES = 8
_SHOWN_POLYNOMIAL = 240  # symbols


class QuantumDerivation(MomentDerivation[QuantumMachine]):
    """The formulas of a quantum machine, as SymPy objects over the names in `definitions`.

    Get one from `derive`. Small steady machines have closed forms; what has none is None. Printing
    it shows the results in words.

    Attributes
    ----------
    gamma1, gamma2 : sympy.Symbol
        The counting fields.
    elements : tuple of (str, str)
        The elements of ρ that need not vanish, each by its two states: the populations first.
    generators : sympy.Tuple of matrices
        The dressed Liouvillian L of each stroke, which acts on the column of those elements. Under
        a frequency it is that of the rotating frame.
    polynomial : sympy.Expr or None
        det(λ − L) of a steady machine, whose largest real root is φ.
    eigenvalue : sympy.Symbol
        The variable of that polynomial.
    means, covariance : matrix or None
        Of the two observables, per unit time.

    Examples
    --------
    >>> import effluct, mpmath
    >>> d = effluct.derive(effluct.load("maser"))
    >>> mpmath.nstr(d.evaluate(d.cumulant("work")), 10)
    '-0.01877153659'
    """

    def __init__(self, machine: QuantumMachine, forms: Sequence[Form]) -> None:
        super().__init__(machine, formulas := QuantumFormulas(machine, forms))
        states = list(machine.states)
        self.elements = tuple((states[i], states[j]) for i, j in formulas.equations[0].cells)
        self.generators = sp.Tuple(*formulas.generators)
        self.polynomial, self.eigenvalue = formulas.polynomial, formulas.eigenvalue

    @cached_property
    def _source(self) -> QuantumFormulas:
        return QuantumFormulas(self.machine, self._forms, self._sheet)

    def _sections(self) -> Sequence[Section]:
        formulas, page = self._source, Page()
        if any(
            formulas.per_period([formulas.counted(form)]) is not None for form in formulas.forms
        ):
            first = moments(page, formulas)
        else:
            text = (
                "There are closed forms for small steady machines. For this one, `effluct analyze` "
                "solves the equation below."
            )
            first = Section("No closed form", [text, *introduction(formulas)])
        return [first, _liouvillians(page, formulas), *_polynomial(page, formulas)]


def _liouvillians(page: Page, formulas: QuantumFormulas) -> Section:
    machine, equation, title = formulas.machine, formulas.equations[0], "Dressed Liouvillian"
    if len(equation.cells) > _SHOWN_CELLS or len(formulas.equations) > _SHOWN_STROKES:
        return Section(title, ["It is too large to print; from Python, `derive` gives it."])
    elements = ", ".join(f"ρ({equation.label(i)},{equation.label(j)})" for i, j in equation.cells)
    levels = ", ".join(f"{equation.label(i)} for {name}" for i, name in enumerate(machine.states))
    text = f"L acts on the column of {elements}{f', with {levels}' * (not machine.jumps)}."
    if any(term.frequency != 0 for term in machine.coherent):
        text += " It is that of the rotating frame."
    if not machine.is_steady:
        text += " Its ordered exponential over the period τ has the largest eigenvalue exp(τφ)."
    strokes = [""] if machine.is_steady else range(1, len(machine.protocol) + 1)
    symbols = (formulas.names.symbol("L", k) for k in strokes)
    matrices = list(zip(symbols, formulas.generators, strict=True))
    section = page.section(title, formulas.names, [text, Row("", matrices)])
    section.lines[1:2] = matrices  # a row gets its legend, but only a bare matrix is set as one
    return section


def _polynomial(page: Page, formulas: QuantumFormulas) -> list[Section]:
    title = "Characteristic polynomial"
    if formulas.polynomial is None:
        return []
    if length(formulas.polynomial) > _SHOWN_POLYNOMIAL:
        return [Section(title, ["It is too long to read; from Python, `derive` gives it."])]
    left = Label("det(%s - L)", r"\det(%s - L)", (formulas.eigenvalue,))
    row = Row("φ is the largest root of", [(left, formulas.polynomial)])
    return [page.section(title, formulas.names, [row])]
