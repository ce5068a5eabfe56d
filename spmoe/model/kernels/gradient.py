"""The log-likelihood's gradient by the theta of `packing.py`, and a rough information.

For expert k, let alpha_k be the gate, beta_k the line and phi_k any parameter of the errors.
By Fisher's identity the gradient is that of the complete data, with the posterior for the labels:

    by alpha_k   sum_i w_i (z_ik - pi_ik) x_i
    by beta_k    sum_i w_i z_ik p_ik r_ik x_i,  for p the expected precision
    by delta_k   see `spread.py`
    by phi_k     sum_i w_i z_ik d log f_k(r_ik) / d phi_k

The last is a difference quotient, so a family needs to supply nothing for it.
"""

from typing import NamedTuple

from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import BLOCKS, OF_ERRORS
from spmoe.model.kernels import response, spread
from spmoe.model.kernels.ecm import errors_of
from spmoe.model.kernels.gate import plus_metric, score_and_information, times_metric
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    add_cross_products,
    assign,
    cholesky,
    dot,
    dot_each,
    zero_matrix,
)
from spmoe.model.kernels.packing import (
    GATE_BLOCK,
    LINE_BLOCK,
    SPREAD_BLOCK,
    free_gate,
    is_free,
    unpack_expert,
)
from spmoe.model.kernels.state import Observed, Parameters, Routines, Settings, Work
from spmoe.model.kernels.team import team_sum_in_place
from spmoe.model.kernels.vector_math import exp

_OF_ERRORS = tuple(sorted(map(BLOCKS.index, OF_ERRORS)))
_DIFFERENCE = 1e-6  # in phi; the maximum is displaced by half of it
_ROUNDING = 1e-8  # an information below this, per unit of a row's weight, is rounding error
# Added to the information, per unit of a row's weight, so that a step stays finite in a direction
# that the data leave free.
_GATE_RIDGE, _LINE_RIDGE, _ERROR_RIDGE = 1e-3, 1e-6, 1.0


class Slope(NamedTuple):
    """At the current theta, which has length P."""

    gradient: Array  # (P,)
    # (P, P): the Cholesky factor of the ECM's block-diagonal information. An entry of theta with
    # a zero on the diagonal is held: it has no effect, or is at its lower bound.
    factor: Array
    # (P,): if the gate presses against its bound, the normal n to the bound, scaled so that
    # n'theta = 1, and else zeros. A step d stays on the bound if n'd = 0.
    normal: Array


@kernel
def _error_score(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    work: Work,
    theta: Array,
    positions: Positions,
    block: int,
    k: int,
    difference: float,
) -> tuple[float, float]:
    """Return sum_i w_i z_ik s_i and sum_i w_i z_ik s_i^2, for s_i row i's score by one phi_k."""
    at, errors, moved = positions[block, k, 0], errors_of(k, parameters, settings), work.scratch
    value = theta[at]
    theta[at] = value + difference
    unpack_expert(theta, positions, routines, settings, parameters, k)
    response.log_likelihoods(routines, work.censored, work.residual[k], errors, moved)
    theta[at] = value
    unpack_expert(theta, positions, routines, settings, parameters, k)
    current, posterior, scores, squares = work.log_error_density[k], work.posterior[k], 0.0, 0.0
    for i in range(len(moved)):
        change = moved[i] - current[i]
        scores += data.weight[i] * posterior[i] * change
        squares += data.weight[i] * posterior[i] * change * change
    return scores / difference, squares / difference**2


