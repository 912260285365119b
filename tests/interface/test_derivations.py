"""Every member of a derivation, for every model in the catalogue, held against the solver."""

import pickle
from functools import cache

import mpmath as mp
import pytest
import sympy as sp
from support import bose_link, close

import effluct

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")

FIELDS = {"gamma1": "-0.03", "gamma2": "0.02"}
DIGITS = 20
KINESIN = {"f": 0, "k_atp": "k21*k52*k_adp*k_p/(k25*k_off^2)"}
# The members that have a closed form, besides the generators.
_MOMENTS, _LANDMARKS = "means covariance", "J_rev I_origin J_inf"
_JUMPS = "quenches propagator determinant polynomial"
_TWO_STATES = f"{_JUMPS} {_MOMENTS} trace cgf"
CLOSED = {
    "coulomb-dots": f"{_JUMPS} {_MOMENTS}",
    "gyrator": f"{_MOMENTS} cgf",
    "ideal-otto": f"{_MOMENTS} trace cgf J_inf",
    "inertial": "",
    "kinesin": f"{_JUMPS} {_MOMENTS}",
    "maser": f"{_MOMENTS} polynomial elements",
    "otto": f"{_TWO_STATES} {_LANDMARKS}",
    "qubit-otto": "elements",
    "sine": _JUMPS,
    "single-dot": f"{_TWO_STATES} {_LANDMARKS}",
    "stirling": "",
    "three-level": _JUMPS,
    "three-step": _TWO_STATES,
    "two-qubits": f"{_MOMENTS} polynomial elements",
    "two-state": f"{_TWO_STATES} {_LANDMARKS}",
    "warming": _JUMPS,
}
THERMALISED = ("ideal-otto",)  # which have no generators, and no matrix Q
MEMBERS = [*f"{_TWO_STATES} {_LANDMARKS} elements cut_offs".split()]

every_model = pytest.mark.parametrize("name", effluct.models())
both_forms = pytest.mark.parametrize("compact", [False, True], ids=["as derived", "compact"])


@cache
def derived(name, compact):
    found = effluct.derive(effluct.load(name))
    return found.compact() if compact else found


@cache
def solved(name):
    return effluct.solve(effluct.load(name), DIGITS)


def module_of(formulas):
    exec(formulas.python(), module := {})
    return module


def alike(found, expected, digits=DIGITS):
    found, expected = (mp.matrix(getattr(x, "tolist", lambda x=x: x)()) for x in (found, expected))
    return all(close(a, b, digits) for a, b in zip(found, expected, strict=True))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


@every_model
@both_forms
def test_each_has_the_same_members(name, compact):
    d = derived(name, compact)
    assert isinstance(d, effluct.Derivation) and public(d) == public(derived("two-state", True))
    assert {member for member in MEMBERS if getattr(d, member) is not None} == {
        *CLOSED[name].split()
    }
    strokes = 0 if name in THERMALISED else max(len(d.machine.protocol), 1)
    assert len(d.generators or ()) == strokes
    assert isinstance(d.compact(), effluct.CompactDerivation)
    assert d.machine.name in d.text() and "\\end{document}" in d.latex() and "$$" in d.markdown()


@every_model
@both_forms
def test_each_closed_form_is_the_solvers(name, compact):
    d, s = derived(name, compact), solved(name)
    for member in ("means", "covariance"):
        if (formula := getattr(d, member)) is not None:
            assert alike(d.evaluate(formula, DIGITS), getattr(s, member))
    for member in ("eta_macro", *_LANDMARKS.split()):
        if (formula := getattr(d, member)) is not None:
            assert close(d.evaluate(formula, DIGITS), getattr(s, member), DIGITS)
    for currents in (["input"], ["input - 2*output", "output"]):
        formula = d.cumulant(*currents)
        assert (formula is None) == (d.means is None)
        if formula is not None:
            assert close(d.evaluate(formula, DIGITS), s.cumulant(*currents), DIGITS)
            assert d.explain(formula).count("where") <= 1
    if d.cgf is not None:
        assert close(d.evaluate(d.cgf, DIGITS, **FIELDS), s.cgf(*FIELDS.values()), DIGITS)


@every_model
@both_forms
def test_the_generators_and_their_products_give_the_solvers_cgf(name, compact):
    d, phi = derived(name, compact), solved(name).cgf(*FIELDS.values())
    steady, at = d.machine.is_steady, FIELDS | {"t": 1}
    root = phi if steady else mp.exp(phi * d.evaluate(d.machine.period, 30))
    if d.means is not None and d.polynomial is not None:
        sides = ({d.eigenvalue.name: root * (1 + k * mp.mpf(10) ** -15)} for k in (-1, 1))
        assert mp.fprod(d.evaluate(d.polynomial, 3, **FIELDS, **side) for side in sides) < 0
    if name in THERMALISED:
        assert close(d.evaluate(d.trace, 30, **FIELDS), root, 18)
    elif d.trace is not None:
        Q = mp.matrix(d.evaluate(d.propagator, 30, **at).tolist())
        assert close(d.evaluate(d.trace, 30, **at), Q[0, 0] + Q[1, 1], 25)
        assert close(d.evaluate(d.determinant, 30, **at), mp.det(Q), 20)
        assert close(max(x.real for x in mp.eig(Q)[0]), mp.exp(root) if steady else root, 18)


