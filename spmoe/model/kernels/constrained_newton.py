"""The constrained Newton method (Wang, 2007) for a mixing distribution G of Normal scales.

This is CM-step 1 of the paper's Section 3.2. An expert's density is that of equation (1), with S
support points sigma_s and weights omega_s, in `errors.scales` and `errors.shapes`:

    f(r) = sum_s omega_s N(r; sigma_s),   N(r; sigma) = phi(r / sigma) / sigma.

With c_i = z_i / f(r_i), the directional derivative towards a point mass at sigma (Section 2.3) is

    D(sigma) = sum_i w_i c_i N(r_i; sigma) - sum_i w_i z_i,

and G is optimal if and only if D is nowhere positive. A step

1. adds the positive local maxima of D to the support (`_with_peaks`);
2. finds weights from a quadratic model of the log-likelihood (`_newton_weights`);
3. halves the change until the log-likelihood does not fall (`gain_of`);
4. merges close neighbours, and drops the points without weight.

The paper raises the z-weighted log-likelihood. We raise the whole mixture's, in which row i changes
by the factor 1 - z_i + c_i f_new(r_i). Both have the same D, and so the same fixed points. For a
censored row, f and N are tails. With groups, `units.gain` judges the step. With random
effects, a row stands for the m rows of a group by their root mean square, and N is N(r; sigma)^m.

Arrays of `rows` have shape (n,), `points` and `weights` (S,), and `mass` is sum_i w_i z_i.
"""

import math
from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels import units
from spmoe.model.kernels.examples import ERRORS, ROWS, VECTOR
from spmoe.model.kernels.jit import entry_point, inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    BLOCK,
    add_cross_products,
    assign,
    dot,
    support_size,
    total,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.response import count_exact, size_of, tail_ratios
from spmoe.model.kernels.simplex import minimize_on_simplex
from spmoe.model.kernels.state import LOG_TAIL, Errors, Rows
from spmoe.model.kernels.vector_math import HALF_LOG_2PI, exp, log

_GRID_STEP = 0.4  # in log scale; one row's share of the derivative is about 1.5 wide
_MERGE_RATIO = 1.5  # neighbouring scales in a smaller ratio are tried as one
_MAX_HALVINGS = 20
ROUNDING = 2e-15  # in the log-likelihood, per unit of weight
_NEGLIGIBLE_PEAK = 1e-13  # likewise
_MAX_REFINEMENTS = 4
# A scale this many times the largest residual stands for infinity, whose tails are a half.
_FARTHEST = 1e4


class GridPoint(NamedTuple):
    """The directional derivative D at one scale, and its slope in the log scale."""

    log_scale: float
    value: float
    slope: float


@kernel
def _derivative(rows: Rows, log_scale: float, mass: float) -> GridPoint:
    """Return D, and its slope sum_i w_i c_i N(r_i; sigma) m_i (r_i^2 / sigma^2 - 1)."""
    residual, weight, log_factor = rows.residual, rows.weight, rows.log_factor
    precision, offset = math.exp(-2 * log_scale), log_scale + HALF_LOG_2PI
    value = moment = by_size = 0.0
    exact = count_exact(rows)
    for i in range(exact):
        m = size_of(rows.sizes, i)
        square = m * residual[i] * residual[i] * precision
        term = weight[i] * exp(log_factor[i] - m * offset - 0.5 * square)
        value += term
        by_size += term * m
        moment += term * square
    slope = moment - by_size
    if exact < len(residual):
        ratio = rows.censored.values[LOG_TAIL]  # as scratch
        slope += tail_ratios(rows, exact, math.exp(log_scale), ratio)
        value += dot(weight[exact:], ratio)
    return GridPoint(log_scale, value - mass, slope)


@kernel
def _cubic_peak(left: GridPoint, right: GridPoint) -> tuple[float, float]:
    """Return the log scale and height of the interpolating cubic's peak; no peak has no height."""
    width = right.log_scale - left.log_scale
    rise, fall, change = left.slope * width, right.slope * width, right.value - left.value
    size = abs(rise) + abs(fall) + abs(change)
    linear = rise / size
    quadratic, cubic = (3 * change - 2 * rise - fall) / size, (rise + fall - 2 * change) / size
    discriminant = quadratic * quadratic - 3 * cubic * linear
    if not discriminant >= 0:
        return left.log_scale, 0.0
    root = math.sqrt(discriminant)
    place = linear / (root - quadratic) if quadratic < 0 else (root + quadratic) / (-3 * cubic)
    if not 0 < place < 1:
        return left.log_scale, 0.0
    height = left.value + size * place * (linear + place * (quadratic + place * cubic))
    return left.log_scale + place * width, height


@kernel
def _peak(rows: Rows, left: GridPoint, right: GridPoint, mass: float) -> GridPoint:
    """Find a positive peak of D between two grid points, by interpolating until D bears it out."""
    found = GridPoint(left.log_scale, 0.0, 0.0)
    if max(left.value, right.value) > mass and not left.slope > 0 >= right.slope:
        return found  # an unexplained outlier makes D too steep for a cubic, which would ripple
    for _ in range(_MAX_REFINEMENTS):
        log_scale, height = _cubic_peak(left, right)
        if not height > _NEGLIGIBLE_PEAK * mass:
            break
        trial = _derivative(rows, log_scale, mass)
        if trial.value > found.value:
            found = trial
        if abs(trial.value - height) < 0.1 * height:
            break
        left, right = (trial, right) if trial.slope > 0 else (left, trial)
    return found


