"""The summary of the default's intervals and choices, by the rows for each coefficient."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spmoe.plots.canvas import MUTED, RULE, new_figure
from spmoe.plots.palette import COLOURS, MARKERS
from spmoe.report.further.extensions.targets import Estimate, adequate_coverage
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, span
from spmoe.report.labels import counted, listing
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.calibration import GAP, HEAVY, NORMAL, Cell
from spmoe.study.simulation.monte_carlo import mean_and_mcse, percent_and_mcse
from spmoe.tables.content import Table, text_cells

# The pass marks. A cell misses one if it is further from it than two Monte Carlo errors.
_MOST_ERROR = {NORMAL: 1.15, HEAVY: 1.0}  # of one expert, beside that of least squares
_LEAST_TRUE_K = 95  # with one expert
_MIXTURES_FROM, _MIXTURE_SLACK = 15, 1  # rows for each coefficient; points of coverage

_MEASURES = {
    "covered": "Slopes covered (%)",
    "error": "Squared error / least squares'",
    "true_k": "True K (%)",
}
Measures = dict[str, Estimate]


def section(rows: pd.DataFrame, settings: Config) -> Section:
    cells = {Cell(*key): measures(own) for key, own in rows.groupby([*Cell._fields], sort=False)}
    table = Table(
        "calibration",
        "The default's intervals, error and choice of K, by the rows for each coefficient",
        [text_cells("True K", "Coefficients", "Rows for each", "Errors", *_MEASURES.values())],
        [
            text_cells(*cell)
            + [estimate_cell(own[name], 2 if name == "error" else 1) for name in _MEASURES]
            for cell, own in cells.items()
        ],
        stub_columns=4,
        note=f"{counted(rows['replication'].max(), 'data set')} for each cell, with Normal "
        f"covariates. Two experts are equally likely, and their intercepts are {GAP:g} apart. The "
        "slopes are scored where the true K was chosen. Least squares is told each row's expert. "
        f"{MCSE_NOTE}",
    )
    nominal = 100 * settings["level"]
    caption = (
        "The default with one true expert (top) and two (bottom). The band is the target for "
        "coverage, and the bars are two Monte Carlo errors. Cells with other numbers of "
        "coefficients are in the table."
    )
    return Section(
        _findings(cells, nominal), [table], {"calibration": (_figure(cells, nominal), caption)}
    )


def measures(rows: pd.DataFrame) -> Measures:
    found = rows["experts"] == rows["true_experts"]
    scored = rows[found].reindex(columns=["covered", "squared_error", "least_squares_error"])
    ours, plain = scored["squared_error"], scored["least_squares_error"]
    ratio = ours.mean() / plain.mean()
    return {
        "covered": mean_and_mcse(100 * scored["covered"]),
        "error": (ratio, mean_and_mcse((ours - ratio * plain) / plain.mean())[1]),  # delta method
        "true_k": percent_and_mcse(found),
    }


def _findings(cells: Mapping[Cell, Measures], nominal: float) -> list[str]:
    one = {cell: own for cell, own in cells.items() if cell.true_experts == 1}
    two = {
        cell: own
        for cell, own in cells.items()
        if cell.true_experts == 2 and cell.rows_per_coefficient >= _MIXTURES_FROM
    }
    low, high = adequate_coverage(nominal)
    checks = [
        ("With one true expert, the slopes' intervals cover", one, "covered", low, high),
        ("One expert is chosen in", one, "true_k", _LEAST_TRUE_K, 100),
        *(
            (
                f"Under {errors} errors, the slopes' squared error beside least squares' is",
                {cell: own for cell, own in one.items() if cell.errors == errors},
                "error",
                0,
                most,
            )
            for errors, most in _MOST_ERROR.items()
        ),
        (
            f"With two experts and {_MIXTURES_FROM} or more rows for each coefficient, they cover",
            two,
            "covered",
            low - _MIXTURE_SLACK,
            high,
        ),
    ]
    return [_verdict(*check) for check in checks if check[1]]


def _verdict(text: str, cells: Mapping[Cell, Measures], name: str, low: float, high: float) -> str:
    decimals, unit = (2, "") if name == "error" else (1, "%")
    values = {cell: own[name] for cell, own in cells.items() if np.isfinite(own[name][0])}
    if not values:
        return f"{text} not known, since the true K was never chosen."
    missed = [
        f"{cell.errors} errors with {cell.n} rows and {cell.coefficients} coefficients"
        for cell, (value, error) in values.items()
        if not low - 2 * np.nan_to_num(error) <= value <= high + 2 * np.nan_to_num(error)
    ]
    outcome = f"is missed for {listing(missed)}" if missed else "is met in every cell"
    return (
        f"{text} {span([value for value, _ in values.values()], decimals, unit)}. The target, "
        f"{low:g} to {high:g}{unit} within two Monte Carlo errors, {outcome}."
    )


def _figure(cells: Mapping[Cell, Measures], nominal: float) -> Figure:
    figure, axes = new_figure(2, len(_MEASURES), width=7.5, height=5.2, sharex=True)
    commonest = pd.Series([cell.coefficients for cell in cells]).mode()[0]
    shown = {cell: own for cell, own in cells.items() if cell.coefficients == commonest}
    ticks = sorted({cell.rows_per_coefficient for cell in shown})
    for true_experts, of_row in enumerate(axes, 1):
        for ax, (name, title) in zip(of_row, _MEASURES.items(), strict=True):
            for j, errors in enumerate(dict.fromkeys(cell.errors for cell in shown)):
                own = [c for c in shown if (c.true_experts, c.errors) == (true_experts, errors)]
                values, mcse = np.reshape([shown[cell][name] for cell in own], (-1, 2)).T
                across = [cell.rows_per_coefficient * 1.05 ** (j - 2) for cell in own]
                style = {
                    "color": COLOURS[j],
                    "marker": MARKERS[j],
                    "markersize": 4,
                    "linewidth": 0.9,
                }
                ax.errorbar(across, values, 2 * mcse, label=errors, elinewidth=0.6, **style)
            mark = {"covered": nominal, "error": 1, "true_k": _LEAST_TRUE_K}[name]
            ax.axhline(mark, color=MUTED, linewidth=0.7)
            ax.set(xscale="log", title=title * (true_experts == 1))
            ax.set_xticks(ticks, [str(tick) for tick in ticks])
            ax.minorticks_off()
        for ax in of_row[::2]:  # the percentages
            ax.set_ylim(None, 101)
        of_row[0].axhspan(*adequate_coverage(nominal), color=RULE, alpha=0.4, linewidth=0)
        of_row[0].set_ylabel(counted(true_experts, "true expert"))
    axes[-1, 1].set_xlabel(f"Rows for each of an expert's {commonest} coefficients")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
