"""A machine's expressions, lambdified with the parameters as arguments."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import compiled
from effluct.symbolic.markov.machine import Machine, jumps
from effluct.symbolic.model.entries import dependency_order
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.model.thermodynamics import WORK, long_time_work

Values = dict[sp.Symbol, Array]
COUPLING, WEIGHT = (
    "(coupling)",
    "(weight)",
)  # columns beside the currents, which no name can clash with


def evaluate(expressions: Sequence[sp.Expr], values: Values, arithmetic: Arithmetic) -> list[Array]:
    return compiled(tuple(values), tuple(expressions))(arithmetic, *values.values())


def parameter_values(
    machine: Machine, arithmetic: Arithmetic, varied: Mapping[str, Array] | None = None
) -> Values:
    """Every parameter as a vector: over the batch if it depends on `varied`, else of length 1."""
    given = {sp.Symbol(name): values for name, values in (varied or {}).items()}
    definitions = []
    for name in dependency_order(machine.parameters, "[parameters]"):
        symbol, expr = sp.Symbol(name), machine.parameters[name]
        if symbol in given:
            continue
        if expr.is_Rational:
            given[symbol] = arithmetic.numbers([Fraction(expr.p, expr.q)])
        else:
            definitions.append((symbol, expr))
    symbols = tuple(map(sp.Symbol, machine.parameters))
    program = compiled(tuple(given), symbols, tuple(definitions))
    return dict(zip(symbols, program(arithmetic, *given.values()), strict=True))


def stacked(arrays: Sequence[Array], *shape: int) -> Array:
    """Equal expressions give the very same array, which need be broadcast only once."""
    distinct = {id(array): array for array in arrays}
    position = {key: k for k, key in enumerate(distinct)}
    table = np.stack([np.broadcast_to(array, shape) for array in distinct.values()])
    return table[[position[id(array)] for array in arrays]]


def with_controls(
    machine: Machine, values: Values, strokes: Sequence[int], times: Array, arithmetic: Arithmetic
) -> Values:
    """The parameters and the controls, these of shape (moment, batch) like `times`.

    Either there is one stroke for each time, or a single stroke for all.
    """
    if not machine.controls:
        return values
    if len(strokes) == 1:
        settings = machine.protocol[strokes[0]].controls.values()
        columns = evaluate(list(settings), values | {TIME: times}, arithmetic)
    else:
        clocks = [sp.Symbol(f"t {k}") for k in strokes]
        expressions = [
            setting.xreplace({TIME: clock})
            for k, clock in zip(strokes, clocks, strict=True)
            for setting in machine.protocol[k].controls.values()
        ]
        now = {c: times[k] for k, c in enumerate(clocks) if not machine.protocol[k].is_constant}
        flat, count = evaluate(expressions, values | now, arithmetic), len(machine.controls)
        columns = [stacked(flat[c::count], times.shape[1]) for c in range(count)]
    return values | dict(zip(map(sp.Symbol, machine.controls), columns, strict=True))


def edge_expressions(machine: Machine) -> dict[str, list[sp.Expr]]:
    """For each edge its coupling, its weight, and its increment of each current."""
    edges, energies = jumps(machine), list(machine.states.values())
    columns = {
        COUPLING: [jump.coupling for jump in edges],
        WEIGHT: [jump.weight for jump in edges],
    }
    for current in machine.currents:
        columns[current] = [jump.increments.get(current, sp.S.Zero) for jump in edges]
    if not machine.is_steady:
        columns[WORK] = [long_time_work(energies[j.source], energies[j.target]) for j in edges]
    return columns
