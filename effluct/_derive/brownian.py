"""Formulas for a Brownian machine."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from effluct._derive.brownian_report import closed_sections
from effluct._derive.moments import MomentDerivation
from effluct._kinds import system_of
from effluct._types import NumberLike, Real, RealArray
from effluct.numeric.arithmetic.arguments import read_finite
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic.brownian.closed.formulas import BrownianFormulas
from effluct.symbolic.brownian.dynamics import langevin_of
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.expressions import keyword_name
from effluct.symbolic.model.base import controls_during
from effluct.symbolic.model.parts import Fields, Form
from effluct.symbolic.typeset.sheet import Section


def hamiltonian_during(machine: BrownianMachine, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
    return langevin_of(machine).hamiltonian(fields).xreplace(controls_during(machine, stroke))


class BrownianDerivation(MomentDerivation[BrownianMachine]):
    """The formulas of a Brownian machine, as SymPy objects over the names in `definitions`.

    Get one from `derive`. There are closed forms for one overdamped coordinate in constant strokes,
    and for small steady machines; what has none is None. Printing it shows the results in words.

    Attributes
    ----------
    gamma1, gamma2 : sympy.Symbol
        The counting fields.
    generators : sympy.Tuple of matrices
        The Hamiltonian matrix H of each stroke, as from `dressed_generator`.
    means, covariance : matrix or None
        Of the two observables, per unit time.
    cgf : sympy.Expr or None
        φ per unit time, wherever it is finite.
    cut_offs : sympy.Tuple or None
        For a cycle, the precisions of the first and the last point of a record. φ is finite around
        γ = 0, as long as it is real and both are positive.

    Examples
    --------
    >>> import effluct
    >>> d = effluct.derive(effluct.load("gyrator"))
    >>> print(d.explain(d.cumulant("work")))
    -load*F/k
    where
      net drive                     F = T_h*(u - load) - T_c*(load + u)
    """

    def __init__(self, machine: BrownianMachine, forms: Sequence[Form]) -> None:
        super().__init__(machine, formulas := BrownianFormulas(machine, forms))
        strokes = range(len(machine.protocol) or 1)
        self.generators = sp.Tuple(
            *(hamiltonian_during(machine, formulas.fields, k) for k in strokes)
        )
        self.cgf, ends = formulas.generating()
        self.cut_offs = ends and sp.Tuple(*ends)

    @cached_property
    def _source(self) -> BrownianFormulas:
        return BrownianFormulas(self.machine, self._forms, self._sheet)

    def evaluate(
        self, expr: sp.Basic, /, digits: int = 15, **values: NumberLike
    ) -> Real | RealArray:
        """The value of a formula at the machine's parameters, with every digit right.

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
            If `expr` is None, a symbol has no value, or it holds `cgf` where φ is infinite.
        AccuracyError
            If the formula is singular there, with no one limit.
        """
        if self.cgf is not None and self.cgf.free_symbols and self._formula(expr).has(self.cgf):
            given = {keyword_name(name, self.machine.parameters): x for name, x in values.items()}
            gamma = {g.name: given.pop(g.name, 0) for g in (self.gamma1, self.gamma2)}
            changed = {name: x for name, x in given.items() if name in self.machine.parameters}
            statistics = system_of(self.machine.with_parameters(**changed)).statistics(self._forms)
            if np.isinf(float(statistics.cgf(read_finite(**gamma)[1], Goal(1))[0])):
                raise InputError(
                    "evaluate: φ is infinite at these fields, beyond a cut-off or a branch point, "
                    "where its formula does not hold"
                )
        return super().evaluate(expr, digits, **values)

    def _sections(self) -> Sequence[Section]:
        return closed_sections(self._source)
