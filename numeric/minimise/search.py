"""The minimum of one convex function from its values alone, with a proven bound.

The points that guide the search also bound its result, as `chords` explains. It steps to the vertex
of a parabola for as long as that predicts well, and otherwise cuts the bracket where the function
could dip the most. Values may be floats or exact balls; the places are floats.
"""

import math
from operator import itemgetter
from typing import Any

from effluct.numeric.minimise.chords import Bracket, Measured, Parabola, Side, chord_dip

_GROWTH = 3  # of the steps outwards
_SHRINKAGE = 0.6  # a step to a vertex must be below this share of the last, to beat bisection
# A bound is the rise of the outer points, which must exceed two errors of a value, plus three more.
_FEWEST_NOISES = 5.3
_NOISES = 10  # a bound cannot be counted on to get below this many
_FRESH_TRIPLES = 2  # tries at a bound between the two
_CLOSE = 1000  # errors of a value; a parabola no deeper than that places its vertex well
_AIM = 0.9  # the share of the goal by which the last points are meant to rise
_ROUNDING = 1.001  # covers that of the distances between those points, which may be few ulps
_MOST_ROUNDS = 70  # enough to bisect down to the last digit of a place
_ROUNDS_WITHOUT_FALL = 14  # a minimum of exactly zero is then left to be recognised otherwise
_ROUNDS_WITHOUT_VALUE = 8  # each looks eight times closer; the function is then out of range
_VALUE = itemgetter(1)


def _rise(goal: Any, noise: Any) -> Any:
    """Twice the height of the last points: what the goal leaves, or else what shows above noise."""
    if goal < _FEWEST_NOISES * noise:
        return _NOISES * noise
    return min(goal, 2.2 * (goal - 3 * noise))


