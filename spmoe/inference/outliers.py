"""The tail probability of a response, where the tail is everything less likely than it.

That is the mass outside the highest-density region that just holds the response (Hyndman, 1996).
It is uniform under the model however many humps the density has. Below, a position is measured
from the row's own response, in units of the narrowest scale.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmoe.inference.predictive import log_shares_given_others
from spmoe.model.arrays import Array, Positions, log_sum
from spmoe.model.families import ErrorDistribution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.threads import in_threads

_ROWS_AT_A_TIME = 10_000
# Where to look for a valley between two experts' means. One can lie close beside a narrow peak.
_HALF_GAP = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8])
_GAP = np.concatenate([_HALF_GAP, [1 / 2], 1 - _HALF_GAP])
_PRECISION = 1e-9


@dataclass(frozen=True)
class _Densities:
    """The predictive densities of some rows. `log_gate` and `means` have shape (K, n)."""

    errors: tuple[ErrorDistribution, ...]
    unit: float
    log_gate: Array
    means: Array

    def log_density(self, at: Array, rows: NDArray[Any]) -> Array:
        at, rows = np.broadcast_arrays(at, rows.astype(np.intp))
        terms = (
            gate[rows] + error.logpdf(self.unit * (at - mean[rows]).ravel()).reshape(at.shape)
            for error, gate, mean in zip(self.errors, self.log_gate, self.means, strict=True)
        )
        return log_sum(terms)

    def log_mass(self, starts: Array, ends: Array, rows: Positions) -> Array:
        total = np.full(len(rows), -np.inf)
        for error, gate, mean in zip(self.errors, self.log_gate, self.means, strict=True):
            low, high = self.unit * (starts - mean[rows]), self.unit * (ends - mean[rows])
            # Mirrored into the upper tail, where the survival function keeps its precision.
            near, far = np.maximum(low, -high), np.maximum(high, -low)
            beyond_near, beyond_far = _log_survival(error, near), _log_survival(error, far)
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.log(-np.expm1(np.minimum(beyond_far - beyond_near, 0)))
            total = np.logaddexp(total, np.fmax(gate[rows] + beyond_near + share, -np.inf))
        return total


def _log_survival(error: ErrorDistribution, at: Array) -> Array:
    result, finite = np.where(at > 0, -np.inf, 0.0), np.isfinite(at)
    result[finite] = error.logsf(at[finite])
    return result


def outlier_score(fitted: Fitted, rows: Observations) -> Array:
    """-log10 of each row's tail probability, given the other rows of its group.

    A censored row gets the least score that its unseen response could have.
    """
    unit, log_shares = fitted.narrowest_scale, log_shares_given_others(fitted, rows)

    def score(start: int) -> Array:
        chunk = slice(start, start + _ROWS_AT_A_TIME)
        part = rows.take(chunk)
        means = -fitted.residuals(part) / unit
        densities = _Densities(fitted.errors, unit, log_shares[chunk].T, means.T)
        if part.censoring is not None:
            densities = _from_likeliest(densities, part.censoring[:, None])
        return np.maximum(-_log_tail(densities) / np.log(10), 0.0)

    starts = range(0, len(rows), _ROWS_AT_A_TIME)
    return np.concatenate([np.zeros(0), *in_threads(score, starts, fitted.options.threads)])


def _from_likeliest(densities: _Densities, sides: NDArray[np.int8]) -> _Densities:
    """Move each censored response to the knot of highest density on its side of the limit."""
    every = np.arange(len(sides))
    candidates: Array = np.maximum(_knots(densities.means.T) * sides, 0.0) * sides
    best = densities.log_density(candidates, every[:, None]).argmax(axis=1)
    return replace(densities, means=densities.means - candidates[every, best])


def _log_tail(densities: _Densities) -> Array:
    from scipy.optimize.elementwise import find_root

    every = np.arange(densities.means.shape[1])
    level = densities.log_density(np.zeros(len(every)), every)

    def excess(at: Array, rows: NDArray[Any]) -> Array:
        return densities.log_density(at, rows) - level[rows.astype(np.intp)]

    knots = _knots(densities.means.T)
    below = excess(knots, every[:, None]) <= 0
    below[:, [0, -1]] = True
    rows, cells = np.nonzero(below[:, :-1] != below[:, 1:])
    low, high = knots[rows, cells], knots[rows, cells + 1]
    crossings, wide = (
        (low + high) / 2,
        (low > 0) | (high < 0),
    )  # the others are at the response itself
    bracket, tolerances = (low[wide], high[wide]), {"xatol": _PRECISION}
    found = find_root(excess, bracket, args=(rows[wide],), tolerances=tolerances).x
    crossings[wide] = np.where(np.isnan(found), crossings[wide], found)

    # A row's crossings alternately leave the tail and enter it. With an infinity at each end,
    # they pair up into the tail's intervals.
    owners = np.concatenate([every, rows, every])
    limits = np.concatenate([np.full(len(every), -np.inf), crossings, np.full(len(every), np.inf)])
    order = np.argsort(owners, kind="stable")
    owners, (starts, ends) = owners[order][::2], limits[order].reshape(-1, 2).T
    masses = densities.log_mass(starts, ends, owners)
    return np.logaddexp.reduceat(masses, np.searchsorted(owners, every))


def _knots(means: Array) -> Array:
    """Sorted positions for each row, between which the density crosses its level at most once."""
    means = np.sort(means, axis=1)
    between = means[:, :-1, None] + np.diff(means, axis=1)[:, :, None] * _GAP
    # Further out than this, every expert's density is lower than at the response.
    reach = 1.01 * np.abs(means).max(axis=1, keepdims=True) + 1
    beside = _PRECISION * (1 + np.abs(means).min(axis=1, keepdims=True))
    ends = [means[:, :1] - reach, -beside, beside, means[:, -1:] + reach]
    return np.sort(np.hstack([*ends, means, between.reshape(len(means), -1)]), axis=1)
