"""Rows that lack a covariate, kept for imputation with stand-ins for what they lack.

The stand-ins let the design be learned and checked like any other. No result rests on them.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spmoe.data.design.coding import Alias, Coding
from spmoe.data.design.expressions import Expression, State
from spmoe.data.design.formula import Terms
from spmoe.data.design.learning import without_aliases
from spmoe.data.design.notes import with_causes
from spmoe.data.design.transforms import Learned
from spmoe.data.names import listing, name_key

FEWEST_OBSERVED = 10  # values of a column, for it to be imputed

_ATTEMPTS = 200
_COINCIDENCE = 0.01  # groups' values agree by design if chance would do it less often than this


def require_further(auxiliary: Sequence[str], terms: Terms) -> None:
    modelled = {name_key(name) for each in terms.variables for name in each.columns}
    if both := [name for name in auxiliary if name_key(name) in modelled]:
        raise ValueError(
            f"The model already has {listing(both)}, which so informs the imputations. Name only "
            "further columns in --impute-with."
        )


def never_imputed_notes(table: pd.DataFrame, terms: Terms, essential: list[str]) -> list[str]:
    """Explain the gaps of a covariate that is also needed for something else."""
    covariates = {name for each in (*terms.factors, *terms.offsets) for name in each.columns}
    return [
        f"{name!r} is not imputed, although it is a covariate, because "
        f"{'the response' if name in terms.response.columns else 'an option'} needs it too."
        for name in dict.fromkeys(essential)
        if name in covariates and table[name].isna().any()
    ]


def columns_of_groups(
    rows: pd.DataFrame, groups: np.ndarray | None, in_gate: Collection[str], notes: list[str]
) -> list[str]:
    """The incomplete columns that have one value for each group.

    No group may show two values, and either groups repeat theirs, or the user's gate has it.
    """
    found = []
    for name in rows.columns[rows.isna().any()] if groups is not None else ():
        by_group = rows[name].groupby(groups)
        if by_group.nunique().max() != 1:
            continue
        n_repeats = (by_group.count() - 1).clip(lower=0).sum()
        chance = np.sum(rows[name].value_counts(normalize=True) ** 2) ** n_repeats
        if name in in_gate or chance < _COINCIDENCE:
            found.append(name)
        elif by_group.size().max() > 1:
            notes.append(
                f"Groups {'rarely' if n_repeats else 'never'} record {name!r} twice, so it is "
                "assumed to vary within them, and is imputed row by row. If it is the group's own, "
                "like a value at baseline, copy it to all the group's rows or name it in --gate."
            )
    return found


def with_stand_ins(
    rows: pd.DataFrame,
    expressions: Sequence[Expression],
    groups: np.ndarray | None,
    of_groups: Collection[str],
) -> pd.DataFrame:
    """Fill each missing value with an observed one, such that the expressions are defined."""
    if empty := list(rows.columns[rows.isna().all()]):
        raise ValueError(f"Column {empty[0]!r} has no observed value to impute from. Leave it out.")
    # Rows that must have the same value have the same number.
    shared = {
        name: pd.factorize(groups)[0] if name in of_groups else np.arange(len(rows))
        for name in rows.columns[rows.isna().any()]
    }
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


def transform_notes(coding: Coding, missing: pd.DataFrame, completed: pd.DataFrame) -> list[str]:
    """Say what a transform of an incomplete column learned, which it did from observed values."""
    notes = []
    for factor in (*coding.factors.values(), *coding.offsets):
        if missing.columns.intersection(factor.expression.columns).empty:
            continue
        text, relearned = factor.expression.text, State()
        factor.expression.defined(completed, relearned)
        for key, learned in factor.state.items():
            if "knots" in learned:
                knots = ", ".join(f"{knot:.4g}" for knot in dict.fromkeys(learned["knots"]))
                note = f"{text} has the knots {knots}, set by the observed values alone."
                notes.append(note + " No imputed value lies beyond them." * key.startswith("bs"))
            elif "shift" in learned:
                notes.append(
                    f"{text} takes {_centre_and_unit(learned)} from the observed values alone. "
                    f"With one set of imputed values it would have "
                    f"{_centre_and_unit(relearned[key])}. To choose, write the numbers in I()."
                )
            elif learned:
                notes.append(f"{text} is centred and orthogonal over the observed values alone.")
    return notes


def _centre_and_unit(learned: Learned) -> str:
    parts = {"centre": (learned["shift"], 0), "unit": (learned["divisor"], 1)}
    said = [f"the {name} {value:.4g}" for name, (value, none) in parts.items() if value != none]
    return " and ".join(said) or "the centre 0"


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
            spread_columns=[c for c in coding.spread_columns if covariates[c] <= names],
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
                    f"term out of the formula{', or merge categories' * alias.is_empty_cell}."
                )
