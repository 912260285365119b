"""Where to evaluate J(η) so that a curve shows all its features."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from effluct._solve.solution import Solution
from effluct.numeric.arithmetic.arrays import Floats
from effluct.symbolic.errors import AccuracyError


def marked_etas(solutions: Sequence[Solution]) -> list[float]:
    marks = (eta for s in solutions for eta in (s.eta_macro, s.eta_star))
    return [0.0, 1.0, *(float(eta) for eta in marks if eta is not None and abs(eta) < 1e15)]


def eta_range(marks: Sequence[float]) -> tuple[float, float, bool]:
    """A range of η around the landmarks, and whether it needs a compressed axis."""
    low, high = min(marks), max(marks)
    if high - low < 8:
        return low - 2, high + 2.5, False
    return min(5 * low, -10), max(5 * high, 10), True


def eta_grid(low: float, high: float, compressed: bool, count: int) -> Floats:
    if not compressed:
        return np.linspace(low, high, count)
    return np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), count))


def _drawn_values(solution: Solution, eta: Floats) -> Floats:
    """J, but without the digits of tiny values if they take an integration, or underflow."""
    if not solution._system.smooth:
        with suppress(AccuracyError):
            return np.asarray(solution.efficiency_ldf(eta), float)
    return np.asarray(solution._J_to_scale(eta), float)


def refined_curve(solution: Solution, eta: Floats) -> tuple[Floats, Floats]:
    """J on a grid that gains points wherever straight lines would miss the curve."""
    values = _drawn_values(solution, eta)
    if not np.isfinite(values).all():
        return eta, values
    for _ in range(6):
        share = (eta[1:-1] - eta[:-2]) / (eta[2:] - eta[:-2])
        miss = np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2]))
        bent = np.pad(miss > 2e-3 * values.max(), 1)
        middles = ((eta[1:] + eta[:-1]) / 2)[bent[1:] | bent[:-1]]
        if len(middles) == 0:
            break
        eta, first = np.unique(np.concatenate([eta, middles]), return_index=True)
        values = np.concatenate([values, _drawn_values(solution, middles)])[first]
    return eta, values
