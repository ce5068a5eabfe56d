"""NPMLE's step on many rows, taken on a few hundred weighted points that stand for them.

A row enters the step through its residual and its factor c = exp(log_factor). The rows in a narrow
bin of residuals become two points with the same mean and variance. Their weights keep the sums of
c and of its square, and so the gradient and the curvature of the log-likelihood.
"""

import math

from spmoe.model.arrays import Array
from spmoe.model.kernels.constrained_newton import (
    ROUNDING,
    gain_of,
    log_mixture_density,
    newton_step,
)
from spmoe.model.kernels.examples import ROWS, VECTOR
from spmoe.model.kernels.jit import entry_point, inlined, kernel
from spmoe.model.kernels.linear_algebra import BLOCK, assign, total, zero_matrix, zeros
from spmoe.model.kernels.response import count_exact, fill_tails
from spmoe.model.kernels.state import LOG_TAIL, Censored, Errors, Rows
from spmoe.model.kernels.team import team_sum, team_sum_in_place
from spmoe.model.kernels.vector_math import exp, log

_BINS_PER_E_FOLD = 48  # of 1 + |residual| / min_scale
_STEPS = 4  # on the points, which cost little beside a pass over the rows
_MASS, _MASS_TIMES_C, _OFFSET, _SQUARE = range(4)  # the columns of `_bin_sums`
# The kinds of row, each with bins of its own. A large tail is one that holds the mode. Without
# skewness, a lower tail counts as the upper one that mirrors it.
_EXACT, _SMALL_UPPER, _LARGE_UPPER, _SMALL_LOWER, _LARGE_LOWER = range(5)
_KINDS = 5


@kernel
def _edge(index: int, unit: float) -> float:
    return unit * math.expm1(index / _BINS_PER_E_FOLD)


@inlined
def _bin_sums(rows: Rows, unit: float) -> Array:
    """Return each bin's sums of w c, w c^2, w c e and w c e^2, for e the offset from its edge.

    The shape is (kinds of row * bins, 4).
    """
    n, exact, largest = len(rows.residual), count_exact(rows), 0.0
    for i in range(n):
        largest = max(largest, abs(rows.residual[i]))
    extent = team_sum(rows.team, largest) / unit
    count = int(_BINS_PER_E_FOLD * log(1 + (extent if extent < 1e300 else 0.0))) + 1
    sums, edges = zero_matrix(_KINDS * count, 4), zeros(count)
    for j in range(count):
        edges[j] = _edge(j, unit)
    place, factor = zeros(BLOCK), zeros(BLOCK)
    for start in range(0, n, BLOCK):
        residual, log_factor = rows.residual[start:][:BLOCK], rows.log_factor[start:][:BLOCK]
        for i in range(len(residual)):
            place[i] = _BINS_PER_E_FOLD * log(1 + abs(residual[i]) * (1 / unit))
            factor[i] = exp(log_factor[i])
        for i in range(len(residual)):
            j = min(max(int(place[i]), 0), count - 1)
            offset, mass = abs(residual[i]) - edges[j], rows.weight[start + i] * factor[i]
            if start + i >= exact:
                side = rows.censored.side[start + i - exact]
                if side > 0 or rows.skewness == 0:
                    j += count * (_SMALL_UPPER if side * residual[i] > 0 else _LARGE_UPPER)
                else:
                    j += count * (_SMALL_LOWER if residual[i] < 0 else _LARGE_LOWER)
            sums[j, _MASS] += mass
            sums[j, _MASS_TIMES_C] += mass * factor[i]
            sums[j, _OFFSET] += mass * offset
            sums[j, _SQUARE] += mass * offset * offset
    team_sum_in_place(rows.team, sums)
    return sums


