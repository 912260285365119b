"""A generating function that is a finite sum, multiplied out term by term.

The cost depends on the number of terms, and not on the dimension of the lattice. Each probability
is a sum of products, and so keeps its digits however small it is.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls, Indices, Numbers
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.regions import Sites
from effluct.numeric.lattice.transform import ball_matrix
from effluct.numeric.lattice.walk import Walk, WalkStage
from effluct.symbolic.errors import AccuracyError

_GUARD_BITS = 64  # of the entries, beyond those of their products
_CALL = 300  # products, which take as long as the calls of NumPy for one stage
_SAMPLE = 64  # one in so many hashes is counted, to estimate how many different ones there are


class _Product(NamedTuple):
    """Each of some terms times one entry of a stage adds to one of `size` new terms."""

    stage: WalkStage
    terms: Indices
    entries: Indices
    results: Indices
    size: int


class FiniteSum:
    """The terms of a finite walk. Use `expanded` to get one."""

    def __init__(self, sites: Sites, products: list[_Product]) -> None:
        self.sites, self._products = sites, products
        self._known: dict[Arithmetic, Numbers] = {}

    def probabilities(self, arithmetic: Arithmetic) -> Numbers:
        """Of the `sites`, with their bounds, in the active arithmetic."""
        if arithmetic not in self._known:
            walk = self.sites.walk
            with (fine := Arithmetic(arithmetic.bits + _GUARD_BITS)).active():
                entries = {s: arithmetic.convert(_values(s, fine)) for s in walk.stages}
            found = arithmetic.zeros(walk.starts.shape[1]) + 1
            for stage, terms, which, results, size in self._products:
                found = scatter_sum(found[terms] * entries[stage][which], results, size)
            self._known[arithmetic] = found
        return self._known[arithmetic]


def _pattern(stage: WalkStage) -> tuple[Indices, Indices]:
    """The rows and the columns of the entries. Those of an exponential join connected states."""
    if not stage.generator:
        return stage.rows, stage.columns
    connected = np.eye(stage.shape[0])
    connected[stage.rows, stage.columns] = 1
    for _ in range(stage.shape[0].bit_length()):
        connected = np.minimum(connected @ connected, 1)
    rows, columns = connected.nonzero()
    return rows, columns


def _values(stage: WalkStage, arithmetic: Arithmetic) -> Balls:
    values = stage.values(arithmetic)
    if not stage.generator:
        return values
    return np.array(ball_matrix(stage, values.tolist()).tolist(), object)[_pattern(stage)]


def expanded(walk: Walk, budget: int) -> FiniteSum | None:
    """The finite sum, or None as soon as it is clear that it takes more than `budget` products.

    Equal terms are found by a random linear hash of their exponents, and confirmed by a second.
    """
    if sum(len(stages) * count for stages, count in walk.passages) * _CALL > budget:
        return None
    sequence = [stage for stages, count in walk.passages for stage in list(stages) * count]
    patterns = {stage: _pattern(stage) for stage in walk.stages}
    multipliers = np.random.default_rng(0).integers(1 << 63, size=(walk.dimension + 2, 2))
    of_steps, of_start, of_state = multipliers[:-2], multipliers[-2], multipliers[-1]
    states: Indices = np.arange(walk.starts.shape[1])
    hashes, products, survivors = np.outer(states, of_start), [], []
    entries_left = sum(len(patterns[stage][0]) for stage in sequence)
    for stage in sequence:
        rows, columns = patterns[stage]
        sizes = np.bincount(columns, minlength=stage.shape[1])
        # The terms of a state do not become fewer, and each later entry meets those of one state.
        at_least = len(states) // stage.shape[1] * entries_left
        budget, entries_left = budget - sizes[states].sum(), entries_left - len(rows)
        if budget < 0 or at_least > 2 * budget + _CALL:
            return None
        terms, entries = _pairs(states, sizes, np.argsort(columns, kind="stable"))
        changes = _steps(stage, len(rows)) @ of_steps
        keys = changes + np.outer(rows, of_state)
        first = hashes[terms, 0] + keys[entries, 0]
        # Sorting is the slow step, so a sample first tells whether its result could be used.
        expected = _SAMPLE * len(np.unique(first[(first >> 32) % _SAMPLE == 0]))
        if len(first) > _SAMPLE**3 and expected // stage.shape[0] * entries_left > 2 * budget:
            return None
        second = hashes[terms, 1] + keys[entries, 1]
        _, kept, results = np.unique(first, return_index=True, return_inverse=True)
        if (second != second[kept][results]).any():
            raise AccuracyError("cannot tell the terms of the distribution apart")
        products.append(_Product(stage, terms, entries, results.astype(np.int32), len(kept)))
        survivors.append((terms := terms[kept], entries := entries[kept]))
        states, hashes = rows[entries], hashes[terms] + changes[entries]
    return FiniteSum(_sites(walk, zip(sequence, survivors, strict=True), states), products)


def _sites(
    walk: Walk, history: Iterable[tuple[WalkStage, tuple[Indices, Indices]]], ends: Indices
) -> Sites:
    """Of the last terms, from the earlier term and the entry that each term was made of."""
    origins = np.arange(walk.starts.shape[1])
    points = np.zeros((walk.dimension, len(origins)), np.int32)
    for stage, (terms, entries) in history:
        points, origins = points.take(terms, axis=1), origins[terms]
        for k in np.flatnonzero(stage.steps.any(axis=0)):
            points[k] += stage.steps[entries, k]
    return Sites(walk, list(points), ends * walk.starts.shape[1] + origins)


def _steps(stage: WalkStage, count: int) -> Indices:
    """For the entries of the `_pattern`."""
    return np.zeros((count, stage.steps.shape[1]), int) if stage.generator else stage.steps


def _pairs(states: Indices, sizes: Indices, by_column: Indices) -> tuple[Indices, Indices]:
    """Each term with each entry in the column of its state."""
    counts = sizes[states]
    terms = np.repeat(np.arange(len(states), dtype=np.int32), counts)
    shifts = (sizes.cumsum() - sizes)[states] - (counts.cumsum() - counts)
    return terms, by_column.astype(np.int32)[shifts[terms] + np.arange(len(terms))]
