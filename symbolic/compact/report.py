"""The compact formulas as they are printed: results in words, then what their symbols mean."""

from collections.abc import Callable, Collection, Iterable, Sequence

import sympy as sp

from effluct.symbolic.compact.channels import Channels, Observable
from effluct.symbolic.compact.driving_limits import FastDriving, SlowDriving
from effluct.symbolic.compact.formulas import CompactFormulas, Counted, glossary_of
from effluct.symbolic.compact.generating import SHORT_TRACE
from effluct.symbolic.compact.response import Response
from effluct.symbolic.compact.steady import Steady
from effluct.symbolic.compact.two_state_cycle import TwoStateCycle
from effluct.symbolic.errors import InputError
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import Form
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import length, product
from effluct.symbolic.typeset.sheet import Equation, Label, Row, Section

SHORT_STROKES = 6
_SHORT_LIMITS = 4  # states
_SHORT_LEGEND = 400  # symbols
_MORE = "The option --only exact adds {}."
_SECOND_ORDER = "M(ikl) is the coefficient of the forces i, k and l in the mean of σ(i)."
_HAT = " A hat marks the reversed driving."
_PHI = Label("φ", r"\varphi")
_LANDMARKS = {
    "J_inf": ("plateau", "J(∞)", r"J(\infty)"),
    "J_rev": ("reversible efficiency", "J(1)", "J(1)"),
    "I_origin": ("peak", "I(0,0)", "I(0,0)"),
}
_GAUSSIAN = {
    "J": ("Gaussian rate function", "J(η)", r"J(\eta)"),
    "eta_macro": ("most likely efficiency", "η̄", r"\bar\eta"),
    "eta_star": ("least likely efficiency", "η*", r"\eta^*"),
    **_LANDMARKS,
    "coupling": ("degree of coupling", "q", "q"),
}


class Limit:
    """The formulas of a cycle in the limit of fast or of slow driving."""

    def __init__(self, machine: Machine, forms: Sequence[Form], slow: bool) -> None:
        self.machine, self.forms, self.slow = machine, forms, slow
        self.names = glossary_of(machine)
        self.counted, self.channels = Counted(machine, self.names), Channels(machine, self.names)
        self._limit = (SlowDriving if slow else FastDriving)(self.channels)

    def cumulant(self, observables: Sequence[Observable]) -> sp.Expr:
        return (self._limit.covariance if observables[1:] else self._limit.mean)(*observables)


