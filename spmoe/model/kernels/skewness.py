"""CM-step 3 for two-piece errors: one Newton step for an expert's line and skewness together.

The two are strongly correlated, so that steps in each by turns would crawl. With u and c as in
`response.py`, a row's log-likelihood is log f(u). If p is its precision and s = p r its score by
the line, then with p c^2 held fixed as in an EM step,

    score by gamma = s |u|,   information by (line, gamma) = p [[1, 2 |u|], [2 |u|, 3 u^2]].

So |u| acts much as a further regressor.
"""

import math
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    add_cross_products,
    cholesky,
    dot,
    linear_predictor,
    solve,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.response import count_exact, log_likelihoods, stretch, working_rows
from spmoe.model.kernels.spread import divide_by_spread
from spmoe.model.kernels.state import LOG_TAIL, Errors, Routines, Rows
from spmoe.model.kernels.team import team_sum, team_sum_in_place

_MAX_HALVINGS = 20
_SUFFICIENT_GAIN = 0.05  # the share of its predicted gain that a step must achieve
_NEGLIGIBLE_GAIN = 1e-15  # per unit of weight
# The least share of gamma's information that is left once the line is allowed for. At a Normal
# optimum it is 0.15. Far from one it can be negative, and the step would then go downhill.
_LEAST_SHARE = 0.05


class _Quadratic(NamedTuple):
    """The score and information of sum w z log f(u), by the coefficients and by gamma."""

    line_score: Array  # (d,)
    skewness_score: float
    line_information: Array  # (d, d)
    cross_information: Array  # (d,)
    skewness_information: float


@inlined
def _quadratic(
    routines: Routines, design: Array, rows: Rows, errors: Errors, residual: Array, size: int
) -> _Quadratic:
    u, n, exact = rows.residual, len(residual), count_exact(rows)
    precision, score, cross = zeros(n), residual.copy(), zeros(n)
    working_rows(routines, rows.censored, score, errors, precision, cross)
    skewness_score = skewness_information = 0.0
    for i in range(n):
        share, distance = rows.weight[i] * rows.posterior[i], abs(u[i])
        precision[i] *= share
        score[i] *= precision[i]
        # For an exact row this is 2 p |u|. It fades for a limit that is too far off to matter.
        score_size = abs(score[i]) / stretch(u[i], rows.skewness)
        cross[i] = min(precision[i] * distance, score_size) + score_size
        skewness_score += score[i] * distance
        skewness_information += (cross[i] + score_size) * distance
    for i in range(exact, n):  # a tail, c T or c T + 1 - c, also depends on gamma through c
        side, log_tail = rows.censored.side[i - exact], rows.censored.values[LOG_TAIL, i - exact]
        c = stretch(side * u[i], side * rows.skewness)
        through_c = side / c * (1.0 if side * u[i] > 0 else math.expm1(-log_tail))
        skewness_score += rows.weight[i] * rows.posterior[i] * through_c
        skewness_information += rows.weight[i] * rows.posterior[i] * through_c**2
    divide_by_spread(rows.inverse_spread, precision, 2)
    divide_by_spread(rows.inverse_spread, score, 1)
    divide_by_spread(rows.inverse_spread, cross, 1)
    sums = zero_matrix(size + 2, size)
    line_information, line_score, cross_information = sums[:size], sums[size], sums[size + 1]
    add_cross_products(design, precision, score, line_information, line_score)
    for j in range(size):
        cross_information[j] = dot(cross, design[j])
    team_sum_in_place(rows.team, sums)
    return _Quadratic(
        line_score=line_score,
        skewness_score=team_sum(rows.team, skewness_score),
        line_information=line_information,
        cross_information=cross_information,
        skewness_information=team_sum(rows.team, skewness_information),
    )


@inlined
def _newton_step(model: _Quadratic, skewness: float, bound: float) -> tuple[Array, float]:
    """Return the changes in the coefficients and in gamma, which stays within its bounds."""
    cholesky(model.line_information)
    change, per_skewness = model.line_score.copy(), model.cross_information.copy()
    solve(model.line_information, change)
    solve(model.line_information, per_skewness)
    information = max(
        model.skewness_information - dot(model.cross_information, per_skewness),
        _LEAST_SHARE * model.skewness_information + 1e-300,
    )
    target = skewness + (model.skewness_score - dot(model.cross_information, change)) / information
    skewness_change = min(max(target, -bound), bound) - skewness
    for j in range(len(change)):
        change[j] -= per_skewness[j] * skewness_change
    return change, skewness_change


@kernel
def _objective(routines: Routines, rows: Rows, errors: Errors, residual: Array) -> float:
    values = zeros(len(residual))
    log_likelihoods(routines, rows.censored, residual, errors, values)
    result = 0.0
    for i in range(len(values)):
        result += rows.weight[i] * rows.posterior[i] * values[i]
    return team_sum(rows.team, result)


@kernel
def update_line_and_skewness(
    routines: Routines, design: Array, rows: Rows, errors: Errors, coef: Array
) -> None:
    """Take the step, halved until it gains enough. Changes `coef` (d,) and `errors.skewness`."""
    n, skewness = len(rows.residual), rows.skewness
    residual, trial = zeros(n), zeros(n)
    for i in range(n):
        residual[i] = rows.residual[i] * stretch(rows.residual[i], skewness)
    model = _quadratic(routines, design, rows, errors, residual, len(coef))
    change, skewness_change = _newton_step(model, skewness, errors.max_skewness)
    predicted_gain = dot(model.line_score, change) + model.skewness_score * skewness_change
    negligible = _NEGLIGIBLE_GAIN * team_sum(rows.team, dot(rows.weight, rows.posterior))
    before, step = _objective(routines, rows, errors, residual), 1.0
    for _ in range(_MAX_HALVINGS):
        if not step * predicted_gain > negligible:
            break
        linear_predictor(design, change, trial)
        divide_by_spread(rows.inverse_spread, trial, 1)
        for i in range(n):
            trial[i] = residual[i] - step * trial[i]
        errors.skewness[0] = skewness + step * skewness_change
        gain = _objective(routines, rows, errors, trial) - before
        if gain >= _SUFFICIENT_GAIN * step * predicted_gain:
            for j in range(len(coef)):
                coef[j] += step * change[j]
            return
        step /= 2
    errors.skewness[0] = skewness
