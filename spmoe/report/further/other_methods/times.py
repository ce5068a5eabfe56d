"""Each method's time."""

import pandas as pd

from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import in_paper_order, method_label
from spmoe.study.simulation.monte_carlo import median_and_mcse
from spmoe.tables.content import Table, text_cells


def section(rows: pd.DataFrame, true_experts: int) -> Section:
    milliseconds = dict(list((1000 * rows["seconds"]).groupby(rows["method"])))
    table = Table(
        "times",
        f"CPU time of one fit, with K = {true_experts} and n = {rows['n'].iloc[0]}",
        [text_cells("Method", "Fits", "Median (ms)")],
        [
            [
                *text_cells(method_label(method), len(milliseconds[method])),
                estimate_cell(median_and_mcse(milliseconds[method]), 0),
            ]
            for method in in_paper_order(rows["method"])
        ],
        note=f"{MCSE_NOTE} Each method is fitted alone, and ours with the study's starts. "
        "Each fit is made twice and the second is timed, which leaves out the loading of code.",
    )
    return Section([], [table])
