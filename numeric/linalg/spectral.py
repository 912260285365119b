"""The exponential of a stiff matrix series in balls, by diagonalising it order by order."""

import numpy as np
from flint import acb, acb_mat

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import failed_where
from effluct.numeric.arithmetic.linear import from_flint, packed
from effluct.numeric.arithmetic.series import Monomials, Series, total


def _diagonal(values: list[acb] | Balls) -> acb_mat:
    matrix = acb_mat(len(values), len(values))
    for k, value in enumerate(values):
        matrix[k, k] = value
    return matrix


def diagonalised_exponential(series: Balls, monomials: Monomials) -> Balls:
    """For one series (term, n, n). It is NaN unless flint can tell all eigenvalues apart.

    Its cost does not grow with the norm, where squaring takes a product for each bit of that.
    """
    terms = list(map(acb_mat, packed(series)))
    try:
        values, left, right = terms[0].eig(left=True, right=True)
    except ValueError:
        return failed_where(True, series)
    n = len(values)
    turned = [None, *(left * term * right for term in terms[1:])]
    # X(s)·Λ(s) = M(s)·X(s) in the basis of M(0)'s eigenvectors, where X keeps a diagonal of ones.
    vectors, spectra = [_diagonal([acb(1)] * n)], [values]
    inverse = [vectors[0]]
    for split in monomials.splits[1:]:
        forcing = total(turned[i] * vectors[j] for i, j in split[1:])
        for i, j in split[1:-1]:
            forcing -= vectors[i] * _diagonal(spectra[j])
        spectra.append([forcing[k, k] for k in range(n)])
        cells = [(i, j) for i in range(n) for j in range(n)]
        entries = [forcing[i, j] / (values[j] - values[i]) if i != j else 0 for i, j in cells]
        vectors.append(acb_mat(n, n, entries))
        inverse.append(-total(vectors[i] * inverse[j] for i, j in split[1:]))
    decays = Series(monomials, list(np.array(spectra, object))).exp().map(_diagonal)
    whole = Series(monomials, vectors) * decays * Series(monomials, inverse)
    return np.stack([from_flint((right * term * left).real) for term in whole.terms])
