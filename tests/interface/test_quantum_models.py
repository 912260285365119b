"""Describing a quantum machine, by a file or by matrices, and what is refused."""

import json
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from quantum_support import DOWN, BruteLindblad, engine, strokes, term, thermal
from scipy import sparse
from support import changed, close, model_text

import effluct
from effluct import ModelError, QuantumMachine

X = np.array([[0, 1], [1, 0]])
COUNTED = {"counts": {"a": [1, -1], "b": [0, 1]}, "efficiency": {"input": "a", "output": "b"}}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("maser", 'amplitude = "epsilon"', "", r"\[\[coherent\]\] 1: 'amplitude' is missing"),
        ("maser", "amplitude", "amplitud", "did you mean 'amplitude'"),
        ("maser", 'from = "lower"', 'from = "upper"', "the same state"),
        ("maser", 'from = "lower"', 'from = ["lower"]', "a term of its own"),
        ("maser", '"epsilon"', '"sqrt(-epsilon)"', r"\[\[coherent\]\] 1: an amplitude is infinite"),
        ("maser", "coupling = 2", "coupling = -2", r"\[\[transitions\]\] 2 .* is negative"),
        ("maser", "E_lower = 1", "E_lower = 0", "the Bose rate is infinite"),
        ("maser", "ground = 0", "ground = 0\nlost = 1", "2 separate groups"),
        (
            "maser",
            "[[transitions]]",
            '[[coherent]]\nfrom = "lower"\nto = "upper"\namplitude = 1\n[[transitions]]',
            "1, frequency: there is no rotating frame .* lower by 2",
        ),
        ("qubit-otto", 'phase = "angle"', "frequency = 1", "needs a machine without a protocol"),
        ("two-qubits", '["eg", "ee"]', '["eg"]', "equally long"),
        ("two-qubits", '["eg", "ee"]', '["eg", "eee"]', "to: unknown state 'eee'"),
        (
            "two-qubits",
            '["gg", "ge"]\nto = ["eg", "ee"]',
            '["gg", "gg"]\nto = "eg"',
            "listed twice",
        ),
        ("two-qubits", '"gap_a + gap_b"', '"gap_a + gap_b + 1"', "same heat, but 'ge' -> 'ee'"),
    ],
)
def test_a_fault_in_a_file_is_named(name, old, new, message):
    with pytest.raises(ModelError, match=message):
        effluct.loads(changed(name, old, new))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 1], [2, 0]], [DOWN]), r"Hermitian, but the entry \[0, 1\]"),
        ((1j * np.eye(2), [DOWN]), r"\[0, 0\] is not real"),
        ((np.ones((2, 3)), [DOWN]), "square matrix"),
        (("H", [DOWN]), "square matrix"),
        ((X * np.nan, [DOWN]), "infinite or NaN"),
        (([X, [X, "cos(t)"]], [DOWN]), "controls that `protocol` sets"),
        ((lambda t: X, [DOWN]), "controls that `protocol` sets"),
        ((X, DOWN), "list of one or more matrices"),
        ((X, []), "list of one or more matrices"),
        ((X, [np.eye(3)]), r"jumps\[0\]: has 3 rows"),
        ((X, [DOWN], {"n": [1, 2]}), "one increment for each of the 1 jumps"),
        ((X, [DOWN], {"n": {1: 1}}), "one increment for each"),
        ((X, [DOWN], {"n": [1]}, {"input": "n", "output": "m"}), "unknown name 'm'"),
        ((sp.Symbol("g") * sp.Matrix(X), [DOWN]), r"hamiltonian\[0, 1\]: unknown name 'g'"),
    ],
)
def test_a_fault_in_a_matrix_is_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        QuantumMachine(*arguments)


def vee(detuning=0):
    """Two excited levels that both baths reach as one, so that their difference is dark."""
    transitions = [thermal("g", ["a", "b"], name, 1) for name in ("hot", "cold")]
    mixing = [term("g", "a", detuning, 0, 1)]
    return engine({"g": 0, "a": 1, "b": 1}, mixing, transitions)


def rotated_vee():
    U = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    down = U @ np.array([[0, 1, 1], [0, 0, 0], [0, 0, 0]]) @ U.T
    return QuantumMachine(U @ np.diag([0, 1, 1]) @ U.T, [down, 0.3 * down.T])


