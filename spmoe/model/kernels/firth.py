"""Firth's penalty on the gate, compiled only for the fits that ask for it."""

from spmoe.model.arrays import Array
from spmoe.model.kernels.gate import score_and_information
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import (
    cholesky,
    dot,
    linear_predictor,
    solve,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import Observed, Work


@kernel
def penalty(data: Observed, work: Work, score: Array) -> float:
    """Return log det(I) / 2, for I the gate's information: the log of Jeffreys' prior.

    Unless `score` is empty, the gradient is added to it. Its shape is ((K - 1) g,), and expert a's
    part is sum_i w_i pi_ia (leverage_ia - sum_b pi_ib leverage_ib) x_i / 2.
    """
    _, factor = score_and_information(data, work, 0)
    log_prior = 0.5 * cholesky(factor)
    if len(score) == 0:
        return log_prior
    design, weight, prob = data.gate_design, data.unit_weight, work.gate
    size, n, n_free = len(design), len(weight), len(prob) - 1
    # With h[a, b] a row's leverage in block (a, b) of the inverse information,
    # leverage[a] = h[a, a] - 2 sum_b h[a, b] prob[b].
    leverage, product, mean = zero_matrix(n_free, n), work.scratch[:n], zeros(n)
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
    for a in range(n_free):
        for i in range(n):
            mean[i] += prob[a, i] * leverage[a, i]
    for a in range(n_free):
        for i in range(n):
            product[i] = 0.5 * weight[i] * prob[a, i] * (leverage[a, i] - mean[i])
        for j in range(size):
            score[a * size + j] += dot(product, design[j])
    return log_prior
