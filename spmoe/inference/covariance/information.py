"""The observed information of the mixture likelihood, and each unit's score.

The coefficients are those of `Coordinates`, whose letters the shapes use. A line is the one through
its errors' mode, as in `ErrorDistribution.derivatives`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spmoe.inference.covariance.coordinates import Coordinates, gate_information, gate_score
from spmoe.inference.covariance.group_information import group_derivatives
from spmoe.model.arrays import Array
from spmoe.model.blocks import GATE, LINE, RANDOM, SPREAD
from spmoe.model.experts import Expert
from spmoe.model.families.distribution import Derivatives, ErrorDistribution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_CELLS_AT_A_TIME = 500_000


def information_and_scores(
    fitted: Fitted, rows: Observations, coordinates: Coordinates, *, trusted: bool = True
) -> Iterator[tuple[Array, Array]]:
    """Yield, for successive runs of units, their weighted information and unweighted scores.

    The information is (D, D), and the scores have a row of D for each unit of the run.
    `trusted` says whether the error family is taken to be right.
    """
    sizes = None if trusted else np.maximum(fitted.proportions * rows.weights.sum(), 1)
    unit_of_row = rows.units.repeat(np.arange(len(coordinates.gate_design)))
    order = np.argsort(unit_of_row, kind="stable")
    width = fitted.n_parameters + max(1 + each.n_parameters for each in fitted.errors) ** 2
    firsts = np.unique(unit_of_row[order][:: max(1, _CELLS_AT_A_TIME // width)])
    for chunk in np.split(order, np.searchsorted(unit_of_row[order], firsts[1:])):
        units = slice(unit_of_row[chunk[0]], unit_of_row[chunk[-1]] + 1)
        designs = replace(
            coordinates,
            expert_design=coordinates.expert_design[chunk],
            spread_design=coordinates.spread_design[chunk],
            random_design=coordinates.random_design[chunk],
            gate_design=coordinates.gate_design[units],
        )
        yield _louis_information(fitted, rows.take(chunk), designs, sizes)


def _louis_information(
    fitted: Fitted, rows: Observations, coordinates: Coordinates, sizes: Array | None
) -> tuple[Array, Array]:
    """Minus the Hessian of the log-likelihood by Louis's (1982) identity, and the scores.

    Let s_ik and H_ik be the gradient and Hessian of log(pi_ik f_k(y_i)), which is unit i's
    log-likelihood if its expert is known to be k. With posterior z_ik and weight w_i,

        score        s_i = sum_k z_ik s_ik
        information  I   = sum_i w_i [ s_i s_i' - sum_k z_ik (H_ik + s_ik s_ik') ].

    `sizes`, (K,), is for `_curvature_at_kink`.
    """
    units, gate_design = rows.units, coordinates.gate_design
    gate, weights = fitted.gate(units.first(rows.X)), units.first(rows.weights)
    posterior, layout = units.first(fitted.posterior(rows)), coordinates.layout
    size, gate_terms = len(layout), layout.of(GATE)

    information, scores = np.zeros((size, size)), np.zeros((len(weights), size), order="F")
    information[np.ix_(gate_terms, gate_terms)] = gate_information(gate, gate_design, weights)
    for k, expert in enumerate(fitted.experts(rows.X)):
        own = np.r_[
            layout.of(LINE, k), layout.of(SPREAD, k), layout.of(RANDOM, k), layout.of_errors(k)
        ]
        mass, own_size = weights * posterior[:, k], None if sizes is None else sizes[k]
        if fitted.has_random_effects:
            own_score, hessian = group_derivatives(fitted, k, rows, coordinates, mass)
        else:
            of_rows, hessian = _expert_derivatives(
                expert, rows, coordinates, units.repeat(mass), own_size
            )
            own_score = units.sum(of_rows)
        information[np.ix_(own, own)] -= hessian

        score = np.asfortranarray(np.hstack([own_score, gate_score(k, gate, gate_design)]))
        involved = np.concatenate([own, gate_terms])
        information[np.ix_(involved, involved)] -= _weighted_squares(score, mass)
        scores[:, involved] += posterior[:, k, None] * score
    return information + _weighted_squares(scores, weights), scores


def _expert_derivatives(
    expert: Expert, rows: Observations, coordinates: Coordinates, mass: Array, size: float | None
) -> tuple[Array, Array]:
    """By an expert's line, spread and errors: each row's score, and the Hessian summed by `mass`.

    The errors give a row's gradient g and Hessian H by its line m and their own parameters theta.
    If v is its distance from the mode in the units of m, and l the logarithm of its spread,

        g_l = v g_m - 1[exact],   H_lm = v H_mm - g_m,   H_ll = v H_lm,   H_l,theta = v H_m,theta.
    """
    errors, residual = expert.errors, expert.error_at(rows.y)
    gradient, hessian = _row_derivatives(errors, residual, rows)
    line = coordinates.expert_design * np.reshape(
        coordinates.unit / (errors.scales[0] * expert.spread), (-1, 1)
    )
    spread = coordinates.spread_design * np.reshape(expert.spread_is_free, (-1, 1))
    v, g_m, h_mm = (residual - errors.mode) / errors.scales[0], gradient[:, 0], hessian[:, 0, 0]
    g_l = v * g_m - (True if rows.censoring is None else rows.censoring == 0)
    h_lm = v * h_mm - g_m
    if not errors.smooth:
        h_mm = _curvature_at_kink(errors, residual, rows, mass, size)

    def summed(left: Array, values: Array, right: Array) -> Array:
        return (left.T * (mass * values)) @ right

    line_spread = summed(line, h_lm, spread)
    line_errors, spread_errors = (
        summed(line, np.ones(1), hessian[:, 0, 1:]),
        summed(spread, v, hessian[:, 0, 1:]),
    )
    total = np.block(
        [
            [summed(line, h_mm, line), line_spread, line_errors],
            [line_spread.T, summed(spread, v * h_lm, spread), spread_errors],
            [line_errors.T, spread_errors.T, np.tensordot(mass, hessian[:, 1:, 1:], 1)],
        ]
    )
    return np.hstack([g_m[:, None] * line, g_l[:, None] * spread, gradient[:, 1:]]), total


def _weighted_squares(matrix: Array, weights: Array) -> Array:
    """sum_i w_i m_i m_i', over the rows m_i of `matrix`."""
    scaled = np.sqrt(weights)[:, None] * matrix
    return scaled.T @ scaled  # NumPy halves the work for a product of this form


