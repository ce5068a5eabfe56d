"""A competitor: a least-squares line through each of K equal slices of the response."""

import numpy as np


def fit(X, y, n_experts, seed):
    design = np.column_stack([np.ones(len(y)), X])
    labels = np.argsort(np.argsort(y)) * n_experts // len(y)
    posterior = np.eye(n_experts)[labels]
    lines = np.array([np.linalg.lstsq(design[own], y[own])[0] for own in posterior.T == 1])
    variance = np.mean((y - (design * lines[labels]).sum(axis=1)) ** 2)
    return {
        "expert_coefficients": lines,
        "gate_coefficients": np.zeros((n_experts - 1, design.shape[1])),
        "posterior": posterior,
        "log_likelihood": -len(y) / 2 * np.log(2 * np.pi * np.e * variance * n_experts**2),
        "n_parameters": lines.size + 1,
    }
