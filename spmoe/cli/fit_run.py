"""The work of `spmoe fit`."""

import warnings
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spmoe.cli.fit import FitSettings
from spmoe.cli.fit_printing import json_text, readable_text
from spmoe.cli.progress import progress
from spmoe.data.design.dataset import Dataset
from spmoe.data.design.formula import ModelFormula
from spmoe.data.loading import load_for_fit

if TYPE_CHECKING:
    from spmoe import Selection, Summary

_OUTPUTS = ("model.json", "rows.csv", "coefficients.csv", "report.html")
_OPTION_NAMES = {
    "min_scale": "--min-scale",
    "max_iter": "--max-iter",
    "The Firth gate": "--gate-penalty firth",
}


def run_fit(
    file: Path,
    settings: FitSettings,
    reading: dict[str, Any],
    *,
    jobs: int,
    as_json: bool,
    out: Path | None,
) -> None:
    """Fit the models, print the chosen one, and write its files if `out` is given."""
    formula = ModelFormula(settings.formula, settings.gate)
    if out is not None:
        from spmoe.cli.row_files import check_outputs

        check_outputs([out / name for name in _OUTPUTS], [file])
    data = load_for_fit(
        file, formula, n_experts=max(settings.experts), weights=settings.weights, **reading
    )
    for note in data.notes:
        click.echo(f"Note: {note}", err=True)

    selection, warned = _select(data, settings, jobs)
    summary = _summarize(selection, warned, data, settings)
    try:
        click.echo((json_text if as_json else readable_text)(selection, summary, data, settings))
    finally:  # also when the reader of a pipe, such as `head`, has left
        if out is not None:
            with progress("Drawing the plots"):
                _write_outputs(out, selection, summary, data, settings, reading)
            click.echo(f"Wrote {', '.join(_OUTPUTS)} to {out}", err=True)


def _select(data: Dataset, settings: FitSettings, jobs: int) -> tuple["Selection", list[str]]:
    """The fits, and the chosen one's warnings."""
    # Imported here so that a mistake in the file is reported without waiting for numba.
    from spmoe.model import FitWarning, warm_up
    from spmoe.model.core import MixtureModel
    from spmoe.model.selection import select_with

    warm_up()
    warned: dict[int, list[str]] = {}
    with (
        progress("Models fitted", len(settings.experts)) as step,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", FitWarning)

        def after_fit(n_experts: int) -> None:
            warned[n_experts] = [str(w.message) for w in caught if w.category is FitWarning]
            caught.clear()
            step()

        iterations: dict[str, Any] = {"max_iter": settings.max_iter} if settings.max_iter else {}
        selection = select_with(
            MixtureModel,
            data.X,
            data.y,
            settings.experts,
            settings.errors,
            settings.criterion,
            sample_weight=data.weights,
            progress=after_fit,
            expert_features=data.coding.expert_columns,
            gate_features=data.coding.gate_columns,
            gate_penalty=settings.gate_penalty,
            n_init=settings.starts,
            min_scale=settings.min_scale,
            n_jobs=jobs,
            random_state=settings.seed,
            **iterations,
        )
    return selection, warned[selection.best.n_experts]


def _summarize(
    selection: "Selection", warned: list[str], data: Dataset, settings: FitSettings
) -> "Summary":
    summarize = partial(selection.best.summary, data.X, data.y, data.weights, level=settings.level)
    if settings.bootstrap is None:
        summary = summarize()
    else:
        with progress("Resamples", settings.bootstrap) as step:
            summary = summarize(n_bootstrap=settings.bootstrap, progress=step)
    # The summary has its own note for every warning but those about the bound on scales.
    notes = [*(text for text in warned if "min_scale" in text), *summary.notes]
    return replace(summary, notes=tuple(map(_in_command_terms, notes)))


def _in_command_terms(note: str) -> str:
    for parameter, option in _OPTION_NAMES.items():
        note = note.replace(parameter, option)
    return note


def _write_outputs(
    out: Path,
    selection: "Selection",
    summary: "Summary",
    data: Dataset,
    settings: FitSettings,
    reading: dict[str, Any],
) -> None:
    from spmoe.cli.model_file import SavedModel, model_text
    from spmoe.cli.row_files import csv_text, every_row, memberships, write_together
    from spmoe.report.fit_page import render_fit_page

    model = selection.best
    saved = SavedModel(model, data.coding, list(reading["missing"]), list(reading["not_missing"]))
    rows = memberships(model, data)
    rows.insert(1, "prediction", model.predict(data.X))
    page = render_fit_page(
        selection,
        data.X,
        data.y,
        summary,
        sample_weight=data.weights,
        title=settings.formula,
        response_name=str(data.y.name),
    )
    texts = (
        model_text(saved, asdict(settings)),
        csv_text(every_row(data, rows)),
        csv_text(summary.frame),
        page,
    )
    write_together({out / name: text for name, text in zip(_OUTPUTS, texts, strict=True)})
