"""Limited-memory BFGS (Nocedal, 1980) on the observed log-likelihood, between ECM iterations.

ECM steps by I^-1 g, for the gradient g and the complete data's information I. Where experts
overlap, I overstates the curvature, so the steps are short, and each costs the cross-products
that make I. Here I only begins the estimate of the curvature, and the latest steps correct it. A
step then costs one pass over the rows, and I is renewed now and then.
"""

import math
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels.ecm import cm_step_1_errors, count_own, evaluate
from spmoe.model.kernels.gradient import Slope, differentiate
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.known_optima import approached
from spmoe.model.kernels.linear_algebra import (
    add_multiple,
    assign,
    dot,
    solve,
    total,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.packing import free_gate, pack, positions_in_theta, unpack
from spmoe.model.kernels.state import KnownOptima, Observed, Parameters, Routines, Settings, Work
from spmoe.model.kernels.team import team_sum

_MEMORY = 20  # steps; twice as many gain nothing
_REFRESH = 15  # steps between renewals of I, which costs as much as three steps
_LEAST_SCALE = 2.0  # of I^-1, since the observed curvature is always less than I
_WINDOW = 4  # the steps whose gain is held against the tolerance, as one alone can be small
_DECISIVE_SHARE = 0.05  # of the tolerance, below which one step's gain does suffice
_TRIALS = 8
_SUFFICIENT_GAIN = 1e-4  # Armijo's condition: the least share of the gain that the slope promises


class _Memory(NamedTuple):
    """The latest pairs of a step s and the fall y of the gradient along it, in a ring."""

    steps: Array  # (_MEMORY, P)
    falls: Array  # (_MEMORY, P)


@inlined
def _direction(slope: Slope, memory: _Memory, count: int, scale: float) -> Array:
    """Return H g by the two-loop recursion, where H is scale * I^-1 updated by `count` pairs."""
    direction, shares, oldest = slope.gradient.copy(), zeros(_MEMORY), max(count - _MEMORY, 0)
    for pair in range(count - 1, oldest - 1, -1):
        step, fall = memory.steps[pair % _MEMORY], memory.falls[pair % _MEMORY]
        shares[pair % _MEMORY] = dot(step, direction) / dot(step, fall)
        add_multiple(direction, -shares[pair % _MEMORY], fall)
    solve(slope.factor, direction)
    add_multiple(direction, scale - 1, direction)
    for pair in range(oldest, count):
        step, fall = memory.steps[pair % _MEMORY], memory.falls[pair % _MEMORY]
        share = shares[pair % _MEMORY] - dot(fall, direction) / dot(step, fall)
        add_multiple(direction, share, step)
    for j in range(len(direction)):
        direction[j] = direction[j] if slope.factor[j, j] > 0 else 0.0
    return direction


@kernel
def ascend(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    work: Work,
    known: KnownOptima,
    history: Array,
    iteration: int,
) -> int:
    """Take steps that each raise the objective, and add them to `history` after `iteration`.

    Stop when they gain less than the tolerance, fail, or approach a known optimum. Return the last
    iteration. `work` is evaluated at `parameters`, before and after.
    """
    positions, size = positions_in_theta(parameters, count_own(data, parameters))
    total_weight = team_sum(routines.team, total(data.weight))
    row_weight = total_weight / team_sum(routines.team, float(len(data.weight)))
    theta, step, fall = zeros(size), zeros(size), zeros(size)
    slope = Slope(zeros(size), zero_matrix(size, size), zeros(size))
    memory = _Memory(zero_matrix(_MEMORY, size), zero_matrix(_MEMORY, size))
    gate, first, count, scale = free_gate(parameters), iteration, 0, 1.0
    errors_gain, penalty = math.inf, 0.0
    if routines.firth:  # which stays as it is, since the gate is then held
        penalty = history[iteration] - dot(data.unit_weight, work.log_likelihood)
    pack(parameters, positions, theta)

    while iteration < settings.max_iter:
        refresh = (iteration - first) % _REFRESH == 0
        assign(fall, slope.gradient)
        differentiate(
            data, routines, settings, parameters, work, theta, positions, row_weight, slope, refresh
        )
        add_multiple(fall, -1.0, slope.gradient)
        curvature = dot(step, fall)
        if curvature > 0:
            assign(memory.steps[count % _MEMORY], step)
            assign(memory.falls[count % _MEMORY], fall)
            solve(slope.factor, fall)  # scale = s'y / (y' I^-1 y), as Oren and Spedicato's
            scale = max(curvature / dot(memory.falls[count % _MEMORY], fall), _LEAST_SCALE)
            count += 1
        elif iteration > first:  # no curvature is in sight, so go further
            scale *= 2

        direction, before = _direction(slope, memory, count, scale), theta.copy()
        add_multiple(direction[: len(gate)], -dot(slope.normal, direction), gate)
        promised, length, gain = dot(slope.gradient, direction), 1.0, 0.0
        for trial in range(_TRIALS + 1):
            assign(theta, before)
            if trial < _TRIALS and promised > 0:
                add_multiple(theta, length, direction)
            else:
                length = 0.0
            unpack(theta, positions, routines, settings, parameters)
            gain = evaluate(data, routines, settings, parameters, work) - history[iteration]
            if length == 0 or gain >= _SUFFICIENT_GAIN * length * promised:
                break
            # To the top of the parabola with this slope and this gain, but by a tenth at most.
            shrinkage = 0.5 * length * promised / (length * promised - gain)
            length *= shrinkage if shrinkage > 0.1 else 0.1
        if length == 0:
            break

        assign(theta, gate)  # which the bound may have drawn back
        assign(step, theta)
        add_multiple(step, -1.0, before)
        iteration += 1
        # NPMLE's own step is costly, so it waits until these gain less than it last did.
        errors_turn = routines.nonparametric and gain < errors_gain
        if errors_turn:
            cm_step_1_errors(data, routines, settings, parameters, work)
        objective = team_sum(routines.team, dot(data.unit_weight, work.log_likelihood)) + penalty
        history[iteration] = objective
        if errors_turn:
            errors_gain = objective - history[iteration - 1] - gain
        recent_gain = objective - history[max(iteration - _WINDOW, 0)]
        recent_gain = min(recent_gain, (objective - history[iteration - 1]) / _DECISIVE_SHARE)
        if iteration >= _WINDOW and recent_gain <= settings.tol * total_weight:
            break
        if approached(known, objective, work.log_likelihood) >= 0:
            break
    return iteration
