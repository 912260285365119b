"""The results of `analyze`, laid out for a terminal."""

from typing import Any

import click

from effluct._cli.console import paragraph, printable
from effluct.numeric.model import regime
from effluct.symbolic.markov.machine import Machine, efficiency_of

_TRADITIONAL = {
    "engine": "work out per heat in",
    "refrigerator": "cooling per work",
    "heat-pump": "heating per work",
    None: "η̄ × reversible",
}


def print_report(machine: Machine, results: dict[str, Any]) -> None:
    driving = "steady"
    if not machine.is_steady:
        count = len(machine.protocol)
        driving = f"a cycle of {count} stroke{'s' * (count > 1)}"
    if machine.name:
        click.secho(printable(machine.name), bold=True)
    click.echo(f"{len(machine.states)} states, {driving}; {results['digits']} significant digits")
    click.echo(f"Regime: {results['regime']} ({regime.MEANING[results['regime']]})")
    bounds = results.get("bounds", {})
    (c11, c12), (_, c22) = results["covariance"]
    rows: dict[str, list[tuple[str, str, str | None, Any]]] = {
        "Efficiency η = −σ2/σ1 (reversible: 1)": [
            ("η̄", "most likely", results["eta_macro"], None),
            (
                "",
                "traditional: " + _TRADITIONAL[efficiency_of(machine).mode],
                results["eta_traditional"],
                None,
            ),
            ("η*", "least likely", results["eta_star"], None),
        ],
        "Rate function, P(η) ~ exp(−t J(η))": [
            ("J(1)", "at the reversible efficiency", results["J_rev"], bounds.get("J_rev")),
            ("J(∞)", "plateau", results["J_inf"], bounds.get("J_inf")),
            ("I(0,0)", "maximum of J", results["I_origin"], bounds.get("I_origin")),
            *(
                (f"J({p['eta']})", "", p["J"], p if "lower" in p else None)
                for p in results["curve"]
            ),
        ],
        "Entropy production per unit time": [
            ("⟨σ1⟩", "mean input", results["means"][0], None),
            ("⟨σ2⟩", "mean output", results["means"][1], None),
            ("C11", "variance of the input", c11, None),
            ("C12", "covariance", c12, None),
            ("C22", "variance of the output", c22, None),
        ],
    }
    for heading, entries in rows.items():
        click.secho(f"\n{heading}", bold=True)
        for symbol, meaning, value, bound in entries:
            if symbol or value is not None:
                _line(f"{symbol}{' ' * (7 - _width(symbol))} {meaning}", value or "undefined")
            if bound:
                _line("          proven at least", bound["lower"])
                _line("          proven at most", bound["upper"])
    if results["structure"]["notes"]:
        click.echo()
    for note in results["structure"]["notes"]:
        paragraph(note)


def _width(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def _line(label: str, value: str) -> None:
    # Never wrapped or cut short, so that a number of any length can be copied whole.
    label = printable(label)
    sign = "" if value.startswith("-") else " "
    click.echo(f"  {label}{' ' * (42 - _width(label))} {sign}{value}")
