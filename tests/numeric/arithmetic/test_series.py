"""Taylor series of compiled expressions, against mpmath's numerical derivatives."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import NUMBER_TYPES, assert_holds

from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import compiled
from effluct.numeric.arithmetic.series import Series, dividing, up_to_degree

x, y = sp.symbols("x y")
INNER = x / 3 + x * y - y**2 / 5  # 0.2625 at the point below
POINT = (0.375, 0.5)
EVERYWHERE = [sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh]
EXPRESSIONS = [f(INNER) for f in EVERYWHERE] + [
    (1 + x) / INNER**3,
    x**y,
    INNER ** sp.Rational(2, 3),
]
BALLS_ONLY = [sp.tan, sp.atan, sp.asin, sp.acos, sp.asinh, sp.atanh, sp.erf, sp.erfc]


def check(expr, monomials, kinds):
    function = sp.lambdify((x, y), expr, "mpmath")
    expected = [
        mp.diff(function, POINT, powers) / math.prod(map(math.factorial, powers))
        for powers in monomials.powers
    ]
    for kind in kinds:
        with kind.active():
            axes = kind.convert(np.eye(2)[..., None])
            at = kind.convert(np.array(POINT)[:, None])
            lines = [Series.linear(monomials, at[k], axes[k]) for k in (0, 1)]
            (series,) = compiled((x, y), (expr,))(kind, *lines)
            assert_holds(np.concatenate(series.terms), expected, kind, lost_bits=16)


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_every_number_type(expr):
    check(expr, up_to_degree(2, 3), NUMBER_TYPES)


@pytest.mark.parametrize("expr", [*(f(INNER) for f in BALLS_ONLY), sp.acosh(1 + INNER)], ids=str)
def test_functions_that_only_balls_have(expr):
    check(expr, up_to_degree(2, 3), [Arithmetic(200)])


def test_just_the_terms_of_one_cumulant():
    check(sp.log(1 + sp.sqrt(INNER) * sp.exp(y)), dividing((3, 2)), NUMBER_TYPES)
