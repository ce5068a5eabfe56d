"""The distribution of the response given the covariates, under a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spmoe.inference.checks import check_level
from spmoe.model import validation
from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.experts import Expert, narrowest_scale
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def group_shares(
    fitted: Fitted, X: Array, groups: ArrayLike, known: Observations, known_groups: ArrayLike
) -> Array:
    """The (n, K) probabilities of the experts for new rows, given the known rows of their groups.

    A group with no known rows gets the gate's. The functions below take these as `shares`.
    """
    return shares_given_evidence(fitted, X, groups, group_evidence(fitted, known, known_groups))


def group_evidence(fitted: Fitted, known: Observations, known_groups: ArrayLike) -> pd.DataFrame:
    """Each known group's log-likelihood under each expert, (groups, K), indexed by its label."""
    codes, labels = validation.as_groups(known_groups, len(known))
    known = replace(known, groups=codes, group_labels=labels)
    fitted.columns.require_gate_on_units(known)
    return pd.DataFrame(known.units.sum(fitted.expert_log_likelihoods(known)), pd.Index(labels))


def shares_given_evidence(
    fitted: Fitted, X: Array, groups: ArrayLike, evidence: pd.DataFrame
) -> Array:
    """Bayes's rule: the gate's probabilities times the likelihood of each row's group, (n, K)."""
    codes, labels = validation.as_groups(groups, len(X))
    new = Observations(X, np.zeros(len(X)), np.ones(len(X)), groups=codes, group_labels=labels)
    fitted.columns.require_gate_on_units(new)
    match = evidence.index.get_indexer(pd.Index(labels))[codes]
    log_shares = fitted.log_gate(X)
    log_shares[match >= 0] += evidence.to_numpy()[match[match >= 0]]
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
    log_probability = _log_tail(fitted.experts(rows.X), fitted.log_gate(rows.X), rows.y, -1)
    return np.minimum(np.exp(log_probability), 1.0)


def tail(fitted: Fitted, X: Array, limits: Array, side: int, shares: Array | None = None) -> Array:
    """For each row, P(Y > limit) if `side` is 1, and P(Y < limit) if it is -1."""
    with np.errstate(divide="ignore"):
        log_shares = np.log(_shares_or_gate(fitted, X, shares))
    return np.minimum(np.exp(_log_tail(fitted.experts(X), log_shares, limits, side)), 1.0)


def quantiles(
    fitted: Fitted, X: Array, probabilities: ArrayLike, shares: Array | None = None
) -> Array:
    """The (n, q) quantiles of Y given each row."""
    levels = check_probabilities(probabilities)
    gate, experts = _shares_or_gate(fitted, X, shares), fitted.experts(X)
    # Solving near zero, in units of the narrowest scale, makes the tolerance free of y's units.
    origin, unit = fitted.means(X)[np.arange(len(X)), gate.argmax(axis=1)], narrowest_scale(experts)
    experts = [expert.rescaled(origin, unit) for expert in experts]
    result = np.empty((len(X), len(levels)))
    for column, level in enumerate(levels):
        # The nearer tail keeps its relative precision.
        side = -1 if level <= 0.5 else 1
        result[:, column] = origin + unit * _tail_quantile(
            experts, gate, min(level, 1 - level), side
        )
    return result


def interval(fitted: Fitted, X: Array, level: float, shares: Array | None = None) -> Array:
    """The (n, 2) limits of an equal-tailed interval for Y given each row."""
    each_tail = (1 - check_level(level)) / 2
    return quantiles(fitted, X, [each_tail, 1 - each_tail], shares)


def sample(
    fitted: Fitted, X: Array, rng: np.random.Generator, shares: Array | None = None
) -> Array:
    """One draw of Y for each row."""
    thresholds = np.cumsum(_shares_or_gate(fitted, X, shares), axis=1)[:, :-1]
    chosen, y = (rng.random((len(X), 1)) >= thresholds).sum(axis=1), np.empty(len(X))
    for k, expert in enumerate(fitted.experts(X)):
        y[chosen == k] = expert.take(chosen == k).sample(rng)
    return y


def quantile_residuals(fitted: Fitted, rows: Observations) -> Array:
    """The CDF mapped to the standard Normal scale, precise in both tails.

    A censored row's is drawn from the tail that it lies in (Dunn and Smyth, 1996), with a fixed
    seed, so that the residuals are still standard Normal under the model.
    """
    from scipy.special import ndtri_exp

    log_shares, experts = log_shares_given_others(fitted, rows), fitted.experts(rows.X)
    above, below = (_log_tail(experts, log_shares, rows.y, side) for side in (1, -1))
    if rows.censoring is not None:
        log_uniform = -np.random.default_rng(0).exponential(size=len(rows))
        for side, beyond, rest in ((1, above, below), (-1, below, above)):
            censored = rows.censoring == side
            beyond[censored] += log_uniform[censored]
            rest[censored] = np.log1p(-np.exp(beyond[censored]))
    return np.where(below < above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above))


def _shares_or_gate(fitted: Fitted, X: Array, shares: Array | None) -> Array:
    return fitted.free_directions.determined_shares(X, fitted.gate(X) if shares is None else shares)


def _log_tail(experts: list[Expert], log_shares: Array, y: Array, side: int) -> Array:
    tails = [expert.log_tail(y, side) for expert in experts]
    return np.logaddexp.reduce(log_shares + np.column_stack(tails), axis=1)


def check_probabilities(probabilities: ArrayLike) -> Array:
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


def _tail_quantile(experts: list[Expert], gate: Array, level: float, side: int) -> Array:
    """For each row, the point beyond which the tail on `side` has probability `level`."""
    from scipy.optimize.elementwise import find_root

    def excess(point: Array, rows: NDArray[Any]) -> Array:
        rows = rows.astype(np.intp)
        parts = (
            gate[rows, k] * np.exp(expert.take(rows).log_tail(point, side))
            for k, expert in enumerate(experts)
        )
        return sum(parts, np.full(len(rows), -level))

    ends = np.vstack([_around_quantile(expert, level, side) for expert in experts])
    # The relative margin keeps the bracket open where adding a scale is lost to rounding.
    margin = 1e-12 * np.abs(ends).max(axis=0)
    bracket = (ends.min(axis=0) - margin, ends.max(axis=0) + margin)
    tolerances = {"xatol": 1e-12, "xrtol": 1e-13}
    return np.asarray(
        find_root(excess, bracket, args=(np.arange(len(gate)),), tolerances=tolerances).x
    )


def _around_quantile(expert: Expert, level: float, side: int) -> Array:
    """Two points for each row, (2, n), beyond which the tail is too small and too large."""
    ends = expert.errors.scales[0] * np.array([[side], [-side]])
    while np.exp(expert.errors.log_tail(ends[0], side)) > level / 2:
        ends[0] *= 2
    while np.exp(expert.errors.log_tail(ends[1], side)) < 1.5 * level:
        ends[1] *= 2
    return expert.mean + expert.spread * ends
