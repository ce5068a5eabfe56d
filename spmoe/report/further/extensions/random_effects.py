"""The summary of how the default with random effects finds classes of trajectories."""

import pandas as pd

from spmoe.report.further.extensions.targets import adequate_coverage, against_target, with_error
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, listing
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.random_effects import MOST_VISITS, TRUTHS, WIDER
from spmoe.study.simulation.monte_carlo import mean_and_mcse, percent_and_mcse
from spmoe.tables.content import Table, text_cells

_LEAST_FOUND, _LEAST_WITH_OUTLIERS = 95, 90  # the targets, in percent
_COVERED = ["intercepts_covered", "slopes_covered"]


def section(rows: pd.DataFrame, settings: Config) -> Section:
    rows = rows.reindex(columns=rows.columns.union(_COVERED))
    cases = {str(case): own for case, own in rows.groupby("case", sort=False)}
    found = {c: percent_and_mcse(own["experts"] == own["true_experts"]) for c, own in cases.items()}
    covered = {
        c: mean_and_mcse(100 * own[_COVERED].mean(axis=1).dropna()) for c, own in cases.items()
    }
    table = Table(
        "random_effects",
        "The default with a random intercept and slope: its choices, and its intervals",
        [text_cells("Truth", "True K found (%)", "Normal chosen (%)", "Fixed effects covered (%)")],
        [
            text_cells(case)
            + [
                estimate_cell(each, 1)
                for each in (
                    found[case],
                    percent_and_mcse(own["errors"] == "normal"),
                    covered[case],
                )
            ]
            for case, own in cases.items()
        ],
        stub_columns=1,
        note=f"{counted(rows['replication'].max(), 'data set')} of {rows['n'].iloc[0]:,} people "
        f"for each truth, with 1 to {MOST_VISITS} visits each. An outlier has {WIDER:g} times the "
        f"spread. Coverage is among the fits with the true K. {MCSE_NOTE}",
    )
    findings = []
    for outlying, least in ((False, _LEAST_FOUND), (True, _LEAST_WITH_OUTLIERS)):
        own = {c: found[c] for c in cases if (TRUTHS[c].outlying_share > 0) == outlying}
        named = listing(f"{with_error(value)} for {case.lower()}" for case, value in own.items())
        findings.append(
            f"With random effects, the default finds the true K in {named}. "
            f"{against_target(own, low=least)}"
        )
    named = listing(f"{with_error(value)} for {case.lower()}" for case, value in covered.items())
    findings.append(
        f"The fixed effects' intervals cover {named}. "
        f"{against_target(covered, *adequate_coverage(100 * settings['level']))}"
    )
    return Section(findings, [table])