def blind_cycle():
    """A half turn in each cycle takes the dark level to the lit one and back in time."""
    protocol = strokes((1, 0, 1), (1, "pi", 0), names="g k")
    return engine(
        {0: 0, 1: 1, 2: 1}, [term(1, 2, "g")], [thermal(0, 1, "hot", "k")], protocol=protocol
    )


@pytest.mark.parametrize(
    "make",
    [
        vee,
        rotated_vee,
        blind_cycle,
        lambda: QuantumMachine(0 * X, [X]),
        lambda: QuantumMachine(X, [0 * X]),
    ],
    ids=["dark", "dark in floats", "dark in a cycle", "a lasting coherence", "closed"],
)
def test_a_state_that_is_not_unique_is_refused(make):
    with pytest.raises(ModelError, match=r"state is not unique.*dark state"):
        effluct.solve(make())


def test_a_state_that_is_barely_lit_is_solved():
    machine = vee("1e-12")
    with mp.workdps(90):
        expected = BruteLindblad(machine).precise_cgf("0.1", "0.05")
    assert close(effluct.solve(machine, 20).cgf("0.1", "0.05"), expected, 20)


def test_a_unique_dark_state_stops_every_current():
    H, decays = [[0, 0, 1], [0, 0, 2], [1, 2, 0]], np.zeros((2, 3, 3), int)
    decays[0, 0, 2] = decays[1, 1, 2] = 1
    s = effluct.solve(QuantumMachine(H, decays))
    assert s.cumulant("jump_0") == s.cumulant("jump_0", "jump_1") == 0
    np.testing.assert_allclose(s.state(), np.outer([2, -1, 0], [2, -1, 0]) / 5, atol=1e-12)


def test_a_static_term_between_unequal_energies_is_said_to_cost_work(run):
    text = changed("two-qubits", 'frequency = "gap_a - gap_b - 0.1"', "")
    with pytest.warns(
        effluct.EffluctWarning, match=r"term 1 \('ge' -> 'eg'\) is static.*costs `work`"
    ):
        assert effluct.solve(effluct.loads(text)).cumulant("work") != 0
    resonant = effluct.solve(effluct.loads(text).with_parameters(gap_a=1))
    assert resonant.cumulant("work") == 0 and "static" not in "".join(resonant.structure.notes)


def test_lists_alone_make_a_file_quantum_and_every_machine_reads_back():
    text = model_text("two-qubits")
    lists = effluct.loads(
        text[: text.index("[[coherent]]")] + text[text.index("[[transitions]]") :]
    )
    plain = engine({0: 0, 1: 1}, None, [thermal(0, 1, "hot", 1)])
    matrices = QuantumMachine([[0, 0.1 - 2j], [0.1 + 2j, 1]], [DOWN, 0.3j * DOWN.T], **COUNTED)
    for machine in (lists, plain, matrices, matrices.reversed()):
        assert isinstance(machine, QuantumMachine)
        assert (
            effluct.loads(effluct.dumps(machine)) == machine == pickle.loads(pickle.dumps(machine))
        )
        assert "quantum levels" in machine._repr_html_()


def test_numpy_scipy_sympy_and_lists_give_one_machine():
    H, jumps = np.array([[0, 0.5 - 0.25j], [0.5 + 0.25j, 1]]), [2 * DOWN, 0.5j * DOWN.T]
    expected = QuantumMachine(H, jumps, **COUNTED)
    for convert in (
        sparse.csr_array,
        sp.Matrix,
        np.ndarray.tolist,
        lambda m: m.astype(np.complex64),
    ):
        assert QuantumMachine(convert(H), list(map(convert, jumps)), **COUNTED) == expected
    by_index = QuantumMachine(H, jumps, {"a": {0: 1, 1: -1}, "b": {1: 1}}, COUNTED["efficiency"])
    assert by_index == expected


