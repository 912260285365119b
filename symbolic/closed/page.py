"""What all parts of a printed derivation share: labels, and a legend after each section."""

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from effluct.symbolic.language.definitions import needed
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import length
from effluct.symbolic.typeset.sheet import Label, Row, Section

_SHORT_LEGEND = 400  # symbols
LANDMARK_LABELS = {
    "J_inf": ("plateau", Label("J(∞)", r"J(\infty)")),
    "J_rev": ("reversible efficiency", Label("J(1)", "J(1)")),
    "I_origin": ("peak", Label("I(0,0)", "I(0,0)")),
}
PHI = Label("φ", r"\varphi")
ETA_MACRO = "most likely efficiency", Label("η̄", r"\bar\eta")
_MEAN = "⟨%s⟩", r"\langle %s \rangle"
_VARIANCE = "var %s", r"\operatorname{var} %s"
_COVARIANCE = "cov(%s, %s)", r"\operatorname{cov}(%s, %s)"


class Page:
    """No symbol is explained twice on it. If `brief`, long results are left to `--only`."""

    def __init__(self, brief: bool = False) -> None:
        self.brief = brief
        self._shown: dict[sp.Symbol, sp.Expr] = {}

    def explained(self, names: Glossary, *symbols: sp.Expr) -> None:
        """Leaves these out of the legend, since results define them."""
        self._shown |= {s: names.definitions[s] for s in symbols if s in names.definitions}

    def section(
        self,
        title: str,
        names: Glossary,
        lines: Sequence[str | Row],
        after: Sequence[str] = (),
        hidden: Collection[sp.Expr] = (),
        also: Sequence[sp.Expr] = (),
    ) -> Section:
        """The lines, the legend for all their names but the `hidden`, and the remarks `after`.

        The legend has the names in `also` as well, which is for those that stand in labels.
        """
        equations = [pair for line in lines if isinstance(line, Row) for pair in line.equations]
        used = [*also, *(right for _, right in equations if not isinstance(right, Label))]
        self.explained(names, *(left for left, _ in equations))
        hidden = [*hidden, *names.derived]  # the model gives those
        if not (legend := names.legend(used, self._shown, hidden)):
            return Section(title, [*lines, *after])
        provisos = dict.fromkeys(p.text for p in names.provisos_of(used))
        notes = [f"Provided that {', '.join(provisos)}."] * bool(provisos)
        return Section(title, [*lines, "where", *legend, *notes, *after])


def moment_labels(
    counted: Sequence[tuple[sp.Symbol, str]],
) -> list[tuple[str, Label, tuple[int, ...]]]:
    """For the means, the variances and the covariance of one or two symbols with their titles.

    Each comes with its words, its left side, and the numbers of what it is the cumulant of.
    """
    rows: list[tuple[str, tuple[str, str], tuple[int, ...]]]
    rows = [(f"mean {title}", _MEAN, (k,)) for k, (_, title) in enumerate(counted)]
    rows += [("variance", _VARIANCE, (k, k)) for k in range(len(counted))]
    rows += [("covariance", _COVARIANCE, (0, 1))] * (len(counted) == 2)
    return [
        (words, Label(*template, tuple(counted[k][0] for k in dict.fromkeys(of))), of)
        for words, template, of in rows
    ]


def unexplained(expr: sp.Expr) -> Label:
    """A side of an equation whose symbols need no legend."""
    return Label("%s", "%s", (expr,))


def has_long_legend(results: Iterable[sp.Expr], names: Glossary) -> bool:
    return sum(map(length, needed(results, names.definitions).values())) > _SHORT_LEGEND
