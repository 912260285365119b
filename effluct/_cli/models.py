"""`effluct models`."""

import click
from rich.table import Table

from effluct._cli.console import console
from effluct._io.models import catalogue_text, models
from effluct._io.toml import parse_toml


@click.command("models")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the catalogue, or print the model NAME to start from."""
    if name is not None:
        click.echo(catalogue_text(name), nl=False)
        return
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    for entry in models():
        table.add_row(entry, parse_toml(catalogue_text(entry))["name"])
    console().print(table)
