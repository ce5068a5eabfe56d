"""The summary of the intervals' coverage."""

import pandas as pd
from matplotlib.figure import Figure

from spmoe.escaping import plain
from spmoe.plots.canvas import MUTED, RULE, new_figure
from spmoe.report.further.extensions.targets import COVERAGE_SLACK, adequate_coverage
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, span
from spmoe.report.labels import counted, listing, method_label
from spmoe.report.style import method_style
from spmoe.study.config.settings import Config
from spmoe.study.simulation.monte_carlo import mean_and_mcse, median_and_mcse
from spmoe.tables.content import Cell, Table, text_cells

_QUANTITIES = {
    "expert_slopes": "Expert slopes",
    "expert_intercepts": "Expert intercepts",
    "gate_slopes": "Gate slopes",
    "gate_intercepts": "Gate intercept",
    "prediction": "New responses",
}
_PROCEDURE = ["method", "gate", "intervals"]
_GATES = {"ml": "ML", "firth": "Firth"}


def section(intervals: pd.DataFrame, settings: Config) -> Section:
    coverage, nominal = summarize_coverage(intervals), 100 * settings["level"]
    caption = (
        f"Coverage of {nominal:g}% intervals, with two Monte Carlo standard errors each way. The "
        f"band is within {COVERAGE_SLACK} points of the nominal level. Open markers have the "
        "Firth gate or the bootstrap."
    )
    return Section(
        _coverage_findings(coverage, nominal),
        _coverage_tables(coverage, intervals, settings),
        {"coverage": (_coverage_figure(coverage, nominal), caption)},
    )


def summarize_coverage(intervals: pd.DataFrame) -> pd.DataFrame:
    """Percent covered and median width. A replication is the unit of Monte Carlo error."""
    keys = ["case", *_PROCEDURE, "quantity"]
    records = [
        (*key, *mean_and_mcse(100 * rows["covered"]), *median_and_mcse(rows["width"].dropna()))
        for key, rows in intervals.groupby(keys, sort=False)
    ]
    return pd.DataFrame(
        records, columns=[*keys, "coverage", "coverage_mcse", "width", "width_mcse"]
    )


def _coverage_tables(
    coverage: pd.DataFrame, intervals: pd.DataFrame, settings: Config
) -> list[Table]:
    def body(column: str, decimals: list[int]) -> list[list[Cell]]:
        rows = []
        for (case, method, gate, how), own in coverage.groupby(["case", *_PROCEDURE], sort=False):
            values = own.set_index("quantity").loc[list(_QUANTITIES), [column, f"{column}_mcse"]]
            stub = text_cells(case, method_label(method), _GATES[gate], how.split()[-1])
            rows.append(stub + list(map(estimate_cell, values.to_numpy(), decimals)))
        return rows

    fits = intervals[intervals["quantity"] == "gate_slopes"]
    n_resamples = settings["n_bootstrap"] * (fits["intervals"] == "bootstrap").sum()
    note = (
        f"{counted(settings['replications'], 'replication')} at n = {settings['sample_size']}, "
        f"with {settings['n_bootstrap']} resamples for each bootstrap and {settings['new_rows']} "
        f"new responses from the same case. ML is maximum likelihood. {MCSE_NOTE} "
        f"Of {counted(n_resamples, 'resample')}, {fits['failed_resamples'].sum():,} failed. "
        f"Of {counted(len(fits), 'fit')}, {fits['width'].isna().sum():,} gave no interval for the "
        "gate; a missing interval counts as a miss."
    )
    header = [text_cells("Case", "Errors", "Gate", "Intervals", *_QUANTITIES.values())]
    kind = f"{100 * settings['level']:g}% intervals"
    return [
        Table("coverage", f"Coverage of {kind} (%)", header, body("coverage", [1] * 5), 4, note),
        Table(
            "widths",
            f"Median width of {kind}",
            header,
            body("width", [4, 3, 2, 2, 1]),
            4,
            MCSE_NOTE,
        ),
    ]


def _procedure_label(method: str, gate: str, how: str) -> str:
    return f"{method_label(method)}, {_GATES[gate]} gate, {how.split()[-1]}"


def _coverage_findings(coverage: pd.DataFrame, nominal: float) -> list[str]:
    findings = []
    low, high = adequate_coverage(nominal)
    adequate = f"{low:g}-{high:g}%"
    for procedure, own in coverage.groupby(_PROCEDURE, sort=False):
        ranges = listing(
            f"{span(list(own.loc[own['quantity'] == name, 'coverage']), 1, '%')} for "
            + _QUANTITIES[name].lower()
            for name in ("expert_slopes", "gate_slopes", "prediction")
        )
        missed = own[~own["coverage"].round(6).between(low, high)]
        outside = "; ".join(
            f"{_QUANTITIES[name].lower()} in {listing(f'Case {case}' for case in rows['case'])}"
            for name, rows in missed.groupby("quantity", sort=False)
        )
        verdict = f"Outside {adequate}: {outside}." if outside else f"All lie within {adequate}."
        findings.append(f"{_procedure_label(*procedure)}: coverage is {ranges}. {verdict}")
    return findings


def _coverage_figure(coverage: pd.DataFrame, nominal: float) -> Figure:
    shown = ("expert_slopes", "gate_slopes", "prediction")
    figure, axes = new_figure(1, len(shown), width=7.5, height=3.2, sharey=True)
    cases = list(coverage["case"].unique())
    for ax, quantity in zip(axes[0], shown, strict=True):
        ax.axhspan(*adequate_coverage(nominal), color=RULE, alpha=0.4, linewidth=0)
        ax.axhline(nominal, color=MUTED, linewidth=0.7)
        procedures = coverage[coverage["quantity"] == quantity].groupby(_PROCEDURE, sort=False)
        for index, ((method, gate, how), own) in enumerate(procedures):
            shift = 0.7 * ((index + 0.5) / len(procedures) - 0.5)
            ax.errorbar(
                [cases.index(case) + shift for case in own["case"]],
                own["coverage"],
                2 * own["coverage_mcse"],
                label=_procedure_label(method, gate, how),
                markersize=4,
                elinewidth=0.9,
                markerfacecolor="white" if gate == "firth" or how == "bootstrap" else None,
                **method_style(method) | {"linestyle": "none"},
            )
        ax.set_xticks(range(len(cases)), [plain(case) for case in cases])
        ax.set(title=_QUANTITIES[quantity], xlabel="Case")
    axes[0, 0].set(ylabel="Coverage (%)", ylim=(None, 100.5))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
