"""The barrier method: following the minimiser of f + μB, the central path, as μ shrinks.

B is infinite on some walls. Damped Newton steps lead to the minimiser for each μ, and tangents from
one μ to the next. Nothing here is trusted: `confined` bounds the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, mid
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.numeric.minimise.cgf import Walled
from effluct.numeric.minimise.convex import Objective
from effluct.numeric.minimise.ladder import Goal

# Steps are measured by the barrier's Hessian, in which the nearest wall is about 1 away.
_SHORT = 0.25  # such a step needs no damping, and hardly feels the walls
_CLEAR = 0.1  # such a step to the minimiser of f shows it to be clear of the walls
_ACTIVE = 0.7  # the path's tangent is 1 long if it ends on a wall, and tends to 0 if it does not
# Newton's decrement, in units of √μ.
_CENTRED = 0.5  # from here on Newton's method converges quadratically
_FINAL = 0.02  # the step that follows leaves an error of the square of this
# Shares of the size of f.
_ASYMPTOTIC = 1e-6  # a μ below which a parabola and one wall describe the path
_NEGLIGIBLE = 1e-3  # a gap to the minimum that no longer moves the minimiser much
_DESCENT = 1e-4  # a fall that counts as progress, however many steps have gone before
# μ falls at least fivefold in a step, and superlinearly once it is small.
_SLOWEST_FALL, _ORDER = 0.2, 0.6
_ROUNDINGS = 16  # of f, below which a μ has no effect that can be told
_MAX_DAMPED = 8  # steps along a wall that reach no minimiser, after which μ is raised again
_MAX_STALLS = 3  # steps at the last μ that miss `_FINAL`, which shows that they have met rounding
_MAX_IDLE, _MAX_STEPS = 150, 3000  # steps without descent, and in all
_RESTART_COST = 10  # idle steps for each time that μ is raised, so that it cannot go on for ever
_LEAST_PACE = 1e-9  # which some thirty steps back from beyond a wall reach


def walled(objective: Objective) -> Walled:
    return cast(Walled, objective.evaluator)


class Quadratic(NamedTuple):
    """The gradient (k, batch) of a function of one or two variables, and its Hessian."""

    gradient: Numbers
    hessian: Numbers

    @classmethod
    def of(cls, series: Series, sigma: Numbers | None = None) -> "Quadratic":
        """From a series of second order, with x · sigma taken from it."""
        k = len(series.monomials.powers[0])
        gradient, second = np.stack(series.terms[1 : 1 + k]), series.terms[1 + k :]
        rows = [[2 * second[0]]]
        if k == 2:
            rows = [[2 * second[0], second[1]], [second[1], 2 * second[2]]]
        return cls(mid(gradient if sigma is None else mid(gradient) - sigma), mid(np.array(rows)))

    def plus(self, mu: Numbers, other: "Quadratic") -> "Quadratic":
        return Quadratic(*(mid(a + mu * b) for a, b in zip(self, other, strict=True)))

    def factors(self) -> Numbers:
        """The Hessian as f_11, or as f_11, f_12/f_11 and f_22 − f_12²/f_11."""
        if len(self.gradient) == 1:
            return self.hessian[0]
        (h11, h12), (_, h22) = self.hessian
        return mid(np.stack([h11, h12 / h11, h22 - h12 / h11 * h12]))

    def solved(self, b: Numbers) -> Numbers:
        """Hessian⁻¹ · b."""
        if len(b) == 1:
            return mid(b / self.hessian[0])
        first, tilt, rest = self.factors()
        second = mid((b[1] - tilt * b[0]) / rest)
        return mid(np.stack([b[0] / first - tilt * second, second]))

    def step(self) -> Numbers:
        return -self.solved(self.gradient)

    def length(self, step: Numbers) -> Numbers:
        """In the norm that the Hessian defines."""
        return mid(np.sqrt(np.abs(mid((self.hessian * step * step[:, None]).sum(axis=(0, 1))))))


class Centre(NamedTuple):
    """The minimisers of f + μB. Failed rows are NaN; a `brief` path may give nothing but x."""

    x: Numbers
    mu: Numbers
    hessian: Numbers
    tangent: Numbers  # how far x has still to go as μ vanishes
    decrement: Numbers  # Newton's, which is also the relative error of the tangent
    resolved: Mask  # whether rounding allowed as small a μ as the goal asks for


@dataclass
class WarmStart:
    """What one precision hands to the next, for each problem."""

    state: Numbers  # x, and then μ, which is 0 at the outset
    active: Mask  # whether x seems to press against a wall: a guess that only steers the steps

    @classmethod
    def at_origin(cls, variables: int, count: int) -> "WarmStart":
        return cls(np.zeros((variables + 1, count)), np.zeros(count, bool))


class _Iterate:
    """f and B around x, and Newton's step for f + μB. Where `restart` says so, μ is set anew."""

    def __init__(self, objective: Objective, state: Numbers, restart: Mask, floor: Numbers) -> None:
        self.x, self.mu = x, mu = state[:-1], state[-1]
        phi, barrier = walled(objective).with_barrier(x, up_to_degree(len(x), 2), True)
        self.f, self.barrier = Quadratic.of(phi, objective.sigma), Quadratic.of(barrier)
        self.value = mid(phi.value) - (0 if objective.sigma is None else dot(objective.sigma, x))
        curved = finite(self.barrier.hessian + self.f.hessian).all(axis=(0, 1))
        self.inside = finite(self.value) & curved
        if (restart := restart & self.inside).any():
            self.mu = mu = np.where(restart, np.maximum(mu, self._first_mu(floor)), mu)
        self.size, self.whole = mid(np.abs(self.value) + mu), self.at(mu)
        self.step = self.whole.step()
        self.reach = self.barrier.length(self.step)
        self.decrement = mid(self.whole.length(self.step) / np.sqrt(mu))

    def at(self, mu: Numbers) -> Quadratic:
        return self.f.plus(mu, self.barrier)

    def _first_mu(self, floor: Numbers) -> Numbers:
        """About the depth of the minimum, whether f's curvature or a wall decides that."""
        mu = floor + self.f.gradient[0] * 0
        for _ in range(10):  # each round halves the error of ln μ
            depth = np.abs(dot(self.f.gradient, self.at(mu).solved(self.f.gradient)))
            mu = np.maximum(mid(np.sqrt(mid(mu * depth))), 4 * floor)
        return mu / 4

    def tangent(self) -> Numbers:
        return self.whole.solved(self.barrier.gradient * self.mu)

    def _bend(self, ratio: Numbers) -> Numbers:
        """What to add to the tangent from μ to ratio · μ, where f's own minimum is close to a wall.

        There the distance s to the wall falls as √μ, and tangents would only halve it each time.
        If the barrier has the share r of the curvature, s shrinks by the factor q that solves
        (1 − r) q² + (2r − 1) q = r · ratio, whereas the tangent has q = 1 − r (1 − ratio).
        """
        tangent = self.tangent()
        r = mid(self.mu * (self.barrier.length(tangent) / self.whole.length(tangent)) ** 2)
        linear = 2 * r - 1
        q = (np.sqrt(mid(linear * linear + 4 * (1 - r) * r * ratio)) - linear) / (2 * (1 - r))
        shared = (r > 0.1) & (r < 0.9)  # otherwise the tangent does well
        return np.where(shared, tangent * ((1 - q) / r - (1 - ratio)), tangent * 0)

    def along_path(self, target: Numbers, pace: Floats, centred: Mask) -> tuple[Numbers, Mask]:
        """The next x and μ, and where μ has fallen, as it does once x is close enough."""
        ratio = mid(np.exp(np.log(self.mu / self.size) * (_ORDER * pace)))
        ratio = np.maximum(np.minimum(ratio, _SLOWEST_FALL), mid(target / self.mu))
        onward = centred & (4 * self.decrement**2 < ratio)
        mu = np.where(onward, mid(self.mu * ratio), self.mu)
        move = -self.whole.solved(self.at(mu).gradient)
        if (late := onward & (self.mu < self.size * _ASYMPTOTIC)).any():
            move = np.where(late, mid(move + self._bend(ratio)), move)
        move = np.where(~onward & (self.reach > _SHORT), move / (1 + self.reach), move)
        return np.vstack([self.x + move, mu]), onward

    def leap(self, target: Numbers) -> tuple[Numbers, Mask, Mask]:
        """The x and μ of Newton's step for the last μ; where it is short; and where it is final.

        Far from every wall any μ will do. But a long descent may still lead to one, so μ falls only
        with the gap that is left.
        """
        step = self.at(target).step()
        reach, gap = self.barrier.length(step), mid(self.f.length(step) ** 2 / self.size)
        mu = np.maximum(target, np.minimum(self.mu, mid(self.size * gap * gap)))
        short = (self.mu > 2 * target) & (reach < _SHORT)
        return np.vstack([self.x + step, mu]), short, short & (reach < _CLEAR) & (gap < _NEGLIGIBLE)


