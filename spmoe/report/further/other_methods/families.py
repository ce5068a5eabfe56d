"""The paper's three methods beside the other error families, with paired differences."""

from collections.abc import Iterator

import pandas as pd

from spmoe.report.estimates import two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, in_paper_order, listing, method_label
from spmoe.study.simulation.monte_carlo import mean_and_mcse, select_fits
from spmoe.tables.content import Cell, Table, text_cells

# A finding needs a difference of this many standard errors. Among 80 comparisons, a threshold of
# two would give four findings by chance.
CLEAR = 3
# With fewer replications the standard errors are too rough for that rule.
LEAST_REPLICATIONS = 20

_MEASURES = {  # heading, and decimals
    "error": ("Parameter error", 3),
    "expert_error": ("Experts' error", 3),
    "true_k": ("True K selected (%)", 0),
    "rmse": ("RMSE", 3),
}
_FINDINGS = {  # by measure, and the sign of the difference
    ("expert_error", -1): "has a smaller error in the experts' coefficients",
    ("expert_error", 1): "has a larger error in the experts' coefficients",
    ("true_k", 1): "selects the true K more often (in percentage points)",
    ("true_k", -1): "selects the true K less often (in percentage points)",
}


def scores(rows: pd.DataFrame, true_experts: int) -> pd.DataFrame:
    """The measures by case, method and replication: errors at the true K, the rest at BIC's."""
    key = ["case", "method", "replication"]
    known = rows[(rows["experts"] == true_experts) & (rows["status"] != "failed")].set_index(key)
    chosen = select_fits(rows, "bic").set_index(key)
    chosen = chosen.assign(true_k=100 * (chosen["experts"] == true_experts).astype(float))
    return known[["error", "expert_error"]].join(chosen[["true_k", "rmse"]], how="outer")


def section(rows: pd.DataFrame, true_experts: int) -> Section:
    cases, methods = list(rows["case"].unique()), in_paper_order(rows["method"])
    baseline = "npmle" if "npmle" in methods else methods[0]
    every = pd.MultiIndex.from_product([cases, methods, rows["replication"].unique()])
    measured = scores(rows, true_experts).reindex(every).sort_index()

    def mean(case: str, method: str, measure: str) -> tuple[float, float]:
        return mean_and_mcse(measured.loc[(case, method), measure].dropna())

    def difference(case: str, method: str, measure: str) -> tuple[float, float]:
        own, other = (measured.loc[(case, name), measure] for name in (method, baseline))
        return mean_and_mcse((own - other).dropna())

    def clear_differences(method: str) -> Iterator[str]:
        for (measure, sign), words in _FINDINGS.items():
            decimals, found = _MEASURES[measure][1], []
            for case in cases:
                change, error = difference(case, method, measure)
                if sign * change > CLEAR * error:
                    found.append(f"{case} ({change:+.{decimals}f} ± {error:.{decimals}f})")
            if found:
                yield f"{words} in {listing(found)}"

    body = []
    for case in cases:
        for method in methods:
            row = text_cells(case, method_label(method))
            for measure, (_, decimals) in _MEASURES.items():
                paired = estimate_cell(difference(case, method, measure), decimals)
                row += [estimate_cell(mean(case, method, measure), decimals)]
                row += [Cell() if method == baseline else paired]
            body.append(row)
    against = method_label(baseline)
    groups = [(heading, ["mean", f"minus {against}"]) for heading, _ in _MEASURES.values()]
    table = Table(
        "families",
        f"Each error family, and its difference from {against} on the same data sets",
        two_level_header(["Case", "Method"], groups),
        body,
        stub_columns=2,
        note=f"{counted(rows['replication'].max(), 'replication')} at n = {rows['n'].iloc[0]}. "
        f"{MCSE_NOTE} The findings name differences of over {CLEAR} standard errors in the "
        "experts' error or the selection of K. The errors are those of Table 1, with K known. The "
        "other columns are of the fit that BIC selects. "
        f"{(rows['status'] == 'failed').sum()} of {len(rows):,} fits failed.",
    )
    if rows["replication"].max() < LEAST_REPLICATIONS:
        return Section(["There are too few replications to tell the families apart."], [table])
    findings = [
        f"Against {against}, {method_label(method)} "
        f"{'; and it '.join(clear_differences(method)) or 'shows no clear difference'}."
        for method in methods
        if method != baseline
    ]
    return Section(findings, [table])
