"""Adaptive quadrature of a Taylor series in the fields, with its error added to the bounds.

Each point of a batch refines the first mesh for itself, so no result depends on earlier calls.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Floats, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    lower,
    magnitude,
    mid,
    radius,
    widened,
)
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Series, up_to_degree
from effluct.numeric.given.integrand import Breach, Integrand, Points
from effluct.numeric.given.mesh import ChartMesh, Panel, SingularError
from effluct.numeric.given.rules import degree_for
from effluct.numeric.given.survey import NotRealError
from effluct.numeric.given.tables import NodeTables
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.given.pieces import Piece, zeros

_NODES_AT_ONCE = 12_000  # so that the temporaries stay in the processor's cache
_ROUNDINGS = 16  # a rule has converged once its error is that of so many roundings
# Probes lie 2^step times further towards an end than its panel. Floats try the near ones, and a
# mass that falls between them clears the end. The far ones lie beyond the working precision.
_NEAR_PROBES, _FAR_PROBES = (24, 36), (16, 24, 32)
_NO_MASS = 1e-200  # in floats, a mass below this is only the allowance for underflow
_ROUGH = 1e-10  # the tolerance without error bounds, which only serves to locate a minimum


class Outcome:
    """Sums (point, term). Some `failed`; and at points `outside` the domain, φ is infinite."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self.sums = points.arithmetic.zeros(len(points), len(points.monomials))
        self.failed = np.zeros(self.sums.shape, bool)
        self.failed[~finite(points.fields).all(axis=0)] = True
        self.outside = np.zeros(len(points), bool)
        self.outward = np.zeros(self.sums.shape)  # the slopes, scaled, of a series that rises there

    def exclude(self, rows: Indices, breaches: list[Breach]) -> None:
        linear = np.flatnonzero(np.array(self._points.monomials.degrees) == 1)
        for where, series in breaches:
            if not where.any():
                continue
            found = np.flatnonzero(where.any(axis=1))
            at = found, where[found].argmax(axis=1)
            self.outside[rows[found]] = self.failed[rows[found]] = True
            if len(linear):
                slopes = np.stack(
                    [mid(np.broadcast_to(series.terms[k], where.shape)[at]) for k in linear]
                )
                slopes = slopes / mid(np.abs(slopes)).max(axis=0)
                self.outward[np.ix_(rows[found], linear)] = slopes.astype(float).T

    def replace(self, rows: Indices, other: "Outcome") -> None:
        self.sums[rows] = other.sums
        self.failed[rows], self.outside[rows] = other.failed, other.outside
        self.outward[rows] = other.outward


def summed(outcomes: Sequence[Outcome], points: Points) -> Series:
    """An integral from the outcomes of its pieces. A term that failed in any of them is NaN."""
    sums = points.arithmetic.zeros(len(points), len(points.monomials))
    for outcome in outcomes:
        sums = sums + failed_where(outcome.failed | ~finite(outcome.sums), outcome.sums)
    return Series(points.monomials, [sums[:, k] for k in range(len(points.monomials))])


