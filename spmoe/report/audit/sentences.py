"""The report's sentences that state a result. Each is computed from the audit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spmoe.report.audit import checks
from spmoe.report.audit.agreement import AGREES, DIFFERS, NOT_RUN, expected_by_chance
from spmoe.report.audit.causes import UNEXPLAINED
from spmoe.report.audit.checks import Claim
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


def headline(cells: pd.DataFrame, claims: Sequence[Claim]) -> str:
    numbers, verdicts = Counter(cells["verdict"]), Counter(claim.verdict for claim in claims)
    tested = [v for v in checks.VERDICTS if verdicts[v] and v not in (checks.OPEN, checks.NOT_RUN)]
    outcomes = ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in tested)
    return (
        f"We reproduce {numbers[AGREES]} of the {numbers[AGREES] + numbers[DIFFERS]} printed "
        f"numbers that we could check. Of the {sum(map(verdicts.__getitem__, tested))} "
        f"conclusions tested: {outcomes}."
    )


def closing(run: StoredRun, cells: pd.DataFrame, claims: Sequence[Claim]) -> list[str]:
    """The lines with which a run ends."""
    replications = run.config["replications"]
    caution = (
        f"With {replications} replications for the paper's {PAPER_REPLICATIONS}, the simulations' "
        "numbers are too noisy to compare."
    )
    return [headline(cells, claims), *([caution] if replications < PAPER_REPLICATIONS / 4 else [])]


def opening(cells: pd.DataFrame, claims: Sequence[Claim]) -> list[tuple[str, str]]:
    """The verdict in a few lines, each with its lead word."""
    lines = []
    for verdict in checks.VERDICTS[:-1]:
        if gists := [_gist(claim) for claim in claims if claim.verdict == verdict]:
            lines.append((verdict.capitalize(), f"That {'; that '.join(gists)}."))
    if sizes := _effect_sizes(claims):
        lines.append(("Effect sizes", sizes))
    if groups := cause_groups(cells):
        lines.append(("Numbers", _differences(groups, expected_by_chance(cells))))
    reasons = cells.loc[cells["verdict"] == NOT_RUN, "why_not_run"].value_counts()
    if len(reasons):
        parts = [f"{counted(count, 'number')}: {why}." for why, count in reasons.items()]
        lines.append(("Not run", " ".join(parts)))
    return lines


def _gist(claim: Claim) -> str:
    clear = sum(check.verdict == checks.SUPPORTED for check in claim.checks)
    if claim.verdict != checks.SUPPORTED and clear:
        return f"{claim.gist} (holds in {clear} of {len(claim.checks)} comparisons)"
    return claim.gist


def _effect_sizes(claims: Sequence[Claim]) -> str:
    rivals = {"normal_suffers": "Normal's", "beats_t": "t's"}
    ranges = []
    for claim in claims:
        if claim.name in rivals and (extremes := checks.estimate_range(claim.checks)):
            low, high = extremes
            ranges.append(f"{rivals[claim.name]} by {low} to {high}")
    if not ranges:
        return ""
    return f"Under heavy tails, NPMLE's parameter error differs from {', and from '.join(ranges)}."


def _differences(groups: Sequence[CauseGroup], by_chance: float) -> str:
    def total(chosen: Sequence[CauseGroup]) -> int:
        return sum(len(group.cells) for group in chosen)

    def chiefly(chosen: Sequence[CauseGroup]) -> str:
        named = [f"{g.heading} ({len(g.cells)})" for g in chosen if g.heading != _OTHERS]
        return f": chiefly, {listing(named[:2])}." if named else "."

    shown, rest = [g for g in groups if g.shown], [g for g in groups if not g.shown]
    return (
        f"{total(groups)} differ, where chance would give about {by_chance:.1f}. A computation "
        f"shows the cause for {total(shown)}{chiefly(shown)} That leaves {total(rest)} "
        f"unexplained{chiefly(rest)}"
    )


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
