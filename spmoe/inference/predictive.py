"""The distribution of the response given the covariates, under a fitted model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmoe.inference.checks import check_level
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def cdf(fitted: Fitted, rows: Observations) -> Array:
    """P(Y <= y | x) for each row."""
    gate, residuals = fitted.gate(rows.X), fitted.residuals(rows)
    total = sum(gate[:, k] * error.cdf(residuals[:, k]) for k, error in enumerate(fitted.errors))
    return np.clip(total, 0.0, 1.0)


def quantiles(fitted: Fitted, X: Array, probabilities: ArrayLike) -> Array:
    """The (n, q) quantiles of Y given each row."""
    levels = _check_probabilities(probabilities)
    gate, means = fitted.gate(X), fitted.means(X)
    result = np.empty((len(X), len(levels)))
    for column, level in enumerate(levels):
        # Errors are symmetric, so an upper quantile is a lower one of the mirrored model,
        # where the CDF keeps its relative precision.
        sign = 1.0 if level <= 0.5 else -1.0
        result[:, column] = sign * _lower_quantile(
            fitted, gate, sign * means, min(level, 1 - level)
        )
    return result


def interval(fitted: Fitted, X: Array, level: float) -> Array:
    """The (n, 2) limits of an equal-tailed interval for Y given each row."""
    tail = (1 - check_level(level)) / 2
    return quantiles(fitted, X, [tail, 1 - tail])


def sample(fitted: Fitted, X: Array, rng: np.random.Generator) -> Array:
    """One draw of Y for each row."""
    thresholds = np.cumsum(fitted.gate(X), axis=1)[:, :-1]
    expert = (rng.random((len(X), 1)) >= thresholds).sum(axis=1)
    y = fitted.means(X)[np.arange(len(X)), expert]
    for k, error in enumerate(fitted.errors):
        rows = np.flatnonzero(expert == k)
        y[rows] += error.sample(rng, len(rows))
    return y


def quantile_residuals(fitted: Fitted, rows: Observations) -> Array:
    """The CDF mapped to the standard Normal scale, precise in both tails."""
    from scipy.special import ndtri_exp

    gate, residuals = fitted.gate(rows.X), fitted.residuals(rows)
    above = _log_average_tail(fitted, gate, residuals)
    below = _log_average_tail(fitted, gate, -residuals)
    return np.where(below < above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above))


def _log_average_tail(fitted: Fitted, shares: Array, residuals: Array) -> Array:
    tails = np.column_stack([e.logsf(residuals[:, k]) for k, e in enumerate(fitted.errors)])
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(np.log(shares) + tails, axis=1)


def _check_probabilities(probabilities: ArrayLike) -> Array:
    message = (
        f"quantiles must be numbers strictly between 0 and 1, not {probabilities!r}. "
        "Use [0.05, 0.5, 0.95], for example."
    )
    try:
        levels = np.atleast_1d(np.asarray(probabilities, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if levels.ndim != 1 or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(message)
    return levels


def _lower_quantile(fitted: Fitted, gate: Array, means: Array, level: float) -> Array:
    """Solve CDF = level <= 1/2 for each row."""
    from scipy.optimize.elementwise import find_root

    # Solving near zero, in units of the narrowest scale, makes the tolerance free of y's units.
    unit = fitted.narrowest_scale
    origin = means[np.arange(len(means)), gate.argmax(axis=1)]
    offsets = (means - origin[:, None]) / unit

    def excess(point: Array, rows: NDArray[Any]) -> Array:
        rows = rows.astype(np.intp)
        parts = (
            gate[rows, k] * error.cdf(unit * (point - offsets[rows, k]))
            for k, error in enumerate(fitted.errors)
        )
        return sum(parts, np.full(len(rows), -level))

    reach = 1.0
    while max(error.cdf(np.array([-unit * reach]))[0] for error in fitted.errors) > level / 2:
        reach *= 2
    # The relative margin keeps the bracket open where adding a scale is lost to rounding.
    margin = 1e-12 * np.abs(offsets).max(axis=1)
    bracket = (offsets.min(axis=1) - reach - margin, offsets.max(axis=1) + 1 + margin)
    root = find_root(
        excess, bracket, args=(np.arange(len(means)),), tolerances={"xatol": 1e-12, "xrtol": 1e-13}
    )
    return origin + unit * root.x
