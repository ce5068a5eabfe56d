"""Experts that sit on tied responses, whose likelihood the bound on scales sets."""

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.search import constants
from spmoe.model.search.rows import StandardRows
from spmoe.model.search.runs import Run


def point_masses(run: Run, rows: StandardRows, posterior: Array) -> tuple[float, ...]:
    """Return the tied values on which the run's experts sit, given its posterior (K, n)."""
    values: list[float] = []
    for k, coef in enumerate(run.parameters.coef):
        bound = run.parameters.min_scales[k]
        if not (run.is_at_bound(k) and rows.has_ties):
            continue
        if bound <= constants.POINT_MASS_BOUND * rows.residual_scale:
            close = np.abs(rows.data.response - coef @ rows.data.expert_design) <= bound
            counts = posterior[k, close] * rows.frequencies[close]  # zero for censored rows
            if counts.sum() >= constants.DEGENERATE_ROWS_PER_COEFFICIENT * len(coef):
                values += _tied_values(rows.data.response[close], counts, len(coef))
    return tuple(values)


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
