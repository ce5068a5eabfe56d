"""From a table and a formula to the arrays that a model is fitted to, or predicts from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spmoe.data.design.categories import factorize, holds_numbers
from spmoe.data.design.coding import Coding
from spmoe.data.design.conditions import Condition, Subset
from spmoe.data.design.formula import ModelFormula
from spmoe.data.design.incomplete import (
    FEWEST_OBSERVED,
    columns_of_groups,
    never_imputed_notes,
    require_further,
    require_observed_support,
    with_stand_ins,
)
from spmoe.data.design.learning import learn_coding, without_aliases
from spmoe.data.design.notes import alias_notes, category_notes, comparison_notes, with_causes
from spmoe.data.names import listing, name_key

USED = "used"
OUTSIDE_SUBSET = "dropped: outside the subset"

_WORTH_IMPUTING = 0.1  # the share of dropped rows beyond which the note on them names --impute


@dataclass(frozen=True)
class Dataset:
    """A table's usable rows as a design matrix. Everything keeps the table's index.

    Attributes
    ----------
    X : DataFrame
        The design matrix of the rows used, without an intercept.
    y : Series
        The response less the offset. For prediction it covers only the rows that have one.
    offset : Series
        For the rows used, what the formula adds to every expert's mean: zero without `offset()`.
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
    missing : DataFrame of bool
        For the rows used, and each covariate that some of them lack, where `rows` has a stand-in
        or an imputed value. It has no columns unless incomplete rows were kept.
    auxiliary : DataFrame
        For the rows used, the columns that only inform imputations, with any gaps of their own.
    """

    coding: Coding
    X: pd.DataFrame
    y: pd.Series
    offset: pd.Series
    weights: pd.Series | None
    status: pd.Series
    ids: pd.DataFrame
    notes: list[str]
    used: np.ndarray
    rows: pd.DataFrame
    carried: pd.DataFrame
    missing: pd.DataFrame = field(default_factory=pd.DataFrame)
    auxiliary: pd.DataFrame = field(default_factory=pd.DataFrame)

    def with_rows(self, rows: pd.DataFrame) -> "Dataset":
        """The same for other values of the covariates in the rows used."""
        y, offset = _response_and_offset(self.coding, rows)
        return replace(self, rows=rows, X=self.coding.design(rows), y=y, offset=offset)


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
    subset: Subset | None = None,
    keep_incomplete: bool = False,
    auxiliary: Sequence[str] = (),
    groups: str | None = None,
) -> Dataset:
    """Learn the coding of the complete rows of a table. Its index must not repeat.

    The formula's "." leaves out the `weights`, `ids` and `carried` columns and those that the
    `conditions` read. A row that lacks any of these, IDs apart, is dropped. So is one
    outside the `subset`, from which not even a transform learns. A column that the subset holds
    constant is left out of "." too.

    With `keep_incomplete`, rows that lack only covariates get stand-ins, which are the same within
    one of the `groups` if the observed values are. "." leaves out the `auxiliary` columns.
    """
    weight_columns, notes = [] if weights is None else [weights], list(notes)
    carried = list(dict.fromkeys([*weight_columns, *carried]))
    beside = [*carried, *(name for condition in conditions for name in condition.columns)]
    considered = table if subset is None else _within(subset, table, notes)
    fixed = [name for name in (subset.columns if subset else ()) if considered[name].nunique() < 2]
    others = [name for name in table if name not in (*beside, *ids, *fixed, *auxiliary)]
    terms = formula.terms(others, _spellings(table, formula.columns))
    needed = [*(name for each in terms.variables for name in each.columns), *beside]

    essential = [*terms.response.columns, *beside]
    status = _missing_status(considered, essential if keep_incomplete else needed, notes, essential)
    if weight_columns:
        _drop_weightless(considered[weight_columns[0]], status, notes)
    status = status.reindex(table.index, fill_value=OUTSIDE_SUBSET)
    used = (status == USED).to_numpy()
    rows = table.loc[used, list(dict.fromkeys(needed))]
    missing = rows.isna().loc[:, rows.isna().any()]
    if keep_incomplete:
        require_further(auxiliary, terms)
        notes += never_imputed_notes(considered, terms, essential)
    if not missing.empty:
        labels = None if groups is None else rows[groups].to_numpy()
        of_groups = columns_of_groups(rows, labels, formula.gate_columns(terms), notes)
        rows = with_stand_ins(rows, terms.variables, labels, of_groups)
    try:
        coding = learn_coding(terms, considered, rows, n_experts, notes)
    except ValueError as error:
        # Dropped rows are often the cause, as when they take a category with them.
        raise ValueError(" ".join([str(error), *notes])) from None
    if not missing.empty:
        require_observed_support(coding, rows, missing)
    coding, X = without_aliases(coding, coding.design(rows))
    coding.aliases = with_causes(coding.aliases, coding, rows)
    notes += category_notes(coding, rows, value_labelled)
    notes += comparison_notes([*terms.variables, *(each.expression for each in conditions)], rows)
    notes += alias_notes(coding)
    y, offset = _response_and_offset(coding, rows)
    case_weights = rows[weight_columns[0]].astype(float) if weight_columns else None
    identifying, kept = table[[*ids]], table[carried]
    data = Dataset(coding, X, y, offset, case_weights, status, identifying, notes, used, rows, kept)
    return replace(data, missing=missing, auxiliary=table.loc[used, [*auxiliary]])


def _response_and_offset(coding: Coding, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    offset = pd.Series(coding.offset(rows), index=rows.index)
    return coding.response_values(rows) - offset.to_numpy(), offset


def design_for_prediction(
    table: pd.DataFrame, coding: Coding, *, ids: Sequence[str] = (), notes: Sequence[str] = ()
) -> Dataset:
    """Code a table like the one that was fitted. The response may be absent."""
    notes = list(notes)
    status = _missing_status(table, coding.covariates, notes)
    used = (status == USED).to_numpy()
    rows = table[used]
    X = coding.design(rows)
    offset = pd.Series(coding.offset(rows), index=rows.index)
    observed, y = _new_response(coding, rows, notes)
    y -= offset.to_numpy()[observed]
    return Dataset(coding, X, y, offset, None, status, table[[*ids]], notes, used, rows, table[[]])


def _within(subset: Subset, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    holds, unknown = subset.holds(table)
    doubts = list(comparison_notes(subset.expressions, table))
    if not holds.any():
        raise ValueError(" ".join([f"No row has {subset.text}. Correct --subset.", *doubts]))
    note = f"The subset {subset.text} has {holds.sum():,} of {len(table):,} rows."
    if unknown.any():
        note += f" It leaves out {unknown.sum():,} in which a missing value keeps it undecided."
    notes += [note, *doubts]
    return table[holds]


def _spellings(table: pd.DataFrame, names: list[str]) -> dict[str, str]:
    """Each name that is an earlier one's column in another spelling, with that earlier name."""
    first = {name_key(name): name for name in reversed(names)}
    pairs = ((name, first[name_key(name)]) for name in names)
    return {a: b for a, b in pairs if a != b and table[a].equals(table[b])}


