"""Which means and variances of a quantum machine vanish, and whether its coupling is tight.

The graph of the levels rules some out. Interference may rule out more, which only the moments
themselves show. Where the operators are floats, these keep a balance or a symmetry only to their
last digit, and so leave a trace of a moment that should vanish. Such a trace grows when the
operators are disturbed on purpose by far more than that. A true value, however small, stays.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Mask, Numbers
from effluct.numeric.arithmetic.bounds import finite, lower, magnitude, nonzero, radius, widened
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Powers, up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.ldf.span import spanned
from effluct.numeric.ldf.transforms import cumulants
from effluct.numeric.markov.structure import cycles
from effluct.numeric.minimise.ladder import Goal, ladder
from effluct.numeric.quantum.cgf.evaluator import LevelsCgf
from effluct.numeric.quantum.structure.graph import SampledNetwork
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.quantum.rounding import ROUNDING, holds_floats

Quantities = Callable[[LevelsCgf, Arithmetic], Numbers]

# From the Taylor coefficients of φ to the covariance and the means.
_MOMENTS, _TWICE = np.array([[[3, 4, 1], [4, 5, 2]], [[2, 1, 1], [1, 2, 1]]])

_COUNT_ROUNDING = ROUNDING / 16  # of the largest increment; each jump of a cycle adds its own
_DISTURBANCES = 3  # so that they do not all miss the sensitive direction by chance
_GROWTH = 4  # how many times its own size a trace must change, which a mere detuning cannot do
_CLEAR = 1024  # how many times its error in float64 puts a value beyond any doubt


def _cycle_totals(network: SampledNetwork, timeline: cycles.Timeline, rounding: float = 0) -> Balls:
    """What the cycles of the graph add to each observable: (observable, cycle).

    Each increment may be off by `rounding` times the largest. The exact arithmetic must be active.
    """
    increments = timeline.increments
    if rounding:
        largest = magnitude(increments).max(axis=(1, 2), keepdims=True)
        increments = widened(increments, largest * rounding)
    totals = cycles.circulation(network, increments, timeline.active).totals
    return totals.reshape(len(totals), -1)


class Moments:
    """`totals` are those of the graph's cycles, with the counts taken as they are written."""

    def __init__(self, phi: LevelsCgf, network: SampledNetwork, timeline: cycles.Timeline) -> None:
        self._phi, self._exact, values = phi, network.exact, phi.dynamics.values
        self._rounded, self._deep = values.rounded, 32 + phi.zero_bits + phi.lost_bits
        # Counts that are floats, as are gaps between eigenvalues, add up only within rounding.
        counts = [jump.counts for jump in values.machine.jumps]
        floats = bool(counts) and holds_floats([counts, phi.forms, values.parameters])
        with self._exact.active():
            self.totals = _cycle_totals(network, timeline)
            self._meant = (
                _cycle_totals(network, timeline, _COUNT_ROUNDING) if floats else self.totals
            )
            self.outer = spanned(self._meant)  # the directions that the graph allows
        self._counted = np.asarray(nonzero(self._meant).any(axis=1))

    def may_differ_from_zero(self, order: Powers) -> bool:
        """False for a cumulant that vanishes, although no precision would show it."""
        possible = self._flowing if sum(order) == 1 else self._counted
        return bool(possible[np.array(order) > 0].all())

    def span(self) -> list[Balls]:
        """A basis of the directions in which one or two observables can deviate from zero."""
        if not (outer := self.outer):
            return outer
        found = self._rounded_span(outer) if self._rounded else self._exact_span(len(outer))
        return outer if len(found) >= len(outer) else found

    def _exact_span(self, most: int) -> list[Balls]:
        """Of the moments, at rising precision until it has that many dimensions or never will."""
        for arithmetic in ladder(self._phi, Goal(5)):
            with arithmetic.active():
                if not finite(vectors := _moments(self._phi, arithmetic)).all():
                    continue
                if len(found := spanned(vectors)) >= most or arithmetic.bits >= self._deep:
                    return found
        raise AccuracyError(f"cannot tell whether the coupling is tight: {self._phi.obstacle}")

    def _rounded_span(self, outer: list[Balls]) -> list[Balls]:
        if len(outer) == 2 and any(self._true(minors).any() for minors in (_determinant, _drifts)):
            return outer
        flowing = self._flowing.any()
        moving = self._flowing if flowing else self._true_among(_variances, self._counted)
        if not moving.any() or len(outer) == 1:
            return outer if moving.any() else []
        # The direction is that of the means, or for want of any, of a column of the covariance.
        covariances = [(2, 0), (1, 1)] if moving[0] else [(1, 1), (0, 2)]
        orders = list(compress([(1, 0), (0, 1)] if flowing else covariances, moving))
        direction = np.full(2, arb(0))
        direction[moving] = cumulants(self._phi, orders, Goal(15).of("a cumulant"))[:, 0]
        with self._exact.active():
            return [widened(direction, magnitude(direction) * ROUNDING)]

    @lazy
    def _flowing(self) -> Mask:
        """For each observable, whether it may have a mean."""
        return self._true_among(_means, self._counted) if self._rounded else self._counted

    def _true_among(self, moments: Quantities, asked: Mask) -> Mask:
        """For each observable: whether it is one of those `asked`, and its moment is no trace."""
        found = asked.copy()
        if asked.any():
            found[asked] = self._true(lambda phi, arithmetic: moments(phi, arithmetic)[asked])
        return found

    @lazy
    def _disturbed(self) -> list[LevelsCgf]:
        return [self._phi.disturbed(seed) for seed in range(_DISTURBANCES)]

    def _true(self, quantities: Quantities) -> Mask:
        """For each of some quantities that follow from φ, whether it is more than a trace."""
        for arithmetic in (a for a in ladder(self._phi, Goal(5)) if a != EXTENDED):
            with arithmetic.active():
                found = quantities(self._phi, arithmetic)
                if arithmetic.is_float and (magnitude(found) > _CLEAR * radius(found)).all():
                    return np.ones(len(found), bool)
                if arithmetic.is_float or not finite(found).all():
                    continue
                others = np.stack([quantities(phi, arithmetic) for phi in self._disturbed])
                changes, limit = np.abs(others - found), np.abs(found) * _GROWTH
                true, trace = (changes < limit).all(axis=0), (lower(changes) > limit).any(axis=0)
                deep = arithmetic.bits >= self._deep and finite(changes).all()
                if deep or (true | trace).all():
                    return true
        raise AccuracyError(
            "cannot tell whether a mean or a variance is more than the rounding of the matrices' "
            f"floats; give them exact SymPy entries. Most likely {self._phi.obstacle}"
        )


