"""The tail probability of a response, where the tail is everything less likely than it.

That is the mass outside the highest-density region that just holds the response (Hyndman, 1996).
It is uniform under the model however many humps the density has. Below, a position is measured
from the row's own response, in units of the narrowest scale.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmoe.inference.prediction.predictive import given_others
from spmoe.model.arrays import Array, Positions, log_sum
from spmoe.model.experts import Expert, narrowest_scale
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.threads import in_threads

_ROWS_AT_A_TIME = 10_000
# Where to look for a valley between two experts' modes. One can lie close beside a narrow peak.
_HALF_GAP = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8])
_GAP = np.concatenate([_HALF_GAP, [1 / 2], 1 - _HALF_GAP])
_PRECISION = 1e-9


@dataclass(frozen=True)
class _Densities:
    """The predictive densities of some rows. `log_gate` has shape (K, n)."""

    experts: list[Expert]
    log_gate: Array

    @property
    def modes(self) -> Array:
        """Where each expert's density peaks, (n, K)."""
        return np.column_stack([expert.mode for expert in self.experts])

    def measured_from(self, origin: Array, unit: Array | float = 1.0) -> "_Densities":
        return replace(self, experts=[each.rescaled(origin, unit) for each in self.experts])

    def log_density(self, at: Array, rows: NDArray[Any]) -> Array:
        at, rows = np.broadcast_arrays(at, rows.astype(np.intp))
        terms = (
            gate[rows] + expert.take(rows.ravel()).log_likelihood(at.ravel()).reshape(at.shape)
            for expert, gate in zip(self.experts, self.log_gate, strict=True)
        )
        return log_sum(terms)

    def log_mass(self, starts: Array, ends: Array, rows: Positions) -> Array:
        terms = [
            gate[rows] + expert.take(rows).log_between(starts, ends)
            for expert, gate in zip(self.experts, self.log_gate, strict=True)
        ]
        return np.asarray(np.logaddexp.reduce(terms))


def outlier_score(fitted: Fitted, rows: Observations) -> Array:
    """-log10 of each row's tail probability, given the other rows of its group.

    A censored row gets the least score that its unseen response could have.
    """
    of_all_rows, log_shares = given_others(fitted, rows)

    def score(start: int) -> Array:
        chunk = slice(start, start + _ROWS_AT_A_TIME)
        part = rows.take(chunk)
        experts = [expert.take(chunk) for expert in of_all_rows]
        densities = _Densities(experts, log_shares[chunk].T)
        densities = densities.measured_from(part.y, narrowest_scale(experts))
        if part.censoring is not None:
            densities = _from_likeliest(densities, part.censoring[:, None])
        return np.maximum(-_log_less_likely(densities) / np.log(10), 0.0)

    starts = range(0, len(rows), _ROWS_AT_A_TIME)
    return np.concatenate([np.zeros(0), *in_threads(score, starts, fitted.options.threads)])


def _from_likeliest(densities: _Densities, sides: NDArray[np.int8]) -> _Densities:
    """Move each censored response to the knot of highest density on its side of the limit."""
    every = np.arange(len(sides))
    candidates: Array = np.maximum(_knots(densities) * sides, 0.0) * sides
    best = densities.log_density(candidates, every[:, None]).argmax(axis=1)
    return densities.measured_from(candidates[every, best])


def _log_less_likely(densities: _Densities) -> Array:
    """The log probability of all responses whose density is no higher than that at zero."""
    from scipy.optimize.elementwise import find_root

    every = np.arange(densities.log_gate.shape[1])
    level = densities.log_density(np.zeros(len(every)), every)

    def excess(at: Array, rows: NDArray[Any]) -> Array:
        return densities.log_density(at, rows) - level[rows.astype(np.intp)]

    knots = _knots(densities)
    below = excess(knots, every[:, None]) <= 0
    below[:, [0, -1]] = True
    rows, cells = np.nonzero(below[:, :-1] != below[:, 1:])
    low, high = knots[rows, cells], knots[rows, cells + 1]
    crossings = (low + high) / 2
    wide = (low > 0) | (high < 0)  # the others are at the response itself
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


def _knots(densities: _Densities) -> Array:
    """Sorted positions for each row, between which the density crosses its level at most once."""
    modes = np.sort(densities.modes, axis=1)
    between = modes[:, :-1, None] + np.diff(modes, axis=1)[:, :, None] * _GAP
    # Further out than this, every expert's density is lower than at the response. A skewed one
    # falls more slowly on one side, by the ratio of its halves' widths.
    skewness = max(abs(expert.errors.skewness) for expert in densities.experts)
    reach = 1.01 * (1 + skewness) / (1 - skewness) * np.abs(modes).max(axis=1, keepdims=True) + 1
    beside = _PRECISION * (1 + np.abs(modes).min(axis=1, keepdims=True))
    ends = [modes[:, :1] - reach, -beside, beside, modes[:, -1:] + reach]
    return np.sort(np.hstack([*ends, modes, between.reshape(len(modes), -1)]), axis=1)
