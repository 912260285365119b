"""Given CGFs that hold integrals, against closed forms and against mpmath's quadrature."""

import pickle
import runpy

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from support import ROOT, close

import effluct

g1, g2, E = sp.symbols("gamma1 gamma2 E")
oo, half = sp.oo, sp.S.Half
X = g1 * E / 2 - g2
LEVEL = 1 / (1 + 4 * (E - 3) ** 2)
GAUSSIAN = 2 * g1 - g2 + g1**2 + g2**2


def fermi(y):
    return 1 / (1 + sp.exp(y))


def levitov(transmission, hot=None, cold=None, x=X):
    hot, cold = fermi(E / 2) if hot is None else hot, fermi(E - 1) if cold is None else cold
    transfers = hot * (1 - cold) * (sp.exp(x) - 1) + cold * (1 - hot) * (sp.exp(-x) - 1)
    return sp.log(1 + transmission * transfers) / (2 * sp.pi)


def solved(integrand, low=-oo, high=oo, digits=None):
    return effluct.solve_cgf(sp.Integral(integrand, (E, low, high)), digits=digits)


def by_mpmath(transmission, a, b, points, beta=1):
    """The fermionic φ(a, b), in a form without 1 − f. `points` are the breakpoints."""

    def integrand(e):
        hot, cold, x = mp.exp(beta * e / 2), mp.exp(beta * (e - 1)), beta * (a * e / 2 - b)
        transfers = (cold * mp.expm1(x) + hot * mp.expm1(-x)) / ((1 + hot) * (1 + cold))
        return mp.log1p(transmission(e) * transfers)

    with mp.workdps(20):
        return mp.quad(integrand, sorted(points)) / (2 * mp.pi)


def graded(centre, width):
    return [centre + side * mp.mpf(width) * 10**k for side in (-1, 1) for k in range(7)]


@pytest.fixture(scope="module")
def level():
    return solved(levitov(LEVEL))


def test_reference_values_of_the_resonant_level(level):
    np.testing.assert_allclose(level.means, [0.0205117377447, -0.00810564632238], 1e-11)
    expected = [0.000160276665756, 0.00298451571065, 0.0017439543249]
    np.testing.assert_allclose(level.efficiency_ldf([0.5, 1, np.inf]), expected, 0, 3e-13)
    assert level.eta_star == pytest.approx(1, rel=1e-9)
    assert level.I_origin == pytest.approx(expected[1], rel=1e-9)


def test_the_domain_ends_where_the_integral_diverges(level):
    assert (level.cgf([-50, -2 - 1e-12, 1 + 1e-12, 3], 0.25) == np.inf).all()
    on_the_wall = by_mpmath(sp.lambdify(E, LEVEL), 1, 0, [-mp.inf, -9, 0, 3, 9, 99, mp.inf])
    assert close(level.cgf(1, 0), on_the_wall, 10)
    assert solved(levitov(1), 2, oo).cgf(1, 0) == np.inf  # here the wall itself is outside


def test_thirty_digits():
    solution = solved(levitov(LEVEL), digits=30)

    def at_the_centre(e):  # the fluctuation theorem puts the minimum at γ = (−½, −½)
        gap = (mp.exp(e / 4) - mp.exp((e - 1) / 2)) ** 2
        return mp.log1p(-gap / ((1 + mp.exp(e / 2)) * (1 + mp.exp(e - 1)) * (1 + 4 * (e - 3) ** 2)))

    with mp.workdps(36):
        expected = -mp.quad(at_the_centre, [-300, -60, -10, 0, 3, 6, 20, 80, 300]) / (2 * mp.pi)
        assert close(solution.J_rev, expected, 30)


def test_the_rest_of_the_interface(level):
    def third(e):
        hot, cold, t = 1 / (1 + np.exp(e / 2)), 1 / (1 + np.exp(e - 1)), 1 / (1 + 4 * (e - 3) ** 2)
        mean, square = t * (hot - cold), t * (hot + cold - 2 * hot * cold)
        return -(mean - 3 * mean * square + 2 * mean**3) / (2 * np.pi)

    expected = quad(third, -90, 90, points=[0, 3], epsabs=1e-14, limit=200)[0]
    assert level.cumulant(*["output"] * 3) == pytest.approx(expected, rel=1e-9)
    below, above = level.efficiency_ldf([0.4999, 0.5001])
    assert level.slope(0.5) == pytest.approx((above - below) / 2e-4, rel=1e-6)
    difference = level.joint_ldf(-0.03, 0.01) - level.joint_ldf(0.03, -0.01)
    assert difference == pytest.approx(0.02, rel=1e-9)
    assert pickle.loads(pickle.dumps(level)).J_inf == level.J_inf


def test_verify_and_plot():
    boxcar = solved(levitov(1), 2, 5)
    assert effluct.verify(boxcar).passed
    eta, values = effluct.plot.efficiency(boxcar, eta=[0, 0.5, 1]).lines[0].get_data()
    np.testing.assert_allclose(values, boxcar.efficiency_ldf(eta), 1e-9)


