"""Whether a matrix is Hermitian, but for the rounding of floats.

Only its lower triangle is used, so whatever this check forgives is dropped. Each pair of entries is
therefore judged by its own size. A change of basis in floats also leaves traces where there should
be zeros. Those are forgiven if they are negligible beside the matrix, and either negligible beside
the rates too, or as small as the rounding that other pairs plainly show.
"""

import math
import numbers
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from effluct.symbolic.errors import ModelError
from effluct.symbolic.language.algebra import rational_bits
from effluct.symbolic.language.balls import FLINT_LOCK, Probe
from effluct.symbolic.model.base import Model, controls_during, derived_parameters, free_parameters
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.quantum.rounding import BELOW_RATES, ROUNDING, holds_floats, is_typed
from effluct.symbolic.quantum.terms import Operator

Polar = list[tuple[sp.Expr, sp.Expr]]  # an entry as a sum of amplitude · exp(i phase)
Cells = Mapping[tuple[int, int], Polar]

_OWN_ROUNDING = 1e-12  # by which a pair of computed entries may differ, relative to themselves
_TYPED_BELOW_RATES = 1e-12  # stricter than BELOW_RATES, since a typed entry is most likely meant
_FEW_ROUNDINGS = ROUNDING / 16
_SPREAD = 16  # how much larger one trace of rounding may be than another in the same matrix
_PROBE_BITS = 128
_RANDOM_PROBES = 12
_STROKES_PROBED = 8


def check_hermitian(matrix: Any, cells: Cells, jumps: Sequence[Operator], machine: Model) -> None:
    """For all real values of its symbols. The machine has its parameters and its protocol."""
    suspects = _suspects(matrix, cells)
    if not suspects:
        return
    expressions = _expressions(*cells.values())
    bits = _PROBE_BITS + 4 * max(map(rational_bits, expressions))
    computed = holds_floats(expressions)
    probes = list(_probes(machine, bits))
    rate = max(_total_rate(jumps, probe) for probe in probes)
    unsettled = set(suspects)  # those that have had no value at any probe
    for probe in probes:
        with FLINT_LOCK, ctx.workprec(bits):
            values = {cell: _value(terms, probe) for cell, terms in cells.items()}
            largest = max((float(abs(z)) for z in values.values() if z.is_finite()), default=0)
            pairs = [_Pair.at(place, matrix, cells, values) for place in suspects]
        unsettled -= {pair.place for pair in pairs if pair.miss.is_finite()}
        evident = _evident_rounding(pairs, largest)
        for pair in pairs:
            # Numbers as large as optical frequencies leave traces as short as 0.125.
            if computed and pair.miss < largest * _FEW_ROUNDINGS:
                pair = pair._replace(typed=False)
            if pair.miss > pair.forgiven(largest, rate, evident):
                raise _refusal(*pair.place, rounding=bool(pair.miss < largest * _OWN_ROUNDING))
    if unsettled:
        raise _refusal(*min(unsettled), rounding=False)


class _Pair(NamedTuple):
    """An entry and its mirror image, at one probe."""

    place: tuple[int, int]
    miss: arb
    smaller: float  # the size of the smaller of the two
    exact: bool
    typed: bool

    @classmethod
    def at(
        cls,
        place: tuple[int, int],
        matrix: Any,
        cells: Cells,
        values: Mapping[tuple[int, int], acb],
    ) -> "_Pair":
        both = (place, (place[1], place[0]))
        upper, lower = (values.get(cell, acb(0)) for cell in both)
        return cls(
            place,
            miss=abs(upper - lower.conjugate()),
            smaller=min(float(abs(upper)), float(abs(lower))),
            exact=not any(_has_float(matrix[cell]) for cell in both),
            typed=all(map(is_typed, _expressions(*(cells.get(cell, []) for cell in both)))),
        )

    def forgiven(self, largest: float, rate: float, evident: float) -> float:
        """By how much the two may miss being each other's conjugates."""
        if self.exact:
            return 0
        negligible = rate * (_TYPED_BELOW_RATES if self.typed else BELOW_RATES)
        trace = min(largest * ROUNDING, max(negligible, evident * _SPREAD))
        return trace if self.typed else max(trace, self.smaller * _OWN_ROUNDING)


def _expressions(*entries: Polar) -> list[sp.Expr]:
    return [part for terms in entries for term in terms for part in term]


def _has_float(entry: object) -> bool:
    """Text and SymPy's numbers may be exact; whole numbers and fractions always are."""
    if isinstance(entry, sp.Basic):
        return bool(entry.has(sp.Float))
    return "." in entry if isinstance(entry, str) else not isinstance(entry, numbers.Rational)


def _evident_rounding(pairs: Sequence[_Pair], largest: float) -> float:
    """What rounding has plainly left in pairs of computed entries. A single one might be a slip."""
    misses = (float(pair.miss) for pair in pairs if pair.smaller > 0 and not pair.typed)
    return sorted([0, 0, *(miss for miss in misses if miss < largest * _FEW_ROUNDINGS)])[-2]


def _suspects(matrix: Any, cells: Cells) -> list[tuple[int, int]]:
    """The pairs (i, j) with i ≤ j that are not plainly each other's conjugates."""
    if matrix.dtype.kind in "fc":
        differ = matrix != matrix.conj().T
        return [(i, j) for i, j in np.argwhere(np.triu(differ)).tolist()]
    pairs = sorted({(min(cell), max(cell)) for cell in cells})
    return [
        (i, j)
        for i, j in pairs
        if cells.get((i, j), []) != [(size, -phase) for size, phase in cells.get((j, i), [])]
    ]


def _probes(machine: Model, bits: int) -> Iterator[Probe]:
    """Points that hide no coincidence: some close to the machine's own values, and some far off."""
    parameters = free_parameters(machine) | derived_parameters(machine)
    symbols, rng = [*parameters, *map(sp.Symbol, machine.controls)], random.Random(0)
    if not symbols:
        yield Probe({}, bits)
        return
    start = sp.S.Zero
    for k, duration in enumerate([s.duration for s in machine.protocol[:_STROKES_PROBED]] or [0]):
        time = {} if machine.is_steady else {TIME: start + duration * sp.Rational(2, 5)}
        own = Probe(parameters | time | controls_during(machine, k), bits)
        yield Probe({s: own(s * sp.Rational(1 + rng.uniform(0, 1e-6))) for s in symbols}, bits)
        start += duration
    for k in range(_RANDOM_PROBES):
        signs = (1,) if k < _RANDOM_PROBES // 2 else (1, -1)
        yield Probe({s: arb(rng.choice(signs) * 10 ** rng.uniform(-2, 2)) for s in symbols}, bits)


def _value(terms: Polar, probe: Probe) -> acb:
    return sum((probe(size) * acb(0, probe(phase)).exp() for size, phase in terms), acb(0))


def _total_rate(jumps: Sequence[Operator], probe: Probe) -> float:
    sizes = (float(probe(element.amplitude)) for jump in jumps for element in jump.elements)
    return sum(size * size for size in sizes if math.isfinite(size))


def _refusal(i: int, j: int, rounding: bool) -> ModelError:
    cause = "is not real" if i == j else f"is not the conjugate of [{j}, {i}]"
    remedy = "; if the difference is only rounding, give (H + H†)/2" * rounding
    return ModelError(f"hamiltonian: must be Hermitian, but the entry [{i}, {j}] {cause}{remedy}")
