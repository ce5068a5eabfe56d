"""A method to compare: K lines by least squares, each row going to its nearest line.

It has no likelihood, so it is scored at the true K only. Return `log_likelihood` and `n_parameters`
too, and BIC and ICL will choose K.
"""

import numpy as np


def fit(X, y, n_experts, seed, starts=5):
    design, rng = np.column_stack([np.ones(len(y)), X]), np.random.default_rng(seed)
    runs = [k_lines(design, y, n_experts, rng) for _ in range(starts)]
    variance, lines, labels, converged = min(runs, key=lambda run: run[0])
    posterior = np.eye(n_experts)[labels]
    # These take the labels as known, so expect their intervals to cover too seldom.
    inverses = [
        np.linalg.inv(design[labels == k].T @ design[labels == k]) for k in range(n_experts)
    ]
    return {
        "expert_coefficients": lines,
        "gate_coefficients": logistic_gate(design, posterior),
        "posterior": posterior,
        "expert_std_errors": [np.sqrt(variance * np.diag(inverse)) for inverse in inverses],
        "converged": converged,
    }


def k_lines(design, y, n_experts, rng):
    """Return the mean squared residual, the lines, each row's line, and whether those settled."""
    labels = rng.integers(n_experts, size=len(y))
    for _ in range(50):
        own = [labels == k for k in range(n_experts)]
        lines = np.array([np.linalg.lstsq(design[rows], y[rows])[0] for rows in own])
        squares = (y[:, None] - design @ lines.T) ** 2
        before, labels = labels, squares.argmin(axis=1)
        if settled := np.array_equal(before, labels):
            break
    return squares.min(axis=1).mean(), lines, labels, settled


def logistic_gate(design, posterior):
    """Multinomial logistic regression, in steps from a bound of X'X / 2 on its curvature."""
    gate, step = np.zeros((design.shape[1], posterior.shape[1])), 2 * np.linalg.pinv(design)
    for _ in range(100):
        odds = np.exp(design @ gate)
        gate += step @ (posterior - odds / odds.sum(axis=1, keepdims=True))
    return gate.T[:-1] - gate.T[-1]
