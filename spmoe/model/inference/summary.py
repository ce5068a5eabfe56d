"""Choosing how to measure the coefficients' uncertainty, and saying what the reader must know."""

from collections.abc import Callable
from math import erfc, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spmoe.model.inference.bootstrap import Resamples, bootstrap, thinly_supported_experts
from spmoe.model.inference.checks import MIN_RESAMPLES, check_level, check_resamples
from spmoe.model.inference.coefficients import coefficient_labels, coefficient_vector
from spmoe.model.inference.derivatives import DERIVATIVES
from spmoe.model.inference.information import information_covariance
from spmoe.model.inference.summary_table import Summary
from spmoe.model.validation import as_weights

Array = NDArray[np.float64]


def summarize(
    model: Any,
    X: ArrayLike | None,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
    *,
    level: float,
    n_bootstrap: int | None,
    random_state: int | None,
    progress: Callable[[int], object] | None,
) -> Summary:
    """Build the summary of a fitted model; see `MixtureOfExperts.summary`."""
    level = check_level(level)
    X, y, weights = _fitted_data(model, X, y, sample_weight)
    frame = pd.DataFrame(coefficient_labels(model), columns=["part", "expert", "term"])
    frame["estimate"] = coefficient_vector(model)
    n_failed = 0
    if n_bootstrap is not None:
        count = check_resamples(n_bootstrap)
        seed = model.random_state if random_state is None else random_state
        resamples = bootstrap(model, X, y, weights, count, seed, progress)
        covariance, notes = _bootstrap_covariance(resamples)
        notes += [
            f"A few rows, such as those of a rare category, decide a coefficient of expert {k}. "
            "The bootstrap understates its standard error."
            for k in thinly_supported_experts(model, X, y, weights)
        ]
        method, n_failed = "bootstrap", resamples.n_failed
    elif model.errors in DERIVATIVES:
        covariance, notes = information_covariance(model, X, y, weights)
        method = "observed information"
    else:
        covariance, method = np.full((len(frame), len(frame)), np.nan), "none"
        notes = [
            "Standard errors and intervals for this error family need the bootstrap: "
            "summary(n_bootstrap=500) in Python, or --bootstrap 500 with spmoe fit."
        ]
    if model.gate_separated_:
        gate = (frame["part"] == "gate").to_numpy()
        covariance[gate, :] = covariance[:, gate] = np.nan

    margin = NormalDist().inv_cdf((1 + level) / 2)
    frame["std_error"] = np.sqrt(np.diag(covariance))
    frame["z"] = frame["estimate"] / frame["std_error"]
    frame["p_value"] = [erfc(abs(z) / sqrt(2)) for z in frame["z"]]
    frame["lower"] = frame["estimate"] - margin * frame["std_error"]
    frame["upper"] = frame["estimate"] + margin * frame["std_error"]
    facts = _facts(model, X, y, weights) | {"Standard errors": method}
    if n_bootstrap is not None:
        facts["Resamples"] = f"{n_bootstrap:,} ({n_failed:,} failed)"
    return Summary(
        frame=frame,
        covariance=covariance,
        level=level,
        method=method,
        n_failed=n_failed,
        notes=(*_fit_notes(model, weights), *notes),
        _facts=facts,
        _experts=tuple(_describe_expert(model, k) for k in range(len(model.intercept_))),
    )


def _fitted_data(
    model: Any, X: ArrayLike | None, y: ArrayLike | None, sample_weight: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """The rows of positive weight, checked to be those that the model was fitted to."""
    model._require_fitted()
    if X is None and y is None and sample_weight is None and model._training is not None:
        X, y, sample_weight = model._training
    if X is None or y is None:
        raise ValueError(
            "summary needs the data that the model was fitted to, and a saved model does not "
            "keep them. Call summary(X, y), with sample_weight if the fit had any."
        )
    X, y = model._check_Xy(X, y)
    weights = as_weights(sample_weight, len(y))
    if not np.all(weights > 0):
        X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
    # Standard errors are valid only at the maximum, so other data would give nonsense silently.
    log_likelihood = weights @ model.log_density(X, y)
    if not np.isclose(log_likelihood, model.log_likelihood_, rtol=1e-5, atol=1e-5 * weights.sum()):
        raise ValueError(
            f"These data have log-likelihood {log_likelihood:.6g}, but the fit has "
            f"{model.log_likelihood_:.6g}. Give summary the X, y and sample_weight that fit had."
        )
    return X, y, weights


def _bootstrap_covariance(resamples: Resamples) -> tuple[Array, list[str]]:
    n_usable, size = resamples.draws.shape
    if n_usable < max(MIN_RESAMPLES, resamples.n_failed):
        return np.full((size, size), np.nan), [
            f"Only {n_usable:,} of {n_usable + resamples.n_failed:,} resamples could be refitted, "
            "too few for standard errors. Try fewer experts, or a larger max_iter."
        ]
    notes = []
    if resamples.n_failed:
        notes.append(
            f"Resamples left out because they lost an expert or did not converge: "
            f"{resamples.n_failed:,}. The intervals may be too narrow if there are many."
        )
    if resamples.n_separated:
        notes.append(
            f"Resamples in which the gate separated: {resamples.n_separated:,}. They are kept, "
            "with the gate at its bound."
        )
    return np.atleast_2d(np.cov(resamples.draws, rowvar=False)), notes


def _facts(model: Any, X: Array, y: Array, weights: Array) -> dict[str, str]:
    facts = {
        "Errors": model.errors,
        "Experts": str(len(model.intercept_)),
        "Rows": f"{len(y):,}",
        "Parameters": str(model.n_parameters_),
        "Gate penalty": model.gate_penalty or "none",
        "Converged": "yes" if model.converged_ else "no",
        "Log-likelihood": f"{model.log_likelihood_:.3f}",
        "BIC": f"{model.bic(X, y, sample_weight=weights):.3f}",
        "ICL": f"{model.icl(X, y, sample_weight=weights):.3f}",
        "Least scale allowed": f"{model.min_scale_:.4g}",
    }
    if np.any(weights != 1):
        facts["Sum of weights"] = f"{weights.sum():,.6g}"
    return facts


def _describe_expert(model: Any, k: int) -> str:
    scales, shares = model.scales_[k], model.scale_weights_[k]
    if len(scales) == 1:
        errors = f"scale {scales[0]:.4g}"
    else:
        pairs = zip(scales, shares, strict=True)
        errors = "scales " + ", ".join(f"{scale:.3g} ({share:.1%})" for scale, share in pairs)
    if model.errors == "t":
        errors += f", degrees of freedom {model.df_[k]:.3g}"
    return f"{model.proportions_[k]:.1%} of the data; {errors}"


def _fit_notes(model: Any, weights: Array) -> list[str]:
    notes = []
    if not model.converged_:
        notes.append("The fit did not converge, so the table may mislead. Raise max_iter.")
    if model.degenerate_:
        notes.append("An expert has too few rows to be estimated. Fit fewer experts.")
    if model.gate_separated_:
        notes.append(
            "The gate separates the experts, in all rows or within a category. The size of its "
            "coefficients is then arbitrary, so they have no standard errors. "
            "The Firth gate gives finite ones."
        )
    if np.any(weights != 1):
        notes.append(
            f"A weight counts rows, so the sample size is taken as {weights.sum():,.6g}. "
            "These are not survey-design standard errors."
        )
    return notes
