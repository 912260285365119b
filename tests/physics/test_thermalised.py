"""Thermalising strokes: reference values, a brute force, and the limit of strong coupling."""

import json
import warnings
from itertools import combinations, permutations

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from long_run import share, time_limited
from support import close, within_error
from test_reference import flattened
from thermalised_support import (
    ENGINE,
    INPUTS,
    BruteCycle,
    mixed_qutrit,
    oscillator,
    stroke,
    thermal_model,
)

import effluct
from effluct._io.toml import parse_toml
from effluct.strategies import counting_fields, machines, quantum_machines

REFERENCE = json.loads((INPUTS / "thermalised-reference.json").read_text())


def random_machines(**options):
    options = {"thermalize": True, "decades": 2} | options
    return machines(max_states=3, **options) | quantum_machines(max_levels=3, **options)


def tables_of(machine):
    return {k: v for k, v in parse_toml(effluct.dumps(machine)).items() if k != "format"}


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{case['model']}-{case['reverse']}")
def test_analyze_prints_the_reference_digits(case, run):
    model = "ideal-otto" if case["model"] == "ideal-otto.toml" else INPUTS / case["model"]
    options = [f"--eta={p['eta']}" for p in case["expect"]["curve"]] + ["--reverse"] * case[
        "reverse"
    ]
    expected = flattened(case["expect"])
    precise = json.loads(
        run("analyze", model, *options, "--json", "--digits=30", "--certify").stdout
    )
    assert all(close(*pair, 30) for pair in zip(flattened(precise), expected, strict=True))
    for name, ends in precise["bounds"].items():
        low, value, high = map(mp.mpf, (ends["lower"], case["expect"][name], ends["upper"]))
        assert low <= value <= high < low + 1e-29
    floats = flattened(json.loads(run("analyze", model, *options, "--json").stdout))
    np.testing.assert_allclose(np.array(floats, float), np.array(expected, float), 1e-9)


@share(0.1, quick=10)
@given(random_machines(), counting_fields(), st.integers(0, 3), st.integers(0, 99))
@time_limited
def test_random_machines_against_brute_force(machine, gamma, cycles, hundredths):
    with mp.workdps(60), warnings.catch_warnings():
        warnings.simplefilter("ignore", effluct.EffluctWarning)
        brute, fields = BruteCycle(machine), [mp.mpmathify(g) for g in gamma]
        rest = machine.period * sp.Rational(2 * hundredths + 1, 200)
        t, rest = cycles * machine.period + rest, brute.value(rest, 0)
        expected = brute.cgf(*fields), brute.generating_function(*fields, cycles, rest)
        rho = np.array(brute.state(rest).tolist(), complex)
        for digits, tolerance in ((None, 1e-9), (25, 1e-24)):
            solution = effluct.solve(machine, digits)
            found = solution.cgf(*gamma), solution.generating_function(*gamma, t)
            for value, truth in zip(found, expected, strict=True):
                assert abs(value - truth) <= tolerance * abs(truth) + 1e-55
            state = solution.state(t).astype(complex)
            np.testing.assert_allclose(
                state, rho if state.ndim == 2 else rho.diagonal(), 1e-9, 1e-10
            )


@share(0.1, quick=6)
@given(machine=random_machines() | random_machines(smooth=True, near_equilibrium=False))
@time_limited
def test_every_check_passes_on_random_machines(machine):
    result = effluct.verify(machine, digits=None)
    assert result.passed, str(result)
    assert result["cgf_symmetry"].status == "passed"


def strongly_coupled(machine, coupling):
    """With transitions between all levels in place of each thermalising stroke."""
    tables = tables_of(machine)
    transitions = tables.get("transitions", [])
    for name in machine.reservoirs:
        rates = {"reservoir": name, "law": "fermi", "coupling": f"contact_{name}"}
        transitions += [{"from": a, "to": b} | rates for a, b in combinations(machine.states, 2)]
    for row in tables["protocol"]:
        bath = row.pop("thermalize", None)
        row["set"] |= {f"contact_{name}": coupling * (name == bath) for name in machine.reservoirs}
        row["set"] |= {control: 0 for control in row["set"] if bath and control[0] == "k"}
    return type(machine)(**tables | {"transitions": transitions})


