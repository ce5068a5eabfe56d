"""Applying a saved model to a new table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spmoe.analysis.inputs.new_rows import NewRows, read_new_rows
from spmoe.analysis.model_file import SavedModel
from spmoe.analysis.outputs.row_tables import (
    by_expert,
    censoring_column,
    determined_shares,
    every_row,
    memberships,
)
from spmoe.analysis.response_scale import Predictions, ResponseScale
from spmoe.data.names import level_label, listing
from spmoe.inference.checks import check_level
from spmoe.inference.prediction import predictive
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.validation import require_choice

_FREE = "it depends on a coefficient that the data left free"


@dataclass(frozen=True)
class Request:
    """The options of `spmoe predict` that say which columns to give, and on which scale."""

    interval: float | None = None
    quantiles: Sequence[float] = ()
    exceeds: Sequence[float] = ()
    original_scale: bool = False

    def __post_init__(self) -> None:
        require_choice("original_scale", self.original_scale, (True, False))
        if not all(isinstance(value, Real) and np.isfinite(value) for value in self.exceeds):
            raise ValueError(
                f"--exceeds must be finite numbers, not {list(self.exceeds)!r}. Use [365, 730], "
                "for example."
            )


def predicted_rows(
    saved: SavedModel,
    source: Any,
    request: Request,
    known: Any,
    ids: Sequence[str],
    file_options: dict[str, Any],
) -> tuple[pd.DataFrame, list[Caution]]:
    """Predictions, and cautions on them. Rows with a response also get a cluster and a score.

    `known` is another table, whose responses tell its groups' experts and random effects.
    """
    if known is not None and saved.structure.groups is None:
        raise ValueError("--known needs a model that was fitted with --groups. Leave it out.")
    fitted, scale = saved.fitted, ResponseScale.of(saved.coding, request.original_scale)
    new = read_new_rows(saved, source, ids, file_options, needs_groups=known is not None)
    X, notes = fitted.columns.matrix(new.data.X), new.data.notes
    experts, shares = fitted.experts(X), (gate := fitted.gate(X))
    if known is not None:
        earlier = read_new_rows(saved, known, (), file_options, needs_groups=True)
        notes += [f"In --known: {note}" for note in earlier.data.notes]
        experts, shares = _given_known(saved, X, new, earlier, notes)

    mixed, blank = determined_shares(fitted, X, shares)
    given = predictive.Mixture(experts, mixed)
    predictions = Predictions(fitted, X, new.data.offset.to_numpy(), given, scale)
    means, free_lines = predictions.expert_means(), fitted.free_directions.moves_lines(X)
    if (np.isnan(means) & ~free_lines).any():
        request = replace(request, quantiles=list(dict.fromkeys([*request.quantiles, 0.5])))
        notes.append(_no_mean(saved, scale))
    notes += [*predictions.notes(), *_about_sides(saved), *_about_limits(saved, request)]

    columns = _mixture_columns(predictions, np.where(free_lines, 0.0, means), request)
    table = pd.DataFrame(columns, index=new.data.X.index)
    table[blank] = np.nan
    means, free_gate = np.where(free_lines, np.nan, means), fitted.free_directions.moves_gate(X)
    likeliest = means[np.arange(len(X)), shares.argmax(axis=1)]
    table.insert(1, "most_probable", np.where(free_gate, np.nan, likeliest))
    gate, shares = (np.where(free_gate[:, None], np.nan, each) for each in (gate, shares))
    table = table.assign(**by_expert("gate", gate), **by_expert("expert", means))
    if known is not None:
        table = table.assign(**by_expert("group", shares))
    table[new.causes != ""] = np.nan

    causes = new.causes.mask(blank & (new.causes == ""), _FREE)
    causes = causes[causes != ""]
    status = new.data.status.copy()
    status[causes.index] = "undetermined: " + causes
    results = [table] if new.observed is None else [table, _observed_columns(saved, new, scale)]
    cautions = [*_blank_rows(causes, len(table)), *(Caution("data", note) for note in notes)]
    return every_row(replace(new.data, status=status), new.index, *results), cautions


def _mixture_columns(predictions: Predictions, means: Array, request: Request) -> dict[str, Array]:
    """The columns that depend on every expert that is likely in a row."""
    columns = {"prediction": (predictions.given.shares * means).sum(axis=1)}
    levels: dict[str, float] = {}
    if request.interval is not None:
        each_tail = (1 - check_level(request.interval)) / 2
        levels |= {"lower": each_tail, "upper": 1 - each_tail}
    if len(request.quantiles):
        levels |= {f"quantile_{p}": p for p in predictive.check_probabilities(request.quantiles)}
    if levels:
        quantiles = predictions.quantiles(np.array(list(levels.values())))
        columns.update(zip(levels, quantiles.T, strict=True))
    for value in map(float, request.exceeds):
        columns[f"exceeds_{level_label(value)}"] = predictions.exceeding(value)
    return columns


def _observed_columns(saved: SavedModel, new: NewRows, scale: ResponseScale) -> pd.DataFrame:
    assert new.observed is not None
    response = new.response
    if scale.transform is not None:
        # The file's own values, which a trip through the transform would round.
        recorded = pd.to_numeric(new.data.rows.loc[response.index, scale.name], errors="coerce")
        response = recorded.astype(float)
    table = memberships(saved.fitted, new.observed, response)
    if saved.structure.conditions:
        table["censoring"] = censoring_column(new.observed) * scale.direction
    return table


def _given_known(
    saved: SavedModel, X: Array, new: NewRows, known: NewRows, notes: list[str]
) -> predictive.Mixture:
    rows = known.observed
    if rows is None or rows.group_labels is None or new.groups is None:
        raise ValueError(_why_unusable(saved, known))
    seen = pd.Index(new.groups).isin(rows.group_labels)
    if not seen.all():
        notes.append(
            f"{(~seen).sum():,} of {len(seen):,} rows are of no group in --known, and are "
            "predicted by the gate alone, as new groups."
        )
    # A row without a known group gets a number, which is no label in a file, as a group of its own.
    groups = np.where(seen, new.groups, np.arange(len(X)).astype(object))
    evidence = predictive.group_evidence(saved.fitted, rows)
    return predictive.given_evidence(saved.fitted, X, groups, evidence)


def _why_unusable(saved: SavedModel, known: NewRows) -> str:
    if known.data.y.empty:
        names = listing(saved.coding.response.expression.columns)
        return f"No row of --known has a response, in {names}. Give the groups' observed rows."
    if of_censoring := [c for c in known.lacking if c in saved.structure.censoring_columns]:
        conditions = " or ".join(each.text for each in saved.structure.conditions.values())
        return (
            f"The rows of --known lack {listing(of_censoring)}, which tells whether a response is "
            f"censored: the model takes it to be where {conditions}. Add that column to them."
        )
    if known.lacking:
        return f"The rows of --known lack {listing(known.lacking)}, their group. Fill it in."
    return f"No row of --known can be used: {known.causes[known.data.y.index[0]]}."


def _blank_rows(causes: pd.Series, n_rows: int) -> Iterator[Caution]:
    for cause, rows in causes.groupby(causes, sort=False):
        yield Caution(
            "inestimable",
            f"The prediction is blank in {len(rows):,} of {n_rows:,} rows (first row "
            f"{rows.index[0]}): {cause}.",
        )


def _no_mean(saved: SavedModel, scale: ResponseScale) -> str:
    return (
        f"With {saved.fitted.family.label} errors in {saved.coding.response.expression.text}, the "
        f"mean of {scale.name} is infinite, or too large to compute, and is left blank. Use "
        "the median, which is in the column quantile_0.5."
    )


def _about_sides(saved: SavedModel) -> Iterator[str]:
    transform = saved.coding.response_transform
    is_reversed = transform is not None and not transform.increasing
    if is_reversed and saved.structure.conditions and saved.structure.sides is None:
        yield (
            "An earlier spmoe fitted this model, and took the side of censoring to be that of "
            f"{saved.coding.response.expression.text}, which is the opposite of the recorded "
            "column's. Unless you meant that, its estimates are wrong: fit it again."
        )


def _about_limits(saved: SavedModel, request: Request) -> Iterator[str]:
    """Values for --exceeds are likely to have been typed in the column's own units."""
    transform = saved.coding.response_transform
    if len(request.exceeds) and not request.original_scale and transform and transform.steps:
        yield (
            f"--exceeds is taken to give values of {saved.coding.response.expression.text}. "
            f"For values of {transform.column}, add --original-scale."
        )
