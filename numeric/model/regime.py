"""How a machine operates on average, from the signs of its mean currents."""

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Indices, Labels, Numbers
from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.parts import form_of
from effluct.symbolic.model.thermodynamics import WORK, heat_current

ENGINE, COOLING = "engine", "refrigerator/heat pump"
HEATER, ACCELERATOR = "dud: heater", "dud: accelerator"
REVERSED, DUD, EQUILIBRIUM = "reversed", "dud", "equilibrium"

MEANING = {
    ENGINE: "the input drives the output",
    COOLING: "work moves heat from the cold to the hot reservoir",
    HEATER: "work heats both reservoirs",
    ACCELERATOR: "heat flows from hot to cold, and no work is gained",
    REVERSED: "the output drives the input backwards",
    DUD: "neither process drives the other",
    EQUILIBRIUM: "no mean current flows",
}
THERMAL_FORMS = [form_of(c) for c in (WORK, heat_current("hot"), heat_current("cold"))]


def thermal_force(machine: Model) -> sp.Expr:
    return machine.reservoirs["cold"].beta - machine.reservoirs["hot"].beta


def thermal_regime(flows: Numbers, force: Numbers) -> Labels:
    """From the signs of the mean work, of both heats, and of β_cold − β_hot."""
    work, hot, cold = flows
    hot, cold = np.where(force < 0, cold, hot), np.where(force < 0, hot, cold)
    idle = (work == 0) & (hot == 0) & (cold == 0)
    cases = [idle, work < 0, cold > 0, hot <= 0]
    return np.select(cases, [EQUILIBRIUM, ENGINE, COOLING, HEATER], ACCELERATOR)


def conversion_regime(sigma1: Numbers, sigma2: Numbers) -> Labels:
    """From the signs of the mean input and output."""
    idle = (sigma1 == 0) & (sigma2 == 0)
    cases = [idle, (sigma1 > 0) & (sigma2 < 0), (sigma1 < 0) & (sigma2 > 0)]
    return np.select(cases, [EQUILIBRIUM, ENGINE, REVERSED], DUD)


def signs(values: Numbers) -> Indices:
    return np.where(mid(values) > 0, 1, -1) * nonzero(values)


def surprise(mode: str | None, regime: str, means: Numbers) -> str | None:
    """How the machine's operation departs from what its author declared, if it does."""
    declared = f"the declared mode is '{mode}'" if mode else "the input should drive the output"
    if regime != (ENGINE if mode in (None, "engine") else COOLING):
        return f"{declared}, but on average the regime is '{regime}': {MEANING[regime]}"
    if not means[0] > 0 > means[1]:
        return f"{declared}, but ⟨σ1⟩ > 0 > ⟨σ2⟩ fails; is the reservoir 'hot' the hotter one?"
    return None
