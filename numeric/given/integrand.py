"""An integrand at many nodes, as a Taylor series in the fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import magnitude, mid, upper
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import shared
from effluct.numeric.arithmetic.series import Monomials, Series, total
from effluct.symbolic.given.integrals import ENERGY
from effluct.symbolic.given.integrand import Arranged, Sum
from effluct.symbolic.given.singularities import FIELDS

# Where a point is certainly outside the domain, and a series whose slopes there point outwards.
Breach = tuple[Mask, Series]

_DOUBLINGS = 4  # of the precision, for a column that cancels
_LEAST_LOGARITHM = -1e300


@dataclass(frozen=True)
class Points:
    """The fields (2, batch), and the directions (variable, 2, batch) of the series about them."""

    arithmetic: Arithmetic
    fields: Numbers
    directions: Numbers
    monomials: Monomials

    def __len__(self) -> int:
        return int(self.fields.shape[1])

    def __getitem__(self, rows: Indices) -> "Points":
        return Points(
            self.arithmetic, self.fields[:, rows], self.directions[:, :, rows], self.monomials
        )

    def converted(self, arithmetic: Arithmetic) -> "Points":
        fields, directions = map(arithmetic.convert, (self.fields, self.directions))
        return Points(arithmetic, fields, directions, self.monomials)

    def lines(self) -> list[Series]:
        return [
            Series.linear(self.monomials, self.fields[c], self.directions[:, c]) for c in (0, 1)
        ]


class Integrand:
    """What depends on the energy alone is tabulated in balls, whatever the working arithmetic."""

    def __init__(self, expr: sp.Expr) -> None:
        arranged = Arranged(expr)
        self.watched, self.sums = arranged.watched, list(arranged.sums)
        self._width = len(arranged.columns)
        self._columns = shared([ENERGY], list(arranged.columns))
        inputs = [*FIELDS, *arranged.columns.values(), *arranged.sums.values()]
        self._outputs = shared(inputs, arranged.outputs)
        weights = (c for unit in self.sums for c in (unit.constant, *(t[0] for t in unit.terms)))
        self._weights = list(dict.fromkeys(weights))

    def columns(self, energy: Callable[[int], arb], count: int, bits: int, spare: int) -> Balls:
        """(column, node), to so many bits if a few doublings of the precision achieve that."""
        result, pending = np.empty((self._width, count), object), list(range(count))
        for doubling in range(_DOUBLINGS + 1):
            with Arithmetic((bits + spare) << doubling).active():
                for node in pending:
                    result[:, node] = self._columns.of_balls(energy(node))
            accuracy = (
                min(map(arb.rel_accuracy_bits, result[:, n]), default=bits) for n in pending
            )
            pending = [n for n, found in zip(pending, accuracy, strict=True) if found < bits]
        return result

    def table(self, columns: Balls, arithmetic: Arithmetic) -> Numbers:
        """For floats, each weight is added as sign · exp(logarithm), which cannot underflow."""
        if arithmetic.is_float and self._weights:
            weights = columns[self._weights]
            sizes = np.where(absent := weights == 0, arb(1), magnitude(weights))
            logarithms = np.log(sizes)
            logarithms[absent | (logarithms < _LEAST_LOGARITHM)] = arb(_LEAST_LOGARITHM)
            columns = np.concatenate([columns, weights / sizes, logarithms])
        return arithmetic.convert(columns)

    def __call__(self, table: Numbers, points: Points) -> tuple[Series, list[Breach]]:
        """For a table (column, point, node). The terms of the series have shape (point, node)."""
        fields, directions = points.fields[..., None], points.directions[..., None]
        points = Points(points.arithmetic, fields, directions, points.monomials)
        columns, lines = [table[k] for k in range(len(table))], points.lines()
        breaches: list[Breach] = []
        sums = [self._sum(unit, columns, points, breaches) for unit in self.sums]
        result, *guards = self._outputs(points.arithmetic, *lines, *columns[: self._width], *sums)
        breaches += [(upper(g.value) < 0, -g) for g in guards if isinstance(g, Series)]
        series = result if isinstance(result, Series) else lines[0] * 0 + result
        return series.map(lambda term: np.broadcast_to(term, table.shape[1:])), breaches

    def _sum(
        self, unit: Sum, columns: Sequence[Numbers], points: Points, breaches: list[Breach]
    ) -> Series:
        exponents = _exponents(unit, columns, points.fields)
        constant, parts, shift = self._parts(unit, columns, exponents, points.arithmetic)
        scale = 1 if shift is None else np.exp(points.arithmetic.convert(shift))
        changes = [
            _change(columns[c], x, part, scale)
            for (c, _, _), x, part in zip(unit.terms, exponents, parts, strict=True)
        ]
        # Either start from the value at γ = 0 or add up the parts, whichever cancels less.
        excess = total([columns[unit.origin], *changes])
        largest = reduce(np.maximum, (np.abs(mid(part)) for part in (constant, *parts)))
        near = total(np.abs(mid(change)) for change in changes) < largest * _centre(scale)
        series = _expanded(unit, columns, points, constant, parts)
        if not unit.logarithm:
            series = series if shift is None else series * scale
            series.terms[0] = np.where(near, excess, series.value)
            return series
        series.terms[0] = np.where(near, (excess + 1) / scale, series.value)
        result = series.log()
        far = result.value if shift is None else result.value + shift
        result.terms[0] = np.where(near, np.log1p(excess), far)
        breaches.append((upper(series.value) < 0, -series))
        return result

    def _parts(
        self,
        unit: Sum,
        columns: Sequence[Numbers],
        exponents: list[Numbers],
        arithmetic: Arithmetic,
    ) -> tuple[Numbers, list[Numbers], Numbers | None]:
        """The constant and the other terms. In floats they are divided by exp(shift)."""
        weights = [c for c, _, _ in unit.terms]
        if not arithmetic.is_float:
            parts = [columns[c] * np.exp(x) for c, x in zip(weights, exponents, strict=True)]
            return columns[unit.constant], parts, None
        places = [self._width + self._weights.index(c) for c in (unit.constant, *weights)]
        first, *rest = (columns[place + len(self._weights)] for place in places)
        logarithms = [first, *(size + x for size, x in zip(rest, exponents, strict=True))]
        shift = reduce(np.maximum, map(mid, logarithms))
        parts = [columns[k] * _exp(y - shift) for k, y in zip(places, logarithms, strict=True)]
        return parts[0], parts[1:], shift


def _exponents(unit: Sum, columns: Sequence[Numbers], fields: Numbers) -> list[Numbers]:
    return [columns[a] * fields[0] + columns[b] * fields[1] for _, a, b in unit.terms]


def _expanded(
    unit: Sum, columns: Sequence[Numbers], points: Points, constant: Numbers, parts: list[Numbers]
) -> Series:
    """The series of a sum, from the values of its terms."""
    varying = len(points.directions) if len(points.monomials) > 1 else 0
    slopes = [_exponents(unit, columns, points.directions[v]) for v in range(varying)]
    terms = (
        Series.exponential(points.monomials, part, [slope[k] for slope in slopes])
        for k, part in enumerate(parts)
    )
    series: Series = total(terms) + constant
    return series


def _centre(scale: Numbers | int) -> Numbers | int:
    return scale.mid if isinstance(scale, FloatBall) else scale


def _exp(x: Numbers) -> Numbers:
    """Also where x is so far below zero that its rounding error exceeds 1."""
    result = np.exp(x)
    if isinstance(x, FloatBall) and (wide := x.rad > 0.5).any():
        result[wide] = FloatBall(np.zeros_like(x.mid[wide]), 2 * np.exp(upper(x[wide])) + 1e-290)
    return result


def _change(weight: Numbers, x: Numbers, part: Numbers, scale: Numbers | int) -> Numbers:
    """weight · (exp(x) − 1), given that weight · exp(x) is part · scale."""
    if x.dtype == object:
        return weight * np.expm1(x)
    small = weight * np.expm1(np.where(upper(x) < -100, -100, x))
    return np.where(mid(x) > 1, part * scale - weight, small)
