"""The approach of the finite-time distribution of η to its rate function."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from effluct import simulate, solve
from effluct._kinds import AnyMachine
from effluct._solve.grid import eta_range
from effluct.plot import _canvas as canvas
from effluct.plot._curve import draw_curve, label_axes

_LEAST_COUNT = 5


def finite_time(
    machine: AnyMachine,
    times: Sequence[float],
    ax: Axes | None = None,
    *,
    samples: int = 100_000,
    seed: int | None = 0,
    bins: int = 36,
) -> Axes:
    """Draw −ln P_t(η)/t from simulation (points) and the saddle point (lines), beside J(η).

    The histogram is normalised by all trajectories. Those with η = ±∞ or 0/0 fall in no bin, so the
    legend gives their shares.

    Parameters
    ----------
    machine : Machine, BrownianMachine, QuantumMachine or SparseMachine
        The machine, at its present parameter values.
    times : sequence of float
        The durations t.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on new axes.
    samples : int
        The trajectories to simulate for each time.
    seed : int or None
        Of the simulation.
    bins : int
        Of the histogram of η.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        As for `effluct.simulate`.
    """
    solution, ax = solve(machine), canvas.axes_or_new(ax)
    centre = float(np.clip(solution.eta_macro or 0, -1e6, 1e6))
    low, high, _ = eta_range([centre, 0, 1])
    # An irrational offset keeps the atoms of η, which sit at simple ratios, off the bins' edges.
    edges = np.linspace(low, high, bins + 1) + 1e-3 * np.sqrt(2)
    grid = np.unique([*np.linspace(low, high, 121), centre])
    for time, shade in zip(sorted(times), np.linspace(0.8, 0.15, len(times)), strict=True):
        eta, colour = simulate(machine, time, samples, seed).efficiency, colormaps["plasma"](shade)
        counts = np.histogram(eta[np.isfinite(eta)], edges)[0]
        seen = counts >= _LEAST_COUNT
        decay = -np.log(counts[seen] / (samples * np.diff(edges)[seen])) / time
        label = f"$t$ = {time:g}  (±∞: {np.isinf(eta).mean():.2g}, 0/0: {np.isnan(eta).mean():.2g})"
        centres = (edges[1:] + edges[:-1]) / 2
        ax.plot(centres[seen], decay, "o", markersize=3.5, color=colour, label=label)
        if solution._entropy.rank == 2:
            density = np.asarray(solution.efficiency_density(grid, time), float)
            inside = density > 0
            ax.plot(grid[inside], -np.log(density[inside]) / time, color=colour, linewidth=0.9)
    if solution._entropy.rank == 2:
        ax.plot([], [], color=canvas.GREY, linewidth=0.9, label="saddle point")
    draw_curve(ax, solution, grid, color="k", linewidth=2, label=r"$J(\eta)$")
    label_axes(ax, r"$-\ln P_t(\eta)\,/\,t$")
    canvas.set_title(ax, machine)
    ax.legend(fontsize="x-small")
    return ax
