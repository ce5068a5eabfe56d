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

    Where a category never occurs in an expert, or the gate is at its bound, the likelihood has no
    stationary point in some directions. Those are held fixed, and only the coefficients that move
    with them go without a standard error.
    """

    expert_design: Array  # (n, P)
    gate_design: Array  # (G, Q)
    estimable_directions: Array  # (M, rank): a column for each direction that the rows determine
    to_user: Array  # (M, M): from these coordinates to the coefficients that a summary shows
    determined: NDArray[np.bool_]  # (M,): for each of those coefficients

    @classmethod
    def of(cls, fitted: Fitted, rows: Observations, reference: int) -> Self:
        """`reference` is the expert, counted from 1, that the user's gate is measured against."""
        units, names = rows.units, fitted.columns.names
        unit_X, unit_weights = units.first(rows.X), units.first(rows.weights)
        expert_design, expert_map = _whitened(rows.X, fitted.columns.experts, rows.weights, names)
        gate_design, gate_map = _whitened(unit_X, fitted.columns.gate, unit_weights, names)

        maps = [expert_map * errors.scales[0] for errors in fitted.errors]
        maps.append(np.kron(_reference_contrasts(reference, fitted.n_experts), gate_map))
        masses = fitted.posterior(rows).T * rows.weights / rows.weights.mean()
        supports = [expert_design.T @ (mass[:, None] * expert_design) for mass in masses]
        shares = unit_weights / unit_weights.mean()
        gate_support = gate_information(fitted.gate(unit_X), gate_design, shares)
        supports.append(
            0 * gate_support if _gate_at_bound(fitted, unit_X, shares) else gate_support
        )

        directions, determined = zip(*map(_estimable, supports, maps), strict=True)
        return cls(
            expert_design,
            gate_design,
            block_diagonal(*directions),
            block_diagonal(*maps),
            np.concatenate(determined),
        )


def rebase(fitted: Fitted, reference: int) -> Array:
    """The map from `Fitted.coefficients` to the same with the gate against `reference`."""
    terms = np.eye(len(fitted.columns.gate) + 1)
    gate = np.kron(_reference_contrasts(reference, fitted.n_experts), terms).astype(float)
    return block_diagonal(np.eye(fitted.n_coefficients - len(gate)), gate)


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
    ends = np.cumsum([block.shape for block in blocks], axis=0)
    matrix = np.zeros(ends[-1])
    for (row, column), block in zip(ends, blocks, strict=True):
        matrix[row - block.shape[0] : row, column - block.shape[1] : column] = block
    return matrix


def _whitened(
    X: Array, columns: Positions, weights: Array, names: list[str]
) -> tuple[Array, Array]:
    """An orthonormal design, and the map from its coefficients to those of the columns."""
    whitening = whiten(X, np.arange(len(X)), columns, weights, names)
    return whitening.design.T, np.c_[whitening.to_original(np.eye(len(columns) + 1))].T


def _gate_at_bound(fitted: Fitted, X: Array, weights: Array) -> bool:
    if not fitted.gate_separated:
        return False
    steepness = np.sqrt(2 * np.average(fitted.log_gate(X).var(axis=1, ddof=1), weights=weights))
    return bool(steepness >= 0.99 * fitted.options.gate_bound)


def _estimable(support: Array, to_user: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The directions with support, and which of the user's coefficients depend on no other."""
    values, directions = np.linalg.eigh(support)
    supported = values > _MIN_INFORMATION
    variances = (to_user @ directions) ** 2 / np.maximum(values, _MIN_INFORMATION)
    return directions[:, supported], variances @ supported > variances @ ~supported
