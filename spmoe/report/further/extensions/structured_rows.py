"""The summaries of the censoring and the grouping simulations."""

import pandas as pd

from spmoe.report.estimates import two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, span
from spmoe.report.labels import counted, method_label
from spmoe.study.config.settings import Config
from spmoe.study.simulation.monte_carlo import mean_and_mcse
from spmoe.tables.content import Cell, Table, text_cells


def censoring_section(rows: pd.DataFrame, settings: Config) -> Section:
    rows = rows.assign(covered=100 * rows["covered"])
    columns = {
        "error": ("Error", 2),
        "expert_error": ("Experts'", 2),
        "covered": ("Covered (%)", 1),
    }
    body = [
        text_cells(case, f"{share:.0%}") + _known_and_ignored(own, columns)
        for (case, share), own in rows.groupby(["case", "share"], sort=False)
    ]
    names = [name for name, _ in columns.values()]
    table = Table(
        "censoring",
        "Responses cut off at an upper limit: mean parameter error, and coverage of expert slopes",
        two_level_header(["Case", "Censored"], [("Censoring fitted", names), ("Ignored", names)]),
        body,
        stub_columns=2,
        note=f"{_size(settings)} The intervals' level is {settings['level']:.0%}. {MCSE_NOTE}",
    )
    most = rows[rows["share"] == rows["share"].max()]
    finding = (
        f"With {most['share'].iloc[0]:.0%} of responses censored, intervals for expert slopes "
        f"cover {_compared(most, 'covered', 1, '%')} if the censoring is ignored."
    )
    return Section([finding] if most["share"].any() else [], [table])


def groups_section(rows: pd.DataFrame, settings: Config) -> Section:
    columns = {"ari": ("ARI", 3), "expert_error": ("Experts' error", 3)}
    body = [
        text_cells(case) + _known_and_ignored(own, columns)
        for case, own in rows.groupby("case", sort=False)
    ]
    names = [name for name, _ in columns.values()]
    table = Table(
        "groups",
        "Overlapping experts: recovery of the clusters with and without the groups",
        two_level_header(["Case"], [("Groups fitted", names), ("Ignored", names)]),
        body,
        note=f"{_size(settings)} Groups have {settings['group_size']} rows, and the true "
        f"coefficients are the paper's times {settings['shrinkage']:g}. The first covariate is "
        f"the same within a group, and it alone enters the gate. {MCSE_NOTE}",
    )
    finding = (
        f"Where the experts overlap, groups of {settings['group_size']} rows give an ARI of "
        f"{_compared(rows, 'ari', 2)} if the groups are ignored."
    )
    return Section([finding], [table])


def _known_and_ignored(rows: pd.DataFrame, columns: dict[str, tuple[str, int]]) -> list[Cell]:
    return [
        estimate_cell(mean_and_mcse(own[column]), decimals) if len(own) else Cell()
        for own in (rows[rows["known"]], rows[~rows["known"]])
        for column, (_, decimals) in columns.items()
    ]


def _compared(rows: pd.DataFrame, column: str, decimals: int, unit: str = "") -> str:
    """The range over the cases for the fits that know the structure, then for the others."""
    means = rows.groupby(["known", "case"])[column].mean().sort_index(ascending=False)
    spans = [span(list(own), decimals, unit) for _, own in means.groupby("known", sort=False)]
    return ", against ".join(spans)


def _size(settings: Config) -> str:
    count, method = (
        counted(settings["replications"], "replication"),
        method_label(settings["method"]),
    )
    return f"{method}, {count} at n = {settings['sample_size']}."
