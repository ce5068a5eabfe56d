"""From rows with gaps to a chosen model and its imputations; see docs/fit/missing-data.md."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import pandas as pd

from spmoe.data.design.categories import levels_of
from spmoe.data.design.dataset import Dataset
from spmoe.data.names import level_label, listing
from spmoe.imputation import chain
from spmoe.imputation.chain import Imputation
from spmoe.imputation.choosing import compare_on_observed, with_search_of
from spmoe.imputation.columns import Column
from spmoe.imputation.completion import Completion
from spmoe.inference.alignment import centred_like
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.inference.summary import Summary
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit
from spmoe.model.observations import Observations
from spmoe.model.selection import Comparison

Compare = Callable[[Observations], Comparison]
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], object] | None]]

_COMPLETE_ROWS_PER_COEFFICIENT = 10  # for the complete rows to give the first fit
_FIRST_SWEEPS = 4  # before any refit, to leave the stand-ins behind
_FIRST_STEPS = 10
SAME_OPTIMUM = 0.1  # fits whose log-likelihoods are this close
_LEAST_SPACING = 5  # cycles between imputations
_LEAST_CYCLES = 100  # fewer cannot tell whether the chain mixes
# Beyond this correlation between successive imputations, the chain runs again, with wider spacing.
_SETTLED = 0.5
_WIDER = 3
# The Monte Carlo error of a standard error is fmi / sqrt(2 (M - 1)) of it, and may be this much.
_TOLERATED_ERROR = 0.1
_FEWEST_TO_TRUST, _RECOMMENDED = 5, 20


@dataclass(frozen=True, eq=False)
class Imputed:
    """The models compared, and the imputations of the chosen one, whose fit is their average.

    Attributes
    ----------
    by_group : list of str
        The columns that are imputed once for each group.
    autocorrelation : float
        Between successive imputations, for the slowest coefficient or column.
    stuck : list of str
        The columns whose imputed values hardly move.
    on_complete_rows : Comparison or None
        The ordinary fits, if the complete rows are enough for them.
    """

    data: Dataset
    rows: Observations
    comparison: Comparison
    imputations: list[Imputation]
    by_group: list[str]
    autocorrelation: float
    stuck: list[str]
    on_complete_rows: Comparison | None

    @property
    def stuck_share(self) -> float:
        """Of the rows, by weight, those that lack a covariate which hardly moves."""
        lacking = self.data.missing.filter(self.stuck).any(axis=1)
        return float(np.average(lacking, weights=self.rows.weights))

    def completed(self, m: int) -> tuple[Dataset, Observations]:
        """The data as imputation m completes them."""
        table = self.data.rows.copy()
        for name, values in self.imputations[m].values.items():
            table.loc[self.data.missing[name].to_numpy(), name] = values
        data = self.data.with_rows(table)
        return data, replace(self.rows, X=data.X.to_numpy(), y=data.y.to_numpy())

    def observed_and_imputed(self, name: str) -> tuple[pd.Series, pd.Series]:
        """A column's observed values, and those of all the imputations: numbers or categoricals."""
        observed = self.data.rows[name][~self.data.missing[name].to_numpy()]
        drawn = pd.concat([pd.Series(each.values[name], name=name) for each in self.imputations])
        if Column.of(observed, self.data.coding).levels is None:
            return observed, drawn
        levels = pd.CategoricalDtype(levels_of(observed))
        return observed.map(level_label).astype(levels), drawn.map(level_label).astype(levels)

    def cautions(self, summary: Summary) -> Iterator[Caution]:
        """Yield what needs attention in the imputations behind a pooled summary."""
        count = len(self.imputations)
        yield Caution(
            "imputed",
            f"These results pool {count:,} imputations. They assume that values are missing at "
            "random: whether one is missing may depend on the response and on the observed "
            "covariates, but not on the value itself. The data cannot test this. fmi is the "
            "fraction of a coefficient's information that is missing. The log-likelihood and the "
            "criteria are Monte Carlo estimates of those of the observed data.",
        )
        if self.autocorrelation > _SETTLED:
            slow = (
                f"the values of {listing(self.stuck)} have" if self.stuck else "a coefficient has"
            )
            intervals = "count those rows as telling nothing" if self.stuck else "may be too narrow"
            yield Caution(
                "unsettled_imputations",
                f"The chain of imputations has not settled: {slow} a correlation of "
                f"{self.autocorrelation:.2f} with earlier ones. The estimates may depend on "
                f"where it started, and the intervals {intervals}.",
                "Raise --impute, which lengthens the chain, or leave out the emptiest column.",
                explains=frozenset({"complete_rows_differ", "few_imputations", "rival_optimum"}),
            )
        frame = summary.frame.dropna(subset="std_error")
        most = float(np.max(frame["fmi"].to_numpy(), initial=0.0))
        if count < (needed := max(_FEWEST_TO_TRUST, 1 + ceil((most / _TOLERATED_ERROR) ** 2 / 2))):
            finding = (
                f"Up to {most:.0%} of the information is missing, so with {count} imputations "
                f"another seed could change a standard error by more than {_TOLERATED_ERROR:.0%}."
            )
            remedy = f"Set --impute to {max(_RECOMMENDED, 10 * ceil(needed / 10))} or more."
            if count < _RECOMMENDED:
                yield Caution("few_imputations", finding, remedy)
            else:  # only a note, since the intervals' degrees of freedom allow for it
                yield Caution("monte_carlo_error", finding, remedy)


