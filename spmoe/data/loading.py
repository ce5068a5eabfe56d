"""Where reading meets design: the columns of a file that a model needs, as matrices."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spmoe.data.design.coding import Coding
from spmoe.data.design.dataset import Dataset, design_for_fit, design_for_prediction
from spmoe.data.design.formula import ModelFormula
from spmoe.data.names import tidy
from spmoe.data.reading.table import read_table


def load_for_fit(
    path: Path,
    formula: ModelFormula,
    *,
    n_experts: int,
    weights: str | None = None,
    ids: Sequence[str] = (),
    **options: Any,
) -> Dataset:
    weights = None if weights is None else tidy(weights)
    ids, weighting = [tidy(name) for name in ids], [] if weights is None else [weights]
    interpreted = (set(formula.columns) - set(formula.unused)) | set(weighting)
    table = read_table(
        path,
        columns=[*formula.columns, *weighting, *ids],
        keep_others=formula.has_dot,
        categorical=formula.categorical,
        verbatim={*ids, *formula.unused} - interpreted,
        **options,
    )
    found, table.attrs = table.attrs, {}
    return design_for_fit(table, formula, n_experts=n_experts, weights=weights, ids=ids, **found)


def load_for_prediction(
    path: Path, coding: Coding, *, ids: Sequence[str] = (), **options: Any
) -> Dataset:
    response_columns = coding.response.expression.columns
    ids = [tidy(name) for name in ids]
    table = read_table(
        path,
        columns=[*coding.covariates, *ids],
        optional=response_columns,
        categorical=coding.categories,
        verbatim=set(ids) - {*coding.covariates, *response_columns},
        **options,
    )
    notes, table.attrs = table.attrs["notes"], {}
    return design_for_prediction(table, coding, ids=ids, notes=notes)
