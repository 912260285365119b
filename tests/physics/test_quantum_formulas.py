"""The formulas of quantum machines, against the literature, a brute force and the solver."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from long_run import share, time_limited
from quantum_support import DOWN, BruteLindblad, chain, engine, ladder, term, thermal
from support import close, with_values

import effluct
from effluct.strategies import quantum_machines
from effluct.symbolic.model.base import entropy_forms, form_fields
from effluct.symbolic.rewrite.shorten import length

GAMMA = sp.Rational(1, 5), sp.Rational(-3, 10)
NAMES = ["maser", "qubit-otto", "two-qubits"]


def numbers(d, formula):
    values = dict(zip((d.gamma1, d.gamma2), GAMMA, strict=True))
    return with_values(d.machine, d.expand(formula)).xreplace(values).evalf(30)


def test_the_power_of_the_maser_is_one_short_fraction():
    d = effluct.derive(effluct.load("maser"))
    above, below = sp.fraction(d.cumulant("work"))
    assert below == sp.Symbol("Z") and length(above) <= 12


def test_without_its_leak_that_is_the_known_power():
    """That of three classical levels, with the rate 4g²/Σ Γ(1 + n) between the upper two."""
    a, b, g = sp.symbols("a b g")
    transitions = [thermal(0, 2, "hot", a), thermal(0, 1, "cold", b)]
    machine = engine(
        {0: 0, 1: 1, 2: 3}, [term(1, 2, g, 0, 2)], transitions, parameters={"a": 1, "b": 2, "g": 3}
    )
    d, (h, c) = effluct.derive(machine), sp.symbols("n_h n_c")
    transfer = 4 * g**2 / (a * (1 + h) + b * (1 + c))
    rate = (
        a
        * b
        * transfer
        * (h - c)
        / (a * b * (1 + 2 * h + 2 * c + 3 * h * c) + transfer * (a * (1 + 3 * h) + b * (1 + 3 * c)))
    )
    found = d.cumulant("work")
    for name, value in reversed(d.definitions.items()):
        found = found if name in (h, c) else found.subs(name, value)
    assert sp.cancel(found + 2 * rate) == 0


def test_the_fano_factor_of_resonance_fluorescence():
    rabi, k = sp.symbols("Omega k")
    H, jump = sp.Matrix([[0, rabi], [rabi, 0]]) / 2, sp.sqrt(k) * sp.Matrix(DOWN)
    d = effluct.derive(
        effluct.QuantumMachine(H, [jump], {"n": [1]}, parameters={"Omega": 1, "k": 2}), ["n"]
    )
    fano = d.expand(d.cumulant("n", "n") / d.cumulant("n"))
    assert sp.cancel(fano - 1 + 6 * rabi**2 * k**2 / (k**2 + 2 * rabi**2) ** 2) == 0


def agrees_with_the_solver(machine):
    d, s = effluct.derive(machine), effluct.solve(machine, 25)
    pairs = [(d.means, s.means), (d.covariance, s.covariance)]
    return all(
        close(a, b, 25)
        for formulas, values in pairs
        if formulas is not None
        for a, b in zip(d.evaluate(formulas, 30).flat, values.flat, strict=True)
    )


@pytest.mark.parametrize("machine", [*map(effluct.load, NAMES[::2]), ladder(3)], ids=repr)
def test_means_and_covariances_are_the_solvers(machine):
    assert effluct.derive(machine).means is not None and agrees_with_the_solver(machine)


@pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
@share(0.05, quick=6)
@given(machine=quantum_machines(driving="steady", max_levels=3))
@time_limited
def test_the_formulas_of_random_machines_are_the_solvers(machine):
    assert agrees_with_the_solver(machine)


@pytest.mark.parametrize("name", NAMES)
def test_the_liouvillians_are_those_of_a_brute_force(name):
    machine = effluct.load(name)
    d, brute, n = effluct.derive(machine), BruteLindblad(machine), len(machine.states)
    kept = [
        n * list(machine.states).index(a) + list(machine.states).index(b) for a, b in d.elements
    ]
    by_columns, fields = (
        np.arange(n * n).reshape(n, n).T.ravel(),
        form_fields(entropy_forms(machine), GAMMA),
    )
    for stroke, generator in enumerate(d.generators):
        expected = brute.generator(GAMMA, stroke)
        np.testing.assert_allclose(
            np.array(numbers(d, generator), complex), expected[np.ix_(kept, kept)], atol=1e-13
        )
        whole = with_values(machine, effluct.dressed_generator(machine, fields, stroke)).evalf(20)
        # Two rotating frames may differ on the coherences that never arise.
        found = np.array(whole, complex)[np.ix_(by_columns, by_columns)] - expected
        assert (
            np.abs(found - 1j * np.diag(found.diagonal().imag)).max()
            < 1e-13
            > np.abs(found[kept]).max()
        )


@pytest.mark.parametrize("machine", [*map(effluct.load, NAMES[::2]), ladder(3)], ids=repr)
def test_phi_is_the_largest_root_of_the_polynomial(machine):
    d = effluct.derive(machine)
    roots = sp.Poly(numbers(d, d.polynomial), d.eigenvalue).nroots(25, 200)
    assert close(max(sp.re(x) for x in roots), BruteLindblad(machine).precise_cgf(*GAMMA), 20)


def test_a_copy_derives_further_formulas_over_the_same_names():
    d = pickle.loads(pickle.dumps(effluct.derive(effluct.load("maser"))))
    expected = effluct.solve(d.machine, 20).cumulant("heat_cold", "work")
    assert close(d.evaluate(d.cumulant("heat_cold", "work"), 20), expected, 20)
    assert mp.almosteq(d.evaluate(d.means, leak=0)[1], "-0.03994795288601105", 1e-14)


def test_what_is_too_large_has_no_formula_or_is_refused():
    d = effluct.derive(chain(3))
    assert d.means is None and d.polynomial is None and d.generators[0].shape == (20, 20)
    assert "too large to print" in d.text()
    with pytest.raises(effluct.InputError, match="too large for formulas"):
        effluct.derive(ladder(20))
