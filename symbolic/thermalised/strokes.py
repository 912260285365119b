"""Thermalising strokes: what they count, and the segments into which they cut a cycle.

Such a stroke measures its Hamiltonian, and draws a new level from the Gibbs state. So it erases all
memory, and the segments between two of them are independent of each other.
"""

from typing import NamedTuple

import sympy as sp

from effluct.symbolic.markov.machine import Jumping, counted_entropies
from effluct.symbolic.model.base import controls_during
from effluct.symbolic.model.parts import Fields
from effluct.symbolic.model.thermodynamics import LOG_RATIO, WORK, entropy_current, heat_current


class CycleSegment(NamedTuple):
    """From the Gibbs state of one thermalising stroke to the measurement that begins the next."""

    start: int
    between: tuple[int, ...]  # the ordinary strokes, in their order
    end: int


def thermalising_strokes(machine: Jumping) -> list[int]:
    return [k for k, stroke in enumerate(machine.protocol) if stroke.thermalize is not None]


def segments_of(machine: Jumping) -> list[CycleSegment]:
    """One for each thermalising stroke. The last runs on into the next cycle."""
    starts, count = thermalising_strokes(machine), len(machine.protocol)
    ends = [*starts[1:], starts[0] + count]
    return [
        CycleSegment(start, tuple(k % count for k in range(start + 1, end)), end % count)
        for start, end in zip(starts, ends, strict=True)
    ]


def inverse_temperature(machine: Jumping, stroke: int) -> sp.Expr:
    """β of a thermalising stroke, in the parameters."""
    reservoir = machine.reservoirs[str(machine.protocol[stroke].thermalize)]
    return reservoir.beta.xreplace(controls_during(machine, stroke))


def field_on_energy(machine: Jumping, stroke: int, fields: Fields) -> sp.Expr:
    """What a thermalising stroke adds to Σ field × current, for each unit of energy that it brings.

    As on a jump, the work is booked as minus that energy, by the first law.
    """
    name, beta = str(machine.protocol[stroke].thermalize), inverse_temperature(machine, stroke)
    increments = {heat_current(name): sp.S.One, WORK: sp.S.NegativeOne, LOG_RATIO: -beta}
    if name in counted_entropies(machine):
        increments[entropy_current(name)] = beta
    return sp.Add(*(fields.get(current, 0) * step for current, step in increments.items()))
