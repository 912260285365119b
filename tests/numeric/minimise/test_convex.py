"""Newton's method on functions that defeat plain Newton steps."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.given.cgf import GivenCgf
from effluct.numeric.minimise.minimum import Minimum
from effluct.symbolic.given.cgf import read_given

a, b = sp.symbols("a b")


@pytest.mark.parametrize("steep", [10, 1000])
def test_a_minimum_in_the_crease_between_two_phases(steep):
    """It is the larger of two bowls, with the kink between them rounded off."""
    first, second = 4 * (a - b / 2 + sp.Rational(1, 4)) ** 2 + b**2, steep * b + a**2 / 10
    first -= sp.Rational(1, 4) + b
    f = (first + second + sp.sqrt((first - second) ** 2 + sp.Rational(1, 10**8))) / 2
    f -= f.subs({a: 0, b: 0})
    with FLOAT64.active():
        problem = Minimum(GivenCgf(read_given(f, (a, b), None)), 1, 2)
        x = problem.locate(FLOAT64, np.arange(1), sharp=True)[1][:, 0]
    gradient = sp.lambdify((a, b), [f.diff(a), f.diff(b)], "mpmath")
    assert x == pytest.approx([float(v) for v in mp.findroot(gradient, x.tolist())], rel=1e-7)
