"""Degenerate machines: tight coupling, equilibrium, one-way channels, supports, symmetry."""

import random

import mpmath as mp
import numpy as np
import pytest
from support import BruteForce, close, explicit, golden_minimum, jump, model_text, ring

import effluct

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
precisions = pytest.mark.parametrize("digits", [None, 30])


@precisions
@pytest.mark.parametrize("name", ["single-dot", "otto"])
def test_tight_coupling(name, digits):
    solution = effluct.solve(effluct.load(name), digits)
    assert solution.structure.tight_coupling and solution.eta_star is None
    assert solution.efficiency_ldf("2/3") == solution.efficiency_ldf(solution.eta_macro) == 0
    assert close(solution.efficiency_ldf("0.66666666666666666666"), solution.I_origin, digits or 9)
    assert close(solution.I_origin, -solution.cgf(-0.5, -0.5), digits or 10)
    assert solution.joint_ldf(*solution.means) < 1e-25
    assert solution.joint_ldf(0.1, 0.1) == np.inf


def test_otto_cycle_against_its_closed_form():
    def occupation(x):
        return 1 / (1 + mp.exp(x))

    relaxed = 1 - mp.exp(-3)
    transferred = (occupation(1) - occupation(2)) * relaxed / (2 - relaxed)
    solution = effluct.solve(effluct.load("otto"), digits=30)
    assert close(solution.cumulant("work"), -transferred / mp.mpf("2.5"), 30)
    assert close(solution.eta_traditional, 0.5, 30)
    assert solution.efficiency_bounds(1)[0] > 0


@precisions
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("two-state", {"a": 0, "delta_beta": 0}),
        ("coulomb-dots", {"V": 0, "T_g": 1}),
        ("single-dot", {"V": 1.5}),
    ],
)
def test_equilibrium(name, values, digits):
    solution = effluct.solve(effluct.load(name).with_parameters(**values), digits)
    assert solution.structure.equilibrium and solution.regime == "equilibrium"
    assert solution.eta_macro is None and solution.eta_star is None
    assert list(solution.means) == [0, 0]
    assert solution.I_origin == solution.J_inf == solution.efficiency_ldf(0.3) == 0


def test_a_tiny_result_is_not_taken_for_zero():
    machine = effluct.load("two-state")
    near, nearer = (
        effluct.solve(machine.with_parameters(a=e, delta_beta=e), 15) for e in ("1e-30", "1e-400")
    )
    assert close(nearer.J_inf, near.J_inf * mp.mpf("1e-740"), 15)
    with pytest.raises(effluct.AccuracyError, match="outside the range of float64"):
        effluct.solve(nearer.machine).J_inf  # noqa: B018


def test_a_very_cold_machine():
    solution = effluct.solve(
        effluct.load("two-state").with_parameters(beta_sum=1000, delta_beta=100), 12
    )
    with mp.workdps(400):
        assert close(solution.I_origin, -BruteForce(solution.machine).cgf(-0.5, -0.5), 12)
    assert close(solution.eta_star, 1, 12)


@precisions
@pytest.mark.parametrize("size", [1, 2, 4, 32])
def test_rate_functions_vanish_at_an_exactly_known_mean(size, digits):
    assert effluct.solve(ring(size), digits).current_ldf("x", 1 / size) == 0
    machine = explicit([jump(0, 0, 3, 1, a=1), jump(0, 0, 1, 2, b=1)], "a", "b")
    solution = effluct.solve(machine, digits)
    assert solution.joint_ldf(2, -1) == 0
    assert solution.efficiency_ldf(0.5) <= (0 if digits else 1e-10 * solution.I_origin)
    assert solution.efficiency_bounds(0.5)[0] == 0


@precisions
def test_a_zero_of_the_rate_function_in_a_one_way_cycle(digits):
    strokes = [{"duration": 1, "set": {"u": 1}}, {"duration": 2, "set": {"u": 1}}]
    machine = explicit([jump(0, 1, "u"), jump(1, 0, 1, a=1)], protocol=strokes)
    assert effluct.solve(machine, digits).current_ldf("a", 0.5) == 0


@precisions
def test_an_exactly_flat_bottom(digits):
    # Waiting in state 0 costs 1, less than waiting in state 1 does at any tilt near the minimum.
    transitions = [jump(0, 1, 1, a=1), jump(1, 0, 3), jump(1, 1, 2, 1, s=1)]
    assert close(effluct.solve(explicit(transitions, "a", "s"), digits).I_origin, 1, digits or 10)


