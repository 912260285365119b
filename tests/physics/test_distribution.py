"""The exact distribution of η at a finite time, against tables, brute force and theorems."""

import math
from collections import defaultdict
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from lattice_support import (
    counted_by_uniformisation,
    efficiency,
    enumerated_otto,
    joint,
    random_cycle,
)
from scipy.stats import poisson
from support import exclusion, explicit, jump
from thermalised_support import BATHS, stroke, thermal_model

import effluct

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
inf, nan = np.inf, np.nan


def solved(name, digits=None, **parameters):
    return effluct.solve(effluct.load(name).with_parameters(**parameters), digits)


def relatively(expected, tolerance=1e-9):
    return pytest.approx(expected, rel=tolerance, abs=0)


def counters(*rates, sigma1="x", sigma2="-y"):
    """One state, with jumps (forward, backward) that count x, y and z."""
    jumps = [jump(0, 0, *pair, **{name: 1}) for pair, name in zip(rates, "xyz", strict=False)]
    return explicit(jumps, sigma1, sigma2)


# From a separate brute-force program, to ten digits.
TABLE = [
    (
        *("two-state", 1, 4.886157477e-4),
        {nan: 0.6812351821, inf: 0.02341442309, -inf: 0.06027845363, 0: 0.1068982061},
    ),
    ("two-state", 5, 3.393320195e-3, {nan: 0.2961064057}),
    ("two-state", 100, 1.553358504e-3, {nan: 4.893888416e-4}),
    (
        *("ideal-otto", 4, 0),
        {5 / 9: 0.3666371414, 10 / 9: 0.06741838898, 5 / 3: 0.002847896749}
        | {inf: 0.008088498269, -inf: 0.05654121626, nan: 0.4984668583},
    ),
    ("ideal-otto", 1200, 5.604892978e-18, {}),
]


@pytest.mark.parametrize("name, t, probability, some", TABLE)
def test_the_table_of_probabilities(name, t, probability, some):
    solution = solved(name)
    assert solution.efficiency_probability(0.9, 1.1, t) == relatively(probability)
    if some:
        atoms = solution.efficiency_atoms(t)
        assert {eta: atoms[eta] for eta in some} == relatively(some)
        assert abs(math.fsum(atoms.values()) - 1) < 1e-12
        assert list(atoms)[:-1] == sorted(list(atoms)[:-1])


def test_an_atom_on_an_end_counts_and_one_just_beside_it_does_not():
    ask = solved("ideal-otto").efficiency_probability
    atoms = TABLE[3][3]
    assert ask("5/9", "5/9", 4) == relatively(atoms[5 / 9])
    assert ask("5/9", "10/9", 4) == relatively(atoms[5 / 9] + atoms[10 / 9])
    assert ask(5 / 9, 1, 4) == 0  # that float is 0.5555555555555556
    assert ask("0." + "5" * 300 + "6", 1, 4) == 0 < ask("0." + "5" * 300, 1, 4)
    assert ask(2, inf, 4) == ask(inf, inf, 4) == relatively(atoms[inf])
    assert ask(-inf, 0, 4) == relatively(atoms[-inf])
    assert ask(-inf, inf, 4) == relatively(1 - atoms[nan])


RING = [(0, 1, 2.0, 1, 0), (1, 0, 0.5, -1, 0), (1, 2, 1.5, 0, 1), (2, 1, 1.0, 0, -1)]
RING += [(2, 0, 3.0, 0, 0), (0, 2, 0.25, 0, 0), (0, 1, 0.3, 0, 2), (1, 0, 0.2, 0, -2)]


@pytest.fixture(scope="module")
def ring_probabilities():
    return counted_by_uniformisation(3, RING, 2.5, 45)


