"""The figure of a driving protocol."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import sympy as sp
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from effluct import InputError
from effluct._kinds import ModelMachine, system_of
from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.plot import _canvas as canvas
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import Model


def protocol(
    machine: ModelMachine, ax: Axes | None = None, *, controls: Sequence[str] | None = None
) -> Axes:
    """Draw the controls over one period. Thermalising strokes are shaded.

    Parameters
    ----------
    machine : Machine, BrownianMachine or QuantumMachine
        A driven machine.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on new axes.
    controls : sequence of str, optional
        Which to draw. By default all.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the machine is steady, or has no such control.
    """
    if not isinstance(machine, Model) or not machine.controls:
        raise InputError("protocol: needs a driven Machine; a steady one has no controls to plot")
    chosen = [controls] if isinstance(controls, str) else controls or machine.controls
    names = [entries.member(name, machine.controls, "control", "controls") for name in chosen]
    values, exact, ax = system_of(machine).values, Arithmetic(256), canvas.axes_or_new(ax)
    symbols, times, columns, start = list(map(sp.Symbol, names)), [], [], 0.0
    with exact.active():
        for k, duration in enumerate(approximate(values.durations(exact)[:, 0])):
            fractions = np.linspace(0, 1, 2 if machine.protocol[k].is_constant else 1001)
            found = values.at_instants(symbols, exact, k, exact.convert(fractions))
            columns.append(approximate(found[..., 0]))
            times.append(start + duration * fractions)
            start += duration
    colours = cycle((canvas.BLUE, canvas.RED, canvas.GREEN, canvas.ORANGE, canvas.PURPLE))
    styles = zip(colours, cycle(("-", "--", "-.")))
    lines = []
    for column, (colour, style) in zip(np.concatenate(columns, axis=1), styles, strict=False):
        # The value at the start is repeated at the end, to show the quench that closes the cycle.
        t = np.append(np.concatenate(times), start)
        lines += ax.plot(t, np.append(column, column[0]), color=colour, linestyle=style)
    ax.set_xlabel("time $t$")
    if len(names) == 1:
        ax.set_ylabel(canvas.literal(names[0]), usetex=False)
    canvas.set_title(ax, machine)
    shades = _shade_thermalising_strokes(ax, machine, times)
    labels = map(canvas.literal, [*names, *shades])
    ax.legend([*lines, *shades.values()], list(labels), fontsize="small")
    return ax


def _shade_thermalising_strokes(
    ax: Axes, machine: Model, times: Sequence[Floats]
) -> dict[str, Artist]:
    """Returns an entry of the legend for each reservoir. A stroke without duration is a line."""
    colours, shades = canvas.reservoir_colours(machine), dict[str, Artist]()
    for stroke, t in zip(machine.protocol, times, strict=True):
        if stroke.thermalize is not None:
            shade = ax.axvspan(t[0], t[-1], color=colours[stroke.thermalize], alpha=0.15)
            shades[f"thermalises with {stroke.thermalize}"] = shade
    return shades
