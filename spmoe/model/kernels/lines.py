"""Regression lines from a partition of the rows, for starting values and the pilot scale."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array
from spmoe.model.kernels.examples import DATA, LABELS, MATRIX, PARTITIONS, VECTOR
from spmoe.model.kernels.jit import entry_point, kernel
from spmoe.model.kernels.linear_algebra import (
    dot,
    residuals,
    total,
    weighted_least_squares,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import Data
from spmoe.model.kernels.vector_math import log

# With this c, u^2 / (u^2 + c^2) has mean 1/2 for a standard Normal u.
_TUNING = 0.612
_TRIAL_ITERATIONS = 4
_NO_TEAM: Any = np.int64(0)  # for a literal, numba would compile the callee again
_SCALE_TOL = 0.005
_WITHIN_PRECISION = 2.5  # a part that the covariates mark off has about 0.4 of the whole's variance


class Lines(NamedTuple):
    scale: float  # the M-scale of the distances to the nearest line
    loss: float
    nearest: Array  # (n,)
    squared_distance: Array  # (n,)


@kernel
def _refine(
    data: Data,
    coef: Array,
    scale: float,
    floor: float,
    iterations: int,
    nearest: Array,
    square: Array,
) -> float:
    """Alternate between assigning rows, updating the scale and refitting. Return the scale.

    With e_i the distance to the nearest line, the M-scale s solves

        sum_i w_i e_i^2 / (e_i^2 + (c s)^2) = target,   about half of the total weight.

    Changes `coef` (lines, d). Fills `nearest` and `square`, both (n,), with that line and e^2.
    """
    design, weight = data.expert_design, data.weight
    (n_lines, size), n = coef.shape, len(weight)
    residual, row_weight, scratch = zero_matrix(n_lines, n), zeros(n), zeros(n)
    total_weight = total(weight)
    # Each coefficient can fit one row exactly.
    target = 0.5 * total_weight * max(1 - n_lines * size / n, 0.25)
    for _ in range(iterations):
        for k in range(n_lines):
            residuals(design, data.response, coef[k], residual[k])
            for i in range(n):
                closer = (k == 0) | (residual[k, i] * residual[k, i] < square[i])
                nearest[i] = k if closer else nearest[i]
                square[i] = residual[k, i] * residual[k, i] if closer else square[i]
        before = scale
        for _ in range(2):
            tuning_squared, loss = (_TUNING * scale) ** 2, 0.0
            for i in range(n):
                loss += weight[i] * square[i] / (square[i] + tuning_squared)
            # Exact if the residuals are all of one size, and never an overshoot.
            odds = (
                loss
                / max(total_weight - loss, 1e-9 * total_weight)
                * (total_weight - target)
                / target
            )
            scale = max(scale * math.sqrt(odds), floor)
        if abs(scale - before) < _SCALE_TOL * scale:
            break
        # Wider than for the scale, so that a line can still be drawn to rows it misses.
        tuning_squared = (2 * scale) ** 2
        for k in range(n_lines):
            for i in range(n):
                downweight = tuning_squared / (square[i] + tuning_squared)
                row_weight[i] = weight[i] * downweight * downweight if nearest[i] == k else 0.0
            weighted_least_squares(design, row_weight, residual[k], coef[k], scratch, _NO_TEAM)
    return scale


@kernel
def _loss(weight: Array, square: Array, scale: float) -> float:
    """Return the mean log distance to the nearest line, in which every row has a say."""
    result = 0.0
    for i in range(len(weight)):
        result += weight[i] * log(square[i] + scale * scale)
    return 0.5 * result / total(weight)


@entry_point(DATA, VECTOR, PARTITIONS, 0, 0.0, 0, VECTOR, VECTOR)
def _best_lines(
    data: Data,
    clipped: Array,
    partitions: NDArray[np.int64],
    n_lines: int,
    floor: float,
    iterations: int,
    nearest: Array,
    square: Array,
) -> tuple[float, float]:
    size, n = data.expert_design.shape
    row_weight = zeros(n)
    spread = math.sqrt(dot(clipped, clipped) / n) + floor
    best, best_scale, best_loss = zero_matrix(n_lines, size), spread, math.inf
    for labels in partitions:
        coef = zero_matrix(n_lines, size)
        for k in range(n_lines):
            for i in range(n):
                row_weight[i] = data.weight[i] if labels[i] == k else 0.0
            weighted_least_squares(
                data.expert_design, row_weight, clipped, coef[k], square, _NO_TEAM
            )
        scale = _refine(
            data, coef, spread, floor, min(iterations, _TRIAL_ITERATIONS), nearest, square
        )
        loss = _loss(data.weight, square, scale)
        if loss < best_loss - 1e-9:
            best, best_scale, best_loss = coef, scale, loss
    scale = _refine(data, best, best_scale, floor, iterations, nearest, square)
    return scale, _loss(data.weight, square, scale)


def fit_lines(
    data: Data,
    clipped: Array,
    partitions: NDArray[np.int64],
    n_lines: int,
    floor: float,
    iterations: int,
) -> Lines:
    """Refine each partition a little, and the most promising one until its scale settles.

    The first lines are least-squares fits to `clipped`, the response without its extremes.
    """
    nearest, square = np.zeros((2, len(clipped)))
    found = _best_lines(data, clipped, partitions, n_lines, floor, iterations, nearest, square)
    return Lines(*found, nearest, square)


@entry_point(DATA, MATRIX, MATRIX, MATRIX, VECTOR)
def fit_to_membership(
    data: Data, membership: Array, gate: Array, coef: Array, spread: Array
) -> None:
    """Fill zeros with a rough gate, least-squares experts and their mean absolute residuals.

    membership: (K, n). gate: (K, g). coef: (K, d). spread: (K,).
    """
    n_experts, n = membership.shape
    weight, residual = zeros(n), zeros(n)
    for k in range(n_experts):
        for i in range(n):
            weight[i] = data.weight[i] * membership[k, i]
        mass = total(weight)
        # Linear discriminant analysis: the design is whitened, so a part's mean is its slope.
        gate[k, 0] = math.log(mass)
        for j in range(1, gate.shape[1]):
            centre = dot(data.gate_design[j], weight) / mass
            gate[k, j] = _WITHIN_PRECISION * centre
            gate[k, 0] -= 0.5 * _WITHIN_PRECISION * centre * centre
        weighted_least_squares(
            data.expert_design, weight, data.response, coef[k], residual, _NO_TEAM
        )
        residuals(data.expert_design, data.response, coef[k], residual)
        for i in range(n):
            residual[i] = abs(residual[i])
        spread[k] = dot(weight, residual) / mass
    for k in range(n_experts):
        for j in range(gate.shape[1]):
            gate[k, j] -= gate[n_experts - 1, j]


@entry_point(MATRIX, MATRIX, 0, LABELS)
def nearest_centres(
    points: Array, centres: Array, iterations: int, labels: NDArray[np.int64]
) -> None:
    """Fill `labels` (n,) by a few rounds of k-means on `points` (p, n), from `centres` (K, p)."""
    size, n = points.shape
    least, distance = zeros(n), zeros(n)
    for _ in range(iterations):
        for k in range(len(centres)):
            for i in range(n):
                distance[i] = 0.0
            for j in range(size):
                centre = centres[k, j]
                for i in range(n):
                    distance[i] += (points[j, i] - centre) * (points[j, i] - centre)
            for i in range(n):
                if k == 0 or distance[i] < least[i]:
                    labels[i], least[i] = k, distance[i]
        for k in range(len(centres)):
            for i in range(n):
                distance[i] = labels[i] == k
            count = total(distance) + 1
            for j in range(size):
                centres[k, j] = (centres[k, j] + dot(points[j], distance)) / count
