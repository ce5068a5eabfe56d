"""Reading and writing the study's CSV files."""

import io
import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmoe.files import write_text

KEY_COLUMNS = ["table", "data", "n", "method", "criterion", "experts", "expert", "quantity"]

SUMMARY_FILES = {
    "estimates": "simulation/estimates.csv",
    "error_details": "simulation/error_details.csv",
    "failures": "simulation/failures.csv",
}
# Named, because a case may be called "1" or "NA".
_TEXT_COLUMNS = (
    *("table", "data", "method", "criterion", "quantity", "case", "fingerprint", "status"),
    *("expert_coefficients", "gate_coefficients", "proportions", "message"),
    *("parameter", "measure", "truths", "estimates", "std_errors", "lower_ends", "upper_ends"),
)
_COUNT_COLUMNS = ("n", "experts", "expert")

PathLike = str | os.PathLike[str]


def read_tidy(path: PathLike | io.StringIO) -> pd.DataFrame:
    """Read a result file. Absent text is "", and absent numbers are missing values."""
    types = dict.fromkeys(_TEXT_COLUMNS, "str") | dict.fromkeys(_COUNT_COLUMNS, "Int64")
    frame = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    return frame.fillna({name: "" for name in _TEXT_COLUMNS if name in frame})


def write_tidy(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a result file atomically, to ten significant digits."""
    write_text(path, frame.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def write_tables(tables: Mapping[str, pd.DataFrame], folder: PathLike) -> None:
    """Write each table to NAME.csv in `folder`."""
    for name, frame in tables.items():
        write_tidy(frame, Path(folder, f"{name}.csv"))


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(content: Any, path: PathLike) -> None:
    """Write a JSON file atomically."""
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def rows_of(frame: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows that have these values in these columns."""
    return frame[np.logical_and.reduce([frame[name].to_numpy() == v for name, v in values.items()])]


def lookup(frame: pd.DataFrame, *columns: str) -> Callable[..., dict[str, np.ndarray]]:
    """As `rows_of`, for many calls: a function of these columns' values, which returns arrays."""
    arrays = {name: frame[name].to_numpy() for name in frame}
    positions = frame.groupby(list(columns), sort=False).indices
    return lambda *values: {
        name: array[positions.get(values, [])] for name, array in arrays.items()
    }


def read_summaries(results: Path) -> dict[str, pd.DataFrame]:
    """A run's SUMMARY_FILES. Earlier releases kept the estimates only among the real data's."""
    files = {name: results / file for name, file in SUMMARY_FILES.items()}
    if not files["estimates"].is_file() and (results / "estimates.csv").is_file():
        files["estimates"] = results / "estimates.csv"
    return {name: read_tidy(file) for name, file in files.items()}


def estimates_frame(records: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Records in the columns and types of estimates.csv; whatever they leave out is empty."""
    frame = pd.DataFrame(list(records), columns=[*KEY_COLUMNS, "value", "mcse", "replications"])
    frame["criterion"] = [name if isinstance(name, str) else "" for name in frame["criterion"]]
    counts = dict.fromkeys([*_COUNT_COLUMNS, "replications"], "Int64")
    return frame.astype(counts | {"value": float, "mcse": float})
