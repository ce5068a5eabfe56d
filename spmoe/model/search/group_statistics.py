"""Reducing each group's rows to what random effects need of them."""

import numpy as np

from spmoe.model.arrays import Array, Positions, weighted_median
from spmoe.model.kernels.state import GroupStatistics

_ROUNDING = 1e-7  # of the response's spread, in a residual that is zero


def group_statistics(
    random_design: Array, expert_design: Array, response: Array, group_of_row: Positions
) -> GroupStatistics:
    """The designs are (q, n) and (d, n). Groups of one size are factored together."""
    columns, q = np.vstack([random_design, expert_design, response]).T, len(random_design)
    sizes, by_group = np.bincount(group_of_row), np.argsort(group_of_row, kind="stable")
    firsts = np.cumsum(sizes) - sizes
    between, within, owners = np.zeros((len(sizes), q, columns.shape[1])), [], []
    for size in np.unique(sizes):
        groups = np.flatnonzero(sizes == size)
        rows = by_group[firsts[groups, None] + np.arange(size)]
        triangles = np.asarray(np.linalg.qr(columns[rows], mode="r"))
        between[groups, : min(size, q)] = triangles[:, :q]
        within.append(triangles[:, q:, q:].reshape(-1, columns.shape[1] - q))
        owners.append(groups.repeat(triangles[:, q:].shape[1]))
    by_column, rest = np.ascontiguousarray(between.T), np.ascontiguousarray(np.vstack(within).T)
    triangle = np.ascontiguousarray(by_column[:q].transpose(1, 0, 2))
    return GroupStatistics(
        sizes=sizes.astype(float),
        random_design=triangle,
        random_gram=np.ascontiguousarray(np.einsum("iag,ibg->abg", triangle, triangle)),
        between_design=by_column[q:-1],
        between_response=by_column[-1],
        within_design=rest[:-1],
        within_response=rest[-1],
        group_of_within=np.concatenate(owners),
    )


def scale_within_groups(statistics: GroupStatistics, weight: Array) -> float:
    """Return the median of the groups' residual scales, with their random effects held free.

    Groups that are fitted exactly are left out. `weight` is (G,).
    """
    owner, root = statistics.group_of_within, np.sqrt(weight[statistics.group_of_within])
    design, response = statistics.within_design.T, statistics.within_response
    # A column that the random effects span has only rounding left.
    left, values, _ = np.linalg.svd(design * root[:, None], full_matrices=False)
    basis = left[:, values > _ROUNDING * np.sqrt(weight @ statistics.sizes)]
    residual = response - basis @ (basis.T @ (response * root)) / root
    df = np.maximum(statistics.sizes - len(statistics.random_design), 1)
    scales = np.sqrt(np.bincount(owner, residual**2, len(df)) / df)
    order = np.argsort(scales)[np.count_nonzero(scales < _ROUNDING) :]
    if len(order) == 0:
        raise ValueError(
            "Within each group the model fits the response exactly, so random effects cannot be "
            "told from errors. If a group has one response, fit one row for each group instead."
        )
    return weighted_median(scales[order], (weight * df)[order])
