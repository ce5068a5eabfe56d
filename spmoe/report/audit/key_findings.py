"""The few findings that open the report. Each is computed, and left out if the run lacks it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from spmoe.report.audit import checks
from spmoe.report.audit.agreement import CRITERION_TOLERANCE, DIFFERS, NOT_RUN
from spmoe.report.audit.causes import UNEXPLAINED
from spmoe.report.audit.checks import Claim, directions, estimate_range
from spmoe.report.audit.consistency import explained_by_one_expert
from spmoe.report.audit.real_claims import SELECTION_CLAIMS
from spmoe.report.audit.simulation_causes import ONE_EXPERT
from spmoe.report.audit.stored_run import PAPER_METHODS, StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import listing, method_label

Claims = Mapping[str, Claim]  # by name

_NEARLY_ALL = 0.9  # of the variance


class Finding(NamedTuple):
    holds: bool  # whether it is as the paper says
    title: str
    text: str
    link: str  # to the evidence


def key_findings(
    run: StoredRun, cells: pd.DataFrame, claims: Sequence[Claim], paper: Estimates
) -> list[Finding]:
    """Those that hold come first."""
    named = {claim.name: claim for claim in claims}
    found = [
        robustness(named),
        outliers(named),
        against_t(named),
        stability(named),
        prediction(cells, paper),
        npmle_tone(cells),
        tone(run.tone_fits, named, paper),
    ]
    return sorted(filter(None, found), key=lambda finding: not finding.holds)


def robustness(claims: Claims) -> Finding | None:
    """The paper's main result, and how NPMLE's parameter error compares with Normal's."""
    light, heavy = (estimate_range(claims[n].checks) for n in ("little_lost", "normal_suffers"))
    if not (light and heavy):
        return None
    main = [claims[name].verdict for name in ("little_lost", "nearly_best", "two_experts_found")]
    holds = set(main) == {checks.SUPPORTED}
    text = (
        f"Its parameter error differs from Normal's by {light} under Normal errors, and by {heavy} "
        "under heavy tails."
    )
    if claims["normal_overfits"].verdict == checks.SUPPORTED:
        text += " There Normal often adds a third expert."
    return Finding(
        holds,
        "The main result: NPMLE estimates best or nearly, and finds the true experts."
        if holds
        else "This run does not confirm every part of the paper's main result.",
        text,
        "report-claims.html#nearly_best",
    )


def outliers(claims: Claims) -> Finding | None:
    claim = claims["robust_fits_unmoved"]
    if claim.verdict != checks.SUPPORTED:
        return None
    title = "On the tone data, outliers barely move the two-expert fits of t and NPMLE."
    return Finding(True, title, "", f"report-claims.html#{claim.name}")


def against_t(claims: Claims) -> Finding | None:
    """The paper claims a lead in Cases III-VI. The other two are given too."""
    claim = claims["beats_t"]
    if claim.verdict == checks.NOT_RUN:
        return None
    text = f"In Cases III-VI its error is {directions(claim.checks, extremes=True)}."
    compared = [c for c in claims["nearly_best"].checks if c.label.endswith("against t")]
    others = {"II": "In Case II, where t is the true model,", "I": "In Case I"}
    for case, opening in others.items():
        own = [check for check in compared if check.label.startswith(f"Case {case},")]
        if estimate_range(own):
            text += f" {opening} it is {directions(own, extremes=True)}."
    holds = claim.verdict == checks.SUPPORTED
    title = "NPMLE estimates better than t." if holds else "NPMLE has no clear lead over t."
    return Finding(holds, title, text, f"report-claims.html#{claim.name}")


def stability(claims: Claims) -> Finding | None:
    """The two claims of greater stability, if either is contradicted."""
    phrases = {"varies_less": "errors vary less", "selects_more_stably": "choice of K is steadier"}
    against = [name for name in phrases if claims[name].verdict == checks.CONTRADICTED]
    if not against:
        return None
    title = f"We do not find that NPMLE's {', or that its '.join(phrases[n] for n in against)}."
    text = " ".join(claims[name].evidence for name in against)
    return Finding(False, title, text, f"report-claims.html#{against[0]}")


def prediction(cells: pd.DataFrame, paper: Estimates) -> Finding | None:
    """Whether Table 3 follows from Table 2's selections of one expert."""
    shares = explained_by_one_expert(paper)
    if shares.loc["all"].min() < _NEARLY_ALL:
        return None
    text = (
        f"In its own tables, that rate accounts for {shares.loc['all', 'rmse']:.0%} of the "
        f"variance in RMSE and {shares.loc['all', 'mae']:.0%} in MAE."
    )
    rates = cells.query("quantity == 'selected_percent' and experts == '1'")["ours"].dropna()
    if len(rates) and rates.max() == 0:
        text += " Our fits never select one, so a few of the paper's larger fits may have failed."
    case_vi = cells.query("table == '3' and data == 'VI' and method == 't'")
    if set(case_vi["cause"]) == {ONE_EXPERT}:
        text += " That rate also gives t's poor prediction in Case VI."
    title = "The paper's differences in prediction follow its occasional selection of one expert."
    return Finding(False, title, text, "report-consistency.html#one-expert")


def npmle_tone(cells: pd.DataFrame) -> Finding | None:
    """Whether most of NPMLE's numbers in Tables 4 and 5 differ."""
    own = cells[cells["verdict"] != NOT_RUN].query("table in ['4', '5'] and method == 'npmle'")
    differing = (own["verdict"] == DIFFERS).sum()
    if differing <= len(own) / 2:
        return None
    unexplained, in_all = ((each["cause"] == UNEXPLAINED).sum() for each in (own, cells))
    return Finding(
        False,
        "NPMLE's tone results in Tables 4 and 5 do not reproduce.",
        f"Of their {len(own)} numbers {differing} differ, and they are {unexplained} of the "
        f"{in_all} unexplained ones. They depend on a bound on scales that the paper "
        "does not state.",
        "report-differences.html#bounds",
    )


def tone(fits: pd.DataFrame, claims: Claims, paper: Estimates) -> Finding | None:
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
    return Finding(False, title, text, "report-differences.html#optima")
