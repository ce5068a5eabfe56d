"""What the kernels pass around, all in standardized units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array, Positions

MAX_SUPPORT = 32
MANY_ROWS = 2000  # from here on, a family may update its errors in another way


class Data(NamedTuple):
    """A data set. The first row of each design is the intercept's ones."""

    expert_design: Array  # (d, n)
    gate_design: Array  # (g, n), orthonormal under the weights
    response: Array  # (n,)
    weight: Array  # (n,), positive


class Observed(NamedTuple):
    """`Data` as the ECM loop sees it. Censored rows come last, and the gate works on units."""

    expert_design: Array  # (d, n)
    response: Array  # (n,)
    weight: Array  # (n,)
    side: Array  # (censored rows,): 1 if the response is at least its value, and -1 if at most
    gate_design: Array  # (g, units)
    unit_weight: Array  # (units,)
    unit_of_row: Positions  # (n,), or empty if each row is its own unit


class Routines(NamedTuple):
    """The addresses of the plug-ins, or zero for those that a fit does not need."""

    log_density: int
    precision: int
    update: int
    project: int
    nonparametric: bool
    tails: int = 0
    scale_tails: int = 0
    group_gain: int = 0
    firth: int = 0
    team: int = 0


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


class Censored(NamedTuple):
    """What `response.py` needs for the censored rows."""

    side: Array
    values: Array  # (3, censored rows); any kernel may overwrite it
    tails: int
    scale_tails: int


class Work(NamedTuple):
    """Values per row or unit at the current parameters."""

    gate: Array  # (K, units), while the gate is updated; it borrows `log_error_density`
    log_gate: Array  # (K, units)
    residual: Array  # (K, n)
    log_error_density: Array  # (K, n)
    unit_posterior: Array  # (K, units)
    posterior: Array  # (K, n)
    log_likelihood: Array  # (units,)
    log_factor: Array  # (n,), of the expert in hand; see `Rows`
    row_weight: Array  # (n,), of the regression in hand; it shares memory with `log_factor`
    scratch: Array  # (n,); any kernel may overwrite it
    censored: Censored


class Outputs(NamedTuple):
    """Arrays that Python makes and the ECM loop fills."""

    history: Array  # the objective at the start and after each iteration
    posterior: Array  # (K, n)
    log_likelihood: Array  # (units,)


class Rows(NamedTuple):
    """What one expert's error distribution is fitted to."""

    residual: Array
    weight: Array
    posterior: Array
    # For NPMLE: with the row's log-likelihood under the expert added, it is the log posterior.
    log_factor: Array
    censored: Censored
    unit_of_row: Positions
    group_gain: int
    team: int  # see `team.py`


def plain_rows(residual: Array, weight: Array) -> Rows:
    """Return exact, ungrouped rows that all belong to one expert."""
    n, none = len(residual), Censored(np.zeros(0), np.zeros((3, 0)), 0, 0)
    return Rows(residual, weight, np.ones(n), np.zeros(n), none, np.zeros(0, np.intp), 0, 0)


def padded(rows: Sequence[Sequence[float] | Array]) -> Array:
    matrix = np.zeros((len(rows), MAX_SUPPORT))
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
