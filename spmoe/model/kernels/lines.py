"""An S-estimator of several regression lines: each row counts its residual to the nearest."""

import math

import numpy as np
from numpy.typing import NDArray

from spmoe.model.kernels.jit import entry_point, kernel
from spmoe.model.kernels.linear_algebra import (
    dot,
    residuals,
    total,
    weighted_least_squares,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import Array, Data

# With this c, u^2 / (u^2 + c^2) has mean 1/2 for a standard Normal u.
_TUNING = 0.612
_TRIAL_ITERATIONS = 6


@kernel
def _refine(
    data: Data, coef: Array, scale: float, floor: float, iterations: int, nearest: Array
) -> float:
    """Alternate between assigning rows, updating the scale and refitting. Return the scale."""
    design, weight = data.expert_design, data.weight
    (n_lines, size), n = coef.shape, len(weight)
    residual, square, row_weight = zero_matrix(n_lines, n), zeros(n), zeros(n)
    mass = total(weight)
    # Each coefficient can fit one row exactly.
    target = 0.5 * mass * max(1 - n_lines * size / n, 0.25)
    for _ in range(iterations):
        for k in range(n_lines):
            residuals(design, data.response, coef[k], residual[k])
            for i in range(n):
                closer = (k == 0) | (residual[k, i] ** 2 < square[i])
                nearest[i] = k if closer else nearest[i]
                square[i] = residual[k, i] ** 2 if closer else square[i]
        for _ in range(3):
            knee, loss = (_TUNING * scale) ** 2, 0.0
            for i in range(n):
                loss += weight[i] * square[i] / (square[i] + knee)
            # Exact if the residuals are all of one size, and never an overshoot.
            odds = loss / max(mass - loss, 1e-9 * mass) * (mass - target) / target
            scale = max(scale * math.sqrt(odds), floor)
        knee = (_TUNING * scale) ** 2
        for k in range(n_lines):
            for i in range(n):
                closeness = knee / (square[i] + knee)
                row_weight[i] = weight[i] * closeness**2 if nearest[i] == k else 0.0
            weighted_least_squares(design, row_weight, residual[k], coef[k])
    return scale


@entry_point
def fit_lines(
    data: Data,
    clipped: Array,
    partitions: NDArray[np.int64],
    n_lines: int,
    floor: float,
    iterations: int,
) -> tuple[float, Array]:
    """Refine the most promising partition. Return its scale and each row's nearest line.

    A partition's first lines are least-squares fits to `clipped`, the response without its extremes.
    """
    size, n = data.expert_design.shape
    nearest, row_weight = zeros(n), zeros(n)
    spread = math.sqrt(dot(clipped, clipped) / n) + floor
    best, best_scale = zero_matrix(n_lines, size), math.inf
    for labels in partitions:
        coef = zero_matrix(n_lines, size)
        for k in range(n_lines):
            for i in range(n):
                row_weight[i] = data.weight[i] if labels[i] == k else 0.0
            weighted_least_squares(data.expert_design, row_weight, clipped, coef[k])
        scale = _refine(data, coef, spread, floor, np.int64(_TRIAL_ITERATIONS), nearest)
        if scale < best_scale * (1 - 1e-9):
            best, best_scale = coef, scale
    return _refine(data, best, best_scale, floor, iterations, nearest), nearest
