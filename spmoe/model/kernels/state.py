"""What the kernels pass around, all in standardized units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array

MAX_SUPPORT = 32


class Data(NamedTuple):
    """A data set. The first row of each design is the intercept's ones."""

    expert_design: Array  # (d, n)
    gate_design: Array  # (g, n), orthonormal under the weights
    response: Array  # (n,)
    weight: Array  # (n,), positive


class Parameters(NamedTuple):
    """A row per expert. Each family gives `scales` and `shapes` a meaning, and pads with zeros."""

    gate: Array  # (K, g); the last row is zero
    coef: Array  # (K, d)
    scales: Array  # (K, MAX_SUPPORT)
    shapes: Array  # (K, MAX_SUPPORT)
    min_scales: Array  # (K,); fixed during a run


class Errors(NamedTuple):
    """One expert's row of `Parameters`, with its bounds."""

    scales: Array
    shapes: Array
    min_scale: float
    min_df: float


class Settings(NamedTuple):
    """The model's constraints and the stopping rule."""

    tol: float  # per unit of weight
    max_iter: int
    min_df: float = 1.0
    gate_bound: float = 100.0
    firth: bool = False


class Work(NamedTuple):
    """Values per row at the current parameters."""

    gate: Array  # (K, n)
    log_gate: Array  # (K, n)
    residual: Array  # (K, n)
    log_error_density: Array  # (K, n)
    posterior: Array  # (K, n)
    log_likelihood: Array  # (n,)
    log_factor: Array  # (n,), of the expert in hand; see `Rows`
    row_weight: Array  # (n,), of the regression in hand
    scratch: Array  # (n,); any kernel may overwrite it


class Rows(NamedTuple):
    """What one expert's error distribution is fitted to."""

    residual: Array
    weight: Array
    posterior: Array
    # log(gate / likelihood): with the log error density added, it is the log posterior.
    log_factor: Array


def padded(rows: Sequence[Sequence[float] | Array]) -> Array:
    matrix = np.zeros((len(rows), MAX_SUPPORT))
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
