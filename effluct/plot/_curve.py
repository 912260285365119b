"""The figure of J(η)."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from effluct import AccuracyError, InputError, Solution, solve, solve_gaussian
from effluct._kinds import AnyMachine
from effluct._solve.grid import eta_grid, eta_range, marked_etas, refined_curve
from effluct.numeric.arithmetic.arguments import read_arguments
from effluct.numeric.arithmetic.arrays import Floats
from effluct.plot import _canvas as canvas

_CUT_OFF = "decided by a cut-off"


def efficiency(
    subject: Solution | AnyMachine,
    ax: Axes | None = None,
    *,
    eta: ArrayLike | None = None,
    reverse: bool = True,
    gaussian: bool = False,
) -> Axes:
    """Draw J(η), with η̄, the reversible efficiency, η* and the plateau marked.

    Where a cut-off decides J, the curve has a broad band under it.

    Parameters
    ----------
    subject : Solution or any kind of Machine
        It is solved in float64, whatever its digits.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on new axes.
    eta : array, optional
        The grid, which is refined where the curve bends. By default it spans the landmarks.
    reverse : bool
        Add the curve Ĵ under time-reversed driving, where it differs.
    gaussian : bool
        Add the curve of Gaussian currents with the same means and covariance.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `eta` has fewer than two different values, or an infinite one.

    Examples
    --------
    >>> import effluct
    >>> ax = effluct.plot.efficiency(effluct.load("two-state"), gaussian=True)
    >>> ax.figure.savefig("J.png")
    """
    solution, ax = canvas.in_floats(subject), canvas.axes_or_new(ax)
    solutions = [solution]
    if reverse and solution.machine is not None and not solution.structure.time_symmetric:
        solutions.append(solve(solution.machine.reversed()))
    marks = marked_etas(solutions)
    if eta is None:
        low, high, compressed = eta_range(marks)
        grid = eta_grid(low, high, compressed, 61)
        if compressed:
            ax.set_xscale("asinh")
            ax.xaxis.set_major_formatter("{x:g}")
    else:
        grid = np.asarray(eta, float).ravel()
        if len(np.unique(grid)) < 2 or not np.isfinite(grid).all():
            raise InputError("eta: a plot needs at least two different, finite values")
        low, high = grid.min(), grid.max()
    grid = np.unique([*grid, *(mark for mark in marks if low <= mark <= high)])
    draw_curve(ax, solution, grid, color=canvas.BLUE, label=r"$J(\eta)$")
    for other in solutions[1:]:
        label = r"$\hat J(\eta)$, reversed driving"
        draw_curve(ax, other, grid, color=canvas.ORANGE, linestyle="--", label=label)
    if gaussian and solution._entropy.rank == 2 and not solution._entropy.tight_in_bulk:
        limit = solve_gaussian(solution.means, solution.covariance)
        draw_curve(ax, limit, grid, color=canvas.PURPLE, linestyle="-.", label="Gaussian")
    mark_landmarks(ax, solution)
    ax.set_xlim(low, high)
    label_axes(ax)
    canvas.set_title(ax, solution.machine)
    ax.legend(fontsize="small", loc="best")
    return ax


def label_axes(ax: Axes, vertical: str = r"$J(\eta)$") -> None:
    ax.set_xlabel(r"efficiency $\eta = -\sigma_2/\sigma_1$")
    ax.set_ylabel(vertical)


def draw_curve(ax: Axes, solution: Solution, grid: Floats, **style: Any) -> None:
    if not solution.structure.tight_coupling:
        eta, values = refined_curve(solution, grid)
        ax.plot(eta, values, **style)
        _mark_cut_offs(ax, solution, eta, values)
        return
    _mark_cut_offs(ax, solution, grid[[0, -1]], np.full(2, solution.I_origin))
    ax.plot(grid[[0, -1]], [solution.I_origin] * 2, **style)
    if solution.eta_macro is not None:  # the one point that is missing from the line
        ax.plot(
            solution.eta_macro, solution.I_origin, "o", color=style["color"], markerfacecolor="w"
        )


def _mark_cut_offs(ax: Axes, solution: Solution, eta: Floats, values: Floats) -> None:
    if not solution._entropy.has_cut_offs:
        return
    statistics, places = solution._entropy, read_arguments(eta=eta)[1][0]
    flags, known = statistics.cut_off_along(places, None)
    flags[~known] = statistics.cut_off_along(places[~known], solution._landmark)[0]
    flags[1:-1] |= flags[:-2] & flags[2:] & (values[1:-1] == 0)  # across η̄
    if flags.any():
        named = any(line.get_label() == _CUT_OFF for line in ax.lines)
        ax.plot(
            eta, np.where(flags, values, np.nan), color=canvas.SKY, linewidth=7, alpha=0.55,
            solid_capstyle="round", zorder=1.5, label="_" * named + _CUT_OFF,
        )  # fmt: skip


def mark_landmarks(ax: Axes, solution: Solution) -> None:
    try:
        plateau, value = solution.J_inf, f" = {solution.J_inf:.4g}"
    except AccuracyError:  # too small for float64, which the figure can still show
        plateau, value = solution._J_to_scale(np.inf), ""
    if np.isfinite(plateau):
        label = rf"plateau $J(\infty)${value}"
        ax.axhline(plateau, color=canvas.GREY, linestyle=":", label=label, zorder=1)
    ax.axvline(
        1, color=canvas.GREY, linewidth=0.8, label=r"reversible $\eta_\mathrm{rev}$ = 1", zorder=1
    )
    if solution.eta_macro is not None:
        label = rf"most likely $\bar\eta$ = {solution.eta_macro:.4g}"
        ax.plot(solution.eta_macro, 0, "o", color=canvas.GREEN, label=label)
    if solution.eta_star is not None and np.isfinite(solution.eta_star):
        label = rf"least likely $\eta^*$ = {solution.eta_star:.4g}"
        ax.plot(solution.eta_star, solution.I_origin, "^", color=canvas.RED, label=label)
