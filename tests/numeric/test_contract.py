"""What the solvers rely on, for every CGF in every number type.

φ(0) = 0; φ is convex; and its bounds hold a value that was found by another route.
"""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from brownian_support import trap
from quantum_support import BruteLindblad
from support import NUMBER_TYPES, BruteForce, assert_holds, with_values
from thermalised_support import BruteCycle, mixed_qutrit

import effluct
from effluct._kinds import KINDS
from effluct.numeric.arithmetic.bounds import lower, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.markov.cgf.generator import dressed, dressed_generator
from effluct.numeric.markov.cgf.transient import plain_cgf
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic.markov import generator
from effluct.symbolic.model.base import entropy_forms

POINT = (0.125, -0.25)


def of_model(name, digits=80):
    machine = effluct.load(name)
    with mp.workdps(digits):
        return effluct.solve(machine), BruteForce(machine).cgf(*POINT), None


def of_ring(size):
    """Steps of one site and of two, each counted. Every column of L adds up to φ."""
    sites, far = np.tile(np.arange(size), 2), np.repeat([0, 1], size)
    counts, efficiency = {"a": 1 - far, "b": far}, {"input": "a", "output": "b"}
    ring = effluct.SparseMachine(
        size, sites, (sites + 1 + far) % size, 2 + far, 1, counts=counts, efficiency=efficiency
    )
    truth = sum(k * mp.expm1(g) + mp.expm1(-g) for k, g in zip((2, 3), POINT, strict=True))
    return effluct.solve(ring), truth, None


def at_a_finite_time():
    brute = BruteForce(machine := effluct.load("three-step"))
    period, state = sum(brute.durations), brute.propagator(0, 0) ** 2048
    until = brute.propagator(*POINT, until=period / 8) * brute.propagator(*POINT) ** 2
    return effluct.solve(machine), mp.log(sum(until * state[:, 0])), machine.period * 17 / 8


def of_a_trap():
    """An overdamped bead, whose positions at the ends of two strokes are a Gaussian chain."""
    strokes = [(1, {"k": 2, "T": 3}), ("1/2", {"k": 1, "T": 1})]
    machine = trap(
        strokes=strokes, temperature="T", efficiency={"input": "entropy_bath", "output": "work"}
    )
    g1, g2 = map(mp.mpf, POINT)
    z, v = (mp.exp(-4), mp.exp(-1)), (mp.mpf(3) / 2, 1)
    field = g1 * (mp.mpf(2) / 3 - 1) - g2  # on x²/2 as the first stroke ends, and minus that next
    Q = mp.eye(2)
    for decay, variance, weight in zip(z, v, (field, -field), strict=True):
        Q *= mp.matrix([[1, -variance * (1 - decay)], [0, decay]]) * mp.matrix(
            [[1, 0], [weight, 1]]
        )
    return effluct.solve(machine), -mp.log(max(mp.re(x) for x in mp.eig(Q, right=False))) / 3, None


def of_a_quantum_machine(machine):
    with mp.workdps(80):
        return effluct.solve(machine), BruteLindblad(machine).precise_cgf(*POINT), None


def of_a_thermalised_cycle(machine):
    with mp.workdps(80):
        return effluct.solve(machine), BruteCycle(machine).cgf(*POINT), None


def of_an_expression():
    g1, g2 = map(mp.mpf, POINT)
    given = effluct.solve_cgf("1 - sqrt(1 - gamma1*(1 + gamma1) - gamma2^2) - log(1 - gamma2/2)")
    return given, 1 - mp.sqrt(1 - g1 * (1 + g1) - g2**2) - mp.log(1 - g2 / 2), None


CASES = {
    "steady, two states": lambda: of_model("single-dot"),
    "steady, dense": lambda: of_model("coulomb-dots"),
    "steady, sparse": lambda: of_ring(20),
    "steady, large": lambda: of_ring(70),
    "strokes, two states": lambda: of_model("three-step"),
    "strokes, dense": lambda: of_model("three-level"),
    "ramps without jumps": lambda: of_model("otto", digits=36),
    "smooth": lambda: of_model("sine", digits=36),
    "finite time": at_a_finite_time,
    "brownian": of_a_trap,
    "quantum, steady": lambda: of_a_quantum_machine(effluct.load("maser")),
    "quantum, strokes": lambda: of_a_quantum_machine(effluct.load("qubit-otto")),
    "thermalised": lambda: of_a_thermalised_cycle(effluct.load("ideal-otto")),
    "thermalised, with jumps": lambda: of_a_thermalised_cycle(mixed_qutrit()),
    "given": of_an_expression,
}
INTEGRATED = ("ramps without jumps", "smooth")  # brute force is too slow there for 200 bits
TIGHTLY_COUPLED = ("steady, two states", "ramps without jumps", "brownian")


@cache
def case(name):
    solution, truth, time = CASES[name]()
    system = solution._system
    return system, system.finite_time(time, Goal(70), False) if time else system.entropy.phi, truth


def test_every_kind_has_a_case():
    described = {
        type(case(name)[0].description)
        for name in ("steady, dense", "steady, large", "brownian", "quantum, steady", "given")
    }
    assert described == {kind.description for kind in KINDS}


@pytest.mark.parametrize("kind", NUMBER_TYPES, ids=repr)
@pytest.mark.parametrize("name", CASES)
def test_the_contract(name, kind):
    _, phi, truth = case(name)
    kind = Arithmetic(90) if name in INTEGRATED and not kind.is_float else kind
    assert phi.supports(kind)
    lost_bits = 20 if kind.is_float else getattr(phi, "lost_bits", 20)  # which the ladder adds
    points = np.array([(0, 0), POINT, np.multiply(POINT, 2)]).T
    with kind.active():
        series = phi.evaluator(kind)(kind.convert(points), up_to_degree(2, 2))
        values, (half_11, c12, half_22) = series.value, series.terms[3:]
        assert_holds(values[:2], [0, truth], kind, lost_bits)
        assert lower(values[:1] + values[2:] - values[1:2] * 2) > 0
        assert (lower(half_11) > 0).all() and (lower(half_22) > 0).all()
        determinant = half_11 * half_22 * 4 - c12 * c12
        assert (mid(determinant) > -1e-12).all()
        assert (lower(determinant) > 0).all() or name in TIGHTLY_COUPLED
        # Along a line, and for a part of the batch, it is the same function.
        directions = kind.convert(np.array([[9.0, POINT[0] * 4], [9.0, POINT[1] * 4]])[None])
        line = phi.evaluator(kind).along(directions).take(np.array([1]))
        found = line(kind.convert(np.array([[0.25]])), up_to_degree(1, 0)).value
        assert_holds(found, [truth], kind, lost_bits)


@pytest.mark.parametrize("name", ["coulomb-dots", "kinesin"])
def test_the_numeric_generator_is_the_symbolic_one(name):
    machine = effluct.load(name)
    fields = generator.entropy_fields(machine, *map(sp.Rational, POINT))
    expected = with_values(machine, generator.dressed_generator(machine, fields)).evalf(20)
    network, kind = effluct.solve(machine)._system.network, FLOAT64.plain
    with kind.active():
        known = plain_cgf(network, entropy_forms(machine)).coefficients(kind)
        jumps = dressed(known.rates, known.increments, np.array(POINT), up_to_degree(2, 0))
        L = dressed_generator(network, jumps, known.escape)[0, 0, 0]
    assert pytest.approx(np.array(expected, float), rel=1e-13) == L
