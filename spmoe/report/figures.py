"""Figures 2-5, and the rendering of the tone data's and a survey's outputs."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spmoe.escaping import plain
from spmoe.plots.canvas import INK, MUTED, new_figure
from spmoe.plots.palette import COLOURS, MARKERS
from spmoe.report.diagram import gate_and_experts
from spmoe.report.labels import SYNTHETIC, in_paper_order, method_label
from spmoe.report.real_tables import selected_instead, survey_tables, tone_tables
from spmoe.report.style import method_style, save_figure
from spmoe.report.tables import read_facts, survey_destination
from spmoe.study.tidy import read_tidy
from spmoe.tables.writers import write_table

Spec = Mapping[str, Any]
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "++++")


def render_tone(results: Path) -> None:
    """Write Tables 4-5 and Figures 1-2, with their companions."""
    folder = results / "tone"
    for table in tone_tables(folder):
        write_table(table, results / "tables")
    fits, clusters, parameters = (
        read_tidy(folder / f"{name}.csv") for name in ("fits", "clusters", "parameters")
    )
    order = {method: i for i, method in enumerate(in_paper_order(fits["method"]))}
    fits = fits.assign(order=fits["method"].map(order)).sort_values(["order", "data", "experts"])
    figures = {
        "figure1": gate_and_experts(),
        "figure2": tone_clusters(fits[fits["reported"]].assign(by=""), clusters, parameters),
        "figure2_selected": tone_clusters(selected_instead(fits), clusters, parameters),
    }
    for name, figure in figures.items():
        save_figure(figure, results / "figures" / name)


def render_survey(results: Path, survey: str) -> None:
    """Write Tables 6-7 and Figures 3-5 for a survey, named by its folder."""
    folder, destination = results / survey, survey_destination(results, survey)
    facts = read_facts(folder)
    for table in survey_tables(folder, facts):
        write_table(table, destination / "tables")
    for name, figure in survey_figures(folder, facts).items():
        save_figure(figure, destination / "figures" / name)


def survey_figures(folder: Path, facts: Spec) -> dict[str, Figure]:
    clusters = read_tidy(folder / "clusters.csv")
    figures = {
        "figure3": _box_plots(clusters, facts["spec"]),
        "figure4": _bar_plots(clusters, facts["spec"]),
        "figure5": _cross_validation(read_tidy(folder / "cross_validation.csv")),
    }
    if facts["synthetic"]:
        for figure in figures.values():
            figure.suptitle(SYNTHETIC, fontweight="bold", fontsize=12, color=COLOURS[1])
    return figures


def tone_clusters(fits: pd.DataFrame, clusters: pd.DataFrame, parameters: pd.DataFrame) -> Figure:
    """A panel for each fit: the rows by cluster, and each expert's line."""
    if fits.empty:
        return _nothing_to_draw("Both criteria select the paper's K for every method.")
    spacing = {"hspace": 0.4, "wspace": 0.17}
    figure, panels = _panels(len(fits), 2, 2.5, margins=(0.5, 0.8, 0.1, 0.3), gridspec_kw=spacing)
    model = ["data", "method", "experts"]
    points = clusters.groupby(model)
    experts = parameters[parameters["part"] == "expert"].set_index([*model, "expert", "quantity"])
    coefficients = experts["value"].to_dict()
    ends = np.array([clusters["stretchratio"].min(), clusters["stretchratio"].max()])
    low, high = clusters["tuned"].min(), clusters["tuned"].max()
    for position, (axes, fit) in enumerate(zip(panels, fits.itertuples(), strict=True)):
        name = (fit.data, fit.method, fit.experts)
        rows = points.get_group(name)
        for expert in range(1, fit.experts + 1):
            own = rows[rows["cluster"] == expert]
            style = _cluster_style(expert)
            intercept, slope = (
                coefficients[*name, expert, q] for q in ("intercept", "stretchratio")
            )
            axes.plot(ends, intercept + slope * ends, color=style["color"], linewidth=0.8)
            axes.plot(own["stretchratio"], own["tuned"], **style)
        added = rows[rows["added"]]
        axes.plot(added["stretchratio"], added["tuned"], **_RING)
        chosen = f" ({fit.by})" if fit.by else ""
        data = "with outliers" if len(added) else "original"
        title = f"{method_label(fit.method)}, {data}, K = {fit.experts}{chosen}"
        axes.set_title(f"{_letter(position)} {plain(title)}", fontsize=9)
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        margin = 0.07 * (high - low)
        axes.set(xlabel="Stretch ratio", ylabel="Tuned", ylim=(low - margin, high + margin))
    handles = [
        Line2D([], [], label=f"Expert {expert}", **_cluster_style(expert))
        for expert in range(1, fits["experts"].max() + 1)
    ]
    handles.append(Line2D([], [], label="Added outlier", **_RING))
    figure.legend(handles=handles, loc="lower center", ncols=len(handles))
    return figure


_RING: dict[str, Any] = {
    "linestyle": "",
    "marker": "o",
    "markersize": 9,
    "markerfacecolor": "none",
    "markeredgewidth": 0.7,
    "color": INK,
}


