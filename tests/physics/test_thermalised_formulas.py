"""The closed forms of machines with thermalising strokes.

They are compared with reference values, with a brute force in this file that shares no code with
effluct, and with the solver.
"""

import pickle
import random
import runpy
import shutil
import subprocess

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from support import ROOT, close

import effluct

LANDMARKS = ("J_rev", "J_inf", "I_origin")
BATHS = {"hot": {"temperature": "T_h"}, "cold": {"temperature": "T_c"}}
VALUES = {"T_h": 5, "T_c": "1/2", "gap_h": 2, "gap_c": 1, "kick": "3/10", "Gamma": 2}


def model(name):
    return effluct.load(name if name == "ideal-otto" else ROOT / "tests/inputs" / f"{name}.toml")


def stroke(duration, thermalize=None, **controls):
    bath = {"thermalize": thermalize} if thermalize else {}
    return {"duration": duration, "set": controls, **bath}


def engine(protocol, *matrices, **tables):
    quantum = matrices or "coherent" in tables
    usual = {"reservoirs": BATHS, "parameters": VALUES, "efficiency": {"mode": "engine"}}
    kind = effluct.QuantumMachine if quantum else effluct.Machine
    return kind(*matrices, protocol=protocol, **(usual | tables))


def ladder(size, protocol, coherent=True, bend=0, **tables):
    terms = [{"from": n, "to": n + 1, "amplitude": f"v * sqrt({n + 1})"} for n in range(size - 1)]
    states = {n: f"{n} * gap + {n * n} * {bend}" for n in range(size)}
    return engine(protocol, states=states, **tables, **({"coherent": terms} if coherent else {}))


QUENCHED = [stroke(1, "hot", gap="gap_h"), stroke(2, "cold", gap="gap_c")]
KICKED = [
    stroke(1, "hot", gap="gap_h", v="kick/2"),
    stroke(1, gap="gap_c", v="kick"),
    stroke(1, "cold", gap="gap_c", v=0),
    stroke(2, gap="gap_h", v="kick"),
]
RAMPED = [
    stroke(1, gap="gap_c + (gap_h - gap_c) * t", v="kick"),
    stroke(1, "hot", gap="gap_h", v=0),
    stroke(1, gap="gap_h - (gap_h - gap_c) * (t - 2)", v="kick"),
    stroke(1, "cold", gap="gap_c", v=0),
]
COOLING = {"from": 0, "to": 1, "reservoir": "cold", "law": "fermi", "coupling": "Gamma"}
HALF_IDEAL = [stroke(1, "hot", gap="gap_h"), stroke(1, gap="gap_c")]


def exported(derivation, tmp_path):
    (path := tmp_path / "formulas.py").write_text(derivation.python())
    return runpy.run_path(str(path))


def agree(found, expected, tolerance):
    pairs = list(zip(np.ravel(found), np.ravel(expected), strict=True))
    return all(abs(a - b) <= tolerance * max(abs(b), 1e-6) for a, b in pairs)


# Reference values, from a separate program

REFERENCE = [
    (
        "ideal-otto",
        False,
        "0.198891420886184739846549820752 -0.0738467559037405799554632227964 "
        "1.25733591480197821896689598757 -0.85928175252185662351544597425 "
        "0.704758109204987146628261666516 0.371291811254137774229078662152",
        {"J_inf": "0.0154718060384944928204352230069"},
    ),
    (
        "ideal-otto",
        True,
        "0.211607331890235126793048015567 -0.0861447319309271741793640003179 "
        "1.22742114714871069967730570209 -0.835077041813262014371262049084 "
        "0.688521799922622422367041246249 0.407097103684536489256499550731",
        {"J_inf": "0.0179233781428493210017891482315"},
    ),
    (
        "transverse",
        False,
        "0.495527565439831299451738394948 -0.230641782078206876742647985858 "
        "2.1674014221162131202554747862 -1.17871595324936111048842004317 "
        "0.721069869393308278119637047664 0.465446925991874438827282475602",
        {
            "J_rev": "0.0661025825830711413699722329911",
            "J_inf": "0.0563848207531185711375683446589",
            "I_origin": "0.0661025825830711413699722329911",
        },
    ),
    (
        "ideal-three",
        False,
        "0.214092959744233079430127955211 -0.116622049304852637993823973382 "
        "1.56837971550478816915088171098 -1.153441918002249420804039416 "
        "0.928723281738672704623633983737 0.544726222871483427438814858399",
        dict.fromkeys(["J_rev", "I_origin"], "0.0245163142013238973077725637933"),
    ),
]


