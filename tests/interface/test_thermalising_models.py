"""Describing machines with thermalising strokes: files, matrices, mistakes and figures."""

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from support import changed, close
from thermalised_support import BATHS, ENGINE, oscillator, stroke, thermal_model

import effluct

GAP, DRIVE = sp.symbols("gap drive")
QUBIT = sp.Matrix([[0, DRIVE], [DRIVE, GAP]])
DECAY = [np.array([[0, 1], [0, 0]]), sp.Matrix([[0, 0], [sp.exp(-1), 0]])]
HALF_IDEAL = [stroke(1, "hot", gap=2, drive=0), stroke(1, gap=1, drive=0.3)]


@pytest.mark.parametrize("name", ["ideal-otto", "transverse", "ideal-three"])
def test_a_machine_is_written_and_reversed_with_its_strokes(name):
    machine = thermal_model(name)
    mirrored = effluct.loads(effluct.dumps(machine.reversed()))
    baths = [[s.thermalize for s in m.protocol] for m in (machine, mirrored)]
    assert baths[0] == baths[1][::-1] and {"hot", "cold"} <= set(baths[0])
    assert mirrored.reversed() == machine


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('thermalize = "hot"', 'thermalize = "hto"', "stroke 2, thermalize: .*did you mean 'hot'"),
        ('thermalize = "hot"', "thermalize = true", "stroke 2, thermalize: expected a name"),
        ('thermalize = "hot"', 'thermalise = "hot"', "stroke 2: .*did you mean 'thermalize'"),
        ('"gap_h", drive = 0', '"gap_h", drive = "t"', "stroke 2, set.drive: .*constant controls"),
        ('"T_h" }', '"T_h", mu = 1 }', "stroke 2, thermalize: the reservoir 'hot' has a 'mu'"),
        ("T_c = 0.5", "T_c = 1e-9", "stroke 4, thermalize: .*raise the temperature"),
        ('"gap_h", drive = 0', '"sqrt(-gap_h)", drive = 0', "stroke 2: set.gap is .*complex"),
    ],
)
def test_a_mistake_is_named_with_its_place(old, new, message):
    with pytest.raises(effluct.ModelError, match=message):
        effluct.loads(changed("ideal-otto", old, new))


def test_a_machine_needs_some_way_to_relax():
    with pytest.raises(effluct.ModelError, match="one transition, or a stroke with 'thermalize'"):
        effluct.Machine(states={0: 0, 1: "x"}, protocol=[stroke(1, x=1)])
    with pytest.raises(effluct.ModelError, match="jumps: expected a list"):
        effluct.QuantumMachine(np.eye(2))


def test_a_particle_cannot_thermalise_in_one_step():
    with pytest.raises(
        effluct.ModelError, match="stroke 1, thermalize: needs a machine with states"
    ):
        effluct.BrownianMachine(
            potential="k * x^2",
            coordinates={"x": {"friction": {"hot": 1}}},
            reservoirs=BATHS,
            protocol=[stroke(1, "hot", k=1)],
        )


@pytest.mark.parametrize("jumps", [None, []])
def test_matrices_give_the_machine_of_the_file(jumps):
    protocol = [stroke(1, gap=1, drive=0.3), stroke(1, "hot", gap=2, drive=0)]
    protocol += [stroke(1, gap=2, drive=0.3), stroke(1, "cold", gap=1, drive=0)]
    baths = {"hot": {"temperature": 5}, "cold": {"temperature": 0.5}}
    machine = effluct.QuantumMachine(
        QUBIT, jumps, protocol=protocol, **ENGINE | {"reservoirs": baths}
    )
    assert {"work", "heat_hot", "heat_cold"} <= set(machine.currents)
    assert close(effluct.solve(machine, 30).J_inf, "0.0154718060384944928204352230069", 30)
    assert effluct.loads(effluct.dumps(machine)) == machine


@pytest.mark.parametrize("work", [{}, {"work": ["gap", "-gap"]}])
def test_the_heats_of_jump_operators_join_those_of_the_strokes(work):
    counts = {"heat_cold": ["-gap", "gap"]} | work
    matrices = effluct.QuantumMachine(QUBIT, DECAY, counts, protocol=HALF_IDEAL, **ENGINE)
    tables = effluct.QuantumMachine(
        states={0: 0, 1: "gap"},
        coherent=[{"from": 0, "to": 1, "amplitude": "drive"}],
        transitions=[
            {"from": 1, "to": 0, "reservoir": "cold", "forward": 1, "backward": "exp(-2)"}
        ],
        protocol=HALF_IDEAL,
        **ENGINE,
    )
    found, expected = (
        [s.J_inf, s.generating_function(0.2, -0.3, 3.5)]
        for s in map(effluct.solve, (matrices, tables))
    )
    np.testing.assert_allclose(found, expected, 2e-9)
    assert effluct.verify(matrices, digits=None).passed


def test_energy_that_no_one_books_is_warned_of():
    silent = effluct.QuantumMachine(QUBIT, DECAY, protocol=HALF_IDEAL, **ENGINE)
    with pytest.warns(
        effluct.EffluctWarning, match=r"no work is counted on jumps\[0\], jumps\[1\]"
    ):
        effluct.solve(silent).cumulant("work")
    kicked = effluct.Machine(
        states={0: 0, 1: "gap"},
        transitions=[{"from": 0, "to": 1, "forward": 1, "backward": 2}],
        protocol=HALF_IDEAL,
        **ENGINE,
    )
    with pytest.warns(effluct.EffluctWarning, match="neither work nor heat"):
        effluct.solve(kicked).cumulant("work")


def test_a_changing_temperature_has_its_entropy():
    machine = effluct.Machine(
        states={0: 0, 1: 1},
        reservoirs={"bath": {"beta": "b"}},
        protocol=[stroke(1, "bath", b=1), stroke(1, "bath", b=3)],
    )
    moved = 1 / (1 + np.e) - 1 / (1 + np.e**3)
    assert effluct.solve(machine).cumulant("entropy_bath") == pytest.approx(-moved, rel=1e-9)


def test_digits_that_would_take_hours_are_refused():
    machine = oscillator(40, ((20, "1 + 3*t/20"), (20, "4 - 3*(t - 21)/20")))
    with pytest.raises(effluct.AccuracyError, match=r"smooth stroke \d .* use fewer levels"):
        effluct.solve(machine, 30).cgf(0.1, 0.1)


def test_the_figures_show_which_baths_thermalise():
    left, right = Figure().subplots(1, 2)
    effluct.plot.network(machine := thermal_model("ideal-three"), left)
    effluct.plot.protocol(machine, right)
    assert [t.get_text() for t in left.get_legend().texts] == [
        "hot (thermalises)",
        "cold (thermalises)",
    ]
    assert right.get_legend().texts[-1].get_text() == "thermalises with cold"
    assert len(right.patches) == 2


def test_a_sweep_keeps_the_strokes(run):
    run("sweep", "ideal-otto", "--vary", "kick=0:0.3:2", "--out", "kicks.csv")
    stored = effluct.load_sweep("kicks.csv")
    assert stored.machine == effluct.load("ideal-otto")
    assert close(stored["J_inf"][1], "0.01547180604", 10)


@pytest.mark.parametrize(
    ("levels", "reason"), [(60, "40,000,000 products"), (200, "mix 200 levels in the thermalising")]
)
def test_a_distribution_of_too_many_incommensurate_levels_is_refused(levels, reason):
    with pytest.raises(effluct.InputError, match=f"{reason}.*simulate"):
        effluct.solve(oscillator(levels)).efficiency_atoms(2)
