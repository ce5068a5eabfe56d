"""`spmoe fit`. Its flags are those that `FitSettings` declares, and those for input and output."""

from collections.abc import Callable
from dataclasses import MISSING
from pathlib import Path
from typing import Any

import click

import spmoe
from spmoe.analysis.options.messages import reporting_to
from spmoe.analysis.options.settings import DECLARATIONS, DEFAULTS, FitSettings, flag
from spmoe.analysis.options.value_kinds import Switch
from spmoe.analysis.outputs.folder import check_outputs, fit_files, write_fit
from spmoe.analysis.outputs.json_text import json_text
from spmoe.analysis.outputs.printing import readable_text
from spmoe.cli.options import file_options
from spmoe.cli.progress import progress
from spmoe.cli.terminal import Terminal

_EXAMPLES = """\b
Examples:
  spmoe fit tone.csv --formula 'tuned ~ stretchratio'
  spmoe fit people.xlsx --formula 'score ~ . - id' --gate age --out fit/
  spmoe fit people.sav --formula 'log(cost) ~ age + C(sex)' --experts 2 --marginal-effects
  spmoe fit survey.dta --formula 'bmi ~ age' --survey-weights w --strata region --psu block
  spmoe fit visits.csv --formula 'load ~ week' --left-censored 'load <= 50' --groups id
  spmoe fit visits.csv --formula 'score ~ year + (1 + year | id)' --gate treated
"""


def _declared_option(name: str) -> Callable[..., Any]:
    declaration = DECLARATIONS[name]
    default = declaration.command_default or DEFAULTS[name]
    flags = [flag(name), declaration.short] if declaration.short else [flag(name)]
    kind, text = declaration.kind, declaration.help
    if isinstance(kind, Switch):
        # A switch that is on by default, or may be, can also be turned off.
        both = flags[0] if default is False else f"{flags[0]}/{flag('no_' + name)}"
        return click.option(both, is_flag=True, default=default, help=text)

    def read(ctx: click.Context, param: click.Parameter, given: str | None) -> Any:
        try:
            return default if given is None else kind.checked(flags[0], kind.from_text(given))
        except ValueError as error:
            raise click.UsageError(str(error), ctx) from None

    if (shown := declaration.shown_default or default) not in (None, MISSING):
        text += f"  [default: {shown}]"
    required = default is MISSING
    return click.option(*flags, metavar=kind.metavar, required=required, callback=read, help=text)


def _declared_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for name in reversed(DECLARATIONS):
        command = _declared_option(name)(command)
    return command


@click.command(epilog=_EXAMPLES)
@click.argument("file", type=click.Path(path_type=Path))
@_declared_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
@click.option(
    "--out",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write model.json, rows.csv, coefficients.csv and report.html here, the table for a "
    "paper as table.tex, table.md and table.html, and with random effects groups.csv.",
)
@file_options
def fit(file: Path, formula: str, as_json: bool, out: Path | None, **options: Any) -> None:
    """Fit a mixture of experts to a table.

    FILE is CSV, TSV, Excel, SAS, SPSS, Stata or Parquet. Its layout is detected; the options
    from --sheet on are for a file that leaves it open.
    """
    if out is not None:
        given = {name: value for name, value in options.items() if name in DECLARATIONS}
        check_outputs([out / name for name in fit_files(FitSettings(formula, **given))], [file])
    with reporting_to(Terminal()):
        analysis = spmoe.fit(formula, file, **options).analysis
    try:
        click.echo(json_text(analysis) if as_json else readable_text(analysis))
    finally:  # also when the reader of a pipe, such as `head`, has left
        if out is not None:
            with progress("Writing the files"):
                names = write_fit(out, analysis)
            click.echo(f"Wrote {', '.join(names)} to {out}", err=True)
