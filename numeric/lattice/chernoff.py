"""Chernoff's bound, P(X ≥ x) ≤ exp(−sx) ⟨exp(sX)⟩: it chooses the tilts and the windows."""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Mask
from effluct.numeric.lattice.regions import Wedge, projected
from effluct.numeric.lattice.transform import RoughCgf, Tilt, TiltedWalk

# The values of s that are tried. In steps of √2 they lose at most 2% of a window's width.
_SLOPES = 2.0 ** (np.arange(-28, 19) / 2)
_STRONGEST = 5000.0  # tilt of a single step, as a logarithm
_DIFFERENCE = 1e-4  # the step of a difference quotient, as the tilt of a single step
_OUT_OF_REACH = 1e300  # stands for a bound that overflows
_ITERATIONS = 60
_BOUND_BITS = 20
# The fields of a tilt are rounded, so its weight is not quite constant along the edge of a wedge.
_SAFETY = 2


class Window(NamedTuple):
    """A box of lattice points. Each array has a row for the lower faces, and one for the upper."""

    faces: Floats  # (2, coordinate): the first and the last value, which may be infinite
    slopes: Floats  # the values of s that bound the probability beyond each face

    @property
    def widths(self) -> Floats:
        return np.maximum(self.faces[1] - self.faces[0] + 1, 1)

    def outside(self, tilted: TiltedWalk) -> arb:
        """A bound on the tilted probability outside the box, in the active arithmetic."""
        total = arb(0)
        for (side, k), slope in np.ndenumerate(self.slopes):
            moved = tilted.tilt.moved(slope * np.eye(self.faces.shape[1])[:, [k]])
            exact = arb(moved.fields[k, 0]) - arb(tilted.tilt.fields[k, 0])
            beyond = self.faces[side, k] + 2 * side - 1
            total += TiltedWalk(tilted.walk, moved, _BOUND_BITS).total * (-exact * beyond).exp()
        return (total / tilted.total).upper()


def window(cgf: RoughCgf, tilt: Tilt, tail_bits: float) -> Window:
    """The box outside which the tilted probability is about 2^−tail_bits."""
    dimension = cgf.walk.dimension
    slopes = np.multiply.outer([-1, 1], _SLOPES)
    changes = np.einsum("ik,as->iaks", np.eye(dimension), slopes).reshape(dimension, -1)
    with np.errstate(invalid="ignore"):
        growth = (cgf(tilt.moved(changes)) - cgf(tilt)).reshape(2, dimension, -1)
    depth = tail_bits * math.log(2) + math.log(2 * dimension)
    reach = (np.where(np.isfinite(growth), growth, np.inf) + depth) / _SLOPES
    faces = (np.ceil(reach.min(axis=2)) - 1) * [[-1], [1]]
    return Window(faces, _SLOPES[reach.argmin(axis=2)] * [[-1], [1]])


def covariance(cgf: RoughCgf, widths: Floats) -> Floats:
    """Of the coordinates, from second differences over a small part of their range."""
    steps = np.diag(1 / widths)
    pairs = np.stack([steps[:, :, None] + sign * steps[:, None] for sign in (1, -1)], axis=1)
    changes = np.concatenate([pairs, -pairs], axis=1).reshape(len(steps), -1)
    values = cgf(Tilt.none(cgf.walk).moved(changes)).reshape(4, *steps.shape)
    return (values[0] - values[1] + values[2] - values[3]) / 4 * np.outer(widths, widths)


class Aim(NamedTuple):
    """A tilt towards a wedge, on all of which the logarithm of its weight is above `floor`."""

    tilt: Tilt
    floor: float

    def allows(self, levels: Floats) -> Mask:
        """Where the logarithm of the weight is high enough for a point of the wedge that occurs."""
        return levels >= self.floor - math.log(_SAFETY)

    def bound(self, total: arb) -> arb:
        """On the wedge's probability, from the generating function at the tilt."""
        return (total * arb(-self.floor).exp() * _SAFETY).upper()


def aim_at(cgf: RoughCgf, wedge: Wedge, distance: float = 0) -> Aim:
    """The tilt with the least bound, for the part of a wedge with normals[0] · Σ ≥ distance."""
    from scipy.optimize import minimize

    walk, count = cgf.walk, len(wedge.normals)
    # Each normal is measured in the largest change that it makes to the logarithm of an entry.
    unit = Tilt.of(walk, wedge.normals)
    changes = [unit.starts, unit.ends, *(stage.moves[0] @ unit.fields for stage in walk.stages)]
    origins = np.array([walk.floats(projected(walk, normal)[1][0]) for normal in wedge.normals])
    floors = distance * np.eye(count)[0] - origins
    scales = np.abs(np.concatenate(changes)).max(axis=0)
    scales = np.where(scales > 0, scales, np.where(floors != 0, np.abs(floors), 1))

    def aims(sizes: Floats) -> tuple[Tilt, Floats]:
        sizes = sizes / scales[:, None]
        return Tilt(*(x @ sizes for x in unit)), floors @ sizes

    def tamed(sizes: Floats) -> tuple[float, Floats]:
        """The logarithm of the bound can grow exponentially, which would upset a line search."""
        offsets = np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)]) * _DIFFERENCE
        tilts, floor = aims(sizes[:, None] + offsets)
        values = np.arcsinh(np.minimum(cgf(tilts) - floor, _OUT_OF_REACH))
        return values[0], (values[1 : count + 1] - values[count + 1 :]) / (2 * _DIFFERENCE)

    options = {"maxiter": _ITERATIONS, "maxfun": 3 * _ITERATIONS, "ftol": 1e-7}
    bounds = [(0, _STRONGEST)] * count
    best = minimize(tamed, np.zeros(count), jac=True, bounds=bounds, options=options)
    tilt, floor = aims(best.x[:, None])
    return Aim(tilt, float(floor[0]))
