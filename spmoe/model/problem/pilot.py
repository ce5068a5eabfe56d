"""The pilot scale: a robust size of the errors, which sets the lower bound on scales."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array, weighted_median
from spmoe.model.choice import information_criteria
from spmoe.model.families import FAMILIES
from spmoe.model.kernels.lines import Lines, fit_lines
from spmoe.model.kernels.state import Settings
from spmoe.model.search import starts
from spmoe.model.search.group_statistics import scale_within_groups
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Labels, Partitioner
from spmoe.model.search.rows import StandardRows
from spmoe.model.units import Units

# Relative to the spread of the response. It is reached when most rows lie exactly on lines.
FLOOR = 1e-8
# A bound up to this fraction does no harm even where the lines overstate the errors fivefold.
LOOSE_FRACTION = 0.1
MIN_LINES = 3
_ROWS = 2000
# L lines through pure noise leave about 1 / L of its scale, so real structure must beat that.
_PENALTY = 1.5
_ITERATIONS = 30
_FAR = 2.5  # rows this many scales from every line begin a further one
_MIN_SCALE = 0.05  # of the lines' scale, for the t experts
_NORMAL_QUARTILE = 0.6745
_ROWS_PER_COEFFICIENT = 4


class _Mixture(NamedTuple):
    bic: float
    scale: float


def pilot_scale(rows: StandardRows, n_experts: int, close: bool) -> float:
    """Return the M-scale of the residuals to the nearest of a few lines.

    Experts that overlap look like one wide line; `close` looks for them too. No seed is involved.
    Censored rows are left out, since a pile at a limit would pass for a line without error.
    Under random effects it is the scale within groups.
    """
    if rows.n_random:
        return scale_within_groups(rows.group_statistics, rows.observed.unit_weight)
    size, max_lines = len(rows.data.expert_design), max(n_experts, MIN_LINES)
    n = min(max(_ROWS, 20 * max_lines * size), rows.n_exact)
    if len(rows.side) and n < 2 * size:
        return 1.0  # the spread of the response
    if n < len(rows):
        rows = rows.take(np.random.default_rng(0).choice(rows.n_exact, n, replace=False))
    rows = replace(rows, units=Units(), spread_design=np.zeros((0, 0)), n_shared=0)
    partitioner = Partitioner(rows, np.random.default_rng(0))
    data, clipped = rows.data, partitioner.data
    most = min(max_lines, n // (_ROWS_PER_COEFFICIENT * size))

    def fit(n_lines: int, *partitions: Labels) -> Lines:
        return fit_lines(data, clipped.response, np.array(partitions), n_lines, FLOOR, _ITERATIONS)

    fits = [fit(1, np.zeros(n, np.int64), partitioner.elemental(1))]
    for count in range(2, most + 1):
        last = fits[-1]
        far = last.squared_distance > (_FAR * last.scale) ** 2
        one_more = np.where(far, count - 1, last.nearest.astype(np.int64))
        kinds = (
            partitioner.joint,
            partitioner.covariates,
            partitioner.residuals,
            partitioner.elemental,
            partitioner.elemental,
        )
        fits.append(fit(count, one_more, *(kind(count) for kind in kinds)))
    scores = [lines.loss + _PENALTY * np.log(count) for count, lines in enumerate(fits, 1)]
    fits = fits[int(np.argmin(scores)) :]
    scale = fits[0].scale
    if not close or len(fits) == 1 or scale < 2 * FLOOR:
        return scale
    fewest = most - len(fits) + 1
    mixtures = [
        _t_mixture(rows, partitioner, f.nearest, k, scale) for k, f in enumerate(fits, fewest)
    ]
    best = min(mixtures)
    return scale if best is mixtures[0] else min(scale, max(best.scale, _MIN_SCALE * scale))


def _t_mixture(
    rows: StandardRows, partitioner: Partitioner, labels: Array, n_experts: int, scale: float
) -> _Mixture:
    """Fit t experts briefly from these labels. Return BIC and the errors' median-based scale."""
    data, family = rows.data, FAMILIES["t"]
    run = starts.from_labels("pilot", partitioner, labels.astype(np.int64), n_experts).run(
        family, _MIN_SCALE * scale
    )
    parameters = run.parameters
    posterior = Optimizer(rows, family, Settings(1e-4, _ITERATIONS)).advance(run)
    n, n_parameters = len(labels), parameters.coef.size + parameters.gate[1:].size + 2 * n_experts
    bic = information_criteria(run.objective / data.weight.mean(), n_parameters, n)["bic"]
    distance = np.abs(data.response - parameters.coef @ data.expert_design).ravel()
    order = np.argsort(distance)
    share = (posterior * data.weight).ravel()
    return _Mixture(bic, weighted_median(distance[order], share[order]) / _NORMAL_QUARTILE)
