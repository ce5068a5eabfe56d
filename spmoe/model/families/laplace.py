"""Laplace errors, with the density exp(-|r| / b) / (2 b). An expert's one scale is b.

The line is that of least absolute deviations. Reweighted least squares would stall at the first
rows that it came to pass through, so the line has a step of its own.
"""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family
from spmoe.model.families.distribution import Derivatives, ErrorDistribution
from spmoe.model.families.normal import project
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import (
    add_cross_products,
    cholesky,
    dot,
    linear_predictor,
    solve,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.response import count_exact, tail_sums, working_rows
from spmoe.model.kernels.spread import divide_by_spread, multiply_by_spread
from spmoe.model.kernels.state import LOG_TAIL, TAIL_PRECISION, TAIL_SCORE, Errors, Routines, Rows

_ON_LINE = 1e-7  # a residual below this many scales is zero but for the solver's tolerance
_GAP = 1e-12  # the duality gap at which the solver stops, in log-likelihood per row
_MAX_STEPS = 200
_TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go


@kernel
def log_density(residual: Array, errors: Errors, out: Array) -> None:
    """log f(r) = -log(2 b) - |r| / b."""
    inverse, offset = 1 / errors.scales[0], math.log(2 * errors.scales[0])
    for i in range(len(out)):
        out[i] = -offset - inverse * abs(residual[i])


@kernel
def precision(residual: Array, errors: Errors, out: Array, scratch: Array) -> None:
    """The expected precision is 1 / (b |r|)."""
    scale = errors.scales[0]
    for i in range(len(out)):
        out[i] = 1 / (scale * max(abs(residual[i]), _ON_LINE * scale))


@kernel
def tails(limit: Array, side: Array, errors: Errors, out: Array) -> None:
    """With z = side * limit / b, the tail is exp(-z) / 2 if z > 0, and else 1 - exp(z) / 2.

    In place of the expected precision, which can be infinite, stands the greatest curvature of the
    log tail, 2 / b^2. A least-squares step with that weight never lowers the likelihood either.
    """
    inverse = 1 / errors.scales[0]
    for i in range(len(limit)):
        z = side[i] * limit[i] * inverse
        outer = 0.5 * math.exp(-abs(z))
        out[LOG_TAIL, i] = -z - math.log(2) if z > 0 else math.log1p(-outer)
        out[TAIL_SCORE, i] = side[i] * inverse * (1.0 if z > 0 else outer / (1 - outer))
        out[TAIL_PRECISION, i] = 2 * inverse * inverse


@kernel
def update(rows: Rows, errors: Errors, scratch: Array) -> float:
    """Set b = sum_i w_i z_i |r_i| / sum_i w_i z_i.

    A censored row counts with its expected |r|, which is b (1 + d log(tail) / d log(b)).
    """
    censored = tail_sums(rows, errors)
    mass, deviations = censored.mass, errors.scales[0] * (censored.mass + censored.by_log_scale)
    for i in range(count_exact(rows)):
        share = rows.weight[i] * rows.posterior[i]
        mass += share
        deviations += share * abs(rows.residual[i])
    if mass > 0:
        errors.scales[0] = max(deviations / mass, errors.min_scale)
    return 0.0


@kernel
def update_line(routines: Routines, design: Array, rows: Rows, errors: Errors, coef: Array) -> None:
    """Minimize sum w z |r| / b over the exact rows, plus least squares for the censored ones."""
    n, exact, mass = len(rows.residual), count_exact(rows), dot(rows.weight, rows.posterior)
    if not mass > 1e-200:
        return
    residual, cost, fitted = rows.residual.copy(), zeros(n), zeros(n)
    working_rows(routines, rows.censored, residual, errors, cost, fitted)
    for i in range(n):
        share = rows.weight[i] * rows.posterior[i] * (n / mass)
        cost[i] = share * (1 / errors.scales[0] if i < exact else cost[i])
    divide_by_spread(rows.inverse_spread, cost, 1)
    divide_by_spread(rows.inverse_spread[exact:], cost[exact:], 1)
    multiply_by_spread(rows.inverse_spread, residual)
    change = _interior_point(design, residual.copy(), cost, exact)
    linear_predictor(design, change, fitted)
    gain = 0.0
    for i in range(n):
        before, after = residual[i], residual[i] - fitted[i]
        gain += cost[i] * (abs(before) - abs(after) if i < exact else (before**2 - after**2) / 2)
    if gain > 0:
        for j in range(len(coef)):
            coef[j] += change[j]


@kernel
def _interior_point(design: Array, residual: Array, cost: Array, exact: int) -> Array:
    """Return the change (d,) that minimizes sum_exact a |r| + sum_others a r^2 / 2, for costs a.

    This is a primal-dual method, as in Portnoy and Koenker (1997). Write a r = above - below, and
    let s be the subgradient of |r|, with the slacks up = 1 - s and down = 1 + s. Each round takes
    a Newton step towards

        X'(a s for exact rows, a r for the others) = 0,   above * up = below * down = barrier,

    which is a weighted least-squares problem, and then lowers the barrier. Overwrites `residual`.
    """
    size, n = len(design), len(residual)
    above, below, up, down = zeros(exact), zeros(exact), zeros(exact), zeros(exact)
    for i in range(exact):
        above[i], below[i] = 1 + cost[i] * max(residual[i], 0), 1 + cost[i] * max(-residual[i], 0)
        up[i] = down[i] = 1.0
    d_above, d_below, d_s, d_line = zeros(exact), zeros(exact), zeros(exact), zeros(n)
    change, weight, score, step = zeros(size), cost.copy(), zeros(n), 0.5
    for _ in range(_MAX_STEPS):
        gap = (dot(above, up) + dot(below, down)) / (2 * exact)
        if not gap > _GAP:
            break
        barrier = gap * max((1 - step) ** 2, 0.01)
        for i in range(exact):
            spread = above[i] / up[i] + below[i] / down[i]
            d_s[i] = (above[i] - below[i] - barrier * (1 / up[i] - 1 / down[i])) / spread
            weight[i] = cost[i] * cost[i] / spread
            score[i] = cost[i] * ((down[i] - up[i]) / 2 + d_s[i])
        for i in range(exact, n):
            score[i] = cost[i] * residual[i]
        gram, d_coef = zero_matrix(size, size), zeros(size)
        add_cross_products(design, weight, score, gram, d_coef)
        cholesky(gram)
        solve(gram, d_coef)
        linear_predictor(design, d_coef, d_line)

        fastest_fall = _TO_BOUNDARY  # of any of the four positive variables, relative to its value
        for i in range(exact):
            d_s[i] -= cost[i] * d_line[i] / (above[i] / up[i] + below[i] / down[i])
            d_above[i] = (barrier + above[i] * d_s[i]) / up[i] - above[i]
            d_below[i] = (barrier - below[i] * d_s[i]) / down[i] - below[i]
            primal = max(-d_above[i] / above[i], -d_below[i] / below[i])
            fastest_fall = max(fastest_fall, primal, d_s[i] / up[i], -d_s[i] / down[i])
        step = _TO_BOUNDARY / fastest_fall
        for i in range(exact):
            above[i], below[i] = above[i] + step * d_above[i], below[i] + step * d_below[i]
            up[i], down[i] = up[i] - step * d_s[i], down[i] + step * d_s[i]
        for i in range(exact, n):
            residual[i] -= step * d_line[i]
        for j in range(size):
            change[j] += step * d_coef[j]
    return change


class Laplace(ErrorDistribution):
    n_parameters = 1
    smooth = False

    def logpdf(self, residual: Array) -> Array:
        return -np.log(2 * self.scales[0]) - np.abs(residual) / self.scales[0]

    def logsf(self, residual: Array) -> Array:
        log_outer = -np.abs(residual) / self.scales[0] - np.log(2)
        return np.where(np.greater(residual, 0), log_outer, np.log1p(-np.exp(log_outer)))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.laplace(0.0, self.scales[0], size)

    def derivatives(self, residual: Array) -> Derivatives:
        """By the line and log(b), away from the kink. A row on the line has no score by it."""
        u = residual / self.scales[0]
        sign = np.sign(u) * (np.abs(u) > _ON_LINE)
        gradient = np.array([sign, np.abs(u) - 1])
        hessian = np.array([[np.zeros_like(u), -sign], [-sign, -np.abs(u)]])
        return Derivatives(gradient.T, hessian.T)

    def upper_tail_derivatives(self, residual: Array) -> Derivatives:
        u = residual / self.scales[0]
        hazard = np.where(u > 0, 1.0, np.exp(-np.abs(u)) / (2 - np.exp(-np.abs(u))))
        mean_mean = np.where(u > 0, 0.0, -hazard * (1 + hazard))
        mean_scale = u * mean_mean - hazard
        gradient = np.array([hazard, u * hazard])
        hessian = np.array([[mean_mean, mean_scale], [mean_scale, u * mean_scale]])
        return Derivatives(gradient.T, hessian.T)


FAMILY = Family(
    name="laplace",
    label="Laplace",
    log_density=log_density,
    precision=precision,
    update=update,
    project=project,
    distribution=Laplace,
    initial=lambda scale: ([0.8 * scale], [1.0]),
    tails=tails,
    update_line=update_line,
)
