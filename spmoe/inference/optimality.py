"""The certificate that a nonparametric fit is a maximum."""

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def gradient_function(fitted: Fitted, rows: Observations, expert: int, scales: Array) -> Array:
    """Return the directional derivative of the log-likelihood towards Normal errors of each scale.

    At an NPMLE fit it is zero at the expert's scales, and nowhere positive above their bound.
    """
    log_posterior = fitted.log_posterior_and_density(rows)[0][:, expert]
    log_factor = log_posterior - fitted.expert_log_likelihoods(rows)[:, expert]
    residual = fitted.residuals(rows)[:, expert]

    def total(scale: float) -> float:
        towards = NormalMixture(np.array([scale]), np.ones(1))
        log_terms = log_factor + towards.log_likelihood(residual, rows.censoring)
        return float(rows.weights @ np.exp(np.minimum(log_terms, 600)))

    return np.array([total(scale) for scale in scales]) - rows.weights @ np.exp(log_posterior)
