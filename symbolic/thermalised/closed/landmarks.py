"""J(∞), J(1) and I(0,0) of a cycle with thermalising strokes, where the minimum of φ is proved."""

from collections import Counter
from collections.abc import Iterable, Sequence

import sympy as sp

from effluct.symbolic.model.base import form_fields
from effluct.symbolic.model.parts import Fields, Form
from effluct.symbolic.rewrite.glossary import Proviso
from effluct.symbolic.rewrite.shorten import product
from effluct.symbolic.thermalised.closed.cycle import OVERLAP, ClosedCycle

# For each landmark: the index of its name, and what its minimum needs, in words.
_MINIMA = {
    "J_rev": ("rev", "σ1 + σ2 does not vanish"),
    "I_origin": ("0", "σ1 and σ2 vary freely"),
    "J_inf": ("inf", "the input σ1 does not vanish"),
}


def logarithm(factors: Iterable[sp.Expr]) -> sp.Expr:
    """Of a product, as a sum."""
    return sp.Add(*(count * sp.log(factor) for factor, count in Counter(factors).items()))


class CycleLandmarks:
    """`values` holds those that have a closed form, times the period, by their names.

    `groups` lists, for each distinct formula as it is printed, the landmarks that have it.
    """

    def __init__(self, cycle: ClosedCycle, forms: Sequence[Form]) -> None:
        self._cycle, self._names = cycle, cycle.names
        self.values: dict[str, sp.Expr] = {}
        self.groups: dict[sp.Expr, list[str]] = {}
        if cycle.machine.efficiency and (factors := cycle.centre(forms)) is not None:
            for name in ("J_rev", "I_origin"):
                self._add(name, -logarithm(factors))
        else:
            self._minimise("J_rev", [form_fields(forms, [sp.S.One] * 2)])
            self._minimise("I_origin", forms)
        self._minimise("J_inf", forms[:1])

    def _add(self, name: str, value: sp.Expr) -> None:
        self.values[name] = value
        self.groups.setdefault(value, []).append(name)

    def _minimise(self, name: str, forms: Sequence[Fields]) -> None:
        names, (index, needs) = self._names, _MINIMA[name]
        found = self._cycle.minimum(forms)
        if found is None or names.probe.sign(found.spread) <= 0:  # the minimum jumps just there
            return
        weight = names.name(found.weight, "B A", OVERLAP, index)
        shared = any(value.has(weight) for value in self.groups)
        self._add(name, product(-found.power, sp.log(weight)))
        if weight == 1 or found.spread.is_number:
            return
        if shared:  # the proviso must not bind the other landmark
            own = names.symbol("Y", index)
            self.values[name] = self.values[name].xreplace({weight: own})
            weight = names.record(weight, own, OVERLAP)
        if (proviso := Proviso(weight, found.spread, needs)) not in names.provisos:
            names.provisos.append(proviso)
