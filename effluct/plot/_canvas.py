"""What all figures share: axes, colours, users' text, and saving."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from effluct import InputError, Solution, solve
from effluct._io.files import atomic_path, check_writable
from effluct._kinds import AnyMachine
from effluct._types import FilePath
from effluct.symbolic.errors import printable
from effluct.symbolic.model.base import Model

# Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#666666",
)  # fmt: skip
SKY = "#56B4E9"
SIZE = (7.0, 4.4)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def in_floats(subject: Solution | AnyMachine) -> Solution:
    """A figure needs no more than float64, whatever precision the solution has."""
    return subject._in_floats() if isinstance(subject, Solution) else solve(subject)


def reservoir_colours(machine: Model) -> dict[str | None, str]:
    palette = cycle((GREEN, ORANGE, PURPLE, SKY, "k", "#8C510A"))
    thermal = {"hot": RED, "cold": BLUE}
    return {None: GREY} | {r: thermal.get(r) or next(palette) for r in machine.reservoirs}


def literal(text: str) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def set_title(ax: Axes, machine: AnyMachine | None) -> None:
    if machine is not None and machine.name:
        lines = textwrap.wrap(machine.name, 80, max_lines=2, placeholder=" …")
        ax.set_title("\n".join(map(literal, lines)), fontsize="medium", usetex=False)


def figure_format(path: FilePath) -> str:
    """Checks that a figure can be saved there."""
    check_writable(path)
    suffix = Path(path).suffix[1:].lower() or "png"
    known = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if suffix not in known:
        raise InputError(
            f"{path}: unknown figure format; end the name in one of {', '.join(known)}"
        )
    return suffix


@contextmanager
def saved_axes(path: FilePath) -> Iterator[Axes]:
    """New axes that need no screen, saved to `path` at the end of the block."""
    suffix, figure = figure_format(path), Figure(figsize=SIZE, layout="constrained")
    yield figure.subplots()
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=suffix, dpi=150)
