"""Whatever closed forms a quantum machine has, for two forms in its currents."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import sympy as sp

from effluct.symbolic.errors import InputError
from effluct.symbolic.language.definitions import symbols_of
from effluct.symbolic.model.parts import Form
from effluct.symbolic.model.thermodynamics import particle_current
from effluct.symbolic.moments.formulas import Counted, MomentFormulas
from effluct.symbolic.quantum.closed.determinant import determinant
from effluct.symbolic.quantum.closed.equation import Equation
from effluct.symbolic.quantum.closed.steady import MAX_CELLS, Steady
from effluct.symbolic.quantum.frame import symbolic_frame
from effluct.symbolic.quantum.lindblad import Lindblad, blocks_of
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.glossary import Glossary, short_names
from effluct.symbolic.rewrite.rational import TooLongError
from effluct.symbolic.rewrite.shorten import factored, replaced

_MOST_CELLS = 300  # times the strokes
_TERMS = 5000


class QuantumFormulas(MomentFormulas):
    """`equations` and `generators` hold one for each stroke."""

    machine: QuantumMachine

    def __init__(
        self, machine: QuantumMachine, forms: Sequence[Form], names: Glossary | None = None
    ) -> None:
        super().__init__(machine, forms, names)
        for name, short in short_names(list(machine.reservoirs)).items():
            self.known[particle_current(name)] = (
                self.names.symbol("N", short),
                f"particles from {name}",
            )
        counted = machine.jumps or machine.transitions
        self.known |= {name: (sp.Symbol(name), name) for part in counted for name in part.counts}
        lindblad, strokes = Lindblad(machine), range(len(machine.protocol) or 1)
        terms = [term for term in lindblad.terms if term.real != 0 or term.imag != 0]
        blocks = blocks_of(
            lindblad.size, terms, [channel.elements for channel in lindblad.channels]
        )
        if (cells := sum(map(blocks.count, blocks))) * len(strokes) > _MOST_CELLS:
            raise InputError(
                f"the machine is too large for formulas: its density matrix has {cells} elements "
                f"that need not vanish, and the limit is {_MOST_CELLS // len(strokes)}"
            )
        frame = symbolic_frame(machine, lindblad)
        self.equations = [
            Equation(machine, lindblad, frame, blocks, k, self.names) for k in strokes
        ]
        self.solvable, self._steady = (
            machine.is_steady and cells <= 3 * MAX_CELLS,
            Steady(self.equations[0]),
        )
        self.eigenvalue = self.names.symbol("lambda")

    def per_period(self, parts: Sequence[Counted]) -> sp.Expr | None:
        with suppress(TooLongError):
            forms, symbols = [part.form for part in parts], [part.symbol for part in parts]
            return self._steady.cumulant(forms, symbols) if self.solvable else None
        return None

    @cached_property
    def generators(self) -> list[sp.ImmutableMatrix]:
        return [equation.liouvillian(self.fields) for equation in self.equations]

    @cached_property
    def polynomial(self) -> sp.Expr | None:
        """det(λ − L) of a steady machine, by powers of the amplitudes, with each λ + k whole."""
        L, equation = sp.Matrix(self.generators[0]), self.equations[0]
        if not self.machine.is_steady or L.rows > MAX_CELLS:
            return None
        shifted: dict[sp.Expr, sp.Symbol] = {}
        for k in range(L.rows):
            decay, turn = L[k, k].as_independent(sp.I, as_Add=True)
            L[k, k] = turn - shifted.setdefault(self.eigenvalue - decay, sp.Symbol(f"shifted {k}"))
        with suppress(TooLongError):
            ring, above, below = determinant(-L)
            amplitudes = symbols_of(equation.H.values())
            whole = factored(
                ring.expression(above) / ring.expression(below), amplitudes, terms=_TERMS
            )
            return replaced(whole, {symbol: value for value, symbol in shifted.items()})
        return None
