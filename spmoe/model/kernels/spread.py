"""A spread that differs between rows: expert k's error in row i is s_ik times one of f_k, where

    log s_ik = z_i'delta_k,   held within a bound so that the likelihood is finite.

The families see only r_ik / s_ik. An exact row's density gains the factor 1 / s_ik, and a censored
row's tail does not. Quasi-Newton steps move delta. Without a spread, every array here is empty.
"""

import math

from spmoe.model.arrays import Array
from spmoe.model.blocks import SPREAD
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import linear_predictor
from spmoe.model.kernels.state import Observed, Work
from spmoe.model.kernels.vector_math import exp

_LOWEST, _HIGHEST = SPREAD.bounds
_WITHIN = math.exp(-_HIGHEST) * (1 + 1e-9), math.exp(-_LOWEST) * (1 - 1e-9)  # of 1 / s


@kernel
def standardize(data: Observed, delta: Array, work: Work, k: int) -> None:
    """Divide `work.residual[k]` by s, and fill row k of `inverse_spread` and `log_jacobian`."""
    inverse, jacobian, residual = work.inverse_spread[k], work.log_jacobian[k], work.residual[k]
    linear_predictor(data.spread_design, delta, inverse)
    for i in range(len(inverse)):
        inverse[i] = -min(max(inverse[i], _LOWEST), _HIGHEST)
    for i in range(len(jacobian)):
        jacobian[i] = 0.0
    for i in range(len(inverse) - len(data.side)):
        jacobian[data.unit_of_row[i] if len(data.unit_of_row) else i] += inverse[i]
    for i in range(len(inverse)):
        inverse[i] = exp(inverse[i])
        residual[i] *= inverse[i]


@kernel
def add_jacobian(work: Work, k: int, of_units: Array) -> None:
    jacobian = work.log_jacobian[k]
    for i in range(len(jacobian)):
        of_units[i] += jacobian[i]


@kernel
def divide_by_spread(inverse_spread: Array, values: Array, power: int) -> None:
    """Turn derivatives by a standardized line into those by the line: a power for each order."""
    for _ in range(power):
        for i in range(len(inverse_spread)):
            values[i] *= inverse_spread[i]


@kernel
def multiply_by_spread(inverse_spread: Array, values: Array) -> None:
    for i in range(len(inverse_spread)):
        values[i] /= inverse_spread[i]


@kernel
def scores(
    data: Observed, work: Work, k: int, line_score: Array, out: Array, weight: Array
) -> None:
    """Turn the standardized residuals u in `out` into w z dl / d log s, and fill in their `weight`.

    With `line_score` = w z dl / d line, that is line_score * u, less w z for an exact row. The
    weight is 2 w z, the information under Normal errors. A row at the bound has neither.
    """
    inverse, posterior, n_exact = (
        work.inverse_spread[k],
        work.posterior[k],
        len(out) - len(data.side),
    )
    for i in range(len(out)):
        free, share = _WITHIN[0] < inverse[i] < _WITHIN[1], data.weight[i] * posterior[i]
        out[i] = free * (line_score[i] * out[i] - (share if i < n_exact else 0.0))
        weight[i] = free * 2 * share
