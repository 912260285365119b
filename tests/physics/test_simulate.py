"""Simulation as an independent check of the solver, and the finite-time theory against both."""

import csv

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats
from support import BruteForce, close, explicit, jump, model_text, ring, within_error

import effluct

TIMES = {"kinesin": 4, "sine": 6, "otto": 6.2, "three-level": 7.1, "two-state": 5}


def ramped():
    return effluct.loads(model_text("three-level").replace("gap = 1,", 'gap = "1.1 - (t - 1)",'))


@pytest.mark.parametrize("name", [*effluct.models(), "ramped"])
def test_means_and_covariances_agree_with_the_solver(name):
    machine = ramped() if name == "ramped" else effluct.load(name)
    solution = effluct.solve(machine)
    whole_cycles = {"inertial": 8, "stirling": 8, "warming": 8, "qubit-otto": 13, "ideal-otto": 8}
    window = whole_cycles.get(name, 10)
    result = effluct.simulate(machine, 20 * window, 1500, seed=3, window=window)
    rows = np.array([result.input, result.output])
    for k in (0, 1):
        assert within_error(rows[k].mean(axis=1) / window, solution.means[k])
    # Twice the time less once the time, to cancel the part of the variance that does not grow.
    centred = rows - window * solution.means[:, None, None]
    short, long = (centred.reshape(2, 1500, -1, n).sum(axis=-1) for n in (2, 4))
    for i, k in ((0, 0), (0, 1), (1, 1)):
        growth = ((long[i] * long[k]).mean(axis=1) - (short[i] * short[k]).mean(axis=1)) / (
            2 * window
        )
        assert within_error(growth, solution.covariance[i, k])


@pytest.mark.parametrize("name", [*TIMES, "coulomb-dots"])
def test_the_finite_time_generating_function_agrees_with_simulation(name):
    machine, time = effluct.load(name), TIMES.get(name, 3)
    result, gamma = (
        effluct.simulate(machine, time, 60_000, seed=5),
        (-0.01, 0.05) if name == "kinesin" else (-0.3, 0.2),
    )
    expected = effluct.solve(machine).generating_function(*gamma, time)
    assert within_error(np.exp(gamma[0] * result.input + gamma[1] * result.output), expected)


@pytest.mark.parametrize("time", ["0", "0.3", "2", "2.45"])
def test_the_generating_function_and_state_against_brute_force(time):
    solution = effluct.solve(effluct.load("two-state"), digits=30)
    brute, (cycles, rest) = BruteForce(solution.machine), (int(float(time)), mp.mpf(time) % 1)
    start = brute.propagator(0, 0) ** 200 * mp.matrix([1, 0])
    gamma = mp.mpf(0.5), mp.mpf(-0.25)
    rest += mp.mpf("1e-100") if rest else 0
    expected = sum(
        brute.propagator(*gamma, until=rest) * brute.propagator(*gamma) ** cycles * start
    )
    assert close(solution.generating_function(*gamma, time), expected, 30)
    assert close(solution.state(time)[1], (brute.propagator(0, 0, until=rest) * start)[1], 30)


@pytest.mark.parametrize(
    ("name", "window"),
    [("two-state", "cycle"), ("coulomb-dots", 2), ("sine", "cycle"), ("two-state", None)],
)
def test_one_long_trajectory(name, window):
    machine = effluct.load(name)
    result, solution = (
        effluct.simulate(machine, 100_000, seed=2, window=window),
        effluct.solve(machine),
    )
    for total, mean, variance in zip(
        (result.input, result.output), solution.means, solution.covariance.diagonal(), strict=True
    ):
        assert abs(total.sum() - 1e5 * mean) < 4.5 * np.sqrt(1e5 * variance)
    if name == "two-state":  # the first law holds along the chain of windows
        energy = np.cumsum(sum(result.currents[c] for c in ("work", "heat_hot", "heat_cold")))
        assert set(np.abs(energy).round(6)) <= {0, 1}


def test_thinning_is_exact_where_frozen_rates_would_not_be():
    machine = explicit(
        [jump(0, 0, "k", n=1, when="s")],
        protocol=[{"duration": 1, "set": {"k": "3*t^2", "s": "t"}}],
    )
    result = effluct.simulate(machine, 1, 100_000, seed=1).currents
    assert within_error(result["n"] == 0, np.exp(-1))
    assert stats.kstest(result["when"][result["n"] == 1] ** 3, "uniform").pvalue > 1e-3


def test_a_billion_cycles_and_a_large_ring():
    machine = effluct.load("two-state").with_parameters(tau="1e-9")
    assert within_error(effluct.simulate(machine, 1, 50_000, seed=1).input, 0.1839170587)
    assert within_error(effluct.simulate(ring(500), 1000, 2000, seed=1).currents["x"], 2)


def test_atoms_include_the_infinite_and_the_undefined():
    result = effluct.simulate(effluct.load("two-state"), 3, 20_000, seed=1)
    atoms = result.atoms()
    assert {np.inf, -np.inf, np.nan, 0} <= atoms.keys()
    assert atoms[np.nan] == np.mean((result.input == 0) & (result.output == 0))
    assert np.abs(result.efficiency[np.isfinite(result.efficiency)]).max() < 100


def test_the_command_is_seeded_and_writes_every_current(run, tmp_path):
    for name, seed in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        run(
            "simulate",
            "two-state",
            "--time",
            20,
            "--samples",
            3,
            "--seed",
            seed,
            "--per-cycle",
            "--out",
            name,
        )
    a, b, c = ((tmp_path / f"{n}.csv").read_text() for n in "abc")
    assert a == b != c
    rows = list(csv.DictReader(a.splitlines()))
    assert len(rows) == 60 and {*effluct.load("two-state").currents, "eta"} <= rows[0].keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--time=-1"], "time: expected"),
        (["--time=1e30"], "limit"),
        (["--time=5", "--samples=0"], "samples"),
        (["--time=5", "--dt=0.4"], "whole number of cycles"),
        (["--time=0.5", "--per-cycle"], "shorter than one window"),
    ],
)
def test_bad_requests(options, message, run):
    assert message in run("simulate", "two-state", "--out", "x.csv", *options, status=2).stderr


@pytest.mark.parametrize("eta", [-2, 0.4, 1, 7])
def test_the_gaussian_density_is_exact(eta):
    means, covariance, time = np.array([1, -0.3]), np.array([[2, -0.8], [-0.8, 1.4]]), 2.5
    joint = stats.multivariate_normal(means * time, covariance * time).pdf
    expected = sum(
        integrate.quad(lambda x: abs(x) * joint([x, -eta * x]), *ends, epsabs=0, epsrel=1e-11)[0]
        for ends in ((-40, 0), (0, 40))
    )
    for digits in (None, 20):
        assert close(
            effluct.solve_gaussian(means, covariance, digits).efficiency_density(eta, time),
            expected,
            9,
        )


def test_the_saddle_point_follows_the_simulation_and_tends_to_j():
    machine = effluct.load("sine")
    solution, edges = effluct.solve(machine), np.linspace(0.05, 0.55, 6)
    counts = np.histogram(effluct.simulate(machine, 40, 30_000, seed=1).efficiency, edges)[0]
    fine = solution.efficiency_density(np.linspace(0.06, 0.54, 25), 40).reshape(5, 5).mean(axis=1)
    np.testing.assert_allclose(counts / 30_000 / 0.1, fine, 0.12)
    solution = effluct.solve(effluct.load("coulomb-dots"), 10)
    decay = -mp.log(solution.efficiency_density(0.5, 10**9)) / 10**9
    assert close(decay, solution.efficiency_ldf(0.5), 5)
