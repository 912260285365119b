"""Quantum machines: exact results, the jump machines that they contain, and a brute force."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from long_run import share, time_limited
from quantum_support import (
    BATHS,
    DOWN,
    OTTO,
    WAVE,
    BruteLindblad,
    chain,
    engine,
    ladder,
    strokes,
    term,
    thermal,
    with_a_silent_term,
)
from scipy.optimize import minimize_scalar
from support import JUMP_MODELS, close, model_text

import effluct
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.ldf.transforms import cumulants
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.quantum.cgf import evaluator, operators, state
from effluct.strategies import counting_fields, machines, quantum_machines

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")


def landmarks(s):
    return [*s.means, *s.covariance.flat, s.J_rev, s.J_inf, s.I_origin, s.eta_star or 0]


def atom(rabi=4, efficiency=None):
    H = sp.Matrix([[0, 1], [1, 0]]) * sp.S(rabi) / 2
    return effluct.QuantumMachine(H, [DOWN], counts={"n": [1]}, efficiency=efficiency)


# Without coherence


@pytest.mark.parametrize("name", [m for m in JUMP_MODELS if m not in ("sine", "warming")])
def test_zero_amplitudes_give_the_jump_machine_to_50_digits(name):
    machine = effluct.load(name)
    quantum = with_a_silent_term(machine)
    assert isinstance(quantum, effluct.QuantumMachine)
    a, b = (effluct.solve(m, 50) for m in (machine, quantum))
    results = [[*landmarks(s), s.efficiency_ldf("0.3"), s.cgf("0.5", -1)] for s in (a, b)]
    assert all(close(x, y, 50) for x, y in zip(*results, strict=True))
    assert all(
        close(x.real, p, 50) for x, p in zip(b.state("0.4").diagonal(), a.state("0.4"), strict=True)
    )
    assert list(vars(a.structure).values())[:5] == list(vars(b.structure).values())[:5]


def test_a_collective_machine_without_its_coupling_is_a_jump_machine():
    quantum = effluct.load("two-qubits").with_parameters(g=0)
    single = [
        thermal(a, b, t.reservoir, t.coupling)
        for t in quantum.transitions
        for a, b in zip(t.source, t.target, strict=True)
    ]
    baths = {"hot": {"temperature": "T_h"}, "cold": {"temperature": "T_c"}}
    classical = effluct.Machine(
        states=quantum.states,
        transitions=single,
        parameters=quantum.parameters,
        reservoirs=baths,
        efficiency={"mode": "engine"},
    )
    results = (landmarks(effluct.solve(m, 50)) for m in (quantum, classical))
    assert all(close(x, y, 50) for x, y in zip(*results, strict=True))


@pytest.mark.parametrize("name", ["sine", "warming"])
def test_zero_amplitudes_give_a_smooth_jump_machine(name):
    machine = effluct.load(name)
    a, b = (landmarks(effluct.solve(m)) for m in (machine, with_a_silent_term(machine)))
    np.testing.assert_allclose(b, a, 2e-9)


@share(0.1, quick=6)
@given(machine=machines(max_states=3, decades=6, near_equilibrium=False, one_way=True))
@time_limited
def test_zero_amplitudes_keep_the_edges_of_a_one_way_machine(machine):
    a, b = (effluct.solve(m) for m in (machine, with_a_silent_term(machine)))
    sigma = np.multiply.outer(a.means, [-1, 0, 0.5, 40])
    results = [[*landmarks(s), *s.joint_ldf(*sigma)] for s in (a, b)]
    np.testing.assert_allclose(*results, 2e-9)


def test_a_cycle_whose_cold_bath_only_pumps_has_the_limit_of_the_jump_machine():
    pump = {"from": 0, "to": 1, "reservoir": "cold", "forward": 2, "backward": 0}
    machine = effluct.Machine(
        states={0: 0, 1: "w"},
        transitions=[thermal(0, 1, "hot", 1, "fermi"), pump],
        reservoirs=BATHS,
        protocol=strokes((1, 0.25), (1, 1), (1, 0.55), (1, 1.3), names="w"),
        efficiency={"mode": "heat-pump"},
    )
    a, b = (effluct.solve(m) for m in (machine, with_a_silent_term(machine)))
    assert b.structure.minimum_at_infinity and b.I_origin == pytest.approx(a.I_origin, rel=1e-9)


# Exact results


def test_resonance_fluorescence():
    """At Ω = 2γ, φ = 2(exp(γ/3) − 1) for unit Ω/2 (Garrahan and Lesanovsky, 2010)."""
    s = effluct.solve(effluct.QuantumMachine([[0, 1], [1, 0]], [2 * DOWN], {"n": [1]}), 40)
    for order in (1, 2, 3, 7):
        assert close(s.cumulant(*"n" * order), mp.mpf(2) / 3**order, 40)
    for x in ("0.1", "3"):
        assert close(s.current_ldf("n", x), 3 * mp.mpf(x) * (mp.log(3 * mp.mpf(x) / 2) - 1) + 2, 40)
    assert s.current_ldf("n", "-0.1") == mp.inf


@pytest.mark.parametrize("rabi", ["1/4", "4"])
def test_the_chance_of_no_photon_decays_as_the_slowest_amplitude(rabi):
    expected = (1 - mp.sqrt(mp.mpc(1 - 4 * mp.mpmathify(sp.S(rabi)) ** 2)).real) / 2
    assert close(effluct.solve(atom(rabi), 20).current_ldf("n", 0), expected, 20)


def test_the_density_matrix_of_a_driven_atom():
    rho = effluct.solve(atom(4), 40).state()
    assert close(rho[1, 1].real, mp.mpf(16) / 33, 40) and close(rho[0, 1].imag, mp.mpf(4) / 33, 40)
    assert rho[0, 1].real == rho[0, 0].imag == 0 and rho[1, 0] == rho[0, 1].conjugate()


def test_a_driven_cavity_emits_as_a_poisson_process_from_a_nearly_pure_state():
    lowering = np.diag(np.sqrt(np.arange(1, 24)), 1)
    cavity = effluct.QuantumMachine((lowering + lowering.T) / 2, [lowering], {"n": [1]})
    s = effluct.solve(cavity)
    np.testing.assert_allclose([s.cumulant(*"n" * k) for k in (1, 2, 3)], 1, 1e-9)
    assert s.current_ldf("n", 1.5) == pytest.approx(1.5 * np.log(1.5) - 0.5, rel=1e-9)


def test_the_maser_beats_the_classical_uncertainty_relation():
    """At the values of Kalaee, Wacker and Potts (2021), its ratio falls to 1.68."""
    warm, cool = ({"beta": f"log(1 + 1/{n})/{gap}"} for n, gap in ((5, 3), (0.027, 1)))
    transitions = [thermal(0, 2, "hot", 0.1), thermal(1, 2, "cold", 2)]
    maser = engine(
        {0: 0, 1: 2, 2: 3},
        [term(0, 1, 0.15, 0, 2)],
        transitions,
        reservoirs={"hot": warm, "cold": cool},
    )
    s = effluct.solve(maser)
    assert s.covariance[1, 1] / s.means[1] ** 2 * s.means.sum() == pytest.approx(1.68, abs=0.005)


def swap_engine():
    """Two qubits that a π pulse exchanges, after each has met its bath. Work is tied to heat."""
    up_a, up_b = (["gg", "ge"], ["eg", "ee"]), (["gg", "eg"], ["ge", "ee"])
    return engine(
        {"gg": 0, "ge": "b", "eg": "a", "ee": "a + b"},
        [term("ge", "eg", "g")],
        [thermal(*up_a, "hot", "k", "fermi"), thermal(*up_b, "cold", "k", "fermi")],
        protocol=strokes((1, 2, 1, 0, 1), (1, 1, 1, "pi/2", 0), names="a b g k"),
    )


def test_a_swap_couples_tightly_although_its_graph_does_not_show_it():
    s = effluct.solve(swap_engine(), 25)
    assert s.structure.tight_coupling and s.eta_star is None
    assert close(s.eta_traditional, "0.5", 25) and s.efficiency_ldf(s.eta_macro) == 0
    gap = 1 / (1 + mp.exp(0.5)) - 1 / (1 + mp.exp(2))
    assert close(s.cumulant("work"), -gap * mp.tanh(0.5) / 2, 25)
    assert close(s.J_inf, -BruteLindblad(swap_engine()).precise_cgf(-0.5, -0.5), 25)


def test_optical_frequencies_cost_no_digit():
    maser = effluct.load("maser").with_parameters(detuning=0.7)
    optical = maser.with_parameters(E_upper="3e15", E_lower="1e15", T_h="1e16", T_c="5e14")
    np.testing.assert_allclose(*(landmarks(effluct.solve(m)) for m in (optical, maser)), 2e-9)


# Against the brute force


@share(0.1)
@given(machine=quantum_machines(near_equilibrium=False, decades=2), gamma=counting_fields())
@time_limited
def test_phi_the_state_and_finite_times_are_those_of_a_brute_force(machine, gamma):
    s, brute = effluct.solve(machine), BruteLindblad(machine)
    assert s.cgf(*gamma) == pytest.approx(brute.cgf(*gamma), rel=1e-8, abs=1e-11)
    np.testing.assert_allclose(s.state(0.7), brute.state(0.7), atol=1e-9)
    assert s.generating_function(*gamma, 9.3) == pytest.approx(
        brute.generating_function(gamma, 9.3), 1e-8
    )


@share(0.03, quick=3)
@given(machine=quantum_machines(max_levels=3, near_equilibrium=False, decades=0, smooth=True))
@time_limited
def test_smooth_strokes_are_those_of_a_brute_force(machine):
    s, brute = effluct.solve(machine), BruteLindblad(machine)
    assert s.cgf(-0.3, -0.4) == pytest.approx(brute.cgf(-0.3, -0.4), rel=1e-8, abs=1e-10)
    np.testing.assert_allclose(s.state(0.7), brute.state(0.7), atol=1e-8)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("maser", {"T_c": "0.002", "T_h": "0.05"}),
        ("maser", {"T_h": "0.500000001", "epsilon": "1e-9"}),
        ("maser", {"epsilon": "1e6", "leak": "1e-9"}),
        ("qubit-otto", {"T_c": "0.01", "T_h": "0.05"}),
        ("qubit-otto", {"gap_h": "2000", "gap_c": "1000", "T_h": "4000", "T_c": "500"}),
    ],
    ids=["cold", "near equilibrium", "stiff", "cold cycle", "many oscillations"],
)
def test_hard_machines_keep_their_digits(name, changes):
    machine = effluct.load(name).with_parameters(**changes)
    brute, rough, fine = BruteLindblad(machine), effluct.solve(machine), effluct.solve(machine, 25)
    with mp.workdps(120):
        assert close(fine.cgf("-0.3", "-0.45"), brute.precise_cgf("-0.3", "-0.45"), 25)
    np.testing.assert_allclose(landmarks(rough), np.array(landmarks(fine), float), 1e-9)
    assert close(fine.J_rev, effluct.solve(machine.reversed(), 25).J_rev, 25)


@pytest.mark.parametrize(
    "machine",
    [chain(5), ladder(9), ladder(9, OTTO), ladder(7, WAVE)],
    ids=["32 levels", "steady", "strokes", "smooth"],
)
def test_larger_machines_are_those_of_a_brute_force(machine):
    s, brute = effluct.solve(machine), BruteLindblad(machine)
    assert s.cgf(-0.4, -0.1) == pytest.approx(brute.cgf(-0.4, -0.1), rel=1e-8)
    if len(machine.states) < 32:
        np.testing.assert_allclose(s.state(1.2), brute.state(1.2), atol=1e-9)
        assert s.generating_function(0.1, 0.2, 7.2) == pytest.approx(
            brute.generating_function((0.1, 0.2), 7.2), 1e-8
        )


def test_a_long_chain_without_a_leak_is_tightly_coupled():
    s = effluct.solve(chain(5, leak=0), 20)
    assert s.structure.tight_coupling and close(s.eta_traditional, "0.5", 20)


def test_a_change_of_basis_changes_nothing():
    rng = np.random.default_rng(1)
    raw = rng.normal(size=(4, 4, 4)) + 1j * rng.normal(size=(4, 4, 4))
    U, H, jumps = (
        np.linalg.qr(raw[0])[0],
        raw[1] + raw[1].conj().T,
        [raw[2], raw[2].conj().T / 2, raw[3]],
    )
    tables = {"a": [1, -1, 0], "b": [0, 0, 1]}, {"input": "a", "output": "b - a"}
    plain = effluct.QuantumMachine(H, jumps, *tables)
    turned = effluct.QuantumMachine(
        U @ H @ U.conj().T, [U @ L @ U.conj().T for L in jumps], *tables
    )
    a, b = effluct.solve(plain), effluct.solve(turned)
    assert a.cgf(0.3, -0.2) == pytest.approx(BruteLindblad(plain).cgf(0.3, -0.2), rel=1e-10)
    np.testing.assert_allclose(b.covariance, a.covariance, 1e-9)
    np.testing.assert_allclose(b.state(), U @ a.state() @ U.conj().T, atol=1e-9)


def test_fields_that_spread_the_eigenvector_over_hundreds_of_decades():
    machine = effluct.load("qubit-otto")
    with mp.workdps(500):
        assert close(
            effluct.solve(machine, 15).cgf(-200, 40),
            BruteLindblad(machine).precise_cgf(-200, 40),
            15,
        )


def test_a_step_within_a_smooth_stroke_is_a_quench():
    def cycle(*rows):
        transitions = [thermal(0, 1, "hot", "h"), thermal(0, 1, "cold", "c")]
        return effluct.solve(
            engine({0: 0, 1: "w"}, [term(0, 1, "f")], transitions, protocol=strokes(*rows))
        )

    stepped = cycle((2, "3/2 - sign(t - 0.7)/2", 1, "1 - sign(t - 0.7)", "1 + sign(t - 0.7)"))
    np.testing.assert_allclose(
        stepped.covariance, cycle((0.7, 2, 1, 2, 0), (1.3, 1, 1, 0, 2)).covariance, 1e-9
    )


# The fluctuation theorem


def test_dephasing_needs_no_reverse():
    text = (
        model_text("maser")
        + '[[transitions]]\nfrom = "upper"\nto = "upper"\nforward = 1\nbackward = 0\n'
    )
    machine = effluct.loads(text)
    assert effluct.solve(machine).structure.complete and effluct.verify(machine, None).passed


@share(0.1, quick=10)
@given(machine=quantum_machines(), gamma=counting_fields())
@time_limited
def test_the_fluctuation_theorem_holds_with_complex_phases(machine, gamma):
    forward, backward = effluct.solve(machine, 30), effluct.solve(machine.reversed(), 30)
    assert forward.structure.complete
    assert close(forward.cgf(*gamma), backward.cgf(-1 - gamma[0], -1 - gamma[1]), 30)


@share(0.05, quick=4)
@given(
    machine=quantum_machines(max_levels=3, near_equilibrium=False)
    | quantum_machines(driving="steady")
)
@time_limited
def test_every_check_of_verify_passes(machine):
    outcome = effluct.verify(machine, None)
    assert outcome.passed, str(outcome)


def triangle(*phases):
    """Three levels in a ring, each of which is joined to the ground by a bath of its own."""
    return engine(
        {"g": 0, "a": 1, "b": 1, "c": 2},
        [
            term("a", "b", 0.3, phases[0]),
            term("b", "c", 0.4, phases[1], 1),
            term("c", "a", 0.2, phases[2], -1),
        ],
        [
            thermal("g", "a", "hot", 0.5),
            thermal("g", "b", "cold", 1),
            thermal("g", "c", "cold", 0.3),
        ],
    )


def test_a_flux_breaks_time_symmetry_and_the_theorem_needs_the_phases_reversed():
    machine = triangle(1, 0, 0)
    s = effluct.solve(machine)
    assert s.structure.time_symmetric is False and abs(s.eta_star - 1) > 1e-3
    assert effluct.verify(machine).passed
    assert effluct.verify(machine, reversed_machine=machine)["cgf_symmetry"].status == "failed"


@pytest.mark.parametrize("phases", [(0, 0, 0), (1, 2, -3), (1, "pi - 3", 2)])
def test_phases_that_enclose_no_flux_or_half_a_quantum_keep_time_symmetry(phases):
    s = effluct.solve(triangle(*phases))
    assert s.structure.time_symmetric and s.eta_star == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("rows", "symmetric"),
    [
        (
            [(1, 2, 1, 2, 0, 0), (0.5, 1, 1, 0, 0, 1), (1, 1, 1, 0, 2, 0), (0.5, 1, 1, 0, 0, -1)],
            True,
        ),
        (
            [(1, 2, 1, 2, 0, 2), (0.5, 1, 1, 0, 0, 3), (1, 1, 1, 0, 2, 2), (0.5, 1, 1, 0, 0, 1)],
            True,
        ),
        (
            [(1, 2, 1, 2, 0, 0), (0.5, 1, 1, 0, 0, 1), (1, 1, 1, 0, 2, 0), (0.5, 1, 1, 0, 0, 1)],
            False,
        ),
        ([(2, 1, 1, 1, 2, "pi*t")], True),
        ([(2, "2 + cos(pi*t)", 1, "1 + cos(pi*t)", 1, "sin(pi*t)")], True),
        ([(2, "2 + cos(pi*t)", 1, "1 + cos(pi*t)", 1, "cos(pi*t)")], False),
    ],
)
def test_time_symmetry_of_a_cycle_takes_the_phases_into_account(rows, symmetric):
    transitions = [thermal(0, 1, "hot", "h"), thermal(0, 1, "cold", "c")]
    protocol = strokes(*rows, names="w f h c p")
    s = effluct.solve(
        engine({0: 0, 1: "w"}, [term(0, 1, "f", "p")], transitions, protocol=protocol)
    )
    assert s.structure.time_symmetric is symmetric
    assert (abs(s.eta_star - 1) < 1e-8) == symmetric


def test_a_frequency_is_a_protocol_that_turns_the_phase():
    text = model_text("maser").replace('frequency = "E_upper - E_lower + detuning"', 'phase = "p"')
    cycle = effluct.loads(text + '[[protocol]]\nduration = "2*pi/2.7"\nset = { p = "-2.7*t" }\n')
    a, b = effluct.solve(cycle), effluct.solve(effluct.load("maser").with_parameters(detuning=0.7))
    np.testing.assert_allclose(landmarks(a), landmarks(b), 2e-9)
    np.testing.assert_allclose(a.state(1.3), b.state(1.3), atol=1e-9)


@pytest.mark.parametrize("name", ["maser", "qubit-otto", "two-qubits"])
def test_the_first_law_holds_with_the_work_taken_from_the_density_matrix(name):
    assert effluct.verify(effluct.load(name), 20)["first_law"].status == "passed"


# Fast paths against plain ones


@share(0.1)
@given(machine=quantum_machines(driving="steady", max_levels=6), data=st.data())
@time_limited
def test_the_cumulants_of_float64_are_those_of_proven_balls(machine, data):
    system = effluct.solve(machine)._system
    orders = data.draw(st.lists(st.sampled_from(up_to_degree(2, 2).powers[1:]), min_size=1))
    found = system.entropy.cumulants(orders, Goal(9, floats=True))
    plain = cumulants(system.entropy.phi.proving(), orders, Goal(20))[:, 0]
    np.testing.assert_allclose(found, plain.astype(float), 1e-9)


@share(0.2, quick=20)
@given(machine=quantum_machines(decades=12), gamma=counting_fields())
@time_limited
def test_the_estimated_errors_of_floats_cover_the_proven_values(machine, gamma):
    """The goal has a guard digit, which allows for an estimate that is somewhat low."""
    phi, points = effluct.solve(machine)._entropy.phi, np.array([(0, 0), gamma], float).T

    def series(kind):
        with kind.active():
            return np.concatenate(
                phi.evaluator(kind)(kind.convert(points), up_to_degree(2, 2)).terms
            )

    found, proven = series(FLOAT64), series(exact := Arithmetic(600))
    with exact.active():
        misses = np.abs(exact.points(found.mid) - proven).astype(float)
    assert not (misses > 3 * found.rad).any()


def test_fields_that_are_out_of_reach_give_no_derivative_either():
    phi = effluct.solve(ladder(2, WAVE))._entropy.phi
    with FLOAT64.active():
        series = phi.evaluator(FLOAT64.plain)(np.array([[9.0], [-9.0]]), up_to_degree(2, 1))
    assert np.isnan(series.terms).all()


def test_float64_serves_the_cumulants_of_the_maser():
    phi = effluct.solve(effluct.load("maser"))._entropy.phi
    assert np.isfinite(cumulants(phi, [(1, 1)], Goal(10, floats=True), 1, iter([FLOAT64]))).all()


@share(0.03, quick=3)
@given(
    machine=quantum_machines(max_levels=2, driving="asymmetric", decades=0, near_equilibrium=False),
    digits=st.sampled_from([None, 20]),
)
@time_limited
def test_the_action_on_vectors_gives_what_the_propagator_does(machine, digits):
    def results():
        s = effluct.solve(machine, digits)
        s._entropy.phi.bounded = s._system._given.bounded = False
        return np.array([*s.means, s.covariance[0, 1], s.cgf(-0.4, -0.3), s.state(0.3)[0, 0].real])

    plain = results()
    with pytest.MonkeyPatch.context() as patch:
        for module in (operators, evaluator, state):
            patch.setattr(module, "prefers_matrix", lambda *_: False)
        assert all(close(a, b, digits or 9) for a, b in zip(results(), plain, strict=True))


@pytest.mark.parametrize("machine", [effluct.load("qubit-otto"), chain(4)], ids=["cycle", "large"])
def test_certificates_hold_the_brute_force(machine):
    s, brute = effluct.solve(machine, 8), BruteLindblad(machine)
    low, high = s.efficiency_bounds(0.3)
    assert (
        low
        <= -minimize_scalar(lambda x: brute.cgf(0.3 * x, x), (-1, 0)).fun
        <= high
        < low * (1 + 3e-7)
    )
    low, high = s.I_origin_bounds
    assert low <= effluct.solve(machine, 20).I_origin <= high
