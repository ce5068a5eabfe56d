"""The summary of NPMLE's convergence in n, and of its log-likelihood traces."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spmoe.escaping import plain
from spmoe.plots.canvas import INK, new_figure
from spmoe.plots.palette import COLOURS, MARKERS
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, publish
from spmoe.report.labels import counted, fixed, listing
from spmoe.study.config.settings import Config
from spmoe.study.simulation.monte_carlo import mean_and_mcse
from spmoe.study.tidy import read_tidy
from spmoe.tables.content import Cell, Table, text_cells

_MEASURES = {
    "error": "All coefficients",
    "gate_error": "Gate",
    "expert_error": "Experts",
    "density_error": "Error densities",
}
_DRAWN = ("gate_error", "expert_error", "density_error")
_SMALLEST_GAP = 1e-6


def render(config: Config, folder: Path) -> None:
    """Summarize the rows under `folder`."""
    rates, densities, traces = (
        read_tidy(folder / f"rows/{name}.csv") for name in ("rates", "densities", "traces")
    )
    figures = {
        "rates": (
            _rate_figure(rates),
            "NPMLE's geometric mean error against n, with two Monte Carlo standard errors each "
            "way and the fitted line, whose slope is in parentheses.",
        ),
        "densities": (
            _density_figure(densities),
            "Fitted and true error densities in each case's first replication, on a log scale "
            "so that the tails show.",
        ),
        "traces": (
            _trace_figure(traces),
            "How far the log-likelihood is below its last value, in each case's first data sets "
            f"of {traces['n'].iloc[0]:,} rows. The proposition says that no line rises.",
        ),
    }
    title = "Theory: consistency and monotonicity"
    publish(folder, title, Section(_findings(rates, traces), [_rate_table(rates)], figures))


def fitted_line(rows: pd.DataFrame, measure: str) -> tuple[float, float, float]:
    """Slope, its sandwich standard error, and intercept of log error on log n."""
    x, y = np.log(rows["n"].to_numpy(float)), np.log(rows[measure].to_numpy(float))
    leverage = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    slope = leverage @ y
    intercept = y.mean() - slope * x.mean()
    residuals = y - intercept - slope * x
    return slope, np.linalg.norm(leverage * residuals) * math.sqrt(len(x) / (len(x) - 2)), intercept


def _geometric_mean(values: pd.Series) -> tuple[float, float]:
    mean, mcse = mean_and_mcse(np.log(values))
    return math.exp(mean), math.exp(mean) * mcse


def _findings(rates: pd.DataFrame, traces: pd.DataFrame) -> list[str]:
    def slopes(measure: str) -> str:
        lines = {
            case: fitted_line(rows, measure) for case, rows in rates.groupby("case", sort=False)
        }
        return listing(
            f"{fixed(slope, 2)} ± {fixed(mcse, 2)} in Case {case}"
            for case, (slope, mcse, _) in lines.items()
        )

    steps = traces.groupby(["case", "replication"])["log_likelihood"].diff().dropna()
    fall = max(rates["largest_fall"].max(), np.max(-steps.to_numpy(), initial=0.0))
    return [
        f"From n = {rates['n'].min():,} to {rates['n'].max():,}, the slope of NPMLE's log "
        f"parameter error on log n is {slopes('error')}. The parametric rate is -0.5; the paper "
        "proves consistency and claims no rate.",
        f"For the error densities the slope is {slopes('density_error')}. Their error can reach "
        "zero only if the true density is a Normal scale mixture above the bound on scales.",
        f"Over {counted(int(rates['steps'].sum()) + len(steps), 'iteration')}, the log-likelihood "
        + (f"fell by at most {fall:.1e} in one step." if fall > 0 else "never fell."),
    ]


def _rate_table(rates: pd.DataFrame) -> Table:
    rows = []
    for case, own in rates.groupby("case", sort=False):
        for n, fits in own.groupby("n"):
            cells = [estimate_cell(_geometric_mean(fits[name]), 3) for name in _MEASURES]
            rows.append([*text_cells(case, f"{n:,}", len(fits)), *cells])
        cells = [estimate_cell(fitted_line(own, name)[:2], 2) for name in _MEASURES]
        rows.append([Cell(case), Cell("Slope"), Cell(), *cells])
    return Table(
        "rates",
        "NPMLE's geometric mean error, and the slope of its logarithm on log n",
        [text_cells("Case", "n", "Replications", *_MEASURES.values())],
        rows,
        stub_columns=2,
        note="A density's error is its total variation distance from the truth, averaged over "
        f"the experts. {MCSE_NOTE} Of {counted(len(rates), 'fit')}, {(~rates['converged']).sum()} "
        f"did not converge and {rates['gate_separated'].sum()} had a separated gate; all are kept.",
    )


def _rate_figure(rates: pd.DataFrame) -> Figure:
    cases = rates.groupby("case", sort=False)
    figure, axes = new_figure(1, len(cases), width=2.5 * len(cases) + 0.3, height=3.4, sharey=True)
    sizes = np.sort(rates["n"].unique().to_numpy(float))
    for ax, (case, own) in zip(axes[0], cases, strict=True):
        for measure, colour, marker in zip(_DRAWN, COLOURS, MARKERS, strict=False):
            means, errors = np.array([_geometric_mean(v) for _, v in own.groupby("n")[measure]]).T
            slope, _, intercept = fitted_line(own, measure)
            label = f"{_MEASURES[measure]} ({slope:.2f})"
            bars = means * np.abs(np.expm1(np.outer([-2, 2], errors / means)))
            ax.errorbar(sizes, means, bars, fmt=marker, color=colour, ms=3.5, label=label)
            ax.plot(sizes, np.exp(intercept) * sizes**slope, color=colour, linewidth=0.9)
        ax.set(xscale="log", yscale="log", xlabel="n", title=f"Case {plain(case)}")
        ax.set_xticks(sizes[::2], [f"{n:,.0f}" for n in sizes[::2]])
        ax.set_xticks([], minor=True)
        ax.legend(fontsize=7.5, loc="upper right", handletextpad=0.2)
    axes[0, 0].set(ylabel="Error", ylim=(None, 4 * axes[0, 0].get_ylim()[1]))
    axes[0, 0].yaxis.set_major_formatter("{x:g}")
    return figure


def _density_figure(densities: pd.DataFrame) -> Figure:
    cases, n_experts = list(densities["case"].unique()), densities["expert"].nunique()
    figure, axes = new_figure(
        n_experts, len(cases), width=2.5 * len(cases) + 0.3, height=2.1 * n_experts + 0.4
    )
    for (case, expert), own in densities.groupby(["case", "expert"], sort=False):
        ax = axes[expert - 1, cases.index(case)]
        truth = own[own["n"] == own["n"].min()]
        floor = 1e-3 * truth["true"].max()
        ax.plot(truth["at"], truth["true"], color=INK, linewidth=3, alpha=0.25, label="True")
        looks = zip((COLOURS[1], COLOURS[0]), ("--", "-"), strict=True)
        for (n, fit), (colour, line) in zip(own.groupby("n"), looks, strict=False):
            ax.plot(fit["at"], fit["fitted"], line, color=colour, lw=1.1, label=f"n = {n:,}")
        reach = 1.15 * truth.loc[truth["true"] > floor, "at"].abs().max()
        ax.set(yscale="log", xlim=(-reach, reach), ylim=(floor, 2.5 * truth["true"].max()))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_title(f"Case {plain(case)}, expert {expert}")
    for ax in axes[-1]:
        ax.set_xlabel("Error")
    for ax in axes[:, 0]:
        ax.set_ylabel("Density")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _trace_figure(traces: pd.DataFrame) -> Figure:
    cases = traces.groupby("case", sort=False)
    figure, axes = new_figure(1, len(cases), width=2.5 * len(cases) + 0.3, height=2.8, sharey=True)
    for ax, (case, own) in zip(axes[0], cases, strict=True):
        for _, trace in own.groupby("replication"):
            gap = trace["log_likelihood"].iloc[-1] - trace["log_likelihood"]
            ax.plot(trace["iteration"], gap, ".-", color=COLOURS[0], ms=3, lw=0.8, alpha=0.7)
        ax.set_yscale("symlog", linthresh=_SMALLEST_GAP, linscale=0.5)
        ax.set(xlabel="Iteration", title=f"Case {plain(case)}")
        ax.locator_params(axis="x", integer=True, nbins=5)
    axes[0, 0].set_ylabel("Log-likelihood still to gain")
    return figure