class Report:
    """No symbol is explained twice. If `brief`, long results are left to `--only`."""

    def __init__(self, brief: bool = False) -> None:
        self._brief = brief
        self._shown: dict[sp.Symbol, sp.Expr] = {}

    def _section(
        self,
        title: str,
        names: Glossary,
        lines: Sequence[str | Row],
        after: str = "",
        hidden: Collection[sp.Expr] = (),
    ) -> Section:
        sides = [side for x in lines if isinstance(x, Row) for pair in x.equations for side in pair]
        used = [side for side in sides[1::2] if not isinstance(side, Label)]
        self._shown |= {s: names.definitions[s] for s in sides[::2] if s in names.definitions}
        legend = names.legend(used, self._shown, hidden)
        fresh = sp.Tuple(*(left for row in legend for left, _ in row.equations))
        everything = sp.Tuple(*needed(used, names.definitions))
        provisos = dict.fromkeys(p.text for p in names.provisos if everything.has(p.subject))
        notes = [f"Provided that {', '.join(provisos)}."] * bool(provisos and fresh)
        closing = [*notes, *[after] * bool(after)]
        return Section(title, [*lines, *["where"] * bool(legend), *legend, *closing])

    def exact(self, formulas: CompactFormulas) -> list[Section]:
        engine = formulas.engine
        if engine is None:
            return self._without_closed_form(formulas)
        if _is_short(engine):
            steady = isinstance(engine, Steady)
            return [self._steady(formulas, engine)] if steady else self._cycle(formulas, engine)
        many = "cycles and trees" if isinstance(engine, Steady) else "strokes"
        text = f"This machine has too many {many} for short formulas. The stepwise ones follow."
        return [Section("No short form", [text]), *formulas.stepwise.sheet.sections]

    def _observables(self, machine: Machine, counted: Counted, forms: Sequence[Form]) -> list[Row]:
        """σ1 and σ2 in the currents, and any other sum of them that is counted."""
        entropy = tuple(forms) == (entropy_forms(machine) if machine.efficiency else ())
        equations = []
        for k, form in enumerate(forms, 1):
            terms = (product(c, counted.symbol(name)) for name, c in form.items())
            symbol = sp.Symbol(f"sigma_{k}") if entropy else counted.symbols[counted.split(form)[1]]
            if entropy or len(form) > 1:
                equations.append(
                    (Label("%s", "%s", (symbol,)), _plain(counted.tidy(sp.Add(*terms))))
                )
        return [Row("input and output" if entropy else "counted", equations)] * bool(equations)

    def _moments(
        self,
        counted: Counted,
        forms: Sequence[Form],
        cumulant: Callable[[Sequence[Observable]], sp.Expr],
        wanted: Callable[[Observable, Observable], bool],
    ) -> list[Row]:
        xs = counted.distinct(forms)
        rows = [(f"mean {x.words()}", "⟨%s⟩", r"\langle %s \rangle", [x]) for x in xs]
        var, cov = r"\operatorname{var} %s", r"\operatorname{cov}(%s, %s)"
        rows += [("variance", "var %s", var, [x, x]) for x in xs]
        rows += [("covariance", "cov(%s, %s)", cov, xs)] * (len(xs) > 1)
        return [
            Row(
                words,
                [
                    (
                        Label(text, latex, tuple(map(counted.symbols.get, dict.fromkeys(of)))),
                        counted.tidy(cumulant(of)),
                    )
                ],
            )
            for words, text, latex, of in rows
            if len(of) == 1 or wanted(*of)
        ]

    def _steady(self, formulas: CompactFormulas, engine: Steady) -> Section:
        counted, forms, machine = formulas.counted, formulas.forms, formulas.machine
        observables = [counted.split(form)[1] for form in forms]
        plainest = min(observables, key=lambda x: length(engine.cumulant([x, x])))
        once = self._brief and engine.tightly_coupled(*observables)
        variances = [engine.cumulant([x, x]) for x in observables]
        long = self._brief and _legend_length(variances, formulas.names) > _SHORT_LEGEND

        def wanted(x: Observable, y: Observable) -> bool:
            return not long and (not once or x is y is plainest)

        rows = self._moments(counted, forms, engine.cumulant, wanted)
        for k, x in enumerate([] if long else counted.distinct(forms)):
            factor, j = engine.named_mean(x)
            if j in formulas.names.definitions and (not once or x is plainest):
                self._shown[j] = formulas.names.definitions[j]
                parts = counted.symbols[x], formulas.names.tidy(product(factor, j))
                label = Label("⟨%s⟩ = %s", r"\langle %s \rangle = %s", parts)
                rows[k] = Row(rows[k].words, [(label, rows[k].equations[0][1])])
        lines: list[str | Row] = [
            *_states(machine),
            *self._observables(machine, counted, forms),
            *rows,
        ]
        if engine.two_state:
            lines.append(Row("generating function", [(_PHI, formulas.cgf)]))
            return self._section(
                "Results, per unit time", formulas.names, lines + _landmarks(formulas)
            )
        assert formulas.landmarks is not None
        after = "The CGF φ has no closed form; it is the largest root of det(λ − L)."
        after += " J(1) = I(0,0) = −φ(−1/2, −1/2)." * formulas.landmarks.centred
        if self._brief:
            after += " " + _MORE.format("that polynomial" + ", and the covariances" * long)
        else:
            label = Label("det(%s − L)", r"\det(%s - L)", (formulas.stepwise.eigenvalue,))
            lines.append(Row("characteristic polynomial", [(label, formulas.polynomial)]))
        return self._section("Results, per unit time", formulas.names, lines, after)

    def _cycle(self, formulas: CompactFormulas, cycle: TwoStateCycle) -> list[Section]:
        counted, forms, names = formulas.counted, formulas.forms, formulas.names
        left_out = []

        def wanted(x: Observable, y: Observable) -> bool:
            if self._brief and (cycle.leaks(x) or cycle.leaks(y)):
                left_out.append((x, y))
            return (x, y) not in left_out

        lines = self._observables(formulas.machine, counted, forms)
        lines += self._moments(counted, forms, formulas.per_period, wanted)
        after = _MORE.format("the other covariances") * bool(left_out)
        sections = [self._section("Means and fluctuations, per period", names, lines, after)]
        if len(cycle.strokes) > SHORT_TRACE:
            text = "With so many strokes the trace of Q has no short form; --steps gives it."
            return [
                *sections,
                self._section("Generating function", names, [text, *_landmarks(formulas)]),
            ]
        T, D = formulas.named_trace, cycle.named_determinant
        self._shown |= {
            x: formulas.names.definitions[x] for x in (T, D) if x in formulas.names.meanings
        }
        trace = Label("%s = tr Q", r"%s = \operatorname{tr} Q", (T,))
        determinant = Label("%s = det Q", r"%s = \det Q", (D,))
        if D == cycle.D:
            determinant = Label("det Q", r"\det Q")
        lines = [
            Row("trace of the propagator", [(trace, formulas.trace)]),
            Row(
                "generating function",
                [_per_period(formulas, _PHI, formulas.cgf), (determinant, cycle.D)],
            ),
            *_landmarks(formulas),
        ]
        return [*sections, self._section("Generating function and rate function", names, lines)]

    def _without_closed_form(self, formulas: CompactFormulas) -> list[Section]:
        machine, limits = formulas.machine, []
        why = (
            "Under smooth driving"
            if formulas.channels is None
            else "For a cycle of more states than two"
        )
        text = f"{why} there is no closed form for the means, the covariances or the CGF."
        if formulas.channels is not None:
            if len(machine.states) <= _SHORT_LIMITS and len(machine.protocol) <= SHORT_STROKES:
                text += " Their limits follow, and then the stepwise generator."
                limits = [self._limit(machine, formulas.forms, slow) for slow in (False, True)]
            else:
                text += " From Python, fast_driving() and slow_driving() give their limits."
        head = Section("No closed form", [text])
        if limits:
            counted = formulas.counted
            head.lines += [*_states(machine), *self._observables(machine, counted, formulas.forms)]
        return [head, *limits, *formulas.stepwise.sheet.sections]

    def _limit(self, machine: Machine, forms: Sequence[Form], slow: bool) -> Section:
        try:
            return self.limit(Limit(machine, forms, slow))
        except InputError as error:
            return Section("Slow driving", [f"Not derived: {error}."])

    def limit(self, limit: Limit) -> Section:
        text = "All strokes are short, so each one's rates act in proportion to its duration."
        if limit.slow:
            text = (
                "All strokes are long. What is left out is exponentially small in their durations."
            )
        rows = self._moments(limit.counted, limit.forms, limit.cumulant, lambda *_: not self._brief)
        title = f"{'Slow' if limit.slow else 'Fast'} driving, per unit time"
        after = _MORE.format("the covariances") * self._brief
        return self._section(title, limit.names, [text, *rows], after)

    def equilibrium(
        self,
        response: Response,
        changes: Sequence[str | Equation],
        digits: int,
        stepwise: Sequence[Section],
    ) -> list[Section]:
        """`changes` say how the forces enter the model; a numerical L is shown to those digits."""
        if response.engine is not None and not _is_short(response.engine):
            text = "The Onsager matrix has no short form here. The stepwise one follows."
            return [Section("No short form close to equilibrium", [text]), *stepwise]
        names, results, (F1, F2) = response.names, response.results, response.forces
        cells = [(0, 0), (0, 1), *[(1, 0)] * (not response.is_symmetric), (1, 1)]
        entries = [(response.symbols[ik], response.onsager[ik]) for ik in cells]
        if response.engine is None:
            entries = [(symbol, sp.Float(x, digits) if x else x) for symbol, x in entries]
        text = f"To leading order in the forces {F1} and {F2}. All else is at equilibrium."
        if response.engine is None:
            text += " L has no closed form here; these are its values at the model's parameters."
        lines: list[str | Row] = [text, *(line for line in changes if isinstance(line, str))]
        if moved := [
            (Label("%s", "%s", (x[0],)), _plain(x[1])) for x in changes if isinstance(x, tuple)
        ]:
            lines.append(Row("the forces enter as", moved))
        lines.append(Row("Onsager matrix", entries))
        for name, (words, text, latex) in {} if self._brief else _GAUSSIAN.items():
            if results[name] is not None:
                lines.append(Row(words, [(Label(text, latex), results[name])]))
        correctable = response.engine is not None and results["J"] is not None
        after = "L is symmetric. " * response.is_symmetric
        after += "The option --only equilibrium adds the Gaussian J." * self._brief
        sections = [self._section("Close to equilibrium", names, lines, after.strip())]
        if correctable and not self._brief:
            rows = [
                Row(
                    "to be added to J", [(Label("δJ(η)", r"\delta J(\eta)"), response.J_correction)]
                )
            ]
            if (shift := response.eta_star_correction) is not None:
                rows.append(Row("to be added to η*", [(Label("δη*", r"\delta\eta^*"), shift)]))
            after, hidden = (
                _SECOND_ORDER + _HAT * (not response.is_reversible),
                response.coefficients,
            )
            if _legend_length(hidden, names) > _SHORT_LEGEND:
                after += (
                    " They have no short form here; from Python, they are among the definitions."
                )
            else:
                hidden = []
            sections.append(
                self._section("First correction to the Gaussian", names, rows, after, hidden)
            )
        return sections


