"""`effluct check`, on claims whose truth is known from the theory."""

import json
from fractions import Fraction

import mpmath as mp
import pytest
from support import close

import effluct

FERMI = {"f_h": "1/(1 + exp(epsilon/T_h))", "f_c": "1/(1 + exp((epsilon - V)/T_c))"}
DOT = effluct.load("single-dot")


@pytest.mark.parametrize(
    ("model", "claim", "options", "method"),
    [
        ("single-dot", "mean(particles_hot) = (f_h - f_c)/3", {"let": FERMI}, "symbolic"),
        ("single-dot", "cgf(g1, g2) == cgf(-1 - g1, -1 - g2)", {}, "symbolic"),
        ("single-dot", "J(inf) == J(1) == I_origin", {}, "symbolic"),
        ("single-dot", "mean(heat_hot) == 0", {"let": {"V": 0, "T_h": "T_c"}}, "symbolic"),
        ("otto", "eta_traditional == 1 - gap_c/gap_h", {}, "symbolic"),
        ("two-state", "mean(work + heat_hot) == -mean(heat_cold)", {}, "symbolic"),
        ("single-dot", "J(eta_macro) == 0", {}, "numerical"),
        ("coulomb-dots", "J_rev == -cgf(-1/2, -1/2)", {}, "numerical"),
        ("three-level", "mean(work) + mean(heat_hot) == -mean(heat_cold)", {}, "numerical"),
        (
            "single-dot",
            "0 < mean(heat_hot)",
            {"let": {"V": 0}, "ranges": {"T_h": "T_c:inf"}},
            "numerical",
        ),
    ],
)
def test_true_claims(model, claim, options, method):
    verdict = effluct.check(effluct.load(model), claim, **options)
    assert verdict and verdict.method == method and verdict.counterexample is None
    assert ("proved" if method == "symbolic" else "no proof") in str(verdict)


@pytest.mark.parametrize(
    "claim",
    [
        "mean(particles_hot) == (f_h - f_c)/3 + 1e-25",
        "mean(particles_hot) == (f_h - f_c)/3 * (1 + 1e-40*(V - 1))",  # true at the file's values
        "mean(particles_hot) == (f_h - f_c)/3 * sign(epsilon)",
        "mean(particles_hot) >= 0",
    ],
)
def test_a_counterexample_is_one(claim):
    verdict = effluct.check(DOT, claim, FERMI)
    assert not verdict and verdict.method == "numerical"
    values = {name: mp.mpf(value) for name, value in verdict.counterexample.items()}
    assert sum(Fraction(v) != DOT.parameters[n] for n, v in verdict.counterexample.items()) <= 1
    gaps = values["epsilon"] / values["T_h"], (values["epsilon"] - values["V"]) / values["T_c"]
    hot, cold = (1 / (1 + mp.exp(x)) for x in gaps)
    assert close(verdict.left, (hot - cold) / 3, 45)
    assert close(mp.mpf(verdict.left) - mp.mpf(verdict.right), verdict.difference, 3)
    assert verdict == effluct.check(DOT, claim, FERMI)


def test_ranges_decide_where_it_looks():
    assert effluct.check(DOT, "V^2 < 4", ranges={"V": (-2, 2)})
    found = effluct.check(DOT, "V^2 < 4", ranges={"V": (-2, 2.1)}).counterexample
    assert 2 <= float(found["V"]) < 2.1
    derived = effluct.check(effluct.load("two-state"), "beta_c < 2.5", ranges={"beta_c": "2:3"})
    beta = (float(derived.counterexample[name]) for name in ("beta_sum", "delta_beta"))
    assert 2.5 <= sum(beta) / 2 < 3


def test_equal_sides_refute_a_strict_inequality_and_a_tiny_gap_does_not():
    assert effluct.check(DOT, "J_rev < I_origin").difference == "0"
    assert effluct.check(effluct.load("two-state"), "J(eta_macro) > 0").left == "0"
    assert effluct.check(
        DOT, "mean(input) < mean(input) + 1e-80", {"V": 1, "T_h": 2, "T_c": 1, "epsilon": 3}
    )


def test_the_command(run):
    assert run(
        "check", "single-dot", "-mean(particles_cold) == mean(particles_hot)"
    ).stdout.startswith("Holds")
    assert run("check", "single-dot", "V == 2", "--set", "V=2").stdout.startswith("Holds")
    report = json.loads(run("check", "three-step", "eta_star == 1", "--json", status=1).stdout)
    assert not report["holds"] and report["counterexample"]["h1"] == "0.5"
    assert report["left"].startswith("0.770219263454998213815609") and report["right"] == "1"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["J_inf"], "compare two sides"),
        (["J_inf != 0"], "compare two sides"),
        (["J_inf == "], "it is empty"),
        (["mean(wrk) == 0"], "did you mean 'work'"),
        (["work == 0"], "write mean(work)"),
        (["mean(work^2) == 0"], "linear"),
        (["J_ref == 0"], "did you mean 'J_rev'"),
        (["cgf(1) == 0"], "cgf takes 2 arguments"),
        (["__import__('os') == 0"], "claim: in"),
        (["x == 0", "--let", "x=mean(y*work)", "--let", "y=x"], "let"),
        (["V == 0", "--let", "V=J_inf"], "is not a parameter"),
        (["V == 0", "--let", "J_inf=1"], "taken"),
        (["V == 0", "--range", "V=1"], "expected low:high"),
        (["V == 0", "--range", "V=2:1"], "lower bound"),
        (["V == 0", "--range", "W=0:1"], "not in the model or the claim"),
        (["V == 0", "--range", "T_h=-2:-1"], "none lies within"),
        (["eta_star == 1"], "eta_star does not exist"),
    ],
)
def test_bad_claims(arguments, message, run):
    assert message in run("check", "single-dot", *arguments, status=2).stderr