TRANSMISSIONS = {
    "narrow, far and expanded": (
        1 / sp.expand(1 + 10**12 * (E - 30) ** 2),
        lambda e: 1 / (1 + 10**12 * (e - 30) ** 2),
        [-150, -20, 0, 10, 60, 200, 30, *graded(30, 1e-6)],
    ),
    "a spike on a background": (
        (LEVEL + sp.exp(-(10**12) * (E - half) ** 2)) / 2,
        lambda e: (1 / (1 + 4 * (e - 3) ** 2) + mp.exp(-(10**12) * (e - 0.5) ** 2)) / 2,
        [-150, -10, 0.5 - 1e-5, 0.5, 0.5 + 1e-5, 3, 10, 150],
    ),
    "steps": (sp.Heaviside(E - 2) * sp.Heaviside(5 - E), lambda e: 1, [2, 5]),
    "kinks": (sp.Max(0, 1 - abs(E - 3)), lambda e: 1 - abs(e - 3), [2, 3, 4]),
    "band edges": (
        sp.Piecewise((sp.sqrt(1 - E**2 / 2), E**2 < 2), (0, True)),
        lambda e: mp.sqrt(abs(1 - e**2 / 2)),
        [-mp.sqrt(2), mp.sqrt(2)],
    ),
    "0/0 inside": (
        sp.sin(E - 1) ** 2 / (E - 1) ** 2 * sp.exp(-(E**2)),
        lambda e: mp.sinc(e - 1) ** 2 * mp.exp(-(e**2)),
        [-8, -3, 0, 3, 8],
    ),
}


@pytest.mark.parametrize("name", TRANSMISSIONS)
def test_transmissions(name):
    expr, function, points = TRANSMISSIONS[name]
    expected = by_mpmath(function, mp.mpf(-0.25), mp.mpf(0.125), points)
    assert close(solved(levitov(expr)).cgf(-0.25, 0.125), expected, 10)


def test_cold_leads_written_in_floats():
    # SymPy turns the cold lead's exponential into 5e−435 · exp(1000.0 E).
    leads = fermi(500.0 * E), fermi(1000.0 * (E - 1))
    solution = solved(levitov(LEVEL, *leads, 1000.0 * X))
    kinks = [0, 0.4, 1, 4 / 3]  # the leads' steps, and where a tilted term takes over
    points = [-1, 3, *(kink + shift for kink in kinks for shift in (-0.1, -0.01, 0, 0.01, 0.1))]
    expected = by_mpmath(sp.lambdify(E, LEVEL), mp.mpf(0.5), mp.mpf(0.1), points, 1000)
    assert close(solution.cgf(0.5, 0.1), expected, 10)


@pytest.mark.parametrize(
    "integrand",
    [
        levitov(LEVEL, (1 - sp.tanh(E / 4)) / 2, 1 - fermi(1 - E)),
        sp.log(sp.expand((2 * sp.pi * levitov(LEVEL)).args[0])) / (2 * sp.pi),
    ],
    ids=["tanh", "expanded"],
)
def test_other_ways_to_write_the_leads(integrand, level):
    # So near the wall, energies count at which 1 − f is below 10^−2000.
    assert solved(integrand).cgf(-1.999, 0) == pytest.approx(level.cgf(-1.999, 0), rel=1e-9)


def test_a_minimum_on_the_wall():
    def phi(gamma):
        return by_mpmath(lambda e: 1 / (1 + 10**12 * (e - 3) ** 2), *gamma, points)

    points = [-mp.inf, -30, 3, 30, mp.inf, *graded(3, 1e-6)]
    wall = np.array([mp.mpf(-2), -2 / mp.mpf("0.67")])
    on_it = phi(wall)
    assert on_it < phi(wall * mp.mpf("0.999")) < 0
    solution = solved(levitov(1 / (1 + 10**12 * (E - 3) ** 2)))
    assert close(solution.efficiency_ldf(0.67), -on_it, 9)


def test_a_joint_minimum_on_the_wall():
    solution = solved(levitov(1 / (1 + 100 * (E - 3) ** 4)))
    a, b = solution.means * [1.2, 0.9]

    def lowest(first):
        return minimize_scalar(lambda g: solution.cgf(first, g) - a * first - b * g, (1, 2)).fun

    assert (on_it := lowest(1)) < lowest(0.999)
    assert solution.joint_ldf(a, b) == pytest.approx(-on_it, rel=1e-9)


def test_a_cold_plateau():
    # Each electron in the bias window is reflected with probability ½, which is the way to σ = 0.
    leads = fermi(10**4 * E / 2), fermi(10**4 * (E - 1))
    solution = solved(levitov(half, *leads, 10**4 * X), sp.Rational(1, 4), half)
    np.testing.assert_allclose(solution.efficiency_ldf([-1, 1]), np.log(2) / (8 * np.pi), 1e-9)


