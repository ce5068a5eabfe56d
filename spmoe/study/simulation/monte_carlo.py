"""From a row per fit to the numbers of Tables 1-3, each with its Monte Carlo standard error."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from spmoe.model.choice import CRITERIA
from spmoe.study.config.settings import Config, all_methods, fitted_experts, is_drawn, true_experts
from spmoe.study.tidy import estimates_frame, lookup, rows_of

AMI_COLUMNS = {"arithmetic": "ami", "max": "ami_max"}  # by `ami_normalization`

Record = dict[str, Any]


def mean_and_mcse(values: Any) -> tuple[float, float]:
    """The mean and its standard error; NaN where there are too few values."""
    x = np.asarray(values, dtype=float)
    mean = x.mean() if len(x) else np.nan
    return mean, x.std(ddof=1) / np.sqrt(len(x)) if len(x) > 1 else np.nan


def sd_and_mcse(values: Any) -> tuple[float, float]:
    """The standard deviation and its standard error, which does not assume normal values."""
    x = np.asarray(values, dtype=float)
    count = len(x)
    if count < 2:
        return np.nan, np.nan
    sd, fourth_moment = x.std(ddof=1), np.mean((x - x.mean()) ** 4)
    variance_of_variance = (fourth_moment - sd**4 * (count - 3) / (count - 1)) / count
    return sd, np.sqrt(variance_of_variance) / (2 * sd) if sd > 0 else 0.0


def median_and_mcse(values: Any) -> tuple[float, float]:
    """The median and Maritz and Jarrett's standard error: the bootstrap's, in closed form."""
    x = np.sort(np.asarray(values, dtype=float))
    count = len(x)
    if count < 2:
        return x[0] if count else np.nan, np.nan
    weights = np.diff(betainc((count + 1) / 2, (count + 1) / 2, np.arange(count + 1) / count))
    return float(np.median(x)), np.sqrt(weights @ (x - weights @ x) ** 2)


def percent_and_mcse(events: Any) -> tuple[float, float]:
    """The percentage of true values and its binomial standard error."""
    if not len(events):
        return np.nan, np.nan
    share = np.mean(np.asarray(events, dtype=bool))
    return 100 * share, 100 * np.sqrt(share * (1 - share) / len(events))


def best_fits(fits: pd.DataFrame, criterion: str, within: list[str]) -> pd.DataFrame:
    """The row that `criterion` selects in each group. A degenerate fit is the last resort."""
    ranked = fits.sort_values(["degenerate", criterion, "experts"], kind="stable")
    return ranked.drop_duplicates(within).sort_index()


def select_fits(rows: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """The selected fit for each data set and method, among those that did not fail."""
    fitted = rows[rows["status"] != "failed"]
    return best_fits(fitted, criterion, ["case", "n", "replication", "method"])


def true_sizes(rows: pd.DataFrame, config: Config) -> dict[str, int]:
    """Each case's true number of experts. A generator's is in the rows that it led to."""
    first = rows.drop_duplicates("case").set_index("case")
    return {
        case: int(first.at[case, "true_experts"])
        if is_drawn(config, case)
        else true_experts(config)
        for case in config["cases"]
    }


def summarize(rows: pd.DataFrame, config: Config) -> dict[str, pd.DataFrame]:
    """The tables `estimates`, `error_details` and `failures`, from the stored replications."""
    errors, details = [], []
    simulation = config["simulation"]
    true = true_sizes(rows, config)
    fitted = lookup(rows[rows["status"] != "failed"], "case", "n", "method", "experts")
    for case, n, method in product(
        config["cases"], simulation["sample_sizes"], all_methods(config)
    ):
        fits = fitted(case, n, method, true[case])
        key = {"table": "1", "data": case, "n": n, "method": method, "experts": true[case]}
        separated = np.multiply(percent_and_mcse(fits["gate_separated"]), len(fits["n"]) / 100)
        errors += _records(
            key, fits, mean_error=mean_and_mcse(fits["error"]), sd_error=sd_and_mcse(fits["error"])
        )
        details += _records(
            key,
            fits,
            median_error=median_and_mcse(fits["error"]),
            mean_gate_error=mean_and_mcse(fits["gate_error"]),
            mean_expert_error=mean_and_mcse(fits["expert_error"]),
            separated_gates=(fits["gate_separated"].sum(), separated[1]),
        )
    selection = sorted(_selection_records(rows, config, true), key=lambda record: record["table"])
    return {
        "estimates": estimates_frame(errors + selection),
        "error_details": estimates_frame(details),
        "failures": _count_failures(rows),
    }


def with_both_amis(rows: pd.DataFrame, config: Config) -> pd.DataFrame:
    """The table `estimates`, and beside it as `ami_max` the AMI by the larger entropy."""
    own, larger = (
        summarize(rows, config | change)["estimates"]
        for change in ({}, {"ami_normalization": "max"})
    )
    added = larger[larger["quantity"] == "ami"].assign(quantity="ami_max")
    return pd.concat([own, added], ignore_index=True)


def _records(
    key: Record, fits: Mapping[str, np.ndarray], **quantities: tuple[float, float]
) -> list[Record]:
    return [
        key | {"quantity": name, "value": value, "mcse": mcse, "replications": len(fits["n"])}
        for name, (value, mcse) in quantities.items()
    ]


def _selection_records(
    rows: pd.DataFrame, config: Config, true: dict[str, int]
) -> Iterator[Record]:
    n = config["simulation"]["selection_size"]
    rows = rows.assign(ami=rows[AMI_COLUMNS[config["ami_normalization"]]])
    selected = {
        criterion: lookup(select_fits(rows_of(rows, n=n), criterion), "case", "method")
        for criterion in CRITERIA
    }
    for case, method, criterion in product(config["cases"], all_methods(config), CRITERIA):
        fits = selected[criterion](case, method)
        key = {"data": case, "n": n, "method": method, "criterion": criterion}
        for experts in fitted_experts(config["simulation"], n, true[case]):
            # A method with no likelihood selects nothing. Its other scores are those at the true K.
            share = percent_and_mcse(fits["experts"][pd.notna(fits[criterion])] == experts)
            yield from _records(
                key | {"table": "2", "experts": experts}, fits, selected_percent=share
            )
        for table, names in {"2": ("ari", "ami"), "3": ("rmse", "mae")}.items():
            means = {name: mean_and_mcse(fits[name]) for name in names}
            yield from _records(key | {"table": table}, fits, **means)


def _count_failures(rows: pd.DataFrame) -> pd.DataFrame:
    failed = rows["status"] == "failed"
    counts = rows[["case", "n", "method", "experts"]].assign(
        fits=1,
        failed=failed,
        not_converged=~failed & ~rows["converged"],
        degenerate=rows["degenerate"],
        gate_separated=rows["gate_separated"],
    )
    totals = counts.groupby(["case", "n", "method", "experts"], sort=False, as_index=False).sum()
    return totals.rename(columns={"case": "data"})