def _plain(expr: sp.Expr) -> Label:
    """A right side whose symbols need no legend."""
    return Label("%s", "%s", (expr,))


def _legend_length(results: Iterable[sp.Expr], names: Glossary) -> int:
    return sum(map(length, needed(results, names.definitions).values()))


def _is_short(engine: Steady | TwoStateCycle) -> bool:
    return engine.short if isinstance(engine, Steady) else len(engine.strokes) <= SHORT_STROKES


def _states(machine: Machine) -> list[str]:
    names = list(machine.states)
    if len(names) <= 2 or names == [str(k) for k in range(1, len(names) + 1)]:
        return []
    return [f"States 1 to {len(names)} are {', '.join(names)}."]


def _per_period(
    formulas: CompactFormulas, left: Label, value: sp.Expr | Label
) -> tuple[Label, sp.Expr | Label]:
    """τφ = ln ρ, which spares a fraction."""
    period = formulas.channels and formulas.channels.period
    if isinstance(value, Label) or period is None or not period.is_Symbol:
        return left, value
    return Label(f"%s*{left.text}", rf"%s\,{left.latex}", (period,)), product(period, value)


def _landmarks(formulas: CompactFormulas) -> list[Row]:
    landmarks = formulas.landmarks
    assert landmarks is not None
    equations, titles = [], []
    for group in landmarks.groups:
        words, texts, latex = zip(*(_LANDMARKS[name] for name in group), strict=True)
        value, left = landmarks.values[group[-1]], Label(" = ".join(texts), " = ".join(latex))
        if landmarks.is_long(group[-1]):
            value = Label("−φ(−1/2, −1/2)", r"-\varphi(-\tfrac12, -\tfrac12)")
        equations.append((left, value) if group[1:] else _per_period(formulas, left, value))
        titles += words
    titles = [title for title in titles if title in ("plateau", "peak")] or titles
    return [Row(" and ".join(titles), equations)] * bool(equations)
