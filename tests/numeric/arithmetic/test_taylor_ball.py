"""Taylor's formula as a bound over a ball, against mpmath's values inside that ball."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from flint import acb, arb

from effluct.numeric.arithmetic import taylor_ball
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import compiled

x = sp.Symbol("x")
RADIUS = 0.0625


def enclosed(expr, centre, offset):
    program = compiled((x,), (expr,))
    with (kind := Arithmetic(200)).active():
        centres, offsets = np.array([arb(centre)]), np.array([offset])
        return taylor_ball.enclose(lambda at: program(kind, at)[0], centres, offsets)[0]


def ball(value):
    with Arithmetic(300).active():
        return acb(*(arb(mp.nstr(part, 70)) for part in (mp.re(value), mp.im(value))))


@pytest.mark.parametrize(
    ("expr", "spread"),
    [(sp.sin(x) ** 2 + sp.cos(x) ** 2, 1e-20), (sp.exp(x) - x - sp.log(x + 2) * sp.tanh(x), 0.2)],
    ids=str,
)
def test_it_holds_every_value_and_lets_terms_cancel(expr, spread):
    found, function = enclosed(expr, 0.25, arb(0, RADIUS)), sp.lambdify(x, expr, "mpmath")
    for point in mp.linspace(0.25 - RADIUS, 0.25 + RADIUS, 9):
        assert found.overlaps(ball(function(point)))
    assert found.real.rad() < spread


@pytest.mark.parametrize(
    "expr", [sp.sqrt(x) / (1 + x), sp.cosh(x) - sp.sinh(2 * x), sp.atan(x) * sp.erf(x)], ids=str
)
def test_it_holds_the_corners_of_a_complex_box(expr):
    found = enclosed(expr, 0.5, acb(arb(0, RADIUS), arb(0, RADIUS)))
    function = sp.lambdify(x, expr, "mpmath")
    for corner in (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j):
        assert found.contains(ball(function(mp.mpc(0.5 + RADIUS * corner))))
    assert found.rad() < 1


def test_a_modulus_cancels_away_from_its_kink():
    assert enclosed(x + sp.Abs(x), -0.5, arb(0, RADIUS)).abs_upper() < 1e-50


@pytest.mark.parametrize("expr", [1 / x, sp.sqrt(x), sp.log(x), sp.Abs(x)], ids=str)
def test_there_is_no_bound_across_a_singularity(expr):
    assert not enclosed(expr, RADIUS / 2, arb(0, RADIUS)).is_finite()
