"""The proof of a claim from a machine's closed forms, where it is an identity."""

from collections.abc import Mapping
from contextlib import suppress

import sympy as sp

from effluct._check.claim import Claim, Statistic
from effluct._check.region import Point, machine_at
from effluct.symbolic.activity import doing
from effluct.symbolic.brownian.closed.formulas import BrownianFormulas
from effluct.symbolic.brownian.machine import BrownianMachine
from effluct.symbolic.closed_forms.formulas import Formulas
from effluct.symbolic.compact.formulas import CompactFormulas
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import (
    Model,
    derived_parameters,
    efficiency_of,
    entropy_forms,
    named_form,
)
from effluct.symbolic.model.parts import Table
from effluct.symbolic.moments.formulas import MomentFormulas
from effluct.symbolic.quantum.closed.formulas import QuantumFormulas
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.identity import proves_zero
from effluct.symbolic.rewrite.implicit import MAX_ORDER

_MAX_CHANNELS = 40  # transitions times strokes; no proof is quick beyond


@doing("looking for a proof")
def proof_provisos(claim: Claim) -> list[str] | None:
    """None if no proof was found. Otherwise what it assumes besides that the sides exist."""
    machine = claim.machine
    if claim.statistics and not isinstance(machine, Machine):
        return None
    if (closed := _closed_forms(claim, machine, claim.statistics)) is None:
        return None
    values, provisos = closed
    for k, relation in enumerate(claim.relations):
        gap = claim.sides[k] - claim.sides[k + 1]
        if gap.is_Rational and sp.Rel(gap, 0, relation):
            continue
        if "=" not in relation or not proves_zero(gap, values):
            return None
    return list(dict.fromkeys(provisos))


@doing("looking for a proof that the two sides are equal")
def proves_equal(claim: Claim, k: int, point: Point) -> bool:
    """Whether the sides of relation k are proved to be exactly equal at that point.

    The formulas are derived for the machine there, so that whatever they assume holds.
    """
    zeros = {s: sp.S.Zero for s, x in claim.statistics.items() if _is_always_zero(x, claim)}
    gap = (claim.sides[k] - claim.sides[k + 1]).xreplace(zeros)
    arguments = {s: sp.Tuple(*x.arguments) for s, x in claim.statistics.items()}
    used = {symbol: claim.statistics[symbol] for symbol in needed([gap], arguments)}
    if (closed := _closed_forms(claim, machine_at(claim, point), used)) is None:
        return False
    if proves_zero(gap, values := closed[0]):
        return True
    numbers, there = dict(point), {}
    for symbol, value in needed([gap], values).items():
        there[symbol] = value.xreplace(numbers)
        if there[symbol].has(sp.nan, sp.zoo):
            return False
        if there[symbol].is_Rational:
            numbers[symbol] = there[symbol]
    return proves_zero(gap.xreplace(numbers), there)


def _is_always_zero(statistic: Statistic, claim: Claim) -> bool:
    """J(η̄) and φ(0, 0) are, for every machine."""
    if statistic.name == "J":
        return claim.statistics.get(statistic.arguments[0]) == Statistic("eta_macro")
    return statistic == Statistic("cgf", (sp.S.Zero, sp.S.Zero))


def _closed_forms(
    claim: Claim, machine: Model, statistics: Mapping[sp.Symbol, Statistic]
) -> tuple[dict[sp.Symbol, sp.Expr], list[str]] | None:
    """Definitions of these statistics in the free parameters, and what they assume."""
    fixed = {sp.Symbol(name): machine.parameters[name] for name in claim.fixed}
    values = {s: v for s, v in fixed.items() if not v.free_symbols} | derived_parameters(machine)
    provisos: list[str] = []
    if not statistics:
        return values, provisos
    if (formulas := _formulas(machine)) is None:
        return None
    shared: dict[sp.Symbol, sp.Expr] = {}  # under names that the claim's own cannot clash with
    for symbol, statistic in statistics.items():
        if (formula := _formula(formulas, statistic)) is None:
            return None
        used, ours = needed([formula], formulas.names.definitions), shared
        provisos += [p.text for p in formulas.names.provisos_of([formula])]
        if statistic.name == "cgf" and isinstance(formulas, CompactFormulas):
            ours = dict(zip(formulas.stepwise.gamma, statistic.arguments, strict=True))
        for name, value in used.items():
            if name not in ours and name.name not in machine.parameters:
                values[ours.setdefault(name, sp.Dummy())] = value.xreplace(ours)
        values[symbol] = formula.xreplace(ours)
    return values, provisos


def _formulas(machine: Model) -> CompactFormulas | MomentFormulas | None:
    forms = entropy_forms(machine) if machine.efficiency else [Table[sp.Expr]()] * 2
    with suppress(InputError):  # too large for formulas
        if isinstance(machine, QuantumMachine):
            return QuantumFormulas(machine, forms)
        if isinstance(machine, BrownianMachine):
            return BrownianFormulas(machine, forms)
        strokes = max(len(machine.protocol), 1)
        if isinstance(machine, Machine) and len(machine.transitions) * strokes <= _MAX_CHANNELS:
            return CompactFormulas(Formulas(machine, forms), with_provisos=False)
    return None


def _formula(formulas: CompactFormulas | MomentFormulas, statistic: Statistic) -> sp.Expr | None:
    name, machine = statistic.name, formulas.machine
    if isinstance(formulas, CompactFormulas) and formulas.engine is None:
        return None
    if name == "cumulant":
        forms = [named_form(machine, current) for current in statistic.currents]
        highest = MAX_ORDER if isinstance(formulas, CompactFormulas) else 2
        return formulas.cumulant(forms) if len(forms) <= highest else None
    if name in ("eta_macro", "eta_traditional"):
        first, second = (formulas.cumulant([form]) for form in formulas.forms)
        scale = sp.S.One if name == "eta_macro" else efficiency_of(machine).reversible
        if scale is None or first is None or second is None:
            return None
        return -scale * second / first
    if not isinstance(formulas, CompactFormulas):
        return None
    if name == "cgf":
        return formulas.cgf
    assert formulas.landmarks is not None
    return formulas.landmarks.values.get("J_rev" if statistic == Statistic("J", (1,)) else name)
