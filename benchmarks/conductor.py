"""A CGF with an integral, against the script that a user would write with SciPy."""

import math
from functools import partial

import numpy as np
import sympy as sp
from given_questions import REACH, in_floats, levitov_lesovik, solved
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from timing import heading, require, row, timed

ETAS = np.linspace(-1, 2, 100)


def with_effluct(width: float) -> np.ndarray:
    return solved(levitov_lesovik(sp.Rational(str(width)))).efficiency_ldf(ETAS)


def with_scipy(width: float) -> np.ndarray:
    """It is told the domain, the range that matters and the place of the resonance."""

    def phi(eta: float, gamma: float) -> float:
        options = {
            "points": [-20, 0, 3, 20],
            "epsabs": 1e-12 * width,
            "epsrel": 1e-11,
            "limit": 200,
        }
        arguments = (eta * gamma, gamma, width)
        return quad(in_floats, -REACH, REACH, arguments, **options)[0] / (2 * math.pi)

    def ldf(eta: float) -> float:
        bounds = np.clip(sorted([-2 / eta, 1 / eta]), -20, 20) if eta else (-20, 20)
        return -minimize_scalar(partial(phi, eta), bounds=bounds, options={"xatol": 1e-7}).fun

    return np.array([ldf(eta) for eta in ETAS.tolist()])


def conductor() -> None:
    heading(
        "A resonant level: J at 100 values of η, set-up included",
        "Half-width",
        "quad and minimize_scalar, s",
        "effluct, s",
        "Ratio",
        "Difference / max J",
    )
    with_effluct(1)  # which pays for the imports
    for width in (0.5, 0.05):
        (ours, found), (theirs, expected) = (
            timed(partial(method, width)) for method in (with_effluct, with_scipy)
        )
        difference = np.abs(found - expected).max() / expected.max()
        require(difference < 1e-9, "J differs from SciPy's")
        row(width, f"{theirs:.2g}", f"{ours:.2g}", f"**{theirs / ours:.1f}×**", f"{difference:.0e}")
