"""Rows that lack a covariate, kept for imputation with stand-ins for what they lack.

The stand-ins let the design be learned and checked like any other. No result rests on them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spmoe.data.design.aliasing import find_aliased
from spmoe.data.design.coding import Alias, Coding
from spmoe.data.design.expressions import Expression
from spmoe.data.design.notes import with_causes
from spmoe.data.names import listing

_ATTEMPTS = 200


def sharing(values: pd.Series, groups: np.ndarray | None) -> np.ndarray:
    """Number the rows so that those which must have the same value have the same number.

    These are the rows of a group, if no group has two different observed values.
    """
    if groups is not None and values.groupby(groups).nunique().max() <= 1:
        return pd.factorize(groups)[0]
    return np.arange(len(values))


def with_stand_ins(
    rows: pd.DataFrame, expressions: Sequence[Expression], groups: str | None
) -> pd.DataFrame:
    """Fill each missing value with an observed one, such that the expressions are defined."""
    rng, filled = np.random.default_rng(0), rows.copy()
    incomplete = rows.columns[rows.isna().any()]
    labels = None if groups is None else rows[groups].to_numpy()
    shared = {name: sharing(rows[name], labels) for name in incomplete}
    sources = {name: np.zeros(len(rows), dtype=int) for name in incomplete}
    unusable = np.ones(len(rows), dtype=bool)
    for _ in range(_ATTEMPTS):
        for name, numbers in shared.items():
            observed = np.flatnonzero(rows[name].notna())
            if len(observed) == 0:
                raise ValueError(
                    f"Column {name!r} has no observed value to impute from. Take it out of the "
                    "formula."
                )
            drawn = rng.choice(observed, numbers.max() + 1)
            drawn[numbers[observed]] = observed
            again = np.isin(numbers, numbers[unusable])
            sources[name][again] = drawn[numbers[again]]
            filled[name] = rows[name].array.take(sources[name])
        unusable[:] = False
        # An observed value suits an expression of its column alone, or the fit will say otherwise.
        for each in (each for each in expressions if len(each.columns) > 1):
            lacking = rows[each.columns].isna().any(axis=1).to_numpy()
            if (undefined := lacking & ~each.defined(filled, {})).any():
                unusable, culprit = unusable | undefined, each
        if not unusable.any():
            return filled
    raise ValueError(
        f"--impute found no value for row {rows.index[unusable.argmax()]} with which "
        f"{culprit.text} is a finite number. Compute that term as a column of the file."
    )


def require_observed_support(coding: Coding, rows: pd.DataFrame, missing: pd.DataFrame) -> None:
    """Refuse a design column whose coefficient only imputed values could decide.

    That is one which other columns determine wherever its variables and theirs are observed.
    """
    X, names = coding.design(rows).to_numpy(), list(coding.columns)

    def variables(j: int) -> set[str]:
        factors = (coding.factors[text] for text, _ in coding.columns[names[j]])
        return {name for factor in factors for name in factor.expression.columns}

    def observed(columns: set[str]) -> np.ndarray:
        return ~missing[missing.columns.intersection(list(columns))].any(axis=1).to_numpy()

    # Each term is tried on all the rows that have its variables, as is each relation that holds
    # among the complete rows.
    suspects = [variables(names.index(columns[0])) for columns in coding.terms.values()]
    sides = [[*map(names.index, side)] for side in (coding.expert_columns, coding.gate_columns)]
    if (complete := observed(set(missing))).any():
        for side in filter(None, sides):
            for j, (_, multiples) in find_aliased(X[complete], side).items():
                suspects.append(set().union(*map(variables, [j, *multiples])))
    for involved in dict.fromkeys(map(frozenset, suspects)):
        if len(involved) == 1 or (seen := observed(set(involved))).all():
            continue
        if not seen.any():
            raise ValueError(
                f"No row has all of {listing(sorted(involved))}, so --impute cannot estimate a "
                "term that combines them. Take it out of the formula."
            )
        for side in sides:
            columns = [j for j in side if variables(j) <= involved]
            for j, (constant, m) in (find_aliased(X[seen], columns) if columns else {}).items():
                multiples = {names[k]: multiple for k, multiple in m.items()}
                alias = Alias(names[j], coding.columns[names[j]], constant, multiples)
                if not all(observed(variables(k)).all() for k in (j, *m)):
                    raise ValueError(
                        f"With --impute, imputed values alone would decide the coefficient of "
                        f"{alias.name!r}. Where its columns are observed: "
                        f"{with_causes([alias], coding, rows[seen])[0].cause}. Take the term out "
                        "of the formula, or merge categories."
                    )