@dataclass
class _Pending:
    """The problems that are still being followed, along the last axis of each part."""

    rows: Indices
    trial: Numbers  # x and μ
    accepted: Numbers  # the last trial that lay inside
    pace: Floats  # at which μ falls: 1 at first, and less after a step beyond a wall
    damped: Indices  # steps since x was last centred
    stalls: Indices  # steps at the last μ
    idle: Indices  # steps without descent

    def count(self, here: _Iterate, valid: Mask, centred: Mask, arrived: Mask) -> None:
        restarted = valid & (self.damped >= _MAX_DAMPED)
        self.damped = np.where(
            centred | restarted, 0, self.damped + (valid & (here.reach > _SHORT))
        )
        self.stalls = np.where(arrived, self.stalls + 1, 0)
        # A long cycle makes a narrow, winding valley, which may take any number of steps.
        descending = valid & (here.decrement**2 * here.mu > here.size * _DESCENT)
        self.idle = self.idle + ~descending + _RESTART_COST * restarted

    def move(self, here: _Iterate, valid: Mask, ahead: Numbers, onward: Mask) -> None:
        """To the point ahead, or from beyond a wall halfway back."""
        self.pace = np.where(valid, np.minimum(1, self.pace * (1 + onward / 2)), self.pace / 2)
        self.trial = mid(np.where(valid, ahead, (self.accepted + self.trial) / 2))
        self.accepted = np.where(valid, np.vstack([here.x, here.mu]), self.accepted)

    def only(self, chosen: Mask) -> "_Pending":
        return _Pending(*(part[..., chosen] for part in vars(self).values()))


