"""J of a harmonic oscillator's Otto cycle, adiabatic and not (Denzler and Lutz, 2021)."""

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import effluct

LEVELS, BETA_H, BETA_C, OMEGA_H = 50, 1 / 2, 2, 2  # the cold frequency is 1
t = sp.Symbol("t")


def otto(tau: float, adiabatic: bool = False) -> effluct.Solution:
    """In the basis that moves with the trap. Each work stroke changes ω² at a steady rate."""
    omega, squeeze = sp.symbols("omega squeeze")
    pairs = sp.Matrix(LEVELS, LEVELS, lambda i, j: sp.sqrt(j * (j - 1)) * int(j == i + 2))  # a²
    H = omega * sp.diag(*range(LEVELS)) + sp.I * squeeze * (pairs - pairs.T)

    def ramp(square: sp.Expr) -> dict[str, sp.Expr]:
        rate = square.diff(t) / (8 * square)  # (dω/dt)/4ω
        return {"omega": sp.sqrt(square), "squeeze": 0 if adiabatic else rate}

    rise = (OMEGA_H**2 - 1) / sp.Rational(tau)
    protocol = [
        {"duration": tau, "set": ramp(1 + rise * t)},
        {"duration": 0, "thermalize": "hot", "set": {"omega": OMEGA_H, "squeeze": 0}},
        {"duration": tau, "set": ramp(OMEGA_H**2 - rise * (t - sp.Rational(tau)))},
        {"duration": 0, "thermalize": "cold", "set": {"omega": 1, "squeeze": 0}},
    ]
    baths, engine = {"hot": {"beta": BETA_H}, "cold": {"beta": BETA_C}}, {"mode": "engine"}
    machine = effluct.QuantumMachine(H, reservoirs=baths, protocol=protocol, efficiency=engine)
    return effluct.solve(machine)


def adiabaticity(tau: float) -> float:
    """Husimi's Q*, from two solutions of the classical oscillator."""

    def motion(time: float, y: np.ndarray) -> list[float]:
        w2 = 1 + (OMEGA_H**2 - 1) * time / tau
        return [y[1], -w2 * y[0], y[3], -w2 * y[2]]

    X, dX, Y, dY = solve_ivp(motion, (0, tau), [0, 1, 1, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    return (OMEGA_H**2 * (X**2 + Y**2) + dX**2 + dY**2) / (2 * OMEGA_H)


def rate_function(eta: float, Q: float) -> float:
    """J per cycle, from the closed formula of the page."""

    def stroke(x: float, u: float, v: float) -> float:
        denominator = Q * (1 - u**2) * (1 - v**2) + (1 + u**2) * (1 + v**2) - 4 * u * v
        return np.log(1 - x) - np.log(denominator / 2) / 2 if denominator > 0 else 1e3

    def cgf(gamma: float) -> float:
        cold, hot = -BETA_C * gamma, ((BETA_C - BETA_H) * eta - BETA_C) * gamma
        a, b, x, y = np.exp([cold, hot * OMEGA_H, -BETA_C, -BETA_H * OMEGA_H])
        return stroke(x, x * a, 1 / b) + stroke(y, y * b, 1 / a)

    return -minimize_scalar(cgf, bracket=(0, 0.01), tol=1e-12).fun


etas = np.linspace(-0.5, 2.5, 301)
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for tau in (1.5, 3):
    solution, Q = otto(tau), adiabaticity(tau)
    J, expected = 2 * tau * solution.efficiency_ldf(etas), [rate_function(x, Q) for x in etas[::15]]
    np.testing.assert_allclose(J[::15], expected, rtol=1e-9)
    assert abs(solution.eta_star - 1) < 1e-9
    ax.plot(etas, J, label=f"ramps of duration {tau}, Q* = {Q:.3f}")
    points = ax.plot(etas[::15], expected, "o", color="black", markersize=3)

adiabatic = otto(1, adiabatic=True)
ceiling = 2 * adiabatic.I_origin
assert adiabatic.structure.tight_coupling and abs(adiabatic.eta_traditional - 1 / 2) < 1e-9
np.testing.assert_allclose(ceiling, rate_function(1, 1), rtol=1e-9)

points[0].set_label("closed formula")
ax.plot(etas, 0 * etas + ceiling, "--", color="C2", label="adiabatic, Q* = 1")
ax.plot([adiabatic.eta_macro] * 2, [0, ceiling], "--", color="C2")
ax.axvline(1, color="gray", linestyle=":", label="reversible")
ax.set(xlabel="η, in units of Carnot's efficiency", ylabel="J per cycle")
ax.legend(fontsize="small", loc="lower right")
figure.savefig("otto_oscillator.png", dpi=120)