@share(0.1, quick=8)
@given(random_machines(near_equilibrium=False, decades=0))
@time_limited
def test_a_thermalising_stroke_is_the_limit_of_strong_coupling(machine):
    tables = tables_of(machine)
    for row in tables["protocol"]:  # rates use the bare energies, so those must be all of H
        row["set"] |= {c: 0 for c in row["set"] if "thermalize" in row and c[0] == "g"}
    ideal = type(machine)(**tables)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", effluct.EffluctWarning)
        limit, strong = (effluct.solve(m) for m in (ideal, strongly_coupled(ideal, 2000)))
        scale = limit.covariance.trace() + 1e-100
        for name in ("means", "covariance", "J_inf"):
            np.testing.assert_allclose(
                getattr(strong, name), getattr(limit, name), 3e-9, 1e-12 * scale
            )


@pytest.mark.parametrize("seed", range(2))
def test_the_same_limit_holds_for_full_hamiltonians_from_matrices(seed):
    """The strong jumps run between the eigenstates that NumPy finds."""
    rng, on = np.random.default_rng(seed), sp.symbols("hot turn cold")
    matrices = [(a := rng.normal(size=(3, 3, 2)) @ [1, 1j]) + a.conj().T for _ in on]
    H = sum((sp.Matrix(h) * x for h, x in zip(matrices, on, strict=True)), sp.zeros(3))
    settings = [{str(y): int(x == y) for y in on} for x in on]
    jumps, counts = [], []
    for k, (name, beta) in zip((0, 2), (("hot", 0.25), ("cold", 2)), strict=True):
        energies, vectors = np.linalg.eigh(matrices[k])
        for i, j in permutations(range(3), 2):
            gap = energies[j] - energies[i]
            jump = np.outer(vectors[:, j], vectors[:, i].conj())
            jumps.append(sp.Matrix(jump * np.sqrt(100 / (1 + np.exp(beta * gap)))) * on[k])
            counts.append({f"heat_{name}": gap, "work": -gap})
    ordinary = [stroke(1, **values) for values in settings]
    ideal = [
        s | {"thermalize": b} if b else s
        for s, b in zip(ordinary, ("hot", "", "cold"), strict=True)
    ]
    limit = effluct.solve(effluct.QuantumMachine(H, protocol=ideal, **ENGINE))
    strong = effluct.solve(effluct.QuantumMachine(H, jumps, counts, protocol=ordinary, **ENGINE))
    for name in ("means", "covariance", "J_inf", "eta_star"):
        np.testing.assert_allclose(getattr(strong, name), getattr(limit, name), 3e-9)


@pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
@pytest.mark.parametrize(
    ("cycles", "rest"), [(0, "0.25"), (0, "0.5"), (1, "0"), (3, "1.5"), (2, "2.4")]
)
def test_records_that_end_anywhere_in_a_mixed_cycle(cycles, rest):
    machine = mixed_qutrit()
    with mp.workdps(40):
        expected = BruteCycle(machine).generating_function(0.25, -0.5, cycles, rest)
    found = effluct.solve(machine, 25).generating_function(0.25, -0.5, f"{cycles}*5/2 + {rest}")
    assert close(found, expected, 25)


def test_a_stroke_without_duration_at_the_start_counts_once_in_each_cycle():
    machine = thermal_model("ideal-three")
    tables = tables_of(machine)
    tables["protocol"][0]["duration"] = 0
    solution = effluct.solve(effluct.Machine(**tables))
    per_cycle = 2 * effluct.solve(machine).cgf(0.3, -0.2)
    assert solution.cgf(0.3, -0.2) == pytest.approx(per_cycle, rel=2e-9)
    growth = np.diff(np.log([solution.generating_function(0.3, -0.2, t) for t in (1, 2, 3)]))
    np.testing.assert_allclose(growth, per_cycle, 1e-7)
    assert solution.generating_function(0.3, -0.2, 0) == pytest.approx(1, rel=1e-9)
    weights = np.exp(-np.array([0, 2, 5]) / 4)
    np.testing.assert_allclose(solution.state(0), weights / weights.sum(), 1e-9)


def husimi_q(ramp, first, last):
    """Q*, from two solutions of the classical oscillator (Husimi 1953)."""
    from scipy.integrate import solve_ivp

    def motion(t, y):
        return [y[1], -ramp(t) * y[0], y[3], -ramp(t) * y[2]]

    X, dX, Y, dY = solve_ivp(motion, (0, 1), [0, 1, 1, 0], "DOP853", rtol=1e-13, atol=1e-14).y[
        :, -1
    ]
    return (first**2 * (last**2 * X**2 + dX**2) + last**2 * Y**2 + dY**2) / (2 * first * last)


