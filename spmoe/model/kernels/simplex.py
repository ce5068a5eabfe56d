"""A small convex quadratic program over probability vectors, by the active-set method."""

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import cholesky, dot, solve, total, zero_matrix, zeros

_RIDGE = 1e-11  # centred on the starting point, it decides between near-identical columns


@kernel
def minimize_on_simplex(hessian: Array, linear: Array, start: Array, magnitude: float) -> Array:
    """Minimize x'Hx / 2 - linear'x over x >= 0 with sum 1. `magnitude` is a typical size of H.

    hessian: (S, S). linear, start and the result: (S,).
    Each round solves for the free coordinates under the sum's Lagrange multiplier. It stops at the
    first coordinate that reaches zero, and fixes it; or else frees the one that promises most.
    """
    size = len(start)
    ridged_hessian, ridged_linear = hessian.copy(), linear.copy()
    for j in range(size):
        ridge = _RIDGE * (ridged_hessian[j, j] + magnitude)
        ridged_hessian[j, j] += ridge
        ridged_linear[j] += ridge * start[j]
        for m in range(size):
            ridged_hessian[j, m] += magnitude  # constant on the simplex, and makes H definite

    point, free = start.copy(), np.ones(size, np.bool_)
    factor, target, ones = zero_matrix(size, size), zeros(size), zeros(size)
    for _ in range(5 * size):
        for j in range(size):
            for m in range(size):
                factor[j, m] = ridged_hessian[j, m] if free[j] and free[m] else 0.0
            target[j], ones[j] = ridged_linear[j], 1.0
        cholesky(factor)
        solve(factor, target)
        solve(factor, ones)
        multiplier = (1 - total(target)) / total(ones)
        step, blocking = 1.0, -1
        for j in range(size):
            target[j] += multiplier * ones[j]
            if target[j] < 0 and point[j] < step * (point[j] - target[j]):
                step, blocking = point[j] / (point[j] - target[j]), j
        for j in range(size):
            point[j] = max(point[j] + step * (target[j] - point[j]), 0.0)
        if blocking >= 0:
            point[blocking], free[blocking] = 0.0, False
            continue
        entering, steepest = -1, 1e-12 * magnitude
        for j in range(size):
            descent = ridged_linear[j] + multiplier - dot(ridged_hessian[j], point)
            if not free[j] and descent > steepest:
                entering, steepest = j, descent
        if entering < 0:
            break
        free[entering] = True
    return point
