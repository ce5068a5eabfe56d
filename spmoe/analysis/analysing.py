"""Comparing the fits to a sample, and summarizing the chosen one with its warnings."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from spmoe.analysis import advice
from spmoe.analysis.advice_on_ties import point_mass_cautions
from spmoe.analysis.alternatives.comparing import find_alternatives
from spmoe.analysis.alternatives.verdict import Verdict
from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.model_file import SavedModel
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import FitSettings
from spmoe.analysis.outputs import term_tables
from spmoe.analysis.outputs.row_tables import fitted_rows
from spmoe.inference.random_effects import group_table
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model.cautions import Caution, deferring_to_the_first, leading
from spmoe.model.choice import supports
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.options import Options
from spmoe.model.selection import Candidate, Comparison, compare
from spmoe.model.validation import TooFewRowsError

# With fewer rows times coefficients per expert, a start spends most of its time in Python, which
# threads cannot share.
_CELLS_FOR_THREADS = 10_000


class Estimation:
    """How a sample's fits and their summary are made. Imputation has its own way."""

    def compare(self, sample: Sample, settings: FitSettings, reporter: Reporter) -> Comparison:
        return compare_on(sample.rows, model_options(sample, settings), settings, reporter)

    def set_against_alternatives(
        self, comparison: Comparison, mixture: Candidate, sample: Sample, settings: FitSettings
    ) -> Verdict:
        def compare(sample: Sample, settings: FitSettings) -> Comparison:
            return Estimation().compare(sample, settings, Reporter())

        found = find_alternatives(comparison, mixture[1], sample, settings, compare)
        tried = sorted(found, key=lambda each: each.penalized)
        proviso = "No model with fewer experts and richer terms could be fitted."
        return Verdict(tried, comparison, mixture, proviso * (mixture[1] > 1 and not tried))

    def summarize(
        self, fitted: Fitted, sample: Sample, settings: FitSettings, reporter: Reporter
    ) -> Summary:
        task = "Resamples" if settings.bootstrap else "Summary"
        with reporter.progress(task, settings.bootstrap) as step:
            return summarize(
                fitted,
                sample.rows,
                level=settings.level,
                n_bootstrap=settings.bootstrap,
                random_state=settings.seed,
                n_jobs=fitted.options.n_jobs,
                progress=step,
                design=sample.design,
                robust=settings.robust,
                reference=settings.gate_reference,
                labels=sample.column_labels,
            )


@dataclass(frozen=True, eq=False)
class Analysis:
    """The fits to one table.

    `notes` say what was assumed or left out on the way to them. `findings` are the cautions that
    come from the data and the comparison, and not from the one fit that is reported.
    """

    settings: FitSettings
    sample: Sample
    estimation: Estimation
    reporter: Reporter
    comparison: Comparison
    notes: list[str]
    findings: tuple[Caution, ...]
    verdict: Verdict
    summary: Summary

    @property
    def fitted(self) -> Fitted:
        """The chosen fit, or the rival of it that the settings ask for."""
        return _reported(self.comparison, self.settings)

    @property
    def maximum(self) -> Fitted:
        """The fit that maximizes the likelihood of `sample`, which a pooled fit does not."""
        return self.fitted

    @property
    def criteria(self) -> dict[str, float]:
        if self.fitted is self.comparison.best:
            return dict(self.comparison.criteria[self.comparison.chosen])
        return self.summary.criteria

    @property
    def warnings(self) -> list[Caution]:
        return leading(self.summary.cautions)

    @property
    def rivals(self) -> pd.DataFrame:
        rivals = self.comparison.best.rivals
        return pd.DataFrame(
            [
                (number, rival.fitted.log_likelihood, rival.gap, rival.agreement)
                for number, rival in enumerate(rivals, start=1)
            ],
            columns=["rival", "log_likelihood", "gap", "agreement"],
        )

    def with_settings(self, **changes: Any) -> Self:
        """Summarize again, under settings that change no fit."""
        settings = replace(self.settings, **changes)
        summary = _summary(
            self.estimation, self.comparison, self.sample, settings, self.findings, self.reporter
        )
        return replace(self, settings=settings, summary=summary)

    @property
    def saved(self) -> SavedModel:
        sample = self.sample
        return SavedModel(
            self.fitted,
            sample.data.coding,
            sample.source.missing,
            sample.source.not_missing,
            sample.structure,
            self.settings.record,
        )

    @cached_property
    def rows(self) -> pd.DataFrame:
        return fitted_rows(self.fitted, self.sample)

    @cached_property
    def groups(self) -> pd.DataFrame:
        if not self.fitted.has_random_effects:
            return pd.DataFrame()
        return group_table(self.fitted, self.sample.rows)

    @cached_property
    def odds_ratios(self) -> pd.DataFrame:
        return term_tables.odds_ratios(self.sample, self.summary)

    @cached_property
    def equality_tests(self) -> pd.DataFrame:
        return term_tables.equality_tests(self.fitted, self.sample, self.summary)

    @cached_property
    def marginal_effects(self) -> pd.DataFrame:
        return self.effects(self.settings.original_scale)

    def effects(self, original_scale: bool) -> pd.DataFrame:
        return term_tables.effects_by_variable(
            self.fitted, self.sample, self.summary, original_scale
        )

    # What a subclass adds to the printout, the JSON and the page.

    def more_lines(self) -> Iterator[str]:
        """Lines about the data."""
        yield from ()

    def more_tables(self) -> Iterator[tuple[str, pd.DataFrame, str]]:
        """The title of each table, its rows with a column "term", and its footnote."""
        yield from ()

    def more_pictures(self) -> Iterator[tuple[str, str, Callable[..., object]]]:
        """The title and the caption of each plot, and what draws it, given `ax=`."""
        yield from ()

    def more_json(self) -> dict[str, Any]:
        return {}


