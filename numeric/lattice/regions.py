"""The parts of the plane of Σ1 and Σ2 in which η = −Σ2/Σ1 lies in an interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.float_ball import UNDERFLOW
from effluct.numeric.lattice.relations import TOLERANCE
from effluct.numeric.lattice.walk import Walk

End = Fraction | float  # a float is ±inf

_ROUNDING = 1e-13  # of a sum of up to 128 products in floats, beside the sum of their sizes
_TABLE_SHARE = 8  # times as many sites as a table of their partial sums has entries


@dataclass(frozen=True)
class Sites:
    """Points of a lattice with their boundary terms. All arrays broadcast to the same shape."""

    walk: Walk
    coordinates: Sequence[Indices]
    classes: Indices  # into the flattened `Walk.boundary`

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.classes.shape, *(x.shape for x in self.coordinates))

    def chosen(self, mask: Mask) -> "Sites":
        """Some of them, in one dimension."""
        *coordinates, classes = (
            np.broadcast_to(x, mask.shape)[mask] for x in (*self.coordinates, self.classes)
        )
        return Sites(self.walk, coordinates, classes)

    def exactly(self, normal: Numbers) -> Numbers:
        """normal · Σ in fixed point, for a pair of fractions. What is only rounding is zero."""
        steps, offsets = projected(self.walk, normal)
        # Long integers are slow, so several coordinates at a time are looked up in one table.
        total, table, index = np.zeros(1, object), offsets, self.classes
        for step, coordinate in zip(steps.tolist(), self.coordinates, strict=True):
            if not step or not coordinate.size:
                continue
            least, most = int(coordinate.min()), int(coordinate.max())
            multiples = np.array(range(least, most + 1), object) * step
            if len(table) * len(multiples) > coordinate.size // _TABLE_SHARE:
                total, table, index = total + table[index], np.zeros(1, object), 0 * index
            table = np.add.outer(table, multiples).ravel()
            index = index * len(multiples) + (coordinate - least)
        total = total + table[index]
        return np.where(np.abs(total) <= TOLERANCE, 0, total)

    def signs(self, normal: Numbers) -> Indices:
        """Of normal · Σ. Floats decide wherever they can."""
        steps, offsets = map(self.walk.floats, projected(self.walk, normal))
        total, size = offsets[self.classes], np.abs(offsets).max()
        for step, coordinate in zip(steps, self.coordinates, strict=True):
            total, size = total + step * coordinate, size + abs(step) * np.abs(coordinate).max()
        noise = size * _ROUNDING + UNDERFLOW
        signs, doubtful = np.sign(total).astype(np.int8), np.abs(total) <= noise
        signs[doubtful] = np.sign(self.chosen(doubtful).exactly(normal))
        return signs


def projected(walk: Walk, normal: Numbers) -> tuple[Numbers, Numbers]:
    """normal · Σ in fixed point, for each vector of the basis and each boundary term."""
    steps, offsets = ((normal @ x) // 1 for x in (walk.basis, walk.boundary.reshape(2, -1)))
    return np.where(np.abs(steps) <= TOLERANCE, 0, steps), offsets


@dataclass(frozen=True, eq=False)
class Wedge:
    """Where normals[0] · Σ > 0, and normal · Σ ≥ 0 for each of the others."""

    normals: Numbers  # (normal, 2), in fractions of at most 1

    def contains(self, sites: Sites) -> Mask:
        inside = sites.signs(self.normals[0]) > 0
        for normal in self.normals[1:]:
            inside &= sites.signs(normal) >= 0
        return inside


def wedges(low: End, high: End) -> list[Wedge]:
    """Disjoint wedges that make up low ≤ η ≤ high: one for each sign of Σ1, and rays for ±inf."""

    def wedge(*normals: tuple[End, End]) -> Wedge:
        exact = np.array([[Fraction(a), Fraction(b)] for a, b in normals], dtype=np.object_)
        return Wedge(exact / np.abs(exact).max(axis=1, keepdims=True))

    found = []
    for sign in (1, -1) if low < np.inf and high > -np.inf else ():
        above = [(-sign * low, -sign)] if low > -np.inf else []
        below = [(sign * high, sign)] if high < np.inf else []
        found.append(wedge((sign, 0), *above, *below))
    for end, sign in (high, 1), (low, -1):
        if end == sign * np.inf:
            found.append(wedge((0, -sign), (1, 0), (-1, 0)))
    return found
