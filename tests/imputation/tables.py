"""Seeded tables with missing covariates."""

import numpy as np
import pandas as pd
from scipy.special import expit

# Each expert's intercept, and its slopes for x and z.
LINES = np.array([[1.0, 1.5, 0.5], [-1.0, -1.0, 1.0]])


def one_expert(n=400):
    """A number that is missing more often where y is high, and two categories."""
    rng = np.random.default_rng(1)
    z, g, h = rng.normal(size=n), rng.integers(2, size=n), rng.integers(3, size=n)
    x = 0.5 * z + 0.4 * g + rng.normal(size=n)
    y = 1 + x + 0.5 * z - 0.8 * g + 0.6 * (h == 2) + rng.normal(size=n)
    table = pd.DataFrame({"y": y, "x": x, "z": z, "g": g * 1.0, "h": np.array(list("abc"))[h]})
    for name, share in {"x": expit(y - 1.8), "g": 0.2, "h": 0.15}.items():
        table.loc[rng.random(n) < share, name] = None
    return table


def two_experts(n=400, seed=2, group_size=1, scale=0.4):
    """x is missing more often where y is high. In groups, z is the group's own."""
    rng = np.random.default_rng(seed)
    unit = np.arange(n) // group_size
    z = rng.normal(size=unit[-1] + 1)
    second = (rng.random(len(z)) < expit(-0.7 + 0.5 * z))[unit]
    x = 0.4 * z[unit] + rng.normal(size=n)
    y = np.sum(np.c_[np.ones(n), x, z[unit]] * LINES[second * 1], axis=1) + rng.normal(0, scale, n)
    table = pd.DataFrame({"y": y, "x": x, "z": z[unit], "unit": unit})
    table.loc[rng.random(n) < expit(0.7 * y - 1), "x"] = None
    return table
