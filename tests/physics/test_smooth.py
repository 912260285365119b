"""Smooth driving against ODE integration by mpmath and SciPy, with work counted through dE/dt."""

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BruteForce, close, model_text, poisson

import effluct


def test_thirty_digits():
    machine = effluct.load("sine")
    with mp.workdps(36):
        expected = BruteForce(machine).cgf("0.25", "-0.5")
    assert close(effluct.solve(machine, 30).cgf(0.25, -0.5), expected, 30)


def test_ramps_mixed_with_quenches():
    text = model_text("three-level").replace("gap = 1,", 'gap = "1.1 - (t - 1)",')
    machine = effluct.loads(text)
    with mp.workdps(22):
        expected = BruteForce(machine).cgf("0.25", "-0.5")
    assert close(effluct.solve(machine, 18).cgf(0.25, -0.5), expected, 18)
    assert close(effluct.solve(machine.reversed(), 18).cgf(-1.25, -0.5), expected, 18)


def test_a_slow_ramp_between_quenches():
    text = model_text("three-level").replace("gap = 1,", 'gap = "1.1 - (t - 1)",')
    machine = effluct.loads(text.replace("Gamma_c = 0.5", "Gamma_c = 130"))
    with mp.workdps(48):
        expected = BruteForce(machine).cgf("0.25", "-0.5")
    assert close(effluct.solve(machine, 15).cgf(0.25, -0.5), expected, 15)


def test_fields_that_grow_with_the_period():
    machine = effluct.load("sine").with_parameters(tau=1e4)
    forward, backward = (effluct.solve(m, 18) for m in (machine, machine.reversed()))
    assert close(forward.cgf(-0.5, 900), backward.cgf(-0.5, -901), 18)
    assert close(effluct.solve(machine).I_origin, effluct.solve(backward.machine).I_origin, 10)


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("abs(t - 1/3)", lambda: mp.mpf(5) / 18),
        ("sqrt(t) + sqrt(1 - t)", lambda: mp.mpf(4) / 3),
        ("1 + exp(-1e10 * (t - 0.3)^2)", lambda: 1 + mp.sqrt(mp.pi) / 10**5),
        ("1 + tanh(1000 * (t - 1/2))", lambda: 1),
        ("1 + sin(100*t)", lambda: 1 + (1 - mp.cos(100)) / 100),
    ],
    ids=["kink", "roots", "pulse", "step", "oscillation"],
)
def test_awkward_protocols(rate, integral, digits):
    assert close(effluct.solve(poisson(rate), digits).cumulant("n"), integral(), digits or 10)


@pytest.mark.parametrize("period", [1e-6, 300])
def test_fast_and_slow_cycles(period):
    machine = effluct.load("sine").with_parameters(tau=period)
    solution, mirror = effluct.solve(machine), effluct.solve(machine.reversed())
    assert solution.J_rev == pytest.approx(mirror.J_rev, rel=2e-9)

    def equations(s, y):
        h, drive = 1 + 0.3 * np.sin(2 * np.pi * s), np.sin(2 * np.pi * s - 0.7)
        hot = 2 * (1 + drive) * (1 / (1 + np.exp(h)) - y[0])
        cold = 2 * (1 - drive) * (1 / (1 + np.exp(4 * h)) - y[0])
        return [period * (hot + cold), 2 * h * hot]

    start = [solution.state()[1], 0]
    end = solve_ivp(equations, (0, 1), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert end[0] == pytest.approx(start[0], rel=1e-9)
    assert solution.cumulant("heat_hot") == pytest.approx(end[1], rel=1e-9)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("0.99 + sin(2*pi*t)", "is negative"),
        ("1/(t - 0.3)^2", "infinite"),
        ("sqrt(t - 0.01)", "complex"),
    ],
)
def test_faults_within_a_stroke(rate, message):
    with pytest.raises(effluct.ModelError, match=f"stroke 1.*{message}"):
        effluct.solve(poisson(rate))


def test_a_bose_gap_that_closes_in_passing():
    text = model_text("sine").replace('"fermi"', '"bose"').replace('"1 + a*', '"0.1 + a*')
    with pytest.raises(effluct.ModelError, match="Bose rate is infinite"):
        effluct.loads(text)


def test_no_certificate(run):
    assert "no certificate is available" in run("analyze", "sine", "--certify", status=1).stderr
