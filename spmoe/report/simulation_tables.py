"""Tables 1-3, Table 1's companion and the failure counts."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.estimates import Estimates, embolden, two_level_header
from spmoe.report.labels import counted, in_paper_order, method_label
from spmoe.report.table_content import Cell, Table, text_cells

_FLAGS = {
    "failed": "Failed",
    "not_converged": "Not converged",
    "degenerate": "Degenerate",
    "gate_separated": "Separated gate",
}
_NO_FLAGS = "Competitors report no flags."


def simulation_tables(
    estimates: pd.DataFrame,
    error_details: pd.DataFrame,
    failures: pd.DataFrame,
    config: Mapping[str, Any],
) -> list[Table]:
    simulation = config["simulation"]
    true_experts = len(simulation["expert_coefficients"])
    numbers = Estimates(estimates)
    known = _note(failures[failures["experts"] == true_experts], config["replications"])
    size = simulation["selection_size"]
    selected = _note(failures[failures["n"] == size], config["replications"])
    if config.get("competitors"):
        known, selected = (f"{note} {_NO_FLAGS}" for note in (known, selected))
    return [
        _estimation(numbers, true_experts, known),
        _estimation_details(Estimates(error_details), true_experts, known),
        _clustering(numbers, size, true_experts, selected),
        _prediction(numbers, size, selected),
        _failures(failures),
    ]


def failure_sentence(failures: pd.DataFrame) -> str:
    total = {column: int(failures[column].sum()) for column in ("fits", *_FLAGS)}
    left_out = f"{total['failed']:,} failed and had to be left out"
    return (
        f"Of {counted(total['fits'], 'fit')}, {left_out if total['failed'] else 'none failed'}. "
        f"Flagged but kept: {total['not_converged']:,} not converged, {total['degenerate']:,} "
        f"degenerate, {total['gate_separated']:,} with a separated gate."
    )


def _note(failures: pd.DataFrame, replications: int) -> str:
    return (
        f"{counted(replications, 'replication')}; ± gives the Monte Carlo standard error. "
        + failure_sentence(failures)
    )


def _estimation(numbers: Estimates, experts: int, note: str) -> Table:
    sizes, methods = numbers.distinct("n", 1), in_paper_order(numbers.distinct("method", 1))

    def cell(**parts: object) -> Cell:
        mean = numbers.cell(3, table=1, experts=experts, quantity="mean_error", **parts)
        spread = numbers.cell(2, table=1, experts=experts, quantity="sd_error", **parts)
        return replace(mean, aside=spread.text, keys=mean.keys + spread.keys)

    rows = []
    for case in numbers.distinct("data", 1):
        row = [Cell(case)]
        for n in sizes:
            row += embolden((cell(data=case, n=n, method=m) for m in methods), lowest=True)
        rows.append(row)
    labels = [method_label(method) for method in methods]
    return Table(
        "table1",
        f"Table 1. Mean parameter error with K = {experts} known (standard deviation in "
        "parentheses)",
        two_level_header(["Case"], [(f"n = {n}", labels) for n in sizes]),
        rows,
        note=f"Bold: the smallest mean for a case and sample size. {note}",
    )


def _estimation_details(numbers: Estimates, experts: int, note: str) -> Table:
    columns = {
        "median_error": "Median error",
        "mean_gate_error": "Mean gate error",
        "mean_expert_error": "Mean expert error",
    }
    methods = in_paper_order(numbers.distinct("method", 1))
    rows = []
    for case, n in product(numbers.distinct("data", 1), numbers.distinct("n", 1)):
        setting = {"table": 1, "data": case, "n": n, "experts": experts}
        errors = [
            embolden(
                (numbers.cell(3, method=m, quantity=quantity, **setting) for m in methods),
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
        note=f"Bold: the smallest for a case and sample size. {note}",
    )


def _clustering(numbers: Estimates, n: int, true_experts: int, note: str) -> Table:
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
            cells = [numbers.cell(1, quantity="selected_percent", experts=k, **s) for s in settings]
            columns.append(embolden(cells, lowest=False) if k == true_experts else cells)
        for quantity in ("ari", "ami"):
            cells = [numbers.cell(4, quantity=quantity, **s) for s in settings]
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
        note=f"Bold: the highest in a case, for the true K, ARI and AMI. {note}",
    )


def _prediction(numbers: Estimates, n: int, note: str) -> Table:
    methods = in_paper_order(numbers.distinct("method", 3))
    rows = []
    for case, quantity in product(numbers.distinct("data", 3), ("rmse", "mae")):
        cells = (
            numbers.cell(4, table=3, data=case, n=n, method=m, criterion=c, quantity=quantity)
            for m, c in product(methods, CRITERIA)
        )
        rows.append(text_cells(case, quantity.upper()) + embolden(cells, lowest=True))
    criteria = [criterion.upper() for criterion in CRITERIA]
    return Table(
        "table3",
        f"Table 3. Mean prediction error on clean test data, with K selected (n = {n})",
        two_level_header(["Case", "Measure"], [(method_label(m), criteria) for m in methods]),
        rows,
        stub_columns=2,
        note=f"Bold: the smallest in a row. {note}",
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
