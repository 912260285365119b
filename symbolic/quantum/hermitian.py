"""Whether a matrix is Hermitian, but for the rounding of floats.

Only its lower triangle is used, so whatever this check forgives is dropped. Each pair of entries is
therefore judged by its own size. A change of basis in floats also leaves traces where there should
be zeros; those are forgiven if they are negligible beside both the matrix and the rates.
"""

import math
import numbers
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from effluct.symbolic.errors import ModelError
from effluct.symbolic.language.algebra import rational_bits
from effluct.symbolic.language.balls import FLINT_LOCK, Probe
from effluct.symbolic.model.base import Model, controls_during, derived_parameters, free_parameters
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.quantum.rounding import BELOW_RATES, ROUNDING, is_typed
from effluct.symbolic.quantum.terms import Operator

Polar = list[tuple[sp.Expr, sp.Expr]]  # an entry as a sum of amplitude · exp(i phase)
Cells = Mapping[tuple[int, int], Polar]

_OWN_ROUNDING = 1e-12  # by which a pair of computed entries may differ, relative to themselves
_TYPED_BELOW_RATES = 1e-12  # stricter than BELOW_RATES, since a typed entry is most likely meant
_PROBE_BITS = 128
_RANDOM_PROBES = 12
_STROKES_PROBED = 8


def check_hermitian(matrix: Any, cells: Cells, jumps: Sequence[Operator], machine: Model) -> None:
    """For all real values of its symbols. The machine has its parameters and its protocol."""
    suspects = _suspects(matrix, cells)
    if not suspects:
        return
    bits = _PROBE_BITS + 4 * max(map(rational_bits, _expressions(*cells.values())))
    probes = list(_probes(machine, bits))
    rate = max(_total_rate(jumps, probe) for probe in probes)
    unsettled = set(suspects)  # those that have had no value at any probe
    for probe in probes:
        with FLINT_LOCK, ctx.workprec(bits):
            values = {cell: _value(terms, probe) for cell, terms in cells.items()}
            largest = max((float(abs(z)) for z in values.values() if z.is_finite()), default=0)
            for i, j in suspects:
                upper, lower = values.get((i, j), acb(0)), values.get((j, i), acb(0))
                if (miss := abs(upper - lower.conjugate())).is_finite():
                    unsettled.discard((i, j))
                if miss > 0:
                    pair = _expressions(cells.get((i, j), []), cells.get((j, i), []))
                    exact = not (_has_float(matrix[i, j]) or _has_float(matrix[j, i]))
                    if exact or miss > _forgiven(pair, float(abs(upper)), largest, rate):
                        raise _refusal(i, j, rounding=bool(miss < largest * _OWN_ROUNDING))
    if unsettled:
        raise _refusal(*min(unsettled), rounding=False)


def _expressions(*entries: Polar) -> list[sp.Expr]:
    return [part for terms in entries for term in terms for part in term]


def _has_float(entry: object) -> bool:
    """Text and SymPy's numbers may be exact; whole numbers and fractions always are."""
    if isinstance(entry, sp.Basic):
        return bool(entry.has(sp.Float))
    return "." in entry if isinstance(entry, str) else not isinstance(entry, numbers.Rational)


def _forgiven(pair: Sequence[sp.Expr], size: float, largest: float, rate: float) -> float:
    """By how much a pair of entries of that size may miss being each other's conjugates."""
    if all(map(is_typed, pair)):
        return min(largest * ROUNDING, rate * _TYPED_BELOW_RATES)
    return max(size * _OWN_ROUNDING, min(largest * ROUNDING, rate * BELOW_RATES))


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
