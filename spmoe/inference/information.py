"""The covariance of the coefficients from the observed information of the mixture likelihood."""

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_CELLS_AT_A_TIME = 2_000_000
# An eigenvalue of the information's correlation form below this is zero but for rounding.
_SINGULAR = 1e-12


def information_covariance(fitted: Fitted, rows: Observations) -> tuple[Array, list[Caution]]:
    """Return the covariance in the order of `Fitted.coefficients`, and cautions for the reader.

    A parameter on a bound is not at a stationary point, so it is held fixed. Entries that the
    information does not determine are NaN.
    """
    n_experts, X, weights = fitted.n_experts, rows.X, rows.weights
    expert_design, expert_map = standardize(X[:, fitted.columns.experts], weights)
    gate_design, gate_map = standardize(X[:, fitted.columns.gate], weights)
    maps = [expert_map * each.scales[0] for each in fitted.errors] + [gate_map] * (n_experts - 1)
    n_expert_terms = n_experts * len(expert_map)
    n_coefficients = sum(len(block) for block in maps)

    step = max(1, _CELLS_AT_A_TIME // n_coefficients)
    information = np.sum(0.0)
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        information = information + _information(
            fitted, rows.take(chunk), expert_design[chunk], gate_design[chunk]
        )

    shapes = [
        (k + 1, name, on_bound)
        for k in range(n_experts)
        for name, on_bound in fitted.errors[k]
        .on_bounds(fitted.min_scales[k], fitted.options.min_df)
        .items()
    ]
    free = np.array([True] * n_coefficients + [not on_bound for *_, on_bound in shapes])
    if fitted.gate_separated:
        free[n_expert_terms:n_coefficients] = False
    held = [f"the {name} of expert {k}" for k, name, on_bound in shapes if on_bound]
    held_text = f"On a bound, and held fixed there: {'; '.join(held)}."
    cautions = [Caution("held_fixed", held_text)] if held else []

    covariance = np.full((n_coefficients, n_coefficients), np.nan)
    inverse = _invert(information[np.ix_(free, free)])
    if inverse is None:
        cautions.append(
            Caution(
                "singular",
                "The observed information is not positive definite, so it gives no standard "
                "errors.",
                "Try fewer experts or covariates, or the bootstrap.",
            )
        )
        return covariance, cautions
    n_free = int(free[:n_coefficients].sum())
    back = _block_diagonal(maps)[:n_free, :n_free]
    covariance[:n_free, :n_free] = back @ inverse[:n_free, :n_free] @ back.T
    return covariance, cautions


def _information(
    fitted: Fitted, rows: Observations, expert_design: Array, gate_design: Array
) -> Array:
    """Minus the Hessian of these rows' log-likelihood, by Louis's (1982) identity.

    That is the posterior mean of the complete-data information, less the posterior variance of
    the complete-data score. The order is expert coefficients, gate coefficients, shapes.
    """
    gate, posterior, weights = fitted.gate(rows.X), fitted.posterior(rows), rows.weights
    residuals = fitted.residuals(rows)
    (n, n_experts), p, q = gate.shape, expert_design.shape[1], gate_design.shape[1]
    derivatives = [errors.derivatives(residuals[:, k]) for k, errors in enumerate(fitted.errors)]
    n_shapes = fitted.errors[0].n_parameters
    gate_terms = n_experts * p + np.arange((n_experts - 1) * q)
    n_coefficients = n_experts * p + len(gate_terms)
    size = n_coefficients + n_experts * n_shapes

    information, mean_score = np.zeros((size, size)), np.zeros((n, size))
    for k, (gradient, hessian) in enumerate(derivatives):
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
