"""The argument and options that every command on a model shares."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from effluct._models import located, read
from effluct.numeric.machine_network import check_values
from effluct.symbolic.errors import InputError, quoted


def assignments(option: str, settings: tuple[str, ...], shape: str) -> dict[str, str]:
    """The name=value pairs given to a repeatable option."""
    pairs = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"{option} {quoted(setting)}: expected {shape}")
        pairs[name.strip()] = value
    return pairs


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Add MODEL, --set and --reverse, and call the command with the machine that they give."""

    @click.argument("model")
    @click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Override a parameter."
    )
    @click.option("--reverse", is_flag=True, help="Time-reverse the driving.")
    @wraps(command)
    def with_machine(model: str, settings: tuple[str, ...], reverse: bool, **options: Any) -> None:
        machine = read(model)
        with located("--set"):
            machine = machine.with_parameters(**assignments("--set", settings, "name=value"))
        with located(model):
            check_values(machine)
            command(machine.reversed() if reverse else machine, **options)

    return with_machine
