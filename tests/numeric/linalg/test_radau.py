"""Radau collocation, against its published tableau and against SciPy's integrator."""

import mpmath as mp
import numpy as np
import pytest
from matrix_support import CONSTANT, LINEAR, PLAIN_TYPES, generator
from scipy.integrate import solve_ivp
from support import assert_holds

from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra


def test_the_tableau_of_order_five():
    root = mp.sqrt(6)  # the values are in Hairer and Wanner, Solving ODEs II, Table IV.5.6
    with (kind := Arithmetic(200)).active():
        nodes, weights = radau.tableau(3, 200)
        found = [*nodes, weights[0, 0], weights[0, 1], *weights[2]]
        expected = [(4 - root) / 10, (4 + root) / 10, 1, (88 - 7 * root) / 360]
        expected += [(296 - 169 * root) / 1800, (16 - root) / 36, (16 + root) / 36, 1 / mp.mpf(9)]
        assert_holds(np.array(found), expected, kind, 4, bounded=False)


@pytest.mark.parametrize("kind", PLAIN_TYPES, ids=repr)
@pytest.mark.parametrize("blocks", [[slice(None)], [slice(0, 1), slice(1, 3), slice(3, 4)]])
def test_a_step_of_generators_that_do_not_commute(blocks, kind):
    (A, slope), (B, _) = generator(1, 4), generator(2, 4)
    A, B, slope = (np.triu(np.tril(x, 1), -1) / 8 for x in (A, B, slope))

    def flow(t, y):  # of the propagator and of its derivative, side by side
        Y, dY = y.reshape(2, 4, 4)
        return np.ravel([(A + t * t * B) @ Y, (A + t * t * B) @ dY + t * slope @ Y])

    start = np.ravel([np.eye(4), np.zeros((4, 4))])
    expected = solve_ivp(flow, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    with kind.active():
        nodes, weights = map(kind.points, radau.tableau(10, kind.bits))
        t = nodes[:, None, None]
        M = np.stack([A + B * t * t, slope * t])[:, None]
        step = radau.stages(Algebra(LINEAR, kind), M, weights, blocks)[:, 0, -1]
        assert approximate(step).ravel() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", PLAIN_TYPES, ids=repr)
def test_a_step_reaches_the_working_precision(kind):
    """Its equations are solved in float64, and must then be corrected."""
    L = generator(3, 3)[0] / 8
    with kind.active():
        weights = kind.points(radau.tableau(24, kind.bits)[1])
        M = kind.points(np.tile(L, (1, 1, 24, 1, 1)))
        step = radau.propagators(Algebra(CONSTANT, kind), M, weights)
        expected = np.ravel(mp.expm(mp.matrix(L.tolist())).tolist())
        assert_holds(step.ravel(), expected, kind, 8, bounded=False)


def test_a_step_damps_what_is_far_too_fast_for_it():
    L = np.array([[-1.0, 3], [1, -3]]) * 1e9
    with FLOAT64.active():
        weights = FLOAT64.points(radau.tableau(6, 53)[1])
        step = radau.propagators(Algebra(CONSTANT, FLOAT64), np.tile(L, (1, 1, 6, 1, 1)), weights)
    assert step[0, 0] == pytest.approx(np.array([[0.75, 0.75], [0.25, 0.25]]), abs=1e-6)
