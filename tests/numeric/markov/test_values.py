"""φ and its minima in floats, against high precision and against exact results."""

from fractions import Fraction
from itertools import chain

import mpmath as mp
import numpy as np
import pytest
from flint import arb
from hypothesis import given
from hypothesis import strategies as st
from long_run import share, time_limited
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from support import BruteForce, close, exclusion, model_text, ring, schlogl

import effluct
from effluct._kinds import system_of
from effluct.numeric.arithmetic.arguments import read_arguments
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.linalg.perron.factors import EdgePattern
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.structure.faces import GraphStatistics
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.minimum import Minimum
from effluct.strategies import counting_fields, efficiencies, machines

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
PLAIN = Arithmetic(160)


@pytest.fixture
def by_values_alone(monkeypatch):
    """Fails a test in which Newton's method has to step in."""

    def refuse(*_, **__):
        raise AssertionError("values of φ did not settle it")

    monkeypatch.setattr(Minimum, "negated", refuse)


def statistics_of(machine, *currents):
    system = system_of(machine)
    return system.statistics([system.form(c) for c in currents]) if currents else system.entropy


def in_balls(phi, gamma, plain=PLAIN):
    with plain.active():
        fields = plain.convert(np.array(gamma)[:, None])
        return phi.evaluator(plain)(fields, up_to_degree(len(gamma), 0)).value[0]


def claims_about_phi(statistics, gamma, plain=PLAIN):
    """Asserts that the value of each rung holds φ. Returns the relative errors that they claim."""
    gamma, values, claims = [float(field) for field in gamma], statistics.values, []
    expected = in_balls(statistics.phi, gamma, plain)
    floats = filter(None, [FLOAT64, EXTENDED])
    balls = [rung for rung in values.rungs(Goal(24)) if not rung.is_float] * (
        not statistics.phi.smooth
    )
    for rung in chain(floats, balls[:1]):
        with rung.active():
            pairs = values.of_points([gamma if rung.is_float else list(map(arb, gamma))], rung)
            if rung.is_float:
                batch = values.of_array(np.array([gamma] * 2, rung.dtype).T, rung)
                pairs.append([array[1] for array in batch])
                pairs = [pair for pair in pairs if np.isfinite(pair).all()]
        with PLAIN.active():
            for pair in pairs:
                ball = arb(*(PLAIN.points(np.array(pair)) if rung.is_float else pair))
                assert ball.overlaps(expected), (rung, ball, expected)
                if ball.is_finite():
                    claims.append(float(ball.rad() / abs(expected.mid())))
    return claims


def assert_cumulants_hold(statistics, orders, digits):
    """Floats against ball arithmetic, whose bounds are proofs throughout."""
    found = statistics.cumulants(orders, Goal(9))
    expected = statistics.cumulants(orders, Goal(digits, rigorous=not statistics.phi.smooth))
    assert all(a.overlaps(b) for a, b in zip(found, expected, strict=True))
    assert all(a.is_zero() or a.rel_accuracy_bits() >= Goal(9).bits - 2 for a in found)


@share(0.3, quick=30)
@given(
    machines() | machines(max_states=4, one_way=True) | machines(max_states=2), counting_fields()
)
@time_limited
def test_the_bounds_on_phi(machine, gamma):
    assert claims_about_phi(statistics_of(machine), gamma)


def oscillator(size, hot=0.25, speed=1, cold=1):
    steps = [
        {"from": i, "to": i + 1, "reservoir": r, "law": "bose", "coupling": f"{i + 1} * G_{r}"}
        for i in range(size - 1)
        for r in ("hot", "cold")
    ]
    return effluct.Machine(
        states={i: f"w * {i} * (1 + {i}/100)" for i in range(size)},
        reservoirs={"hot": {"beta": hot}, "cold": {"beta": cold}},
        transitions=steps,
        protocol=[
            {"duration": 1, "set": {"w": 2, "G_hot": speed, "G_cold": 0.1}},
            {"duration": 1, "set": {"w": 1, "G_hot": 0.1, "G_cold": speed}},
        ],
        efficiency={"mode": "engine"},
    )