def analyse(
    sample: Sample, settings: FitSettings, reporter: Reporter, estimation: Estimation
) -> Analysis:
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(reporter.spell(text))
        reporter.note(notes[-1])

    for text in sample.data.notes:
        note(text)
    findings = list(advice.weight_cautions(sample, settings))
    comparison = estimation.compare(sample, settings, reporter)
    if left_out := [count for count in settings.experts if count not in comparison.fits]:
        note(
            f"The data are too few for {left_out[0]} experts{' or more' * (len(left_out) > 1)} "
            f"with these covariates. Compared {', '.join(map(str, comparison.fits))}."
        )
    if settings.shared is not None and comparison.best.n_experts == 1:
        note("The model has one expert, so --shared changes nothing in it.")
    if (settings.gate_reference or 0) > comparison.best.n_experts:
        note(
            f"--gate-reference is {settings.gate_reference}, but the chosen model has no such "
            "expert. The reference is its last."
        )
        settings = replace(settings, gate_reference=None)
    findings += advice.of_the_choice(comparison, settings)
    findings += point_mass_cautions(comparison, sample, settings, reporter)
    findings += advice.alias_cautions(sample, comparison.best.n_experts)
    verdict = Verdict([], comparison, comparison.chosen)
    if settings.alternatives and (comparison.best.n_experts > 1 or settings.groups is not None):
        with reporter.progress("Trying simpler models"):
            verdict = estimation.set_against_alternatives(
                comparison, comparison.chosen, sample, settings
            )
    findings += verdict.cautions(settings, reporter)
    summary = _summary(estimation, comparison, sample, settings, findings, reporter)
    analysis = Analysis(
        settings, sample, estimation, reporter, comparison, notes, tuple(findings), verdict, summary
    )
    for caution in analysis.warnings:
        reporter.caution(caution)
    return analysis


def compare_on(
    rows: Observations, options: Options, settings: FitSettings, reporter: Reporter
) -> Comparison:
    """Compare as many of the numbers of experts as the rows are enough for."""
    counts, families = list(settings.experts), settings.families
    n_own = 1 + len(options.expert_features or ()) - len(options.shared_features or ())
    n_rows = max(rows.weights.sum(), len(rows))
    counts[1:] = [count for count in counts[1:] if supports(n_rows, count, n_own)]
    if (slopes := options.random_features) is not None:
        n_groups = max(rows.size, len(rows.units.first(rows.y)))
        counts[1:] = [count for count in counts[1:] if supports(n_groups, count, 1 + len(slopes))]
    while True:
        try:
            with reporter.progress("Models fitted", len(counts) * len(families)) as step:
                return compare(
                    options, rows, counts, settings.criterion, families=families, progress=step
                )
        except TooFewRowsError:
            if len(counts) == 1:
                raise
            counts.pop()


def model_options(sample: Sample, settings: FitSettings) -> Options:
    coding, jobs = sample.data.coding, settings.jobs
    if isinstance(jobs, str):
        cells = len(sample.rows) * (len(coding.columns) + 1)
        jobs = -1 if cells >= _CELLS_FOR_THREADS else 1
    return Options(
        expert_features=coding.expert_columns,
        gate_features=coding.gate_columns,
        spread_features=coding.spread_columns or None,
        shared_features=coding.shared_columns or None,
        random_features=None if settings.random is None else coding.random_columns,
        n_jobs=jobs,
        **settings.for_model,
    )


def _reported(comparison: Comparison, settings: FitSettings) -> Fitted:
    best = comparison.best
    if settings.rival is None:
        return best
    if settings.rival > len(best.rivals):
        raise ValueError(
            f"There is no rival {settings.rival}: the search found {len(best.rivals) or 'none'} "
            "for the chosen fit. Ask for one that a fit with the same options and --seed lists."
        )
    return best.rivals[settings.rival - 1].fitted


def _summary(
    estimation: Estimation,
    comparison: Comparison,
    sample: Sample,
    settings: FitSettings,
    findings: Iterable[Caution],
    reporter: Reporter,
) -> Summary:
    summary = estimation.summarize(_reported(comparison, settings), sample, settings, reporter)
    cautions = [*advice.of_the_fit(summary, comparison, sample, settings, reporter), *findings]
    cautions = advice.with_one_on_correlation(cautions, settings, reporter)
    spelled = (
        replace(each, remedy=reporter.spell(each.remedy))
        for each in deferring_to_the_first(cautions)
    )
    return replace(summary, cautions=tuple(spelled))
