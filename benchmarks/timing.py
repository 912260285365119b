"""Measuring time and memory, and printing Markdown tables."""

import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _measured(job: Callable[[Any], Any], warm_up: Any, argument: Any) -> tuple[float, float, Any]:
    job(warm_up)
    before = _peak_megabytes()
    seconds, result = timed(lambda: job(argument))
    return seconds, _peak_megabytes() - before, result


def isolated(
    job: Callable[[Any], Any], warm_up: Any, argument: Any, start: str = "forkserver"
) -> tuple[float, float, Any]:
    """Seconds, growth of the peak memory in MB, and the result, in a fresh process.

    A fork pays for each page that it first writes to; a "spawn" inherits our peak of memory.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        return pool.submit(_measured, job, warm_up, argument).result()


def require(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"accuracy check failed: {what}")


def both_timed(ways: Any, name: object, tolerance: float) -> tuple[float, float]:
    """The seconds of our way and of the script, which must agree to that share of the result."""
    (ours, found), (theirs, expected) = map(timed, ways)
    error = np.abs(np.array(found, float) - expected).max()
    require(error < tolerance * np.abs(expected).max(), f"{name}: {error}")
    return ours, theirs


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
