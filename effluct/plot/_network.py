"""The figure of a jump machine's states and transitions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from effluct._kinds import ModelMachine
from effluct.numeric.arithmetic.arrays import Complexes, Indices, Mask
from effluct.numeric.arithmetic.bounds import magnitude, widened
from effluct.numeric.model.values import ModelValues
from effluct.plot import _canvas as canvas
from effluct.symbolic.errors import InputError
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.diagram import Arrow, Diagram
from effluct.symbolic.model.writing import plain_text

_PIECES = 64  # of a smooth stroke, on each of which a rate is bounded as a whole
_MOST, _MOST_LABELLED = 1500, 60  # states and transitions together
# By the number of directions in which a transition occurs.
_STYLES: dict[int, Any] = {2: ("-", ""), 1: ("--", "one way only"), 0: (":", "never occurs")}


def network(machine: ModelMachine, ax: Axes | None = None) -> Axes:
    """Draw the states and the transitions, coloured by reservoir, to show a model's mistakes.

    A transition is labelled with its number, its rate law and what it counts; its arrow points from
    'from' to 'to'. It is dashed if it runs one way only, and dotted if its rates are zero. The
    machine need not be solvable. Beyond 60 states and transitions together, the labels are left
    out. A collective transition has an arrow for each pair, and a coherent term is a wavy line.
    Thermalising strokes have no arrows, and the legend marks their reservoirs.

    Parameters
    ----------
    machine : Machine or QuantumMachine
        The machine, at its present parameter values.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `machine` has no states, or has over 1,500 states and transitions together.

    Examples
    --------
    >>> import effluct
    >>> effluct.plot.network(effluct.load("kinesin")).figure.savefig("network.png")
    """
    diagram = machine._diagram() if isinstance(machine, Model) else None
    if diagram is None and isinstance(machine, Model):
        raise InputError("network: this kind of machine has no states and transitions to draw")
    if diagram is None or (count := len(diagram.energies) + len(diagram.arrows)) > _MOST:
        raise InputError(f"network: needs a Machine of at most {_MOST} states and transitions")
    index = {state: k for k, state in enumerate(diagram.energies)}
    ends = np.array([(index[a.source], index[a.target]) for a in diagram.arrows], int)
    ends = ends.reshape(-1, 2)
    ax, places = canvas.axes_or_new(ax), _layout(len(index), ends)
    ways, colours = _occurring(machine, diagram).tolist(), canvas.reservoir_colours(machine)
    size = np.clip(20 / np.sqrt(len(places)), 5, 9)
    text: dict[str, Any] = {"ha": "center", "va": "center", "usetex": False, "size": size}
    for arrow, way, curve in zip(diagram.arrows, ways, _curves(ends, places), strict=True):
        colour = "k" if arrow.coherent else colours[arrow.reservoir]
        _draw_arrow(ax, arrow, way, curve, colour, text if count <= _MOST_LABELLED else None)
    ax.plot(places.real, places.imag, "ok", markersize=3)
    shown = places if count <= _MOST_LABELLED else ()
    for at, (state, energy) in zip(shown, diagram.energies.items(), strict=False):
        lines = [state, *[f"E = {plain_text(energy)}"] * any(diagram.energies.values())]
        box = {"boxstyle": "round", "facecolor": "whitesmoke"}
        ax.text(at.real, at.imag, _label(lines), bbox=box, **text)
    _draw_legend(ax, machine, diagram, ways)
    ax.margins(0.12)
    ax.autoscale_view()
    ax.set_axis_off()
    canvas.set_title(ax, machine)
    return ax


def _draw_arrow(
    ax: Axes,
    arrow: Arrow,
    way: list[bool],
    curve: Complexes,
    colour: str,
    text: dict[str, Any] | None,
) -> None:
    """`way` tells whether it occurs forward and backward. Its label needs a style of `text`."""
    line = _wavy(curve) if arrow.coherent else curve
    ax.plot(line.real, line.imag, _STYLES[sum(way)][0], color=colour)
    tail, head = ((z.real, z.imag) for z in curve[28:30])
    tip = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", head, tail, arrowprops=tip, zorder=3.5)
    if text is not None:
        lines = [arrow.label[0], *["backward"] * (way == [False, True]), *arrow.label[1:]]
        box, at = {"color": "w", "pad": 1}, curve[18]
        ax.text(at.real, at.imag, _label(lines), color=colour, bbox=box, **text)


def _draw_legend(ax: Axes, machine: Model, diagram: Diagram, ways: list[list[bool]]) -> None:
    used = Counter(arrow.reservoir for arrow in diagram.arrows if not arrow.coherent)
    thermalising = {stroke.thermalize for stroke in machine.protocol} - {None}
    keys = {}
    for name, colour in canvas.reservoir_colours(machine).items():
        role = " (thermalises)" if name in thermalising else " (unused)" * (not used[name])
        if name or used[name]:
            keys[(name or "no reservoir") + role] = Line2D([], [], color=colour)
    if any(arrow.coherent for arrow in diagram.arrows):
        keys["coherent"] = Line2D([], [], color="k")
    for style, meaning in (_STYLES[count] for count in sorted(set(map(sum, ways)) - {2})):
        keys[meaning] = Line2D([], [], color="k", linestyle=style)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 4}
    ax.legend(keys.values(), [_label([key]) for key in keys], fontsize="small", **below)


def _label(lines: list[str]) -> str:
    return "\n".join(canvas.literal(line[:27] + "…" * (len(line) > 27)) for line in lines)


def _wavy(curve: Complexes) -> Complexes:
    s = np.linspace(0, 1, 241)
    fine = np.interp(s, np.linspace(0, 1, len(curve)), curve)
    return fine + 0.012j * (curve[-1] - curve[0]) * np.sin(24 * np.pi * s)


def _occurring(machine: Model, diagram: Diagram) -> Mask:
    """(arrow, direction): which ever have a strength. One that cannot be evaluated counts too."""
    if not diagram.arrows:
        return np.zeros((0, 2), bool)
    values, strengths = ModelValues(machine), [x for a in diagram.arrows for x in a.strengths]
    found = np.zeros(len(strengths), bool)
    coherent = np.repeat([arrow.coherent for arrow in diagram.arrows], 2)
    with (exact := values.exact).active():
        durations = values.durations(exact)[:, 0]
        for k in np.flatnonzero(~(magnitude(durations) < exact.epsilon(0.5))).tolist():
            count = 1 if machine.is_steady or machine.protocol[k].is_constant else _PIECES
            middles = (exact.numbers(range(count)) + 0.5) / count
            pieces = widened(middles, exact.numbers([Fraction(49, 100 * count)]))
            sizes = magnitude(values.at_instants(strengths, exact, k, pieces))
            present = ~(sizes < exact.epsilon(0.5)).all(axis=(1, 2))
            thermalises = not machine.is_steady and machine.protocol[k].thermalize is not None
            found |= present & coherent if thermalises else present
    return found.reshape(-1, 2)


def _layout(n: int, ends: Indices) -> Complexes:
    """Complex places whose distances follow those in the graph, by stress majorisation."""
    from scipy.sparse.csgraph import shortest_path

    joined = np.zeros((n, n))
    joined[*ends.T] = 1
    distance = shortest_path(joined, directed=False, unweighted=True) ** 0.7  # so that chains curl
    distance[np.isinf(distance)] = max(1.3, 0.7 * distance[np.isfinite(distance)].max())
    centred = np.eye(n) - 1 / n
    sizes, axes = np.linalg.eigh(-centred @ distance**2 @ centred / 2)  # classical scaling
    axes = axes * np.sqrt(np.abs(sizes))
    places = axes[:, -1] + 1j * axes[:, max(n - 2, 0)] + 0.1 * np.exp(2j * np.pi * np.arange(n) / n)
    for _ in range(300):
        apart = places[:, None] - places
        places = (distance * apart / np.maximum(np.abs(apart), 1e-9)).mean(axis=1)
    tilt = (places**2).sum() + 0.01 * (np.diff(places[ends[:1]]) ** 2).sum()
    places = places * np.exp(-0.5j * np.angle(tilt))  # level the long axis, or else the first edge
    return np.round(-places if places[0].real > 0 else places, 2)


def _curves(ends: Indices, places: Complexes) -> Iterator[Complexes]:
    """41 points along each transition. Parallel ones fan out, and loops point outwards."""
    pairs = ends.tolist()
    total, seen = Counter(map(frozenset, pairs)), Counter[frozenset[int]]()
    s, width = np.linspace(0, 1, 41), np.clip(len(places) / 3.5, 1, 3)
    for i, j in pairs:
        seen[pair := frozenset((i, j))] += 1
        fan = (seen[pair] - (total[pair] + 1) / 2) / total[pair]
        if i == j:
            outward = np.exp(1j * (np.angle(places[i] or 1j) + 3 * fan + 1.4 * (s - 0.5)))
            yield places[i] + 0.45 * outward * np.sin(np.pi * s)
        else:
            bulge = 2j * fan * width * (1 if i < j else -1) * s * (1 - s)
            yield places[i] + (places[j] - places[i]) * (s + bulge)
