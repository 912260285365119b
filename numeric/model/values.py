"""A model's parameters, durations and controls in numbers, lambdified once for all their values."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate

import numpy as np
import sympy as sp

from effluct.numeric.algorithms.mesh import Mesh
from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import Program, compiled
from effluct.numeric.lazy import lazy
from effluct.symbolic.language.definitions import symbols_of
from effluct.symbolic.model.entries import dependency_order
from effluct.symbolic.model.parts import TIME, Stroke, Table

Values = dict[sp.Symbol, Numbers]

INSIDE = 13 / 32  # the share of a stroke that stands for it: exact in floats, and off its centre


def evaluate(
    expressions: Sequence[sp.Expr], values: Values, arithmetic: Arithmetic
) -> list[Numbers]:
    if all(expr.is_Rational for expr in expressions):  # as from matrices of numbers
        numbers = arithmetic.numbers(expressions)
        return [numbers[k : k + 1] for k in range(len(expressions))]
    symbols, program = _program(tuple(expressions))
    return program(arithmetic, *(values[symbol] for symbol in symbols))


@lru_cache(maxsize=4096)  # a cycle has one for each stroke
def _program(expressions: tuple[sp.Expr, ...]) -> tuple[tuple[sp.Symbol, ...], Program]:
    """It takes only the symbols that it uses, so its cost does not grow with the others."""
    symbols = tuple(sorted(symbols_of(expressions), key=str))
    return symbols, compiled(symbols, expressions)


def parameter_values(
    parameters: Mapping[str, sp.Expr],
    arithmetic: Arithmetic,
    varied: Mapping[str, Numbers] | None = None,
) -> Values:
    """Every parameter as a vector: over the batch if it depends on `varied`, else of length 1."""
    given = {sp.Symbol(name): values for name, values in (varied or {}).items()}
    definitions = []
    for name in dependency_order(parameters, "[parameters]"):
        symbol, expr = sp.Symbol(name), parameters[name]
        if symbol in given:
            continue
        if expr.is_Rational:
            given[symbol] = arithmetic.numbers([Fraction(expr.p, expr.q)])
        else:
            definitions.append((symbol, expr))
    symbols = tuple(map(sp.Symbol, parameters))
    if not definitions:
        return {symbol: given[symbol] for symbol in symbols}
    program = compiled(tuple(given), symbols, tuple(definitions))
    return dict(zip(symbols, program(arithmetic, *given.values()), strict=True))


def stacked(arrays: Sequence[Numbers], *shape: int) -> Numbers:
    """Equal expressions give the very same array, which need be broadcast only once."""
    distinct = {id(array): array for array in arrays}
    position = {key: k for k, key in enumerate(distinct)}
    block = np.stack(
        [a if a.shape == shape else np.broadcast_to(a, shape) for a in distinct.values()]
    )
    return block[[position[id(array)] for array in arrays]]


class ModelValues:
    """For one set of parameter values, or a batch. An arithmetic that is passed must be active."""

    batch = 1
    smooth: tuple[bool, ...] = (False,)  # for each stroke, whether the controls vary within it
    exact_bits = 1024  # the precision at which values that balls cannot tell apart are equal

    def __init__(self, description: object) -> None:
        self.parameters: Table[sp.Expr] = getattr(description, "parameters", Table())
        self.protocol: tuple[Stroke, ...] = getattr(description, "protocol", ())
        self.periodic = bool(self.protocol)
        self._values: dict[Arithmetic, Values] = {}
        self._timetables: dict[Arithmetic, tuple[Numbers, Numbers]] = {}

    @lazy
    def exact(self) -> Arithmetic:
        """The arithmetic in which questions of structure are decided."""
        return Arithmetic(self.exact_bits)

    def working(self, arithmetic: Arithmetic) -> Arithmetic:
        """The arithmetic in which to prepare numbers that are wanted in the given one."""
        return Arithmetic(max(arithmetic.bits + 32, self.exact_bits))

    def mesh(self, stroke: int, bits: int | None = None) -> Mesh:
        """Panels that resolve a smooth stroke to 2^−bits, or else in every detail that it has."""
        raise NotImplementedError

    def varied(self, arithmetic: Arithmetic) -> Mapping[str, Numbers]:
        """The parameters that run over the batch."""
        return {}

    def values(self, arithmetic: Arithmetic) -> Values:
        if arithmetic not in self._values:
            varied = self.varied(arithmetic)
            self._values[arithmetic] = parameter_values(self.parameters, arithmetic, varied)
        return self._values[arithmetic]

    def evaluate(self, expressions: Sequence[sp.Expr], arithmetic: Arithmetic) -> list[Numbers]:
        """Expressions in the parameters, each as a vector over the batch."""
        return evaluate(expressions, self.values(arithmetic), arithmetic)

    def durations(self, arithmetic: Arithmetic) -> Numbers:
        """The strokes' durations (stroke, batch). A steady machine has one of unit length."""
        return self._timetable(arithmetic)[1].copy()

    def _timetable(self, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        """When each stroke starts, and how long it lasts."""
        if arithmetic not in self._timetables:
            lengths = [stroke.duration for stroke in self.protocol] or [sp.S.One]
            with arithmetic.active():
                durations = stacked(self.evaluate(lengths, arithmetic), self.batch)
                earlier = (durations[k] for k in range(len(durations) - 1))
                starts = list(accumulate(earlier, initial=arithmetic.zeros(self.batch)))
            self._timetables[arithmetic] = np.stack(starts), durations
        return self._timetables[arithmetic]

    def controlled(
        self, arithmetic: Arithmetic, stroke: int | None = None, fractions: Numbers | None = None
    ) -> tuple[Values, tuple[int, int]]:
        """The parameters and the controls, and the shape (instant, batch) that they broadcast to.

        The instants are the `fractions` of the way through a stroke, or else one in each stroke.
        """
        (starts, durations), values = self._timetable(arithmetic), self.values(arithmetic)
        if stroke is None:
            strokes, times = self.protocol, starts + durations * INSIDE
        else:
            assert fractions is not None
            strokes = self.protocol[stroke : stroke + 1]
            times = starts[stroke] + durations[stroke] * fractions[:, None]
        if strokes and strokes[0].controls:
            columns = _controls(strokes, values, times, arithmetic)
            values = values | dict(zip(map(sp.Symbol, strokes[0].controls), columns, strict=True))
        return values, (len(times), self.batch)

    def at_instants(
        self,
        expressions: Sequence[sp.Expr],
        arithmetic: Arithmetic,
        stroke: int | None = None,
        fractions: Numbers | None = None,
    ) -> Numbers:
        """Expressions in what is `controlled`, as an array (expression, instant, batch)."""
        values, shape = self.controlled(arithmetic, stroke, fractions)
        return stacked(evaluate(expressions, values, arithmetic), *shape)


def _controls(
    strokes: Sequence[Stroke], values: Values, times: Numbers, arithmetic: Arithmetic
) -> list[Numbers]:
    """Each control at the times (instant, batch): all in one stroke, or one in each stroke."""
    if len(strokes) == 1:
        return evaluate(list(strokes[0].controls.values()), values | {TIME: times}, arithmetic)
    clocks = {sp.Symbol(f"t {k}"): stroke for k, stroke in enumerate(strokes)}
    settings = [value for t, stroke in clocks.items() for value in stroke.at(t).controls.values()]
    now = {t: times[k] for k, (t, stroke) in enumerate(clocks.items()) if not stroke.is_constant}
    flat, count = evaluate(settings, values | now, arithmetic), len(strokes[0].controls)
    return [stacked(flat[c::count], times.shape[1]) for c in range(count)]
