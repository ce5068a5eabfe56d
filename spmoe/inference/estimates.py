"""Estimates with their covariance, from which every table of a summary follows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmoe.inference.wald import wald_columns
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.layout import Layout

# From contrasts of the estimates, (q, m), to an F statistic and its denominator's df.
JointTest = Callable[[Array], tuple[float, float]]


@dataclass(frozen=True, eq=False)
class ParameterEstimates:
    """The m reported parameters: the coefficients, then any of the errors', as in `Layout`."""

    layout: Layout
    values: Array  # (m,)
    covariance: Array  # (m, m), given the parameters that are held
    free: NDArray[np.bool_]  # (m,): the value is arbitrary, and is not shown
    held: NDArray[np.bool_]  # (m,): free, separated or on a bound, so without a standard error
    df: Array  # (m,), of t
    overall_df: float  # for a quantity that involves several experts or the gate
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
        blocks, experts, terms = zip(*self.layout.reported, strict=True)
        lowest, highest = np.array([block.limits for block in blocks]).T
        for limit in ("lower", "upper"):
            columns[limit] = np.clip(columns[limit], lowest, highest)
        if self.missing_information is not None:
            for name, column in (("df", self.df), ("fmi", self.missing_information)):
                columns[name] = np.where(self.held, np.nan, np.asarray(column, dtype=float))
        labels = {
            "part": [block.name for block in blocks],
            "expert": np.add(experts, 1),
        }  # 0 if shared
        return pd.DataFrame({**labels, "term": terms, **columns})


@dataclass(frozen=True, eq=False)
class Sampling:
    """The uncertainty of a whole fit, for quantities that depend on its error parameters too.

    A linearized method gives `covariance`, (D, D), with zeros for the parameters that are held
    fixed. The bootstrap gives `refits`, whose variance is to be multiplied by `inflation`.
    """

    covariance: Array | None = None
    refits: tuple[Fitted, ...] = ()
    inflation: float = 1.0
