"""The choice of the lattice whose grid is smallest, and what a grid costs."""

import math
from collections.abc import Iterator

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.lattice import chernoff
from effluct.numeric.lattice.relations import quotient, relations
from effluct.numeric.lattice.transform import RoughCgf, Tilt
from effluct.numeric.lattice.walk import Walk
from effluct.symbolic import limits

_SHORT = 4  # a relation with no larger coefficient fits into any window
# Relations among more steps take seconds to find, and leave a lattice too fine for any grid.
_MOST_REDUCED = 48
_TAIL_BITS = 53  # of the windows that lattices are compared by
_SIGMAS = 17  # the width of such a window, in standard deviations of a Gaussian
_WIDEST = 1e15  # stands for a window without end


def merged(walk: Walk, height: float = np.inf) -> Walk:
    """With all the relations among its steps whose coefficients are at most `height`."""
    if walk.dimension > _MOST_REDUCED:
        return walk
    found = relations(walk.basis, np.ones(walk.dimension))
    found = found[np.abs(found).max(axis=1) <= height][: walk.dimension - 1]
    return walk.reduced(found, np.eye(walk.dimension)) if len(found) else walk


def _widths(cgf: RoughCgf) -> Floats:
    return np.minimum(chernoff.window(cgf, Tilt.none(cgf.walk), _TAIL_BITS).widths, _WIDEST)


def _candidates(walk: Walk) -> Iterator[tuple[RoughCgf, Floats]]:
    """Ever better coordinates for a walk, each with the widths of its window.

    A long relation, as between steps of 1.2345 and 0.777, would take more points than the
    dimension that it saves. Short ones are always used: without them, paths that interfere could
    end at different points.
    """
    if walk.dimension > _MOST_REDUCED:
        return
    walk = merged(walk, _SHORT)
    fewest = walk.dimension - len(relations(walk.basis, np.ones(walk.dimension)))
    if fewest > limits.LATTICE_DIMENSIONS:
        return
    cgf = RoughCgf(walk)
    widths = _widths(cgf)
    found, metric = relations(walk.basis, widths)[: walk.dimension - 1], np.diag(widths)
    if len(found):
        least = min(max(0, walk.dimension - limits.LATTICE_DIMENSIONS), len(found))

        def volume(count: int) -> float:
            return float(np.linalg.norm(quotient(found[:count], metric)[0] @ metric, axis=1).prod())

        walk = walk.reduced(found[: min(range(least, len(found) + 1), key=volume)], metric)
        widths = _widths(cgf := RoughCgf(walk))
    yield cgf, widths
    if walk.dimension > 1 and np.isfinite(spread := chernoff.covariance(cgf, widths)).all():
        # Rare jumps widen a window beyond what the covariance accounts for.
        spread = _SIGMAS**2 * spread
        sizes, axes = np.linalg.eigh(spread + np.diag(np.maximum(widths**2 - spread.diagonal(), 0)))
        no_relation = np.zeros((0, walk.dimension), int)
        cgf = RoughCgf(walk.reduced(no_relation, axes * np.sqrt(np.maximum(sizes, 1))))
        yield cgf, _widths(cgf)


def smallest(walk: Walk) -> tuple[RoughCgf, Floats] | None:
    """The walk in its best coordinates, and their widths. None if they would be too many."""
    return min(_candidates(walk), key=lambda candidate: candidate[1].prod(), default=None)


def operations(walk: Walk) -> float:
    """About how many multiplications one value of the generating function takes."""
    call, taylor = 12, 12  # what a product costs besides, and the products of an exponential
    total = 0.0
    for stages, count in walk.passages:
        size = stages[0].shape[1]
        width = walk.starts.shape[1] if count == 1 else size
        for stage in stages:
            rows, columns = stage.shape
            total += call + len(stage.rows) * (not stage.still)
            total += rows * width * (1 if stage.diagonal else columns)
            total += taylor * (call + rows**3) * (stage.generator and not stage.still)
        total += 1.5 * math.log2(count) * (call + size**3)
    return total