class Quadrature:
    """Of one smooth piece. The arithmetic of the points must be active."""

    def __init__(self, piece: Piece, depth: int) -> None:
        self.integrand = Integrand(piece.integrand)
        self.mesh = ChartMesh(piece, self.integrand.watched, depth)
        self.tables = NodeTables(self.integrand, self.mesh)
        self._start = self.tables.numbers(self.mesh.panels)
        with FLOAT64.active():  # what the first cumulants need, nearly every point will need
            axes = FLOAT64.convert(np.eye(2)[..., None])
            origin = Points(FLOAT64, FLOAT64.zeros(2, 1), axes, up_to_degree(2, 2))
            used = self._refine(origin, outcome := self.ends(origin))
        if not outcome.failed.any():
            self._start = used

    def __call__(self, points: Points) -> Outcome:
        arithmetic = points.arithmetic
        bounded = points.converted(replace(arithmetic, bounded=True))
        outcome = self.ends(bounded)
        if arithmetic.bounded or len(points.monomials) == 1:
            # Values without bounds are taken to be as good as those with, so they come from them.
            self._refine(bounded, outcome)
            outcome.sums = arithmetic.convert(outcome.sums) if arithmetic.is_float else outcome.sums
            return outcome
        hopeless, outcome.sums = outcome.failed.any(axis=1), mid(outcome.sums)
        self._refine(points, outcome)
        # Plain floats cannot tell rounding from a rule that has not converged.
        rows = np.flatnonzero(outcome.failed.any(axis=1) & ~hopeless & ~outcome.outside)
        if len(rows):
            again = self(bounded[rows])
            again.sums = mid(again.sums)
            outcome.replace(rows, again)
        return outcome

    def ends(self, points: Points) -> Outcome:
        """Which terms diverge at an end, judged by probes very far towards it."""
        outcome = Outcome(points)
        ends, bits, count = self.mesh.ends, points.arithmetic.bits, len(points)
        doubtful = np.ones((count, len(ends)), bool)
        if points.arithmetic.is_float and ends and count:
            masses = self._probe(ends, _NEAR_PROBES, points)[0].reshape(-1, count, len(ends), 2)
            before, after = lower(np.abs(masses[..., 0])), magnitude(masses[..., 1])
            doubtful = ~np.all(after < before / 4 + _NO_MASS, axis=0)
        for end, chosen in zip(ends, doubtful.T, strict=True):
            if len(rows := np.flatnonzero(chosen & ~outcome.failed[:, 0])):
                with (fine := Arithmetic(2 * bits + 96)).active():
                    steps = tuple(bits + step for step in _FAR_PROBES)
                    masses, breaches = self._probe([end], steps, _sharpened(points[rows], fine))
                    outcome.failed[rows] |= _growing(masses).T
                    outcome.exclude(rows, breaches)
        return outcome

    def _probe(
        self, ends: list[Panel], steps: tuple[int, ...], points: Points
    ) -> tuple[Numbers, list[Breach]]:
        """The integral per e-fold of the distance, (term, point, probe), end after end."""
        tables = [self.tables.probes(end, steps, points.arithmetic) for end in ends]
        table = np.concatenate(tables, -1)[:, np.zeros(len(points), int)]
        series, breaches = self.integrand(table[:-1], points)
        masses = np.stack(series.terms) * table[-1]
        if not points.arithmetic.is_float:
            growing = _growing(masses)[0]
            sign = np.where(mid(masses[0, :, -1:]) < 0, -1, 1).astype(object)
            breaches.append((growing[:, None], series[:, -1:] * sign))
        return masses, breaches

    def _refine(self, points: Points, outcome: Outcome) -> Indices:
        """Adds the integrals to the outcome, and returns the panels that gave them."""
        arithmetic, count = points.arithmetic, len(points)
        live = np.flatnonzero(~outcome.failed[:, 0])
        rows, panels = np.repeat(live, len(self._start)), np.tile(self._start, len(live))
        tolerance = _ROUNDINGS * arithmetic.epsilon() if arithmetic.bounded else _ROUGH
        # A singular point takes a few panels for each bit. Plain floats give up early, for bounds.
        extra = arithmetic.bits * (24 if arithmetic.bounded else 4)
        budget = np.full(count, 4 * len(self._start) + extra)
        sizes, used = mid(outcome.sums) * 0, [panels[:0]]
        while len(rows):
            values, errors, noise = self._estimates(points, rows, panels, outcome)
            shares = mid(np.abs(values))
            scale = sizes + scatter_sum(shares, rows, count)
            if not arithmetic.bounded:
                noise = _plain_noise(points, scale)[rows]
            met = mid(errors) <= mid(scale[rows] * tolerance + 2 * noise)
            done = (met | outcome.failed[rows]).all(axis=1)
            if done.any():
                outcome.sums = outcome.sums + scatter_sum(
                    widened(values, errors)[done], rows[done], count
                )
                sizes = sizes + scatter_sum(shares[done], rows[done], count)
                used.append(panels[done])
            rows = rows[~done]
            panels, parts = self.tables.split(panels[~done])
            outcome.failed[rows[parts == 0]] = True
            rows = np.repeat(rows, parts)
            budget -= np.bincount(rows, minlength=count)
            outcome.failed[budget < 0] = True
            going = ~outcome.failed[rows, 0]
            rows, panels = rows[going], panels[going]
        return np.concatenate(used)

    def _estimates(
        self, points: Points, rows: Indices, panels: Indices, outcome: Outcome
    ) -> tuple[Numbers, Numbers, Numbers]:
        """(panel, term): the integrals, their estimated errors, and the rounding in those."""
        arithmetic, chunks = points.arithmetic, []
        step = max(1, _NODES_AT_ONCE // degree_for(arithmetic.bits))
        table, places = self.tables.of(panels, arithmetic)
        for first in range(0, len(rows), step):
            part, at = table[:, places[first : first + step]], rows[first : first + step]
            series, breaches = self.integrand(part[:-3], points[at])
            outcome.exclude(at, breaches)
            chunks.append(_weighted(np.stack(series.terms), part[-3:]))
        sums = np.concatenate(chunks, axis=1)
        broken = ~finite(sums).all(axis=0)
        np.logical_or.at(outcome.failed, rows, broken)
        outcome.failed |= outcome.failed[:, :1]
        sums = np.where(broken, arithmetic.zeros(1), sums)
        errors = np.abs(mid(sums[1:])).sum(axis=0)
        # No rule can follow an endless oscillation, so what is left of one must be negligible.
        wild = self.tables.oscillating(panels)
        errors[wild] = 16 * (errors[wild] + np.abs(mid(sums[0][wild])))
        return sums[0], magnitude(errors), radius(sums[1:]).sum(axis=0)


def _plain_noise(points: Points, sizes: Floats) -> Floats:
    """(point, term): how far rounding the fields moves each term, by the sizes of the next ones.

    Where a symmetry makes an integrand vanish, it is nothing but that, and no mesh resolves it.
    """
    noise, index = np.zeros_like(sizes), points.monomials.index
    lengths = np.abs(points.fields).max(axis=0) / np.abs(points.directions).max(axis=1)
    for powers, k in index.items():
        for v in np.flatnonzero(powers):
            below = (*powers[:v], powers[v] - 1, *powers[v + 1 :])
            noise[:, index[below]] += sizes[:, k] * lengths[v]
    return noise * (_ROUNDINGS * points.arithmetic.epsilon())


def _sharpened(points: Points, fine: Arithmetic) -> Points:
    """A far probe would blow up error bounds. Within rounding of a wall counts as inside."""
    bits, points = points.arithmetic.bits, points.converted(fine)
    inexact = (radius(points.fields) > np.abs(points.fields) * arb((1, -2 * bits))).any(axis=0)
    fields = points.fields * np.where(inexact, 1 - arb((1, 4 - bits)), arb(1))
    return replace(points, fields=mid(fields), directions=mid(points.directions))


def _weighted(terms: Numbers, weights: Numbers) -> Numbers:
    """(rule, panel, term), from (term, panel, node) and (rule, panel, node)."""

    def product(a: Numbers, b: Numbers) -> Numbers:
        return np.matmul(b.transpose(1, 0, 2), a.transpose(1, 2, 0)).transpose(1, 0, 2)

    if isinstance(terms, FloatBall):
        return terms.bilinear(weights, product, terms.shape[-1])
    return product(terms, weights)


def _growing(masses: Balls) -> Mask:
    """(term, point). A mass per e-fold that stays level is a logarithmic divergence."""
    before, after = magnitude(masses[..., :-1]), lower(np.abs(masses[..., 1:]))
    return (after > before * (1 - arb((1, -40)))).all(axis=-1)


def quadratures(piece: Piece, depth: int) -> Iterator[Quadrature]:
    """The piece is cut wherever its mesh runs into a singular point."""
    try:
        yield Quadrature(piece, depth)
    except SingularError as point:
        parts = piece.cut(zeros(point.cause, point.low, point.high))
        if len(parts) == 1:
            raise InputError(
                f"cgf: cannot resolve an integrand near ε = {float(point.low):.6g}, where "
                f"{quoted(point.cause)} nearly vanishes; split the integral there"
            ) from None
        for part in parts:
            yield from quadratures(part, depth)
    except NotRealError as error:
        # Floats can leave a band edge just inside the limit that was meant to lie on it.
        parts = piece.cut(zeros(error.cause, piece.low, piece.high))
        wide = [p for p in parts if not float(p.high - p.low) < 1e-14 * abs(float(p.low))]
        if len(wide) == len(parts):
            raise InputError(
                f"cgf: an integrand is not real at ε = {error.energy:.6g}, "
                f"where {quoted(error.cause)} is negative"
            ) from None
        for part in wide:
            yield from quadratures(part, depth)
