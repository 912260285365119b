"""A result is zero only if it is, however small the model or the argument makes it."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from support import close, jump

import effluct

UNITS = 100


def coexisting_rates():
    """Interacting two-level units: the gaps, and the rates up and down in the two reservoirs."""
    n = np.arange(UNITS)
    gaps = [sp.Rational(10 + 3 * (UNITS - 1 - 2 * k), UNITS) for k in range(UNITS)]
    baths = {"cold": (10, sp.S.Half), "hot": (1, -sp.S.Half)}
    rates = {
        name: (
            (UNITS - n) * [sp.exp(-beta * (2 + gap - mu) / 2) for gap in gaps],
            (n + 1) * [sp.exp(-beta * (2 - gap + mu) / 2) for gap in gaps],
        )
        for name, (beta, mu) in baths.items()
    }
    return gaps, rates


def test_two_coexisting_phases_make_j_tiny_but_not_zero():
    gaps, rates = coexisting_rates()
    counts = {
        "cold": lambda gap: {"s2": 5},
        "hot": lambda gap: {"s1": 9 * (gap + sp.S.Half), "s2": -5},
    }
    machine = effluct.Machine(
        states=dict.fromkeys(range(UNITS + 1), 0),
        transitions=[
            jump(k, k + 1, up[k], down[k], **counts[name](gaps[k]))
            for name, (up, down) in rates.items()
            for k in range(UNITS)
        ],
        efficiency={"input": "s1", "output": "s2"},
    )
    s = effluct.solve(machine)
    assert close(s.efficiency_ldf(0.2), "1.067e-26", 4)
    curve = s.efficiency_ldf(np.arange(-10, 20) / 10)
    assert (curve > 0).all() and close(curve[12], "1.067e-26", 4)


def gaussian(solution, eta):
    """J right beside η̄, from the means and the covariance."""
    (m1, m2), ((c11, c12), (_, c22)) = solution.means, solution.covariance
    eta = mp.mpf(str(eta))
    return (eta * m1 + m2) ** 2 / (2 * (eta**2 * c11 + 2 * eta * c12 + c22))


@pytest.mark.parametrize("name", ["two-state", "three-level", "sine", "maser", "stirling"])
def test_j_beside_the_most_likely_efficiency(name):
    machine = effluct.load(name)
    s, precise = effluct.solve(machine), effluct.solve(machine, 22)
    near = float(precise.eta_macro) * (1 + np.array([1e-5, -1e-8, 1e-12, 0]))
    found = s.efficiency_ldf(np.append(near, np.linspace(-2, 3, 30)))[: len(near)]
    assert all(close(J, gaussian(precise, eta), 3) for J, eta in zip(found, near, strict=True))


def test_a_long_argument_is_not_taken_for_the_most_likely_efficiency():
    """Under smooth driving, this J is far smaller than the model's own numbers could make it."""
    machine = effluct.load("stirling")
    precise = effluct.solve(machine, 34)
    eta = mp.nstr(precise.eta_macro, 28)
    assert close(effluct.solve(machine, 3).efficiency_ldf(eta), gaussian(precise, eta), 3)


def test_the_rate_function_of_a_smooth_current_beside_its_mean():
    machine = effluct.load("sine")
    precise = effluct.solve(machine, 20)
    mean, variance = precise.cumulant("work"), precise.cumulant("work", "work")
    values = float(mean) * (1 + np.array([1e-5, 1e-9, 1e-14]))
    for x, found in zip(values, effluct.solve(machine).current_ldf("work", values), strict=True):
        assert close(found, (mp.mpf(str(x)) - mean) ** 2 / (2 * variance), 3)


def test_a_given_cgf_is_zero_at_the_most_likely_efficiency_alone():
    s = effluct.solve_gaussian([3, -1], [[5, -2], [-2, 1]])
    found = s.efficiency_ldf(["1/3", "1/3 + 10^-20", "1/3 - 10^-120"])
    assert found == pytest.approx([0, 81 / 4 * 1e-40, 81 / 4 * 1e-240], rel=1e-3, abs=0)


def test_a_j_too_small_for_floats_is_an_error_but_is_still_drawn():
    s = effluct.solve_gaussian([3, 0], [[5, -2], [-2, 1]])
    with pytest.raises(effluct.AccuracyError, match="outside the range of float64"):
        s.efficiency_ldf([1, 1e-200])
    (curve, *_) = effluct.plot.efficiency(s, Figure().subplots(), eta=[-1, 1e-200, 1]).lines
    assert curve.get_ydata()[[0, -1]] == pytest.approx([0.45, 2.25])
    flat = effluct.solve_gaussian(["1e-200", 1], [[1, 0], [0, 1]])
    (curve, *_) = effluct.plot.efficiency(flat, Figure().subplots(), eta=[0, 1]).lines
    assert curve.get_ydata()[[0, -1]] == pytest.approx([0.5, 0.25])


