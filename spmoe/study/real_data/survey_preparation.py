"""A survey's complete cases and design matrix, as its config entry describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmoe.data.design.coding import CodedFactor, Coding, Part
from spmoe.data.design.expressions import Expression
from spmoe.data.names import find_level, level_label, listing
from spmoe.data.reading.request import MissingColumnError
from spmoe.data.reading.table import read_columns
from spmoe.files import write_text
from spmoe.study.running.source import sha256
from spmoe.study.tidy import PathLike, write_json, write_tidy

Spec = Mapping[str, Any]


@dataclass(frozen=True)
class Survey:
    """The rows to analyse, and how many were lost on the way.

    Attributes
    ----------
    rows : DataFrame
        Complete cases: "response", then each covariate under its name. Numbers are in the file's
        units; a category is the 0-based position of its level.
    attrition : DataFrame
        Columns step, rows_lost and rows_left: a row per file, then per variable that loses rows.
    positions : ndarray
        The place of each complete case among the rows of the stacked files.
    """

    rows: pd.DataFrame
    attrition: pd.DataFrame
    positions: np.ndarray


def prepare_survey(folder: Path, spec: Spec, files: Sequence[Path]) -> pd.DataFrame:
    """Write rows.csv, attrition.csv and facts.json into `folder`, and return the attrition."""
    survey = load_survey(files, spec)
    X, y = survey_design(survey.rows, spec)
    design = np.column_stack([np.ones(len(X)), X])
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    facts = {
        "name": folder.name,
        "synthetic": spec["synthetic"],
        "n_rows": len(X),
        "n_columns": X.shape[1],
        "r_squared": round(float(1 - residuals.var() / y.var()), 10),
        "files": [{"name": file.name, "sha256": sha256(file)} for file in files],
        "labels": design_labels(spec),
        "spec": {key: value for key, value in spec.items() if key != "files"},
    }
    # At full precision, since the fits read this file.
    write_text(folder / "rows.csv", survey.rows.to_csv(index=False, lineterminator="\n"))
    write_tidy(survey.attrition, folder / "attrition.csv")
    write_json(facts, folder / "facts.json")
    return survey.attrition


def read_rows(path: PathLike) -> pd.DataFrame:
    """The complete cases that `prepare_survey` wrote."""
    return pd.read_csv(path)


def load_survey(files: Sequence[Path], spec: Spec) -> Survey:
    """Read and stack the files, and keep the rows in which every variable is present."""
    if not files:
        raise ValueError("The survey has no files. List at least one under 'files' in the config.")
    paths = [Path(file) for file in files]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A survey file is listed twice, which would double its rows. Remove one.")
    variables = _variables(spec)
    steps, parts = [], []
    for path in paths:
        parts.append(_read_variables(path, variables, spec))
        steps.append((f"Read {path.name}", 0, sum(map(len, parts))))
    rows = pd.concat(parts, ignore_index=True)

    for name, variable in variables.items():
        missing = rows[name].isna()
        if missing.all():
            raise ValueError(
                f"No complete rows are left: {variable['column']!r} is missing in all "
                f"{len(rows):,} that remain. Check the column, or take it out of the config."
            )
        if missing.any():
            rows = rows[~missing]
            steps.append((f"Missing {_label(variable)}", int(missing.sum()), len(rows)))

    categories = {name: int for name, variable in variables.items() if "levels" in variable}
    attrition = pd.DataFrame(steps, columns=["step", "rows_lost", "rows_left"])
    return Survey(rows.astype(categories).reset_index(drop=True), attrition, rows.index.to_numpy())


def survey_design(
    rows: pd.DataFrame, spec: Spec, scaled_like: pd.DataFrame | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """The design matrix, without an intercept, and the response.

    The response and the continuous covariates are standardized with the means and standard
    deviations of `scaled_like` (by default `rows`), so that a test fold can be scaled like its
    training fold.
    """
    reference = rows if scaled_like is None else scaled_like

    def standardized(name: str) -> pd.Series:
        if reference[name].nunique() < 2:
            raise ValueError(
                f"{name!r} has the same value in every row, so it cannot be standardized. "
                "Take it out of the config."
            )
        return (rows[name] - reference[name].mean()) / reference[name].std(ddof=1)

    coding = _coding(spec)
    numeric = [name for name in (*coding.covariates, "response") if name not in coding.categories]
    table = rows.copy()
    table[numeric] = pd.concat(map(standardized, numeric), axis="columns")
    return coding.design(table), coding.response_values(table)


def _coding(spec: Spec) -> Coding:
    factors = {name: CodedFactor(Expression(name, is_column=True)) for name in _variables(spec)}
    columns: dict[str, list[Part]] = {}
    for covariate in spec["covariates"]:
        name, levels = covariate["name"], covariate.get("levels", [])
        factors[name].levels = [str(position) for position in range(len(levels))] or None
        positions = (
            {level["name"]: j for j, level in enumerate(levels) if j} if levels else {name: 0}
        )
        columns |= {column: [(name, j)] for column, j in positions.items()}
    return Coding(factors.pop("response"), factors, columns, list(columns), list(columns))


def design_labels(spec: Spec) -> dict[str, str]:
    """Each design column's label for tables, such as "Income (High)"."""
    pairs = []
    for covariate in spec["covariates"]:
        label = _label(covariate)
        if "levels" in covariate:
            pairs += [(lv["name"], f"{label} ({_label(lv)})") for lv in covariate["levels"][1:]]
        else:
            pairs.append((covariate["name"], label))
    _require_distinct([name for name, _ in pairs], "design column name")
    return dict(pairs)