@pytest.mark.parametrize(("name", "reverse", "moments", "landmarks"), REFERENCE)
def test_the_reference_values(name, reverse, moments, landmarks):
    d = effluct.derive(model(name).reversed() if reverse else model(name))
    formulas = [*d.means, d.covariance[0, 0], d.covariance[0, 1], d.covariance[1, 1], d.eta_macro]
    assert {x for x in LANDMARKS if getattr(d, x) is not None} == landmarks.keys()
    formulas += [getattr(d, x) for x in landmarks]
    for formula, value in zip(formulas, [*moments.split(), *landmarks.values()], strict=True):
        assert close(d.evaluate(formula, 30), value, 30)


# A brute force, with the density matrix of a cycle that starts in its first thermalising stroke


def number(machine, expr, k, t=0):
    known = {**machine.parameters, **machine.protocol[k].controls, "t": t}
    expr = sp.S(expr)
    while expr.free_symbols:
        expr = expr.xreplace({sp.Symbol(name): sp.S(x) for name, x in known.items()})
    return mp.mpf(str(sp.N(expr, mp.mp.dps + 5)))


def hamiltonian(machine, k, t=0):
    states = list(machine.states)
    H = mp.diag([mp.mpc(number(machine, e, k, t)) for e in machine.states.values()])
    for term in getattr(machine, "coherent", ()):
        i, j = states.index(term.target), states.index(term.source)
        z = number(machine, term.amplitude, k, t) * mp.expj(number(machine, term.phase, k, t))
        H[i, j], H[j, i] = H[i, j] + z, H[j, i] + mp.conj(z)
    return H


def trace(matrix):
    return sum(matrix[i, i] for i in range(matrix.rows)).real


def brute_cgf(machine, on_work, on_hot):
    """Work is counted as the change of H between the strokes, and not by the first law."""
    count = len(machine.protocol)
    first = next(k for k, s in enumerate(machine.protocol) if s.thermalize)
    rho, weight = None, 1
    for k in (j % count for j in range(first, first + count + 1)):
        now, H = machine.protocol[k], hamiltonian(machine, k)
        if now.thermalize:
            field = on_hot * (now.thermalize == "hot")
            if rho is not None:
                weight *= trace(mp.expm((on_work - field) * H) * rho)
            gibbs = mp.expm(-number(machine, machine.reservoirs[now.thermalize].beta, k) * H)
            rho = mp.expm((field - on_work) * H) * gibbs / trace(gibbs)
        else:
            U = mp.expm(-1j * H * number(machine, now.duration, k))
            rho = U * rho * U.H
    return mp.log(weight) / number(machine, machine.period, 0)


def random_machine(seed):
    """Of two to four levels, with one to three thermalising strokes, and perhaps time-symmetric."""
    draw = random.Random(seed)
    size, style = draw.choice([2, 2, 2, 3, 4]), draw.choice(["bare", "scaled", "any", "any", "any"])

    def value(low, high):
        return sp.Rational(draw.randint(round(100 * low), round(100 * high)), 100) or sp.S.Half

    def setting(bath=None):
        gap = value(-1 if draw.random() < 0.2 else 0.5, 3)
        v = {"bare": 0, "scaled": gap / 3}.get(style, value(-1, 1) * int(draw.random() < 0.6))
        phase = 1 if style == "scaled" else value(0, 3) * int(draw.random() < 0.5)
        bend = 0 if style == "scaled" else value(0, 0.3)
        return stroke(value(0.2, 2), bath, gap=f"{gap} * unit", v=v, phase=phase, bend=bend)

    def drives():
        return [setting() for _ in range(draw.choice([0, 1, 1, 2, 3]))]

    if draw.random() < 0.3:
        there = drives()
        protocol = [setting("hot"), *there, setting("cold"), *there[::-1]]
        for s in protocol:
            s["set"]["phase"] = 0
    else:
        baths = draw.choice([["hot"], ["hot", "cold"], ["cold", "hot"], ["hot", "cold", "hot"]])
        protocol = [s for bath in baths for s in (*drives(), setting(bath))]
    levels = [(n, f"{n} * gap + {n * n} * bend + 1/3") for n in range(size)]
    pairs = [draw.sample([n, n + 1], 2) for n in range(size - 1)]
    terms = [{"from": a, "to": b, "amplitude": "v * unit", "phase": "phase"} for a, b in pairs]
    return engine(
        protocol,
        states=dict(levels[:: draw.choice([1, -1])]),
        parameters={"T_h": value(2, 5), "T_c": value(0.4, 1.5), "unit": 1},
        efficiency={"mode": draw.choice(["engine", "engine", "refrigerator"])},
        **({} if style == "bare" else {"coherent": terms}),
    )


