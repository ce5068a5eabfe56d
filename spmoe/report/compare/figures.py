"""The figures of a comparison: the errors' distributions, and each measure against each factor."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from spmoe import escaping
from spmoe.plots.canvas import MUTED, new_figure
from spmoe.report.compare.tables import COEFFICIENT_COLUMNS, FIT_COLUMNS, Column
from spmoe.report.labels import listing, method_label
from spmoe.report.style import method_styles
from spmoe.study.config.grid import level_label
from spmoe.study.config.settings import Config, all_methods
from spmoe.study.simulation.block_plan import slug
from spmoe.study.simulation.blocks import LEVEL
from spmoe.study.simulation.performance import QUANTILES

_SELECTION_COLUMNS = (
    Column("bic_true_k", "True K by BIC (%)", is_share=True),
    Column("icl_true_k", "True K by ICL (%)", is_share=True),
)
_PARTS = {"expert": "Experts", "gate": "Gate"}
_MOST_TICKS = 8
_MOST_BOX_ROWS = 24  # settings in the figure of errors
_LOG_SCALE_RATIO = 30  # A separated gate's error would flatten every other.

Styles = Mapping[str, Mapping[str, Any]]


class Picture(NamedTuple):
    name: str
    figure: Figure
    caption: str


def comparison_figures(
    performance: pd.DataFrame, errors: pd.DataFrame, config: Config
) -> Iterator[Picture]:
    styles = method_styles(all_methods(config))
    yield _error_boxes(errors, styles)
    for grid, levels in factor_levels(config).items():
        own = performance.merge(
            levels.rename(columns=lambda f: f"by {f}"), left_on="case", right_index=True
        )
        own["by n"] = own["n"].astype(str)
        factors = [factor for factor in ("n", *levels) if own[f"by {factor}"].nunique() > 1]
        for factor in factors or ["n"]:
            others = listing(other for other in factors if other != factor)
            scope = f"against {factor}" + (f" in {grid}" if grid else "")
            scope += f", averaged over {others}" if others else ""
            name = "-".join([*([slug(grid)] if grid else []), "by", slug(factor)])
            rows = own.assign(level=own[f"by {factor}"])
            yield _whole_fits(f"fits-{name}", rows, factor, scope, styles)
            yield _coefficients(f"coefficients-{name}", rows, factor, scope, styles)


def factor_levels(config: Config) -> dict[str, pd.DataFrame]:
    """For each grid, its cases' levels by factor. The other cases are one more, named ""."""
    grids: dict[str, dict[str, dict[str, str]]] = {}
    for case, entry in config["cases"].items():
        levels = {factor: level_label(entry["with"][factor]) for factor in entry.get("factors", [])}
        grids.setdefault(entry["grid"] if levels else "", {})[case] = levels or {"case": case}
    return {grid: pd.DataFrame.from_dict(cases, "index") for grid, cases in grids.items()}


def _whole_fits(name: str, rows: pd.DataFrame, factor: str, scope: str, styles: Styles) -> Picture:
    figure, axes = _panels(3, 3, factor, styles)
    for axis, column in zip(axes.flat, (*FIT_COLUMNS, *_SELECTION_COLUMNS), strict=True):
        own = rows[rows["measure"] == column.measure]
        by_point = own.assign(variance=own["mcse"] ** 2).groupby(["method", "level"])
        # The settings have data sets of their own, so their errors are independent.
        mcse = np.sqrt(by_point["variance"].sum()) / by_point.size()
        _lines(axis, by_point["value"].mean(), 1.96 * mcse, _levels(rows), column, styles)
    caption = (
        f"Measures of the whole fit {scope}. Bars are 95% Monte Carlo intervals. All but the last "
        "two panels are with the true K, and those are at the one size where K is selected. Failed "
        "fits are left out."
    )
    return Picture(name, figure, caption)


def _coefficients(
    name: str, rows: pd.DataFrame, factor: str, scope: str, styles: Styles
) -> Picture:
    figure, axes = _panels(len(_PARTS), len(COEFFICIENT_COLUMNS), factor, styles)
    for panels, (part, title) in zip(axes, _PARTS.items(), strict=True):
        of_part = rows[rows["parameter"].str.startswith(part)]
        panels[0].set_ylabel(title)
        for axis, column in zip(panels, COEFFICIENT_COLUMNS, strict=True):
            own = of_part[of_part["measure"] == column.measure]
            means = own["value"].abs().groupby([own["method"], own["level"]]).mean()
            _lines(axis, means, 0 * means, _levels(rows), column, styles)
        panels[0].set_title("Absolute bias")
        panels[-1].axhline(100 * LEVEL, color=MUTED, linewidth=0.6, zorder=0)
    caption = (
        f"Measures of the coefficients {scope}. Each point is a mean over the experts' or the "
        "gate's coefficients; the table of coefficients has each one with its Monte Carlo error."
    )
    return Picture(name, figure, caption)


def _panels(rows: int, columns: int, factor: str, styles: Styles) -> tuple[Figure, np.ndarray]:
    top = 0.35 + 0.2 * _legend_rows(styles)
    figure, axes = new_figure(
        rows, columns, width=9, height=top + 0.2 + 1.9 * rows, margins=(0.7, 0.6, 0.15, top)
    )
    figure.subplots_adjust(wspace=0.09 * columns, hspace=0.5)
    for axis in axes[-1]:
        axis.set_xlabel(escaping.plain(factor))
    _legend(figure, styles)
    return figure, axes


