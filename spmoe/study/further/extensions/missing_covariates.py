"""Missing covariates: imputed under the mixture, imputed by regression, or their rows dropped."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from spmoe.imputation.covariate_models import CategoryModel
from spmoe.imputation.pooling import pool_tables
from spmoe.study.config.settings import Config
from spmoe.study.further.extensions.formula_fits import (
    fit_frame,
    matched_experts,
    score_experts,
    warning_kinds,
)
from spmoe.study.further.replications import Row, collect, seed_keys
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import model_at

# The columns are the intercept, x, z, and the category's second and third levels.
LINES = np.array([[12, 1.5, 0.5, 1, -0.5], [10, -1, 1, -0.5, 0.5]])
GATE = np.array([[0.5, 0.8, 0, 0, 0], [0, 0, 0, 0, 0]])
# For each incomplete column: the share missing, the column on which that depends, and the change
# in its log-odds per standard deviation of that column.
GAPS = {"x": (0.4, "y", 2.0), "category": (0.15, "z", 1.0)}
REGRESSION_IMPUTATIONS = 5

_LEVELS = ["a", "b", "c"]
_SWEEPS = 10  # of the chained regressions, before each imputation


def imputation(config: Config, workers: int) -> pd.DataFrame:
    """A row for each replication and `method`: "full", "complete", "regression" or "mixture".

    A further one, "unrelated", imputes under the mixture where gaps are completely at random.
    `experts` is the number chosen. The coefficients scored are those of a fit with the true one.
    """
    settings = config["extensions"]["missing_covariates"]
    keys = seed_keys(config, ["missing"], [(settings["sample_size"], settings["replications"])])
    return collect(_compare, config, keys, workers)


def draw_frames(key: SeedKey, dependence: float = 1.0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A data set with standard Normal errors, and the same with its `GAPS`.

    `dependence` multiplies their slopes, so that zero makes them completely at random.
    """
    rng, n = key.rng("training"), key.n
    z = rng.normal(size=n)
    codes = _draw_codes(np.outer(z, [0, 0.5, -0.5]), rng)
    x = 0.4 * z + 0.3 * (codes == 1) + 0.9 * rng.normal(size=n)
    probabilities, means = model_at(GATE, LINES, np.column_stack([x, z, _indicators(codes)]))
    y = means[np.arange(n), _draw_codes(np.log(probabilities), rng)] + rng.normal(size=n)
    category = pd.Categorical.from_codes(codes, _LEVELS)
    full = pd.DataFrame({"x": x, "z": z, "category": category, "y": y})

    incomplete = full.copy()
    for name, (share, cause, slope) in GAPS.items():
        log_odds = dependence * slope * stats.zscore(full[cause].to_numpy())
        chance = _logistic_with_mean(log_odds, share)
        incomplete[name] = full[name].mask(rng.random(n) < chance)
    return full, incomplete


def regression_imputations(
    frame: pd.DataFrame, count: int, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """Chained equations: x is linear in the other columns, and the category a multinomial logit.

    The response is among the predictors. The Bayesian bootstrap draws the regressions' parameters.
    """
    x, codes = frame["x"].to_numpy(copy=True), frame["category"].cat.codes.to_numpy(copy=True)
    has_x, has_code = ~np.isnan(x), codes >= 0
    x[~has_x], codes[~has_code] = x[has_x].mean(), 0
    known = np.column_stack([np.ones(len(x)), stats.zscore(frame[["y", "z"]].to_numpy())])
    logit = CategoryModel(len(_LEVELS))
    for _ in range(count):
        for _ in range(_SWEEPS):
            weights = rng.exponential(size=len(x))
            Z, root = np.column_stack([known, _indicators(codes)]), np.sqrt(weights[has_x])
            mean = Z @ np.linalg.lstsq(root[:, None] * Z[has_x], root * x[has_x])[0]
            variance = np.average((x - mean)[has_x] ** 2, weights=weights[has_x])
            x[~has_x] = rng.normal(mean[~has_x], np.sqrt(variance))

            Z = np.column_stack([known, x])
            logit.fit(Z[has_code], codes[has_code], weights[has_code], rng)
            # Listed from a present code of zero, the candidates are the codes in order.
            levels = logit.proposals[0](Z[~has_code], np.zeros((~has_code).sum()), rng)
            codes[~has_code] = _draw_codes(levels.log_weights, rng)
        yield frame.assign(x=x.copy(), category=pd.Categorical.from_codes(codes.copy(), _LEVELS))


def _compare(config: Config, key: SeedKey) -> list[Row]:
    settings = config["extensions"]
    options = {"errors": "normal", "level": settings["level"], "seed": key.integer("starts")}
    full, incomplete = draw_frames(key)
    completed = regression_imputations(incomplete, REGRESSION_IMPUTATIONS, key.rng("regression"))
    imputing = options | {"impute": settings["missing_covariates"]["imputations"]}
    analyses = {
        "full": ([full], options),
        "complete": ([incomplete.dropna()], options),
        "regression": (list(completed), options),
        "mixture": ([incomplete], imputing),
        "unrelated": ([draw_frames(key, dependence=0)[1]], imputing),
    }
    return [
        key._asdict() | {"method": method} | _analyse(*analysis)
        for method, analysis in analyses.items()
    ]


def _analyse(frames: list[pd.DataFrame], options: Config) -> Row:
    """Choose K on the first frame, and pool all the frames' fits with the true K."""
    chosen = fit_frame(frames[0], **options)
    n_experts = chosen.analysis.fitted.n_experts
    fits = [chosen] if n_experts == len(LINES) else []
    fits += [fit_frame(frame, experts=len(LINES), **options) for frame in frames[len(fits) :]]
    tables = [matched_experts(fitted, LINES) for fitted in fits]
    df = len(frames[0]) - len(fits[0].summary().frame)
    experts = pool_tables(tables, options["level"], df) if len(tables) > 1 else tables[0]
    return {"experts": n_experts, "warnings": warning_kinds(chosen)} | score_experts(experts, LINES)


def _logistic_with_mean(log_odds: np.ndarray, mean: float) -> np.ndarray:
    shift = optimize.brentq(lambda shift: special.expit(shift + log_odds).mean() - mean, -30, 30)
    return special.expit(shift + log_odds)


def _draw_codes(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column of `log_weights`, (n, levels), for each row, by the Gumbel-max method."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)


def _indicators(codes: np.ndarray) -> np.ndarray:
    return np.eye(len(_LEVELS))[codes, 1:]
