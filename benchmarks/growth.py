"""How time and memory grow with the digits, the states and the strokes; and a large sweep."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import mpmath as mp
import numpy as np
from timing import heading, isolated, python, require, row, timed

import effluct


def _digits(digits: int) -> bool:
    machine = effluct.load("three-step")
    forward, backward = (effluct.solve(m, digits).J_rev for m in (machine, machine.reversed()))
    with mp.workdps(digits + 10):
        return bool(abs(forward / backward - 1) < mp.mpf(10) ** -digits)


def _states(size: int) -> bool:
    sites = np.arange(size)
    ring = effluct.SparseMachine(size, sites, (sites + 1) % size, 2, 1, counts={"x": sites == 0})
    solution = effluct.solve(ring)
    found = (solution.cumulant("x"), solution.cumulant("x", "x"), solution.current_ldf("x", 0))
    return bool(np.allclose(found, (1 / size, 3 / size**2, (2**0.5 - 1) ** 2), 1e-9, 0))


def _cycle(strokes: int) -> effluct.Machine:
    phases = 2 * np.pi * np.arange(strokes) / strokes
    settings = np.round([1 + 0.3 * np.sin(phases), 2 + np.cos(phases), 2 - np.cos(phases)], 6).T
    return effluct.Machine(
        states={"up": "-h", "down": "h"},
        reservoirs={"cold": {"beta": 2}, "hot": {"beta": 0.5}},
        transitions=[
            {"from": "up", "to": "down", "reservoir": name, "law": "fermi", "coupling": f"k_{name}"}
            for name in ("hot", "cold")
        ],
        protocol=[
            {"duration": f"2/{strokes}", "set": dict(zip(("h", "k_hot", "k_cold"), s, strict=True))}
            for s in settings
        ],
        efficiency={"mode": "engine"},
    )


def _strokes(strokes: int) -> bool:
    machine = _cycle(strokes)
    forward, backward = (effluct.solve(m, 20).J_rev for m in (machine, machine.reversed()))
    return bool(abs(forward / backward - 1) < 1e-15)


def _formulas(strokes: int) -> bool:
    return len(effluct.derive(_cycle(strokes)).definitions) < 60 * strokes


def growth() -> None:
    heading("Growth", "Job", "Sizes", "Seconds", "Ratios of time", "Added memory, MB")
    jobs: list[tuple[str, Any, int, tuple[int, ...]]] = [
        ("digits: J(1) and Ĵ(1) of three-step", _digits, 20, (50, 500, 5000)),
        ("states: mean, noise and I(0) of a ring", _states, 70, (100, 1000, 10_000)),
        ("strokes: J(1) and Ĵ(1) at 20 digits", _strokes, 4, (3, 30, 300)),
        ("strokes: `derive`", _formulas, 4, (3, 30, 300)),
    ]
    for label, job, warm_up, sizes in jobs:
        seconds, memory, right = zip(*(isolated(job, warm_up, size) for size in sizes), strict=True)
        require(all(right), label)
        ratios = np.divide(seconds[1:], seconds[:-1])
        columns = ((sizes, "d"), (seconds, ".2g"), (ratios, ".1f"), (memory, ".0f"))
        row(label, *(", ".join(format(x, style) for x in values) for values, style in columns))


def sweep() -> None:
    heading(
        "The mode diagram, 200 × 200, as a whole process",
        "Workers",
        "Seconds",
        "Times faster than solving point by point",
    )
    machine = effluct.load("two-state")

    def landmarks(a: float) -> list[Any]:
        s = effluct.solve(machine.with_parameters(a=a))
        return [s.regime, s.means, s.eta_macro, s.eta_star, s.J_rev, s.J_inf, s.I_origin]

    single = timed(lambda: [landmarks(k / 20) for k in range(1, 21)])[0] / 20
    with tempfile.TemporaryDirectory() as folder:
        for workers in (1, 2):
            out = Path(folder) / f"{workers}.csv"
            ranges = ("--vary=delta_beta=0.005:1:200", "--vary=a=0.005:1:200")
            seconds = timed(
                partial(
                    python,
                    "-m",
                    "effluct",
                    "sweep",
                    "two-state",
                    *ranges,
                    "--out",
                    out,
                    "--workers",
                    workers,
                )
            )[0]
            require(
                effluct.load_sweep(out)["J_inf"][99, 99] == 0.02553101674, "the sweep at point II"
            )
            row(workers, f"{seconds:.1f}", f"{single * 200**2 / seconds:.0f}")
