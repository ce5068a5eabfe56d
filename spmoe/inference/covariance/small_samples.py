"""What large-sample standard errors leave out: the rows that a line uses up, and rounding."""

from typing import NamedTuple

import numpy as np

from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.model.arrays import Array
from spmoe.model.blocks import GATE, LINE, RANDOM, SHARED, SPREAD
from spmoe.model.families.two_piece import skewness_is_at_bound
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.rounding import find_ties
from spmoe.model.search.group_statistics import group_statistics

_SPANNED = 1e-8  # the share of a column's variance that the random effects may leave


class DegreesOfFreedom(NamedTuple):
    """For each of all D parameters."""

    df: Array
    inflation: Array  # of its standard error


def degrees_of_freedom(fitted: Fitted, rows: Observations) -> DegreesOfFreedom:
    """An expert with m rows and d coefficients has m - d, and its variances grow by m / (m - d).

    Its d includes its part of the shared coefficients and of the gate, which also follow its rows.
    So one Normal expert has the table of least squares. Censored fits keep the variances of maximum
    likelihood, as R's survreg does. The gate has what all the coefficients leave.
    """
    if fitted.has_random_effects:
        return _degrees_of_freedom_of_groups(fitted, rows)
    layout, columns, total = fitted.layout, fitted.columns, rows.weights.sum()
    sizes = np.full(len(layout), np.inf)
    df = np.full(len(layout), max(total - layout.n_coefficients, 1.0))
    sizes[layout.of(SHARED)] = total
    for k, size in enumerate(rows.weights @ fitted.posterior(rows)):
        own = np.r_[layout.of(LINE, k), layout.of(SPREAD, k), layout.of_errors(k)]
        own = np.setdiff1d(own, layout.of(SHARED))
        used = (
            1 + len(columns.unshared) + (len(columns.shared) + len(layout.of(GATE))) * size / total
        )
        sizes[own], df[own] = size, max(size - used, 1.0)
    inflated = np.isfinite(sizes) & (rows.censoring is None)
    return DegreesOfFreedom(df, np.sqrt(np.where(inflated, np.maximum(sizes / df, 1.0), 1.0)))


def _degrees_of_freedom_of_groups(fitted: Fitted, rows: Observations) -> DegreesOfFreedom:
    """As above, but counting groups for the columns that the random effects span in every group.

    G groups with b such coefficients and q random effects have G - b / q. The other columns have
    what the rows leave. Balanced data under one Normal expert then get the table of REML.
    """
    layout, units, columns = fitted.layout, rows.units, fitted.columns
    design = np.column_stack([np.ones(len(rows)), rows.X[:, columns.experts]])
    Z = columns.random_design(rows.X)
    for matrix in (design, Z):
        matrix[:, 1:] = (matrix[:, 1:] - matrix[:, 1:].mean(axis=0)) / matrix[:, 1:].std(axis=0)
    statistics = group_statistics(
        Z.T, design.T, rows.y, units.repeat(np.arange(len(units.first(Z))))
    )
    between, q = (statistics.within_design**2).sum(axis=1) < _SPANNED * len(rows), Z.shape[1]

    masses = units.first(rows.weights[:, None] * fitted.posterior(rows))  # (G, K)
    of_groups, of_rows = masses.sum(axis=0), np.maximum(statistics.sizes - q, 0) @ masses
    sizes, used = np.full(len(layout), rows.size), np.zeros(len(layout))
    used[layout.of(GATE)] = len(layout.of(GATE))
    for k in range(fitted.n_experts):
        line = layout.of(LINE, k)
        own = np.r_[line, layout.of(RANDOM, k), layout.of_errors(k)]
        sizes[own], used[own] = of_groups[k], between.sum() / q
        sizes[line[~between]], used[line[~between]] = max(of_rows[k], of_groups[k]), sum(~between)
    is_shared = np.isin(line, layout.of(SHARED))
    sizes[line[is_shared]] = np.where(between, rows.size, max(of_rows.sum(), rows.size))[is_shared]
    df = np.maximum(sizes - used, 1.0)
    inflation = np.sqrt(np.maximum(sizes / df, 1.0))
    inflation[layout.of(GATE)] = inflation[layout.n_coefficients :] = 1.0
    return DegreesOfFreedom(df, inflation)


def dispersion(fitted: Fitted, rows: Observations) -> Array:
    """Huber's (1981, 7.6) factor on the standard errors, (D,), of a line that has a floor.

    A scale that is held at a floor is not the rows' own, so the variance of their scores psi by the
    line is not the information. For m rows and d coefficients, the variances are multiplied by

        (1 + d var(psi') / (m mean(psi')^2)) (mean(psi^2) / mean(psi'))^f,

    which is one for Normal errors at their maximum likelihood. The floor f fades the ratio out.
    """
    factors = np.ones(fitted.n_parameters)
    if not (fitted.floors.any() and fitted.family.weighs_rows) or rows.censoring is not None:
        return factors
    masses = rows.weights * fitted.posterior(rows).T  # (K, n)
    for k in np.flatnonzero(fitted.floors).tolist():
        expert, own = fitted.experts(rows.X)[k], fitted.layout.of(LINE, k)
        gradient, hessian = expert.errors.derivatives(expert.error_at(rows.y))
        psi, slope = gradient[:, 0], -hessian[:, 0, 0]
        squares, mean, mean_square = np.average(
            [psi**2, slope, slope**2], axis=1, weights=masses[k]
        )
        if mean > 0:
            correction = 1 + len(own) * (mean_square / mean**2 - 1) / masses[k].sum()
            factors[own] = np.sqrt(correction * (squares / mean) ** fitted.floors[k])
    return factors


def rounding_covariance(fitted: Fitted, rows: Observations, coordinates: Coordinates) -> Array:
    """What rounding adds to the covariance, (M, M), of a line that rests on tied values.

    A kink, or the steep side of the most skewed errors, settles on recorded values. More rows at
    the same value do not average its rounding error, which has the variance h^2 / 12 for a step h.
    A line that touches v different values is as uncertain as one fitted to v such errors.
    """
    layout, design = coordinates.layout, coordinates.expert_design
    covariance = np.zeros((layout.n_coefficients,) * 2)
    sharp = [not errors.smooth or skewness_is_at_bound(errors) for errors in fitted.errors]
    if not any(sharp) or (ties := find_ties(rows)) is None:
        return covariance
    steps, masses = ties.widths, rows.weights * fitted.posterior(rows).T  # (K, n)
    for k, expert in enumerate(fitted.experts(rows.X)):
        # A kink has no width, and takes only the rows that it passes through.
        reach = 2 * expert.least_width if expert.errors.smooth else 1e-4 * steps
        touched = (np.abs(rows.y - expert.mode) <= np.minimum(reach, steps / 2)) & (steps > 0)
        mass = masses[k] * touched
        if not (sharp[k] and mass.sum() > 0):
            continue
        by_value = np.bincount(np.unique(rows.y, return_inverse=True)[1], mass)
        # Of the rows that it touches, the share that repeat a value beyond what chance would give.
        tied = max(1 - 2 * design.shape[1] / mass.sum(), 0.0)
        n_values = by_value.sum() ** 2 / (by_value @ by_value)
        variance = tied * np.average(steps**2, weights=mass) / (12 * n_values)
        gram = design.T @ (masses[k, :, None] * design) / masses[k].sum()
        of_line = coordinates.expert_map @ np.linalg.pinv(gram, hermitian=True)
        own = np.ix_(layout.of(LINE, k), layout.of(LINE, k))
        covariance[own] += variance * of_line @ coordinates.expert_map.T
    return covariance
