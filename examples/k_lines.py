"""A competitor in Python: K lines by least squares, each row going to its nearest line.

The gate is a logistic regression on those labels. See docs/study/competitors.md.
"""

import numpy as np
from scipy import special, stats
from sklearn.linear_model import LogisticRegression


def fit(X, y, n_experts, seed):
    design, rng = np.column_stack([np.ones(len(y)), X]), np.random.default_rng(seed)
    starts = [k_lines(design, y, rng.integers(n_experts, size=len(y)), n_experts) for _ in range(5)]
    variance, lines, labels = min(starts, key=lambda start: start[0])

    gate = np.zeros_like(lines)
    if n_experts > 1:
        logistic = LogisticRegression(max_iter=1000).fit(X, labels)
        # With two classes, scikit-learn gives the second's row alone.
        gate[-len(logistic.coef_) :] = np.column_stack([logistic.intercept_, logistic.coef_])

    log_joint = special.log_softmax(design @ gate.T, axis=1) + stats.norm.logpdf(
        y[:, None], design @ lines.T, np.sqrt(variance)
    )
    return {
        "expert_coefficients": lines,
        "gate_coefficients": gate[:-1] - gate[-1],
        "posterior": special.softmax(log_joint, axis=1),
        "log_likelihood": special.logsumexp(log_joint, axis=1).sum(),
        "n_parameters": lines.size + gate[:-1].size + 1,
    }


def k_lines(design, y, labels, n_experts):
    """Return the mean squared residual, the lines, and each row's line."""
    for _ in range(20):
        own = [labels == k for k in range(n_experts)]
        lines = np.array([np.linalg.lstsq(design[rows], y[rows])[0] for rows in own])
        squares = (y[:, None] - design @ lines.T) ** 2
        labels = squares.argmin(axis=1)
    return squares.min(axis=1).mean(), lines, labels
