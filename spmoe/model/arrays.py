"""The array types, and small operations on them that need no compiler."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Positions = NDArray[np.intp]


def weighted_median(ascending: Array, weight: Array) -> float:
    cumulative = np.cumsum(weight)
    return float(ascending[cumulative.searchsorted(0.5 * cumulative[-1] * (1 - 1e-12))])


def log_sum(logs: Iterable[Array]) -> Array:
    """As `np.logaddexp` over these arrays, which NumPy does not vectorize."""
    terms = list(logs)
    if len(terms) == 1:
        return terms[0]
    largest = np.maximum(reduce(np.maximum, terms), np.finfo(float).min)
    with np.errstate(divide="ignore"):  # where every term is zero
        return largest + np.log(sum(np.exp(term - largest) for term in terms))


def normalize_logs(log_weights: Array) -> tuple[Array, Array]:
    """Return each row as log probabilities, and the log of its sum."""
    columns = np.array(log_weights.T, order="C")  # NumPy is slow to reduce short rows
    largest = columns.max(axis=0)
    columns -= largest
    log_total = np.log(np.exp(columns).sum(axis=0))
    columns -= log_total
    return columns.T, largest + log_total
