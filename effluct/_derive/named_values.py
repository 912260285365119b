"""The values of named numbers, and of the formulas that have them.

They are never stored. The solver computes them for each question, at its parameters and precision.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from flint import arb

from effluct._io.digits import Digits, decimal_text
from effluct._kinds import system_of
from effluct.numeric.arithmetic.arguments import Arguments
from effluct.numeric.arithmetic.arrays import Balls, Indices
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import compiled
from effluct.numeric.minimise.ladder import Goal, direct, refine
from effluct.numeric.model.system import System
from effluct.symbolic.closed.forces import unfolded
from effluct.symbolic.closed.forms import ClosedForms
from effluct.symbolic.closed.named import NamedNumber, NumberTable, as_named_number, named_numbers
from effluct.symbolic.closed.page import unexplained
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.definitions import needed, symbols_of
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.parts import form_of
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.typeset.sheet import Row, Section

Definitions = Mapping[sp.Symbol, sp.Expr]

_SHOWN_DIGITS = 10
_SHOWN_NUMBERS = 40  # which are those of four levels in two segments
_SERIES_DIGITS = 40  # to which a series needs them, so that only true ties look like ties


class _Solved:
    """Named numbers, each from the machine that has the parameter values in its arguments."""

    def __init__(self, machine: Model, numbers: Sequence[NamedNumber]) -> None:
        self.system, self._numbers = system_of(machine), numbers
        self._systems: dict[tuple[NumberTable, tuple[sp.Expr, ...]], System] = {}
        for table, at in dict.fromkeys((number.table, number.at) for number in numbers):
            self._systems[table, at] = self.system
            if at != tuple(map(sp.Symbol, table.parameters)):
                values = [unfolded(machine, value, numbers=True) for value in at]
                for symbol in sorted(symbols_of(values), key=str):
                    raise InputError(
                        f"evaluate: {table.name} is a named number of the model's parameters, "
                        f"but {symbol.name!r} stands among its arguments; put a number there"
                    )
                moved = machine.with_parameters(**dict(zip(table.parameters, values, strict=True)))
                self._systems[table, at] = system_of(moved)

    def balls(self, arithmetic: Arithmetic) -> Balls:
        """The arithmetic must be active."""
        tables = {
            (table, at): system.offered("evaluate", system.named_numbers(table, arithmetic))
            for (table, at), system in self._systems.items()
        }
        return np.array([tables[x.table, x.at][x.cell] for x in self._numbers], object)


def _split(steps: Definitions) -> tuple[dict[sp.Symbol, NamedNumber], dict[sp.Symbol, sp.Expr]]:
    """The definitions that are named numbers, and the others."""
    numbers = {s: number for s, value in steps.items() if (number := as_named_number(value))}
    return numbers, {s: value for s, value in steps.items() if s not in numbers}


def has_named_numbers(formulas: Sequence[sp.Expr], steps: Definitions) -> bool:
    return any(map(as_named_number, steps.values())) or bool(named_numbers(formulas))


def values_with_named_numbers(
    machine: Model,
    formulas: Sequence[sp.Expr],
    steps: Definitions,
    given: Mapping[sp.Symbol, Arguments],
    goal: Goal,
) -> Balls:
    """Balls that meet the goal. No limit is taken, since the numbers are known at a point only."""
    if any(named_numbers(x.atoms(sp.Derivative, sp.Subs)) for x in formulas):
        raise InputError(
            "evaluate: the derivative of a named number has no formula; use "
            "Solution.derivative, which gives derivatives in numbers"
        )
    numbers, others = _split(steps)
    written = {call: sp.Dummy() for call in named_numbers(formulas)}
    numbers |= {written[call]: number for call, number in named_numbers(formulas).items()}
    outputs = tuple(formula.xreplace(written) for formula in formulas)
    solved = _Solved(machine, list(numbers.values()))

    def attempt(arithmetic: Arithmetic, _: Indices) -> Balls:
        known = solved.system.values.values(arithmetic)
        known = known | {symbol: number.convert(arithmetic) for symbol, number in given.items()}
        known |= dict(zip(numbers, solved.balls(arithmetic)[:, None], strict=True))
        program = compiled(tuple(known), outputs, tuple(others.items()))
        return np.stack(program(arithmetic, *known.values()))

    phi = solved.system.of_forms(form_of(machine.currents[0])).phi
    goal = goal.of("the value of a formula with named numbers")
    rungs = (arithmetic for arithmetic in direct(phi, goal) if not arithmetic.is_float)
    return refine(phi, goal, (len(outputs), 1), attempt, rungs)[:, 0]


def with_names_for_numbers(expr: sp.Basic, names: Glossary) -> sp.Basic:
    """Undoes what `expand` does to named numbers."""
    if not (written := named_numbers([expr])):
        return expr
    return expr.xreplace({x: symbol for symbol, x in names.definitions.items() if x in written})


def constants_of_series(
    machine: Model, names: Glossary, expr: sp.Basic, variable: sp.Symbol
) -> dict[sp.Symbol, arb]:
    """The named numbers in a formula, none of which may depend on the variable."""
    numbers = _split(needed([expr], names.definitions))[0]
    for table in dict.fromkeys(number.table for number in numbers.values()):
        parameters = list(map(sp.Symbol, table.parameters))
        if variable in symbols_of([*parameters, *needed(parameters, names.derived).values()]):
            name = next(symbol for symbol, number in numbers.items() if number.table == table)
            raise InputError(
                f"series: {name} is a named number that depends on {variable}, and has no formula "
                "to expand; use Solution.derivative, which gives derivatives in numbers"
            )
    if not numbers:
        return {}
    steps = {symbol: names.definitions[symbol] for symbol in numbers}
    balls = values_with_named_numbers(machine, list(numbers), steps, {}, Goal(_SERIES_DIGITS))
    return dict(zip(numbers, balls, strict=True))


def with_named_values(sections: Sequence[Section], formulas: ClosedForms) -> list[Section]:
    """With one more section, if there are named numbers, for their values in the model."""
    machine, names = formulas.machine, formulas.names
    if not (numbers := _split(names.definitions)[0]):
        return list(sections)
    used = sorted({name for number in numbers.values() for name in number.table.parameters})
    text = "U is the unitary evolution through a segment. " * any(
        len(number.cell) > 1 for number in numbers.values()
    )
    text += "What has no closed form is computed"
    text += f", anew for each value of {', '.join(used)}." if used else " by the solver."
    section = Section("Named numbers", [text])
    if len(numbers) > _SHOWN_NUMBERS:
        section.lines.append(
            f"There are {len(numbers)} such numbers; from Python, `evaluate` gives them."
        )
        return [*sections, section]
    digits, rows = Digits(_SHOWN_DIGITS), dict[str, list[tuple[sp.Expr, sp.Expr]]]()
    steps = {symbol: names.definitions[symbol] for symbol in numbers}
    balls = values_with_named_numbers(machine, list(numbers), steps, {}, digits.goal())
    for symbol, value in zip(numbers, digits.vector(balls), strict=True):
        shown = sp.Float(decimal_text(value, _SHOWN_DIGITS), _SHOWN_DIGITS) if value else sp.S.Zero
        rows.setdefault(names.meanings[symbol], []).append((unexplained(symbol), shown))
    section.lines.append("These are the values in the model.")
    section.lines += [Row(meaning, equations, True) for meaning, equations in rows.items()]
    return [*sections, section]
