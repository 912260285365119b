"""Graph routines: the loops for small machines against SciPy, which serves the large ones."""

import numpy as np
import pytest
from flint import arb
from scipy.sparse import csgraph

from effluct.numeric.algorithms import graph

pytestmark = pytest.mark.parametrize("seed", range(25))


def drawn(seed):
    """With loops, parallel edges and, as often as not, several components."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 20))
    pairs = rng.integers(0, size, (int(rng.integers(1, 4 * size + 1)), 2))
    return size, pairs.ravel(), pairs[:, ::-1].ravel(), rng.random(pairs.size) < 0.7, rng


def test_both_searches_agree(seed, monkeypatch):
    size, source, target, active, _ = drawn(seed)

    def results():
        forest = graph.search_forest(size, source, target, graph.with_reverses(active))
        entered = target[forest].tolist()
        assert not any(source[edge] in entered[k:] for k, edge in enumerate(forest))
        return sorted(forest), graph.is_strongly_connected(size, source, target, active)

    by_loops = results()
    monkeypatch.setattr(graph, "SMALL", 0)
    assert results() == by_loops


def test_potentials_absorb_a_gradient(seed):
    size, source, target, _, rng = drawn(seed)
    heights = rng.integers(-9, 9, size).astype(float)
    forest = graph.search_forest(size, source, target, np.ones(len(source), bool))
    found = graph.potentials(size, forest, source, heights[target] - heights[source], 0.0)
    assert (found[target] - found[source] == heights[target] - heights[source]).all()


def test_longest_paths_against_scipys_bellman_ford(seed):
    size, source, target, _, rng = drawn(seed)
    weights = rng.integers(-12, 3, len(source))
    best, cycle = graph.longest_paths(size, source, target, [arb(int(w)) for w in weights])
    costs = np.full((size + 1, size + 1), np.inf)
    costs[size, :size] = 0
    np.minimum.at(costs, (source, target), -weights)
    costs = csgraph.csgraph_from_dense(costs, null_value=np.inf)
    if cycle:
        assert weights[cycle].sum() > 0 and sorted(source[cycle]) == sorted(target[cycle])
    else:
        assert list(map(float, best)) == list(-csgraph.bellman_ford(costs, indices=size)[:size])