def _label(entry: Spec) -> str:
    return entry.get("label") or entry.get("name") or entry["column"]


def _require_distinct(values: list[str], what: str) -> None:
    repeated = sorted({value for value in values if values.count(value) > 1})
    if repeated:
        raise ValueError(f"The survey's config repeats the {what} {listing(repeated)}. Change one.")


def _variables(spec: Spec) -> dict[str, Spec]:
    names = ["response", *(covariate["name"] for covariate in spec["covariates"])]
    _require_distinct(names, "variable name")
    design_labels(spec)  # Refuses clashing names before any file is read.
    return dict(zip(names, [spec["response"], *spec["covariates"]], strict=True))


def _read_variables(path: Path, variables: dict[str, Spec], spec: Spec) -> pd.DataFrame:
    try:
        table = read_columns(
            path,
            columns=[variable["column"] for variable in variables.values()],
            categorical=[v["column"] for v in variables.values() if "levels" in v],
            numeric=[v["column"] for v in variables.values() if "levels" not in v],
            **spec.get("read", {}),
        )
    except MissingColumnError as error:
        advice = "Correct the column's name in the config."
        if error.column == spec["response"]["column"]:
            advice = "That is the response, which some releases lack: download the file again."
        hint = spec.get("missing_column_hint", "")
        error.args = (f"{error} {advice} {hint}".strip(),)
        raise
    return pd.DataFrame({name: _coded(table, v, path) for name, v in variables.items()})


def _coded(table: pd.DataFrame, variable: Spec, path: Path) -> pd.Series:
    column = variable["column"]
    values = table[column]
    if "levels" not in variable:
        if values.dtype.kind != "f":
            raise ValueError(
                f"{path}: column {column!r} holds text, such as {values.dropna().iloc[0]!r}, "
                "where numbers are expected. For categories, list their 'levels' in the config."
            )
        return values
    codes = [level_label(level["code"]) for level in variable["levels"]]
    _require_distinct(codes, f"{column!r} code")
    labels = {value: find_level(value, codes) or "" for value in values.dropna().unique()}
    unknown = [value for value, label in labels.items() if label not in codes]
    if unknown:
        raise ValueError(
            f"{path}: column {column!r} has the code {listing(map(level_label, unknown))} "
            f"(first in row {values.isin(unknown).idxmax()}), but the config lists only "
            f"{listing(codes)}. Add it to the 'levels', or empty those cells."
        )
    return values.map({value: codes.index(label) for value, label in labels.items()}).astype(float)
