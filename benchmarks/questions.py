"""Questions of every sort about every kind of machine, each against a plain SciPy script."""

from types import ModuleType

import brownian_questions
import given_questions
import jump_questions
import quantum_questions
from timing import both_timed, heading, isolated, row
from workloads import JOBS as WORKLOADS

_MODULES = jump_questions, quantum_questions, brownian_questions, given_questions
_JOBS = {name: job for module in _MODULES for name, job in module.JOBS.items()}
_AGREEMENT = 1e-4  # the scripts' finite differences are no better


def _both(name: str | None) -> tuple[float, float]:
    """Without a name, it only loads the libraries."""
    return both_timed(_JOBS[name]() if name else WORKLOADS["scan"](2), name, _AGREEMENT)


def _table(title: str, module: ModuleType) -> None:
    heading(title, "Job", "Script, s", "effluct, s", "Ratio")
    for name in module.JOBS:
        ours, theirs = isolated(_both, None, name, "spawn")[2]
        row(f"`{name}`", f"{theirs:.2g}", f"{ours:.2g}", f"**{theirs / ours:.2g}×**")


def questions() -> None:
    titles = "Jump machines", "Quantum machines", "Brownian machines", "A given CGF"
    for title, module in zip(titles, _MODULES, strict=True):
        _table(title, module)
