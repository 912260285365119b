"""The command line. Each command lives in the module of its name, imported only when used."""

import gc
import os
import sys
import warnings
from importlib import import_module

import click

from effluct._cli.console import warn
from effluct._cli.progress import reported
from effluct._io.interrupts import end_at_once
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import EffluctError, EffluctWarning, InputError, printable, unforeseen

_COMMANDS = ("analyze", "derive", "check", "verify", "sweep", "simulate", "estimate", "models")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        with doing("starting"):
            command: click.Command = import_module(f"effluct._cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EffluctWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                return super().invoke(ctx)
            except EffluctError as error:
                click.echo(f"error: {error}", err=True)
                ctx.exit(2 if isinstance(error, InputError) else 1)
            except KeyboardInterrupt:
                ctx.exit(130)  # what a shell shows for a program that the signal has ended
            except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
                raise
            except Exception as error:
                if sys.flags.dev_mode:
                    raise
                click.echo(f"error: {printable(unforeseen(error))}", err=True)
                ctx.exit(2 if isinstance(error, OSError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="effluct")
def cli() -> None:
    """Efficiency fluctuations of small machines.

    Start with: effluct analyze two-state

    Exit status: 0 done; 1 a check failed or the accuracy cannot be reached; 2 bad input.
    """


def main() -> None:
    gc.set_threshold(50_000)  # importing SymPy makes many objects, and no garbage
    for stream in (sys.stdout, sys.stderr):  # η must survive a pipe on a legacy code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    end_at_once()
    try:
        with reported():
            cli(prog_name="effluct")
    finally:
        gc.freeze()  # nor need they be searched for garbage on the way out
        try:
            sys.stdout.flush()
        except OSError:  # reported already; Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
