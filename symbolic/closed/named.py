"""Named numbers: the quantities in a formula that have no closed form, which the solver computes.

Each is an unknown function of the parameters on which it depends, and never a value. So whatever
substitutes, differentiates or proves cannot take it for a constant.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef


class NumberTable(NamedTuple):
    """The numbers that a `System` gives for one quantity of one stroke, counted from 0."""

    quantity: str
    stroke: int
    parameters: tuple[str, ...]  # on which they depend

    @property
    def name(self) -> str:
        return f"{self.quantity}_{self.stroke + 1}"


class NamedNumber(NamedTuple):
    """One entry of a table, where its parameters have the values `at`."""

    table: NumberTable
    cell: tuple[int, ...]
    at: tuple[sp.Expr, ...]


def entries_of(table: NumberTable) -> Callable[..., sp.Expr]:
    """A function from the indices of a cell to the expression that stands for that entry."""
    function, at = sp.Function(table.name, table=table), list(map(sp.Symbol, table.parameters))
    return lambda *index: function(*index, *at)


def as_named_number(expr: sp.Basic) -> NamedNumber | None:
    """None for any other expression."""
    if not isinstance(expr, AppliedUndef) or (table := getattr(expr, "table", None)) is None:
        return None
    count = len(expr.args) - len(table.parameters)
    return NamedNumber(table, tuple(map(int, expr.args[:count])), expr.args[count:])


def named_numbers(expressions: Iterable[sp.Basic]) -> dict[sp.Expr, NamedNumber]:
    """Those that stand in some expressions."""
    calls = (
        call
        for expr in expressions
        for call in ([expr] if isinstance(expr, AppliedUndef) else expr.atoms(AppliedUndef))
    )
    return {call: number for call in calls if (number := as_named_number(call))}
