"""The observed information of the mixture likelihood, and each unit's score.

Parameters are in the order of `Coordinates`, followed by each expert's scales and shapes.
Shapes of arrays use the letters of `coordinates`, and D for the number of all parameters.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spmoe.inference.coordinates import Coordinates, gate_information, gate_score
from spmoe.model.arrays import Array
from spmoe.model.families.base import Derivatives, ErrorDistribution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_CELLS_AT_A_TIME = 500_000


def information_and_scores(
    fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> Iterator[tuple[Array, Array]]:
    """Yield, for successive runs of units, their weighted information and unweighted scores.

    The information is (D, D), and the scores have a row of D for each unit of the run.
    """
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
        yield _louis_information(fitted, rows.take(chunk), designs)


def _louis_information(
    fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> tuple[Array, Array]:
    """Minus the Hessian of the log-likelihood by Louis's (1982) identity, and the scores.

    Let s_ik and H_ik be the gradient and Hessian of log(pi_ik f_k(y_i)), which is unit i's
    log-likelihood if its expert is known to be k. With posterior z_ik and weight w_i,

        score        s_i = sum_k z_ik s_ik
        information  I   = sum_i w_i [ s_i s_i' - sum_k z_ik (H_ik + s_ik s_ik') ].
    """
    units, design, gate_design = rows.units, coordinates.expert_design, coordinates.gate_design
    gate, weights = fitted.gate(units.first(rows.X)), units.first(rows.weights)
    posterior, residuals = units.first(fitted.posterior(rows)), fitted.residuals(rows)
    n_terms, size = design.shape[1], fitted.n_parameters
    gate_terms = np.arange(fitted.n_experts * n_terms, fitted.n_coefficients)
    shape_starts = np.cumsum([fitted.n_coefficients, *(e.n_parameters for e in fitted.errors)])

    information, scores = np.zeros((size, size)), np.zeros((len(weights), size), order="F")
    information[np.ix_(gate_terms, gate_terms)] = gate_information(gate, gate_design, weights)
    for k, errors in enumerate(fitted.errors):
        gradient, hessian = _row_derivatives(errors, residuals[:, k], rows)
        own = np.r_[k * n_terms : (k + 1) * n_terms, shape_starts[k] : shape_starts[k + 1]]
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
        tail = errors.tail_derivatives(rows.censoring[censored] * residual[censored])
        # A lower tail is the mirror image of an upper one, so the mean acts the other way.
        signs = np.ones_like(tail.gradient)
        signs[:, 0] = rows.censoring[censored]
        gradient[censored] = signs * tail.gradient
        hessian[censored] = signs[:, :, None] * tail.hessian * signs[:, None, :]
    return Derivatives(gradient, hessian)
