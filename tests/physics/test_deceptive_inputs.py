"""Inputs on which a conclusion drawn from samples would be wrong."""

import json
import warnings
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from support import close, explicit, golden_minimum, jump, model_text, poisson, reference

import effluct
from effluct._sweep import plan as _sweep_plan

g1, g2 = sp.symbols("gamma1 gamma2")


def test_a_sweep_through_a_tightly_coupled_line(run):
    run("sweep", "two-state", "--vary", "tau=1:4:4", "--vary", "a=-0.5:0.5:3", "--out", "s.csv")
    result = effluct.load_sweep("s.csv")
    assert close(result["J_rev"][0, 2], reference("point II")["expect"]["J_rev"], 10)
    assert (result["eta_star"][:, ::2] == 1).all() and np.isnan(result["eta_star"][:, 1]).all()


@pytest.mark.parametrize(
    ("name", "vary"),
    [
        ("two-state", {"Gamma_minus": [0, 0, 0.25, 0], "a": [0.3, -0.5]}),
        ("otto", {"gap_c": [0.6, 0.9]}),
    ],
)
def test_ordinary_points_are_solved_together_whatever_their_edges(name, vary, monkeypatch):
    monkeypatch.setattr(_sweep_plan, "_single", lambda *_: pytest.fail("solved one by one"))
    assert (effluct.sweep(effluct.load(name), vary, workers=1)["J_rev"] > 0).all()


def test_rows_that_an_earlier_release_may_have_got_wrong(tmp_path):
    machine, vary, path = effluct.load("single-dot"), {"V": [0.5, 1]}, tmp_path / "s.csv"
    right = effluct.sweep(machine, vary, out=path)
    path.write_text(path.read_text().replace(', ""checked"": true', ""))
    with pytest.warns(effluct.EffluctWarning, match=r"2 row\(s\) without η"):
        effluct.load_sweep(path).save(path)
    with pytest.warns(effluct.EffluctWarning, match="--overwrite"):
        effluct.sweep(machine, vary, out=path)
    path.unlink()
    lines = [right._plan.metadata(), {"first": 0, "rows": [["engine", *"111", "", *"999", ""]] * 2}]
    (tmp_path / "s.csv.partial").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert (effluct.sweep(machine, vary, out=path)["J_rev"] < 1).all()


def oscillator():
    """A harmonic quantum Otto engine with a little friction, as one logarithm."""

    def d(u, v):
        friction = sp.Rational("1.001") * (1 - u**2) * (1 - v**2)
        return friction + (1 + u**2) * (1 + v**2) - 4 * u * v

    a, b, hot = sp.Rational(29, 10) * g1, 3 * g2, sp.Rational(1, 5)
    both = d(sp.exp(-3 - b), sp.exp(2 * (b - a))) * d(sp.exp(2 * (a - b) - hot), sp.exp(b))
    return sp.log(2 * (1 - sp.exp(-3)) * (1 - sp.exp(-hot)) / sp.sqrt(both))


def test_a_formula_that_turns_real_again():
    solution = effluct.solve_cgf(oscillator())
    np.testing.assert_allclose(
        solution.efficiency_ldf([0.44, 0.45]), [0.630973756757, 0.56054315], 1e-8
    )
    assert solution.cgf(1, 0) == np.inf
    phi, gamma = sp.lambdify((g1, g2), oscillator(), "mpmath"), (mp.mpf(-0.25), mp.mpf(-0.5))
    sigma = [mp.diff(phi, gamma, order) for order in ((1, 0), (0, 1))]
    assert close(solution.joint_ldf(*sigma), mp.fdot(gamma, sigma) - phi(*gamma), 10)


