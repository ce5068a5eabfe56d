"""Products over the rows of a design, and small symmetric systems.

BLAS is not used: at these sizes a call costs more than the work, and results would vary with its
number of threads.
"""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import allocating_kernel, kernel

BLOCK = 512  # rows of data that stay in the CPU's cache while all pairs of variables are summed
_NEGLIGIBLE_PIVOT = 1e-13


@allocating_kernel
def zeros(length: int) -> Array:
    return np.zeros(length)


@allocating_kernel
def zero_matrix(n_rows: int, n_columns: int) -> Array:
    return np.zeros((n_rows, n_columns))


@kernel
def assign(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def total(values: Array) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def support_size(scales: Array) -> int:
    size = 0
    while size < len(scales) and scales[size] > 0:
        size += 1
    return size


@kernel
def dot(left: Array, right: Array) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@kernel
def linear_predictor(design: Array, coef: Array, out: Array) -> None:
    for start in range(0, len(out), 4 * BLOCK):
        part = out[start : start + 4 * BLOCK]
        intercept = coef[0]
        for i in range(len(part)):
            part[i] = intercept
        for j in range(1, len(coef)):
            variable, slope = design[j, start : start + 4 * BLOCK], coef[j]
            for i in range(len(part)):
                part[i] += slope * variable[i]


@kernel
def residuals(design: Array, response: Array, coef: Array, out: Array) -> None:
    linear_predictor(design, coef, out)
    for i in range(len(out)):
        out[i] = response[i] - out[i]


@kernel
def add_gram(design: Array, weight: Array, gram: Array) -> None:
    """Add the weighted cross-products of the design's variables to `gram`."""
    size = len(gram)
    for start in range(0, len(weight), BLOCK):
        w = weight[start : start + BLOCK]
        stop = start + len(w)
        # Two variables by two, so that each value loaded serves two products.
        for j in range(0, size, 2):
            next_j = min(j + 1, size - 1)
            a, b = design[j, start:stop], design[next_j, start:stop]
            for m in range(0, j + 1, 2):
                next_m = min(m + 1, size - 1)
                c, d = design[m, start:stop], design[next_m, start:stop]
                ac = ad = bc = bd = 0.0
                for i in range(len(w)):
                    wa, wb = w[i] * a[i], w[i] * b[i]
                    ac += wa * c[i]
                    ad += wa * d[i]
                    bc += wb * c[i]
                    bd += wb * d[i]
                gram[j, m] += ac
                if m < j:
                    gram[j, next_m] += ad
                if next_j > j:
                    gram[next_j, m] += bc
                    gram[next_j, next_m] += bd
    for j in range(size):
        for m in range(j):
            gram[m, j] = gram[j, m]


@kernel
def cholesky(matrix: Array) -> float:
    """Factor in place and return the log-determinant.

    A variable that depends on earlier ones gets a zero column, so that `solve` leaves it at zero,
    and the log-determinant is then minus infinity.
    """
    log_determinant = 0.0
    for j in range(len(matrix)):
        pivot = matrix[j, j]
        for m in range(j):
            pivot -= matrix[j, m] ** 2
        usable = pivot > max(_NEGLIGIBLE_PIVOT * matrix[j, j], 1e-250)
        log_determinant += math.log(pivot) if usable else -math.inf
        inverse = 1 / math.sqrt(pivot) if usable else 0.0
        matrix[j, j] = inverse
        for i in range(j + 1, len(matrix)):
            value = matrix[i, j]
            for m in range(j):
                value -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = value * inverse
    return log_determinant


@kernel
def solve(factor: Array, vector: Array) -> None:
    """Solve in place, given the result of `cholesky`, whose diagonal is stored inverted."""
    for j in range(len(vector)):
        value = vector[j]
        for m in range(j):
            value -= factor[j, m] * vector[m]
        vector[j] = value * factor[j, j]
    for j in range(len(vector) - 1, -1, -1):
        value = vector[j] * factor[j, j]
        vector[j] = value
        for m in range(j):
            vector[m] -= factor[j, m] * value


@allocating_kernel
def weighted_least_squares(design: Array, weight: Array, residual: Array, coef: Array) -> None:
    """Move `coef`, whose residuals are given, to the weighted fit. Overwrites `weight`.

    Solving for the change keeps accuracy, and leaves alone what the weighted rows cannot tell.
    """
    size = len(coef)
    gram, change = zero_matrix(size, size), zeros(size)
    add_gram(design, weight, gram)
    for i in range(len(weight)):
        weight[i] *= residual[i]
    for j in range(size):
        change[j] = dot(design[j], weight)
    cholesky(gram)
    solve(gram, change)
    for j in range(size):
        coef[j] += change[j]
