"""Brownian machines against exact results, brute force and the fluctuation theorem."""

import tomllib

import mpmath as mp
import numpy as np
import pytest
from brownian_support import BruteForce, dragged, heated, ring_of_beads, trap
from hypothesis import assume, given
from hypothesis import strategies as st
from long_run import share, time_limited
from scipy import optimize
from support import close, model_text, reference

import effluct
from effluct.numeric.brownian.cgf.hamiltonian import Hamiltonian
from effluct.numeric.minimise.ladder import Goal
from effluct.strategies import brownian_machines, efficiencies

CYCLES = ["symmetric", "asymmetric"]
small = brownian_machines(max_coordinates=2)
smooth = brownian_machines(max_coordinates=1, driving=CYCLES, smooth=True)

# Exact results


@pytest.mark.parametrize("mass", [None, "1/2"])
def test_a_dragged_trap_has_gaussian_work(mass):
    """Its mean is the loss to friction of a driven oscillator, and its variance 2T times that."""
    s = effluct.solve(dragged(mass), 25)
    mean = 2 / abs(2 - 4 * mp.mpmathify(mass or 0) + 2j) ** 2 * 4
    assert close(s.cumulant("work"), mean, 25)
    assert close(s.cumulant("work", "work"), 2 * 3 * mean, 25)
    assert s.cumulant("work", "work", "work") == 0


def test_the_heat_of_a_dragged_trap_has_the_tails_of_van_zon_and_cohen():
    s, mean = effluct.solve(dragged()), 1
    p = np.array([-3, -1.5, 0, 2, 3.5, 6])
    expected = np.where(p < -1, -p, np.where(p > 3, p - 2, (p - 1) ** 2 / 4)) * mean / 3
    assert s.current_ldf("-heat_bath", p * mean) == pytest.approx(expected, rel=1e-9)
    assert s.current_ldf("work", p * mean) == pytest.approx((p - 1) ** 2 / 12, rel=1e-9)


def test_heat_between_two_baths_has_viscos_generating_function():
    machine = effluct.BrownianMachine(
        potential="7 * x^2",
        coordinates={"x": {"mass": 2, "friction": {"hot": 1, "cold": 3}}},
        reservoirs={"hot": {"temperature": 2}, "cold": {"temperature": 1}},
        efficiency={"input": "-heat_hot / 2", "output": "-heat_cold"},
    )
    g = mp.mpf("-0.2")
    expected = 1 - mp.sqrt(1 - 4 * 3 * 2 * g * (g + mp.mpf(1) / 2) / 16)
    assert close(effluct.solve(machine, 60).cgf("0.4", 0), expected, 60)


def test_the_heat_at_equilibrium_is_all_boundary():
    s = effluct.solve(trap("x^2", temperature=2))
    assert s.cumulant("heat_bath", "heat_bath") == 0
    assert s.current_ldf("heat_bath", [-3, 0, 1]) == pytest.approx([1.5, 0, 0.5])


def test_the_state_and_a_finite_time_after_a_quench():
    strokes = [(1, {"k": 2, "c": 1}), (2, {"k": 1, "c": 0})]
    efficiency = {"input": "work", "output": "heat_bath"}
    s = effluct.solve(trap("k * (x - c)^2 / 2", strokes, efficiency=efficiency), 30)
    y = mp.exp(-2)  # the mean decays by this in either stroke
    first, variance = y / (1 + y), (1 + y**2 / 2) / (1 + y**2)
    for t, mean, spread in ((0, first, variance), (1, 1 - first, 1.5 - variance)):
        found = s.state(t)
        assert close(found.mean[0], mean, 30) and close(found.covariance[0, 0], spread, 30)
    # Up to t = 1 the only work is that of the quench then, x²/2 − (x − 1)².
    density = lambda x: mp.npdf(x, 1 - first, mp.sqrt(1.5 - variance))  # noqa: E731
    with mp.workdps(35):
        expected = mp.quad(
            lambda x: density(x) * mp.exp((x**2 / 2 - (x - 1) ** 2) / 4), [-20, 0, 20]
        )
    assert close(s.generating_function(0.25, 0, t=1), expected, 30)
    assert s.generating_function(-5, 0, t=1) == mp.inf


def test_a_stiff_hot_stroke_against_its_staircase():
    """Large fields on a heat call for shifted variables. Constant strokes use none."""

    def cycle(steps):
        ramp = [
            (f"1/{steps}", {"k": f"1 + 20*{2 * k + 1}/{2 * steps}", "T": 100}) for k in range(steps)
        ]
        strokes = [*(ramp or [(1, {"k": "1 + 20*t", "T": 100})]), (1, {"k": 1, "T": 1})]
        return effluct.solve(heated(strokes))

    smooth, coarse, fine = (cycle(steps).cgf(-0.4, -0.399) for steps in (0, 100, 200))
    assert smooth == pytest.approx((4 * fine - coarse) / 3, abs=abs(fine - coarse) / 100)


