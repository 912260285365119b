"""Cutting a smooth stroke into panels on which its rates and increments are easy to integrate.

A function of the stroke maps fractions of it, as real or complex balls, to an array (row, point).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from flint import acb, arb

from effluct.numeric.arithmetic import taylor_ball
from effluct.numeric.arithmetic.arrays import Balls, Mask
from effluct.numeric.arithmetic.bounds import finite, magnitude, mid, radius
from effluct.numeric.arithmetic.series import total

Panel = tuple[int, int]  # (k, level) is the part [k, k + 1]/2^level of the stroke
Function = Callable[[Balls], Balls]

MAX_PANELS = 8192  # at 40 bits; each kink takes more as the precision rises
_TAME = 50  # how much larger a coefficient may be off the real axis than on it
_CROWD = 16  # undecided panels, from which it pays to try Taylor's formula on them
_complex_magnitude = np.frompyfunc(lambda z: z.abs_upper(), 1, 1)


@dataclass(frozen=True)
class Mesh:
    """`rough` are the panels, all negligibly short, that hold a kink or a step."""

    panels: list[Panel]
    rough: list[Panel]


class UnresolvedError(Exception):
    """No mesh will do. `row` is a coefficient that diverges, or None if one varies too fast."""

    def __init__(self, row: int | None) -> None:
        self.row = row


def resolve(coefficients: Function, bits: int, deepest: int, negligible: arb) -> Mesh:
    """Bisect until every coefficient is analytic and tame in a complex box around each panel.

    That guarantees rapid convergence on the panel, so no narrow pulse can slip between the nodes.
    A panel that never becomes tame, at a kink or a step, shrinks until bounds on it show that it
    changes no integral by more than 2^−bits. Only where a formula is 0/0, and so has no bounds,
    do samples have the last word, at the level `deepest`.
    """
    done: list[Panel] = []
    rough: list[Panel] = []
    pending, level = [0], 0
    peaks: list[Balls] = []  # of the samples so far, level by level
    integrals = np.zeros(1, object)  # of |coefficient| over the tame panels
    while pending:
        half = arb((1, -level - 1))
        centres = np.array([(2 * k + 1) * half for k in pending])
        inside = [coefficients(centres + half * x) for x in (-0.83, -0.31, 0.37, 0.89)]
        typical = total(map(magnitude, inside)) / len(inside)
        if not finite(typical).all():
            raise UnresolvedError(int(np.argmin(finite(typical).all(axis=1))))
        peaks.append(np.maximum.reduce([mid(typical).max(axis=1), *peaks[-1:]]))
        bound = _TAME * np.maximum(typical, peaks[0][:, None]) + negligible
        tame = _is_tame(coefficients, centres, half, bound)
        settled = np.all(tame, axis=0)
        integrals = mid(integrals + np.where(settled, typical, arb(0)).sum(axis=1) * 2 * half)
        done += [(k, level) for k, good in zip(pending, settled, strict=True) if good]
        if 2 * level >= bits and not settled.all():
            values = coefficients(centres + arb(0, half))
            small = _is_negligible(values, tame, 2 * half, integrals + negligible, bits) & ~settled
            if level >= deepest:
                _check_bounded(values[:, ~settled & ~small], peaks, arb((1, -bits)), negligible)
                small = ~settled
            rough += [(k, level) for k, good in zip(pending, small, strict=True) if good]
            settled = settled | small
        left = [k for k, good in zip(pending, settled, strict=True) if not good]
        pending, level = [2 * k + j for k in left for j in (0, 1)], level + 1
        if len(pending) > MAX_PANELS or len(done) > MAX_PANELS * max(1, bits // 40):
            raise UnresolvedError(None)
    return Mesh(sorted(done + rough, key=lambda panel: panel[0] << (level - panel[1])), rough)


def _is_tame(coefficients: Function, centres: Balls, half: arb, bound: Balls) -> Mask:
    """(row, panel): whether a coefficient stays below its bound throughout the complex box."""
    box = acb(arb(0, 1.5 * half), arb(0, half))
    tame = _complex_magnitude(coefficients(centres + box)) <= bound
    doubtful = np.flatnonzero(~tame.all(axis=0))
    if len(doubtful) > _CROWD:
        above = _complex_magnitude(coefficients(centres[doubtful] + acb(0, half)))
        hopeful = doubtful[(above <= bound[:, doubtful]).all(axis=0)]
        if len(hopeful):
            sharper = taylor_ball.enclose(coefficients, centres[hopeful], np.array([box]))
            tame[:, hopeful] |= _complex_magnitude(sharper) <= bound[:, hopeful]
    return tame


def _is_negligible(values: Balls, tame: Mask, width: arb, integrals: Balls, bits: int) -> Mask:
    """Whether each panel's share of any integral, times any untamed relative change, is small.

    The two factors may belong to different rows, as when a step in energy meets a spike in a rate.
    """
    bounded = finite(values).all(axis=0)
    values = np.where(bounded, values, arb(0))
    sizes = magnitude(values)
    share = mid(width * sizes / integrals[:, None]).max(axis=0)
    change = mid(radius(values) / np.maximum(sizes, integrals[:, None]))
    return bounded & (share * np.where(tame, arb(0), change).max(axis=0) < arb((1, -bits - 2)))


def _check_bounded(values: Balls, peaks: list[Balls], small: arb, negligible: arb) -> None:
    """At the deepest level, the samples must have stopped growing, and any bounds agree."""
    growing = ~(peaks[-1] <= 1.001 * peaks[-10] + negligible)
    if growing.any():
        raise UnresolvedError(int(np.argmax(growing)))
    if (finite(values) & ~(magnitude(values) <= _TAME * peaks[-1][:, None] + small)).any():
        raise UnresolvedError(None)


def find_negative(
    function: Function, panels: list[Panel], floors: Balls, deepest: int
) -> tuple[int, arb] | None:
    """A row and a negative value of it, or None once bounds keep each row above −floors[row]."""
    while panels:
        if len(panels) > MAX_PANELS:
            raise UnresolvedError(None)
        samples = function(spread(panels, 1))
        for row, point in np.argwhere(samples < 0).tolist():
            return row, samples[row, point]
        halves = np.array([arb((1, -level - 1)) for _, level in panels])
        centres = np.array([2 * k + 1 for k, _ in panels], object) * halves
        offsets = np.array([arb(0, half) for half in halves])
        proven = function(centres + offsets) >= -floors[:, None]
        doubtful = np.flatnonzero(~proven.all(axis=0))
        if len(doubtful) > _CROWD:
            sharper = taylor_ball.enclose_real(function, centres[doubtful], offsets[doubtful])
            proven[:, doubtful] |= sharper >= -floors[:, None]
        done = np.all(proven, axis=0)
        left = [panel for panel, good in zip(panels, done, strict=True) if not good]
        cuts = 3 if len(left) <= 4 else 1  # close in quickly on a rate that just touches zero
        left = [(k << cuts, level + cuts) for k, level in left if level < deepest]
        panels = [(k + j, level) for k, level in left for j in range(2**cuts)]
    return None


def steps(function: Function, mesh: Mesh, bits: int) -> Iterator[arb]:
    """The fractions, to within 2^−bits, at which a row jumps inside the stroke."""

    def rise(values: Balls) -> Balls:
        return np.abs(mid(np.diff(values, axis=1))).max(axis=0)

    for k, level in mesh.rough:
        if k in (0, 2**level - 1):  # the ends of a stroke may jump anyway
            continue
        width = arb((1, -level))
        low, width = (k - 1 / arb(3)).mid() * width, 2 * width  # off the step, if that is dyadic
        ends = function(np.array([low, low + width]))
        first = rise(ends)[0]
        for _ in range(max(bits - level + 1, 24)):
            width /= 2
            three = np.insert(ends, 1, function(np.array([low + width]))[:, 0], axis=1)
            before, after = rise(three)
            low, ends = (low, three[:, :2]) if before >= after else (low + width, three[:, 1:])
            if not max(before, after) > first / 8:
                break
        else:
            if (ends[:, 0] != ends[:, 1]).any():
                yield low.mid()


def spread(panels: list[Panel], count: int) -> Balls:
    """`count` points in each panel, at irrational places where no coincidence is to be feared."""
    offset = arb(0.5).sqrt()
    places = ((k + (j + offset) / count) / 2**level for k, level in panels for j in range(count))
    return np.fromiter(places, object)


def traced(function: Function, fractions: Balls, tolerance: float) -> Balls:
    """The fractions, and more, until straight lines between them follow every row.

    A line may miss by `tolerance` times the range of its row, as judged at a further point.
    """
    share, values = arb(0.2).sqrt(), function(fractions)
    cells = np.arange(len(fractions) - 1)
    for _ in range(12):
        inner = fractions[cells] + share * (fractions[cells + 1] - fractions[cells])
        found = function(inner)
        miss = found - values[:, cells] - share * (values[:, cells + 1] - values[:, cells])
        ranges = mid(values).max(axis=1) - mid(values).min(axis=1)
        bent = (np.abs(miss) > tolerance * ranges[:, None]).any(axis=0)
        if not bent.any():
            break
        places = cells[bent] + 1
        fractions = np.insert(fractions, places, inner[bent])
        values = np.insert(values, places, found[:, bent], axis=1)
        added = places + np.arange(len(places))
        cells = np.stack([added - 1, added], axis=1).ravel()
    return fractions
