"""How a machine operates on average, from the signs of its mean currents."""

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import mid, nonzero
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.markov.network.base import Form
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.symbolic.markov.machine import Machine, efficiency_of
from effluct.symbolic.model.parts import Table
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
THERMAL_FORMS: list[Form] = [
    Table({name: sp.S.One}) for name in (WORK, heat_current("hot"), heat_current("cold"))
]


def thermal_force(machine: Machine) -> sp.Expr:
    return machine.reservoirs["cold"].beta - machine.reservoirs["hot"].beta


def thermal_regime(flows: Array, force: Array) -> Array:
    """From the signs of the mean work, of both heats, and of β_cold − β_hot."""
    work, hot, cold = flows
    hot, cold = np.where(force < 0, cold, hot), np.where(force < 0, hot, cold)
    idle = (work == 0) & (hot == 0) & (cold == 0)
    return np.select(
        [idle, work < 0, cold > 0, hot <= 0], [EQUILIBRIUM, ENGINE, COOLING, HEATER], ACCELERATOR
    )


def conversion_regime(sigma1: Array, sigma2: Array) -> Array:
    """From the signs of the mean input and output."""
    cases = [
        (sigma1 == 0) & (sigma2 == 0),
        (sigma1 > 0) & (sigma2 < 0),
        (sigma1 < 0) & (sigma2 > 0),
    ]
    return np.select(cases, [EQUILIBRIUM, ENGINE, REVERSED], DUD)


def regime_of(statistics: Statistics, machine: object) -> str:
    if not isinstance(machine, Machine) or efficiency_of(machine).mode is None:
        return str(conversion_regime(*signs(statistics.rough_means)))
    assert isinstance(statistics, NetworkStatistics)
    network = statistics.network
    means = NetworkStatistics(network, THERMAL_FORMS).rough_means
    with network.exact.active():
        force = network.evaluate([thermal_force(machine)], network.exact)[0]
    return str(thermal_regime(signs(means), signs(force)[0]))


def signs(values: Array) -> Array:
    return nonzero(values) * np.where(mid(values) > 0, 1, -1)


def declared_regime(mode: str | None) -> str:
    return ENGINE if mode in (None, "engine") else COOLING
