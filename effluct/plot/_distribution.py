"""The exact distribution of η at growing times, beside its rate function."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from effluct import InputError, Solution
from effluct._kinds import AnyMachine
from effluct._solve.distribution import rough_logarithms
from effluct._solve.grid import eta_range
from effluct._types import NumberLike
from effluct.numeric.arithmetic.arguments import read_finite
from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.model.times import read_instant
from effluct.plot import _canvas as canvas
from effluct.plot._curve import draw_curve, label_axes, mark_landmarks
from effluct.symbolic.errors import quoted

_BINS = 40
_WIDTHS = (0.2, 0.5, 1)  # of the bins, of which the first that gives few enough is taken
_FARTHEST = 1e6  # of the most likely efficiency, for the choice of the range
_HEADROOM, _MARGIN = 1.6, 0.04  # of the axis: above the curves for the legend, and below zero


def distribution(
    subject: Solution | AnyMachine,
    times: Sequence[NumberLike],
    ax: Axes | None = None,
    *,
    edges: ArrayLike | None = None,
) -> Axes:
    """Draw −ln P/t for the exact probability P of each bin of η, at several times, beside J(η).

    As t grows, each step tends to the least value of J in its bin. A bin is left empty if no run
    has such an efficiency, or if float64 cannot resolve its probability.

    Parameters
    ----------
    subject : Solution, Machine, QuantumMachine or SparseMachine
        It is solved in float64, whatever its digits.
    times : sequence of numbers or str
        The durations t, or expressions in the parameters such as "100*tau".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on new axes.
    edges : array, optional
        Of the bins, in ascending order. A value of η on an edge counts in both its bins. By
        default the bins span the landmarks of J, and one has η = 1 in its middle.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        For bad times or edges, and as for `Solution.efficiency_probability`.

    Examples
    --------
    >>> import effluct
    >>> ax = effluct.plot.distribution(effluct.load("ideal-otto"), [40, 160])
    >>> ax.figure.savefig("limit.png")
    """
    solution = canvas.in_floats(subject)
    system = solution._cautioned
    if isinstance(times, str | numbers.Number) or not len(times):
        raise InputError(f"times: expected a list of one or more times, got {quoted(times)}")
    durations = [float(read_instant(system.values, t, "times").time) for t in times]
    grid = _default_edges(solution) if edges is None else _read_edges(edges)
    bins = list(pairwise(Fraction(repr(edge)) for edge in grid.tolist()))
    decays = [
        (duration, -rough_logarithms(system, bins, t) / duration)
        for duration, t in sorted(zip(durations, times, strict=True), key=lambda pair: pair[0])
    ]
    ax = canvas.axes_or_new(ax)
    for (duration, decay), shade in zip(decays, np.linspace(0.8, 0.15, len(decays)), strict=True):
        heights, colour = np.where(np.isfinite(decay), decay, np.nan), colormaps["plasma"](shade)
        steps = np.column_stack([grid[:-1], grid[1:]]).ravel(), heights.repeat(2)
        ax.plot(*steps, color=colour, linewidth=1.3, label=f"$t$ = {duration:g}")
    marks = (eta for eta in (solution.eta_macro, 1) if eta is not None and grid[0] < eta < grid[-1])
    curve = np.unique([*np.linspace(grid[0], grid[-1], 61), *marks])
    draw_curve(ax, solution, curve, color="k", linewidth=2, label=r"$J(\eta)$")
    mark_landmarks(ax, solution)
    ax.set_xlim(grid[0], grid[-1])
    # At the shortest time a bin between two atoms can stand far above all the rest.
    typical = [np.median(d[np.isfinite(d)]) for _, d in decays if np.isfinite(d).any()]
    heights = np.array([*typical, *decays[-1][1], solution.I_origin])
    if (top := _HEADROOM * heights[np.isfinite(heights)].max(initial=0)) > 0:
        ax.set_ylim(-_MARGIN * top, top)
    label_axes(ax, r"$-\ln P\,/\,t$, for the probability $P$ of each bin")
    canvas.set_title(ax, solution.machine)
    ax.legend(fontsize="x-small", ncols=3, loc="upper center")
    return ax


def _default_edges(solution: Solution) -> Floats:
    centre = float(np.clip(solution.eta_macro or 0, -_FARTHEST, _FARTHEST))
    low, high, _ = eta_range([centre, 0, 1])
    width = next((w for w in _WIDTHS if high - low <= _BINS * w), (high - low) / _BINS)
    steps = np.arange(np.floor((low - 1) / width), np.ceil((high - 1) / width))
    return np.round(1 + (steps + 0.5) * width, 9)


def _read_edges(edges: ArrayLike) -> Floats:
    shape, (exact,) = read_finite(edges=edges)
    grid = exact.values.astype(float)
    if len(shape) != 1 or len(grid) < 2 or not (np.diff(grid) > 0).all():
        raise InputError("edges: expected two or more efficiencies, in ascending order")
    return grid