def random_mixed_machine(seed):
    """Two states, with jumps in the ordinary strokes."""
    draw = random.Random(seed)

    def setting(bath=None):
        on = [f"{draw.randint(1, 20)}/10" if draw.random() < 0.7 else 0 for _ in range(2)]
        return stroke(
            f"{draw.randint(2, 20)}/10", bath, gap=draw.randint(5, 30) / 10, a=on[0], b=on[1]
        )

    baths = draw.choice([["hot"], ["cold"], ["hot", "cold"]])
    protocol = [
        s for R in baths for s in (setting(R), *(setting() for _ in range(draw.randint(1, 2))))
    ]
    transitions = [
        {"from": x, "to": y, "reservoir": R, "law": draw.choice(["fermi", "bose", "arrhenius"])}
        | {"coupling": coupling}
        for (x, y), R, coupling in (("ge", "cold", "a * unit"), ("eg", "hot", "b"))
    ]
    return engine(
        protocol,
        states=dict([("g", 0), ("e", "gap")][:: draw.choice([1, -1])]),
        transitions=transitions[: draw.randint(1, 2)],
        parameters={"T_h": 4, "T_c": "7/10", "unit": 1},
    )


@pytest.mark.parametrize("seed", range(12))
def test_phi_is_that_of_a_brute_force_at_other_parameter_values(seed):
    machine, other = random_machine(seed), {"unit": "6/5", "T_c": "9/10"}
    d = effluct.derive(machine, ["work", "heat_hot"])
    with mp.workdps(35):
        expected = brute_cgf(machine.with_parameters(**other), mp.mpf("0.4"), mp.mpf("-0.3"))
        assert agree(d.evaluate(d.cgf, 30, gamma1=0.4, gamma2=-0.3, **other), expected, 1e-27)


def test_higher_cumulants_are_derivatives_of_the_brute_force():
    for machine in model("ideal-otto"), ladder(3, KICKED):
        d = effluct.derive(machine)
        with mp.workdps(20):
            expected = mp.diff(lambda x, y, m=machine: brute_cgf(m, x, y), (0, 0), (3, 1))
        assert agree(d.evaluate(d.cumulant("work", "heat_hot", "work", "work")), expected, 1e-14)


def assert_like_the_solver(machine):
    """Returns the landmarks that have a closed form."""
    d, s = effluct.derive(machine), effluct.solve(machine, 15)
    assert agree(d.evaluate(d.means), s.means, 1e-13)
    assert agree(d.evaluate(d.covariance), s.covariance, 1e-13)
    assert agree(d.evaluate(d.cgf, gamma1=0.3, gamma2=-0.6), s.cgf(0.3, -0.6), 1e-13)
    for currents in ["entropy_production"] * 2, ["work", "input", "work"]:
        assert agree(d.evaluate(d.cumulant(*currents)), s.cumulant(*currents), 1e-13)
    closed = {name for name in LANDMARKS if getattr(d, name) is not None}
    for name in closed:
        assert agree(d.evaluate(getattr(d, name)), getattr(s, name), 1e-13), name
    return closed


@pytest.mark.parametrize("seed", range(100, 116))
def test_random_machines_agree_with_the_solver(seed):
    assert_like_the_solver(random_machine(seed))


@pytest.mark.parametrize("seed", range(6))
def test_random_two_state_machines_with_jumps_agree_with_the_solver(seed):
    assert_like_the_solver(random_mixed_machine(seed))


def _spin_one():
    scale, matrix = sp.Symbol("gap"), sp.Matrix([[2, 1, 0], [1, 0, -sp.I], [0, sp.I, -2]])
    ramp = stroke(1, gap="gap_h + (t - 1) * (gap_c - gap_h)")
    return engine([QUENCHED[0], ramp, QUENCHED[1]], scale * matrix)


