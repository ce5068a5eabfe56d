"""An expert's distribution of the response in each of some rows, as `Fitted.experts` gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array
from spmoe.model.blocks import SPREAD
from spmoe.model.families import ErrorDistribution


@dataclass(frozen=True, eq=False)
class Expert:
    """In row i the response is mean_i + spread_i * error. A method takes a value for each row."""

    errors: ErrorDistribution
    mean: Array  # (n,); the median, if the errors have no mean
    spread: Array | float = 1.0  # (n,), or one for all rows

    @property
    def mode(self) -> Array:
        return self.mean + self.spread * self.errors.mode

    @property
    def least_width(self) -> Array | float:
        """The scale of the sharpest part of the density."""
        return self.spread * float(self.errors.scales[0] * (1 - abs(self.errors.skewness)))

    @property
    def spread_is_free(self) -> NDArray[np.bool_]:
        """Tell where the spread is within its bounds, and so moves with its coefficients."""
        return np.abs(np.log(self.spread)) < SPREAD.bounds[1] * (1 - 1e-9)

    def take(self, rows: Any) -> Self:
        spread = self.spread[rows] if isinstance(self.spread, np.ndarray) else self.spread
        return replace(self, mean=self.mean[rows], spread=spread)

    def rescaled(self, origin: Array, unit: Array | float = 1.0) -> Self:
        """Return the distribution of (response - origin) / unit."""
        return replace(self, mean=(self.mean - origin) / unit, spread=self.spread / unit)

    def error_at(self, y: Array | float) -> Array:
        """Return the residual, on the scale of `errors`."""
        return (y - self.mean) / self.spread

    def log_likelihood(self, y: Array, censoring: NDArray[np.int8] | None = None) -> Array:
        """Return each row's log density, or the log of its tail if it is censored."""
        exact = True if censoring is None else censoring == 0
        return self.errors.log_likelihood(self.error_at(y), censoring) - exact * np.log(self.spread)

    def log_tail(self, y: Array, side: int) -> Array:
        """Return log P(Y > y) if `side` is 1, and log P(Y < y) if it is -1. y may be infinite."""
        error = self.error_at(y)
        result, finite = np.minimum(-side * error, 0.0), np.isfinite(error)
        result[finite] = self.errors.log_tail(error[finite], side)
        return result

    def log_between(self, low: Array, high: Array) -> Array:
        """Return log P(low < Y < high), from the tails on its own side, which keep their digits."""
        above = low - self.mode > self.mode - high
        beyond_near, beyond_far = np.empty((2, len(low)))
        for side, own, near, far in ((1, above, low, high), (-1, ~above, high, low)):
            beyond_near[own] = self.take(own).log_tail(near[own], side)
            beyond_far[own] = self.take(own).log_tail(far[own], side)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.log(-np.expm1(np.minimum(beyond_far - beyond_near, 0)))
        return np.fmax(beyond_near + share, -np.inf)

    def around_quantile(self, level: float, side: int) -> Array:
        """Two points for each row, (2, n), beyond which the tail is too small and too large."""
        ends = self.errors.scales[0] * np.array([[side], [-side]])
        while np.exp(self.errors.log_tail(ends[0], side)) > level / 2:
            ends[0] *= 2
        while np.exp(self.errors.log_tail(ends[1], side)) < 1.5 * level:
            ends[1] *= 2
        return self.mean + self.spread * ends

    def sample(self, rng: np.random.Generator) -> Array:
        return self.mean + self.spread * self.errors.sample(rng, len(self.mean))


def narrowest_scale(experts: Sequence[Expert]) -> Any:
    """Return the least scale of any expert: for each row, or one for all."""
    return np.min([expert.spread * expert.errors.scales[0] for expert in experts], axis=0)
