"""Minima on or beside a wall beyond which an integral diverges at infinity.

φ can stay finite up to such a wall, with a slope that grows only as the logarithm of the room left.
The minimum of a narrow resonance is then closer to it than any precision resolves. So the search
runs over that logarithm, and a tangent bounds how far φ can still fall.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    approximate,
    failed_where,
    finite,
    lower,
    magnitude,
    mid,
    upper,
    widened,
)
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, total, up_to_degree
from effluct.numeric.given.cgf import GivenCgf
from effluct.numeric.given.mesh import Panel
from effluct.numeric.given.quadrature import Quadrature
from effluct.numeric.minimise import convex, enclosure
from effluct.numeric.minimise.convex import Objective
from effluct.numeric.minimise.ladder import Goal, ladder, refine
from effluct.numeric.minimise.minimum import Minimum

_NEAR = 1 / 16  # the room below which the ordinary solver is not relied on


@dataclass(frozen=True)
class Wall:
    """Where a term c exp(a γ1 + b γ2) stops decaying towards an end. Its room is 1 − normal·γ."""

    quadrature: Quadrature
    end: Panel
    term: tuple[int, int, int]

    def normal(self, bits: int) -> Balls:
        with Arithmetic(bits + 16).active():
            columns, _ = self.quadrature.tables.far_columns(self.end, (bits + 16,), bits)
            c, a, b = columns[list(self.term), 0]
            return mid(-np.array([a, b]) / abs(c).log())


def walls_of(phi: GivenCgf) -> list[Wall]:
    """Candidates only: each use checks that φ does diverge behind the wall."""
    found: dict[tuple[float, ...], Wall] = {}
    for quadrature in phi.quadratures:
        terms = [term for unit in quadrature.integrand.sums for term in unit.terms]
        for end in (end for end in quadrature.mesh.ends if end.chart.power < 0):
            for wall in (Wall(quadrature, end, term) for term in terms):
                # A wall has the same normal however far out it is probed.
                rough, fine = (approximate(wall.normal(bits)) for bits in (64, 96))
                if (size := np.abs(fine).max()) > 0 and np.abs(rough - fine).max() < 1e-12 * size:
                    found.setdefault(tuple(np.where(np.abs(fine) > 1e-20 * size, fine, 0)), wall)
    return list(found.values())


@dataclass(frozen=True)
class _Parallel:
    """An objective at the points (1 − room) · foot + t · tangent, as a function of t."""

    objective: Objective
    foot: Numbers  # (variable, batch), the point of the wall that is nearest to the origin
    room: Numbers

    @property
    def tangent(self) -> Numbers:
        return np.stack([-self.foot[1], self.foot[0]])

    def take(self, rows: Indices) -> "_Parallel":
        return _Parallel(self.objective.take(rows), self.foot[:, rows], self.room[rows])

    def lengths(self) -> Numbers:
        return mid(self.room[None]) * 0 + 1

    def point(self, t: Numbers) -> Numbers:
        base = self.foot * (1 - self.room)
        return base if len(base) == 1 else base + self.tangent * t

    def __call__(self, t: Numbers, monomials: Monomials) -> Series:
        degree = monomials.degrees[-1]
        series = self.objective(self.point(t[0]), up_to_degree(2, degree))
        return Series(monomials, [_along(series, self.tangent, n) for n in range(degree + 1)])

    def lowest(self, start: Numbers, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        """The minimiser t and the curvature there. In one variable there is nothing to do."""
        if len(self.foot) == 1:
            return start, start
        along = Objective(self)  # type: ignore[arg-type]
        tolerances = convex.Tolerances(arithmetic.epsilon(0.5))
        t, curvature = convex.minimise(along, start[None], tolerances, arithmetic)
        return t[0], curvature[0]

    def profile(self, start: Numbers, arithmetic: Arithmetic) -> tuple[Numbers, ...]:
        """The minimiser t and the minimum, with its slope and curvature towards the wall."""
        t, bend = self.lowest(start, arithmetic)
        series = self.objective(self.point(t), up_to_degree(len(self.foot), 2))
        value, slope, half = (_along(series, self.foot, degree) for degree in range(3))
        if len(self.foot) == 2:
            mixed = _along(series, self.foot + self.tangent, 2) - half - bend / 2
            half = half - mixed * mixed / (2 * bend)
        return tuple(map(mid, (t, value, slope, 2 * half)))

    def bounded(self, t: Numbers, bend: Numbers, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        """The minimum over t and its slope towards the wall, with their error bounds."""
        if len(self.foot) == 1:
            value, slope = self.objective(self.point(t), up_to_degree(1, 1)).terms
            return value, slope * self.foot[0]
        along = Objective(self)  # type: ignore[arg-type]
        value, place = enclosure.by_gradients(along, t[None], bend[None], arithmetic)
        return value, _along(self.objective(self.point(place[0]), up_to_degree(2, 1)), self.foot, 1)


def _along(series: Series, direction: Numbers, degree: int) -> Numbers:
    """A Taylor coefficient along a direction."""

    def term(powers: tuple[int, ...]) -> Numbers:
        result = series.coefficient(*powers)
        for variable in np.repeat(np.arange(len(powers)), powers):
            result = result * direction[variable]
        return result

    return total(term(powers) for powers in series.monomials.powers if sum(powers) == degree)


class Approach:
    """Of a batch of minimisations to one wall."""

    def __init__(self, phi: GivenCgf, minimum: Minimum, wall: Wall) -> None:
        self._phi, self._minimum, self._wall = phi, minimum, wall

    def _parallel(self, arithmetic: Arithmetic, rows: Indices, room: Numbers) -> _Parallel:
        objective = self._minimum.objective(arithmetic, rows)
        normal = arithmetic.convert(self._wall.normal(arithmetic.bits))
        normal = (objective.evaluator.directions * normal[:, None]).sum(1)  # type: ignore[attr-defined]
        foot = np.broadcast_to(normal / (normal * normal).sum(0), (len(normal), len(rows)))
        return _Parallel(objective, foot, arithmetic.convert(room))

    def falling(self, rows: Indices) -> Indices:
        """Those rows whose objective still falls close to the wall. Floats need only guess it."""
        near, way, t = [rows[:0]], np.zeros(len(rows)), np.zeros(len(rows))
        with FLOAT64.active():
            while len(rows):
                parallel = self._parallel(FLOAT64.plain, rows, 1 - way)
                t, _, slope, curvature = parallel.profile(t, FLOAT64.plain)
                arrived = way == 1 - _NEAR
                near.append(rows[arrived & (slope < 0)])
                going = ~arrived & (slope / curvature < -1e-300) & (curvature > 0)
                way = np.minimum(np.maximum(way - 4 * slope / curvature, 4 * way), 1 - _NEAR)
                rows, way, t = rows[going], way[going], t[going]
        return np.concatenate(near)

    def negated(self, chosen: Indices, goal: Goal) -> Numbers:
        """Minus the minima, or NaN."""
        attempt = partial(self._attempt, chosen, goal)
        return refine(self._phi, goal, (1, len(chosen)), attempt, self._arithmetics(goal))[0]

    def _arithmetics(self, goal: Goal) -> Iterator[Arithmetic]:
        return (a for a in ladder(self._phi, goal) if 16 <= a.bits - goal.bits <= goal.bits + 100)

    def _attempt(
        self, chosen: Indices, goal: Goal, arithmetic: Arithmetic, rows: Indices
    ) -> Numbers:
        # By convexity a falling slope is below the depth reached, so this room will do.
        least = arithmetic.points(np.array([arb((1, -goal.bits - 4))] * len(rows)))
        rows = chosen[rows]
        room, t, value, curvature = self._locate(arithmetic.plain, rows, least, goal)
        wanted = goal.tolerance(value, arithmetic)
        width = np.minimum(mid(np.sqrt(wanted / (16 * np.abs(curvature)))), mid(room / 2))
        sides = [mid(room + width), mid(room - width)]
        (value, slope), (_, beyond) = (self._bounded(arithmetic, rows, side, t) for side in sides)
        ending = self._ends_behind(rows, least, t, goal)
        turned = lower(beyond) > 0
        reach = np.where(turned, 2 * width, sides[0] + least)
        drop = magnitude(slope) * reach * 0.53125  # half of it, and a little for rounding
        proven = (upper(slope) < 0) & (turned | ending)
        return failed_where(~proven, widened(mid(drop) - value, drop))[None]

    def _locate(
        self, plain: Arithmetic, rows: Indices, least: Numbers, goal: Goal
    ) -> tuple[Numbers, ...]:
        """The room at the minimum but no less than `least`; and t, the value and the curvature."""
        parallel = self._parallel(plain, rows, least)
        t, value, slope, curvature = parallel.profile(least * 0, plain)
        inner, room = np.flatnonzero(slope > 0), least.copy()

        def jet(part: Indices, depth: Numbers) -> tuple[Numbers, Numbers, int]:
            at = inner[part]
            room[at] = np.maximum(mid(np.exp(-depth)), least[at])
            found = replace(parallel, room=room).take(at).profile(t[at], plain)
            t[at] = np.where(finite(found[0]), found[0], t[at])
            _, value[at], slope, curvature[at] = found
            return slope, mid(curvature[at] * room[at]), 0

        if len(inner):
            start = plain.points(np.full(len(inner), -np.log(_NEAR)))
            sharpness = plain.epsilon((goal.bits / 2 + 4) / plain.bits)
            depth = convex.newton(jet, start, start * 4, sharpness, plain)
            room[inner] = np.maximum(mid(np.exp(-depth)), least[inner])
        return room, t, value, curvature

    def _bounded(
        self, arithmetic: Arithmetic, rows: Indices, room: Numbers, start: Numbers
    ) -> tuple[Numbers, Numbers]:
        t, bend = self._parallel(arithmetic.plain, rows, room).lowest(start, arithmetic.plain)
        return self._parallel(arithmetic, rows, room).bounded(t, bend, arithmetic)

    def _ends_behind(self, rows: Indices, least: Numbers, t: Numbers, goal: Goal) -> Mask:
        """Whether φ is infinite as far behind the wall as the least room is before it."""
        with (balls := goal.arithmetic).active():
            parallel = self._parallel(balls, rows, -least)
            directions = parallel.objective.evaluator.directions  # type: ignore[attr-defined]
            fields = (directions * parallel.point(balls.points(t))[:, None]).sum(0)
            return self._phi.diverges_at_an_end(fields, balls)
