"""performance.csv: the measures of Morris, White and Crowther (2019), with Monte Carlo errors."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.study.config.settings import Config, all_methods
from spmoe.study.simulation.blocks import VECTORS
from spmoe.study.simulation.monte_carlo import AMI_COLUMNS, mean_and_mcse, select_fits, true_sizes
from spmoe.study.tidy import lookup

PERFORMANCE_FILE = "compare/performance.csv"
COLUMNS = ["case", "n", "method", "parameter", "measure", "value", "mcse"]
_DATA_SET = ("case", "n", "method", "replication")
QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

Fits = Mapping[str, np.ndarray]  # columns of stored rows
Estimate = tuple[np.ndarray, np.ndarray]  # a value and its Monte Carlo error for each coefficient


def performance(rows: pd.DataFrame, config: Config) -> pd.DataFrame:
    """A row for each measure that the stored rows, read with their details, can give."""
    true, simulation = true_sizes(rows, config), config["simulation"]
    rows = rows.assign(ami=rows[AMI_COLUMNS[config["ami_normalization"]]])
    tried = lookup(rows, "case", "n", "method", "experts")
    ranked = rows[(rows["n"] == simulation["selection_size"]) & rows["bic"].notna()]
    selected = {name: lookup(select_fits(ranked, name), "case", "n", "method") for name in CRITERIA}
    failures = (rows["status"] == "failed").groupby([rows[name] for name in _DATA_SET]).any()
    any_k = lookup(failures.reset_index(), "case", "n", "method")
    records = []
    for key in product(config["cases"], simulation["sample_sizes"], all_methods(config)):
        n_experts = true[key[0]]
        fits = tried(*key, n_experts)
        failed = fits["status"] == "failed"
        fits = {name: column[~failed] for name, column in fits.items()}
        whole = {"failed": share_and_mcse(failed), **_fit_measures(fits)}
        whole["failed_at_any_k"] = share_and_mcse(any_k(*key)["status"])
        for name in CRITERIA:
            whole |= _selection_measures(name, selected[name](*key), n_experts)
        records += [(*key, "", measure, *estimate) for measure, estimate in whole.items()]
        records += [(*key, *record) for record in _coefficient_records(fits, n_experts)]
    return pd.DataFrame(records, columns=COLUMNS).dropna(subset="value").reset_index(drop=True)


def error_quantiles(rows: pd.DataFrame) -> pd.DataFrame:
    """The content of errors.csv: how the experts' and the gate's errors are distributed."""
    parts, key = {"expert_error": "expert", "gate_error": "gate"}, ["case", "n", "method"]
    errors = rows[rows["experts"] == rows["true_experts"]].rename(columns=parts)
    groups = errors.melt(key, list(parts.values()), "part").groupby([*key, "part"], sort=False)
    quantiles = {name: groups["value"].quantile(level) for name, level in QUANTILES.items()}
    return pd.DataFrame(quantiles).reset_index()


def share_and_mcse(events: np.ndarray) -> tuple[float, float]:
    if not len(events):
        return np.nan, np.nan
    share = float(np.mean(events))
    return share, np.sqrt(share * (1 - share) / len(events))


def _mean(values: np.ndarray) -> tuple[float, float]:
    values = values.astype(float)
    return mean_and_mcse(values[~np.isnan(values)])


def _scores(fits: Fits) -> dict[str, tuple[float, float]]:
    columns = {"ari": "ari", "ami": "ami", "prediction_rmse": "rmse", "prediction_mae": "mae"}
    return {measure: _mean(fits[column]) for measure, column in columns.items()}


def _fit_measures(fits: Fits) -> dict[str, tuple[float, float]]:
    return {
        "not_converged": share_and_mcse(~fits["converged"]),
        **{name: _mean(fits[name]) for name in ("seconds", "error", "expert_error", "gate_error")},
        **_scores(fits),
    }


def _selection_measures(criterion: str, fits: Fits, true: int) -> dict[str, tuple[float, float]]:
    chosen = fits["experts"]
    measures = {
        "true_k": share_and_mcse(chosen == true),
        "too_few": share_and_mcse(chosen < true),
        "too_many": share_and_mcse(chosen > true),
        **_scores(fits),
    }
    return {f"{criterion}_{name}": estimate for name, estimate in measures.items()}


def _coefficient_records(fits: Fits, n_experts: int) -> Iterator[tuple[str, str, float, float]]:
    if not len(fits["status"]):
        return
    vectors = [unpacked(fits[name]) for name in VECTORS]
    measures = coefficient_measures(*vectors)
    for j, parameter in enumerate(parameter_names(n_experts, vectors[0].shape[1])):
        for measure, (values, errors) in measures.items():
            yield parameter, measure, values[j], errors[j]


def unpacked(cells: np.ndarray) -> np.ndarray:
    """R stored vectors of m coefficients, as (R, m)."""
    vectors = [cell.split() for cell in cells]
    if len(set(map(len, vectors))) > 1:
        raise ValueError("A generator must give the same number of covariates for each seed.")
    return np.array(vectors, float)


def parameter_names(n_experts: int, size: int) -> list[str]:
    """The names of the `size` = (2K - 1)(1 + p) coefficients in a stored vector."""
    terms = ["intercept", *(f"x{j}" for j in range(1, size // (2 * n_experts - 1)))]
    experts = [f"expert{k + 1}" for k in range(n_experts)]
    gates = [f"gate{k + 1}" for k in range(n_experts - 1)]
    return [f"{part}:{term}" for part in experts + gates for term in terms]


def coefficient_measures(
    truth: np.ndarray,
    estimate: np.ndarray,
    std_error: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> dict[str, Estimate]:
    """Their Table 6, for R fits of m coefficients. Each argument is (R, m).

    With errors e = estimate - truth, and sd() over the fits with the divisor R - 1:

        measure         value                 Monte Carlo error
        bias            mean(e)               sd(e) / sqrt(R)
        empirical_se    sd(e)                 sd(e) / sqrt(2 (R - 1))
        rmse            sqrt(mean(e^2))       sd(e^2) / sqrt(R) / (2 rmse)
        model_se        sqrt(mean(se^2))      sd(se^2) / sqrt(R) / (2 model_se)
        coverage        c                     sqrt(c (1 - c) / R)

    That of rmse follows from their MSE's by the delta method. The last two are over the fits that
    gave a standard error, and `no_interval` is the share that gave none.
    """
    errors, absent = estimate - truth, np.isnan(std_error)
    bias, bias_mcse, count = _column_means(errors)
    spread = bias_mcse * np.sqrt(count)
    covers = np.where(absent, np.nan, (lower <= truth) & (truth <= upper))
    return {
        "bias": (bias, bias_mcse),
        "empirical_se": (spread, spread / np.sqrt(2 * np.maximum(count - 1, 1))),
        "rmse": _root_mean_square(errors),
        "model_se": _root_mean_square(std_error),
        "coverage": _shares(covers),
        "no_interval": _shares(absent.astype(float)),
    }


def _column_means(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of each column's numbers, its standard error, and their count."""
    count = (~np.isnan(values)).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # Too few values give NaN.
        mean = np.nansum(values, axis=0) / count
        variance = np.nansum((values - mean) ** 2, axis=0) / (count - 1)
        return mean, np.sqrt(variance / count), count


def _root_mean_square(values: np.ndarray) -> Estimate:
    mean, mcse, _ = _column_means(values**2)
    root = np.sqrt(mean)
    return root, mcse / np.where(root > 0, 2 * root, 1)


def _shares(events: np.ndarray) -> Estimate:
    share, _, count = _column_means(events)
    return share, np.sqrt(share * (1 - share) / np.maximum(count, 1))
