"""Estimates with their covariance, from which every table of a summary follows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmoe.inference.wald import wald_columns
from spmoe.model.arrays import Array, Positions
from spmoe.model.fitted import Fitted

# From contrasts of the estimates, (q, m), to an F statistic and its denominator's df.
JointTest = Callable[[Array], tuple[float, float]]


@dataclass(frozen=True, eq=False)
class ParameterEstimates:
    """The m reported parameters: the coefficients, then each expert's skewness if it has one."""

    labels: pd.DataFrame  # part ("expert", "gate" or "skewness"), expert and term
    values: Array  # (m,)
    covariance: Array  # (m, m), given the parameters that are held
    free: NDArray[np.bool_]  # (m,): the value is arbitrary, and is not shown
    held: NDArray[np.bool_]  # (m,): free, separated or on a bound, so without a standard error
    df: Array | int | None  # of t, for each or for all; None for the Normal
    # For estimates pooled over imputations.
    missing_information: Array | None = None
    joint_test: JointTest | None = None

    @property
    def shown_covariance(self) -> Array:
        return np.where(np.logical_or.outer(self.held, self.held), np.nan, self.covariance)

    def table(self, level: float) -> pd.DataFrame:
        """A row per parameter, with its test of zero and its interval."""
        values = np.where(self.free, np.nan, self.values)
        columns = wald_columns(values, np.diag(self.shown_covariance), level, self.df)
        largest = np.where(self.labels["part"] == "skewness", 1.0, np.inf)
        for limit in ("lower", "upper"):
            columns[limit] = np.clip(columns[limit], -largest, largest)
        if self.missing_information is not None:
            for name, column in (("df", self.df), ("fmi", self.missing_information)):
                columns[name] = np.where(self.held, np.nan, np.asarray(column, dtype=float))
        return self.labels.assign(**columns)


@dataclass(frozen=True, eq=False)
class Sampling:
    """The uncertainty of a whole fit, for quantities that depend on its error parameters too.

    A linearized method gives `covariance`, (D, D): of the summary's coefficients, then of each
    expert's error parameters as in `ErrorDistribution.derivatives`, with zeros for those held
    fixed. The bootstrap gives `refits`, whose variance is to be multiplied by `inflation`.
    """

    covariance: Array | None = None
    refits: tuple[Fitted, ...] = ()
    inflation: float = 1.0


def reported_values(fitted: Fitted, order: Positions | None = None) -> Array:
    """The estimates' values, with the experts in `order` and the gate against the last."""
    experts = range(fitted.n_experts) if order is None else order
    skewness = [fitted.errors[k].skewness for k in experts] if fitted.family.skewed else []
    return np.r_[fitted.coefficients(order), skewness]


def error_parameters(fitted: Fitted) -> list[Positions]:
    """The positions of each expert's error parameters among all D, which end with them."""
    ends = fitted.n_coefficients + np.cumsum([errors.n_parameters for errors in fitted.errors])
    return [
        np.arange(end - e.n_parameters, end) for end, e in zip(ends, fitted.errors, strict=True)
    ]


def reported_positions(fitted: Fitted) -> Positions:
    """The positions of the m reported parameters among all D. A skewness is its expert's last."""
    skewness = [own[-1] for own in error_parameters(fitted)] if fitted.family.skewed else []
    return np.array([*range(fitted.n_coefficients), *skewness])


def reported_labels(fitted: Fitted, reference: int) -> pd.DataFrame:
    """The labels of `ParameterEstimates`, with the gate against the expert `reference`."""
    labels = fitted.coefficient_labels()
    if fitted.family.skewed:
        labels += [("skewness", k + 1, "skewness") for k in range(fitted.n_experts)]
    frame = pd.DataFrame(labels, columns=["part", "expert", "term"])
    frame["expert"] += (frame["part"] == "gate") & (frame["expert"] >= reference)
    return frame
