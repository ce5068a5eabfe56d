"""The summary of how the conclusions move with the choices that the paper leaves open."""

from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from spmoe.plots.canvas import new_figure
from spmoe.report.estimates import two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, estimate_cell, publish
from spmoe.report.further.sensitivity_claims import Variant
from spmoe.report.labels import TONE_DATA, counted, fixed, in_paper_order, listing, method_label
from spmoe.report.style import method_style, plain
from spmoe.report.table_content import Cell, Table, text_cells
from spmoe.study.monte_carlo import mean_and_mcse, percent_and_mcse
from spmoe.study.settings import Config
from spmoe.study.tidy import read_tidy

Measure = Callable[[Variant, str, str], tuple[float, float]]


def _error(variant: Variant, case: str, method: str) -> tuple[float, float]:
    return mean_and_mcse(variant.known(case, method)["error"])


def _right_k(variant: Variant, case: str, method: str) -> tuple[float, float]:
    return percent_and_mcse(variant.selected(case, method)["experts"] == variant.true_experts)


def _rmse(variant: Variant, case: str, method: str) -> tuple[float, float]:
    return mean_and_mcse(variant.selected(case, method)["rmse"])


def render(config: Config, folder: Path) -> None:
    """Summarize the rows under `folder`."""
    fits, tone = (read_tidy(folder / f"rows/{name}.csv") for name in ("variants", "tone"))
    true_experts = len(config["simulation"]["expert_coefficients"])
    refitted = [
        Variant(str(name), own, tone[tone["variant"] == name], true_experts)
        for name, own in fits.groupby("variant", sort=False)
    ]
    every = refitted + [
        _reweighted(refitted[0], weight) for weight in config["sensitivity"]["entropy_weights"]
    ]
    note = (
        f"The main study's first {counted(fits['replication'].max(), 'data set')} of each case at "
        f"n = {fits['n'].iloc[0]}. BIC selects K, unless the row names ICL."
    )
    counts = (
        f"{note} {MCSE_NOTE} Over all rows, {(fits['status'] == 'failed').sum():,} fits failed "
        "and were left out."
    )
    tables = [
        _verdict_table(every, note),
        _table("errors", "Mean parameter error with K known", refitted, _error, 2, counts),
        _table("selection", "How often the true K is selected (%)", every, _right_k, 0, MCSE_NOTE),
        _table("prediction", "Mean test RMSE with K selected", every, _rmse, 2, MCSE_NOTE),
        _tone_table(every, config["tone"]["n_init"]),
    ]
    caption = "Each variant's results, with two Monte Carlo standard errors each way."
    publish(
        folder,
        "Sensitivity: starts, bounds and the ICL weight",
        [*_verdict_findings(every), *_selection_findings(every)],
        tables,
        {"variants": (_figure(refitted), caption)},
    )


def _reweighted(baseline: Variant, weight: float) -> Variant:
    fits, tone = (
        rows.assign(icl=rows["bic"] + weight * rows["entropy"])
        for rows in (baseline.fits, baseline.tone_fits)
    )
    return Variant(f"ICL, entropy weight {weight:g}", fits, tone, baseline.true_experts, "icl")


def _cases_and_methods(variant: Variant) -> tuple[list[str], list[str]]:
    return list(variant.fits["case"].unique()), in_paper_order(variant.fits["method"])


def _table(
    name: str, title: str, variants: list[Variant], measure: Measure, decimals: int, note: str
) -> Table:
    cases, methods = _cases_and_methods(variants[0])
    rows = [
        [Cell(variant.name)]
        + [estimate_cell(measure(variant, *cell), decimals) for cell in product(cases, methods)]
        for variant in variants
    ]
    groups = [(f"Case {case}", [method_label(method) for method in methods]) for case in cases]
    return Table(name, title, two_level_header(["Variant"], groups), rows, note=note)


def _verdict_table(variants: list[Variant], note: str) -> Table:
    baseline = variants[0].claims
    rows = [
        [Cell(variant.name)]
        + [
            Cell(claim.verdict, bold=claim.verdict != before.verdict)
            for claim, before in zip(variant.claims, baseline, strict=True)
        ]
        for variant in variants
    ]
    meanings = " ".join(f"{claim.name}: {claim.statement}." for claim in baseline)
    return Table(
        "conclusions",
        "The paper's conclusions under each variant",
        [text_cells("Variant", *(claim.name for claim in baseline))],
        rows,
        note=f"Bold: unlike the first row. {meanings} {note} The rule is the audit's, but with "
        "fewer data sets more verdicts are inconclusive.",
    )


