"""Solutions from a given CGF, and from a mean and a covariance."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import close, golden_minimum

import effluct

g1, g2 = sp.symbols("g1 g2", real=True)
precisions = pytest.mark.parametrize("digits", [None, 25])
GAUSSIAN = 2 * g1 - g2 + g1**2 + g2**2


@precisions
def test_gaussian(digits):
    (m1, m2), (a, b, c) = (mp.mpf(3), mp.mpf(-1)), (mp.mpf(5), mp.mpf(-2), mp.mpf(1))
    solution = effluct.solve_gaussian([3, -1], [[5, -2], [-2, 1]], digits)
    for eta in map(mp.mpf, (-4, 0.25, 1, 1e12)):
        expected = (eta * m1 + m2) ** 2 / (2 * (eta**2 * a + 2 * eta * b + c))
        assert close(solution.efficiency_ldf(eta), expected, digits or 9)
    assert solution.efficiency_ldf("1/3") <= (0 if digits else 1e-10)
    assert close(solution.J_inf, m1**2 / (2 * a), digits or 10)
    assert close(solution.eta_star, (c * m1 - b * m2) / (a * m2 - b * m1), digits or 10)
    assert close(
        solution.joint_ldf(1e20, 0),
        (c * (10**20 - m1) ** 2 - 2 * b * (10**20 - m1) + a) / 2,
        digits or 10,
    )


def test_singular_gaussians():
    tight = effluct.solve_gaussian([2, -1], [[4, -2], [-2, 1]])
    assert tight.structure.tight_coupling and list(tight.efficiency_ldf([0.5, 1])) == [0, 0.5]
    fixed_output = effluct.solve_gaussian([2, -1], [[4, 0], [0, 0]])
    assert fixed_output.efficiency_ldf(0) == fixed_output.I_origin == np.inf
    assert fixed_output.efficiency_ldf(1) == pytest.approx(1 / 8, rel=1e-9)
    assert fixed_output.eta_star is None


@precisions
def test_square_root_of_a_brownian_engine(digits):
    inside = 3 * g1 * (1 + g1) + g2 * (1 + g2) - (g1 + g2 + 2 * g1 * g2) * sp.Rational(3, 2)
    phi = 1 - sp.sqrt(1 - inside)
    solution, f = (
        effluct.solve_cgf(phi, g1, g2, digits=digits),
        sp.lambdify((g1, g2), phi, "mpmath"),
    )
    assert close(solution.eta_star, 1, digits or 10)
    assert close(solution.I_origin, -f(mp.mpf(-0.5), mp.mpf(-0.5)), digits or 10)
    assert close(
        solution.efficiency_ldf(2), -golden_minimum(lambda g: f(2 * g, g), -0.5, 0.1), digits or 9
    )
    assert solution.cgf(10, 0) == np.inf


def test_the_solver_stays_on_this_side_of_a_pole():
    phi = 1 / (1 - 40 * g1) ** 2 + 90 * (sp.exp(-g1 + g2) - 1) - 1 + g2**2
    f = sp.lambdify((g1, g2), phi, "mpmath")
    expected = -golden_minimum(lambda g: f(g, 0), -1, 0.024)
    assert close(effluct.solve_cgf(phi, g1, g2, digits=20).J_inf, expected, 20)


@precisions
def test_minimum_on_a_straight_wall(digits):
    solution = effluct.solve_cgf(
        GAUSSIAN, g1, g2, domain=((-0.25, 1), (None, np.inf)), digits=digits
    )
    assert close(solution.J_inf, mp.mpf(7) / 16, digits or 10)
    assert close(solution.I_origin, mp.mpf(11) / 16, digits or 10)
    assert close(solution.eta_star, -0.5, digits or 10)
    assert close(solution.efficiency_ldf(0), 0.25, digits or 9)


def test_minimum_on_a_curved_wall_and_in_a_corner():
    disc = effluct.solve_cgf(GAUSSIAN, g1, g2, domain=g1**2 + g2**2 <= sp.Rational(1, 4))
    assert disc.I_origin == pytest.approx(5**0.5 / 2 - 0.25, rel=1e-9)
    assert disc.eta_star == pytest.approx(-2, rel=1e-9)
    box = effluct.solve_cgf(GAUSSIAN, g1, g2, domain=[abs(g1) < 0.25, abs(g2) < 0.125])
    assert box.I_origin == pytest.approx(7 / 16 + 7 / 64, rel=1e-9)


def test_minimum_at_infinity():
    solution = effluct.solve_cgf("3*(exp(gamma1) - 1) + 2*(exp(-gamma2) - 1)")
    np.testing.assert_allclose(solution.efficiency_ldf([-1, 0, np.inf]), [5, 2, 3], 1e-9)
    assert solution.I_origin == pytest.approx(5, rel=1e-9)
    assert solution.eta_star is None and solution.structure.minimum_at_infinity
    assert solution.joint_ldf(-1, -1) == np.inf
    assert solution.cumulant(*["output"] * 3) == pytest.approx(-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: effluct.solve_cgf(GAUSSIAN + 1, g1, g2), "must vanish"),
        (lambda: effluct.solve_cgf(g1 - g1**2, g1, g2), "not convex"),
        (lambda: effluct.solve_cgf(GAUSSIAN * sp.Symbol("k"), g1, g2), "'k' is neither"),
        (lambda: effluct.solve_cgf(GAUSSIAN, g1, g2, domain=g1 > 1), "interior"),
        (lambda: effluct.solve_cgf(sp.besselj(1, g1), g1, g2), "not supported"),
        (lambda: effluct.solve_gaussian([1, 2, 3], np.eye(2)), "means: expected shape"),
        (lambda: effluct.solve_gaussian([1, 2], [[1, 0.5], [0, 1]]), "symmetric"),
    ],
)
def test_bad_formulas(call, message):
    with pytest.raises(effluct.InputError, match=message):
        call()


def test_fields_far_larger_than_one():
    # Close to equilibrium the minimum is so wide that its neighbours get error bounds of their own.
    solution = effluct.solve_gaussian([1e-6, -1e-6], [[2e-12, 0], [0, 2e-12]])
    np.testing.assert_allclose(solution.efficiency_ldf([0, -1]), [0.25, 0.5], 1e-9)


def test_a_sympy_float_below_the_range_of_float64_is_not_taken_for_zero():
    tiny, (g1, g2) = sp.Float("5e-435"), sp.symbols("gamma1 gamma2")
    means = effluct.solve_cgf(tiny * g1 + g1**2 + g2**2, digits=12).means
    assert close(means[0], "5e-435", 12)


def test_a_root_of_exponentials_that_can_vanish_still_bounds_the_domain():
    solution = effluct.solve_cgf(1 - sp.sqrt(2 - sp.exp(g1)) - g2 + g2**2, g1, g2)
    inside, outside = solution.cgf([0.5, 1], 0)
    assert close(inside, 1 - mp.sqrt(2 - mp.exp(0.5)), 9)
    assert outside == np.inf


def test_the_scale_of_J_ignores_a_depth_that_no_convex_cgf_has():
    # The Gaussian part has the depth 10⁴ + ¼, near γ1 = −10⁴. There the last term is −10²⁰.
    truncated = 2 * g1 + g1**2 / 10**4 - g2 + g2**2 - g1**20 / 10**60
    estimate = effluct.solve_cgf(truncated, g1, g2)._entropy.ceiling_estimate()
    assert 0 < estimate <= 10**4 + 0.25
