"""Applying a saved model to a new table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmoe.analysis.model_file import SavedModel
from spmoe.analysis.rows import by_expert, censoring_column, every_row, memberships
from spmoe.analysis.sample import with_distinct_index
from spmoe.data.design.dataset import Dataset, design_for_prediction
from spmoe.data.loading import table_for_prediction
from spmoe.data.names import listing, tidy
from spmoe.inference import predictive
from spmoe.model.arrays import Array
from spmoe.model.observations import Observations


@dataclass(frozen=True, eq=False)
class _NewRows:
    """A coded table. `observed` are its rows with a response, and `response` has their index."""

    data: Dataset
    index: pd.Index
    groups: np.ndarray | None  # of every row that is predicted
    observed: Observations | None
    response: pd.Series


def predict_table(
    saved: SavedModel,
    source: Any,
    interval: float | None,
    quantiles: Sequence[float],
    known: Any,
    ids: Sequence[str],
    file_options: dict[str, Any],
) -> tuple[pd.DataFrame, list[str]]:
    """Predictions, and notes on them. Rows with a response also get a cluster and a score.

    `known` is another table, whose responses tell which expert each of its groups has.
    """
    if known is not None and saved.structure.groups is None:
        raise ValueError("--known needs a model that was fitted with --groups. Leave it out.")
    fitted = saved.fitted
    new = _read(saved, source, ids, file_options, needs_groups=known is not None)
    X, notes = fitted.columns.matrix(new.data.X), new.data.notes
    gate, means = fitted.gate(X), fitted.means(X)
    shares = None
    if known is not None:
        earlier = _read(saved, known, (), file_options, needs_groups=True)
        notes += [f"In --known: {note}" for note in earlier.data.notes]
        shares = _group_shares(saved, X, new, earlier, notes)

    likeliest = (gate if shares is None else shares).argmax(axis=1)
    responses = {
        "prediction": predictive.mean(fitted, X, shares=shares),
        "most_probable": means[np.arange(len(X)), likeliest],
    }
    if interval is not None:
        limits = predictive.interval(fitted, X, interval, shares=shares)
        responses["lower"], responses["upper"] = limits.T
    if len(quantiles):
        values = predictive.quantiles(fitted, X, quantiles, shares=shares)
        responses.update(zip((f"quantile_{p}" for p in quantiles), values.T, strict=True))
    offset = new.data.offset.to_numpy()
    columns = {name: values + offset for name, values in responses.items()}
    columns |= by_expert("gate", gate) | by_expert("expert", means + offset[:, None])
    if shares is not None:
        columns |= by_expert("group", shares)

    results = [pd.DataFrame(columns, index=new.data.X.index)]
    if new.observed is not None:
        results.append(memberships(fitted, new.observed, new.response))
        if saved.structure.conditions:
            results[-1]["censoring"] = censoring_column(new.observed)
    return every_row(new.data, new.index, *results), notes


def _read(
    saved: SavedModel, source: Any, ids: Sequence[str], options: dict[str, Any], needs_groups: bool
) -> _NewRows:
    structure, ids = saved.structure, [tidy(name) for name in ids]
    beside = list(dict.fromkeys([*structure.censoring_columns, *structure.group_columns]))
    # A code such as -99 would otherwise be taken for a measurement.
    remembered = {
        "missing": [*saved.missing, *options.get("missing", ())],
        "not_missing": [*saved.not_missing, *options.get("not_missing", ())],
    }
    table = table_for_prediction(
        source,
        saved.coding,
        codes=structure.group_columns,
        ids=ids,
        optional=structure.censoring_columns if needs_groups else beside,
        **options | remembered,
    )
    notes, table.attrs, index = table.attrs["notes"], {}, table.index
    table = with_distinct_index(table)
    data = design_for_prediction(table, saved.coding, ids=ids, notes=notes)
    rows = table.reindex(index=data.X.index, columns=beside)

    # Without its censoring or its group, a response cannot be interpreted.
    lacking = rows.loc[data.y.index].isna()
    y = data.y[~lacking.any(axis=1)]
    if len(y) < len(data.y):
        data.notes.append(
            f"{len(data.y) - len(y):,} rows have a response but no value of "
            f"{listing(lacking.columns[lacking.any()])}, so they get no cluster or outlier score."
        )
    observed = None
    if len(y):
        described = rows.loc[y.index]
        observed = saved.fitted.columns.observe(
            data.X.loc[y.index],
            y,
            censoring=structure.censoring(described),
            groups=structure.group_labels(described),
        )
    return _NewRows(data, index, structure.group_labels(rows), observed, y + data.offset[y.index])


def _group_shares(
    saved: SavedModel, X: Array, new: _NewRows, known: _NewRows, notes: list[str]
) -> Array:
    rows = known.observed
    if rows is None or rows.group_labels is None or new.groups is None:
        raise ValueError("No row of --known has a response. Give the groups' observed rows.")
    seen = pd.Index(new.groups).isin(rows.group_labels)
    if not seen.all():
        notes.append(
            f"{(~seen).sum():,} of {len(seen):,} rows are of no group in --known, and are "
            "predicted by the gate alone."
        )
    shares = saved.fitted.gate(X)
    if seen.any():
        shares[seen] = predictive.group_shares(
            saved.fitted, X[seen], new.groups[seen], rows, rows.group_labels[rows.groups]
        )
    return shares
