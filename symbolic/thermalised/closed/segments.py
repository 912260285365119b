"""The thermalising strokes of a cycle, and the unitary evolution from each to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile

import sympy as sp

from effluct.symbolic.closed.named import NumberTable
from effluct.symbolic.language.definitions import symbols_of
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.thermalised.closed.hamiltonian import (
    StrokeHamiltonian,
    are_equal,
    hamiltonians_of,
    keeps_levels,
    ratio,
    vanish,
)
from effluct.symbolic.thermalised.numbering import EIGENVALUE, TRANSITION
from effluct.symbolic.thermalised.strokes import segments_of, thermalising_strokes


def stroke_labels(machine: Jumping) -> dict[int, str]:
    """The index of each thermalising stroke: its reservoir's initial, or else its number."""
    strokes = thermalising_strokes(machine)
    initials = [str(machine.protocol[k].thermalize)[:1] for k in strokes]
    # The letters m and n number the levels.
    plain = all(x.isascii() and x.isalpha() and x not in "mn" for x in initials)
    if plain and len(set(initials)) == len(strokes):
        return dict(zip(strokes, initials, strict=True))
    return {k: str(k + 1) for k in strokes}


def joined(*labels: str) -> str:
    """One index from those of several strokes."""
    return ("_" if any(len(label) > 1 for label in labels) else "").join(labels)


@dataclass(frozen=True, eq=False)
class UnitarySegment:
    """From one thermalising stroke to the next, by their numbers from 0."""

    start: int
    end: int
    label: str
    first: StrokeHamiltonian
    last: StrokeHamiltonian
    # The strokes in between, without those at either end that cannot change a population.
    drives: dict[int, StrokeHamiltonian]

    @property
    def is_trivial(self) -> bool:
        """Whether nothing is coherent in it, so that each level goes into itself."""
        return not self.drives and self.first.is_diagonal and self.last.is_diagonal

    @property
    def table(self) -> NumberTable:
        """Its transition probabilities as named numbers, by the last level and the first."""
        measured = (H for H in (self.first, self.last) if not H.is_diagonal)
        used = symbols_of(H.duration for H in self.drives.values())
        used = used.union(*(H.symbols for H in (*measured, *self.drives.values())))
        return NumberTable(TRANSITION, self.start, tuple(sorted(s.name for s in used - {TIME})))

    def mirrors(self, other: "UnitarySegment", names: Glossary) -> bool:
        """Whether its transition probabilities are proved to be the transpose of the other's."""
        if self.is_trivial and other.is_trivial:
            return True
        if len(self.drives) != len(other.drives):
            return False
        ends = [(self.first, other.last), (self.last, other.first)]
        ends = [(a, b) for a, b in ends if not (a.is_diagonal and b.is_diagonal)]
        if not self.drives and all(are_equal(a, b, names) for a, b in ends):
            return True
        drives = list(zip(self.drives.values(), reversed(other.drives.values()), strict=True))
        return vanish((a.duration - b.duration for a, b in drives), names) and all(
            are_equal(a, b.reversed(), names) for a, b in ends + drives
        )


def unitary_segments(machine: QuantumMachine, names: Glossary) -> list[UnitarySegment]:
    """Of a machine that has no jumps between its thermalising strokes."""
    hamiltonians, labels, found = hamiltonians_of(machine), stroke_labels(machine), []

    def from_first_drive(strokes: Sequence[int], measured: StrokeHamiltonian) -> list[int]:
        return list(dropwhile(lambda k: keeps_levels(hamiltonians[k], measured, names), strokes))

    for start, between, end in segments_of(machine):
        first, last = hamiltonians[start], hamiltonians[end]
        inner = from_first_drive(from_first_drive(between, first)[::-1], last)[::-1]
        label, drives = joined(labels[start], labels[end]), {k: hamiltonians[k] for k in inner}
        found.append(UnitarySegment(start, end, label, first, last, drives))
    return found


def eigenvalue_table(stroke: int, H: StrokeHamiltonian) -> NumberTable:
    """The eigenvalues of a thermalising stroke as named numbers, in rising order."""
    return NumberTable(EIGENVALUE, stroke, tuple(sorted(s.name for s in H.symbols)))


def scalings(segments: Sequence[UnitarySegment], names: Glossary) -> dict[int, sp.Expr] | None:
    """The factor by which each thermalising stroke's levels are those of the first.

    None unless the Hamiltonian is only ever scaled, so that the machine also stays in its level.
    """
    if any(segment.drives for segment in segments):
        return None
    found = {s.start: ratio(s.first, segments[0].first, names) for s in segments}
    return None if None in found.values() else found
