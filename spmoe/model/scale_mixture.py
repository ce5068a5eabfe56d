"""The NPMLE of a Normal scale mixture, on its own."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spmoe.model import validation
from spmoe.model.arrays import Array
from spmoe.model.cautions import FitWarning
from spmoe.model.kernels.constrained_newton import maximize_scale_mixture
from spmoe.model.kernels.state import Errors, Settings, padded, plain_rows

_TOL = 1e-8  # on the directional derivative, per unit of weight
_MAX_ITER = 300
_START_POINTS = 6
_BIN_FROM = 2000  # rows
_BIN_WIDTH = 0.03  # in the log of the squared residual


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
    errors = Errors(scales, masses, min_scale=1.0, min_df=0.0)
    settings = Settings(tol=_TOL, max_iter=_MAX_ITER)
    if len(size) > _BIN_FROM:
        maximize_scale_mixture(plain_rows(*_binned(size, weight)), errors, settings)
    log_likelihood, gradient = maximize_scale_mixture(plain_rows(size, weight), errors, settings)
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


def _binned(size: Array, weight: Array) -> tuple[Array, Array]:
    """Return two weighted points a bin, with the mean and variance of its squared residuals.

    Their fit is so close to that of all the rows that these then need only a step or two.
    """
    square = size * size
    bins = (np.log1p(square) / _BIN_WIDTH).astype(np.intp)
    mass = np.bincount(bins, weight)
    used = mass > 0
    mean = np.bincount(bins, weight * square) / np.where(used, mass, 1)
    deviation = (square - mean[bins]) / (1 + mean[bins])
    spread = np.sqrt(np.bincount(bins, weight * deviation**2)[used] / mass[used]) * (1 + mean[used])
    points = np.concatenate([np.maximum(mean[used] - spread, 0), mean[used] + spread])
    return np.sqrt(points), np.tile(mass[used] / 2, 2)
