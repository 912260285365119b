"""φ of two states from the closed forms, on single floats or on arrays of them."""

import math
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.program import Program
from effluct.numeric.markov.quick.flows import MAX_TILT, Flows
from effluct.symbolic.markov import two_state

_ROUNDOFF = 2.0**-53


@cache
def _programs() -> tuple[Program, Program]:
    inputs, matrix = sp.symbols("escape faster away back T"), sp.Matrix(2, 2, sp.symbols("q:4"))
    definitions, outputs = two_state.positive_relaxation(*inputs)
    rho = two_state.perron_root(matrix, two_state.splitting(matrix))
    return Program(inputs, outputs, definitions), Program(list(matrix), [rho], ())


@cache
def _closed_forms(library: Any) -> list[Any]:
    return [program.of_floats(library) for program in _programs()]


class TwoStates:
    def __init__(self, flows: Flows) -> None:
        self._flows, self._degree = flows, flows.degree
        self._limits = list(zip(flows.sizes.tolist(), flows.slack.tolist(), strict=True))
        self._periodic, self._period = flows.network.periodic, math.fsum(flows.durations)
        source, self._strokes = flows.network.source.tolist(), []
        columns = (flows.durations, flows.rates.T, flows.increments.transpose(2, 1, 0))
        for duration, rates, steps in zip(*(array.tolist() for array in columns), strict=True):
            jumps: list[list[tuple[float, list[float]]]] = [[], []]
            for state, rate, step in zip(source, rates, steps, strict=True):
                jumps[state] += [(rate, step)] if rate else []
            escape = [math.fsum(rate for rate, _ in leaving) for leaving in jumps]
            slow = int(escape[1] < escape[0])
            if any(escape):
                self._strokes.append(
                    (duration, slow, *sorted(escape), jumps[slow], jumps[1 - slow])
                )

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        return self._value(list(gamma), self._flows.roundings(gamma), np)

    def single(self, gamma: list[float]) -> tuple[float, float]:
        tilt, roundings = 0.0, 6.0  # as in `Flows.roundings`
        for (size, slack), field in zip(self._limits, gamma, strict=True):
            tilt, roundings = tilt + size * abs(field), roundings + slack * abs(field)
        try:
            return self._value(gamma, roundings, math) if tilt < MAX_TILT else (math.nan, math.nan)
        except (ArithmeticError, ValueError):  # where NumPy would give NaN
            return math.nan, math.nan

    def _value(self, gamma: list[Any], roundings: Any, library: Any) -> tuple[Any, Any]:
        """φ and its error. Errors are counted in roundings, relative to each entry of Q."""
        (stroke, perron), exp = _closed_forms(library), library.exp
        first, last = gamma[0], gamma[-1] * (len(gamma) - 1)
        off_diagonal = roundings + self._degree
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        growth: Any = 0.0
        gaps: Any = 0.0
        fastest, norm = 0.0, 1.0
        for duration, slow, low, high, leaving, returning in self._strokes:
            away = back = 0.0
            for rate, step in leaving:
                away = away + rate * exp(step[0] * first + step[-1] * last)
            for rate, step in returning:
                back = back + rate * exp(step[0] * first + step[-1] * last)
            gap, root, p, q, r, s = stroke(low, high - low, away, back, duration)
            if not self._periodic:
                return root, _ROUNDOFF * ((off_diagonal + 8) * gap / 2 + 4 * high)
            if slow:
                p, q, r, s = s, r, q, p
            a, b, c, d = p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d
            growth, gaps = growth + root * duration, gaps + gap * duration
            fastest, norm = fastest + high * duration, norm * (p + q + r + s)
        count, (rho,) = len(self._strokes), perron(a, b, c, d)
        logarithm = library.log(rho)
        # A relative change of the jumps is amplified by their number, at most 1 + KT/2 a stroke.
        error = (off_diagonal + 20 + count) * (count + gaps / 2) + (6 + count) * fastest
        error = _ROUNDOFF * (error + 8 * abs(logarithm) + 8) + 1e-145 * norm / rho  # underflow
        return (logarithm + growth) / self._period, error / self._period