@inlined
def _end_of_grid(rows: Rows, widest: float, mass: float) -> float:
    """Return the log of a scale beyond which D has no positive peak."""
    largest = 1e-300
    for i in range(len(rows.residual)):
        largest = max(largest, abs(rows.residual[i]))
    end = math.log(max(widest, largest)) + 0.01  # beyond it, every exact row's term falls
    farthest = math.log(max(widest, _FARTHEST * largest))
    if count_exact(rows) < len(rows.residual) and (
        _derivative(rows, end, mass).slope > 0 or _derivative(rows, farthest, mass).value > 0
    ):
        return farthest
    return end


@inlined
def _with_peaks(
    rows: Rows, scales: Array, weights: Array, min_scale: float
) -> tuple[Array, Array, float]:
    """Return the support with D's positive peaks put in at no weight, and D's maximum."""
    size, mass = support_size(scales), dot(rows.weight, rows.posterior)
    last = _end_of_grid(rows, scales[size - 1], mass)
    largest_size = 1.0
    for i in range(len(rows.weight)):
        largest_size = max(largest_size, size_of(rows.sizes, i))
    grid_step = _GRID_STEP / math.sqrt(largest_size)
    points, point_weights = zeros(len(scales)), zeros(len(scales))
    count, room = 0, len(scales) - size
    left = _derivative(rows, math.log(min_scale), mass)
    highest = left.value
    if left.value > 0 and left.slope <= 0 and scales[0] > min_scale and room > 0:
        points[0] = min_scale
        count, room = 1, room - 1
    # The grid passes through the support, where D is flattest and so hardest to interpolate.
    for s in range(size + 1):
        end = math.log(scales[s]) if s < size else last
        for steps_left in range(math.ceil((end - left.log_scale) / grid_step - 1e-9), 0, -1):
            right = _derivative(rows, left.log_scale + (end - left.log_scale) / steps_left, mass)
            peak = _peak(rows, left, right, mass)
            highest = max(highest, max(right.value, peak.value))
            if peak.value > 0 and room > 0:
                points[count] = max(math.exp(peak.log_scale), min_scale)
                count, room = count + 1, room - 1
            left = right
        if s < size:
            points[count], point_weights[count] = scales[s], weights[s]
            count += 1
    if left.value > 0 and left.slope > 0 and room > 0 and math.exp(last) > 1.01 * points[count - 1]:
        points[count] = math.exp(last)
        count += 1
    return points[:count], point_weights[:count], highest


@inlined
def _newton_weights(rows: Rows, points: Array, weights: Array) -> Array:
    """Return the weights omega that maximize the log-likelihood's quadratic model.

    With a_is = c_i N(r_i; sigma_s) - z_i, the gain is sum_i w_i log(1 + a_i'omega), which is about

        sum_i w_i (a_i'omega - (a_i'omega)^2 / 2).

    `change` holds a for a block of rows, with shape (S, BLOCK).
    """
    size, n, total_weight = len(points), len(rows.residual), total(rows.weight)
    hessian, gradient = zero_matrix(size, size), zeros(size)
    change = zero_matrix(size, min(n, BLOCK))
    for start in range(0, n, BLOCK):
        part = slice(start, start + BLOCK)
        residual, weight = rows.residual[part], rows.weight[part]
        posterior, log_factor = rows.posterior[part], rows.log_factor[part]
        exact = min(max(count_exact(rows) - start, 0), len(residual))
        for s in range(size):
            half_precision, offset = 0.5 / points[s] ** 2, math.log(points[s]) + HALF_LOG_2PI
            ratio = change[s, : len(residual)]
            for i in range(exact):
                m = size_of(rows.sizes, start + i)
                exponent = m * half_precision * residual[i] * residual[i]
                ratio[i] = exp(log_factor[i] - m * offset - exponent)
            if exact < len(ratio):
                tail_ratios(rows, start + exact, points[s], ratio[exact:])
            for i in range(len(ratio)):
                # A far outlier deserves a weight near its share of the data. Uncapped, the
                # quadratic model would give it 1 / ratio, and then only double that each step.
                ratio[i] = (
                    min(ratio[i], 4 * total_weight / max(weight[i], 1e-12 * total_weight))
                    - posterior[i]
                )
        add_cross_products(change, weight, weight, hessian, gradient)
    return minimize_on_simplex(hessian, gradient, weights, total_weight)


