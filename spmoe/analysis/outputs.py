"""The files that an analysis leaves, and how they are written."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from spmoe.analysis.fitting import Analysis
from spmoe.analysis.model_file import FILE_NAME, SavedModel, model_text
from spmoe.analysis.rows import fitted_rows
from spmoe.escaping import spreadsheet
from spmoe.files import atomic_path

FIT_FILES = (FILE_NAME, "rows.csv", "coefficients.csv", "report.html")


def write_fit(folder: Path, analysis: Analysis, missing: list[str], not_missing: list[str]) -> None:
    """Write the `FIT_FILES`. The model remembers how the data spelled missing values."""
    from spmoe.analysis.page import render_page  # matplotlib is slow to import

    fitted, data = analysis.comparison.best, analysis.data
    texts = (
        model_text(SavedModel(fitted, data.coding, missing, not_missing), analysis.settings),
        csv_text(fitted_rows(fitted, data)),
        csv_text(analysis.summary.frame),
        render_page(analysis),
    )
    write_together({folder / name: text for name, text in zip(FIT_FILES, texts, strict=True)})


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV, with numbers in full and no text that a spreadsheet would run."""
    table = table.copy(deep=False)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(spreadsheet, na_action="ignore")
    return table.rename(columns=spreadsheet).to_csv(index=False, lineterminator="\n")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, to write over an input or where writing will fail."""
    sources = [path for path in inputs if path.exists()]
    for path in outputs:
        if path.exists() and any(path.samefile(source) for source in sources):
            raise ValueError(f"Writing {path} would replace the input. Choose another --out.")
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} exists and is not an ordinary file. Choose another --out.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise ValueError(f"{folder} is not a folder you can write to. Choose another --out.")


def write_together(texts: Mapping[Path, str]) -> None:
    """Replace no file until all are written, so that a failure cannot mix two runs."""
    with ExitStack() as stack:
        for path, text in texts.items():
            temporary = stack.enter_context(atomic_path(path))
            temporary.write_text(text, encoding="utf-8", newline="\n")
