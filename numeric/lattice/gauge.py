"""From a record to a walk, by taking out of its increments all that is only a boundary term.

Each state at each junction of the product is a node of a graph, whose edges are the entries of the
factors. A potential on the nodes takes up the increments along a spanning forest. What is left on
the other edges are the sums round the cycles of the graph, and these span the lattice.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import arb

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice import relations
from effluct.numeric.lattice.record import Factor, FactoredRecord, Passage
from effluct.numeric.lattice.walk import Walk, WalkStage
from effluct.symbolic.errors import AccuracyError

_SPARE_BITS = 256  # of a fixed-point number, below those that are to be right
_WORKING_FACTORS = (2, 4, 8)  # times the bits of the result, which increments are computed with


class _Placed(NamedTuple):
    factor: Factor
    source: int
    target: int
    closing: bool = False  # it leads from the end of a repeated passage back to its start


def _identity(size: int) -> Factor:
    states = np.arange(size)
    return Factor((size, size), states, states, lambda arithmetic: arithmetic.zeros(size) + 1)


def _opened(passages: Sequence[Passage], start: bool, end: bool) -> list[Passage]:
    """With a column of its own for each entry of the first factor, and a row for each of the last.

    An end that stays closed gets one more factor, so that its junction belongs to no passage.
    """
    found = [Passage(list(factors), count) for factors, count in passages if count and factors]
    if start and found[0].repeats == 1:
        first, *rest = found[0].factors
        shape, columns = (first.shape[0], len(first.rows)), np.arange(len(first.rows))
        found[0] = Passage([replace(first, shape=shape, columns=columns), *rest])
    else:
        found.insert(0, Passage([_identity(1)]))
    if end and found[-1].repeats == 1:
        *rest, last = found[-1].factors
        shape, rows = (len(last.rows), last.shape[1]), np.arange(len(last.rows))
        found[-1] = Passage([*rest, replace(last, shape=shape, rows=rows)])
    else:
        found.append(Passage([_identity(1)]))
    return found


def _placed(passages: Sequence[Passage]) -> tuple[list[list[_Placed]], list[int]]:
    """The factors between their junctions, passage by passage, and the size of each junction."""
    sizes, here, found = [passages[0].factors[0].shape[1]], 0, []
    for factors, count in passages:
        entrance, placed = here, []
        for factor in factors:
            sizes.append(size := factor.shape[0])
            before, here = here, len(sizes) - 1
            if factor.generator:
                placed += [_Placed(_identity(size), before, here), _Placed(factor, here, here)]
            else:
                placed.append(_Placed(factor, before, here))
        if count > 1:
            placed.append(_Placed(_identity(sizes[here]), here, entrance, closing=True))
            here = entrance
        found.append(placed)
    return found, sizes


def _fixed_point(factors: Sequence[Factor], bits: int) -> tuple[Numbers, int, float]:
    """The increments (2, entry) of all the factors, and the largest, also as a float."""

    def increments(factor: Factor, arithmetic: Arithmetic) -> Balls:
        given = factor.increments
        return arithmetic.zeros(2, len(factor.rows)) if given is None else given(arithmetic)

    for multiple in _WORKING_FACTORS:
        with (arithmetic := Arithmetic(multiple * (bits + _SPARE_BITS))).active():
            balls = np.concatenate([increments(factor, arithmetic) for factor in factors], axis=1)
            sizes = [x.abs_lower() for x in balls.ravel().tolist() if x != 0] or [arb(1)]
            # The smallest increment is to have all the bits too.
            spread = int(float((max(sizes) / min(sizes)).log()) / math.log(2))
            unit = 1 << (bits + _SPARE_BITS + spread)
            scaled = (balls * (unit / max(sizes))).ravel().tolist()
            if all(x.is_finite() and x.rad() < 1 for x in scaled):
                fixed = [int(x.mid().floor().unique_fmpz()) for x in scaled]
                return np.array(fixed, object).reshape(2, -1), unit, float(max(sizes))
    raise AccuracyError("cannot compute the increments of the currents to enough digits")


class _Graph:
    """The nodes of all junctions, and an edge for each entry of the placed factors."""

    def __init__(self, placed: Sequence[_Placed], sizes: Sequence[int]) -> None:
        self.first = np.cumsum([0, *sizes])  # the first node of each junction
        self.size = int(self.first[-1])
        self.source = np.concatenate([self.first[p.source] + p.factor.columns for p in placed])
        self.target = np.concatenate([self.first[p.target] + p.factor.rows for p in placed])
        self.owner = np.repeat(np.arange(len(placed)), [len(p.factor.rows) for p in placed])
        # Steps are cheapest on the factors that have few entries.
        sparse = [len(p.factor.rows) <= max(p.factor.shape) for p in placed]
        self._reluctant = (np.array(sparse) & [not p.factor.generator for p in placed])[self.owner]

    def potentials(self, increments: Numbers, usable: Mask) -> Numbers:
        """(2, node), from a spanning forest of the usable edges."""

        def both_ways(forward: Numbers, backward: Numbers) -> Numbers:
            return np.stack([forward, backward], axis=1).reshape(-1, *forward.shape[1:])

        source, target = both_ways(self.source, self.target), both_ways(self.target, self.source)
        reluctant = self._reluctant.repeat(2)
        forest = graph.search_forest(self.size, source, target, usable.repeat(2), reluctant)
        weights = both_ways(increments.T, -increments.T)
        return graph.potentials(self.size, forest, source, weights, 0).T

    def remainders(self, increments: Numbers, potentials: Numbers) -> Numbers:
        return increments + potentials[:, self.source] - potentials[:, self.target]

    def within_a_tree(self, usable: Mask) -> Mask:
        """The edges whose ends the usable edges connect."""
        ends = self.source[usable], self.target[usable]
        tree = graph.strong_components(self.size, np.concatenate(ends), np.concatenate(ends[::-1]))
        return tree[self.source] == tree[self.target]


def walk_of(record: FactoredRecord, bits: int, open_start: bool, open_end: bool) -> Walk | None:
    """The record on a lattice, with increments to so many bits. None if they are too diverse.

    An open end keeps its boundary terms off the lattice. A closed one counts them as steps.
    """
    passages = _opened(record.passages, open_start, open_end)
    groups, sizes = _placed(passages)
    placed = [p for group in groups for p in group]
    nodes = _Graph(placed, sizes)
    increments, unit, entropy = _fixed_point([p.factor for p in placed], bits)
    largest = np.abs(increments).max(axis=1)

    def tidied(vectors: Numbers) -> Numbers:
        return relations.unrounded(vectors, largest) if record.rounded else vectors

    increments = tidied(increments)

    # What one way round a repeated passage adds is a constant, and only the rest is a step.
    drift, straight = np.zeros((2, 1), object), ~np.array([p.closing for p in placed])[nodes.owner]
    remainders = nodes.remainders(increments, nodes.potentials(increments, straight))
    rounds = nodes.within_a_tree(straight)
    counts = [count for _, count in passages if count > 1]
    for k, count in zip((k for k, p in enumerate(placed) if p.closing), counts, strict=True):
        for edge in np.flatnonzero(rounds & (nodes.owner == k))[:1]:
            increments[:, nodes.owner == k] -= remainders[:, [edge]]
            drift += count * remainders[:, [edge]]

    potentials = nodes.potentials(increments, np.ones(len(straight), bool))
    lattice = relations.generators(tidied(nodes.remainders(increments, potentials)))
    if lattice is None:
        return None
    basis, steps = lattice
    stages = [_stage(p, steps[nodes.owner == k]) for k, p in enumerate(placed)]
    starts, column = relations.distinct(drift - potentials[:, : sizes[0]])
    ends, row = relations.distinct(potentials[:, -sizes[-1] :])
    first = stages[0]
    shape = first.shape[0], starts.shape[1]
    stages[0] = replace(first, shape=shape, columns=column[first.columns])
    last = stages[-1]
    stages[-1] = replace(last, shape=(ends.shape[1], last.shape[1]), rows=row[last.rows])
    remaining = iter(stages)
    grouped = [
        ([next(remaining) for _ in group], count)
        for group, (_, count) in zip(groups, passages, strict=True)
    ]
    return Walk(grouped, basis, starts, ends, unit, entropy)


def _stage(placed: _Placed, steps: Indices) -> WalkStage:
    factor = placed.factor
    values, ends = cache(factor.values), (placed.source, placed.target)
    return WalkStage(
        factor.shape, factor.rows, factor.columns, values, factor.generator, *ends, steps
    )
