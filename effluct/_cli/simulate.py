"""`effluct simulate`."""

import secrets

import click

import effluct
from effluct import InputError, simulate
from effluct._cli.options import defaulted, figure, plot_option, takes_model
from effluct._io.files import check_writable
from effluct._kinds import ModelMachine
from effluct.symbolic.activity import doing
from effluct.symbolic.model.base import efficiency_of


@click.command("simulate")
@takes_model
@click.option("--time", required=True, metavar="T", help="Length of each trajectory.")
@defaulted("--samples", type=int, default=1, help="Number of trajectories.")
@click.option("--seed", type=int, help="By default a random one, which is reported.")
@click.option("--out", required=True, metavar="FILE", help="CSV file of the currents.")
@click.option("--per-cycle", is_flag=True, help="One row per cycle, not per trajectory.")
@click.option("--dt", metavar="T", help="One row per window of this length.")
@plot_option("Draw −ln P_t(η)/t at T/16, T/4 and T, beside J.")
def command(
    machine: ModelMachine,
    time: str,
    samples: int,
    seed: int | None,
    out: str,
    per_cycle: bool,
    dt: str | None,
    plot: str | None,
) -> None:
    """Stochastic trajectories of MODEL, from its steady or periodic state."""
    if per_cycle and dt is not None:
        raise InputError("give either --per-cycle or --dt, not both")
    check_writable(out)
    if plot is not None:
        efficiency_of(machine)
        if samples < 100 or per_cycle or dt is not None:
            raise InputError("--plot needs at least 100 --samples, with one row per trajectory")
    seed = secrets.randbits(32) if seed is None else seed
    with doing("simulating the trajectories"):
        result = simulate(machine, time, samples, seed, window="cycle" if per_cycle else dt)
    result.to_csv(out)
    made = f"{result.jumps.sum():,} jumps"
    if result.time_step is not None:
        made = (
            f"time step {result.time_step:.3g}, whose error is {result.step_error:.2g} of the "
            "statistical one"
        )
    click.echo(f"wrote {out}: {result.jumps.size:,} rows, {made}, seed {seed}", err=True)
    if plot is not None:
        with figure(plot) as ax:
            times = [result.duration / 16, result.duration / 4, result.duration]
            effluct.plot.finite_time(machine, times, ax, samples=samples, seed=seed)
