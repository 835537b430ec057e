"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from qkdrate.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _assignments(context: click.Context, option: Any, texts: tuple[str, ...]) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"--set {text}: write NAME=VALUE, as in --set Q=0.05.")
        if name in values:
            raise InputError(f"{name} is set twice. Keep one.")
        values[name] = value
    return values


allow_read = click.option(
    "--allow-read",
    metavar="DIR",
    multiple=True,
    type=click.Path(exists=True, file_okay=False),
    help="Let protocols read files in this folder too.",
)

set_parameters = click.option(
    "--set",
    "parameters",
    metavar="NAME=EXPR",
    multiple=True,
    callback=_assignments,
    help="Give a parameter a value. Repeatable.",
)

optimize = click.option(
    "--optimize",
    metavar="NAME[=LO:HI]",
    multiple=True,
    help="Choose this parameter for the highest rate. Repeatable.",
)

# The keywords of `load` and `Protocol.using`.
settings = _together(
    set_parameters,
    optimize,
    click.option("--asymptotic", is_flag=True, help="Ignore the file's finite section."),
    click.option(
        "--method",
        type=click.Choice(["tight", "golden-thompson"]),
        default="tight",
        help="The exact bound (default), or Theorem 1 of Coles, Metodiev and Lütkenhaus.",
    ),
    click.option("--explain", is_flag=True, help="Show the rate's slope in each constraint."),
)

output_format = click.option(
    "--format",
    type=click.Choice(["table", "csv", "json"]),
    help="Default: as the suffix of -o says, or else a table.",
)

destinations = _together(
    output_format,
    click.option("-o", "--output", metavar="FILE", help="Write here instead of to stdout."),
    click.option(
        "--certificate",
        metavar="PATH",
        help="Write a certificate: a .npz file, or for a sweep or batch a folder of them.",
    ),
)

executors = _together(
    click.option(
        "-j",
        "--jobs",
        metavar="N",
        type=click.IntRange(1, 1024),
        help="Use N processes. Default: one for short work, all cores for long.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of a Dask scheduler."),
)


def look(prefix: str) -> Callable[[Command], Command]:
    """How a plot looks. Each option's name starts with the prefix."""
    return _together(
        click.option(
            f"{prefix}y",
            "y",
            metavar="NAME",
            help="The result field, parameter or comparison to draw. Default: the key rate.",
        ),
        click.option(
            f"{prefix}scale",
            "scale",
            type=click.Choice(["auto", "linear", "log"]),
            default="auto",
            help="Its scale. Default: log where the values span decades.",
        ),
        click.option(
            f"{prefix}style",
            "style",
            type=click.Choice(["lines", "map"]),
            default="lines",
            help="Curves (default), or a heat map of the first two parameters.",
        ),
        click.option(f"{prefix}title", "title", help="Default: the protocol's name."),
        click.option(
            f"{prefix}notes", "notes", is_flag=True, help="Draw the notes under the axes."
        ),
    )
