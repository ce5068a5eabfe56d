"""Fitting by formula, as an analyst does, and scoring the experts' printed coefficients."""

import warnings
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from spmoe.analysis.interface import fit
from spmoe.analysis.result import Fit
from spmoe.model.cautions import FitWarning
from spmoe.study.further.replications import Row


def fit_frame(frame: pd.DataFrame, **options: Any) -> Fit:
    """`spmoe.fit` of y on all other columns. Its warnings are left to `Fit.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit("y ~ .", frame, **options)


def warning_kinds(fitted: Fit) -> str:
    """The kinds of the fit's warnings as one cell of a table, with spaces between them."""
    return " ".join(dict.fromkeys(warning["kind"] for warning in fitted.warnings))


def matched_experts(fitted: Fit, true_lines: np.ndarray) -> pd.DataFrame:
    """The experts' rows of the summary, in the order of the nearest `true_lines`, (K, p + 1)."""
    frame = fitted.summary().frame
    experts = [rows for _, rows in frame[frame["part"] == "expert"].groupby("expert")]
    return min(
        map(pd.concat, permutations(experts)),
        key=lambda rows: np.linalg.norm(rows["estimate"] - true_lines.ravel()),
    )


def score_experts(experts: pd.DataFrame, true_lines: np.ndarray) -> Row:
    """The error of matched estimates, and the share of their intervals that hold the truth.

    An interval that could not be computed covers nothing.
    """
    estimate, lower, upper = (
        experts[name].to_numpy().reshape(true_lines.shape)
        for name in ("estimate", "lower", "upper")
    )
    covered = (lower <= true_lines) & (true_lines <= upper)
    return {
        "expert_error": np.linalg.norm(estimate - true_lines),
        "intercept_bias": np.mean(estimate[:, 0] - true_lines[:, 0]),
        "first_slope": estimate[0, 1],
        "intercepts_covered": covered[:, 0].mean(),
        "slopes_covered": covered[:, 1:].mean(),
    }
