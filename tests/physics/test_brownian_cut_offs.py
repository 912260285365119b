"""Whether a minimum lies on a cut-off, and all that follows from it, right beside the onset."""

import json
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from brownian_support import BruteForce, ManyDigits, ring_of_beads
from support import ROOT, close

import effluct

GYRATOR = effluct.load("gyrator")
THREE_STEPS = effluct.load(ROOT / "tests" / "inputs" / "trap-three-steps.toml")
ONSETS = {"gyrator": (GYRATOR, 0.9977), "steps": (THREE_STEPS, 0.7692)}


@cache
def onset(name):
    """The brute force, and the η and γ2 at which it finds a range of cut-offs to end."""
    machine, guess = ONSETS[name]
    brute = ManyDigits(machine)
    return brute, *brute.onset(guess)


@pytest.mark.parametrize(
    ("machine", "eta", "expected"),
    [
        (GYRATOR, "0.99768", "7.799439e-7"),
        (GYRATOR.with_parameters(u=0.002, load=0.002), 1, "-6.66663e-12"),
        (THREE_STEPS, "0.7691975", "0.170715"),
    ],
)
def test_slopes_just_within_a_range_of_cut_offs(machine, eta, expected):
    s = effluct.solve(machine)
    assert s.slope(eta) == pytest.approx(float(expected), rel=1e-6, abs=0)
    assert s.on_cut_off(eta)


@pytest.mark.parametrize(
    ("name", "places", "digits"), [("gyrator", 13, None), ("gyrator", 22, 30), ("steps", 13, None)]
)
@mp.workdps(90)
def test_both_sides_of_the_onset(name, places, digits):
    brute, end, gamma = onset(name)
    s, flags = effluct.solve(ONSETS[name][0], digits), []
    for side in (-1, 1):
        eta = mp.nstr(end + side * mp.mpf(10) ** -places, places + 3)
        slope, on_cut_off = brute.slope(mp.mpf(eta), gamma)
        assert s.on_cut_off(eta) == on_cut_off
        assert close(s.slope(eta), mp.chop(slope, 1e-50), digits or 9)
        flags.append(on_cut_off)
    assert flags[0] != flags[1]


def test_the_report_agrees_with_the_solution_close_to_equilibrium(run):
    machine = GYRATOR.with_parameters(u=0.002, load=0.002)
    assert ManyDigits(machine).room(-0.5, -0.5) < 0  # the free minimum for η = 1 is cut off
    settings = "--set", "u=0.002", "--set", "load=0.002", "--eta", 1.5  # η̄, which splits no range
    results = json.loads(run("analyze", "gyrator", *settings, "--json").stdout)
    ((low, high),) = np.array(results["cut_off_ranges"], float)
    assert results["on_cut_off"] == ["J_rev"] and low <= 1 <= high
    s = effluct.solve(machine)
    assert s.on_cut_off([1, np.inf]).tolist() == [True, False]
    assert s.eta_star is None and s.plateau_coefficients().tolist() == [0, 0]


def test_the_least_likely_efficiency_leaves_one_as_the_cut_off_sets_in():
    """It does so linearly, so a coarse distance from the onset tells the result at a fine one."""

    def ring(hot):
        return ring_of_beads(3, load="1/2", hot=mp.nstr(hot, 20))

    with mp.workdps(24):
        start = mp.findroot(lambda T: ManyDigits(ring(T)).room(-0.5, -0.5), (2.95, 2.96), tol=1e-30)
    before, after = (effluct.solve(ring(start + side * 1e-7), 12) for side in (-1, 1))
    assert close(before.eta_star, 1, 12) and not before.on_cut_off(1)
    brute, step = BruteForce(ring(start + 1e-3)), 1e-5
    eta = 1 + (after.eta_star - 1) * 10**4 * np.array([0.99, 1.01])
    rises = [
        brute.efficiency_ldf(float(x) + step / 10)[0]
        - brute.efficiency_ldf(float(x) - step / 10)[0]
        for x in eta
    ]
    assert rises[0] < 0 < rises[1] and after.on_cut_off(after.eta_star)


def test_a_minimum_exactly_on_the_edge_is_not_judged(run, tmp_path):
    """For heat conduction through this particle, a cut-off sets in at exactly η = 2."""
    machine = effluct.BrownianMachine(
        potential="x^2",
        coordinates={"x": {"mass": 1, "friction": {"hot": 1, "cold": 1}}},
        reservoirs={"hot": {"temperature": 4}, "cold": {"temperature": 1}},
        efficiency={"input": "-heat_hot / 4", "output": "-heat_cold"},
    )
    brute = BruteForce(machine)
    assert [brute.efficiency_ldf(eta)[1] for eta in (1.999, 2.001)] == [False, True]
    s = effluct.solve(machine)
    assert s.on_cut_off(["2 - 10^-30", "2 + 10^-30"]).tolist() == [False, True]
    with pytest.raises(
        effluct.AccuracyError, match=r"cannot tell whether a cut-off decides J\(2\)"
    ):
        s.on_cut_off([3, 2])
    assert s.slope(2) == 0
    (tmp_path / "edge.toml").write_text(effluct.dumps(machine))
    report = " ".join(run("analyze", "edge.toml", "--eta", 2).stdout.split())
    assert "Whether a cut-off decides J(2) cannot be told" in report


def test_a_slow_coordinate_puts_a_branch_point_that_is_no_cut_off():
    """The slope of φ turns only within about 10⁻¹² of the branch point, but it does turn."""
    machine = effluct.BrownianMachine(
        potential="(x^2 + y^2) / 2",
        coordinates={
            "x": {"mass": 1, "friction": {"hot": 1, "cold": 1}},
            "y": {"mass": 1, "friction": {"a": 1e-6, "b": 1e-6}},
        },
        reservoirs={
            name: {"temperature": T} for name, T in {"hot": 2, "cold": 1, "a": 1, "b": 1}.items()
        },
        efficiency={"input": "heat_hot + 10*(heat_a - heat_b)", "output": "heat_cold"},
    )
    with pytest.warns(effluct.EffluctWarning):
        flag = (s := effluct.solve(machine)).on_cut_off(np.inf)
    # Visco's φ of y has its branch point at γ1 = −1/20, and the ends cut off only further out.
    assert not flag and np.isfinite(s.cgf([-0.0499999, -0.0500001], 0)).tolist() == [True, False]


def test_a_weak_leak_decides_the_least_likely_efficiency():
    """Without it φ would be least along a line. With it, the fluctuation theorem gives η* = 1."""
    machine = effluct.BrownianMachine(
        potential="(x^2 + y^2 + z^2)/2 + 0.6*x*y + 1e-14*x*z",
        coordinates={
            "x": {"friction": {"hot": 1}, "force": "-0.15*y"},
            "y": {"friction": {"cold": 1}, "force": "0.15*x"},
            "z": {"friction": {"cold": 1}},
        },
        reservoirs={"hot": {"temperature": 2}, "cold": {"temperature": 1}},
        efficiency={"mode": "engine"},
    )
    assert effluct.solve(machine).eta_star == pytest.approx(1, rel=1e-9)


def test_an_efficiency_that_only_resembles_the_most_likely_one():
    """J has a kink at η̄ = 0.6, so it is linear in the distance."""
    step = 1e-7
    slope = BruteForce(GYRATOR).efficiency_ldf(0.6 + step)[0] / step
    found = effluct.solve(GYRATOR).efficiency_ldf("0.6 + 10^-100")
    assert found == pytest.approx(slope * 1e-100, rel=1e-3, abs=0)
