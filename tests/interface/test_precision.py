"""The accuracy promise under the caller's settings, in threads, and at very many digits."""

from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath as mp
import numpy as np
import pytest
from support import BruteForce, close, machine_of, reference

import effluct


def test_the_callers_precision_neither_matters_nor_changes():
    saved, flint.ctx.prec = flint.ctx.prec, 11
    try:
        with mp.workdps(3):
            solution = effluct.solve(effluct.load("three-level"), digits=50)
            found = {name: getattr(solution, name) for name in ("eta_macro", "eta_star", "J_inf")}
            low, high = solution.efficiency_bounds("inf")
            assert (mp.mp.dps, flint.ctx.prec) == (3, 11)
    finally:
        flint.ctx.prec = saved
    expect = reference("three levels")["expect"]
    assert all(
        type(value) is mp.mpf and close(value, expect[name], 50) for name, value in found.items()
    )
    assert low <= mp.mpf(expect["J_inf"]) <= high


def test_threads_at_different_precisions():
    cases = [
        reference(name) for name in ("point II", "1e-9 from equilibrium", "kinesin", "three levels")
    ]
    jobs = [(case, digits) for digits in (None, 50, 5, 300, 20) for case in cases]
    shared = effluct.solve(machine_of(cases[3]), 40)

    def work(job):
        return effluct.solve(machine_of(job[0]), job[1]).J_inf, shared.I_origin

    with ThreadPoolExecutor(8) as pool:
        for (case, digits), (value, common) in zip(jobs, pool.map(work, jobs), strict=True):
            assert close(value, case["expect"]["J_inf"], min(digits or 10, 50))
            assert close(common, cases[3]["expect"]["I_origin"], 40)


@pytest.mark.parametrize("name", ["two-state", "coulomb-dots"])
def test_a_thousand_digits(name):
    machine = effluct.load(name)
    solution = effluct.solve(machine, digits=1000)
    with mp.workdps(1030):
        assert close(solution.J_rev, -BruteForce(machine).cgf(-0.5, -0.5), 1000)
        assert close(solution.eta_star, 1, 1000)


def test_significant_digits_right_next_to_the_zero_of_j():
    expect = reference("point II")["expect"]
    (m1, _), ((a, b), (_, c)) = (
        map(mp.mpf, expect["means"]),
        (map(mp.mpf, row) for row in expect["covariance"]),
    )
    eta, step = mp.mpf(expect["eta_macro"]), mp.mpf("1e-25")
    parabola = (m1 * step) ** 2 / (2 * (a * eta**2 + 2 * b * eta + c))
    assert close(
        effluct.solve(effluct.load("two-state"), 20).efficiency_ldf(eta + step), parabola, 20
    )


@pytest.mark.parametrize(
    "name", ["two-state", "three-step", "coulomb-dots", "three-level", "kinesin"]
)
def test_long_arrays_keep_the_promise(name):
    machine, eta = effluct.load(name), np.tan(np.linspace(-1.57, 1.57, 600))
    precise = effluct.solve(machine, 20)
    error = effluct.solve(machine).efficiency_ldf(eta)[::20] - precise.efficiency_ldf(eta[::20])
    assert np.abs(error).max() <= 1e-10 * precise.I_origin


def test_shapes_and_types():
    quick, precise = (effluct.solve(effluct.load("two-state"), digits) for digits in (None, 20))
    assert (
        isinstance(quick.efficiency_ldf(1), float) and type(precise.efficiency_ldf("inf")) is mp.mpf
    )
    assert (
        quick.efficiency_ldf(np.ones((2, 3))).shape
        == precise.cgf([[0], [1]], [1, 2, 3]).shape
        == (2, 3)
    )
    assert quick.efficiency_ldf([]).shape == (0,)
    assert quick.efficiency_ldf("1e400") == pytest.approx(quick.J_inf, rel=1e-9)
    for bad in (float("nan"), None, 1j, "x", [[1], [1, 2]]):
        with pytest.raises(effluct.InputError, match="eta"):
            quick.efficiency_ldf(bad)
