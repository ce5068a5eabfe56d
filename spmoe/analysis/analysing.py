"""Fitting a sample with each number of experts, and summarizing the chosen fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from spmoe.analysis import further
from spmoe.analysis.audience import Audience, Step
from spmoe.analysis.model_file import SavedModel
from spmoe.analysis.rows import fitted_rows
from spmoe.analysis.sample import Sample
from spmoe.analysis.settings import FitSettings
from spmoe.estimator.weights import doubt_about_counts
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.options import Options
from spmoe.model.selection import Comparison, compare
from spmoe.model.validation import TooFewRowsError

# The estimator's own remedies name its arguments.
_REMEDIES = {
    "not_converged": "Raise --max-iter, or use fewer experts.",
    "not_confirmed": "Compare with another --seed, or use fewer experts.",
    "thin_expert": "Compare with fewer --experts, or with fewer covariates.",
    "gate_separated": "Set --gate-penalty to firth for finite estimates.",
    "exact_fit": "Set --min-scale to the precision of the response.",
    "scale_at_bound": "If its errors really are that small, lower --min-scale.",
    "too_few_resamples": "Try fewer experts, or a larger --max-iter.",
}


@dataclass(frozen=True, eq=False)
class Analysis:
    """The fits to one table. `notes` say what was assumed or left out on the way to them."""

    settings: FitSettings
    sample: Sample
    comparison: Comparison
    summary: Summary
    notes: list[str]

    @property
    def fitted(self) -> Fitted:
        return self.comparison.best

    @property
    def saved(self) -> SavedModel:
        sample = self.sample
        return SavedModel(
            self.fitted,
            sample.data.coding,
            sample.missing,
            sample.not_missing,
            sample.structure,
            self.settings.record,
        )

    @cached_property
    def rows(self) -> pd.DataFrame:
        return fitted_rows(self.fitted, self.sample)

    @cached_property
    def odds_ratios(self) -> pd.DataFrame:
        return further.odds_ratios(self.sample, self.summary)

    @cached_property
    def equality_tests(self) -> pd.DataFrame:
        return further.equality_tests(self.fitted, self.sample, self.summary)

    @cached_property
    def marginal_effects(self) -> pd.DataFrame:
        return further.effects_by_variable(self.fitted, self.sample, self.summary)


def analyse(sample: Sample, settings: FitSettings, audience: Audience) -> Analysis:
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(audience.spell(text))
        audience.note(notes[-1])

    for text in sample.data.notes:
        note(text)
    if settings.weights is not None and (doubt := doubt_about_counts(sample.rows)):
        doubt += " Give sampling weights as --survey-weights, whose scale does not matter."
        if len(settings.experts) > 1:
            raise ValueError(doubt)
        note(doubt)
    with audience.progress("Models fitted", len(settings.experts)) as step:
        comparison = _compare(sample, settings, step)
    if left_out := [count for count in settings.experts if count not in comparison.fits]:
        note(
            f"The data are too few for {left_out[0]} experts{' or more' * (len(left_out) > 1)} "
            f"with these covariates. Compared {', '.join(map(str, comparison.fits))}."
        )
    if (settings.gate_reference or 0) > comparison.best.n_experts:
        note(
            f"--gate-reference is {settings.gate_reference}, but the chosen model has no such "
            "expert. The reference is its last."
        )
        settings = replace(settings, gate_reference=None)
    for caution in comparison.best.cautions():
        audience.caution(_reworded(caution, audience))
    summary = summarize_sample(comparison.best, sample, settings, audience)
    return Analysis(settings, sample, comparison, summary, notes)


def summarize_sample(
    fitted: Fitted, sample: Sample, settings: FitSettings, audience: Audience
) -> Summary:
    task = "Resamples" if settings.bootstrap else "Summary"
    with audience.progress(task, settings.bootstrap) as step:
        summary = summarize(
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
    return replace(summary, cautions=tuple(_reworded(c, audience) for c in summary.cautions))


def _reworded(caution: Caution, audience: Audience) -> Caution:
    return replace(caution, remedy=audience.spell(_REMEDIES.get(caution.kind, caution.remedy)))


def _compare(sample: Sample, settings: FitSettings, step: Step) -> Comparison:
    """Compare as many of the numbers of experts as the data are large enough for."""
    options = Options(
        expert_features=sample.data.coding.expert_columns,
        gate_features=sample.data.coding.gate_columns,
        **settings.for_model,
    )
    counts = list(settings.experts)
    while True:
        try:
            return compare(options, sample.rows, counts, settings.criterion, progress=step)
        except TooFewRowsError:
            if len(counts) == 1:
                raise
            counts.pop()
