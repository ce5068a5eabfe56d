"""Where reading meets design: the columns of a file or a frame that a model needs."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from spmoe.data.design.coding import Coding
from spmoe.data.design.conditions import Subset
from spmoe.data.design.formula import ModelFormula
from spmoe.data.reading.table import read_columns


def table_for_fit(
    source: Any,
    formula: ModelFormula,
    *,
    numbers: Sequence[str] = (),
    codes: Sequence[str] = (),
    ids: Sequence[str] = (),
    others: Sequence[str] = (),
    subset: Subset | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The formula's columns and the further ones named, as `read_columns` returns them."""
    terms = formula.terms(())
    modelled = [name for name in formula.columns if name not in formula.unused]
    if subset is not None:
        others = [*others, *(name for name in subset.columns if name not in subset.text_columns)]
        codes = [*codes, *subset.text_columns]
    # A stratum may also be a covariate, and then has the type that the formula gives it.
    only_codes = set(codes) - {*modelled, *numbers, *others}
    verbatim = {*ids, *formula.unused} - {*modelled, *numbers, *codes, *others}
    table = read_columns(
        source,
        columns=[*formula.columns, *numbers, *codes, *others, *ids],
        keep_others=formula.has_dot,
        categorical={*formula.categorical, *only_codes},
        numeric={*terms.response.columns, *numbers},
        verbatim=verbatim,
        unused=verbatim - set(ids),
        **options,
    )
    bare = [factor.text for factor in terms.factors if factor.is_column]
    for name in bare if terms.response.is_column else ():
        _require_distinct(table, [terms.response.text, name])
    return table


def table_for_prediction(
    source: Any,
    coding: Coding,
    *,
    codes: Sequence[str] = (),
    ids: Sequence[str] = (),
    optional: Sequence[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """The model's covariates, and its response and the `optional` columns if they are there."""
    response = coding.response.expression.columns
    levels = {name: list[str]() for name in set(codes) - {*coding.covariates}} | coding.categories
    table = read_columns(
        source,
        columns=[*coding.covariates, *(name for name in codes if name not in optional), *ids],
        optional=[*response, *optional],
        categorical=levels,
        numeric={*coding.covariates, *response} - set(levels),
        verbatim=set(ids) - {*coding.covariates, *response, *codes, *optional},
        **options,
    )
    _require_distinct(table, (text for text, f in coding.factors.items() if f.expression.is_column))
    return table


def _require_distinct(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Names are matched loosely, but one column cannot stand in for two such as x and X."""
    first: dict[str, str] = {}
    for name in names:
        column = table.attrs["source_names"][name]
        if first.setdefault(column, name) != name:
            raise ValueError(
                f"The model needs both {first[column]!r} and {name!r}, but the data have only "
                f"{column!r}. Add the other column, or correct its name."
            )
