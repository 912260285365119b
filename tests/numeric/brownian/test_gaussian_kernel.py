"""Gaussian kernels against quadrature, Cameron and Martin's formula, and SciPy's Riccati solver."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from effluct.numeric.arithmetic.bounds import approximate, finite
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.brownian.cgf import kernel
from effluct.numeric.linalg.algebra import Algebra

ALGEBRA = Algebra(up_to_degree(1, 0), FLOAT64)


@pytest.fixture(autouse=True)
def _in_floats():
    with FLOAT64.active():
        yield


def kernel_of(F, G, V, c, algebra=ALGEBRA):
    F, G, V, c = (algebra.constant(np.atleast_2d(part).astype(float)) for part in (F, G, V, c))
    return kernel.Kernel(F, G, V, c[..., 0, 0])


def density(found, start, end):
    F, G, V, c = (part.item() for part in found)
    return np.exp(c + V * start**2 / 2) * stats.norm.pdf(end, F * start, np.sqrt(G))


def wiener(weight, time):
    """Of a Wiener process with the weight exp(½ ∫ weight · x² dt), over a short time."""
    flow = ALGEBRA.constant(linalg.expm(-time * np.array([[0, 1], [-weight, 0]])))
    return kernel.of_flow(ALGEBRA, flow, np.zeros((1, 1)), np.zeros((1, 1, 1, 1)), 1)


def test_one_after_the_other_is_the_integral_over_the_point_between():
    first, second = kernel_of(0.7, 0.5, -0.3, 0.2), kernel_of(-1.2, 0.8, 1.1, -0.4)
    both = kernel.followed(ALGEBRA, first, second, 1)
    for start, end in ((0, 0), (1, -2), (-0.5, 0.3)):
        path = lambda z: density(first, start, z) * density(second, z, end)  # noqa: B023, E731
        assert density(both, start, end) == pytest.approx(integrate.quad(path, -20, 20)[0], 1e-9)


def test_an_integral_that_diverges_in_two_directions_has_no_value():
    """Its determinant is positive again."""
    unit = np.eye(2)
    first = kernel_of(unit, unit, 0 * unit, 0)
    found = [
        kernel.followed(ALGEBRA, first, kernel_of(unit, unit, v * unit, 0), 2) for v in (0.9, 3)
    ]
    assert found[0].c.item() == pytest.approx(np.log(10)) and np.isnan(found[1].c.item())


@pytest.mark.parametrize("count", [1, 2, 11, 15])
def test_repeats_give_the_formula_of_cameron_and_martin(count):
    t, found = count / 10, kernel.repeated(ALGEBRA, wiener(1, 0.1), count, 1)
    expected = 1 / np.cos(t), np.tan(t), np.tan(t), -np.log(np.cos(t)) / 2
    assert [part.item() for part in found] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("count", [16, 63])
def test_it_diverges_from_a_quarter_turn_on_even_where_the_cosine_is_positive(count):
    assert np.isnan(kernel.repeated(ALGEBRA, wiener(1, 0.1), count, 1).c.item())


def test_a_chain_keeps_its_order():
    pieces = [wiener(weight, 0.3) for weight in (1, -2, 0.5, -4, 0)]
    row = kernel.Kernel(*(np.concatenate(parts, 1) for parts in zip(*pieces, strict=True)))
    generators = (np.array([[0, 1], [-weight, 0]]) for weight in (1, -2, 0.5, -4, 0))
    (X, _), (Y, _) = np.linalg.multi_dot([linalg.expm(-0.3 * H) for H in generators])
    found = kernel.chained(ALGEBRA, row, 1, 1)
    assert [found.F.item(), found.V.item()] == pytest.approx([1 / X, Y / X], rel=1e-12)


@pytest.mark.parametrize("arithmetic", [FLOAT64, Arithmetic(120)], ids=repr)
def test_endless_repeats_solve_the_discrete_riccati_equation(arithmetic):
    rng = np.random.default_rng(3)
    F, B, C = rng.uniform(-0.6, 0.6, (3, 3, 3))
    G, V = B @ B.T, -C @ C.T
    P = -linalg.solve_discrete_are(F, B, -V, np.eye(3))
    with arithmetic.active():
        algebra = Algebra(up_to_degree(1, 0), arithmetic, bounded=not arithmetic.is_float)
        found = kernel.endless(algebra, kernel_of(F, G, V, 0.25, algebra), 3)
    assert finite(found.c).all() and approximate(found.V[0, 0]) == pytest.approx(P, abs=1e-12)
    growth = 0.25 - np.log(np.linalg.det(np.eye(3) - G @ P)) / 2
    assert approximate(found.c).item() == pytest.approx(growth, abs=1e-12)
