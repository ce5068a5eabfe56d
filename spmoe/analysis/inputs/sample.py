"""From a file or a data frame to the rows that are fitted, with their survey design."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.analysis.inputs.row_structure import RowStructure
from spmoe.analysis.options.settings import FitSettings
from spmoe.analysis.response_scale import ResponseScale
from spmoe.data.design.conditions import Subset
from spmoe.data.design.dataset import Dataset, design_for_fit
from spmoe.data.loading import table_for_fit
from spmoe.data.names import listing, tidy
from spmoe.inference.covariance.survey import SurveyDesign, scale_weights, survey_design
from spmoe.model.observations import Observations, observe


@dataclass(frozen=True, eq=False)
class Source:
    """The columns that were read for a fit, from which other formulas can be coded too."""

    table: pd.DataFrame  # with labels that do not repeat
    index: pd.Index  # its own labels
    ids: list[str]
    notes: list[str]
    value_labels: dict[str, dict[str, str]]
    missing: list[str]
    not_missing: list[str]
    files: list[Path]  # the one that it was read from, if any


@dataclass(frozen=True, eq=False)
class Sample:
    """One table, ready to be fitted.

    `index` is the table's own. `missing` and `not_missing` are the options that it was read with.
    """

    data: Dataset
    rows: Observations
    structure: RowStructure
    design: SurveyDesign | None
    source: Source

    @property
    def observed(self) -> tuple[Observations | None, SurveyDesign | None]:
        """What an estimator may remember. Its summary would take imputed values for data."""
        return (self.rows, self.design) if self.data.missing.empty else (None, None)

    def label(self, variable: str, level: str | None) -> str | None:
        """The SPSS or Stata label of a code, if it has one."""
        return self.source.value_labels.get(variable, {}).get(level or "")

    @property
    def column_labels(self) -> dict[str, str]:
        """The value labels behind each design column that has any."""
        found = {
            column: [text for origin in origins if (text := self.label(*origin))]
            for column, origins in self.data.coding.origins.items()
        }
        return {column: ", ".join(texts) for column, texts in found.items() if texts}


def read_sample(
    source: Any, settings: FitSettings, ids: Sequence[str], file_options: dict[str, Any]
) -> Sample:
    ids, weights = [tidy(name) for name in ids], settings.weights or settings.survey_weights
    table = table_for_fit(
        source,
        settings.model_formula,
        numbers=[] if weights is None else [weights],
        codes=_code_columns(settings),
        ids=ids,
        others=[*_structure(settings).censoring_columns, *(settings.impute_with or ())],
        subset=None if settings.subset is None else Subset(settings.subset),
        **file_options,
    )
    found, table.attrs = table.attrs, {}
    read = Source(
        with_distinct_index(table),
        table.index,
        ids,
        notes=found["notes"],
        value_labels=found["value_labels"],
        missing=list(found["missing"]),
        not_missing=list(found["not_missing"]),
        files=[Path(source).absolute()] if isinstance(source, str | os.PathLike) else [],
    )
    return sample_of(read, settings)


def sample_of(source: Source, settings: FitSettings) -> Sample:
    structure = _structure(settings)
    data = design_for_fit(
        source.table,
        settings.model_formula,
        n_experts=max(settings.experts),
        weights=settings.weights or settings.survey_weights,
        ids=source.ids,
        carried=_code_columns(settings),
        conditions=list(structure.conditions.values()),
        subset=None if settings.subset is None else Subset(settings.subset),
        keep_incomplete=settings.impute is not None,
        auxiliary=settings.impute_with or (),
        groups=settings.groups,
        notes=source.notes,
        value_labelled=list(source.value_labels),
    )
    structure = structure.oriented(data)
    ResponseScale.of(data.coding, settings.original_scale)  # refuses now, not after the fit
    rows = observe(
        data.X,
        data.y,
        data.weights,
        structure.censoring(data.rows),
        structure.group_labels(data.rows),
    )
    if settings.gate is None and settings.groups is not None:
        data = _with_gate_of_groups(data, rows)
    for column in data.coding.gate_columns:
        rows.require_same_in_groups(
            data.X[column].to_numpy(),
            f"The gate's covariate {column!r}",
            "The gate chooses one expert for a whole group. Name only covariates of the groups "
            "in --gate, such as a group's mean or first value, or set --gate to 1 for none.",
        )
    if settings.survey_weights is not None:
        rows = replace(rows, weights=scale_weights(rows.weights, rows.groups))
    if structure.conditions and rows.censoring is None:
        data.notes.append("No row meets the condition for censoring, so none is censored.")
    design = _design(data, settings) if settings.survey_columns else None
    return Sample(data, rows, structure, design, source)


def _structure(settings: FitSettings) -> RowStructure:
    return RowStructure(settings.left_censored, settings.right_censored, settings.groups)


def _code_columns(settings: FitSettings) -> list[str]:
    return [name for name in (settings.strata, settings.psu, settings.groups) if name is not None]


def _with_gate_of_groups(data: Dataset, rows: Observations) -> Dataset:
    """Keep in the gate only the terms that are constant within every group."""
    coding = data.coding
    varying = {
        term: columns
        for term, columns in coding.terms.items()
        if columns[0] in coding.gate_columns
        and any(rows.units.first_difference(data.X[c].to_numpy()) is not None for c in columns)
    }
    if not varying:
        return data
    left_out = {column for columns in varying.values() for column in columns}
    kept = [column for column in coding.gate_columns if column not in left_out]
    note = (
        "The gate chooses one expert for a whole group, so it leaves out what varies within "
        f"groups: {listing(varying)}. Set --gate to choose its covariates yourself."
    )
    return replace(data, coding=replace(coding, gate_columns=kept), notes=[*data.notes, note])


def with_distinct_index(table: pd.DataFrame) -> pd.DataFrame:
    """The table, indexed by position if its own labels repeat."""
    return table if table.index.is_unique else table.reset_index(drop=True)


def _design(data: Dataset, settings: FitSettings) -> SurveyDesign:
    """Dropped rows stay in the design, but for those that lack their place in it."""
    named = {"strata": settings.strata, "psu": settings.psu, "groups": settings.groups}
    columns = {role: data.carried[name] for role, name in named.items() if name is not None}
    return survey_design(len(data.used), kept=data.used, lonely_psu=settings.lonely_psu, **columns)
