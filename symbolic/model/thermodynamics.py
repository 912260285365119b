"""The currents, positive into the system, and the efficiency of a thermal machine."""

import sympy as sp

from effluct.symbolic.model.parts import Efficiency, Table

WORK = "work"

MODES = ("engine", "refrigerator", "heat-pump")


def heat_current(reservoir: str) -> str:
    return f"heat_{reservoir}"


def particle_current(reservoir: str) -> str:
    return f"particles_{reservoir}"


def thermal_efficiency(mode: str, beta_hot: sp.Expr, beta_cold: sp.Expr) -> Efficiency:
    """Input and output entropy production of a thermal machine (Verley et al. 2014, Table I)."""
    force = beta_cold - beta_hot
    hot, cold = heat_current("hot"), heat_current("cold")
    sigma1, sigma2, numerator, denominator = {
        "engine": ({hot: force}, {WORK: beta_cold}, force, beta_cold),
        "heat-pump": ({WORK: beta_cold}, {hot: force}, beta_cold, force),
        "refrigerator": ({WORK: beta_hot}, {cold: -force}, beta_hot, force),
    }[mode]
    reversible = None if denominator == 0 else numerator / denominator
    return Efficiency(mode, Table(sigma1), Table(sigma2), reversible)
