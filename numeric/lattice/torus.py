"""The probabilities in a window of the lattice, by Fourier inversion of the generating function.

The transform on a torus gives each point the probability of all points that are congruent to it.
Its error is the same for all points, so a tilt must first bring those of interest to the top.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from flint import acb, arb

from effluct.numeric.arithmetic.arrays import Balls, Floats, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import mid, widened
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.lattice import chernoff, grid
from effluct.numeric.lattice.chernoff import Aim
from effluct.numeric.lattice.regions import Sites, Wedge
from effluct.numeric.lattice.support import ReachablePoints
from effluct.numeric.lattice.transform import RoughCgf, Tilt, TiltedWalk
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic import limits

_ZERO = acb(0)
_SHARE_BITS = 20  # by which a wedge's probability commonly falls short of its Chernoff bound
_SCREEN = 1024  # times its value in floats, which a value of the transform surely stays below
_SOUND = 1e-3  # the error of G(0) up to which floats can tell which values are negligible
_FLOAT_RANGE = 900  # bits below 1 that floats resolve, with room to spare
# Bits of the total: floats lose some in any case, and complex balls lose more than real ones.
_FLOAT_SLACK, _BALL_GUARD = 14, 16
_DEVIATIONS = 2  # of the noisy run's white noise, which is some 60 of those of the rounding
# What one multiplication costs beside one in float64, where BLAS speeds up the large matrices.
_EXTENDED_COST, _BALL_COST, _BLAS_FROM = 6, 100, 300
_BALL_POINT = 5000  # the cost of one point of a Fourier transform in balls


class TooLarge(Exception):
    """A grid is over a limit. The argument says by how much."""


class Inversion:
    """A tilted distribution in one arithmetic, in a window that holds all but 2^−tail_bits of it.

    In floats the error is estimated from a second run with noise. Balls bound their own.
    """

    def __init__(
        self,
        cgf: RoughCgf,
        tilt: Tilt,
        arithmetic: Arithmetic,
        tail_bits: int,
        most_points: int = limits.LATTICE_POINTS,
    ) -> None:
        self.arithmetic, self._walk, self._tilt = arithmetic, cgf.walk, tilt
        window = chernoff.window(cgf, tilt, tail_bits)
        self._sizes = sizes = _sizes(window.widths, self._walk.classes, most_points)
        self._half = (*sizes[:-1], sizes[-1] // 2 + 1)  # the other half is its complex conjugate
        self._check_work(math.prod(self._half), FLOAT64)
        bits = arithmetic.bits + (-_FLOAT_SLACK if arithmetic.is_float else _BALL_GUARD)
        self._tilted = tilted = TiltedWalk(self._walk, tilt, bits)
        lows = window.faces[0].astype(int).tolist()
        ranges = [low + (np.arange(n) - low) % n for low, n in zip(lows, sizes, strict=True)]
        classes, *coordinates = np.ix_(np.arange(self._walk.classes), *ranges)
        self.sites = Sites(self._walk, coordinates, classes)
        with tilted.arithmetic.active():
            # What lies outside is missing there, and is counted at some point inside instead.
            self.tail = 2 * window.outside(tilted) + arb((1, -tail_bits))
            points = np.indices(self._half, np.int32).reshape(len(sizes), -1)
            noisy = self._in_floats(points, FLOAT64, seed=1)
            matters = self._significant(noisy, tail_bits)
            self._check_work(int(matters.sum()), arithmetic)
            if arithmetic.is_float:
                self._invert_floats(points[:, matters], matters, noisy[matters])
            else:
                self._invert_balls(points[:, matters], matters)

    def _in_floats(self, points: Indices, arithmetic: Arithmetic, seed: int | None) -> Numbers:
        values = self._tilted.on_torus_in_floats(self._sizes, points, arithmetic, seed)
        return values.reshape(points.shape[1], self._walk.classes)

    def _significant(self, values: Numbers, tail_bits: int) -> Mask:
        """At long times the transform is negligible on most of the torus."""
        if tail_bits > _FLOAT_RANGE or not abs(values[0].sum() - 1) < _SOUND:
            return np.ones(len(values), bool)
        negligible = 2.0**-tail_bits / (_SCREEN * math.sqrt(math.prod(self._sizes)))
        return ~(np.abs(values).sum(axis=1) < negligible)

    def _check_work(self, points: int, arithmetic: Arithmetic) -> None:
        each = grid.operations(self._walk)
        if arithmetic == FLOAT64:
            size = max(stage.shape[0] for stage in self._walk.stages)
            work = points * each / min(1 + size**3 / _BLAS_FROM, 40)
        elif arithmetic.is_float:
            work = points * each * _EXTENDED_COST
        else:
            cells = math.prod(self._sizes) * self._walk.classes
            work = (points * each * _BALL_COST + cells * _BALL_POINT) * (1 + arithmetic.bits / 400)
        if work > limits.LATTICE_OPERATIONS:
            raise TooLarge(
                f"its grid of {_shape_text(self._sizes, self._walk.classes)} points would take "
                f"{work / limits.LATTICE_OPERATIONS:.2g} times the limit on the work"
            )

    def _invert_floats(self, points: Indices, matters: Mask, noisy: Numbers) -> None:
        from scipy.fft import irfftn

        def inverse(values: Numbers) -> Floats:
            whole = np.zeros((self._walk.classes, len(matters)), values.dtype)
            whole[:, matters] = values.T
            axes = range(1, len(self._sizes) + 1)
            return irfftn(whole.reshape(-1, *self._half), self._sizes, axes, overwrite_x=True)

        if self.arithmetic != FLOAT64:
            noisy = self._in_floats(points, self.arithmetic, seed=1)
        values = self._in_floats(points, self.arithmetic, seed=None)
        # Dividing by the total in floats takes out the error that all values have in common.
        total, noisy_total = values[0].sum().real, noisy[0].sum().real
        changes = noisy / noisy_total - values / total
        self._relative = abs(total - 1) + np.abs(changes).max()
        # More than rounding explains has been lost to underflow, and may be missing anywhere.
        lost = abs(total - 1) - np.abs(noisy - values).sum(axis=1).max()
        self.tail += float(lost) if lost > self.arithmetic.epsilon() else 0
        self._values = inverse(values / total)
        self._changes = inverse(changes.astype(complex))
        self._white = _DEVIATIONS * np.sqrt((self._changes**2).reshape(len(values.T), -1).mean(1))

    def _invert_balls(self, points: Indices, matters: Mask) -> None:
        whole = np.full((self._walk.classes, len(matters)), _ZERO)
        values = self._tilted.on_torus_in_balls(self._sizes, points)
        whole[:, matters] = values.reshape(len(values), -1).T
        whole = whole.reshape(-1, *self._half)
        for axis in range(1, len(self._sizes)):
            whole = np.apply_along_axis(_inverse_transform, axis, whole)
        self._values = np.apply_along_axis(partial(_real_transform, self._sizes[-1]), -1, whole)

    def sums(self, inside: Mask, groups: Indices, count: int, weights: Numbers | None) -> Numbers:
        """For each group of the points `inside`: Σ weight × probability, without the `tail`."""

        def summed(values: Numbers) -> Numbers:
            return scatter_sum(values if weights is None else values * weights, groups, count)

        if not self.arithmetic.is_float:
            return summed(self._values[inside])
        values = self._values[inside]
        totals = summed(values.astype(np.longdouble)).astype(values.dtype)
        white = np.broadcast_to(self._white[self.sites.classes], inside.shape)[inside]
        variances = summed(white**2 * (1 if weights is None else weights))
        error = np.abs(summed(self._changes[inside])) + np.sqrt(variances)
        return FloatBall(totals, error + np.abs(totals) * self._relative)

    def probability(self, wedge: Wedge, aim: Aim) -> arb:
        """Of a wedge, without the tilt. The aim must be that of this inversion."""
        levels = np.add(self._tilt.ends, self._tilt.starts.T).ravel()[self.sites.classes]
        for field, coordinate in zip(self._tilt.fields[:, 0], self.sites.coordinates, strict=True):
            levels = levels + field * coordinate
        inside = wedge.contains(self.sites) & aim.allows(levels)
        with (fine := self._tilted.arithmetic).active():
            result = arb(0, aim.bound(self._tilted.total) * self.tail)
            if not inside.any():
                return result
            top, terms = self._exponents(self.sites.chosen(inside), int(levels[inside].argmin()))
            total = self.sums(inside, np.zeros(len(terms[0]), int), 1, np.exp(-sum(terms)))
            if self.arithmetic.is_float:
                size = sum(np.abs(term).max() for term in terms) + len(terms[0]) ** 0.5
                roundings = size * len(terms) * self.arithmetic.epsilon()
                total = widened(total, np.abs(mid(total)) * roundings)
            return result + fine.convert(total)[0] * self._tilted.total * (-top).exp()

    def _exponents(self, sites: Sites, top: int) -> tuple[arb, list[Numbers]]:
        """The logarithm of the tilt at one of the sites, and the terms of its rise to each other.

        Counting from the site with the largest weight lets the weights keep their digits.
        """
        balls, tilt = self._tilted.arithmetic.points, self._tilt
        convert = self.arithmetic.points if self.arithmetic.is_float else np.asarray
        fields, boundary = (
            balls(tilt.fields[:, 0]),
            (balls(tilt.ends) + balls(tilt.starts.T)).ravel(),
        )
        origin, offset = np.array([m[top] for m in sites.coordinates]), boundary[sites.classes[top]]
        rises = zip(convert(fields), sites.coordinates, origin, strict=True)
        terms = [field * (m - start) for field, m, start in rises]
        return fields @ origin + offset, [convert(boundary - offset)[sites.classes], *terms]


class WedgeProbability:
    """What is known so far of the probability of one wedge, which `improve` narrows down."""

    def __init__(
        self,
        cgf: RoughCgf,
        wedge: Wedge,
        goal: Goal,
        arithmetics: Sequence[Arithmetic],
        support: Callable[[], ReachablePoints | None],
    ) -> None:
        self.value, self._cgf, self._wedge = arb(0, 1), cgf, wedge
        self._aim = Aim(Tilt.none(cgf.walk), 0.0)
        self._attempts = self._improvements(goal, arithmetics, support)

    def improve(self) -> str | None:
        """Takes the next step, or else says why there is none."""
        return next(self._attempts, "no working precision is enough")

    def take(self, inversion: Inversion) -> None:
        """Learns from an inversion at the present aim."""
        self._narrow(inversion.probability(self._wedge, self._aim))

    def _narrow(self, value: arb) -> None:
        self.value = value if value.rad() < self.value.rad() else self.value

    def _take_aim(self, distance: float) -> None:
        self._aim = aim = chernoff.aim_at(self._cgf, self._wedge, distance)
        tilted = TiltedWalk(self._cgf.walk, aim.tilt, _SHARE_BITS)
        self._narrow(arb(0, aim.bound(tilted.total)))
        if self._cgf.corrected_by(tilted):
            self._take_aim(distance)

    def _improvements(
        self,
        goal: Goal,
        arithmetics: Sequence[Arithmetic],
        support: Callable[[], ReachablePoints | None],
    ) -> Iterator[str | None]:
        """From the cheapest on, since a mere bound often shows that a wedge does not matter."""
        self._take_aim(0)
        yield None
        # The apex of the wedge is no part of it, but can hold most of the tilted probability.
        distance, remote = points.distance(self._wedge) if (points := support()) else (0, False)
        if distance == math.inf:
            self.value = arb(0)
        elif distance:
            self._take_aim(distance)
        yield None
        if remote:
            return
        first, *finer = arithmetics
        self.take(
            Inversion(self._cgf, self._aim.tilt, first, min(goal.bits + _SHARE_BITS, first.bits))
        )
        yield None
        for arithmetic in finer:
            try:
                self.take(Inversion(self._cgf, self._aim.tilt, arithmetic, arithmetic.bits))
            except TooLarge as failure:
                yield str(failure)
            yield None


def _inverse_transform(line: Balls) -> Balls:
    values = line.tolist()
    if all(x is _ZERO for x in values):
        return line
    return np.array(acb.dft(values, inverse=True), object)


def _real_transform(size: int, half: Balls) -> Balls:
    mirrored = [x.conjugate() for x in half[(size - 1) // 2 : 0 : -1]]
    return np.array([x.real for x in acb.dft([*half, *mirrored], inverse=True)], object)


def _sizes(widths: Floats, classes: int, most: int) -> tuple[int, ...]:
    """At least those widths, with small prime factors."""
    from scipy.fft import next_fast_len

    if not widths.prod() * classes <= most:
        raise TooLarge(
            f"it needs a grid of {_shape_text(widths, classes)} points, and the limit is {most:,}"
        )
    return tuple(next_fast_len(int(width)) for width in widths)


def _shape_text(widths: Sequence[float] | Floats, classes: int) -> str:
    if not np.max(widths) < limits.LATTICE_POINTS:
        return "far too many"
    return " × ".join(f"{width:,.0f}" for width in [*widths, *[classes] * (classes > 1)])
