"""Experts that sit on tied responses, whose likelihood the bound on scales sets."""

import numpy as np

from spmoe.model import choice
from spmoe.model.arrays import Array
from spmoe.model.choice import HEAP_RATIO
from spmoe.model.kernels.state import MAX_SKEWNESS
from spmoe.model.search import constants
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run


def point_masses(run: Run, rows: StandardRows, posterior: Array) -> tuple[float, ...]:
    """Return the tied values on which the run's experts sit, given its posterior (K, n)."""
    if not rows.has_ties:
        return ()
    values: list[float] = []
    for k, coef in enumerate(run.parameters.coef):
        width = _bounded_width(run, k)
        if 0 < width <= constants.POINT_MASS_BOUND * rows.residual_scale:
            widths = width * np.exp(rows.log_spreads(run.parameters.spread)[k])
            close = np.abs(rows.data.response - coef @ rows.data.expert_design) <= widths
            counts = posterior[k, close] * rows.frequencies[close]  # zero for censored rows
            if counts.sum() >= choice.DEGENERATE_ROWS_PER_COEFFICIENT * len(coef):
                tied = _tied_values(rows.data.response[close], counts, len(coef))
                values += [value for value in tied if not _is_rounded(value, width, rows)]
    return tuple(values)


def _bounded_width(run: Run, k: int) -> float:
    """Return the width of expert k's peak if a bound sets it, and else zero.

    Under the greatest skewness, one side of the peak is a wall, which tied values can hold up as
    they do a narrow scale. A single expert may have one, since it claims no subpopulation.
    """
    parameters = run.parameters
    scale, skewness = parameters.scales[k, 0], abs(parameters.skewness[k])
    if len(parameters.coef) > 1 and skewness * constants.AT_BOUND >= MAX_SKEWNESS:
        return float(constants.WALL_WIDTHS * (1 - skewness) * scale)
    return float(scale) if run.is_at_bound(k) else 0.0


def _tied_values(response: Array, counts: Array, n_coefficients: int) -> list[float]:
    """Return the few values that nearly all these rows have, if there are such.

    With categories, a line can pass through as many values as it has coefficients.
    """
    values, which = np.unique(response, return_inverse=True)
    totals = np.bincount(which, counts)
    commonest = np.argsort(-totals, kind="stable")[:n_coefficients]
    tied = commonest[totals[commonest].round() >= constants.LEAST_TIES]
    explained = np.cumsum(totals[tied]) >= constants.TIED_SHARE * totals.sum()
    return values[tied[: explained.argmax() + 1]].tolist() if explained.any() else []


def _is_rounded(value: float, width: float, rows: StandardRows) -> bool:
    """Tell whether a peak of this width also takes in another value that is tied about as often.

    The ties are then those of rounding, which `model/rounding.py` allows for.
    """
    values, totals = rows.distinct_responses
    own, near = values == value, np.abs(values - value) <= constants.PEAK_WIDTHS * width
    least = max(totals[own].sum() / HEAP_RATIO, constants.LEAST_TIES)
    return bool((totals[near & ~own] >= least).any())
