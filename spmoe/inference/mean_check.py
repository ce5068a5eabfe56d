"""Whether the fitted mean follows the response's mean.

A robust or skewed fit follows the centre or the steep edge of the rows. If their spread or shape
changes with a covariate, that is not where the mean goes. The residuals about the fitted mean then
trend with the covariate, and their least-squares slope is what the fit misses of its effect.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.inference.covariance.linearization import VarianceOfTotal
from spmoe.inference.prediction import predictive
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_LEVEL = 0.01  # of the test, over all the terms together
_LEAST_SHARE = 0.2  # of a least-squares effect, that the fit must miss for it to matter
_FENCE = 3.0  # Tukey's, in interquartile ranges beyond the quartiles, for a far outlier
_MOST_NAMED = 4


def mean_cautions(
    fitted: Fitted, rows: Observations, coordinates: Coordinates, variance_of_total: VarianceOfTotal
) -> Iterator[Caution]:
    """Yield a caution if the residuals trend, both with the far outliers and without them."""
    if rows.censoring is not None or not len(fitted.columns.experts):
        return  # the mean of censored rows cannot be seen
    if fitted.has_random_effects:
        return  # where groups drop out, it is least squares that misses their mean
    if not all(errors.has_mean for errors in fitted.errors):
        return  # the lines are then called medians
    design, to_slopes = coordinates.expert_design, coordinates.expert_map[1:]
    residual, critical = rows.y - predictive.mean(fitted, rows.X), _critical(len(to_slopes))
    if not _may_trend(design, to_slopes, residual, rows.weights, critical):
        return

    def slopes(values: Array, kept: Array | float = 1.0) -> tuple[Array, Array]:
        """Least-squares slopes, with sandwich standard errors in the jackknife's form (HC3)."""
        inverse = np.linalg.pinv(
            design.T @ ((kept * rows.weights)[:, None] * design), hermitian=True
        )
        coef, influence = inverse @ ((kept * rows.weights * values) @ design), design @ inverse
        leverage = np.minimum(rows.weights, 1) * (influence * design).sum(axis=1)
        errors = kept * (values - design @ coef) / np.maximum(1 - leverage, 1e-6)
        of_units = rows.units.sum(errors[:, None] * influence @ to_slopes.T)
        variance = variance_of_total(rows.units.first(rows.weights), of_units)
        return to_slopes @ coef, np.sqrt(variance.diagonal())

    low, high = np.quantile(residual, [0.25, 0.75])
    within = np.abs(residual - (low + high) / 2) <= (0.5 + _FENCE) * (high - low)
    effects, std_errors = slopes(rows.y)
    missed, missed_error = slopes(residual)
    in_bulk, bulk_error = slopes(residual, within.astype(float))
    trends = (
        np.abs(missed) > np.maximum(critical * missed_error, _LEAST_SHARE * np.abs(effects))
    ) & (np.sign(missed) * in_bulk > critical * bulk_error)
    if trends.any():
        worst = sorted(np.flatnonzero(trends), key=lambda j: -abs(missed[j]) / missed_error[j])
        names = [fitted.columns.names[j] for j in fitted.columns.experts]
        listed = "; ".join(
            f"{names[j]!r} has {effects[j]:.3g} (standard error {std_errors[j]:.2g}) by least "
            f"squares, and {effects[j] - missed[j]:.3g} by this fit"
            for j in worst[:_MOST_NAMED]
        )
        yield Caution(
            "not_the_mean",
            "The fitted lines do not follow the mean of the response, so their coefficients, "
            f"predictions and marginal effects are not those of the mean. As an effect on the "
            f"mean, {listed}.",
            "The spread of the errors probably changes. Name the columns in spread_features.",
            columns=tuple(names[j] for j in worst),
        )


def _critical(n_terms: int) -> float:
    return NormalDist().inv_cdf(1 - _LEVEL / (2 * n_terms))


def _may_trend(
    design: Array, to_slopes: Array, residual: Array, weights: Array, critical: float
) -> bool:
    """A quick look. It takes the variance for constant, and so asks for half the evidence."""
    total = weights.sum()  # the design is orthonormal under the weights
    missed = to_slopes @ ((weights * residual) @ design) / total
    variances = (to_slopes**2).sum(axis=1) * (weights @ residual**2) / total**2
    return bool((missed**2 > (critical / 2) ** 2 * variances).any())