@every_model
def test_the_exported_module_is_the_solvers(name):
    d, s = derived(name, False), solved(name)
    module = module_of(d)
    with mp.workdps(10 if d.means is None else DIGITS):
        for member in ("means", "covariance"):
            assert (member in module) == (d.means is not None)
            assert member not in module or alike(module[member](), getattr(s, member))
        for member in _LANDMARKS.split():
            assert (member in module) == (getattr(d, member) is not None)
            assert member not in module or close(module[member](), getattr(s, member), DIGITS)
        assert name in THERMALISED or module["generator"](0.1, 0.2).rows == d.generators[0].rows
        assert ("cgf" in module) == (name not in ("inertial", "stirling"))
        if "cgf" in module and name not in ("sine", "warming"):  # those take seconds
            assert close(module["cgf"](**FIELDS), s.cgf(*FIELDS.values()), mp.mp.dps)


@every_model
@both_forms
def test_a_series_and_a_copy(name, compact):
    d = pickle.loads(pickle.dumps(derived(name, compact)))
    parameter = sp.Symbol(next(iter(d.machine.parameters)))
    assert d.series(sp.sin(parameter), parameter, 0, 3) == parameter - parameter**3 / 6
    if (mean := d.cumulant("output")) is not None:
        assert close(d.evaluate(mean, DIGITS), solved(name).means[1], DIGITS)
        assert d.expand(mean).free_symbols <= set(map(sp.Symbol, d.machine.parameters))


@every_model
def test_the_limits_of_driving_or_the_reason_for_none(name):
    d = derived(name, False)
    for limit in (d.fast_driving, d.slow_driving):
        if name in ("otto", "three-level", "three-step", "two-state"):
            found = limit()
            assert alike(module_of(found)["means"](), found.evaluate(found.means, DIGITS))
        else:
            reason = "thermalising" if name in THERMALISED else "(steady|smooth|jump mach)"
            with pytest.raises(effluct.InputError, match=f"_driving: .*{reason}"):
                limit()


@every_model
def test_close_to_equilibrium_it_is_the_solver_at_tiny_forces(name):
    d = derived(name, True)
    near = d.near_equilibrium(KINESIN if name == "kinesin" else None)
    assert near.closed_form == (d.means is not None)
    assert (
        near.gaussian == (name not in ("ideal-otto", "maser", "qubit-otto")) == (near.J is not None)
    )
    size = mp.mpf("1e-30" if near.closed_form else "1e-8")
    at = {force.name: size * k for force, k in zip(near.forces, (1, 1.7), strict=True)}
    s, module = effluct.solve(near.machine.with_parameters(**at), 6), module_of(near)
    assert alike(near.evaluate(near.means, **at), s.means, 5)
    assert alike(module["means"](**at), s.means, 5)
    scale = mp.sqrt(s.covariance[0, 0] * s.covariance[1, 1])
    for found, expected in zip(
        near.evaluate(near.covariance, **at).flat, s.covariance.flat, strict=True
    ):
        assert abs(found - expected) < 1e-5 * max(abs(expected), scale / 10)
    if near.gaussian and name not in ("inertial", "stirling"):  # whose J takes long there
        assert close(near.evaluate(near.J, eta=2, **at), s.efficiency_ldf(2), 5)
        assert close(module["J"](2, **at), s.efficiency_ldf(2), 5)
    assert "Onsager matrix" in near.text()


def test_a_loop_over_the_catalogue_can_ask_any_machine_for_its_states():
    sizes = {m: (len((x := effluct.load(m)).states), len(x.transitions)) for m in effluct.models()}
    assert sizes["two-state"] == (2, 2) and sizes["maser"] == (3, 3) and sizes["gyrator"] == (0, 0)


def test_borrowed_formulas_leave_the_stepwise_ones_free_of_provisos():
    machine = bose_link()
    d = effluct.derive(machine, ["heat_hot"])
    short, turned = d.cumulant("heat_hot"), effluct.solve(machine.with_parameters(E=-2), DIGITS)
    assert close(d.evaluate(short, DIGITS), d.evaluate(d.means[0], DIGITS), DIGITS)
    assert close(d.evaluate(d.means[0], DIGITS, E=-2), turned.cumulant("heat_hot"), DIGITS)
    with pytest.raises(effluct.InputError, match="Bose functions are positive"):
        d.evaluate(short, E=-2)


def test_the_stepwise_gaussian_keeps_its_released_symbols():
    near = effluct.derive(effluct.load("two-state")).near_equilibrium()
    assert {symbol.name for symbol in near.J.free_symbols} == {
        *("eta", "m_1", "m_2"),
        *("C_11", "C_12", "C_22"),
    }
    assert {"L_11", "L_12", "L_21", "L_22"} <= {symbol.name for symbol in near.definitions}