@pytest.mark.parametrize(
    ("phi", "inside", "beyond"),
    [
        (-sp.log(sp.cos(g1)), 1.5, 6.3),
        (sp.tan(g1) ** 2, 1.5, 3.2),
        (-sp.log(sp.Abs(1 - g1)), 0.9, 1.5),
        (
            -sp.log((g1 - 1) ** 2 - sp.Rational(1, 10**20)) + sp.log(1 - sp.Rational(1, 10**20)),
            0.9,
            2,
        ),
        (1 / (1 - sp.sin(g1)) - 1, 1.5, 3),
        (-sp.log((2 - sp.exp(g1)) * (3 - sp.exp(g1)) / 2), 0.6, 2),
    ],
    ids=["periodic", "pole of tan", "modulus", "narrow gap", "double root", "two factors"],
)
def test_the_domain_ends_at_the_first_singularity(phi, inside, beyond):
    solution, f = effluct.solve_cgf(phi + g2**2), sp.lambdify(g1, phi, "mpmath")
    assert list(solution.cgf([inside, beyond], 0)) == [pytest.approx(float(f(inside))), np.inf]
    expected = -golden_minimum(lambda g: f(g) - 3 * g, 0, inside)
    assert close(solution.joint_ldf(3, 0), expected, 10)


@pytest.mark.parametrize(
    "kink", [sp.Abs(g1 + 1) ** sp.Rational(3, 2), sp.sqrt(sp.sinh(g1 + 1) ** 2)]
)
def test_a_kink_is_no_end_of_the_domain(kink):
    phi = kink - kink.subs(g1, 0) + g1**2 + 9 * g1
    expected = -golden_minimum(sp.lambdify(g1, phi, "mpmath"), -9, 0)
    assert close(effluct.solve_cgf(phi + g2**2).J_inf, expected, 10)


def test_a_formula_that_is_convex_only_at_the_origin():
    with pytest.raises(effluct.InputError, match="not convex at"):
        effluct.solve_cgf(g1 + 2 * sp.sin(g1) ** 2 + g1**2 * sp.sin(20 * g1) ** 2 + g2**2).J_inf  # noqa: B018


def test_a_distant_minimum_is_not_taken_for_one_at_infinity():
    tiny = sp.Rational(1, 10**60)
    phi = sp.exp(g1) - 1 + tiny * (sp.exp(-g1) - 1) + g2**2 + g2
    assert close(effluct.solve_cgf(phi).eta_star, 60 * mp.log(10), 10)


@pytest.mark.parametrize("size", [64, 65])
def test_a_large_machine_near_equilibrium_with_an_unmeasured_force(size):
    sites, a, b = np.tile(np.arange(size), 2), np.pi * 1e-9, np.e * 5e-10
    affinity = np.repeat([a + 1e-13, -b], size)
    ring = effluct.SparseMachine(
        size, sites, (sites + 1) % size, np.exp(affinity / 2), np.exp(-affinity / 2),
        counts={"x": np.repeat([a, 0], size), "y": np.repeat([0, -b], size)},
        efficiency={"input": "x", "output": "y"},
    )  # fmt: skip
    with pytest.warns(effluct.EffluctWarning, match="not the whole entropy production"):
        assert close(effluct.solve(ring).eta_star, "1.000031824", 10)


def needle(width):
    pulse = f"1 + exp(-((t - 0.7312)/{width})^2)/{width}"
    return effluct.loads(model_text("sine").replace("2*(1 + sin(2*pi*t/tau + lag))", pulse))


def test_a_needle_in_a_coupling():
    assert close(effluct.solve(needle("1e-16")).J_rev, "0.1051308499", 10)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 + exp(-((t - 0.3) * exp(60))^2) * exp(60)", lambda: 1 + mp.sqrt(mp.pi)),
        ("exp(-((t - 0.7312)/1e-5)^2)", lambda: mp.sqrt(mp.pi) / 10**5),
        ("1 + 1e-20/((t - 0.3)^2 + 1e-40)", lambda: 1 + mp.pi),
        ("1 + max(0, 1 - abs(t - 0.3)/1e-20)/1e-20", lambda: 2),
        ("(1 - abs(t - 0.3)/1e-4 + abs(1 - abs(t - 0.3)/1e-4))/2", lambda: mp.mpf("1e-4")),
        ("sin(2*pi*t) + abs(sin(2*pi*t))", lambda: 2 / mp.pi),
        ("t^2 - 0.6*t + 0.09", lambda: mp.mpf(37) / 300),
        ("1 + sign(t - 0.3)", lambda: mp.mpf("1.4")),
        ("sin(t - 0.3)/(t - 0.3)", lambda: mp.si(mp.mpf("0.3")) + mp.si(mp.mpf("0.7"))),
    ],
    ids=[
        "needle",
        "bare",
        "Lorentzian",
        "spike",
        "triangle",
        "half wave",
        "touching",
        "step",
        "0/0",
    ],
)
def test_pulses_of_every_shape(rate, integral):
    assert close(effluct.solve(poisson(rate)).cumulant("n"), integral(), 10)