def test_a_trap_that_is_inverted_for_long():
    """The particle flies far out, so φ has a narrow, winding valley that leads to a cut-off."""
    machine = effluct.BrownianMachine(
        potential="k * (x^2 + y^2) + (x - y)^2 / 3",
        coordinates={
            "x": {"friction": {"hot": 1.4}, "mass": 2},
            "y": {"friction": {"cold": 0.05}, "force": "x / 5"},
        },
        reservoirs={"hot": {"temperature": 20}, "cold": {"temperature": 1}},
        protocol=[{"duration": 30, "set": {"k": k}} for k in (-0.05, 20)],
        efficiency={"mode": "engine"},
    )
    s = effluct.solve(machine)
    around = s.efficiency_ldf(s.eta_star * np.array([0.99, 1, 1.01]))
    assert around.argmax() == 1 and around[1] == pytest.approx(s.I_origin, rel=1e-9)


def test_a_cut_off_at_the_end_of_a_long_descent():
    strokes = [(30, {"k": -0.22, "T": 4}), (30, {"k": -0.22, "T": 3}), (0.6, {"k": 90, "T": 2})]
    machine = heated(strokes)
    s, d = effluct.solve(machine, 30), effluct.derive(machine)
    gamma = dict(zip(("gamma1", "gamma2"), s._entropy.origin_field(Goal(30)), strict=True))
    gamma = {name: mp.mpf(g.mid().str(40, radius=False)) for name, g in gamma.items()}
    assert effluct.solve(machine, 30).on_cut_off(s.eta_star)
    first, last = (d.evaluate(end, **gamma) for end in d.cut_offs)
    assert abs(min(first, last)) < 1e-12 * max(first, last)


def test_fields_out_of_reach_are_not_taken_for_a_cut_off(monkeypatch):
    strokes = [(1, {"k": "2 + sin(2*pi*t)"})]
    s = effluct.solve(
        trap(strokes=strokes, efficiency={"input": "work", "output": "-work - heat_bath"})
    )
    assert s.cgf(1e3, 0) == np.inf
    monkeypatch.setattr(Hamiltonian, "affordable", lambda *_: False)
    with pytest.raises(effluct.AccuracyError, match="too long to integrate"):
        s.cgf(1e3, 0)


def test_si_units_lose_nothing():
    kT, k, drag = 4.1e-21, 1e-6, 2e-8
    tables = tomllib.loads(model_text("stirling"))
    del tables["format"]
    tables["coordinates"]["x"]["friction"] = {"hot": f"{drag} * on", "cold": f"{drag} * (1 - on)"}
    tables["parameters"] = {"T_h": 4 * kT, "T_c": kT, "k_max": 2 * k, "k_min": k, "half": 0.04}
    found = effluct.solve(effluct.BrownianMachine(**tables)).J_rev
    assert found == pytest.approx(50 * float(reference("stirling")["expect"]["J_rev"]), rel=1e-9)


# Cut-offs


def test_the_gyrator_owes_its_width_to_the_cut_offs():
    machine = effluct.load("gyrator")
    s, brute, eta = effluct.solve(machine), BruteForce(machine), [0.3, 0.55, 0.7, 1.5]
    values, flags = zip(*map(brute.efficiency_ldf, eta), strict=True)
    assert s.efficiency_ldf(eta) == pytest.approx(values, rel=1e-7)
    assert s.on_cut_off(eta).tolist() == list(flags) and {*flags} == {True, False}
    assert s.efficiency_ldf("0.6") == 0 and not s.structure.tight_coupling
    edge = brute.edge(np.array([1.0, 0]))
    assert np.isfinite(s.cgf(edge * np.array([1 - 1e-7, 1 + 1e-7]), 0)).tolist() == [True, False]
    step = 1e-4
    slope = (brute.efficiency_ldf(0.55 + step)[0] - brute.efficiency_ldf(0.55 - step)[0]) / step / 2
    assert s.slope(0.55) == pytest.approx(slope, rel=1e-5)


def test_the_least_likely_efficiency_on_a_curved_cut_off():
    """There J peaks at I(0,0), and no longer at η = 1, although the machine is steady."""
    machine = ring_of_beads(3, load="1/2", hot=8)
    s, brute = effluct.solve(machine), BruteForce(machine)
    peak = optimize.minimize_scalar(lambda eta: -brute.efficiency_ldf(eta)[0], (0.5, 1), tol=1e-7)
    assert s.on_cut_off(s.eta_star) and abs(s.eta_star - 1) > 0.01
    assert s.eta_star == pytest.approx(peak.x, rel=1e-5)
    assert s.I_origin == pytest.approx(-peak.fun, rel=1e-9)
    precise = effluct.solve(machine, 30)
    assert close(s.eta_star, precise.eta_star, 10)
    step, top = mp.mpf("1e-13"), precise.eta_star
    left, middle, right = effluct.solve(machine, 45).efficiency_ldf([top - step, top, top + step])
    assert abs(left - right) < 1e-10 * (middle - left)


