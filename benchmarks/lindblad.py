"""Quantum machines: mean and noise beside QuTiP, and how the time grows with the levels."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np
from timing import heading, isolated, require, row, timed

import effluct

Model = tuple[Any, list[Any]]  # H, and jumps of which the first two are counted as +1 and −1


def _thermal(lowering: Any, coupling: float, gap: float, temperature: float) -> list[Any]:
    n = 1 / np.expm1(gap / temperature)
    return [np.sqrt(coupling * n) * lowering.dag(), np.sqrt(coupling * (n + 1)) * lowering]


def _maser() -> Model:
    import qutip

    to = partial(qutip.projection, 3)
    jumps = _thermal(to(0, 2), 0.1, 3, 10) + _thermal(to(0, 1), 2, 1, 0.5)
    return 0.15 * (to(1, 2) + to(2, 1)), jumps + _thermal(to(1, 2), 0.02, 2, 0.5)


def _chain(qubits: int, drive: float) -> Model:
    """An XX chain between two baths. A drive on one qubit makes every coherence appear."""
    import qutip

    down = [qutip.expand_operator(qutip.destroy(2), [2] * qubits, k) for k in range(qubits)]
    hopping = 0.3 * sum(a.dag() * b for a, b in pairwise(down)) + drive * down[0]
    detunings = sum(0.1 * k * a.dag() * a for k, a in enumerate(down))
    jumps = _thermal(down[0], 0.2, 2, 5) + _thermal(down[-1], 0.8, 1, 0.5)
    return hopping + hopping.dag() + detunings, jumps


MODELS: dict[str, Callable[[], Model]] = {
    "warm-up": partial(_chain, 2, 0.2),
    "the maser": _maser,
    "16 levels": partial(_chain, 4, 0),
    "16 levels, all coherent": partial(_chain, 4, 0.2),
    "32 levels, all coherent": partial(_chain, 5, 0.2),
}


def _in_qutip(H: Any, jumps: list[Any]) -> tuple[float, float]:
    import qutip

    generator, signs = qutip.liouvillian(H, jumps), np.array([1, -1])
    state = qutip.steadystate(generator).to("csr")
    current, noise, *_ = qutip.countstat_current_noise(generator, jumps[:2], rhoss=state)
    return current @ signs, signs @ noise[..., 0] @ signs


def _in_effluct(H: Any, jumps: list[Any]) -> tuple[float, float]:
    solution = effluct.solve(effluct.QuantumMachine(H, jumps, counts={"n": {0: 1, 1: -1}}))
    return solution.cumulant("n"), solution.cumulant("n", "n")


def _from_the_catalogue(name: str) -> tuple[float, float]:
    solution = effluct.solve(effluct.load(name))
    return solution.cumulant("heat_hot") / 3, solution.cumulant("heat_hot", "heat_hot") / 9


def _both(name: str) -> tuple[float, float]:
    """QuTiP's time and ours, from the same operators."""
    H, jumps = MODELS[name.removesuffix(", from its file")]()
    job = partial(_in_effluct, H, jumps)
    if name.endswith("file"):
        job = partial(_from_the_catalogue, "maser")
    elif name == "warm-up":
        _from_the_catalogue("two-qubits")
    (theirs, expected), (ours, found) = timed(partial(_in_qutip, H, jumps)), timed(job)
    require(np.allclose(found, expected, 1e-8, 0), f"{name}: {found}, but QuTiP has {expected}")
    return theirs, ours


def lindblad() -> None:
    title = "Mean and noise of a quantum machine, on a first call"
    heading(title, "Machine", "QuTiP", "effluct", "Ratio", "Must, aim")
    for name in (*list(MODELS)[1:], "the maser, from its file"):
        times = [isolated(_both, "warm-up", name, "spawn")[2] for _ in range(5)]
        cells = (f"{median(column) * 1e3:.3g} ms" for column in zip(*times, strict=True))
        row(name, *cells, f"**{median(a / b for a, b in times):.2g}×**", "1, 5")


def _strokes(*rows: tuple[object, ...]) -> list[dict[str, Any]]:
    return [{"duration": d, "set": dict(zip("wfhc", values, strict=True))} for d, *values in rows]


DRIVINGS = {
    "steady": None,
    "four strokes": _strokes(
        (1, 2, 0, 2, 0), (0.5, 1.5, 1, 0, 0), (1.5, 1, 0, 0, 2), (0.25, 1.5, -1, 0, 0)
    ),
    "smooth": _strokes((2, "3/2 + sin(pi*t)/2", "cos(pi*t)", "1 + sin(pi*t)", "1 - sin(pi*t)")),
}


def _oscillator(size: int, protocol: Any) -> effluct.QuantumMachine:
    """Cut off at that many levels, and pushed by a force, so that every coherence arises."""
    steps = [{"from": i, "to": i + 1} for i in range(size - 1)]
    turning = {} if protocol else {"frequency": "w - 0.1"}
    return effluct.QuantumMachine(
        parameters=None if protocol else {"w": 1, "f": 1, "h": 0.3, "c": 1},
        states={i: f"{i} * w" for i in range(size)},
        reservoirs={"hot": {"temperature": 4}, "cold": {"temperature": 0.5}},
        coherent=[s | turning | {"amplitude": f"f * sqrt({s['to']}) / 4"} for s in steps],
        transitions=[
            s | {"reservoir": name, "law": "bose", "coupling": f"{name[0]} * {s['to']} / 8"}
            for s in steps
            for name in ("hot", "cold")
        ],
        protocol=protocol,
        efficiency={"mode": "engine"},
    )


def _crossing(machine: effluct.QuantumMachine) -> float:
    return effluct.solve(machine).J_rev


def levels() -> None:
    sizes = (2, 8, 32)
    heading(
        "An oscillator with every coherence: J(1) in float64",
        "Driving",
        *(f"{n} levels, s" for n in sizes),
    )
    for name, protocol in DRIVINGS.items():
        cells = []
        for size in sizes:
            machine = _oscillator(size, protocol)
            seconds, value = timed(partial(_crossing, machine))
            mirror = _crossing(machine.reversed())
            require(abs(value / mirror - 1) < 2e-9, f"{name}, {size} levels: J(1) is not Ĵ(1)")
            cells.append(f"{seconds:.2g}")
        row(name, *cells)
