"""J at many values of η at once, from values of φ in float64.

As the line of slope η turns, its minimiser traces a smooth closed curve. A few dozen points on it
fix its Fourier series, which places every other minimiser. No value of J is kept: three close
values on each line then prove its minimum, or else give a Newton step.
"""

from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.minimise.chords import chord_dip
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.lines import Values

_NODES = 64  # lines, on which the minimisers are located
_TABLE = 8192  # angles, between which a straight line is as good as the Fourier series
_ANGLES = np.pi * (np.arange(_NODES) / _NODES - 1)
_ROUNDS = 8  # of Newton's method, after which a line is left to a search of its own
_OFFSETS = np.array([-1.0, 0.0, 1.0])[:, None]
_ROUNDING = 1 + 1 / 16  # covers that of x ± width, where the width is at least 10⁻¹³ x


def _triples(values: Values, lines: Floats, x: Floats, width: Floats) -> Floats:
    """Values and errors (2, 3, line) at x − width, x and x + width."""
    places, chunks = x + _OFFSETS * width, []
    for first in range(0, len(x), values.batch):
        at = slice(first, first + values.batch)
        fields = (lines[:, None, at] * places[:, at]).reshape(len(lines), -1)
        chunks.append(np.reshape(values.of_array(fields, FLOAT64), (2, 3, -1)))
    return np.concatenate(chunks, axis=2)


def _newton(heights: Floats, width: Floats | float) -> tuple[Floats, Floats]:
    """The step to the vertex of the parabola through a triple, and its curvature."""
    bend = heights[0] + heights[2] - 2 * heights[1]
    return width * (heights[0] - heights[2]) / (2 * bend), bend / (width * width)


def _gaussian_part(values: Values) -> tuple[Floats, Floats] | None:
    """The means, and the Cholesky factor of the covariance; None if that is all but singular."""
    width = min(0.5, 1 / values.size) / 64
    points = [[x * a, x * b] for x in (-width, width) for a, b in ((1, 0), (0, 1), (1, 1))]
    sides = [value for value, _ in values.of_points(points, FLOAT64)]
    steps, (c11, c22, both) = _newton(np.array([sides[:3], [0.0] * 3, sides[3:]]), width)
    c12 = (both - c11 - c22) / 2
    if not (0 < c11 < np.inf and 0 < c22 < np.inf and 1e-9 < 1 - c12 * c12 / (c11 * c22) <= 1):
        return None
    factor = np.array([[c11, c12], [0, np.sqrt(c11 * c22 - c12 * c12)]]) / np.sqrt(c11)
    return -steps[:2] * (c11, c22), factor


@dataclass(frozen=True)
class Locus:
    """The curve of minimisers. float64 must be active."""

    values: Values
    # To axes in which the covariance is the identity, so that the curve is nearly a circle.
    whitening: Floats
    distance: Floats  # of the minimiser along the direction, at _TABLE + 1 angles from −π to π
    curvature: Floats  # at the _ANGLES; it has period π

    @classmethod
    def traced(cls, values: Values) -> "Locus | None":
        """None where finite differences make no sense of φ."""
        if (gaussian := _gaussian_part(values)) is None:
            return None
        means, ((a, b), (_, d)) = gaussian
        second = np.sin(_ANGLES) / d
        lines = np.array([(np.cos(_ANGLES) - b * second) / a, second])
        x = -means @ lines  # for a Gaussian φ, since the lines have unit variance
        scale = np.abs(x).max()
        width = np.full(len(x), scale * 1e-4)
        for _ in range(_ROUNDS):
            step, curvature = _newton(_triples(values, lines, x, width)[0], width)
            x = x + np.minimum(np.maximum(step, -scale / 2), scale / 2)
            if not np.abs(step).max() > 2 * width[0]:
                break
        if not (np.isfinite(x).all() and (curvature > 0).all()):
            return None
        spectrum = np.fft.rfft(np.concatenate([x, -x]))
        distance = np.fft.irfft(spectrum, _TABLE) * (_TABLE / (2 * _NODES))
        return cls(values, gaussian[1], np.append(distance, distance[0]), curvature)

    def _predicted(self, lines: Floats) -> tuple[Floats, Floats]:
        """Minimisers and curvatures."""
        u, v = self.whitening @ lines
        length = np.sqrt(u * u + v * v)
        angle = np.fmax(np.arctan2(v, u), -np.pi)
        place = (angle + np.pi) * (_TABLE / (2 * np.pi))
        cell = np.minimum(place.astype(int), _TABLE - 1)
        left = self.distance[cell]
        distance = left + (place - cell) * (self.distance[cell + 1] - left)
        curvature = np.interp(angle - np.pi * (angle > 0), _ANGLES, self.curvature)
        return distance / length, curvature * length**2

    def minima(self, lines: Floats, goal: Goal) -> Floats:
        """The minima on lines (2, line), or NaN."""
        (x, curvature), relative = self._predicted(lines), 2.0**-goal.bits
        result, rows = np.full(len(x), np.nan), np.arange(len(x))
        longest = np.abs(self.distance).max() / 2 * np.sqrt(self.curvature.max())
        for _ in range(_ROUNDS):
            allowed = goal.absolute + relative * curvature * x * x / 8  # J is about four times that
            width = np.sqrt(allowed / curvature)
            heights, errors = _triples(self.values, lines, x, width)
            rises, noise = heights[::2] - heights[1], errors[::2] + errors[1]
            dip = _ROUNDING * np.maximum(*chord_dip(tuple(rises + noise), 1)) + errors[1]
            step, curvature = _newton(heights, width)
            met = (rises > noise).all(axis=0) & (dip <= goal.absolute - relative * heights[1])
            met &= width > 1e-13 * np.abs(x)
            result[rows[met]] = (heights[1] - curvature * step * step / 2)[met]
            again = ~met & (curvature > 0) & (16 * errors[1] < allowed)
            if not again.any():
                break
            limit = longest / np.sqrt(curvature)
            x, curvature = (x + np.clip(step, -limit, limit))[again], curvature[again]
            rows, lines = rows[again], lines[:, again]
        return result
