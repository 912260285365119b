"""Which points a walk can reach at all: to prove that a wedge is empty, or where it begins."""

import math
from fractions import Fraction
from itertools import product

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.lattice.regions import Wedge, projected
from effluct.numeric.lattice.relations import TOLERANCE
from effluct.numeric.lattice.walk import Walk, WalkStage

_DIRECTION_SIZE = 3  # the largest component of the directions in which the support is bounded
_LINES = 200_000  # of a plane lattice that are searched for points, over all boundary terms
# Lines: those that mostly suffice, and about as many as a grid can have.
_SHORT_SEARCH, _LONG_SEARCH = 50, 2000
_MOST_CLASSES = 400

# Each row (a1, a2, b) of integers says that a1 m1 + a2 m2 + b ≥ 0.
Inequalities = list[tuple[int, int, int]]


def _times(a: Floats, b: Floats) -> Floats:
    """The product in the max-plus algebra, in which −inf means that there is no path."""
    found = np.full((len(a), a.shape[1], b.shape[2]), -np.inf)
    for k in range(a.shape[2]):
        found = np.fmax(found, a[:, :, k, None] + b[:, None, k])
    return found


def _extent(walk: Walk, directions: Indices) -> Floats:
    """(direction, class): the largest value of direction · m on any path."""

    def identity(size: int) -> Floats:
        return np.where(np.eye(size), 0.0, -np.inf)[None].repeat(len(directions), axis=0)

    def apply(stage: WalkStage, state: Floats) -> Floats:
        matrix = np.full((*stage.shape, len(directions)), -np.inf)
        np.maximum.at(matrix, (stage.rows, stage.columns), stage.steps @ directions.T)
        matrix = matrix.transpose(2, 0, 1)
        if stage.generator:  # Floyd and Warshall's longest paths, endless through a gainful cycle
            matrix = np.maximum(matrix, identity(stage.shape[0]))
            for k in range(stage.shape[0]):
                loop = np.where(matrix[:, k, k] > 0, np.inf, 0)[:, None, None]
                matrix = np.fmax(matrix, matrix[:, :, k, None] + loop + matrix[:, None, k])
        return _times(matrix, state)

    def repeat(state: Floats, step: Floats, count: int) -> Floats:
        for bit in reversed(f"{count:b}"):
            state, step = _times(step, state) if bit == "1" else state, _times(step, step)
        return state

    with np.errstate(invalid="ignore"):
        return walk.product(identity, apply, repeat).reshape(len(directions), -1)


class ReachablePoints:
    """A polygon around the reachable points, for each boundary term of a walk."""

    def __init__(self, walk: Walk) -> None:
        """The walk must be one that `suits`."""
        self._walk, span = walk, range(-_DIRECTION_SIZE, _DIRECTION_SIZE + 1)
        directions = {v for v in product(span, repeat=walk.dimension) if math.gcd(*v) == 1}
        if walk.dimension == 2:
            moves = {(x, y) for stage in walk.stages for x, y in stage.moves[0].tolist()}
            for x, y in sorted(moves - {(0, 0)}, key=lambda v: math.hypot(*v))[: len(directions)]:
                directions |= {(-y, x), (y, -x)}
        self._directions = np.array(sorted(directions))
        self._extent = _extent(walk, self._directions)

    @staticmethod
    def suits(walk: Walk) -> bool:
        return walk.dimension <= 2 and walk.classes <= _MOST_CLASSES

    def distance(self, wedge: Wedge) -> tuple[float, bool]:
        """A lower bound on normals[0] · Σ over a wedge's reachable points; inf if it has none.

        The second result tells whether any points that it has lie beyond a long search.
        """
        walk, found, reach = (
            self._walk,
            list[tuple[Fraction, bool]](),
            _LINES // (2 * self._walk.classes),
        )
        steps, offsets = zip(*(projected(walk, normal) for normal in wedge.normals), strict=True)
        for k, extent in enumerate(self._extent.T):
            if (extent == -np.inf).any():
                continue
            # Rounding must not move a point across an edge, and the first edge is not included.
            slacks = [-TOLERANCE] + [TOLERANCE] * (len(steps) - 1)
            rows = [_row(a, b[k] + x) for a, b, x in zip(steps, offsets, slacks, strict=True)]
            bounded = zip(-self._directions, extent, strict=True)
            rows += [_row(direction, int(most)) for direction, most in bounded if most < np.inf]
            rows += [(1, 0, 0), (-1, 0, 0)] * (walk.dimension == 1)
            near = _least(rows, min(reach, _SHORT_SEARCH))
            found += _least(rows, reach) if near and min(near)[1] else near
        remote = reach >= _LONG_SEARCH and all(beyond and bound > 0 for bound, beyond in found)
        return float(min(found)[0] / walk.unit) if found else math.inf, remote


def _row(coefficients: Numbers, constant: int) -> tuple[int, int, int]:
    """A lattice of one dimension is the line m1 = 0."""
    a1, a2 = [0, *coefficients.tolist()][-2:]
    return a1, a2, constant


def _shadow(rows: Inequalities) -> tuple[float, float]:
    """The first and the last whole m1 at which the polygon is met, by Fourier and Motzkin."""
    bounds = [(a1, b) for a1, a2, b in rows if a2 == 0]
    for (a1, a2, b), (c1, c2, d) in product(rows, rows):
        if a2 > 0 > c2:
            bounds.append((c1 * a2 - a1 * c2, d * a2 - b * c2))
    if any(a == 0 and b < 0 for a, b in bounds):
        return 1, 0
    first = max((-(b // a) for a, b in bounds if a > 0), default=-math.inf)
    return first, min((b // -a for a, b in bounds if a < 0), default=math.inf)


def _least(rows: Inequalities, reach: int) -> list[tuple[Fraction, bool]]:
    """Lower bounds on the first row, for each part of the polygon that may hold lattice points.

    The lines of constant m1 are searched, up to `reach` from that nearest to the origin. A part
    that lies beyond them is marked.
    """
    (first, last), (a1, a2, b) = _shadow(rows), rows[0]
    if first > last:
        return []
    centre = int(min(max(0, first), last))
    lines = range(int(max(first, centre - reach)), int(min(last, centre + reach)) + 1)
    m1 = np.array(lines, object)
    low, high = np.full(len(m1), -math.inf, object), np.full(len(m1), math.inf, object)
    for c1, c2, d in rows:
        if c2 > 0:
            low = np.maximum(low, -((c1 * m1 + d) // c2))
        elif c2 < 0:
            high = np.minimum(high, (c1 * m1 + d) // -c2)
    values = a1 * m1 + b + (a2 * (low if a2 > 0 else high) if a2 else 0)
    found = [(Fraction(values[met].min()), False)] if (met := low <= high).any() else []

    def relaxed(m1: int) -> Fraction:
        """The least value on a line, between the lattice points too. It is convex in m1."""
        ends = (a2 * Fraction(-c1 * m1 - d, c2) for c1, c2, d in rows if c2 * a2 > 0)
        return a1 * m1 + b + max(ends, default=Fraction(0))

    for edge, side, more in (lines[0], -1, first < lines[0]), (lines[-1], 1, last > lines[-1]):
        if more:
            beyond = relaxed(edge + side)
            found.append((beyond if beyond >= relaxed(edge) else Fraction(0), True))
    return found
