"""The domain of a user's φ: the points that the origin sees with no singularity between.

An expression can turn real again beyond its branch points, so its value at a point does not tell.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.arithmetic import taylor_ball
from effluct.numeric.arithmetic.arrays import Balls, Floats, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, finite, mid, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import shared
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.symbolic.given.singularities import FIELDS

_MAX_PIECES = 64  # undecided at once, on one stretch of a ray
_SURVEY_LEVELS = 7  # of bisection, to place the boundary well enough for the polygon and the fences
_HORIZON = 1e100  # further points are judged by their direction, lest floats overflow


class Domain:
    """Where all `factors`, functions of the fields, stay positive on the way from the origin.

    Each ray is proved piece by piece, in ball arithmetic. The domain of a CGF is convex, so the
    polygon of the rays proved so far needs no further proof. Only far out, where exponentials grow
    too fast for any bound, does a ray go on by samples.
    """

    def __init__(self, factors: Sequence[sp.Expr], bits: int) -> None:
        self._arithmetic, self._program = Arithmetic(bits), shared(FIELDS, factors)
        self._corners = np.zeros((2, 0))  # in the order of their angles
        self._fences = np.zeros((0, 2))  # n·γ > 1 lies beyond a tangent to the boundary

    def outward(self, fields: Numbers) -> tuple[Mask, Floats]:
        """Which points (2, batch) are not proved to be inside, and an outward normal for each."""
        fields, normals = mid(fields), np.full((2, fields.shape[1]), np.nan)
        floats = approximate(fields / np.maximum(mid(np.abs(fields).max(axis=0) / _HORIZON), 1))
        outside = ~np.all(finite(fields), axis=0)
        pending = np.flatnonzero(~outside & (fields != 0).any(axis=0))
        if len(pending) and self._corners.shape[1] == 0:
            for axis in np.concatenate([np.eye(2), -np.eye(2)]):
                self.probe(axis)
        while len(pending := pending[~self._enclosed(floats[:, pending])]):
            if len(self._fences):
                heights = self._fences @ floats[:, pending]
                beyond = heights.max(axis=0) > 1
                normals[:, pending[beyond]] = self._fences[heights.argmax(axis=0)[beyond]].T
                outside[pending[beyond]], pending = True, pending[~beyond]
            if len(pending):
                k, pending = pending[len(pending) // 2], np.delete(pending, len(pending) // 2)
                inside, normals[:, k] = self.probe(fields[:, k])
                outside[k] = not inside
        return outside, normals

    def probe(self, point: Numbers) -> tuple[bool, Floats]:
        """Whether a point is inside, and a normal to the boundary if its ray meets that."""
        with self._arithmetic.active():
            point = self._arithmetic.points(point)
            size = np.abs(point).max()
            reach, stop = self._follow(point, size)
            self._add_corner(approximate(point * min(reach, (2 * _HORIZON / size).mid())))
            normal = np.full(2, np.nan)
            if stop is not None:
                end = point[:, None] * stop
                lowest = np.argmax(self._values(end)[:, 0] <= 0)
                axes = self._arithmetic.convert(np.eye(2))
                slopes = np.array([self._slopes(end, axis)[lowest, 0] for axis in axes])
                normal = approximate(slopes / (slopes @ end[:, 0]))
                if np.isfinite(normal).all() and stop < reach * 1.1:
                    self._fences = np.vstack([self._fences, normal])
        return bool(reach >= 1), normal

    def _values(self, fields: Balls) -> Balls:
        """(factor, point)."""
        return np.stack(self._program(self._arithmetic, *fields))

    def _slopes(self, fields: Balls, direction: Balls) -> Balls:
        lines = (Series(up_to_degree(1, 1), [fields[c], direction[[c]]]) for c in (0, 1))
        slopes = (factor.terms[1] for factor in self._program(self._arithmetic, *lines))
        return np.stack([np.broadcast_to(slope, fields.shape[1:]) for slope in slopes])

    def _follow(self, point: Balls, size: arb) -> tuple[arb, arb | None]:
        """Multiples of a point: one up to which the ray is inside, and any that is just past it."""
        stretches = max(0, math.ceil(float(size.log()) / math.log(4)))
        cuts = [arb(0), *(arb((1, 2 * k)) for k in range(-stretches, 2))]
        for start, end in pairwise(cuts):
            reach, stop = self._prove(point, start, end)
            if stop is None and reach < min(end, arb(1)):
                return self._sample(point, reach, max(arb(2), (2 * _HORIZON / size).mid()))
            if reach < end:
                break
        return reach, stop

    def _prove(self, point: Balls, start: arb, end: arb) -> tuple[arb, arb | None]:
        """The same for one stretch. A reach that falls short, with no stop, means no verdict."""

        def values(multiples: Balls) -> Balls:
            return self._values(point[:, None] * multiples)

        def slopes(multiples: Balls) -> Balls:
            return self._slopes(point[:, None] * multiples, point)

        starts, ends, stop = np.array([start]), np.array([end]), None
        for level in range(self._arithmetic.bits // 2):
            found = values(ends)
            if (past := (found <= 0).any(axis=0)).any():
                first = int(np.argmax(past))
                starts, ends, stop = starts[: first + 1], ends[: first + 1], ends[first]
            doubtful = ~np.all(found[:, : len(ends)] > 0, axis=0)
            doubtful[~doubtful] = ~_positive(values, slopes, starts[~doubtful], ends[~doubtful])
            starts, ends = starts[doubtful], ends[doubtful]
            if len(starts) == 0:
                return end, None
            placed = start >= 1 or (stop is not None and stop < 1.02 * starts[0])
            if len(starts) > _MAX_PIECES or (placed and level >= _SURVEY_LEVELS):
                return starts[0], stop
            middles = (starts + ends) / 2
            starts, ends = (np.stack(p, 1).ravel() for p in ((starts, middles), (middles, ends)))
        return starts[0], ends[0]  # a factor touches zero here

    def _sample(self, point: Balls, start: arb, end: arb) -> tuple[arb, arb | None]:
        """The same from samples, which lie closest near the start."""
        exponents = self._arithmetic.convert(np.linspace(0, 1, 257) ** 3)
        start = max(start, self._arithmetic.epsilon(0.5))
        multiples = mid((end / start) ** exponents * start)
        past = (self._values(point[:, None] * multiples) <= 0).any(axis=0)
        if not past.any():
            return end, None
        reach, stop = multiples[np.argmax(past) - 1], multiples[np.argmax(past)]
        if reach < 1 < stop and (self._values(point[:, None]) > 0).all():
            return arb(1), stop
        return reach, stop

    def _enclosed(self, points: Floats) -> Mask:
        """Whether each point is a·p + b·q for neighbouring corners, with a, b ≥ 0 and a + b < 1."""
        corners = self._corners
        if corners.shape[1] < 3:
            return np.zeros(points.shape[1], bool)
        after = np.searchsorted(np.arctan2(*corners[::-1]), np.arctan2(*points[::-1]))
        p, q = corners[:, after - 1], corners[:, after % corners.shape[1]]
        area = _cross(p, q)
        a, b = _cross(points, q) / area, _cross(p, points) / area
        sound = area > 1e-6 * (np.abs(p[0] * q[1]) + np.abs(p[1] * q[0]))
        return sound & (np.minimum(a, b) > -1e-12) & (a + b < 1 - 1e-8)

    def _add_corner(self, corner: Floats) -> None:
        if not (np.isfinite(corner).all() and corner.any()):
            return
        corners = np.column_stack([self._corners, corner])
        corners = corners[:, np.argsort(np.arctan2(*corners[::-1]))]
        while corners.shape[1] > 4:  # drop those that lie within the polygon of the others
            before, after = np.roll(corners, 1, axis=1), np.roll(corners, -1, axis=1)
            hollow = (_cross(corners - before, after - corners) <= 0) & (_cross(before, after) > 0)
            if not hollow.any():
                break
            corners = np.delete(corners, np.argmax(hollow), axis=1)
        self._corners = corners


def _positive(
    values: Callable[[Balls], Balls],
    slopes: Callable[[Balls], Balls],
    starts: Balls,
    ends: Balls,
) -> Mask:
    """Whether bounds keep every factor positive on each piece, given that it is so at the ends."""
    if len(starts) == 0:
        return np.zeros(0, bool)
    centres, offsets = (starts + ends) / 2, np.array([arb(0, w / 2) for w in ends - starts])
    over = values(centres + offsets)
    proven = over > 0
    if not proven.all():
        proven |= finite(over) & nonzero(slopes(centres + offsets))
    doubtful = np.flatnonzero(~proven.all(axis=0))
    if len(doubtful):
        sharper = taylor_ball.enclose_real(values, centres[doubtful], offsets[doubtful])
        proven[:, doubtful] |= sharper > 0
    return np.all(proven, axis=0)


def _cross(p: Floats, q: Floats) -> Floats:
    return p[0] * q[1] - p[1] * q[0]
