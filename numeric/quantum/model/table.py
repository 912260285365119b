"""Every coefficient of a Lindblad equation as a row of one table, lambdified together."""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.blueprint import with_tight_laws
from effluct.numeric.model.value_checks import reservoir_values
from effluct.numeric.model.values import ModelValues
from effluct.symbolic.errors import quoted
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.terms import pairs_of

_INFINITE = sp.Pow(0, -1, evaluate=False)  # the Bose weight of no gap, in a form that compiles


class CoefficientTable:
    """Each attribute that names a coefficient holds the numbers of its rows.

    The real and imaginary parts of an entry are items of their own. An item is a row of five: what
    it belongs to (a term, or a channel), its source, its target, 1 if imaginary, and its value.
    """

    def __init__(self, machine: QuantumMachine, lindblad: Lindblad) -> None:
        self._machine = machine
        self._numbers: dict[sp.Expr, int] = {}
        self.places: list[tuple[str, str]] = []  # for each row, where it first occurs and as what
        self._rows([sp.S.Zero], "", "")
        for name in machine.controls:
            self._rows([sp.Symbol(name)], "[[protocol]]", f"set.{name}")
        for place, expr in reservoir_values(machine).items():
            self._rows([expr], place, "the value")
        named = zip(machine.states, lindblad.energies, strict=True)
        self.energies = np.ravel(
            [self._rows([e], f"[states] {quoted(s)}", "the energy") for s, e in named]
        )
        terms, elements = [], []
        for k, term in enumerate(lindblad.terms):
            terms += self._items(k, [term], f"[[coherent]] {k + 1}")
            self._rows([lindblad.frequencies[k]], f"[[coherent]] {k + 1}", "the frequency")
        self.couplings, self.weights = np.zeros((2, len(lindblad.channels)), int)
        self.increments = {name: np.zeros_like(self.weights) for name in machine.currents}
        for k, channel in enumerate(lindblad.channels):
            elements += self._items(k, channel.elements, place := self.channel_place(k))
            (self.couplings[k],) = self._rows([channel.coupling], place, "the rate")
            for name, step in channel.increments.items():
                (self.increments[name][k],) = self._rows([step], place, f"the increment of {name}")
        self.mismatches = list(self._mismatches(lindblad))
        self.always = len(self.places)  # the rows after these need no value if nothing jumps
        for k, channel in enumerate(lindblad.channels if machine.transitions else ()):
            weight = _INFINITE if channel.weight is sp.zoo else with_tight_laws(channel.weight)
            (self.weights[k],) = self._rows([weight], self.channel_place(k), "the rate")
        if machine.jumps:
            self.weights = self.couplings
        self.terms, self.elements = (np.array(x, int).reshape(-1, 5) for x in (terms, elements))
        self.expressions = np.fromiter(self._numbers, object)
        self.fixed = np.array([expr.is_Rational for expr in self._numbers])

    def _rows(self, expressions: Iterable[sp.Expr], place: str, what: str) -> list[int]:
        rows = [self._numbers.setdefault(expr, len(self._numbers)) for expr in expressions]
        self.places += [(place, what)] * (len(self._numbers) - len(self.places))
        return rows

    def _items(
        self, owner: int, entries: Iterable[tuple[int, int, sp.Expr, sp.Expr]], place: str
    ) -> list[tuple[int, ...]]:
        return [
            (owner, source, target, imaginary, *self._rows([part], place, "an amplitude"))
            for source, target, *parts in entries
            for imaginary, part in enumerate(parts)
            if part is not sp.S.Zero
        ]

    def _mismatches(self, lindblad: Lindblad) -> Iterable[tuple[int, int, int]]:
        """A transition, one of its pairs, and the row of how far that pair's gap is off."""
        for k in range(len(self._machine.transitions)):
            if len(entries := lindblad.channels[2 * k].elements) > 1:
                gaps = [lindblad.energies[e.target] - lindblad.energies[e.source] for e in entries]
                rows = self._rows(
                    (gap - gaps[0] for gap in gaps), self.channel_place(2 * k), "a gap"
                )
                yield from ((k, pair, row) for pair, row in enumerate(rows) if row)

    def channel_place(self, channel: int) -> str:
        if self._machine.jumps:
            return f"jumps[{channel}]"
        source, target = pairs_of(self._machine.transitions[channel // 2])[0]
        return f"[[transitions]] {channel // 2 + 1} ({quoted(source)} -> {quoted(target)})"

    def evaluated(
        self, values: ModelValues, arithmetic: Arithmetic, stroke: int, fractions: Balls
    ) -> Balls:
        """(row, instant), at fractions of the way through a stroke. Balls are not compiled."""
        numbers = arithmetic.numbers(self.expressions[self.fixed])
        block = np.empty((len(self.fixed), len(fractions)), object)
        block[self.fixed] = numbers[:, None]
        if not self.fixed.all():
            varying = self.expressions[~self.fixed].tolist()
            block[~self.fixed] = values.at_instants(varying, arithmetic, stroke, fractions)[..., 0]
        return block
