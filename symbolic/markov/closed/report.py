"""The printed means, covariances, generating function and landmarks, or their limits."""

from collections.abc import Callable, Iterable

import sympy as sp

from effluct.symbolic.closed.currents import Counted
from effluct.symbolic.closed.forms import ClosedForms
from effluct.symbolic.closed.page import (
    LANDMARK_LABELS,
    PHI,
    Page,
    has_long_legend,
    moment_labels,
)
from effluct.symbolic.errors import InputError
from effluct.symbolic.markov.closed.compact.formulas import CompactFormulas
from effluct.symbolic.markov.closed.compact.generating import SHORT_TRACE
from effluct.symbolic.markov.closed.compact.steady import CycleSums
from effluct.symbolic.markov.closed.compact.two_state_cycle import TwoStateCycle
from effluct.symbolic.rewrite.shorten import length, product
from effluct.symbolic.typeset.sheet import Label, Row, Section

_SHORT_STROKES = 6
_SHORT_LIMITS = 4  # states
_MORE = "The option --only exact adds {}."
_AT_CENTRE = Label("−φ(−1/2, −1/2)", r"-\varphi(-\tfrac12, -\tfrac12)")
_FAST = "All strokes are short, so each one's rates act in proportion to its duration."
_SLOW = "All strokes are long. What is left out is exponentially small in their durations."


def is_short(engine: CycleSums | TwoStateCycle) -> bool:
    return engine.short if isinstance(engine, CycleSums) else len(engine.strokes) <= _SHORT_STROKES


def exact_sections(
    page: Page, formulas: CompactFormulas, limits: Iterable[type[ClosedForms]]
) -> list[Section]:
    """The `limits` of fast and of slow driving stand in where there is no closed form."""
    engine = formulas.engine
    if engine is None:
        return _without_closed_form(page, formulas, limits)
    if not is_short(engine):
        many = "cycles and trees" if isinstance(engine, CycleSums) else "strokes"
        text = f"This machine has too many {many} for short formulas. The stepwise ones follow."
        return [Section("No short form", [text]), *formulas.working.sheet.sections]
    if isinstance(engine, CycleSums):
        return [_steady(page, formulas, engine)]
    return [_cycle_moments(page, formulas, engine), _cycle_generating(page, formulas, engine)]


def _introduction(formulas: CompactFormulas) -> list[str | Row]:
    """The numbers of the states, and σ1 and σ2 or any other sum that is counted."""
    states, lines = list(formulas.machine.states), list[str | Row]()
    if len(states) > 2 and states != [str(k) for k in range(1, len(states) + 1)]:
        lines.append(f"States 1 to {len(states)} are {', '.join(states)}.")
    return [*lines, *formulas.currents.introduction(formulas.forms)]


def _moment_rows(formulas: ClosedForms, wanted: Callable[[Counted], bool]) -> list[Row]:
    """The means, in order, and the variances and the covariance of the parts that are wanted."""
    parts, rows = formulas.currents.distinct(formulas.forms), []
    for words, label, chosen in moment_labels([(part.symbol, part.title) for part in parts]):
        if len(of := [parts[k] for k in chosen]) == 1 or all(map(wanted, of)):
            rows.append(Row(words, [(label, formulas.names.tidy(formulas.per_period(of)))]))
    return rows


def _steady(page: Page, formulas: CompactFormulas, engine: CycleSums) -> Section:
    names, parts = formulas.names, formulas.currents.distinct(formulas.forms)
    variances = {x: formulas.per_period([x, x]) for x in parts}
    long = page.brief and has_long_legend(variances.values(), names)
    shown = [] if long else parts
    if page.brief and shown[1:] and engine.tightly_coupled(*map(formulas.observable, shown)):
        shown = [min(shown, key=lambda x: length(variances[x]))]  # one variance tells all
    rows = _moment_rows(formulas, shown.__contains__)
    for x in shown:  # the variances refer to the means by name
        factor, name = engine.named_mean(formulas.observable(x))
        if name in names.definitions:
            page.explained(names, name)
            row, sides = rows[k := parts.index(x)], (x.symbol, product(factor, name))
            label = Label("⟨%s⟩ = %s", r"\langle %s \rangle = %s", sides)
            rows[k] = Row(row.words, [(label, row.equations[0][1])])
    lines, after = [*_introduction(formulas), *rows], []
    if engine.two_state:
        lines += [Row("generating function", [(PHI, formulas.cgf)]), *_landmarks(formulas)]
    else:
        assert formulas.landmarks is not None
        after.append("The CGF φ has no closed form; it is the largest root of det(λ − L).")
        after += ["J(1) = I(0,0) = −φ(−1/2, −1/2)."] * formulas.landmarks.centred
        if page.brief:
            after.append(_MORE.format("that polynomial" + ", and the covariances" * long))
        else:
            label = Label("det(%s − L)", r"\det(%s - L)", (formulas.eigenvalue,))
            lines.append(Row("characteristic polynomial", [(label, formulas.polynomial)]))
    return page.section("Results, per unit time", names, lines, after)