class CentralPath:
    """In one arithmetic, within ν = `walls`. Rounding errs by a share of `rate` in f.

    `brief` stops at a minimiser that seems clear of all walls, whatever its μ.
    `until` gives the last μ from the size of f, in place of the goal.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        goal: Goal,
        walls: int,
        rate: Numbers,
        brief: bool = False,
        until: Callable[[Numbers], Numbers] | None = None,
    ) -> None:
        self.arithmetic, self.goal, self.walls = arithmetic.plain, goal, walls
        self.brief, self.until = brief, until
        self.noise = self.arithmetic.points(rate) * arithmetic.epsilon()
        self.floor = self.noise * 2**16  # well clear of rounding, for a μ that no goal sets
        self.max_idle = _MAX_IDLE
        if not arithmetic.is_float:  # the bounds of balls need room, and their digits more steps
            self.floor = np.maximum(self.floor, mid(self.noise / arithmetic.epsilon(0.45)))
            self.max_idle += arithmetic.bits // 4

    def _target(self, here: _Iterate, sliding: Mask) -> tuple[Numbers, Mask]:
        """The last μ, and whether rounding allows one as small as the goal asks for.

        Away from the walls only the rounding of f matters. Along a wall the bound on the slope
        grows as 1/μ, and balls need it below √μ.
        """
        arithmetic, least, floor = self.arithmetic, _ROUNDINGS * self.noise, self.floor
        shares = 8 * self.walls  # so that the gap νμ takes an eighth of the tolerance
        target = mid(self.goal.tolerance(here.value, arithmetic) / shares)
        if self.until is not None:
            target = mid(self.until(here.size))
        elif arithmetic.is_float:
            least = np.where(here.barrier.length(here.f.step()) < _SHORT, least / shares, least)
        else:
            least = np.where(sliding, mid(self.noise / arithmetic.epsilon(0.5)), least)
            floor = np.maximum(floor, least)
        resolved = target > least
        return np.where(resolved, target, floor), resolved

    def _begin(self, start: WarmStart, rows: Indices) -> _Pending:
        """An earlier goal may have left too small a μ for this precision. On a wall, start anew."""
        if start.state.dtype != self.arithmetic.dtype:
            start.state = self.arithmetic.points(start.state)
        trial, count = start.state[:, rows], len(rows)
        worn = (trial[-1] > 0) & (trial[-1] < _ROUNDINGS * self.noise)
        trial[-1, worn] = self.floor[0]
        trial[:, worn & start.active[rows]] = self.arithmetic.zeros(1)
        # A start that proves no good goes halfway back to its own negative, which is the origin.
        return _Pending(np.arange(count), trial, -trial, np.ones(count), *np.zeros((3, count), int))

    def follow(self, objective: Objective, start: WarmStart, rows: Indices) -> Centre:
        """The objective is that of those rows of the start, which is brought up to date."""
        pending, variables = self._begin(start, rows), len(start.state) - 1
        blank = failed_where(True, self.arithmetic.zeros(variables, variables, len(rows)))
        vector, number = blank[0].copy, blank[0, 0].copy
        result = Centre(vector(), number(), blank, vector(), number(), np.zeros(len(rows), bool))
        for iteration in range(_MAX_STEPS):
            at, fresh = rows[pending.rows], pending.trial[-1] == 0
            restart = fresh | (pending.damped >= _MAX_DAMPED)
            here = _Iterate(objective.take(pending.rows), pending.trial, restart, self.floor)
            target, resolved = self._target(here, start.active[at] & (variables == 2))
            valid = here.inside
            if iteration == 0:  # a start from a lower precision must be near the path
                valid &= fresh | (here.decrement < 1) | (here.reach < _SHORT)
            centred = valid & (here.decrement < _CENTRED)
            arrived = centred & (here.mu <= 2 * target)
            start.state[:, at[centred]] = np.vstack([here.x, here.mu])[:, centred]
            pending.count(here, valid, centred, arrived)

            final = mid(here.mu / here.size) if self.until else _FINAL
            done = arrived & ((here.decrement < final) | (pending.stalls > _MAX_STALLS))
            if done.any():
                tangent = here.tangent()
                told = done & (here.mu * self.walls < here.size * _NEGLIGIBLE)
                start.active[at[told]] = (here.barrier.length(tangent) > _ACTIVE)[told]
                x = mid(here.x + here.step)
                centre = Centre(x, here.mu, here.whole.hessian, tangent, here.decrement, resolved)
                for stored, found in zip(result, centre, strict=True):
                    stored[..., pending.rows[done]] = found[..., done]
            if done.all():
                break

            ahead, onward = here.along_path(target, pending.pace, centred & ~arrived)
            landing, short, clear = here.leap(target)
            clear &= valid & resolved & self.brief
            result.x[:, pending.rows[clear]] = landing[:-1, clear]
            pending.move(here, valid, np.where(short, landing, ahead), onward)
            hopeful = (
                (valid | ~fresh) & (pending.pace > _LEAST_PACE) & (pending.idle < self.max_idle)
            )
            pending = pending.only(hopeful & finite(pending.trial).all(axis=0) & ~done & ~clear)
            if len(pending.rows) == 0:
                break
        return result
