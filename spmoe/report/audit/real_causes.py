"""What is tried on a difference in Tables 4-7 or a label-change rate, and what is observed."""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from spmoe.report.audit.agreement import CRITERION_TOLERANCE
from spmoe.report.audit.causes import Observation, Trial
from spmoe.report.audit.optima import Model, distances, optimum_parameters
from spmoe.report.audit.scale_bounds import bounded_fits
from spmoe.report.audit.simulation_causes import PLAIN_EM
from spmoe.report.audit.sources import Sources
from spmoe.report.audit.stored_run import PAPER_SURVEY, PAPER_SURVEY_ROWS, UNFITTED_DF, StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import TONE_DATA
from spmoe.report.tables import read_facts
from spmoe.study.tidy import rows_of
from spmoe.study.trials.one_line import unfitted_t_bic

UNFITTED_T = "a one-expert t left at the least-squares fit"
LABEL_SWITCHING = "clusters compared without matching their labels"

_BOUND = (
    "NPMLE's likelihood depends on the lower bound on its scales, and its BIC on how support "
    "points are counted. The paper states neither."
)


def real_data_trials(cell: Any, sources: Sources) -> Iterator[Trial]:
    run, paper = sources.run, sources.paper
    if cell.data == PAPER_SURVEY:
        return
    if cell.table == "text":
        yield from _switched_labels(cell, sources)
        return
    model = {"data": cell.data, "method": cell.method, "experts": int(cell.experts)}
    if cell.table == "5":
        yield from _renumbered(cell, run, paper, model)
    if (cell.table, cell.method, cell.experts) == ("4", "t", "1"):
        yield _unfitted_t(cell, run, paper)
    optima, plain = run.read("tone/optima.csv"), sources.plain_em("tone")
    ends = {PLAIN_EM: plain[~plain["discarded"]], "a lower local optimum": optima[~optima["kept"]]}
    for cause, fits in ends.items():
        if len(own := rows_of(fits, **model)):
            # Among many fits one number can match by luck, so both criteria must.
            lack = "that fit lacks the printed BIC or ICL"
            yield _best_try(cause, own, distances(own, paper), cell, lack)
    if cell.method == "npmle":
        for cause, fits in bounded_fits(run, int(cell.experts)):
            # Some bound would meet any one value, so a bound must serve both data sets.
            gaps = distances(fits, paper).groupby(fits["setting"]).transform("max")
            own, lack = rows_of(fits, **model), "it lacks a printed BIC or ICL of this K"
            yield _best_try(cause, own, gaps[own.index], cell, lack)


def _unfitted_t(cell: Any, run: StoredRun, paper: Estimates) -> Trial:
    """With one expert, ICL is BIC. Some df would meet any one value, so it must meet both."""
    values, gaps = {}, []
    for data in TONE_DATA:
        model = {"data": data, "method": "t", "experts": 1}
        rows = rows_of(run.read("tone/clusters.csv"), **model)
        X, y = rows[["stretchratio"]].to_numpy(), rows["tuned"].to_numpy()
        values[data] = unfitted_t_bic(X, y, UNFITTED_DF)
        gaps.append(abs(values[data] - paper.value(table=4, quantity="bic", **model)))
    evidence = (
        f"The least-squares line, with its residuals' SD as the scale and {UNFITTED_DF} degrees of "
        f"freedom, gives {values[cell.data]:.3f}. Those may be starting values."
    )
    unmet = "it misses the other data set" if max(gaps) > CRITERION_TOLERANCE else ""
    return Trial(UNFITTED_T, values[cell.data], evidence, unmet)


def _best_try(cause: str, fits: pd.DataFrame, gaps: pd.Series, cell: Any, lack: str) -> Trial:
    """The fit with the printed criteria, by its `gaps`; failing that, the nearest in this value."""

    def value(fit: pd.Series) -> float:
        if cell.table == "4":
            return fit[cell.quantity]
        return optimum_parameters(fit)[int(cell.expert), cell.quantity]

    values, has_criteria = fits.apply(value, axis=1), gaps.min() <= CRITERION_TOLERANCE
    best = (gaps if has_criteria else (values - cell.paper).abs()).idxmin()
    fit = fits.loc[best]
    where = f"With no scale below {fit['setting']}," if "setting" in fit else "There"
    evidence = (
        f"{where} BIC is {fit['bic']:.2f} and ICL {fit['icl']:.2f}, both as printed, with a "
        f"log-likelihood of {fit['log_likelihood']:.2f}. This value is {values[best]:.3f}."
    )
    return Trial(cause, values[best], evidence, "" if has_criteria else lack)


