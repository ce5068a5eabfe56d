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
    "--out",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="CSV",
    callback=_csv_path,
    help="Write the predictions to this file instead of printing them.",
)
@file_options
def predict(
    model: Path,
    file: Path,
    interval: float | None,
    quantiles: list[float],
    out: Path | None,
    **reading: Any,
) -> None:
    """Predict a table's rows from a saved model, as CSV.

    MODEL is the model.json that `spmoe fit --out` wrote, or its folder. FILE needs the model's
    covariates. Rows that also have the response get a cluster and an outlier score.
    """
    from spmoe.analysis.model_file import FILE_NAME, load_model
    from spmoe.analysis.outputs import check_outputs, csv_text, write_together
    from spmoe.analysis.rows import predicted_rows
    from spmoe.data.loading import load_for_prediction

    if model.is_dir():
        model = model / FILE_NAME
    if out is not None:
        check_outputs([out], [model, file])
    saved = load_model(model)
    # A code such as -99 would otherwise be taken for a measurement.
    reading["missing"] = [*saved.missing, *reading["missing"]]
    reading["not_missing"] = [*saved.not_missing, *reading["not_missing"]]
    data = load_for_prediction(file, saved.coding, **reading)
    for note in data.notes:
        click.echo(f"Note: {note}", err=True)
    response = saved.coding.response.expression
    if not response.is_column:
        click.echo(f"Note: The predictions are of {response.text}.", err=True)

    text = csv_text(predicted_rows(saved.fitted, data, interval, quantiles))
    if out is None:
        click.echo(text.encode(), nl=False)  # UTF-8 like the file, whatever the locale
    else:
        write_together({out: text})
        click.echo(f"Wrote {len(data.X):,} predictions to {out}", err=True)
