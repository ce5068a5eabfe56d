"""`spmoe predict`. The slow imports wait until it runs."""

from pathlib import Path
from typing import Any

import click

from spmoe.cli.options import file_options, probability

_EXAMPLES = """\b
Examples:
  spmoe predict fit/model.json new.csv
  spmoe predict fit/ new.xlsx --interval 0.9 --quantiles 0.25,0.5,0.75 --out predictions.csv
"""


def _interval(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    return None if text is None else probability(ctx, param, text)


def _quantiles(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float]:
    parts = [] if text is None else text.split(",")
    return list(dict.fromkeys(probability(ctx, param, part) for part in parts))


def _csv_path(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in ("", ".csv", ".txt"):
        raise click.BadParameter("the predictions are CSV, so end the name with .csv.")
    return path


@click.command(epilog=_EXAMPLES)
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--interval",
    metavar="[P]",
    is_flag=False,
    flag_value="0.95",
    callback=_interval,
    help="Add a central prediction interval of this level; 0.95 if none is given.",
)
@click.option(
    "--quantiles",
    metavar="P,P,...",
    callback=_quantiles,
    help="Add these quantiles of the predictive distribution.",
)
@click.option(
    "--known",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="For a model with groups: observed rows, which tell which expert each group has.",
)
@click.option(
    "--out",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="CSV",
    callback=_csv_path,
    help="Write the predictions to this file instead of printing them.",
)
@file_options
def predict(model: Path, file: Path, known: Path | None, out: Path | None, **options: Any) -> None:
    """Predict a table's rows from a saved model, as CSV.

    MODEL is the model.json that `spmoe fit --out` wrote, or its folder. FILE needs the model's
    covariates. Rows that also have the response get a cluster and an outlier score.
    """
    import spmoe
    from spmoe.analysis.audience import addressing
    from spmoe.analysis.model_file import model_path
    from spmoe.analysis.outputs import check_outputs, rows_csv, write_together
    from spmoe.cli.terminal import Terminal

    if out is not None:
        check_outputs([out], [model_path(model), file, known or file])
    with addressing(Terminal()) as terminal:
        loaded = spmoe.load(model)
        table = loaded.predict(file, known=known, **options)
    response, structure = loaded.saved.coding.response.expression, loaded.saved.structure
    if structure.conditions or not response.is_column:
        uncensored = ", uncensored" if structure.conditions else ""
        terminal.note(f"The predictions are of {response.text}{uncensored}.")
    if structure.groups is not None and known is None:
        terminal.note("The predictions are for new groups. --known uses a group's observed rows.")

    if out is None:
        click.echo(rows_csv(table), nl=False)  # UTF-8 like the file, whatever the locale
    else:
        write_together({out: rows_csv(table)})
        click.echo(f"Wrote {table['prediction'].count():,} predictions to {out}", err=True)
