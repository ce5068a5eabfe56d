"""What the kernels pass around, all in standardized units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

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


class Settings(NamedTuple):
    """The model's constraints and the stopping rule."""

    min_scale: float
    tol: float  # per unit of weight
    max_iter: int
    family: int = 0
    min_df: float = 1.0
    gate_bound: float = np.inf
    firth: bool = False


class Work(NamedTuple):
    """Values per row at the current parameters."""

    gate: Array  # (K, n)
    log_gate: Array  # (K, n)
    residual: Array  # (K, n)
    log_error_density: Array  # (K, n)
    posterior: Array  # (K, n)
    log_likelihood: Array  # (n,)
    scratch: Array  # (3, n)


class Rows(NamedTuple):
    """What one expert's error distribution is fitted to."""

    residual: Array
    weight: Array
    posterior: Array
    # log(gate / likelihood): with the log error density added, it is the log posterior.
    log_factor: Array
