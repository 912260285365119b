"""Efficiency fluctuations of a resonant level between two leads, from an integral over energy.

python examples/resonant_level.py
"""

import numpy as np
import sympy as sp

import effluct

gamma1, gamma2, E = sp.symbols("gamma1 gamma2 E")


def conductor(transmission: sp.Expr) -> sp.Expr:
    """The CGF of Levitov and Lesovik. The hot lead has T = 2 and μ = 0; the cold, T = μ = 1."""
    hot, cold = 1 / (1 + sp.exp(E / 2)), 1 / (1 + sp.exp(E - 1))
    x = gamma1 * E / 2 - gamma2  # an electron from hot to cold makes Σ1 = E/2 and Σ2 = −1
    transfers = hot * (1 - cold) * (sp.exp(x) - 1) + cold * (1 - hot) * (sp.exp(-x) - 1)
    return sp.Integral(sp.log(1 + transmission * transfers), (E, -sp.oo, sp.oo)) / (2 * sp.pi)


if __name__ == "__main__":
    solution = effluct.solve_cgf(conductor(1 / (1 + 4 * (E - 3) ** 2)))
    print(f"most likely efficiency: {solution.eta_macro:.9g}")
    print(f"least likely efficiency: {solution.eta_star:.9g}")
    etas = [0, 0.25, 0.5, 0.75, 1, 2, np.inf]
    for eta, value in zip(etas, solution.efficiency_ldf(etas), strict=True):
        print(f"J({eta}) = {value:.7g}")
