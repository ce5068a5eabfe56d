"""An analysis that keeps the rows which lack covariates, and pools its imputations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from spmoe.analysis.alternatives.verdict import Verdict
from spmoe.analysis.analysing import Analysis, Estimation, analyse, compare_on, model_options
from spmoe.analysis.inputs.sample import Sample, sample_of
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import FitSettings
from spmoe.analysis.outputs import term_tables
from spmoe.analysis.outputs.json_text import records
from spmoe.analysis.outputs.row_tables import fitted_rows
from spmoe.data.design.categories import holds_numbers
from spmoe.data.design.dataset import Dataset
from spmoe.data.design.incomplete import transform_notes
from spmoe.imputation import optima, pooling
from spmoe.imputation.complete_rows import CompleteRows
from spmoe.imputation.imputing import Imputed, impute
from spmoe.inference.summary import Summary
from spmoe.model.fitted import Fitted
from spmoe.model.selection import Candidate, Comparison

_MOST_PICTURES = 8
_HEADINGS = {
    "pooled": "all rows",
    "pooled_error": "(std err)",
    "complete": "complete",
    "complete_error": "(std err) ",
}


@dataclass(frozen=True, eq=False)
class PooledEstimation(Estimation):
    """The ordinary summary of each completed sample, pooled by Rubin's rules."""

    imputed: Imputed
    other_optima: list[list[optima.Optimum]]  # of each completed data set that was searched

    def compare(self, sample: Sample, settings: FitSettings, reporter: Reporter) -> Comparison:
        return self.imputed.comparison

    def set_against_alternatives(
        self, comparison: Comparison, mixture: Candidate, sample: Sample, settings: FitSettings
    ) -> Verdict:
        """Judge on the complete rows, since imputed ones favour the mixture."""
        ordinary = self.imputed.on_complete_rows
        if ordinary is None or mixture not in ordinary.all_fits:
            proviso = "The complete rows are too few to set the mixture against simpler models."
            return Verdict([], comparison, mixture, proviso)
        settings = replace(settings, impute=None, impute_with=None)
        complete = sample_of(sample.source, settings)
        if list(complete.data.X) != list(sample.data.X):  # as the fits in hand have them
            proviso = "The complete rows lack a category, so no simpler model was tried on them."
            return Verdict([], comparison, mixture, proviso)
        verdict = super().set_against_alternatives(ordinary, mixture, complete, settings)
        proviso = f"{verdict.proviso} This compares the complete rows, without imputation."
        return replace(verdict, proviso=proviso.strip())

    def summarize(
        self, fitted: Fitted, sample: Sample, settings: FitSettings, reporter: Reporter
    ) -> Summary:
        summaries, comparison = [], self.imputed.comparison
        with reporter.progress("Summaries", len(self.imputed.imputations)) as step:
            for _, _, summary in self.each(sample, settings):
                summaries.append(summary)
                if step is not None:
                    step(len(summaries))
        criteria = comparison.criteria[comparison.chosen]
        pooled = pooling.pool_summaries(
            summaries, fitted, sample.rows, criteria, self.imputed.stuck_share
        )
        check = CompleteRows.of(self.imputed, pooled, sample.design, settings.robust)
        cautions = (
            *self.imputed.cautions(pooled),
            *check.cautions(),
            *optima.cautions(self.other_optima, pooled),
            *pooled.cautions,
        )
        return replace(pooled, cautions=cautions)

    def each(
        self, sample: Sample, settings: FitSettings
    ) -> Iterator[tuple[Fitted, Sample, Summary]]:
        """Yield each imputation's fit, completed sample and summary."""
        for m, (_, fitted, _) in enumerate(self.imputed.imputations):
            completed = _completed(sample, self.imputed, m)
            own = replace(settings, seed=settings.seed + m)  # for resamples of its own
            yield fitted, completed, Estimation().summarize(fitted, completed, own, Reporter())


