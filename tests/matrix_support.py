"""Random generators, and mpmath's exponentials and eigenvalues to hold the kernels against."""

import mpmath as mp
import numpy as np
import pytest
from support import NUMBER_TYPES

from effluct.numeric.arithmetic.series import up_to_degree

CONSTANT, LINEAR, QUADRATIC = (up_to_degree(1, degree) for degree in range(3))
every_number_type = pytest.mark.parametrize("kind", NUMBER_TYPES, ids=repr)
PLAIN_TYPES = [kind for kind in NUMBER_TYPES if kind == kind.plain]


def generator(seed, n, decades=0):
    """A generator on columns, and its derivative by a field whose increments are at most 1."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.5, 2, (n, n)) * 10.0 ** rng.integers(0, decades + 1, (n, n))
    rates = np.round(rates * 64) / 64 * (1 - np.eye(n))  # so that columns add up to zero exactly
    return rates - np.diag(rates.sum(0)), rates * rng.integers(-4, 5, (n, n)) / 4


def series_of(terms, kind):
    """Matrices of floats as one series (term, 1, row, column)."""
    return kind.convert(np.array(terms, float)[:, None])


def entries(matrix):
    return [x for row in matrix.tolist() for x in row]


def perron_root(matrix):
    return max(mp.re(x) for x in mp.eig(matrix, right=False))


def exponential_terms(terms):
    """The terms of exp Σ s^k terms[k], from the first rows of Van Loan's block matrix."""
    count, n = len(terms), len(terms[0])
    blocks = [[terms[j - i] * (j >= i) for j in range(count)] for i in range(count)]
    whole = mp.expm(mp.matrix(np.block(blocks).tolist()))
    return [whole[:n, k * n : (k + 1) * n] for k in range(count)]
