"""The efficiency of a qubit in one Otto cycle and in many (Denzler and Lutz, 2020 and 2021)."""

from collections import defaultdict
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import effluct

machine = effluct.load(Path(__file__).with_suffix(".toml"))
fast = effluct.solve(machine)
adiabatic = effluct.solve(machine.with_parameters(tau="sqrt(15) * pi/2"))  # where u vanishes
tau, carnot = 3, 1 - 0.5 / 8

# The sixteen histories of the page, each with its probability, its heat and its work.
turning = np.pi / (2 * tau)
u = turning**2 / (1 + turning**2) * np.sin(np.hypot(1, turning) * tau / 2) ** 2
cold, hot = (np.array([1, np.exp(-x)]) / (1 + np.exp(-x)) for x in (1 / 0.5, 3 / 8))
T = np.array([[1 - u, u], [u, 1 - u]])
n, m, k, j = np.array(list(product((0, 1), repeat=4))).T
chances, heats = cold[n] * T[m, n] * hot[k] * T[j, k], 3 * (k - m)
works = (j - n) - heats

expected = defaultdict(float)
with np.errstate(divide="ignore", invalid="ignore"):
    for eta, chance in zip(-works / heats / carnot, chances, strict=True):
        expected[f"{eta + 0:.9f}"] += chance
found = {f"{eta:.9f}": chance for eta, chance in fast.efficiency_atoms("2*tau").items()}
assert found.keys() == expected.keys()
np.testing.assert_allclose(list(found.values()), [expected[eta] for eta in found], rtol=1e-9)


def rate_function(eta: float) -> float:
    def cgf(field: float) -> float:
        return np.log(chances @ np.exp(field * (eta * carnot * heats + works))) / (2 * tau)

    return -minimize_scalar(cgf, tol=1e-12).fun


etas = np.linspace(-0.5, 2.5, 301)
J, checked = fast.efficiency_ldf(etas), etas[::15]
np.testing.assert_allclose(J[::15], list(map(rate_function, checked)), rtol=1e-9)
assert abs(fast.eta_star - 1) < 1e-9
assert adiabatic.structure.tight_coupling and abs(adiabatic.eta_traditional - 2 / 3) < 1e-9

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.bar(["−∞", "2/3", "1", "4/3", "+∞", "0/0"], list(found.values()))
left.set(xlabel="work out per heat in", ylabel="probability", title="One cycle")
right.plot(etas, 2 * tau * J, label=f"flip probability {u:.2f}")
right.plot(checked, 2 * tau * J[::15], "o", color="black", markersize=3, label="checked")
ceiling = np.sqrt(15) * np.pi * adiabatic.I_origin
right.plot(etas, 0 * etas + ceiling, "--", color="C1", label="adiabatic")
right.plot([adiabatic.eta_macro] * 2, [0, ceiling], "--", color="C1")
right.axvline(1, color="gray", linestyle=":", label="reversible")
right.set(xlabel="η, in units of Carnot's efficiency", ylabel="J per cycle", title="Many cycles")
right.legend(fontsize="small", loc="upper left")
figure.savefig("otto_qubit.png", dpi=120)
