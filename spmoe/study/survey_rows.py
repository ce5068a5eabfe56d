"""A survey's complete cases, and the facts about them that need no fit."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spmoe.files import write_text
from spmoe.study.config import Config
from spmoe.study.survey_preparation import design_labels, load_survey, survey_design
from spmoe.study.tidy import PathLike, write_json, write_tidy


def prepare_survey(folder: Path, spec: Config, files: Sequence[Path]) -> pd.DataFrame:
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
        "files": [{"name": file.name, "sha256": _sha256(file)} for file in files],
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


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