class Search:
    """For f with f(0) = 0. Evaluate the places in `wanted`, pass them to `take`, and repeat.

    When nothing more is wanted, `result` is the minimum with an error of at most
    `relative` · |minimum| + `absolute`, or None if that was out of reach.
    """

    def __init__(
        self,
        start: list[float],
        relative: float,
        absolute: float,
        triples: bool,
        farthest: float = math.inf,
    ) -> None:
        """With `triples`, three places at once cost little more than one."""
        self._farthest, self.astray = farthest, False  # whether f has not risen by that distance
        self.wanted = [x for x in start if x]
        self.result: Measured | None = None
        self.best: tuple[float, Any] = (0.0, 0.0)  # the place and the value
        self.restart = self.wanted  # the places from which more precise values should go on
        self._relative, self._absolute, self._triples = relative, absolute, triples
        self._known: dict[float, Measured] = {0.0: (0.0, 0.0)}
        self._beyond: list[float] = []  # places that gave no value
        self._rounds, self._last_step, self._stride = 0, math.inf, 0.0
        self._smooth = True  # parabolas alone have done well so far
        self._predicted: tuple[Any, Any] | None = None  # a value, and the fall expected from it
        self._dip_before_cut: Any = None
        self._fresh_triples = 0

    def take(self, values: list[Measured | None]) -> None:
        """A value and its error for each place that was wanted, or None where there is none."""
        for x, found in zip(self.wanted, values, strict=True):
            if found is None or self._says_nothing(*found):
                self._beyond.append(x)
            else:
                self._known[x] = found
                if found[0] < self.best[1]:
                    self.best = x, found[0]
        self._rounds += 1
        if self._smooth and (wanted := self._by_three_points()) is not None:
            self.wanted = wanted
            return
        if self._smooth:
            self._smooth, self._last_step = False, math.inf
        wanted = [x for x in self._by_bracket() if x not in self._known]
        most = _ROUNDS_WITHOUT_FALL if len(self._known) > 1 else _ROUNDS_WITHOUT_VALUE
        self.wanted = wanted if self._rounds < (_MOST_ROUNDS if self.best[0] else most) else []

    def _says_nothing(self, value: Any, error: Any) -> bool:
        """Far out, the error of φ can outgrow φ itself, and by far that of other points."""
        lowest = self.best[1]
        if not (error > -lowest and 2 * error > abs(value - lowest)):
            return False
        return any(0 < 1000 * other < error for _, other in self._known.values())

    def _around(self, x: float, rise: float, curvature: float) -> list[float]:
        """x, between the places at which a parabola has risen by nearly half that much."""
        width = max(math.sqrt(_AIM * rise / curvature), 4 * math.ulp(x))
        return [x - width, x, x + width]

    def _by_three_points(self) -> list[float] | None:
        """The usual step, through the three lowest floats; None once its steps stop shrinking.

        It does what `_by_bracket` would, in a fifth of the time.
        """
        known = self._known
        if len(known) < 3 or self._beyond or not isinstance(known[self.wanted[0]][0], float):
            return None
        (x, (lowest, noise)), (u, (f, e)), (v, (g, d)) = sorted(known.items(), key=_VALUE)[:3]
        if not (f - lowest > noise + e and g - lowest > noise + d):
            return None
        step, curvature, depth = Parabola.through(u - x, f - lowest, v - x, g - lowest)
        goal, ratio = self._absolute - self._relative * lowest, (u - x) / (x - v)
        if ratio > 0:
            dip = max(chord_dip((f - lowest + e + noise, g - lowest + d + noise), ratio))
            if (error := max(_ROUNDING * dip, depth) + noise) <= goal:
                self.result = lowest - depth, error
                return []
        if not abs(step) < min(_SHRINKAGE * self._last_step, _GROWTH * max(abs(x), abs(v - x))):
            return None
        self.restart = self._around(x + step, goal, curvature)
        places = self._around(x + step, _rise(goal, max(noise, e)), curvature)
        width = places[2] - places[1]
        if goal > _FEWEST_NOISES * noise and self._cramped(goal, noise, depth):
            return self._afresh(places)
        if abs(step) > width / 3:
            slowest = self._last_step / 16 if self._last_step < math.inf else 0  # or short by luck
            self._last_step = max(abs(step), slowest) if self._rounds > 1 else math.inf
            return [y for y in (places if self._triples else places[1:2]) if y not in known] or None
        if _FEWEST_NOISES * noise > goal and self._rounds > 1:  # found, but beyond proof
            return []
        self._last_step, near = 0, [(y - x) / width for y in (u, v)]
        return [x + s * width for s in (-1, 1) if not any(0 < s * y < 1.05 for y in near)] or None

    def _cramped(self, goal: Any, noise: Any, depth: Any) -> bool:
        """Whether the vertex is near, and the goal so tight that it takes an even triple."""
        hopeful = self._fresh_triples < _FRESH_TRIPLES
        return bool(hopeful and goal < _NOISES * noise and depth < _CLOSE * noise)

    def _afresh(self, places: list[float]) -> list[float]:
        """A triple, in place of all the points that are known around it."""
        self._fresh_triples += 1
        reach = 2 * (places[2] - places[1])
        self._known = {x: v for x, v in self._known.items() if abs(x - places[1]) > reach}
        self._known[0.0] = 0.0, 0.0
        self.best = min(((x, v[0]) for x, v in self._known.items()), key=_VALUE)
        return places

    def _by_bracket(self) -> list[float]:
        """The places to look at next. There are none once the goal is met, or is out of reach."""
        bracket = Bracket(self._known, self.best[0])
        parabola, (left, right) = bracket.parabola(), bracket.sides
        self.restart = bracket.support()
        if left is None or right is None:
            return self._widened(bracket, bracket.least.x + parabola.offset)
        for x in bracket.useless(left, right):
            del self._known[x]
        worst, lowest, unit, noise = (
            max(left, right),
            bracket.lowest,
            bracket.unit,
            bracket.least.error,
        )
        goal = self._relative * (lowest != 0) + float(self._absolute / unit)
        depth = parabola.depth * (parabola.depth < worst.dip)
        if (error := max(worst.dip, noise + depth)) <= goal:
            self.result = lowest - unit * depth, unit * error
            return []
        if lowest == 0:
            noise = max(noise, min(left.wall.error, right.wall.error))
        least_goal = (_NOISES if self._fresh_triples else _FEWEST_NOISES) * noise
        if worst.dip <= _NOISES * noise and goal < least_goal:
            return []
        if parabola.curvature > 0 and lowest and self._cramped(goal, noise, parabola.depth):
            vertex = bracket.least.x + parabola.offset
            return self._afresh(self._around(vertex, _rise(goal, noise), parabola.curvature))
        if parabola.curvature > 0 and self._trusts_parabola(worst.dip * unit):
            rise = _rise(goal, noise)
            if places := self._at_vertex(bracket, parabola, (left, right), rise):
                return places
        self._predicted, self._dip_before_cut, self._last_step = None, worst.dip * unit, math.inf
        return [
            (bracket.centre.x + worst.wall.x) / 2 if worst.trial in self._known else worst.trial
        ]

    def _trusts_parabola(self, dip: Any) -> bool:
        """Not after it has missed a fall fourfold, nor while cuts close in fast, as on a kink."""
        if self._predicted is not None:
            (before, fall), self._predicted = self._predicted, None
            return bool(fall < 4 * (before - self.best[1]) < 16 * fall)
        return self._dip_before_cut is None or bool(16 * dip > self._dip_before_cut)

    def _at_vertex(
        self, bracket: Bracket, parabola: Parabola, sides: tuple[Side, Side], rise: float
    ) -> list[float]:
        """The vertex; or if the lowest point is as good as that, closer walls for it."""
        least, step, places = bracket.least.x, abs(parabola.offset), []
        around = self._around(least + parabola.offset, rise, parabola.curvature)
        if step <= (width := around[2] - around[1]) / 5:
            distant = [abs(side.wall.x - least) > 1.01 * width for side in sides]
            places = [
                least + sign * width for sign, far in zip((-1, 1), distant, strict=True) if far
            ]
        elif step < _SHRINKAGE * self._last_step and sides[0].wall.x < around[1] < sides[1].wall.x:
            self._predicted = bracket.lowest, bracket.unit * parabola.depth
            places = around if self._triples else around[1:2]
        if places := [x for x in places if x not in self._known]:
            self._last_step, self._dip_before_cut = max(step, width), None
        return places

    def _widened(self, bracket: Bracket, vertex: float) -> list[float]:
        """A place further out on each side that is still open."""
        if bracket.least.error > 1e-2 and self._rounds > 1:  # nothing here is more than noise
            return []
        ends = zip((-1, 1), (bracket.points[0], bracket.points[-1]), bracket.sides, strict=True)
        further = [self._outwards(sign, end.x, vertex) for sign, end, side in ends if side is None]
        return [] if None in further else [x for x in further if x is not None]

    def _outwards(self, sign: int, end: float, vertex: float) -> float | None:
        """The next place beyond the last one on a side; None if the values give out there."""
        if abs(end) > self._farthest:
            self.astray = True
            return None
        if gaps := [abs(x - end) for x in self._beyond if sign * (x - end) > 0]:
            close = min(gaps) < abs(end) / 16
            return None if close else end + sign * min(gaps) / (2 if end else 8)
        span = abs(end) or max(map(abs, self._known))
        # Down an exponential slope the vertex stays just ahead, so the strides must grow.
        ahead, least = 1.5 * sign * (vertex - end), max(span / 16, 4 * self._stride)
        self._stride = min(max(ahead, least), _GROWTH * span) if ahead > -span / 4 else span
        return end + sign * self._stride