def _sine_ramps():
    there = stroke(1, gap="gap_c + (gap_h - gap_c) * sin(pi * t / 2)^2", v="kick * sin(pi * t)")
    back = stroke(
        1, gap="gap_h - (gap_h - gap_c) * sin(pi * (t - 2) / 2)^2", v="kick * sin(pi * (t - 2))"
    )
    return ladder(3, [there, RAMPED[1], back, RAMPED[3]])


def _changing_temperature():
    settings = [("gap_h", "T_h"), ("gap_c", "T_h"), ("gap_c", "T_c")]
    return engine(
        [stroke(1, "bath", gap=gap, T=T) for gap, T in settings],
        states={0: 0, 1: "gap"},
        reservoirs={"bath": {"temperature": "T"}},
        efficiency={"input": "heat_bath/T_c - entropy_bath", "output": "work/T_c"},
    )


def _leaking():
    leak = COOLING | {"reservoir": "hot", "coupling": "1/10"}
    return engine(HALF_IDEAL, states={0: 0, 1: "gap"}, transitions=[COOLING, leak])


def _incomplete():
    return engine(
        QUENCHED,
        states={0: 0, 1: "gap", 2: 3},
        efficiency={"input": "heat_hot", "output": "work/T_c"},
    )


@pytest.mark.filterwarnings("ignore:.*not the whole entropy production")
@pytest.mark.parametrize(
    ("build", "closed"),
    [
        (lambda: ladder(2, QUENCHED, False), LANDMARKS),
        (lambda: ladder(6, QUENCHED, False), LANDMARKS),
        (lambda: ladder(6, QUENCHED, False, bend="1/10"), ["J_rev", "I_origin"]),
        (lambda: ladder(2, RAMPED), LANDMARKS),
        (lambda: ladder(3, KICKED), []),
        (lambda: engine(HALF_IDEAL, states={0: 0, 1: "gap"}, transitions=[COOLING]), LANDMARKS),
        (_leaking, ["J_rev", "I_origin"]),
        (_spin_one, LANDMARKS),
        (_sine_ramps, ["J_rev", "I_origin"]),
        (_changing_temperature, ["I_origin"]),
        (_incomplete, []),
    ],
)
def test_landmarks_are_given_just_where_they_are_proved(build, closed):
    assert assert_like_the_solver(build()) == set(closed)


def test_the_plateau_is_refused_where_the_input_vanishes():
    d = effluct.derive(ladder(2, QUENCHED, False))
    with pytest.raises(effluct.InputError, match="σ1 does not vanish"):
        d.evaluate(d.J_inf, T_h="1/2")
    assert d.evaluate(d.J_rev, T_h="1/2") > 0


def test_the_qubit_has_short_formulas():
    """The flip probability is Rabi's, and the mean work is the adiabatic one plus the friction."""
    d = effluct.derive(model("ideal-otto"))
    f_h, f_c, P_hc, P_ch, hot, cold = sp.symbols("f_h f_c P_hc P_ch gap_h gap_c")
    work = -(hot - cold) * (f_h - f_c) + hot * P_ch * (1 - 2 * f_c) + cold * P_hc * (1 - 2 * f_h)
    assert sp.expand(4 * d.cumulant("work") - work) == 0
    assert agree(d.evaluate(P_hc, gap_h=0, kick="pi/2"), 1, 1e-14)
    assert len(d.text().splitlines()) <= 36


def test_a_hundred_levels_print_as_three_do():
    few, many = (effluct.derive(ladder(n, QUENCHED, False, bend="1/100")) for n in (3, 100))
    assert len(many.text().splitlines()) <= len(few.text().splitlines()) + 2
    n = np.arange(100)
    hot, cold = (n * gap + n * n / 100 for gap in (2, 1))
    p, q = (np.exp(-E / T) / np.exp(-E / T).sum() for E, T in ((hot, 5), (cold, 0.5)))
    assert agree(many.evaluate(many.cumulant("heat_hot")), hot @ (p - q) / 3, 1e-13)


# Named numbers


