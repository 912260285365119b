"""Following the minimiser of f + μB as μ shrinks, where the barrier B is infinite on some walls.

Damped Newton steps lead to the minimiser for each μ, and tangents from one μ to the next. Nothing
here is trusted: `confined` bounds the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from effluct.numeric.arithmetic.bounds import failed_where, finite, mid
from effluct.numeric.arithmetic.linear import dot
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.numeric.minimise.ladder import Goal

_MOST_STEPS = 3000
_CREEPING = 8  # steps along a wall that reach no minimiser, after which μ is raised again
_ASYMPTOTIC = 1e-6  # μ over the size of f, below which a parabola and one wall describe the path


class Quadratic(NamedTuple):
    """The gradient (k, batch) of a function, and its Hessian (k, k, batch)."""

    gradient: Array
    hessian: Array

    @classmethod
    def of(cls, series: Series, k: int) -> "Quadratic":
        gradient, second = np.stack(series.terms[1 : 1 + k]), series.terms[1 + k :]
        rows = [[2 * second[0]]]
        if k == 2:
            rows = [[2 * second[0], second[1]], [second[1], 2 * second[2]]]
        return cls(mid(gradient), mid(np.array(rows)))

    def plus(self, mu: Array, other: "Quadratic") -> "Quadratic":
        return Quadratic(*(mid(a + mu * b) for a, b in zip(self, other, strict=True)))

    def minus(self, sigma: Array | None) -> "Quadratic":
        """With x · sigma taken from the function."""
        return self if sigma is None else self._replace(gradient=mid(self.gradient - sigma))

    def factors(self) -> Array:
        """The Hessian as f_11, or as f_11, f_12/f_11 and f_22 − f_12²/f_11."""
        if len(self.gradient) == 1:
            return self.hessian[0]
        (h11, h12), (_, h22) = self.hessian
        return mid(np.stack([h11, h12 / h11, h22 - h12 / h11 * h12]))

    def solved(self, b: Array) -> Array:
        """Hessian⁻¹ · b."""
        if len(b) == 1:
            return mid(b / self.hessian[0])
        (h11, h12), (_, h22) = self.hessian
        second = mid((b[1] - h12 / h11 * b[0]) / (h22 - h12 / h11 * h12))
        return mid(np.stack([(b[0] - h12 * second) / h11, second]))

    def step(self) -> Array:
        return -self.solved(self.gradient)

    def length(self, step: Array) -> Array:
        """For the barrier, about 1 is the distance to the nearest wall."""
        return mid(np.sqrt(np.abs(mid((self.hessian * step * step[:, None]).sum(axis=(0, 1))))))


class Found(NamedTuple):
    """`drift` is how far the minimiser has still to go as μ vanishes. Failed rows are NaN.

    Where a `brief` path has stopped early, only x is given.
    """

    x: Array
    mu: Array
    hessian: Array
    drift: Array
    miss: Array  # the relative error of the drift
    resolved: Array  # whether rounding allowed as small a μ as the goal asks for


@dataclass
class Progress:
    """What one precision hands to the next, for each problem."""

    state: Array  # x, and then μ, which is 0 at the outset
    pressed: Array  # whether x seems to press against a wall: a guess that only steers the steps

    @classmethod
    def at_outset(cls, variables: int, count: int) -> "Progress":
        return cls(np.zeros((variables + 1, count)), np.zeros(count, bool))


class _Point:
    """f and B around x."""

    def __init__(self, objective: Any, x: Array) -> None:
        phi, walls = objective.evaluator.with_barrier(x, up_to_degree(len(x), 2), True)
        self.f = Quadratic.of(phi, len(x)).minus(objective.sigma)
        self.barrier = Quadratic.of(walls, len(x))
        self.value = mid(phi.value)
        if objective.sigma is not None:
            self.value = self.value - dot(objective.sigma, x)
        curved = finite(self.barrier.hessian + self.f.hessian).all(axis=(0, 1))
        self.inside = finite(self.value) & curved

    def at(self, mu: Array) -> Quadratic:
        return self.f.plus(mu, self.barrier)

    def bend(self, mu: Array, ratio: Array) -> Array:
        """What to add to the tangent from μ to ratio · μ, where f's own minimum is close to a wall.

        There the distance s to the wall falls as √μ, and tangents would only halve it each time.
        If the barrier has the share r of the curvature, s shrinks by the factor q that solves
        (1 − r) q² + (2r − 1) q = r · ratio, whereas the tangent has q = 1 − r (1 − ratio).
        """
        whole = self.at(mu)
        drift = whole.solved(self.barrier.gradient * mu)
        r = mid(mu * (self.barrier.length(drift) / whole.length(drift)) ** 2)
        linear = 2 * r - 1
        q = (np.sqrt(mid(linear * linear + 4 * (1 - r) * r * ratio)) - linear) / (2 * (1 - r))
        shared = (r > 0.1) & (r < 0.9)  # otherwise the tangent does well
        return np.where(shared, drift * ((1 - q) / r - (1 - ratio)), drift * 0)

    def first_mu(self, floor: Array) -> Array:
        """About the depth of the minimum, whether f's curvature or a wall decides that."""
        mu = floor + self.f.gradient[0] * 0
        for _ in range(10):
            depth = np.abs(dot(self.f.gradient, self.at(mu).solved(self.f.gradient)))
            mu = np.maximum(mid(np.sqrt(mid(mu * depth))), 4 * floor)
        return mu / 4