@pytest.mark.parametrize("a, b", [("3/2", "1/2"), ("1.2345", "0.777"), ("sqrt(2)", "pi/4")])
def test_a_steady_machine_agrees_with_its_master_equation(a, b, ring_probabilities):
    source, target, rate, x, y = np.array(RING[::2]).T
    counts, forms = {"x": x, "y": y}, {"input": f"{a} * x", "output": f"-{b} * y"}
    back = [entry[2] for entry in RING[1::2]]
    machine = effluct.SparseMachine(3, source, target, rate, back, counts=counts, efficiency=forms)
    solution, expected = effluct.solve(machine), defaultdict(float)
    ratio = sp.sympify(f"({b}) / ({a})", rational=True)
    ratio = Fraction(str(ratio if ratio.is_Rational else ratio.evalf(30)))
    for (i, j), probability in np.ndenumerate(ring_probabilities):
        expected[efficiency(Fraction(i - 45), Fraction(45 - j)) * ratio] += probability
    expected[nan] = ring_probabilities[45, 45]
    for low, high in (0.2, 0.9), (7.1, 9.3), (-1e9, -6.1), (-0.031, -0.021):
        first, last = Fraction(str(low)), Fraction(str(high))
        exact = sum(p for eta, p in expected.items() if first <= eta <= last)
        assert solution.efficiency_probability(low, high, 2.5) == relatively(exact)
    atoms = solution.efficiency_atoms(2.5)
    expected = {eta if eta is nan else float(eta): p for eta, p in expected.items()}
    values = np.array([eta for eta in expected if np.isfinite(eta)])
    for eta, probability in atoms.items():
        key = values[np.abs(values - eta).argmin()] if np.isfinite(eta) else eta
        assert key is eta or key == relatively(eta, 1e-14)
        assert abs(probability - expected[key]) <= 1e-9 * probability + 1e-14
    assert abs(math.fsum(atoms.values()) - 1) < 1e-12


def test_an_output_that_is_tiny_beside_the_input_is_not_zero():
    counts, forms = {"x": [1, 0], "y": [0, 1e-200]}, {"input": "x", "output": "-y"}
    machine = effluct.SparseMachine(1, [0, 0], [0, 0], [2, 0.5], 0, counts=counts, efficiency=forms)
    found = effluct.solve(machine).efficiency_probability(3e-200, 4e-200, 1)
    assert found == relatively(float(poisson_wedge(2, 0.5, 3, 4, 60)))


def test_three_incommensurate_steps():
    machine = counters((1, 0), (2, 0), ("1/2", 0), sigma1="x + sqrt(2) * z", sigma2="-y")
    x, y, z = np.ogrid[:60, :80, :50]
    weights = poisson.pmf(x, 3) * poisson.pmf(y, 6) * poisson.pmf(z, 1.5)
    inside = (y >= 20 * (sigma1 := x + 2**0.5 * z)) & (y <= 25 * sigma1) & (sigma1 > 0)
    found = effluct.solve(machine).efficiency_probability(20, 25, 3)
    assert found == relatively(weights[inside].sum())


def poisson_wedge(a, b, low, high, most):
    """P(low ≤ y/x ≤ high) for independent Poisson numbers x and y with the means a and b."""
    px, py = (
        [mp.exp(-m) * m**k / mp.factorial(k) for k in range(most)] for m in map(mp.mpf, (a, b))
    )
    rows = (py[math.ceil(low * x) : math.floor(high * x) + 1] for x in range(most))
    return mp.fsum(p * mp.fsum(row) for p, row in list(zip(px, rows, strict=True))[1:])


@pytest.mark.parametrize(
    "t, low, high, digits",
    [
        (400, "3", "4", None),  # about 1e-100
        (2000, "3", "4", 9),  # below the range of float64
        (2, "3", "4", 30),
        ("1e-30", "3", "4", None),
        (1, "1.01", "1.02", None),  # the first point in this wedge is 51/50
    ],
)
def test_a_small_probability_has_all_its_digits(t, low, high, digits):
    found = effluct.solve(counters((2, 0), ("1/2", 0)), digits).efficiency_probability(low, high, t)
    with mp.workdps(45):
        time = mp.mpf(t)
        most = 300 + int(1.5 * time)
        exact = poisson_wedge(2 * time, time / 2, Fraction(low), Fraction(high), most)
        assert exact > 0 and abs(found / exact - 1) < mp.mpf(10) ** -(digits or 9)


