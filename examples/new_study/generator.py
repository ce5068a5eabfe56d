"""The design: two lines `gap` apart at x = 0, a logistic gate, and t errors."""

import numpy as np


def draw(n, seed, gap, df):
    rng = np.random.default_rng(seed)
    experts = np.array([[0, 1, -1], [gap, 2, 0]])  # a row for each expert, intercept first
    gate = np.array([[0, 1, 0]])  # each expert's log-odds against the last

    X = rng.normal(size=(n, 2))
    design = np.column_stack([np.ones(n), X])
    log_odds = np.column_stack([design @ gate.T, np.zeros(n)])
    labels = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)  # a draw from the gate
    y = (design * experts[labels]).sum(axis=1) + rng.standard_t(df, n)
    return {
        "X": X,
        "y": y,
        "labels": labels,
        "expert_coefficients": experts,
        "gate_coefficients": gate,
    }
