"""Values of φ for two states, from closed forms in which nothing cancels, in float64.

Their errors are counted in advance, and they run on Python's own floats as well as on arrays.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import compress
from operator import or_
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.program import Program
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.cgf.generator import FLOAT_RANGE, FLOAT_TILT
from effluct.numeric.markov.cgf.two_state import root_program
from effluct.numeric.markov.network.tables import Tables
from effluct.numeric.minimise.chords import Measured
from effluct.numeric.minimise.lines import Values
from effluct.symbolic.markov import two_state

_ROUNDOFF = 2.0**-53
_ZERO = arb(0)
_FEW = 8  # points, up to which Python's floats are faster than NumPy's arrays


@cache
def _relaxation() -> Program:
    inputs = sp.symbols("escape faster away back T")
    definitions, outputs = two_state.positive_relaxation(*inputs)
    return Program(inputs, outputs, definitions)


@cache
def _closed_forms(library: Any) -> list[Any]:
    """A stroke's propagator, and the root of a matrix, with the functions of that library."""
    return [program.of_floats(library) for program in (_relaxation(), root_program())]


class TwoStateValues(Values):
    """Built from the tables without NumPy, since a scan builds one for every value of J."""

    def __init__(self, phi: NetworkCgf, tables: Tables) -> None:
        super().__init__(phi)
        with tables.arithmetic.active():
            self._read(phi, tables)
        self.batch = max(50, 3000 // len(self._strokes))

    def _read(self, phi: NetworkCgf, tables: Tables) -> None:
        network, forms = phi.network, phi.forms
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
        errors = [float(max(map(arb.rad, steps))) for steps in used]
        self._limits = [(d, 6 * d + e / _ROUNDOFF) for d, e in zip(sizes, errors, strict=True)]
        floats, sharp = list(map(float, positive)), min(map(arb.rel_accuracy_bits, positive)) >= 80
        self._in_range = sharp and 1 / FLOAT_RANGE < min(floats) <= max(floats) < FLOAT_RANGE

    @property
    def size(self) -> float:
        return max(self._limits)[0]

    def of_array(self, gamma: Numbers, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        if self._in_range and arithmetic is FLOAT64:
            return self._many(gamma)
        return super().of_array(gamma, arithmetic)

    def of_points(self, fields: list[list[Any]], arithmetic: Arithmetic) -> list[Measured]:
        if self._in_range and arithmetic is FLOAT64 and len(fields) <= _FEW:
            return list(map(self._single, fields))
        return super().of_points(fields, arithmetic)

    @lazy
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        """Rates (jump, end, stroke, 1), their increments, and the strokes' own numbers."""
        count = len(self._strokes)
        jumps = np.zeros((self._degree, 2, count, 3))
        for k, stroke in enumerate(self._strokes):
            for end, listed in enumerate(stroke[4:]):
                jumps[: len(listed), end, k] = listed or 0
        own = [(low, high - low, duration) for duration, _, low, high, *_ in self._strokes]
        increments = jumps[..., 1 : 1 + len(self._limits)].reshape(-1, len(self._limits))
        return jumps[..., :1], increments, np.array(own).T[..., None]

    def _off_diagonals(self, gamma: Floats) -> Floats:
        """In place, since fresh memory costs a first call as much as the arithmetic does."""
        rates, increments, _ = self._arrays
        dressed = (increments @ gamma).reshape(*rates.shape[:3], -1)
        np.exp(dressed, out=dressed)
        dressed *= rates
        return dressed.sum(axis=0)

    def _many(self, gamma: Floats) -> tuple[Floats, Floats]:
        tilt, roundings = np.array(self._limits).T @ np.abs(gamma)
        low, faster, duration = self._arrays[2]
        relaxed = _closed_forms(np)[0](low, faster, *self._off_diagonals(gamma), duration)
        roundings = np.where(tilt < FLOAT_TILT, 6 + roundings, np.nan)
        return self._value(zip(*relaxed, strict=True), roundings, np)

    def _single(self, gamma: list[float]) -> tuple[float, float]:
        (size, slack), (last_size, last_slack) = self._limits[0], self._limits[-1]
        first, last = gamma[0], gamma[-1] * (len(gamma) - 1)
        if not size * abs(first) + last_size * abs(last) < FLOAT_TILT:
            return math.nan, math.nan
        roundings = 6 + slack * abs(first) + last_slack * abs(last)
        relaxed, stroke, exp = [], _closed_forms(math)[0], math.exp
        try:
            for duration, _, low, high, leaving, returning in self._strokes:
                away = back = 0.0
                for rate, d_first, d_last in leaving:
                    away += rate * exp(d_first * first + d_last * last)
                for rate, d_first, d_last in returning:
                    back += rate * exp(d_first * first + d_last * last)
                relaxed.append(stroke(low, high - low, away, back, duration))
            return self._value(relaxed, roundings, math)
        except (ArithmeticError, ValueError):  # where NumPy would give NaN
            return math.nan, math.nan

    def _value(
        self, relaxed: Iterable[Sequence[Any]], roundings: Any, library: Any
    ) -> tuple[Any, Any]:
        """φ and its error. Errors are counted in roundings, relative to each entry of Q."""
        product, fastest = None, 0.0
        for (duration, slow, _, high, _, _), (gap, root, p, q, r, s) in zip(
            self._strokes, relaxed, strict=True
        ):
            if not self._periodic:
                return root, _ROUNDOFF * ((roundings + (self._degree + 8)) * gap / 2 + 4 * high)
            if slow:
                p, q, r, s = s, r, q, p
            fastest += high * duration
            if product is None:
                product, growth, gaps = (p, q, r, s), root * duration, gap * duration
                norm = p + q + r + s
            else:
                a, b, c, d = product
                product = p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d
                growth, gaps = growth + root * duration, gaps + gap * duration
                norm = norm * (p + q + r + s)
        count, (rho,) = len(self._strokes), _closed_forms(library)[1](*product or ())
        logarithm, unit = library.log(rho), _ROUNDOFF / self._period
        # A relative change of the jumps is amplified by their number, at most 1 + KT/2 a stroke.
        error = (roundings + (self._degree + 20 + count)) * (count + gaps / 2)
        error = error + 8 * abs(logarithm) + ((6 + count) * fastest + 8)
        underflow = 1e-145 / _ROUNDOFF * norm / rho
        return (logarithm + growth) / self._period, unit * (error + underflow)
