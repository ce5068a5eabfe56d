"""The distribution of the response given the covariates, under a fitted model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spmoe.inference.checks import check_level
from spmoe.model import validation
from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.experts import Expert, narrowest_scale
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.random_effects import Seen


class Mixture(NamedTuple):
    """The distribution of the response in n rows. The functions below take it as `given`."""

    experts: list[Expert]
    shares: Array  # (n, K)


class Evidence(NamedTuple):
    """What their observed rows tell of G groups."""

    labels: pd.Index
    log_likelihoods: Array  # (G, K)
    seen: list[Seen]  # for each expert, if there are random effects


def group_evidence(fitted: Fitted, known: Observations) -> Evidence:
    assert known.group_labels is not None
    fitted.columns.require_gate_on_units(known)
    labels = pd.Index(known.group_labels[known.units.first(known.groups)])
    seen = fitted.seen(known) if fitted.has_random_effects else []
    return Evidence(labels, fitted.unit_log_likelihoods(known), seen)


def given_evidence(fitted: Fitted, X: Array, groups: ArrayLike, evidence: Evidence) -> Mixture:
    """Bayes's rule: the gate's probabilities times the likelihood of each row's group.

    A row of no known group is one of a new group.
    """
    codes, labels = validation.as_groups(groups, len(X))
    new = Observations(X, np.zeros(len(X)), np.ones(len(X)), groups=codes, group_labels=labels)
    match = evidence.labels.get_indexer(pd.Index(labels))[codes]
    fitted.columns.require_gate_on_units(new)
    log_shares = fitted.log_gate(X)
    log_shares[match >= 0] += evidence.log_likelihoods[match[match >= 0]]
    seen = [each.take(match) for each in evidence.seen]
    experts = fitted.experts_given(X, seen) if seen else fitted.experts(X)
    return Mixture(experts, np.exp(normalize_logs(log_shares)[0]))


def given_others(fitted: Fitted, rows: Observations) -> tuple[list[Expert], Array]:
    """Each row's experts and their log probabilities, given the other rows of its group."""
    if rows.groups is None:
        return fitted.experts(rows.X), fitted.log_gate(rows.X)
    experts = fitted.experts_within(rows, rows.units.sum_of_others)
    own = np.array([each.log_likelihood(rows.y, rows.censoring) for each in experts]).T
    others = rows.units.repeat(fitted.unit_log_likelihoods(rows)) - own
    return experts, normalize_logs(fitted.log_gate(rows.X) + others)[0]


def mean(fitted: Fitted, X: Array, given: Mixture | None = None) -> Array:
    """The mean of Y given each row."""
    experts, shares = _determined(fitted, X, given)
    return (shares * _means(experts)).sum(axis=1)


def cdf(fitted: Fitted, rows: Observations) -> Array:
    """P(Y <= y | x) for each row."""
    log_probability = _log_tail(fitted.experts(rows.X), fitted.log_gate(rows.X), rows.y, -1)
    return np.minimum(np.exp(log_probability), 1.0)


def tail(fitted: Fitted, X: Array, limits: Array, side: int, given: Mixture | None = None) -> Array:
    """For each row, P(Y > limit) if `side` is 1, and P(Y < limit) if it is -1."""
    experts, shares = _determined(fitted, X, given)
    with np.errstate(divide="ignore"):
        log_shares = np.log(shares)
    return np.minimum(np.exp(_log_tail(experts, log_shares, limits, side)), 1.0)


def quantiles(
    fitted: Fitted, X: Array, probabilities: ArrayLike, given: Mixture | None = None
) -> Array:
    """The (n, q) quantiles of Y given each row."""
    levels = check_probabilities(probabilities)
    experts, gate = _determined(fitted, X, given)
    # Solving near zero, in units of the narrowest scale, makes the tolerance free of y's units.
    origin, unit = _means(experts)[np.arange(len(X)), gate.argmax(axis=1)], narrowest_scale(experts)
    experts = [expert.rescaled(origin, unit) for expert in experts]
    result = np.empty((len(X), len(levels)))
    for column, level in enumerate(levels):
        # The nearer tail keeps its relative precision.
        side = -1 if level <= 0.5 else 1
        result[:, column] = origin + unit * _tail_quantile(
            experts, gate, min(level, 1 - level), side
        )
    return result


def interval(fitted: Fitted, X: Array, level: float, given: Mixture | None = None) -> Array:
    """The (n, 2) limits of an equal-tailed interval for Y given each row."""
    each_tail = (1 - check_level(level)) / 2
    return quantiles(fitted, X, [each_tail, 1 - each_tail], given)


def sample(fitted: Fitted, X: Array, rng: np.random.Generator) -> Array:
    """One draw of Y for each row, as if each were of a new group."""
    experts, shares = _determined(fitted, X, None)
    thresholds = np.cumsum(shares, axis=1)[:, :-1]
    chosen, y = (rng.random((len(X), 1)) >= thresholds).sum(axis=1), np.empty(len(X))
    for k, expert in enumerate(experts):
        y[chosen == k] = expert.take(chosen == k).sample(rng)
    return y


def quantile_residuals(fitted: Fitted, rows: Observations) -> Array:
    """The CDF mapped to the standard Normal scale, precise in both tails.

    A censored row's is drawn from the tail that it lies in (Dunn and Smyth, 1996), with a fixed
    seed, so that the residuals are still standard Normal under the model.
    """
    from scipy.special import ndtri_exp

    experts, log_shares = given_others(fitted, rows)
    above, below = (_log_tail(experts, log_shares, rows.y, side) for side in (1, -1))
    if rows.censoring is not None:
        log_uniform = -np.random.default_rng(0).exponential(size=len(rows))
        for side, beyond, rest in ((1, above, below), (-1, below, above)):
            censored = rows.censoring == side
            beyond[censored] += log_uniform[censored]
            rest[censored] = np.log1p(-np.exp(beyond[censored]))
    return np.where(below < above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above))


def _determined(fitted: Fitted, X: Array, given: Mixture | None) -> Mixture:
    experts, shares = given or (fitted.experts(X), fitted.gate(X))
    return Mixture(experts, fitted.free_directions.determined_shares(X, shares))


def _means(experts: list[Expert]) -> Array:
    return np.array([expert.mean for expert in experts]).T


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

    ends = np.vstack([expert.around_quantile(level, side) for expert in experts])
    # The relative margin keeps the bracket open where adding a scale is lost to rounding.
    margin = 1e-12 * np.abs(ends).max(axis=0)
    bracket = (ends.min(axis=0) - margin, ends.max(axis=0) + margin)
    tolerances = {"xatol": 1e-12, "xrtol": 1e-13}
    return np.asarray(
        find_root(excess, bracket, args=(np.arange(len(gate)),), tolerances=tolerances).x
    )
