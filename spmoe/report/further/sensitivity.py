"""The summary of how the conclusions move with the choices that the paper leaves open."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from spmoe.escaping import plain
from spmoe.model.choice import CRITERIA
from spmoe.plots.canvas import new_figure
from spmoe.report.audit import checks
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.error_parts import change_cell
from spmoe.report.audit.real_claims import outliers_add_an_expert
from spmoe.report.audit.simulation_claims import (
    Margins,
    beats_t,
    little_lost,
    normal_overfits,
    normal_suffers,
    t_breaks_down,
)
from spmoe.report.audit.simulations import Simulations
from spmoe.report.estimates import two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, publish, span
from spmoe.report.labels import (
    TONE_DATA,
    counted,
    fixed,
    in_paper_order,
    listing,
    method_label,
)
from spmoe.report.style import method_style
from spmoe.study.config.settings import Config, true_experts
from spmoe.study.simulation.monte_carlo import best_fits, mean_and_mcse, percent_and_mcse
from spmoe.study.tidy import read_tidy
from spmoe.tables.content import Cell, Table, text_cells


@dataclass(frozen=True)
class Variant:
    """The simulation and tone fits under one variant of the settings."""

    name: str
    simulations: Simulations
    tone_fits: pd.DataFrame
    margins: Margins

    @cached_property
    def claims(self) -> list[Claim]:
        """The audit's main tests, on the cases that were run."""
        tests = (little_lost, normal_suffers, beats_t, normal_overfits, t_breaks_down)
        tone = outliers_add_an_expert(self.tone_fits.assign(**self._tone_choices))
        return [*(test(self.simulations, self.margins) for test in tests), tone]

    @cached_property
    def _tone_choices(self) -> dict[str, np.ndarray]:
        best = best_fits(self.tone_fits, self.simulations.criterion, ["data", "method"])
        return {f"selected_{by}": self.tone_fits.index.isin(best.index) for by in CRITERIA}

    def tone_choice(self, data: str, method: str) -> float:
        chosen = self.tone_fits[self._tone_choices["selected_bic"]]
        return chosen.set_index(["data", "method"])["experts"][data, method]

    def known(self, case: str, method: str) -> pd.DataFrame:
        return self.simulations.fits(case, self.simulations.selection_size, method)


Measure = Callable[[Variant, str, str], tuple[float, float]]


def _error(variant: Variant, case: str, method: str) -> tuple[float, float]:
    return mean_and_mcse(variant.known(case, method)["error"])


def _right_k(variant: Variant, case: str, method: str) -> tuple[float, float]:
    fits = variant.simulations
    return percent_and_mcse(fits.selected(case, method)["experts"] == fits.true_experts)


def _rmse(variant: Variant, case: str, method: str) -> tuple[float, float]:
    return mean_and_mcse(variant.simulations.selected(case, method)["rmse"])


def render(config: Config, folder: Path) -> None:
    """Summarize the rows under `folder`."""
    fits, tone = (read_tidy(folder / f"rows/{name}.csv") for name in ("variants", "tone"))
    n = config["simulation"]["selection_size"]
    scope = Simulations(fits, list(fits["case"].unique()), [n], n, true_experts(config))
    refitted = [
        Variant(
            str(name), replace(scope, rows=own), tone[tone["variant"] == name], config["margins"]
        )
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
        _lead_table(refitted),
        _table("selection", "How often the true K is selected (%)", every, _right_k, 0, MCSE_NOTE),
        _table("prediction", "Mean test RMSE with K selected", every, _rmse, 2, MCSE_NOTE),
        _tone_table(every, config["tone"]["n_init"]),
    ]
    caption = "Each variant's results, with two Monte Carlo standard errors each way."
    findings = [*_verdict_findings(every), *_selection_findings(every), *_bound_findings(refitted)]
    section = Section(findings, tables, {"variants": (_figure(refitted), caption)})
    publish(folder, "Sensitivity: starts, bounds and the ICL weight", section)


def _reweighted(baseline: Variant, weight: float) -> Variant:
    fits, tone = (
        rows.assign(icl=rows["bic"] + weight * rows["entropy"])
        for rows in (baseline.simulations.rows, baseline.tone_fits)
    )
    by_icl = replace(baseline.simulations, rows=fits, criterion="icl")
    return Variant(f"ICL, entropy weight {weight:g}", by_icl, tone, baseline.margins)


def _cases_and_methods(variant: Variant) -> tuple[list[str], list[str]]:
    return list(variant.simulations.cases), in_paper_order(variant.simulations.rows["method"])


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


def _lead(variant: Variant, case: str) -> checks.Measure:
    """NPMLE's error in the experts' coefficients, relative to t's."""
    npmle, t = (variant.known(case, method)["expert_error"] for method in ("npmle", "t"))
    return checks.percent_change(npmle, t, 1)


def _lead_table(variants: list[Variant]) -> Table:
    cases = variants[0].simulations.cases
    return Table(
        "expert_errors",
        "NPMLE's error in the experts' coefficients, relative to t's (%)",
        [text_cells("Variant", *(f"Case {case}" for case in cases))],
        [[Cell(v.name), *(change_cell(_lead(v, case)) for case in cases)] for v in variants],
        note=f"Negative favours NPMLE. ± gives half the {checks.LEVEL:.0%} interval.",
    )


def _bound_findings(variants: list[Variant]) -> Iterator[str]:
    """The variants that move NPMLE's lead over t, and its mean error, furthest each way."""
    cases = variants[0].simulations.cases
    subjects = {
        "NPMLE's error in the experts' coefficients, relative to t's,": (
            lambda v, case: _lead(v, case).estimate,
            1,
            "%",
        ),
        "NPMLE's mean parameter error": (lambda v, case: _error(v, case, "npmle")[0], 2, ""),
    }
    for subject, (measure, decimals, unit) in subjects.items():
        values = pd.DataFrame({v.name: [measure(v, case) for case in cases] for v in variants})
        if values.notna().all(axis=None):
            names = dict.fromkeys(
                [variants[0].name, values.mean().idxmin(), values.mean().idxmax()]
            )
            parts = (f"{span(list(values[n]), decimals, unit)} under “{n}”" for n in names)
            yield f"Over the cases, {subject} is {listing(parts)}."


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
    headings = [claim.name.replace("_", " ") for claim in baseline]
    meanings = " ".join(f"{h}: {c.statement}" for h, c in zip(headings, baseline, strict=True))
    return Table(
        "conclusions",
        "The paper's conclusions under each variant",
        [text_cells("Variant", *headings)],
        rows,
        note=f"Bold: unlike the first row. {meanings} {note} The rule is the audit's, but with "
        "fewer data sets more verdicts are inconclusive.",
    )


def _tone_table(variants: list[Variant], n_init: int | str) -> Table:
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
        note=f"With n_init: {n_init}, unless the variant sets it. Each entry is "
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
        yield f"That {baseline.gist}: {baseline.verdict} {ending}."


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
