"""The Hamiltonian of each stroke as formulas, and the relations that are proved between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from effluct.symbolic.language.definitions import Sizes, symbols_of
from effluct.symbolic.model.base import controls_during
from effluct.symbolic.model.parts import TIME
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.identity import proves_zero

Polar = tuple[sp.Expr, sp.Expr]  # amplitude · exp(i phase)

_EXPANDED_TERMS = 200  # SymPy multiplies out so many in a moment


@dataclass(frozen=True, eq=False)
class StrokeHamiltonian:
    """H in one stroke. Here t is the time since that stroke began."""

    energies: Sequence[sp.Expr]
    terms: dict[tuple[int, int], list[Polar]]  # that add up to each entry below the diagonal
    duration: sp.Expr

    @property
    def is_diagonal(self) -> bool:
        return not self.terms

    @cached_property
    def symbols(self) -> set[sp.Symbol]:
        polar = (x for terms in self.terms.values() for term in terms for x in term)
        return symbols_of([*self.energies, *polar])

    @property
    def is_constant(self) -> bool:
        return TIME not in self.symbols

    @cached_property
    def components(self) -> dict[tuple[int, int, int], sp.Expr]:
        """The real numbers other than zero that make up H − E_0, by row, column and power of i."""
        found = {(n, n, 0): energy - self.energies[0] for n, energy in enumerate(self.energies)}
        for cell, terms in self.terms.items():
            for power, part in enumerate((sp.cos, sp.sin)):
                found[*cell, power] = sp.Add(*(size * part(phase) for size, phase in terms))
        return {key: value for key, value in found.items() if value != 0}

    def reversed(self) -> "StrokeHamiltonian":
        """Under time reversal, which plays the stroke backwards and negates the phases."""
        back = {TIME: self.duration - TIME}
        terms = {
            cell: [(size.xreplace(back), -phase.xreplace(back)) for size, phase in polar]
            for cell, polar in self.terms.items()
        }
        return StrokeHamiltonian([e.xreplace(back) for e in self.energies], terms, self.duration)

    def matrix(self) -> sp.ImmutableMatrix:
        cells = {(n, n): energy for n, energy in enumerate(self.energies)}
        for (i, j), terms in self.terms.items():
            for cell, way in (((i, j), 1), ((j, i), -1)):
                cells[cell] = sp.Add(*(size * sp.exp(way * sp.I * phase) for size, phase in terms))
        return sp.ImmutableMatrix(sp.SparseMatrix(len(self.energies), len(self.energies), cells))


def hamiltonians_of(machine: QuantumMachine) -> list[StrokeHamiltonian]:
    """One for each stroke. Terms that a stroke switches off are left out."""
    index, found, start = {name: n for n, name in enumerate(machine.states)}, [], sp.S.Zero
    for k, stroke in enumerate(machine.protocol):
        controls = {
            c: x.xreplace({TIME: start + TIME}) for c, x in controls_during(machine, k).items()
        }
        terms: dict[tuple[int, int], list[Polar]] = {}
        for term in machine.coherent:
            if (size := term.amplitude.xreplace(controls)) != 0:
                i, j, phase = index[term.target], index[term.source], term.phase.xreplace(controls)
                cell, phase = ((i, j), phase) if i > j else ((j, i), -phase)
                terms.setdefault(cell, []).append((size, phase))
        energies = [energy.xreplace(controls) for energy in machine.states.values()]
        found.append(StrokeHamiltonian(energies, terms, stroke.duration))
        start += stroke.duration
    return found


def vanish(expressions: Iterable[sp.Expr], names: Glossary) -> bool:
    """Whether all are proved to be zero, for all values of the parameters and at all times."""
    return all(x == 0 or (not names.probe.sign(x) and _is_zero(x, names)) for x in expressions)


def _is_zero(expr: sp.Expr, names: Glossary) -> bool:
    """Ramps are often sines, which mirror each other by sin(π − x) = sin x or cos² = 1 − sin²."""
    if expr.has(sp.sin, sp.cos) and Sizes({}).terms(expr) <= _EXPANDED_TERMS:
        expr = sp.expand(expr)
        even = (x for x in expr.atoms(sp.Pow) if isinstance(x.base, sp.cos) and x.exp.is_even)
        expr = expr.xreplace({x: (1 - sp.sin(*x.base.args) ** 2) ** (x.exp / 2) for x in even})
    return proves_zero(expr, names.derived)


def are_equal(first: StrokeHamiltonian, second: StrokeHamiltonian, names: Glossary) -> bool:
    """Whether they are proved to differ by a multiple of the identity at most."""
    a, b = first.components, second.components
    return vanish((sp.S(a.get(key, 0) - b.get(key, 0)) for key in a | b), names)


def ratio(H: StrokeHamiltonian, reference: StrokeHamiltonian, names: Glossary) -> sp.Expr | None:
    """r, if H is proved to be r times the reference, plus a multiple of the identity."""
    a, b = H.components, reference.components
    if not a:
        return sp.S.Zero
    pivot = next((key for key in b if names.probe.sign(b[key])), None)
    if pivot is None or a.keys() != b.keys():
        return None
    crossed = (a[key] * b[pivot] - b[key] * a[pivot] for key in a)
    return a[pivot] / b[pivot] if vanish(crossed, names) else None


def keeps_levels(H: StrokeHamiltonian, measured: StrokeHamiltonian, names: Glossary) -> bool:
    """Whether H is proved to have the eigenvectors of the Hamiltonian that is measured."""
    return (H.is_diagonal and measured.is_diagonal) or ratio(H, measured, names) is not None
