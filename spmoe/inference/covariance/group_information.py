"""The derivatives of a group's log-likelihood under an expert with random effects.

That is l = -log|V| / 2 + h(delta, m), with V = I + Z Psi Z', Psi = Lambda Lambda', the distance
delta = r'V^-1 r, and the errors' own h. The coordinates of Lambda are those of
Lambda + sum_j theta_j E_j. With s = Z'V^-1 r, P = Z'V^-1 Z, and subscripts for derivatives,

    delta_beta = -2 X'V^-1 r           delta_beta,beta = 2 X'V^-1 X
    delta_j    = -s'Psi_j s            delta_beta,j    = 2 X'V^-1 Z Psi_j s
    log|V|_j   = tr(P Psi_j)           delta_jl        = 2 s'Psi_j P Psi_l s - s'Psi_jl s
                                       log|V|_jl       = tr(P Psi_jl) - tr(P Psi_j P Psi_l).

Here Z is the orthonormal design of `Coordinates`, whose letters the shapes use.
"""

import numpy as np

from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.model.arrays import Array
from spmoe.model.families.group_scale import group_scale
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.random_effects import Seen


def group_derivatives(
    fitted: Fitted, k: int, rows: Observations, coordinates: Coordinates, mass: Array
) -> tuple[Array, Array]:
    """By expert k's line, Lambda and errors: the groups' scores, and a Hessian summed by `mass`."""
    units, errors, Z = rows.units, fitted.errors[k], coordinates.random_design
    factor, directions = _factor_and_directions(fitted, k, coordinates)
    first = _symmetrized(directions @ factor.T)  # Psi_j, (J, q, q)
    second = _symmetrized(np.einsum("jab,lcb->jlac", directions, directions))  # (J, J, q, q)

    # In units of the narrowest scale, since h is differentiated by delta / 2 in those.
    loadings, residual = Z @ factor, rows.y - fitted.experts(rows.X)[k].mean
    seen = Seen.of(loadings, residual, units.sum)
    X, r = coordinates.expert_design * (coordinates.unit / errors.scales[0]), residual[:, None]

    def solved(columns: Array) -> Array:
        """V^-1 columns = columns - W M^-1 W' columns, for columns (n, any)."""
        effects = seen.covariance @ units.sum(loadings[:, :, None] * columns[:, None, :])
        return columns - np.einsum("na,nab->nb", loadings, units.repeat(effects))

    solved_r, solved_Z = solved(r) / errors.scales[0], solved(Z)
    s, P = units.sum(Z * solved_r), units.sum(Z[:, :, None] * solved_Z[:, None, :])
    moved = np.einsum("jab,gb->gja", first, s)  # Psi_j s, (G, J, q)
    p_first = P[:, None] @ first  # P Psi_j, (G, J, q, q)
    of_distance = -np.hstack([units.sum(X * solved_r), np.einsum("gja,ga->gj", moved, s) / 2])

    gradient, hessian = group_scale(errors).derivatives(seen.distance, seen.size)
    scores = gradient[:, :1] * of_distance
    scores[:, X.shape[1] :] -= np.einsum("gjaa->gj", p_first) / 2

    slope = mass * gradient[:, 0]
    weighted_X = X * units.repeat(slope)[:, None]
    line_random = weighted_X.T @ np.einsum("na,nja->nj", solved_Z, units.repeat(moved))
    outer = np.einsum("g,ga,gb->ab", slope, s, s) + np.tensordot(mass, P, 1)
    random_random = (
        np.einsum("gja,gla->jl", slope[:, None, None] * moved, moved @ P)
        + np.einsum("gjab,glba->jl", mass[:, None, None, None] * p_first, p_first) / 2
        - np.tensordot(second, outer, 2) / 2
    )
    both = np.block([[weighted_X.T @ solved(X), line_random], [line_random.T, random_random]])
    both += (of_distance.T * (mass * hessian[:, 0, 0])) @ of_distance
    with_errors = (of_distance.T * mass) @ hessian[:, 0, 1:]
    of_errors = np.tensordot(mass, hessian[:, 1:, 1:], 1)
    total = np.block([[both, with_errors], [with_errors.T, of_errors]])
    return np.hstack([scores, gradient[:, 1:]]), total


def to_relative_covariance(fitted: Fitted, k: int, coordinates: Coordinates) -> Array:
    """The Jacobian, (J, J), from theta to the lower triangle of Psi for the user's columns."""
    factor, directions = _factor_and_directions(fitted, k, coordinates)
    to_user = coordinates.random_map
    changes = to_user @ _symmetrized(directions @ factor.T) @ to_user.T
    return changes[:, *np.tril_indices(len(factor))].T


def _factor_and_directions(fitted: Fitted, k: int, coordinates: Coordinates) -> tuple[Array, Array]:
    """Return Lambda, (q, q), and the E_j, (J, q, q), along Psi's principal axes.

    A variance of zero is then a regular maximum, since the likelihood is even in its coordinate.
    """
    axes, sizes, _ = np.linalg.svd(
        np.linalg.solve(coordinates.random_map, fitted.random_factors[k])
    )
    unit, pairs = np.eye(len(axes)), zip(*np.tril_indices(len(axes)), strict=True)
    directions = [np.hypot(1, sizes[a]) * np.outer(axes[:, a], unit[b]) for a, b in pairs]
    return axes * sizes, np.array(directions)


def _symmetrized(matrices: Array) -> Array:
    return matrices + matrices.swapaxes(-1, -2)
