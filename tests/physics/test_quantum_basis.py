"""A change of basis changes nothing, even if it is made in floats; and what dark states do."""

from functools import reduce

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from basis_support import (
    NOT_UNIQUE,
    UNIQUE,
    Operators,
    at_equilibrium,
    charged,
    generic,
    one_way,
    operators_of,
    unitary,
    with_transient_levels,
)
from hypothesis import given
from hypothesis import strategies as st
from long_run import share, time_limited
from quantum_support import DOWN, BruteLindblad, term
from support import close

import effluct
from effluct import ModelError, QuantumMachine
from effluct.strategies import quantum_machines

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")

generators = st.integers(0, 2**32).map(np.random.default_rng)


def flags(s):
    return (*list(vars(s.structure).values())[:5], s.eta_macro is None, s.eta_star is None)


def results(s):
    landmarks = [s.J_inf, s.I_origin, s.eta_macro or 0, s.eta_star or 0]
    return np.array([*s.means, *s.covariance.flat, s.cgf(1.5, -0.3), *landmarks], float)


def assert_alike(machine, other):
    """Rounding of the entries may be amplified by the stiffness, so seven digits are compared."""
    a, b = effluct.solve(machine), effluct.solve(other)
    assert flags(b) == flags(a)
    np.testing.assert_allclose(results(b), results(a), rtol=1e-7, atol=1e-14)
    return a, b


# The property


@pytest.mark.parametrize("family", UNIQUE)
@share(0.05, quick=2)
@given(rng=generators)
@time_limited
def test_a_random_unitary_in_floats_changes_no_result(family, rng):
    operators = family(rng)
    U = unitary(rng, operators.size)
    a, b = assert_alike(operators.machine(), operators.turned(U).machine())
    np.testing.assert_allclose(b.state(), U @ a.state() @ U.conj().T, atol=1e-9)


@pytest.mark.parametrize("family", NOT_UNIQUE)
@share(0.3)
@given(rng=generators)
def test_a_random_unitary_in_floats_changes_no_refusal(family, rng):
    operators = family(rng)
    for version in (operators, operators.turned(unitary(rng, operators.size))):
        with pytest.raises(ModelError, match="state is not unique"):
            effluct.solve(version.machine())


@share(0.1, quick=6)
@given(
    machine=quantum_machines(driving="steady", near_equilibrium=False, decades=2), rng=generators
)
@time_limited
def test_a_machine_of_tables_is_its_matrices_in_any_basis(machine, rng):
    operators = operators_of(machine)
    assert_alike(machine, operators.turned(unitary(rng, operators.size)).machine())


# Tight coupling, equilibrium and the support


def turned_qubit(angle):
    u = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    jumps = [DOWN.T, 1.2 * DOWN, 0.3 * DOWN.T, DOWN]
    counts = {"h": [1, -1, 0, 0], "c": [0, 0, 1, -1]}
    efficiency = {"input": "2*log(0.3)*c", "output": "-2*log(1.2)*h"}
    return Operators(np.diag([0, 1]), jumps, counts, efficiency).turned(u).machine()


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize("angle", [0, 1e-9, 0.3, np.pi / 4, 2])
def test_a_turned_qubit_is_tightly_coupled(angle, digits):
    s = effluct.solve(turned_qubit(angle), digits)
    assert s.eta_star is None and s.structure.tight_coupling and s.structure.complete
    assert float(s.eta_macro) == pytest.approx(np.log(1.2) / -np.log(0.3), rel=1e-13)
    assert s.efficiency_ldf(s.eta_macro) == 0
    # The two-state formula at γ = (−½, −½), with rates 1 + 0.09 up and 1.44 + 1 down.
    ceiling = (1.09 + 2.44) / 2 - np.hypot((1.09 - 2.44) / 2, 1.2 + 0.3)
    assert float(s.efficiency_ldf(0.7)) == pytest.approx(ceiling, rel=1e-9)


def test_a_leak_far_below_the_rounding_is_a_leak_if_it_is_a_jump_of_its_own():
    operators = charged(rng := np.random.default_rng(3), leak=1e-22)
    for version in (operators, operators.turned(unitary(rng, operators.size))):
        assert not effluct.solve(version.machine()).structure.tight_coupling


def test_rates_that_balance_to_the_last_digit_of_a_float_are_at_equilibrium():
    operators = at_equilibrium(np.random.default_rng(1))
    assert effluct.solve(operators.machine()).structure.equilibrium
    operators.jumps[0] = operators.jumps[0] * (1 + 1e-11)
    assert not effluct.solve(operators.machine()).structure.equilibrium