def impute(
    data: Dataset,
    rows: Observations,
    design: SurveyDesign | None,
    compare: Compare,
    *,
    count: int,
    seed: int,
    progress: Progress,
) -> Imputed:
    """Choose among the models that `compare` fits, and make `count` imputations under the best."""
    rng, completion = np.random.default_rng(seed), Completion(data, rows)
    start = completion.position
    design = None if design is None else design.for_units(rows)
    on_complete_rows = _compare_complete_rows(data, rows, compare)
    with progress("Filling the gaps", _FIRST_STEPS) as step:
        _leave_stand_ins(completion, _most_flexible(on_complete_rows or compare(rows)), rng, step)
    searched = compare(completion.rows)
    earlier = {} if on_complete_rows is None else on_complete_rows.all_fits
    starts = {
        candidate: _better(fitted, earlier.get(candidate), completion.rows)
        for candidate, fitted in searched.all_fits.items()
    }
    with progress("Models compared on the observed data", len(starts)) as step:
        comparison, states = compare_on_observed(completion, starts, searched.criterion, rng, step)

    reference, state = comparison.best, states[comparison.chosen]
    least = max(_LEAST_SPACING, ceil(_LEAST_CYCLES / count))
    chain.draw_imputations(state, reference, design, 1, 2 * _LEAST_SPACING, rng, None)
    for spacing in (least, _WIDER * least):
        with progress("Imputations", count) as step:
            imputations, trace = chain.draw_imputations(
                state, reference, design, count, spacing, rng, step
            )
        of_columns = {
            name: chain.persistence(first, np.array([each.position[name] for each in imputations]))
            for name, first in start.items()
        }
        autocorrelation = max([chain.autocorrelation(trace, spacing), *of_columns.values()])
        if autocorrelation <= _SETTLED:
            break
    stuck = [name for name, value in of_columns.items() if value > _SETTLED]
    by_group = [gaps.name for gaps in state.gaps if gaps.shared.of_row is not None]
    imputations = _largest_first(imputations)
    return _with_pooled_fit(
        Imputed(
            data, rows, comparison, imputations, by_group, autocorrelation, stuck, on_complete_rows
        )
    )


def _compare_complete_rows(
    data: Dataset, rows: Observations, compare: Compare
) -> Comparison | None:
    complete = ~data.missing.any(axis=1).to_numpy()
    if complete.sum() >= min(_COMPLETE_ROWS_PER_COEFFICIENT * (rows.X.shape[1] + 1), len(rows) / 2):
        with suppress(ValueError):  # they may be too few, or all censored
            return compare(rows.take(complete))
    return None


def _most_flexible(comparison: Comparison) -> Fitted:
    """AIC's choice. An expert too many does a first completion less harm than one too few."""
    return replace(comparison, criterion="aic").best


def _leave_stand_ins(
    completion: Completion,
    fitted: Fitted,
    rng: np.random.Generator,
    step: Callable[[int], object] | None,
) -> None:
    completion.fit_covariate_models(completion.rows.weights, rng)
    for _ in range(_FIRST_SWEEPS):
        completion.sweep(fitted, rng)
    for done in range(1, _FIRST_STEPS + 1):
        fitted = chain.climb(completion, fitted, rng, with_covariates=True)
        if step is not None:
            step(done)


def _better(searched: Fitted, earlier: Fitted | None, rows: Observations) -> Fitted:
    """The search's fit to the completed rows, unless that of the complete rows climbs higher."""
    # The complete rows may lack a category, and their fit then lacks its coefficient.
    if earlier is None or earlier.n_coefficients < searched.n_coefficients:
        return searched
    again = with_search_of(refit(earlier, rows), earlier)
    return again if again.rank > searched.rank.plus(SAME_OPTIMUM) else searched


def _largest_first(imputations: list[Imputation]) -> list[Imputation]:
    sizes = np.mean([each.fitted.proportions for each in imputations], axis=0)
    order = np.argsort(-sizes, kind="stable")
    return [each._replace(fitted=each.fitted.reordered(order)) for each in imputations]


def _with_pooled_fit(imputed: Imputed) -> Imputed:
    """Put the imputations' average in place of the chosen fit, which keeps its rank."""
    comparison, fits = imputed.comparison, [each.fitted for each in imputed.imputations]
    pooled = chain.averaged(fits, lambda m: imputed.completed(m)[1], comparison.best)
    ranked_by = ("log_likelihood", "degenerate", "thin", "handicap")
    pooled = replace(
        with_search_of(pooled, comparison.best),
        converged=all(each.converged for each in fits),
        gate_separated=all(each.gate_separated for each in fits),
        **{name: getattr(comparison.best, name) for name in ranked_by},
    )
    all_fits = {**comparison.all_fits, comparison.chosen: pooled}
    alike = [
        each._replace(fitted=centred_like(each.fitted, pooled)) for each in imputed.imputations
    ]
    return replace(imputed, comparison=replace(comparison, all_fits=all_fits), imputations=alike)
