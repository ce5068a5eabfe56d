"""The summary of the Firth gate and of the intervals' coverage."""

import math
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spmoe.plots.canvas import MUTED, RULE, new_figure
from spmoe.report.audit.checks import percent_change
from spmoe.report.audit.run import PAPER_REPLICATIONS, paper_values
from spmoe.report.estimates import embolden, two_level_header
from spmoe.report.further.publishing import MCSE_NOTE, estimate_cell, publish, span
from spmoe.report.labels import counted, fixed, in_paper_order, listing, method_label
from spmoe.report.style import method_style, plain
from spmoe.report.table_content import Cell, Table, text_cells
from spmoe.study.blocks import read_replications
from spmoe.study.monte_carlo import mean_and_mcse, median_and_mcse
from spmoe.study.settings import Config
from spmoe.study.tidy import read_tidy

# Coverage within this many points of the nominal level is called adequate.
_SLACK = 3
_QUANTITIES = {
    "expert_slopes": "Expert slopes",
    "expert_intercepts": "Expert intercepts",
    "gate_slopes": "Gate slopes",
    "gate_intercepts": "Gate intercept",
    "prediction": "New responses",
}
_PROCEDURE = ["method", "gate", "intervals"]
_GATES = {"ml": "ML", "firth": "Firth"}


def render(config: Config, folder: Path) -> None:
    """Summarize the rows under `folder`, beside the main study's in its parent."""
    firth = read_tidy(folder / "rows/firth.csv")
    intervals = read_tidy(folder / "rows/coverage.csv")
    gains = compare_gates(firth, read_replications(folder.parent))
    coverage = summarize_coverage(intervals)
    settings = config["extensions"]
    nominal = 100 * settings["level"]
    tables = [_firth_table(firth)] + ([_gain_table(gains)] if len(gains) else [])
    tables += _coverage_tables(coverage, intervals, settings)
    caption = (
        f"Coverage of {nominal:g}% intervals, with two Monte Carlo standard errors each way. The "
        f"band is within {_SLACK} points of the nominal level. Open markers have the Firth gate."
    )
    publish(
        folder,
        "Extensions: the Firth gate, and the coverage of intervals",
        [*_gain_findings(gains), *_coverage_findings(coverage, nominal)],
        tables,
        {"coverage": (_coverage_figure(coverage, nominal), caption)},
    )


def _errors(rows: pd.DataFrame, case: str, n: int, method: str) -> pd.Series:
    own = rows[(rows["case"] == case) & (rows["n"] == n) & (rows["method"] == method)]
    return own.set_index("replication")["error"].dropna()


def compare_gates(firth: pd.DataFrame, study: pd.DataFrame) -> pd.DataFrame:
    """NPMLE's mean error with the Firth gate, beside the main study's and the paper's best."""
    paper = paper_values().query("table == '1'")
    records = []
    for n, case in product(firth["n"].unique(), firth["case"].unique()):
        ours, before = (_errors(rows, case, n, "npmle") for rows in (firth, study))
        if len(ours) < 2:
            continue
        mean, mcse = mean_and_mcse(ours)
        record = {"case": case, "n": n, "firth": mean, "firth_mcse": mcse}
        record |= dict(zip(("study", "study_mcse"), mean_and_mcse(before), strict=True))
        record |= {"paired": percent_change(ours, before, 1)}
        record |= {"paper": math.nan, "paper_mcse": math.nan, "paper_method": ""}
        printed = paper[(paper["data"] == case) & (paper["n"] == str(n))]
        if len(printed):
            values = printed.pivot(index="method", columns="quantity", values="value")
            best = values["mean_error"].idxmin()
            record |= {"paper": values.loc[best, "mean_error"], "paper_method": best}
            record["paper_mcse"] = values.loc[best, "sd_error"] / math.sqrt(PAPER_REPLICATIONS)
        records.append(record)
    if not records:
        return pd.DataFrame()
    gains = pd.DataFrame(records)
    ratio = gains["firth"] / gains["paper"]
    spread = np.hypot(gains["firth_mcse"], ratio * gains["paper_mcse"]) / gains["paper"]
    return gains.assign(change=100 * (ratio - 1), change_mcse=100 * spread)