class Path:
    """In one arithmetic, within ν = `walls`. Rounding errs by a share of `rate` in f.

    `brief` stops at a minimiser that seems clear of all walls, whatever its μ.
    `until` gives the last μ from the size of f, in place of the goal.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        goal: Goal,
        walls: int,
        rate: Array,
        brief: bool = False,
        until: Callable[[Array], Array] | None = None,
    ) -> None:
        self.arithmetic, self.goal, self.walls = arithmetic.plain, goal, walls
        self.brief, self.until = brief, until
        self.noise = self.arithmetic.points(rate) * arithmetic.epsilon()
        self.floor = self.noise * 2**16  # for a μ that the goal does not set
        if not arithmetic.is_float:  # the bounds of balls need room
            self.floor = np.maximum(self.floor, mid(self.noise / arithmetic.epsilon(0.45)))

    def _target(self, here: _Point, size: Array, sliding: Array) -> tuple[Array, Array]:
        """The last μ, and whether rounding allows one as small as the goal asks for.

        Away from the walls only the rounding of f matters. Along a wall the bound on the slope
        grows as 1/μ, and balls need it below √μ.
        """
        arithmetic, least, floor = self.arithmetic, 16 * self.noise, self.floor
        shares = 8 * self.walls
        target = mid(self.goal.tolerance(here.value, arithmetic) / shares)
        if self.until is not None:
            target = mid(self.until(size))
        elif arithmetic.is_float:
            least = np.where(here.barrier.length(here.f.step()) < 0.25, least / shares, least)
        else:
            least = np.where(sliding, mid(self.noise / arithmetic.epsilon(0.5)), least)
            floor = np.maximum(floor, least)
        resolved = target > least
        return np.where(resolved, target, floor), resolved

    def _start(self, progress: Progress, rows: Array) -> Array:
        """An earlier goal may have left too small a μ for this precision. On a wall, start anew."""
        if progress.state.dtype != self.arithmetic.dtype:
            progress.state = self.arithmetic.points(progress.state)
        trial = progress.state[:, rows]
        worn = (trial[-1] > 0) & (trial[-1] < 16 * self.noise)
        trial[-1, worn] = self.floor[0]
        trial[:, worn & progress.pressed[rows]] = self.arithmetic.zeros(1)
        return trial

    def follow(self, objective: Any, progress: Progress, rows: Array) -> Found:
        """The objective is that of those rows of the progress, which is brought up to date."""
        arithmetic, trial = self.arithmetic, self._start(progress, rows)
        blank = failed_where(True, arithmetic.zeros(*[len(trial) - 1] * 2, len(rows)))
        vector, number, unresolved = blank[0].copy, blank[0, 0].copy, np.zeros(len(rows), bool)
        result = Found(vector(), number(), blank, vector(), number(), unresolved)
        last, live = arithmetic.zeros(*trial.shape), np.arange(len(rows))
        boldness, stalls, adrift = np.ones(len(rows)), *np.zeros((2, len(rows)), int)
        patience = np.full(len(rows), 150 + arithmetic.bits // 4 * (not arithmetic.is_float))
        for iteration in range(_MOST_STEPS):
            x, mu, at = trial[:-1], trial[-1], rows[live]
            here = _Point(objective.take(live), x)
            fresh, creeping = mu == 0, here.inside & (adrift >= _CREEPING)
            if (fresh | creeping).any():
                mu = np.where(fresh | creeping, np.maximum(mu, here.first_mu(self.floor)), mu)
            size, valid = mid(np.abs(here.value) + mu), here.inside
            target, resolved = self._target(here, size, progress.pressed[at] & (len(x) == 2))

            # How far this is from the minimiser for its μ: against the walls, and against √μ.
            whole = here.at(mu)
            step = whole.step()
            reach, miss = here.barrier.length(step), mid(whole.length(step) / np.sqrt(mu))
            if iteration == 0:  # a start from lower precision may be no good
                valid &= fresh | (miss < 1) | (reach < 0.25)
            centred = valid & (miss < 0.5)
            progress.state[:, at[centred]] = np.vstack([x, mu])[:, centred]
            adrift = np.where(centred | creeping, 0, adrift + (valid & (reach > 0.25)))
            # A long cycle makes a narrow, winding valley. Steps that descend it are not counted.
            patience = patience - ~(valid & (miss * miss * mu > size / 10**4)) - 10 * creeping

            arrived = centred & (mu <= 2 * target)
            stalls = np.where(arrived, stalls + 1, 0)
            close = mid(mu / size) if self.until else 0.02
            if (done := arrived & ((miss < close) | (stalls > 3))).any():
                drift = whole.solved(here.barrier.gradient * mu)
                told = done & (mu * (1000 * self.walls) < size)
                progress.pressed[at[told]] = (here.barrier.length(drift) > 0.7)[told]
                parts = (mid(x + step), mu, whole.hessian, drift, miss, resolved)
                for stored, found in zip(result, parts, strict=True):
                    stored[..., live[done]] = found[..., done]

            # From a centre the tangent leads to a smaller μ.
            ratio = np.minimum(mid(np.exp(np.log(mu / size) * (0.6 * boldness))), 0.2)
            ratio = np.maximum(ratio, mid(target / mu))
            onward = centred & ~arrived & (4 * miss * miss < ratio)
            lower = np.where(onward, mid(mu * ratio), mu)
            move = -whole.solved(here.at(lower).gradient)
            if (late := onward & (mu < size * _ASYMPTOTIC)).any():
                move = np.where(late, mid(move + here.bend(mu, ratio)), move)
            move = np.where(~onward & (reach > 0.25), move / (1 + reach), move)

            # Far from every wall any μ will do, but a long descent may still lead to one.
            leap = here.at(target).step()
            span, left = here.barrier.length(leap), mid(here.f.length(leap) ** 2 / size)
            free = (mu > 2 * target) & (span < 0.25)
            wary = np.maximum(target, np.minimum(mu, mid(size * left * left)))
            ahead = np.vstack([x + np.where(free, leap, move), np.where(free, wary, lower)])
            if self.brief:
                clear = free & valid & resolved & (span < 0.1) & (left < 1e-3)
                result.x[:, live[clear]], done = ahead[:-1, clear], done | clear

            # A point beyond a wall goes halfway back.
            boldness = np.where(valid, np.minimum(1, boldness * (1 + onward / 2)), boldness / 2)
            back = (last + trial) / 2 if iteration else last
            last = np.where(valid, np.vstack([x, mu]), last)
            trial = mid(np.where(valid, ahead, back))
            hopeful = (valid | ~fresh) & (boldness > 1e-9) & (patience > 0)
            going = ~done & finite(trial).all(axis=0) & hopeful
            if not going.any():
                break
            live, trial, last = live[going], trial[:, going], last[:, going]
            boldness, patience = boldness[going], patience[going]
            stalls, adrift = stalls[going], adrift[going]
        return result
