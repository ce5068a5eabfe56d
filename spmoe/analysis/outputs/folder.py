"""The files that an analysis leaves, and how they are written."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from spmoe.analysis.analysing import Analysis
from spmoe.analysis.model_file import FILE_NAME, load_model, model_text
from spmoe.analysis.options.settings import FitSettings
from spmoe.analysis.outputs import paper_table
from spmoe.analysis.outputs.csv_text import csv_bytes
from spmoe.analysis.outputs.term_tables import labelled
from spmoe.files import replace_together, sole_writer_of

FIT_FILES = (FILE_NAME, "rows.csv", "coefficients.csv", "report.html")
GROUPS_FILE = "groups.csv"


def fit_files(settings: FitSettings) -> tuple[str, ...]:
    """Those that a run always writes, which the tables for a paper are not."""
    return FIT_FILES if settings.random is None else (*FIT_FILES, GROUPS_FILE)


def write_fit(folder: Path, analysis: Analysis) -> list[str]:
    """Put this run's files in the place of an earlier run's, as a whole. Return their names."""
    from spmoe.analysis.outputs.page import render_page  # matplotlib is slow to import

    parts = [
        model_text(analysis.saved).encode(),
        rows_csv(analysis.rows),
        csv_bytes(labelled(analysis.summary.frame, analysis.sample.column_labels)),
        render_page(analysis).encode(),
    ]
    if analysis.settings.random is not None:
        parts.append(csv_bytes(analysis.groups.reset_index()))
    contents = dict(zip(fit_files(analysis.settings), parts, strict=True))
    frame, style = paper_table.table_frame(analysis), paper_table.Style()
    for format, name in paper_table.FILE_NAMES.items():
        contents[name] = paper_table.table_text(analysis, frame, format, style).encode()
    with sole_writer_of(folder):
        kept = [name for name in paper_table.FILE_NAMES.values() if _is_users_table(folder / name)]
        contents = {name: content for name, content in contents.items() if name not in kept}
        left_over = GROUPS_FILE not in contents and _has_earlier_groups(folder, analysis)
        replace_together(folder, contents, remove=[GROUPS_FILE] * left_over)
    for name in kept:
        analysis.reporter.note(
            f"{folder / name} is not a table that spmoe wrote, so it is kept. Rename it to get "
            "this fit's table there."
        )
    return list(contents)


def _is_users_table(path: Path) -> bool:
    return path.exists() and not (
        path.is_file() and paper_table.SIGNATURE.search(path.read_bytes())
    )


def _has_earlier_groups(folder: Path, analysis: Analysis) -> bool:
    path = folder / GROUPS_FILE
    if path.is_file() and not any(map(path.samefile, analysis.sample.source.files)):
        with suppress(ValueError, OSError):
            return load_model(folder / FILE_NAME).fitted.has_random_effects
    return False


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
