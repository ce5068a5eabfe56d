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
    "Agrees": {"facecolor": COLOURS[0], "edgecolor": COLOURS[0]},
    "Differs, cause shown": {"facecolor": "#f6d3b5", "edgecolor": COLOURS[1]},
    "Differs, unexplained": {"facecolor": "white", "edgecolor": COLOURS[1], "hatch": "//////"},
    "Not run": {"facecolor": "white", "edgecolor": "#9aa4ae"},
}
MARKS = {
    checks.SUPPORTED: ("✓", COLOURS[0]),
    checks.PARTLY: ("◐", COLOURS[0]),
    checks.NEGLIGIBLE: ("≈", INK),
    checks.CONTRADICTED: ("✗", "#b34700"),
    checks.INCONCLUSIVE: ("?", INK),
    checks.OPEN: ("○", MUTED),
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
    agrees, shown, unexplained, not_run = OUTCOMES
    outcome = np.select(
        [
            cells["verdict"] == agreement.AGREES,
            cells["verdict"] == agreement.NOT_RUN,
            cells["cause"] == UNEXPLAINED,
        ],
        [agrees, not_run, unexplained],
        shown,
    )
    counts = pd.crosstab(cells["table"], outcome)
    return counts.reindex(index=list(PARTS), columns=list(OUTCOMES), fill_value=0)


def overview(cells: pd.DataFrame, claims: Sequence[Claim]) -> Figure:
    """The printed values by table, above the list of conclusions."""
    heights = [0.21 * len(PARTS) + 0.9, 0.21 * len(claims) + 0.5]
    figure, grid = new_figure(2, width=8.6, height=sum(heights), margins=(0, 0, 0, 0))
    split = heights[1] / sum(heights)
    top, bottom = grid[:, 0]
    top.set_position((0.30, split + 0.075, 0.52, 1 - split - 0.14))
    bottom.set_position((0.02, 0.015, 0.96, split - 0.07))
    tallies = cells["verdict"].value_counts()
    agree, differ, not_run = (tallies.get(verdict, 0) for verdict in agreement.VERDICTS)
    heading: dict[str, Any] = {"fontweight": "bold", "fontsize": 10.5, "va": "top"}
    title = f"The paper's {len(cells)} numbers: {agree} agree, {differ} differ, {not_run} not run"
    figure.text(0.02, 0.98, title, **heading)
    _stacked_bars(top, outcome_counts(cells))
    figure.text(0.02, split - 0.01, f"Its {len(claims)} conclusions", **heading)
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
    for row, (agree, _, _, not_run) in enumerate(counts.to_numpy()):
        total = totals.iloc[row]
        text = f"{total} not run" if not_run == total else f"{agree} of {total} agree"
        axes.text(1.02, row, text, va="center")
    axes.set_yticks(range(len(counts)), [PARTS[part] for part in counts.index])
    axes.set(xlim=(0, 1), ylim=(len(counts) - 0.5, -0.5), xticks=[])
    axes.tick_params(length=0, pad=7)
    axes.spines[:].set_visible(False)
    handles = [Patch(label=name, linewidth=0.7, **style) for name, style in OUTCOMES.items()]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.4, 0), ncols=4, fontsize=8.5)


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
