"""Series of matrices, their products and their inverses, against SymPy and mpmath."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from matrix_support import CONSTANT, PLAIN_TYPES, entries, every_number_type
from support import assert_holds

from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.linalg.algebra import Algebra, definite
from effluct.numeric.linalg.products import followed, normalised, ordered_product, repeated

PLANE, S = up_to_degree(2, 2), sp.symbols("s1 s2")


def random_series(seed, n):
    """Its terms, which are exact in floats, and its sum as a polynomial."""
    terms = np.random.default_rng(seed).integers(-8, 9, (len(PLANE), n, n))
    terms[0] += 32 * np.eye(n, dtype=int)
    pairs = zip(terms, PLANE.powers, strict=True)
    return terms, sum((sp.Matrix(t) * S[0] ** a * S[1] ** b for t, (a, b) in pairs), sp.zeros(n))


def coefficients(expressions):
    found = []
    for a, b in PLANE.powers:
        for f in expressions:
            value = f.diff(S[0], a, S[1], b).subs(dict.fromkeys(S, 0))
            found.append(mp.mpf(sp.N(value / sp.factorial(a) / sp.factorial(b), 100)))
    return found


@every_number_type
@pytest.mark.parametrize(("n", "batch"), [(1, 1), (2, 1), (4, 2), (4, 120)])
def test_a_product_of_series(n, batch, kind):
    """The sizes reach NumPy's products, flint's, and the loop for large terms."""
    (a, first), (b, second) = random_series(1, n), random_series(2, n)
    with kind.active():
        a, b = (kind.convert(np.repeat(x[:, None] * 1.0, batch, 1)) for x in (a, b))
        found = Algebra(PLANE, kind, kind.bounded).times(a, b)[:, -1]
        assert_holds(found.reshape(-1), coefficients(first * second), kind, 8)


@pytest.mark.parametrize("kind", PLAIN_TYPES, ids=repr)
@pytest.mark.parametrize("n", [1, 2])
def test_the_inverse_and_the_logarithm_of_the_determinant(n, kind):
    terms, matrix = random_series(3, n)
    with kind.active():
        algebra = Algebra(PLANE, kind, kind.bounded)
        inverse, logarithm = algebra.inverse(kind.convert(terms[:, None] * 1.0))
        assert_holds(inverse.ravel(), coefficients(matrix.adjugate() / matrix.det()), kind, 8)
        assert_holds(logarithm.ravel(), coefficients([sp.log(matrix.det())]), kind, 8)


def test_a_matrix_with_a_positive_diagonal_and_determinant_need_not_be_definite():
    both_ways = [np.eye(3) + x * (1 - np.eye(3)) for x in (0.9, 2)]  # the second has 5, −1 and −1
    assert definite(np.array(both_ways)).tolist() == [True, False]


def logarithms(scaled, kind):
    return (np.log(scaled.matrices) + scaled.logarithm(kind)).reshape(-1)


@every_number_type
def test_later_factors_stand_to_the_left_and_cannot_overflow(kind):
    factors, expected = np.random.default_rng(0).uniform(1, 2, (5, 3, 3)) * 2.0**400, mp.eye(3)
    for factor in factors:
        expected = mp.matrix(factor.tolist()) * expected
    with kind.active():
        stacked = normalised(kind.convert(factors[None, :, None]))
        product = ordered_product(Algebra(CONSTANT, kind, kind.bounded), stacked)
        assert_holds(logarithms(product, kind), list(map(mp.log, entries(expected))), kind, 8)


@every_number_type
def test_a_high_power_after_a_first_factor(kind):
    first, step = np.random.default_rng(1).uniform(1, 2, (2, 3, 3))
    expected = mp.matrix(step.tolist()) ** 1001 * mp.matrix(first.tolist())
    with kind.active():
        algebra = Algebra(CONSTANT, kind, kind.bounded)
        first, step = (normalised(kind.convert(x[None, None])) for x in (first, step))
        product = repeated(algebra, followed(algebra, first, step), step, 1000)
        assert_holds(logarithms(product, kind), list(map(mp.log, entries(expected))), kind, 10)
