"""Graph algorithms on the states of a machine. Edges 2k and 2k + 1 reverse each other."""

from collections import deque
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers

# Up to this many states a loop finds a forest: importing SciPy would take longer than solving.
SMALL = 64


def _outgoing(size: int, source: Indices, edges: Iterable[int]) -> list[list[int]]:
    lists: list[list[int]] = [[] for _ in range(size)]
    starts = source.tolist()
    for edge in edges:
        lists[starts[edge]].append(edge)
    return lists


def search_forest(
    size: int, source: Indices, target: Indices, usable: Mask, reluctant: Mask | None = None
) -> list[int]:
    """The edges of a breadth-first spanning forest, each after the one that reaches its source.

    In a large graph the `usable` edges must run both ways. `reluctant` edges are taken only where
    no other will do.
    """
    if size > SMALL and (reluctant is None or not (usable & reluctant).any()):
        return _large_forest(size, source, target, np.flatnonzero(usable))
    outgoing, ends = _outgoing(size, source, np.flatnonzero(usable).tolist()), target.tolist()
    last_resort = [False] * len(ends) if reluctant is None else reluctant.tolist()
    seen, forest = [False] * size, []
    queues: tuple[deque[int], deque[int]] = (deque(), deque())
    for state in range(size):
        while not seen[state]:
            seen[state] = True
            for edge in outgoing[state]:
                queues[last_resort[edge]].append(edge)
            while queue := queues[0] or queues[1]:
                if not seen[ends[edge := queue.popleft()]]:
                    forest.append(edge)
                    state = ends[edge]
                    break
    return forest


def shortest_forest(
    size: int, source: Indices, target: Indices, lengths: dict[int, float], first: int
) -> list[int]:
    """The same by Dijkstra's method, of the edges that have `lengths`, with `first` as a root."""
    outgoing, ends = _outgoing(size, source, lengths), target.tolist()
    seen, forest = [False] * size, []
    for state in first, *range(size):
        heap: list[tuple[float, int]] = []
        distance = 0.0
        while not seen[state]:
            seen[state] = True
            for edge in outgoing[state]:
                heappush(heap, (distance + lengths[edge], edge))
            while heap and seen[state]:
                distance, edge = heappop(heap)
                if not seen[state := ends[edge]]:
                    forest.append(edge)
    return forest


def _large_forest(size: int, source: Indices, target: Indices, edges: Indices) -> list[int]:
    """One search by SciPy. The edges are nodes too, and a last node leads to each component."""
    from scipy.sparse import csgraph

    start, end, nodes, top = source[edges], target[edges], size + edges, size + len(source)
    roots = np.unique(strong_components(size, start, end), return_index=True)[1]
    links = np.r_[start, nodes, np.full(len(roots), top)], np.r_[nodes, end, roots]
    order, parents = csgraph.breadth_first_order(_adjacency(top + 1, *links), top)
    entering = parents[order[order < size]]
    return list(map(int, entering[entering < top] - size))


def _adjacency(size: int, source: Indices, target: Indices) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(source)), (source, target)), shape=(size, size))


def with_reverses(active: Mask) -> Mask:
    """The edges that are active in at least one direction, along the last axis."""
    return active | active[..., np.arange(active.shape[-1]) ^ 1]


def is_strongly_connected(size: int, source: Indices, target: Indices, active: Mask) -> bool:
    if size > SMALL:
        return not strong_components(size, source[active], target[active]).any()
    # A forest of size − 1 edges is one tree, rooted at state 0.
    ways = ((source, target), (target, source))
    return all(len(search_forest(size, a, b, active)) == size - 1 for a, b in ways)


def strong_components(size: int, source: Indices, target: Indices) -> Indices:
    """For each node, the number of its strongly connected component."""
    from scipy.sparse import csgraph

    return csgraph.connected_components(_adjacency(size, source, target), connection="strong")[1]


def distances(size: int, source: Indices, target: Indices, start: int) -> Indices:
    """The least number of edges from one state to each; 0 for any that cannot be reached."""
    from scipy.sparse import csgraph

    _, parents = csgraph.breadth_first_order(_adjacency(size, source, target), start)
    found, ancestors = (parents >= 0).astype(int), np.where(parents >= 0, parents, start)
    while (ancestors != start).any():
        found, ancestors = found + found[ancestors], ancestors[ancestors]
    return found


def potentials(
    size: int, forest: Sequence[int], source: Indices, weights: Numbers, zero: Numbers | float
) -> Indices:
    """U with U[target] − U[source] = weight along a forest, and U = 0 at its roots.

    By pointer jumping: each round doubles the length of the path that a state has summed.
    """
    edges = np.array(forest, int)
    ancestor, entering = np.arange(size), np.full(size, -1)
    ends = source[edges ^ 1]
    ancestor[ends], entering[ends] = source[edges], edges
    inner = (entering >= 0).reshape(-1, *[1] * (len(weights.shape) - 1))
    total = np.where(inner, weights[entering], zero)
    while (entering[ancestor] >= 0).any():
        total, ancestor = total + total[ancestor], ancestor[ancestor]
    return total


def fundamental_cycle(
    edge: int, forest: Sequence[int], source: Indices, target: Indices
) -> list[int]:
    """The edges of the cycle that one more edge closes in a spanning forest, that one first."""
    entering = {int(target[e]): e for e in forest}

    def from_root(state: int) -> list[int]:
        path = []
        while state in entering:
            path.append(entering[state])
            state = int(source[path[-1]])
        return path[::-1]

    down, up = from_root(int(source[edge])), from_root(int(target[edge]))
    shared = sum(a == b for a, b in zip(down, up, strict=False))
    return [edge, *(e ^ 1 for e in reversed(up[shared:])), *down[shared:]]


def longest_paths(
    size: int, source: Indices, target: Indices, weights: Sequence[Any]
) -> tuple[list[Any], list[int]]:
    """Bellman–Ford on balls: (potentials, []), or (…, the edges of a cycle of positive weight).

    Weights that balls cannot tell apart count as equal.
    """
    outgoing, ends = _outgoing(size, source, range(len(source))), target.tolist()
    starts = source.tolist()
    best: list[Any] = [0] * size
    entering = [-1] * size
    queue, queued, updates = deque(range(size)), [True] * size, 0
    while queue:
        node = queue.popleft()
        queued[node] = False
        for edge in outgoing[node]:
            end, length = ends[edge], best[node] + weights[edge]
            if length > best[end]:
                best[end], entering[end] = length, edge
                updates += 1
                if updates % size == 0 and (cycle := _cycle_among(entering, starts)):
                    return best, cycle
                if not queued[end]:
                    queued[end] = True
                    queue.append(end)
    return best, []


def _cycle_among(entering: Sequence[int], starts: Sequence[int]) -> list[int]:
    visited = [-1] * len(entering)
    for first in range(len(entering)):
        node = first
        while visited[node] < 0 and entering[node] >= 0:
            visited[node] = first
            node = starts[entering[node]]
        if visited[node] == first:
            cycle = [entering[node]]
            while starts[cycle[-1]] != node:
                cycle.append(entering[starts[cycle[-1]]])
            return cycle
    return []
