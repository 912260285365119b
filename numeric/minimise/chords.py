"""What some values of a convex function of one variable prove about its minimum.

Such a function lies above each of its chords outside that chord's ends. So once a point is known
on either side that is certainly higher than the one between, the chords through these points and
their neighbours bound how far it can dip. Neither a kink nor a flat bottom does any harm.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

# A value with its error. Both are floats of either length, or exact balls.
Measured = tuple[Any, Any]

_HIGHEST = 1e200  # heights are cut off here, so that their slopes cannot overflow
_ROUNDING = 1 + 1e-14  # covers the few float operations that a bound takes


class Point(NamedTuple):
    """Its height and its error are in the bracket's unit, and measured from the lowest value."""

    x: float
    height: float
    error: float


class Side(NamedTuple):
    """How far the function may dip on one side of the centre, and where best to look for that."""

    dip: float
    wall: Point  # the nearest point that is certainly higher
    trial: float


class Parabola(NamedTuple):
    """`depth` is that of its vertex below the point from which `offset` is measured."""

    offset: float
    curvature: float
    depth: float

    @classmethod
    def through(cls, u: float, f: float, v: float, g: float) -> "Parabola":
        """(0, 0), (u, f) and (v, g). The curvature is 0 unless it is convex."""
        half = (f / u - g / v) / (u - v) if u != v else 0
        if not 0 < half < math.inf:
            return cls(math.nan, 0.0, 0.0)
        offset = (half * u - f / u) / (2 * half)
        return cls(offset, 2 * half, half * offset * offset)


def chord_dip(rises: tuple[Any, Any], ratio: Any) -> tuple[Any, Any]:
    """How far below a centre the function can go on its right, and on its left.

    `rises` are upper bounds on its rise to a left and to a right point, and `ratio` is the left
    one's distance over the right one's. Each chord, extended through the centre, bounds the other
    side. This serves single numbers and arrays alike.
    """
    return rises[0] / ratio, rises[1] * ratio


class Bracket:
    """All that is known, about the lowest value, which lies at `best`. A side is None if open."""

    def __init__(self, known: Mapping[float, Measured], best: float) -> None:
        self.lowest = lowest = known[best][0]
        others = (abs(value) + error for value, error in known.values() if value != 0)
        self.unit = unit = abs(lowest) or min(others, default=1)
        self.points = [
            Point(x, min(float((v - lowest) / unit), _HIGHEST), min(float(e / unit), _HIGHEST / 10))
            for x, (v, e) in sorted(known.items())
        ]
        self.least = least = next(p for p in self.points if p.x == best)
        tied = [p for p in self.points if p.height <= p.error + least.error]
        self.centre = tied[len(tied) // 2] if len(tied) > 2 else least
        at = self.points.index(self.centre)
        self._left, self._right = self.points[:at][::-1], self.points[at + 1 :]
        self.sides = self._sides(self._left, self._right)

    def _sides(self, left: list[Point], right: list[Point]) -> tuple[Side | None, Side | None]:
        return _side(self.centre, left, right), _side(self.centre, right, left)

    def parabola(self) -> Parabola:
        """Through the lowest point and the two nearest that are certainly higher."""
        least = self.least
        higher = (p for p in self.points if p.height > p.error + least.error)
        nearest = sorted(higher, key=lambda p: abs(p.x - least.x))[:2]
        if len(nearest) < 2:
            return Parabola(math.nan, 0.0, 0.0)
        a, b = nearest
        return Parabola.through(a.x - least.x, a.height, b.x - least.x, b.height)

    def support(self, goal: float = math.inf) -> list[float]:
        """The fewest places on which a dip of at most `goal` rests, if that has been reached."""
        left, right = self.sides
        if left is None or right is None:
            return [p.x for p in (*self._left[:1], self.centre, *self._right[:1])]
        places = [left.wall.x, self.centre.x, right.wall.x]
        if not all(side and side.dip <= goal for side in self._sides([left.wall], [right.wall])):
            places += [p.x for p in self._left[:3] + self._right[:3] if p.x not in places]
        return places

    def useless(self, left: Side, right: Side) -> list[float]:
        """The places that are more than two beyond a wall."""
        first, last = self.points.index(left.wall), self.points.index(right.wall)
        return [p.x for p in self.points[: max(first - 2, 0)] + self.points[last + 3 :]]


def _slope(a: Point, b: Point, sign: int) -> float:
    """An upper (sign 1) or a lower bound on the rise per unit distance from a to b."""
    return (b.height - a.height + sign * (a.error + b.error)) / abs(b.x - a.x)


def _side(centre: Point, near: list[Point], far: list[Point]) -> Side | None:
    """The side of the `near` points, which go outwards; None unless one is certainly higher."""
    k = next((k for k, p in enumerate(near) if _slope(centre, p, -1) > 0), None)
    if k is None:
        return None
    wall, width = near[k], abs(near[k].x - centre.x)
    if not far:
        return Side(math.inf, wall, (centre.x + wall.x) / 2)
    # The function stays above a line that descends from the centre, and one from the wall.
    inner, reach = max(min(_slope(centre, p, 1) for p in far), 0), width
    if outside := near[k + 1 :]:
        outer = min(_slope(wall, p, 1) for p in outside) * _ROUNDING
        rise = _slope(centre, wall, -1) + 2 * centre.error / width
        if max(wall.height, outer) < _HIGHEST**0.75 and outer > 0:  # neither was cut off
            reach = width * min(max(outer - rise, 0) / (outer + inner), 1)
    dip = centre.error + inner * reach * _ROUNDING
    trial = centre.x + math.copysign(min(reach or width, width / 2), wall.x - centre.x)
    return Side(dip, wall, (near[k - 1].x + wall.x) / 2 if k else trial)
