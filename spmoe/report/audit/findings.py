"""The audit of one run: every value with its verdict and cause, and every claim."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from spmoe.report.audit.agreement import DIFFERS, compare_with_paper
from spmoe.report.audit.causes import Cause
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.real_causes import real_data_cause
from spmoe.report.audit.real_claims import real_data_claims
from spmoe.report.audit.run import (
    PAPER_CASES,
    PAPER_SELECTION_SIZE,
    SIMULATION_TABLES,
    Run,
    paper_values,
)
from spmoe.report.audit.simulation_causes import simulation_cause
from spmoe.report.audit.simulation_claims import simulation_claims
from spmoe.report.estimates import Estimates


def audit_cells(run: Run) -> pd.DataFrame:
    """The content of cells.csv."""
    one_line = {
        (case, quantity): fits[quantity].mean()
        for case in PAPER_CASES
        if len(fits := run.fits(case, PAPER_SELECTION_SIZE, "normal", 1))
        for quantity in ("ari", "ami", "rmse", "mae")
    }
    cells = compare_with_paper(run.estimates, one_line)
    paper = Estimates(paper_values())
    causes = []
    for cell in cells.itertuples():
        explain = simulation_cause if cell.table in SIMULATION_TABLES else real_data_cause
        causes.append(explain(cell, run, paper) if cell.verdict == DIFFERS else Cause(cause=""))
    return pd.concat([cells, pd.DataFrame(map(asdict, causes))], axis=1)


def audit_claims(run: Run) -> list[Claim]:
    return simulation_claims(run) + real_data_claims(run)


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
        }
        for claim in claims
        for check in claim.checks
    )