@pytest.mark.parametrize("seed", range(30))
def test_small_whole_number_machines_with_one_way_channels(seed):
    """Whole numbers make ties and exact results, which random real rates never do."""
    rng = random.Random(seed)
    size = rng.randint(2, 4)
    pairs = [(i, (i + 1) % size) for i in range(size)] + [rng.choices(range(size), k=2)]
    transitions = [
        jump(
            *pair,
            rng.randint(1, 3),
            rng.choice([0, 0, 1, 2]),
            a=rng.randint(-1, 1),
            b=rng.randint(0, 2),
        )
        for pair in pairs
    ]
    solution = effluct.solve(explicit(transitions, "a", "-b"), 20)
    brute = BruteForce(solution.machine)
    with mp.workdps(100):
        for eta in (-1, 0.5):
            expected = -golden_minimum(lambda g, eta=eta: brute.cgf(g * eta, g), -40, 40, 24)
            assert -1e-15 < solution.efficiency_ldf(eta) - expected < 0.01
            assert solution.efficiency_ldf(eta) <= solution.I_origin + 1e-18


def test_no_input_at_all():
    solution = effluct.solve(effluct.load("two-state").with_parameters(a=0))
    assert solution.means[0] == 0 and solution.eta_macro is None
    assert solution.J_inf == 0 < solution.J_rev


@precisions
def test_one_way_ring_waits_in_its_slowest_state(digits):
    machine = explicit([jump(0, 1, 3, n=1), jump(1, 2, 2), jump(2, 0, 2)], "2*n", "-n")
    solution = effluct.solve(machine, digits)
    assert solution.structure.minimum_at_infinity and solution.eta_star is None
    assert list(solution.efficiency_ldf([0.5, 1, "inf"])) == [0, 2, 2]
    assert list(solution.current_ldf("n", [0, -0.1])) == [2, np.inf]


@precisions
def test_two_one_way_counters(digits):
    # Independent Poisson processes of rates 3 and 2: J = 5 − min(3 e^{γη} + 2 e^{−γ}).
    solution = effluct.solve(explicit([jump(0, 0, 3, a=1), jump(0, 0, 2, b=1)], "a", "-b"), digits)
    for eta in map(mp.mpf, ("1e-12", "0.5", "4", "1e12")):
        field = mp.log(2 / (3 * eta)) / (1 + eta)
        expected = 5 - 3 * mp.exp(field * eta) - 2 * mp.exp(-field)
        assert close(solution.efficiency_ldf(eta), expected, digits or 9)
    assert list(solution.efficiency_ldf([-1, 0, "inf"])) == [5, 2, 3]
    assert solution.I_origin == 5 and solution.eta_star is None
    assert close(solution.joint_ldf(1, 0), 2 + 2 - mp.log(3), digits or 10)
    assert solution.joint_ldf(-1, 0) == np.inf
    assert solution.slope(-1) == 0


@precisions
def test_one_way_input_with_a_reversible_output(digits):
    transitions = [
        jump(0, 1, 2, 0, a=1, s=1),
        jump(1, 2, 3, 1),
        jump(2, 0, 1, 2),
        jump(0, 1, 1, 4, s=1),
    ]
    machine = explicit(transitions, "3*a", "-s")
    solution, brute = effluct.solve(machine, digits), BruteForce(machine)
    assert close(solution.J_inf, -brute.cgf(-60, 0), digits or 10)
    assert close(
        solution.I_origin, -golden_minimum(lambda g: brute.cgf(-60, g), -4, 4, 90), digits or 10
    )
    assert close(solution.efficiency_ldf(2), brute.efficiency_ldf(2, -6, 6), min(digits or 9, 25))
    # The plateau is approached from one side only; on the other J stays at its ceiling.
    sides = sorted(solution.efficiency_ldf([1e12, -1e12]))
    assert close(sides[0], solution.J_inf, 9) and close(sides[1], solution.I_origin, 9)


@precisions
def test_minimum_at_a_kink_between_two_trapped_parts(digits):
    # Without one-way jumps the walker is stuck in 0 or 1, where the output drifts opposite ways.
    transitions = [jump(0, 1, 1, a=1), jump(1, 0, 1), jump(0, 0, 3, 1, s=1), jump(1, 1, 1, 2, s=1)]
    solution = effluct.solve(explicit(transitions, "a", "s"), digits)
    assert close(solution.I_origin, 1, digits or 10)


@precisions
def test_one_way_cycle_with_strokes(digits):
    machine = explicit(
        [jump(0, 1, "fill", a=1), jump(1, 0, "drain", b=1), jump(1, 0, "leak")],
        "a",
        "-b",
        protocol=[
            {"duration": 1, "set": {"fill": 2, "drain": 0, "leak": 1}},
            {"duration": 3, "set": {"fill": 0, "drain": 1, "leak": 0}},
        ],
    )
    solution, brute = effluct.solve(machine, digits), BruteForce(machine)
    assert all(close(x, 0.5, digits or 10) for x in (solution.I_origin, solution.efficiency_ldf(2)))
    assert close(solution.J_rev, -brute.cgf(-90, -90), digits or 9)
    assert close(solution.efficiency_ldf(0), -brute.cgf(0, 90), digits or 9)
    assert solution.current_ldf("b", 0.26) == np.inf
    assert close(solution.current_ldf("b", 0.25), mp.mpf(90) / 4 - brute.cgf(0, -90), digits or 10)


