"""Rows that lack a covariate, kept for imputation with stand-ins for what they lack.

The stand-ins let the design be learned and checked like any other. No result rests on them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spmoe.data.design.coding import Alias, Coding
from spmoe.data.design.expressions import Expression, State
from spmoe.data.design.learning import without_aliases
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
    if empty := list(rows.columns[rows.isna().all()]):
        raise ValueError(
            f"Column {empty[0]!r} has no observed value to impute from. Take it out of the formula."
        )
    labels = None if groups is None else rows[groups].to_numpy()
    shared = {name: sharing(rows[name], labels) for name in rows.columns[rows.isna().any()]}
    states = {each: State() for each in expressions if not shared.keys().isdisjoint(each.columns)}
    for each, state in states.items():
        each.defined(rows, state)  # so that a spline takes its range from the observed rows

    rng, filled = np.random.default_rng(0), rows.copy()
    unusable = np.ones(len(rows), dtype=bool)
    for _ in range(_ATTEMPTS):
        for name, numbers in shared.items():
            observed = np.flatnonzero(rows[name].notna())
            sources = rng.choice(observed, numbers.max() + 1)
            sources[numbers[observed]] = observed
            again = np.isin(numbers, numbers[unusable])
            filled.loc[again, name] = rows[name].array.take(sources[numbers[again]])
        undefined = {
            each: rows[each.columns].isna().any(axis=1).to_numpy() & ~each.defined(filled, state)
            for each, state in states.items()
        }
        unusable = np.logical_or.reduce(list(undefined.values()))
        if not unusable.any():
            return filled
    culprit = next(each for each, where in undefined.items() if where.any())
    raise ValueError(
        f"--impute found no value for row {rows.index[undefined[culprit].argmax()]} with which "
        f"{culprit.text} is a finite number. Compute that term as a column of the file."
    )


def require_observed_support(coding: Coding, rows: pd.DataFrame, missing: pd.DataFrame) -> None:
    """Refuse a design column whose coefficient only imputed values could decide.

    That is one which other columns determine wherever its covariates and theirs are observed.
    """
    X = coding.design(rows)
    covariates = {
        column: frozenset(c for text, _ in parts for c in coding.factors[text].expression.columns)
        for column, parts in coding.columns.items()
    }

    def observed(names: frozenset[str]) -> np.ndarray:
        return ~missing[[name for name in missing if name in names]].any(axis=1).to_numpy()

    def aliases_within(names: frozenset[str]) -> list[Alias]:
        """Among the design columns made of these covariates, in the rows that have them all."""
        seen = observed(names)
        part = replace(
            coding,
            expert_columns=[c for c in coding.expert_columns if covariates[c] <= names],
            gate_columns=[c for c in coding.gate_columns if covariates[c] <= names],
        )
        return without_aliases(part, X[seen])[0].aliases if seen.any() else []

    def involved(alias: Alias) -> frozenset[str]:
        return covariates[alias.name].union(*(covariates[column] for column in alias.multiples))

    # Try each term, and each relation that holds among the complete rows. A single covariate's
    # relations, as of x and I(2 * x), hold for its imputed values too.
    suspects = [*covariates.values(), *map(involved, aliases_within(frozenset(coding.covariates)))]
    for names in dict.fromkeys(suspects):
        if len(names) == 1 or (seen := observed(names)).all():
            continue
        if not seen.any():
            raise ValueError(
                f"No row has all of {listing(sorted(names))}, so --impute cannot estimate a term "
                "that combines them. Take it out of the formula."
            )
        for alias in with_causes(aliases_within(names), coding, rows[seen]):
            if len(involved(alias)) > 1 and not observed(involved(alias)).all():
                raise ValueError(
                    "With --impute, imputed values alone would decide the coefficient of "
                    f"{alias.name!r}. Where its columns are observed: {alias.cause}. Take the "
                    "term out of the formula, or merge categories."
                )
