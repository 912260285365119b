"""Newton's method with safeguards, on a batch of convex functions, in any arithmetic.

It only locates minima. `enclosure` then proves how good they are.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, mid, nonzero
from effluct.numeric.arithmetic.linear import dot, take
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.minimise.cgf import Evaluator

# (rows, x) -> the slope, the curvature, and a change of the function that is too small to matter
Jet = Callable[[Indices, Numbers], tuple[Numbers, Numbers, Numbers | float]]

_FLOAT_EVALUATIONS = 200  # after which floats are taken to be chasing their own noise
_SHRINKAGE = 0.6  # a Newton step must be below this share of the last, to beat bisection
_LOST = 64  # roundings, below which a difference of floats says nothing
_HASTY_STEPS = 16  # along a valley, which is enough where it has no kink
_SHORT_STEPS = 4  # each reaches four times as far as the last
_NEXT_STEP = 1024  # times the square of the sharpness: a step that need not be taken


class Tolerances(NamedTuple):
    sharpness: Numbers  # the share of x below which a step ends the iteration
    # In one variable, a value that is provably within this share of the minimum will do as well.
    flatness: Numbers | int = 0


@dataclass(frozen=True)
class Objective:
    """f(x) = φ(x) − x·sigma. Minus its minimum is the Legendre transform of φ."""

    evaluator: Evaluator
    sigma: Numbers | None = None

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        series = self.evaluator(x, monomials)
        if self.sigma is not None:
            series.terms[0] = series.value - dot(self.sigma, x)
            for k in range(len(x) if len(monomials) > 1 else 0):
                series.terms[1 + k] = series.terms[1 + k] - self.sigma[k]
        return series

    def take(self, rows: Indices) -> "Objective":
        sigma = None if self.sigma is None else take(self.sigma, rows)
        return Objective(self.evaluator.take(rows), sigma)


def newton(
    jet: Jet, x: Numbers, length: Numbers, sharpness: Numbers | float, arithmetic: Arithmetic
) -> Numbers:
    """The zero of each rising slope, or NaN. A NaN slope means 'too far from x = 0'.

    A Newton step is taken only while the steps shrink briskly. Otherwise the step doubles until
    the zero is bracketed, and then bisects. The iteration ends with a step below sharpness·|x|.
    """
    result = failed_where(True, x)
    rows = np.arange(len(x))
    length = np.broadcast_to(length, x.shape)
    low: Numbers = x
    high: Numbers = x
    previous: Numbers = length  # the last step that was taken
    proposed: Numbers = length  # and the last that Newton's method gave
    has_low = has_high = accepted = np.zeros(len(x), bool)
    before = x
    for iteration in range(120 if arithmetic.is_float else 200 + 2 * arithmetic.bits):
        slope, curvature, negligible = jet(rows, x)
        level = slope == 0
        step: Numbers = np.where(level, slope, mid(-slope / curvature))
        size, floor = np.abs(step), 8 * arithmetic.epsilon() * length
        usable = level | finite(step) & (curvature > 0)
        done = usable & (size <= sharpness * np.abs(x) + floor)
        # With the curvature steady, a full step that fails to shrink the next one has met rounding.
        steady = np.abs(curvature - before) < curvature / 16
        done |= usable & accepted & steady & (size > previous / 3)
        if done.all():
            result[rows] = mid(x + step)
            break
        valid = finite(slope)
        rising = np.where(valid, slope > 0, x > 0)
        low, high = np.where(rising, low, x), np.where(rising, x, high)
        has_low, has_high = has_low | ~rising, has_high | rising
        bracketed = has_low & has_high
        brisk = usable & (
            size <= (_SHRINKAGE * np.minimum(previous, proposed) if iteration else 3 * length)
        )
        accepted = done | brisk & (~bracketed | (x + step > low) & (x + step < high))
        stuck = np.zeros(len(x), bool)
        if not accepted.all():
            reach = 3 * np.maximum(previous, length)
            stride = np.where(usable, np.minimum(np.maximum(size, 2 * previous), reach), reach)
            search = np.where(valid, np.where(rising, -stride, stride), -0.75 * x)
            step = np.where(accepted, step, np.where(bracketed, (low + high) / 2 - x, search))
            narrow = (sharpness * sharpness + 4 * arithmetic.epsilon()) * np.abs(x) + floor
            flat = bracketed & (np.abs(slope) * (high - low) < negligible) & ~accepted
            step = np.where(flat, step * 0, step)
            done |= flat | bracketed & (high - low <= narrow)
            stuck = ~valid & ~bracketed & (np.abs(x) <= length / 1024)
        x, previous = mid(x + step), mid(np.abs(step))
        proposed = np.where(usable, mid(size), previous)
        result[rows[done]] = x[done]
        going, before = ~(done | stuck), curvature
        if not going.all():
            rows, x, low, high = rows[going], x[going], low[going], high[going]
            previous, proposed, length = previous[going], proposed[going], length[going]
            has_low, has_high = has_low[going], has_high[going]
            accepted, before = accepted[going], before[going]
            if len(rows) == 0:
                break
    return result


class _Sections:
    """Minimises along the first variable, at given values of the second if there is one."""

    def __init__(
        self, objective: Objective, start: Numbers, tolerances: Tolerances, arithmetic: Arithmetic
    ) -> None:
        self._objective, self._tolerances, self._arithmetic = objective, tolerances, arithmetic
        self._variables, self._evaluations = len(start), itertools.count()
        self.hasty = len(start) == 2  # whether to stop one step short of the valley's floor
        self._monomials = up_to_degree(len(start), 2)
        self.lengths = np.broadcast_to(objective.evaluator.lengths(), start.shape)
        # For each problem: the last x_1 that was looked at, and then the terms found there.
        self.latest = np.stack([start[0] * 0] * (len(self._monomials) + 1))

    def _terms(self, batch: Indices, x: Numbers) -> list[Numbers]:
        whole = len(batch) == self.lengths.shape[1]
        series = (self._objective if whole else self._objective.take(batch))(x, self._monomials)
        # Floats that take this long are chasing noise: they stop here, and balls take over.
        tired = self._arithmetic.is_float and next(self._evaluations) > _FLOAT_EVALUATIONS
        for k in range(1, 1 + self._variables):  # a slope that is lost in rounding counts as flat
            lost = tired | finite(series.terms[k]) & ~nonzero(series.terms[k])
            series.terms[k] = np.where(lost, self._arithmetic.zeros(1), series.terms[k])
        return series.map(mid).terms

    def minimiser(self, batch: Indices, guess: Numbers, *second: Numbers) -> Numbers:
        def jet(rows: Indices, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
            terms = self._terms(batch[rows], np.stack([x, *(t[rows] for t in second)]))
            self.latest[:, batch[rows]] = np.stack([x, *terms])
            slope, curvature = terms[1], 2 * terms[1 + self._variables]
            if self.hasty:
                near = _near_the_floor(terms, self.lengths[0, batch[rows]])
                slope = np.where(near, slope * 0, slope)
            return slope, curvature, np.abs(terms[0]) * self._tolerances.flatness

        sharpness = self._tolerances.sharpness
        return newton(jet, guess, self.lengths[0, batch], sharpness, self._arithmetic)


def _near_the_floor(terms: list[Numbers], length: Numbers) -> Mask:
    """Whether one more step in the first variable tells the slope along the valley well enough."""
    _, g1, g2, half_11, h12, _ = terms
    step = g1 / (2 * half_11)
    share = 16 * np.abs(step) / length
    return (half_11 > 0) & (share < 1) & (np.abs(h12 * step) * share < np.abs(g2 - h12 * step))


def _along_the_valley(
    objective: Objective, start: Numbers, tolerances: Tolerances, arithmetic: Arithmetic
) -> tuple[Numbers, Numbers]:
    """In two variables `newton` is nested, because min_s f(s, t) is convex in t.

    Unlike a damped Newton method this follows the narrow curved valleys of stiff machines.
    """
    sections = _Sections(objective, start, tolerances, arithmetic)
    valley, hessian = start.copy(), np.stack([start[0] * 0] * 3)

    def predicted(rows: Indices, t: Numbers) -> Numbers:
        return mid(valley[0, rows] - hessian[1, rows] * (t - valley[1, rows]))

    def jet(rows: Indices, t: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        s = sections.minimiser(rows, predicted(rows, t), t)
        seen, *terms = sections.latest[:, rows]
        value, g1, slope, half_11, mixed, half_22 = terms
        near = sections.hasty & finite(s) & _near_the_floor(terms, sections.lengths[0, rows])
        s = np.where(near, mid(seen - g1 / (2 * half_11)), s)
        tilt = mid(mixed / (2 * half_11))
        slope, curvature = mid(slope + mixed * (s - seen)), mid(2 * half_22 - mixed * tilt)
        found = finite(s) & finite(tilt)
        valley[:, rows[found]] = np.stack([s, t])[:, found]
        hessian[:, rows[found]] = np.stack([2 * half_11, tilt, curvature])[:, found]
        if arithmetic.is_float:  # a floor whose curvature is lost in rounding is as flat as any
            slope = np.where(np.abs(curvature) < _LOST * arithmetic.epsilon() * half_22, 0, slope)
        missed = ~(found | finite(value))  # the whole line lies outside the domain
        return failed_where(missed, slope), curvature, 0 * t

    def hasty_jet(rows: Indices, t: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        sections.hasty = next(steps) < _HASTY_STEPS
        return jet(rows, t) if sections.hasty else (0 * t, 0 * t, 0 * t)

    steps, length, sharpness = itertools.count(), sections.lengths[1], tolerances.sharpness
    t = newton(hasty_jet, start[1], length, sharpness, arithmetic)
    if not sections.hasty:  # beside a kink, a slope found in haste may have had the wrong sign
        t = newton(jet, np.where(finite(t), t, start[1]), length, sharpness, arithmetic)
    return np.stack([predicted(np.arange(len(t)), t), t]), hessian


def _newton_step(series: Series) -> tuple[Numbers, Numbers, Numbers]:
    """In two variables: the step, the Hessian, and twice the height above the minimum.

    The last is NaN where there is no value, or the Hessian is not positive definite.
    """
    value, g1, g2, half_11, h12, half_22 = series.map(mid).terms
    tilt = mid(h12 / (2 * half_11))
    curvature = mid(2 * half_22 - h12 * tilt)
    second = mid((tilt * g1 - g2) / curvature)
    step = mid(np.stack([-g1 / (2 * half_11) - tilt * second, second]))
    convex = finite(value) & (half_11 > 0) & (curvature > 0)
    decrement = failed_where(~convex, mid(-g1 * step[0] - g2 * step[1]))
    return step, np.stack([2 * half_11, tilt, curvature]), decrement


def _full_steps(
    objective: Objective, start: Numbers, sharpness: Numbers, arithmetic: Arithmetic
) -> tuple[Numbers, Numbers, Mask]:
    """Plain Newton steps in two variables, for as long as they shrink briskly.

    The first few may be cut short, so that no step leads far beyond what has been seen. Returns the
    minimisers or else the lowest places seen, the Hessians, and which problems have converged.
    """
    x, count = start.copy(), start.shape[1]
    hessian, done, rows = arithmetic.zeros(3, count), np.zeros(count, bool), np.arange(count)
    lengths = np.broadcast_to(objective.evaluator.lengths(), start.shape)
    previous = failed_where(True, x[0])  # the decrement of the last step, if that was a full one
    lowest, least = start.copy(), failed_where(True, x[0])
    for iteration in itertools.count():
        part = objective if len(rows) == count else objective.take(rows)
        series = part(x[:, rows], up_to_degree(2, 2))
        step, hessian[:, rows], decrement = _newton_step(series)
        lower = finite(series.value) & ~(mid(series.value) >= least[rows])
        lowest[:, rows[lower]], least[rows[lower]] = x[:, rows[lower]], mid(series.value)[lower]
        size = mid(np.abs(step) / (np.abs(x[:, rows]) + lengths[:, rows] / 1024)).max(axis=0)
        excess = mid(np.abs(step) / (3 * (np.abs(x[:, rows]) + lengths[:, rows]))).max(axis=0)
        fresh, cut = ~finite(previous[rows]), excess > 1
        ratio = np.where(fresh, size, mid(decrement / previous[rows]))
        brisk = finite(decrement) & (fresh | (ratio < _SHRINKAGE**3))
        brisk &= ~cut | (iteration < _SHORT_STEPS)
        x[:, rows] = mid(x[:, rows] + np.where(cut, step / excess, step))
        previous[rows] = failed_where(cut, decrement)
        # The steps shrink quadratically, so the next would be this one times their ratio squared.
        done[rows] = brisk & (size * np.minimum(ratio, 1) <= sharpness * sharpness * _NEXT_STEP)
        done[rows] |= finite(decrement) & ~nonzero(np.stack(series.terms[1:3])).any(axis=0)
        if not len(rows := rows[brisk & ~done[rows]]):
            break
    return np.where(done, x, lowest), hessian, done


def condition_bits(hessian: Floats, arithmetic: Arithmetic) -> int:
    """How many bits cancel in the determinant of the worst Hessian, as far as these floats show."""
    shares = np.abs(hessian[2]) / (hessian[2] + hessian[0] * hessian[1] ** 2)
    return int(-np.log2(np.fmin.reduce(np.maximum(shares, arithmetic.epsilon()), initial=1)))


def minimise(
    objective: Objective, start: Numbers, tolerances: Tolerances, arithmetic: Arithmetic
) -> tuple[Numbers, Numbers]:
    """The minimisers (variable, batch) in one or two variables, and the Hessians found there.

    A Hessian is given as f_11, or as f_11, f_12/f_11 and f_22 − f_12²/f_11.
    """
    if len(start) == 1:
        line = _Sections(objective, start, tolerances, arithmetic)
        return line.minimiser(np.arange(start.shape[1]), start[0])[None], 2 * line.latest[3:]
    x, hessian, done = _full_steps(objective, start, tolerances.sharpness, arithmetic)
    if len(rows := np.flatnonzero(~done)):
        found = _along_the_valley(objective.take(rows), x[:, rows], tolerances, arithmetic)
        x[:, rows], hessian[:, rows] = found
    return x, hessian
