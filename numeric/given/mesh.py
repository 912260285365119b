"""The panels of a smooth piece of an integral, so fine that no feature hides between nodes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from flint import acb, arb, ctx

from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.given.survey import BoxSurvey, FeatureError, NotRealError, ball_of
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.given.integrals import ENERGY
from effluct.symbolic.given.pieces import Piece

_MAX_PANELS = 3000
# The box around a panel, in half-widths. A rule converges fast if no singularity lies within it.
_ALONG, _ACROSS = 1.25, 0.5
_HIGH_POWER, _MAX_POWER = 8, 12  # one that weakens any singularity; the highest that undoes roots


@dataclass(frozen=True)
class Chart:
    """ε = start + width · u^power for 0 < u ≤ 1. A negative power reaches out to infinity.

    With the right power, roots of the distance to the end are smooth in u, as are power-law tails.
    """

    start: sp.Expr
    width: sp.Expr
    power: int = 1
    singular: bool = False  # at u = 0, where no node may then lie
    oscillating: bool = False  # without end as u → 0

    def energy(self, u: arb) -> arb:
        return ball_of(self.start, ctx.prec) + self.distance(u)

    def distance(self, u: arb) -> arb:
        return ball_of(self.width, ctx.prec) * u**self.power

    def slope(self, u: arb) -> arb:
        return abs(ball_of(self.width, ctx.prec) * self.power * u ** (self.power - 1))


@dataclass(frozen=True)
class Panel:
    """The part [k, k + 1]/2^level of a chart."""

    chart: Chart
    k: int
    level: int

    @property
    def is_open(self) -> bool:
        return self.k == 0 and self.chart.singular

    def place(self, fraction: arb | int) -> arb:
        return (self.k + fraction) * arb((1, -self.level))

    def halves(self) -> list["Panel"]:
        return [Panel(self.chart, 2 * self.k + j, self.level + 1) for j in (0, 1)]


class SingularError(Exception):
    """`cause` vanishes between `low` and `high`, so the piece must be cut there."""

    def __init__(self, cause: sp.Expr, low: sp.Expr, high: sp.Expr) -> None:
        self.cause, self.low, self.high = cause, low, high


class ChartMesh:
    """Features are sought down to 2^−depth of a chart, and out to 2^depth."""

    def __init__(self, piece: Piece, watched: Sequence[sp.Expr], depth: int) -> None:
        self._watched, self.depth = watched, depth
        self._arithmetic = Arithmetic(64 + 3 * depth)
        self._power = _smoothing_power(watched)
        with self._arithmetic.active():
            self.panels = [panel for chart in self._charts(piece) for panel in self._cover(chart)]
        self.ends = [panel for panel in self.panels if panel.is_open]

    def split(self, panel: Panel) -> list[Panel]:
        """Its parts; none if they would be too many."""
        first, second = panel.halves()
        if not (panel.is_open and panel.chart.oscillating):
            return [first, second]
        with self._arithmetic.active():
            try:
                return [first, *self._resolved(second)]
            except (AccuracyError, NotRealError, SingularError):
                return []

    def _survey(self, centre: arb, half: arb) -> BoxSurvey:
        survey = BoxSurvey(centre.mid(), acb(arb(0, _ALONG * half), arb(0, _ACROSS * half)))
        for expr in self._watched:
            survey.scaled(expr)
        return survey

    def _charts(self, piece: Piece) -> Iterator[Chart]:
        low, high = piece.low, piece.high
        infinite = [end in (sp.oo, -sp.oo) for end in (low, high)]
        centre = sp.S.Zero if all(infinite) else high if infinite[0] else low
        for sign, far in zip((-1, 1), infinite, strict=True):
            if far:
                yield self._from(centre, sp.Integer(sign))
                yield Chart(centre, sp.Integer(sign), -self._power, singular=True)
        if not any(infinite):
            yield self._from(low, (high - low) / 2)
            yield self._from(high, (low - high) / 2)

    def _from(self, end: sp.Expr, width: sp.Expr) -> Chart:
        chart = Chart(end, width)
        try:
            self._survey(chart.energy(arb(0)), abs(chart.distance(arb((1, -self.depth)))))
        except FeatureError:
            return Chart(end, width, self._power, singular=True)
        return chart

    def _cover(self, chart: Chart) -> list[Panel]:
        if not chart.singular:
            return self._resolved(Panel(chart, 0, 0))
        rings, oscillating = self._last_change(chart)
        chart = replace(chart, oscillating=oscillating)
        outer = (part for n in range(rings) for part in self._resolved(Panel(chart, 1, n + 1)))
        return [*outer, Panel(chart, 0, rings)]

    def _last_change(self, chart: Chart) -> tuple[int, bool]:
        """The level of u past which the regime is that of the end, and whether that oscillates."""
        steps, final = range(self.depth, -1, -2), None
        for step in steps:
            try:  # between two powers of two, where no feature is likely to lie exactly
                energy = chart.energy(arb(2) ** (arb(-step - 0.3) / abs(chart.power)))
                survey = self._survey(energy, arb(0))
            except FeatureError:
                continue
            final = final or survey
            if survey.regime != final.regime and not final.oscillating:
                return math.ceil((step + 3) / abs(chart.power)), False
        return 1, final is None or final.oscillating

    def _resolved(self, whole: Panel) -> list[Panel]:
        done, pending = [], [whole]
        while pending:
            panel = pending.pop()
            a, b = (panel.chart.energy(panel.place(end)) for end in (0, 1))
            try:
                self._survey((a + b) / 2, abs(b - a) / 2)
                done.append(panel)
            except FeatureError as feature:
                if panel.level > whole.level + self.depth + 8:
                    raise SingularError(feature.cause, *_around(a, b)) from None
                pending += panel.halves()
            if len(done) > _MAX_PANELS:
                raise AccuracyError(
                    f"cgf: an integrand varies too fast to be resolved by {_MAX_PANELS} panels; "
                    "shorten its range, or write it so that its terms do not cancel"
                )
        return done


def _around(a: arb, b: arb) -> tuple[sp.Expr, sp.Expr]:
    centre, reach = (sp.Rational(fraction_of(x)) for x in (a, abs(b - a) * 2**16))
    return centre - reach, centre + reach


def _smoothing_power(watched: Sequence[sp.Expr]) -> int:
    """One that undoes every root. Failing that, a high one weakens any singularity."""
    nodes = [node for node in sp.Tuple(*watched).atoms(sp.Pow, sp.Function) if node.has(ENERGY)]
    roots = [
        node.exp.q if node.exp.is_Rational else _MAX_POWER + 1 for node in nodes if node.is_Pow
    ]
    roots += [2 for node in nodes if isinstance(node, sp.asin | sp.acos | sp.acosh)]
    logarithmic = any(isinstance(node, sp.log | sp.atanh) for node in nodes)
    return _HIGH_POWER if logarithmic or math.lcm(*roots) > _MAX_POWER else math.lcm(*roots)
