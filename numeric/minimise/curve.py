"""J at many values of η at once, by a shortcut in float64.

Each round takes three close values on every line. Where the middle one is certainly the lowest
they prove the minimum, as in `enclosure.by_values`; elsewhere they give a Newton step.
"""

import numpy as np

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.minimise import locus
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.shortcut import InFloats

_ROUNDS = 8
_OFFSETS = np.array([-1.0, 0.0, 1.0])[:, None]


def _triples(shortcut: InFloats, lines: Array, x: Array, width: Array) -> tuple[Array, Array]:
    """Values and errors (3, line) at x − width, x and x + width."""
    places, chunks = x + _OFFSETS * width, []
    for first in range(0, len(x), shortcut.batch):
        at = slice(first, first + shortcut.batch)
        found = shortcut.values((lines[:, None, at] * places[:, at]).reshape(len(lines), -1))
        chunks.append([array.reshape(3, -1) for array in found])
    if len(chunks) == 1:
        return chunks[0][0], chunks[0][1]
    values, errors = np.concatenate(chunks, axis=2)
    return values, errors


def _newton(values: Array, width: Array) -> tuple[Array, Array]:
    """The step to the vertex of the parabola, and its curvature."""
    bend = values[0] + values[2] - 2 * values[1]
    return width * (values[0] - values[2]) / (2 * bend), bend / (width * width)


def traced(shortcut: InFloats, length: float) -> locus.Locus | None:
    """The curve of minimisers, from finite differences; None where those make no sense."""
    h = length / 64
    axes = np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]])
    if single := shortcut.single:
        sides = [[single(field)[0] for field in (x * axes.T).tolist()] for x in (-h, h)]
        values = np.array([sides[0], [0.0] * 3, sides[1]])
    else:
        values, _ = _triples(shortcut, axes, np.zeros(3), np.full(3, h))
    steps, (c11, c22, both) = _newton(values, np.full(3, h))
    means = -steps[:2] * (c11, c22)

    def locate(lines: Array) -> tuple[Array, Array]:
        x = -means @ lines  # for a Gaussian φ, since the lines have unit variance
        scale = np.abs(x).max()
        width = np.full(len(x), scale * 1e-4)
        for _ in range(_ROUNDS):
            step, curvature = _newton(_triples(shortcut, lines, x, width)[0], width)
            x = x + np.minimum(np.maximum(step, -scale / 2), scale / 2)
            if not np.abs(step).max() > 2e-4 * scale:
                break
        return x, curvature

    return locus.through(c11, (both - c11 - c22) / 2, c22, locate)


def minima(shortcut: InFloats, lines: Array, guide: locus.Locus, goal: Goal) -> Array:
    """The minima on lines (2, line), or NaN."""
    x, curvature = guide(lines)
    result, rows = np.full(len(x), np.nan), np.arange(len(x))
    relative, reach = (
        2.0**-goal.bits,
        np.abs(guide.distance).max() / 2 * np.sqrt(guide.curvature.max()),
    )
    for _ in range(_ROUNDS):
        allowed = goal.absolute + relative * curvature * x * x / 8  # J is about four times that
        width = np.sqrt(allowed / curvature)
        values, errors = _triples(shortcut, lines, x, width)
        rises, noise = values[::2] - values[1], errors[::2] + errors[1]
        dip = 1.0625 * (rises + noise).max(axis=0) + errors[1]  # 1/16 for rounding x ± width
        step, curvature = _newton(values, width)
        met = (rises > noise).all(axis=0) & (dip <= goal.absolute - relative * values[1])
        met &= width > 1e-13 * np.abs(x)
        result[rows[met]] = (values[1] - curvature * step * step / 2)[met]
        again = ~met & (curvature > 0) & (16 * errors[1] < allowed)
        if not again.any():
            break
        limit = reach / np.sqrt(curvature)
        x, curvature = (x + np.clip(step, -limit, limit))[again], curvature[again]
        rows, lines = rows[again], lines[:, again]
    return result