@pytest.mark.parametrize("smooth", [False, True], ids=["sudden", "ramp"])
def test_an_oscillator_has_the_known_generating_function(smooth):
    """⟨u^n v^m⟩ of Deffner and Lutz, Phys. Rev. E 77, 021128 (2008), in each work stroke."""
    baths = {"hot": {"temperature": 2}, "cold": {"temperature": 0.5}}
    ramps = ((1, "1 + 3*t"), (1, "4 - 3*(t - 2)")) if smooth else ()
    solution = effluct.solve(oscillator(70 if smooth else 100, ramps, baths=baths))
    Q = husimi_q(lambda t: 1 + 3 * t, 1, 2) if smooth else 5 / 4

    def leg(beta, start, field, end, last_field):
        u, v = np.exp((field - beta) * start), np.exp(-last_field * end)
        total = 2 / (Q * (1 - u**2) * (1 - v**2) + (1 + u**2) * (1 + v**2) - 4 * u * v)
        return np.log(np.sqrt(total) * (1 - np.exp(-beta * start)))

    for g1, g2 in [(-0.5, -0.5), (-0.05, 0.02), (-0.3, -0.2)]:
        hot, cold = 1.5 * g1 - 2 * g2, -2 * g2
        expected = (leg(2, 1, cold, 2, hot) + leg(0.5, 2, hot, 1, cold)) / (4 if smooth else 2)
        assert solution.cgf(g1, g2) == pytest.approx(expected, rel=1e-9)


def test_a_smooth_unitary_stroke_to_many_digits():
    """A field that turns at a steady rate has Rabi's transition probability."""
    tables = tables_of(thermal_model("ideal-otto"))
    tables["coherent"][0]["phase"] = "angle"
    for k, row in enumerate(tables["protocol"]):
        row["set"]["angle"] = "-t/2" if k == 0 else 0
    turning = effluct.QuantumMachine(**tables)
    tables["protocol"][0]["set"] |= {
        "angle": 0,
        "gap": "gap_c - 1/2",
    }  # in the frame that turns too
    with mp.workdps(50):
        expected = BruteCycle(effluct.QuantumMachine(**tables)).cgf(0.25, -0.5)
    assert close(effluct.solve(turning, 30).cgf(0.25, -0.5), expected, 30)
    assert effluct.solve(turning).cgf(0.25, -0.5) == pytest.approx(float(expected), rel=1e-9)


def test_currents_are_bounded_and_the_edge_has_its_own_rate():
    solution = effluct.solve(thermal_model("ideal-three"))
    hot, cold = np.exp(-np.array([0, 2, 5]) / 4), np.exp(-np.array([0, 1.5, 2]))
    top = -np.log(hot[2] / hot.sum() * cold[0] / cold.sum()) / 2
    found = solution.current_ldf("heat_hot", [2.5, 2.5001, -2.6])
    assert found[0] == pytest.approx(top, rel=1e-9) and (found[1:] == np.inf).all()
    assert solution.joint_ldf(1, 1) == np.inf


