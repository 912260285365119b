"""`effluct analyze`."""

import csv
import json
from typing import Any

import click

from effluct._cli.console import warn
from effluct._cli.options import takes_model
from effluct._cli.report import print_report
from effluct._io.digits import decimal_text
from effluct._io.files import atomic_path, check_writable
from effluct._solve import grid as _grid
from effluct._solve.solution import Solution
from effluct._solve.solvers import solve
from effluct.numeric.arithmetic.arguments import read_number
from effluct.numeric.model import regime
from effluct.symbolic.errors import InputError
from effluct.symbolic.markov.machine import Machine, efficiency_of


@click.command("analyze")
@takes_model
@click.option("--digits", type=int, default=10, show_default=True, help="Significant digits.")
@click.option(
    "--eta", "etas", multiple=True, metavar="X", help="Also give J(X): 0.5, 2/3, inf, --eta=-2."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--plot", metavar="FILE", help="Draw J(η): .png, .pdf, .svg, ...")
@click.option("--gaussian", is_flag=True, help="Add the Gaussian curve to the plot.")
@click.option("--csv", "table", metavar="FILE", help="Save J at each --eta, or else on a grid.")
@click.option("--certify", is_flag=True, help="Add rigorous lower and upper bounds.")
def command(
    machine: Machine,
    digits: int,
    etas: tuple[str, ...],
    as_json: bool,
    plot: str | None,
    gaussian: bool,
    table: str | None,
    certify: bool,
) -> None:
    """The efficiency statistics of MODEL, a file or a catalogue name."""
    etas = tuple(_eta_text(eta) for eta in etas)
    if gaussian and plot is None:
        raise InputError("--gaussian adds a curve to a plot, so it needs --plot FILE")
    if table is not None:
        check_writable(table)
    if plot is not None:
        from effluct.plot import _canvas, efficiency

        _canvas.figure_format(plot)
    solution = solve(machine, digits)
    results = _results(solution, etas, certify)
    _warn_of_regime(machine, solution)
    if as_json:
        click.echo(json.dumps(results, indent=2))
    else:
        print_report(machine, results)
    if table is not None:
        rows = results["curve"] or _curve(solution, _default_grid(solution), certify)
        with (
            atomic_path(table) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        click.echo(f"wrote {table}", err=True)
    if plot is not None:
        with _canvas.saved_axes(plot) as ax:
            efficiency(solution, ax, gaussian=gaussian)
        click.echo(f"wrote {plot}", err=True)


def _eta_text(eta: str) -> str:
    """As typed if that is a decimal; a fraction is kept, since no decimal equals it."""
    value = read_number(eta, "--eta")
    return str(value) if isinstance(value, float) else eta.strip().replace("−", "-")


def _default_grid(solution: Solution) -> list[str]:
    low, high, compressed = _grid.span(_grid.landmarks([solution]))
    if compressed:
        return [f"{eta:.3g}" for eta in _grid.even(low, high, True, 101)]
    return [f"{k / 20:g}" for k in range(round(20 * low), round(20 * high) + 1)]


def _curve(solution: Solution, etas: Any, certify: bool) -> list[dict[str, str]]:
    columns = {"J": solution.efficiency_ldf(etas)}
    if certify:
        columns["lower"], columns["upper"] = solution.efficiency_bounds(etas)
    return [
        {"eta": eta, **{key: _text(solution, column[k]) for key, column in columns.items()}}
        for k, eta in enumerate(etas)
    ]


def _text(solution: Solution, value: object) -> Any:
    assert solution.digits is not None
    return None if value is None else decimal_text(value, solution.digits)


def _results(solution: Solution, etas: tuple[str, ...], certify: bool) -> dict[str, Any]:
    bounds = {}
    if certify:
        bounds = {
            "J_rev": solution.efficiency_bounds(1),
            "J_inf": solution.efficiency_bounds("inf"),
            "I_origin": solution.I_origin_bounds,
        }
    names = ("eta_macro", "eta_traditional", "eta_star", "J_rev", "J_inf", "I_origin")
    results = {
        "means": [_text(solution, mean) for mean in solution.means],
        "covariance": [[_text(solution, c) for c in row] for row in solution.covariance],
        **{name: _text(solution, getattr(solution, name)) for name in names},
        "curve": _curve(solution, etas, certify),
        "digits": solution.digits,
        "regime": solution.regime,
        "structure": vars(solution.structure),
    }
    if certify:
        results["bounds"] = {
            name: {"lower": _text(solution, low), "upper": _text(solution, high)}
            for name, (low, high) in bounds.items()
        }
    return results


def _warn_of_regime(machine: Machine, solution: Solution) -> None:
    mode = efficiency_of(machine).mode
    declared = f"the declared mode is '{mode}'" if mode else "the input should drive the output"
    if solution.regime != regime.declared_regime(mode):
        meaning = regime.MEANING[solution.regime]
        warn(f"{declared}, but on average the regime is '{solution.regime}': {meaning}")
    elif not solution.means[0] > 0 > solution.means[1]:
        warn(f"{declared}, but ⟨σ1⟩ > 0 > ⟨σ2⟩ fails; is the reservoir 'hot' the hotter one?")
