"""The observed information of the mixture likelihood, and each unit's score.

The coefficients are those of `Coordinates`, whose letters the shapes use. A line is the one through
its errors' mode, as in `ErrorDistribution.derivatives`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spmoe.inference.covariance.coordinates import Coordinates, gate_information, gate_score
from spmoe.model.arrays import Array
from spmoe.model.blocks import GATE, LINE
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
    units, design, gate_design = rows.units, coordinates.expert_design, coordinates.gate_design
    gate, weights = fitted.gate(units.first(rows.X)), units.first(rows.weights)
    posterior, layout = units.first(fitted.posterior(rows)), coordinates.layout
    size, gate_terms = len(layout), layout.of(GATE)

    information, scores = np.zeros((size, size)), np.zeros((len(weights), size), order="F")
    information[np.ix_(gate_terms, gate_terms)] = gate_information(gate, gate_design, weights)
    for k, expert in enumerate(fitted.experts(rows.X)):
        errors, residual = expert.errors, expert.error_at(rows.y)
        gradient, hessian = _row_derivatives(errors, residual, rows)
        if not errors.smooth:
            own_size = None if sizes is None else sizes[k]
            hessian[:, 0, 0] = _curvature_at_kink(errors, residual, rows, own_size)
        own = np.r_[layout.of(LINE, k), layout.of_errors(k)]
        mass = weights * posterior[:, k]

        hessian = units.repeat(mass)[:, None, None] * hessian
        cross = design.T @ hessian[:, 0, 1:]
        information[np.ix_(own, own)] -= np.block(
            [
                [design.T @ (hessian[:, 0, :1] * design), cross],
                [cross.T, hessian[:, 1:, 1:].sum(axis=0)],
            ]
        )

        own_score = units.sum(np.hstack([gradient[:, :1] * design, gradient[:, 1:]]))
        score = np.asfortranarray(np.hstack([own_score, gate_score(k, gate, gate_design)]))
        involved = np.concatenate([own, gate_terms])
        information[np.ix_(involved, involved)] -= _weighted_squares(score, mass)
        scores[:, involved] += posterior[:, k, None] * score
    return information + _weighted_squares(scores, weights), scores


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
    errors: ErrorDistribution, residual: Array, rows: Observations, size: float | None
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
    if rows.censoring is not None:  # a tail has no kink
        slope = np.where(rows.censoring == 0, slope, hessian[:, 0, 0])
    return slope + (expected - slope) / np.sqrt(size)
