"""Pictures of the audit: the verdict at a glance, and the paper's values beside ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from spmoe.plots.canvas import INK, MUTED, RULE, new_figure
from spmoe.plots.palette import COLOURS
from spmoe.report.audit import agreement, checks
from spmoe.report.audit.causes import UNEXPLAINED
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.key_findings import Finding
from spmoe.report.audit.simulations import PAPER_CASES
from spmoe.report.audit.stored_run import PAPER_METHODS, PAPER_REPLICATIONS
from spmoe.report.labels import method_label

PARTS = {
    "1": "Table 1: estimation",
    "2": "Table 2: selection, clustering",
    "3": "Table 3: prediction",
    "4": "Table 4: tone, BIC and ICL",
    "5": "Table 5: tone, coefficients",
    "text": "Tone, label changes",
    "6": "Table 6: KNHANES, BIC and ICL",
    "7": "Table 7: KNHANES, coefficients",
}
OUTCOMES: dict[str, Any] = {
    "Agrees firmly": {"facecolor": COLOURS[0], "edgecolor": COLOURS[0]},
    "Agrees conditionally": {"facecolor": "#62a4cd", "edgecolor": COLOURS[0]},
    "Agrees weakly": {"facecolor": "#cbe2f1", "edgecolor": COLOURS[0]},
    "Differs, explained": {"facecolor": "#f6d3b5", "edgecolor": COLOURS[1]},
    "Differs, unexplained": {"facecolor": "white", "edgecolor": COLOURS[1], "hatch": "//////"},
    "Not run": {"facecolor": "white", "edgecolor": "#9aa4ae"},
}
MARKS = {
    checks.SUPPORTED: ("✓", COLOURS[0]),
    checks.PARTLY: ("◐", COLOURS[0]),
    checks.NEGLIGIBLE: ("≈", INK),
    checks.CONTRADICTED: ("✗", "#b34700"),
    checks.INCONCLUSIVE: ("?", INK),
    checks.NOT_RUN: ("\N{EN DASH}", MUTED),
}
# For each table: a panel's title, and the values it shows.
_PANELS = {
    "1": {f"Mean error, n = {n}": {"quantity": "mean_error", "n": n} for n in ("200", "400")},
    "2": {
        "K = 2 selected by BIC (%)": {"experts": "2", "criterion": "bic"},
        "ARI, K by BIC": {"quantity": "ari", "criterion": "bic"},
    },
    "3": {f"{q.upper()}, K by BIC": {"quantity": q, "criterion": "bic"} for q in ("rmse", "mae")},
}
_PAPER: dict[str, Any] = {
    "color": MUTED,
    "marker": "s",
    "markerfacecolor": "white",
    "markersize": 4,
}
_OURS: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "markersize": 4}
_NORMAL_QUANTILE = 1.96


def outcome_counts(cells: pd.DataFrame) -> pd.DataFrame:
    """A row for each part of the paper, and a column for each outcome."""
    firm, conditional, weak, shown, unexplained, not_run = OUTCOMES
    outcome = np.select(
        [
            cells["strength"] == agreement.FIRM,
            cells["strength"] == agreement.CONDITIONAL,
            cells["strength"] == agreement.WEAK,
            cells["verdict"] == agreement.NOT_RUN,
            cells["cause"] == UNEXPLAINED,
        ],
        [firm, conditional, weak, not_run, unexplained],
        shown,
    )
    counts = pd.crosstab(cells["table"], outcome)
    return counts.reindex(index=list(PARTS), columns=list(OUTCOMES), fill_value=0)


def overview(cells: pd.DataFrame, claims: Sequence[Claim], findings: Sequence[Finding]) -> Figure:
    """The printed values by table, the key findings' titles, and the tested conclusions."""
    claims = [claim for claim in claims if claim.verdict != checks.NOT_RUN]
    counts = outcome_counts(cells)
    # The layout is in lines of text, counted from the top.
    findings_top = len(PARTS) + 5
    claims_top = findings_top + len(findings) + 2
    lines = claims_top + len(claims) + 1.7
    figure, grid = new_figure(2, width=8.6, height=0.21 * lines, margins=(0, 0, 0, 0))
    top, bottom = grid[:, 0]
    top.set_position((0.30, 1 - (len(PARTS) + 2) / lines, 0.52, len(PARTS) / lines))
    bottom.set_position((0.02, 0.5 / lines, 0.96, max(len(claims), 1) / lines))
    firm, conditional, weak, explained, unexplained, _ = counts.sum()
    headings = {
        0.6: f"The paper's numbers: {firm} agree firmly, {conditional} conditionally and {weak} "
        f"weakly; {explained + unexplained} differ, {unexplained} of them unexplained",
        findings_top: "What matters most" if findings else "",
        claims_top: f"Its {len(claims)} conclusions that we could test",
    }
    for line, heading in headings.items():
        figure.text(0.02, 1 - line / lines, heading, fontweight="bold", fontsize=10, va="top")
    _stacked_bars(top, counts)
    for number, finding in enumerate(findings, start=1):
        height = 1 - (findings_top + number + 0.7) / lines
        figure.text(0.02, height, "Holds" if finding.holds else "Differs", va="center", color=MUTED)
        figure.text(0.1, height, finding.title, va="center")
    ranked = sorted(claims, key=lambda claim: checks.VERDICTS.index(claim.verdict))
    for row, claim in enumerate(ranked):
        mark, colour = MARKS[claim.verdict]
        bottom.text(0.008, row, mark, color=colour, va="center", ha="center")
        bottom.text(0.028, row, claim.verdict, color=colour, va="center")
        bottom.text(0.215, row, claim.statement, va="center", fontsize=8.7)
        if row and claim.verdict != ranked[row - 1].verdict:
            bottom.axhline(row - 0.5, color=RULE, linewidth=0.6)
    bottom.set(xlim=(0, 1), ylim=(len(claims) - 0.5, -0.5))
    bottom.set_axis_off()
    return figure


