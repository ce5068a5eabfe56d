"""A small convex quadratic program over probability vectors, by the active-set method."""

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import cholesky, dot, solve, total, zero_matrix, zeros

_PROXIMITY = 1e-11  # a pull to the starting point, which decides between near-identical columns


@kernel
def minimize_on_simplex(hessian: Array, linear: Array, start: Array, mass: float) -> Array:
    """Minimize x'Hx / 2 - linear'x over x >= 0 with sum 1. `mass` is a typical size of H."""
    size = len(start)
    matrix, pull = hessian.copy(), linear.copy()
    for j in range(size):
        ridge = _PROXIMITY * (matrix[j, j] + mass)
        matrix[j, j] += ridge
        pull[j] += ridge * start[j]
        for m in range(size):
            matrix[j, m] += mass  # constant on the simplex, and makes the matrix definite

    point, free = start.copy(), np.ones(size, np.bool_)
    factor, target, ones = zero_matrix(size, size), zeros(size), zeros(size)
    for _ in range(5 * size):
        for j in range(size):
            for m in range(size):
                factor[j, m] = matrix[j, m] if free[j] and free[m] else 0.0
            target[j], ones[j] = pull[j], 1.0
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
        entering, steepest = -1, 1e-12 * mass
        for j in range(size):
            descent = pull[j] + multiplier - dot(matrix[j], point)
            if not free[j] and descent > steepest:
                entering, steepest = j, descent
        if entering < 0:
            break
        free[entering] = True
    return point
