"""The summary of Table 1 with the Firth gate."""

import math
from itertools import product

import numpy as np
import pandas as pd

from spmoe.report.audit.checks import percent_change
from spmoe.report.audit.stored_run import PAPER_REPLICATIONS, paper_values
from spmoe.report.estimates import embolden, two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, span
from spmoe.report.labels import counted, fixed, in_paper_order, listing, method_label
from spmoe.study.simulation.monte_carlo import mean_and_mcse
from spmoe.study.tidy import rows_of
from spmoe.tables.content import Cell, Table, text_cells


def section(firth: pd.DataFrame, study: pd.DataFrame) -> Section:
    gains = compare_gates(firth, study)
    tables = [_firth_table(firth)] + ([_gain_table(gains)] if len(gains) else [])
    return Section(_gain_findings(gains), tables)


def _errors(rows: pd.DataFrame, case: str, n: int, method: str) -> pd.Series:
    return rows_of(rows, case=case, n=n, method=method).set_index("replication")["error"].dropna()


def compare_gates(firth: pd.DataFrame, study: pd.DataFrame) -> pd.DataFrame:
    """NPMLE's mean error with the Firth gate, beside the main study's and the paper's best."""
    paper = paper_values().query("table == '1'")
    records = []
    for n, case in product(firth["n"].unique(), firth["case"].unique()):
        ours, before = (_errors(rows, case, n, "npmle") for rows in (firth, study))
        if len(ours) < 2:
            continue
        mean, mcse = mean_and_mcse(ours)
        record = {"case": case, "n": n, "firth": mean, "firth_mcse": mcse}
        record |= dict(zip(("study", "study_mcse"), mean_and_mcse(before), strict=True))
        record |= {"paired": percent_change(ours, before, 1)}
        record |= {"paper": math.nan, "paper_mcse": math.nan, "paper_method": ""}
        printed = paper[(paper["data"] == case) & (paper["n"] == str(n))]
        if len(printed):
            values = printed.pivot(index="method", columns="quantity", values="value")
            best = values["mean_error"].idxmin()
            record |= {"paper": values.loc[best, "mean_error"], "paper_method": best}
            record["paper_mcse"] = values.loc[best, "sd_error"] / math.sqrt(PAPER_REPLICATIONS)
        records.append(record)
    if not records:
        return pd.DataFrame()
    gains = pd.DataFrame(records)
    ratio = gains["firth"] / gains["paper"]
    spread = np.hypot(gains["firth_mcse"], ratio * gains["paper_mcse"]) / gains["paper"]
    return gains.assign(change=100 * (ratio - 1), change_mcse=100 * spread)


def _firth_table(firth: pd.DataFrame) -> Table:
    sizes, methods = firth["n"].unique(), in_paper_order(firth["method"])

    def cell(errors: pd.Series) -> Cell:
        shown = estimate_cell(mean_and_mcse(errors), 3)
        return Cell(shown.text, detail=shown.detail, aside=fixed(errors.std(), 2))

    rows = [
        [Cell(case)]
        + [
            best
            for n in sizes
            for best in embolden((cell(_errors(firth, case, n, m)) for m in methods), lowest=True)
        ]
        for case in firth["case"].unique()
    ]
    labels = [method_label(method) for method in methods]
    return Table(
        "firth_errors",
        "Table 1 with the Firth gate: mean parameter error (standard deviation)",
        two_level_header(["Case"], [(f"n = {n}", labels) for n in sizes]),
        rows,
        note=f"The main study's data sets, {firth['replication'].max():,} to a cell. {MCSE_NOTE} "
        f"Of {counted(len(firth), 'fit')}, {(firth['status'] == 'failed').sum():,} failed and "
        f"{firth['gate_separated'].sum():,} had a separated gate.",
    )


def _gain_table(gains: pd.DataFrame) -> Table:
    rows = [
        [
            *text_cells(row.n, row.case),
            estimate_cell((row.firth, row.firth_mcse), 3),
            estimate_cell((row.study, row.study_mcse), 3),
            Cell(fixed(row.paired.estimate, 0)),
            Cell(span([row.paired.low, row.paired.high], 0)),
            estimate_cell((row.paper, row.paper_mcse), 3),
            Cell(method_label(row.paper_method)),
            estimate_cell((row.change, row.change_mcse), 0),
        ]
        for row in gains.itertuples()
    ]
    groups = [
        ("Firth gate", ["Error"]),
        ("Against our NPMLE in Table 1", ["Error", "Change (%)", "95% interval"]),
        ("Against the paper's best", ["Error", "Method", "Change (%)"]),
    ]
    return Table(
        "firth_gains",
        "What the Firth gate does to NPMLE's mean parameter error",
        two_level_header(["n", "Case"], groups),
        rows,
        stub_columns=2,
        note=f"{MCSE_NOTE} Our two gates are paired on the same data sets. The paper's data sets "
        "are its own, so that comparison carries both studies' Monte Carlo error.",
    )


def _gain_findings(gains: pd.DataFrame) -> list[str]:
    if gains.empty:
        return []
    paired = gains.assign(change=[measure.estimate for measure in gains["paired"]])
    clear = sum(measure.high < 0 for measure in gains["paired"])
    findings = [
        f"On the same data sets, the Firth gate changes NPMLE's mean error by {_by_size(paired)}. "
        f"The 95% interval lies below zero in {clear} of {counted(len(gains), 'cell')}."
    ]
    printed = gains.dropna(subset="paper")
    if len(printed):
        higher = [f"Case {r.case} at n = {r.n}" for r in printed.itertuples() if r.change >= 0]
        findings.append(
            "With the Firth gate, NPMLE's mean error is below that of the paper's best method in "
            f"{len(printed) - len(higher)} of {counted(len(printed), 'cell')}"
            + (f", and not in {listing(higher)}" if higher else "")
            + f". The change is {_by_size(printed)}."
        )
    return findings


def _by_size(gains: pd.DataFrame) -> str:
    return listing(
        f"{fixed(cells['change'].mean(), 0)}% on average at n = {n} "
        f"({span(list(cells['change']), 0, '%')})"
        for n, cells in gains.groupby("n")
    )
