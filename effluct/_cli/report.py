"""The results of `analyze` and of `optimize`, laid out for a terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click
from rich.cells import cell_len

from effluct._cli.console import paragraph
from effluct._io.digits import FLOAT_DIGITS
from effluct._solve.summary import notes_of, regime_line, sections_of
from effluct.symbolic.errors import printable
from effluct.symbolic.model.base import Model, efficiency_of

if TYPE_CHECKING:
    from effluct import Optimum

_UNKNOWN = "not known"
_MOST_PARAMETERS = 4  # that get a column in the table of a front


def print_heading(machine: Model, digits: int) -> None:
    if machine.name:
        click.secho(printable(machine.name), bold=True)
    click.echo(f"{machine._outline}; {digits} significant digits")


def print_report(machine: Model, results: dict[str, Any]) -> None:
    print_heading(machine, results["digits"])
    has_efficiency = "regime" in results
    if has_efficiency:
        click.echo(regime_line(results["regime"]))
        _print_statistics(machine, results)
    print_values("Further quantities", results.get("shown", {}))
    print_notes(notes_of(results) if has_efficiency else [])


def _print_statistics(machine: Model, results: dict[str, Any]) -> None:
    for heading, rows in sections_of(results, efficiency_of(machine).mode).items():
        click.secho(f"\n{heading}", bold=True)
        for symbol, meaning, value, bound in rows:
            _line(f"{symbol}{' ' * (7 - cell_len(symbol))} {meaning}", value or "undefined")
            if bound:
                _line("          proven at least", bound["lower"])
                _line("          proven at most", bound["upper"])


def print_values(
    heading: str, values: Mapping[str, str | None] | Sequence[tuple[str, str]]
) -> None:
    if values:
        click.secho(f"\n{printable(heading)}", bold=True)
    for label, value in values.items() if isinstance(values, Mapping) else values:
        _line(label, value or "undefined")


def print_notes(notes: Sequence[str]) -> None:
    if notes:
        click.echo()
    for note in notes:
        paragraph(note)


def _line(label: str, value: str) -> None:
    # Never wrapped or cut short, so that a number of any length can be copied whole.
    label = printable(label)
    sign = "" if value.startswith("-") else " "
    click.echo(f"  {label}{' ' * (42 - cell_len(label))} {sign}{value}")


def print_optimum(result: Optimum, heading: str, expand: Mapping[str, str] | None) -> None:
    print_heading(result.machine, result.digits or FLOAT_DIGITS)
    missing = None if result.attained else _UNKNOWN
    groups = {
        heading: {result.objective: result.value},
        "Parameters": result.parameters,
        "Further quantities": result.shown,
    }
    if result.value is not None or not result.series:
        for title, values in groups.items():
            print_values(title, {name: x or missing for name, x in result._texts(values).items()})
    if result.front:
        _print_front(result)
    notes = result.notes
    for name, value in (expand or {}).items():
        variable = name if value.strip() == "0" else f"({name} − {_operand(value.strip())})"
        for text in result.series:
            print_values(f"Series of {text} at the optimum", _terms(result, text, variable))
    if any(x is not None for fractions in result.recognised.values() for x in fractions):
        notes = ["A recognised fraction agrees with all the digits, but is not proved.", *notes]
    print_notes(notes)


def _operand(text: str) -> str:
    return text if text.replace(".", "").replace("_", "").isalnum() else f"({text})"


def _terms(result: Optimum, text: str, variable: str) -> dict[str, str | None]:
    terms = {}
    pairs = zip(result.series[text], result.recognised[text], strict=True)
    for power, (value, simple) in enumerate(pairs):
        label = ("constant", variable, f"{variable}^{power}")[min(power, 2)]
        terms[label] = result._text(value) if simple is None else f"{simple}  (recognised)"
    return terms


def _print_front(result: Optimum) -> None:
    """With the parameters only if they are few; --csv and --json have them all."""
    rows = result._front_rows()
    hidden = result.parameters if len(result.parameters) > _MOST_PARAMETERS else ()
    columns = [
        [printable(name), *(row[name] or _UNKNOWN for row in rows)]
        for name in rows[0]
        if name not in hidden or name in (result.objective, result.against)
    ]
    click.secho("\nPareto front", bold=True)
    widths = [max(map(cell_len, column)) for column in columns]
    for cells in zip(*columns, strict=True):
        padded = (" " * (w - cell_len(cell)) + cell for w, cell in zip(widths, cells, strict=True))
        click.echo("  " + "  ".join(padded))
