"""The NPMLE of a Normal scale mixture, on its own."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spmoe.model import validation
from spmoe.model.arrays import Array
from spmoe.model.cautions import FitWarning
from spmoe.model.kernels.binning import binned_points
from spmoe.model.kernels.constrained_newton import single_expert_step
from spmoe.model.kernels.state import MANY_ROWS, Errors, Rows, padded, plain_rows

_TOL = 1e-8  # on the directional derivative, per unit of weight
_MAX_ITER = 300
_START_POINTS = 6


@dataclass(frozen=True)
class ScaleMixtureFit:
    """The result of `fit_scale_mixture`.

    Attributes
    ----------
    scales, weights : arrays
        The ascending support, and its probabilities.
    log_likelihood : float
    max_gradient : float
        The largest directional derivative over all scales from `min_scale` up. No distribution
        has a log-likelihood higher than this fit's by more than that.
    """

    scales: Array
    weights: Array
    log_likelihood: float
    max_gradient: float


def fit_scale_mixture(
    residuals: ArrayLike, weights: ArrayLike | None = None, min_scale: float = 0.1
) -> ScaleMixtureFit:
    """Find the maximum-likelihood mixture of centred Normals, by the constrained Newton method.

    Parameters
    ----------
    residuals : array of shape (n,)
    weights : array of shape (n,), optional
        Case weights.
    min_scale : float, default 0.1
        The smallest standard deviation allowed, in the units of the residuals.
    """
    validation.require_number("min_scale", min_scale)
    residual = validation.as_vector(residuals, "residuals")
    if len(residual) == 0:
        raise ValueError("residuals is empty. Pass at least one value.")
    weight = validation.as_weights(weights, len(residual), "weights")
    size, weight = np.abs(residual[weight > 0]), weight[weight > 0]
    if size.max() > 1e100 * min_scale:
        raise ValueError(
            f"The largest residual ({size.max():g}) is over 1e100 times min_scale. Raise min_scale."
        )
    size /= min_scale

    scales, masses = _starting_distribution(size, weight)
    total = weight.sum()
    errors = Errors(
        scales, masses, min_scale=1.0, min_df=0.0, skewness=np.zeros(1), max_skewness=0.0
    )
    rows = plain_rows(size, weight)
    if len(size) >= MANY_ROWS:  # the rows themselves then need only a step or two
        _maximize(_binned(rows), errors)
    log_likelihood, gradient = _maximize(rows, errors)
    if gradient > 100 * _TOL * total:
        message = (
            f"The scale mixture did not converge: its log-likelihood may be {gradient:.3g} short "
            "of the maximum. Raise min_scale, or look for extreme residuals and weights."
        )
        warnings.warn(FitWarning(message, kind="not_converged"), stacklevel=2)
    used = scales > 0
    return ScaleMixtureFit(
        min_scale * scales[used],
        masses[used],
        float(log_likelihood - total * np.log(min_scale)),
        float(gradient),
    )


def _starting_distribution(size: Array, weight: Array) -> Array:
    """Return scales from the typical residual to the largest, and the share of rows near each."""
    typical, widest = max(float(np.median(size)), 1.0), max(float(size.max()), 1.0)
    count = min(int(np.log2(widest / typical)) + 1, _START_POINTS)
    support = np.geomspace(widest, typical, count)[::-1]
    shares = np.bincount(support[:-1].searchsorted(size / 2), weight, count) / weight.sum() + 1e-3
    return padded([support, shares / shares.sum()])


def _binned(rows: Rows) -> Rows:
    residual, weight = np.empty((2, len(rows.weight)))
    count = binned_points(rows, 1.0, residual, weight)
    return plain_rows(residual[:count], weight[:count]) if count < len(weight) else rows


def _maximize(rows: Rows, errors: Errors) -> tuple[float, float]:
    """Step until D is within the tolerance. Return the log-likelihood and D."""
    scratch, tolerance = np.empty(len(rows.weight)), _TOL * rows.weight.sum()
    following = errors._replace(scales=errors.scales.copy(), shapes=errors.shapes.copy())
    for _ in range(_MAX_ITER):
        errors.scales[:], errors.shapes[:] = following.scales, following.shapes
        log_likelihood, gradient = single_expert_step(rows, following, scratch)
        if gradient <= tolerance:
            break
    return log_likelihood, gradient
