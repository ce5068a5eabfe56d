"""The multinomial-logit gate and its Newton step (equation 3), under a bound on its steepness.

    pi_ik = exp(x_i'alpha_k) / sum_j exp(x_i'alpha_j),   alpha_K = 0.

Here i runs over units. A "flat" vector holds alpha_1 to alpha_(K-1) in turn, with shape
((K - 1) g,), and `size` is g.

Steepness is the root mean square, over units and pairs of experts, of the log-odds. It depends
neither on the units of the covariates nor on which expert is the reference. As the design is
orthonormal, its square is a quadratic form alpha'M alpha, and M is called the metric.
"""

import math

from spmoe.model.arrays import Array
from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    add_cross_products,
    assign,
    cholesky,
    dot,
    linear_predictor,
    solve,
    total,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import Observed, Routines, Work
from spmoe.model.kernels.team import team_sum, team_sum_in_place
from spmoe.model.kernels.vector_math import exp, softmax

_MAX_HALVINGS = 30
_SUFFICIENT_GAIN = 0.05  # the share of its predicted gain that a step must achieve
_RIDGE = 1e-12  # per unit of weight; keeps the step finite where the gate is saturated
_NEGLIGIBLE_GAIN = 1e-15  # per unit of weight


@kernel
def evaluate_gate(design: Array, gate: Array, work: Work) -> None:
    """Fill `work.log_gate` (K, units), for a design (g, units) and coefficients (K, g)."""
    prob, log_prob, log_total = work.gate, work.log_gate, work.row_weight
    n_experts, n = prob.shape
    for k in range(n_experts):
        linear_predictor(design, gate[k, : len(design) if k < n_experts - 1 else 1], log_prob[k])
        assign(prob[k], log_prob[k])
    softmax(prob, log_total, work.scratch)
    for k in range(n_experts):
        for i in range(n):
            log_prob[k, i] -= log_total[i]


@kernel
def score_and_information(data: Observed, work: Work, team: int) -> tuple[Array, Array]:
    """Return the gradient of equation (3), flat, and minus its Hessian, of matching shape.

    score_a        = sum_i w_i (z_ia - pi_ia) x_i
    information_ab = sum_i w_i pi_ia ([a = b] - pi_ib) x_i x_i'
    """
    design, weight, prob = data.gate_design, data.unit_weight, work.gate
    size, n_free, n = len(design), len(prob) - 1, len(weight)
    sums, block = zero_matrix(n_free * size + 1, n_free * size), zero_matrix(size, size)
    score, information = sums[-1], sums[:-1]
    variance, residual = work.scratch[:n], work.row_weight[:n]
    for a in range(n_free):
        for i in range(n):
            prob[a, i] = exp(work.log_gate[a, i])
            residual[i] = weight[i] * (work.unit_posterior[a, i] - prob[a, i])
        for b in range(a + 1):
            same = 1.0 if a == b else 0.0
            for i in range(n):
                variance[i] = weight[i] * prob[a, i] * (same - prob[b, i])
            own_score = score[a * size : (a + (a == b)) * size]
            add_cross_products(design, variance, residual, block, own_score)
            for j in range(size):
                for m in range(size):
                    information[a * size + j, b * size + m] = block[j, m]
                    information[b * size + j, a * size + m] = block[j, m]
                    block[j, m] = 0.0
    team_sum_in_place(team, sums)
    return score, information


@kernel
def penalty_of(data: Observed, routines: Routines, work: Work, score: Array) -> float:
    """Return the gate's penalty, and add its gradient to `score` unless that is empty."""
    return plug_ins.firth(routines.firth, data, work, score) if routines.firth else 0.0


@kernel
def times_metric(flat: Array, size: int) -> Array:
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


@kernel
def plus_metric(matrix: Array, multiple: float, size: int) -> Array:
    """Return matrix + multiple * M."""
    n_free = len(matrix) // size
    result = matrix.copy()
    for a in range(n_free):
        for b in range(n_free):
            entry = 2 / n_free * ((1.0 if a == b else 0.0) - 1 / (n_free + 1))
            for j in range(size):
                result[a * size + j, b * size + j] += multiple * entry
    return result


