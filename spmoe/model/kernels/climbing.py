"""ECM iterations up to a stopping rule, accelerated by SQUAREM."""

import math

import numpy as np

from spmoe.model.kernels.acceleration import copy_into, extrapolate, like, step_length
from spmoe.model.kernels.ecm import ecm_iteration, evaluate
from spmoe.model.kernels.gate import is_separated
from spmoe.model.kernels.jit import entry_point, inlined
from spmoe.model.kernels.linear_algebra import total, zero_matrix, zeros
from spmoe.model.kernels.plug_ins import NO_DATA
from spmoe.model.kernels.state import (
    Censored,
    Observed,
    Outputs,
    Parameters,
    Routines,
    Settings,
    Work,
)
from spmoe.model.kernels.team import pooled

_STEP_GROWTH = 4.0


@inlined
def _allocate(data: Observed, family: Routines, outputs: Outputs) -> Work:
    (n_experts, n), n_units = outputs.posterior.shape, len(data.unit_weight)
    grouped, log_error_density, per_row = len(data.unit_of_row), zero_matrix(n_experts, n), zeros(n)
    return Work(
        zero_matrix(n_experts, n_units) if grouped else log_error_density,
        zero_matrix(n_experts, n_units),
        zero_matrix(n_experts, n),
        log_error_density,
        zero_matrix(n_experts, n_units) if grouped else outputs.posterior,
        outputs.posterior,
        outputs.log_likelihood,
        per_row,
        per_row,
        zeros(n),
        Censored(data.side, zero_matrix(3, len(data.side)), family.tails, family.scale_tails),
    )


@entry_point
def run_ecm(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, outputs: Outputs
) -> tuple[int, bool, bool]:
    """Climb from `parameters`, in place, until a cycle gains less than the tolerance.

    A cycle is two iterations and a third from a point extrapolated along them, which is kept only
    if it ends higher. Return the number of iterations, and whether they converged and whether the
    gate is separated.
    """
    work, history = _allocate(data, family, outputs), outputs.history
    point = (parameters.gate, parameters.coef, parameters.scales, parameters.shapes)
    path = (like(point), like(point), like(point))
    mass = pooled(family.team, total(data.weight))
    # A directional derivative D is worth about D^2 / n in log-likelihood.
    tolerance, derivative_tolerance = settings.tol * mass, math.sqrt(settings.tol) * mass
    history[0] = cycle_start = evaluate(data, family, settings, parameters, work)
    iteration, phase, converged = 0, 0, False
    length, max_length, derivative = 1.0, _STEP_GROWTH, 0.0

    while iteration < settings.max_iter and not (converged or math.isnan(history[iteration])):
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
            history[iteration], derivative = objective, new_derivative
            if phase == 2 and length == max_length:
                max_length *= _STEP_GROWTH
        if phase == 2:
            gain, cycle_start = history[iteration] - cycle_start, history[iteration]
            converged = gain <= tolerance and derivative <= derivative_tolerance
        phase = (phase + 1) % 3

    separated = is_separated(data, family.team, parameters.gate, work, settings.gate_bound)
    return iteration, converged, separated


def compile_loop() -> None:
    """Compile `run_ecm`, or load it, before any family."""
    matrix, vector = np.zeros((0, 0)), np.zeros(0)
    run_ecm.prepare(
        NO_DATA,
        Routines(0, 0, 0, 0, False),
        Settings(0.0, 0),
        Parameters(matrix, matrix, matrix, matrix, vector),
        Outputs(vector, matrix, vector),
    )
