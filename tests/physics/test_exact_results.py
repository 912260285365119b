"""Results known in closed form, or published."""

import runpy
import tracemalloc
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from support import ROOT, close, explicit, jump, model_text, ring

import effluct

exclusion_process = runpy.run_path(ROOT / "examples" / "exclusion.py")["exclusion_process"]
precisions = pytest.mark.parametrize("digits", [None, 40])


def cumulants(machine, current, count, digits):
    solution = effluct.solve(machine, digits)
    return [solution.cumulant(*[current] * order) for order in range(1, count + 1)]


def agree(values, expected, digits):
    exact = [mp.mpf(x.numerator) / x.denominator for x in map(Fraction, expected)]
    return all(close(a, b, digits or 10) for a, b in zip(values, exact, strict=True))


def level(f_left, f_right):
    return explicit(
        [jump(0, 1, f_left, f"1 - {f_left}", n=1), jump(0, 1, f"{f_right}/2", f"(1 - {f_right})/2")]
    )


@precisions
def test_one_level_between_two_leads(digits):
    assert agree(
        cumulants(level(0.8, 0.3), "n", 3, digits), ["1/6", "229/1350", "217/4050"], digits
    )


@precisions
def test_one_level_at_infinite_bias(digits):
    assert agree(cumulants(level(1, 0), "n", 3, digits), ["1/3", "5/27", "7/81"], digits)


@precisions
@pytest.mark.parametrize("size", [1, 2, 3, 7, 30, 200])
def test_uniform_ring(size, digits):
    expected = [Fraction(2 + (-1) ** k, size**k) for k in range(1, 7)]
    assert agree(cumulants(ring(size), "x", 6, digits), expected, digits)


@precisions
def test_open_exclusion_process(digits):
    values = cumulants(exclusion_process(4), "entered", 4, digits)
    assert agree(values, ["0.2", "0.08", "0.0224", "0.00176"], digits)


def test_exclusion_process_with_much_fill():
    # Mean 1/N and variance 1/3N + 1/3N², for N = sites + 1 bonds (Derrida, Douçot and Roche 2004).
    values = cumulants(exclusion_process(10), "entered", 2, 25)
    assert agree(values, [Fraction(1, 11), Fraction(1, 33) + Fraction(1, 363)], 25)


def test_kinesin_matches_the_published_notebook():
    solution = effluct.solve(effluct.load("kinesin"), digits=20)
    assert close(solution.cumulant("steps"), "1.336134468131969", 14)
    assert close(sum(solution.means), "33.40381628184576", 14)


def test_adiabatic_pump():
    def charge_per_cycle(period):
        fillings = {"left": f"1.5 + cos(2*pi*t/{period})", "right": f"1.5 + sin(2*pi*t/{period})"}
        pump = explicit(
            [jump(0, 1, "left", 1, n=1), jump(0, 1, "right", 1)],
            protocol=[{"duration": period, "set": fillings}],
        )
        return abs(effluct.solve(pump).cumulant("n")) * period

    errors = [abs(charge_per_cycle(period) * 23**1.5 / (2 * np.pi) - 1) for period in (100, 10_000)]
    assert errors[1] < 1e-6
    assert errors[1] < errors[0] / 50


@pytest.mark.parametrize("name", ["coulomb-dots", "kinesin", "single-dot"])
def test_steady_machines_peak_at_the_symmetry_point(name):
    solution = effluct.solve(effluct.load(name), digits=40)
    assert close(solution.J_rev, -solution.cgf(-0.5, -0.5), 40)
    assert max(solution.efficiency_ldf(np.linspace(-3, 3, 13))) <= sum(solution.means) / 4


@precisions
@pytest.mark.parametrize("factor", ["1e-13", "1e13"])
def test_the_time_unit_only_rescales(factor, digits):
    text = model_text("coulomb-dots").replace("coupling = 1", 'coupling = "1"')
    scaled = effluct.loads(text.replace('coupling = "', f'coupling = "{factor} * '))
    a, b = (effluct.solve(m, digits) for m in (effluct.load("coulomb-dots"), scaled))
    for eta in (-2, 0.5, 1, "inf"):
        assert close(b.efficiency_ldf(eta), a.efficiency_ldf(eta) * mp.mpf(factor), digits or 9)
    assert close(b.eta_star, 1, digits or 10)


def test_ten_thousand_states_in_little_memory():
    tracemalloc.start()
    mean = effluct.solve(ring(10_000)).cumulant("x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mean == pytest.approx(1e-4, rel=1e-9)
    assert peak < 10_000**2 * 8 / 10  # a tenth of one dense matrix


@precisions
@pytest.mark.parametrize("size", [5, 40, 3000])
def test_rate_function_of_a_ring_is_that_of_two_poisson_processes(size, digits):
    for speed in (0, -1, 3):
        field = mp.log((speed + mp.sqrt(speed**2 + 8)) / 4)
        expected = field * speed - 2 * mp.expm1(field) - mp.expm1(-field)
        if size < 1000 or speed == 0:
            found = effluct.solve(ring(size), digits).current_ldf("x", Fraction(speed, size))
            assert close(found, expected, digits or 10)


def test_large_torus_is_two_independent_walks():
    side = 30
    sites = np.arange(side**2)
    right, up = sites - sites % side + (sites + 1) % side, (sites + side) % side**2
    across = np.repeat([1, 0], side**2)
    torus = effluct.SparseMachine(
        side**2,
        np.r_[sites, sites],
        np.r_[right, up],
        np.where(across, 3, 1),
        np.where(across, 1, 2),
        counts={"x": across, "y": 1 - across},
        efficiency={"input": "log(3) * x", "output": "-log(2) * y"},
    )
    solution = effluct.solve(torus)
    assert solution.J_inf == pytest.approx((3**0.5 - 1) ** 2, rel=1e-9)
    assert solution.efficiency_ldf(0) == pytest.approx((2**0.5 - 1) ** 2, rel=1e-9)
    assert solution.I_origin == pytest.approx((3**0.5 - 1) ** 2 + (2**0.5 - 1) ** 2, rel=1e-9)
    assert solution.eta_star == 1
    np.testing.assert_allclose(solution.state(), side**-2.0, 1e-9)


@precisions
def test_steady_state_spanning_hundreds_of_decades(digits):
    sites = np.arange(899)
    state = effluct.solve(effluct.SparseMachine(900, sites, sites + 1, 1, 2), digits).state()
    for k in (0, 1, 899):
        assert close(state[k], mp.mpf(2) ** -(k + 1), digits or 10)


def test_joint_cumulants_of_independent_processes():
    machine = explicit([jump(0, 0, 2, a=1, b=3), jump(0, 0, 5, b=1)])
    solution = effluct.solve(machine, digits=30)
    assert solution.cumulant("a", "b", "b") == 2 * 9
    assert solution.cumulant(*["b"] * 12) == 2 * 3**12 + 5
    assert solution.cumulant("b - 3*a", "a") == 0