@dataclass(frozen=True, eq=False)
class ImputedAnalysis(Analysis):
    """Its `sample` is one of the completed ones, for plots."""

    estimation: PooledEstimation

    @property
    def maximum(self) -> Fitted:
        return self.estimation.imputed.imputations[-1].fitted

    @cached_property
    def complete_rows(self) -> CompleteRows:
        imputed = self.estimation.imputed
        return CompleteRows.of(imputed, self.summary, self.sample.design, self.settings.robust)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Each row's results under the pooled model, averaged over its imputations."""
        imputed, data = self.estimation.imputed, self.sample.data
        table, count = fitted_rows(self.fitted, self.sample), len(imputed.imputations)
        posteriors = [f"posterior_{k + 1}" for k in range(self.fitted.n_experts)]
        averaged = ["prediction", *posteriors, "outlier_score"]
        completed = (_completed(self.sample, imputed, m) for m in range(count))
        total = sum(fitted_rows(self.fitted, each)[averaged].to_numpy() for each in completed)
        table[averaged] = total / count
        shares = table[posteriors].to_numpy()
        table["cluster"] = pd.arrays.IntegerArray(shares.argmax(axis=1) + 1, np.isnan(shares[:, 0]))
        patterns, of_row = np.unique(data.missing.to_numpy(), axis=0, return_inverse=True)
        names = np.full(len(table), "", dtype=object)
        names[data.used] = np.array([", ".join(data.missing.columns[p]) for p in patterns])[of_row]
        table = table.rename(columns={"imputed": "input_imputed"})
        table.insert(list(table).index("status") + 1, "imputed", names)
        return table

    def effects(self, original_scale: bool = False) -> pd.DataFrame:
        tables = [
            term_tables.effects_by_variable(*each, original_scale)
            for each in self.estimation.each(self.sample, self.settings)
        ]
        df = pooling.complete_df(self.summary, self.sample.rows)
        stuck_share = self.estimation.imputed.stuck_share
        return pooling.pool_tables(tables, self.summary.level, df, stuck_share).assign(
            distribution="t"
        )

    def more_lines(self) -> Iterator[str]:
        missing, imputed = self.sample.data.missing, self.estimation.imputed
        shares = ", ".join(
            f"{name} {share:.1%}" + " (once per group)" * (name in imputed.by_group)
            for name, share in missing.mean().items()
        )
        n_rows = missing.any(axis=1).sum()
        yield f"Imputed in {n_rows:,} rows, assuming missing at random: {shares}"
        if len(further := imputed.data.auxiliary.columns):
            yield f"Imputed with the help of: {', '.join(further)}"

    def more_tables(self) -> Iterator[tuple[str, pd.DataFrame, str]]:
        check = self.complete_rows
        if len(check.table):
            shown = check.table.drop(columns="p_value").rename(columns=_HEADINGS)
            yield "The complete rows beside all rows", shown, check.description

    def more_pictures(self) -> Iterator[tuple[str, str, Callable[..., object]]]:
        from spmoe.plots.imputations import plot_imputations  # matplotlib is slow to import

        data, imputed = self.sample.data, self.estimation.imputed
        for name in data.missing.sum().nlargest(_MOST_PICTURES).index:
            observed, drawn = imputed.observed_and_imputed(name)
            caption = (
                f"The observed values of {name}, and those of all the imputations. They may "
                "differ if the incomplete rows differ in the response or the other covariates."
            )
            labels = self.sample.source.value_labels.get(name, {})
            draw = partial(plot_imputations, observed, drawn, labels)
            yield f"Imputed values of {name}", caption, draw

    def more_json(self) -> dict[str, Any]:
        missing, imputed = self.sample.data.missing, self.estimation.imputed
        columns = [
            {"column": name, "n_missing": int(count), "share": count / len(missing)}
            | {"by_group": name in imputed.by_group}
            for name, count in missing.sum().items()
        ]
        described = {
            "imputations": len(imputed.imputations),
            "n_incomplete": int(missing.any(axis=1).sum()),
            "autocorrelation": imputed.autocorrelation,
            "columns": columns,
            "auxiliary": list(imputed.data.auxiliary),
            "complete_rows": {
                "n_rows": int(self.complete_rows.is_complete.sum()),
                "n_experts": self.complete_rows.n_experts,
                "coefficients": records(self.complete_rows.table),
            },
        }
        return {"imputation": described}


def analyse_imputed(sample: Sample, settings: FitSettings, reporter: Reporter) -> Analysis:
    assert settings.impute is not None
    data = sample.data
    if data.missing.empty:
        data.notes.append("The rows that can be used lack no covariate, so none is imputed.")
        return analyse(sample, settings, reporter, Estimation())
    if settings.weights is not None and (sample.rows.weights[data.missing.any(axis=1)] > 1).any():
        raise ValueError(
            "--impute cannot be combined with --weights that count an incomplete row more than "
            "once, since each copy needs values of its own. Repeat such rows in the data. Give "
            "sampling weights as --survey-weights."
        )
    options = model_options(sample, settings)
    imputed = impute(
        _with_design_columns(data, settings),
        sample.rows,
        sample.design,
        lambda rows: compare_on(rows, options, settings, reporter),
        count=settings.impute,
        seed=settings.seed,
        progress=reporter.progress,
    )
    completed = _completed(sample, imputed, settings.impute - 1)
    completed.data.notes.extend(transform_notes(data.coding, data.missing, completed.data.rows))
    with reporter.progress("Searching the completed data sets"):
        estimation = PooledEstimation(imputed, optima.other_optima(imputed, settings.seed))
    analysis = analyse(completed, settings, reporter, estimation)
    return ImputedAnalysis(**{each.name: getattr(analysis, each.name) for each in fields(analysis)})


def _with_design_columns(data: Dataset, settings: FitSettings) -> Dataset:
    """Add a survey's strata and weights to the auxiliary columns."""
    for name in data.auxiliary:
        values = data.auxiliary[name].dropna()
        if not holds_numbers(values) and values.nunique() > len(values) / 2:
            raise ValueError(
                f"Column {name!r} has {values.nunique():,} different values in {len(values):,} "
                "rows: too many for categories. Make it a number, or take it out of --impute-with."
            )
    further = {
        name: data.rows[name].astype(kind)
        for name, kind in ((settings.strata, "category"), (settings.survey_weights, "float"))
        if name is not None and name not in data.coding.covariates
    }
    return replace(data, auxiliary=data.auxiliary.assign(**further))


def _completed(sample: Sample, imputed: Imputed, m: int) -> Sample:
    data, rows = imputed.completed(m)
    return replace(sample, data=data, rows=rows)