@kernel
def shrink_to_bound(flat: Array, size: int, bound: float) -> float:
    """Scale the flattened coefficients down to the bound if past it; return their steepness."""
    steepness = math.sqrt(max(dot(flat, times_metric(flat, size)), 0.0))
    if steepness > bound:
        for j in range(len(flat)):
            flat[j] *= bound / steepness
    return steepness


@inlined
def _bounded_newton_target(
    current: Array, score: Array, info: Array, size: int, bound: float, ridge: float
) -> Array:
    """Maximize the quadratic model of equation (3) subject to alpha'M alpha <= bound^2.

    For a Lagrange multiplier m the maximum is current + (I + m M)^-1 (score - m M current). From
    m = 0, the plain Newton step, m is raised by Newton's method on 1 / steepness = 1 / bound.
    """
    target = zeros(len(current))
    metric_current = times_metric(current, size)
    multiplier = 0.0
    for _ in range(50):
        factor = plus_metric(info, multiplier + ridge, size)
        cholesky(factor)
        for j in range(len(target)):
            target[j] = score[j] - multiplier * metric_current[j]
        solve(factor, target)
        for j in range(len(target)):
            target[j] += current[j]
        metric_target = times_metric(target, size)
        square = dot(target, metric_target)
        if square <= (bound * (1 + 1e-9)) ** 2:
            break
        solved = metric_target.copy()
        solve(factor, solved)
        multiplier += (
            (math.sqrt(square) / bound - 1) * square / max(dot(metric_target, solved), 1e-300)
        )
    shrink_to_bound(target, size, bound)
    return target


@kernel
def _expected_log_gate(weight: Array, posterior: Array, log_prob: Array, team: int) -> float:
    """Return sum_i w_i sum_k z_ik log pi_ik, the objective of equation (3)."""
    value = 0.0
    for k in range(len(posterior)):
        for i in range(len(weight)):
            value += weight[i] * posterior[k, i] * log_prob[k, i]
    return team_sum(team, value)


@kernel
def update_gate(data: Observed, routines: Routines, gate: Array, work: Work, bound: float) -> float:
    """Take a Newton step in `gate` (K, g), halved until it gains enough (Armijo's rule).

    Leaves `work` at the new gate, and returns its penalty.
    """
    design, weight, team = data.gate_design, data.unit_weight, routines.team
    size, n_free = len(design), len(gate) - 1
    if n_free == 0:
        return 0.0
    score, information = score_and_information(data, work, team)
    penalty, total_weight = penalty_of(data, routines, work, score), team_sum(team, total(weight))
    flat = gate.ravel()[: n_free * size]
    current = flat.copy()
    target = _bounded_newton_target(current, score, information, size, bound, _RIDGE * total_weight)
    predicted_gain = dot(score, target) - dot(score, current)
    if not predicted_gain > _NEGLIGIBLE_GAIN * total_weight:
        return penalty
    before = _expected_log_gate(weight, work.unit_posterior, work.log_gate, team) + penalty
    step = 1.0
    for halving in range(_MAX_HALVINGS + 1):
        if halving == _MAX_HALVINGS or step * predicted_gain < _NEGLIGIBLE_GAIN * total_weight:
            step = 0.0
        for j in range(len(flat)):
            flat[j] = current[j] + step * (target[j] - current[j])
        evaluate_gate(design, gate, work)
        penalty = penalty_of(data, routines, work, score[:0])
        after = _expected_log_gate(weight, work.unit_posterior, work.log_gate, team) + penalty
        if step == 0 or after - before >= _SUFFICIENT_GAIN * step * predicted_gain:
            break
        step /= 2
    return penalty


@inlined
def is_separated(data: Observed, team: int, gate: Array, work: Work, bound: float) -> bool:
    """Tell whether the gate is at its bound, or has a direction that the data leave that free."""
    size, n_free = len(data.gate_design), len(gate) - 1
    if n_free == 0:
        return False
    flat = gate.ravel()[: n_free * size]
    if dot(flat, times_metric(flat, size)) >= (bound * (1 - 1e-4)) ** 2:
        return True
    _, information = score_and_information(data, work, team)
    weight = data.unit_weight
    row_weight = team_sum(team, total(weight)) / team_sum(team, float(len(weight)))
    return cholesky(plus_metric(information, -row_weight / bound**2, size)) == -math.inf
