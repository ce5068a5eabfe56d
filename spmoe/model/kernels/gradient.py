"""The parameters as one vector theta, with the log-likelihood's gradient and a rough information.

    theta = (alpha_1, ..., alpha_K-1,  beta_1, phi_1,  ...,  beta_K, phi_K)
    phi_k = (skewness, log scale, log shape)

By Fisher's identity the gradient is that of the complete data, with the posterior for the labels:

    by alpha_k   sum_i w_i (z_ik - pi_ik) x_i
    by beta_k    sum_i w_i z_ik p_ik r_ik x_i,  for p the expected precision
    by phi_k     sum_i w_i z_ik d log f_k(r_ik) / d phi_k

The last is a difference quotient, so a family needs to supply nothing for it. Beyond a bound the
likelihood is taken to be that at the bound, which makes theta free. A nonparametric family's
scales and weights are held, since its own step is far better at them.
"""

import math
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels import response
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
from spmoe.model.kernels.state import Errors, Observed, Parameters, Routines, Settings, Work
from spmoe.model.kernels.team import team_sum_in_place
from spmoe.model.kernels.vector_math import exp

_SKEWNESS, _LOG_SCALE, _LOG_SHAPE = range(3)  # the entries of phi
_PHI_SIZE = 3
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
def expert_start(parameters: Parameters, k: int) -> int:
    """Return where beta_k begins in theta. For k = K, that is theta's length."""
    n_experts, gate_size = parameters.gate.shape
    return int((n_experts - 1) * gate_size + k * (parameters.coef.shape[1] + _PHI_SIZE))


@kernel
def free_gate(parameters: Parameters) -> Array:
    """Return a flat view of the gate without its last row, which is how theta begins."""
    return parameters.gate.ravel()[: parameters.gate.size - parameters.gate.shape[1]]


@inlined
def pack(parameters: Parameters, theta: Array) -> None:
    assign(theta, free_gate(parameters))
    for k in range(len(parameters.coef)):
        start = expert_start(parameters, k)
        assign(theta[start:], parameters.coef[k])
        phi = theta[start + parameters.coef.shape[1] :]
        phi[_SKEWNESS] = parameters.skewness[k]
        phi[_LOG_SCALE] = math.log(parameters.scales[k, 0])
        phi[_LOG_SHAPE] = math.log(parameters.shapes[k, 0])


@inlined
def unpack(theta: Array, routines: Routines, settings: Settings, parameters: Parameters) -> None:
    assign(free_gate(parameters), theta[: len(free_gate(parameters))])
    for k in range(len(parameters.coef)):
        own, size = theta[expert_start(parameters, k) :], parameters.coef.shape[1]
        assign(parameters.coef[k], own[:size])
        _set_errors(own[size:], routines, errors_of(k, parameters, settings))


@kernel
def _set_errors(phi: Array, routines: Routines, errors: Errors) -> None:
    errors.skewness[0] = phi[_SKEWNESS]
    if not routines.nonparametric:
        errors.scales[0], errors.shapes[0] = exp(phi[_LOG_SCALE]), exp(phi[_LOG_SHAPE])
    response.project(routines, errors)


@kernel
def _error_score(
    data: Observed,
    routines: Routines,
    work: Work,
    k: int,
    errors: Errors,
    phi: Array,
    j: int,
    difference: float,
) -> tuple[float, float]:
    """Return sum_i w_i z_ik s_i and sum_i w_i z_ik s_i^2, for s_i row i's score by phi[j]."""
    value, moved = phi[j], work.scratch
    phi[j] = value + difference
    _set_errors(phi, routines, errors)
    response.log_likelihoods(routines, work.censored, work.residual[k], errors, moved)
    phi[j] = value
    _set_errors(phi, routines, errors)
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
    row_weight: float,
    out: Slope,
    refresh: bool,
) -> None:
    """Fill in the gradient, and the information too if `refresh`. Leaves `work` out of date.

    `work` must be evaluated at `theta`. `row_weight` is the mean weight of a row.
    """
    gradient, information = out.gradient, out.factor
    size, no_values = len(data.expert_design), gradient[:0]
    first_free = _SKEWNESS if routines.skewed else _LOG_SCALE
    end_of_free = _LOG_SCALE if routines.nonparametric else _PHI_SIZE
    for j in range(len(theta)):
        gradient[j] = 0.0
        for m in range(len(theta) if refresh else 0):
            information[j, m] = 0.0

    for k in range(len(parameters.coef)):
        start, end = expert_start(parameters, k), expert_start(parameters, k + 1)
        errors, phi = errors_of(k, parameters, settings), theta[start + size : end]
        for j in range(first_free, end_of_free):
            at = start + size + j
            if refresh:  # by a step down, so that a lower bound makes it zero
                _, information[at, at] = _error_score(
                    data, routines, work, k, errors, phi, j, -_DIFFERENCE
                )
            if refresh or information[at, at] > 0:
                gradient[at], _ = _error_score(data, routines, work, k, errors, phi, j, _DIFFERENCE)

        residual, posterior = work.residual[k], work.posterior[k]
        weight, score = work.row_weight, work.scratch
        response.working_rows(routines, work.censored, residual, errors, weight, score)
        for i in range(len(weight)):
            weight[i] *= data.weight[i] * posterior[i]
            score[i] = weight[i] * residual[i]
        dot_each(data.expert_design, score, gradient[start : start + size])
        if refresh:
            block = zero_matrix(size, size)
            add_cross_products(data.expert_design, weight, score, block, no_values)
            for j in range(size):
                block[j, j] += _LINE_RIDGE * block[0, 0]
                assign(information[start + j, start:], block[j])

    gate_size, score = len(data.gate_design), work.scratch[: len(data.unit_weight)]
    for k in range(len(parameters.gate) - 1):
        posterior, log_gate = work.unit_posterior[k], work.log_gate[k]
        for i in range(len(score)):
            score[i] = data.unit_weight[i] * (posterior[i] - exp(log_gate[i]))
        dot_each(data.gate_design, score, gradient[k * gate_size : (k + 1) * gate_size])
    team_sum_in_place(routines.team, gradient)

    multiplier = _keep_along_bound(free_gate(parameters), gate_size, settings.gate_bound, out)
    if refresh:
        team_sum_in_place(routines.team, information.ravel())
        _regularize_errors(parameters, row_weight, information)
        block = score_and_information(data, work, routines.team)[1]
        block = plus_metric(block, multiplier + _GATE_RIDGE * row_weight, gate_size)
        for j in range(len(block)):
            assign(information[j], block[j])
        cholesky(information)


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
def _regularize_errors(parameters: Parameters, row_weight: float, information: Array) -> None:
    for k in range(len(parameters.coef)):
        first = expert_start(parameters, k) + parameters.coef.shape[1]
        for j in range(first, expert_start(parameters, k + 1)):
            held = not information[j, j] > _ROUNDING * row_weight
            information[j, j] = 0.0 if held else information[j, j] + _ERROR_RIDGE * row_weight
