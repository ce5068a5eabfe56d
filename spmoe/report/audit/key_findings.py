"""The few findings that open the report. Each is computed, and left out if the run lacks it."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from spmoe.report.audit import checks
from spmoe.report.audit.agreement import CRITERION_TOLERANCE
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.consistency import explained_by_one_expert
from spmoe.report.audit.real_claims import SELECTION_CLAIMS
from spmoe.report.audit.simulation_causes import ONE_EXPERT
from spmoe.report.audit.stored_run import PAPER_METHODS, StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import listing, method_label

_NEARLY_ALL = 0.9  # of the variance


class Finding(NamedTuple):
    title: str
    text: str
    anchor: str  # of the report's section with the evidence


def key_findings(
    run: StoredRun, cells: pd.DataFrame, claims: Sequence[Claim], paper: Estimates
) -> list[Finding]:
    named = {claim.name: claim for claim in claims}
    found = [robustness(named), prediction(cells, paper), tone(run.tone_fits, named, paper)]
    return [finding for finding in found if finding]


def robustness(claims: dict[str, Claim]) -> Finding | None:
    """How NPMLE's parameter error compares with its rivals'."""
    ranges = [checks.estimate_range(claims[name].checks) for name in ("normal_suffers", "beats_t")]
    normal, t = (extremes and " to ".join(extremes) for extremes in ranges)
    if not (normal and t):
        return None
    main = [claims[name].verdict for name in ("little_lost", "nearly_best", "two_experts_found")]
    holds = set(main) == {checks.SUPPORTED}
    return Finding(
        "The main result holds: NPMLE estimates best or nearly, and finds the true experts."
        if holds
        else "This run does not confirm every part of the paper's main result.",
        f"Under heavy tails its parameter error differs from Normal's by {normal}, and from t's "
        f"by {t}. Against t it is {checks.directions(claims['beats_t'].checks)}.",
        "conclusions",
    )


def prediction(cells: pd.DataFrame, paper: Estimates) -> Finding | None:
    """Whether Table 3 follows from Table 2's selections of one expert."""
    shares = explained_by_one_expert(paper)
    if shares.loc["all"].min() < _NEARLY_ALL:
        return None
    text = (
        "In the paper's own tables, the rate of K = 1 accounts for "
        f"{shares.loc['all', 'rmse']:.0%} of the variance in RMSE and "
        f"{shares.loc['all', 'mae']:.0%} in MAE."
    )
    rates = cells.query("quantity == 'selected_percent' and experts == '1'")["ours"].dropna()
    if len(rates) and rates.max() == 0:
        text += " Our fits never select it, so a few of the paper's larger fits may have failed."
    case_vi = cells.query("table == '3' and data == 'VI' and method == 't'")
    if set(case_vi["cause"]) == {ONE_EXPERT}:
        text += " That rate also gives t's poor prediction in Case VI."
    title = "The paper's differences in prediction follow its occasional selection of one expert."
    return Finding(title, text, "one-expert")


def tone(fits: pd.DataFrame, claims: dict[str, Claim], paper: Estimates) -> Finding | None:
    """Whether the contradicted selections on the tone data all come from better optima."""
    contradicted = [n for n in SELECTION_CLAIMS if claims[n].verdict == checks.CONTRADICTED]
    others, gains = [], []
    for fit in fits[fits["selected_bic"] & fits["method"].isin(PAPER_METHODS)].itertuples():
        place = {"table": 4, "data": fit.data, "method": fit.method, "quantity": "bic"}
        printed = pd.Series({k: paper.value(experts=k, **place) for k in (1, 2, 3)})
        if fit.experts != printed.idxmin():
            others.append(fit)
            gains.append(printed.get(fit.experts, float("nan")) - fit.bic)
    if not (contradicted and others and all(gain > CRITERION_TOLERANCE for gain in gains)):
        return None
    moved = [method for method in PAPER_METHODS if method in {fit.method for fit in others}]
    kept = [method for method in PAPER_METHODS if method in set(fits["method"]) - set(moved)]
    total = sum(claim.verdict == checks.CONTRADICTED for claim in claims.values())
    text = (
        f"The better fits' BICs at K = {listing(sorted({fit.experts for fit in others}))} are "
        f"{min(gains):.0f} to {max(gains):.0f} below the printed ones, so BIC selects them. "
        f"This one finding is behind {len(contradicted)} of the {total} contradicted conclusions."
    )
    title = f"On the tone data we find better optima for {listing(map(method_label, moved))}"
    title += f"; {listing(map(method_label, kept))} selects K as the paper says." if kept else "."
    return Finding(title, text, "tone")
