"""The numerical checks of `verify`. Each yields (what should be zero, its natural size)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import Any

import mpmath
import numpy as np
from flint import arb

from effluct._io.digits import Precision
from effluct._solve.solution import Solution, network_of
from effluct._solve.structure import unbooked_energy
from effluct.numeric.arithmetic.arguments import Numbers
from effluct.numeric.arithmetic.number_types import fraction_of
from effluct.numeric.ldf.statistics import values_at
from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic import limits
from effluct.symbolic.language.exact import as_fraction
from effluct.symbolic.markov import equivalents
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.thermodynamics import heat_current, particle_current

Comparison = tuple[Fraction, Fraction]

_FIELDS = [
    (Fraction(1, 4), Fraction(-1, 8)),
    (Fraction(-3, 4), Fraction(-1, 2)),
    (Fraction(-1, 4), Fraction(-5, 8)),
]
_ETAS = ["-2", "0.4", "3"]
_MAX_QUENCHES = 20


class NotApplicableError(Exception):
    """The check says nothing about this machine."""


def _exact(value: Any) -> Fraction:
    fraction = as_fraction(value)
    assert fraction is not None
    return fraction


def _equal(a: Any, b: Any, size: Any = 0) -> Comparison:
    a, b = _exact(a), _exact(b)
    return a - b, max(abs(a), abs(b), _exact(size))


def _at_most(a: Any, b: Any, size: Any = 0) -> Comparison:
    excess, scale = _equal(a, b, size)
    return max(excess, Fraction(0)), scale


class Subject:
    """A machine and its time reversal, solved separately."""

    def __init__(
        self, machine: Machine | SparseMachine, digits: int | None, mirror: Machine | None
    ) -> None:
        self.machine, self.digits = machine, digits
        self.forward = self.solve(machine)
        self.backward = self.solve(mirror or machine.reversed())
        statistics = self.forward._entropy
        assert isinstance(statistics, NetworkStatistics)
        self.statistics = statistics
        self.tolerance = Fraction(1, 10 ** (digits or 9))

    def solve(self, machine: Machine | SparseMachine, factor: int = 1) -> Solution:
        digits = self.digits if factor == 1 else min(factor * (self.digits or 10), limits.DIGITS)
        return Solution(Precision(digits), machine, network_of(machine), warn=False)

    def described(self, driven: bool = False) -> Machine:
        if not isinstance(self.machine, Machine):
            raise NotApplicableError("the machine is given by arrays")
        if driven and self.machine.is_steady:
            raise NotApplicableError("the machine is steady")
        return self.machine

    def agrees_with(self, other: Solution, factor: int = 1) -> Iterator[Comparison]:
        ours, theirs = ([*s.means, s.J_rev, s.J_inf, s.I_origin] for s in (self.forward, other))
        for a, b in zip(ours, theirs, strict=True):
            yield _equal(factor * _exact(a), b)


def _normalisation(s: Subject) -> Iterator[Comparison]:
    size = sum(abs(_exact(x)) for x in (*s.forward.means, *s.forward.covariance.flat)) or Fraction(
        1
    )
    goal = replace(Goal(2), absolute=float(min(size * s.tolerance / 100, Fraction(1))))
    # Solution.cgf knows the answer at the origin, so ask the evaluator.
    value = values_at(s.statistics.source, [Numbers.of(0)] * 2, goal.of("φ(0,0)"))[0]
    yield fraction_of(value), size


def _convexity(s: Subject) -> Iterator[Comparison]:
    for a, b in zip(_FIELDS, _FIELDS[1:] + _FIELDS[:1], strict=True):
        ends = [_exact(s.forward.cgf(*point)) for point in (a, b)]
        middle = s.forward.cgf((a[0] + b[0]) / 2, (a[1] + b[1]) / 2)
        yield _at_most(middle, (ends[0] + ends[1]) / 2, max(map(abs, ends)))


def _cgf_symmetry(s: Subject) -> Iterator[Comparison]:
    for g1, g2 in _FIELDS:
        yield _equal(s.forward.cgf(g1, g2), s.backward.cgf(-1 - g1, -1 - g2))


def _rate_symmetry(s: Subject) -> Iterator[Comparison]:
    # Halving and negating are exact, and keep a tightly coupled point on its line.
    half = [mpmath.ldexp(m, -1) if s.digits else m / 2 for m in s.forward.means]
    mirrored = s.backward.joint_ldf(*(mpmath.fneg(x, exact=True) if s.digits else -x for x in half))
    if as_fraction(mirrored) is None:
        yield Fraction(1), Fraction(1)
    else:
        rate, total = _exact(s.forward.joint_ldf(*half)), _exact(half[0]) + _exact(half[1])
        yield _equal(rate + total, mirrored, max(rate, abs(total)))


def _first_law(s: Subject) -> Iterator[Comparison]:
    """The solver books work on the jumps, so here it is found anew from the quenches."""
    machine, network = s.described(), s.statistics.network
    assert isinstance(network, MachineNetwork)
    for k, transition in enumerate(machine.transitions, 1):
        if transition.reservoir is None:
            raise NotApplicableError(
                *unbooked_energy(network) or [f"transition {k} has no reservoir"]
            )
    if any(network.smooth) or len(machine.protocol) > _MAX_QUENCHES:
        raise NotApplicableError("the work is not a short sum over quenches")
    with (exact := network.working(s.forward._landmark.arithmetic)).active():
        potentials = network.evaluate([r.mu for r in machine.reservoirs.values()], exact)
        ends = list(accumulate(map(fraction_of, network.durations(exact)[:, 0])))
        strokes = range(len(machine.protocol))
        energies = [network.energies(k, np.array([arb(0), arb(1)]), exact)[..., 0] for k in strokes]
    terms = []
    for name, mu in zip(machine.reservoirs, potentials, strict=True):
        terms.append(_exact(s.forward.cumulant(heat_current(name))))
        terms.append(fraction_of(mu[0]) * _exact(s.forward.cumulant(particle_current(name))))
    for k in strokes:  # in a ramp without jumps the state stands still, as in a quench
        after, before = energies[(k + 1) % len(energies)][:, 0], energies[k][:, 0]
        for p, a, b in zip(s.forward.state(ends[k]), after, before, strict=True):
            terms.append(_exact(p) * (fraction_of(a) - fraction_of(b)) / ends[-1])
    yield sum(terms, Fraction(0)), sum(map(abs, terms), Fraction(0))


def _second_law(s: Subject) -> Iterator[Comparison]:
    yield _at_most(-_exact(s.forward.means[1]), s.forward.means[0])


def _most_likely(s: Subject) -> Iterator[Comparison]:
    eta = s.forward.eta_macro
    yield _equal(s.forward.efficiency_ldf(np.inf if eta is None else eta), 0, s.forward.I_origin)


def _ceiling(s: Subject) -> Iterator[Comparison]:
    for value in (*s.forward.efficiency_ldf(_ETAS), s.forward.J_rev, s.forward.J_inf):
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
    if not s.statistics.time_symmetric:
        raise NotApplicableError("the driving is not time-symmetric")
    _peaks(s)
    yield (
        (Fraction(1), Fraction(1))
        if s.forward.eta_star == np.inf
        else _equal(s.forward.eta_star, 1)
    )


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
    if s.statistics.origin_facets:
        raise NotApplicableError("with a one-way current J may jump at η = ∞")
    if s.forward.structure.tight_coupling and s.forward.eta_macro is None:
        raise NotApplicableError("σ1 is always zero, so J jumps at η = ∞")
    far = Fraction(10) ** ((s.digits or 10) + 60)
    for value in s.forward.efficiency_ldf([far, -far]):
        yield _equal(value, s.forward.J_inf, s.forward.I_origin)


def _invariance(
    change: Callable[[Machine], Machine], driven: bool, factor: int = 1
) -> Callable[[Subject], Iterator[Comparison]]:
    return lambda s: s.agrees_with(s.solve(change(s.described(driven))), factor)


CHECKS: dict[str, tuple[str, Callable[[Subject], Iterator[Comparison]]]] = {
    "normalisation": ("φ(0,0) = 0", _normalisation),
    "convexity": ("φ is convex", _convexity),
    "cgf_symmetry": ("φ(γ) = φ̂(−1−γ)", _cgf_symmetry),
    "rate_symmetry": ("I(σ) − Î(−σ) = −σ1 − σ2", _rate_symmetry),
    "first_law": ("first law: work + heat + chemical work = 0", _first_law),
    "second_law": ("second law: ⟨σ1⟩ + ⟨σ2⟩ ≥ 0", _second_law),
    "most_likely": ("J(η̄) = 0", _most_likely),
    "ceiling": ("0 ≤ J ≤ I(0,0)", _ceiling),
    "crossing": ("J(1) = Ĵ(1) and I(0,0) = Î(0,0)", _crossing),
    "least_likely": ("η* = 1 under time symmetry", _least_likely),
    "reversed_least_likely": ("η̂* = (1 + ∂I/∂σ1)/(1 + ∂I/∂σ2)", _reversed_least_likely),
    "plateau": ("J(η) tends to J(∞) at both ends", _plateau),
    "relabelling": (
        "unchanged by relabelling the states",
        _invariance(equivalents.relabelled, False),
    ),
    "cycle_start": (
        "unchanged by shifting the cycle's start",
        _invariance(equivalents.started_later, True),
    ),
    "splitting": ("unchanged by splitting a stroke", _invariance(equivalents.split_stroke, True)),
    "time_unit": (
        "rescaled by a change of the time unit",
        _invariance(lambda machine: equivalents.sped_up(machine, 7_000_000), False, 7_000_000),
    ),
    "precision": ("N digits agree with 2N", lambda s: s.agrees_with(s.solve(s.machine, 2))),
}
