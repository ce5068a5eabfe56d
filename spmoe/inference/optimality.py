"""The certificate that a nonparametric fit is a maximum."""

from dataclasses import replace

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.group_scale import group_scale
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def gradient_function(fitted: Fitted, rows: Observations, expert: int, scales: Array) -> Array:
    """Return the directional derivative of the log-likelihood towards Normal errors of each scale.

    At an NPMLE fit it is zero at the expert's scales, and nowhere positive above their bound.
    Under skewed errors, the Normal is the two-piece one with the expert's own mode and skewness.
    """
    if fitted.has_random_effects:
        return _of_groups(fitted, rows, expert, scales)
    log_posterior = fitted.log_posterior_and_density(rows)[0][:, expert]
    log_factor = log_posterior - fitted.expert_log_likelihoods(rows)[:, expert]
    own = fitted.experts(rows.X)[expert]

    def total(scale: float) -> float:
        errors = fitted.family.make_errors(np.array([scale]), np.ones(1), own.errors.skewness)
        towards = replace(own, errors=errors, mean=own.mode - own.spread * errors.mode)
        log_terms = log_factor + towards.log_likelihood(rows.y, rows.censoring)
        return float(rows.weights @ np.exp(np.minimum(log_terms, 600)))

    return np.array([total(scale) for scale in scales]) - rows.weights @ np.exp(log_posterior)


def _of_groups(fitted: Fitted, rows: Observations, expert: int, scales: Array) -> Array:
    """With random effects a scale is that of a whole group."""
    log_posterior = fitted.unit_log_posterior_and_density(rows)[0][:, expert]
    seen, weights = fitted.seen(rows)[expert], rows.units.first(rows.weights)
    log_factor = log_posterior - group_scale(fitted.errors[expert]).logpdf(seen.distance, seen.size)

    def total(scale: float) -> float:
        towards = group_scale(fitted.family.make_errors(np.array([scale]), np.ones(1)))
        log_terms = log_factor + towards.logpdf(seen.distance, seen.size)
        return float(weights @ np.exp(np.minimum(log_terms, 600)))

    return np.array([total(scale) for scale in scales]) - weights @ np.exp(log_posterior)
