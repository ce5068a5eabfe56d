"""ECM iterations up to a stopping rule, accelerated by SQUAREM or by quasi-Newton steps."""

import math

import numpy as np

from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.acceleration import (
    Path,
    Point,
    copy_into,
    copy_of,
    extrapolate,
    step_length,
)
from spmoe.model.kernels.ecm import ecm_iteration, evaluate
from spmoe.model.kernels.gate import is_separated
from spmoe.model.kernels.jit import borrowed, entry_point, inlined
from spmoe.model.kernels.known_optima import approached
from spmoe.model.kernels.linear_algebra import total, zero_matrix, zeros
from spmoe.model.kernels.state import (
    NO_OPTIMA,
    Censored,
    KnownOptima,
    Observed,
    Outputs,
    Parameters,
    Routines,
    Settings,
    Work,
)
from spmoe.model.kernels.team import team_sum

_STEP_GROWTH = 4.0  # the factor by which SQUAREM's longest step grows, or shrinks after a failure


@inlined
def _allocate(data: Observed, routines: Routines, outputs: Outputs) -> Work:
    (n_experts, n), n_units = outputs.posterior.shape, len(data.unit_weight)
    grouped, log_error_density, per_row = len(data.unit_of_row), zero_matrix(n_experts, n), zeros(n)
    return Work(
        gate=zero_matrix(n_experts, n_units) if grouped else log_error_density,
        log_gate=zero_matrix(n_experts, n_units),
        residual=zero_matrix(n_experts, n),
        log_error_density=log_error_density,
        unit_posterior=zero_matrix(n_experts, n_units) if grouped else outputs.posterior,
        posterior=outputs.posterior,
        log_likelihood=outputs.log_likelihood,
        log_factor=per_row,
        row_weight=per_row,
        scratch=zeros(n),
        censored=Censored(
            data.side,
            zero_matrix(3, len(data.side)),
            routines.tails,
            routines.scale_tails,
            routines.two_piece_tails,
        ),
    )


@entry_point
def run_ecm(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    outputs: Outputs,
) -> tuple[int, bool, bool, int]:
    """Climb from `parameters`, in place, until a cycle gains less than the tolerance.

    Under SQUAREM a cycle is two iterations and a third from a point extrapolated along them, which
    is kept only if it ends higher. With `routines.quasi_newton`, the first iteration is followed
    by turns of quasi-Newton steps and one iteration, which is the cycle that must gain nothing.

    Return the number of iterations and steps, whether they converged, whether the gate is
    separated, and the known optimum near which they stopped, or -1.
    """
    memory, history = _allocate(data, routines, outputs), outputs.history
    data, parameters, work = borrowed(data), borrowed(parameters), borrowed(memory)
    skewness = parameters.skewness.reshape((len(parameters.skewness), 1))
    point = Point(parameters.gate, parameters.coef, parameters.scales, parameters.shapes, skewness)
    path = Path(copy_of(point), copy_of(point), copy_of(point))
    total_weight = team_sum(routines.team, total(data.weight))
    tolerance = settings.tol * total_weight
    # A directional derivative D is worth about D^2 / n in log-likelihood.
    derivative_tolerance = math.sqrt(settings.tol) * total_weight
    history[0] = cycle_start = evaluate(data, routines, settings, parameters, work)
    iteration, phase, converged, reached = 0, 0, False, -1
    length, max_length, derivative = 1.0, _STEP_GROWTH, 0.0

    while iteration < settings.max_iter and not (converged or math.isnan(history[iteration])):
        if routines.quasi_newton and iteration > 0:
            address, phase = routines.quasi_newton, 2
            iteration = plug_ins.quasi_newton(
                address, data, routines, settings, parameters, work, known, history, iteration
            )
            cycle_start = history[iteration]
        reached = approached(known, history[iteration], work.log_likelihood)
        if reached >= 0 or iteration == settings.max_iter:
            break

        copy_into(path[phase], point)
        if phase == 2 and not routines.quasi_newton:
            length = min(step_length(path), max_length)
            if length > 1:
                extrapolate(path, length, point)
                evaluate(data, routines, settings, parameters, work)

        objective, new_derivative = ecm_iteration(data, routines, settings, parameters, work)

        if phase == 2 and length > 1 and not objective >= history[iteration]:
            copy_into(point, path.third)
            evaluate(data, routines, settings, parameters, work)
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

    separated = reached < 0 and is_separated(  # This use of `memory` keeps `work` alive.
        data, routines.team, parameters.gate, memory, settings.gate_bound
    )
    return iteration, converged, separated, reached


def compile_loop() -> None:
    """Compile `run_ecm`, or load it, before any family."""
    matrix, vector = np.zeros((0, 0)), np.zeros(0)
    run_ecm.prepare(
        plug_ins.NO_DATA,
        plug_ins.NO_ROUTINES,
        Settings(0.0, 0),
        plug_ins.NO_PARAMETERS,
        NO_OPTIMA,
        Outputs(vector, matrix, vector),
    )
