"""The summary of when NPMLE is worth choosing."""

from itertools import product

import pandas as pd

from spmoe.report.audit.checks import LEVEL, Measure, percent_change
from spmoe.report.audit.error_parts import change_cell
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, in_paper_order, listing, method_label
from spmoe.report.table_content import Cell, Table, text_cells
from spmoe.study.further.extensions.error_shapes import KNOWN
from spmoe.study.simulation.monte_carlo import mean_and_mcse

_MEASURES = {"expert_error": "Coefficients", "slope_error": "Slopes"}


def section(rows: pd.DataFrame, margin: float) -> Section:
    cases, methods = list(rows["case"].unique()), in_paper_order(rows["method"])
    by_model = dict(list(rows.set_index("replication").groupby(["case", "method"])))

    def against_t(case: str, measure: str) -> Measure:
        ours, theirs = (by_model.get((case, m), rows[:0])[measure] for m in ("npmle", "t"))
        return percent_change(ours, theirs, 1)

    body = []
    for measure, name in _MEASURES.items():
        for method in methods:
            label = "Labels and density known" if method == KNOWN else method_label(method)
            errors = [estimate_cell(mean_and_mcse(by_model[c, method][measure]), 3) for c in cases]
            body.append(text_cells(name, label) + errors)
        changes = [change_cell(against_t(case, measure)) for case in cases]
        body.append([Cell(name), Cell("NPMLE against t (%)"), *changes])
    table = Table(
        "error_shapes",
        "The experts' mean error under each error distribution",
        [text_cells("Error in", "Fit", *cases)],
        body,
        stub_columns=2,
        note=f"{counted(rows['replication'].max(), 'replication')} at n = {rows['n'].iloc[0]}. "
        f"{MCSE_NOTE} For a change it gives half the {LEVEL:.0%} interval. The fit that knows each "
        "row's expert and the true density, and starts from the truth, is the limit. Under skewed "
        "errors a symmetric family moves the intercept from the mean towards the mode.",
    )
    findings = []
    for (measure, name), (word, sign) in product(_MEASURES.items(), (("below", -1), ("above", 1))):
        clear = [
            f"{case} ({change.show(change.estimate)})"
            for case in cases
            if min(sign * (change := against_t(case, measure)).low, sign * change.high) > margin
        ]
        findings.append(
            f"The cases where NPMLE's error in the experts' {name.lower()} is clearly more than "
            f"{margin:g}% {word} t's: {listing(clear) or 'none'}."
        )
    return Section(findings if {"npmle", "t"} <= set(methods) else [], [table])
