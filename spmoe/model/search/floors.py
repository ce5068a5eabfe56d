"""With few rows for each coefficient, no part of an expert's density may be narrow.

A line with d coefficients can be laid through d rows. A narrow scale, or the steep side of skewed
errors, rewards that, and the fit then follows those rows and claims a precision that it lacks. So
an expert with r rows for each coefficient has the floor

    f = 1 - (r / 20)^2,   or zero from r = 20.

Its scales are at least f times a robust scale that allows for the degrees of freedom, and its
skewness is at most 1 - f of the usual bound. With random effects there is no floor, since a scale
then belongs to a whole group.
"""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.search import constants
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run

_CORNER = 1.345  # Huber's, for 95% efficiency under Normal errors
_CLIPPED_VARIANCE = 0.7101645  # E min(Z^2, corner^2), for a standard Normal Z
_MOST_ITERATIONS, _SETTLED = 50, 1e-4


def floors(rows: StandardRows, sizes: Array) -> Array:
    """Return f, (K,), for experts with this many exact rows."""
    n_coefficients = rows.coefficients_each(len(sizes)) - rows.n_only_censored
    if rows.is_sample or rows.n_random:
        return np.zeros(len(sizes))
    if n_coefficients <= constants.FEW_COEFFICIENTS:
        sizes = np.maximum(sizes, rows.frequencies.sum() / len(sizes))
    shortage = 1 - (sizes / (n_coefficients * constants.AMPLE_ROWS_PER_COEFFICIENT)) ** 2
    return np.maximum(shortage, 0.0)


def lacks_floors(run: Run, rows: StandardRows) -> bool:
    return not run.has_floors and bool(floors(rows, run.sizes).any())


def set_floors(run: Run, optimizer: Optimizer) -> None:
    """Raise the run's bounds to the floors that its posterior gives. It must then climb again."""
    rows, parameters = optimizer.rows, run.parameters
    weights = optimizer.posterior(run) * rows.frequencies
    parameters.floors[:] = floors(rows, weights.sum(axis=1))
    run.has_floors = True
    if optimizer.family.weighs_rows:
        inverse_spreads = np.exp(-rows.log_spreads(parameters.spread))
        for k in np.flatnonzero(parameters.floors):
            least = least_scale(rows, weights[k], parameters.floors[k], inverse_spreads[k])
            parameters.min_scales[k] = max(parameters.min_scales[k], least)


def least_scale(
    rows: StandardRows, weight: Array, floor: float, inverse_spread: Array | float = 1.0
) -> float:
    """Return `floor` times the scale s of Huber's proposal 2, for rows of this `weight`, (n,).

    With Huber's regression and its corner c, s solves sum w min(r^2, c^2 s^2) = (sum w - d) k s^2,
    where k makes it consistent for Normal errors. The result is at most the root mean square of the
    least-squares residuals, so that a family still holds the Normal fit.
    """
    design, response = rows.data.expert_design * inverse_spread, rows.data.response * inverse_spread

    def residuals(weight: Array) -> Array:
        weighted = design * weight
        return response - np.linalg.lstsq(weighted @ design.T, weighted @ response)[0] @ design

    residual, total = residuals(weight), weight.sum()
    df = total - len(design) + rows.n_only_censored
    if df < 1:
        return 0.0
    scale = least_squares = math.sqrt(weight @ residual**2 / total)
    for _ in range(_MOST_ITERATIONS if scale > 0 else 0):
        squares = weight @ np.minimum(residual**2, (_CORNER * scale) ** 2)
        before, scale = scale, math.sqrt(squares / (df * _CLIPPED_VARIANCE))
        if not abs(scale - before) > _SETTLED * scale > 0:
            break
        residual = residuals(weight / np.maximum(np.abs(residual) / (_CORNER * scale), 1.0))
    return min(floor * scale, least_squares)