def test_a_needle_is_simulated():
    jumps = effluct.simulate(poisson("1 + exp(-((t - 0.7)/1e-18)^2)/1e-18"), 5, 1000, seed=1).jumps
    mean = 5 * (1 + np.sqrt(np.pi))
    assert abs(jumps.mean() - mean) < 4 * np.sqrt(mean / 1000)


def kicked(shape):
    contacts = [
        {"from": "g", "to": "e", "reservoir": name, "law": "fermi", "coupling": 1}
        for name in ("hot", "cold")
    ]
    return effluct.Machine(
        parameters={"w": "1e-4"},
        states={"g": 0, "e": "h"},
        reservoirs={"hot": {"beta": 0.5}, "cold": {"beta": 2}},
        transitions=contacts,
        protocol=[{"duration": 1, "set": {"h": f"1 + 2*{shape}"}}],
        efficiency={"mode": "engine"},
    )


@pytest.mark.parametrize(
    ("shape", "function"),
    [
        ("exp(-((t - 0.37)/w)^2)", lambda x: np.exp(-x * x)),
        ("(1 - abs(t - 0.37)/w + abs(1 - abs(t - 0.37)/w))/2", lambda x: max(0, 1 - abs(x))),
    ],
    ids=["Gaussian", "triangular"],
)
def test_a_short_kick_of_the_gap(shape, function):
    def equations(t, y):
        h = 1 + 2 * function((t - 0.37) / 1e-4)
        hot, cold = (1 / (1 + np.exp(beta * h)) - y[0] for beta in (0.5, 2))
        return [hot + cold, h * hot, h * cold]

    def cycle(occupation):
        y, cuts = [occupation, 0, 0], [0, *(0.37 + 1e-4 * np.array([-8, -1, 0, 1, 8])), 1]
        for span in pairwise(cuts):
            y = solve_ivp(equations, span, y, "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
        return y

    _, hot, cold = cycle(cycle(0)[0] / (1 - np.exp(-2)))
    np.testing.assert_allclose(
        effluct.solve(kicked(shape)).means, [1.5 * hot, -2 * (hot + cold)], 1e-8
    )


def test_the_exported_module_sees_a_pulse_and_keeps_it_in_place():
    module = {}
    exec(effluct.derive(poisson("1 + exp(-((t - c)/1e-6)^2)/1e-6", c=0.3), "n").python(), module)
    with mp.workdps(6):
        assert close(module["cgf"](1, 0), (1 + mp.sqrt(mp.pi)) * (mp.e - 1), 6)
    with pytest.raises(ValueError, match="'c' shapes a pulse"):
        module["cgf"](1, 0, c=0.5)


def test_a_step_inside_a_stroke_is_a_quench():
    machine = kicked("(1 + sign(sin(2*pi*t - 1)))/2")
    text = effluct.dumps(machine).split("[[protocol]]")[0] + "".join(
        f"[[protocol]]\nduration = 0.5\nset = {{ h = {h} }}\n" for h in (1, 3)
    )
    stepped, plain = (
        effluct.solve(machine),
        effluct.solve(effluct.loads(text + '[efficiency]\nmode="engine"')),
    )
    assert (
        stepped.J_inf == pytest.approx(plain.J_inf, rel=1e-9) and stepped.structure.time_symmetric
    )
    with pytest.raises(effluct.InputError, match="split the stroke at the jump"):
        effluct.derive(machine)


@pytest.mark.parametrize(
    "rate",
    ["1 - 1.0001*exp(-((t - 0.3)/1e-9)^2)", "t^2 - 0.6*t + 0.09 - 1e-25", "1 - 1e-12 + sin(7*t)"],
)
def test_a_rate_that_is_negative_only_briefly(rate):
    with pytest.raises(effluct.ModelError, match=r"during stroke 1.*is negative"):
        effluct.solve(poisson(rate))


def test_the_support_of_a_faint_fast_oscillation():
    # Each jump counts at most 1 + 1e-6, and at least 1 − 1e-6, times as much b as a.
    transitions = [jump(0, 0, 1, a=1, b="u")]
    strokes = [{"duration": 1, "set": {"u": "1 + 1e-6*sin(40*pi*t)"}}]
    solution = effluct.solve(explicit(transitions, "a", "b - a", protocol=strokes))
    with warnings.catch_warnings(action="ignore"):
        assert solution.joint_ldf(1, 0.9e-6) < solution.joint_ldf(1, 1.1e-6) == np.inf
        with pytest.raises(effluct.AccuracyError, match="edge of what can occur"):
            solution.joint_ldf(1, 1.001e-6)
        with pytest.raises(effluct.AccuracyError, match="edge of what can occur"):
            solution.efficiency_ldf(1.001e-6)
        assert solution.efficiency_ldf(2e-6) == pytest.approx(1, rel=1e-9)  # nothing may jump


def test_a_force_made_tiny_by_a_function_is_not_taken_for_zero():
    machine = effluct.load("two-state")
    tiny, small = (effluct.solve(machine.with_parameters(a=a), 12) for a in ("exp(-2000)", "1e-30"))
    assert close(tiny.means[0], small.means[0] * mp.exp(-2000) * 10**30, 12)


@pytest.mark.parametrize(
    "time", [3 * 0.7, sum([0.7] * 3), "2.0999999999999996", "3*tau", None, np.float32(0.7) * 3]
)
def test_whole_cycles_include_their_last_quench(time):
    machine = effluct.load("two-state").with_parameters(tau=0.7)
    time, solution = 3 * machine.period if time is None else time, effluct.solve(machine)
    assert solution.generating_function(-1, 0, time) == pytest.approx(1.227159, abs=1e-6)
    assert solution.generating_function(-1, 0, "2.1 - 1e-20") == pytest.approx(1.985, abs=1e-3)
    inputs = effluct.simulate(machine, time, 20_000, seed=1).input
    assert abs(inputs.mean() - 0.3367) < 4 * inputs.std() / np.sqrt(len(inputs))


def test_an_irrational_number_of_time_units(run):
    options = ["--set", "tau=2*pi", "--time", "14*pi", "--samples", 4000, "--seed", 1]
    run("simulate", "two-state", *options, "--out", "r.csv")
    work = np.genfromtxt("r.csv", delimiter=",", names=True)["work"]
    mean = effluct.solve(effluct.load("two-state").with_parameters(tau="2*pi")).cumulant("work")
    assert abs(work.mean() - 14 * np.pi * mean) < 4 * work.std() / np.sqrt(len(work))
    found = effluct.estimate("r.csv", "work", "heat_cold", dt="14*pi", eta=[])
    assert found.means[0] == pytest.approx(work.mean() / (14 * np.pi))


def test_energy_that_is_neither_work_nor_heat(run, tmp_path):
    flips = '[[transitions]]\nfrom = "up"\nto = "down"\nforward = "f"\nbackward = "f"\n'
    text = model_text("two-state").replace("h0 = 1", "h0 = 1\nf = 0.1") + flips
    (tmp_path / "m.toml").write_text(text)
    for command in (
        ["analyze"],
        ["derive"],
        ["sweep", "--vary", "a=0.1:0.2:2", "--out", "s.csv"],
        ["simulate", "--time", 1, "--out", "r.csv"],
    ):
        result = run(command[0], "m.toml", *command[1:])
        assert "transition 3 ('up' -> 'down') is neither work nor heat" in result.stderr
        assert "leaves out the energy of those jumps" in result.stderr
        assert "still right" not in result.output
    assert run("analyze", "m.toml", "--set", "f=0").stderr == ""
    booked = 'input = "beta_h * (work + kicks)"\noutput = "-delta_beta * heat_cold"'
    text = text.replace('mode = "refrigerator"', booked) + 'counts = { kicks = "2*h" }'
    (tmp_path / "m.toml").write_text(text)
    assert "warning" not in run("analyze", "m.toml", "--set", "f=0.01").stderr