@pytest.mark.parametrize(("size", "speed"), [(10, 1), (14, 100), (30, 0.3)])
def test_the_bounds_on_phi_for_a_cycle_of_many_states(size, speed):
    statistics = statistics_of(oscillator(size, speed=speed))
    for gamma in (-0.5, -0.4), (0.1, 0.3):
        assert min(claims_about_phi(statistics, gamma)[:-1]) < 1e-10


def test_the_bounds_on_phi_for_a_cold_cycle_of_many_states():
    statistics = statistics_of(oscillator(8, hot=25, cold=100))
    assert min(claims_about_phi(statistics, (-0.5, -0.4), Arithmetic(1200))) < 1e-25


@pytest.mark.parametrize("hot", [0.25, 0.9])
def test_a_cycle_of_many_states_against_high_precision(hot, request):
    """Float64 proves the first machine's J; the second needs more."""
    machine, etas = oscillator(20, hot), [-1, 1]
    expected = effluct.solve(machine, 26).efficiency_ldf(etas).astype(float)
    request.getfixturevalue("by_values_alone")
    found = effluct.solve(machine).efficiency_ldf(etas)
    assert np.abs(found - expected).max() < 1e-10 * expected[-1]


def random_arrays(shape, size, seed):
    rng, line = np.random.default_rng(seed), np.arange(size - 1)
    extra = {
        "chain": (line, line + 1),
        "ring": ([size - 1], [0]),
        "web": rng.integers(size, size=(2, 3 * size)),
    }
    names = rng.permutation(size)
    source, target = names[np.r_[line, extra[shape][0]]], names[np.r_[line + 1, extra[shape][1]]]
    rates, counts = rng.uniform(0.5, 2, (2, len(source))), rng.normal(size=(2, len(source)))
    return effluct.SparseMachine(
        size, source, target, *rates, counts=dict(zip("xy", counts, strict=True))
    )


@share(0.1, quick=9)
@given(
    st.sampled_from(["chain", "ring", "web"]),
    st.sampled_from([70, 20]),
    st.integers(0, 999),
    counting_fields(),
)
@time_limited
def test_the_bounds_for_a_large_steady_machine(shape, size, seed, gamma):
    statistics = statistics_of(random_arrays(shape, size, seed), "x", "y")
    assert claims_about_phi(statistics, [field / 8 for field in gamma])
    assert_cumulants_hold(statistics, up_to_degree(2, 2).powers[1:], 20)


@share(0.3, quick=20)
@given(machines() | machines(max_states=4, one_way=True), efficiencies(), st.sampled_from([9, 20]))
@time_limited
def test_minima_by_values_against_newtons_method(machine, eta, digits):
    statistics, (etas,) = statistics_of(machine), read_arguments(eta=[eta, "inf"])[1]
    arguments = etas, lambda: np.zeros(2), Goal(digits)
    found, expected = (
        statistics.efficiency_ldf(*arguments),
        GraphStatistics.efficiency_ldf(statistics, *arguments),
    )
    assert all(a.overlaps(b) for a, b in zip(found, expected, strict=True))
    assert all(a.is_zero() or a.rel_accuracy_bits() >= Goal(digits).bits - 2 for a in found)


@pytest.mark.usefixtures("by_values_alone")
@pytest.mark.parametrize(("cold", "hot"), [(2, 0.4), (30, 5), (300, 50)])
def test_a_cold_cycle_against_brute_force(cold, hot):
    machine = effluct.load("three-level").with_parameters(beta_c=cold, beta_h=hot)
    with mp.workdps(30 + cold):
        expected = (
            BruteForce(machine).efficiency_ldf(1, -0.7, -0.3)
            if cold < 300
            else -BruteForce(machine).cgf(-0.5, -0.5)
        )
    assert close(effluct.solve(machine).J_rev, expected, 14)
    assert close(effluct.solve(machine).efficiency_ldf(1), expected, 10)