def test_gaps_that_are_equal_but_for_rounding_couple_tightly():
    """Two transitions of one gap, each with both baths, as when gaps come from `eigh`."""
    gaps, lowering = (0.3, 0.1 + 0.2), [np.outer(*np.eye(3)[[k, k + 1]]) for k in (0, 1)]
    jumps = [x * M for L in lowering for x, M in ((1, L), (0.9, L.T), (1, L), (0.4, L.T))]
    counts = {
        "a": [x * gap for gap in gaps for x in (-1, 1, 0, 0)],
        "b": [0, 0, -1, 1] * 2,
    }
    s = effluct.solve(Operators(np.diag([0, 0.3, 0.6]), jumps, counts).machine())
    assert s.structure.tight_coupling and s.eta_star is None
    assert s.eta_macro == pytest.approx(1 / 0.3) and s.efficiency_ldf(s.eta_macro) == 0


def flipped_twice(angle):
    """A qubit that a pulse turns after each of its contacts. Two whole flips tie the counts."""
    f, h, c = sp.symbols("f h c")
    down, rows = sp.Matrix(DOWN), [(0, 1, 0), (angle / 2, 0, 0), (0, 0, 1), (angle / 2, 0, 0)]
    protocol = [{"duration": 1, "set": dict(zip("fhc", row, strict=True))} for row in rows]
    jumps = [h * down, 0.8 * h * down.T, c * down, 0.3 * c * down.T]
    counts = {"a": [-1, 1, 0, 0], "b": [0, 0, -1, 1]}
    return Operators(f * (down + down.T), jumps, counts, protocol=protocol).machine()


@pytest.mark.parametrize(("angle", "tight"), [(sp.pi, True), (np.pi, True), (np.pi - 1e-10, False)])
def test_pulses_of_a_float_of_pi_couple_tightly_by_interference(angle, tight):
    s = effluct.solve(flipped_twice(angle))
    assert s.structure.tight_coupling is tight and (s.eta_star is None) is tight
    assert s.eta_macro == pytest.approx(-1) and s.efficiency_ldf(s.eta_macro) < 1e-12


def test_what_one_way_jumps_rule_out_stays_ruled_out():
    operators = one_way(rng := np.random.default_rng(2))
    s = effluct.solve(operators.turned(unitary(rng, operators.size)).machine())
    assert s.current_ldf("work", 0.1) == np.inf and s.structure.minimum_at_infinity


def test_a_weak_drive_between_optical_levels_is_no_rounding():
    def emission(offset):
        H = np.diag([0, offset, offset]) + np.sqrt(2) * (np.eye(3)[[0, 2, 1]] - np.diag([1, 0, 0]))
        jumps = [np.outer(*np.eye(3)[pair]) for pair in ([1, 0], [0, 2])]
        return effluct.solve(QuantumMachine(H, jumps)).cumulant("jump_1")

    assert emission(2 * np.pi * 4e14) == pytest.approx(emission(0), rel=1e-9)


# States that are not unique


def on_each_of(qubits, operator):
    factors = [[operator if k == j else np.eye(2) for k in range(qubits)] for j in range(qubits)]
    return np.array([reduce(np.kron, row) for row in factors])


@pytest.mark.parametrize("qubits", [2, 3, 4])
@pytest.mark.parametrize("diagonalised", ["hamiltonian", "decay"])
def test_a_shared_bath_has_dark_states_in_any_eigenbasis(qubits, diagonalised):
    lower = on_each_of(qubits, DOWN).sum(axis=0)
    H = lower + lower.T + 0.7 * lower.T @ lower
    u = np.linalg.eigh(H if diagonalised == "hamiltonian" else lower.T @ lower)[1]
    machine = Operators(H, [lower, 0.3 * lower.T], {"a": [1, 0], "b": [0, 1]}).turned(u.T).machine()
    with pytest.raises(ModelError, match="state is not unique"):
        effluct.solve(machine)


@pytest.mark.parametrize("independent", [0, 1e-9])
def test_a_matrix_of_rates_leaves_no_jump_where_its_eigenvalue_is_rounding(independent):
    each = on_each_of(3, DOWN)
    rates, vectors = np.linalg.eigh(np.full((3, 3), 0.7) + independent * np.eye(3))
    rates = np.maximum(rates, 1.234e-17)  # whichever sign the rounding has
    jumps = list(np.tensordot((vectors * np.sqrt(rates)).T, each, 1))
    machine = QuantumMachine(each.sum(axis=0) + each.sum(axis=0).T, jumps)
    if independent:
        assert effluct.solve(machine).cumulant("jump_0") > 0
    else:
        with pytest.raises(ModelError, match="state is not unique"):
            effluct.solve(machine)


# A record starts in the steady state, so levels that it has left for good play no part


def trapped_atom(detuning=0):
    ket = np.eye(3)
    drive = np.outer(ket[2], ket[0] + ket[1])
    H, jumps = drive + drive.T + detuning * np.diag(ket[0]), [np.outer(x, ket[2]) for x in ket[:2]]
    return Operators(H, jumps, {"n": [1, 1], "m": [1, 0]}, {"input": "n", "output": "-m"})


