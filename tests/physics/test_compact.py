"""Compact formulas against the solver, and against the forms that one derives by hand."""

import pickle
import re
from dataclasses import replace
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, reject
from long_run import share, time_limited
from support import close, explicit, jump, model_text, with_values

import effluct
from effluct.strategies import machines
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.language.expressions import to_expression

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
LANDMARKS = ("J_inf", "J_rev", "I_origin")
FIELDS = {"gamma1": 0.25, "gamma2": -0.75}


@cache
def compact(name):
    return effluct.derive(effluct.load(name)).compact()


def agree(found, expected, digits=20):
    pairs = zip(np.ravel(found), np.ravel(expected), strict=True)
    return all(close(a, b, digits) for a, b in pairs)


def assert_matches_solver(machine, order=4):
    d, s = effluct.derive(machine), effluct.solve(machine, 22)
    c = d.compact()
    assert agree(c.evaluate(c.means, 22), s.means)
    assert agree(c.evaluate(c.covariance, 22), s.covariance)
    currents = ["input", "output", "input", machine.currents[-1]][:order]
    assert agree(c.evaluate(c.cumulant(*currents), 22), s.cumulant(*currents))
    for name in LANDMARKS:
        if (formula := getattr(c, name)) is not None:
            assert agree(c.evaluate(formula, 22), getattr(s, name))
    if d.cgf is not None:
        assert agree(c.evaluate(c.cgf, 22, **FIELDS), s.cgf(*FIELDS.values()))
    members = ["determinant", "polynomial"] + ["trace", "propagator"] * (d.cgf is not None)
    at = {**FIELDS, "t": 0.3, d.eigenvalue.name: 0.7}
    for name in members:
        assert agree(*(x.evaluate(getattr(x, name), 22, **at) for x in (c, d))), name
    for ours, theirs in zip(c.generators + c.quenches, d.generators + d.quenches, strict=True):
        assert agree(c.evaluate(ours, 22, **at), d.evaluate(theirs, 22, **at))
    own = [v for k, v in c.definitions.items() if k.name not in machine.parameters]
    assert not any(value.is_Atom for value in own)
    return c


@share(0.1, quick=4)
@given(
    machine=machines(driving="steady", max_states=4)
    | machines(max_states=3, driving="steady", one_way=True)
)
@time_limited
def test_random_steady_machines(machine):
    assert_matches_solver(machine)


@share(0.1, quick=4)
@given(
    machine=machines(max_states=2, driving=["symmetric", "asymmetric"])
    | machines(max_states=2, one_way=True)
)
@time_limited
def test_random_two_state_cycles(machine):
    assert_matches_solver(machine, order=3)


def edited(name, *changes):
    text = model_text(name)
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return effluct.loads(text)


def strokes(*settings):
    """The machine of `two-state`, with these values of h, Gamma_h and Gamma_c in turn."""
    rows = (
        f"[[protocol]]\nduration = 0.3\nset = {{ h = '{h}', Gamma_h = {x}, Gamma_c = {y} }}\n"
        for h, x, y in settings
    )
    head = model_text("two-state").split("[[protocol]]")[0]
    return effluct.loads(head + "".join(rows) + '[efficiency]\nmode = "refrigerator"')


