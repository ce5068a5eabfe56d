"""The covariance of the parameters without resampling.

With the observed information I and the units' weights w_i and scores s_i, it is

    I^-1                           if the model is trusted, and
    I^-1 Var(sum_i w_i s_i) I^-1   for a sandwich or a survey design.

Shapes of arrays use the letters of `coordinates`.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.inference.covariance.group_information import to_relative_covariance
from spmoe.inference.covariance.information import information_and_scores
from spmoe.inference.covariance.smoothed_density import widened
from spmoe.model.arrays import Array
from spmoe.model.blocks import LINE, RANDOM
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# From the units' weights (G,) and scores (G, m), to the variance of the weighted total (m, m).
VarianceOfTotal = Callable[[Array, Array], Array]

# An eigenvalue of the information's correlation form below this is zero but for rounding.
_SINGULAR = 1e-12
# Information on a log scale or a log-odds, in rows, below which the likelihood is flat in it.
_FLAT = 1e-4
# NPMLE's likelihood is nearly flat where scales trade against weights, but only nearby: a weight
# soon reaches zero. Linearizing lets the fit run on along such a direction and drag the line with
# it, and a sandwich squares that error. This much information, added to each log scale and
# log-odds, keeps their standard deviations within the 0.5 over which the curvature holds.
_RIDGE = 4.0


def independent_units(weights: Array, scores: Array) -> Array:
    """The `VarianceOfTotal` of the plain sandwich, where a weight counts copies of a unit."""
    return scores.T @ (weights[:, None] * scores)


def linearized_covariance(
    fitted: Fitted,
    rows: Observations,
    coordinates: Coordinates,
    variance_of_total: VarianceOfTotal | None = None,
) -> tuple[Array, list[Caution]]:
    """Return the covariance of the user's coefficients and the error parameters, and cautions.

    Without `variance_of_total`, the model is trusted: the score's variance is the information.
    """
    trusted = variance_of_total is None
    information, scores = np.zeros((fitted.n_parameters,) * 2), []
    for part, part_scores in information_and_scores(fitted, rows, coordinates, trusted=trusted):
        information += part
        if not trusted:
            scores.append(part_scores)

    cautions = []
    # The reported parameters that are on a bound are among the fit's own cautions.
    if held := [name for at, name in _on_bounds(fitted) if at >= fitted.layout.n_reported]:
        text = f"On a bound, and held fixed there: {'; '.join(held)}."
        cautions.append(Caution("held_fixed", text))
    # Under a trusted symmetric family the flat directions matter little, and blurring covers it.
    needs_ridge = fitted.family.nonparametric and (fitted.family.skewed or not trusted)
    inverse = _inverse(information, fitted, rows, coordinates, _RIDGE * needs_ridge)
    if inverse is None:
        singular = Caution(
            "singular",
            "The observed information is not positive definite, so it gives no standard errors.",
            f"Use {fitted.simplification}, or set n_bootstrap to 200.",
        )
        return np.full_like(information, np.nan), [*cautions, singular]

    covariance = inverse
    if variance_of_total is not None:
        influence = np.vstack([part @ inverse for part in scores])  # of each unit on the estimates
        covariance = variance_of_total(rows.units.first(rows.weights), influence)
    # A group's scale shows in the rows about its own line, so chance cannot narrow it as much.
    if fitted.family.nonparametric and not fitted.has_random_effects:
        covariance = widened(covariance, fitted, rows, coordinates)
    to_user = _to_user(fitted, coordinates)
    return to_user @ covariance @ to_user.T, cautions


def on_bounds(fitted: Fitted) -> NDArray[np.bool_]:
    """Tell which of all D parameters are on a bound, where the likelihood is not stationary."""
    return np.isin(np.arange(fitted.n_parameters), [at for at, _ in _on_bounds(fitted)])


def _on_bounds(fitted: Fitted) -> Iterator[tuple[int, str]]:
    """Yield the position and the name of each."""
    for k, errors in enumerate(fitted.errors):
        named = errors.on_bounds(fitted.bounds(k)).items()
        for at, (name, on_bound) in zip(fitted.layout.of_errors(k), named, strict=True):
            if on_bound:
                yield int(at), f"the {name} of expert {k + 1}"


def _to_user(fitted: Fitted, coordinates: Coordinates) -> Array:
    """The (D, D) Jacobian from the parameters of the information to those that are reported.

    The information is on the line through the errors' mode. With error parameters theta, the
    reported intercept is that line's minus mode(theta), so it has their error too.
    """
    layout, jacobian = coordinates.layout, np.eye(fitted.n_parameters)
    jacobian[: layout.n_coefficients, : layout.n_coefficients] = coordinates.to_user
    for k, errors in enumerate(fitted.errors):
        jacobian[layout.of(LINE, k)[0], layout.of_errors(k)] = -errors.mode_gradient
        if len(random := layout.of(RANDOM, k)):
            jacobian[np.ix_(random, random)] = to_relative_covariance(fitted, k, coordinates)
    return jacobian


def _inverse(
    information: Array, fitted: Fitted, rows: Observations, coordinates: Coordinates, ridge: float
) -> Array | None:
    """Invert the information within the directions that it determines, with zeros elsewhere."""
    if not np.all(np.isfinite(information)):
        return None
    axes, estimated = np.eye(len(information)), ~on_bounds(fitted)
    positions, layout = np.arange(len(axes)), coordinates.layout
    reported = positions < layout.n_reported
    of_errors = axes[:, estimated & reported & (positions >= layout.n_coefficients)]
    coefficients = axes[:, : layout.n_coefficients] @ coordinates.estimable_directions

    # Of the scales and shapes, leave out what is flat, as a trade between two equal scales is.
    shapes, per_row = axes[:, estimated & ~reported], rows.weights.mean()
    values, directions = np.linalg.eigh(shapes.T @ information @ shapes)
    shapes = shapes @ directions[:, values > _FLAT * per_row]

    basis = np.hstack([coefficients, of_errors, shapes])
    is_shape = np.arange(basis.shape[1]) >= basis.shape[1] - shapes.shape[1]
    within = basis.T @ information @ basis + np.diag(ridge * is_shape)
    # In large samples one expert's scales and shapes are orthogonal to its mode's line and its
    # skewness. So if they spoil the information, it can do without their terms with the rest.
    for candidate in (within, within * np.equal.outer(is_shape, is_shape)):
        if (inverse := _invert(candidate)) is not None:
            return basis @ inverse @ basis.T
    return None


def _invert(information: Array) -> Array | None:
    """The inverse, or None if the information is not positive definite."""
    diagonal = np.diag(information)
    if np.any(diagonal <= 0):
        return None
    scaling = np.outer(diagonal**-0.5, diagonal**-0.5)
    values, vectors = np.linalg.eigh(information * scaling)
    if np.any(values <= _SINGULAR):
        return None
    return (vectors / values) @ vectors.T * scaling
