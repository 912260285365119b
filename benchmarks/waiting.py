"""First calls: each job in a process of its own, on a machine that has never been solved."""

from functools import partial
from statistics import median
from typing import Any

import numpy as np
from figures import analyze
from timing import both_timed, heading, isolated, python, require, row, timed
from workloads import JOBS

import effluct

# What is computed, how many rounds to take the median of, and the ratios to reach.
WAITS = {
    "scan": ("J(½) of 100 two-state machines", 5, "2, 10"),
    "first_curve": ("1000 η, two-state", 5, "300, 2000"),
    "ladder": ("20 η, 60 states in two strokes", 3, "2, 10"),
    "collective": ("40 η, a chain of 201 states", 3, "0.5, 5"),
    "exclusion": ("mean and variance, 16,384 states", 3, "0.3, 2"),
    "slow_cycle": ("J(1), smooth, 10⁶ relaxation times", 1, "10, 100"),
    "lattice": ("mean work, 41 states, smooth", 1, "2, 20"),
    "ratchet": ("η* and I(0,0), 100 states in three strokes", 3, "1, 5"),
    "oscillator": ("J(1), 12 quantum levels in four strokes", 3, "3, 20"),
    "cavity": ("mean and noise, 200 quantum levels", 1, "0.7, 2"),
    "shaken": ("J(1), 16 quantum levels, smooth", 1, "2, 10"),
}


def _both(job: tuple[Any, ...]) -> tuple[float, float]:
    return both_timed(JOBS[job[0]](*job[1:]), job, 1e-6)


def _ours(job: tuple[Any, ...]) -> Any:
    return JOBS[job[0]](*job[1:])[0]()


def first_calls() -> None:
    heading("First calls", "Job", "What", "Script, s", "effluct, s", "Ratio", "Must, aim")
    for name, (what, rounds, target) in WAITS.items():
        times = [isolated(_both, ("scan", 2), (name,), "spawn")[2] for _ in range(rounds)]
        ours, theirs = map(median, zip(*times, strict=True))
        ratio = median(b / a for a, b in times)
        row(f"`{name}`", what, f"{theirs:.3g}", f"{ours:.3g}", f"**{ratio:.3g}×**", target)


def _exclusion_rate(sites: int) -> float:
    states, last = np.arange(2**sites), 1 << (sites - 1)
    moves = [
        (states[states & 1 == 0], 1, 0.8, 0.2, 1),
        (states[states & last != 0], last, 0.7, 0.3, 0),
    ]
    moves += [(states[(states >> k) & 3 == 1], 3 << k, 1.0, 1.0, 0) for k in range(sites - 1)]
    source, flip, *rates, n = (
        np.concatenate([np.broadcast_to(move[c], move[0].shape) for move in moves])
        for c in range(5)
    )
    machine = effluct.SparseMachine(2**sites, source, source ^ flip, *rates, counts={"n": n})
    return float(effluct.solve(machine).current_ldf("n", 0.1))


def _schlogl_rate(job: tuple[int, float]) -> float:
    """Of the first reaction, with steady densities at 0.5, 1.5 and 2.9."""
    size, share = job
    volume, n = size / 4, np.arange(size - 1)
    forward = np.r_[4.9 * n * (n - 1) / volume + 1e-3, np.full(size - 1, 2.175 * volume)]
    backward = np.r_[(n + 1) * n * (n - 1) / volume**2 + 1e-3, 6.55 * (n + 1)]
    ends, counts = (np.r_[n, n], np.r_[n, n] + 1), {"a": np.r_[n >= 0, n < 0]}
    machine = effluct.SparseMachine(size, *ends, forward, backward, counts=counts)
    return float(effluct.solve(machine).current_ldf("a", share * volume))


def large() -> None:
    heading("Large machines", "Job", "Seconds", "Added memory, MB", "Result")
    ours, memory, found = isolated(_ours, ("exclusion", 9), ("exclusion", 20))
    theirs, expected = timed(JOBS["exclusion"](20)[1])
    require(np.allclose(found, expected, 1e-8, 0), "2²⁰ states")
    ratio = f"**{theirs / ours:.2g}×** the script's speed"
    row("exclusion, 2²⁰ states: mean and variance", f"{ours:.0f}", f"{memory:.0f}", ratio)
    for label, job, small, big in (
        ("exclusion, 2¹⁷ states: I(0.1)", _exclusion_rate, 9, 17),
        (
            "Schlögl, 2,400 states: I below both wells' currents",
            _schlogl_rate,
            (40, 0.5),
            (2400, 0.5),
        ),
        ("Schlögl, 2,400 states: I between them", _schlogl_rate, (40, 2), (2400, 2)),
    ):
        seconds, memory, value = isolated(job, small, big)
        row(label, f"{seconds:.2g}", f"{memory:.0f}", f"{value:.3g}")


def _at_temperatures(machine: effluct.Machine, betas: tuple[float, float], landmark: bool) -> float:
    solution = effluct.solve(machine.with_parameters(beta_c=betas[0], beta_h=betas[1]))
    return float(solution.J_rev if landmark else solution.efficiency_ldf(1))


def cold() -> None:
    columns = ("`J_rev`, ms", "Times warm", "`efficiency_ldf(1)`, ms", "Times warm")
    heading("J(1) as it gets cold", "Model", "β_c, β_h", "J(1)", *columns)
    for name, colder in ("three-level", [(1000, 200)]), ("sine", []):
        machine, warm = effluct.load(name), None
        for betas in (2, 0.4), (40, 8), (300, 50), *colder:
            ways = (partial(_at_temperatures, machine, betas, way) for way in (True, False))
            times, values = np.transpose([timed(way, 5) for way in ways])
            backward = _at_temperatures(machine.reversed(), betas, True)
            require(np.allclose(values, backward, 1e-9, 0), f"the fluctuation theorem at {betas}")
            warm = times if warm is None else warm
            cells = (f"{t * 1e3:.3g} | {t / w:.1f}" for t, w in zip(times, warm, strict=True))
            row(name, f"{betas[0]}, {betas[1]}", f"{values[0]:.3g}", *cells)


def cold_reports() -> None:
    columns = ("Computing, s", "Times warm", "Whole process, s", "Times warm")
    heading("`analyze` as it gets cold", "Model", "β_c, β_h", *columns)
    for name, colder in ("three-level", (300, 50)), ("sine", (100, 25)):
        warm = None
        for betas in (2, 0.4), colder:
            arguments = name, "--set", f"beta_c={betas[0]}", "--set", f"beta_h={betas[1]}"
            ways = (
                partial(analyze, *arguments),
                partial(python, "-m", "effluct", "analyze", *arguments),
            )
            times = np.array([timed(way, 3)[0] for way in ways])
            warm = times if warm is None else warm
            cells = (f"{t:.2g} | {t / w:.1f}" for t, w in zip(times, warm, strict=True))
            row(name, f"{betas[0]}, {betas[1]}", *cells)
