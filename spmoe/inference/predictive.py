"""The distribution of the response given the covariates, under a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spmoe.inference.checks import check_level
from spmoe.model import validation
from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def group_shares(
    fitted: Fitted, X: Array, groups: ArrayLike, known: Observations, known_groups: ArrayLike
) -> Array:
    """The (n, K) probabilities of the experts for new rows, given the known rows of their groups.

    A group with no known rows gets the gate's. The functions below take these as `shares`.
    """
    codes, labels = validation.as_groups(groups, len(X))
    known_codes, known_labels = validation.as_groups(known_groups, len(known))
    new = Observations(X, np.zeros(len(X)), np.ones(len(X)), groups=codes, group_labels=labels)
    known = replace(known, groups=known_codes, group_labels=known_labels)
    for rows in (new, known):
        fitted.columns.require_gate_on_units(rows)
    evidence = known.units.sum(fitted.expert_log_likelihoods(known))
    match = pd.Index(known_labels).get_indexer(pd.Index(labels))[codes]
    log_shares = fitted.log_gate(X)
    log_shares[match >= 0] += evidence[match[match >= 0]]
    return np.exp(normalize_logs(log_shares)[0])


def log_shares_given_others(fitted: Fitted, rows: Observations) -> Array:
    """The log probabilities of the experts for each row, given the other rows of its group."""
    if rows.groups is None:
        return fitted.log_gate(rows.X)
    own = fitted.expert_log_likelihoods(rows)
    others = rows.units.repeat(rows.units.sum(own)) - own
    return normalize_logs(fitted.log_gate(rows.X) + others)[0]


def mean(fitted: Fitted, X: Array, shares: Array | None = None) -> Array:
    """The mean of Y given each row."""
    return (_shares_or_gate(fitted, X, shares) * fitted.means(X)).sum(axis=1)


def cdf(fitted: Fitted, rows: Observations) -> Array:
    """P(Y <= y | x) for each row."""
    gate, residuals = fitted.gate(rows.X), fitted.residuals(rows)
    total = sum(gate[:, k] * error.cdf(residuals[:, k]) for k, error in enumerate(fitted.errors))
    return np.clip(total, 0.0, 1.0)


def quantiles(
    fitted: Fitted, X: Array, probabilities: ArrayLike, shares: Array | None = None
) -> Array:
    """The (n, q) quantiles of Y given each row."""
    levels = _check_probabilities(probabilities)
    gate, means = _shares_or_gate(fitted, X, shares), fitted.means(X)
    result = np.empty((len(X), len(levels)))
    for column, level in enumerate(levels):
        # Errors are symmetric, so an upper quantile is a lower one of the mirrored model,
        # where the CDF keeps its relative precision.
        sign = 1.0 if level <= 0.5 else -1.0
        result[:, column] = sign * _lower_quantile(
            fitted, gate, sign * means, min(level, 1 - level)
        )
    return result


def interval(fitted: Fitted, X: Array, level: float, shares: Array | None = None) -> Array:
    """The (n, 2) limits of an equal-tailed interval for Y given each row."""
    tail = (1 - check_level(level)) / 2
    return quantiles(fitted, X, [tail, 1 - tail], shares)


def sample(
    fitted: Fitted, X: Array, rng: np.random.Generator, shares: Array | None = None
) -> Array:
    """One draw of Y for each row."""
    thresholds = np.cumsum(_shares_or_gate(fitted, X, shares), axis=1)[:, :-1]
    expert = (rng.random((len(X), 1)) >= thresholds).sum(axis=1)
    y = fitted.means(X)[np.arange(len(X)), expert]
    for k, error in enumerate(fitted.errors):
        rows = np.flatnonzero(expert == k)
        y[rows] += error.sample(rng, len(rows))
    return y


def quantile_residuals(fitted: Fitted, rows: Observations) -> Array:
    """The CDF mapped to the standard Normal scale, precise in both tails.

    A censored row's is drawn from the tail that it lies in (Dunn and Smyth, 1996), with a fixed
    seed, so that the residuals are still standard Normal under the model.
    """
    from scipy.special import ndtri_exp

    log_shares, residuals = log_shares_given_others(fitted, rows), fitted.residuals(rows)
    above = _log_average_tail(fitted, log_shares, residuals)
    below = _log_average_tail(fitted, log_shares, -residuals)
    if rows.censoring is not None:
        log_uniform = -np.random.default_rng(0).exponential(size=len(rows))
        for side, tail, rest in ((1, above, below), (-1, below, above)):
            censored = rows.censoring == side
            tail[censored] += log_uniform[censored]
            rest[censored] = np.log1p(-np.exp(tail[censored]))
    return np.where(below < above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above))


def _shares_or_gate(fitted: Fitted, X: Array, shares: Array | None) -> Array:
    return fitted.gate(X) if shares is None else shares


def _log_average_tail(fitted: Fitted, log_shares: Array, residuals: Array) -> Array:
    tails = np.column_stack([e.logsf(residuals[:, k]) for k, e in enumerate(fitted.errors)])
    return np.logaddexp.reduce(log_shares + tails, axis=1)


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