def _tone_table(variants: list[Variant], n_init: int) -> Table:
    methods = in_paper_order(variants[0].tone_fits["method"])
    rows = [
        text_cells(
            v.name, *(fixed(v.tone_choice(*cell), 0) for cell in product(TONE_DATA, methods))
        )
        for v in variants
    ]
    groups = [(name, [method_label(method) for method in methods]) for name in TONE_DATA.values()]
    return Table(
        "tone",
        "The K selected for the tone data",
        two_level_header(["Variant"], groups),
        rows,
        note=f"{counted(n_init, 'start')}, unless the variant sets their number. Each entry is "
        "one seed's outcome: with few starts, another seed may give another K.",
    )


def _verdict_findings(variants: list[Variant]) -> Iterator[str]:
    for baseline, *others in zip(*(variant.claims for variant in variants), strict=True):
        moved: dict[str, list[str]] = {}
        for variant, claim in zip(variants[1:], others, strict=True):
            if claim.verdict != baseline.verdict:
                moved.setdefault(claim.verdict, []).append(f"“{variant.name}”")
        exceptions = "; ".join(f"{verdict} under {listing(v)}" for verdict, v in moved.items())
        ending = f"with the study's settings, but {exceptions}" if moved else "under every variant"
        yield f"“{baseline.statement}” is {baseline.verdict} {ending}."


def _selection_findings(variants: list[Variant]) -> Iterator[str]:
    """For each method, the variant and case that move its selection of K most."""
    cases, methods = _cases_and_methods(variants[0])
    for method in methods:
        rates = np.array([[_right_k(v, case, method)[0] for case in cases] for v in variants])
        shifts = np.nan_to_num(np.abs(rates - rates[0]))
        row, column = np.unravel_index(shifts.argmax(), shifts.shape)
        subject = f"How often {method_label(method)} selects the true K"
        if shifts.any():
            yield (
                f"{subject} moves most under “{variants[row].name}”: from {rates[0, column]:.0f}% "
                f"to {rates[row, column]:.0f}% in Case {cases[column]}."
            )
        else:
            yield f"{subject} is the same under every variant."


def _figure(variants: list[Variant]) -> Figure:
    cases, methods = _cases_and_methods(variants[0])
    measures = {"Mean parameter error": _error, "True K selected (%)": _right_k}
    figure, axes = new_figure(
        len(measures),
        len(cases),
        width=2.1 * len(cases) + 1.7,
        height=0.56 * len(variants) + 1.7,
        sharey=True,
        sharex="row",
    )
    heights = np.arange(len(variants))
    for row, (label, measure) in zip(axes, measures.items(), strict=True):
        for ax, case in zip(row, cases, strict=True):
            for index, method in enumerate(methods):
                values, errors = np.array([measure(v, case, method) for v in variants]).T
                ax.errorbar(
                    values,
                    heights + 0.24 * (index - (len(methods) - 1) / 2),
                    xerr=2 * errors,
                    markersize=3.5,
                    elinewidth=0.8,
                    label=method_label(method),
                    **method_style(method) | {"linestyle": "none"},
                )
            for height in heights[::2]:
                ax.axhspan(height - 0.5, height + 0.5, color="#f3f5f7", zorder=0, linewidth=0)
            ax.set(title=f"Case {plain(case)}", xlabel=label)
            ax.tick_params(axis="y", length=0)
    _log_axis(axes[0, 0], [_error(*cell)[0] for cell in product(variants, cases, methods)])
    axes[1, 0].set_xlim(-5, 105)
    axes[0, 0].set_yticks(heights, [plain(variant.name) for variant in variants])
    axes[0, 0].set_ylim(len(variants) - 0.5, -0.5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _log_axis(ax: Axes, means: list[float]) -> None:
    """One bad fit can lift a mean tenfold, and take its interval below zero."""
    low, high = np.nanmin(means) / 1.5, np.nanmax(means) * 1.5
    ax.set(xscale="log", xlim=(low, high))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())
