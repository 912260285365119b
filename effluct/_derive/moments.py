"""What the derivations of Brownian and of quantum machines share: the means and the covariances."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import sympy as sp

from effluct._derive.formula_set import M
from effluct._derive.named_formulas import NamedFormulas
from effluct.symbolic.compact.report.page import (
    COVARIANCE,
    MEAN,
    VARIANCE,
    Page,
    has_long_legend,
    unexplained,
)
from effluct.symbolic.errors import InputError
from effluct.symbolic.model.base import entropy_forms, named_form
from effluct.symbolic.moments.formulas import MomentFormulas
from effluct.symbolic.rewrite.shorten import length, product
from effluct.symbolic.typeset.sheet import Label, Row, Section

_SHOWN_LENGTH = 160  # symbols


class MomentDerivation(NamedFormulas[M]):
    def __init__(self, machine: M, formulas: MomentFormulas) -> None:
        super().__init__(machine, formulas.names)
        vars(self)["_source"], self._forms = formulas, formulas.forms
        self.gamma1, self.gamma2 = formulas.gamma
        first, second = formulas.forms
        means = [formulas.cumulant([form]) for form in formulas.forms]
        pairs = [formulas.cumulant(p) for p in ((first, first), (first, second), (second, second))]
        self.means = None if None in means else sp.ImmutableMatrix(means)
        self.covariance = None if None in pairs else sp.ImmutableMatrix([pairs[:2], pairs[1:]])

    @cached_property
    def _source(self) -> MomentFormulas:
        """For a copy, which has lost it."""
        raise NotImplementedError

    def compact(self) -> Self:
        """These formulas, which are compact already.

        Returns
        -------
        BrownianDerivation or QuantumDerivation
            This object.
        """
        return self

    def cumulant(self, *currents: str) -> sp.Expr | None:
        """The mean of one current, or the covariance of two, as a formula.

        Parameters
        ----------
        *currents : str
            One or two. Each is a name in `machine.currents`, 'input' or 'output', or a linear
            expression in those.

        Returns
        -------
        sympy.Expr or None
            Per unit time; None without a closed form.

        Raises
        ------
        InputError
            If a current is unknown or not linear, or there are none or over two.
        """
        if not 1 <= len(currents) <= 2:
            raise InputError(f"cumulant: give one or two currents, not {len(currents)}")
        return self._source.cumulant([named_form(self.machine, current) for current in currents])


def introduction(formulas: MomentFormulas) -> list[Row]:
    machine, equations = formulas.machine, []
    entropy = tuple(formulas.forms) == (entropy_forms(machine) if machine.efficiency else ())
    for k, form in enumerate(formulas.forms, 1):
        value = sp.Add(*(product(x, formulas.known[name][0]) for name, x in form.items()))
        symbol = formulas.names.symbol("sigma", k) if entropy else formulas.counted(form).symbol
        if entropy or len(form) > 1:
            equations.append((unexplained(symbol), unexplained(formulas.names.tidy(value))))
    return [Row("input and output" if entropy else "counted", equations)] * bool(equations)


def moments(page: Page, formulas: MomentFormulas) -> Section:
    counted = (formulas.counted(form) for form in formulas.forms)
    parts = list({part.form: part for part in counted if part.factor != 0}.values())
    wanted = [(f"mean {part.title}", MEAN, [part]) for part in parts]
    wanted += [("variance", VARIANCE, [part, part]) for part in parts]
    wanted += [("covariance", COVARIANCE, parts)] * (len(parts) == 2)
    rows, long, missing, names = [], False, False, formulas.names
    for words, template, of in wanted:
        if (value := formulas.per_period(of)) is None:
            missing = True
        elif has_long_legend([value], formulas.names) or length(value) > _SHOWN_LENGTH:
            long = True
        else:
            label = Label(*template, tuple(dict.fromkeys(part.symbol for part in of)))
            for name in (
                n
                for n, x in names.definitions.items()
                if x == value and names.meanings[n] == "mean"
            ):
                label = Label(f"{label.text} = %s", f"{label.latex} = %s", (*label.parts, name))
                page.explained(names, name)
            rows.append(Row(words, [(label, value)]))
    after = ["What is left out is too long to read; from Python, `derive` gives it."] * long
    after += ["Some results have no formula of reasonable length."] * missing
    per = "unit time" if formulas.machine.is_steady else "period"
    lines = [*introduction(formulas), *rows]
    return page.section(f"Means and fluctuations, per {per}", formulas.names, lines, after)
