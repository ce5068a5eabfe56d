"""The covariance of the coefficients without resampling.

With the observed information I and the units' weights w_i and scores s_i, it is

    I^-1                           if the model is trusted, and
    I^-1 Var(sum_i w_i s_i) I^-1   for a sandwich or a survey design.
"""

from collections.abc import Callable

import numpy as np

from spmoe.inference.blurring import widened
from spmoe.inference.coordinates import Coordinates, block_diagonal
from spmoe.inference.information import information_and_scores
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# From the units' weights (G,) and scores (G, m), to the variance of the weighted total (m, m).
VarianceOfTotal = Callable[[Array, Array], Array]

# An eigenvalue of the information's correlation form below this is zero but for rounding.
_SINGULAR = 1e-12
# Information on a log scale or a log-odds, in rows, below which the likelihood is flat in it.
_FLAT = 1e-4

_NOT_A_MAXIMUM = Caution(
    "singular",
    "The observed information is not positive definite, so it gives no standard errors.",
    "Try fewer experts or covariates, or the bootstrap.",
)


def independent_units(weights: Array, scores: Array) -> Array:
    """The `VarianceOfTotal` of the plain sandwich, where a weight counts copies of a unit."""
    return scores.T @ (weights[:, None] * scores)


def linearized_covariance(
    fitted: Fitted,
    rows: Observations,
    coordinates: Coordinates,
    variance_of_total: VarianceOfTotal | None = None,
) -> tuple[Array, list[Caution]]:
    """Return the covariance of the user's coefficients, and cautions for the reader.

    Without `variance_of_total`, the model is trusted: the score's variance is the information.
    """
    information, scores = np.zeros((fitted.n_parameters,) * 2), []
    for part, part_scores in information_and_scores(fitted, rows, coordinates):
        information += part
        if variance_of_total is not None:
            scores.append(part_scores)

    n_coefficients, cautions = fitted.n_coefficients, []
    on_bounds = _on_bounds(fitted)
    if held := [name for name, on_bound in on_bounds.items() if on_bound]:
        text = f"On a bound, and held fixed there: {'; '.join(held)}."
        cautions.append(Caution("held_fixed", text))
    of_shapes = information[n_coefficients:, n_coefficients:] / rows.weights.mean()
    shapes = _curved_directions(of_shapes, list(on_bounds.values()))

    # With symmetric errors the coefficients are orthogonal to the shapes in large samples, so
    # shapes that spoil the information can be held fixed instead.
    for estimated_shapes in (shapes, shapes[:, :0]):
        basis = block_diagonal(coordinates.estimable_directions, estimated_shapes)
        if (inverse := _invert(basis.T @ information @ basis)) is not None:
            break
    else:
        return np.full((n_coefficients, n_coefficients), np.nan), [*cautions, _NOT_A_MAXIMUM]

    # How far a change in the total score moves each coefficient: the first M rows of I^-1.
    sensitivity = (basis @ inverse @ basis.T)[:n_coefficients]
    if variance_of_total is None:
        covariance = sensitivity[:, :n_coefficients]
    else:
        influence = np.vstack([part @ sensitivity.T for part in scores])
        covariance = variance_of_total(rows.units.first(rows.weights), influence)
    if fitted.family.nonparametric:
        covariance = widened(covariance, fitted, rows, coordinates)
    return coordinates.to_user @ covariance @ coordinates.to_user.T, cautions


def _on_bounds(fitted: Fitted) -> dict[str, bool]:
    """Name each scale and shape, and tell if it is on a bound, where it is not stationary."""
    return {
        f"the {name} of expert {k}": on_bound
        for k, (errors, bound) in enumerate(zip(fitted.errors, fitted.min_scales, strict=True), 1)
        for name, on_bound in errors.on_bounds(bound, fitted.options.min_df).items()
    }


def _curved_directions(information: Array, on_bounds: list[bool]) -> Array:
    """Directions in the shapes that matter, unlike a trade between two all but equal scales."""
    if not np.all(np.isfinite(information)):
        return information[:, :0]
    off_bounds = np.eye(len(information))[:, np.logical_not(on_bounds)]
    values, directions = np.linalg.eigh(off_bounds.T @ information @ off_bounds)
    return off_bounds @ directions[:, values > _FLAT]


def _invert(information: Array) -> Array | None:
    """The inverse, or None if the information is not positive definite."""
    diagonal = np.diag(information)
    if not np.all(np.isfinite(information)) or np.any(diagonal <= 0):
        return None
    scaling = np.outer(diagonal**-0.5, diagonal**-0.5)
    values, vectors = np.linalg.eigh(information * scaling)
    if values[0] <= _SINGULAR:
        return None
    return (vectors / values) @ vectors.T * scaling