def _new_response(
    coding: Coding, rows: pd.DataFrame, notes: list[str]
) -> tuple[np.ndarray, pd.Series]:
    """The rows that have a response, and its values. A placeholder must not stop predicting."""
    expression = coding.response.expression
    given = rows.reindex(columns=expression.columns)
    filled = given.notna().all(axis=1).to_numpy()
    for name in set(expression.columns) - set(expression.text_columns):
        if not holds_numbers(given[name]):
            given[name] = _numbers_among(given[name])
    usable = expression.defined(given, coding.response.state)
    if (unusable := filled & ~usable).any():
        notes.append(
            f"The response {expression.text} is not a finite number in {unusable.sum():,} of "
            f"{len(rows):,} rows (first row {rows.index[unusable.argmax()]}). They are predicted, "
            "but get no cluster or outlier score."
        )
    if not usable.any():
        return usable, pd.Series(index=rows.index[:0], dtype=float)
    return usable, coding.response_values(given[usable])


def _numbers_among(values: pd.Series) -> np.ndarray:
    codes, labels = factorize(values)
    texts = pd.Series([*labels, ""]).replace({"TRUE": "1", "FALSE": "0"})
    return pd.to_numeric(texts, errors="coerce").to_numpy(float)[codes]


def _missing_status(
    table: pd.DataFrame, columns: list[str], notes: list[str], essential: list[str] | None = None
) -> pd.Series:
    """Mark each incomplete row with the first column that it lacks.

    When fitting, imputation could keep those that have the `essential` columns.
    """
    missing = table[list(dict.fromkeys(columns))].isna()
    status = pd.Series(USED, index=table.index, dtype=object, name="status")
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return status
    counts = missing.sum().sort_values(ascending=False, kind="stable")
    counts = counts[counts > 0]
    detail = ", ".join(f"{name}: {count:,}" for name, count in counts.head(8).items())
    detail += ", ..." if len(counts) > 8 else ""
    n_imputable = 0 if essential is None else (incomplete & ~missing[essential].any(axis=1)).sum()
    advice = f" Set --impute to 20 to keep the {n_imputable:,} that lack only covariates."
    can_impute = n_imputable and len(table) - counts.max() >= FEWEST_OBSERVED
    advice *= bool(can_impute and incomplete.mean() > _WORTH_IMPUTING)
    if incomplete.all():
        raise ValueError(
            f"All {len(table):,} rows have a missing value ({detail}). "
            f"Fill in the emptiest columns, or fit a formula without them.{advice}"
        )
    notes.append(
        f"Dropped {incomplete.sum():,} of {len(table):,} rows for missing values ({detail})."
        + advice
    )
    status[incomplete] = "dropped: missing " + missing[incomplete].idxmax(axis=1)
    return status


def _drop_weightless(weights: pd.Series, status: pd.Series, notes: list[str]) -> None:
    weights = weights[status == USED]
    unusable = weights < 0 if holds_numbers(weights) else weights.notna()
    if unusable.any():
        row = unusable.idxmax()
        raise ValueError(
            f"Weights must be numbers of zero or more, but row {row} of column {weights.name!r} "
            f"is {listing([weights[row]])}. Correct it, or name another column of weights."
        )
    zero = weights.index[weights == 0]
    if len(zero) == len(weights):
        raise ValueError(
            f"Every weight in column {weights.name!r} is zero. Name another column of weights."
        )
    if len(zero):
        status[zero] = "dropped: zero weight"
        notes.append(f"Dropped {len(zero):,} of {len(status):,} rows for a weight of zero.")
