"""The proof of a claim from a machine's closed forms, where it is an identity."""

import sympy as sp

from effluct._check.claim import Claim, Statistic
from effluct.symbolic.activity import doing
from effluct.symbolic.closed_forms.formulas import Formulas
from effluct.symbolic.compact.formulas import CompactFormulas
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import derived_parameters, entropy_forms, named_form
from effluct.symbolic.model.parts import Table
from effluct.symbolic.rewrite.identity import proves_zero
from effluct.symbolic.rewrite.implicit import MAX_ORDER

_MAX_CHANNELS = 40  # transitions times strokes; no proof is quick beyond


@doing("looking for a proof")
def proof_provisos(claim: Claim) -> list[str] | None:
    """None if no proof was found. Otherwise what it assumes besides that the sides exist."""
    machine, provisos = claim.machine, list[str]()
    fixed = {sp.Symbol(name): machine.parameters[name] for name in claim.fixed}
    values = {s: v for s, v in fixed.items() if not v.free_symbols} | derived_parameters(machine)
    if claim.statistics:
        formulas = _formulas(machine)
        if formulas is None:
            return None
        shared: dict[sp.Symbol, sp.Expr] = {}  # under names that the claim's own cannot clash with
        for symbol, statistic in claim.statistics.items():
            if (formula := _formula(formulas, statistic)) is None:
                return None
            used, ours = needed([formula], formulas.names.definitions), shared
            provisos += [p.text for p in formulas.names.provisos_of([formula])]
            if statistic.name == "cgf":
                ours = dict(zip(formulas.stepwise.gamma, statistic.arguments, strict=True))
            for name, value in used.items():
                if name not in ours and name.name not in machine.parameters:
                    values[ours.setdefault(name, sp.Dummy())] = value.xreplace(ours)
            values[symbol] = formula.xreplace(ours)
    for k, relation in enumerate(claim.relations):
        gap = claim.sides[k] - claim.sides[k + 1]
        if gap.is_Rational and sp.Rel(gap, 0, relation):
            continue
        if "=" not in relation or not proves_zero(gap, values):
            return None
    return list(dict.fromkeys(provisos))


def _formulas(machine: object) -> CompactFormulas | None:
    if not isinstance(machine, Machine):
        return None
    if len(machine.transitions) * max(len(machine.protocol), 1) > _MAX_CHANNELS:
        return None
    forms = entropy_forms(machine) if machine.efficiency else [Table()] * 2
    try:
        return CompactFormulas(Formulas(machine, forms), with_provisos=False)
    except InputError:  # too large for formulas
        return None


def _formula(formulas: CompactFormulas, statistic: Statistic) -> sp.Expr | None:
    name, machine = statistic.name, formulas.machine
    if formulas.engine is None:
        return None
    if name == "cumulant":
        forms = [named_form(machine, current) for current in statistic.currents]
        return formulas.cumulant(forms) if len(forms) <= MAX_ORDER else None
    if name == "cgf":
        return formulas.cgf
    if name in ("eta_macro", "eta_traditional"):
        first, second = (formulas.cumulant([form]) for form in formulas.forms)
        scale = 1 if name == "eta_macro" else machine.efficiency and machine.efficiency.reversible
        return None if scale is None else -scale * second / first  # type: ignore[operator]
    assert formulas.landmarks is not None
    return formulas.landmarks.values.get("J_rev" if statistic == Statistic("J", (1,)) else name)
