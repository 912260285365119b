"""The proof of a claim, from a machine's closed forms and the fluctuation theorem."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from effluct._check.claim import Claim
from effluct._kinds import formulas_type, system_of
from effluct._quantities.language import Statistic
from effluct._search.region import Point
from effluct.symbolic.activity import doing
from effluct.symbolic.closed.forms import LANDMARKS, ClosedForms
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.model.base import (
    Model,
    derived_parameters,
    efficiency_of,
    entropy_forms,
    is_own_reversal,
    named_form,
)
from effluct.symbolic.model.parts import Table
from effluct.symbolic.rewrite.identity import proves_zero
from effluct.symbolic.rewrite.signs import Condition, Signs


class _Definitions(NamedTuple):
    """Of some statistics, in the free parameters."""

    values: dict[sp.Symbol, sp.Expr]
    provisos: dict[sp.Expr, str]  # what must be positive for them to hold, and the same in words


@doing("looking for a proof")
def proof_provisos(claim: Claim) -> list[str] | None:
    """None if no proof was found. Otherwise what it assumes besides that the sides exist.

    Formulas that take signs from the model's values are tried last, and count only if the claim's
    ranges imply those signs.
    """
    known = _mirror_images(claim)
    gaps = [(left - right).xreplace(known) for left, _, right in claim.relations]
    for with_provisos in (False, True):
        closed = _closed_forms(claim, claim.machine, gaps, with_provisos)
        if closed is None or (with_provisos and not closed.provisos):
            return None
        signs = Signs(closed.values, _conditions(claim))
        left = [text for x, text in closed.provisos.items() if not signs.proves(Condition(x, True))]
        if not (with_provisos and left) and all(
            _holds(gap, relation.sign, closed.values, signs)
            for gap, relation in zip(gaps, claim.relations, strict=True)
        ):
            return list(dict.fromkeys(left))
    return None


def _holds(gap: sp.Expr, relation: str, values: Mapping[sp.Symbol, sp.Expr], signs: Signs) -> bool:
    """Whether the gap is proved to stand in that relation to zero."""
    if "=" in relation and proves_zero(gap, values):
        return True
    excess = Condition(gap if relation[0] == ">" else -gap, strict="=" not in relation)
    return relation != "==" and signs.proves(excess)


def _conditions(claim: Claim) -> list[Condition]:
    """What the claim may rely on: its ranges, any conditions on the parameters alone, positive
    temperatures, and a valid machine."""
    machine = claim.machine
    found = [Condition(beta, strict=True) for beta in claim.region.betas]
    found += [
        Condition(condition.excess, strict="=" not in condition.sign)
        for condition in claim.conditions
        if not claim.used_by([condition.excess])
    ]
    for symbol, (low, high) in claim.ranges.items():
        gaps = (gap for gap in (symbol - low, high - symbol) if not gap.has(sp.oo))
        found += [Condition(gap, strict=low != high) for gap in gaps]
    if machine.protocol:
        found += [Condition(machine.period, strict=True)]
        found += [Condition(stroke.duration) for stroke in machine.protocol]
    with suppress(InputError):  # a kind without formulas
        found += formulas_type(machine).conditions(machine)
    return found


def _mirror_images(claim: Claim) -> dict[sp.Symbol, sp.Expr]:
    """For each value of φ that the fluctuation theorem equates with an earlier one, that one.

    φ(γ) = φ(−1−γ) if a machine is its own time reversal, and σ1 + σ2 is proved to be its entropy
    production. This needs no closed form of φ.
    """
    fields = {sp.S.Zero: (sp.S.Zero, sp.S.Zero)}  # φ(0, 0) is zero
    fields |= {s: x.arguments for s, x in claim.statistics.items() if x.name == "cgf"}
    mirrored = {
        later: earlier
        for (earlier, these), (later, those) in combinations(fields.items(), 2)
        if all(proves_zero(a + b + 1, {}) for a, b in zip(these, those, strict=True))
    }
    symmetric = mirrored and is_own_reversal(claim.machine)
    return mirrored if symmetric and system_of(claim.machine).proves_symmetry() else {}


def _is_always_zero(statistic: Statistic, claim: Claim) -> bool:
    """J(η̄) and φ(0, 0) are, for every machine."""
    if statistic.name == "J":
        return claim.statistics.get(statistic.arguments[0]) == Statistic("eta_macro")
    return statistic == Statistic("cgf", (sp.S.Zero, sp.S.Zero))


@doing("looking for a proof that the two sides are equal")
def proves_equal(claim: Claim, k: int, point: Point) -> bool:
    """Whether the sides of relation k are proved to be exactly equal at that point.

    The formulas are derived for the machine there, so that whatever they assume holds.
    """
    zeros = {s: sp.S.Zero for s, x in claim.statistics.items() if _is_always_zero(x, claim)}
    gap = (claim.relations[k].left - claim.relations[k].right).xreplace(zeros)
    if (closed := _closed_forms(claim, claim.region.machine_at(point), [gap], False)) is None:
        return False
    if proves_zero(gap, closed.values):
        return True
    numbers, there = dict(point), {}
    for symbol, value in needed([gap], closed.values).items():
        there[symbol] = value.xreplace(numbers)
        if there[symbol].has(sp.nan, sp.zoo):
            return False
        if there[symbol].is_Rational:
            numbers[symbol] = there[symbol]
    return proves_zero(gap.xreplace(numbers), there)


def _closed_forms(
    claim: Claim, machine: Model, gaps: Sequence[sp.Expr], with_provisos: bool
) -> _Definitions | None:
    """For the statistics that the gaps use. None unless all of them have a closed form."""
    fixed = {sp.Symbol(name): machine.parameters[name] for name in claim.fixed}
    constants = {symbol: value for symbol, value in fixed.items() if not value.free_symbols}
    found = _Definitions(constants | derived_parameters(machine), {})
    arguments = {s: sp.Tuple(*x.arguments) for s, x in claim.statistics.items()}
    if not (used := needed(gaps, arguments)):
        return found
    if (formulas := _formulas(machine, with_provisos)) is None:
        return None
    shared: dict[sp.Symbol, sp.Expr] = {}  # under names that the claim's own cannot clash with
    for symbol in used:
        if (formula := _formula(formulas, statistic := claim.statistics[symbol])) is None:
            return None
        ours = shared
        if statistic.name == "cgf":
            ours = dict(zip(formulas.gamma, statistic.arguments, strict=True))
        provisos = formulas.names.provisos_of([formula])
        _rename([formula, *(proviso.test for proviso in provisos)], formulas, ours, found.values)
        found.values[symbol] = formula.xreplace(ours)
        found.provisos.update((proviso.test.xreplace(ours), proviso.text) for proviso in provisos)
    return found


def _rename(
    expressions: Iterable[sp.Expr],
    formulas: ClosedForms,
    ours: dict[sp.Symbol, sp.Expr],
    values: dict[sp.Symbol, sp.Expr],
) -> None:
    """Adds the definitions that the expressions need to the `values`, under names of `ours`."""
    for name, value in needed(expressions, formulas.names.definitions).items():
        if name not in ours and name.name not in formulas.machine.parameters:
            values[ours.setdefault(name, sp.Dummy())] = value.xreplace(ours)


def _formulas(machine: Model, with_provisos: bool) -> ClosedForms | None:
    forms = entropy_forms(machine) if machine.efficiency else [Table[sp.Expr]()] * 2
    with suppress(InputError):  # its kind has no formulas, or it is too large for them
        kind = formulas_type(machine)
        if kind.is_quick(machine):
            return kind(machine, forms, with_provisos=with_provisos)
    return None


def _formula(formulas: ClosedForms, statistic: Statistic) -> sp.Expr | None:
    name, machine = (
        "J_rev" if statistic == Statistic("J", (1,)) else statistic.name,
        formulas.machine,
    )
    with suppress(InputError):  # too large after all
        if name == "cumulant" and len(statistic.currents) <= formulas.highest_order:
            return formulas.cumulant([named_form(machine, x) for x in statistic.currents])
        if name in ("eta_macro", "eta_traditional"):
            scale = sp.S.One if name == "eta_macro" else efficiency_of(machine).reversible
            eta = formulas.eta_macro
            return None if scale is None or eta is None else scale * eta
        if name in LANDMARKS:
            return formulas.landmark(name)
        if name == "cgf":
            return formulas.cgf
    return None