@inlined
def differentiate(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    work: Work,
    theta: Array,
    positions: Positions,
    row_weight: float,
    out: Slope,
    refresh: bool,
) -> None:
    """Fill in the gradient, and the information too if `refresh`. Leaves `work` out of date.

    `work` must be evaluated at `theta`. `row_weight` is the mean weight of a row.
    """
    gradient, information = out.gradient, out.factor
    for j in range(len(theta)):
        gradient[j] = 0.0
        for m in range(len(theta) if refresh else 0):
            information[j, m] = 0.0

    for k in range(len(parameters.coef)):
        for of_errors in _OF_ERRORS:
            at = positions[of_errors, k, 0]
            if refresh and is_free(of_errors, routines):
                # By a step down, so that a lower bound makes it zero.
                _, information[at, at] = _error_score(
                    data,
                    routines,
                    settings,
                    parameters,
                    work,
                    theta,
                    positions,
                    of_errors,
                    k,
                    -_DIFFERENCE,
                )
            if is_free(of_errors, routines) and (refresh or information[at, at] > 0):
                gradient[at], _ = _error_score(
                    data,
                    routines,
                    settings,
                    parameters,
                    work,
                    theta,
                    positions,
                    of_errors,
                    k,
                    _DIFFERENCE,
                )

        errors, residual, posterior = (
            errors_of(k, parameters, settings),
            work.residual[k],
            work.posterior[k],
        )
        weight, score = work.row_weight, work.scratch
        by_spread = residual[: len(work.inverse_spread[k])].copy()  # before limits are replaced
        response.working_rows(routines, work.censored, residual, errors, weight, score)
        for i in range(len(weight)):
            weight[i] *= data.weight[i] * posterior[i]
            score[i] = weight[i] * residual[i]
        if len(by_spread):
            spread.scores(data, work, k, score, by_spread, residual)
            at_spread = positions[SPREAD_BLOCK, k]
            _add_regression(data.spread_design, residual, by_spread, at_spread, 1, out, refresh)
        if is_free(LINE_BLOCK, routines):
            spread.divide_by_spread(work.inverse_spread[k], weight, 2)
            spread.divide_by_spread(work.inverse_spread[k], score, 1)
            at_line = positions[LINE_BLOCK, k]
            _add_regression(data.expert_design, weight, score, at_line, 0, out, refresh)

    gate_size, score = len(data.gate_design), work.scratch[: len(data.unit_weight)]
    for k in range(len(parameters.gate) - 1 if is_free(GATE_BLOCK, routines) else 0):
        posterior, log_gate = work.unit_posterior[k], work.log_gate[k]
        for i in range(len(score)):
            score[i] = data.unit_weight[i] * (posterior[i] - exp(log_gate[i]))
        dot_each(data.gate_design, score, gradient[k * gate_size : (k + 1) * gate_size])
    team_sum_in_place(routines.team, gradient)

    multiplier = _keep_along_bound(free_gate(parameters), gate_size, settings.gate_bound, out)
    if refresh:
        team_sum_in_place(routines.team, information.ravel())
        _regularize_errors(positions, row_weight, information)
        block = score_and_information(data, work, routines.team)[1]
        block = plus_metric(block, multiplier + _GATE_RIDGE * row_weight, gate_size)
        for j in range(len(block) if is_free(GATE_BLOCK, routines) else 0):
            assign(information[j], block[j])
        cholesky(information)


@kernel
def _add_regression(
    design: Array, weight: Array, score: Array, at: Positions, first: int, out: Slope, refresh: bool
) -> None:
    """Add X'score to the gradient and X'WX to the information, from coefficient `first` on."""
    size = len(design)
    sums = zero_matrix(size + 1 if refresh else 1, size)
    dot_each(design, score, sums[0])
    for j in range(first, size):
        out.gradient[at[j]] += sums[0, j]
    if refresh:
        gram = sums[1:]
        add_cross_products(design, weight, score, gram, score[:0])
        for j in range(first, size):
            gram[j, j] += _LINE_RIDGE * gram[0, 0]
            for m in range(first, size):
                out.factor[at[j], at[m]] += gram[j, m]


@inlined
def _keep_along_bound(gate: Array, size: int, bound: float, out: Slope) -> float:
    """At the bound alpha'M alpha = bound^2, take from the gradient its outward part.

    That part is lambda M alpha. Return the Lagrange multiplier lambda, or zero within the bound.
    """
    normal = times_metric(gate, size)
    square = dot(gate, normal)
    on_bound = square >= (bound * (1 - 1e-6)) ** 2
    multiplier = max(dot(gate, out.gradient) / square, 0.0) if on_bound else 0.0
    for j in range(len(gate)):
        out.gradient[j] -= multiplier * normal[j]
        out.normal[j] = normal[j] / square if multiplier > 0 else 0.0
    return multiplier


@inlined
def _regularize_errors(positions: Positions, row_weight: float, information: Array) -> None:
    for k in range(positions.shape[1]):
        for block in _OF_ERRORS:
            j = positions[block, k, 0]
            held = not information[j, j] > _ROUNDING * row_weight
            information[j, j] = 0.0 if held else information[j, j] + _ERROR_RIDGE * row_weight
