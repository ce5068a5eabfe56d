"""Average marginal effects on the mean response, through the gate and the experts together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmoe.inference.summary import Summary
from spmoe.inference.wald import wald_columns
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_STEP = 1e-5  # of a column's standard deviation


@dataclass(frozen=True, eq=False)
class Change:
    """The covariates of every row before and after a variable moves by `step`.

    A small step gives a derivative. Two levels of a category, with a step of one, give a contrast.
    """

    term: str
    before: Array
    after: Array
    step: float | Array = 1.0


def marginal_effects(
    fitted: Fitted, rows: Observations, summary: Summary, changes: Iterable[Change] | None = None
) -> pd.DataFrame:
    """Tabulate each change's effect per step, averaged over the rows, by the delta method.

    The covariates are taken as given. Without `changes`, each column of X moves a little in turn.
    """
    undetermined = summary.frame["term"][summary.frame["std_error"].isna()]
    arbitrary = np.isin(fitted.columns.names, undetermined)
    terms, estimates, variances = [], [], []
    for change in _by_column(fitted, rows) if changes is None else changes:
        shares = rows.weights / rows.weights.sum() / change.step
        after, before = (
            _total_gradient(fitted, X, shares, summary.reference)
            for X in (change.after, change.before)
        )
        gradient = after - before
        unknown = np.any(change.after[:, arbitrary] != change.before[:, arbitrary])
        terms.append(change.term)
        estimates.append(shares @ (fitted.predict(change.after) - fitted.predict(change.before)))
        variances.append(np.nan if unknown else gradient @ summary.held_covariance @ gradient)
    columns = wald_columns(np.array(estimates), np.array(variances), summary.level, summary.df)
    return pd.DataFrame({"term": terms} | columns)


def _by_column(fitted: Fitted, rows: Observations) -> Iterator[Change]:
    for j in np.union1d(fitted.columns.experts, fitted.columns.gate):
        shift = _STEP * rows.X[:, j].std() * np.eye(rows.X.shape[1])[j]
        before, after = rows.X - shift, rows.X + shift
        yield Change(fitted.columns.names[j], before, after, after[:, j] - before[:, j])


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
