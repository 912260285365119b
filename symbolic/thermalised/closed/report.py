"""The printed means, covariances, generating function and landmarks of a thermalised cycle."""

from collections.abc import Sequence

import sympy as sp

from effluct.symbolic.closed.forms import LANDMARKS, ClosedForms
from effluct.symbolic.closed.page import ETA_MACRO, LANDMARK_LABELS, PHI, Page, moment_labels
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.rewrite.shorten import length, product, shortest
from effluct.symbolic.thermalised.closed.cycle import ClosedCycle
from effluct.symbolic.thermalised.closed.landmarks import CycleLandmarks, logarithm
from effluct.symbolic.typeset.sheet import Label, Row, Section

_BRIEF_COVARIANCE = 60  # symbols; longer ones, as of a heat that leaks, are left to --only exact
_SHORT_EFFICIENCY = 12  # symbols; a longer η̄ only repeats the two means
_QUOTIENT = "-⟨%s⟩/⟨%s⟩", r"-\langle %s \rangle / \langle %s \rangle"


def without_closed_form(formulas: ClosedForms) -> Section:
    text = (
        "This machine has jumps between its thermalising strokes. With jumps there, it takes two "
        "states, no coherent terms and rates that are constant in each stroke to have formulas. "
        "For numbers, use `effluct analyze`, or the module that `--format python` writes."
    )
    return Section("No closed form", [text, *formulas.currents.introduction(formulas.forms)])


def moments_section(page: Page, formulas: ClosedForms, cycle: ClosedCycle) -> Section:
    parts, rows, left_out = formulas.currents.distinct(formulas.forms), [], False
    for words, label, chosen in moment_labels([(part.symbol, part.title) for part in parts]):
        value = cycle.shown([parts[k] for k in chosen])
        long = chosen[1:] and isinstance(value, sp.Expr) and length(value) > _BRIEF_COVARIANCE
        if page.brief and long:
            left_out = True
        else:
            rows.append(Row(words, [(label, value)]))
    introduction = formulas.currents.introduction(formulas.forms)
    lines: list[str | Row] = [_indices(cycle), *cycle.remarks()]
    lines += _with_efficiency(formulas, introduction, rows)
    after = ["The option --only exact adds the other covariances."] * left_out
    title = "Means and fluctuations, per period"
    return page.section(title, formulas.names, lines, after, also=cycle.notation())


def _indices(cycle: ClosedCycle) -> str:
    protocol, labels = cycle.machine.protocol, cycle.labels
    each = (
        f"{label} is " * label.isalpha() + f"stroke {k + 1} ({protocol[k].thermalize})"
        for k, label in labels.items()
    )
    text = f"Thermalising: {', '.join(each)}."
    return text + " The segment from a to b has the index ab." * (len(labels) > 1)


def _with_efficiency(formulas: ClosedForms, introduction: list[Row], rows: list[Row]) -> list[Row]:
    """η̄ is a result if the means nearly cancel in it. Otherwise it is only defined, beside σ."""
    machine, names, (words, label) = formulas.machine, formulas.names, ETA_MACRO
    counted = machine.efficiency and tuple(formulas.forms) == entropy_forms(machine)
    if not counted or (value := formulas.eta_macro) is None:
        return [*introduction, *rows]
    if length(value) <= _SHORT_EFFICIENCY and value.free_symbols.isdisjoint(names.summaries):
        return [*introduction, *rows, Row(words, [(label, names.tidy(shortest(value)))])]
    (first,), sigmas = introduction, (names.symbol("sigma", 2), names.symbol("sigma", 1))
    return [Row(first.words, [*first.equations, (label, Label(*_QUOTIENT, sigmas))]), *rows]


def generating_section(
    page: Page, cycle: ClosedCycle, factors: Sequence[sp.Expr], landmarks: CycleLandmarks
) -> Section:
    rows = [Row("generating function", [_equation(cycle, [PHI], logarithm(factors))])]
    for value, group in landmarks.groups.items():
        words, labels = zip(
            *(x for name, x in LANDMARK_LABELS.items() if name in group), strict=True
        )
        titles = [title for title in words if title in ("plateau", "peak")] or words
        rows.append(Row(" and ".join(titles), [_equation(cycle, labels, value)]))
    missing = [LANDMARK_LABELS[name][1].text for name in LANDMARKS if name not in landmarks.values]
    listed = " or ".join(filter(None, [", ".join(missing[:-1]), *missing[-1:]]))
    after = [f"No closed form was found for {listed}."]
    title = "Generating function and rate function"
    return page.section(title, cycle.names, rows, after * bool(missing))


def _equation(
    cycle: ClosedCycle, labels: Sequence[Label], per_period: sp.Expr
) -> tuple[Label, sp.Expr]:
    """As τφ = …, which spares a fraction, unless several things are equal."""
    text, latex = (" = ".join(x.text for x in labels), " = ".join(x.latex for x in labels))
    whole = cycle.period.is_Integer and cycle.period > 1 and per_period.is_Add
    if labels[1:] or not (cycle.period.is_Symbol or whole):
        return Label(text, latex), product(per_period, 1 / cycle.period)
    return Label(f"%s*{text}", rf"%s\,{latex}", (cycle.period,)), per_period
