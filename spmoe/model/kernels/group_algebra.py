"""A small matrix for each of G groups, which are the last axis. See `random_effects.py`."""

import math

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import add_multiple
from spmoe.model.kernels.vector_math import log


@kernel
def fill_loadings(random_design: Array, relative: Array, loadings: Array) -> None:
    """Fill `loadings`, (q, q, G), with (R Lambda)'. `relative` has the rows of Lambda in turn."""
    q = len(loadings)
    for b in range(q):
        for a in range(q):
            fill(loadings[b, a], 0.0)
            for i in range(a, q):  # R is upper triangular
                add_multiple(loadings[b, a], relative[i * q + b], random_design[a, i])


@kernel
def factorize(loadings: Array, factor: Array, log_jacobian: Array) -> None:
    """Cholesky's method for L, in all groups at once. `log_jacobian` gets -log|L|."""
    fill(log_jacobian, 0.0)
    for a in range(len(factor)):
        for b in range(a + 1):
            entry = factor[a, b]
            fill(entry, 1.0 if a == b else 0.0)
            for i in range(len(factor)):
                add_products(entry, 1.0, loadings[i, a], loadings[i, b])
            for i in range(b):
                add_products(entry, -1.0, factor[a, i], factor[b, i])
            if b < a:
                multiply(entry, factor[b, b])
        pivot = factor[a, a]
        for g in range(len(pivot)):  # only rounding can take a pivot below one
            pivot[g] = 1 / math.sqrt(pivot[g] if pivot[g] > 1 else 1.0)
            log_jacobian[g] += log(pivot[g])


@kernel
def decorrelate(factor: Array, values: Array) -> None:
    """Multiply `values`, (q, G), by L^-1 in place."""
    for a in range(len(factor)):
        for b in range(a):
            add_products(values[a], -1.0, factor[a, b], values[b])
        multiply(values[a], factor[a, a])


@kernel
def fill(target: Array, value: float) -> None:
    for g in range(len(target)):
        target[g] = value


@kernel
def multiply(target: Array, factors: Array) -> None:
    for g in range(len(target)):
        target[g] *= factors[g]


@kernel
def add_products(target: Array, sign: float, left: Array, right: Array) -> None:
    for g in range(len(target)):
        target[g] += sign * left[g] * right[g]