def test_certificates_hold_on_a_cut_off():
    expected = mp.mpf(reference("gyrator")["expect"]["curve"][1]["J"])
    low, high = effluct.solve(effluct.load("gyrator"), 20).efficiency_bounds(0.5)
    assert low <= expected <= high and high - low < 1e-20


def test_the_joint_rate_function_beyond_a_cut_off():
    machine = heated([(1, {"k": 2, "T": 3}), (1, {"k": 1, "T": 1})])
    expected = BruteForce(machine).ldf(sigma := np.array([0.5, 0.4]))
    assert effluct.solve(machine).joint_ldf(*sigma) == pytest.approx(expected, rel=1e-6)


# Random machines


@share(0.1, quick=10)
@given(machine=small | smooth, eta=st.sampled_from([-1.5, 0.3, 1, 4, np.inf]))
@time_limited
def test_against_brute_force(machine, eta):
    s = effluct.solve(machine)
    brute = BruteForce(machine)
    assume(s.means.sum() > 1e-3 and brute.condition < 1e6)  # or brute force loses its digits
    gamma = np.array([-0.02, -0.03])
    assert s.cgf(*gamma) == pytest.approx(brute.local(gamma)[0], abs=1e-10)
    assert s.efficiency_ldf(eta) == pytest.approx(brute.efficiency_ldf(eta)[0], abs=1e-8)
    count = len(machine.coordinates)  # brute force has each momentum beside its coordinate
    at = np.cumsum([0, *(1 + (x.mass is not None) for x in machine.coordinates.values())])[:-1]
    mean, covariance = s.state()
    assert mean[:count] == pytest.approx(brute.mean[at], abs=1e-10)
    assert covariance[:count, :count] == pytest.approx(brute.covariance[np.ix_(at, at)], abs=1e-10)


@share(0.1, quick=10)
@given(machine=brownian_machines() | brownian_machines(near_equilibrium=True) | smooth)
@time_limited
def test_the_fluctuation_theorem(machine):
    """Around (−½, −½), wherever neither φ is cut off. The bulk is left to `verify`."""
    forward, backward = (effluct.solve(m, 22) for m in (machine, machine.reversed()))
    gamma = np.array([[-0.5, -0.5], [-0.375, -0.40625], [-0.25, -0.25]]).T
    pairs = zip(forward.cgf(*gamma), backward.cgf(*-1 - gamma), strict=True)
    finite = [pair for pair in pairs if max(pair) < mp.inf]
    assume(finite)
    assert all(close(a, b, 22) for a, b in finite)


@share(0.1, quick=4)
@given(machine=small)
@time_limited
def test_every_check(machine):
    result = effluct.verify(machine, digits=None)
    assert result.passed and result["cgf_symmetry"].status == "passed", str(result)


def test_verify_catches_a_wrong_reversal_and_a_missing_force():
    machine = effluct.load("gyrator")
    other = machine.with_parameters(load=0.2)
    assert effluct.verify(machine, None, reversed_machine=other)["cgf_symmetry"].status == "failed"
    text = effluct.dumps(machine).replace('mode = "engine"', 'input = "heat_hot"\noutput = "work"')
    assert effluct.verify(effluct.loads(text), None)["detailed_balance"].status == "failed"


@share(0.1, quick=8)
@given(
    machine=small | brownian_machines(max_coordinates=1, near_equilibrium=True), eta=efficiencies()
)
@time_limited
def test_float64_against_many_digits(machine, eta):
    quick, precise = effluct.solve(machine), effluct.solve(machine, 25)
    assert abs(quick.efficiency_ldf(eta) - precise.efficiency_ldf(eta)) <= 1e-10 * precise.I_origin
    for a, b in zip(
        *([*s.means, *s.covariance.flat, s.I_origin] for s in (quick, precise)), strict=True
    ):
        assert abs(a - b) <= 1e-9 * abs(b)


@pytest.mark.parametrize("mass", [None, 0.5])
def test_ten_coordinates(mass):
    s, brute = effluct.solve(machine := ring_of_beads(10, mass)), BruteForce(machine)
    assert s.J_rev == pytest.approx(brute.efficiency_ldf(1)[0], rel=1e-8)
    assert s.state().covariance.shape == (10 + 10 * bool(mass),) * 2
