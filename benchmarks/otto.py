"""Ideal Otto cycles of an oscillator, against a script with NumPy's eigenvectors."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar
from timing import both_timed, heading, row

import effluct

BETA_H, BETA_C, HOT = 0.5, 2, 4  # the last is ω² at the hot bath; it is 1 at the cold one
# ω² in the two work strokes, as text and as a function of the time since the first began.
DRIVINGS = {
    "sudden": None,
    "constant strokes": (("2", "2"), lambda t: 2),
    "smooth ramps": (("1 + 3*t", "4 - 3*(t - 1)"), lambda t: 1 + 3 * t),
}


def _ours(levels: int, driving: str) -> float:
    up, down = DRIVINGS[driving][0] if DRIVINGS[driving] else (1, HOT)
    time = int(driving != "sudden")
    machine = effluct.QuantumMachine(
        states={n: f"(w2 + 1) * {2 * n + 1} / 4" for n in range(levels)},
        coherent=[
            {"from": n, "to": n + 2, "amplitude": f"(w2 - 1) * sqrt({(n + 1) * (n + 2)}) / 4"}
            for n in range(levels - 2)
        ],
        reservoirs={"hot": {"beta": BETA_H}, "cold": {"beta": BETA_C}},
        protocol=[
            {"duration": time, "set": {"w2": up}},
            {"duration": 0, "thermalize": "hot", "set": {"w2": HOT}},
            {"duration": time, "set": {"w2": down}},
            {"duration": 1, "thermalize": "cold", "set": {"w2": 1}},
        ],
        efficiency={"mode": "engine"},
    )
    return float(effluct.solve(machine).J_rev * (1 + 2 * time))


def _script(levels: int, driving: str) -> float:
    """The second stroke is the time reversal of the first, so it has the transposed table."""
    n = np.arange(levels)
    pairs = np.diag(np.sqrt(n[2:] * n[1:-1]), 2)

    def H(w2: float) -> np.ndarray:
        return (w2 + 1) / 2 * np.diag(n + 0.5) + (w2 - 1) / 4 * (pairs + pairs.T)

    U = np.eye(levels, dtype=complex)
    if driving == "constant strokes":
        U = expm(-1j * H(2))
    elif driving == "smooth ramps":
        ramp = DRIVINGS[driving][1]

        def slope(t: float, y: np.ndarray) -> np.ndarray:
            return (-1j * H(ramp(t)) @ y.reshape(levels, -1)).ravel()

        run = solve_ivp(slope, (0, 1), U.ravel(), "DOP853", [1], rtol=1e-10, atol=1e-12)
        U = run.y.reshape(levels, -1)
    hot, vectors = np.linalg.eigh(H(HOT))
    table, cold = np.abs(vectors.T @ U) ** 2, n + 0.5
    partitions = np.exp(-BETA_H * hot).sum() * np.exp(-BETA_C * cold).sum()

    def cgf(gamma: float) -> float:
        up = np.exp(gamma * BETA_H * hot) @ table @ np.exp(-(1 + gamma) * BETA_C * cold)
        down = np.exp(-(1 + gamma) * BETA_H * hot) @ table @ np.exp(gamma * BETA_C * cold)
        return np.log(up * down / partitions)

    return -minimize_scalar(cgf, bounds=(-1, 0), options={"xatol": 1e-8}).fun


def ideal_otto() -> None:
    heading("J(1) of an ideal Otto cycle", "Driving", "Levels", "effluct, s", "Script, s", "Ratio")
    _ours(4, "smooth ramps")
    for driving in DRIVINGS:
        for levels in (100, 300) if driving != "smooth ramps" else (30, 100):
            ways = [partial(way, levels, driving) for way in (_ours, _script)]
            ours, theirs = both_timed(ways, driving, 1e-8)
            row(driving, levels, f"{ours:.2g}", f"{theirs:.2g}", f"**{theirs / ours:.2g}**")
