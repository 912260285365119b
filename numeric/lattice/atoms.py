"""From the probabilities of lattice points to the atoms of η."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from mpmath import libmp

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid, radius
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.regions import Sites
from effluct.numeric.minimise.ladder import BEYOND_FLOAT64, Goal
from effluct.symbolic.errors import AccuracyError

LEFT_OUT = 1e-12  # of the probability, at most
ABSOLUTE = 1e-14  # the error that a small atom may have in float64
# Shares of `LEFT_OUT`: that of the smallest atoms, and that with those which have no right digit.
# The rest is room for the errors.
_CUT, _MISSING = 0.1, 0.5
_SMALLEST_FLOAT = 1e-307
_VALUE_GUARD = 8  # bits of a value of η, beyond those wanted
_AXES = np.array([[Fraction(1), Fraction(0)], [Fraction(0), Fraction(1)]])


class Atoms(NamedTuple):
    """In ascending order of η, with 0/0 last."""

    values: list[Any]  # floats; with digits, the finite ones are mpmath's raw tuples
    probabilities: Numbers


def efficiencies(sites: Sites, goal: Goal) -> tuple[list[Any], Indices]:
    """The different values of η at some sites, and which of them each has.

    Each is rounded correctly from hundreds of bits, so equal ratios give the very same number.
    """
    bits = max(goal.bits + _VALUE_GUARD, 64)

    def ratio(sigma1: int, sigma2: int) -> Any:
        if not sigma1:
            return np.nan if not sigma2 else np.inf if sigma2 < 0 else -np.inf
        if not goal.floats:
            return libmp.from_rational(-sigma2, sigma1, bits, libmp.round_nearest)
        try:
            eta = -sigma2 / sigma1 + 0.0
        except OverflowError:
            eta = 0.0
        if sigma2 and abs(eta) < _SMALLEST_FLOAT:
            raise AccuracyError(BEYOND_FLOAT64)
        return eta

    seen: dict[Any, int] = {}
    ratios = map(ratio, *(sites.exactly(axis).tolist() for axis in _AXES))
    groups = np.fromiter((seen.setdefault(eta, len(seen)) for eta in ratios), int)
    return list(seen), groups


def listed(values: list[Any], sums: Numbers, goal: Goal, arithmetic: Arithmetic) -> Atoms | None:
    """The atoms that make up all but `LEFT_OUT`, or None if their bounds are too wide.

    The `sums` are all the atoms in a window. ±inf and 0/0 are listed however small, if known.
    """
    sizes, errors = np.abs(approximate(sums)), approximate(radius(sums))
    known: Mask = goal.met_by(sums, arithmetic) & (10 * radius(sums) < mid(sums))
    known &= (sizes > _SMALLEST_FLOAT) | (not goal.floats)
    order, wanted = np.argsort(sizes), np.ones(len(values), bool)
    wanted[order[sizes[order].cumsum() <= _CUT * LEFT_OUT]] = False
    wanted |= np.array([isinstance(x, float) and not math.isfinite(x) for x in values])
    missing = ~(wanted & known)
    if not (sizes[missing].sum() <= _MISSING * LEFT_OUT and (errors[missing] <= ABSOLUTE).all()):
        return None
    chosen = np.flatnonzero(~missing)
    ranks = np.array([_rank(values[k]) for k in chosen.tolist()])
    chosen = chosen[np.argsort(ranks, kind="stable")]
    return Atoms([values[k] for k in chosen.tolist()], sums[chosen])


def _rank(value: Any) -> float:
    return value if isinstance(value, float) else libmp.to_float(value)
