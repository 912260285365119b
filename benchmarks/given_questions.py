"""Questions about a given CGF, each beside the SciPy script that a user would otherwise write.

A job takes a size and returns two functions that give the same numbers: ours, and the script.
Each call of a job has new parameters, so that no cache spares us the set-up.
"""

import math
from itertools import count

import numpy as np
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import minimize, minimize_scalar

import effluct

G1, G2, ENERGY = sp.symbols("gamma1 gamma2 E")
REACH = 200  # of the scripts' energies; the integrand overflows not far beyond
_FRESH = count(1)


def levitov_lesovik(width):
    """The integrand of φ for a resonant level between a hot and a cold lead."""
    hot, cold = 1 / (1 + sp.exp(ENERGY / 2)), 1 / (1 + sp.exp(ENERGY - 1))
    x = G1 * ENERGY / 2 - G2
    transfers = hot * (1 - cold) * (sp.exp(x) - 1) + cold * (1 - hot) * (sp.exp(-x) - 1)
    return sp.log(1 + transfers / (1 + ((ENERGY - 3) / width) ** 2))


def in_floats(energy, g1, g2, width):
    """The same integrand, as a script writes it."""
    a, b, x = math.exp(energy / 2), math.exp(energy - 1), g1 * energy / 2 - g2
    transfers = (b * math.expm1(x) + a * math.expm1(-x)) / ((1 + a) * (1 + b))
    return math.log1p(transfers / (1 + ((energy - 3) / width) ** 2))


def solved(integrand):
    return effluct.solve_cgf(sp.Integral(integrand, (ENERGY, -sp.oo, sp.oo)) / (2 * sp.pi))


def integral(function, *arguments):
    """The script is told the range that matters and the place of the resonance."""
    options = {"points": [-20, 0, 3, 20], "epsabs": 1e-13, "epsrel": 1e-11, "limit": 200}
    return quad(function, -REACH, REACH, arguments, **options)[0] / (2 * math.pi)


def landauer(size=1):
    """η* and I(0,0) of a resonant level, whose half-width is about 1/(2 size)."""
    width = sp.Rational(500 + next(_FRESH), 1000 * size)
    integrand, rough = levitov_lesovik(width), float(width)

    def ours():
        solution = solved(integrand)
        return [solution.eta_star, solution.I_origin]

    def script():
        options = {"xatol": 1e-8, "fatol": 1e-14}
        found = minimize(
            lambda g: integral(in_floats, *g, rough),
            [-0.1, -0.1],
            method="Nelder-Mead",
            options=options,
        )
        return [found.x[0] / found.x[1], -found.fun]

    return ours, script


def higher_cumulants(size=6):
    """The first cumulants of the input of that level. The script differentiates with SymPy."""
    integrand = levitov_lesovik(sp.Rational(500 + next(_FRESH), 1000))

    def ours():
        solution = solved(integrand)
        return [solution.cumulant(*["input"] * order) for order in range(1, size + 1)]

    def script():
        derivative, found = integrand.subs(G2, 0), []
        for _ in range(size):
            derivative = derivative.diff(G1)
            found.append(integral(sp.lambdify(ENERGY, derivative.subs(G1, 0), "math")))
        return found

    return ours, script


def closed_formula(size=100):
    """A curve of J for a quantum dot between two counted leads and a third that is not counted."""
    etas, leak = np.linspace(-1, 2, size), sp.Rational(500 + next(_FRESH), 1000)

    def phi(g1, g2, leak, exp, sqrt):
        filling, emptying = 2 * exp(g1) + exp(-g2) + leak, exp(-g1) + 3 * exp(g2) + leak
        escape = 7 + 2 * leak
        return (sqrt(1 + 4 * filling * emptying) - escape) / 2

    formula, rough = phi(G1, G2, leak, sp.exp, sp.sqrt), float(leak)

    def ldf(eta):
        along = minimize_scalar(
            lambda g: phi(g * eta, g, rough, math.exp, math.sqrt), bracket=(0, -0.01)
        )
        return -along.fun

    return (
        lambda: effluct.solve_cgf(formula).efficiency_ldf(etas),
        lambda: [ldf(eta) for eta in etas.tolist()],
    )


JOBS = {job.__name__: job for job in (landauer, higher_cumulants, closed_formula)}
