"""Whatever closed forms a Brownian machine has, for two forms in its currents."""

from collections.abc import Sequence
from contextlib import suppress

import sympy as sp

from effluct.symbolic.brownian.closed import strokes
from effluct.symbolic.brownian.closed.steady import MAX_VARIABLES, Steady
from effluct.symbolic.brownian.coordinates import force_current
from effluct.symbolic.brownian.dynamics import langevin_of
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.model.parts import Form
from effluct.symbolic.moments.formulas import Counted, MomentFormulas
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.rational import TooLongError


class BrownianFormulas(MomentFormulas):
    """`engine` is None if there are no closed forms."""

    machine: BrownianMachine

    def __init__(
        self, machine: BrownianMachine, forms: Sequence[Form], names: Glossary | None = None
    ) -> None:
        super().__init__(machine, forms, names, machine.coordinates)
        self.engine: Steady | strokes.Strokes | None = None
        if strokes.suits(machine):
            self.engine = strokes.Strokes(machine, self.names)
        elif machine.is_steady and langevin_of(machine).size <= MAX_VARIABLES:
            self.engine = Steady(machine, self.names)
        self.solvable = self.engine is not None
        self.period = self.engine.period if self.engine else sp.S.One
        for name in machine.coordinates:
            self.known[force_current(name)] = self.names.symbol("w", name), f"work on {name}"

    def per_period(self, parts: Sequence[Counted]) -> sp.Expr | None:
        forms = [part.form for part in parts]
        if isinstance(self.engine, strokes.Strokes):
            return self.engine.cumulant(
                forms, [part.symbol.name.replace("_", "") for part in parts]
            )
        with suppress(TooLongError):
            return self.engine and self.engine.cumulant(forms)
        return None

    def generating(self) -> tuple[sp.Expr | None, tuple[sp.Expr, sp.Expr] | None]:
        """φ, and the two precisions whose zeros are its cut-offs."""
        if isinstance(self.engine, strokes.Strokes):
            return self.engine.generating(self.fields) or (None, None)
        with suppress(TooLongError):
            return self.engine and self.engine.cgf(self.forms, self.gamma), None
        return None, None