def _row_derivatives(errors: ErrorDistribution, residual: Array, rows: Observations) -> Derivatives:
    gradient, hessian = errors.derivatives(residual)
    if rows.censoring is not None:
        censored = rows.censoring != 0
        tail = errors.tail_derivatives(residual[censored], rows.censoring[censored])
        gradient[censored], hessian[censored] = tail
    return Derivatives(gradient, hessian)


def _curvature_at_kink(
    errors: ErrorDistribution, residual: Array, rows: Observations, mass: Array, size: float | None
) -> Array:
    """A stand-in, (n,), for the second derivative by the line of a log density that has none.

    If the family is right, minus the square of the score g has the expectation that is needed.
    Otherwise `size` is the expert's number of rows, and the stand-in is the slope of g across a
    window of half-width h = 2 size^(-1/3) scales, (g(r - h) - g(r + h)) / 2h. That counts the rows
    near the line, as Powell's sandwich for a median does. A little of the first stand-in stays,
    for a rare category that has no row in the window.
    """
    # The fitted line passes through some rows, which have their score just beside the kink.
    gradient, hessian = _row_derivatives(errors, residual + 1e-4 * errors.scales[0], rows)
    expected = -(gradient[:, 0] ** 2)
    if size is None:
        return expected
    window = 2 * size ** (-1 / 3)
    below, above = (
        errors.derivatives(residual + side * window * errors.scales[0]).gradient[:, 0]
        for side in (-1, 1)
    )
    slope = (below - above) / (2 * window)
    # The line was laid through some rows, so they say nothing of the density there.
    on_line = errors.derivatives(residual).gradient[:, 0] == 0
    if 0 < on_line.sum() < len(slope):
        slope[on_line] = np.average(slope[~on_line], weights=mass[~on_line] + 1e-300)
    if rows.censoring is not None:  # a tail has no kink
        slope = np.where(rows.censoring == 0, slope, hessian[:, 0, 0])
    return slope + (expected - slope) / np.sqrt(size)