def test_what_is_too_small_for_a_float_is_an_error_and_not_zero():
    with pytest.raises(effluct.AccuracyError, match="outside the range of float64"):
        effluct.solve(counters((2, 0), ("1/2", 0))).efficiency_probability(3, 4, 2000)


def test_a_cold_machine_keeps_its_digits():
    """The way back is so quick that the two rare jumps are Poisson processes."""
    rare = "exp(-300)"
    jumps = [jump(0, 1, rare, 0, x=1), jump(0, 1, f"2 * {rare}", 0, y=1), jump(1, 0, "1e30")]
    found = effluct.solve(explicit(jumps, "x", "-y"), 9).efficiency_probability(2, 3, 1)
    with mp.workdps(30):
        assert abs(found / poisson_wedge(mp.exp(-300), 2 * mp.exp(-300), 2, 3, 9) - 1) < 1e-9


def test_an_interval_that_holds_only_remote_values_is_an_error_and_not_zero():
    with pytest.raises(effluct.AccuracyError, match=r"may be exactly zero.*widen the interval"):
        solved("coulomb-dots").efficiency_probability(1 / 3, 1 / 3, 10)


def test_atoms_to_thirty_digits():
    atoms = effluct.solve(counters((2, 0), ("1/2", 0)), 30).efficiency_atoms(1)
    finite = {eta: p for eta, p in atoms.items() if 0 < eta < inf}
    with mp.workdps(45):
        assert abs(atoms[nan] / mp.exp(-2.5) - 1) < 1e-30 and -inf not in atoms
        for eta in max(finite, key=finite.get), min(finite, key=finite.get):
            ratio = Fraction(float(eta)).limit_denominator(100)
            assert abs(eta * ratio.denominator / ratio.numerator - 1) < 1e-30
            assert abs(finite[eta] / poisson_wedge(2, 0.5, ratio, ratio, 120) - 1) < 1e-30


def test_what_cannot_happen_has_the_probability_zero():
    assert effluct.solve(counters((2, 0), (1, 0))).efficiency_probability(-inf, -0.01, 50) == 0
    assert solved("ideal-otto").efficiency_probability(1.0001, 1.0002, 1200) == 0
    assert solved("two-state").efficiency_probability(-inf, inf, 0) == 0
    assert solved("two-state").efficiency_atoms(0) == {nan: relatively(1)}


def test_tight_coupling_leaves_one_finite_value():
    solution = effluct.solve(counters((2, 1), sigma1="sqrt(3) * x", sigma2="-sqrt(3) * x / 4"))
    still = float(mp.exp(-30) * mp.besseli(0, 20 * mp.sqrt(2)))
    assert solution.efficiency_atoms(10) == relatively({0.25: 1 - still, nan: still})
    assert solution.efficiency_probability(0.25, 0.25, 10) == relatively(1 - still)
    assert solution.efficiency_probability(0.2500001, inf, 10) == 0


def test_boundary_terms_spread_the_efficiency_of_a_tightly_coupled_dot():
    solution = solved("single-dot")
    atoms, ask = solution.efficiency_atoms(30), solution.efficiency_probability
    finite = sorted(eta for eta in atoms if np.isfinite(eta))
    assert ask(finite[-1] - 1e-9, 1e9, 30) == relatively(atoms[finite[-1]])
    assert ask(finite[-1] + 1e-9, 1e9, 30) == 0 == ask(finite[-2] + 1e-9, finite[-1] - 1e-9, 30)
    sampled = effluct.simulate(solution.machine, 30, 20_000, seed=1).atoms(0.01)
    for eta, share in sampled.items():
        (exact,) = [p for x, p in atoms.items() if f"{x:.9g}" == f"{eta:.9g}"]
        assert abs(share - exact) < 5 * math.sqrt(exact / 20_000)


