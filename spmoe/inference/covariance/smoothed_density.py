"""Allowing for a nonparametric error density that was fitted to the same rows as the line.

The fit finds narrow scales where rows lie close to the line by chance, and a sharp edge where
skewed errors thin out by chance, so it overstates the information. Detail finer than the line's
own uncertainty cannot be trusted, and is blurred away.
"""

import numpy as np
import scipy  # its submodules load on first use

from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.model.arrays import Array
from spmoe.model.blocks import LINE
from spmoe.model.families.distribution import ErrorDistribution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# The blur's width in standard errors of the line, set by simulation: see docs/fit/inference.md.
_BLUR = 2.5
_NO_BLUR = 1e-24


def widened(
    covariance: Array, fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> Array:
    """Inflate what places each expert's mode, its line and its skewness, by what blurring costs.

    `covariance` is of all the parameters, as `information` has them.
    """
    design, factors = coordinates.expert_design, np.ones(len(covariance))
    layout, masses = coordinates.layout, fitted.posterior(rows).T * rows.weights
    for k, (expert, mass) in enumerate(zip(fitted.experts(rows.X), masses, strict=True)):
        errors, own = expert.errors, layout.of(LINE, k)
        line_variances = ((design @ covariance[np.ix_(own, own)]) * design).sum(axis=1)
        line_variances *= (coordinates.unit / (expert.spread * errors.scales[0])) ** 2
        line_variance = mass @ line_variances / max(mass.sum(), np.finfo(float).tiny)
        placing = np.concatenate([own, *(layout.of(block, k) for block in errors.reported)])
        factor = np.sqrt(_variance_factor(errors, _BLUR**2 * line_variance))
        factors[placing] = np.maximum(factors[placing], factor)  # a shared term is in each line
    return covariance * np.outer(factors, factors)


def _variance_factor(errors: ErrorDistribution, blur: float) -> float:
    """The growth of 1 / information when Normal noise of variance `blur` is added to the errors.

    The noise's own variance is not counted, so the factor is I(0) (1 / I(blur) - blur). By Stam's
    inequality that is at least one, and exactly one for Normal errors.
    """
    sharp, blurred = (_information(errors, max(b, _NO_BLUR)) for b in (0.0, blur))
    return max(1.0, sharp * (1 / blurred - blur))


def _information(errors: ErrorDistribution, blur: float) -> float:
    """Fisher's information on location, the integral of f'^2 / f, in units of `scales[0]`.

    Before the noise, each scale sigma of weight w has a half-Normal on either side (-1 or 1) of
    the mode, with stretch c = 1 + side gamma and width s = c sigma. After it, that piece is

        w c N(r; 0, v) Phi(a r),   with v = s^2 + blur and a = side s / sqrt(blur v).
    """
    side = np.array([[-1.0], [1.0]])
    stretch = 1 + side * errors.skewness
    widths = stretch * errors.scales / errors.scales[0]  # (2, scales)
    variances = widths**2 + blur
    slants = side * widths / np.sqrt(blur * variances)

    # The grid widens with the distance from the mode, and has no point at the mode itself.
    narrowest = np.sqrt(variances.min())
    steps = np.linspace(-1, 1, 400) * np.arcsinh(10 * np.sqrt(variances.max()) / narrowest)
    r = narrowest * np.sinh(steps)[:, None, None]
    heights = errors.weights * stretch * _normal(r / np.sqrt(variances)) / np.sqrt(variances)
    below = scipy.special.ndtr(slants * r)
    density = (heights * below).sum(axis=(1, 2))
    slope = (heights * (slants * _normal(slants * r) - r / variances * below)).sum(axis=(1, 2))
    integrand = slope**2 / np.maximum(density, np.finfo(float).tiny)
    return float(np.trapezoid(integrand * narrowest * np.cosh(steps), steps))


def _normal(z: Array) -> Array:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
