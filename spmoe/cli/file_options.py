"""The options that `fit` and `predict` share, for what a file leaves open."""

from collections.abc import Callable
from typing import Any

import click

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _delimiter(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    return _DELIMITER_NAMES.get(value or "", value)


_OPTIONS = [
    click.option(
        "--id",
        "ids",
        metavar="COLUMN",
        multiple=True,
        help="Copy this column to the output rows. May be repeated.",
    ),
    click.option("--sheet", metavar="NAME", help="The Excel sheet to read."),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp949."),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_delimiter,
        help="The character between fields, or 'tab' or 'space'.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--header-row", type=click.IntRange(1), metavar="ROW", help="The row of column names."
    ),
    click.option(
        "--skip-row",
        "skip_rows",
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
    """Add the options, which are named as `spmoe.data.loading` takes them."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
