"""`effluct check`."""

import json

import click

from effluct import check
from effluct._cli.options import JSON, assignments, load_machine, model_options, repeatable


class _Command(click.Command):
    """A claim may begin with a minus, which click would take for an option."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        claims = (a for a in args if a[:1] == "-" and a[:2] != "--")
        spaced = {claim: " " + claim for claim in claims if set(claim) & set("=<>≤≥")}
        return super().parse_args(ctx, [spaced.get(argument, argument) for argument in args])


@click.command("check", cls=_Command)
@model_options
@click.argument("claim")
@repeatable("--let", "lets", metavar="NAME=EXPR", help="An abbreviation, or a parameter to fix.")
@repeatable("--range", "ranges", metavar="NAME=LOW:HIGH", help="Keep a parameter within these.")
@JSON
def command(
    model: str,
    claim: str,
    settings: tuple[str, ...],
    reverse: bool,
    lets: tuple[str, ...],
    ranges: tuple[str, ...],
    as_json: bool,
) -> None:
    """Whether CLAIM holds for all values of the parameters of MODEL.

    CLAIM is an equation or inequality in the parameters, mean(c), cumulant(c1, c2, ...),
    cgf(g1, g2), J(x), eta_macro, eta_star, J_rev, J_inf and I_origin, as in

    effluct check two-state "J_inf <= I_origin"
    """
    machine = load_machine(model, settings, reverse)
    let = assignments("--set", settings, "name=value") | assignments("--let", lets, "name=expr")
    verdict = check(machine, claim.strip(), let, assignments("--range", ranges, "name=low:high"))
    click.echo(json.dumps(vars(verdict), indent=2) if as_json else str(verdict))
    if not verdict.holds:
        click.get_current_context().exit(1)
