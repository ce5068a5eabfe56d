"""Checks of the paper's numbers against one another. They need no data and no fit of ours."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.agreement import CRITERION_TOLERANCE
from spmoe.report.audit.simulations import PAPER_CASES, PAPER_SELECTION_SIZE, PAPER_SIZES
from spmoe.report.audit.stored_run import (
    PAPER_METHODS,
    PAPER_REPLICATIONS,
    PAPER_SURVEY,
    PAPER_SURVEY_ROWS,
    UNFITTED_DF,
)
from spmoe.report.estimates import Estimates
from spmoe.report.labels import method_label

PASSES, FAILS, OPEN = "passes", "fails", "open question"
REQUIREMENTS = {
    "t contains Normal": "As its degrees of freedom grow, t becomes Normal, so its maximum "
    "log-likelihood is no lower than Normal's.",
    "outliers and the likelihood": "A fit with the outliers is also a fit without them, so adding "
    "them cannot raise the maximum log-likelihood by more than their own log-densities.",
    "matched labels": "Under the best matching of K clusters, at most 1 - 1/K of labels change.",
    "sample size": "Normal's BIC at K = 1 and the stated sample size give the regression's R².",
    "more experts": "A further expert cannot lower the maximum log-likelihood.",
    "ICL and BIC": "ICL exceeds BIC by an entropy, which lies between 0 and n log K.",
    "proportions": "A fit's proportions sum to 1, apart from their cut-off digits.",
    "frequencies": "The three frequencies of selecting K sum to 100%.",
    "ARI and K = 1": "One cluster has an ARI of 0, so the mean ARI is at most the share of K > 1.",
    "RMSE and MAE": "RMSE is no smaller than MAE.",
    "mean and SD": "Errors are not negative, so their SD is at most their mean times √R.",
}

_EXPERTS = (1, 2, 3)
_LOG_LIKELIHOOD_TOLERANCE = CRITERION_TOLERANCE / 2
_TONE_RESOLUTION = 0.001  # the tone data's last recorded digit; no error scale is narrower
# Our guess for a diet score on these covariates, used only to illustrate.
_GUESSED_R_SQUARED = 0.3


class DataSet(NamedTuple):
    """A data set of Tables 4-7. `coefficients` are those of one expert, with the intercept."""

    name: str
    label: str
    table: int
    rows: int
    coefficients: int


TONE = DataSet("tone", "original tone data", 4, 150, 2)
TONE_OUTLIERS = DataSet("tone_outliers", "tone data with outliers", 4, 153, 2)
SURVEY = DataSet(PAPER_SURVEY, "KNHANES", 6, PAPER_SURVEY_ROWS, 17)
_DATA_SETS = (TONE, TONE_OUTLIERS, SURVEY)
# NPMLE's count is not stated, so its log-likelihood cannot be recovered.
_ERROR_PARAMETERS = {"normal": 1, "t": 2}


class Result(NamedTuple):
    check: str
    table: str
    subject: str
    verdict: str
    found: str


def consistency(paper: Estimates) -> pd.DataFrame:
    """The content of consistency.csv."""
    parts = (_nesting, _outliers, _labels, _sample_size, _entropies, _proportions, _simulations)
    frame = pd.DataFrame([result for part in parts for result in part(paper)])
    return frame.assign(required=frame["check"].map(REQUIREMENTS))


def _result(check: str, table: object, subject: str, holds: bool, found: str) -> Result:
    return Result(check, str(table), subject, PASSES if holds else FAILS, found)


def _criterion(paper: Estimates, data: DataSet, method: str, k: int, name: str = "bic") -> float:
    return paper.value(table=data.table, data=data.name, method=method, experts=k, quantity=name)


def implied_log_likelihood(paper: Estimates, data: DataSet, method: str, k: int) -> float:
    """From BIC = -2 log L + d log n, where d counts K experts and K - 1 rows of the gate."""
    n_parameters = (2 * k - 1) * data.coefficients + k * _ERROR_PARAMETERS[method]
    return (n_parameters * math.log(data.rows) - _criterion(paper, data, method, k)) / 2


def _nesting(paper: Estimates) -> Iterator[Result]:
    for data, k in product(_DATA_SETS, _EXPERTS):
        normal, t = (implied_log_likelihood(paper, data, m, k) for m in ("normal", "t"))
        holds = t >= normal - _LOG_LIKELIHOOD_TOLERANCE
        side = "above" if t >= normal else "below"
        found = f"t's log-likelihood is {abs(t - normal):.1f} {side} Normal's."
        if k == 1 and not holds:
            loss = -stats.norm.entropy() - stats.norm.expect(stats.t(UNFITTED_DF).logpdf)
            found += (
                f" A t left at the least-squares fit with {UNFITTED_DF} degrees of freedom would "
                f"lose that much on about {round((normal - t) / loss, -2):,.0f} Normal residuals."
            )
        yield _result("t contains Normal", data.table, f"{data.label}, K = {k}", holds, found)
    for data, method, k in product(_DATA_SETS, _ERROR_PARAMETERS, _EXPERTS[1:]):
        fewer, more = (implied_log_likelihood(paper, data, method, j) for j in (k - 1, k))
        yield _result(
            "more experts",
            data.table,
            f"{data.label}, {method_label(method)}, K = {k}",
            more >= fewer - _LOG_LIKELIHOOD_TOLERANCE,
            f"The log-likelihood goes from {fewer:.1f} to {more:.1f}.",
        )


def _outliers(paper: Estimates) -> Iterator[Result]:
    most = (TONE_OUTLIERS.rows - TONE.rows) * stats.norm.logpdf(0, scale=_TONE_RESOLUTION)
    for method, k in product(_ERROR_PARAMETERS, _EXPERTS):
        before, after = (implied_log_likelihood(paper, d, method, k) for d in (TONE, TONE_OUTLIERS))
        holds = after - before <= most
        found = f"With the outliers, the log-likelihood goes from {before:.1f} to {after:.1f}."
        if not holds:
            found += (
                f" At scales above the data's last digit they could add at most {most:.0f}, so "
                "the first is not the highest maximum."
            )
        subject = f"tone data, {method_label(method)}, K = {k}"
        yield _result("outliers and the likelihood", TONE.table, subject, holds, found)


def _selected(paper: Estimates, data: DataSet, method: str) -> int:
    return min(_EXPERTS, key=lambda k: _criterion(paper, data, method, k, "icl"))


def _labels(paper: Estimates) -> Iterator[Result]:
    for method in PAPER_METHODS:
        rate = paper.value(
            table="text", data=TONE_OUTLIERS.name, method=method, quantity="label_change_percent"
        )
        clusters = max(_selected(paper, data, method) for data in (TONE, TONE_OUTLIERS))
        # A matching drawn at random keeps 1/K of the labels on average, so the best keeps no fewer.
        most = 100 * (1 - 1 / clusters)
        found = (
            f"{rate:.1f}% of labels change, and with {clusters} clusters the limit is {most:.1f}%."
        )
        subject = f"tone data, {method_label(method)}"
        yield _result("matched labels", "text", subject, rate <= most, found)


def implied_r_squared(bic: float, n_rows: int, n_parameters: int) -> float:
    """The R² at which one Normal regression of a standardized response has this BIC."""
    deviance = (bic - n_parameters * math.log(n_rows)) / n_rows
    return 1 - math.exp(deviance - 1) / (2 * math.pi) * n_rows / (n_rows - 1)


def survey_r_squared(paper: Estimates, n_rows: int = SURVEY.rows) -> float:
    return implied_r_squared(
        _criterion(paper, SURVEY, "normal", 1), n_rows, SURVEY.coefficients + 1
    )


def survey_rows_at(paper: Estimates, r_squared: float) -> int:
    """The sample size, to the nearest hundred, at which Table 6 gives this R²."""
    sizes = range(100, 2 * SURVEY.rows, 100)
    return min(sizes, key=lambda n: abs(survey_r_squared(paper, n) - r_squared))


def _sample_size(paper: Estimates) -> Iterator[Result]:
    found = (
        f"At n = {SURVEY.rows:,} it is {survey_r_squared(paper):.2f}, which would be high for a "
        f"diet score; only the data can say. An R² of {_GUESSED_R_SQUARED:.2f} would fit n near "
        f"{survey_rows_at(paper, _GUESSED_R_SQUARED):,}."
    )
    yield Result("sample size", str(SURVEY.table), SURVEY.label, OPEN, found)


def _entropies(paper: Estimates) -> Iterator[Result]:
    for data, method, k in product(_DATA_SETS, PAPER_METHODS, _EXPERTS):
        gap = _criterion(paper, data, method, k, "icl") - _criterion(paper, data, method, k)
        most = data.rows * math.log(k)
        subject = f"{data.label}, {method_label(method)}, K = {k}"
        found = f"ICL less BIC is {gap:.2f}, and n log K is {most:.2f}."
        yield _result("ICL and BIC", data.table, subject, 0 <= gap <= most, found)


def _proportions(paper: Estimates) -> Iterator[Result]:
    for data, method in product(_DATA_SETS, PAPER_METHODS):
        k, table = _selected(paper, data, method), data.table + 1
        place = {"table": table, "data": data.name, "method": method, "experts": k}
        total = sum(paper.value(expert=j + 1, quantity="proportion", **place) for j in range(k))
        subject, holds = f"{data.label}, {method_label(method)}", abs(total - 1) < 0.001 * k
        yield _result("proportions", table, subject, holds, f"They sum to {total:.3f}.")


def least_largest_error(mean: float, sd: float) -> float:
    """Errors are not negative, so their mean square is at most their mean times the largest."""
    return mean + sd**2 * (1 - 1 / PAPER_REPLICATIONS) / mean


def _simulations(paper: Estimates) -> Iterator[Result]:
    for case, method in product(PAPER_CASES, PAPER_METHODS):
        name = f"Case {case}, {method_label(method)}"
        for n in PAPER_SIZES:
            place = {"table": 1, "data": case, "n": n, "method": method, "experts": 2}
            mean, sd = (paper.value(quantity=q, **place) for q in ("mean_error", "sd_error"))
            largest = least_largest_error(mean, sd)
            found = (
                f"A mean of {mean:.3f} with SD {sd:.2f} needs an error of at least {largest:.1f}."
            )
            holds = sd <= mean * math.sqrt(PAPER_REPLICATIONS)
            yield _result("mean and SD", 1, f"{name}, n = {n}", holds, found)
        for criterion in CRITERIA:
            subject = f"{name}, {criterion.upper()}"
            shares = paper_shares(paper, case, method, criterion)
            ari, rmse, mae = (
                _score(paper, case, method, criterion, name) for name in ("ari", "rmse", "mae")
            )
            total = shares.sum()
            found = f"They sum to {total:.1%}."
            yield _result("frequencies", 2, subject, math.isclose(total, 1), found)
            found = f"The ARI is {ari:.4f}, and the share {1 - shares[1]:.3f}."
            yield _result("ARI and K = 1", 2, subject, ari <= 1 - shares[1], found)
            found = f"RMSE is {rmse:.2f} and MAE {mae:.2f}."
            yield _result("RMSE and MAE", 3, subject, rmse >= mae, found)


def _score(paper: Estimates, case: str, method: str, criterion: str, quantity: str) -> float:
    place = {"data": case, "n": PAPER_SELECTION_SIZE, "method": method, "criterion": criterion}
    return paper.value(table=2 if quantity == "ari" else 3, quantity=quantity, **place)


def paper_shares(paper: Estimates, case: str, method: str, criterion: str) -> pd.Series:
    """Table 2's share of replications that select each K."""
    place = {"data": case, "n": PAPER_SELECTION_SIZE, "method": method, "criterion": criterion}
    percents = {
        k: paper.value(table=2, experts=k, quantity="selected_percent", **place) for k in _EXPERTS
    }
    return pd.Series(percents) / 100


def explained_by_one_expert(paper: Estimates) -> pd.DataFrame:
    """The share of the variance among Table 3's BIC entries that is linear in the rate of K = 1.

    A column for each measure. The rows are `all` entries, and the `others` without the highest
    rate, which has most of the leverage.
    """
    settings = [(case, method, "bic") for case, method in product(PAPER_CASES, PAPER_METHODS)]
    rates = np.array([paper_shares(paper, *setting)[1] for setting in settings])
    subsets = {"all": rates >= 0, "others": rates < rates.max()}
    shares = {}
    for measure in ("rmse", "mae"):
        scores = np.array([_score(paper, *setting, measure) for setting in settings])
        shares[measure] = {
            name: np.corrcoef(rates[kept], scores[kept])[0, 1] ** 2
            for name, kept in subsets.items()
        }
    return pd.DataFrame(shares)
