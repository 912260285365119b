"""Exact distributions at a finite time."""

import math
from functools import partial

from timing import heading, require, row, timed

import effluct


def _otto(levels: int, energy: str) -> effluct.QuantumMachine:
    """An ideal Otto cycle whose work strokes mix neighbouring levels. `g` is the control."""
    settings = [(1, 0.3, None), (2, 0, "hot"), (2, 0.3, None), (1, 0, "cold")]
    return effluct.QuantumMachine(
        states={n: energy.format(n=n) for n in range(levels)},
        coherent=[{"from": n, "to": n + 1, "amplitude": "f"} for n in range(levels - 1)],
        reservoirs={"hot": {"temperature": 4}, "cold": {"temperature": 0.5}},
        protocol=[
            {"duration": 1, "set": {"g": g, "f": f}} | ({"thermalize": bath} if bath else {})
            for g, f, bath in settings
        ],
        efficiency={"mode": "engine"},
    )


def _asked(machine: effluct.Machine, digits: int | None, member: str, *arguments: float) -> object:
    return getattr(effluct.solve(machine, digits), member)(*arguments)


def distributions() -> None:
    load, uneven = effluct.load, "sqrt(g + {n}*pi) + g*log(2 + {n})"
    generic = load("two-state").with_parameters(h0="sqrt(2)")
    jobs = [
        ("`two-state`", load("two-state"), 100, None),
        ("`two-state`", load("two-state"), 1000, None),
        ("`two-state`", load("two-state"), 1000, 30),
        ("`two-state`", load("two-state"), 10_000, None),
        ("`two-state` with h0 = √2, in three dimensions", generic, 100, None),
        ("`maser`", load("maser"), 1000, None),
        ("`kinesin`, which is stiff", load("kinesin"), 1, None),
        ("`ideal-otto`, 300 cycles", load("ideal-otto"), 1200, None),
        ("100 equally spaced levels, one cycle", _otto(100, "g * {n}"), 4, None),
        ("10 incommensurate levels, one cycle", _otto(10, uneven), 4, None),
        ("5 incommensurate levels, three cycles", _otto(5, uneven), 12, None),
    ]
    columns = "Machine", "t", "Digits", "P(0.9 ≤ η ≤ 1.1)", "Its time, s", "Atoms", "Their time, s"
    heading("Exact distributions", *columns)
    _asked(jobs[0][1], None, "efficiency_probability", 0.9, 1.1, 10)  # which imports SciPy
    for name, machine, t, digits in jobs:
        seconds, found = timed(
            partial(_asked, machine, digits, "efficiency_probability", 0.9, 1.1, t)
        )
        listing, atoms = timed(partial(_asked, machine, digits, "efficiency_atoms", t))
        summed = math.fsum(p for eta, p in atoms.items() if 0.9 <= float(eta) <= 1.1)
        require(abs(summed - found) < 1e-9 * found + 1e-12, f"{name}: the atoms in the interval")
        require(abs(math.fsum(atoms.values()) - 1) < 1e-12, f"{name}: the sum of the atoms")
        times = f"{seconds:.2f}", f"{len(atoms):,}", f"{listing:.2f}"
        row(name, f"{t:,}", digits or "float64", f"{float(found):.1e}", *times)
