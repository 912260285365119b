"""φ of two states from the closed forms, on single floats or on arrays of them."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import compress
from operator import or_
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.program import Program
from effluct.numeric.markov.network.base import Network
from effluct.numeric.markov.network.tables import Tables
from effluct.numeric.markov.quick.flows import MAX_TILT, RANGE
from effluct.symbolic.markov import two_state
from effluct.symbolic.model.parts import Form

_ROUNDOFF = 2.0**-53
_ZERO = arb(0)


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
    """Built from the tables without NumPy, since a scan builds one for every value of J."""

    def __init__(self, network: Network, tables: Tables, forms: Sequence[Form]) -> None:
        """The tables' arithmetic must be active. If floats cannot hold the numbers, `size` is 0."""
        self._periodic, self._degree = network.periodic, len(network.source) // 2
        self._period = float(sum(tables.durations))
        self._strokes: list[tuple[Any, ...]] = []
        observed, source = [tables.observe(form) for form in forms], network.source.tolist()
        positive = list(tables.durations)
        used: list[list[arb]] = [[] for _ in forms]
        for k, (rates, active) in enumerate(zip(tables.rates, tables.active, strict=True)):
            jumps: list[list[tuple[float, float, float]]] = [[], []]
            escape = [_ZERO, _ZERO]
            first, last = (list(map(float, observed[j][k])) for j in (0, -1))
            for edge in compress(range(len(rates)), active):
                state, rate, t = source[edge], rates[edge], edge // 2
                sign = -1.0 if edge % 2 else 1.0
                jumps[state].append((float(rate), sign * first[t], sign * last[t]))
                escape[state] += rate
            positive += compress(rates, active)
            for steps, rows in zip(used, observed, strict=True):
                steps += compress(rows[k], map(or_, active[::2], active[1::2]))
            totals = list(map(float, escape))
            if any(totals):
                slow, duration = int(totals[1] < totals[0]), float(tables.durations[k])
                self._strokes.append(
                    (duration, slow, *sorted(totals), jumps[slow], jumps[1 - slow])
                )
        sizes = [max(map(abs, map(float, steps))) for steps in used]
        blur = [float(max(map(arb.rad, steps))) for steps in used]
        self._limits = [(d, 6 * d + e / _ROUNDOFF) for d, e in zip(sizes, blur, strict=True)]
        floats, sharp = list(map(float, positive)), min(map(arb.rel_accuracy_bits, positive)) >= 80
        self.size = max(sizes) if sharp and 1 / RANGE < min(floats) <= max(floats) < RANGE else 0.0

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        tilt, roundings = np.array(self._limits).T @ np.abs(gamma)
        return self._value(list(gamma), np.where(tilt < MAX_TILT, 6 + roundings, np.nan), np)

    def single(self, gamma: list[float]) -> tuple[float, float]:
        (size, slack), (last_size, last_slack) = self._limits[0], self._limits[-1]
        first, last = abs(gamma[0]), abs(gamma[-1]) * (len(gamma) - 1)
        tilt = size * first + last_size * last
        roundings = 6 + slack * first + last_slack * last  # as in `Flows.roundings`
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
            for rate, d_first, d_last in leaving:
                away = away + rate * exp(d_first * first + d_last * last)
            for rate, d_first, d_last in returning:
                back = back + rate * exp(d_first * first + d_last * last)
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
