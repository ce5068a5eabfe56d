"""Finding the directions in which the data leave a fit's coefficients free.

Take the rows that have a part in an expert. Moving its line along d never lowers their likelihood
if, with side_i = -1 for a row censored on the left and 1 for one censored on the right,

    x_i'd = 0   for every exact row,   and   side_i x_i'd >= 0   for every censored row.

The span of all such d is free. That covers a category which the expert does not have, where the
likelihood is flat, and one that is censored on one side throughout, where it only rises. The
search has stopped somewhere along d, and the other coefficients do not depend on where.
"""

from dataclasses import replace

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import LINE
from spmoe.model.estimability import NEGLIGIBLE, FreeDirections, moves
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# A censored row says nothing about a line that puts all but this much probability in its tail.
_CERTAIN = 1e-6
# In a design whose columns run from 0 to 1, a singular value below this share of the largest is
# zero but for rounding, and so is an entry of a unit vector below the second constant.
_SINGULAR, _ZERO = 1e-10, 1e-7
_FIRST_LOOK = 5_000  # rows
_FAR = 1e3  # scales, beyond which even Cauchy errors leave an iteration nothing to gain


def with_free_directions(fitted: Fitted, rows: Observations) -> Fitted:
    """Return the fit with the directions that the rows which it was fitted to leave free."""
    if fitted.n_experts == 1 and rows.censoring is None:
        return fitted  # its design has full rank
    if rows.censoring is None and not fitted.degenerate and _is_continuous(rows.X[:_FIRST_LOOK]):
        return fitted  # any rows that are enough in number then fix a line
    rows = rows.of_positive_weight()
    # More rows never leave more free, so a few of many usually settle it.
    if (step := len(rows) // _FIRST_LOOK) > 1:
        units = np.arange(len(rows)) if rows.units.of_row is None else rows.units.of_row
        if not _free_directions(fitted, rows.take(units % step == 0)):
            return replace(fitted, free_directions=FreeDirections())
    return replace(fitted, free_directions=_free_directions(fitted, rows))


def _is_continuous(X: Array) -> bool:
    """Tell whether no column repeats a value."""
    return bool(np.diff(np.sort(X, axis=0), axis=0).all())


def at_the_limit(fitted: Fitted, rows: Observations) -> Fitted | None:
    """Return the parameters moved far along the free directions in which the likelihood rises.

    Under heavy tails the iterations creep that way, and gain a little for ever. From here they
    converge. The result is only a start for them, and is None if there is nothing to gain.
    """
    if rows.censoring is None or not fitted.free_directions:
        return None
    lines, posterior = fitted.coefficients(LINE), fitted.posterior(rows)
    for k, directions in enumerate(fitted.free_directions.experts):
        own = (posterior[:, k] > NEGLIGIBLE) & (rows.censoring != 0) & (rows.weights > 0)
        if len(directions) and own.any():
            changes = directions[:, 0] + rows.X[own] @ directions[:, 1:].T
            rising = _rising_direction(rows.censoring[own, None] * changes) @ directions
            lines[k] += _FAR * fitted.errors[k].scales[-1] * rising
    moved = fitted.with_coefficients({LINE: lines})
    return (
        moved if rows.weights @ (moved.log_density(rows) - fitted.log_density(rows)) > 0 else None
    )


def _free_directions(fitted: Fitted, rows: Observations) -> FreeDirections:
    side = np.zeros(len(rows), np.int8) if rows.censoring is None else rows.censoring
    censored = side != 0
    certain = np.zeros((len(rows), fitted.n_experts), bool)
    if censored.any():
        certain[censored] = fitted.expert_log_likelihoods(rows.take(censored)) > -_CERTAIN
    informative = (fitted.posterior(rows) > NEGLIGIBLE) & ~certain  # (n, K)
    columns = fitted.columns.unshared if fitted.n_experts > 1 else fitted.columns.experts
    experts = [_free_of(rows.X, columns, own, side) for own in informative.T]

    gate = np.zeros((0, 1 + rows.X.shape[1]))
    if fitted.n_experts > 1 and censored.any():
        # A censored row that every expert can explain fully says nothing of which it is from.
        explained = certain | np.column_stack([moves(free, rows.X) for free in experts])
        telling = ~(censored & explained.all(axis=1))
        gate = _free_of(rows.X, fitted.columns.gate, telling, np.zeros_like(side))
    parts = (*experts, gate)
    return FreeDirections(parts if any(map(len, parts)) else ())


def _free_of(
    X: Array, columns: Positions, informative: NDArray[np.bool_], side: NDArray[np.int8]
) -> Array:
    """The directions, (m, 1 + p), that the `informative` rows leave free in a line on `columns`."""
    used = np.asfortranarray(X[:, columns])
    low = used.min(axis=0)
    width = used.max(axis=0) - low
    width[width == 0] = 1.0
    design = np.column_stack([np.ones(len(X)), (used - low) / width])

    basis = _null_space(design[informative & (side == 0)])
    if basis.size and (censored := informative & (side != 0)).any():
        gains = side[censored, None] * (design[censored] @ basis)
        gains[np.abs(gains) < _ZERO] = 0.0
        # The rows that no direction can raise hold the line as exact rows do.
        basis = basis @ _null_space(gains[gains @ _rising_direction(gains) < 0.5])
    directions = np.zeros((basis.shape[1], 1 + X.shape[1]))
    if basis.size:
        # Back to the columns' own units. A coefficient that does not move gets an exact zero.
        basis[np.abs(basis) < _ZERO] = 0.0
        basis /= np.abs(design @ basis).max(axis=0, initial=_ZERO)
        slopes = basis[1:].T / width
        intercepts = basis[0] - slopes @ low
        intercepts[np.abs(intercepts) < _ZERO * (np.abs(slopes) @ np.abs(low))] = 0.0
        directions[:, 0], directions[:, 1 + columns] = intercepts, slopes
    return directions


def _null_space(matrix: Array) -> Array:
    """An orthonormal basis, in columns, of the d with matrix @ d = 0."""
    if not matrix.any():
        return np.eye(matrix.shape[1])
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return vectors[np.sum(values > _SINGULAR * values[0]) :].T


def _rising_direction(gains: Array) -> Array:
    """Return a d with gains @ d >= 0, which is at least 1 in each row where any such d is not 0.

    The linear programme maximizes sum(t), subject to gains @ d >= t and 0 <= t <= 1.
    """
    gains = np.unique(gains[np.abs(gains).max(axis=1) > _ZERO], axis=0)
    n_rows, size = gains.shape
    if n_rows == 0:
        return np.zeros(size)
    solution = scipy.optimize.linprog(
        np.r_[np.zeros(size), -np.ones(n_rows)],
        A_ub=scipy.sparse.hstack([scipy.sparse.coo_array(-gains), scipy.sparse.identity(n_rows)]),
        b_ub=np.zeros(n_rows),
        bounds=[(None, None)] * size + [(0, 1)] * n_rows,
    )
    return np.asarray(solution.x[:size]) if solution.success else np.zeros(size)
