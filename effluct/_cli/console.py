"""Writing to the terminal. Users' text is never read as markup or as control codes."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rich.console import Console


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def warn(message: str) -> None:
    click.echo(f"warning: {printable(message)}", err=True)


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)
