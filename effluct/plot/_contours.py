"""Level lines of the joint rate function, and the geometry that gives J."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from effluct import InputError, Solution, solve
from effluct._kinds import AnyMachine
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.plot import _canvas as canvas


def contours(
    subject: Solution | AnyMachine,
    ax: Axes | None = None,
    *,
    levels: Sequence[float] | None = None,
    tangents: Sequence[float] = (),
    fluctuation_theorem: bool = False,
    resolution: int = 41,
) -> Axes:
    """Draw level lines of I(σ1, σ2) in the plane (σ1, −σ2), where a slope is an efficiency.

    J(η) = min_σ1 I(σ1, −ησ1), Eq. (8), is the level that the line of slope η touches.

    Parameters
    ----------
    subject : Solution or machine of any kind
        It is solved in float64, whatever its digits.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on new axes.
    levels : sequence of float, optional
        The values of I. By default four around I(0,0).
    tangents : sequence of float
        Efficiencies, which may be inf, whose lines are drawn with the levels that they touch.
    fluctuation_theorem : bool
        Overlay Î(−σ1, −σ2) − σ1 − σ2, which should coincide with I wherever no cut-off decides
        either.
    resolution : int
        The fineness of the grid.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        Under tight coupling, where I is finite on one line only.
    """
    solution, ax = canvas.in_floats(subject), canvas.axes_or_new(ax)
    if len(solution._entropy.span) < 2:
        raise InputError("contours: σ1 and σ2 are tightly coupled, so I is finite on one line only")
    unit = solution.I_origin if 0 < solution.I_origin < np.inf else 1.0
    heights = np.unique(unit * np.array([0.1, 0.4, 1, 1.8]) if levels is None else levels)
    touched = [float(solution._J_to_scale(eta)) for eta in tangents]
    x, y, values = _covering_grid(solution, max([*heights, *touched]), resolution)
    if len(heights):
        lines = ax.contour(x, -y, values, heights, colors="k", linewidths=0.9)
        ax.clabel(lines, fmt="%.2g", fontsize="x-small")
        ax.plot([], [], "k", linewidth=0.9, label=r"$I(\sigma_1,\sigma_2)$")
    if fluctuation_theorem:
        machine = solution.machine
        mirror = (solution if machine is None else solve(machine.reversed())).joint_ldf(-x, -y)
        image = np.ma.masked_invalid(mirror - x - y)
        ax.contour(
            x, -y, image, heights, colors=canvas.ORANGE, linestyles=[(0, (4, 4))], linewidths=2
        )
        label = r"$\hat I(-\sigma_1,-\sigma_2)-\sigma_1-\sigma_2$"
        ax.plot([], [], "--", color=canvas.ORANGE, label=label)
    colours = (canvas.RED, canvas.BLUE, canvas.PURPLE, canvas.GREEN)
    distinct = list(dict.fromkeys(f"{height:.6g}" for height in touched))
    for k, (eta, height) in enumerate(zip(tangents, touched, strict=True)):
        colour = colours[distinct.index(f"{height:.6g}") % len(colours)]
        ax.contour(x, -y, values, [height], colors=colour, linewidths=1.6)
        steep = np.isinf(float(eta))
        label = r"$\eta = \pm\infty$" if steep else rf"$\eta$ = {eta:.3g}"
        style = "-." if any(np.isclose(touched[:k], height, rtol=1e-6, atol=0)) else "--"
        slope = np.inf if steep else eta
        ax.axline((0, 0), slope=slope, color=colour, linestyle=style, linewidth=1, label=label)
    if 1 not in tangents:
        ax.axline((0, 0), slope=1, color=canvas.GREY, linestyle=":", label=r"$\eta_\mathrm{rev}$")
    ax.plot(solution.means[0], -solution.means[1], "o", color=canvas.GREEN, label="mean")
    ax.plot(0, 0, "+k")
    shown = np.ma.filled(values, np.inf) <= 1.15 * max([*heights, *touched])
    for set_limits, axis in ((ax.set_xlim, x[shown]), (ax.set_ylim, -y[shown])):
        margin = 0.08 * np.ptp(axis)
        set_limits(axis.min() - margin, axis.max() + margin)
    ax.set_xlabel(r"input $\sigma_1$")
    ax.set_ylabel(r"output $-\sigma_2$")
    ax.locator_params(nbins=5)
    canvas.set_title(ax, solution.machine)
    ax.legend(fontsize="x-small", loc="best")
    return ax


def _covering_grid(solution: Solution, top: float, resolution: int) -> tuple[Array, Array, Array]:
    """I on a polar grid in which Gaussian level lines are circles, grown to cover the top level."""
    spread = solution.covariance.astype(float)
    if solution._entropy.has_cut_offs:  # beyond them I rises only linearly
        with FLOAT64.active():
            lengths = solution._entropy.phi.evaluator(FLOAT64.plain).lengths()[:, 0]
        spread = spread + np.diag(top / (2 * lengths**2))
    shape = np.linalg.cholesky(spread)
    angles = np.linspace(0, 2 * np.pi, 2 * resolution + 1)
    rays = shape @ np.array([np.cos(angles), np.sin(angles)])
    near, far = np.zeros(len(angles)), np.full(len(angles), 2 * np.sqrt(2 * top))
    for step in range(12):  # bisect each ray for where I passes the top level or the support ends
        trial = far if step < 4 else (near + far) / 2
        inside = np.less(solution.joint_ldf(*(solution.means[:, None] + rays * trial)), 1.3 * top)
        near = np.where(inside, trial, near)
        far = np.where(inside, 2 * far if step < 4 else far, trial)
    radii = near[:, None] * np.linspace(0.02, 1, resolution // 2)
    x, y = solution.means[:, None, None] + rays[..., None] * radii
    return x, y, np.ma.masked_invalid(solution.joint_ldf(x, y))