def _stacked_bars(axes: Axes, counts: pd.DataFrame) -> None:
    totals = counts.sum(axis=1)
    shares = counts.div(totals, axis=0)
    starts = shares.cumsum(axis=1) - shares
    for outcome, style in OUTCOMES.items():
        for row, (start, share) in enumerate(zip(starts[outcome], shares[outcome], strict=True)):
            if share:
                axes.barh(row, share, 0.68, start, linewidth=0.7, clip_on=False, **style)
    for row, (*agreeing, _, _, not_run) in enumerate(counts.to_numpy()):
        total = totals.iloc[row]
        text = f"{total} not run" if not_run == total else f"{sum(agreeing)} of {total} agree"
        axes.text(1.02, row, text, va="center")
    axes.set_yticks(range(len(counts)), [PARTS[part] for part in counts.index])
    axes.set(xlim=(0, 1), ylim=(len(counts) - 0.5, -0.5), xticks=[])
    axes.tick_params(length=0, pad=7)
    axes.spines[:].set_visible(False)
    handles = [Patch(label=name, linewidth=0.7, **style) for name, style in OUTCOMES.items()]
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.38, 0),
        ncols=6,
        fontsize=8,
        columnspacing=1,
    )


def side_by_side(cells: pd.DataFrame, table: str) -> Figure:
    """The paper's values and ours for a simulation table, with 95% Monte Carlo intervals."""
    figure, grid = new_figure(1, 2, height=4.7, margins=(1.15, 0.65, 0.3, 0.3))
    gap = len(PAPER_METHODS) + 0.7
    places = {
        (case, method): i * gap + j
        for i, case in enumerate(PAPER_CASES)
        for j, method in enumerate(PAPER_METHODS)
    }
    for axes, (title, wanted) in zip(grid[0], _PANELS[table].items(), strict=True):
        shown = cells[(cells[["table", *wanted]] == [table, *wanted.values()]).all(axis=1)]
        rows = np.array([places[pair] for pair in zip(shown["data"], shown["method"], strict=True)])
        series = (
            ("paper", shown["paper_mcse"], PAPER_REPLICATIONS, -0.19, _PAPER),
            ("ours", shown["mcse"], shown["replications"], 0.19, _OURS),
        )
        for value, error, count, shift, style in series:
            if shown["quantity"].iloc[0] == "selected_percent":
                low, high = _wilson_interval(shown[value], count)
            else:
                low, high = (shown[value] + side * _NORMAL_QUANTILE * error for side in (-1, 1))
            axes.hlines(rows + shift, low, high, color=style["color"], linewidth=0.9)
            axes.plot(shown[value], rows + shift, linestyle="", **style)
        for row in rows[shown["verdict"] == agreement.DIFFERS]:
            axes.text(1.02, row, "≠", transform=axes.get_yaxis_transform(), va="center")
        for i in range(1, len(PAPER_CASES)):
            axes.axhline(i * gap - 0.85, color=RULE, linewidth=0.6)
        axes.set_title(title)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set(yticks=[], ylim=(max(places.values()) + 0.8, -0.8))
    beside: dict[str, Any] = {"transform": grid[0, 0].get_yaxis_transform(), "va": "center"}
    for (case, method), row in places.items():
        grid[0, 0].text(-0.03, row, method_label(method), ha="right", **beside)
        if method == PAPER_METHODS[0]:
            grid[0, 0].text(-0.44, row, f"Case {case}", **beside)
    handles = [
        Line2D([], [], label="Paper", linewidth=0.9, **_PAPER),
        Line2D([], [], label="Ours", linewidth=0.9, **_OURS),
        Line2D([], [], label="≠ differs", linestyle=""),
    ]
    figure.legend(handles=handles, loc="lower center", ncols=3)
    return figure


def _wilson_interval(percent: pd.Series, count: pd.Series | int) -> tuple[pd.Series, pd.Series]:
    share, padding = percent / 100, _NORMAL_QUANTILE**2 / count
    centre = (share + padding / 2) / (1 + padding)
    half = np.sqrt(padding * share * (1 - share) + padding**2 / 4) / (1 + padding)
    return 100 * (centre - half), 100 * (centre + half)
