"""The estimator as the config sets it up, and what the study records of each fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spmoe.model.choice import information_criteria
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import Fitter, fit
from spmoe.model.observations import Observations
from spmoe.model.options import Options
from spmoe.study.config.settings import Config

FitFunction = Callable[[str, int], Fitted]  # of a method and K


def model_options(config: Config, method: str, n_experts: int, seed: int) -> Options:
    """Settings that are null or absent in the config keep the estimator's default."""
    bound = config["estimator"]["min_scale_fraction"].get(method)
    settings = config["estimator"] | {"min_scale_fraction": bound}
    given = {name: value for name, value in settings.items() if value is not None}
    return Options(n_experts, method, random_state=seed, **given)


def fit_model(
    config: Config, method: str, n_experts: int, seed: int, rows: Observations, **changes: Any
) -> Fitted:
    """Fit with the config's options, and these changes to them."""
    return fit(replace(model_options(config, method, n_experts, seed), **changes), rows)


def fitter_of(config: Config, seed: int, rows: Observations) -> FitFunction:
    """Return `fit_model` as a function of the method and K, whose fits share their common work."""
    fitter = Fitter(model_options(config, "normal", 1, seed), rows)
    bounds = config["estimator"]["min_scale_fraction"]
    return lambda method, n_experts: fitter.fit(method, n_experts, bounds.get(method))


def flags(model: Fitted) -> dict[str, bool]:
    """What a reader should know before trusting the fit."""
    return {
        "converged": bool(model.converged),
        "degenerate": bool(model.degenerate),
        "gate_separated": bool(model.gate_separated),
    }


def recounted(config: Config, model: Fitted, counted: Any) -> Any:
    """The estimator's count, for this fit or its starts, under `criteria.npmle_parameters`."""
    rule = config["criteria"]["npmle_parameters"]
    if model.family.name != "npmle" or rule == "2S-1":
        return counted
    n_support = (counted - model.n_coefficients + model.n_experts) // 2
    return model.n_coefficients + {"2S": 2 * n_support, "S": n_support, "1": model.n_experts}[rule]


def criteria(
    config: Config, log_likelihood: Any, n_parameters: Any, entropy: Any, n_rows: int
) -> dict[str, Any]:
    """BIC and ICL with their ingredients, for one fit or for arrays of them."""
    weighted = config["criteria"]["entropy_weight"] * entropy
    values = information_criteria(log_likelihood, n_parameters, n_rows, weighted)
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": n_parameters,
        "entropy": entropy,
        "bic": values["bic"],
        "icl": values["icl"],
    }


def describe_fit(config: Config, model: Fitted, posterior: np.ndarray) -> dict[str, Any]:
    """The criteria, flags and iterations of a fit, given its posterior on the training rows."""
    n_parameters = recounted(config, model, model.n_parameters)
    scores = criteria(
        config, model.log_likelihood, n_parameters, entropy_of(posterior), len(posterior)
    )
    return scores | flags(model) | {"iterations": model.n_iter}


def entropy_of(posterior: np.ndarray) -> float:
    """H = -sum z log z, over the posterior probabilities z (n, K)."""
    positive = posterior[posterior > 0]
    return abs(float(positive @ np.log(positive)))


def packed(matrix: Any) -> str:
    """A matrix as one cell of a table: spaces between numbers, and semicolons between rows."""
    return ";".join(" ".join(f"{value:.6g}" for value in row) for row in matrix)
