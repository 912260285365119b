"""Phases given to the levels: the rotating frame, and the equations that decide on a gauge."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.language.definitions import written_out
from effluct.symbolic.model.base import derived_parameters
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.machine import QuantumMachine

Row = dict[int, int]  # the whole coefficient of each unknown


def difference(*pairs: tuple[int, int]) -> Row:
    """x_target − x_source of the first pair (source, target), less that of any second."""
    row = Counter[int]()
    for sign, (source, target) in zip((1, -1), pairs, strict=False):
        row[target] += sign
        row[source] -= sign
    return {level: factor for level, factor in row.items() if factor}


def eliminated(
    equations: Iterable[tuple[Row, Any]],
) -> tuple[dict[int, tuple[Row, Any]], list[Any]]:
    """The rows in echelon form by their last unknown, and what is left over of each equation.

    The system is solvable if all that is zero. Nothing is divided, so this holds for angles too.
    """
    pivots: dict[int, tuple[Row, Any]] = {}
    leftovers = []
    for row, value in equations:
        while row and (last := max(row)) in pivots:
            other, known = pivots[last]
            times = row[last] // other[last]
            row = {k: x for k in {*row, *other} if (x := row.get(k, 0) - times * other.get(k, 0))}
            value = value - times * known
            if last in row:  # Euclid's algorithm
                pivots[last], (row, value) = (row, value), (other, known)
        if row:
            pivots[max(row)] = row, value
        leftovers.append(0 * value if row else value)
    return pivots, leftovers


def rotating_frame(
    lindblad: Lindblad, terms: Sequence[int], channels: Sequence[int]
) -> tuple[list[sp.Expr], dict[int, sp.Expr]]:
    """Frequencies f of the levels in which those coherent terms and jump operators stand still.

    Also, by the number of a term, what its frequency must lose for that to be so.
    """
    frequencies, found = lindblad.frequencies, [sp.S.Zero] * lindblad.size
    if not any(frequencies):
        return found, {}
    equations = []
    for k in channels:
        ends = [element[:2] for element in lindblad.channels[k].elements]
        equations += [(difference(pair, ends[0]), sp.S.Zero) for pair in ends[1:]]
    order = sorted(terms, key=lambda k: frequencies[k] != 0)  # a clash is blamed on a frequency
    equations += [(difference(lindblad.terms[k][:2]), frequencies[k]) for k in order]
    pivots, leftovers = eliminated(equations)
    for level, (row, value) in sorted(pivots.items()):
        found[level] = (value - sum(x * found[k] for k, x in row.items())) / row[level]
    misses = zip(order, leftovers[len(equations) - len(order) :], strict=True)
    return found, {k: miss for k, miss in misses if miss != 0}


def symbolic_frame(machine: QuantumMachine, lindblad: Lindblad) -> list[sp.Expr]:
    """The rotating frame for all values of the parameters."""
    terms = [k for k, term in enumerate(lindblad.terms) if term.real != 0 or term.imag != 0]
    channels = [k for k, channel in enumerate(lindblad.channels) if channel.coupling != 0]
    frame, misses = rotating_frame(lindblad, terms, channels)
    for k, miss in misses.items():
        if sp.expand(written_out(miss, derived_parameters(machine))) != 0:
            raise InputError(
                f"[[coherent]] {k + 1}, frequency: a rotating frame exists only where "
                f"{quoted(str(miss))} is zero, but formulas hold for all values; write this "
                "frequency in terms of the others"
            )
    return frame