def ramped_flip(kick):
    def slope(t, psi):
        return -1j * np.array([[0, kick], [kick, 1 + t]]) @ psi

    found = solve_ivp(slope, (0, 1), [1 + 0j, 0], method="DOP853", rtol=1e-12, atol=1e-14)
    return abs(found.y[1, -1]) ** 2


def test_a_named_number_follows_the_parameters(tmp_path):
    d, (P, kick) = effluct.derive(ladder(2, RAMPED)), sp.symbols("P kick")
    assert agree(float(d.text().rpartition("P = ")[2]), ramped_flip(0.3), 1e-9)
    written = d.expand(P)
    for value in d.evaluate(P, kick=0.7), d.evaluate(written.subs(kick, 2 * kick), kick=0.35):
        assert agree(value, ramped_flip(0.7), 1e-10)
    copy = pickle.loads(pickle.dumps(d))
    assert agree(copy.evaluate(P, kick=0.7), ramped_flip(0.7), 1e-10)
    with mp.workdps(12):
        means = exported(d, tmp_path)["means"](kick=0.7)
    assert agree(means, effluct.solve(d.machine.with_parameters(kick=0.7)).means, 1e-9)


def test_a_named_number_is_never_taken_for_a_constant():
    d, kick = effluct.derive(ladder(2, RAMPED)), sp.Symbol("kick")
    work = d.cumulant("work")
    for formula in work, d.expand(work):
        with pytest.raises(effluct.InputError, match="P is a named number that depends on kick"):
            d.series(formula, "kick", 0)
    with pytest.raises(effluct.InputError, match="derivative of a named number"):
        d.evaluate(d.expand(work).diff(kick))
    near = effluct.derive(ladder(3, KICKED)).near_equilibrium()
    with pytest.raises(effluct.InputError, match="change nothing but the forces"):
        near.evaluate(near.onsager, kick=1)


def test_a_series_in_another_parameter_keeps_the_named_numbers():
    d = effluct.derive(ladder(3, KICKED))
    cold = d.series(d.cumulant("work"), "T_c", 0)
    exact = effluct.solve(d.machine.with_parameters(T_c="1/100", kick="1/2")).cumulant("work")
    assert agree(d.evaluate(cold, kick="1/2"), exact, 1e-9)


def _triangle(split):
    """Its two lower levels are degenerate but for the `split`."""
    v = sp.Symbol("v")
    H = sp.diag(0, 0, sp.Symbol("gap")) + v * (sp.ones(3) - sp.eye(3))
    settings = [("hot", split, 1), (None, 2, "kick"), ("cold", 1, 0)]
    return engine([stroke(1, bath, gap=gap, v=x) for bath, gap, x in settings], H)


def test_levels_that_nearly_coincide_are_told_apart(tmp_path):
    """Their own transition probabilities differ, however small the gap is."""
    found = []
    for split in "1e-12", "1e-60", 0:
        d = effluct.derive(_triangle(split))
        found.append(d.evaluate(sp.Matrix(sp.symbols("P_hc_2_0 P_hc_2_1"))).ravel())
    assert agree(found[1], found[0], 1e-9) and abs(found[0][0] - found[0][1]) > 0.1
    assert agree(found[2], [sum(found[0]) / 2] * 2, 1e-9)
    with mp.workdps(20):
        assert agree(
            d.evaluate(d.covariance), exported(d, tmp_path)["covariance"]().tolist(), 1e-14
        )


def test_proofs():
    first_law = "mean(work) + mean(heat_hot) + mean(heat_cold) == 0"
    otto = "eta_traditional == 1 - gap_c/gap_h"
    assert "proved" in str(effluct.check(ladder(3, KICKED), first_law))
    assert "proved" in str(effluct.check(ladder(5, QUENCHED, False), otto))
    assert "counterexample" in str(effluct.check(ladder(3, KICKED), otto))


# Close to equilibrium


@pytest.mark.parametrize(
    "build",
    [
        lambda: ladder(4, QUENCHED, False, bend="1/10"),
        lambda: ladder(3, [*QUENCHED, stroke(1, "hot", gap=3)], False, bend="1/10"),
        _changing_temperature,
        _leaking,
    ],
)
def test_the_gaussian_j_and_its_correction(build):
    near = effluct.derive(build()).near_equilibrium()
    at = dict(zip(map(str, near.forces), (1e-5, 2e-5), strict=True))
    exact = effluct.solve(near.machine.with_parameters(**at), 15).efficiency_ldf(2)
    assert near.closed_form and agree(near.evaluate(near.J, eta=2, **at) / exact, 1, 1e-3)
    assert agree(near.evaluate(near.J + near.J_correction, eta=2, **at) / exact, 1, 1e-7)


