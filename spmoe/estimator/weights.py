"""Telling weights that count rows from those of a survey."""

from collections.abc import Iterator

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.observations import Observations

# Survey weights that were divided by their mean still average about 1 after rows are dropped.
_FARTHEST_MEAN = 2.0


def doubt_about_counts(rows: Observations) -> str | None:
    """Say why the weights cannot be counts, if they cannot."""
    weights = _positive_weights(rows)
    if np.array_equal(weights, weights.round()):
        return None
    units = "rows" if rows.groups is None else "groups"
    return (
        f"The weights are not counts of {units}: they are not whole numbers, and sum to "
        f"{weights.sum():,.6g} over {len(weights):,} {units}. BIC and standard errors take that "
        "sum for the sample's size, so the standard errors may be much too small."
    )


def misstates_size(rows: Observations) -> bool:
    """Whether the weights' sum is far from the number of rows, or groups."""
    return not 1 / _FARTHEST_MEAN <= _positive_weights(rows).mean() <= _FARTHEST_MEAN


def count_cautions(rows: Observations) -> Iterator[Caution]:
    if misstates_size(rows) and (doubt := doubt_about_counts(rows)):
        remedy = "Give sampling weights to spmoe.fit as survey_weights, or divide by their mean."
        yield Caution("weights_not_counts", doubt, remedy)


def _positive_weights(rows: Observations) -> Array:
    weights = rows.units.first(rows.weights)
    return weights[weights > 0]
