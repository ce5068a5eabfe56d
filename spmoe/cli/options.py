"""Options that several commands share."""

import math
from collections.abc import Callable
from typing import Any

import click


def probability(ctx: click.Context, param: click.Parameter, text: str) -> float:
    """Read an option's value that lies strictly between 0 and 1."""
    if not 0 < (value := read_number(text)) < 1:
        raise click.BadParameter(f"{text!r} is not a number between 0 and 1, such as 0.95.")
    return value


def read_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


_FILE_OPTIONS = [
    click.option(
        "--id",
        metavar="COLUMN",
        multiple=True,
        help="Copy this column to the output rows. May be repeated.",
    ),
    click.option("--sheet", metavar="NAME", help="The Excel sheet to read."),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp949."),
    click.option(
        "--delimiter",
        metavar="CHAR",
        help="The character between fields, or 'tab' or 'space'.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--header-row", type=click.IntRange(1), metavar="ROW", help="The row of column names."
    ),
    click.option(
        "--skip-row",
        type=click.IntRange(1),
        metavar="ROW",
        multiple=True,
        help="Ignore this row, such as one of units or totals. May be repeated.",
    ),
    click.option(
        "--missing",
        metavar="VALUE",
        multiple=True,
        help="A further code for a missing value, such as -99. May be repeated.",
    ),
    click.option(
        "--not-missing",
        metavar="VALUE",
        multiple=True,
        help="A usual spelling of missing, such as NA, that is a real category here.",
    ),
]


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options for what a file leaves open, named as `spmoe.fit` takes them."""
    for option in reversed(_FILE_OPTIONS):
        command = option(command)
    return command
