"""The certificate that a nonparametric fit is a maximum."""

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.kernels.vector_math import HALF_LOG_2PI
from spmoe.model.observations import Observations


def gradient_function(fitted: Fitted, rows: Observations, expert: int, scales: Array) -> Array:
    """Return the directional derivative of the log-likelihood towards Normal errors of each scale.

    At an NPMLE fit it is zero at the expert's scales, and nowhere positive above their bound.
    """
    log_posterior, log_density = fitted.log_posterior_and_density(rows)
    log_factor = fitted.log_gate(rows.X)[:, expert] - log_density - HALF_LOG_2PI
    square = fitted.residuals(rows)[:, expert] ** 2
    totals = [
        rows.weights @ np.exp(np.minimum(log_factor - np.log(scale) - 0.5 * square / scale**2, 600))
        for scale in scales
    ]
    return np.array(totals) - rows.weights @ np.exp(log_posterior[:, expert])
