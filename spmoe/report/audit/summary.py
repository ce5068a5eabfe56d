"""The report's sentences that state a result. Each is computed from the audit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spmoe.report.audit import checks
from spmoe.report.audit.causes import UNEXPLAINED
from spmoe.report.audit.cells import AGREES, DIFFERS, NOT_RUN, expected_by_chance
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.run import PAPER_REPLICATIONS, SIMULATION_TABLES, Run
from spmoe.report.labels import TONE_DATA, counted, listing, method_label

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
    """Differing values that share a cause, or that lack one and share a conjecture."""

    cause: str
    conjectures: list[str]
    tables: str
    cells: pd.DataFrame

    @property
    def shown(self) -> bool:
        return self.cause != UNEXPLAINED


def headline(cells: pd.DataFrame) -> str:
    count = Counter(cells["verdict"])
    compared = count[AGREES] + count[DIFFERS]
    return f"{count[AGREES]} of the {compared} printed numbers that we could check are reproduced."


def opening(cells: pd.DataFrame, claims: Sequence[Claim]) -> list[tuple[str, str]]:
    """The verdict in a few lines, each with its lead word."""
    lines = [("Conclusions", _conclusions(claims))]
    differing = cells[cells["verdict"] == DIFFERS]
    if len(differing):
        causes = differing.loc[differing["cause"] != UNEXPLAINED, "cause"].value_counts()
        chief = listing(f"{cause} ({count})" for cause, count in causes.head(3).items())
        lines.append(
            (
                "Differences",
                f"Of {counted(len(differing), 'differing number')}, chance would give about "
                f"{expected_by_chance(cells):.1f}. A computation shows the cause for {causes.sum()}"
                + (f", chiefly that {chief}." if chief else "."),
            )
        )
    reasons = cells.loc[cells["verdict"] == NOT_RUN, "why_not_run"].value_counts()
    if len(reasons):
        parts = [f"{counted(count, 'number')}: {why}." for why, count in reasons.items()]
        lines.append(("Not run", " ".join(parts)))
    return lines


def size_warning(run: Run) -> str:
    replications = run.config["replications"]
    if replications >= PAPER_REPLICATIONS:
        return ""
    return (
        f"This run has {counted(replications, 'replication')}, against the paper's "
        f"{PAPER_REPLICATIONS}. Its standard errors are themselves uncertain, so the simulations' "
        "verdicts are only a rough guide."
    )


def _conclusions(claims: Sequence[Claim]) -> str:
    count = Counter(claim.verdict for claim in claims)
    parts = listing(f"{count[verdict]} {verdict}" for verdict in checks.VERDICTS if count[verdict])
    return f"Of {len(claims)} in the paper's Sections 4 and 5: {parts}."


def cause_groups(cells: pd.DataFrame) -> list[CauseGroup]:
    """Shown causes, then unexplained values; the largest group first within each."""
    differing = cells[cells["verdict"] == DIFFERS]
    open_question = differing["conjecture"].where(differing["cause"] == UNEXPLAINED, "")
    groups = [
        CauseGroup(
            cause,
            [text for text in rows["conjecture"].unique() if text],
            _tables(rows),
            rows,
        )
        for (cause, _), rows in differing.groupby([differing["cause"], open_question])
    ]
    return sorted(
        groups, key=lambda g: (not g.shown, not g.conjectures and not g.shown, -len(g.cells))
    )


def _tables(cells: pd.DataFrame) -> str:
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
