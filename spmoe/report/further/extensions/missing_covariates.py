"""The summary of the simulation with missing covariates."""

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
from spmoe.report.further.publishing import MCSE_NOTE, Section, estimate_cell
from spmoe.report.labels import counted
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.missing_covariates import (
    GAPS,
    GATE,
    LINES,
    REGRESSION_IMPUTATIONS,
)
from spmoe.study.simulation.monte_carlo import mean_and_mcse, percent_and_mcse
from spmoe.tables.content import Cell, Table

_MOST_ERROR, _LEAST_TRUE_K, _MOST_FALSE_ALARMS = 60, 90, 5  # the targets, in percent
_METHODS = {
    "full": "Nothing missing",
    "complete": "Complete rows",
    "regression": "Imputed by regression",
    "mixture": "Imputed under the mixture",
}
_DECIMALS = {"error": 3, "first_slope": 3}


def section(rows: pd.DataFrame, settings: Config) -> Section:
    by_method = dict(list(rows.set_index("replication").groupby("method")))
    found = {method: measures(by_method[method], by_method["complete"]) for method in _METHODS}
    nominal = 100 * settings["level"]
    groups = [
        ("Experts' error", ["Mean", "% of complete rows'"]),
        (f"Slope of {LINES[0, 1]:g}", ["Mean"]),
        (f"{nominal:g}% intervals cover (%)", ["Intercepts", "Slopes"]),
        ("Data sets (%)", ["True K", "Any warning"]),
    ]
    gaps = " ".join(
        f"Of {name}, {share:.0%} is missing, with log-odds that rise by {slope:g} for each "
        f"standard deviation of {cause}."
        for name, (share, cause, slope) in GAPS.items()
    )
    table = Table(
        "missing_covariates",
        "Missing covariates: imputation under the mixture, beside its alternatives",
        two_level_header(["Analysis"], groups),
        [
            [Cell(_METHODS[method])]
            + [estimate_cell(value, _DECIMALS.get(name, 1)) for name, value in own.items()]
            for method, own in found.items()
        ],
        note=f"{counted(rows['replication'].max(), 'data set')} of {rows['n'].iloc[0]:,} rows, "
        "from two experts with standard Normal errors, and fitted with Normal errors. The "
        "covariates x, z and category (three levels) are correlated. The experts' coefficients are "
        f"{vector(LINES[0])} and {vector(LINES[1])}, and the gate's "
        f"{vector(GATE[0])}. {gaps} There are "
        f"{settings['missing_covariates']['imputations']} imputations under the mixture. The "
        f"{REGRESSION_IMPUTATIONS} by regression use chained equations with y among the "
        "predictors, and the first of them chooses K. Every analysis chooses among K = 1 to 3, and "
        f"its coefficients are scored with K = 2. {MCSE_NOTE}",
    )
    ours, regression = found["mixture"], found["regression"]

    def target(names: dict[str, str], *limits: float) -> str:
        return against_target({label: ours[name] for name, label in names.items()}, *limits)

    def alarms(method: str) -> Estimate:
        kinds = by_method[method]["warnings"].fillna("").astype(str)
        return percent_and_mcse(kinds.str.contains("complete_rows_differ"))

    findings = [
        "With covariates missing, imputation under the mixture has "
        f"{with_error(ours['relative_error'])} of the complete rows' error in the experts' "
        f"coefficients, against {with_error(regression['relative_error'])} for imputation by "
        f"regression and {with_error(found['full']['relative_error'])} with nothing missing. "
        + target({"relative_error": "the mixture"}, 0, _MOST_ERROR),
        f"After imputation under the mixture, intervals cover {with_error(ours['intercepts'])} of "
        f"intercepts and {with_error(ours['slopes'])} of slopes. "
        + target({"intercepts": "intercepts", "slopes": "slopes"}, *adequate_coverage(nominal))
        + f" Those of the complete rows cover {with_error(found['complete']['slopes'])} of slopes, "
        f"and those of imputation by regression {with_error(regression['slopes'])}.",
        f"Imputation under the mixture finds the true K in {with_error(ours['true_k'])} of data "
        f"sets. {target({'true_k': 'the mixture'}, _LEAST_TRUE_K)} With it, "
        f"{warnings_given(by_method['mixture']['warnings'])}.",
        "The check against the complete rows, which these gaps bias, warns in "
        f"{with_error(alarms('mixture'))} of data sets. With as many gaps completely at random, it "
        f"warns in {with_error(alarms('unrelated'))}. "
        + against_target({"those gaps": alarms("unrelated")}, 0, _MOST_FALSE_ALARMS),
    ]
    return Section(findings, [table])


def measures(rows: pd.DataFrame, complete: pd.DataFrame) -> dict[str, Estimate]:
    """The table's columns, in order, from a method's rows and those of the complete rows' fits."""
    errors, baseline = rows["expert_error"], complete["expert_error"]
    ratio = errors.mean() / baseline.mean()
    # The delta method, with the two errors paired by data set.
    _, ratio_mcse = mean_and_mcse((errors - ratio * baseline) / baseline.mean())
    return {
        "error": mean_and_mcse(errors),
        "relative_error": (100 * ratio, 100 * ratio_mcse),
        "first_slope": mean_and_mcse(rows["first_slope"]),
        "intercepts": mean_and_mcse(100 * rows["intercepts_covered"]),
        "slopes": mean_and_mcse(100 * rows["slopes_covered"]),
        "true_k": percent_and_mcse(rows["experts"] == len(LINES)),
        "warned": percent_and_mcse(rows["warnings"].notna()),
    }
