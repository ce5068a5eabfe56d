"""An analysis that keeps the rows which lack covariates, and pools its imputations."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from spmoe.analysis.analysing import Analysis, Estimation, analyse, compare_on, model_options
from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import FitSettings
from spmoe.analysis.outputs import term_tables
from spmoe.analysis.outputs.row_tables import fitted_rows
from spmoe.imputation import pooling
from spmoe.imputation.imputing import Imputed, impute
from spmoe.inference.summary import Summary
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.selection import Comparison

_MOST_PICTURES = 8


@dataclass(frozen=True, eq=False)
class PooledEstimation(Estimation):
    """The ordinary summary of each completed sample, pooled by Rubin's rules."""

    imputed: Imputed

    def compare(self, sample: Sample, settings: FitSettings, reporter: Reporter) -> Comparison:
        return self.imputed.comparison

    def simpler_models(
        self, comparison: Comparison, sample: Sample, settings: FitSettings
    ) -> Iterable[Caution]:
        """Judge on the complete rows, since imputed ones favour the mixture."""
        ordinary, chosen = self.imputed.on_complete_rows, comparison.chosen
        if ordinary is None or chosen not in ordinary.all_fits:
            return
        complete = ~sample.data.missing.any(axis=1).to_numpy()
        data = replace(sample.data, offset=sample.data.offset[complete])
        sample = replace(sample, data=data, rows=sample.rows.take(complete))
        alone = replace(ordinary, all_fits={chosen: ordinary.all_fits[chosen]})
        for caution in super().simpler_models(alone, sample, settings):
            yield replace(caution, finding=f"{caution.finding} This compares the complete rows.")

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
        pooled = pooling.pool_summaries(summaries, fitted, sample.rows, criteria)
        return replace(pooled, cautions=(*self.imputed.cautions(pooled), *pooled.cautions))

    def each(
        self, sample: Sample, settings: FitSettings
    ) -> Iterator[tuple[Fitted, Sample, Summary]]:
        """Yield each imputation's fit, completed sample and summary."""
        for m, (_, fitted) in enumerate(self.imputed.imputations):
            completed = _completed(sample, self.imputed, m)
            own = replace(settings, seed=settings.seed + m)  # for resamples of its own
            yield fitted, completed, Estimation().summarize(fitted, completed, own, Reporter())


@dataclass(frozen=True, eq=False)
class ImputedAnalysis(Analysis):
    """Its `sample` is one of the completed ones, for plots."""

    estimation: PooledEstimation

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
        return pooling.pool_tables(tables, self.summary.level, df).assign(distribution="t")

    def more_lines(self) -> Iterator[str]:
        missing, imputed = self.sample.data.missing, self.estimation.imputed
        shares = ", ".join(
            f"{name} {share:.1%}" + " (once per group)" * (name in imputed.by_group)
            for name, share in missing.mean().items()
        )
        n_rows = missing.any(axis=1).sum()
        yield f"Imputed in {n_rows:,} rows, assuming missing at random: {shares}"

    def more_pictures(self) -> Iterator[tuple[str, str, Callable[..., object]]]:
        from spmoe.plots.imputations import plot_imputations  # matplotlib is slow to import

        data, imputed = self.sample.data, self.estimation.imputed
        for name in data.missing.sum().nlargest(_MOST_PICTURES).index:
            observed, drawn = imputed.observed_and_imputed(name)
            caption = (
                f"The observed values of {name}, and those of all the imputations. They may "
                "differ if the incomplete rows differ in the response or the other covariates."
            )
            labels = self.sample.value_labels.get(name, {})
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
        }
        return {"imputation": described}


def analyse_imputed(sample: Sample, settings: FitSettings, reporter: Reporter) -> Analysis:
    assert settings.impute is not None
    data = sample.data
    if data.missing.empty:
        data.notes.append("No row that is used lacks a covariate, so --impute has nothing to do.")
        return analyse(sample, settings, reporter, Estimation())
    if settings.weights is not None and (sample.rows.weights[data.missing.any(axis=1)] > 1).any():
        raise ValueError(
            "--impute cannot be combined with --weights that count an incomplete row more than "
            "once, since each copy needs values of its own. Repeat such rows in the data. Give "
            "sampling weights as --survey-weights."
        )
    options = model_options(sample, settings)
    imputed = impute(
        data,
        sample.rows,
        sample.design,
        lambda rows: compare_on(rows, options, settings, reporter),
        count=settings.impute,
        seed=settings.seed,
        progress=reporter.progress,
    )
    completed = _completed(sample, imputed, settings.impute - 1)
    analysis = analyse(completed, settings, reporter, PooledEstimation(imputed))
    return ImputedAnalysis(**{each.name: getattr(analysis, each.name) for each in fields(analysis)})


def _completed(sample: Sample, imputed: Imputed, m: int) -> Sample:
    data, rows = imputed.completed(m)
    return replace(sample, data=data, rows=rows)
