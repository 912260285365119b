"""Perron roots as series, and steady states, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from matrix_support import (
    CONSTANT,
    LINEAR,
    QUADRATIC,
    entries,
    every_number_type,
    generator,
    perron_root,
    series_of,
)
from support import assert_holds

from effluct.numeric.arithmetic.bounds import finite, radius
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg.perron import tridiagonal
from effluct.numeric.linalg.perron.dense import DenseMatrix
from effluct.numeric.linalg.perron.root import root_series, stationary_state
from effluct.numeric.linalg.perron.sparse import SparseGenerator, SparseMatrix

METHODS = ["dense", "factors", "iterations"]


class Jumps:
    """A random generator, dressed by one field."""

    def __init__(self, n, decades):
        self.L, slope = generator(7, n, decades)
        self.source, self.target = np.nonzero((self.L - np.diag(self.L.diagonal())).T)
        self.rates = self.L[self.target, self.source]
        self.steps = slope[self.target, self.source] / self.rates

    def root(self, gamma):
        matrix = mp.diag(self.L.diagonal().tolist())
        for *cell, rate, step in zip(self.target, self.source, self.rates, self.steps, strict=True):
            matrix[tuple(map(int, cell))] = float(rate) * mp.exp(gamma * float(step))
        return perron_root(matrix)

    def matrix(self, method, gamma, monomials, kind):
        n, (rates, steps) = len(self.L), map(kind.convert, (self.rates, self.steps))
        if method != "dense":
            edges = SparseGenerator(n, self.source, self.target)
            edges.iterating, exponents = method == "iterations", steps * gamma if gamma else None
            return SparseMatrix(
                edges, rates, kind.zeros(n), exponents, steps[None], monomials, kind
            )
        terms, flows = kind.zeros(len(monomials), 1, n, n), rates * np.exp(steps * gamma)
        terms[0, 0] = kind.convert(self.L)
        for k in range(len(monomials)):
            terms[k, 0, self.target, self.source], flows = flows, flows * steps / (k + 1)
        return DenseMatrix(terms, monomials, kind)


@every_number_type
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gamma", [0, 0.5])
@pytest.mark.parametrize(("n", "decades"), [(2, 0), (5, 0), (4, 3)])
def test_the_root_and_two_derivatives(n, decades, gamma, method, kind):
    jumps = Jumps(n, decades)
    expected = mp.taylor(jumps.root, mp.mpf(gamma), 2)
    with kind.active():
        found = root_series(jumps.matrix(method, gamma, QUADRATIC, kind))
        assert_holds(found[:, 0], expected, kind, 16 + 5 * decades)


@pytest.mark.parametrize("size", [1e-12, 1e-8, 1e-6, 1e-3])
def test_the_bound_does_not_trust_the_vectors(size):
    """With wrong vectors and a wrong root it may grow or fail, but must still hold."""
    jumps, rng = Jumps(5, 0), np.random.default_rng(0)
    expected = mp.taylor(jumps.root, mp.mpf(0.5), 2)
    with FLOAT64.active():
        M = jumps.matrix("dense", 0.5, QUADRATIC, FLOAT64)
        for values in (M.root, M.left, M._right):
            values *= 1 + size * rng.uniform(-1, 1, values.shape)
        found = root_series(M)[:, 0]
    bounded = finite(found)
    assert bounded[0] and (bounded.all() or size > 1e-6)
    assert_holds(found[bounded], np.array(expected)[bounded], FLOAT64, None)
    assert radius(found)[0] < 1e-13 + 1e4 * size**2  # the error is of the second order


@every_number_type
def test_a_repeated_eigenvalue_does_no_harm(kind):
    with kind.active():  # the eigenvalues are 5, 1, 1 and 1
        terms = series_of([np.ones((4, 4)) + np.eye(4), np.eye(4)], kind)
        assert_holds(root_series(DenseMatrix(terms, LINEAR, kind))[:, 0], [5, 1], kind, 10)


@every_number_type
@pytest.mark.parametrize("method", METHODS)
def test_the_steady_state_is_a_column(method, kind):
    jumps = Jumps(4, 2)
    expected = mp.lu_solve(mp.matrix([*jumps.L[:-1].tolist(), [1] * 4]), [0, 0, 0, 1])
    with kind.active():
        state = stationary_state(jumps.matrix(method, 0, CONSTANT, kind), kind.zeros(1))
        assert_holds(state[0], entries(expected), kind, 16)


@pytest.mark.parametrize("excess", [0.5, 1e-60])
def test_a_chain_resolves_a_root_far_below_its_rates(excess):
    up, down = np.random.default_rng(0).uniform(0.5, 2, (2, 5))
    matrix = mp.zeros(6)
    for k, (a, b) in enumerate(zip(map(mp.mpf, up), map(mp.mpf, down), strict=True)):
        matrix[k : k + 2, k : k + 2] += mp.matrix([[-a, b], [a * (1 + mp.mpf(excess)), -b]])
    expected = float(perron_root(matrix))
    chain = tridiagonal.BirthDeath(up, down, np.full(5, excess), np.zeros(5), 8 * 2.0**-53)
    root = chain.estimate(4 * excess, lambda root: 64 * abs(root))
    assert root == pytest.approx(expected, rel=1e-12, abs=0)
    assert chain.holds(root, 1e-11 * root)
    assert not any(chain.holds(root * (1 + miss), 1e-11 * root) for miss in (-1e-10, 1e-10))


@every_number_type
def test_a_single_entry_is_its_own_root(kind):
    with kind.active():
        terms = series_of([[[-3]], [[2]]], kind)
        assert_holds(root_series(DenseMatrix(terms, LINEAR, kind))[:, 0], [-3, 2], kind, 4)


def test_rates_that_are_a_thousand_bits_apart():
    with (kind := Arithmetic(1200)).active(), mp.workprec(1500):
        L = np.array([[-(2.0**500), 0, 2.0**-500], [2.0**499, -1, 0], [2.0**499, 1, -(2.0**-500)]])
        tilted = L * [[1, 1, 2], [1, 1, 1], [1, 1, 1]]
        root = root_series(DenseMatrix(series_of([tilted], kind), CONSTANT, kind))[:, 0]
        assert_holds(root, [perron_root(mp.matrix(tilted.tolist()))], Arithmetic(1200), 520)
