"""Starting points for many values of η at once.

As the line of slope η turns, its minimiser traces a smooth closed curve. A few dozen points on it
fix its Fourier series, which places every other minimiser without iteration. No value of J is
kept: each is still evaluated, and checked to be a minimum.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.number_types import FLOAT64, Array
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.minimum import Minimum

_NODES = 64
_TABLE = 8192
_ANGLES = np.pi * (np.arange(_NODES) / _NODES - 1)


@dataclass(frozen=True)
class Locus:
    # To axes in which the covariance is the identity, so that the curve is nearly a circle.
    whitening: Array
    distance: Array  # of the minimiser along the direction, at _TABLE + 1 angles from −π to π
    curvature: Array  # at the _ANGLES; it has period π
    resolved: bool  # whether the Fourier series has converged

    def __call__(self, directions: Array) -> tuple[Array, Array]:
        """Minimisers and curvatures, for directions of shape (2, batch)."""
        u, v = self.whitening @ directions
        length = np.sqrt(u * u + v * v)
        angle = np.fmax(np.arctan2(v, u), -np.pi)
        place = (angle + np.pi) * (_TABLE / (2 * np.pi))
        cell = np.minimum(place.astype(int), _TABLE - 1)
        left = self.distance[cell]
        distance = left + (place - cell) * (self.distance[cell + 1] - left)
        curvature = np.interp(angle - np.pi * (angle > 0), _ANGLES, self.curvature)
        return distance / length, curvature * length**2


def through(
    c11: float, c12: float, c22: float, locate: Callable[[Array], tuple[Array, Array]]
) -> Locus | None:
    """From the covariance, and a way to find the minimisers and curvatures on some lines."""
    if not (
        0 < c11 < np.inf and 0 < c22 < np.inf and 1e-9 < 1 - c12 * c12 / (c11 * c22 or np.nan) <= 1
    ):
        return None
    a, b, d = c11**0.5, c12 / c11**0.5, (c22 - c12 * c12 / c11) ** 0.5  # Cholesky's factor
    second = np.sin(_ANGLES) / d
    x, curvature = locate(np.array([(np.cos(_ANGLES) - b * second) / a, second]))
    if not (np.isfinite(x).all() and (curvature > 0).all()):
        return None
    spectrum = np.fft.rfft(np.concatenate([x, -x]))
    resolved = np.abs(spectrum[-8:]).max() < 1e-7 * np.abs(spectrum).max()
    distance = np.fft.irfft(spectrum, _TABLE) * (_TABLE / (2 * _NODES))
    whitening = np.array([[a, b], [0, d]])
    return Locus(whitening, np.append(distance, distance[0]), curvature, bool(resolved))


def trace(phi: Cgf) -> Locus | None:
    """None where float64 or a short Fourier series cannot describe the curve."""

    def locate(lines: Array) -> tuple[Array, Array]:
        problem = Minimum(phi, _NODES, 1, lambda kind, rows: kind.convert(lines[None, :, rows]))
        _, x, hessian = problem.locate(FLOAT64, np.arange(_NODES), sharp=True)
        return x[0], hessian[0]

    with FLOAT64.active():
        series = phi.evaluator(FLOAT64.plain)(np.zeros((2, 1)), up_to_degree(2, 2))
        half_11, c12, half_22 = (float(term[0]) for term in series.terms[3:])
        found = through(2 * half_11, c12, 2 * half_22, locate)
    return found if found and found.resolved else None
