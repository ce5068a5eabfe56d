"""Telling weights that count rows from those of a survey."""

import numpy as np

from spmoe.model.observations import Observations

# Survey weights that were divided by their mean still average about 1 after rows are dropped.
_FARTHEST_MEAN = 2.0


def doubt_about_counts(rows: Observations) -> str | None:
    """Say why the weights cannot be counts, where taking them so misstates the sample's size."""
    weights = rows.weights[rows.weights > 0]
    if np.array_equal(weights, weights.round()):
        return None
    if 1 / _FARTHEST_MEAN <= weights.mean() <= _FARTHEST_MEAN:
        return None
    return (
        f"The weights are not counts of rows: they are not whole numbers, and sum to "
        f"{weights.sum():,.6g} over {len(weights):,} rows. BIC and standard errors would take that "
        "sum for the sample's size."
    )
