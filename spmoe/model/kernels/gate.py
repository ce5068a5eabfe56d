"""The multinomial-logit gate and its Newton step, under a bound on its steepness.

Steepness is the root mean square, over rows and pairs of experts, of the log-odds. It depends
neither on the units of the covariates nor on which expert is the reference.
"""

import math

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import allocating_kernel, inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    add_gram,
    assign,
    cholesky,
    dot,
    linear_predictor,
    solve,
    total,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import Observed, Settings, Work
from spmoe.model.kernels.vector_math import softmax

_MAX_HALVINGS = 30
_RIDGE = 1e-12  # per unit of weight; keeps the step finite where the gate is saturated
_NEGLIGIBLE_GAIN = 1e-15  # per unit of weight


@kernel
def evaluate_gate(design: Array, gate: Array, work: Work) -> None:
    prob, log_prob, log_total = work.gate, work.log_gate, work.row_weight
    n_experts, n = prob.shape
    for k in range(n_experts):
        linear_predictor(design, gate[k, : len(design) if k < n_experts - 1 else 1], log_prob[k])
        assign(prob[k], log_prob[k])
    softmax(prob, log_total, work.scratch)
    for k in range(n_experts):
        for i in range(n):
            log_prob[k, i] -= log_total[i]


@allocating_kernel
def information(design: Array, weight: Array, prob: Array, scratch: Array) -> Array:
    """Return the information on the first K - 1 experts' gate coefficients, given the labels."""
    size, n_free = len(design), len(prob) - 1
    matrix = zero_matrix(n_free * size, n_free * size)
    for a in range(n_free):
        for b in range(a + 1):
            same = 1.0 if a == b else 0.0
            for i in range(len(weight)):
                scratch[i] = weight[i] * prob[a, i] * (same - prob[b, i])
            block = zero_matrix(size, size)
            add_gram(design, scratch[: len(weight)], block)
            for j in range(size):
                for m in range(size):
                    matrix[a * size + j, b * size + m] = block[j, m]
                    matrix[b * size + j, a * size + m] = block[j, m]
    return matrix


@allocating_kernel
def firth_penalty(design: Array, weight: Array, prob: Array, scratch: Array) -> float:
    """Return the log of Jeffreys' prior."""
    return 0.5 * cholesky(information(design, weight, prob, scratch))


@inlined
def _add_firth_score(design: Array, weight: Array, work: Work, info: Array, score: Array) -> None:
    size, n = design.shape
    prob, product = work.gate, work.scratch[:n]
    n_free = len(prob) - 1
    factor = info.copy()
    cholesky(factor)
    # With h[a, b] a row's leverage in block (a, b) of the inverse information,
    # leverage[a] = h[a, a] - 2 sum_b h[a, b] prob[b].
    leverage = zero_matrix(n_free, n)
    for a in range(n_free):
        for j in range(size):
            inverse_row = zeros(len(score))
            inverse_row[a * size + j] = 1.0
            solve(factor, inverse_row)
            for b in range(n_free):
                linear_predictor(design, inverse_row[b * size : (b + 1) * size], product)
                same = 1.0 if a == b else 0.0
                for i in range(n):
                    leverage[a, i] += design[j, i] * product[i] * (same - 2 * prob[b, i])
    mean = zeros(n)
    for a in range(n_free):
        for i in range(n):
            mean[i] += prob[a, i] * leverage[a, i]
    for a in range(n_free):
        for i in range(n):
            product[i] = 0.5 * weight[i] * prob[a, i] * (leverage[a, i] - mean[i])
        for j in range(size):
            score[a * size + j] += dot(design[j], product)


@allocating_kernel
def _times_metric(flat: Array, size: int) -> Array:
    """Return M v, where v'M v is the squared steepness of the flattened coefficients v."""
    n_free = len(flat) // size
    result = zeros(len(flat))
    for j in range(size):
        column_sum = 0.0
        for a in range(n_free):
            column_sum += flat[a * size + j]
        for a in range(n_free):
            result[a * size + j] = 2 / n_free * (flat[a * size + j] - column_sum / (n_free + 1))
    return result


@allocating_kernel
def _plus_metric(matrix: Array, multiple: float, size: int) -> Array:
    n_free = len(matrix) // size
    result = matrix.copy()
    for a in range(n_free):
        for b in range(n_free):
            entry = 2 / n_free * ((1.0 if a == b else 0.0) - 1 / (n_free + 1))
            for j in range(size):
                result[a * size + j, b * size + j] += multiple * entry
    return result


