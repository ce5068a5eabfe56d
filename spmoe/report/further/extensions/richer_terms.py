"""The summary of how the default tells subpopulations from curves, interactions and spreads."""

import pandas as pd

from spmoe.report.further.extensions.targets import adequate_coverage, against_target, with_error
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted, listing, method_label
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.richer_terms import SPURIOUS, TRUTHS
from spmoe.study.simulation.monte_carlo import mean_and_mcse, percent_and_mcse
from spmoe.tables.content import Table, text_cells

_LEAST_CAUGHT, _MOST_FALSE_ALARMS = 90, 2  # the targets, in percent
_PARTS = {"expert": "own slopes", "shared": "shared slope", "spread": "spreads"}


def section(rows: pd.DataFrame, intervals: pd.DataFrame, settings: Config) -> Section:
    rows = rows.assign(
        extra=rows["experts"] > rows["true_experts"],
        warned=rows["warnings"].fillna("").astype(str).str.contains("simpler_model"),
    )
    cases = dict(list(rows.groupby("case", sort=False)))
    table = Table(
        "alternatives",
        "How often the default chooses too many experts, and how often it names a simpler model",
        [text_cells("Truth", "True K", "Too many experts (%)", "Warned (%)")],
        [
            text_cells(
                case if case in TRUTHS else f"The paper's Case {case}", own["true_experts"].iloc[0]
            )
            + [estimate_cell(percent_and_mcse(own[name]), 1) for name in ("extra", "warned")]
            for case, own in cases.items()
        ],
        stub_columns=2,
        note=f"{counted(rows['replication'].max(), 'data set')} of {rows['n'].iloc[0]:,} rows for "
        f"each truth, all fitted with lines in two covariates. {MCSE_NOTE}",
    )
    spurious = rows[rows["case"].isin(SPURIOUS) & rows["extra"]]
    caught = {str(case): percent_and_mcse(own["warned"]) for case, own in spurious.groupby("case")}
    false_alarms = percent_and_mcse(rows.loc[~rows["case"].isin(SPURIOUS), "warned"])
    covered = {
        f"the {_PARTS[part]} under {method_label(errors)} errors": mean_and_mcse(
            100 * own["covered"]
        )
        for (errors, part), own in intervals.groupby(["case", "part"], sort=False)
    }
    findings = [
        f"Of {counted(len(spurious), 'fit')} that take a curve, an interaction or a spread for a "
        f"further expert, {with_error(percent_and_mcse(spurious['warned']))} name a simpler model. "
        f"{against_target(caught, low=_LEAST_CAUGHT)}",
        f"On true mixtures of lines, {with_error(false_alarms)} get that warning. "
        f"{against_target({'true mixtures': false_alarms}, high=_MOST_FALSE_ALARMS)}",
        "With two experts, a spread and a shared slope, the intervals cover "
        f"{listing(f'{with_error(value)} of {name}' for name, value in covered.items())}. "
        f"{against_target(covered, *adequate_coverage(100 * settings['level']))}",
    ]
    return Section(findings, [table])
