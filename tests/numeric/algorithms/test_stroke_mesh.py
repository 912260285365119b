"""The panels of a smooth stroke, on functions whose features are known in closed form."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from flint import arb

from effluct.numeric.algorithms import mesh
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import compiled
from effluct.symbolic.language.algebra import Sign

t, THIRD = sp.Symbol("t"), sp.Rational(1, 3)
BALLS = Arithmetic(200)


@pytest.fixture(autouse=True)
def in_balls():
    with BALLS.active():
        yield


def rows(*expressions):
    return lambda at: np.stack(compiled((t,), expressions)(BALLS, at))


def resolved(*expressions):
    return mesh.resolve(rows(*expressions), 40, 60, arb((1, -180)))


def ends(panel):
    k, level = panel
    return Fraction(k, 2**level), Fraction(k + 1, 2**level)


def test_gauss_rules_on_the_panels_find_a_pulse_that_no_sample_sees():
    width = 1e-6
    found = resolved(1 + 1 / (1 + (10**6 * (t - THIRD)) ** 2))
    limits = list(map(ends, found.panels))
    assert (limits[0][0], limits[-1][1], found.rough) == (0, 1, [])
    assert all(left[1] == right[0] for left, right in pairwise(limits))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    area = 0
    for low, high in limits:
        half, centre = float(high - low) / 2, float((low + high) / 2 - Fraction(1, 3))
        area += half * weights @ (1 / (1 + ((centre + half * nodes) / width) ** 2))
    exact = width * (math.atan(1 / 3 / width) + math.atan(2 / 3 / width))
    assert area == pytest.approx(exact, rel=1e-12, abs=0)


def test_a_step_is_confined_and_then_located():
    step = 2 + Sign(t - THIRD)
    found = resolved(step)
    assert any(low < Fraction(1, 3) < high for low, high in map(ends, found.rough))
    assert sum(high - low for low, high in map(ends, found.rough)) < 2**-38
    places = list(mesh.steps(rows(step), found, 100))
    assert places
    assert all(abs(place - arb(1) / 3) < 2.0**-98 for place in places)


def test_a_kink_is_no_step():
    kink = 1 + sp.Abs(t - THIRD) + t / 2
    found = resolved(kink)
    assert found.rough
    assert not list(mesh.steps(rows(kink), found, 100))


def test_a_pole_is_refused_with_its_row():
    with pytest.raises(mesh.UnresolvedError) as refusal:
        resolved(1 + t, 1 / (t - THIRD))
    assert refusal.value.row == 1


def test_a_narrow_dip_below_zero_is_found_and_a_touch_is_allowed():
    touching, floors = (t - THIRD) ** 2, np.full(2, arb(1e-30))
    assert mesh.find_negative(rows(1 + t, touching), [(0, 0)], floors, 80) is None
    dipping = touching - sp.Rational(1, 10**20)
    row, value = mesh.find_negative(rows(1 + t, dipping), [(0, 0)], floors, 80)
    assert row == 1
    assert -1.001e-20 < value < 0


def test_straight_lines_follow_a_traced_function():
    fractions = mesh.traced(rows(sp.exp(5 * t)), np.array([arb(0), arb(1)]), 1e-4).astype(float)
    grid = np.linspace(0, 1, 5001)
    miss = np.interp(grid, fractions, np.exp(5 * fractions)) - np.exp(5 * grid)
    assert np.abs(miss).max() < 1.1e-4 * math.expm1(5)  # a chord misses 1% more at its middle
    assert len(fractions) < 200
