"""`effluct sweep`."""

from contextlib import nullcontext
from typing import Any

import click
from click.core import ParameterSource

import effluct
from effluct import sweep
from effluct._cli.console import warn
from effluct._cli.options import (
    SHOW,
    assignments,
    defaulted,
    figure,
    load_machine,
    model_options,
    plot_option,
    repeatable,
)
from effluct._io.files import is_stream
from effluct._io.interrupts import as_exception
from effluct._io.progress import leave_to_a_bar
from effluct._sweep.plan import Plan, make_plan
from effluct._sweep.workers import import_dask
from effluct.symbolic.errors import InputError, quoted, suggestion


@click.command("sweep")
@model_options
@repeatable(
    "--vary",
    required=True,
    metavar="NAME=START:STOP:COUNT[:log]",
    help="Give the parameter NAME a total of COUNT evenly spaced values from START to STOP, both "
    "included. Append :log for geometric spacing. Repeat the option for each axis of the "
    "grid.",
)
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="Save the results in FILE, as NetCDF if its name ends in .nc and as CSV otherwise.",
)
@click.option(
    "--digits",
    type=int,
    help="Compute this many significant digits. By default the results are floating-point "
    "numbers with ten correct digits.",
)
@repeatable(
    "--eta",
    "etas",
    metavar="X",
    help="Add a column with J at the efficiency X. Repeat the option for several values.",
)
@SHOW
@plot_option(
    "Draw one column of the results in FILE, as a curve if one parameter varies and as a "
    "map if two do."
)
@defaulted(
    "--quantity",
    default="J_rev",
    help="Choose the column that --plot draws, such as regime, eta_macro or an EXPR of --show. "
    "J_rev is J at the reversible efficiency, η = 1.",
)
@click.option(
    "--workers",
    type=int,
    help="Use this many processes on this computer. The default is one for each core.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run the sweep on the Dask cluster whose scheduler has this address.",
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="Start from the beginning, and replace the output file and any unfinished sweep.",
)
def command(
    model: str,
    settings: tuple[str, ...],
    reverse: bool,
    vary: tuple[str, ...],
    out: str,
    digits: int | None,
    etas: tuple[str, ...],
    show: tuple[str, ...],
    plot: str | None,
    quantity: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    """Analyze a machine over a grid of parameter values.

    For each point of the grid, the output file gives the regime (such as engine or refrigerator),
    the mean input and output, the most likely and the least likely efficiency, and the main values
    of the large deviation function J(η). J(η) is the rate at which the probability of observing the
    efficiency η decays with time.

    Each --show adds a column, which is named by its text. A model without an [efficiency] table
    gets values in those columns only.

    A point that fails is recorded with its reason, and the sweep continues. If the sweep is
    interrupted, run the same command again to resume it.

    MODEL is the path of a model file, or a name from the catalogue that 'effluct models' lists.

    \b
    Examples:
      effluct sweep two-state --vary a=0.1:1:10 --out a.csv --plot a.png
      effluct sweep single-dot --vary V=0:1:5 --show "mean(heat_hot)" --out V.csv
    """
    machine = load_machine(model, settings, reverse, check=False)  # each point is checked by itself
    axes = assignments("--vary", vary, "name=start:stop:count")
    if len(axes) < len(vary):
        raise InputError("--vary: a parameter is given twice; give each one a single range")
    plan = make_plan(machine, axes, digits, etas, show, "--show")
    if plot is not None:
        quantity = _drawn_column(plan, quantity)
    with as_exception(), nullcontext() if scheduler is None else _connect(scheduler) as client:
        leave_to_a_bar()
        try:
            result = sweep(
                machine, axes, digits=digits, eta=etas, show=show, out=out,
                overwrite=overwrite, workers=workers, client=client, progress=True,
            )  # fmt: skip
        except KeyboardInterrupt:
            if not is_stream(out):
                again = "the same command" + " without --overwrite" * overwrite
                saved = f"the finished points are saved in {out}.partial"
                click.echo(f"{saved}; run {again} to resume", err=True)
            raise
    summary = ", ".join(f"{n} {regime}" for regime, n in result._census())
    click.echo(f"{out}: {summary}", err=is_stream(out))
    if reasons := [error for error in result["error"].flat if error]:
        whole = (result["regime"] == "failed").sum() == len(reasons)
        warn(
            f"{len(reasons)} point(s) failed{'' if whole else ' in whole or in part'}, and the "
            f"column 'error' gives the reasons. The first reason is: {reasons[0]}"
        )
    if plot is not None:
        with figure(plot) as ax:
            effluct.plot.sweep_map(result, quantity, ax)


def _drawn_column(plan: Plan, quantity: str) -> str:
    """The column for --plot. Without an efficiency, the default is the first shown quantity."""
    if len(plan.axes) > 2:
        raise InputError(
            "--plot can show only one or two varied parameters; fix the others with --set"
        )
    if quantity in (*plan.computed, *plan.axes):
        return quantity
    source = click.get_current_context().get_parameter_source("quantity")
    if source is ParameterSource.DEFAULT and plan.show:
        return plan.show[0]
    if plan.machine.efficiency is None and quantity in plan.columns:
        raise InputError(
            f"--quantity: the column {quoted(quantity)} is empty, because the model has no "
            "[efficiency] table; choose a quantity of --show"
        )
    raise InputError(
        f"--quantity: the sweep has no column {quoted(quantity)}"
        f"{suggestion(quantity, plan.computed)}"
    )


def _connect(address: str) -> Any:
    client = import_dask().Client
    try:
        return client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {quoted(address)}: cannot connect: {error}") from None
