"""Exponentials, Perron roots and Radau steps, against mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import NUMBER_TYPES, assert_holds

from effluct.numeric.algorithms import dense, positive, radau
from effluct.numeric.algorithms.exponential import exponential, ordered_product
from effluct.numeric.algorithms.sparse import SparseGenerator
from effluct.numeric.algorithms.spectral import diagonalised_exponential
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.linear import from_flint, to_flint
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Series, up_to_degree

LINEAR = up_to_degree(1, 1)
every_number_type = pytest.mark.parametrize("kind", NUMBER_TYPES, ids=repr)


def generator(seed, n, decades=0):
    """A generator on columns, and its derivative by a field whose increments are at most 1."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.5, 2, (n, n)) * 10.0 ** rng.integers(0, decades + 1, (n, n))
    rates = np.round(rates * 64) / 64 * (1 - np.eye(n))  # so that columns add up to zero exactly
    return rates - np.diag(rates.sum(0)), rates * rng.integers(-4, 5, (n, n)) / 4


def series_of(terms, kind):
    return Series(LINEAR, [kind.convert(np.array(term)[..., None]) for term in terms])


def entries(matrix):
    return [x for row in matrix.tolist() for x in row]


def perron_root(matrix):
    return max(mp.re(x) for x in mp.eig(matrix, right=False))


@every_number_type
@pytest.mark.parametrize(("n", "time"), [(1, 1), (3, 2.0**-20), (3, 1), (4, 64), (9, 0.5)])
def test_the_exponential_and_its_derivative(n, time, kind):
    L, slope = (time * term for term in generator(n, n))
    L = L + np.abs(slope) / 4 - np.eye(n) / 8
    whole = mp.expm(mp.matrix(np.block([[L, slope], [0 * L, L]]).tolist()))  # Van Loan's matrix
    with kind.active():
        reach = kind.points(np.ones((1, 1)))
        matrix, logarithm = exponential(series_of([L, slope], kind), reach, kind)
        for term, block in zip(matrix.terms, (whole[:n, :n], whole[:n, n:]), strict=True):
            assert_holds((term * np.exp(logarithm)).reshape(-1), entries(block), kind, 22)


@every_number_type
def test_later_factors_stand_to_the_left_and_cannot_overflow(kind):
    factors = np.random.default_rng(0).uniform(1, 2, (5, 3, 3)) * 2.0**400
    expected = mp.eye(3)
    for factor in factors:
        expected = mp.matrix(factor.tolist()) * expected
    with kind.active():
        stacked = Series.constant(kind.convert(np.moveaxis(factors, 0, 2)[..., None]))
        matrix, logarithm = ordered_product(stacked, kind)
        logs = (np.log(matrix.value) + logarithm).reshape(-1)
        assert_holds(logs, list(map(mp.log, entries(expected))), kind, 8)


@every_number_type
@pytest.mark.parametrize(("n", "decades"), [(2, 0), (5, 0), (4, 3)])
def test_the_dense_and_the_sparse_perron_root(n, decades, kind):
    L, slope = generator(7, n, decades)
    jumps = L - np.diag(L.diagonal())
    source, target = np.nonzero(jumps.T)
    steps = slope[target, source] / jumps[target, source]

    def root(gamma):
        matrix = mp.diag(L.diagonal().tolist())
        for i, j, step in zip(source.tolist(), target.tolist(), steps.tolist(), strict=True):
            matrix[j, i] = float(jumps[j, i]) * mp.exp(gamma * step)
        return perron_root(matrix)

    expected, lost = [root(mp.mpf(0.5)), mp.diff(root, 0.5)], 14 + 5 * decades
    with kind.active():
        rates, escape, d = (
            kind.convert(a[:, None]) for a in (L[target, source], -L.diagonal(), steps)
        )
        found = SparseGenerator(n, source, target).root(
            rates, escape, d * 0.5, d[None], LINEAR, kind, untilted=False
        )
        assert_holds(np.concatenate(found.terms), expected, kind, lost)
        matrix = series_of([np.diag(L.diagonal()), 0 * L], kind)
        matrix.terms[0][target, source] = rates * np.exp(d * 0.5)
        matrix.terms[1][target, source] = rates * np.exp(d * 0.5) * d
        assert_holds(np.concatenate(dense.perron_series(matrix, kind).terms), expected, kind, lost)


@every_number_type
def test_a_repeated_eigenvalue_does_no_harm(kind):
    with kind.active():  # the eigenvalues are 5, 1, 1 and 1
        root = dense.perron_series(series_of([np.ones((4, 4)) + np.eye(4), np.eye(4)], kind), kind)
        assert_holds(np.concatenate(root.terms), [5, 1], kind, 10)


@every_number_type
def test_the_steady_state_is_a_column(kind):
    L = generator(3, 4, decades=2)[0]
    expected = mp.lu_solve(mp.matrix([*L[:-1].tolist(), [1] * 4]), [0, 0, 0, 1])
    with kind.active():
        state = dense.invariant_vector(kind.convert(L[..., None]), 0, kind)
        assert_holds(state[:, 0], entries(expected), kind, 16)


