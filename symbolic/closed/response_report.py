"""The printed Onsager matrix, Gaussian J and first correction."""

from collections.abc import Sequence

import sympy as sp

from effluct.symbolic.closed.forms import PAIRS
from effluct.symbolic.closed.page import (
    ETA_MACRO,
    LANDMARK_LABELS,
    Page,
    has_long_legend,
    unexplained,
)
from effluct.symbolic.closed.response import MEASURED_DIGITS, Response
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.rewrite.glossary import INTERMEDIATE
from effluct.symbolic.rewrite.shorten import length
from effluct.symbolic.typeset.sheet import Equation, Label, Row, Section

_GAUSSIAN = {
    "J": ("Gaussian rate function", Label("J(η)", r"J(\eta)")),
    "eta_macro": ETA_MACRO,
    "eta_star": ("least likely efficiency", Label("η*", r"\eta^*")),
    **LANDMARK_LABELS,
    "coupling": ("degree of coupling", Label("q", "q")),
}
_READABLE = 45  # symbols in one coefficient of second order
_TITLE = "Close to equilibrium"
_IN_NUMBERS = "L has no closed form here; these are its values at the model's parameters."
_RESULTS = "L is the Onsager matrix, q the degree of coupling, and J the Gaussian rate function:"
_NOT_GAUSSIAN = (
    "The steps of σ1 or σ2 do not shrink with their force, but only become rare. So the "
    "fluctuations do not become Gaussian, and L gives neither the covariances nor J."
)
_CASIMIR = "Time reversal turns L into its transpose, which is the symmetry of Onsager and Casimir."


def equilibrium_sections(
    page: Page, response: Response, changes: Sequence[str | Equation]
) -> list[Section]:
    """`changes` say how the forces enter the model."""
    lines: list[str | Row] = [f"{_heading(response)} All else is at equilibrium."]
    lines += [_IN_NUMBERS] * (response.closed is None)
    lines += [line for line in changes if isinstance(line, str)]
    moved = [(unexplained(x[0]), unexplained(x[1])) for x in changes if isinstance(x, tuple)]
    lines += [Row("the forces enter as", moved)] * bool(moved)
    lines.append(Row("Onsager matrix", _entries(response)))
    page.explained(response.names, *response.symbols.values())
    after = ["L is symmetric."] * response.is_symmetric
    after += [_CASIMIR] * (response.machine.is_steady and not response.is_symmetric)
    if not response.is_gaussian:
        after.append(_NOT_GAUSSIAN)
    elif page.brief:
        after.append("The option --only equilibrium adds the Gaussian J.")
    if not page.brief:
        lines += _result_rows(response)
    sections = [page.section(_TITLE, response.names, lines, after)]
    if not page.brief and response.J_correction is not None:
        sections.append(_correction(page, response))
    return sections


def stepwise_section(response: Response, changes: Sequence[str | Equation]) -> Section:
    """The working, and then the results, each under the name that it has in Python."""
    names, closed = response.names, response.closed
    lines = [_heading(response), *changes, *(closed.steps if closed else [_IN_NUMBERS])]
    results = [
        (names.symbol("q" if name == "coupling" else name), response.results[name])
        for name in _GAUSSIAN
        if response.results[name] is not None
    ]
    steps = needed([response.onsager, *(value for _, value in results)], names.definitions)
    shown = {*names.derived, *response.symbols.values()}
    if closed and closed.steps:
        shown |= {symbol for symbol in steps if names.meanings[symbol] == INTERMEDIATE}
    unshown = [(symbol, value) for symbol, value in steps.items() if symbol not in shown]
    of_onsager = needed([response.onsager], names.definitions)
    lines += [equation for equation in unshown if equation[0] in of_onsager]
    lines += _entries(response, all_four=True)
    lines.append(_RESULTS if response.is_gaussian else _NOT_GAUSSIAN)
    lines += [equation for equation in unshown if equation[0] not in of_onsager] + results
    return Section(_TITLE, list(lines))


def _heading(response: Response) -> str:
    return "To leading order in the forces {} and {}.".format(*response.forces)


def _entries(response: Response, all_four: bool = False) -> list[Equation]:
    cells = [(0, 0), (0, 1), *[(1, 0)] * (all_four or not response.is_symmetric), (1, 1)]
    return [(response.symbols[cell], _shown(response, response.onsager[cell])) for cell in cells]


def _shown(response: Response, value: sp.Expr) -> sp.Expr:
    """A measured number is shown as a decimal."""
    number, rest = value.as_coeff_Mul()
    return sp.Float(number, MEASURED_DIGITS) * rest if number and not response.closed else value


def _result_rows(response: Response) -> list[Row]:
    rows, results = [], response.results
    if not response.is_gaussian and (C := results["covariance"]) is not None:
        symbols = (response.names.symbol("C", f"{i + 1}{k + 1}") for i, k in PAIRS)
        values = (_shown(response, C[pair]) for pair in PAIRS)
        rows.append(Row("covariances", list(zip(symbols, values, strict=True))))
    found = ((words, label, results[name]) for name, (words, label) in _GAUSSIAN.items())
    return rows + [Row(words, [(label, x)]) for words, label, x in found if x is not None]


def _correction(page: Page, response: Response) -> Section:
    assert response.closed is not None
    rows = [Row("to be added to J", [(Label("δJ(η)", r"\delta J(\eta)"), response.J_correction)])]
    if (shift := response.eta_star_correction) is not None:
        rows.append(Row("to be added to η*", [(Label("δη*", r"\delta\eta^*"), shift)]))
    after = ["M(ikl) is the coefficient of the forces i, k and l in the mean of σ(i)."]
    after += ["A hat marks the reversed driving."] * (not response.closed.reversible)
    coefficients, names = response.coefficients, response.names
    longest = max(length(names.definitions.get(M, M)) for M in coefficients)
    hidden = coefficients if longest > _READABLE or has_long_legend(coefficients, names) else []
    after += ["They have no short form here; Python has them among the definitions."] * bool(hidden)
    return page.section("First correction to the Gaussian", response.names, rows, after, hidden)