def _cycle_moments(page: Page, formulas: CompactFormulas, cycle: TwoStateCycle) -> Section:
    parts = formulas.currents.distinct(formulas.forms)
    long = [x for x in parts if page.brief and cycle.leaks(formulas.observable(x))]
    rows = _moment_rows(formulas, lambda x: x not in long)
    after = [_MORE.format("the other covariances")] * bool(long)
    title = "Means and fluctuations, per period"
    return page.section(title, formulas.names, [*_introduction(formulas), *rows], after)


def _cycle_generating(page: Page, formulas: CompactFormulas, cycle: TwoStateCycle) -> Section:
    title, names = "Generating function and rate function", formulas.names
    if len(cycle.strokes) > SHORT_TRACE:
        text = "With so many strokes the trace of Q has no short form; the option --steps gives it."
        return page.section(title, names, [text, *_landmarks(formulas)])
    T, D = formulas.named_trace, cycle.named_determinant
    page.explained(names, T, *[D] * (D != cycle.D))
    trace = Label("%s = tr Q", r"%s = \operatorname{tr} Q", (T,))
    determinant = Label("%s = det Q", r"%s = \det Q", (D,))
    if cycle.D == D:
        determinant = Label("det Q", r"\det Q")
    lines = [
        Row("trace of the propagator", [(trace, formulas.trace)]),
        Row(
            "generating function",
            [_per_period(formulas, PHI, formulas.cgf), (determinant, cycle.D)],
        ),
    ]
    return page.section(title, names, lines + _landmarks(formulas))


def _per_period(formulas: CompactFormulas, left: Label, value: sp.Expr) -> tuple[Label, sp.Expr]:
    """τφ = ln ρ, which spares a fraction."""
    assert formulas.channels is not None
    if not (period := formulas.channels.period).is_Symbol:
        return left, value
    return Label(f"%s*{left.text}", rf"%s\,{left.latex}", (period,)), product(period, value)


def _landmarks(formulas: CompactFormulas) -> list[Row]:
    landmarks = formulas.landmarks
    assert landmarks is not None
    equations, titles = [], list[str]()
    for group in landmarks.groups:
        words, labels = zip(*(LANDMARK_LABELS[name] for name in group), strict=True)
        left = Label(" = ".join(x.text for x in labels), " = ".join(x.latex for x in labels))
        value = _AT_CENTRE if landmarks.is_long(group[-1]) else landmarks.values[group[-1]]
        equations.append((left, value) if group[1:] else _per_period(formulas, left, value))
        titles += words
    titles = [title for title in titles if title in ("plateau", "peak")] or titles
    return [Row(" and ".join(titles), equations)] * bool(equations)


def _without_closed_form(
    page: Page, formulas: CompactFormulas, limits: Iterable[type[ClosedForms]]
) -> list[Section]:
    machine, smooth = formulas.machine, formulas.channels is None
    why = "Under smooth driving" if smooth else "For this cycle"
    text = f"{why} there is no closed form for the means, the covariances or the CGF."
    sections = [head := Section("No closed form", [text])]
    if (
        not smooth
        and len(machine.states) <= _SHORT_LIMITS
        and len(machine.protocol) <= _SHORT_STROKES
    ):
        head.lines += [
            "The limits of driving follow, and then the steps.",
            *_introduction(formulas),
        ]
        for limit in limits:
            try:
                sections += limit(machine, formulas.forms).sections(page)
            except InputError as error:
                sections.append(Section("Slow driving", [f"Not derived: {error}."]))
    elif not smooth:
        head.lines.append("From Python, fast_driving() and slow_driving() give their limits.")
    return sections + formulas.working.sheet.sections


def limit_section(page: Page, limit: ClosedForms, slow: bool) -> Section:
    rows = _moment_rows(limit, lambda _: not page.brief)
    title = f"{'Slow' if slow else 'Fast'} driving, per unit time"
    after = [_MORE.format("the covariances")] * page.brief
    return page.section(title, limit.names, [_SLOW if slow else _FAST, *rows], after)
