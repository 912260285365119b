"""`effluct sweep`."""

from collections import Counter
from contextlib import nullcontext
from typing import Any

import click

import effluct
from effluct import sweep
from effluct._cli.console import warn
from effluct._cli.options import (
    assignments,
    defaulted,
    figure,
    load_machine,
    model_options,
    plot_option,
    repeatable,
)
from effluct._cli.progress import leave_to_a_bar
from effluct._io.files import is_stream
from effluct._io.interrupts import as_exception
from effluct._sweep.plan import make_plan
from effluct._sweep.workers import import_dask
from effluct.symbolic.errors import InputError, quoted, suggestion


@click.command("sweep")
@model_options
@repeatable(
    "--vary", required=True, metavar="NAME=START:STOP:COUNT[:log]", help="One axis of the grid."
)
@click.option("--out", required=True, metavar="FILE", help="CSV, or NetCDF if it ends in .nc.")
@click.option("--digits", type=int, help="Significant digits; by default float64, with ten.")
@repeatable("--eta", "etas", metavar="X", help="Also give J(X) at each point.")
@plot_option("Draw a map over two parameters, or a curve over one.")
@defaulted("--quantity", default="J_rev", help="The column to draw.")
@click.option("--workers", type=int, help="Local processes; by default one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--overwrite", is_flag=True, help="Start afresh, replacing the output file.")
def command(
    model: str,
    settings: tuple[str, ...],
    reverse: bool,
    vary: tuple[str, ...],
    out: str,
    digits: int | None,
    etas: tuple[str, ...],
    plot: str | None,
    quantity: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    """Map MODEL over a grid of parameters. After an interruption the same command resumes."""
    machine = load_machine(model, settings, reverse, check=False)  # each point is checked by itself
    axes = assignments("--vary", vary, "name=start:stop:count")
    if len(axes) < len(vary):
        raise InputError("--vary: a parameter is given twice")
    columns = ("regime", *make_plan(machine, axes, digits, etas).quantities)
    if plot is not None:
        if len(axes) > 2:
            raise InputError("--plot draws one or two parameters; fix the others with --set")
        if quantity not in columns:
            raise InputError(
                f"--quantity: unknown {quoted(quantity)}{suggestion(quantity, columns)}"
            )
    with as_exception(), nullcontext() if scheduler is None else _connect(scheduler) as client:
        leave_to_a_bar()
        try:
            result = sweep(
                machine, axes, digits=digits, eta=etas, out=out,
                overwrite=overwrite, workers=workers, client=client, progress=True,
            )  # fmt: skip
        except KeyboardInterrupt:
            if not is_stream(out):
                again = "the same command" + " without --overwrite" * overwrite
                click.echo(f"finished points are in {out}.partial; {again} resumes", err=True)
            raise
    counts = Counter(map(str, result["regime"].flat))
    summary = ", ".join(f"{n} {regime}" for regime, n in counts.most_common())
    click.echo(f"{out}: {summary}", err=is_stream(out))
    if counts["failed"]:
        reason = next(error for error in result["error"].flat if error)
        warn(f"{counts['failed']} point(s) failed; see the column 'error'. The first: {reason}")
    if plot is not None:
        with figure(plot) as ax:
            effluct.plot.sweep_map(result, quantity, ax)


def _connect(address: str) -> Any:
    client = import_dask().Client
    try:
        return client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {quoted(address)}: cannot connect: {error}") from None
