"""The audit of one run: every value with its verdict and cause, and every claim."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from spmoe.report.audit.agreement import DIFFERS, compare_with_paper
from spmoe.report.audit.causes import Cause, judge
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.precise import Precise
from spmoe.report.audit.real_causes import real_data_observation, real_data_trials
from spmoe.report.audit.real_claims import real_data_claims
from spmoe.report.audit.simulation_causes import simulation_observation, simulation_trials
from spmoe.report.audit.simulation_claims import Margins, simulation_claims
from spmoe.report.audit.sources import Sources
from spmoe.report.audit.stored_run import SIMULATION_TABLES, StoredRun
from spmoe.report.audit.table_claims import table_claims


def audit_cells(run: StoredRun, precise: Precise | None = None) -> pd.DataFrame:
    """The content of cells.csv."""
    cells = compare_with_paper(run.estimates, run.one_line)
    cells.loc[cells["data"].isin(list(run.left_out)), "why_not_run"] = (
        "the design is not the paper's"
    )
    return with_causes(cells, Sources(run, precise))


def with_causes(cells: pd.DataFrame, sources: Sources) -> pd.DataFrame:
    run, paper = sources.run, sources.paper

    def explained(some: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
        causes = []
        for cell in some.itertuples():
            if cell.verdict != DIFFERS:
                causes.append(Cause(cause=""))
            elif cell.table in SIMULATION_TABLES:
                trials = simulation_trials(cell, sources, earlier)
                causes.append(judge(cell, trials, simulation_observation(cell, run, paper)))
            else:
                trials = real_data_trials(cell, sources)
                causes.append(judge(cell, trials, real_data_observation(cell, run, paper)))
        return some.join(pd.DataFrame(map(asdict, causes), some.index, list(asdict(Cause()))))

    # Other values can follow from the selection frequencies, so those are judged first.
    first = cells["quantity"] == "selected_percent"
    frequencies = explained(cells[first], cells.iloc[:0])
    return pd.concat([frequencies, explained(cells[~first], frequencies)]).sort_index()


def audit_claims(run: StoredRun, margins: Margins, precise: Precise | None = None) -> list[Claim]:
    simulated = simulation_claims(run.simulations, margins, precise.measures if precise else None)
    simulated += table_claims(precise.estimates if precise else run.numbers, margins)
    return sorted(simulated + real_data_claims(run, margins), key=lambda claim: claim.section)


def claims_frame(claims: Sequence[Claim]) -> pd.DataFrame:
    """The content of claims.csv."""
    return pd.DataFrame(
        [(c.name, c.section, c.statement, c.verdict, c.test, c.evidence) for c in claims],
        columns=["claim", "section", "statement", "verdict", "test", "evidence"],
    )


def comparisons_frame(claims: Sequence[Claim]) -> pd.DataFrame:
    """The content of comparisons.csv: the checks behind each claim."""
    return pd.DataFrame(
        {
            "claim": claim.name,
            "comparison": check.label,
            **asdict(check.measure),
            "required": check.required,
            "verdict": check.verdict,
            "direction": check.measure.direction,
        }
        for claim in claims
        for check in claim.checks
    )