def test_rare_flips_add_to_the_response_and_to_the_noise():
    phased = [stroke(1, "hot", gap="gap_h", v="kick", x=0), stroke(1, gap=3, v=1, x=1)]
    phased += [stroke("1/2", gap=1, v="kick", x=2), stroke(1, "cold", gap="gap_c", v=0, x=0)]
    term = {"from": 0, "to": 1, "amplitude": "v", "phase": "x"}
    for machine in model("ideal-otto"), engine(phased, states={0: 0, 1: "gap"}, coherent=[term]):
        near = effluct.derive(machine).near_equilibrium()
        at = dict(zip(map(str, near.forces), (1e-12, 2e-12), strict=True))
        s = effluct.solve(near.machine.with_parameters(**at), 15)
        assert near.closed_form and not near.gaussian
        assert agree(near.evaluate(near.means, **at).ravel() / s.means, [1] * 2, 1e-9)
        assert agree(near.evaluate(near.covariance, **at) / s.covariance, [1] * 4, 1e-9)


def test_a_gaussian_j_is_refused_once_there_are_flips():
    near = effluct.derive(model("ideal-otto").with_parameters(kick=0)).near_equilibrium()
    assert near.evaluate(near.J_inf) > 0
    with pytest.raises(effluct.InputError, match="no stroke flips"):
        near.evaluate(near.J_inf, kick=0.3)


# What has no closed form, and what is printed


@pytest.mark.filterwarnings("ignore:The coherent term 1")
@pytest.mark.parametrize("coherent", [False, True])
def test_without_a_closed_form_the_module_still_has_phi(coherent, tmp_path):
    term = {"from": 0, "to": 1, "amplitude": "kick", "phase": 1}
    tables = {"states": {0: 0, 1: "gap"}, "coherent": [term]}
    tables = tables if coherent else {"states": {0: 0, 1: "gap", 2: 3}}
    d = effluct.derive(engine(HALF_IDEAL, transitions=[COOLING], **tables))
    assert d.means is d.covariance is d.cgf is d.J_rev is d.eta_macro is d.cumulant("work") is None
    assert "With jumps there, it takes two states" in " ".join(d.text().split())
    with mp.workdps(15):
        found = exported(d, tmp_path)["cgf"](0.3, 0.2, Gamma=1)
    assert agree(found, effluct.solve(d.machine.with_parameters(Gamma=1)).cgf(0.3, 0.2), 1e-9)


def test_a_thermalising_stroke_has_no_generator():
    machine = model("ideal-otto")
    assert effluct.dressed_generator(machine, stroke=0)[1, 1] == -sp.I * sp.Symbol("gap_c")
    with pytest.raises(effluct.InputError, match=r"Gibbs state of 'hot'.*have one are 0, 2"):
        effluct.dressed_generator(machine, stroke=1)


def test_names_avoid_those_of_the_model():
    taken = {"P_hc_mn": 1, "E_h1": 2, "Z_h": 3, "G_hc": 4, "x_h": 5, "m_w": 6, "p_c_0": 7}
    plain = ladder(3, KICKED)
    d = effluct.derive(ladder(3, KICKED, parameters=VALUES | taken))
    assert {symbol.name for symbol in d.definitions}.isdisjoint(taken)
    assert agree(d.evaluate(d.covariance), effluct.solve(plain).covariance, 1e-9)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_whatever_the_reservoirs_are_called(tmp_path):
    name = "Ωμέγα_1"
    machine = engine(
        [stroke(1, name, gap=2, v=1), stroke(1, gap=1, v="kick"), stroke(1, "m", gap=1, v=0)],
        states={"$": 0, "%": "gap", "\\end": 3},
        coherent=[{"from": "$", "to": "%", "amplitude": "v"}],
        reservoirs={name: {"beta": 1}, "m": {"beta": 2}},
        efficiency=None,
    )
    (tmp_path / "page.tex").write_text(effluct.derive(machine, ["work", "heat_m"]).latex())
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.DEVNULL, timeout=60)
