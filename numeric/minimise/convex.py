"""Newton's method with safeguards, on a batch of convex functions, in any arithmetic.

It only locates minima. `enclosure` then proves how good they are.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, mid, nonzero
from effluct.numeric.arithmetic.linear import dot, take
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, up_to_degree
from effluct.numeric.minimise.cgf import Evaluator

Jet = Callable[[Indices, Numbers], tuple[Numbers, Numbers, Numbers]]  # (rows, x) -> the next three:
# slope, curvature, and a change of the function too small to matter

_FLOAT_EVALUATIONS = 200  # after which floats are taken to be chasing their own noise
_SHRINKAGE = 0.6  # a Newton step must be below this share of the last, to beat bisection
_SHORT_STEPS = 4  # each reaches four times as far as the last
_NEXT_STEP = 1024  # times the square of the sharpness: a step that need not be taken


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
    jet: Jet, x: Numbers, length: Numbers, sharpness: Numbers, arithmetic: Arithmetic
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


def _nested(
    objective: Objective,
    start: Numbers,
    sharpness: Numbers,
    flatness: Numbers,
    arithmetic: Arithmetic,
) -> tuple[Numbers, Numbers]:
    """In two variables `newton` is nested, because min_s f(s, t) is convex in t.

    Unlike a damped Newton method this follows the narrow curved valleys of stiff machines.
    """
    count, evaluations = start.shape[1], itertools.count()
    monomials = up_to_degree(len(start), 2)
    lengths = np.broadcast_to(objective.evaluator.lengths(), start.shape)
    latest = np.stack([start[0] * 0] * (len(monomials) + 1))  # x_1, then the terms found there

    def solve_first(batch: Indices, guess: Numbers, others: list[Numbers]) -> Numbers:
        def jet(rows: Indices, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
            part = objective if len(rows) == count else objective.take(batch[rows])
            series = part(np.stack([x, *(other[rows] for other in others)]), monomials)
            if not arithmetic.is_float:
                # A slope that is lost in rounding is as flat as can be told.
                for k in range(1, 1 + len(start)):
                    lost = finite(series.terms[k]) & ~nonzero(series.terms[k])
                    series.terms[k] = np.where(lost, arithmetic.zeros(1), series.terms[k])
            elif next(evaluations) > _FLOAT_EVALUATIONS:
                # The floats are chasing noise: stop here, and let balls take over.
                series.terms[1 : 1 + len(start)] = [x * 0] * len(start)
            series = series.map(mid)
            latest[:, batch[rows]] = np.stack([x, *series.terms])
            slope, curvature = series.terms[1], 2 * series.terms[1 + len(start)]
            return slope, curvature, np.abs(series.value) * flatness

        return newton(jet, guess, lengths[0, batch], sharpness, arithmetic)

    if len(start) == 1:
        return solve_first(np.arange(count), start[0], [])[None], 2 * latest[3:]
    valley = start.copy()
    hessian = np.stack([start[0] * 0] * 3)

    def along_valley(rows: Indices, t: Numbers) -> Numbers:
        return mid(valley[0, rows] - hessian[1, rows] * (t - valley[1, rows]))

    def outer_jet(rows: Indices, t: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        s = solve_first(rows, along_valley(rows, t), [t])
        seen, value, _, slope, half_11, mixed, half_22 = latest[:, rows]
        tilt = mid(mixed / (2 * half_11))
        curvature = mid(2 * half_22 - mixed * tilt)
        found = finite(s) & finite(tilt)
        valley[:, rows[found]] = np.stack([s, t])[:, found]
        hessian[:, rows[found]] = np.stack([2 * half_11, tilt, curvature])[:, found]
        missed = ~(found | finite(value))  # the whole line lies outside the domain
        return failed_where(missed, mid(slope + mixed * (s - seen))), curvature, 0 * t

    t = newton(outer_jet, start[1], lengths[1], sharpness, arithmetic)
    return np.stack([along_valley(np.arange(count), t), t]), hessian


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
    places, the Hessians there, and which problems have converged.
    """
    x, count = start.copy(), start.shape[1]
    hessian, done, rows = arithmetic.zeros(3, count), np.zeros(count, bool), np.arange(count)
    lengths = np.broadcast_to(objective.evaluator.lengths(), start.shape)
    previous = failed_where(True, x[0])  # the decrement of the last step, if that was a full one
    for iteration in itertools.count():
        part = objective if len(rows) == count else objective.take(rows)
        step, hessian[:, rows], decrement = _newton_step(part(x[:, rows], up_to_degree(2, 2)))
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
        if not len(rows := rows[brisk & ~done[rows]]):
            break
    return x, hessian, done


def minimise(
    objective: Objective,
    start: Numbers,
    sharpness: Numbers,
    flatness: Numbers,
    arithmetic: Arithmetic,
) -> tuple[Numbers, Numbers]:
    """The minimisers (variable, batch) in one or two variables, and the Hessians found there.

    In one variable, a point whose value is provably within `flatness`, relatively, of the minimum
    will do as well. A Hessian is given as f_11, or as f_11, f_12/f_11 and f_22 − f_12²/f_11.
    """
    if len(start) == 1:
        return _nested(objective, start, sharpness, flatness, arithmetic)
    x, hessian, done = _full_steps(objective, start, sharpness, arithmetic)
    if len(rows := np.flatnonzero(~done)):
        part = objective.take(rows)
        x[:, rows], hessian[:, rows] = _nested(
            part, start[:, rows], sharpness, flatness, arithmetic
        )
    return x, hessian