BOSE = [('"fermi"', '"bose"')] * 2
THIRD_LEAD = """[[transitions]]
from = "full"
to = "empty"
reservoir = "cold"
law = "bose"
coupling = 2
particles = -1
[efficiency]"""
KINDS = {
    "three-step": (lambda: effluct.load("three-step"), ""),
    "otto": (lambda: effluct.load("otto"), "J_inf J_rev I_origin"),
    "coulomb-dots": (lambda: effluct.load("coulomb-dots"), ""),
    "kinesin": (lambda: effluct.load("kinesin"), ""),
    "Bose, the upper state first": (
        lambda: edited("two-state", *BOSE).with_parameters(h0=-1),
        "J_inf J_rev I_origin",
    ),
    "a gap that changes sign": (
        lambda: edited("two-state", *BOSE).with_parameters(a=1.5),
        "J_inf J_rev I_origin",
    ),
    "mixed laws, and the input leaks": (
        lambda: edited("two-state", ('"fermi"', '"arrhenius"'), ('"refrigerator"', '"engine"')),
        "J_rev I_origin",
    ),
    "three channels": (
        lambda: edited("single-dot", ("[efficiency]", THIRD_LEAD)),
        "J_inf J_rev I_origin",
    ),
    "one stroke": (lambda: strokes(("h0", 1, 2)), "J_inf J_rev I_origin"),
    "two gaps in three strokes": (
        lambda: strokes(("h0", 1, 2), ("h0", 3, 1), ("a", 0, 1)),
        "J_inf",
    ),
    "a palindrome": (
        lambda: strokes(("h0", 1, 2), ("a", 3, 1), (2, 0, 1), ("a", 3, 1)),
        "J_rev I_origin",
    ),
    "six strokes": (lambda: strokes(*((f"h0 + {k}*a", k % 3, 1) for k in range(6))), ""),
    "two currents apart": (
        lambda: explicit(
            [jump(0, 1, 1, 2, x=1), jump(0, 1, 3, 0), jump(0, 1, 2, 0, y=1)], "x", "y"
        ),
        "J_inf J_rev I_origin",
    ),
    "loops": (
        lambda: explicit([jump(0, 0, 1, 2, x=1), jump(0, 1, 3, 1, y=1), jump(1, 0, 2)], "x", "y"),
        "",
    ),
    "a long ring": (
        lambda: explicit(
            [jump(i, (i + 1) % 10, f"{i + 1}*k", 1, x=int(i == 0), y=i) for i in range(10)],
            "x",
            "y",
            parameters={"k": 2},
        ),
        "",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_machine(kind):
    build, closed = KINDS[kind]
    c = assert_matches_solver(build(), order=4 if len(build().protocol) < 4 else 3)
    assert [name for name in LANDMARKS if getattr(c, name) is not None] == closed.split()


def by_hand(model):
    """Each formula with the names that it needs, and how to ask effluct for it."""
    if model == "two-state":
        names = {"D1": "2*(h0 - a)", "D2": "2*(h0 + a)", "t1": "alpha*tau", "t2": "(1 - alpha)*tau"}
        for s, (cold, hot) in {1: ("plus", "minus"), 2: ("minus", "plus")}.items():
            names |= {f"f{r}{s}": f"1/(1 + exp(beta_{r}*D{s}))" for r in "ch"}
            names |= {
                f"k{s}": f"Gamma_{cold} + Gamma_{hot}",
                f"p{s}": f"(Gamma_{cold}*fc{s} + Gamma_{hot}*fh{s})/k{s}",
                f"z{s}": f"exp(-k{s}*t{s})",
                f"c{s}": f"Gamma_{cold}/k{s}",
                f"g{s}": f"Gamma_{cold}*Gamma_{hot}/k{s}",
            }
        names["Z"] = "(1 - z1)*(1 - z2)/(1 - z1*z2)"
        names["T"] = "1 + z1*z2 - (1 - z1)*(1 - z2)*(sqrt(p1*(1 - p2)) - sqrt(p2*(1 - p1)))**2"
        leak = "D1*t1*g1*(fc1 - fh1) + D2*t2*g2*(fc2 - fh2)"
        noise = "Z*(p1 + p2 - 2*p1*p2) - Z**2*(p1 - p2)**2*(1 + z1*z2)/(1 - z1*z2)"
        return names, [
            (["work"], "4*a*Z*(p1 - p2)/tau", 5),
            (["heat_cold"], f"({leak} + (c1*D1 - c2*D2)*Z*(p1 - p2))/tau", 9),
            (["work"] * 2, f"16*a**2*({noise})/tau", 5),
            ("J_inf", "-log(T/2 + sqrt(T**2/4 - z1*z2))/tau", 5),
        ]
    if model == "otto":
        names = {f"f{r}": f"1/(1 + exp(gap_{r}/T_{r}))" for r in "ch"}
        names |= {"th": "tanh(Gamma*t_contact/2)", "period": "2*(t_contact + t_ramp)"}
        noise = "th*(fh + fc - 2*fh*fc) - (fh - fc)**2*th*(1 + th**2)/2"
        return names, [
            (["work"], "-(gap_h - gap_c)*(fh - fc)*th/period", 2),
            (["work"] * 2, f"(gap_h - gap_c)**2*({noise})/period", 2),
        ]
    names = {"fh": "1/(1 + exp(epsilon/T_h))", "fc": "1/(1 + exp((epsilon - V)/T_c))"}
    names |= {"k": "3/2", "G": "1/2", "g": "G/k", "j": "g*(fh - fc)"}
    return names, [
        (["particles_hot"], "g*(fh - fc)", 3),
        (["particles_hot"] * 2, "g*(fh*(1 - fc) + fc*(1 - fh)) - 2*j**2/k", 4),
        ("I_origin", "k/2 - sqrt(k**2/4 - G*(sqrt(fh*(1 - fc)) - sqrt(fc*(1 - fh)))**2)", 2),
    ]


def assert_as_short(formulas, ours, text, kinds, names):
    known = {name: sp.Symbol(name) for name in (*names, *formulas.machine.parameters)}
    target = written = sp.parse_expr(text, known)
    for name in reversed(names):
        written = written.xreplace({known[name]: sp.parse_expr(names[name], known)})
    assert close(formulas.evaluate(ours, 30), with_values(formulas.machine, written).evalf(40), 30)
    assert sp.count_ops(ours) <= 1.5 * sp.count_ops(target)
    used = (s.name for s in needed([ours], formulas.definitions))
    heads = {name.partition("_")[0] for name in used if name not in formulas.machine.parameters}
    assert len(heads) <= kinds + 3


@pytest.mark.parametrize("model", ["two-state", "otto", "single-dot"])
def test_they_are_about_as_short_as_by_hand(model):
    c, (names, formulas) = compact(model), by_hand(model)
    for wanted, text, kinds in formulas:
        ours = getattr(c, wanted) if isinstance(wanted, str) else c.cumulant(*wanted)
        assert_as_short(c, ours, text, kinds, names)


def test_so_is_the_onsager_matrix():
    near, names = compact("two-state").near_equilibrium(), by_hand("two-state")[0]
    names |= {"b": "beta_sum/2", "f": "1/(1 + exp(2*b*h0))", "chi": "f*(1 - f)"}
    entries = {
        (0, 0): "16*b**2*chi*Z/tau",
        (0, 1): "-8*b*h0*chi*Z*(c1 - c2)/tau",
        (1, 1): "4*h0**2*chi*(t1*g1 + t2*g2 + Z*(c1 - c2)**2)/tau",
    }
    for cell, text in entries.items():
        assert_as_short(near, near.onsager[cell], text, 7, names)


def test_a_cycle_carries_the_models_own_energy_and_has_its_affinity():
    c = compact("coulomb-dots")
    E_C, T_s, T_g = sp.symbols("E_C T_s T_g")
    assert E_C in c.cumulant("heat_gate").args
    assert E_C * (1 / T_s - 1 / T_g) in c.definitions.values()
    f, delta_mu = sp.symbols("f delta_mu")
    assert {delta_mu - f, delta_mu + f} <= {*compact("kinesin").definitions.values()}


def test_a_formula_is_refused_where_its_assumption_fails():
    bose = effluct.derive(edited("two-state", *BOSE)).compact()
    expected = effluct.solve(bose.machine.with_parameters(a=0.9), 20).means
    assert agree(bose.evaluate(bose.means, 20, a=0.9), expected)
    with pytest.raises(
        effluct.InputError, match=r"n_.1 assumes that the Bose functions are positive"
    ):
        bose.evaluate(bose.means, a=1.5)
    with pytest.raises(effluct.InputError, match="fails next to that point"):
        bose.series(bose.means, "a", sp.oo, 1)
    dot = compact("single-dot")
    with pytest.raises(effluct.InputError, match="σ1 does not vanish"):
        dot.evaluate(dot.J_inf, T_h=1)
    level = dot.machine.with_parameters(T_h=1)
    assert agree(dot.evaluate(dot.I_origin, 20, T_h=1), effluct.solve(level, 20).I_origin)
    assert effluct.derive(level).compact().J_inf is None


@share(0.05, quick=3)
@given(
    machine=machines(max_states=2, decades=2) | machines(driving="steady", max_states=4, decades=2)
)
@time_limited
def test_the_linear_response_of_random_machines(machine):
    named = {"beta_cold": "beta_hot", "mu_cold": 0} if machine.is_steady else None
    try:
        near = effluct.derive(machine).compact().near_equilibrium(named)
    except effluct.InputError:  # a flux that is always zero, or a Bose rate across a vanishing gap
        reject()
    at = {near.forces[0].name: "1e-20", near.forces[1].name: "1.7e-20"}
    exact = effluct.solve(near.machine.with_parameters(**at))
    scale = abs(exact.covariance).max()
    for name in ("means", "covariance"):
        found = near.evaluate(getattr(near, name), **at).astype(float).ravel()
        np.testing.assert_allclose(found, getattr(exact, name).ravel(), 1e-9, 1e-15 * scale)


def assert_next_order(machine):
    """What the Gaussian misses at tiny forces is the correction, up to the order after it."""
    stepwise = effluct.derive(machine).near_equilibrium()
    near = effluct.derive(machine).compact().near_equilibrium()
    assert agree(near.evaluate(near.onsager, 22), stepwise.evaluate(stepwise.onsager, 22))
    at = {near.forces[0].name: "1e-12", near.forces[1].name: "1.7e-12"}
    exact = effluct.solve(near.machine.with_parameters(**at), 30)
    missed = exact.efficiency_ldf(-2) - near.evaluate(near.J, 30, eta=-2, **at)
    assert close(near.evaluate(near.J_correction, eta=-2, **at), missed, 8)
    for name in (*LANDMARKS, "eta_macro"):
        assert close(near.evaluate(getattr(near, name), **at), getattr(exact, name), 9)
    assert (near.eta_star is None) == (exact.eta_star is None)
    if exact.eta_star is not None:
        missed = exact.eta_star - near.evaluate(near.eta_star, 30, **at)
        assert abs(near.evaluate(near.eta_star_correction, **at) - missed) < 1e-21
    return near


@pytest.mark.parametrize("name", ["two-state", "otto", "coulomb-dots"])
def test_the_first_correction_to_the_gaussian(name):
    assert_next_order(effluct.load(name))


def test_the_least_likely_efficiency_moves_under_asymmetric_driving():
    near = assert_next_order(effluct.load("three-step"))
    assert abs(near.evaluate(near.eta_star_correction)) > 1e-3


def stretched(machine, factor):
    protocol = tuple(replace(s, duration=s.duration * factor) for s in machine.protocol)
    return machine._replace(protocol=protocol)


def assert_limits(machine):
    for name, factor in (("fast_driving", sp.Rational(1, 10**30)), ("slow_driving", 10**12)):
        moved = stretched(machine, factor)
        limit, s = getattr(effluct.derive(moved).compact(), name)(), effluct.solve(moved, 20)
        for member in ("means", "covariance"):
            found, expected = (
                limit.evaluate(getattr(limit, member), 20).ravel(),
                getattr(s, member).ravel(),
            )
            assert all(
                close(a, b, 18) or abs(b) < 1e-20 > abs(a)
                for a, b in zip(found, expected, strict=True)
            )


@share(0.05, quick=2)
@given(machine=machines(min_states=3, max_states=4, driving="asymmetric", decades=2))
@time_limited
def test_the_limits_of_random_cycles(machine):
    assert_limits(machine)


@pytest.mark.parametrize(
    "couplings", [[(3, 0.1, 1), (0, 0.5, 1)], [(3, 0, 0), (0, 2, 0), (0, 0, 1)]]
)
def test_the_limits_with_strokes_that_leave_states_apart(couplings):
    """A link with two channels leaks, so being on it or not matters for a whole stroke."""
    links = [(0, 2, "hot", "x"), (0, 2, "cold", "x"), (0, 1, "cold", "y"), (1, 2, "cold", "z")]
    machine = effluct.Machine(
        states={0: 0, 1: "e", 2: "3*e"},
        reservoirs={"hot": {"beta": 0.4}, "cold": {"beta": 1}},
        transitions=[
            {"from": i, "to": j, "reservoir": r, "law": "bose", "coupling": k}
            for i, j, r, k in links
        ],
        protocol=[
            {"duration": k + 1, "set": {"e": f"1/{k + 1}", **dict(zip("xyz", c, strict=True))}}
            for k, c in enumerate(couplings)
        ],
        efficiency={"mode": "engine"},
    )
    assert_limits(machine)


def test_what_has_no_limit_or_no_cumulants_says_why():
    with pytest.raises(effluct.InputError, match="steady"):
        compact("single-dot").fast_driving()
    with pytest.raises(effluct.InputError, match="constant in each stroke"):
        compact("sine").slow_driving()
    assert compact("three-level").cumulant("work") is None is compact("sine").J_rev
    with pytest.raises(effluct.InputError, match="did you mean 'work'"):
        compact("otto").cumulant("wrk")


@pytest.mark.parametrize(
    ("model", "currents", "name", "at", "order", "near"),
    [
        ("two-state", ["work"] * 2, "tau", 0, 3, "1e-6"),
        ("two-state", ["heat_cold"], "tau", sp.oo, 2, "1e6"),
        ("two-state", ["work"], "a", 0, 2, "1e-6"),
        ("two-state", ["work"] * 2, "alpha", 0, 2, "1e-7"),  # z1 z2 only seems to depend on it
        ("single-dot", ["particles_hot"] * 3, "T_h", "oo", 3, "1e6"),
        ("single-dot", ["particles_hot"], "T_h", "T_c", 2, "1.000001"),
        ("coulomb-dots", ["heat_gate"], "T_s", 0, 1, "1e-3"),
        ("kinesin", ["steps"], "k_atp", 0, 2, "1e-18"),
    ],
)
def test_series_against_the_solver(model, currents, name, at, order, near):
    """At 1e-6 from the point, each power that is kept gives some five more digits."""
    c = compact(model)
    found = c.evaluate(c.series(c.cumulant(*currents), name, at, order), 25, **{name: near})
    expected = effluct.solve(c.machine.with_parameters(**{name: near}), 25).cumulant(*currents)
    assert close(found, expected, 5 * order)


def test_series_keep_just_so_many_powers():
    c = compact("two-state")
    tau, a, p1, p2 = sp.symbols("tau a p_1 p_2")
    assert sp.expand(c.series(c.cumulant("work"), "tau", sp.oo, 3) - 4 * a * (p1 - p2) / tau) == 0
    powers = [sp.degree(c.series(tau * c.cumulant("work"), tau, 0, n), tau) for n in (1, 2, 3)]
    assert powers == [1, 1, 3]  # Z is odd in τ
    slow = c.series(c.J_inf, "tau", sp.oo, 1)
    expected = effluct.solve(c.machine.with_parameters(tau=100), 25).J_inf
    assert close(c.evaluate(slow, 25, tau=100), expected, 25) and not (slow * tau).has(tau)
    assert c.series(c.means, "h0", sp.oo, 1) == sp.zeros(2, 1)
    assert mp.isfinite(c.evaluate(c.series(c.cgf, "gamma1", 0, 2), **FIELDS))


@pytest.mark.parametrize("name", ["two-state", "three-step", "coulomb-dots"])
def test_what_is_printed_reads_back_as_the_formula(name):
    """Also a line that is given once for stroke s must be right for each stroke."""
    c = compact(name)
    members = sp.Tuple(c.means, c.covariance, c.polynomial)
    legend = " ".join(
        line[32:] for line in c.explain(members).partition("\nwhere\n")[2].splitlines()
    )
    pieces = re.split(r";? *(\w+) = ", legend)[1:]
    printed = {
        left: to_expression(right, left)
        for left, right in zip(pieces[::2], pieces[1::2], strict=True)
    }
    for symbol, value in needed([members], c.definitions).items():
        stroke, generic = symbol.name[-1], symbol.name[:-1] + "s"
        if (read := printed.get(symbol.name)) is None:
            indexed = (s for s in printed[generic].free_symbols if s.name[-1] == "s")
            read = printed[generic].xreplace({s: sp.Symbol(s.name[:-1] + stroke) for s in indexed})
        assert sp.expand(read - value) == 0


def test_a_copy_keeps_the_names_that_were_added():
    c = effluct.derive(effluct.load("otto")).compact()
    third = c.cumulant("work", "work", "work")
    copy = pickle.loads(pickle.dumps(c))
    assert agree(copy.evaluate(third, 22), effluct.solve(c.machine, 22).cumulant(*["work"] * 3))
    assert copy.cumulant("work", "work", "work") == third
    for part in (c.near_equilibrium(), c.slow_driving()):
        again = pickle.loads(pickle.dumps(part))
        assert "where" in again.text() and "prime" not in again.text()
        assert agree(again.evaluate(part.means), part.evaluate(part.means), 15)
