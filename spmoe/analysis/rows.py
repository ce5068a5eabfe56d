"""Tables with a line for each row of the input."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spmoe.data.design.dataset import Dataset
from spmoe.inference import predictive
from spmoe.inference.outliers import outlier_score
from spmoe.model.fitted import Fitted


def fitted_rows(fitted: Fitted, data: Dataset) -> pd.DataFrame:
    """The prediction, cluster and outlier score of the rows that were fitted."""
    table = _memberships(fitted, data)
    table.insert(1, "prediction", fitted.predict(fitted.columns.matrix(data.X)))
    return _every_row(data, table)


def predicted_rows(
    fitted: Fitted, data: Dataset, interval: float | None = None, quantiles: Sequence[float] = ()
) -> pd.DataFrame:
    """Predictions for new rows. Those with a response also get a cluster and an outlier score."""
    X = fitted.columns.matrix(data.X)
    columns = {"prediction": fitted.predict(X), "most_probable": fitted.predict_most_probable(X)}
    if interval is not None:
        columns["lower"], columns["upper"] = predictive.interval(fitted, X, interval).T
    if quantiles:
        names = (f"quantile_{probability}" for probability in quantiles)
        columns.update(zip(names, predictive.quantiles(fitted, X, quantiles).T, strict=True))
    columns |= _by_expert("gate", fitted.gate(X)) | _by_expert("expert", fitted.means(X))
    memberships = [_memberships(fitted, data)] if len(data.y) else []
    return _every_row(data, pd.DataFrame(columns, index=data.X.index), *memberships)


def _by_expert(prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{prefix}_{k}": column for k, column in enumerate(values.T, start=1)}


def _memberships(fitted: Fitted, data: Dataset) -> pd.DataFrame:
    rows = fitted.columns.observe(data.X.loc[data.y.index], data.y)
    posterior = fitted.posterior(rows)
    columns = {
        "observed": data.y,
        "cluster": pd.array(posterior.argmax(axis=1) + 1, dtype="Int64"),
        **_by_expert("posterior", posterior),
        "outlier_score": outlier_score(fitted, rows),
    }
    return pd.DataFrame(columns, index=data.y.index)


def _every_row(data: Dataset, *results: pd.DataFrame) -> pd.DataFrame:
    """The results in the input's order, with dropped rows marked and left empty."""
    table = pd.concat([part.reindex(data.status.index) for part in (data.status, *results)], axis=1)
    table = table.reset_index()
    for position, name in enumerate(data.ids, start=1):
        free_name = f"input_{name}" if name in table else name
        table.insert(position, free_name, data.ids[name].to_numpy())
    return table
