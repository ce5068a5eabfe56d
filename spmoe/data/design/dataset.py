"""From a table and a formula to the arrays that a model is fitted to, or predicts from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmoe.data.design.coding import Coding, factorize
from spmoe.data.design.conditions import Condition
from spmoe.data.design.formula import ModelFormula
from spmoe.data.design.learning import learn_coding
from spmoe.data.names import listing

USED = "used"


@dataclass(frozen=True)
class Dataset:
    """A table's usable rows as a design matrix. Everything keeps the table's index.

    Attributes
    ----------
    X : DataFrame
        The design matrix of the rows used, without an intercept.
    y : Series
        The response. For prediction it covers only the rows that have one, perhaps none.
    status : Series
        For every row of the table, `USED` or why it was dropped.
    ids : DataFrame
        For every row of the table, the columns that identify it.
    notes : list of str
        What was assumed or left out, for the user to read.
    used : ndarray of bool
        For every row of the table, whether it is in `X`.
    rows : DataFrame
        The rows used, with the table's columns that the model and its options read.
    carried : DataFrame
        For every row of the table, the weights and the columns that were asked to be carried.
    """

    coding: Coding
    X: pd.DataFrame
    y: pd.Series
    weights: pd.Series | None
    status: pd.Series
    ids: pd.DataFrame
    notes: list[str]
    used: np.ndarray
    rows: pd.DataFrame
    carried: pd.DataFrame


def design_for_fit(
    table: pd.DataFrame,
    formula: ModelFormula,
    *,
    n_experts: int,
    weights: str | None = None,
    ids: Sequence[str] = (),
    carried: Sequence[str] = (),
    conditions: Sequence[Condition] = (),
    notes: Sequence[str] = (),
    value_labelled: Sequence[str] = (),
) -> Dataset:
    """Learn the coding of the complete rows of a table, whose columns are floats or text.

    The formula's "." leaves out the `weights`, `ids` and `carried` columns and those that the
    `conditions` read. A row that lacks any of these, IDs apart, is dropped.
    """
    weight_columns, notes = [] if weights is None else [weights], list(notes)
    carried = list(dict.fromkeys([*weight_columns, *carried]))
    beside = [*carried, *(name for condition in conditions for name in condition.columns)]
    terms = formula.terms(name for name in table if name not in {*beside, *ids})
    factors = [terms.response, *terms.factors]
    needed = [*(name for factor in factors for name in factor.columns), *beside]

    status = _missing_status(table, needed, notes)
    if weight_columns:
        _drop_weightless(table[weight_columns[0]], status, notes)
    used = (status == USED).to_numpy()
    rows = table.loc[used, list(dict.fromkeys(needed))]
    try:
        coding = learn_coding(terms, rows, n_experts)
    except ValueError as error:
        # Dropped rows are often the cause, as when they take a category with them.
        raise ValueError(" ".join([str(error), *notes])) from None
    y = coding.response_values(rows)
    notes += _coding_notes(coding, rows, value_labelled)
    case_weights = rows[weight_columns[0]] if weight_columns else None
    X = coding.design(rows)
    return Dataset(
        coding, X, y, case_weights, status, table[[*ids]], notes, used, rows, table[carried]
    )


def design_for_prediction(
    table: pd.DataFrame, coding: Coding, *, ids: Sequence[str] = (), notes: Sequence[str] = ()
) -> Dataset:
    """Code a table like the one that was fitted. The response may be absent."""
    response_columns, notes = coding.response.expression.columns, list(notes)
    status = _missing_status(table, coding.covariates, notes)
    used = (status == USED).to_numpy()
    rows = table[used]
    observed = rows[rows.reindex(columns=list(set(response_columns))).notna().all(axis=1)]
    y = coding.response_values(observed) if len(observed) else pd.Series(dtype=float)
    return Dataset(
        coding, coding.design(rows), y, None, status, table[[*ids]], notes, used, rows, table[[]]
    )


def _missing_status(table: pd.DataFrame, columns: list[str], notes: list[str]) -> pd.Series:
    """Mark each incomplete row with the first column that it lacks."""
    missing = table[list(dict.fromkeys(columns))].isna()
    status = pd.Series(USED, index=table.index, dtype=object, name="status")
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return status
    counts = missing.sum().sort_values(ascending=False, kind="stable")
    counts = counts[counts > 0]
    detail = ", ".join(f"{name}: {count:,}" for name, count in counts.head(8).items())
    detail += ", ..." if len(counts) > 8 else ""
    if incomplete.all():
        raise ValueError(
            f"All {len(table):,} rows have a missing value ({detail}). "
            "Fill in the emptiest columns, or fit a formula without them."
        )
    notes.append(
        f"Dropped {incomplete.sum():,} of {len(table):,} rows for missing values ({detail})."
    )
    status[incomplete] = "dropped: missing " + missing[incomplete].idxmax(axis=1)
    return status


def _drop_weightless(weights: pd.Series, status: pd.Series, notes: list[str]) -> None:
    weights = weights[status == USED]
    unusable = weights < 0 if weights.dtype.kind == "f" else weights.notna()
    if unusable.any():
        row = unusable.idxmax()
        raise ValueError(
            f"Weights must be numbers of zero or more, but row {row} of column {weights.name!r} "
            f"is {listing([weights[row]])}. Correct it, or name another column with --weights."
        )
    zero = weights.index[weights == 0]
    if len(zero) == len(weights):
        raise ValueError(f"Every weight in column {weights.name!r} is zero. Check --weights.")
    if len(zero):
        status[zero] = "dropped: zero weight"
        notes.append(f"Dropped {len(zero):,} of {len(status):,} rows for a weight of zero.")


def _coding_notes(coding: Coding, rows: pd.DataFrame, value_labelled: Sequence[str]) -> list[str]:
    notes = [
        f"Column {name!r} has value labels but is used as a number. C({name}) gives categories."
        for name in value_labelled
        if name in coding.factors and name not in coding.categories
    ]
    for name, levels in coding.categories.items():
        folded = pd.Index([level.casefold() for level in levels])
        alike = np.array(levels)[folded.duplicated(keep=False)]
        if len(alike):
            notes.append(
                f"Column {name!r} has categories that differ only in letter case, and are kept "
                f"apart: {listing(alike)}."
            )
        lone = rows[name].drop_duplicates(keep=False)
        if len(lone):
            notes.append(
                f"Column {name!r} has categories with a single row, too few to estimate: "
                f"{listing(factorize(lone)[1], 5)} (first in row {lone.index[0]})."
            )
    return notes
