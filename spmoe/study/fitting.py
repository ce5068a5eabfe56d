"""The estimator as the config sets it up, and what the study records of each fit."""

import warnings
from typing import Any

import numpy as np

from spmoe.model import FitWarning
from spmoe.model.core import MixtureModel
from spmoe.study.settings import Config


def new_model(
    config: Config, method: str, n_experts: int, random_state: int, **overrides: Any
) -> MixtureModel:
    """An unfitted model. Settings that are null in the config keep the estimator's default."""
    settings = config["estimator"] | {
        "min_scale_fraction": config["estimator"]["min_scale_fraction"][method]
    }
    given = {name: value for name, value in settings.items() if value is not None} | overrides
    return MixtureModel(n_experts, method, random_state=random_state, **given)


def fit_quietly(model: MixtureModel, X: Any, y: Any) -> MixtureModel:
    """Fit without warnings, for callers that record the flags instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return model.fit(X, y)


def flags(model: MixtureModel) -> dict[str, bool]:
    """What a reader should know before trusting the fit."""
    return {
        "converged": bool(model.converged_),
        "degenerate": bool(model.degenerate_),
        "gate_separated": bool(model.gate_separated_),
    }


def count_parameters(config: Config, model: MixtureModel, counted: Any) -> Any:
    """Recount the estimator's `counted` parameters under `criteria.npmle_parameters`."""
    rule = config["criteria"]["npmle_parameters"]
    if model.errors != "npmle" or rule == "2S-1":
        return counted
    n_coefficients = (2 * model.n_experts - 1) * (model.n_features_in_ + 1)
    n_support = (counted - n_coefficients + model.n_experts) // 2
    return n_coefficients + {"2S": 2 * n_support, "S": n_support, "1": model.n_experts}[rule]


def criteria(
    config: Config, log_likelihood: Any, n_parameters: Any, entropy: Any, n_rows: int
) -> dict[str, Any]:
    """BIC and ICL with their ingredients, for one fit or for arrays of them."""
    bic = -2 * log_likelihood + n_parameters * np.log(n_rows)
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": n_parameters,
        "entropy": entropy,
        "bic": bic,
        "icl": bic + config["criteria"]["entropy_weight"] * entropy,
    }


def describe_fit(config: Config, model: MixtureModel, posterior: np.ndarray) -> dict[str, Any]:
    """The criteria, flags and iterations of a fit, given its posterior on the training rows."""
    positive = posterior[posterior > 0]
    entropy = abs(float(positive @ np.log(positive)))
    n_parameters = count_parameters(config, model, model.n_parameters_)
    scores = criteria(config, model.log_likelihood_, n_parameters, entropy, len(posterior))
    return scores | flags(model) | {"iterations": model.n_iter_}


def packed(matrix: Any) -> str:
    """A matrix as one cell of a table: spaces between numbers, and semicolons between rows."""
    return ";".join(" ".join(f"{value:.6g}" for value in row) for row in matrix)