@allocating_kernel
def shrink_to_bound(flat: Array, size: int, bound: float) -> float:
    """Scale the flattened coefficients down to the bound if past it; return their steepness."""
    steepness = math.sqrt(max(dot(flat, _times_metric(flat, size)), 0.0))
    if steepness > bound:
        for j in range(len(flat)):
            flat[j] *= bound / steepness
    return steepness


@inlined
def _bounded_newton_target(
    current: Array, score: Array, info: Array, size: int, bound: float, ridge: float
) -> Array:
    """Maximize the quadratic model within the bound, by Newton's method on the multiplier."""
    target = zeros(len(current))
    pull = _times_metric(current, size)
    multiplier = 0.0
    for _ in range(50):
        factor = _plus_metric(info, multiplier + ridge, size)
        cholesky(factor)
        for j in range(len(target)):
            target[j] = score[j] - multiplier * pull[j]
        solve(factor, target)
        for j in range(len(target)):
            target[j] += current[j]
        normal = _times_metric(target, size)
        square = dot(target, normal)
        if square <= (bound * (1 + 1e-9)) ** 2:
            break
        solved = normal.copy()
        solve(factor, solved)
        multiplier += (math.sqrt(square) / bound - 1) * square / max(dot(normal, solved), 1e-300)
    shrink_to_bound(target, size, bound)
    return target


@kernel
def _expected_log_gate(weight: Array, posterior: Array, log_prob: Array) -> float:
    value = 0.0
    for k in range(len(posterior)):
        for i in range(len(weight)):
            value += weight[i] * posterior[k, i] * log_prob[k, i]
    return value


@allocating_kernel
def update_gate(data: Observed, gate: Array, work: Work, settings: Settings) -> float:
    """Take a Newton step on the posterior-weighted logit fit, halved until it gains.

    Leaves `work` at the new gate, and returns its penalty.
    """
    design, weight, scratch = data.gate_design, data.unit_weight, work.scratch
    size, n_free = len(design), len(gate) - 1
    if n_free == 0:
        return 0.0
    flat = gate.ravel()[: n_free * size]
    score = zeros(len(flat))
    for a in range(n_free):
        for i in range(len(weight)):
            scratch[i] = weight[i] * (work.unit_posterior[a, i] - work.gate[a, i])
        for j in range(size):
            score[a * size + j] = dot(design[j], scratch)
    info = information(design, weight, work.gate, scratch)
    penalty = 0.0
    if settings.firth:
        penalty = 0.5 * cholesky(info.copy())
        _add_firth_score(design, weight, work, info, score)

    mass, current = total(weight), flat.copy()
    target = _bounded_newton_target(current, score, info, size, settings.gate_bound, _RIDGE * mass)
    promised = dot(score, target) - dot(score, current)
    if not promised > _NEGLIGIBLE_GAIN * mass:
        return penalty
    before = _expected_log_gate(weight, work.unit_posterior, work.log_gate) + penalty
    step = 1.0
    for halving in range(_MAX_HALVINGS + 1):
        if halving == _MAX_HALVINGS or step * promised < _NEGLIGIBLE_GAIN * mass:
            step = 0.0
        for j in range(len(flat)):
            flat[j] = current[j] + step * (target[j] - current[j])
        evaluate_gate(design, gate, work)
        if settings.firth:
            penalty = firth_penalty(design, weight, work.gate, scratch)
        gain = _expected_log_gate(weight, work.unit_posterior, work.log_gate) + penalty - before
        if step == 0 or gain >= 0.05 * step * promised:
            break
        step /= 2
    return penalty


@inlined
def is_separated(data: Observed, gate: Array, work: Work, bound: float) -> bool:
    """Tell whether the gate is at its bound, or has a direction that the data leave that free."""
    size, n_free = len(data.gate_design), len(gate) - 1
    if n_free == 0:
        return False
    flat = gate.ravel()[: n_free * size]
    if dot(flat, _times_metric(flat, size)) >= (bound * (1 - 1e-4)) ** 2:
        return True
    info = information(data.gate_design, data.unit_weight, work.gate, work.scratch)
    row_weight = total(data.unit_weight) / len(data.unit_weight)
    return cholesky(_plus_metric(info, -row_weight / bound**2, size)) == -math.inf
