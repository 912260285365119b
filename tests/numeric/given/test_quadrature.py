"""Adaptive quadrature of Taylor series, against integrals that are known in closed form."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import assert_holds

from effluct.numeric.arithmetic.bounds import finite
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.given.integrand import Points
from effluct.numeric.given.quadrature import quadratures, summed
from effluct.numeric.given.tables import NodeTables
from effluct.symbolic.given.integrals import ENERGY as E
from effluct.symbolic.given.pieces import Piece
from effluct.symbolic.given.singularities import FIELDS

G, _ = FIELDS
ZERO, ONE = sp.S.Zero, sp.S.One
TAIL = Piece(sp.exp((G - 1) * E), ZERO, sp.oo)
CASES = {
    "a tail": (TAIL, lambda g: 1 / (1 - g)),
    "a root at an end": (
        Piece(sp.exp((G - 1) * E) / sp.sqrt(E), ZERO, sp.oo),
        lambda g: mp.sqrt(mp.pi / (1 - g)),
    ),
    "a narrow peak": (
        Piece(1000 * sp.exp(G * E - (1000 * (E - 3)) ** 2), -sp.oo, sp.oo),
        lambda g: mp.sqrt(mp.pi) * mp.exp(3 * g + g**2 / (4 * 10**6)),
    ),
    "a logarithm": (
        Piece(sp.log(1 + E * (sp.exp(G) - 1)), ZERO, ONE),
        lambda g: g * mp.exp(g) / mp.expm1(g) - 1,
    ),
}


def along_first_field(fields, kind):
    """Series to second order about (field, 0)."""
    directions = np.zeros((1, 2, len(fields)))
    directions[0, 0] = 1
    at = np.array([fields, np.zeros(len(fields))])
    return Points(kind, kind.convert(at), kind.convert(directions), up_to_degree(1, 2))


@pytest.mark.parametrize("name", CASES)
def test_bounds_hold_the_integral_and_its_derivatives(name):
    piece, exact = CASES[name]
    parts, expected = list(quadratures(piece, 60)), mp.taylor(exact, mp.mpf(0.25), 2)
    for kind in (FLOAT64, Arithmetic(100)):
        with kind.active():
            points = along_first_field([0.25], kind)
            terms = np.concatenate(summed([part(points) for part in parts], points).terms)
        assert_holds(terms, expected, kind, 14)


@pytest.mark.parametrize("kind", [FLOAT64.plain, FLOAT64, Arithmetic(100)], ids=str)
def test_a_diverging_tail_puts_just_its_own_points_outside(kind):
    (quadrature,) = quadratures(TAIL, 60)
    with kind.active():
        points = along_first_field([0.5, 1.5, -3], kind)
        outcome = quadrature(points)
        assert finite(summed([outcome], points).value).tolist() == [True, False, True]
    assert outcome.outside.tolist() == [False, True, False]
    assert outcome.outward[1, 1] > 0


def test_plain_floats_do_not_refine_an_integrand_that_vanishes_by_symmetry(monkeypatch):
    # The fluctuation theorem makes the slope vanish at γ = −½ and the value at −1, at each energy.
    jumps = sp.exp(G * E) - 1 + sp.exp(-E) * (sp.exp(-G * E) - 1)
    (quadrature,) = quadratures(Piece(jumps, ONE, 2 * ONE), 60)
    split, halved = NodeTables.split, []
    monkeypatch.setattr(NodeTables, "split", lambda self, n: halved.extend(n) or split(self, n))
    with FLOAT64.active():
        sums = quadrature(along_first_field([-0.5, -1], FLOAT64.plain)).sums
    depth = 1 + mp.exp(-1) - mp.exp(-2) - 4 * (mp.exp(-0.5) - mp.exp(-1))
    np.testing.assert_allclose([*sums[0, :2], sums[1, 0]], [-float(depth), 0, 0], atol=1e-14)
    assert not halved