@precisions
def test_work_is_bounded(digits):
    solution = effluct.solve(effluct.load("two-state"), digits)
    brute = BruteForce(solution.machine)
    assert solution.joint_ldf(1.5001, 0) == solution.joint_ldf(-2, 0) == np.inf
    for work, field in ((2, 70), (-2, -70)):  # ±4a, with σ1 = 3w/4
        expected = field * work * mp.mpf("0.75") - brute.cgf(field, 0)
        assert close(solution.current_ldf("work", work), expected, digits or 10)
    assert solution.joint_ldf(1.4999, 0) < solution.joint_ldf(1.5, 0) < np.inf


@precisions
@pytest.mark.parametrize("name", ["three-step", "three-level", "coulomb-dots"])
def test_joint_rate_function_is_the_legendre_transform(name, digits):
    machine, gamma = effluct.load(name), (mp.mpf("0.4"), mp.mpf("-1.3"))
    brute = BruteForce(machine)
    sigma = [mp.diff(brute.cgf, gamma, order) for order in ((1, 0), (0, 1))]
    expected = mp.fdot(gamma, sigma) - brute.cgf(*gamma)
    assert close(effluct.solve(machine, digits).joint_ldf(*sigma), expected, digits or 10)


@precisions
def test_two_nearly_separate_halves(digits):
    def half(a, b, drive):
        return [jump(a, b, drive, 1, x=1), jump(b, a, 1, 1), jump(a, b, 1, 2, y=1)]

    machine = explicit([*half(0, 1, 5), *half(2, 3, 0.1), jump(1, 2, "1e-12", "3e-12")], "x", "y")
    solution, brute = effluct.solve(machine, digits), BruteForce(machine)
    for eta in (-3, 0.7):
        expected = -golden_minimum(
            lambda g, eta=eta: brute.cgf(g * mp.mpf(str(eta)), g), -2, 2, 150
        )
        assert abs(solution.efficiency_ldf(eta) - expected) <= solution.I_origin * 10.0 ** -(
            digits or 10
        )


def test_an_unmeasured_process_gives_a_warning_that_names_a_cycle():
    text = model_text("coulomb-dots").replace('"V * particles_right / T_s"', '"particles_right"')
    solution = effluct.solve(effluct.loads(text))
    with pytest.warns(
        effluct.EffluctWarning, match=r"not the whole entropy production.*transition \d"
    ):
        assert solution.J_rev > 0
    assert solution.structure.complete is False


def test_separate_groups_are_listed():
    with pytest.raises(effluct.ModelError, match=r"2 separate groups, \{'a', 'b'\}; \{'c', 'd'\}"):
        effluct.solve(explicit([jump("a", "b", 1, 1), jump("c", "d", 1, 1), jump("b", "c", 0, 0)]))
    with pytest.raises(effluct.ModelError, match="One-way transitions lead out"):
        effluct.solve(explicit([jump("a", "b", 1, 1), jump("b", "c", 1, 0)]))


def with_protocol(*strokes):
    head = model_text("sine").split("[[protocol]]")[0]
    body = "".join(
        f'[[protocol]]\nduration = "{d}"\nset = {{ h = "{h}", Gamma_h = "{g}", Gamma_c = 1 }}\n'
        for d, h, g in strokes
    )
    return effluct.loads(head + body + '[efficiency]\nmode = "engine"')


@pytest.mark.parametrize(
    ("symmetric", "strokes"),
    [
        (True, [(1, 1, 2), (2, 2, 3)]),
        (True, [(1, 1, 2), (2, 2, 3), (3, 1, 2)]),
        (True, [(1, 1, 2), (2, 2, 3), (1, 3, 1), (2, 2, 3)]),
        (False, [(1, 1, 2), (2, 2, 3), (1, 3, 1), (2.001, 2, 3)]),
        (True, [(1, "1 + sin(2*pi*t + 0.3)/2", "2 + sin(2*pi*t + 0.3)")]),
        (False, [(1, "1 + sin(2*pi*t + 0.3)/2", "2 + sin(2*pi*t + 0.300001)")]),
        (True, [(1, "1 + t", "1 + t"), (1, "3 - t", "3 - t")]),
        (False, [(1, "1 + t", "1 + t")]),
    ],
)
def test_time_symmetry_is_found_wherever_the_cycle_starts(symmetric, strokes):
    solution = effluct.solve(with_protocol(*strokes))
    assert solution.structure.time_symmetric is symmetric
    assert (abs(solution.eta_star - 1) < 1e-9) == symmetric


@pytest.mark.parametrize(
    ("regime", "delta_beta", "a"),
    [
        ("refrigerator/heat pump", 0.5, 0.5),
        ("engine", 0.8, 0.2),
        ("dud: accelerator", 0.8, 0.42),
        ("dud: heater", 0.8, 0.62),
    ],
)
def test_regimes(regime, delta_beta, a):
    machine = effluct.load("two-state").with_parameters(delta_beta=delta_beta, a=a)
    assert effluct.solve(machine).regime == regime
