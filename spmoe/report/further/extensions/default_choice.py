"""The summary of what `spmoe.fit` chooses by default."""

from collections.abc import Mapping

import pandas as pd

from spmoe.report.estimates import two_level_header
from spmoe.report.further.extensions.targets import (
    Estimate,
    adequate_coverage,
    against_target,
    vector,
    warnings_given,
    with_error,
)
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell, span
from spmoe.report.labels import counted, listing
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.default_choice import GATE, LINES, NORMAL
from spmoe.study.simulation.monte_carlo import mean_and_mcse, percent_and_mcse
from spmoe.tables.content import Table, text_cells

_LEAST_TRUE_K, _MOST_SKEWED = 95, 5  # the targets, in percent
_TERMS = ("intercepts", "slopes")

Measures = dict[str, Estimate]


def section(rows: pd.DataFrame, settings: Config) -> Section:
    normal = rows["case"] == NORMAL
    pooled = {"All skewed": measures(rows[~normal]), NORMAL: measures(rows[normal])}
    cells = {key: measures(own) for key, own in rows.groupby(["true_experts", "case"], sort=False)}
    shown = cells | {("Both", name): each for name, each in pooled.items()}
    nominal = 100 * settings["level"]
    groups = [
        ("Default (%)", ["True K", "Skewed family", "Any warning"]),
        (f"{nominal:g}% intervals cover (%)", ["Intercepts", "Slopes"]),
        ("Intercepts", ["Bias"]),
        ("Symmetric NPMLE (%)", ["True K"]),
    ]
    table = Table(
        "default_choice",
        "What spmoe.fit chooses by default, and how well its intervals cover",
        two_level_header(["True K", "Errors"], groups),
        [
            text_cells(*key)
            + [estimate_cell(value, 3 if name == "bias" else 1) for name, value in own.items()]
            for key, own in shown.items()
        ],
        stub_columns=2,
        note=f"{counted(rows['replication'].max(), 'data set')} of {rows['n'].iloc[0]:,} rows for "
        "each K and error distribution. The two covariates are standard Normal, the experts' "
        f"coefficients {vector(LINES[0])} and {vector(LINES[1])}, and the gate's "
        f"{vector(GATE[0])}; K = 1 has the first expert alone. All errors have mean 0 and "
        "standard deviation 1. Coverage and bias are those of the fits that chose the true K. "
        "The last column applies the same rule to the default's symmetric fits. Those that trail "
        f"a skewed fit are searched only briefly, so it approximates errors='npmle'. {MCSE_NOTE}",
    )

    warned = f"With the default, {warnings_given(rows['warnings'])}."
    return Section([*_findings(cells, pooled, nominal), warned], [table])


def _findings(
    cells: Mapping[tuple[int, str], Measures], pooled: Mapping[str, Measures], nominal: float
) -> list[str]:
    skewed, normal = pooled.values()
    true_k = {f"{case} errors with K = {k}": own["true_k"] for (k, case), own in cells.items()}
    picked = {f"K = {k}": own["skewed"] for (k, case), own in cells.items() if case == NORMAL}
    # A single cell has too few intervals to be held to limits so narrow.
    covered = {
        f"{terms} under {errors} errors": own[terms]
        for errors, own in (("skewed", skewed), (NORMAL, normal))
        for terms in _TERMS
    }
    in_cells = pd.DataFrame([own[terms] for own in cells.values() for terms in _TERMS]).dropna()
    coverage = (
        "The default's intervals cover "
        f"{listing(f'{with_error(value)} of {name}' for name, value in covered.items())}. "
        f"{against_target(covered, *adequate_coverage(nominal))}"
    )
    if len(in_cells):
        coverage += (
            f" The table's single cells run from {span(list(in_cells[0]), 1, '%')}, with Monte "
            f"Carlo errors of up to {in_cells[1].max():.1f} points."
        )
    return [
        f"The default of spmoe.fit finds the true K in {with_error(skewed['true_k'])} of data sets "
        f"with skewed errors, where the symmetric NPMLE alone finds it in "
        f"{with_error(skewed['symmetric_true_k'])}, and in {with_error(normal['true_k'])} with "
        f"Normal errors. {against_target(true_k, low=_LEAST_TRUE_K)}",
        f"Under Normal errors the default picks a skewed family in {with_error(normal['skewed'])} "
        f"of data sets. {against_target(picked, high=_MOST_SKEWED)}",
        coverage,
    ]


def measures(rows: pd.DataFrame) -> Measures:
    """The table's columns, in order. A data set is the unit of Monte Carlo error."""
    found = rows["experts"] == rows["true_experts"]
    scores = rows[found].reindex(columns=["intercepts_covered", "slopes_covered", "intercept_bias"])
    return {
        "true_k": percent_and_mcse(found),
        "skewed": percent_and_mcse(rows["skewed"]),
        "warned": percent_and_mcse(rows["warnings"].notna()),
        "intercepts": mean_and_mcse(100 * scores["intercepts_covered"]),
        "slopes": mean_and_mcse(100 * scores["slopes_covered"]),
        "bias": mean_and_mcse(scores["intercept_bias"]),
        "symmetric_true_k": percent_and_mcse(rows["symmetric_experts"] == rows["true_experts"]),
    }
