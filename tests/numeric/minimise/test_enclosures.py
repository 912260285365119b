"""Newton's method and the enclosures of a minimum, against mpmath's root finder."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import NUMBER_TYPES, assert_holds

from effluct.numeric.arithmetic.bounds import finite, mid, radius
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.given.cgf import GivenCgf
from effluct.numeric.minimise import enclosure
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.minimum import Minimum, fixed
from effluct.symbolic.given.cgf import read_given

a, b = sp.symbols("a b")
FUNCTIONS = {
    "exponentials": sp.exp(a + b / 2) + 2 * sp.exp(-a) + sp.exp(-3 * b) - 4,
    "a narrow valley": 1000 * (sp.cosh(a - 2 * b) - 1) + sp.exp(a + b) - 1 - 3 * b,
    "beside a branch point": 1 - sp.sqrt(1 - a**2 - 2 * b**2 - a * b) + 3 * a + b,
}
ROW = np.arange(1)
pytestmark = [
    pytest.mark.parametrize("name", FUNCTIONS),
    pytest.mark.parametrize("kind", [k for k in NUMBER_TYPES if k.bounded], ids=repr),
]


def located(name, kind, variables):
    """The problem in a alone or in both, its plain solution, and the true minimum and minimiser."""
    phi = GivenCgf(read_given(FUNCTIONS[name], (a, b), None))
    problem = Minimum(phi, 1, variables, fixed(np.eye(2)[:variables]))
    plain, x, hessian = problem.locate(kind, ROW, sharp=True)
    f, free = FUNCTIONS[name].subs({b: 0} if variables == 1 else {}), (a, b)[:variables]
    gradient = sp.lambdify(free, [f.diff(s) for s in free], "mpmath")
    place = list(mp.findroot(gradient, [float(value) for value in x[:, 0]]))
    truth = sp.lambdify(free, f, "mpmath")(*place)
    return problem.objective(kind, ROW), plain, x, hessian, truth, place


@pytest.mark.parametrize("variables", [1, 2])
def test_by_gradients(variables, kind, name):
    with kind.active():
        objective, _, x, hessian, truth, place = located(name, kind, variables)
        minimum, minimiser = enclosure.by_gradients(objective, x, hessian, kind)
        assert_holds(minimum, [truth], kind, 30)
        assert_holds(minimiser[:, 0], place, kind, 30)
        for offset in (1e-9, 1e-5, 1e-2):  # a poor guess may widen the bound, but not mislead it
            minimum, minimiser = enclosure.by_gradients(objective, mid(x + offset), hessian, kind)
            assert finite(minimum).all() or offset > 1e-9
            if finite(minimum).all():
                assert_holds(minimum, [truth], kind, lost_bits=None)
                assert_holds(minimiser[:, 0], place, kind, lost_bits=None)


def test_by_values(kind, name):
    goal = Goal(6 if kind.is_float else 45)  # the valley's terms cancel to a millionth
    with kind.active():
        objective, plain, x, hessian, truth, _ = located(name, kind, 1)
        found = enclosure.by_values(objective, plain, x, hessian[0], goal, kind)
        assert_holds(found, [truth], kind, lost_bits=None)
        assert radius(found) <= goal.tolerance(mid(found), kind)
        beside = enclosure.by_values(objective, plain, mid(x + 1e-3), hessian[0], goal, kind)
        if finite(beside).all():  # a poor guess gives no bound, or a wide one
            assert_holds(beside, [truth], kind, lost_bits=None)


@pytest.mark.parametrize("variables", [1, 2])
def test_by_an_interval_newton_step(variables, kind, name):
    with FLOAT64.active():
        objective, _, x, _, truth, place = located(name, FLOAT64, variables)
        box = enclosure.Neighbourhood.around(x, objective)
        beside = enclosure.Neighbourhood.around(x + 1e-6, objective)
    with kind.active():
        objective, centre = located(name, kind, variables)[0], kind.points(x)
        minimum, minimiser = box.by_newton(objective, centre, kind)
        assert_holds(minimum, [truth], kind, max(30, kind.bits - 80))
        assert_holds(minimiser[:, 0], place, kind, max(30, kind.bits - 53))
        # A box that misses the minimiser must not claim it.
        assert not finite(beside.by_newton(objective, kind.points(beside.centre), kind)[0]).any()
