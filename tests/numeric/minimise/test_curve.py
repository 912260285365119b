"""The minima on many lines at once, against SciPy's search on each."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.given.cgf import GivenCgf
from effluct.numeric.minimise.curve import Locus
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.lines import Values
from effluct.symbolic.given.cgf import read_given

a, b = sp.symbols("a b")
PHI = 3 * sp.exp(a + b / 2) + 2 * sp.exp(-a) + sp.exp(-2 * b) + sp.exp(b) - 7
ANGLES = np.linspace(0, np.pi, 13)
LINES = np.array([np.cos(ANGLES), np.sin(ANGLES)])


def traced(phi):
    return Locus.traced(Values(GivenCgf(read_given(phi, (a, b), None))))


@pytest.mark.parametrize("misplaced", [1, 1.05, 30])
def test_each_minimum_is_right_or_left_out_however_the_curve_lies(misplaced):
    f = sp.lambdify((a, b), PHI)
    expected = [minimize_scalar(lambda x, d=d: f(*x * d), tol=1e-9).fun for d in LINES.T]
    with FLOAT64.active():
        locus = traced(PHI)
        locus = replace(locus, distance=locus.distance * misplaced)
        found = locus.minima(LINES, Goal(10, floats=True, absolute=1e-12))
    kept = np.isfinite(found)
    assert kept.all() or (misplaced == 30 and kept.any())
    assert found[kept] == pytest.approx(np.array(expected)[kept], rel=1e-10, abs=1e-12)


def test_tight_coupling_has_no_curve():
    with FLOAT64.active():
        assert traced(2 * sp.exp(a + b) + sp.exp(-a - b) - 3) is None