def _firth_table(firth: pd.DataFrame) -> Table:
    sizes, methods = firth["n"].unique(), in_paper_order(firth["method"])

    def cell(errors: pd.Series) -> Cell:
        shown = estimate_cell(mean_and_mcse(errors), 3)
        return Cell(shown.text, detail=shown.detail, aside=fixed(errors.std(), 2))

    rows = [
        [Cell(case)]
        + [
            best
            for n in sizes
            for best in embolden((cell(_errors(firth, case, n, m)) for m in methods), lowest=True)
        ]
        for case in firth["case"].unique()
    ]
    labels = [method_label(method) for method in methods]
    return Table(
        "firth_errors",
        "Table 1 with the Firth gate: mean parameter error (standard deviation)",
        two_level_header(["Case"], [(f"n = {n}", labels) for n in sizes]),
        rows,
        note=f"The main study's data sets, {firth['replication'].max():,} to a cell. {MCSE_NOTE} "
        f"Of {counted(len(firth), 'fit')}, {(firth['status'] == 'failed').sum():,} failed and "
        f"{firth['gate_separated'].sum():,} had a separated gate.",
    )


def _gain_table(gains: pd.DataFrame) -> Table:
    rows = [
        [
            *text_cells(row.n, row.case),
            estimate_cell((row.firth, row.firth_mcse), 3),
            estimate_cell((row.study, row.study_mcse), 3),
            Cell(fixed(row.paired.estimate, 0)),
            Cell(span([row.paired.low, row.paired.high], 0)),
            estimate_cell((row.paper, row.paper_mcse), 3),
            Cell(method_label(row.paper_method)),
            estimate_cell((row.change, row.change_mcse), 0),
        ]
        for row in gains.itertuples()
    ]
    groups = [
        ("Firth gate", ["Error"]),
        ("Against our NPMLE in Table 1", ["Error", "Change (%)", "95% interval"]),
        ("Against the paper's best", ["Error", "Method", "Change (%)"]),
    ]
    return Table(
        "firth_gains",
        "What the Firth gate does to NPMLE's mean parameter error",
        two_level_header(["n", "Case"], groups),
        rows,
        stub_columns=2,
        note=f"{MCSE_NOTE} Our two gates are paired on the same data sets. The paper's data sets "
        "are its own, so that comparison carries both studies' Monte Carlo error.",
    )


def _gain_findings(gains: pd.DataFrame) -> list[str]:
    if gains.empty:
        return []
    paired = gains.assign(change=[measure.estimate for measure in gains["paired"]])
    clear = sum(measure.high < 0 for measure in gains["paired"])
    findings = [
        f"On the same data sets, the Firth gate changes NPMLE's mean error by {_by_size(paired)}. "
        f"The 95% interval lies below zero in {clear} of {counted(len(gains), 'cell')}."
    ]
    printed = gains.dropna(subset="paper")
    if len(printed):
        higher = [f"Case {r.case} at n = {r.n}" for r in printed.itertuples() if r.change >= 0]
        findings.append(
            "With the Firth gate, NPMLE's mean error is below that of the paper's best method in "
            f"{len(printed) - len(higher)} of {counted(len(printed), 'cell')}"
            + (f", and not in {listing(higher)}" if higher else "")
            + f". The change is {_by_size(printed)}."
        )
    return findings


def _by_size(gains: pd.DataFrame) -> str:
    return listing(
        f"{fixed(cells['change'].mean(), 0)}% on average at n = {n} "
        f"({span(list(cells['change']), 0, '%')})"
        for n, cells in gains.groupby("n")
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
    adequate = f"{nominal - _SLACK:g}-{min(nominal + _SLACK, 100):g}%"
    for procedure, own in coverage.groupby(_PROCEDURE, sort=False):
        ranges = listing(
            f"{span(list(own.loc[own['quantity'] == name, 'coverage']), 1, '%')} for "
            + _QUANTITIES[name].lower()
            for name in ("expert_slopes", "gate_slopes", "prediction")
        )
        missed = own[(own["coverage"] - nominal).abs().round(6) > _SLACK]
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
        ax.axhspan(nominal - _SLACK, nominal + _SLACK, color=RULE, alpha=0.4, linewidth=0)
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
                markerfacecolor="white" if gate == "firth" else None,
                **method_style(method) | {"linestyle": "none"},
            )
        ax.set_xticks(range(len(cases)), [plain(case) for case in cases])
        ax.set(title=_QUANTITIES[quantity], xlabel="Case")
    axes[0, 0].set(ylabel="Coverage (%)", ylim=(None, 100.5))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