def test_the_symmetric_exclusion_process_has_its_exact_cumulants():
    """Derrida, Douçot and Roche, J. Stat. Phys. 115, 717 (2004), with both boundary times 1."""
    sites, left, right = 11, Fraction(4, 5), Fraction(3, 10)
    length, solution = sites + 1, effluct.solve(exclusion(sites))
    variance = (left + right - 2 * left * right) / length
    variance -= Fraction(2 * length - 1, 3 * length**2) * (left - right) ** 2
    assert solution.cumulant("n") == pytest.approx((left - right) / length, rel=1e-9)
    assert solution.cumulant("n", "n") == pytest.approx(variance, rel=1e-9)
    assert solution.cumulant("n", "m") == pytest.approx(variance, rel=1e-9)


def test_krylov_methods_against_factors(monkeypatch):
    def results():
        solution = effluct.solve(exclusion(9, bias=1.5))
        third, state = solution.cumulant("n", "n", "n"), solution.state()
        return [third, *state[::50], solution.current_ldf("n", 0.3), solution.cumulant("n", "n")]

    monkeypatch.setattr(EdgePattern, "fills_in", True)
    iterated = results()
    monkeypatch.setattr(EdgePattern, "fills_in", False)
    assert iterated == pytest.approx(results(), rel=2e-9)


@pytest.mark.usefixtures("by_values_alone")
def test_a_ring_has_its_exact_rate_function():
    size, current = 100, mp.mpf("0.03")
    tilt = (size * current + mp.sqrt((size * current) ** 2 + 8)) / 4  # solves φ′ = current
    expected = size * current * mp.log(tilt) - (2 * tilt + 1 / tilt - 3)
    assert close(effluct.solve(ring(size)).current_ldf("x", 0.03), expected, 9)


@pytest.mark.parametrize("value", [20, 100, -30])
def test_a_bistable_chain_against_high_precision(value, request):
    machine = schlogl(160)
    expected = effluct.solve(machine, 26).current_ldf(
        "a", value
    )  # too many digits for a search by values
    request.getfixturevalue("by_values_alone")
    assert close(effluct.solve(machine).current_ldf("a", value), expected, 10)
    assert close(effluct.solve(machine, 20).current_ldf("a", value), expected, 20)


@share(0.1, quick=5)
@given(machines(max_states=3, decades=2, smooth=True, near_equilibrium=False), counting_fields())
@time_limited
def test_smooth_cycles_against_high_precision(machine, gamma):
    statistics, orders = statistics_of(machine), up_to_degree(2, 2).powers[1:]
    assert claims_about_phi(statistics, gamma, Arithmetic(80))
    assert_cumulants_hold(statistics, orders, 17)


def stirling(size):
    steps = [
        {"from": i, "to": i + 1, "reservoir": r, "law": "arrhenius", "coupling": coupling}
        for i in range(size - 1)
        for r, coupling in (("hot", "40 * on"), ("cold", "20 * (1 - on)"))
    ]
    return effluct.Machine(
        states={i: f"k * ({i}/3 - 2)^2" for i in range(size)},
        reservoirs={"hot": {"temperature": 2}, "cold": {"temperature": 1}},
        transitions=steps,
        protocol=[
            {"duration": 2, "set": {"k": "2 - t/2", "on": 1}},
            {"duration": 1, "set": {"k": "1.5", "on": 0}},
        ],
    )


def test_a_smooth_lattice_against_high_precision():
    statistics, orders = statistics_of(stirling(10), "work", "heat_hot"), [(1, 0), (1, 1)]
    assert_cumulants_hold(statistics, orders, 13)


@pytest.mark.usefixtures("by_values_alone")
def test_a_very_slow_cycle_tends_to_its_quasistatic_limit():
    """Each contact then starts with a full relaxation, and the rest of it is reversible."""
    protocol = """
        [[protocol]]
        duration = 1
        set = { h = "2 - t", Gamma_h = "1e12", Gamma_c = 0 }
        [[protocol]]
        duration = 1
        set = { h = "0.3 + 0.15*(t - 1)", Gamma_h = 0, Gamma_c = "1e12" }
    """
    text = model_text("two-state")
    text = text[: text.index("[[protocol]]")] + protocol + '[efficiency]\nmode = "engine"'
    machine = effluct.loads(text).with_parameters(beta_h=0.5, beta_c=2)

    def entropy_cgf(g):  # of a sudden change of βE from a to b, and the relaxation after it
        def log_z(x):
            return mp.log(1 + mp.exp(-x))

        quenches = (mp.mpf(1), mp.mpf("1.2")), (mp.mpf("1.8"), mp.mpf(2))
        return (
            sum(log_z(a - g * (b - a)) - log_z(a) + g * (log_z(b) - log_z(a)) for a, b in quenches)
            / 2
        )

    expected = -entropy_cgf(mp.findroot(lambda g: mp.diff(entropy_cgf, g), -0.5))
    assert close(effluct.solve(machine).J_rev, expected, 8)


