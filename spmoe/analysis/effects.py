"""Average marginal effects on the mean response, through the gate and the experts together."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from spmoe.data.design.changes import Change
from spmoe.inference.summary import Summary
from spmoe.inference.wald import wald_columns
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def marginal_effects(
    fitted: Fitted, rows: Observations, summary: Summary, changes: Iterable[Change]
) -> pd.DataFrame:
    """Tabulate each change's effect per step, averaged over the rows, by the delta method.

    The covariates are taken as given.
    """
    undetermined = summary.frame["term"][summary.frame["std_error"].isna()]
    arbitrary = np.isin(fitted.columns.names, undetermined)
    terms, estimates, variances = [], [], []
    for change in changes:
        shares = rows.weights / rows.weights.sum() / change.step
        after, before = (
            _total_gradient(fitted, X, shares, summary.reference)
            for X in (change.after, change.before)
        )
        gradient = after - before
        unknown = np.any(change.after[:, arbitrary] != change.before[:, arbitrary])
        terms.append(change.term)
        rise = fitted.predict(change.after) - fitted.predict(change.before) + change.offset
        estimates.append(shares @ rise)
        variances.append(np.nan if unknown else gradient @ summary.held_covariance @ gradient)
    columns = wald_columns(np.array(estimates), np.array(variances), summary.level, summary.df)
    return pd.DataFrame({"term": terms} | columns)


def _total_gradient(fitted: Fitted, X: Array, shares: Array, reference: int) -> Array:
    """The derivative of `shares @ fitted.predict(X)` by the coefficients of a summary."""
    by_line = shares[:, None] * fitted.gate(X)
    by_log_odds = by_line * (fitted.means(X) - fitted.predict(X)[:, None])
    parts = [
        (by_line, fitted.columns.experts),
        (np.delete(by_log_odds, reference - 1, axis=1), fitted.columns.gate),
    ]
    return np.concatenate(
        [np.c_[by.sum(axis=0), (by.T @ X)[:, columns]].ravel() for by, columns in parts]
    )
