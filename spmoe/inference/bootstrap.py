"""The bootstrap distribution of the coefficients, with experts aligned to the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spmoe.inference.information import standardize
from spmoe.inference.resampling import run_resamples
from spmoe.model.arrays import Array, Positions
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit
from spmoe.model.observations import Observations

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
    fitted: Fitted,
    rows: Observations,
    count: int,
    random_state: int | None,
    n_jobs: int | None,
    progress: Callable[[int], object] | None,
) -> Resamples:
    """Refit under `count` random reweightings of the rows (Rubin, 1981).

    Unlike drawing rows with replacement, this leaves no row out: a rare category cannot vanish,
    and the few rows that overlap at a steep gate stay to keep it finite. A row of weight w gets
    a Gamma(w) weight, which is what w copies of it would get together.
    """
    weights = rows.weights
    weighted_posterior = weights[:, None] * fitted.posterior(rows)
    tol = max(fitted.options.tol, _ENOUGH / max(weights.sum(), len(rows)))
    options = replace(fitted.options, tol=tol)

    def resample(rng: np.random.Generator) -> tuple[Array, bool] | None:
        drawn = rng.standard_gamma(weights)
        again = refit(fitted, replace(rows, weights=drawn * (weights.sum() / drawn.sum())), options)
        if again.degenerate or not again.converged:
            return None
        order = matching_order(weighted_posterior, again.posterior(rows))
        return again.coefficients(order), again.gate_separated

    results = run_resamples(
        resample, count, random_state=random_state, n_jobs=n_jobs, progress=progress
    )
    draws = np.array([draw for draw, _ in results]).reshape(-1, fitted.n_coefficients)
    return Resamples(draws, count - len(results), sum(separated for _, separated in results))


def thinly_supported_experts(fitted: Fitted, rows: Observations) -> list[int]:
    """The experts, counted from 1, with a coefficient that a few rows decide.

    Such rows are fitted closely under any weights, so the bootstrap sees too little variation.
    """
    weights = rows.weights
    design = standardize(rows.X[:, fitted.columns.experts], weights)[0]
    thin = []
    for expert, share in enumerate(fitted.posterior(rows).T, 1):
        inverse = np.linalg.pinv(design.T @ ((weights * share)[:, None] * design), hermitian=True)
        leverage = np.minimum(weights, 1) * share * ((design @ inverse) * design).sum(axis=1)
        if leverage.max() > _HIGH_LEVERAGE:
            thin.append(expert)
    return thin


def matching_order(reference: Array, posterior: Array) -> Positions:
    """For each expert of `reference`, the expert of `posterior` that claims the same rows."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(reference.T @ posterior, maximize=True)[1]
