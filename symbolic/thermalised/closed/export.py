"""What an exported module computes for itself: the named numbers, or a φ without a closed form."""

from collections.abc import Sequence
from itertools import accumulate

import sympy as sp

from effluct.symbolic.closed.export import PythonModule
from effluct.symbolic.closed.named import named_numbers
from effluct.symbolic.markov.generator import assembled
from effluct.symbolic.model.parts import Fields
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.liouvillian import dressed_liouvillian, during, tilts_of
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.thermalised.closed.dissipative import has_jumps_only
from effluct.symbolic.thermalised.closed.hamiltonian import StrokeHamiltonian, hamiltonians_of
from effluct.symbolic.thermalised.closed.segments import UnitarySegment
from effluct.symbolic.thermalised.numbering import EIGENVALUE
from effluct.symbolic.thermalised.strokes import field_on_energy, inverse_temperature, segments_of

_PROBABILITIES = '''
def _probabilities(last, U, first):
    """|<m|U|n>|**2, between the columns of two matrices of eigenvectors."""
    return (last.H * U * first).apply(lambda amplitude: abs(amplitude) ** 2)
'''
_GIBBS = '''
def _column(rho, coherent):
    """The columns of a density matrix one below the other, or else its populations."""
    levels = range(rho.rows)
    return matrix([rho[i, j] for j in levels for i in levels if coherent or i == j])


def _dressed_gibbs(H, beta, field, coherent):
    partition = sum(_column(expm(-beta * H), False))
    return _column(expm((field - beta) * H) / partition, coherent)


def _measured(H, field, column, coherent):
    """tr[exp(-field H) rho]."""
    return (_column(expm(-field * H).T, coherent).T * column)[0].real
'''


def _hamiltonian(module: PythonModule, stroke: int, H: StrokeHamiltonian) -> str:
    """Adds a function of the time since the stroke began. Returns its call at the time %s."""
    name = f"_hamiltonian_{stroke}"
    module.add_private(f"def {name}(t, p):\n    return {module.code(H.matrix())}")
    return f"{name}(%s, p)"


def add_named_numbers(
    module: PythonModule, segments: Sequence[UnitarySegment], names: Glossary
) -> None:
    """Functions that compute them anew for whatever parameters they are given."""

    def basis(stroke: int, H: StrokeHamiltonian) -> str:
        if H.is_diagonal:
            return f"eye({len(H.energies)})"
        return f"mp.eighe({_hamiltonian(module, stroke, H) % 0})[1]"

    by_start = {segment.start: segment for segment in segments}
    for table in dict.fromkeys(x.table for x in named_numbers(names.definitions.values()).values()):
        segment = by_start[table.stroke]
        if table.quantity == EIGENVALUE:
            H = _hamiltonian(module, segment.start, segment.first) % 0
            module.add_table(table, [f"return mp.eighe({H}, eigvals_only=True)"])
            continue
        body = ["U = 1"]
        for k, drive in segment.drives.items():
            generator, length = "-mp.j * " + _hamiltonian(module, k, drive), drive.duration
            body.append(f"U = {module.propagator(k, generator, '0', _number(module, length))} * U")
        first, last = basis(segment.start, segment.first), basis(segment.end, segment.last)
        module.add_private(_PROBABILITIES)
        module.add_table(table, [*body, f"return _probabilities({last}, U, {first})"])


def add_computed_cgf(
    module: PythonModule, machine: QuantumMachine, fields: Fields, gamma: Sequence[sp.Symbol]
) -> None:
    """τφ = Σ ln tr[exp(−λ_b H_b) Q exp(λ_a H_a) ρ_a], with Q the propagator of a segment."""
    coherent, hamiltonians = not has_jumps_only(machine), hamiltonians_of(machine)
    starts = list(accumulate((H.duration for H in hamiltonians), initial=sp.S.Zero))

    def ends(stroke: int) -> tuple[str, str]:
        field = module.code(field_on_energy(machine, stroke, fields), gamma)
        return _hamiltonian(module, stroke, hamiltonians[stroke]) % 0, f"mpf(0) + {field}"

    body = ["total = 0"]
    for a, between, b in segments_of(machine):
        (H, field), beta = ends(a), _number(module, inverse_temperature(machine, a))
        body.append(f"rho = _dressed_gibbs({H}, {beta}, {field}, {coherent})")
        for k in between:
            L = (dressed_liouvillian if coherent else _rate_matrix)(machine, fields, k)
            head = f"def _generator_{k}(gamma1, gamma2, t, p):"
            module.add_private(f"{head}\n    return {module.code(L, gamma)}")
            times = (_number(module, x) for x in (starts[k], hamiltonians[k].duration))
            step = module.propagator(k, f"_generator_{k}(gamma1, gamma2, %s, p)", *times)
            body.append(f"rho = {step} * rho")
        body.append("total += log(_measured({}, {}, rho, {}))".format(*ends(b), coherent))
    module.add_private(_GIBBS)
    module.add_computed_cgf([*body, f"return [total / {_number(module, machine.period)}]"])


def _number(module: PythonModule, expr: sp.Expr) -> str:
    """Never one of Python's integers, whose quotient would be a float."""
    return f"mpf({module.code(expr)})"


def _rate_matrix(machine: QuantumMachine, fields: Fields, stroke: int) -> sp.ImmutableMatrix:
    """The Liouvillian on the populations. Like that, it books the work on the jumps."""
    channels = during(machine, Lindblad(machine), stroke)[1]
    tilts, size = tilts_of(machine, channels, fields, stroke), len(machine.states)
    jumps = [(*c.elements[0][:2], c.coupling * c.weight, tilts[k]) for k, c in channels.items()]
    escapes = assembled(size, [(source, source, rate, sp.S.Zero) for source, _, rate, _ in jumps])
    return sp.ImmutableMatrix(assembled(size, jumps) - escapes)