def test_a_cold_smooth_cycle_against_high_precision():
    statistics = statistics_of(effluct.load("sine").with_parameters(beta_c=24, beta_h=6))
    orders = up_to_degree(2, 2).powers[1:]
    assert_cumulants_hold(statistics, orders, 17)
    assert min(claims_about_phi(statistics, (-0.4, -0.3), Arithmetic(130))) < 1e-10


@pytest.mark.usefixtures("by_values_alone")
@pytest.mark.parametrize("order", [1, -1])
def test_a_very_cold_smooth_cycle_against_its_riccati_equation(order):
    """For the ratio r of the two states' weights; none of its terms is large beside φ."""
    betas, machine = np.array([100, 25]), effluct.load("sine")
    text = model_text("sine").replace('up = "-h"\ndown = "h"', 'down = "h"\nup = "-h"')
    machine = machine if order == 1 else effluct.loads(text)
    assert list(machine.states) == ["up", "down"][::order]

    def slopes(t, y, gamma):
        gap, on = 2 + 0.6 * np.sin(np.pi * t), np.sin(np.pi * t - 0.7)
        down = 2 * np.array([1 - on, 1 + on]) / (1 + np.exp(-betas * gap))
        up, tilt = down * np.exp(-betas * gap), np.exp(-gamma * betas * gap)
        back = down @ (1 / tilt) * y[0]
        return [up @ tilt - (down.sum() - up.sum() + back) * y[0], back - up.sum()]

    def phi(gamma):
        end, options = [0, 0], {"rtol": 1e-11, "atol": [1e-200, 1e-30], "first_step": 1e-3}
        for _ in range(4):
            cycle = solve_ivp(slopes, (0, 2), [end[0], 0], "DOP853", args=(gamma,), **options)
            end = cycle.y[:, -1]
        return end[1] / 2

    expected = -minimize_scalar(phi, (-0.18, -0.17, -0.15), tol=1e-5).fun
    found = effluct.solve(machine.with_parameters(beta_c=100, beta_h=25)).efficiency_ldf(1)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@share(0.1, quick=4)
@given(st.permutations([0, 1, 2]), st.integers(6, 30), st.floats(-0.8, -0.1), st.booleans())
@time_limited
def test_the_gauge_of_a_cold_cycle_against_none(order, beta, field, moving):
    levels = 0, "h", "1.5 * h"
    channels = (0, 1, "hot", "bose"), (1, 2, "cold", "fermi"), (0, 2, "hot", "fermi")
    machine = effluct.Machine(
        states={state: levels[state] for state in order},
        reservoirs={"hot": {"beta": beta}, "cold": {"beta": 2 * beta}},
        transitions=[
            {"from": i, "to": j, "reservoir": r, "law": law, "coupling": f"G_{r}"}
            for i, j, r, law in (*channels, (0, 1, "cold", "fermi"))
        ],
        protocol=[
            {"duration": 0.5, "set": {"h": "1 + sin(t)/5", "G_hot": 1, "G_cold": 4}},
            {"duration": 2, "set": {"h": f"0.9 + {moving:d}*t/10", "G_hot": 0, "G_cold": 1}},
        ],
        efficiency={"mode": "engine"},
    )
    statistics, gamma = statistics_of(machine), [field, 1.1 * field]
    assert statistics.network.cold is not None
    ungauged = NetworkCgf(statistics.network, statistics.forms, gauged=False)
    gauged, plain = (in_balls(phi, gamma) for phi in (statistics.phi, ungauged))
    assert gauged.overlaps(plain)
    assert min(gauged.rel_accuracy_bits(), plain.rel_accuracy_bits()) > 40
    assert claims_about_phi(statistics, gamma)
