"""The minimum of one convex function from its values alone, with a proven bound.

The points that guide the search also bound its result, because a convex function lies above each
of its chords outside that chord's ends. No derivative is needed, and a kink or a flat bottom does
no harm. Values may be floats or exact balls; the places are floats.
"""

import math
from operator import itemgetter
from typing import Any, NamedTuple

_GROWTH = 3  # of the steps outwards
_NOISES = 10  # a bound cannot be counted on to get below this many errors of a single value
_ROUNDS = 70
_VALUE = itemgetter(1)


class _Point(NamedTuple):
    """In units of the lowest value, and measured from it."""

    x: float
    height: float
    error: float


class _Side(NamedTuple):
    """How far the function may dip on one side of the lowest point, and where to look for that."""

    dip: float
    wall: _Point  # the nearest point that is certainly higher
    trial: float


class Search:
    """For f with f(0) = 0. Evaluate the places in `wanted`, pass them to `take`, and repeat.

    When nothing more is wanted, `result` is the minimum, or None if the goal was out of reach.
    """

    def __init__(
        self,
        start: list[float],
        relative: float,
        absolute: float,
        triples: bool,
        patience: int = _ROUNDS,
        vain: int = _ROUNDS,
    ) -> None:
        """With `triples`, three places at once cost little more than one.

        The search ends after `patience` rounds in which no value has fallen below zero, and after
        `vain` ones that have given no value at all.
        """
        self.wanted = [x for x in start if x]
        self.result: tuple[Any, Any] | None = None  # the value and its error
        self.best: tuple[float, Any] = (0.0, 0.0)
        self.support = self.wanted  # the places that the latest bound rests on
        self._relative, self._absolute = relative, absolute
        self._triples, self._patience, self._vain = triples, patience, vain
        self._known: dict[float, tuple[Any, Any]] = {0.0: (0.0, 0.0)}
        self._beyond: list[float] = []  # places that gave no value
        self._rounds, self._step, self._stride = 0, math.inf, 0.0
        self._smooth = True  # parabolas alone have done well so far
        self._promise: tuple[Any, Any] | None = None  # a value, and the fall that was predicted
        self._last_dip: Any = None  # before a cut

    def take(self, values: list[tuple[Any, Any] | None]) -> None:
        """A value and its error for each place that was wanted, or None where there is none."""
        for x, found in zip(self.wanted, values, strict=True):
            if found is None or self._says_nothing(*found):
                self._beyond.append(x)
            else:
                self._known[x] = found
                if found[0] < self.best[1]:
                    self.best = x, found[0]
        self._rounds += 1
        if self._smooth and ((wanted := self._by_parabola()) or self.result):
            self.wanted = wanted
            return
        if self._smooth:
            self._smooth, self._step = False, math.inf
        wanted = [x for x in self._next() if x not in self._known]
        most = _ROUNDS if self.best[0] else self._patience if len(self._known) > 1 else self._vain
        self.wanted = wanted if self._rounds < most else []

    def _says_nothing(self, value: Any, error: Any) -> bool:
        """Far out, the error of φ can outgrow φ itself."""
        lowest = self.best[1]
        if not (error > -lowest and 2 * error > abs(value - lowest)):
            return False
        return any(0 < 1000 * other < error for _, other in self._known.values())

    def _width(self, goal: float, noise: float, curvature: float, x: float) -> float:
        """Between points whose rise is well above the noise, and yet within the goal."""
        return max(math.sqrt(0.9 * max(goal, _NOISES * noise) / curvature), 4 * math.ulp(x))

    def _by_parabola(self) -> list[float]:
        """The quick step, through the three lowest floats, while the steps keep shrinking."""
        known = self._known
        if len(known) < 3 or self._beyond or not isinstance(known[self.wanted[0]][0], float):
            return []
        (x, (lowest, noise)), (u, (f, e)), (v, (g, d)) = sorted(known.items(), key=_VALUE)[:3]
        if not (f - lowest > noise + e and g - lowest > noise + d):
            return []
        step, curvature, fall = _vertex(u - x, f - lowest, v - x, g - lowest)
        goal, ratio = self._absolute - self._relative * lowest, (u - x) / (x - v)
        if ratio > 0:  # each chord, extended through x, bounds the other side
            dip = max((f - lowest + e + noise) / ratio, (g - lowest + d + noise) * ratio)
            if (error := max(1.001 * dip, fall) + noise) <= goal:
                self.result, self.support = (lowest - fall, error), [u, x, v]
                return []
        if not abs(step) < min(0.6 * self._step, _GROWTH * max(abs(x), abs(v - x))):
            return []
        width = self._width(goal, max(noise, e), curvature, x)
        if abs(step) <= width / 3:
            self._step = 0
            near = [(y - x) / width for y in (u, v)]
            return [x + s * width for s in (-1, 1) if not any(0 < s * y < 1.05 for y in near)]
        slowest = self._step / 16 if self._step < math.inf else 0  # one step may be short by luck
        self._step, x = max(abs(step), slowest) if self._rounds > 1 else math.inf, x + step
        return [y for y in ((x - width, x, x + width) if self._triples else (x,)) if y not in known]

    def _next(self) -> list[float]:
        lowest = self.best[1]
        unit = abs(lowest) or min(
            (abs(v) + e for v, e in self._known.values() if v != 0), default=1
        )
        points = [
            _Point(x, min(float((v - lowest) / unit), 1e200), min(float(e / unit), 1e199))
            for x, (v, e) in sorted(self._known.items())
        ]
        least = next(p for p in points if p.x == self.best[0])
        tied = [p for p in points if p.height <= p.error + least.error]
        centre = tied[len(tied) // 2] if len(tied) > 2 else least
        at = points.index(centre)
        left, right = points[:at][::-1], points[at + 1 :]
        sides = _side(centre, left, right), _side(centre, right, left)
        vertex, curvature, fall = _parabola(least, points)
        if sides[0] is None or sides[1] is None:
            self.support = [p.x for p in points[max(at - 1, 0) : at + 2]]
            if least.error > 1e-2 and self._rounds > 1:  # nothing here is more than noise
                return []
            ends = ((-1, points[0], sides[0]), (1, points[-1], sides[1]))
            further = [self._outwards(sign, end.x, vertex) for sign, end, s in ends if s is None]
            return [] if None in further else [x for x in further if x is not None]
        worst = max(sides[0], sides[1])
        first, last = (points.index(side.wall) for side in sides if side)
        for far in points[: max(first - 2, 0)] + points[last + 3 :]:
            del self._known[far.x]
        self.support = [sides[0].wall.x, centre.x, sides[1].wall.x]
        goal = self._relative * (lowest != 0) + float(self._absolute / unit)
        if max(worst.dip, least.error + fall * (fall < worst.dip)) <= goal:
            self.support += self._further(centre, left, right, sides[0], sides[1], goal)
            fall *= fall < worst.dip
            self.result = lowest - unit * fall, unit * max(worst.dip, least.error + fall)
            return []
        noise = max(least.error, min(sides[0].wall.error, sides[1].wall.error) * (lowest == 0))
        if worst.dip <= _NOISES * noise and goal < 6 * noise:
            return []
        if curvature > 0 and self._trusts_parabola(worst.dip * unit):
            width, step = self._width(goal, noise, curvature, vertex), abs(vertex - least.x)
            places = []
            if step <= width / 5:
                places = [
                    least.x + sign * width
                    for sign, s in zip((-1, 1), sides, strict=True)
                    if s and abs(s.wall.x - least.x) > 1.01 * width
                ]
            elif step < 0.6 * self._step and sides[0].wall.x < vertex < sides[1].wall.x:
                self._promise = lowest, unit * fall
                places = [vertex - width, vertex, vertex + width] if self._triples else [vertex]
            if any(x not in self._known for x in places):
                self._step, self._last_dip = max(step, width), None
                return places
        self._promise, self._last_dip, self._step = None, worst.dip * unit, math.inf
        return [(centre.x + worst.wall.x) / 2 if worst.trial in self._known else worst.trial]

    def _trusts_parabola(self, dip: Any) -> bool:
        """Not after it has mispredicted a value, nor while cuts close in fast, as on a kink."""
        if self._promise is not None:
            (before, fall), self._promise = self._promise, None
            return bool(fall < 4 * (before - self.best[1]) < 16 * fall)
        return self._last_dip is None or bool(16 * dip > self._last_dip)

    def _further(
        self,
        centre: _Point,
        left: list[_Point],
        right: list[_Point],
        a: _Side,
        c: _Side,
        goal: float,
    ) -> list[float]:
        """The outer points, if the nearest three alone would not give the bound."""
        near = _side(centre, [a.wall], [c.wall]), _side(centre, [c.wall], [a.wall])
        if all(side and side.dip <= goal for side in near):
            return []
        return [p.x for p in left[:3] + right[:3] if p.x not in self.support]

    def _outwards(self, sign: int, end: float, vertex: float) -> float | None:
        """The next place beyond the last one on a side; None if the values give out there."""
        gaps = [abs(x - end) for x in self._beyond if sign * (x - end) > 0]
        if gaps:
            close = min(gaps) < abs(end) / 16
            return None if close else end + sign * min(gaps) / (2 if end else 8)
        span = abs(end) or max(map(abs, self._known))
        # Down an exponential slope the vertex stays just ahead, so the strides must grow.
        ahead, least = 1.5 * sign * (vertex - end), max(span / 16, 4 * self._stride)
        self._stride = min(max(ahead, least), _GROWTH * span) if ahead > -span / 4 else span
        return end + sign * self._stride


def _slope(a: _Point, b: _Point, sign: int) -> float:
    """An upper (sign 1) or a lower bound on the rise per unit distance from a to b."""
    return (b.height - a.height + sign * (a.error + b.error)) / abs(b.x - a.x)


def _side(centre: _Point, near: list[_Point], far: list[_Point]) -> _Side | None:
    """The side of the `near` points, which go outwards; None unless one is certainly higher."""
    k = next((k for k, p in enumerate(near) if _slope(centre, p, -1) > 0), None)
    if k is None:
        return None
    wall, width = near[k], abs(near[k].x - centre.x)
    if not far:
        return _Side(math.inf, wall, (centre.x + wall.x) / 2)
    # The function stays above a line that descends from the centre, and one from the wall.
    inner, reach = max(min(_slope(centre, p, 1) for p in far), 0), width
    if outside := near[k + 1 :]:
        outer = min(_slope(wall, p, 1) for p in outside) * (1 + 1e-14)
        rise = _slope(centre, wall, -1) + 2 * centre.error / width
        if wall.height < 1e150 and 0 < outer < 1e150:
            reach = width * min(max(outer - rise, 0) / (outer + inner), 1)
    dip = centre.error + inner * reach * (1 + 1e-14)
    trial = centre.x + math.copysign(min(reach or width, width / 2), wall.x - centre.x)
    return _Side(dip, wall, (near[k - 1].x + wall.x) / 2 if k else trial)


def _parabola(least: _Point, points: list[_Point]) -> tuple[float, float, float]:
    """Through the lowest point and the two nearest that are higher: vertex, curvature, depth."""
    higher = (p for p in points if p.height > p.error + least.error)
    nearest = sorted(higher, key=lambda p: abs(p.x - least.x))[:2]
    if len(nearest) < 2:
        return math.nan, 0.0, 0.0
    a, b = nearest
    step, curvature, depth = _vertex(a.x - least.x, a.height, b.x - least.x, b.height)
    return least.x + step, curvature, depth


def _vertex(u: float, f: float, v: float, g: float) -> tuple[float, float, float]:
    """The same for the parabola through (0, 0), (u, f) and (v, g); NaN unless it is convex."""
    half = (f / u - g / v) / (u - v) if u != v else 0
    if not 0 < half < math.inf:
        return math.nan, 0.0, 0.0
    step = (half * u - f / u) / (2 * half)
    return step, 2 * half, half * step * step
