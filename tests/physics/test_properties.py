"""The fluctuation theorem and the accuracy promise on random machines.

`make test-long` runs these on many more machines.
"""

import json

import mpmath as mp
import pytest
import sympy as sp
from hypothesis import given
from long_run import sharded, share, time_limited
from support import BruteForce, close, model_text

import effluct
from effluct.strategies import counting_fields, efficiencies, machines
from effluct.symbolic.markov.jumps import RATE_LAWS

# The two tests of every check get the profile's full number of machines, the others a share.
fewer = share(0.1)


@fewer
@given(machines(max_states=2, driving=["symmetric", "asymmetric"]), counting_fields())
@time_limited
def test_two_state_cycles_obey_the_fluctuation_theorem(machine, gamma):
    forward, backward = (effluct.solve(m, digits=40) for m in (machine, machine.reversed()))
    assert close(forward.cgf(*gamma), backward.cgf(-1 - gamma[0], -1 - gamma[1]), 40)


@sharded
@given(machine=machines())
@time_limited
def test_every_check_in_float64(shard, machine):
    result = effluct.verify(machine, digits=None)
    assert result.passed, str(result)


@sharded
@given(machine=machines())
@time_limited
def test_every_check_at_high_precision(shard, machine):
    result = effluct.verify(machine, digits=30)
    assert result.passed, str(result)
    assert result["generator_symmetry"].status == "passed"


@fewer
@given(machines(), efficiencies())
@time_limited
def test_float64_and_certificates_against_many_digits(machine, eta):
    quick, precise = effluct.solve(machine), effluct.solve(machine, digits=30)
    value = precise.efficiency_ldf(eta)
    assert abs(quick.efficiency_ldf(eta) - value) <= 1e-10 * precise.I_origin
    low, high = effluct.solve(machine, digits=12).efficiency_bounds(eta)
    assert low <= value * (1 + mp.mpf("1e-30")) and value * (1 - mp.mpf("1e-30")) <= high


@fewer
@given(machines(max_states=4), counting_fields())
@time_limited
def test_cgf_against_brute_force(machine, gamma):
    expected = BruteForce(machine).cgf(*(mp.mpf(g.numerator) / g.denominator for g in gamma))
    for digits in (None, 30):
        value = effluct.solve(machine, digits).cgf(*gamma)
        assert value == 0 if abs(expected) < 1e-90 else close(value, expected, digits or 10)


@pytest.mark.parametrize("law", RATE_LAWS.values())
def test_rate_laws_obey_local_detailed_balance(law):
    x = sp.Symbol("x", positive=True)
    ratio = (law(x) / law(-x)).replace(lambda e: isinstance(e, sp.Abs), lambda e: sp.Abs(*e.args))
    assert sp.simplify(ratio**2 - sp.exp(-2 * x)) == 0


@pytest.mark.parametrize("name", effluct.models())
def test_the_catalogue_verifies(name, run):
    result = json.loads(run("verify", name, "--json").stdout)
    statuses = {check["name"]: check["status"] for check in result["checks"]}
    assert result["passed"] and statuses["generator_symmetry"] == statuses["crossing"] == "passed"


def test_broken_detailed_balance_is_caught_and_located(run, tmp_path):
    broken = model_text("kinesin").replace('"k21 * load_1"', '"1.001 * k21 * load_1"')
    (tmp_path / "broken.toml").write_text(broken)
    report = run("verify", "broken.toml", status=1).stdout
    assert "FAILED" in report and "(transition 2)" in report
    result = effluct.verify(effluct.loads(broken))
    for name in (
        "detailed_balance",
        "generator_symmetry",
        "cgf_symmetry",
        "rate_symmetry",
        "least_likely",
    ):
        assert result[name].status == "failed"
    assert result["convexity"].status == "passed"


def test_a_false_symmetry_is_not_proved():
    from effluct.symbolic.markov.balance import proves_symmetry

    assert not proves_symmetry(
        effluct.loads(model_text("kinesin").replace("-f * steps", "-2 * steps"))
    )


@pytest.mark.parametrize("digits", [None, 20])
def test_a_wrongly_reversed_protocol_is_caught(digits):
    machine = effluct.load("three-step")
    fields_only = machine.with_parameters(h1=2, h3=0.5)  # but not the couplings or the durations
    for wrong in (machine, fields_only):
        result = effluct.verify(machine, digits, reversed_machine=wrong)
        for name in ("cgf_symmetry", "rate_symmetry", "reversed_least_likely"):
            assert result[name].status == "failed"
