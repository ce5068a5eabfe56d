"""Causes of differences in Tables 4-7 and the label-change rates."""

import math
from itertools import permutations
from typing import Any

from spmoe.report.audit.agreement import COEFFICIENT_TOLERANCE, CRITERION_TOLERANCE
from spmoe.report.audit.causes import Cause
from spmoe.report.audit.optima import matching_optimum, optimum_parameters, rows_of
from spmoe.report.audit.run import PAPER_SURVEY, PAPER_SURVEY_ROWS, Run
from spmoe.report.estimates import Estimates
from spmoe.report.tables import read_facts

_BOUND = (
    "NPMLE's likelihood depends on the lower bound on its scales, and its BIC on how support "
    "points are counted. The paper states neither."
)


def real_data_cause(cell: Any, run: Run, paper: Estimates) -> Cause:
    if cell.data == PAPER_SURVEY:
        return _survey(run)
    if cell.table == "text":
        return _label_change(cell, run)
    model = {"data": cell.data, "method": cell.method, "experts": int(cell.experts)}
    if cell.table == "5" and (relabelled := _relabelled(cell, run, paper, model)):
        return relabelled
    return _tone_fit(cell, run, paper, model)


def _tone_fit(cell: Any, run: Run, paper: Estimates, model: dict[str, Any]) -> Cause:
    """Compare whole fits: a criterion or coefficient differs because the fit behind it does."""
    fit = rows_of(run.tone_fits, model).iloc[0]
    bic, icl = (paper.value(table=4, quantity=q, **model) for q in ("bic", "icl"))
    optimum = matching_optimum(run, paper, model)
    if optimum is not None:
        evidence = (
            f"One of our local optima has BIC {optimum['bic']:.2f} and ICL {optimum['icl']:.2f}, "
            f"against the printed {bic:.2f} and {icl:.2f}. Its log-likelihood is "
            f"{optimum['log_likelihood']:.2f}; our best is {fit['log_likelihood']:.2f}."
        )
        if cell.table == "5":
            value = optimum_parameters(optimum)[int(cell.expert), cell.quantity]
            evidence += f" There this value is {value:.3f}."
            if abs(value - cell.paper) > cell.tolerance:
                return Cause(evidence=evidence)
        return Cause("the paper's fit is a lower local optimum", evidence)
    if model["method"] == "npmle":
        return Cause(
            evidence=f"Our fit has log-likelihood {fit['log_likelihood']:.2f} and "
            f"{fit['n_parameters']:.0f} parameters, with no scale below {fit['min_scale']:.3g}.",
            pattern="NPMLE reaches other fits on the tone data",
            conjecture=_BOUND,
        )
    implied = (fit["n_parameters"] * math.log(fit["n_rows"]) - bic) / 2
    evidence = (
        f"With {fit['n_parameters']:.0f} parameters the printed BIC means a log-likelihood of "
        f"{implied:.2f}. Ours is {fit['log_likelihood']:.2f}."
    )
    if bic - fit["bic"] > CRITERION_TOLERANCE:
        guess = "The paper may restrict the degrees of freedom, or stop its iterations earlier."
        conjecture = guess if model["method"] == "t" else ""
        return Cause("our likelihood is higher", evidence, conjecture=conjecture)
    if fit["bic"] - bic > CRITERION_TOLERANCE:
        guess = "The paper may allow a narrower expert than our bound on scales does."
        return Cause(evidence=evidence, conjecture=guess)
    return Cause(evidence=evidence, conjecture="The likelihood may be flat around this fit.")


def _relabelled(cell: Any, run: Run, paper: Estimates, model: dict[str, Any]) -> Cause | None:
    """Experts are numbered by proportion, so two similar proportions can swap their numbers."""
    ours = run.numbers
    experts = tuple(range(1, model["experts"] + 1))

    def gap(our_expert: int, printed_expert: int, quantity: str) -> float:
        setting = {"table": 5, "quantity": quantity, **model}
        printed = paper.value(expert=printed_expert, **setting)
        return abs(ours.value(expert=our_expert, **setting) - printed)

    order = min(
        permutations(experts),
        key=lambda order: sum(
            gap(ours_is, printed, quantity)
            for printed, ours_is in enumerate(order, start=1)
            for quantity in ("intercept", "stretchratio")
        ),
    )
    partner = order[int(cell.expert) - 1]
    if gap(partner, int(cell.expert), cell.quantity) > COEFFICIENT_TOLERANCE:
        return None
    return Cause(
        "the experts are numbered differently",
        f"The paper's expert {cell.expert} is nearest our expert {partner}, and agrees with it.",
    )


def _label_change(cell: Any, run: Run) -> Cause:
    changes = run.read("tone/label_changes.csv")
    change = rows_of(changes, {"method": cell.method, "choice": "reported"}).iloc[0]
    clusters = max(change["experts_original"], change["experts_outliers"])
    # A matching drawn at random keeps 1/K of the labels on average, so the best keeps no fewer.
    most = 100 * (1 - 1 / clusters)
    if cell.paper > most:
        return Cause(
            "the paper's labels were not matched",
            f"With {clusters} clusters, the best matching of labels can change at most {most:.1f}% "
            "of them. The printed rate must count renamed clusters as changes.",
        )
    return Cause(conjecture=_BOUND if cell.method == "npmle" else "")


def _survey(run: Run) -> Cause:
    n_rows = read_facts(run.results / PAPER_SURVEY)["n_rows"]
    if n_rows == PAPER_SURVEY_ROWS:
        return Cause()
    return Cause(
        evidence=f"The file has {n_rows:,} complete rows; the paper states {PAPER_SURVEY_ROWS:,}.",
        pattern="the KNHANES sample has another size",
        conjecture="The paper's sample is probably not the one analysed here.",
    )