def quenched(hot, cold):
    names = [f"e{n}" for n in range(len(hot))]
    return effluct.Machine(
        states={name.upper(): name for name in names},
        reservoirs=BATHS,
        protocol=[
            stroke(1, bath, **dict(zip(names, energies, strict=True)))
            for bath, energies in (("hot", hot), ("cold", cold))
        ],
        efficiency={"mode": "engine"},
    )


@pytest.mark.parametrize("size, cycles", [(6, 1), (3, 3)])
def test_incommensurate_levels_agree_with_an_enumeration(size, cycles):
    hot, cold = [2, 3, 5, 7, 11, 13][:size], [17, 19, 23, 29, 31, 37][:size]
    machine = quenched([f"sqrt({n})" for n in hot], [f"log({n})" for n in cold])
    solution, t = effluct.solve(machine, 26), 2 * cycles
    with mp.workdps(45):
        exact = enumerated_otto([*map(mp.sqrt, hot)], [*map(mp.log, cold)], cycles)
        atoms = {mp.nstr(mp.mpf(eta), 20): p for eta, p in solution.efficiency_atoms(t).items()}
        assert atoms.keys() == exact.keys()
        assert max(abs(atoms[eta] / p - 1) for eta, p in exact.items()) < 1e-26
        inside = mp.fsum(p for eta, p in exact.items() if 0.3 <= float(eta) <= 2)
        assert abs(solution.efficiency_probability(0.3, 2, t) / inside - 1) < 1e-26


def test_levels_that_were_multiplied_out_in_floats_stay_equally_spaced():
    def oscillator(levels, gap):
        protocol = [stroke(1, "hot", w=2), stroke(1, "cold", w=1)]
        H = np.diag(np.arange(levels) * gap) * sp.Symbol("w")
        tables = {"reservoirs": BATHS, "protocol": protocol, "efficiency": {"mode": "engine"}}
        return effluct.solve(effluct.QuantumMachine(H, **tables))

    rounded, exact = (oscillator(12, gap).efficiency_atoms(4) for gap in (1.3, sp.Rational("1.3")))
    assert list(rounded.values()) == relatively(list(exact.values()))


def test_energies_that_were_subtracted_in_floats_are_only_a_boundary_term():
    source, target = np.triu_indices(6, 1)
    energies, forms = np.sqrt(np.arange(6)), {"input": "heat", "output": "n"}
    counts = {"heat": energies[target] - energies[source], "n": (source == 0) & (target == 1)}
    machine = effluct.SparseMachine(6, source, target, 1, 1, counts=counts, efficiency=forms)
    atoms = effluct.solve(machine).efficiency_atoms(0.5)
    # No heat is left over if a record ends where it began, and on this complete graph that is easy.
    returned = 1 / 6 + 5 / 6 * math.exp(-6 * 0.5)
    assert sum(p for eta, p in atoms.items() if not np.isfinite(eta)) == relatively(returned)


def from_matrices():
    lower = np.diag([1.0, 1.0], 1)
    H = np.diag([0, 0.5, 1.25]) + 0.3 * (lower + lower.T)
    counts = {"a": [1, -1, 0], "b": [0, 0, 1]}
    jumps, forms = [lower, 0.5 * lower.T, 0.75 * lower @ lower], {"input": "a", "output": "-b / 3"}
    return effluct.QuantumMachine(H, jumps, counts=counts, efficiency=forms)


def exclusion_process():
    parts = {key: getattr(exclusion(4), key) for key in ("source", "target", "forward", "backward")}
    counts, forms = exclusion(4).counts, {"input": "n", "output": "m / 2"}
    return effluct.SparseMachine(16, **parts, counts=counts, efficiency=forms)


