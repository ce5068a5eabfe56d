"""Reading a new table as a saved model's fit read its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmoe.analysis.inputs.sample import with_distinct_index
from spmoe.analysis.model_file import SavedModel
from spmoe.data.design.dataset import Dataset, design_for_prediction
from spmoe.data.loading import table_for_prediction
from spmoe.data.names import listing, tidy
from spmoe.model.observations import Observations


@dataclass(frozen=True, eq=False)
class NewRows:
    """A coded table. `observed` are the rows with a usable response; `response` has their index.

    `causes` has an entry for each row of `data.X`. It is empty, or says why the fit has no
    coefficient for such a row, as for a cell that was empty.
    """

    data: Dataset
    index: pd.Index
    groups: np.ndarray | None  # of every row that is predicted
    causes: pd.Series
    observed: Observations | None
    response: pd.Series
    lacking: list[str]  # the columns of censoring or groups that a row with a response lacks


def read_new_rows(
    saved: SavedModel, source: Any, ids: Sequence[str], options: dict[str, Any], needs_groups: bool
) -> NewRows:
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
    rows, causes = table.reindex(index=data.X.index, columns=beside), _causes(saved, data)

    # Without its censoring or its group, a response cannot be interpreted.
    missing = rows.loc[data.y.index].isna()
    incomplete, lacking = missing.any(axis=1), list(missing.columns[missing.any()])
    if lacking:
        data.notes.append(
            f"{incomplete.sum():,} rows have a response but no value of {listing(lacking)}, so "
            "they get no cluster or outlier score."
        )
    y, observed = data.y[~incomplete & (causes[data.y.index] == "")], None
    if len(y):
        described = rows.loc[y.index]
        observed = saved.fitted.columns.observe(
            data.X.loc[y.index],
            y,
            censoring=structure.censoring(described),
            groups=structure.group_labels(described),
        )
    response = y + data.offset[y.index]
    return NewRows(data, index, structure.group_labels(rows), causes, observed, response, lacking)


def _causes(saved: SavedModel, data: Dataset) -> pd.Series:
    coding, causes = saved.coding, pd.Series("", index=data.X.index, dtype=object)
    broken = coding.undetermined(data.rows, data.X, with_gate=saved.fitted.n_experts > 1)
    for alias in coding.aliases:
        if alias.name in broken:
            causes[broken[alias.name]] = f"{alias.name} has no coefficient, as {alias.cause}"
    return causes
