"""Minima beside the wall at which an integral diverges, against a φ in closed form.

φ = γ1² + γ2² − 4γ1 + γ2 + w ∫ (exp(γ1 ε) − 1) exp(−ε) dε/ε has its wall at γ1 = 1.
"""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.given.cgf import GivenCgf
from effluct.numeric.given.walls import Approach, walls_of
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.minimum import Minimum, fixed
from effluct.symbolic.given.cgf import read_given

a, b, e = sp.symbols("a b e")


def with_wall(weight, slope=4):
    """The integral is −ln(1 − γ1), by Frullani's formula."""
    tail = sp.Integral((sp.exp(a * e) - 1) * sp.exp(-e) / e, (e, 0, sp.oo))
    return GivenCgf(read_given(a**2 + b**2 - slope * a + b + weight * tail, (a, b), None))


def test_the_wall_is_found_with_its_normal():
    (wall,) = walls_of(with_wall(1))
    np.testing.assert_allclose(wall.normal(64).astype(float), [1, 0], atol=1e-15)


@pytest.mark.parametrize("variables", [1, 2])
def test_a_minimum_close_to_the_wall(variables):
    weight = mp.mpf(1) / 1000
    room = (mp.sqrt(1 + 2 * weight) - 1) / 2  # where 2γ1 − 4 + w/(1 − γ1) = 0
    depth = 4 * (1 - room) - (1 - room) ** 2 + weight * mp.log(room) + (variables - 1) / 4
    phi = with_wall(sp.Rational(1, 1000))
    minimum = Minimum(phi, 1, variables, fixed([[1, 0], [0, 1]][:variables]))
    approach = Approach(phi, minimum, *walls_of(phi))
    rows = approach.falling(np.arange(1))
    assert rows.tolist() == [0]
    (found,) = approach.negated(rows, Goal(10))
    centre, radius = (mp.mpmathify(fraction_of(part)) for part in (found, found.rad()))
    assert abs(centre - depth) <= radius < 1e-10 * depth


def test_a_minimum_far_from_the_wall_is_left_to_the_ordinary_solver():
    phi = with_wall(sp.Rational(1, 1000), slope=1)
    approach = Approach(phi, Minimum(phi, 1, 1, fixed([[1, 0]])), *walls_of(phi))
    assert len(approach.falling(np.arange(1))) == 0
