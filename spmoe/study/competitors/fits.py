"""Asking a competitor for a fit, and checking what it returns."""

from typing import NamedTuple

import numpy as np

from spmoe.study.competitors.messages import Answer, FailedFitError
from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.session import SEED_LIMIT, kept_session

_POSTERIOR_TOLERANCE = 1e-3


class CompetitorFit(NamedTuple):
    """A checked fit, with coefficients laid out as in `Fitted`: the last gate row is zero."""

    intercept: np.ndarray  # (K,)
    coef: np.ndarray  # (K, p)
    gate_intercept: np.ndarray  # (K,)
    gate_coef: np.ndarray  # (K, p)
    posterior: np.ndarray  # (n, K)
    log_likelihood: float | None
    n_parameters: float | None
    expert_std_errors: np.ndarray  # (K, 1 + p); NaN where it gave none
    gate_std_errors: np.ndarray  # (K - 1, 1 + p)
    converged: bool
    seconds: float  # of CPU time
    remark: str  # on unknown keys


def fit_competitor(
    program: Program, X: np.ndarray, y: np.ndarray, n_experts: int, seed: int
) -> CompetitorFit:
    """Fit X (n, p) and y (n,), in a process that this one keeps for the competitor."""
    n, p = X.shape
    sizes = map(str, (n, p, n_experts, seed % SEED_LIMIT))
    numbers = map(float.hex, [*X.ravel().tolist(), *y.tolist()])
    answer = kept_session(program).call([*sizes, *numbers], program.arguments)

    experts = answer.array("expert_coefficients", (n_experts, 1 + p))
    gate = np.vstack([answer.array("gate_coefficients", (n_experts - 1, 1 + p)), [0] * (1 + p)])
    posterior = answer.array("posterior", (n, n_experts))
    if max(-posterior.min(), np.abs(posterior.sum(axis=1) - 1).max()) > _POSTERIOR_TOLERANCE:
        raise FailedFitError("Each row of posterior must hold probabilities that sum to 1.")
    log_likelihood = n_parameters = None
    if "log_likelihood" in answer.arrays:
        log_likelihood = float(answer.array("log_likelihood", ()))
        if (n_parameters := float(answer.array("n_parameters", ()))) < 0:
            raise FailedFitError(f"n_parameters cannot be {n_parameters:g}.")
    converged = float(answer.array("converged", ())) if "converged" in answer.arrays else 1
    if converged not in (0, 1):
        raise FailedFitError(f"converged must be true or false, not {converged:g}.")
    return CompetitorFit(
        intercept=experts[:, 0],
        coef=experts[:, 1:],
        gate_intercept=gate[:, 0],
        gate_coef=gate[:, 1:],
        posterior=posterior,
        log_likelihood=log_likelihood,
        n_parameters=n_parameters,
        expert_std_errors=_std_errors(answer, "expert_std_errors", experts.shape),
        gate_std_errors=_std_errors(answer, "gate_std_errors", gate[:-1].shape),
        converged=bool(converged),
        seconds=answer.seconds,
        remark=answer.remark,
    )


def _std_errors(answer: Answer, key: str, shape: tuple[int, ...]) -> np.ndarray:
    """A singular information matrix costs the standard errors, and not the fit."""
    if key not in answer.arrays:
        return np.full(shape, np.nan)
    errors = answer.array(key, shape, finite=False)
    if (errors < 0).any():
        raise FailedFitError(f"{key} has a negative value.")
    return np.where(np.isfinite(errors), errors, np.nan)
