"""python benchmarks/run.py [NAME ...] runs the benchmarks and prints Markdown tables."""

import sys

from conductor import conductor
from distributions import distributions
from figures import contours
from growth import growth, sweep
from laboratory import coverage, long_table, simulation
from lindblad import levels, lindblad
from optima import gradients, optima
from otto import ideal_otto
from questions import questions
from speed import commands, curves
from traps import traps
from waiting import cold, cold_reports, first_calls, large

JOBS = {
    f.__name__: f
    for f in (
        first_calls,
        questions,
        large,
        cold,
        cold_reports,
        curves,
        commands,
        traps,
        contours,
        lindblad,
        levels,
        ideal_otto,
        conductor,
        growth,
        sweep,
        optima,
        gradients,
        distributions,
        simulation,
        coverage,
        long_table,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - JOBS.keys():
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(JOBS)}")
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
