"""Level lines of the joint rate function, from values of φ alone.

With σ measured from its mean, and ψ(γ) = φ(γ) − γ·⟨σ⟩, the region I ≤ h is convex. By Eq. (19) it
reaches as far in a direction u as its support function says::

    s(u) = min over t > 0 of [h + ψ(tu)] / t

That holds too where the minimum lies on a cut-off, or at t = ∞ on the edge of the support. Values
of t, and then directions, are added until convexity bounds the error of every line.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats
from effluct.symbolic.errors import AccuracyError

# ψ at some fields (2, point), or +∞ outside its domain. Its Hessian at 0 should be about 1.
CentredCgf = Callable[[Floats], Floats]

_FIRST_DIRECTIONS = 8  # few, since each later one starts from the t of its neighbours
_THINNEST = 16  # length over width, up to which even a flat side of a line meets the tolerance
_GROWTH = 3  # of t in one round, while no sample lies beyond it; large fields are costly
_MAX_ROUNDS = 60  # enough to cross twenty orders of magnitude, and then to bisect


class Tangents(NamedTuple):
    """Of the level lines. Each part has the shape (height, direction)."""

    angle: Floats  # of the normal u
    support: Floats  # s(u)
    t: Floats  # which attains it
    value: Floats  # ψ(tu)
    wall: Floats  # the next larger t that was tried, if that lies outside the domain; or else NaN

    def distances(self, rays: Floats) -> Floats:
        """How far (height, ray) some rays (2, ray) go from the mean until they meet a tangent."""
        approach = np.maximum(unit_vectors(self.angle[0]).T @ rays, 0)
        with np.errstate(divide="ignore"):
            distances: Floats = (self.support[:, :, None] / approach).min(axis=1)
        return distances

    def decisive(self) -> tuple[Floats, Floats]:
        """The fields (2, point) that give the tangents or stop them at a cut-off, and ψ there."""
        walled, normals = ~np.isnan(self.wall), unit_vectors(self.angle)
        fields = np.hstack([(normals * self.t).reshape(2, -1), (normals * self.wall)[:, walled]])
        return fields, np.concatenate([self.value.ravel(), np.full(walled.sum(), np.inf)])


def tangents_of(psi: CentredCgf, heights: Floats, tolerance: float) -> Tangents:
    """So many that, in any direction, they exceed s(u) by at most a few times `tolerance` of it."""
    width = 2 * np.pi / _FIRST_DIRECTIONS
    angles = width * np.arange(_FIRST_DIRECTIONS)
    gaussian = np.sqrt(2 * heights)[:, None].repeat(len(angles), axis=1)
    found = left = np.array(_tangents(psi, heights, angles, gaussian, tolerance))
    right = np.roll(left, -1, axis=2)
    # Two tangents meet in a corner. As s is convex, the tangent halfway between them cuts off at
    # least half of the most that any can.
    while left.size and width > tolerance / _THINNEST:
        a, b, width = Tangents(*left), Tangents(*right), width / 2
        middle = _tangents(psi, heights, a.angle[0] + width, np.sqrt(a.t * b.t), tolerance)
        corner = (a.support + b.support) / (2 * np.cos(width))
        coarse = (corner > middle.support * (1 + tolerance)).any(axis=0)
        found, between = np.dstack([found, middle]), np.array(middle)[..., coarse]
        left = np.dstack([left[..., coarse], between])
        right = np.dstack([between, right[..., coarse]])
    return Tangents(*found)


def unit_vectors(angles: Floats) -> Floats:
    return np.array([np.cos(angles), np.sin(angles)])


def _tangents(
    psi: CentredCgf, heights: Floats, angles: Floats, guesses: Floats, tolerance: float
) -> Tangents:
    """From guesses (height, direction) of t. All heights share the samples in a direction."""
    directions, rows = unit_vectors(angles), np.arange(len(angles))
    # Each row holds the samples of one direction in rising order, and is filled up with ∞.
    t = values = np.tile([0, np.inf], (len(angles), 1))
    spacing = 2 * np.sqrt(tolerance)  # of ln t, at which three samples settle a Gaussian ψ
    nearest = np.round(np.log(guesses) / spacing)
    wanted = np.exp(spacing * np.vstack([nearest - 1, nearest, nearest + 1])).T
    for _ in range(_MAX_ROUNDS):
        wanted = np.sort(wanted, axis=1)
        wanted[:, 1:][wanted[:, 1:] == wanted[:, :-1]] = np.inf
        found, new = np.full(wanted.shape, np.inf), np.isfinite(wanted)
        found[new] = psi(directions[:, np.nonzero(new)[0]] * wanted[new])
        t, values = np.hstack([t, wanted]), np.hstack([values, found])
        order = np.argsort(t, axis=1)[:, : np.isfinite(t).sum(axis=1).max() + 1]
        t, values = (np.take_along_axis(part, order, axis=1) for part in (t, values))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (heights[:, None, None] + values) / t
            best = np.where(np.isnan(ratios), np.inf, ratios).argmin(axis=2)
            around = np.clip(best + np.arange(-2, 3)[:, None, None], 0, t.shape[1] - 1)
            near, f = t[rows, around], heights[:, None] + values[rows, around]
            wanted = _next_samples(near, f, tolerance)
        if np.isinf(wanted).all():
            angle, wall = np.broadcast_to(angles, best.shape), np.isinf(f[3]) & np.isfinite(near[3])
            value, beyond = values[rows, best], np.where(wall, near[3], np.nan)
            return Tangents(angle, f[2] / near[2], near[2], value, beyond)
    raise AccuracyError("contours: cannot find a level line of I; choose other levels")


def _next_samples(t: Floats, f: Floats, tolerance: float) -> Floats:
    """The t (direction, …) to try next, or else ∞, from f = h + ψ at five samples around the best.

    A convex f lies above each chord outside that chord's ends. So in the gap on either side of the
    best sample it lies above the chords of the two neighbouring gaps, which bounds the ratio f/t.
    """
    slopes = np.diff(f, axis=0) / np.diff(t, axis=0)
    slopes[0] = np.nan_to_num(slopes[0])  # at t = 0, the level tangent stands in for a chord
    least, wanted = f[2] / t[2], []
    for low, high in ((1, 2), (2, 3)):
        before, after = slopes[low - 1], slopes[high]
        crossing = (f[high] - after * t[high] - f[low] + before * t[low]) / (before - after)
        # A ratio of linear functions is monotonic, so the bound is least where the chords cross.
        corner = np.where(np.isfinite(crossing), np.clip(crossing, t[low], t[high]), t[high])
        bound = before + (f[low] - before * t[low]) / corner
        unsettled = (t[high] > 0) & ~(bound >= least * (1 - tolerance))
        wanted.append(np.where(unsettled, _between(t[low], t[high]), np.inf))
    return np.concatenate(wanted).T


def _between(low: Floats, high: Floats) -> Floats:
    """The geometric mean, or a step from one end if the other is 0 or ∞."""
    middle = np.where(np.isinf(high), low * _GROWTH, np.sqrt(low * high))
    return np.where(low == 0, high / _GROWTH, middle)
