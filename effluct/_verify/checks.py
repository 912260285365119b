"""The checks of `verify`, for any kind of machine.

Each yields pairs: what should be zero, and its natural size.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import mpmath
import numpy as np

from effluct._solve.solution import solution_of
from effluct.numeric.arithmetic.arguments import Arguments
from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.ldf.transforms import values_at
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic import limits
from effluct.symbolic.errors import NotApplicableError
from effluct.symbolic.language.exact import as_fraction
from effluct.symbolic.model.base import Described
from effluct.symbolic.model.equivalents import SPEED_UP

Comparison = tuple[Fraction, Fraction]

_FIELDS = [(Fraction(a, 8), Fraction(b, 8)) for a, b in ((2, -1), (-6, -4), (-2, -5))]
_ETAS = ["-2", "0.4", "3"]


def _exact(value: Any) -> Any:
    """A Fraction; or the infinity of a φ outside its domain, or of an I outside its support."""
    fraction = as_fraction(value)
    return float(value) if fraction is None else fraction


def _equal(a: Any, b: Any, size: Any = 0) -> Comparison:
    a, b = _exact(a), _exact(b)
    if isinstance(a, float) or isinstance(b, float):
        return Fraction(0 if a == b else -1 if a < b else 1), Fraction(1)
    return a - b, max(abs(a), abs(b), as_fraction(size) or Fraction(0))


def _at_most(a: Any, b: Any, size: Any = 0) -> Comparison:
    excess, scale = _equal(a, b, size)
    return max(excess, Fraction(0)), scale


class Subject:
    """A machine and its time reversal, solved separately."""

    def __init__(self, machine: Described, digits: int | None, mirror: Described | None) -> None:
        self.machine, self.digits = machine, digits
        self.forward = solution_of(machine, digits, warn=False)
        self.backward = solution_of(mirror or machine.reversed(), digits, warn=False)
        self.system, self.statistics = self.forward._system, self.forward._entropy
        self.tolerance = Fraction(1, 10 ** (digits or 9))

    def agrees_with(
        self, machine: Described, digits: int | None, factor: int = 1
    ) -> Iterator[Comparison]:
        other = solution_of(machine, digits, warn=False)
        ours, theirs = ([*s.means, s.J_rev, s.J_inf, s.I_origin] for s in (self.forward, other))
        for a, b in zip(ours, theirs, strict=True):
            yield _equal(factor * _exact(a), b)


def _normalisation(s: Subject) -> Iterator[Comparison]:
    cumulants = (*s.forward.means, *s.forward.covariance.flat)
    size = sum(abs(_exact(x)) for x in cumulants) or Fraction(1)
    goal = replace(Goal(2), absolute=float(min(size * s.tolerance / 100, Fraction(1))))
    # Solution.cgf knows the answer at the origin, so ask the evaluator.
    value = values_at(s.statistics.phi, [Arguments.of(0)] * 2, goal.of("φ(0,0)"))[0]
    yield fraction_of(value), size


def _convexity(s: Subject) -> Iterator[Comparison]:
    for a, b in zip(_FIELDS, _FIELDS[1:] + _FIELDS[:1], strict=True):
        ends = [_exact(s.forward.cgf(*point)) for point in (a, b)]
        if max(ends) < np.inf:
            middle = s.forward.cgf((a[0] + b[0]) / 2, (a[1] + b[1]) / 2)
            yield _at_most(middle, (ends[0] + ends[1]) / 2, max(map(abs, ends)))


def _cgf_symmetry(s: Subject) -> Iterator[Comparison]:
    pairs = ((s.forward.cgf(a, b), s.backward.cgf(-1 - a, -1 - b)) for a, b in _FIELDS)
    return (_equal(*pair) for pair in pairs if np.inf != min(map(_exact, pair)))


def _ldf_symmetry(s: Subject) -> Iterator[Comparison]:
    # Halving and negating are exact, and keep a tightly coupled point on its line.
    half = [mpmath.ldexp(m, -1) if s.digits else m / 2 for m in s.forward.means]
    mirrored = s.backward.joint_ldf(*(mpmath.fneg(x, exact=True) if s.digits else -x for x in half))
    ldf, total = _exact(s.forward.joint_ldf(*half)), _exact(half[0]) + _exact(half[1])
    yield _equal(ldf + total, mirrored, max(ldf, abs(total)))


def _first_law(s: Subject) -> Iterator[Comparison]:
    if (flows := s.system.first_law(s.forward._digits.goal())) is None:
        raise NotApplicableError(s.system.lacking)
    yield sum(flows, Fraction(0)), sum(map(abs, flows), Fraction(0))


def _second_law(s: Subject) -> Iterator[Comparison]:
    yield _at_most(-_exact(s.forward.means[1]), s.forward.means[0])


def _most_likely(s: Subject) -> Iterator[Comparison]:
    eta = s.forward.eta_macro
    yield _equal(s.forward.efficiency_ldf(np.inf if eta is None else eta), 0, s.forward.I_origin)


def _ceiling(s: Subject) -> Iterator[Comparison]:
    for value in (*np.ravel(s.forward.efficiency_ldf(_ETAS)), s.forward.J_rev, s.forward.J_inf):
        yield _at_most(0, value, s.forward.I_origin)
        yield _at_most(value, s.forward.I_origin)


def _crossing(s: Subject) -> Iterator[Comparison]:
    yield _equal(s.forward.J_rev, s.backward.J_rev)
    yield _equal(s.forward.I_origin, s.backward.I_origin)


def _peaks(s: Subject) -> None:
    if s.statistics.centred:
        raise NotApplicableError("for a large machine η* is taken from the theorem itself")
    if s.forward.eta_star is None or s.backward.eta_star is None:
        raise NotApplicableError("J has no single maximum")


def _least_likely(s: Subject) -> Iterator[Comparison]:
    if not (symmetric := s.forward.structure.time_symmetric):
        known = "not" if symmetric is False else "not known to be"
        raise NotApplicableError(f"the driving is {known} time-symmetric")
    _peaks(s)
    yield _equal(s.forward.eta_star, 1)


def _reversed_least_likely(s: Subject) -> Iterator[Comparison]:
    _peaks(s)
    field = s.statistics.origin_field(replace(s.forward._landmark, floats=False).of("η*"))
    assert field is not None
    g1, g2 = map(fraction_of, field)  # ∂I/∂σ at the origin
    if s.backward.eta_star == np.inf:
        yield _equal(g2, -1)
    else:
        eta = _exact(s.backward.eta_star)
        yield _equal(eta * (1 + g2), 1 + g1, max(abs(eta * g2), abs(g1)))


def _plateau(s: Subject) -> Iterator[Comparison]:
    if s.statistics.minimum_at_infinity:
        raise NotApplicableError("with a one-way current J may jump at η = ∞")
    if s.forward.structure.tight_coupling and s.forward.eta_macro is None:
        raise NotApplicableError("σ1 is always zero, so J jumps at η = ∞")
    far = Fraction(10) ** ((s.digits or 10) + 60)
    for value in np.ravel(s.forward.efficiency_ldf([far, -far])):
        yield _equal(value, s.forward.J_inf, s.forward.I_origin)


def _invariance(name: str, factor: int, s: Subject) -> Iterator[Comparison]:
    if name not in s.system.equivalents:
        raise NotApplicableError(s.system.lacking)
    return s.agrees_with(s.system.equivalents[name](s.machine), s.digits, factor)


def _precision(s: Subject) -> Iterator[Comparison]:
    return s.agrees_with(s.machine, min(2 * (s.digits or 10), limits.DIGITS))


CHECKS: dict[str, tuple[str, Callable[[Subject], Iterator[Comparison]]]] = {
    "normalisation": ("φ(0,0) = 0", _normalisation),
    "convexity": ("φ is convex", _convexity),
    "cgf_symmetry": ("φ(γ) = φ̂(−1−γ)", _cgf_symmetry),
    "rate_symmetry": ("I(σ) − Î(−σ) = −σ1 − σ2", _ldf_symmetry),
    "first_law": ("first law: work + heat + chemical work = 0", _first_law),
    "second_law": ("second law: ⟨σ1⟩ + ⟨σ2⟩ ≥ 0", _second_law),
    "most_likely": ("J(η̄) = 0", _most_likely),
    "ceiling": ("0 ≤ J ≤ I(0,0)", _ceiling),
    "crossing": ("J(1) = Ĵ(1) and I(0,0) = Î(0,0)", _crossing),
    "least_likely": ("η* = 1 under time symmetry", _least_likely),
    "reversed_least_likely": ("η̂* = (1 + ∂I/∂σ1)/(1 + ∂I/∂σ2)", _reversed_least_likely),
    "plateau": ("J(η) tends to J(∞) at both ends", _plateau),
    "relabelling": ("unchanged by relabelling the states", partial(_invariance, "relabelling", 1)),
    "cycle_start": (
        "unchanged by shifting the cycle's start",
        partial(_invariance, "cycle_start", 1),
    ),
    "splitting": ("unchanged by splitting a stroke", partial(_invariance, "splitting", 1)),
    "time_unit": (
        "rescaled by a change of the time unit",
        partial(_invariance, "time_unit", SPEED_UP),
    ),
    "precision": ("N digits agree with 2N", _precision),
}
