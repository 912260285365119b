"""Sparse series, and the solvers that take them or only their products, against dense LAPACK."""

import mpmath as mp
import numpy as np
import pytest
from matrix_support import CONSTANT, LINEAR, PLAIN_TYPES, entries, generator, perron_root
from scipy.integrate import solve_ivp
from support import assert_holds

from effluct.numeric.arithmetic.bounds import approximate, finite, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.correction import DirectCorrector, with_first
from effluct.numeric.linalg.krylov import RecyclingGmres, leading_pair
from effluct.numeric.linalg.lu import factorised
from effluct.numeric.linalg.perron.noda import noda
from effluct.numeric.linalg.reruns import with_estimated_error
from effluct.numeric.linalg.separable import SeparableMatrix, Separated, polynomials, separated
from effluct.numeric.linalg.sparse import SparseSeries, SparsityPattern


def sparse(terms, kind=FLOAT64.plain):
    terms = np.array(terms)
    pattern = SparsityPattern.holding(terms.shape[1], *np.nonzero(terms.any(axis=0)))[0]
    return SparseSeries(pattern, kind.points(terms[:, None, pattern.rows, pattern.columns]))


def scattered(seed, n, share):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) * (rng.random((n, n)) < share)


@pytest.mark.parametrize("n", [6, 300])
def test_products_with_vectors(n):
    A, B, (x, y, *_) = scattered(0, n, 0.3), scattered(1, n, 0.3), scattered(2, n, 1)
    algebra, series = Algebra(LINEAR, FLOAT64), np.array([x, y])[:, None]
    found = sparse([A.T, B.T]).transposed().apply(algebra, series)[:, 0]
    assert found == pytest.approx(np.array([A @ x, A @ y + B @ x]), abs=1e-12)


@pytest.mark.parametrize(("n", "share"), [(6, 0.5), (120, 0.5), (120, 0.03)])
def test_an_inverse_full_factors_and_sparse_ones(n, share):
    A, (b, border, *_) = scattered(3, n, share) + 9 * np.eye(n), scattered(4, n, 1)
    series = sparse([A])
    factors, A[:, 0] = factorised(series.pattern, series.data[0], border[None]), border
    assert factors.solve(b[None])[0] == pytest.approx(np.linalg.solve(A, b), rel=1e-8)
    assert factors.solve(b[None], True)[0] == pytest.approx(np.linalg.solve(A.T, b), rel=1e-8)
    norm = np.abs(np.linalg.inv(A))[1:].sum(axis=1).max()
    assert norm / 4 < factors.inverse_norms(np.ones((1, n)), 1)[0] < norm * (1 + 1e-8)


class Entrywise:
    """The order of plain vectors."""

    def scale(self, x):
        return np.abs(x)

    def ratios(self, x, y):
        ratios = mid(np.where((x > 0).all(axis=-1, keepdims=True), y / x, np.nan))
        return ratios.min(axis=-1), ratios.max(axis=-1)


@pytest.mark.parametrize("kind", PLAIN_TYPES, ids=repr)
def test_noda_locates_a_root_that_corrections_then_refine(kind):
    L, slope = generator(4, 6, 2)
    L = (L + slope) * np.ldexp(1.0, 6 * (np.arange(6) - np.arange(6)[:, None]))  # x spans 2³⁰
    with FLOAT64.active():
        x, root = noda(sparse([L]), Entrywise(), [np.ones((1, 6))], FLOAT64.plain)
    with kind.active():
        A, x, root = sparse([L], kind), kind.points(x), kind.points(root)
        corrector = DirectCorrector(A, root, x, np.abs(x), FLOAT64.plain).working_in(kind)

        def residual(z):
            vector = with_first(z, x[:, 0])
            return A.times(vector) - z[:, :1] * vector

        z = corrector.settled(residual, with_first(x, root), Algebra(CONSTANT, kind))
        assert_holds(z[:, 0], [perron_root(mp.matrix(L.tolist()))], kind, 12, bounded=False)


def test_arnoldi_stops_long_before_its_basis_is_full():
    A = np.abs(scattered(5, 200, 1))
    x, root, basis, images = leading_pair(A.__matmul__, np.ones(200))
    assert root == pytest.approx(np.linalg.eigvals(A).real.max(), rel=1e-12)
    assert A @ x == pytest.approx(root * x, rel=1e-11) and (x > 0).all()
    assert len(basis) < 20 and images == pytest.approx(basis @ A.T)


def test_gmres_keeps_what_it_has_seen():
    A, (b, *_), products = np.eye(80) + scattered(6, 80, 1) / 40, scattered(7, 80, 1), []
    solver = RecyclingGmres(lambda z: products.append(z) or A @ z, 80)
    assert solver.solve(b, 0) == pytest.approx(np.linalg.solve(A, b), abs=1e-11)
    first = len(products)
    assert solver.solve(3 * b, 1e-11) == pytest.approx(np.linalg.solve(A, 3 * b), abs=1e-10)
    assert len(products) == first < 80
    assert np.isnan(RecyclingGmres(lambda z: z * (np.arange(80) > 0), 80).solve(b, 0)).all()


@pytest.mark.parametrize("kind", PLAIN_TYPES, ids=repr)
def test_a_vector_through_a_matrix_that_changes(kind):
    A, B, (start, *_) = (scattered(seed, 5, 0.6) for seed in (8, 9, 10))
    B = B * (A == 0)
    expected = solve_ivp(
        lambda t, x: (A + np.cos(2 * t) * B) @ x, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-14
    ).y[:, -1]
    with kind.active():
        t, (rows, columns) = kind.points(radau.tableau(20, kind.bits)[0]), np.nonzero(A + B)
        values = mid(A[rows, columns] + np.cos(2 * t)[:, None] * B[rows, columns])
        functions, which, factors = separated(values, kind)
        assert functions.shape[1] == 2
        parts = Separated(functions, which[None], factors[None])
        matrix = SeparableMatrix(5, rows, columns, parts, Algebra(CONSTANT, kind))
        x = kind.points(start[None])
        for coefficients in polynomials(functions / 4, 4, 12, kind):
            x = matrix.step(coefficients, x, kind.points(np.ones(5)))
        assert approximate(x[0]) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("kind", [FLOAT64, Arithmetic(120)], ids=repr)
def test_reruns_with_noise_show_what_cancellation_costs(kind):
    """The inverse of Hilbert's matrix of order 7 loses about 28 bits."""

    def run(x, seed):
        algebra = Algebra(CONSTANT, kind, seed=seed)
        hilbert = mid(1 / (x[0] + np.arange(7) + np.arange(7)[:, None]))
        return algebra.inverse(hilbert[None, None])[0].ravel()

    with kind.active():
        found = with_estimated_error(run, kind.convert(np.ones((1, 1))), kind)
        assert finite(found).all()
        assert_holds(found, entries(mp.hilbert(7) ** -1), kind, 50)