def _renumbered(cell: Any, run: StoredRun, paper: Estimates, model: Model) -> Iterator[Trial]:
    """Experts are numbered by proportion, so two similar proportions can swap their numbers."""

    def value(numbers: Estimates, expert: int, quantity: str) -> float:
        return numbers.value(table=5, expert=expert, quantity=quantity, **model)

    def gap(order: tuple[int, ...]) -> float:
        return sum(
            abs(value(run.numbers, ours, quantity) - value(paper, printed, quantity))
            for printed, ours in enumerate(order, start=1)
            for quantity in ("intercept", "stretchratio")
        )

    partner = min(permutations(range(1, model["experts"] + 1)), key=gap)[int(cell.expert) - 1]
    if partner != int(cell.expert):
        evidence = f"The paper's expert {cell.expert} has nearly the line of our expert {partner}."
        yield Trial(
            "numbering the experts otherwise", value(run.numbers, partner, cell.quantity), evidence
        )


def _switched_labels(cell: Any, sources: Sources) -> Iterator[Trial]:
    """Compare the clusters under each numbering, for the fits nearest the printed ones."""
    fits = [_clusterings(sources, {"data": data, "method": cell.method}) for data in TONE_DATA]
    gaps = [distances(own, sources.paper).dropna() for own in fits]
    if any(gap.empty for gap in gaps):
        return
    nearest = [own.loc[gap.idxmin()] for own, gap in zip(fits, gaps, strict=True)]
    before, after = (np.array(fit["clusters"].split(), int) - 1 for fit in nearest)
    numberings = permutations(range(max(fit["experts"] for fit in nearest)))
    rates = [100 * np.mean(before != np.array(order)[after[: len(before)]]) for order in numberings]
    value = min(rates, key=lambda rate: abs(rate - cell.paper))
    evidence = (
        f"Between the two fits with the printed criteria, one of the {len(rates)} numberings "
        f"changes {value * len(before) / 100:.0f} of {len(before)} labels. With the labels "
        f"matched, {min(rates):.1f}% change."
    )
    unmet = ""
    if max(gap.min() for gap in gaps) > CRITERION_TOLERANCE:
        unmet = "those fits lack the printed criteria"
    elif value == min(rates):
        unmet = "that numbering is the best matching"
    yield Trial(LABEL_SWITCHING, value, evidence, unmet)


def _clusterings(sources: Sources, model: Model) -> pd.DataFrame:
    """The criteria and clusters at the paper's K: of plain EM's ends, and of our best fit."""
    run = sources.run
    best = rows_of(run.tone_fits, **model, reported=True)
    labels = [
        " ".join(map(str, rows_of(run.read("tone/clusters.csv"), **model, experts=k)["cluster"]))
        for k in best["experts"]
    ]
    plain = rows_of(sources.plain_em("tone"), **model).dropna(subset="clusters")
    return pd.concat([plain, best.assign(clusters=labels)], ignore_index=True)


def real_data_observation(cell: Any, run: StoredRun, paper: Estimates) -> Observation:
    if cell.data == PAPER_SURVEY:
        return _about_survey(run)
    if cell.table == "text":
        return Observation(conjecture=_BOUND if cell.method == "npmle" else "")
    model = {"data": cell.data, "method": cell.method, "experts": int(cell.experts)}
    fit = rows_of(run.tone_fits, **model).iloc[0]
    if cell.method == "npmle":
        return Observation(
            "NPMLE reaches other fits on the tone data",
            f"Our fit has log-likelihood {fit['log_likelihood']:.2f} and "
            f"{fit['n_parameters']:.0f} parameters, with no scale below {fit['min_scale']:.3g}.",
            _BOUND,
        )
    bic = paper.value(table=4, quantity="bic", **model)
    implied = (fit["n_parameters"] * math.log(fit["n_rows"]) - bic) / 2
    seen = (
        f"With {fit['n_parameters']:.0f} parameters the printed BIC means a log-likelihood of "
        f"{implied:.2f}. Ours is {fit['log_likelihood']:.2f}."
    )
    if bic - fit["bic"] > CRITERION_TOLERANCE:
        guess = "The paper's fit may be a lower local optimum that none of our starts reaches."
        return Observation("our likelihood is higher", seen, guess)
    if fit["bic"] - bic > CRITERION_TOLERANCE:
        guess = "The paper may allow a narrower or smaller expert than we do."
        return Observation("the paper's likelihood is higher", seen, guess)
    return Observation("", seen, "The likelihood may be flat around this fit.")


def _about_survey(run: StoredRun) -> Observation:
    n_rows = read_facts(run.results / PAPER_SURVEY)["n_rows"]
    if n_rows == PAPER_SURVEY_ROWS:
        return Observation()
    return Observation(
        "the KNHANES sample has another size",
        f"The file has {n_rows:,} complete rows; the paper states {PAPER_SURVEY_ROWS:,}.",
        "The paper's sample is probably not the one analysed here.",
    )
