"""Allowing for a nonparametric error density that was fitted to the same rows as the line.

The fit finds narrow scales where rows lie close to the line by chance, so it overstates the
information. Detail finer than the line's own uncertainty cannot be trusted, and is blurred away.
"""

import numpy as np

from spmoe.inference.coordinates import Coordinates
from spmoe.model.arrays import Array
from spmoe.model.families.normal_mixture import NormalMixture
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# The blur's width in standard errors of the line. It was set by simulation: see docs/inference.md.
_BLUR = 2.5


def widened(
    covariance: Array, fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> Array:
    """Inflate each expert's part of a covariance in `coordinates` by what blurring costs it."""
    design, factors = coordinates.expert_design, np.ones(len(covariance))
    masses = fitted.posterior(rows).T * rows.weights
    for k, (errors, mass) in enumerate(zip(fitted.errors, masses, strict=True)):
        own = slice(k * design.shape[1], (k + 1) * design.shape[1])
        line_variance = np.average(((design @ covariance[own, own]) * design).sum(1), weights=mass)
        scales = errors.scales / errors.scales[0]
        factors[own] = np.sqrt(variance_factor(scales, errors.weights, _BLUR**2 * line_variance))
    return covariance * np.outer(factors, factors)


def variance_factor(scales: Array, weights: Array, blur: float) -> float:
    """The growth of 1 / information when Normal noise of variance `blur` is added to the errors.

    The noise's own variance is not counted. By Stam's inequality what remains is at least one,
    and exactly one for Normal errors.
    """
    blurred = _location_information(np.sqrt(scales**2 + blur), weights)
    return max(1.0, _location_information(scales, weights) * (1 / blurred - blur))


def _location_information(scales: Array, weights: Array) -> float:
    """Fisher's information, integrated on a grid that widens with the distance from zero."""
    errors = NormalMixture(scales / scales[0], weights)
    steps = np.linspace(0, np.arcsinh(10 * errors.scales[-1]), 200)
    residual = np.sinh(steps)
    integrand = errors.derivatives(residual).gradient[:, 0] ** 2 * np.exp(errors.logpdf(residual))
    return float(2 * np.trapezoid(integrand * np.cosh(steps), steps) / scales[0] ** 2)