def test_a_bosonic_conductor_has_a_closed_form():
    w = sp.Symbol("omega", positive=True)
    hot, cold, x = 1 / (sp.exp(w / 2) - 1), 1 / (sp.exp(w) - 1), w * (g1 - g2 / 2)
    transfers = hot * (1 + cold) * (sp.exp(x) - 1) + cold * (1 + hot) * (sp.exp(-x) - 1)
    solution = effluct.solve_cgf(-sp.Integral(sp.log(1 - transfers), (w, 0, oo)), digits=20)

    def exact(s):
        return mp.pi**2 / 6 * (1 / (0.5 - s) + 1 / (1 + s) - 3)

    assert close(solution.cgf(0.25, 0), exact(mp.mpf(0.25)), 20)
    assert solution.cgf(0.5001, 0) == np.inf
    assert solution.structure.tight_coupling and close(solution.eta_macro, 0.5, 20)
    assert close(solution.efficiency_ldf(2), -exact(mp.mpf(-0.25)), 20)


def test_a_branch_point_and_power_law_tails():
    inside = GAUSSIAN / 4
    solution = solved(-sp.log(1 - inside / (1 + E**2)) / (2 * sp.pi))
    closed = effluct.solve_cgf(1 - sp.sqrt(1 - inside))
    etas, fields = [-1, 0.25, 3], [-1, 1.23, 1.24]  # the branch point is at √5 − 1
    np.testing.assert_allclose(solution.efficiency_ldf(etas), closed.efficiency_ldf(etas), 1e-9)
    np.testing.assert_allclose(solution.cgf(fields, 0), closed.cgf(fields, 0), 1e-9)


def test_sums_and_functions_of_integrals():
    normal = sp.Integral(sp.exp(g1 * E - (E - 2) ** 2 / 4), (E, -oo, oo)) / sp.sqrt(4 * sp.pi)
    slow = sp.Integral(g2**2 / E ** sp.Rational(4, 3), (E, oo, 1))
    singular = sp.Integral(g2 * sp.log(E), (E, 0, 1))
    solution = effluct.solve_cgf(sp.log(normal) - slow + singular - 2 * g2**2)  # it is GAUSSIAN
    np.testing.assert_allclose(solution.efficiency_ldf([0, -1, np.inf]), [0.25, 1.125, 1], 1e-9)
    assert solution.eta_star == pytest.approx(-2, rel=1e-9)


def test_near_equilibrium_the_currents_are_gaussian():
    force = sp.Rational(1, 10**12)
    leads = fermi(E * (1 - force)), fermi(E - force)
    solution = solved(levitov(LEVEL, *leads, force * (g1 * E - g2)))

    def moment(weight):
        def integrand(e):
            return weight(e) / (np.cosh(e / 2) ** 2 * (1 + 4 * (e - 3) ** 2) * 8 * np.pi)

        return quad(integrand, -60, 60, points=[0, 3], epsabs=1e-14, limit=200)[0]

    expected = moment(lambda e: e * (e - 1)) ** 2 / (4 * moment(lambda e: e * e)) * 1e-24
    assert solution.J_inf == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_band_edge_that_floats_have_moved():
    solution = solved(GAUSSIAN * sp.sqrt(1 - (E / 0.3) ** 2), -0.3, 0.3)
    assert solution.J_inf == pytest.approx(0.15 * np.pi, rel=1e-9)


def test_a_curve_against_scipy():
    function = sp.lambdify((E, g1, g2), levitov(1), "math")

    def phi(gamma, eta):
        return quad(function, 2, 5, (eta * gamma, gamma), epsabs=1e-14)[0]

    found = solved(levitov(1), 2, 5).efficiency_ldf(etas := [-1, 0.3, 1.5])
    expected = [-minimize_scalar(phi, (-0.5, 0), args=(eta,)).fun for eta in etas]
    np.testing.assert_allclose(found, expected, 1e-9)


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (sp.Integral(g1 * E, (E, 0, 1), (sp.Symbol("y"), 0, 1)), "multiple and nested"),
        (sp.Integral(g1 * E, E), "indefinite"),
        (sp.Integral(E, (E, 0, g1)), "depends on a counting field"),
        (sp.Integral(g1 * E, (E, 0, sp.I)), "not a real number"),
        (sp.Integral(g1 * E, (E, 0, sp.Symbol("band"))), "'band' is neither"),
        (sp.Integral(abs(E - g1) - abs(E), (E, -1, 1)), "moves with a counting field"),
        (sp.Integral(GAUSSIAN / (E - 1), (E, 0, 3)), "diverges"),
        (sp.Integral((sp.exp(g1 * E) - 1) / E**3, (E, 1, oo)), "diverges"),
        (sp.Integral(GAUSSIAN * sp.sqrt(E - 1), (E, 0, 3)), "not real"),
        (sp.Integral(GAUSSIAN * abs(sp.sin(E)) / sp.exp(E), (E, 0, oo)), "cannot list"),
        (sp.Integral(GAUSSIAN * sp.besselj(0, E), (E, 0, 1)), "not supported"),
        (sp.Integral(GAUSSIAN + 1, (E, 0, 1)), "must vanish"),
    ],
)
def test_refusals(phi, message):
    with pytest.raises(effluct.InputError, match=message):
        effluct.solve_cgf(phi)


def test_the_example_script(capsys):
    runpy.run_path(ROOT / "examples" / "resonant_level.py", run_name="__main__")
    assert "J(0.5) = 0.0001602767" in capsys.readouterr().out