def _legend_rows(styles: Styles) -> int:
    return -(-len(styles) // 5)


def _legend(figure: Figure, styles: Styles) -> None:
    handles = [Line2D([], [], markersize=4, **style) for style in styles.values()]
    # The space keeps a name that starts with an underscore, which matplotlib would drop.
    labels = [" " + escaping.plain(method_label(method)) for method in styles]
    figure.legend(handles, labels, loc="upper center", ncols=min(len(styles), 5))


def _levels(rows: pd.DataFrame) -> list[str]:
    levels = list(rows["level"].unique())
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    return levels if numbers.isna().any() else [levels[i] for i in numbers.argsort()]


def _lines(
    axis: Axes,
    values: pd.Series,
    half_widths: pd.Series,
    levels: Sequence[str],
    column: Column,
    styles: Styles,
) -> None:
    """A line for each method. The levels are equally spaced, and the methods slightly apart."""
    scale, places = 100 if column.is_share else 1, np.arange(len(levels))
    for k, (method, style) in enumerate(styles.items()):
        points = [(method, level) for level in levels]
        y, bars = (
            scale * np.array([s.get(p, np.nan) for p in points]) for s in (values, half_widths)
        )
        x = places + 0.25 * ((k + 0.5) / len(styles) - 0.5)
        axis.plot(x, y, markersize=3.5, linewidth=1, **style)
        ends = np.clip([y - bars, y + bars], np.minimum(y, 0), 100 if column.is_share else np.inf)
        axis.vlines(x, *ends, color=style["color"], linewidth=0.7)
    if values.empty:
        axis.text(0.5, 0.5, "Not measured", color=MUTED, ha="center", transform=axis.transAxes)
        axis.set_yticks([])
    elif column.is_share and values.max() == 0:
        axis.set_ylim(-0.1, 1)
    elif column.is_share and values.min() == 1:
        axis.set_ylim(99, 100.1)
    elif not column.is_share and values.max() > _LOG_SCALE_RATIO * values.min() > 0:
        axis.set_yscale("log")
        axis.set_ylim(values.min() / 2, values.max() * 3)
        axis.minorticks_off()
    else:
        axis.yaxis.set_major_locator(MaxNLocator(4))
    shown = places[:: -(-len(levels) // _MOST_TICKS)]
    labels = [escaping.plain(levels[place]) for place in shown]
    crowded = sum(len(label) + 1 for label in labels) > 18
    axis.set_xticks(shown, labels, rotation=30 * crowded, ha="right" if crowded else "center")
    axis.set_xlim(-0.4, len(levels) - 0.6)
    axis.set_title(column.label)


def _error_boxes(errors: pd.DataFrame, styles: Styles) -> Picture:
    settings = list(errors[["case", "n"]].drop_duplicates().itertuples(index=False, name=None))
    shown = settings[:: -(-len(settings) // _MOST_BOX_ROWS) or 1]
    height = 1 + 0.2 * _legend_rows(styles) + len(shown) * (0.12 + 0.09 * len(styles))
    figure, axes = new_figure(1, len(_PARTS), width=9, height=height, sharey=True)
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - 0.25 * _legend_rows(styles) / height))  # type: ignore[union-attr, call-arg]
    errors = errors[errors["q05"] > 0]  # The scale is logarithmic, and one expert has no gate.
    rows = pd.DataFrame(shown, columns=["case", "n"]).reset_index(names="row").merge(errors)
    for axis, (part, title) in zip(axes.flat, _PARTS.items(), strict=True):
        for k, (method, style) in enumerate(styles.items()):
            own = rows[(rows["part"] == part) & (rows["method"] == method)]
            y = own["row"].to_numpy(float) + 0.8 * ((k + 0.5) / len(styles) - 0.5)
            low, lower, median, upper, high = (own[name].to_numpy(float) for name in QUANTILES)
            axis.hlines(y, low, high, color=style["color"], linewidth=0.7)
            axis.hlines(y, lower, upper, color=style["color"], linewidth=3.5, alpha=0.5)
            axis.plot(median, y, markersize=4, **{**style, "linestyle": "none"})
        if (rows["part"] == part).any():
            axis.set_xscale("log")
            left, right = axis.get_xlim()
            axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if right < 100 * left else (1,)))
            axis.xaxis.set_major_formatter("{x:g}")
            axis.minorticks_off()
        axis.set(title=title, xlabel="Distance from the true coefficients")
        axis.grid(axis="x")
    axes[0, 0].set_yticks(range(len(shown)), [escaping.plain(f"{c}, n = {n}") for c, n in shown])
    axes[0, 0].set_ylim(len(shown) - 0.4, -0.6)
    _legend(figure, styles)
    caption = (
        "The distribution of the errors, with the true K: the median, the middle half, and the "
        "5% to 95% quantiles."
    )
    if len(shown) < len(settings):
        caption += f" These are {len(shown)} of the {len(settings)} settings; errors.csv has all."
    return Picture("errors", figure, caption)