@kernel
def gain_of(rows: Rows, points: Array, weights: Array, ratio: Array) -> float:
    """Return sum_i w_i log(1 - z_i + c_i f_new(r_i)), never too high. `ratio` (n,) is scratch."""
    residual, log_factor, exact = rows.residual, rows.log_factor, count_exact(rows)
    of_censored, of_one_scale = ratio[exact:], rows.censored.values[LOG_TAIL]
    for i in range(len(ratio)):
        ratio[i] = 0.0
    for s in range(len(points)):
        if weights[s] > 0:
            half_precision = 0.5 / points[s] ** 2
            offset, weight = math.log(points[s]) + HALF_LOG_2PI, weights[s]
            for i in range(exact):
                m = size_of(rows.sizes, i)
                exponent = m * half_precision * residual[i] * residual[i]
                ratio[i] += weight * exp(log_factor[i] - m * offset - exponent)
            if len(of_censored):
                tail_ratios(rows, exact, points[s], of_one_scale)
            for i in range(len(of_censored)):
                of_censored[i] += weights[s] * of_one_scale[i]
    return units.gain(rows, ratio)


@inlined
def _merge_neighbours(
    rows: Rows, points: Array, weights: Array, gain: float, rounding: float, scratch: Array
) -> None:
    """Replace close pairs by one point wherever that does not lower the likelihood."""
    low = -1
    for high in range(len(points)):
        if weights[high] == 0:
            continue
        if low >= 0 and points[high] < _MERGE_RATIO * points[low]:
            low_weight, high_weight, high_point = weights[low], weights[high], points[high]
            weights[low], weights[high] = 0.0, low_weight + high_weight
            points[high] = points[low] * (high_point / points[low]) ** (high_weight / weights[high])
            merged_gain = gain_of(rows, points, weights, scratch)
            if merged_gain >= gain - rounding:
                gain = merged_gain
            else:
                weights[low], weights[high], points[high] = low_weight, high_weight, high_point
        low = high


@kernel
def newton_step(rows: Rows, errors: Errors, scratch: Array) -> float:
    """Improve the distribution in place. Return the maximum of D before the step."""
    scales, weights = errors.scales, errors.shapes
    points, current, highest = _with_peaks(rows, scales, weights, errors.min_scale)
    target = _newton_weights(rows, points, current)
    trial, rounding = current.copy(), ROUNDING * total(rows.weight)
    step, gain, target_sum = 1.0, 0.0, total(target)
    for _ in range(_MAX_HALVINGS):
        for s in range(len(points)):
            trial[s] = (1 - step) * current[s] + step * target[s] / target_sum
        gain = gain_of(rows, points, trial, scratch)
        if gain >= -rounding:
            break
        step /= 2
    else:
        assign(trial, current)
        gain = 0.0
    _merge_neighbours(rows, points, trial, gain, rounding, scratch)

    for s in range(len(scales)):
        scales[s] = weights[s] = 0.0
    size = 0
    for s in range(len(points)):
        if trial[s] > 0:
            scales[size], weights[size] = points[s], trial[s]
            size += 1
    return highest


@kernel
def log_mixture_density(residual: Array, errors: Errors, out: Array) -> None:
    """Fill `out` with log f(r) = log sum_s omega_s N(r; sigma_s).

    The sum is taken relative to the widest scale's term, which is the last to underflow.
    """
    scales, weights = errors.scales, errors.shapes
    last = support_size(scales) - 1
    widest, factor = 0.5 / scales[last] ** 2, weights[last] / scales[last]
    for i in range(len(out)):
        out[i] = factor
    for s in range(last):
        excess, factor = max(0.5 / scales[s] ** 2 - widest, 0.0), weights[s] / scales[s]
        for i in range(len(out)):
            out[i] += factor * exp(-excess * residual[i] * residual[i])
    for i in range(len(out)):
        out[i] = log(out[i]) - widest * residual[i] * residual[i] - HALF_LOG_2PI


@kernel
def group_mixture_density(rows: Rows, errors: Errors, out: Array, precision: Array) -> None:
    """Give log sum_s omega_s N(r; sigma_s)^m, and the expected precision, for groups of m rows."""
    scales, weights, residual = errors.scales, errors.shapes, rows.residual
    for s in range(support_size(scales)):
        own, offset = 1 / scales[s] ** 2, math.log(scales[s]) + HALF_LOG_2PI
        log_weight = math.log(weights[s])
        for i in range(len(out)):
            term = log_weight - size_of(rows.sizes, i) * (offset + 0.5 * own * residual[i] ** 2)
            if s == 0:
                out[i], precision[i] = term, own
                continue
            odds = exp(-abs(term - out[i]))
            share = (1.0 if term > out[i] else odds) / (1 + odds)
            rest = (odds if term > out[i] else 1.0) / (1 + odds)
            precision[i] = rest * precision[i] + share * own
            out[i] = (term if term > out[i] else out[i]) + log(1 + odds)


@entry_point(ROWS, ERRORS, VECTOR)
def single_expert_step(rows: Rows, errors: Errors, scratch: Array) -> tuple[float, float]:
    """Take a step for rows of one expert. Return the log-likelihood and D before it."""
    log_mixture_density(rows.residual, errors, rows.log_factor)
    log_likelihood = dot(rows.weight, rows.log_factor)
    for i in range(len(scratch)):
        rows.log_factor[i] = -rows.log_factor[i]
    return log_likelihood, newton_step(rows, errors, scratch)