@pytest.mark.parametrize("rotated", [False, True])
def test_levels_that_scale_alike_are_tightly_coupled(rotated):
    """Also where the rounding of a change of basis keeps the two Hamiltonians from commuting."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0] if rotated else np.eye(3)
    on, off = sp.symbols("on off")
    hot, cold = (sp.Matrix(turn @ np.diag([0, gap, 2.5 * gap]) @ turn.T) for gap in (3, 1))
    protocol = [stroke(1, "hot", on=1, off=0), stroke(1, "cold", on=0, off=1)]
    solution = effluct.solve(
        effluct.QuantumMachine(on * hot + off * cold, protocol=protocol, **ENGINE)
    )
    assert solution.structure.tight_coupling and solution.eta_star is None
    assert solution.eta_traditional == pytest.approx(2 / 3, rel=1e-9)
    a, b = (np.exp(-x * np.array([0, 1, 2.5])) for x in (0.75, 2))
    expected = -np.log(np.sqrt(a * b).sum() ** 2 / a.sum() / b.sum()) / 2
    np.testing.assert_allclose(solution.efficiency_ldf([0.2, 1, np.inf]), expected, 1e-9)


def test_a_cold_machine_has_tiny_results_and_no_false_zero():
    machine = thermal_model("ideal-three").with_parameters(T_h="1/500", T_c="1/1000")
    with mp.workdps(900):
        expected = -BruteCycle(machine).cgf(-0.5, -0.5)
    assert 0 < expected < mp.mpf("1e-400")
    assert close(effluct.solve(machine, 12).J_rev, expected, 12)


def test_time_symmetry_goes_by_what_the_statistics_depend_on():
    def symmetric(*protocol):
        machine = effluct.Machine(states={0: 0, 1: "x", 2: "x^2"}, protocol=protocol, **ENGINE)
        return effluct.solve(machine).structure.time_symmetric

    hot, cold = stroke(1, "hot", x=3), stroke(0, "cold", x=2)
    assert symmetric(hot, stroke(5, x=7), cold)
    assert not symmetric(hot, stroke(0, "hot", x=4), cold)
    assert symmetric(hot, stroke(0, "hot", x=4), cold, stroke(2, "hot", x=4))
    otto = effluct.solve(thermal_model("ideal-otto")).structure
    assert otto.time_symmetric is False and otto.complete


def test_an_incomplete_entropy_production_is_named():
    tables = tables_of(thermal_model("transverse"))
    tables["efficiency"] = {"input": "heat_hot", "output": "work"}
    solution = effluct.solve(effluct.QuantumMachine(**tables))
    with pytest.warns(effluct.EffluctWarning, match=r"thermalisation in stroke 1"):
        assert not solution.structure.complete
    total = effluct.solve(thermal_model("transverse")).means.sum()
    assert solution.cumulant("entropy_production") == pytest.approx(total, rel=1e-9)


@pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
@pytest.mark.parametrize("name", ["ideal-otto", "transverse", "ideal-three", "mixed"])
def test_simulated_records_have_the_exact_generating_function(name):
    machine = mixed_qutrit() if name == "mixed" else thermal_model(name)
    period, brute = float(machine.period), BruteCycle(machine)
    records = effluct.simulate(machine, 2 * period + 0.625, samples=20_000, seed=3)
    for gamma in [(0.05, 0), (-0.1, -0.15)]:
        with mp.workdps(20):
            expected = float(brute.generating_function(*gamma, 2, 0.625))
        assert within_error(np.exp(gamma[0] * records.input + gamma[1] * records.output), expected)


def test_derivatives_and_an_optimum():
    machine = thermal_model("ideal-otto")
    with mp.workdps(50):
        step = sp.Rational(1, 10**15)
        sides = [BruteCycle(machine.with_parameters(kick=f"0.3 + {s}")) for s in (step, -step)]
        expected = (sides[0].cgf(0.25, 0.5) - sides[1].cgf(0.25, 0.5)) / 2e-15
    gradient = effluct.solve(machine).gradient("cgf(0.25, 0.5)")
    assert gradient["kick"] == pytest.approx(float(expected), rel=1e-9)
    best = effluct.optimize(
        machine.with_parameters(kick=0), maximize="-mean(work)", over={"gap_h": (1, 9)}
    )
    gap = mp.findroot(
        lambda x: mp.diff(lambda y: (y - 1) * (1 / (1 + mp.exp(y / 5)) - 1 / (1 + mp.e**2)), x), 5
    )
    assert float(best.parameters["gap_h"]) == pytest.approx(float(gap), rel=1e-9)


@pytest.mark.parametrize("splitting", ["0", "1e-14", "1e-40"])
def test_eigenvalues_that_repeat_or_all_but_do(splitting):
    """A triangle of equal couplings has the eigenvalues 2g, −g and −g."""
    machine = effluct.QuantumMachine(
        states={"a": 0, "b": "x", "c": "2*x"},
        coherent=[{"from": a, "to": b, "amplitude": "g"} for a, b in combinations("abc", 2)],
        protocol=[
            stroke(1, x=splitting, g=1),
            stroke(1, "hot", x=splitting, g=2),
            stroke(0.5, x=1, g=0.3),
            stroke(1, "cold", x=1, g=0),
        ],
        **ENGINE,
    )
    with mp.workdps(70):
        brute = BruteCycle(machine)
        expected = brute.cgf(0.25, -0.5), brute.generating_function(0.25, -0.5, 1, 2.25)
    for digits, tolerance in ((None, 1e-9), (50, 1e-49)):
        solution = effluct.solve(machine, digits)
        found = solution.cgf(0.25, -0.5), solution.generating_function(0.25, -0.5, 5.75)
        assert all(abs(a / b - 1) < tolerance for a, b in zip(found, expected, strict=True))
