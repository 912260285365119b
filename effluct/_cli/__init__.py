"""The command line. Each command lives in the module of its name, imported only when used."""

import gc
import os
import sys
import warnings
from importlib import import_module

import click

from effluct._cli.console import warn
from effluct._io.console_text import prepare_for_symbols
from effluct._io.interrupts import end_at_once
from effluct._io.progress import reported
from effluct.symbolic.activity import doing
from effluct.symbolic.errors import EffluctError, EffluctWarning, InputError, printable, unforeseen

# With what each is said to be doing, whenever none of its steps says more.
_COMMANDS = {
    "analyze": "computing the statistics of the efficiency",
    "derive": "deriving the formulas",
    "check": "checking the claim",
    "verify": "checking the fluctuation theorem",
    "sweep": "solving the points of the sweep",
    "optimize": "looking for the best machine",
    "distribution": "computing the exact distribution",
    "simulate": "summing up the trajectories",
    "estimate": "estimating J(η) from the data",
    "models": "reading the catalogue",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        with doing("loading effluct"):
            command: click.Command = import_module(f"effluct._cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        task = doing(lambda: _COMMANDS.get(ctx.invoked_subcommand or "", "loading effluct"))
        with warnings.catch_warnings(), task:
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
    """Compute how the efficiency of a small machine fluctuates.

    The efficiency η of a molecular motor or a quantum-dot engine differs from one run to the next.
    In a run of long duration t, the probability of observing η decays as exp(−t J(η)). The function
    J(η) is called the large deviation function, or rate function, of the efficiency. It is zero at
    the most likely efficiency, and larger where an efficiency is rarer.

    A machine is described in a model file, and a catalogue of such files is included. Run 'effluct
    COMMAND --help' to learn about a command.

    \b
    Examples:
      effluct models
      effluct analyze two-state --plot two-state.png

    The exit status is 0 on success, 1 if a check fails or the requested accuracy cannot be reached,
    and 2 if the input is invalid or the output cannot be written.
    """


def main() -> None:
    gc.set_threshold(50_000)  # importing SymPy makes many objects, and no garbage
    end_at_once()
    try:
        with reported():
            for stream in (sys.stdout, sys.stderr):
                prepare_for_symbols(stream)
            cli(prog_name="effluct")
    finally:
        gc.freeze()  # nor need they be searched for garbage on the way out
        try:
            sys.stdout.flush()
        except OSError:  # reported already; Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
