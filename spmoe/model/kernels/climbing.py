"""ECM iterations up to a stopping rule, accelerated by SQUAREM or by quasi-Newton steps."""

import math
from collections.abc import Callable
from typing import TypeVar

from spmoe.model.arrays import Array
from spmoe.model.kernels import examples, plug_ins
from spmoe.model.kernels.acceleration import empty_path, extrapolate, record, restore, step_length
from spmoe.model.kernels.design_part import design_part
from spmoe.model.kernels.ecm import ecm_iteration, evaluate
from spmoe.model.kernels.gate import is_separated
from spmoe.model.kernels.jit import borrowed, entry_point, inlined
from spmoe.model.kernels.known_optima import approached
from spmoe.model.kernels.linear_algebra import total
from spmoe.model.kernels.packing import point_of
from spmoe.model.kernels.state import (
    NO_OPTIMA,
    KnownOptima,
    Observed,
    Parameters,
    Routines,
    Settings,
    Work,
)
from spmoe.model.kernels.team import team_sum

Data = TypeVar("Data")

_STEP_GROWTH = 4.0  # the factor by which SQUAREM's longest step grows, or shrinks after a failure


@entry_point(
    examples.OBSERVED,
    0,
    examples.ROUTINES,
    examples.SETTINGS,
    examples.PARAMETERS,
    NO_OPTIMA,
    examples.WORK,
    examples.VECTOR,
)
def run_ecm(
    data: Observed,
    first_row: int,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    work: Work,
    history: Array,
) -> tuple[int, bool, bool, int]:
    """Climb from `parameters`, in place, until a cycle gains less than the tolerance.

    `data` may be a thread's part of the rows, which begins at `first_row` of the designs.
    `history` (max_iter + 1,) gets the objective at the start and after each iteration or step.

    Return the number of iterations and steps, whether they converged, whether the gate is
    separated, and the known optimum near which they stopped, or -1.
    """
    data, parameters, known, work, history = borrowed((data, parameters, known, work, history))
    part = own_rows(data, first_row)
    total_weight = team_sum(routines.team, total(part.weight))
    history[0] = evaluate(part, routines, settings, parameters, work)
    if routines.quasi_newton:
        iterations, converged, reached = _climb_by_quasi_newton(
            part, routines, settings, parameters, known, work, history, total_weight
        )
    else:
        iterations, converged, reached = climb_by_squarem(
            ecm_iteration,
            evaluate,
            part,
            routines,
            settings,
            parameters,
            known,
            work,
            history,
            total_weight,
        )
    separated = reached < 0 and is_separated(
        part, routines.team, parameters.gate, work, settings.gate_bound
    )
    return iterations, converged, separated, reached


@inlined
def climb_by_squarem(
    iteration_of: Callable[[Data, Routines, Settings, Parameters, Work], tuple[float, float]],
    evaluation_of: Callable[[Data, Routines, Settings, Parameters, Work], float],
    data: Data,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    work: Work,
    history: Array,
    total_weight: float,
) -> tuple[int, bool, int]:
    """A cycle is two iterations, and a third from a point extrapolated along them."""
    point = point_of(parameters)
    path = empty_path(point)
    iteration, derivative, max_length = 0, 0.0, _STEP_GROWTH
    while True:
        cycle_start = history[iteration]

        # 1. Record three iterates, with an iteration between each two. The run may stop at any.
        for iterate in range(3):
            if iterate > 0:
                iteration += 1
                history[iteration], derivative = iteration_of(
                    data, routines, settings, parameters, work
                )
            if _must_stop(history, iteration, settings):
                return iteration, False, -1
            reached = approached(known, history[iteration], work.log_likelihood)
            if reached >= 0:
                return iteration, False, reached
            record(point, path[iterate])

        # 2. Extrapolate along them, and iterate from there.
        length = min(step_length(path, point), max_length)
        if length > 1:
            extrapolate(path, length, point)
            evaluation_of(data, routines, settings, parameters, work)
        objective, new_derivative = iteration_of(data, routines, settings, parameters, work)

        # 3. Go back if that ended lower, and shorten the next step. Otherwise keep it.
        if length > 1 and not objective >= history[iteration]:
            restore(point, path[2])
            evaluation_of(data, routines, settings, parameters, work)
            max_length = max(length / _STEP_GROWTH, 2.0)
        else:
            iteration += 1
            history[iteration], derivative = objective, new_derivative
            if length == max_length:
                max_length *= _STEP_GROWTH

        # 4. Stop if the whole cycle gained nothing.
        if _converged(history[iteration] - cycle_start, derivative, settings, total_weight):
            return iteration, True, -1


@inlined
def _climb_by_quasi_newton(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    work: Work,
    history: Array,
    total_weight: float,
) -> tuple[int, bool, int]:
    """After a first iteration, take quasi-Newton steps and one iteration by turns."""
    iteration, address = 0, routines.quasi_newton
    while not _must_stop(history, iteration, settings):
        # 1. Take quasi-Newton steps for as long as they gain.
        takes_steps = iteration > 0
        if takes_steps:
            iteration = plug_ins.quasi_newton(
                address, data, routines, settings, parameters, work, known, history, iteration
            )
        reached = approached(known, history[iteration], work.log_likelihood)
        if reached >= 0 or iteration == settings.max_iter:
            return iteration, False, reached

        # 2. Iterate once, and stop if that gains nothing either.
        iteration += 1
        history[iteration], derivative = ecm_iteration(data, routines, settings, parameters, work)
        gain = history[iteration] - history[iteration - 1]
        if takes_steps and _converged(gain, derivative, settings, total_weight):
            return iteration, True, -1
    return iteration, False, -1


@inlined
def _must_stop(history: Array, iteration: int, settings: Settings) -> bool:
    return iteration >= settings.max_iter or math.isnan(history[iteration])


@inlined
def _converged(gain: float, derivative: float, settings: Settings, total_weight: float) -> bool:
    # A directional derivative D is worth about D^2 / n in log-likelihood.
    small_derivative = derivative <= math.sqrt(settings.tol) * total_weight
    return gain <= settings.tol * total_weight and small_derivative


@inlined
def own_rows(data: Observed, first: int) -> Observed:
    return Observed(
        design_part(data.expert_design, slice(first, first + len(data.weight))),
        data.response,
        data.weight,
        data.side,
        design_part(data.gate_design, slice(first, first + len(data.unit_weight))),
        data.unit_weight,
        data.unit_of_row,
        design_part(data.spread_design, slice(first, first + len(data.weight))),
        data.n_shared,
    )
