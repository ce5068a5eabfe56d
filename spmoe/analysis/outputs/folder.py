"""The files that an analysis leaves, and how they are written."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from spmoe.analysis.analysing import Analysis
from spmoe.analysis.model_file import FILE_NAME, load_model, model_text
from spmoe.analysis.options.settings import FitSettings
from spmoe.analysis.outputs.csv_text import csv_bytes
from spmoe.analysis.outputs.term_tables import labelled
from spmoe.files import atomic_path

FIT_FILES = (FILE_NAME, "rows.csv", "coefficients.csv", "report.html")
GROUPS_FILE = "groups.csv"


def fit_files(settings: FitSettings) -> tuple[str, ...]:
    return FIT_FILES if settings.random is None else (*FIT_FILES, GROUPS_FILE)


def write_fit(folder: Path, analysis: Analysis) -> None:
    """Write the `fit_files`, and remove an earlier run's that would be left over."""
    from spmoe.analysis.outputs.page import render_page  # matplotlib is slow to import

    contents = [
        model_text(analysis.saved).encode(),
        rows_csv(analysis.rows),
        csv_bytes(labelled(analysis.summary.frame, analysis.sample.column_labels)),
        render_page(analysis).encode(),
    ]
    groups_file, is_left_over = folder / GROUPS_FILE, False
    if analysis.settings.random is not None:
        contents.append(csv_bytes(analysis.groups.reset_index()))
    elif groups_file.is_file() and not any(map(groups_file.samefile, analysis.sample.source.files)):
        with suppress(ValueError, OSError):
            is_left_over = load_model(folder / FILE_NAME).fitted.has_random_effects
    paths = (folder / name for name in fit_files(analysis.settings))
    write_together(dict(zip(paths, contents, strict=True)))
    if is_left_over:
        groups_file.unlink()


def rows_csv(table: pd.DataFrame) -> bytes:
    """A table of the input's rows, with its index as the column `row`."""
    return csv_bytes(table.set_axis(table.index.to_flat_index()).reset_index(names="row"))


def check_outputs(
    outputs: Iterable[Path], inputs: Iterable[Path], remedy: str = "Choose another --out."
) -> None:
    """Refuse, before any work, to write over an input or where writing will fail."""
    sources = [path for path in inputs if path.exists()]
    for path in outputs:
        if path.exists() and any(path.samefile(source) for source in sources):
            raise ValueError(f"Writing {path} would replace the input. {remedy}")
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} exists and is not an ordinary file. {remedy}")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise ValueError(f"{folder} is not a folder you can write to. {remedy}")


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Replace no file until all are written, so that a failure cannot mix two runs."""
    with ExitStack() as stack:
        for path, content in contents.items():
            stack.enter_context(atomic_path(path)).write_bytes(content)
