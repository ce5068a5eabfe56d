"""What the user is told about a fit: its warnings, and the outcome of each start."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spmoe.model import validation
from spmoe.model.families import Family
from spmoe.model.kernels.state import Array, Parameters
from spmoe.model.kernels.vector_math import HALF_LOG_2PI
from spmoe.model.problem import Problem
from spmoe.model.search import Run

if TYPE_CHECKING:
    from spmoe.model.core import MixtureModel


def start_records(
    runs: Sequence[Run], problem: Problem, family: Family, with_estimates: bool
) -> list[dict[str, Any]]:
    """Return a row per start. A duplicate has the values of the run that went on for it."""
    outcomes: dict[int, dict[str, Any]] = {}
    for run in runs:
        if run.twin is None:
            outcomes[id(run)] = outcome = {
                "log_likelihood": run.log_likelihood + problem.change_of_units,
                "n_parameters": _n_parameters(run.parameters, family),
                "entropy": run.entropy,
            }
            if with_estimates:
                proportions, parameters = run.in_order()
                intercept, coef = problem.to_original(parameters)[:2]
                outcome["proportions"] = proportions.tolist()
                outcome["coefficients"] = np.column_stack([intercept, coef]).tolist()
    return [
        {"kind": run.kind, "status": run.status, "iterations": len(run.history) - 1}
        | outcomes[id(run.original)]
        for run in runs
    ]


def _n_parameters(parameters: Parameters, family: Family) -> int:
    gate, coef, scales, shapes = parameters
    errors = (family.distribution(a[a > 0], b[b > 0]) for a, b in zip(scales, shapes, strict=True))
    return gate[1:].size + coef.size + sum(each.n_parameters for each in errors)


def fit_warnings(model: "MixtureModel", fits_exactly: bool) -> Iterator[str]:
    """Yield a message for each thing about the fit that needs attention."""
    subject = f"With {model.n_experts} expert{'s' if model.n_experts > 1 else ''},"
    if not model.converged_:
        yield (
            f"{subject} the fit did not converge in {model.max_iter} iterations. "
            "Raise max_iter, or use fewer experts."
        )
    if model.degenerate_:
        yield (
            f"{subject} every start ended with a degenerate expert, which has too few rows to fit. "
            "Use fewer experts or more starts."
        )
    if model.gate_separated_:
        yield (
            f"{subject} the gate is separated: the covariates all but decide the expert, so the "
            "size of its coefficients is arbitrary. The Firth gate penalty gives finite estimates."
        )
    if fits_exactly:
        yield (
            f"{subject} note that half of the rows or more lie exactly on a few lines, as with a "
            "heavily tied response. The likelihood then depends on the lower bound on scales: set "
            "min_scale to the precision of the response."
        )
    elif any(scales[-1] <= model.min_scale_ * (1 + 1e-6) for scales in model.scales_):
        yield (
            f"{subject} an expert's errors are at the lower bound on scales "
            f"({model.min_scale_:.3g}). It may fit a few rows or tied values by chance; if its "
            "errors really are that small, lower min_scale."
        )


def gradient_function(
    model: "MixtureModel",
    X: ArrayLike,
    y: ArrayLike,
    expert: int,
    scales: ArrayLike,
    sample_weight: ArrayLike | None = None,
) -> Array:
    """Return the directional derivative of the log-likelihood towards Normal errors of each scale.

    At an NPMLE fit it is zero at the expert's scales, and nowhere positive above `min_scale_`.
    """
    X, y = model._check_Xy(X, y)
    weights = validation.as_weights(sample_weight, len(y))
    log_posterior, log_density = model._log_posterior(X, y)
    log_factor = model._log_gate(X)[:, expert] - log_density - HALF_LOG_2PI
    square = (y - model._means(X)[:, expert]) ** 2
    totals = [
        weights @ np.exp(np.minimum(log_factor - np.log(scale) - 0.5 * square / scale**2, 600))
        for scale in np.atleast_1d(np.asarray(scales, dtype=float))
    ]
    return np.array(totals) - weights @ np.exp(log_posterior[:, expert])
