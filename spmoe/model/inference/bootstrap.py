"""The bootstrap distribution of the coefficients, with experts aligned to the fit."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmoe.model.inference.coefficients import coefficient_vector
from spmoe.model.inference.information import standardize
from spmoe.model.inference.resampling import run_resamples

Array = NDArray[np.float64]

# Each row of a category with three rows or fewer has more leverage than this.
_HIGH_LEVERAGE = 0.3
# A resample stops at this gain in log-likelihood, worth about a hundredth of a standard error.
_ENOUGH = 1e-4


@dataclass(frozen=True)
class Resamples:
    """A row of coefficients for each resample that succeeded, and counts of the trouble met."""

    draws: Array
    n_failed: int
    n_separated: int


def bootstrap(
    model: Any,
    X: Array,
    y: Array,
    weights: Array,
    count: int,
    random_state: int | None,
    progress: Callable[[int], object] | None,
) -> Resamples:
    """Refit under `count` random reweightings of the rows (Rubin, 1981).

    Unlike drawing rows with replacement, this leaves no row out: a rare category cannot vanish,
    and the few rows that overlap at a steep gate stay to keep it finite. A row of weight w gets
    a Gamma(w) weight, which is what w copies of it would get together.
    """
    weighted_posterior = weights[:, None] * model.posterior(X, y)
    start = copy.copy(model)
    start.tol = max(model.tol, _ENOUGH / max(weights.sum(), len(y)))

    def resample(rng: np.random.Generator) -> tuple[Array, bool] | None:
        drawn = rng.standard_gamma(weights)
        refit = start.refit(X, y, sample_weight=drawn * (weights.sum() / drawn.sum()))
        if refit.degenerate_ or not refit.converged_:
            return None
        order = matching_order(weighted_posterior, refit.posterior(X, y))
        return coefficient_vector(refit, order), refit.gate_separated_

    results = run_resamples(
        resample, count, random_state=random_state, n_jobs=model.n_jobs, progress=progress
    )
    draws = np.array([draw for draw, _ in results]).reshape(-1, len(coefficient_vector(model)))
    return Resamples(draws, count - len(results), sum(separated for _, separated in results))


def thinly_supported_experts(model: Any, X: Array, y: Array, weights: Array) -> list[int]:
    """The experts, counted from 1, with a coefficient that a few rows decide.

    Such rows are fitted closely under any weights, so the bootstrap sees too little variation.
    """
    design = standardize(X[:, model._expert_columns], weights)[0]
    thin = []
    for expert, share in enumerate(model.posterior(X, y).T, 1):
        inverse = np.linalg.pinv(design.T @ ((weights * share)[:, None] * design), hermitian=True)
        leverage = np.minimum(weights, 1) * share * ((design @ inverse) * design).sum(axis=1)
        if leverage.max() > _HIGH_LEVERAGE:
            thin.append(expert)
    return thin


def matching_order(reference: Array, posterior: Array) -> NDArray[np.intp]:
    """For each expert of `reference`, the expert of `posterior` that claims the same rows."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ posterior, maximize=True)[1]
