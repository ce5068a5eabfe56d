"""Fitting a design with each number of experts, and summarizing the chosen fit."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from spmoe.analysis.settings import FitSettings
from spmoe.data.design.dataset import Dataset
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model.observations import observe
from spmoe.model.options import Options
from spmoe.model.selection import Comparison, compare

# Given a task's name and its number of steps, it yields what to call after each step.
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[int], object] | None]]


@dataclass(frozen=True, eq=False)
class Analysis:
    """The fits to one table. `summary` is that of `comparison.best`."""

    settings: FitSettings
    data: Dataset
    comparison: Comparison
    summary: Summary


def analyse(
    data: Dataset,
    settings: FitSettings,
    *,
    jobs: int = 1,
    progress: Progress = lambda task, steps: nullcontext(),
) -> Analysis:
    options = Options(
        errors=settings.errors,
        expert_features=data.coding.expert_columns,
        gate_features=data.coding.gate_columns,
        gate_penalty=settings.gate_penalty,
        n_init=settings.starts,
        min_scale=settings.min_scale,
        max_iter=settings.max_iter or Options.max_iter,
        n_jobs=jobs,
        random_state=settings.seed,
    )
    rows = observe(data.X, data.y, data.weights)
    with progress("Models fitted", len(settings.experts)) as step:
        comparison = compare(options, rows, settings.experts, settings.criterion, progress=step)
    with progress("Resamples" if settings.bootstrap else "Summary", settings.bootstrap) as step:
        summary = summarize(
            comparison.best,
            rows,
            level=settings.level,
            n_bootstrap=settings.bootstrap,
            random_state=settings.seed,
            n_jobs=jobs,
            progress=step,
        )
    return Analysis(settings, data, comparison, summary)