def _cluster_style(cluster: int) -> dict[str, Any]:
    position = (cluster - 1) % len(MARKERS)
    return {
        "linestyle": "",
        "color": COLOURS[position],
        "marker": MARKERS[position],
        "markersize": 3.5,
        "markeredgewidth": 0.7,
        "markerfacecolor": COLOURS[position] if position % 2 else "none",
    }


def _box_plots(clusters: pd.DataFrame, spec: Spec) -> Figure:
    variables = _chosen(spec, "box_plots")
    if not variables:
        return _nothing_to_draw("The survey's config lists no box_plots.")
    figure, panels = _panels(len(variables), 3, 2.5)
    groups = dict(list(clusters.groupby("cluster")))
    colours = [_cluster_style(cluster)["color"] for cluster in groups]
    for position, (axes, variable) in enumerate(zip(panels, variables, strict=True)):
        samples = [rows[variable["name"]] for rows in groups.values()]
        _boxes(axes, samples, [f"{c}\nn = {len(rows):,}" for c, rows in groups.items()], colours)
        axes.set_title(_title(position, variable, 26))
        axes.set_xlabel("Cluster")
    return figure


def _bar_plots(clusters: pd.DataFrame, spec: Spec) -> Figure:
    variables = _chosen(spec, "bar_plots")
    if not variables:
        return _nothing_to_draw("The survey's config lists no bar_plots.")
    figure, panels = _panels(len(variables), 1, 2.0)
    groups = dict(list(clusters.groupby("cluster")))
    width = 0.7 / len(groups)
    for position, (axes, variable) in enumerate(zip(panels, variables, strict=True)):
        places = np.arange(len(variable["levels"]))
        for offset, (cluster, rows) in enumerate(groups.items()):
            colour = _cluster_style(cluster)["color"]
            bars = axes.bar(
                places + (offset - (len(groups) - 1) / 2) * width,
                100 * np.bincount(rows[variable["name"]], minlength=len(places)) / len(rows),
                0.92 * width,
                facecolor=(colour, 0.3),
                edgecolor=colour,
                hatch=_HATCHES[offset % len(_HATCHES)],
                label=f"Cluster {cluster} (n = {len(rows):,})",
            )
            axes.bar_label(bars, fmt="%.0f", fontsize=8, padding=1)
        labels = [_wrapped(level, max(8, 84 // len(places))) for level in variable["levels"]]
        axes.set_xticks(places, labels, rotation=0 if len(places) <= 10 else 90)
        axes.set_title(_title(position, variable, 80))
        axes.set_ylabel("% of cluster")
        axes.margins(y=0.12)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _cross_validation(folds: pd.DataFrame) -> Figure:
    figure, panels = _panels(2, 2, 2.8)
    methods = in_paper_order(folds["method"])
    styles = [method_style(method) for method in methods]
    for position, (axes, measure) in enumerate(zip(panels, ("rmse", "mae"), strict=True)):
        samples = [folds.loc[folds["method"] == m, measure].dropna() for m in methods]
        labels = [plain(method_label(method)) for method in methods]
        _boxes(axes, samples, labels, [style["color"] for style in styles], fliers=False)
        for place, (sample, style) in enumerate(zip(samples, styles, strict=True), start=1):
            spread = np.linspace(-0.15, 0.15, len(sample))
            axes.plot(place + spread, sample, **{**style, "linestyle": "", "markersize": 3})
        axes.set_title(f"{_letter(position)} {measure.upper()}, {folds['fold'].nunique()} folds")
        axes.set_ylabel("Standard deviations of the response")
    return figure


def _boxes(
    axes: Axes,
    samples: Sequence[pd.Series],
    labels: Sequence[str],
    colours: Sequence[str],
    fliers: bool = True,
) -> None:
    drawn = axes.boxplot(
        samples,
        tick_labels=labels,
        widths=0.55,
        patch_artist=True,
        showfliers=fliers,
        medianprops={"color": INK, "linewidth": 1.3},
        whiskerprops={"color": MUTED},
        capprops={"color": MUTED},
        flierprops={"marker": ".", "markersize": 2.5, "markeredgecolor": MUTED},
    )
    for box, colour in zip(drawn["boxes"], colours, strict=True):
        box.set(facecolor=(colour, 0.2), edgecolor=colour)
    axes.locator_params(axis="y", nbins=5)
    axes.grid(axis="y")


def _panels(
    count: int, most_columns: int, height: float, **options: Any
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most_columns)
    figure, grid = new_figure(rows, most_columns, height=rows * height + 0.4, **options)
    for unused in grid.flat[count:]:
        unused.remove()
    return figure, list(grid.flat[:count])


def _nothing_to_draw(reason: str) -> Figure:
    figure, grid = new_figure(height=1.0)
    grid[0, 0].text(0.5, 0.5, reason, ha="center", va="center")
    grid[0, 0].set_axis_off()
    return figure


def _chosen(spec: Spec, plots: str) -> list[Spec]:
    variables = {covariate["name"]: covariate for covariate in spec["covariates"]}
    return [variables[name] for name in spec[plots]]


def _letter(position: int) -> str:
    return f"({chr(ord('a') + position) if position < 26 else position + 1})"


def _wrapped(entry: Spec, width: int) -> str:
    return plain(textwrap.fill(entry.get("label") or entry["name"], width))


def _title(position: int, variable: Spec, width: int) -> str:
    return f"{_letter(position)} {_wrapped(variable, width)}"
