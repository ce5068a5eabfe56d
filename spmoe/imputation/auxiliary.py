"""What auxiliary columns say of the response, which the mixture leaves out.

With auxiliary columns a, a missing x has a density proportional to f(y | x, a) f(x | a). Putting
the mixture's f(y | x) for the first factor would bias its slopes wherever a also predicts y, as a
survey's strata often do. So it is multiplied by an estimate of f(y | x, a) / f(y | x).
"""

import numpy as np

from spmoe.model.arrays import Array


class AuxiliaryEffect:
    """The ratio of two Normal regressions of y: on the design X with the columns A, and on X.

    It is about one if A adds nothing, and exact for one Normal expert.
    """

    def fit(self, X: Array, A: Array, y: Array, weights: Array) -> None:
        self._with, self._without = (_Regression(Z, y, weights) for Z in (np.hstack([X, A]), X))

    def log_ratio(self, X: Array, A: Array, y: Array) -> Array:
        """For each row, up to a constant."""
        return (self._without.squares(X, y) - self._with.squares(np.hstack([X, A]), y)) / 2


class _Regression:
    def __init__(self, Z: Array, y: Array, weights: Array) -> None:
        shares = weights / weights.sum()
        centre, unit = shares @ Z, np.where(np.ptp(Z, axis=0) > 0, Z.std(axis=0), np.inf)
        standard = (Z - centre) / unit
        weighted = shares[:, None] * standard
        slopes, _, rank, _ = np.linalg.lstsq(weighted.T @ standard, weighted.T @ y, rcond=1e-10)
        self._slopes = slopes / unit
        self._intercept = shares @ y - centre @ self._slopes
        mean_square = shares @ (y - self._intercept - Z @ self._slopes) ** 2
        # A fit to n equally weighted rows leaves (n - rank - 1) / n of the variance.
        left = max(1 - (rank + 1) / np.count_nonzero(weights), 0.5)
        self._variance = max(mean_square / left, 1e-12 * y.var())

    def squares(self, Z: Array, y: Array) -> Array:
        """Each row's squared residual, in units of the variance."""
        return (y - self._intercept - Z @ self._slopes) ** 2 / self._variance
