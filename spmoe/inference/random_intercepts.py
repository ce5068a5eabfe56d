"""One Normal line with a level for each group: what bands of experts may be standing in for."""

from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array
from spmoe.model.choice import information_criteria
from spmoe.model.observations import Observations


class RandomIntercepts(NamedTuple):
    correlation: float  # of two rows of one group
    log_likelihood: float
    bic: float  # whose n is the number of groups, as a grouped mixture's is


def fit_random_intercepts(covariates: Array, rows: Observations) -> RandomIntercepts:
    """Fit y = x'beta + b_group + e by maximum likelihood, for covariates (n, p).

    With lambda = var(b) / var(e), a group of m rows has the inverse covariance
    (I - c J) / var(e), where c = lambda / (1 + m lambda). Given lambda, beta is generalized least
    squares, and with S its sum of squares the log-likelihood is

        -N / 2 (log(2 pi S / N) + 1) - 1 / 2 sum_g w_g log(1 + m_g lambda).
    """
    units, weights, total = rows.units, rows.units.first(rows.weights), rows.weights.sum()
    columns = np.column_stack([covariates, rows.y])
    columns -= np.average(columns, axis=0, weights=rows.weights)
    columns = np.column_stack([np.ones(len(rows)), columns])  # (n, 1 + p + 1)
    products = columns.T @ (rows.weights[:, None] * columns)
    sums = units.sum(columns)  # (groups, 1 + p + 1), the first being the sizes

    def deviance(correlation: float) -> float:
        ratio = correlation / (1 - correlation)
        shrinkage = weights * ratio / (1 + sums[:, 0] * ratio)
        adjusted = products - sums.T @ (shrinkage[:, None] * sums)
        coef = np.linalg.solve(adjusted[:-1, :-1], adjusted[:-1, -1])
        squares = max(adjusted[-1, -1] - adjusted[-1, :-1] @ coef, np.finfo(float).tiny)
        within = total * (np.log(2 * np.pi * squares / total) + 1)
        return float(within + weights @ np.log1p(sums[:, 0] * ratio))

    best = scipy.optimize.minimize_scalar(deviance, bounds=(0, 0.9999), method="bounded")
    bic = information_criteria(-best.fun / 2, covariates.shape[1] + 3, rows.size)["bic"]
    return RandomIntercepts(best.x, -best.fun / 2, bic)
