"""Tables with a line for each row of the input, and how the commands write them."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from spmoe.data.design.dataset import Dataset
from spmoe.escaping import spreadsheet
from spmoe.files import atomic_path
from spmoe.model.core import MixtureModel


def by_expert(prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """An (n, K) array as the columns prefix_1 to prefix_K."""
    return {f"{prefix}_{k}": column for k, column in enumerate(values.T, start=1)}


def memberships(model: MixtureModel, data: Dataset) -> pd.DataFrame:
    """The cluster, posterior and outlier score of each row that has a response."""
    X, y = data.X.loc[data.y.index], data.y
    posterior = model.posterior(X, y)
    columns = {
        "observed": y,
        "cluster": pd.array(posterior.argmax(axis=1) + 1, dtype="Int64"),
        **by_expert("posterior", posterior),
        "outlier_score": model.outlier_score(X, y),
    }
    return pd.DataFrame(columns, index=y.index)


def every_row(data: Dataset, *results: pd.DataFrame) -> pd.DataFrame:
    """The results in the file's order, with dropped rows marked and left empty."""
    table = pd.concat([part.reindex(data.status.index) for part in (data.status, *results)], axis=1)
    table = table.reset_index()
    for position, name in enumerate(data.ids, start=1):
        free_name = f"input_{name}" if name in table else name
        table.insert(position, free_name, data.ids[name].to_numpy())
    return table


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
