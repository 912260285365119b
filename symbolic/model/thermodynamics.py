"""Rate laws and sign conventions. Every other module takes them from here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from effluct.symbolic.language.algebra import Abs
from effluct.symbolic.model.parts import Efficiency, Reservoir, Table, Transition

WORK = "work"

# The rate per unit coupling of a jump that draws heat q from a reservoir, with x = βq.
RATE_LAWS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "fermi": lambda x: 1 / (1 + sp.exp(x)),
    "bose": lambda x: 1 / Abs(sp.exp(x) - 1),
    "arrhenius": lambda x: sp.exp(-x / 2),
}
MODES = ("engine", "refrigerator", "heat-pump")


def heat_current(reservoir: str) -> str:
    return f"heat_{reservoir}"


def particle_current(reservoir: str) -> str:
    return f"particles_{reservoir}"


@dataclass(frozen=True)
class Jump:
    """One direction of a transition, in terms of parameters and controls.

    The rate is `coupling * weight`: the rate law supplies the weight, and an explicit rate has
    weight 1. `increments` holds what the jump adds to each current; a jump does no work.
    """

    source: int
    target: int
    coupling: sp.Expr
    weight: sp.Expr
    increments: Table[sp.Expr]

    @property
    def rate(self) -> sp.Expr:
        return self.coupling * self.weight


def jumps_of(
    transition: Transition,
    index: Mapping[str, int],
    energies: Mapping[str, sp.Expr],
    reservoirs: Mapping[str, Reservoir],
) -> tuple[Jump, Jump]:
    """The forward and backward jump. Forward draws heat q = E_to − E_from − μ·particles."""
    increments = dict(transition.counts)
    couplings = (transition.forward, transition.backward)
    weights = (sp.S.One, sp.S.One)
    if transition.reservoir is not None:
        reservoir = reservoirs[transition.reservoir]
        gap = energies[transition.target] - energies[transition.source]
        heat = gap - reservoir.mu * transition.particles
        increments[heat_current(transition.reservoir)] = heat
        increments[particle_current(transition.reservoir)] = transition.particles
        if transition.law is not None:
            law, x = RATE_LAWS[transition.law], reservoir.beta * heat
            couplings, weights = (transition.coupling, transition.coupling), (law(x), law(-x))
    i, j = index[transition.source], index[transition.target]
    undone = {name: -step for name, step in increments.items()}
    return (
        Jump(i, j, couplings[0], weights[0], Table(increments)),
        Jump(j, i, couplings[1], weights[1], Table(undone)),
    )


def long_time_work(energy_before: sp.Expr, energy_after: sp.Expr) -> sp.Expr:
    """The work to book on a jump in place of the work done between jumps.

    By the first law W = ΔE − Σ_jumps (E_after − E_before). ΔE is bounded, so it drops out of every
    long-time statistic, and with it the need for quenches and for dE/dt.
    """
    return energy_before - energy_after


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