def clearly_spans_all(phi: LevelsCgf) -> bool:
    """Whether float64 shows beyond any doubt that the covariance of the observables is regular."""
    if not phi.supports(FLOAT64):
        return False
    with FLOAT64.active():
        found = (_determinant if phi.dimension == 2 else _variances)(phi, FLOAT64)
        return bool(magnitude(found)[0] > _CLEAR * radius(found)[0])


def _coefficients(phi: LevelsCgf, arithmetic: Arithmetic, degree: int) -> Numbers:
    """Of the Taylor series of φ about γ = 0."""
    origin, monomials = arithmetic.zeros(phi.dimension, 1), up_to_degree(phi.dimension, degree)
    return np.concatenate(phi.evaluator(arithmetic)(origin, monomials).terms)


def _moments(phi: LevelsCgf, arithmetic: Arithmetic) -> Numbers:
    """(observable, vector): the columns of the covariance, and then the means."""
    terms = _coefficients(phi, arithmetic, 2)
    return terms[None, [2, 1]] if phi.dimension == 1 else terms[_MOMENTS] * _TWICE


def _means(phi: LevelsCgf, arithmetic: Arithmetic) -> Numbers:
    return _coefficients(phi, arithmetic, 1)[1:]


def _variances(phi: LevelsCgf, arithmetic: Arithmetic) -> Numbers:
    observables = np.arange(phi.dimension)
    return _moments(phi, arithmetic)[observables, observables]


def _determinant(phi: LevelsCgf, arithmetic: Arithmetic) -> Numbers:
    C = _moments(phi, arithmetic)
    return C[0, :1] * C[1, 1:2] - C[0, 1:2] * C[1, :1]


def _drifts(phi: LevelsCgf, arithmetic: Arithmetic) -> Numbers:
    """How far the means lie off each column of the covariance."""
    moments = _moments(phi, arithmetic)
    return moments[0, :2] * moments[1, 2:] - moments[1, :2] * moments[0, 2:]
