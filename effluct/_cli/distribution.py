"""`effluct distribution`."""

import csv
import json
from typing import Any

import click

import effluct
from effluct import InputError, solve
from effluct._cli.options import JSON, figure, plot_option, repeatable, takes_model
from effluct._cli.report import print_heading, print_notes, print_values
from effluct._io.digits import FLOAT_DIGITS
from effluct._io.files import atomic_text, check_writable
from effluct._kinds import ModelMachine
from effluct._solve.distribution import AtomTable, earlier_times, probability_texts, read_interval
from effluct.numeric.lattice.regions import End
from effluct.numeric.model.times import read_instant
from effluct.symbolic.errors import quoted

_LISTED = 12  # finite atoms in the report; --csv and --json have them all
_MEANINGS = {"inf": "+∞   (only Σ1 is zero)", "-inf": "−∞   (only Σ1 is zero)", "nan": "0/0"}


@click.command("distribution")
@takes_model
@click.option(
    "--time",
    required=True,
    metavar="T",
    help="The duration of a run, which is a number or an expression in the parameters, such as "
    "'100*tau'.",
)
@repeatable(
    "--between",
    "intervals",
    metavar="LOW:HIGH",
    help="Give the probability that LOW ≤ η ≤ HIGH, in place of the likeliest values. Each end "
    "is a decimal, a fraction such as 5/9, inf or -inf. Repeat the option for several intervals.",
)
@click.option(
    "--digits",
    type=int,
    help="Compute this many significant digits. By default there are 10, and fewer for the least "
    "likely values of η.",
)
@JSON
@click.option(
    "--csv",
    "table",
    metavar="FILE",
    help="Save the values of η and their probabilities in FILE.",
)
@plot_option(
    "Draw in FILE how −ln P/t approaches the large deviation function J(η), where P is the "
    "probability of a narrow interval of η. The times are about 1/4, 1/2 and all of --time."
)
def command(
    machine: ModelMachine,
    time: str,
    intervals: tuple[str, ...],
    digits: int | None,
    as_json: bool,
    table: str | None,
    plot: str | None,
) -> None:
    """Compute the exact distribution of the efficiency after a finite time.

    The currents of a jump or a quantum machine change in steps. So the efficiency η = −Σ2/Σ1 of a
    run takes only discrete values, which are called atoms. Here Σ1 and Σ2 are the entropy that the
    input and the output have produced. The report lists the likeliest atoms, and the outcomes ±∞
    and 0/0. The probability of an interval has all its digits, however small it is.

    A run starts in the steady state, or in the periodic state at the start of a cycle. The machine
    must be steady, or driven in constant or thermalising strokes.

    MODEL is the path of a model file, or a name from the catalogue that 'effluct models' lists.

    \b
    Examples:
      effluct distribution ideal-otto --time 4
      effluct distribution two-state --time 1000 --between 0.9:1.1 --plot limit.png
    """
    ends = [_ends(interval) for interval in intervals]
    if table is not None:
        check_writable(table)
    shown = FLOAT_DIGITS if digits is None else digits
    solution = solve(machine, shown)
    system = solution._cautioned
    read_instant(system.values, time, "--time", zero=plot is None)
    results: dict[str, Any] = {"digits": shown, "time": time.strip()}
    if intervals:
        texts = probability_texts(system, [exact for _, exact in ends], time, solution._digits)
        results["between"] = [
            {"low": low, "high": high, "probability": text}
            for ((low, high), _), text in zip(ends, texts, strict=True)
        ]
    atoms = None
    if table is not None or not intervals:
        atoms = AtomTable(system, time, None if digits is None else solution._digits)
    if as_json:
        results |= {} if atoms is None else {"atoms": list(atoms.rows())}
        click.echo(json.dumps(results, indent=2))
    else:
        _print_report(machine, results, atoms)
    if table is not None and atoms is not None:
        with atomic_text(table) as file:
            writer = csv.DictWriter(file, ["eta", "probability"], lineterminator="\n")
            writer.writeheader()
            writer.writerows(atoms.rows())
        click.echo(f"wrote {table}", err=True)
    if plot is not None:
        with figure(plot) as ax:
            effluct.plot.distribution(solution, [*earlier_times(system, time), time], ax)


def _ends(interval: str) -> tuple[list[str], tuple[End, End]]:
    """As they were typed, and exactly."""
    texts = [text.strip() for text in interval.split(":")]
    if len(texts) != 2 or not all(texts):
        raise InputError(f"--between {quoted(interval)}: expected LOW:HIGH, as in 0.9:1.1 or 1:inf")
    return texts, read_interval(texts[0], texts[1], f"--between {quoted(interval)}, ")


def _print_report(machine: ModelMachine, results: dict[str, Any], atoms: AtomTable | None) -> None:
    print_heading(machine, results["digits"])
    when = f"after the time {results['time']}"
    between = {
        f"{x['low']} ≤ η ≤ {x['high']}": x["probability"] for x in results.get("between", ())
    }
    print_values(f"Probability {when}", between)
    if atoms is None or between:
        return
    rows = list(atoms.rows(_LISTED))
    labels = (_MEANINGS.get(row["eta"], row["eta"]) for row in rows)
    print_values(
        f"Probability of each efficiency {when}",
        [(f"η = {label}", row["probability"]) for label, row in zip(labels, rows, strict=True)],
    )
    if len(rows) < len(atoms):
        note = f"These are the likeliest of {len(atoms):,} values. --csv FILE saves them all."
        print_notes([note])
