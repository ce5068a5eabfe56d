"""Confidence bands for the experts' means."""

import numpy as np

from spmoe.data.design.response import ResponseTransform
from spmoe.inference.prediction.original_scale import means_of
from spmoe.inference.random_effects import log_spread_gradient
from spmoe.inference.summary import Summary
from spmoe.inference.wald import wald_columns
from spmoe.model.arrays import Array
from spmoe.model.blocks import LINE, RANDOM, SPREAD
from spmoe.model.fitted import Fitted


@np.errstate(over="ignore", invalid="ignore")  # an infinite mean has no band
def mean_bands(
    fitted: Fitted, summary: Summary, X: Array, offset: Array, transform: ResponseTransform | None
) -> Array:
    """Return each expert's mean and its pointwise limits by the delta method, (K, 3, n).

    A limit is NaN where it depends on a parameter without a standard error.
    """
    layout, estimates = summary.layout, summary.estimates
    covariance = summary.sampling.covariance
    covariance = np.zeros((len(layout),) * 2) if covariance is None else covariance.copy()
    covariance[: layout.n_reported, : layout.n_reported] = estimates.covariance
    design, bands = np.column_stack([np.ones(len(X)), X]), []
    for k, mean in enumerate(means_of(fitted, X, offset, transform)):
        derivatives, gradient = mean.derivatives(), np.zeros((len(X), len(layout)))
        # The scales are those of the mean row, so the spread acts by the distance from that row.
        centred = design - np.append(0, summary.mean_row)
        gradient[:, layout.of(LINE, k)] = derivatives[:, :1] * design[:, fitted.columns.used(LINE)]
        gradient[:, layout.of(SPREAD, k)] = (
            derivatives[:, 1:2] * centred[:, fitted.columns.used(SPREAD)]
        )
        gradient[:, layout.of(RANDOM, k)] = derivatives[:, 1:2] * log_spread_gradient(fitted, k, X)
        gradient[:, layout.of_errors(k)] = derivatives[:, 2:]
        variances = ((gradient @ covariance) * gradient).sum(axis=1)
        unknown = estimates.held[: layout.n_coefficients]
        variances[gradient[:, : len(unknown)][:, unknown].any(axis=1)] = np.nan
        columns = wald_columns(
            mean.values(), variances, summary.level, estimates.df[layout.of(LINE, k)[0]]
        )
        bands.append([columns[name] for name in ("estimate", "lower", "upper")])
    return np.array(bands)
