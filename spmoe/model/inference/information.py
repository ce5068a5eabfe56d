"""The covariance of the coefficients from the observed information of the mixture likelihood."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmoe.model.inference.derivatives import DERIVATIVES

Array = NDArray[np.float64]

_CELLS_AT_A_TIME = 2_000_000
# An eigenvalue of the information's correlation form below this is zero but for rounding.
_SINGULAR = 1e-12


def information_covariance(
    model: Any, X: Array, y: Array, weights: Array
) -> tuple[Array, list[str]]:
    """Return the covariance in the order of `coefficient_vector`, and notes for the reader.

    A parameter on a bound is not at a stationary point, so it is held fixed. Entries that the
    information does not determine are NaN.
    """
    n_experts = len(model.intercept_)
    expert_design, expert_map = standardize(X[:, model._expert_columns], weights)
    gate_design, gate_map = standardize(X[:, model._gate_columns], weights)
    maps = [expert_map * scales[0] for scales in model.scales_] + [gate_map] * (n_experts - 1)
    n_expert_terms = n_experts * len(expert_map)
    n_coefficients = sum(len(block) for block in maps)

    step = max(1, _CELLS_AT_A_TIME // n_coefficients)
    information = np.sum(0.0)
    for start in range(0, len(y), step):
        rows = slice(start, start + step)
        information = information + _information(
            model, X[rows], y[rows], weights[rows], expert_design[rows], gate_design[rows]
        )

    shapes = [
        (k + 1, name, on_bound)
        for k in range(n_experts)
        for name, on_bound in DERIVATIVES[model.errors](model, k, np.zeros(1))[2].items()
    ]
    free = np.array([True] * n_coefficients + [not on_bound for *_, on_bound in shapes])
    if model.gate_separated_:
        free[n_expert_terms:n_coefficients] = False
    held = [f"the {name} of expert {k}" for k, name, on_bound in shapes if on_bound]
    notes = [f"On a bound, and held fixed there: {'; '.join(held)}."] if held else []

    covariance = np.full((n_coefficients, n_coefficients), np.nan)
    inverse = _invert(information[np.ix_(free, free)])
    if inverse is None:
        notes.append(
            "The observed information is not positive definite, so it gives no standard errors. "
            "Try fewer experts or covariates, or the bootstrap."
        )
        return covariance, notes
    n_free = int(free[:n_coefficients].sum())
    back = _block_diagonal(maps)[:n_free, :n_free]
    covariance[:n_free, :n_free] = back @ inverse[:n_free, :n_free] @ back.T
    return covariance, notes


def _information(
    model: Any, X: Array, y: Array, weights: Array, expert_design: Array, gate_design: Array
) -> Array:
    """Minus the Hessian of these rows' log-likelihood, by Louis's (1982) identity.

    That is the posterior mean of the complete-data information, less the posterior variance of
    the complete-data score. The order is expert coefficients, gate coefficients, shapes.
    """
    gate, posterior = model.predict_gate(X), model.posterior(X, y)
    residuals = y[:, None] - model.predict_experts(X)
    (n, n_experts), p, q = gate.shape, expert_design.shape[1], gate_design.shape[1]
    derivatives = [DERIVATIVES[model.errors](model, k, residuals[:, k]) for k in range(n_experts)]
    n_shapes = len(derivatives[0][2])
    gate_terms = n_experts * p + np.arange((n_experts - 1) * q)
    n_coefficients = n_experts * p + len(gate_terms)
    size = n_coefficients + n_experts * n_shapes

    information, mean_score = np.zeros((size, size)), np.zeros((n, size))
    for k, (gradient, hessian, _) in enumerate(derivatives):
        slopes = k * p + np.arange(p)
        shapes = n_coefficients + k * n_shapes + np.arange(n_shapes)
        mass = weights * posterior[:, k]

        weighted = mass[:, None, None] * hessian
        cross = expert_design.T @ weighted[:, 0, 1:]
        own = np.concatenate([slopes, shapes])
        information[np.ix_(own, own)] -= np.block(
            [
                [expert_design.T @ (weighted[:, 0, :1] * expert_design), cross],
                [cross.T, weighted[:, 1:, 1:].sum(axis=0)],
            ]
        )

        surprise = (np.eye(n_experts)[k] - gate)[:, :-1]
        gate_score = (surprise[:, :, None] * gate_design[:, None, :]).reshape(n, -1)
        information[np.ix_(gate_terms, gate_terms)] += gate_score.T @ (
            (weights * gate[:, k])[:, None] * gate_score
        )

        score = np.hstack([gradient[:, :1] * expert_design, gradient[:, 1:], gate_score])
        involved = np.concatenate([own, gate_terms])
        information[np.ix_(involved, involved)] -= score.T @ (mass[:, None] * score)
        mean_score[:, involved] += posterior[:, k, None] * score
    return information + mean_score.T @ (weights[:, None] * mean_score)


def standardize(columns: Array, weights: Array) -> tuple[Array, Array]:
    """A centred, scaled design with an intercept, and the map from its coefficients to ours."""
    centre = np.average(columns, axis=0, weights=weights) if columns.size else np.zeros(0)
    spread = np.sqrt(weights @ (columns - centre) ** 2 / weights.sum())
    spread[spread == 0] = 1.0
    back = np.diag(np.concatenate([[1.0], 1 / spread]))
    back[0, 1:] = -centre / spread
    return np.column_stack([np.ones(len(columns)), (columns - centre) / spread]), back


def _invert(information: Array) -> Array | None:
    diagonal = np.diag(information)
    if not np.all(np.isfinite(information)) or np.any(diagonal <= 0):
        return None
    scaling = np.outer(diagonal**-0.5, diagonal**-0.5)
    values, vectors = np.linalg.eigh(information * scaling)
    if values[0] <= _SINGULAR:
        return None
    return (vectors / values) @ vectors.T * scaling


def _block_diagonal(blocks: list[Array]) -> Array:
    # scipy.linalg has this, but its import would slow every `spmoe fit`.
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for end, block in zip(ends, blocks, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix
