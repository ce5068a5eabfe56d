"""`spmoe predict`. The slow imports wait until it runs."""

import math
from pathlib import Path
from typing import Any

import click

from spmoe.cli.options import file_options, probability, read_number

_EXAMPLES = """\b
Examples:
  spmoe predict fit/model.json new.csv
  spmoe predict fit/ new.xlsx --interval 0.9 --quantiles 0.25,0.5,0.75 --out predictions.csv
  spmoe predict fit/ patients.csv --original-scale --quantiles 0.5 --exceeds 365,730
"""


def _interval(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    return None if text is None else probability(ctx, param, text)


def _quantiles(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float]:
    parts = [] if text is None else text.split(",")
    return list(dict.fromkeys(probability(ctx, param, part) for part in parts))


def _values(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float]:
    values = [] if text is None else [read_number(part) for part in text.split(",")]
    if not all(map(math.isfinite, values)):
        raise click.BadParameter(f"{text!r} is not a list of numbers, such as 365,730.")
    return values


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
    "--exceeds",
    metavar="Y,Y,...",
    callback=_values,
    help="Add the probability that the response is above each value, such as survival past a time.",
)
@click.option(
    "--original-scale",
    is_flag=True,
    help="Undo the formula's transform of the response, such as log(y), in every column.",
)
@click.option(
    "--known",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="For a model with groups: observed rows, which tell a group's expert and random effects.",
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
    from spmoe.analysis.model_file import model_path
    from spmoe.analysis.options.messages import reporting_to
    from spmoe.analysis.outputs.folder import check_outputs, rows_csv
    from spmoe.analysis.response_scale import ResponseScale
    from spmoe.cli.terminal import Terminal
    from spmoe.data.design.dataset import USED
    from spmoe.files import atomic_path

    if out is not None:
        check_outputs([out], [model_path(model), file, known or file])
    with reporting_to(Terminal()) as terminal:
        loaded = spmoe.load(model)
        table = loaded.predict(file, known=known, **options)
    coding, structure = loaded.saved.coding, loaded.saved.structure
    if structure.conditions or not coding.response.expression.is_column:
        name, transform = (
            ResponseScale.of(coding, options["original_scale"]).name,
            coding.response_transform,
        )
        text = f"The predictions are of {name}{', uncensored' * bool(structure.conditions)}."
        if transform is not None and name != transform.column:
            text += f" --original-scale gives those of {transform.column}."
        terminal.note(text)
    if structure.groups is not None and known is None:
        terminal.note("The predictions are for new groups. --known uses a group's observed rows.")

    if out is None:
        click.echo(rows_csv(table), nl=False)  # UTF-8 like the file, whatever the locale
    else:
        with atomic_path(out) as temporary:
            temporary.write_bytes(rows_csv(table))
        click.echo(f"Wrote {(table['status'] == USED).sum():,} predictions to {out}", err=True)
