"""The work of `spmoe predict`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from spmoe.cli.model_file import FILE_NAME, load_model
from spmoe.cli.row_files import (
    by_expert,
    check_outputs,
    csv_text,
    every_row,
    memberships,
    write_together,
)
from spmoe.data.loading import load_for_prediction
from spmoe.model.core import MixtureModel


def run_predict(
    model_path: Path,
    file: Path,
    reading: dict[str, Any],
    *,
    interval: float | None,
    quantiles: list[float],
    out: Path | None,
) -> None:
    """Predict every row of `file`, and print or write the table."""
    if model_path.is_dir():
        model_path = model_path / FILE_NAME
    if out is not None:
        check_outputs([out], [model_path, file])
    saved = load_model(model_path)
    # A code such as -99 would otherwise be taken for a measurement.
    reading = reading | {
        "missing": [*saved.missing, *reading["missing"]],
        "not_missing": [*saved.not_missing, *reading["not_missing"]],
    }
    data = load_for_prediction(file, saved.coding, **reading)
    for note in data.notes:
        click.echo(f"Note: {note}", err=True)
    response = saved.coding.response.expression
    if not response.is_column:
        click.echo(f"Note: The predictions are of {response.text}.", err=True)

    results = [_predictions(saved.estimator, data.X, interval, quantiles)]
    if len(data.y):
        results.append(memberships(saved.estimator, data))
    text = csv_text(every_row(data, *results))
    if out is None:
        click.echo(text.encode(), nl=False)  # UTF-8 like the file, whatever the locale
    else:
        write_together({out: text})
        click.echo(f"Wrote {len(data.X):,} predictions to {out}", err=True)


def _predictions(
    model: MixtureModel, X: pd.DataFrame, interval: float | None, quantiles: list[float]
) -> pd.DataFrame:
    columns = {"prediction": model.predict(X), "most_probable": model.predict_most_probable(X)}
    if interval is not None:
        columns["lower"], columns["upper"] = model.predict_interval(X, interval).T
    if quantiles:
        names = (f"quantile_{probability}" for probability in quantiles)
        columns.update(zip(names, model.predict_quantiles(X, quantiles).T, strict=True))
    columns |= by_expert("gate", model.predict_gate(X))
    columns |= by_expert("expert", model.predict_experts(X))
    return pd.DataFrame(columns, index=X.index)
