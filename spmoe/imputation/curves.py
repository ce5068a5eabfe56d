"""The curves and products that a covariate's model needs, found by forward selection.

In the shapes, n counts rows, m the candidate terms, and q the predictors with their intercept.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from spmoe.model.arrays import Array, Positions

_MOST_PAIRED = 20  # columns whose products are tried
_MOST_TERMS = 12
_ROWS_PER_TERM = 10
_MOST_ROWS = 5000  # that a search looks at
# A term must raise twice the log-likelihood by 2 log m, which the best of m useless ones about
# does, and by this much more.
_BEYOND_CHANCE = 4.0
_NEGLIGIBLE = 1e-12  # a share of a sum of squares
_BENT = (
    0.85  # a curve must leave less than this of what its inverse leaves, to be modelled as it is
)
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # as quantiles


@dataclass(frozen=True, eq=False)
class Curves:
    """Further predictors, (z_i - c)+ (z_j - c)+, with a spread of one.

    With i = j they make a quadratic spline. Where the knot c is NaN, the term is z_i z_j.
    Each z is held within its `limits`, so that columns that curve in one another cannot diverge.
    """

    first: Positions
    second: Positions
    knots: Array
    scales: Array
    limits: Array

    @classmethod
    def needed(cls, Z: Array, targets: Array) -> Self:
        """Those that add to the predictors Z, (n, q), in explaining one of `targets`, (n, t)."""
        Z, targets = thinned(Z), thinned(targets)
        terms = [(i, j, np.nan) for i, j in combinations(most_related(Z, targets), 2) if i and j]
        for j, column in enumerate(Z.T):
            if len(np.unique(column)) > 2:
                terms += [(j, j, knot) for knot in _knots(column)]
        first, second, knots = np.reshape(terms, (-1, 3)).T
        first, second = first.astype(int), second.astype(int)
        values = _products(Z, first, second, knots)
        chosen, _ = forward_selection(Z, values, targets)
        scales, limits = values[:, chosen].std(axis=0), 2 * abs(Z).max(axis=0)
        return cls(first[chosen], second[chosen], knots[chosen], scales, limits)

    def added_to(self, Z: Array) -> Array:
        held = Z.clip(-self.limits, self.limits)
        return np.hstack([Z, _products(held, self.first, self.second, self.knots) / self.scales])


def following(Z: Array, j: int) -> list[int]:
    """The columns of Z, (n, q), that follow a curve in column j which cannot be inverted.

    If x is about z^2, then z given x has two modes, and no regression of z on x describes it.
    """
    Z = _unit_length(thinned(Z))
    residuals = Z @ np.linalg.inv(Z.T @ Z + 1e-9 * np.eye(Z.shape[1]))  # of each on all the others

    def left(source: int, target: int) -> float:
        knots = _knots(Z[:, source])
        at = np.full(len(knots), source)
        spline = _products(Z, at, at, knots)
        return float(forward_selection(Z[:, [source]], spline, residuals[:, [target]])[1][0])

    shares = {k: left(j, k) for k in most_related(residuals, Z[:, [j]] ** 2) if k != j}
    return [k for k, share in shares.items() if share < _BENT and share < _BENT * left(k, j)]


def _knots(values: Array) -> Array:
    return np.r_[np.nan, np.unique(np.quantile(values, _KNOTS))]


def _products(Z: Array, first: Positions, second: Positions, knots: Array) -> Array:
    left, right = (
        np.where(np.isnan(knots), Z[:, at], np.maximum(Z[:, at] - knots, 0))
        for at in (first, second)
    )
    return left * right


def thinned(rows: Array) -> Array:
    """Evenly spaced rows, few enough for a search."""
    return rows[:: 1 + len(rows) // _MOST_ROWS]


def most_related(Z: Array, targets: Array) -> list[int]:
    """The columns of Z most correlated with a target, in value or, as a factor is, in size."""
    Z, targets = _unit_length(Z), _unit_length(targets)
    correlations = np.hstack([Z.T @ targets, _unit_length(abs(Z)).T @ _unit_length(abs(targets))])
    return sorted(np.argsort(-abs(correlations).max(axis=1, initial=0))[:_MOST_PAIRED].tolist())


def forward_selection(given: Array, terms: Array, targets: Array) -> tuple[list[int], Array]:
    """Add to a regression on `given`, (n, q), those `terms`, (n, m), that matter beyond chance.

    Return their positions, and the share of each target's variance that is left, (t,). A term t
    takes (t'r)^2 / t't off the sum of squares of a residual r, once it is orthogonal to the rest.
    """
    terms, residuals = _unit_length(terms), _unit_length(targets)
    directions, sizes, _ = np.linalg.svd(_unit_length(given), full_matrices=False)
    basis = directions[:, sizes**2 > _NEGLIGIBLE]
    terms, residuals = (each - basis @ (basis.T @ each) for each in (terms, residuals))
    df, chosen = len(terms) - basis.shape[1] - 1, list[int]()
    while terms.size and len(chosen) < min(_MOST_TERMS, df // _ROWS_PER_TERM):
        lengths, left = np.sum(terms**2, axis=0), np.sum(residuals**2, axis=0)
        gains = (terms.T @ residuals) ** 2 / np.maximum(lengths, _NEGLIGIBLE)[:, None]
        shares = np.max(gains / (left + _NEGLIGIBLE), axis=1) * (lengths > _NEGLIGIBLE)
        best = int(shares.argmax())
        statistic = -(df - len(chosen)) * np.log(max(1 - shares[best], _NEGLIGIBLE))
        if statistic < 2 * np.log(len(shares)) + _BEYOND_CHANCE:
            break
        chosen.append(best)
        direction = terms[:, [best]] / np.sqrt(lengths[best])
        terms -= direction @ (direction.T @ terms)
        residuals -= direction @ (direction.T @ residuals)
    return chosen, np.sum(residuals**2, axis=0) + _NEGLIGIBLE


def _unit_length(columns: Array) -> Array:
    """Each column centred, with a sum of squares of one, or of zero if it is constant."""
    varies = np.ptp(columns, axis=0) > 0
    centred = (columns - columns.mean(axis=0)) * varies
    return centred / np.where(varies, np.linalg.norm(centred, axis=0), 1.0)