def test_the_radau_tableau_of_order_five():
    root = mp.sqrt(6)  # the values are in Hairer and Wanner, Solving ODEs II, Table IV.5.6
    with (kind := Arithmetic(200)).active():
        nodes, weights = radau.tableau(3, 200)
        found = [*nodes, weights[0, 0], weights[0, 1], *weights[2]]
        expected = [(4 - root) / 10, (4 + root) / 10, 1, (88 - 7 * root) / 360]
        expected += [(296 - 169 * root) / 1800, (16 - root) / 36, (16 + root) / 36, 1 / mp.mpf(9)]
        assert_holds(np.array(found), expected, kind, 4, bounded=False)


@pytest.mark.parametrize("kind", [a for a in NUMBER_TYPES if a == a.plain], ids=repr)
def test_a_radau_step_of_generators_that_do_not_commute(kind):
    (A, slope), (B, _) = generator(1, 3), generator(2, 3)
    A, B, slope = A / 8, B / 8, slope / 8

    def flow(t, y):  # of the propagator and of its derivative, side by side
        Y, dY = y.reshape(2, 3, 3)
        return np.ravel([(A + t * t * B) @ Y, (A + t * t * B) @ dY + t * slope @ Y])

    start = np.ravel([np.eye(3), np.zeros((3, 3))])
    expected = solve_ivp(flow, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    with kind.active():
        t, weights = map(kind.points, radau.tableau(10, kind.bits))
        terms = [A[..., None] + B[..., None] * t * t, slope[..., None] * t]
        step = radau.step(Series(LINEAR, [term[..., None] for term in terms]), weights, kind)
        assert approximate(np.ravel(step.terms)) == pytest.approx(expected, abs=1e-12)


def test_a_radau_step_damps_what_is_far_too_fast_for_it():
    L = np.array([[-1.0, 3], [1, -3]]) * 1e9
    with FLOAT64.active():
        weights = FLOAT64.points(radau.tableau(6, 53)[1])
        constant = Series.constant(np.broadcast_to(L[..., None, None], (2, 2, 6, 1)))
        step = radau.step(constant, weights, FLOAT64.plain).value[..., 0]
    assert step == pytest.approx(np.array([[0.75, 0.75], [0.25, 0.25]]), abs=1e-6)


def test_a_stiff_exponential_by_its_eigenvectors():
    (L, slope), (_, bend) = generator(5, 3), generator(6, 3)
    L[:, 2] *= 2.0**70
    terms = [L, slope, bend]
    blocks = mp.matrix(
        np.block([[terms[j - i] if j >= i else 0 * L for j in range(3)] for i in range(3)])
    )
    expected = mp.expm(blocks)
    with (kind := Arithmetic(300)).active():
        series = Series(up_to_degree(1, 2), [to_flint(kind.convert(term)) for term in terms])
        found = np.concatenate(
            [from_flint(t) for t in diagonalised_exponential(series).terms], axis=1
        )
        assert_holds(found.ravel(), entries(expected[:3, :]), kind, 170)
        assert diagonalised_exponential(Series.constant(to_flint(kind.zeros(2, 2)))) is None


@pytest.mark.parametrize("dtype", [np.float64, np.longdouble])
@pytest.mark.parametrize("norm", [0.01, 30, 900])
def test_a_row_through_a_sparse_exponential_keeps_its_bound(dtype, norm):
    rng, n = np.random.default_rng(3), 7
    targets = (np.arange(n) + np.array([[0], [1], [3]])) % n
    weights, row = norm / 3 * rng.random((3, n, 1)) ** 4, 10.0 ** rng.uniform(-9, 0, (n, 1))
    stroke = positive.SparseExponential(targets, weights.astype(dtype))
    image, (exponent,), (roundings,) = stroke(row.astype(dtype), 0)
    matrix = np.zeros((n, n))
    matrix[targets, np.arange(n)] = weights[..., 0]
    with mp.workdps(60):
        expected = mp.matrix(row.T) * mp.expm(mp.matrix(matrix)) / mp.mpf(2) ** int(exponent)
        found = [mp.fdiv(*x.as_integer_ratio()) for x in image[:, 0]]
        miss = max(abs(a / b - 1) for a, b in zip(found, expected, strict=True))
    assert miss < float(roundings * np.finfo(dtype).eps / 2) < 1e-12


def test_a_ball_exponential_keeps_the_digits_of_its_tiniest_entries():
    rng, n = np.random.default_rng(5), 6
    matrix = np.diag(3 * rng.random(n)) + np.diag(1e-40 * rng.random(n - 1), -1)
    matrix += np.diag(1e20 * rng.random(n - 1), 1)
    with Arithmetic(100).active():
        balls = to_flint(Arithmetic(100).convert(matrix))
        found, refused = positive.in_balls(balls, 3), positive.in_balls(balls * 1000, 3)
    with Arithmetic(3000).active():
        pairs = zip(found.entries(), balls.exp().entries(), strict=True)
        assert all(a.contains(b) and a.rel_accuracy_bits() > 80 for a, b in pairs)
    assert refused is None