@inlined
def _points(sums: Array, unit: float, rows: Rows) -> tuple[Rows, Array, Array]:
    """Return two points for each bin that has rows, with their w c and their log c."""
    count, n, exact = len(sums) // _KINDS, 0, 0
    most = 2 * len(sums)
    residual, mass, log_factor, side = zeros(most), zeros(most), zeros(most), zeros(most)
    for j in range(len(sums)):
        if sums[j, _MASS_TIMES_C] > 0:
            mean = sums[j, _OFFSET] / sums[j, _MASS]
            spread = math.sqrt(max(sums[j, _SQUARE] / sums[j, _MASS] - mean * mean, 0.0))
            kind = j // count
            below_mode = _LARGE_UPPER <= kind <= _SMALL_LOWER
            centre = (_edge(j % count, unit) + mean) * (-1 if below_mode else 1)
            side[n] = side[n + 1] = -1.0 if kind >= _SMALL_LOWER else 1.0
            residual[n], residual[n + 1] = centre - spread, centre + spread
            mass[n] = mass[n + 1] = sums[j, _MASS] / 2
            log_factor[n] = log_factor[n + 1] = math.log(sums[j, _MASS_TIMES_C] / sums[j, _MASS])
            n += 2
            exact = n if kind == _EXACT else exact
    censored = Censored(
        side=side[exact:n],
        values=zero_matrix(3, n - exact),
        tails=rows.censored.tails,
        scale_tails=rows.censored.scale_tails,
        two_piece_tails=rows.censored.two_piece_tails,
    )
    points = Rows(
        residual=residual[:n],
        skewness=rows.skewness,
        weight=zeros(n),
        posterior=zeros(n),
        log_factor=zeros(n),
        censored=censored,
        unit_of_row=rows.unit_of_row[:0],
        group_gain=0,
        team=0,
        inverse_spread=rows.inverse_spread[:0],
        sizes=None,
    )
    return points, mass[:n], log_factor[:n]


@kernel
def _log_likelihoods(points: Rows, errors: Errors, out: Array) -> None:
    exact, censored = count_exact(points), points.censored
    log_mixture_density(points.residual[:exact], errors, out[:exact])
    if exact < len(out):
        fill_tails(censored, points.residual[exact:], errors)
        assign(out[exact:], censored.values[LOG_TAIL])


@inlined
def _newton_steps(
    points: Rows, mass: Array, log_factor: Array, errors: Errors, posterior_weighted: bool
) -> float:
    """Take a few steps on the points, and return the maximum of D before them.

    `posterior_weighted` raises sum w z log f, whose gain is never above the whole likelihood's.
    """
    own, others, highest = zeros(len(mass)), zeros(len(mass)), 0.0
    for step in range(_STEPS):
        _log_likelihoods(points, errors, own)
        for i in range(len(mass)):
            if step == 0:
                points.log_factor[i] = (
                    -own[i] if posterior_weighted else min(log_factor[i], -own[i])
                )
                points.weight[i] = mass[i] * exp(-points.log_factor[i])
            else:
                points.log_factor[i] -= log(others[i] + exp(points.log_factor[i] + own[i]) + 1e-300)
            points.posterior[i] = min(exp(points.log_factor[i] + own[i]), 1.0)
            others[i] = 1 - points.posterior[i]
        derivative = newton_step(points, errors, own)
        highest = derivative if step == 0 else highest
    return highest


@kernel
def binned_step(rows: Rows, errors: Errors, scratch: Array) -> float:
    """As `newton_step`, on the points. A move is kept only if it gains on the rows themselves."""
    points, mass, log_factor = _points(_bin_sums(rows, errors.min_scale), errors.min_scale, rows)
    rounding, highest = ROUNDING * team_sum(rows.team, total(rows.weight)), 0.0
    for attempt in range(2 if len(mass) else 0):
        trial = Errors(
            errors.scales.copy(),
            errors.shapes.copy(),
            errors.min_scale,
            errors.min_df,
            errors.skewness,
            errors.max_skewness,
        )
        highest = max(highest, _newton_steps(points, mass, log_factor, trial, attempt == 1))
        if team_sum(rows.team, gain_of(rows, trial.scales, trial.shapes, scratch)) >= -rounding:
            assign(errors.scales, trial.scales)
            assign(errors.shapes, trial.shapes)
            break
    return highest


@entry_point(ROWS, 0.0, VECTOR, VECTOR)
def binned_points(rows: Rows, unit: float, residual: Array, weight: Array) -> int:
    """Fill in the points for exact rows of one expert, as far as there is room. Count them all."""
    points, mass, _ = _points(_bin_sums(rows, unit), unit, rows)
    for i in range(min(len(mass), len(weight))):
        residual[i], weight[i] = points.residual[i], mass[i]
    return len(mass)
