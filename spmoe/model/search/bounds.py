"""Each expert's bound on scales: it follows the expert, and goes lower if many rows support it."""

import numpy as np

from spmoe.model import choice
from spmoe.model.arrays import Array
from spmoe.model.families import Family
from spmoe.model.search import constants
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.runs import Run

# What one row gains from a step, if the line passes exactly through it.
_ROW_GAIN = np.log(constants.BOUND_FACTOR)
_NORMAL_QUARTILE = 0.6745
_MULTIPLES = np.geomspace(4, 0.25, 13)  # of a scale, among which its quartile is sought


def typical_scales(run: Run, family: Family) -> Array:
    """Return the scales of Normals with the experts' quartiles, on which tails have little say."""
    quartiles = []
    for scales, shapes in zip(run.parameters.scales, run.parameters.shapes, strict=True):
        errors = family.distribution(scales[scales > 0], shapes[shapes > 0])
        tails = errors.logsf(scales[0] * _MULTIPLES)
        quartiles.append(scales[0] * np.interp(np.log(0.25), tails, _MULTIPLES))
    return np.array(quartiles) / _NORMAL_QUARTILE


def with_lower_bounds(run: Run, optimizer: Optimizer) -> Run:
    """Return the run under the bounds that its rows support."""
    for k in range(len(run.parameters.coef)):
        if run.is_at_bound(k) and not (run.rows_lacking[k] or run.point_masses):
            run = _lowered(run, k, optimizer)
    return run


def _lowered(run: Run, k: int, optimizer: Optimizer) -> Run:
    """Go lower for as long as that gains log n beyond chance, which does not grow with n."""
    size = run.parameters.coef.shape[1]
    # Any line can pass through `size` rows, and so give a narrow scale a few. An expert that has
    # only one scale needs most of its rows that close, unless it has few rows and heavy tails.
    chance, price = size * _ROW_GAIN, np.log(optimizer.rows.size)
    many_rows_gain = choice.THIN_ROWS_PER_COEFFICIENT * chance
    if not (
        optimizer.family.nonparametric
        or (optimizer.family.weighs_rows and run.parameters.floors[k])
    ):
        chance = price = constants.LEAST_BOUND_GAIN
    path, gains = [run], [0.0]
    while path[-1].is_at_bound(k):
        if len(path) > constants.MOST_BOUND_STEPS:
            # Gains without end come from ties, not from a narrow scale.
            chance = max(chance, gains[-1])
            break
        lower = path[-1].copy()
        lower.parameters.min_scales[k] /= constants.BOUND_FACTOR
        optimizer.advance(lower)
        if lower.degenerate or lower.rows_lacking[k]:
            break
        gains.append((lower.objective - path[-1].objective) / optimizer.rows.row_weight)
        if lower.point_masses:  # NPMLE can do without the spike, and an expert of one scale cannot
            spared = run.replace(on_ties=gains[-1] >= many_rows_gain)
            return spared if optimizer.family.nonparametric else lower
        path.append(lower)
        if gains[-1] < chance / 2:
            break
    surplus, last = np.cumsum(gains) - chance * np.arange(len(path)), 0
    for step in range(len(path)):
        if surplus[step] > surplus[last] + price:
            last = step
    chosen = path[last]
    chosen.on_ties |= bool(chance >= many_rows_gain)
    return chosen
