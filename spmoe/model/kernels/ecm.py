"""The ECM algorithm of the paper's Section 3.2, for every error family."""

import math
from typing import NamedTuple

from spmoe.model import families
from spmoe.model.kernels.acceleration import copy_into, extrapolate, like, step_length
from spmoe.model.kernels.gate import (
    evaluate_gate,
    firth_penalty,
    is_separated,
    shrink_to_bound,
    update_gate,
)
from spmoe.model.kernels.jit import allocating_kernel, entry_point, inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    assign,
    dot,
    residuals,
    total,
    weighted_least_squares,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import Array, Data, Parameters, Rows, Settings, Work
from spmoe.model.kernels.vector_math import softmax

_STEP_GROWTH = 4.0


class Outcome(NamedTuple):
    history: Array  # the objective at the start and after each iteration
    converged: bool
    gate_separated: bool
    posterior: Array
    row_log_likelihood: Array


@kernel
def e_step(weight: Array, work: Work) -> float:
    """Compute the posterior from the gate and the error densities. Return the log-likelihood."""
    posterior, log_gate, log_error_density = work.posterior, work.log_gate, work.log_error_density
    for k in range(len(posterior)):
        for i in range(len(weight)):
            posterior[k, i] = log_gate[k, i] + log_error_density[k, i]
    softmax(posterior, work.log_likelihood, work.scratch[0])
    return dot(weight, work.log_likelihood)


@inlined
def cm_step_1_errors(data: Data, parameters: Parameters, work: Work, settings: Settings) -> float:
    """Update each expert's error distribution. Return the largest directional derivative."""
    highest, log_factor = 0.0, work.scratch[2]
    for k in range(len(parameters.coef)):
        scales, shapes = parameters.scales[k], parameters.shapes[k]
        for i in range(len(log_factor)):
            log_factor[i] = work.log_gate[k, i] - work.log_likelihood[i]
        rows = Rows(work.residual[k], data.weight, work.posterior[k], log_factor)
        derivative = families.update(
            settings.family, rows, scales, shapes, settings, work.scratch[0]
        )
        highest = max(highest, derivative)
        if families.UPDATES_WHOLE_LIKELIHOOD[settings.family]:
            _evaluate_errors(k, parameters, work, settings)
            e_step(data.weight, work)
    return highest


@inlined
def cm_step_2_gate(data: Data, parameters: Parameters, work: Work, settings: Settings) -> float:
    """Update the gate by multinomial logistic regression on the posterior. Return its penalty."""
    return update_gate(data, parameters.gate, work, settings)


@inlined
def cm_step_3_experts(data: Data, parameters: Parameters, work: Work, settings: Settings) -> None:
    """Update each expert's coefficients by weighted least squares."""
    weight = work.scratch[0]
    for k in range(len(parameters.coef)):
        residual, scales, shapes = work.residual[k], parameters.scales[k], parameters.shapes[k]
        families.regression_weights(
            settings.family, residual, scales, shapes, weight, work.scratch[1]
        )
        for i in range(len(weight)):
            weight[i] *= data.weight[i] * work.posterior[k, i]
        weighted_least_squares(data.expert_design, weight, residual, parameters.coef[k])


@inlined
def _evaluate_errors(k: int, parameters: Parameters, work: Work, settings: Settings) -> None:
    scales, shapes = parameters.scales[k], parameters.shapes[k]
    families.log_density(
        settings.family, work.residual[k], scales, shapes, work.log_error_density[k]
    )


@kernel
def _evaluate_experts(data: Data, parameters: Parameters, work: Work, settings: Settings) -> None:
    for k in range(len(parameters.coef)):
        residuals(data.expert_design, data.response, parameters.coef[k], work.residual[k])
        _evaluate_errors(k, parameters, work, settings)


@allocating_kernel
def _evaluate(data: Data, parameters: Parameters, work: Work, settings: Settings) -> float:
    """Bring the parameters within their bounds, fill `work` and return the objective."""
    size, n_free = len(data.gate_design), len(parameters.gate) - 1
    if n_free > 0:
        shrink_to_bound(parameters.gate.ravel()[: n_free * size], size, settings.gate_bound)
    for k in range(n_free + 1):
        families.project(settings.family, parameters.scales[k], parameters.shapes[k], settings)
    evaluate_gate(data.gate_design, parameters.gate, work.gate, work.log_gate, work.scratch)
    _evaluate_experts(data, parameters, work, settings)
    objective = e_step(data.weight, work)
    if settings.firth:
        objective += firth_penalty(data.gate_design, data.weight, work.gate, work.scratch[0])
    return objective


@allocating_kernel
def _allocate(n_experts: int, n: int) -> Work:
    return Work(
        zero_matrix(n_experts, n),
        zero_matrix(n_experts, n),
        zero_matrix(n_experts, n),
        zero_matrix(n_experts, n),
        zero_matrix(n_experts, n),
        zeros(n),
        zero_matrix(3, n),
    )


@entry_point
def run_ecm(data: Data, parameters: Parameters, settings: Settings) -> Outcome:
    """Climb from `parameters`, in place, until a cycle gains less than the tolerance.

    A cycle is two iterations and a third from a point extrapolated along them (SQUAREM), which is
    kept only if it ends higher.
    """
    work = _allocate(len(parameters.coef), len(data.response))
    path = (like(parameters), like(parameters), like(parameters))
    tolerance = settings.tol * total(data.weight)
    # A directional derivative D is worth about D^2 / n in log-likelihood.
    derivative_tolerance = math.sqrt(settings.tol) * total(data.weight)
    history = zeros(min(settings.max_iter, 255) + 1)
    history[0] = cycle_start = _evaluate(data, parameters, work, settings)
    iteration, phase, converged = 0, 0, False
    length, max_length, derivative = 1.0, _STEP_GROWTH, 0.0

    while iteration < settings.max_iter and not converged:
        copy_into(path[phase], parameters)
        if phase == 2:
            length = min(step_length(path), max_length)
            if length > 1:
                extrapolate(path, length, parameters)
                _evaluate(data, parameters, work, settings)

        new_derivative = cm_step_1_errors(data, parameters, work, settings)
        penalty = cm_step_2_gate(data, parameters, work, settings)
        cm_step_3_experts(data, parameters, work, settings)
        _evaluate_experts(data, parameters, work, settings)
        objective = e_step(data.weight, work) + penalty

        if phase == 2 and length > 1 and not objective >= history[iteration]:
            copy_into(parameters, path[2])
            _evaluate(data, parameters, work, settings)
            max_length = max(length / _STEP_GROWTH, 2.0)
        else:
            iteration += 1
            if iteration == len(history):
                longer = zeros(2 * iteration)
                assign(longer, history)
                history = longer
            history[iteration], derivative = objective, new_derivative
            if phase == 2 and length == max_length:
                max_length *= _STEP_GROWTH
        if phase == 2:
            gain, cycle_start = history[iteration] - cycle_start, history[iteration]
            converged = gain <= tolerance and derivative <= derivative_tolerance
        phase = (phase + 1) % 3

    separated = is_separated(data, parameters.gate, work, settings.gate_bound)
    return Outcome(
        history[: iteration + 1], converged, separated, work.posterior, work.log_likelihood
    )
