"""What some rows of a group tell of its random effects and its scale, under one expert.

`kernels/random_effects.py` has the model. Here a row's residual about the expert's line is
r = w'c + e, with the loadings w = Lambda'z, and q effects c and an error e that are all N(0, u^2).
Given u and rows (W, r), the effects are Normal with

    mean M^-1 W'r   and   covariance u^2 M^-1,   where M = I + W'W.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.experts import Expert
from spmoe.model.families import ErrorDistribution
from spmoe.model.families.group_scale import group_scale

# From values for each row, (n, ...), to their sums over each of G sets of rows, (G, ...).
Total = Callable[[Array], Array]


class Seen(NamedTuple):
    """For each of G sets of rows. A set is within one group, and may be empty."""

    size: Array  # (G,): m
    distance: Array  # (G,): delta = r'(I + W W')^-1 r
    log_jacobian: Array  # (G,): -log|M| / 2
    effects: Array  # (G, q): the mean of c
    covariance: Array  # (G, q, q): M^-1

    @classmethod
    def of(cls, loadings: Array, residual: Array, total: Total) -> Self:
        """`loadings` is (n, q) and `residual` (n,)."""
        precision = np.eye(loadings.shape[1]) + total(loadings[:, :, None] * loadings[:, None, :])
        covariance, products = np.linalg.inv(precision), total(loadings * residual[:, None])
        effects = np.einsum("gab,gb->ga", covariance, products)
        distance = np.maximum(total(residual**2) - (effects * products).sum(axis=1), 0.0)
        size, log_determinant = total(np.ones(len(residual))), np.linalg.slogdet(precision)[1]
        return cls(size, distance, -log_determinant / 2, effects, np.asarray(covariance, float))

    def log_likelihood(self, errors: ErrorDistribution) -> Array:
        return self.log_jacobian + group_scale(errors).logpdf(self.distance, self.size)

    def take(self, sets: Any) -> "Seen":
        """Return those at some positions, where -1 stands for an empty set."""
        empty = (0.0, 0.0, 0.0, 0 * self.effects[0], np.eye(self.effects.shape[1]))
        pairs = zip(self, empty, strict=True)
        return Seen(*(np.concatenate([part, [none]])[sets] for part, none in pairs))

    def inform(self, expert: Expert, loadings: Array) -> "InformedExpert":
        """Return the expert's distribution in further rows, one for each set."""
        mean = expert.mean + (loadings * self.effects).sum(axis=1)
        variance = 1 + np.einsum("na,nab,nb->n", loadings, self.covariance, loadings)
        return InformedExpert(expert.errors, mean, np.sqrt(variance), self.size, self.distance)


@dataclass(frozen=True, eq=False)
class InformedExpert(Expert):
    """A row's error has the scale of its group, of which `size` rows have shown `distance`."""

    size: Any = 0.0  # (n,)
    distance: Any = 0.0  # (n,)

    def take(self, rows: Any) -> Self:
        return replace(super().take(rows), size=self.size[rows], distance=self.distance[rows])

    def log_error_density(self, error: Array) -> Array:
        """The last axis of `error` runs over the rows."""
        scale, size, distance = group_scale(self.errors), self.size, self.distance
        return scale.logpdf(distance + error**2, size + 1) - scale.logpdf(distance, size)

    def log_likelihood(self, y: Array, censoring: Any = None) -> Array:
        return self.log_error_density(self.error_at(y)) - np.log(self.spread)

    def log_tail(self, y: Array, side: int) -> Array:
        error = side * self.error_at(y)
        tail = group_scale(self.errors).logsf_given(error, self.distance, self.size)
        return np.where(np.isfinite(error), tail, np.minimum(-error, 0.0))

    def around_quantile(self, level: float, side: int) -> Array:
        scale = group_scale(self.errors)
        reach = self.errors.scales[0] + np.sqrt(self.distance)
        # The error is symmetric, so as far on the other side the tail is nearly one.
        while (
            short := scale.logsf_given(reach, self.distance, self.size) > np.log(level / 2)
        ).any():
            reach = reach * (1 + short)
        return self.mean + self.spread * reach * np.array([[side], [-side]])
