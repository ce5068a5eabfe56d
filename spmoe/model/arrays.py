"""The array types, and small operations on them that need no compiler."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Positions = NDArray[np.intp]


def weighted_median(ascending: Array, weight: Array) -> float:
    cumulative = np.cumsum(weight)
    return float(ascending[cumulative.searchsorted(0.5 * cumulative[-1] * (1 - 1e-12))])


def normalize_logs(log_weights: Array) -> tuple[Array, Array]:
    """Return each row as log probabilities, and the log of its sum."""
    columns = np.array(log_weights.T, order="C")  # NumPy is slow to reduce short rows
    largest = columns.max(axis=0)
    columns -= largest
    log_sum = np.log(np.exp(columns).sum(axis=0))
    columns -= log_sum
    return columns.T, largest + log_sum
