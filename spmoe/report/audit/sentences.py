"""The report's sentences that state a result. Each is computed from the audit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spmoe.report.audit import checks
from spmoe.report.audit.agreement import (
    CONDITIONAL,
    DIFFERS,
    FIRM,
    NOT_RUN,
    WEAK,
    WEAK_SHARE,
    strengths,
)
from spmoe.report.audit.causes import UNEXPLAINED
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.simulation_causes import ONE_EXPERT
from spmoe.report.audit.stored_run import PAPER_REPLICATIONS, SIMULATION_TABLES, StoredRun
from spmoe.report.labels import TONE_DATA, counted, listing, method_label

_OTHERS = "other differences"
_QUANTITIES = {
    "mean_error": "mean error",
    "sd_error": "SD of error",
    "selected_percent": "selected (%)",
    "label_change_percent": "labels changed (%)",
    "stretchratio": "slope",
    **{name: name.upper() for name in ("ari", "ami", "rmse", "mae", "bic", "icl")},
}


@dataclass(frozen=True)
class CauseGroup:
    """Differing values that share a shown cause, or else a pattern."""

    heading: str
    shown: bool
    conjectures: list[str]
    tables: str
    cells: pd.DataFrame


def numbers_headline(cells: pd.DataFrame) -> str:
    strength, differing = Counter(cells["strength"]), (cells["verdict"] == DIFFERS).sum()
    unexplained = (cells["cause"] == UNEXPLAINED).sum()
    return (
        f"Of the {(cells['verdict'] != NOT_RUN).sum()} printed numbers that we could check, "
        f"{strength[FIRM]} agree firmly, {strength[CONDITIONAL]} conditionally and "
        f"{strength[WEAK]} weakly. We can explain {differing - unexplained} differences, and "
        f"{unexplained} remain unexplained."
    )


def claims_headline(claims: Sequence[Claim]) -> str:
    verdicts = Counter(claim.verdict for claim in claims if claim.verdict != checks.NOT_RUN)
    outcomes = ", ".join(f"{verdicts[name]} {name}" for name in checks.VERDICTS if verdicts[name])
    return f"Of the {verdicts.total()} conclusions tested: {outcomes or 'none'}."


def closing(run: StoredRun, cells: pd.DataFrame, claims: Sequence[Claim]) -> list[str]:
    """The lines with which a run ends."""
    replications = run.config["replications"]
    caution = (
        f"With {replications} replications for the paper's {PAPER_REPLICATIONS}, the simulations' "
        "numbers are too noisy to compare."
    )
    headline = f"{numbers_headline(cells)} {claims_headline(claims)}"
    lines = [headline, left_out(run), caution if replications < PAPER_REPLICATIONS / 4 else ""]
    return list(filter(None, lines))


def left_out(run: StoredRun) -> str:
    """The cases that the audit does not compare with the paper, by reason."""
    by_reason: dict[str, dict[str, None]] = {}
    for case, reason in run.left_out.items():
        by_reason.setdefault(reason, {})[run.config["cases"][case].get("grid", case)] = None
    parts = [f"{listing(cases)} ({reason})" for reason, cases in by_reason.items()]
    return f"The audit leaves out {'; '.join(parts)}." if parts else ""


def reading_notes(cells: pd.DataFrame) -> str:
    """What the first screen's counts mean."""
    notes = [
        "An agreement is conditional if it holds only once we allow for the paper's selections of "
        "K = 1, and weak if its tolerance would have accepted a very different number. Every cause "
        "was found after seeing the paper's numbers."
    ]
    causes = cells.loc[cells["cause_value"].notna(), "cause"].value_counts()
    if len(causes):
        notes.append(f"The commonest is {causes.index[0]} ({counted(causes.iloc[0], 'number')}).")
    if following := (cells["cause"] == ONE_EXPERT).sum():
        notes.append(
            f"Of the explained differences, {following} follow from {ONE_EXPERT}, which is itself "
            "unexplained."
        )
    reasons = cells.loc[cells["verdict"] == NOT_RUN, "why_not_run"].value_counts()
    notes += [f"Not run, {counted(count, 'number')}: {why}." for why, count in reasons.items()]
    return " ".join(notes)


def weak_counts(cells: pd.DataFrame) -> str:
    """How the count of weak agreements moves with the rule's threshold."""
    counts = listing(
        f"{(strengths(cells, share) == WEAK).sum()} at {share:.1%}".replace(".0%", "%")
        for share in (WEAK_SHARE / 2, WEAK_SHARE, WEAK_SHARE * 2)
    )
    return f"As that threshold moves, the weak agreements number {counts}."


def size_warning(run: StoredRun) -> str:
    replications = run.config["replications"]
    if replications >= PAPER_REPLICATIONS:
        return ""
    return (
        f"This run has {counted(replications, 'replication')}, against the paper's "
        f"{PAPER_REPLICATIONS}. Its standard errors are themselves uncertain, so the simulations' "
        "verdicts are only a rough guide."
    )


def true_model(run: StoredRun) -> str:
    """The floor under Table 3."""
    rmse, mae = run.replications[["true_rmse", "true_mae"]].mean()
    if pd.isna(rmse):
        return ""
    return f" On the same test rows the true model scores RMSE {rmse:.2f} and MAE {mae:.2f}."


def cause_groups(cells: pd.DataFrame) -> list[CauseGroup]:
    """Shown causes, then unexplained values; the largest group first within each."""
    differing = cells[cells["verdict"] == DIFFERS]
    shown = differing["cause"] != UNEXPLAINED
    headings = differing["cause"].where(shown, differing["pattern"].replace("", _OTHERS))
    groups = [
        CauseGroup(
            heading, is_shown, [*filter(None, rows["conjecture"].unique())], tables_of(rows), rows
        )
        for (heading, is_shown), rows in differing.groupby([headings, shown])
    ]
    return sorted(groups, key=lambda g: (not g.shown, g.heading == _OTHERS, -len(g.cells)))


def tables_of(cells: pd.DataFrame) -> str:
    tables = sorted(set(cells["table"]))
    return listing("the text" if table == "text" else f"Table {table}" for table in tables)


def describe_cell(cell: Any) -> str:
    """A value's place in the paper, in words."""
    simulated = cell.table in SIMULATION_TABLES
    parts = [
        "" if cell.table == "text" else f"Table {cell.table}",
        f"Case {cell.data}" if simulated else TONE_DATA.get(cell.data, "").lower(),
        f"n = {cell.n}" if cell.table == "1" else "",
        method_label(cell.method),
        f"by {cell.criterion.upper()}" if cell.criterion else "",
        f"K = {cell.experts}" if cell.experts and cell.table != "1" else "",
        f"expert {cell.expert}" if cell.expert else "",
        _QUANTITIES.get(cell.quantity, cell.quantity),
    ]
    return ", ".join(filter(None, parts))
