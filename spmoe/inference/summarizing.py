"""Choosing how to measure the coefficients' uncertainty, and saying what the reader must know."""

from collections.abc import Callable
from math import erfc, sqrt
from statistics import NormalDist

import numpy as np
import pandas as pd

from spmoe.inference.bootstrap import Resamples, bootstrap, thinly_supported_experts
from spmoe.inference.checks import MIN_RESAMPLES, check_level, check_resamples
from spmoe.inference.information import information_covariance
from spmoe.inference.summary import Summary
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def summarize(
    fitted: Fitted,
    rows: Observations,
    *,
    level: float = 0.95,
    n_bootstrap: int | None = None,
    random_state: int | None = None,
    n_jobs: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Summary:
    """Build the summary of a fit to these rows; see `MixtureOfExperts.summary`."""
    level, rows = check_level(level), rows.of_positive_weight()
    _require_fitted_to(fitted, rows)
    frame = pd.DataFrame(fitted.coefficient_labels(), columns=["part", "expert", "term"])
    frame["estimate"] = fitted.coefficients()
    n_failed = 0
    if n_bootstrap is not None:
        count = check_resamples(n_bootstrap)
        resamples = bootstrap(fitted, rows, count, random_state, n_jobs, progress)
        covariance, cautions = _bootstrap_covariance(resamples)
        cautions += [
            Caution(
                "high_leverage",
                f"A few rows, such as those of a rare category, decide a coefficient of "
                f"expert {k}. The bootstrap understates its standard error.",
            )
            for k in thinly_supported_experts(fitted, rows)
        ]
        method, n_failed = "bootstrap", resamples.n_failed
    else:
        try:
            covariance, cautions = information_covariance(fitted, rows)
            method = "observed information"
        except NotImplementedError:
            covariance, method = np.full((len(frame), len(frame)), np.nan), "none"
            cautions = [
                Caution(
                    "needs_bootstrap",
                    "Standard errors and intervals for this error family need the bootstrap:",
                    "summary(n_bootstrap=500) in Python, or --bootstrap 500 with spmoe fit.",
                )
            ]
    if fitted.gate_separated:
        gate = (frame["part"] == "gate").to_numpy()
        covariance[gate, :] = covariance[:, gate] = np.nan
    if np.any(rows.weights != 1):
        cautions.append(
            Caution(
                "frequency_weights",
                f"A weight counts rows, so the sample size is taken as {rows.weights.sum():,.6g}. "
                "These are not survey-design standard errors.",
            )
        )

    margin = NormalDist().inv_cdf((1 + level) / 2)
    frame["std_error"] = np.sqrt(np.diag(covariance))
    frame["z"] = frame["estimate"] / frame["std_error"]
    frame["p_value"] = [erfc(abs(z) / sqrt(2)) for z in frame["z"]]
    frame["lower"] = frame["estimate"] - margin * frame["std_error"]
    frame["upper"] = frame["estimate"] + margin * frame["std_error"]
    facts = _facts(fitted, rows) | {"Standard errors": method}
    if n_bootstrap is not None:
        facts["Resamples"] = f"{n_bootstrap:,} ({n_failed:,} failed)"
    return Summary(
        frame=frame,
        covariance=covariance,
        level=level,
        method=method,
        n_failed=n_failed,
        cautions=(*fitted.cautions(), *cautions),
        _facts=facts,
        _experts=tuple(_describe_expert(fitted, k) for k in range(fitted.n_experts)),
    )


def _require_fitted_to(fitted: Fitted, rows: Observations) -> None:
    # Standard errors are valid only at the maximum, so other data would give nonsense silently.
    found, expected = rows.weights @ fitted.log_density(rows), fitted.log_likelihood
    if not np.isclose(found, expected, rtol=1e-5, atol=1e-5 * rows.weights.sum()):
        raise ValueError(
            f"These data have log-likelihood {found:.6g}, but the fit has {expected:.6g}. "
            "Give summary the X, y and sample_weight that fit had."
        )


def _bootstrap_covariance(resamples: Resamples) -> tuple[Array, list[Caution]]:
    n_usable, size = resamples.draws.shape
    if n_usable < max(MIN_RESAMPLES, resamples.n_failed):
        return np.full((size, size), np.nan), [
            Caution(
                "too_few_resamples",
                f"Only {n_usable:,} of {n_usable + resamples.n_failed:,} resamples could be "
                "refitted, too few for standard errors.",
                "Try fewer experts, or a larger max_iter.",
            )
        ]
    cautions = []
    if resamples.n_failed:
        cautions.append(
            Caution(
                "failed_resamples",
                f"Resamples left out because they lost an expert or did not converge: "
                f"{resamples.n_failed:,}. The intervals may be too narrow if there are many.",
            )
        )
    if resamples.n_separated:
        cautions.append(
            Caution(
                "separated_resamples",
                f"Resamples in which the gate separated: {resamples.n_separated:,}. They are kept, "
                "with the gate at its bound.",
            )
        )
    return np.atleast_2d(np.cov(resamples.draws, rowvar=False)), cautions


def _facts(fitted: Fitted, rows: Observations) -> dict[str, str]:
    criteria, weights = fitted.criteria(rows), rows.weights
    facts = {
        "Errors": fitted.options.errors,
        "Experts": str(fitted.n_experts),
        "Rows": f"{len(rows):,}",
        "Parameters": str(fitted.n_parameters),
        "Gate penalty": fitted.options.gate_penalty or "none",
        "Converged": "yes" if fitted.converged else "no",
        "Log-likelihood": f"{fitted.log_likelihood:.3f}",
        "BIC": f"{criteria['bic']:.3f}",
        "ICL": f"{criteria['icl']:.3f}",
        "Least scale allowed": f"{fitted.min_scale:.4g}",
    }
    if np.any(weights != 1):
        facts["Sum of weights"] = f"{weights.sum():,.6g}"
    return facts


def _describe_expert(fitted: Fitted, k: int) -> str:
    scales, shares = fitted.errors[k].scales, fitted.errors[k].weights
    if len(scales) == 1:
        errors = f"scale {scales[0]:.4g}"
    else:
        pairs = zip(scales, shares, strict=True)
        errors = "scales " + ", ".join(f"{scale:.3g} ({share:.1%})" for scale, share in pairs)
    for name, value in fitted.errors[k].named_shapes.items():
        errors += f", {name} {value:.3g}"
    return f"{fitted.proportions[k]:.1%} of the data; {errors}"
