"""ECM iterations up to a stopping rule, accelerated by SQUAREM."""

import math
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels.acceleration import copy_into, extrapolate, like, step_length
from spmoe.model.kernels.ecm import ecm_iteration, evaluate
from spmoe.model.kernels.gate import is_separated
from spmoe.model.kernels.jit import allocating_kernel, entry_point
from spmoe.model.kernels.linear_algebra import assign, total, zero_matrix, zeros
from spmoe.model.kernels.state import Censored, Observed, Parameters, Routines, Settings, Work

_STEP_GROWTH = 4.0


class Outcome(NamedTuple):
    history: Array  # the objective at the start and after each iteration
    converged: bool
    gate_separated: bool
    posterior: Array  # of each row
    unit_log_likelihood: Array


@allocating_kernel
def _allocate(n_experts: int, data: Observed, family: Routines) -> Work:
    n, n_units = len(data.weight), len(data.unit_weight)
    posterior = zero_matrix(n_experts, n)
    return Work(
        zero_matrix(n_experts, n_units),
        zero_matrix(n_experts, n_units),
        zero_matrix(n_experts, n),
        zero_matrix(n_experts, n),
        zero_matrix(n_experts, n_units) if len(data.unit_of_row) else posterior,
        posterior,
        zeros(n_units),
        zeros(n),
        zeros(n),
        zeros(n),
        Censored(data.side, zero_matrix(3, len(data.side)), family.tails, family.scale_tails),
    )


@entry_point
def run_ecm(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters
) -> Outcome:
    """Climb from `parameters`, in place, until a cycle gains less than the tolerance.

    A cycle is two iterations and a third from a point extrapolated along them, which is kept only
    if it ends higher.
    """
    work = _allocate(len(parameters.coef), data, family)
    point = (parameters.gate, parameters.coef, parameters.scales, parameters.shapes)
    path = (like(point), like(point), like(point))
    tolerance = settings.tol * total(data.weight)
    # A directional derivative D is worth about D^2 / n in log-likelihood.
    derivative_tolerance = math.sqrt(settings.tol) * total(data.weight)
    history = zeros(min(settings.max_iter, 255) + 1)
    history[0] = cycle_start = evaluate(data, family, settings, parameters, work)
    iteration, phase, converged = 0, 0, False
    length, max_length, derivative = 1.0, _STEP_GROWTH, 0.0

    while iteration < settings.max_iter and not converged:
        copy_into(path[phase], point)
        if phase == 2:
            length = min(step_length(path), max_length)
            if length > 1:
                extrapolate(path, length, point)
                evaluate(data, family, settings, parameters, work)

        objective, new_derivative = ecm_iteration(data, family, settings, parameters, work)

        if phase == 2 and length > 1 and not objective >= history[iteration]:
            copy_into(point, path[2])
            evaluate(data, family, settings, parameters, work)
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
