"""Our Normal fits beside flexmix's: their log-likelihoods, and the K that BIC selects."""

import pandas as pd

from spmoe.report.audit.stored_run import paper_values
from spmoe.report.estimates import Estimates, two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, fixed
from spmoe.study.further.other_methods import FLEXMIX, FLEXMIX_DEFAULTS, PLAIN_EM
from spmoe.study.simulation.monte_carlo import mean_and_mcse, percent_and_mcse, select_fits
from spmoe.tables.content import Cell, Table, text_cells

# flexmix corrects its variances for degrees of freedom, which costs it about 0.01.
AGREEMENT = 0.1

_DATA_SET = ["case", "replication"]
_OURS = "spmoe"


def likelihood_gaps(rows: pd.DataFrame, method: str, experts: int) -> pd.Series:
    """Our log-likelihood less the method's, on each data set that both fitted."""
    fits = rows[(rows["experts"] == experts) & (rows["status"] != "failed")].set_index(_DATA_SET)
    ours, theirs = (fits.loc[fits["method"] == m, "log_likelihood"] for m in ("normal", method))
    return (ours - theirs).dropna()


def likelihood_section(rows: pd.DataFrame) -> Section:
    body, findings = [], []
    for method in (FLEXMIX, FLEXMIX_DEFAULTS):
        phrases = []
        for experts, fits in rows[rows["method"] == method].groupby("experts"):
            gaps = likelihood_gaps(rows, method, experts)
            ours, theirs = (gaps > AGREEMENT).sum(), (gaps < -AGREEMENT).sum()
            same = len(gaps) - ours - theirs
            counts = text_cells(
                method, experts, len(fits), len(fits) - len(gaps), same, ours, theirs
            )
            body.append([*counts, estimate_cell(mean_and_mcse(gaps), 2)])
            differing = f" (ours higher in {ours}, lower in {theirs})" if same < len(gaps) else ""
            phrases.append(f"{same} of {len(gaps)} at K = {experts}{differing}")
        findings.append(
            f"The log-likelihood of {method} agrees with that of our Normal fit in "
            f"{'; '.join(phrases)}."
        )
    header = ("Data sets", "No fit", "Agree", "Ours higher", "flexmix higher", "Mean difference")
    table = Table(
        "flexmix_likelihoods",
        "Our Normal fit's log-likelihood against flexmix's, on the same data sets",
        [text_cells("Method", "K", *header)],
        body,
        stub_columns=2,
        note=f"n = {rows['n'].iloc[0]}, all cases together. Two values agree if they are within "
        f"{AGREEMENT:g}. The difference is ours minus flexmix's. {MCSE_NOTE} By default flexmix "
        "removes an expert with under 5% of the rows, which counts as no fit. It puts no bound on "
        "scales, so it can reach higher values with a narrow expert on a few rows.",
    )
    return Section(findings, [table])


def selection_section(rows: pd.DataFrame, true_experts: int) -> Section:
    counts, n = sorted(rows["experts"].unique()), rows["n"].iloc[0]
    selected = select_fits(rows.replace({"method": {"normal": _OURS}}), "bic")
    methods = [_OURS, PLAIN_EM, FLEXMIX_DEFAULTS]
    chosen = selected.pivot(index=_DATA_SET, columns="method", values="experts")
    chosen = chosen.reindex(columns=methods).dropna().astype(int)
    paper, body = Estimates(paper_values()), []
    key = {"table": 2, "n": n, "method": "normal", "criterion": "bic"}
    for case in rows["case"].unique():
        own = chosen[chosen.index.get_level_values("case") == case]
        for method in methods:
            shares = [estimate_cell(percent_and_mcse(own[method] == k), 0) for k in counts]
            body.append(text_cells(case, method) + shares)
        printed = [
            fixed(paper.value(data=case, experts=k, quantity="selected_percent", **key), 1)
            for k in counts
        ]
        if any(printed):
            body.append([*text_cells(case, "The paper"), *(Cell(p or "n/a") for p in printed)])
    table = Table(
        "flexmix_selection",
        "How often BIC selects each K for Normal experts, by the way of fitting",
        two_level_header(["Case", "Fit"], [("Selected (%)", [f"K = {k}" for k in counts])]),
        body,
        stub_columns=2,
        note=f"{counted(len(chosen), 'data set')} in all, at n = {n}. {MCSE_NOTE} spmoe is the "
        "study's search, and plain EM the audit's single random start. The paper's row is its "
        "Table 2.",
    )
    findings = [
        _selection_finding(f"more than {true_experts}", chosen > true_experts),
        _selection_finding(f"fewer than {true_experts}", chosen < true_experts),
    ]
    return Section(findings if len(chosen) > 1 else [], [table])


def _selection_finding(how_many: str, events: pd.DataFrame) -> str:
    percent = 100 * events.astype(float)
    change, error = mean_and_mcse(percent[FLEXMIX_DEFAULTS] - percent[PLAIN_EM])
    rates = percent.mean()
    return (
        f"BIC selects {how_many} Normal experts in {rates[FLEXMIX_DEFAULTS]:.0f}% of "
        f"{len(events)} data sets with flexmix's defaults, in {rates[PLAIN_EM]:.0f}% with the "
        f"audit's plain EM, and in {rates[_OURS]:.0f}% with our search. The first two differ by "
        f"{change:+.1f} ± {error:.1f} points."
    )