def smooth_ramps():
    machine = effluct.load("ideal-otto")
    strokes = [stroke(1, gap="1 + t", drive="sin(pi * t)"), stroke(1, "hot", gap=2, drive=0)]
    strokes += [stroke(1, gap="4 - t", drive=0.3), stroke(1, "cold", gap=1, drive=0)]
    drive = [{"from": "ground", "to": "excited", "amplitude": "drive"}]
    tables = {"reservoirs": BATHS, "protocol": strokes, "efficiency": {"mode": "engine"}}
    return effluct.QuantumMachine(states=dict(machine.states), coherent=drive, **tables)


MACHINES = {
    **{
        name: lambda name=name: effluct.load(name)
        for name in ("three-level", "otto", "coulomb-dots", "maser", "qubit-otto", "two-qubits")
    },
    "transverse": lambda: thermal_model("transverse"),
    "matrices": from_matrices,
    "arrays": exclusion_process,
    "ramps": smooth_ramps,
    "jumps": lambda: random_cycle(1, 3),
    "coherent": lambda: random_cycle(3, quantum=True),
    "mixed jumps": lambda: random_cycle(5, 3, thermalised=True),
    "mixed coherent": lambda: random_cycle(7, quantum=True, thermalised=True),
}


@pytest.mark.parametrize("name", MACHINES)
def test_the_distribution_has_the_generating_function(name):
    """The times end within a stroke, in the first cycle and in a later one."""
    machine = MACHINES[name]()
    solution = effluct.solve(machine)
    for t in (0.6, 2.1) if name == "jumps" else (0.6, 6.7):
        sigma1, sigma2, probability, error = joint(machine, t)
        assert (probability + error >= 0).all()
        for gamma in (0.06, -0.02), (-0.05, 0.03):
            average = math.fsum(probability * np.exp(gamma[0] * sigma1 + gamma[1] * sigma2))
            assert average == relatively(solution.generating_function(*gamma, t))


def resolved_points(machine, t):
    found = defaultdict(lambda: np.zeros(2))
    for sigma1, sigma2, *value in zip(*joint(machine, t), strict=True):
        found[round(sigma1, 9), round(sigma2, 9)] += value
    return found


def uniform_ring(seed):
    """Its steady state is uniform, so that the ends of a record add no entropy."""
    rng, size = np.random.default_rng(seed), 2 + seed % 3
    a, b, c, d = rng.integers(1, 7, 4).tolist()
    jumps = [jump(n, (n + 1) % size, a, b, x=1) for n in range(size)]
    jumps += [jump(n, (n + 1) % size, c, d, y=1) for n in range(size)]
    return explicit(jumps, f"x * log({a}/{b})", f"y * log({c}/{d})")


@pytest.mark.parametrize("seed", range(12))
def test_the_detailed_fluctuation_theorem(seed):
    """P(Σ1, Σ2) = exp(Σ1 + Σ2) P̂(−Σ1, −Σ2), where both directions start in equilibrium."""
    if seed < 3:
        machine, t = uniform_ring(seed), 0.7
    else:
        machine = random_cycle(seed, 2 + (seed % 3 == 0), seed % 4 < 2, thermalised=True)
        t = str((1 + seed % 3 % 2) * sum(part.duration for part in machine.protocol))
    forward, backward = (resolved_points(m, t) for m in (machine, machine.reversed()))
    compared = 0
    for (sigma1, sigma2), (p, error) in forward.items():
        q, other_error = backward[-sigma1, -sigma2]
        factor = math.exp(sigma1 + sigma2)
        beyond_the_window = 1e-17 * (1 + factor)
        assert (
            abs(p - factor * q) <= 1e-8 * abs(p) + error + factor * other_error + beyond_the_window
        )
        compared += min(p, q) > 1e-7
    assert compared > 4


def test_the_probability_of_an_interval_decays_at_the_rate_of_J():
    """The ratio of two times takes out the power of t before the exponential."""
    solution = solved("two-state")
    logs = [math.log(solution.efficiency_probability(0.5, 0.6, t)) for t in (500, 1000, 2000)]
    assert (2 * logs[1] - logs[0] - logs[2]) / 500 == relatively(solution.efficiency_ldf(0.5), 0.01)
