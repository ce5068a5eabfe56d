"""Tables with a line for each row of the input."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmoe.analysis.inputs.sample import Sample
from spmoe.data.design.dataset import Dataset
from spmoe.inference.prediction import predictive
from spmoe.inference.prediction.outliers import outlier_score
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def fitted_rows(fitted: Fitted, sample: Sample) -> pd.DataFrame:
    """The prediction, cluster and outlier score of the rows that were fitted."""
    data = sample.data
    table = memberships(fitted, sample.rows, data.y + data.offset)
    X = sample.rows.X
    blank = fitted.free_directions.moves_predictions(X, fitted.gate(X))
    table.insert(1, "prediction", (predictive.mean(fitted, X) + data.offset).mask(blank))
    if fitted.has_random_effects:
        evidence = predictive.group_evidence(fitted, sample.rows)
        labels = evidence.labels[sample.rows.units.of_row]
        own = predictive.mean(fitted, X, predictive.given_evidence(fitted, X, labels, evidence))
        table.insert(2, "group_prediction", own + data.offset)
    if sample.structure.conditions:
        table["censoring"] = censoring_column(sample.rows)
    return every_row(data, sample.source.index, table)


def determined_shares(fitted: Fitted, X: Array, shares: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The experts' shares, (n, K), and the rows whose mixture the data do not determine, (n,)."""
    free = fitted.free_directions
    return free.determined_shares(X, shares), free.moves_predictions(X, shares)


def memberships(fitted: Fitted, rows: Observations, observed: pd.Series) -> pd.DataFrame:
    """What the response tells of each row."""
    posterior = fitted.posterior(rows)
    columns = {
        "observed": observed,
        "cluster": pd.array(posterior.argmax(axis=1) + 1, dtype="Int64"),
        **by_expert("posterior", posterior),
        "outlier_score": outlier_score(fitted, rows),
    }
    table = pd.DataFrame(columns, index=observed.index)
    # Where the gate is free, no response tells which expert a row is from.
    table.loc[fitted.free_directions.moves_gate(rows.X), table.columns[1:]] = np.nan
    return table


def censoring_column(rows: Observations) -> pd.api.extensions.ExtensionArray:
    return pd.array(np.zeros(len(rows)) if rows.censoring is None else rows.censoring, "Int64")


def by_expert(prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{prefix}_{k}": column for k, column in enumerate(values.T, start=1)}


def every_row(data: Dataset, index: pd.Index, *results: pd.DataFrame) -> pd.DataFrame:
    """The results on the input's index, with dropped rows marked and left empty."""
    table = pd.concat([part.reindex(data.status.index) for part in (data.status, *results)], axis=1)
    for position, name in enumerate(data.ids):
        free_name = f"input_{name}" if name in (*table, "row") else name
        table.insert(position, free_name, data.ids[name].array)
    return table.set_axis(index)
