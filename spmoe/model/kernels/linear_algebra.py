"""Products over the rows of a design, and small symmetric systems.

BLAS is not used: at these sizes a call costs more than the work, and results would vary with its
number of threads.
"""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.team import team_sum_in_place

BLOCK = 2048  # rows of data that stay in the CPU's cache while all pairs of variables are summed
_NEGLIGIBLE_PIVOT = 1e-13


@kernel
def zeros(length: int) -> Array:
    return np.zeros(length)


@kernel
def zero_matrix(n_rows: int, n_columns: int) -> Array:
    return np.zeros((n_rows, n_columns))


@kernel
def assign(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def add_multiple(target: Array, multiple: float, values: Array) -> None:
    for i in range(len(target)):
        target[i] += multiple * values[i]


@kernel
def total(values: Array) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def support_size(scales: Array) -> int:
    """Count an expert's scales, which are padded with zeros."""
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
def dot_each(design: Array, values: Array, out: Array) -> None:
    """Fill `out` (d,) with X'values, by four variables at a time so that their loads overlap."""
    last = len(design) - 1
    out[0] = total(values)  # the intercept's
    for j in range(1, len(design), 4):
        second, third, fourth = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = design[j], design[second], design[third], design[fourth]
        by_a = by_b = by_c = by_d = 0.0
        for i in range(len(values)):
            by_a, by_b = by_a + values[i] * a[i], by_b + values[i] * b[i]
            by_c, by_d = by_c + values[i] * c[i], by_d + values[i] * d[i]
        out[j], out[second], out[third], out[fourth] = by_a, by_b, by_c, by_d


@kernel
def linear_predictor(design: Array, coef: Array, out: Array) -> None:
    """Fill `out` (n,) with X coef, for a design (d, n) whose first row is ones."""
    for start in range(0, len(out), BLOCK):
        part = out[start : start + BLOCK]
        intercept = coef[0]
        for i in range(len(part)):
            part[i] = intercept
        fours_end = len(coef) - (len(coef) - 1) % 4
        for j in range(1, fours_end, 4):  # four variables for each load and store of `out`
            a, b = design[j, start:], design[j + 1, start:]
            c, d = design[j + 2, start:], design[j + 3, start:]
            by_a, by_b, by_c, by_d = coef[j], coef[j + 1], coef[j + 2], coef[j + 3]
            for i in range(len(part)):
                part[i] += by_a * a[i] + by_b * b[i] + by_c * c[i] + by_d * d[i]
        for j in range(fours_end, len(coef)):
            variable, slope = design[j, start : start + BLOCK], coef[j]
            for i in range(len(part)):
                part[i] += slope * variable[i]


@kernel
def residuals(design: Array, response: Array, coef: Array, out: Array) -> None:
    linear_predictor(design, coef, out)
    for i in range(len(out)):
        out[i] = response[i] - out[i]


@kernel
def _nine_products(design: Array, w: Array, start: int, j: int, m: int) -> tuple[float, ...]:
    """Three variables by three, so that each value loaded serves three products."""
    last = len(design) - 1
    a, b, c = design[j, start:], design[min(j + 1, last), start:], design[min(j + 2, last), start:]
    x, y, z = design[m, start:], design[min(m + 1, last), start:], design[min(m + 2, last), start:]
    ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
    for i in range(len(w)):
        wa, wb, wc = w[i] * a[i], w[i] * b[i], w[i] * c[i]
        ax, ay, az = ax + wa * x[i], ay + wa * y[i], az + wa * z[i]
        bx, by, bz = bx + wb * x[i], by + wb * y[i], bz + wb * z[i]
        cx, cy, cz = cx + wc * x[i], cy + wc * y[i], cz + wc * z[i]
    return ax, ay, az, bx, by, bz, cx, cy, cz


@kernel
def add_cross_products(
    design: Array, weight: Array, values: Array, gram: Array, vector: Array
) -> None:
    """Add X'WX to `gram` and X'values to `vector`, in one pass over the design.

    design: (d, n). weight, values: (n,). gram: (d, d). vector: (d,), or empty to leave it out.
    """
    size = len(gram)
    for start in range(0, len(weight), BLOCK):
        w = weight[start : start + BLOCK]
        stop = start + len(w)
        for j in range(len(vector)):
            vector[j] += dot(values[start:stop], design[j, start:stop])
        for j in range(0, size, 3):
            for m in range(0, j + 1, 3):
                sums = _nine_products(design, w, start, j, m)
                for a in range(min(3, size - j)):
                    for b in range(min(3, j + a + 1 - m)):
                        gram[j + a, m + b] += sums[3 * a + b]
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


@kernel
def weighted_least_squares(
    design: Array, weight: Array, residual: Array, coef: Array, scratch: Array, team: int
) -> None:
    """Add (X'WX)^-1 X'W residual to `coef`, which takes it to the weighted fit.

    design: (d, n). weight, residual, scratch: (n,). coef: (d,).
    Solving for the change keeps accuracy, and leaves alone what the weighted rows cannot tell.
    """
    size = len(coef)
    sums = zero_matrix(size + 1, size)
    gram, change = sums[:size], sums[size]
    for i in range(len(weight)):
        scratch[i] = weight[i] * residual[i]
    add_cross_products(design, weight, scratch, gram, change)
    team_sum_in_place(team, sums)
    cholesky(gram)
    solve(gram, change)
    for j in range(size):
        coef[j] += change[j]
