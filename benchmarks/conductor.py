"""A CGF with an integral, against the script that a user would write with SciPy."""

import math
from functools import partial

import numpy as np
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from timing import heading, require, row, timed

import effluct

ETAS = np.linspace(-1, 2, 100)
REACH = 200  # of the script's energies; the integrand overflows not far beyond


def with_effluct(width: float) -> np.ndarray:
    g1, g2, energy = sp.symbols("gamma1 gamma2 E")
    hot, cold = 1 / (1 + sp.exp(energy / 2)), 1 / (1 + sp.exp(energy - 1))
    x = g1 * energy / 2 - g2
    transfers = hot * (1 - cold) * (sp.exp(x) - 1) + cold * (1 - hot) * (sp.exp(-x) - 1)
    integrand = sp.log(1 + transfers / (1 + ((energy - 3) / sp.Rational(str(width))) ** 2))
    phi = sp.Integral(integrand, (energy, -sp.oo, sp.oo)) / (2 * sp.pi)
    return effluct.solve_cgf(phi).efficiency_ldf(ETAS)


def with_scipy(width: float) -> np.ndarray:
    """It is told the domain, the range that matters and the place of the resonance."""

    def integrand(energy: float, g1: float, g2: float) -> float:
        a, b, x = math.exp(energy / 2), math.exp(energy - 1), g1 * energy / 2 - g2
        transfers = (b * math.expm1(x) + a * math.expm1(-x)) / ((1 + a) * (1 + b))
        return math.log1p(transfers / (1 + ((energy - 3) / width) ** 2))

    def phi(eta: float, gamma: float) -> float:
        options = {
            "points": [-20, 0, 3, 20],
            "epsabs": 1e-12 * width,
            "epsrel": 1e-11,
            "limit": 200,
        }
        return quad(integrand, -REACH, REACH, (eta * gamma, gamma), **options)[0] / (2 * math.pi)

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