def test_a_qutip_model_needs_no_rewriting():
    qutip = pytest.importorskip("qutip")
    a, s = (
        qutip.tensor(qutip.destroy(4), qutip.qeye(2)),
        qutip.tensor(qutip.qeye(4), qutip.sigmam()),
    )
    H = 0.3 * a.dag() * a + 0.7j * (a.dag() * s - a * s.dag()) + 0.4 * (s + s.dag())
    jumps = [a, 0.5 * s, 0.2 * s.dag()]
    rho = qutip.steadystate(H, jumps)
    current, noise, _ = qutip.countstat_current_noise(qutip.liouvillian(H, jumps), jumps, rhoss=rho)
    solution = effluct.solve(QuantumMachine(H, jumps))
    np.testing.assert_allclose(solution.state(), rho.full(), atol=1e-10)
    assert solution.cumulant("jump_0") == pytest.approx(current[0], rel=1e-9)
    assert solution.cumulant("jump_0", "jump_1") == pytest.approx(noise[0, 1, 0], rel=1e-8)
    for wrong in (qutip.liouvillian(H), qutip.QobjEvo([H, [H, np.cos]], function_style="pythonic")):
        with pytest.raises(ModelError, match=r"superoperator|`protocol`"):
            QuantumMachine(wrong, jumps)


def test_sympy_matrices_take_parameters_and_controls():
    g, k, theta = sp.symbols("g k theta", positive=True)
    H = sp.Matrix([[0, g * sp.exp(-sp.I * theta)], [g * sp.exp(sp.I * theta), 1]])
    jumps = [sp.sqrt(k) * sp.Matrix(DOWN), sp.Matrix([[0, 0], [1, sp.I * g]])]
    protocol = [{"duration": 2, "set": {"theta": "pi*t", "k": "2 + sin(pi*t)"}}]
    machine = QuantumMachine(H, jumps, **COUNTED, parameters={"g": 0.5}, protocol=protocol)
    with pytest.warns(effluct.EffluctWarning, match=r"\(jumps\[0\] in stroke 1\) is one-way"):
        found = effluct.solve(machine).cgf(0.2, -0.1)
    assert found == pytest.approx(BruteLindblad(machine).cgf(0.2, -0.1), rel=1e-9)


def test_thermal_matrices_of_floats_are_found_to_be_complete():
    lowering, beta = [np.outer(*np.eye(3)[[0, k]]) for k in (2, 1)], (0.1, 2)
    n = [1 / np.expm1(b * gap) for b, gap in zip(beta, (3, 1), strict=True)]
    jumps = [
        L for k in (0, 1) for L in (np.sqrt(n[k]) * lowering[k].T, np.sqrt(n[k] + 1) * lowering[k])
    ]
    H = 0.15j * (np.outer(*np.eye(3)[[1, 2]]) - np.outer(*np.eye(3)[[2, 1]]))
    counts = {"heat_hot": [3, -3, 0, 0], "work": [-3, 3, -1, 1]}
    reservoirs = {"hot": {"beta": beta[0]}, "cold": {"beta": beta[1]}}
    s = effluct.solve(QuantumMachine(H, jumps, counts, {"mode": "engine"}, reservoirs=reservoirs))
    assert s.structure.complete and s.structure.tight_coupling and s.structure.time_symmetric
    assert s.eta_traditional == pytest.approx(2 / 3, rel=1e-12)
    with pytest.raises(ModelError, match="needs the count 'work'"):
        QuantumMachine(
            H, jumps, {"heat_hot": [3, -3, 0, 0]}, {"mode": "engine"}, reservoirs=reservoirs
        )


def test_a_sweep_has_the_values_of_single_solutions(tmp_path, run):
    result = effluct.sweep(effluct.load("maser"), {"leak": [0, 0.02]})
    assert result["J_inf"] == pytest.approx([0.00404781691481365, 0.00845979958930867], rel=1e-9)
    assert json.loads(run("analyze", "maser", "--set", "leak=0", "--json").stdout)["structure"][
        "tight_coupling"
    ]


def test_the_network_has_an_arrow_for_each_pair_and_each_coherent_term():
    ax = effluct.plot.network(effluct.load("two-qubits"))
    labels = [text.get_text() for text in ax.texts]
    assert [labels.count(f"#{k} bose") for k in (1, 2, 3)] == [2, 2, 2]
    assert "g\nwith a frequency" in labels
    assert "coherent" in [text.get_text() for text in ax.get_legend().get_texts()]
    ax = effluct.plot.network(QuantumMachine(X, [DOWN], {"n": [1]}))
    assert "jumps[0]\nn: 1" in [text.get_text() for text in ax.texts]
