"""Tables 1-3, Table 1's companion and the failure counts."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.estimates import Estimates, embolden, marked, two_level_header
from spmoe.report.labels import counted, in_paper_order, method_label
from spmoe.tables.content import (
    FAILED_MARK,
    FAILED_NOTE,
    TRUE_K_MARK,
    TRUE_K_NOTE,
    Cell,
    Table,
    text_cells,
)

_FLAGS = {
    "failed": "Failed",
    "not_converged": "Not converged",
    "degenerate": "Degenerate",
    "gate_separated": "Separated gate",
}
_NO_FLAGS = "Competitors report no flags."
_ONE_FLAG = "Competitors report no flag but that of convergence."


def simulation_tables(
    estimates: pd.DataFrame,
    error_details: pd.DataFrame,
    failures: pd.DataFrame,
    config: Mapping[str, Any],
) -> list[Table]:
    numbers, size = Estimates(estimates), config["simulation"]["selection_size"]
    true = estimates[estimates["table"] == "1"].groupby("data")["experts"].first().to_dict()
    known = _Fits(failures[failures["experts"] == failures["data"].map(true)], config, true)
    selected = _Fits(failures[failures["n"] == size], config, true, _without_likelihood(estimates))
    families = [component["family"] for component in config["simulation"]["test_errors"]]
    is_clean = families == ["normal"] and not any("draw" in c for c in config["cases"].values())
    return [
        _estimation(numbers, known),
        _estimation_details(Estimates(error_details), known),
        _clustering(numbers, size, selected),
        _prediction(numbers, size, selected, "clean test data" if is_clean else "test data"),
        _failures(failures),
    ]


class _Fits:
    """What a table must say of the fits behind it: its note, and the marks on its cells."""

    def __init__(
        self,
        failures: pd.DataFrame,
        config: Mapping[str, Any],
        true_experts: Mapping[str, int],
        at_true_k: Collection[str] = (),
    ) -> None:
        self.true_experts, self._at_true_k = true_experts, at_true_k
        failed = failures.loc[failures["failed"] > 0, ["data", "n", "method"]]
        self._failed = set(failed.itertuples(index=False, name=None))
        theirs = failures[failures["method"].isin(list(config.get("competitors", {})))]
        notes = [
            f"{counted(config['replications'], 'replication')};",
            "± gives the Monte Carlo standard error.",
            failure_sentence(failures),
            (_ONE_FLAG if theirs["not_converged"].any() else _NO_FLAGS) if len(theirs) else "",
            FAILED_NOTE if self._failed else "",
            TRUE_K_NOTE if at_true_k else "",
        ]
        self.note = " ".join(filter(None, notes))

    def cell(self, numbers: Estimates, decimals: int, **parts: Any) -> Cell:
        has_failed = (parts["data"], parts["n"], parts["method"]) in self._failed
        marks = FAILED_MARK * has_failed + TRUE_K_MARK * (parts["method"] in self._at_true_k)
        return marked(numbers.cell(decimals, **parts), marks)


def _without_likelihood(estimates: pd.DataFrame) -> set[str]:
    """The methods that have scores in Table 2, and yet select nothing."""
    known = estimates[estimates["value"].notna()]
    scored, selecting = (known[known["quantity"] == name] for name in ("ari", "selected_percent"))
    return set(scored["method"]) - set(selecting["method"])


def failure_sentence(failures: pd.DataFrame) -> str:
    total = {column: int(failures[column].sum()) for column in ("fits", *_FLAGS)}
    left_out = f"{total['failed']:,} failed and had to be left out"
    return (
        f"Of {counted(total['fits'], 'fit')}, {left_out if total['failed'] else 'none failed'}. "
        f"Flagged but kept: {total['not_converged']:,} not converged, {total['degenerate']:,} "
        f"degenerate, {total['gate_separated']:,} with a separated gate."
    )


def _estimation(numbers: Estimates, fits: _Fits) -> Table:
    sizes, methods = numbers.distinct("n", 1), in_paper_order(numbers.distinct("method", 1))

    def cell(**parts: Any) -> Cell:
        parts |= {"table": 1, "experts": fits.true_experts[parts["data"]]}
        mean = fits.cell(numbers, 3, quantity="mean_error", **parts)
        spread = numbers.cell(2, quantity="sd_error", **parts)
        return replace(mean, aside=spread.text, keys=mean.keys + spread.keys)

    rows = []
    for case in numbers.distinct("data", 1):
        row = [Cell(case)]
        for n in sizes:
            row += embolden((cell(data=case, n=n, method=m) for m in methods), lowest=True)
        rows.append(row)
    labels = [method_label(method) for method in methods]
    experts, *others = set(fits.true_experts.values())
    known = "each case's K" if others else f"K = {experts}"
    return Table(
        "table1",
        f"Table 1. Mean parameter error with {known} known (standard deviation in parentheses)",
        two_level_header(["Case"], [(f"n = {n}", labels) for n in sizes]),
        rows,
        note=f"Bold: the smallest mean for a case and sample size. {fits.note}",
    )


def _estimation_details(numbers: Estimates, fits: _Fits) -> Table:
    columns = {
        "median_error": "Median error",
        "mean_gate_error": "Mean gate error",
        "mean_expert_error": "Mean expert error",
    }
    methods = in_paper_order(numbers.distinct("method", 1))
    rows = []
    for case, n in product(numbers.distinct("data", 1), numbers.distinct("n", 1)):
        setting = {"table": 1, "data": case, "n": n, "experts": fits.true_experts[case]}
        errors = [
            embolden(
                (fits.cell(numbers, 3, method=m, quantity=quantity, **setting) for m in methods),
                lowest=True,
            )
            for quantity in columns
        ]
        for method, *cells in zip(methods, *errors, strict=True):
            count = numbers.cell(0, method=method, quantity="separated_gates", **setting)
            rows.append([*text_cells(case, n, method_label(method)), *cells, Cell(count.text)])
    return Table(
        "table1_details",
        "Companion to Table 1. The median error, and the gate's and the experts' errors apart",
        [text_cells("Case", "n", "Method", *columns.values(), "Separated gates")],
        rows,
        stub_columns=3,
        note=f"Bold: the smallest for a case and sample size. {fits.note}",
    )


def _clustering(numbers: Estimates, n: int, fits: _Fits) -> Table:
    counts = sorted(numbers.distinct("experts", 2))
    choices = list(product(in_paper_order(numbers.distinct("method", 2)), CRITERIA))
    rows = []
    for case in numbers.distinct("data", 2):
        settings = [
            {"table": 2, "data": case, "n": n, "method": method, "criterion": criterion}
            for method, criterion in choices
        ]
        columns = []
        for k in counts:
            cells = [
                fits.cell(numbers, 1, quantity="selected_percent", experts=k, **s) for s in settings
            ]
            columns.append(embolden(cells, lowest=False) if k == fits.true_experts[case] else cells)
        for quantity in ("ari", "ami"):
            cells = [fits.cell(numbers, 4, quantity=quantity, **s) for s in settings]
            columns.append(embolden(cells, lowest=False))
        for (method, criterion), *cells in zip(choices, *columns, strict=True):
            rows.append(text_cells(case, method_label(method), criterion.upper()) + cells)
    groups = [("Selected (%)", [f"K = {k}" for k in counts]), ("Clustering", ["ARI", "AMI"])]
    return Table(
        "table2",
        f"Table 2. How often each K is selected, and agreement with the true clusters (n = {n})",
        two_level_header(["Case", "Method", "Criterion"], groups),
        rows,
        stub_columns=3,
        note=f"Bold: the highest in a case, for the true K, ARI and AMI. {fits.note}",
    )


def _prediction(numbers: Estimates, n: int, fits: _Fits, test_rows: str) -> Table:
    methods = in_paper_order(numbers.distinct("method", 3))
    rows = []
    for case, quantity in product(numbers.distinct("data", 3), ("rmse", "mae")):
        cells = (
            fits.cell(numbers, 4, table=3, data=case, n=n, method=m, criterion=c, quantity=quantity)
            for m, c in product(methods, CRITERIA)
        )
        rows.append(text_cells(case, quantity.upper()) + embolden(cells, lowest=True))
    criteria = [criterion.upper() for criterion in CRITERIA]
    return Table(
        "table3",
        f"Table 3. Mean prediction error on {test_rows}, with K selected (n = {n})",
        two_level_header(["Case", "Measure"], [(method_label(m), criteria) for m in methods]),
        rows,
        stub_columns=2,
        note=f"Bold: the smallest in a row. {fits.note}",
    )


def _failures(failures: pd.DataFrame) -> Table:
    totals = failures.groupby(["n", "experts", "method"])[["fits", *_FLAGS]].sum()
    order = {method: i for i, method in enumerate(in_paper_order(failures["method"]))}
    rows = [
        text_cells(n, k, method_label(method), *totals.loc[n, k, method])
        for n, k, method in sorted(totals.index, key=lambda i: (i[0], i[1], order[i[2]]))
    ]
    return Table(
        "failures",
        "Failed and flagged simulation fits, summed over the cases",
        [text_cells("n", "K", "Method", "Fits", *_FLAGS.values())],
        rows,
        stub_columns=3,
        note="No replication is redrawn. simulation/failures.csv has the counts by case.",
    )
