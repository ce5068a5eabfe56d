"""Well-conditioned coordinates for the coefficients, and the directions that the rows determine.

In the shapes, n counts rows, G units (groups, or else rows), K experts, P the terms of an expert
and Q those of the gate, intercepts included. There are M = K P + (K - 1) Q coefficients.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array, Positions
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.problem.whitening import whiten

# A direction with less information than this, counted in rows, is arbitrary. It is where the
# fit, with its default bound, calls a gate separated.
_MIN_INFORMATION = 1e-4


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coefficients of orthonormal designs: each expert's in units of its scale, then the gate's.

    The likelihood has no stationary point along a fit's free directions, nor along those in which
    its gate is separated. Both are held fixed, and only the coefficients that move with them go
    without a standard error.
    """

    expert_design: Array  # (n, P)
    gate_design: Array  # (G, Q)
    estimable_directions: Array  # (M, rank): a column for each direction that the rows determine
    to_user: Array  # (M, M): from these coordinates to the coefficients that a summary shows
    free: NDArray[np.bool_]  # (M,): which of those move with a free direction
    determined: NDArray[np.bool_]  # (M,): which are neither free nor separated

    @classmethod
    def of(cls, fitted: Fitted, rows: Observations, reference: int) -> Self:
        """`reference` is the expert, counted from 1, that the user's gate is measured against."""
        units, names = rows.units, fitted.columns.names
        unit_X, unit_weights = units.first(rows.X), units.first(rows.weights)
        expert_design, expert_map = _whitened(rows.X, fitted.columns.experts, rows.weights, names)
        gate_design, gate_map = _whitened(unit_X, fitted.columns.gate, unit_weights, names)

        *of_experts, of_gate = _free_directions(fitted)
        maps = [expert_map * errors.scales[0] for errors in fitted.errors]
        directions = [_complement(free, expert_map) for free in of_experts]
        free = [each.any(axis=0) for each in of_experts]

        n_odds = fitted.n_experts - 1
        maps.append(np.kron(_reference_contrasts(reference, fitted.n_experts), gate_map))
        not_free = block_diagonal(*[_complement(of_gate, gate_map)] * n_odds)
        information = _observed_gate_information(fitted, rows, gate_design)
        within, finite = _estimable(not_free.T @ information @ not_free, maps[-1] @ not_free)
        directions.append(not_free @ within)
        free.append(np.tile(of_gate.any(axis=0), n_odds))

        determined = ~np.concatenate(free)
        determined[len(determined) - len(finite) :] &= finite
        return cls(
            expert_design,
            gate_design,
            block_diagonal(*directions),
            block_diagonal(*maps),
            np.concatenate(free),
            determined,
        )


def rebase(fitted: Fitted, reference: int) -> Array:
    """The map from `estimates.reported_values` to the same with the gate against `reference`."""
    terms = np.eye(len(fitted.columns.gate) + 1)
    gate = np.kron(_reference_contrasts(reference, fitted.n_experts), terms).astype(float)
    skewness = np.eye(fitted.n_experts * fitted.family.skewed)
    return block_diagonal(np.eye(fitted.n_coefficients - len(gate)), gate, skewness)


def _reference_contrasts(reference: int, n_experts: int) -> Array:
    """The (K - 1, K - 1) map from log-odds against the last expert to those against `reference`."""
    each = np.eye(n_experts)[:, :-1]
    return np.delete(each - each[reference - 1], reference - 1, axis=0)


def gate_score(expert: int, gate: Array, design: Array) -> Array:
    """The derivative of the log of expert k's probability by the gate's coefficients.

        d log pi_ik / d alpha_j = (1[j = k] - pi_ij) z_i,   for j < K.

    `gate` is pi, (G, K), and `design` is z, (G, Q). The result is (G, (K - 1) Q).
    """
    residual = (np.eye(gate.shape[1])[expert] - gate)[:, :-1]
    return (residual[:, :, None] * design[:, None, :]).reshape(len(gate), -1)


def gate_information(gate: Array, design: Array, weights: Array) -> Array:
    """The information on the gate's coefficients if each unit's expert were known.

    It is sum_i w_i sum_k pi_ik s_ik s_ik', where s_ik is `gate_score` and w is `weights`, (G,).
    """
    size = (gate.shape[1] - 1) * design.shape[1]
    information = np.zeros((size, size))
    for k, probability in enumerate(gate.T):
        score = gate_score(k, gate, design)
        information += score.T @ ((weights * probability)[:, None] * score)
    return information


def block_diagonal(*blocks: Array) -> Array:
    # scipy.linalg has this, but its import would slow every `spmoe fit`.
    matrix = np.zeros([sum(block.shape[axis] for block in blocks) for axis in (0, 1)])
    row = column = 0
    for block in blocks:
        height, width = block.shape
        matrix[row : row + height, column : column + width] = block
        row, column = row + height, column + width
    return matrix


def _whitened(
    X: Array, columns: Positions, weights: Array, names: list[str]
) -> tuple[Array, Array]:
    """An orthonormal design, and the map from its coefficients to those of the columns."""
    whitening = whiten(X, np.arange(len(X)), columns, weights, names)
    return whitening.design.T, np.c_[whitening.to_original(np.eye(len(columns) + 1))].T


def _free_directions(fitted: Fitted) -> list[Array]:
    """Those of each expert, (m, P), and then of the gate, (m, Q), on the columns that each uses."""
    used = [fitted.columns.experts] * fitted.n_experts + [fitted.columns.gate]
    parts = fitted.free_directions.parts or [np.zeros((0, 1 + fitted.coef.shape[1]))] * len(used)
    return [part[:, np.r_[0, 1 + columns]] for part, columns in zip(parts, used, strict=True)]


def _complement(free: Array, to_user: Array) -> Array:
    """An orthonormal basis, in columns, of the coordinates orthogonal to the rows of `free`."""
    in_coordinates = np.linalg.solve(to_user, free.T)
    return np.asarray(np.linalg.qr(in_coordinates, mode="complete")[0][:, len(free) :], float)


def _observed_gate_information(fitted: Fitted, rows: Observations, design: Array) -> Array:
    """What the responses tell of the gate, for weights of mean one; zero for a gate at its bound.

    It is the information if the experts were known, less what the posterior leaves unknown.
    """
    X, weights = rows.units.first(rows.X), rows.units.first(rows.weights)
    weights = weights / weights.mean()
    known = gate_information(fitted.gate(X), design, weights)
    if _gate_at_bound(fitted, X, weights):
        return 0 * known
    return known - gate_information(rows.units.first(fitted.posterior(rows)), design, weights)


def _gate_at_bound(fitted: Fitted, X: Array, weights: Array) -> bool:
    if not fitted.gate_separated:
        return False
    steepness = np.sqrt(2 * np.average(fitted.log_gate(X).var(axis=1, ddof=1), weights=weights))
    return bool(steepness >= 0.99 * fitted.options.gate_bound)


def _estimable(information: Array, to_user: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The directions with information, and which of the user's coefficients need no other."""
    values, directions = np.linalg.eigh(information)
    informed = values > _MIN_INFORMATION
    variances = (to_user @ directions) ** 2 / np.maximum(values, _MIN_INFORMATION)
    return directions[:, informed], variances @ informed > variances @ ~informed
