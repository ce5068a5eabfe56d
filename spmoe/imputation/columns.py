"""Each covariate as numbers that can be modelled, and the gaps in those that are incomplete."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from spmoe.data.design.categories import holds_numbers
from spmoe.data.design.coding import Coding
from spmoe.data.design.incomplete import FEWEST_OBSERVED
from spmoe.data.design.syntax import as_written
from spmoe.imputation.covariate_models import CategoryModel, NumberModel
from spmoe.model.arrays import Array, Positions
from spmoe.model.observations import Observations
from spmoe.model.units import Units

_OBSERVED_PER_COEFFICIENT = 2
_MOST_LEVELS = 100  # to impute, or to use as predictors; the rarer ones are left out of those
_ROWS_TO_PREDICT = 10  # for a level of an auxiliary column, which the mixture does not need
# A column also predicts through its Normal scores if they differ this much from it.
_LIKE_ITS_SCORES = 0.99
_ENOUGH_FOR_SCORES = 100


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate, whose values are numbers or else positions in `levels`, commonest first.

    A number with only two values counts as a category.
    """

    name: str
    levels: pd.Index | None
    observed: Array  # in ascending order
    with_scores: bool
    n_predicting: int = 0  # of the levels

    @classmethod
    def of(cls, values: pd.Series, coding: Coding) -> Self:
        """From the observed values."""
        name = str(values.name)
        if name in coding.categories or not holds_numbers(values) or values.nunique() <= 2:
            counts = values.value_counts()
            common = np.sum(counts >= (1 if name in coding.covariates else _ROWS_TO_PREDICT))
            return cls(
                name, counts.index[counts > 0], np.zeros(0), False, min(common, _MOST_LEVELS)
            )
        observed = np.sort(values.to_numpy(float))
        likeness = np.corrcoef(observed, _normal_scores(observed, observed))[0, 1]
        with_scores = len(observed) >= _ENOUGH_FOR_SCORES and likeness < _LIKE_ITS_SCORES
        return cls(name, None, observed, with_scores)

    def encode(self, values: pd.Series) -> Array:
        codes = values if self.levels is None else self.levels.get_indexer(pd.Index(values))
        return np.array(codes, dtype=float)

    def decode(self, values: Array) -> Any:
        return values if self.levels is None else self.levels.array.take(values.astype(int))

    def predictors(self, values: Array) -> Array:
        """The columns by which it predicts other covariates, each with a spread of about one."""
        if self.levels is not None:
            return (values[:, None] == np.arange(1, self.n_predicting)) * 1.0
        columns = [(values - self.observed.mean()) / self.observed.std()]
        if self.with_scores:
            columns.append(_normal_scores(values, self.observed))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class Gaps:
    """What is unknown of one column. It has a value per row, or per group if it is the group's.

    Attributes
    ----------
    shared : Units
        From all the rows to the column's values.
    observed : ndarray of bool
        For each value, whether some row records it. `unknown` has the positions of the others.
    rows, by_value : ndarray of int, Units
        The rows whose value is unknown, and the map from them to the unknown values.
    coding, design_columns
        The part of the design that changes with the column, and its positions in the whole.
    """

    name: str
    model: CategoryModel | NumberModel
    shared: Units
    observed: NDArray[np.bool_]
    unknown: Positions
    rows: Positions
    by_value: Units
    coding: Coding
    design_columns: list[int]

    @classmethod
    def of(
        cls,
        column: Column,
        values: Array,
        is_missing: np.ndarray,
        rows: Observations,
        whole: Coding,
    ) -> Self:
        """`values` have stand-ins, which are the same within groups if the column is theirs."""
        groups = rows.groups
        has_groups = len(rows.units.first(values)) < len(values)
        is_by_group = has_groups and rows.units.first_difference(values) is None
        shared = rows.units if is_by_group else Units()
        observed = shared.sum(~is_missing * 1.0) > 0
        at = np.flatnonzero(~shared.repeat(observed))
        coding = _part_with(whole, column.name)
        if len(at):
            n_others = len(whole.columns) - len(coding.columns)
            _require_enough(column, observed, n_others, "groups" if is_by_group else "rows")
        return cls(
            column.name,
            NumberModel(shared.first(values)[observed])
            if column.levels is None
            else CategoryModel(len(column.levels)),
            shared,
            observed,
            np.flatnonzero(~observed),
            at,
            Units.of(groups[at] if groups is not None and is_by_group else None),
            coding,
            [j for j, name in enumerate(whole.columns) if name in coding.columns],
        )


def _normal_scores(values: Array, observed: Array) -> Array:
    below, up_to = (np.searchsorted(observed, values, side) for side in ("left", "right"))
    return ndtri((below + up_to + 1) / (2 * len(observed) + 2))


def _part_with(coding: Coding, name: str) -> Coding:
    """The design columns that hold a covariate, and the offsets if one of them does."""
    columns = {
        column: parts
        for column, parts in coding.columns.items()
        if any(name in coding.factors[text].expression.columns for text, _ in parts)
    }
    factors = {text: coding.factors[text] for parts in columns.values() for text, _ in parts}
    in_offsets = any(name in offset.expression.columns for offset in coding.offsets)
    return replace(coding, factors=factors, columns=columns, offsets=coding.offsets * in_offsets)


def _require_enough(column: Column, observed: np.ndarray, n_others: int, units: str) -> None:
    needed = max(FEWEST_OBSERVED, _OBSERVED_PER_COEFFICIENT * (1 + n_others))
    if observed.sum() < needed:
        raise ValueError(
            f"Column {column.name!r} is observed in only {observed.sum():,} of {len(observed):,} "
            f"{units}, and --impute needs {needed:,} to model it from the other covariates. Leave "
            "it out, or use fewer covariates."
        )
    if column.levels is not None and len(column.levels) > _MOST_LEVELS:
        raise ValueError(
            f"Column {column.name!r} has {len(column.levels):,} categories, and --impute can model "
            f"at most {_MOST_LEVELS}. Merge some, or leave out the rows that lack it, with "
            f"--subset '!is.na({as_written(column.name)})'."
        )