def test_tight_coupling_is_judged_to_the_length_of_the_argument():
    s = effluct.solve(effluct.load("single-dot"), 450)
    with mp.workdps(500):
        beside = s.eta_macro + mp.mpf(10) ** -400
        found = s.efficiency_ldf([s.eta_macro, beside, mp.nstr(beside, 420)])
    assert found[0] == 0 and all(close(J, s.I_origin, 50) for J in found[1:])
    with pytest.raises(effluct.AccuracyError, match="cannot tell whether that value can occur"):
        s.joint_ldf("0.03", "-0.02 - 10^-400")


def test_a_tiny_term_in_a_rate_drives_a_current():
    """With the rates 1 + ε, 1, 1 and 1, the current is ε/(4 + ε)."""
    machine = effluct.Machine(
        states={"a": 0, "b": 0},
        transitions=[jump("a", "b", "1 + exp(-2000)", 1, n=1), jump("a", "b", 1, 1)],
    )
    assert close(effluct.solve(machine, 10).cumulant("n"), mp.exp(-2000) / 4, 10)


def test_tiny_terms_in_a_given_cgf():
    """They give a mean, bring a minimum back from infinity, and loosen a tight coupling."""
    drifting = effluct.solve_cgf("exp(gamma1) - 1 - (1 - exp(-500))*gamma1 + gamma2^2", digits=20)
    assert close(drifting.J_inf, mp.exp(-1000) / 2, 20)
    distant = effluct.solve_cgf(
        "exp(gamma1) - 1 + exp(-500)*(exp(-gamma1) - 1) + gamma2 + gamma2^2"
    )
    assert distant.eta_star == pytest.approx(-250 / -0.5)
    loose = "(gamma1 - gamma2) + (gamma1 - gamma2)^2 + exp(-1500)*(gamma2 + gamma2^2)"
    assert effluct.solve_cgf(loose).eta_star == pytest.approx(2)


def test_a_value_barely_outside_the_support_of_a_given_cgf():
    """A Poisson count cannot be negative, and is zero with the rate 1."""
    s = effluct.solve_cgf("exp(gamma1) - 1 + gamma2 + gamma2^2")
    assert s.joint_ldf(["-1e-100", "0"], 1).tolist() == [np.inf, pytest.approx(1)]


@pytest.mark.parametrize(
    ("count", "possible"),
    [
        ("cos(2*pi*t - 1) - 1 + 1e-9", True),
        ("cos(2*pi*t - 0.001) - 1 + 1e-15", True),
        ("cos(2*pi*t - 1) - 1", False),
        ("cos(2*pi*t - 1) - 1 - 1e-9", False),
    ],
)
def test_a_count_that_is_positive_only_for_a_moment(count, possible):
    """Then the current can be positive. Its rate function is slow, so the support is asked."""
    machine = effluct.Machine(
        states={"a": 0, "b": 0},
        transitions=[jump("a", "b", 1, n="c"), jump("b", "a", 1)],
        protocol=[{"duration": 1, "set": {"c": count}}],
    )
    s = effluct.solve(machine)
    if possible:
        assert s._statistics(s._system.form("n")).support.facets == []
    else:
        assert s.current_ldf("n", 1e-7) == np.inf


@pytest.mark.parametrize("weak", ["1e-20", "0"])
def test_a_weak_coupling_in_a_numerical_onsager_matrix(weak):
    """Channels side by side are conductances in parallel. The driving only sets their pace."""

    def channel(target, rate, force="0", **counts):
        return jump("a", target, f"pace * {rate} * exp({force})", f"pace * {rate}", **counts)

    machine = effluct.Machine(
        parameters={"F1": 1, "F2": 1, "w": weak},
        states={"a": 0, "b": 0, "c": 0},
        transitions=[
            *(channel(target, 1) for target in "bc"),
            channel("b", 1, "F1", n1=1),
            channel("c", 1, "F2", n2=1),
            channel("b", "w", "F2", n2=1),
        ],
        protocol=[{"duration": 1, "set": {"pace": pace}} for pace in (1, 3)],
        efficiency={"input": "F1 * n1", "output": "F2 * n2"},
    )
    near = effluct.derive(machine).near_equilibrium({"F1": 0, "F2": 0})
    found, w = near.evaluate(near.onsager), mp.mpf(weak)
    assert not near.closed_form and close(found[0, 0], mp.mpf(1) / 3, 8)
    assert all(close(entry, -2 * w / (3 * (2 + w)), 8) for entry in (found[0, 1], found[1, 0]))
