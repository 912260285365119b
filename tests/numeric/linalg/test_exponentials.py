"""The exponentials of matrix series, against mpmath and flint."""

import mpmath as mp
import numpy as np
import pytest
from matrix_support import (
    CONSTANT,
    LINEAR,
    PLAIN_TYPES,
    QUADRATIC,
    entries,
    every_number_type,
    exponential_terms,
    generator,
    series_of,
)
from support import NUMBER_TYPES, assert_holds

from effluct.numeric.arithmetic.bounds import finite, mid, radius
from effluct.numeric.arithmetic.linear import to_flint
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg import positive
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.exponential import exponential
from effluct.numeric.linalg.spectral import diagonalised_exponential

SIZES = pytest.mark.parametrize(("n", "time"), [(1, 1), (3, 2.0**-20), (3, 1), (4, 64), (9, 0.5)])
BOUNDED_FLOATS = [kind for kind in NUMBER_TYPES if kind.is_float and kind.bounded]


def assert_is_the_exponential(scaled, terms, kind, lost_bits):
    found = scaled.matrices * np.exp(scaled.logarithm(kind))
    for k, expected in enumerate(exponential_terms(terms)):
        assert_holds(found[k].reshape(-1), entries(expected), kind, lost_bits)


@every_number_type
@SIZES
def test_a_dressed_generator(n, time, kind):
    L, slope = (time * term for term in generator(n, n))
    terms = [L + np.abs(slope) / 4 - np.eye(n) / 8, slope, generator(0, n)[1] * time]
    with kind.active():
        found = positive.exponential(series_of(terms, kind), QUADRATIC, kind)
        assert_is_the_exponential(found, terms, kind, 22)


@pytest.mark.parametrize("kind", PLAIN_TYPES, ids=repr)
@SIZES
def test_a_matrix_with_both_signs(n, time, kind):
    turn, slope = np.random.default_rng(n).uniform(-time, time, (2, n, n))
    terms = [turn - turn.T - np.eye(n) / 8, slope]
    with kind.active():
        found = exponential(Algebra(LINEAR, kind, kind.bounded), series_of(terms, kind))
        assert_is_the_exponential(found, terms, kind, 40 if kind.bounded else 12)


@pytest.mark.parametrize("kind", [*BOUNDED_FLOATS, Arithmetic(100)], ids=repr)
def test_the_tiniest_entries_keep_their_digits(kind):
    rng, n = np.random.default_rng(5), 6
    matrix = np.diag(3 * rng.random(n)) + np.diag(1e-20 * rng.random(n - 1), -1)
    matrix += np.diag(1e5 * rng.random(n - 1), 1)
    with kind.active():
        scaled = positive.exponential(series_of([matrix], kind), CONSTANT, kind)
        found = (scaled.matrices * np.exp(scaled.logarithm(kind))).reshape(-1)
    with (exact := Arithmetic(3000)).active():
        expected = to_flint(exact.convert(matrix)).exp().entries()
        for ball, value in zip(exact.convert(found), expected, strict=True):
            assert ball.contains(value) and ball.rel_accuracy_bits() > kind.bits - 20
        assert min(expected) < 1e-100


def test_a_stiff_exponential_by_its_eigenvectors():
    (L, slope), (_, bend) = generator(5, 3), generator(6, 3)
    L[:, 2] *= 2.0**70
    with (kind := Arithmetic(300)).active():
        found = diagonalised_exponential(series_of([L, slope, bend], kind)[:, 0], QUADRATIC)
        for term, expected in zip(found, exponential_terms([L, slope, bend]), strict=True):
            assert_holds(term.ravel(), entries(expected), kind, 170)
        assert not finite(diagonalised_exponential(kind.zeros(1, 2, 2), CONSTANT)).any()


@pytest.mark.parametrize("kind", BOUNDED_FLOATS, ids=repr)
@pytest.mark.parametrize("norm", [0.01, 30, 900])
def test_a_row_through_a_sparse_exponential_keeps_its_bound(kind, norm):
    rng, n = np.random.default_rng(3), 7
    source = np.tile(np.arange(n), 2)
    target = (source + np.repeat([1, 3], n)) % n
    jumps = norm / 3 * rng.random(2 * n) ** 4
    slopes, escape = jumps * rng.uniform(-1, 1, 2 * n), np.bincount(source, jumps) * 1.01
    row, terms = 10.0 ** rng.uniform(-9, 0, n), np.zeros((2, n, n))
    terms[:, target, source], terms[0, range(n), range(n)] = (jumps, slopes), -escape
    with kind.active():
        rows, jumps = (series_of(x, kind) for x in ([row, 0 * row], [jumps, slopes]))
        ends, algebra = (source, target), Algebra(LINEAR, kind, bounded=True)
        found = positive.through(rows, jumps, ends, kind.convert(escape[None]), algebra)
    with mp.workdps(60):
        for term, expected in zip(found, exponential_terms(list(terms)), strict=True):
            assert_holds(term[0], entries(mp.matrix([row.tolist()]) * expected), kind, None)
    assert (radius(found[0]) < 2.0 ** (18 - kind.bits) * mid(found[0])).all()


@pytest.mark.parametrize("kind", [FLOAT64, FLOAT64.plain], ids=repr)
def test_a_large_batch_of_small_matrices(kind):
    """It is laid out along the batch, and its members take different numbers of squarings."""
    L = np.array([generator(seed, 3, seed % 3)[0] for seed in range(200)])
    with kind.active():
        P, exponent = positive.exponential(kind.convert(L[None]), CONSTANT, kind)
        for k in (0, 100, 199):
            expected = entries(mp.expm(mp.matrix(L[k].tolist())))
            assert_holds((P[0, k] * 2.0 ** exponent[k]).reshape(-1), expected, kind, 16)
