"""The summary of when NPMLE, and its skewed form, are worth choosing."""

from itertools import product

import pandas as pd

from spmoe.report.audit.checks import LEVEL, Measure, percent_change
from spmoe.report.audit.error_parts import change_cell
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, in_paper_order, listing, method_label
from spmoe.study.further.extensions.error_shapes import KNOWN
from spmoe.study.simulation.monte_carlo import mean_and_mcse
from spmoe.tables.content import Table, text_cells

_MEASURES = {"expert_error": "Coefficients", "slope_error": "Slopes"}
_PAIRS = (("npmle", "t"), ("skew-npmle", "npmle"))  # a method and its baseline


def section(rows: pd.DataFrame, margin: float) -> Section:
    cases, methods = list(rows["case"].unique()), in_paper_order(rows["method"])
    by_model = dict(list(rows.set_index("replication").groupby(["case", "method"])))
    pairs = [pair for pair in _PAIRS if set(pair) <= set(methods)]

    def change_in(measure: str, case: str, pair: tuple[str, str]) -> Measure:
        ours, theirs = (by_model[case, method][measure] for method in pair)
        return percent_change(ours, theirs, 1)

    body = []
    for measure, name in _MEASURES.items():
        for method in methods:
            label = "Labels and density known" if method == KNOWN else method_label(method)
            errors = [estimate_cell(mean_and_mcse(by_model[c, method][measure]), 3) for c in cases]
            body.append(text_cells(name, label) + errors)
        for pair in pairs:
            changes = [change_cell(change_in(measure, case, pair)) for case in cases]
            body.append(
                text_cells(name, " against ".join(map(method_label, pair)) + " (%)") + changes
            )
    table = Table(
        "error_shapes",
        "The experts' mean error under each error distribution",
        [text_cells("Error in", "Fit", *cases)],
        body,
        stub_columns=2,
        note=f"{counted(rows['replication'].max(), 'replication')} at n = {rows['n'].iloc[0]}. "
        f"{MCSE_NOTE} For a change it gives half the {LEVEL:.0%} interval. The fit that knows each "
        "row's expert and the true density, and starts from the truth, is the limit. Under skewed "
        "errors t and NPMLE move the intercept from the mean towards the mode. A skewed family "
        "keeps it at the mean, but can estimate it less precisely if the errors are symmetric.",
    )

    def clearly(measure: str, pair: tuple[str, str], sign: int) -> str:
        changes = {case: change_in(measure, case, pair) for case in cases}
        named = listing(
            f"{case} ({change.show(change.estimate)})"
            for case, change in changes.items()
            if min(sign * change.low, sign * change.high) > margin
        )
        return named or "no case"

    findings = [
        f"{method_label(pair[0])}'s error in the experts' {name.lower()} is clearly more than "
        f"{margin:g}% below {method_label(pair[1])}'s in {clearly(measure, pair, -1)}, "
        f"and more than {margin:g}% above it in {clearly(measure, pair, 1)}."
        for pair, (measure, name) in product(pairs, _MEASURES.items())
    ]
    return Section(findings, [table])