def trapped_atom_of_tables():
    decays = [
        {"from": "e", "to": g, "forward": 1, "backward": 0, "counts": {"n": 1, "m": int(g == "a")}}
        for g in "ab"
    ]
    return QuantumMachine(
        states={"a": 0, "b": 0, "e": 5},
        coherent=[term("a", "e", 1, 0, 5), term("b", "e", 2, 1, 5)],
        transitions=decays,
        efficiency={"input": "n", "output": "-m"},
    )


@pytest.mark.parametrize(
    "machine",
    [
        trapped_atom().machine(),
        trapped_atom().turned(unitary(np.random.default_rng(0), 3)).machine(),
        trapped_atom_of_tables(),
        QuantumMachine(np.diag([0, 1]), [DOWN], {"n": [1]}, {"input": "n", "output": "n"}),
    ],
    ids=["superposition", "turned", "tables", "ground state"],
)
@pytest.mark.parametrize("digits", [None, 25])
def test_an_atom_in_its_dark_state_emits_nothing(machine, digits):
    s = effluct.solve(machine, digits)
    assert s.cgf(2, 0) == 0 and s.cumulant("n") == 0 and s.I_origin == 0
    assert list(s.current_ldf("n", [0, 0.5])) == [0, np.inf]
    assert close(s.generating_function(2, 0, 30), 1, digits or 9)
    assert not effluct.simulate(machine, 10, 100, seed=1).jumps.any()


@pytest.mark.parametrize("detuning", [0.5, 1e-20])
def test_a_typed_detuning_lights_the_dark_state_however_small_it_is(detuning):
    machine = trapped_atom(detuning).machine()
    with mp.workdps(150):
        expected = BruteLindblad(machine).precise_cgf("-0.5", 0)
    assert close(effluct.solve(machine, 15).cgf("-0.5", 0), expected, 15)


def test_currents_within_a_trap_are_those_of_the_trap_alone():
    inner = generic(rng := np.random.default_rng(5))
    whole = with_transient_levels(rng, inner)
    s = effluct.solve(whole.turned(unitary(rng, whole.size)).machine())
    assert s.cgf(4, -3) == pytest.approx(BruteLindblad(inner.machine()).cgf(4, -3), rel=1e-9)


def test_a_dark_state_of_a_cycle_emits_nothing():
    f, atom = sp.Symbol("f"), trapped_atom()
    protocol = [{"duration": 1, "set": {"f": 1}}, {"duration": 1, "set": {"f": "sin(t)"}}]
    machine = QuantumMachine(
        **vars(atom) | {"hamiltonian": f * sp.Matrix(atom.hamiltonian), "protocol": protocol}
    )
    assert effluct.solve(machine).cgf(2, 0) == 0


# Exact entries keep all their digits


def exactly_turned(H, jumps, counts, efficiency=None):
    """By a Cayley transform, which is unitary in rational numbers."""
    size = H.shape[0]
    A = sp.Matrix(size, size, lambda i, j: sp.Rational(i - j, 3) + sp.I * sp.Rational(i * j, 2))
    U = ((sp.eye(size) - A) * (sp.eye(size) + A).inv()).applyfunc(sp.expand_complex)
    H, *jumps = ((U * M * U.H).expand() for M in (H, *jumps))
    return QuantumMachine(H, jumps, counts, efficiency)


def test_an_exact_turn_keeps_sixty_digits_of_a_trap():
    """The trap is an atom with φ = 2(exp(γ/3) − 1), and a third level decays into it."""
    H = sp.Matrix([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    jumps = [sp.Matrix([[0, 2, 0], [0, 0, 0], [0, 0, 0]]), sp.diag(0, 0, 5), sp.zeros(3)]
    jumps[2][0, 2] = 1
    s = effluct.solve(exactly_turned(H, jumps, {"n": [1, 1, 1]}, {"input": "n", "output": "n"}), 60)
    assert close(s.cgf(3, 0), 2 * (mp.e - 1), 60)


@pytest.mark.parametrize(
    ("flux", "symmetric"), [(0, True), (1, False), (sp.Rational(1, 10**25), False)]
)
def test_time_symmetry_of_exact_entries_is_judged_beyond_floats(flux, symmetric):
    H = sp.Matrix([[0, 1, 1], [1, 1, 1 - sp.I * flux], [1, 1 + sp.I * flux, 3]])
    L = sp.Matrix([[0, 1, 0], [0, 0, 0], [0, 0, 0]])
    machine = exactly_turned(
        H, [L, L.T / 2], {"n": [1, -1]}, {"input": "n*log(4)", "output": "0*n"}
    )
    structure = effluct.solve(machine).structure
    assert structure.time_symmetric is symmetric and structure.complete
