"""The paper's three methods beside the other error families, with paired differences."""

import pandas as pd

from spmoe.report.estimates import two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, in_paper_order, listing, method_label
from spmoe.report.table_content import Cell, Table, text_cells
from spmoe.study.simulation.monte_carlo import mean_and_mcse, select_fits

# A finding needs a difference of this many standard errors: with some forty comparisons, a
# threshold of two would give two findings by chance.
CLEAR = 3

_MEASURES = {  # heading, and decimals
    "error": ("Parameter error", 3),
    "expert_error": ("Experts' error", 3),
    "true_k": ("True K selected (%)", 0),
    "rmse": ("RMSE", 3),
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

    def clear_cases(method: str, measure: str, sign: int) -> str:
        decimals, found = _MEASURES[measure][1], []
        for case in cases:
            change, error = difference(case, method, measure)
            if sign * change > CLEAR * error:
                found.append(f"{case} ({change:+.{decimals}f} ± {error:.{decimals}f})")
        return listing(found) or "no case"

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
    groups = [(heading, ["Mean", f"Less {against}"]) for heading, _ in _MEASURES.values()]
    table = Table(
        "families",
        f"Each error family, and its difference from {against} on the same data sets",
        two_level_header(["Case", "Method"], groups),
        body,
        stub_columns=2,
        note=f"{counted(rows['replication'].max(), 'replication')} at n = {rows['n'].iloc[0]}. "
        f"{MCSE_NOTE} The errors are those of Table 1, with K known. The other columns are of the "
        f"fit that BIC selects. {(rows['status'] == 'failed').sum()} of {len(rows):,} fits failed.",
    )
    findings = [
        f"Against {against}, {method_label(method)} has a smaller error in the experts' "
        f"coefficients in {clear_cases(method, 'expert_error', -1)}, and a larger one in "
        f"{clear_cases(method, 'expert_error', 1)}. It selects the true K more often in "
        f"{clear_cases(method, 'true_k', 1)}, and less often in "
        f"{clear_cases(method, 'true_k', -1)}."
        for method in methods
        if method != baseline
    ]
    rule = (
        f"Between families, only differences of over {CLEAR} Monte Carlo standard errors are named."
    )
    return Section([*findings, rule] if findings else [], [table])
