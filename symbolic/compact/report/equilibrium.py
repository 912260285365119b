"""The printed Onsager matrix, Gaussian J and first correction."""

from collections.abc import Sequence

import sympy as sp

from effluct.symbolic.compact.report.page import LANDMARK_LABELS, Page, has_long_legend, unexplained
from effluct.symbolic.compact.response import Response
from effluct.symbolic.typeset.sheet import Equation, Label, Row, Section

_GAUSSIAN = {
    "J": ("Gaussian rate function", Label("J(η)", r"J(\eta)")),
    "eta_macro": ("most likely efficiency", Label("η̄", r"\bar\eta")),
    "eta_star": ("least likely efficiency", Label("η*", r"\eta^*")),
    **LANDMARK_LABELS,
    "coupling": ("degree of coupling", Label("q", "q")),
}


def equilibrium_sections(
    page: Page, response: Response, changes: Sequence[str | Equation], digits: int
) -> list[Section]:
    """`changes` say how the forces enter the model. A numerical L is shown to those digits."""
    results, (F1, F2) = response.results, response.forces
    cells = [(0, 0), (0, 1), *[(1, 0)] * (not response.is_symmetric), (1, 1)]
    entries = [(response.symbols[cell], response.onsager[cell]) for cell in cells]
    lines: list[str | Row] = [
        f"To leading order in the forces {F1} and {F2}. All else is at equilibrium."
    ]
    if response.engine is None:
        lines.append("L has no closed form here; these are its values at the model's parameters.")
        page.explained(response.names, *response.symbols.values())
        entries = [(symbol, sp.Float(x, digits) if x else x) for symbol, x in entries]
    lines += [line for line in changes if isinstance(line, str)]
    moved = [(unexplained(x[0]), unexplained(x[1])) for x in changes if isinstance(x, tuple)]
    lines += [Row("the forces enter as", moved)] * bool(moved) + [Row("Onsager matrix", entries)]
    after = ["L is symmetric."] * response.is_symmetric
    if page.brief:
        after.append("The option --only equilibrium adds the Gaussian J.")
    else:
        found = ((words, label, results[name]) for name, (words, label) in _GAUSSIAN.items())
        lines += [Row(words, [(label, x)]) for words, label, x in found if x is not None]
    sections = [page.section("Close to equilibrium", response.names, lines, after)]
    if not page.brief and response.J_correction is not None:
        sections.append(_correction(page, response))
    return sections


def _correction(page: Page, response: Response) -> Section:
    rows = [Row("to be added to J", [(Label("δJ(η)", r"\delta J(\eta)"), response.J_correction)])]
    if (shift := response.eta_star_correction) is not None:
        rows.append(Row("to be added to η*", [(Label("δη*", r"\delta\eta^*"), shift)]))
    after = ["M(ikl) is the coefficient of the forces i, k and l in the mean of σ(i)."]
    after += ["A hat marks the reversed driving."] * (not response.is_reversible)
    hidden = response.coefficients if has_long_legend(response.coefficients, response.names) else []
    after += ["They have no short form here; Python has them among the definitions."] * bool(hidden)
    return page.section("First correction to the Gaussian", response.names, rows, after, hidden)
