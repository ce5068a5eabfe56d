"""What a row's response contributes: its density if it is exact, and its tail if it is censored.

Censored rows come last. Their tails are computed by plug-ins, which other fits never compile.
All arrays have shape (n,), and belong to one expert.

Skewness enters here too. The two-piece form stretches the halves of a symmetric density f: a
residual r from the mode has the density f(u), where

    u = r / c,   c = 1 + gamma sign(r).

A family's own kernels see only u, and so serve its skewed form unchanged.
"""

from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.jit import inlined, kernel, scalar_kernel
from spmoe.model.kernels.linear_algebra import assign, zeros
from spmoe.model.kernels.state import (
    LOG_TAIL,
    TAIL_PRECISION,
    TAIL_SCORE,
    Censored,
    Errors,
    Routines,
    Rows,
)
from spmoe.model.kernels.team import team_sum


class TailSums(NamedTuple):
    """Sums over an expert's censored rows, by weight and posterior."""

    mass: float  # sum w z
    log_likelihood: float  # sum w z log(tail)
    by_log_scale: float  # the derivative of that by the log of the scale


@inlined
def count_exact(rows: Rows) -> int:
    return len(rows.residual) - len(rows.censored.side)


@scalar_kernel
def size_of(sizes: Array | None, i: int) -> float:
    """Return how many rows share row i's scale. Without `sizes`, it compiles to a constant."""
    if sizes is None:
        return 1.0
    return float(sizes[i])


@inlined
def stretch(residual: float, skewness: float) -> float:
    """Return c. Since u has the sign of r, either may be given."""
    return 1 + (skewness if residual > 0 else -skewness)


@kernel
def unstretched(residual: Array, skewness: float) -> Array:
    """Return u, which without skewness is the array given."""
    if skewness == 0:
        return residual
    u = zeros(len(residual))
    for i in range(len(u)):
        u[i] = residual[i] / stretch(residual[i], skewness)
    return u


@kernel
def project(routines: Routines, errors: Errors) -> None:
    """Bring the scales, shapes and skewness within their bounds."""
    plug_ins.project(routines.project, errors)
    errors.skewness[0] = min(max(errors.skewness[0], -errors.max_skewness), errors.max_skewness)


@kernel
def fill_tails(censored: Censored, limit: Array, errors: Errors) -> None:
    """Fill `censored.values` for the censored rows' u, with derivatives in the units of u."""
    plug_ins.tails(censored.tails, limit, censored.side, errors, censored.values)
    if errors.skewness[0] != 0:
        plug_ins.tails(censored.two_piece_tails, limit, censored.side, errors, censored.values)


@kernel
def log_likelihoods(
    routines: Routines, censored: Censored, residual: Array, errors: Errors, out: Array
) -> None:
    """Fill `out` with log f(u), or for a censored row the log probability of its tail."""
    exact, u = len(residual) - len(censored.side), unstretched(residual, errors.skewness[0])
    plug_ins.log_density(routines.log_density, u[:exact], errors, out[:exact])
    if exact < len(residual):
        fill_tails(censored, u[exact:], errors)
        assign(out[exact:], censored.values[LOG_TAIL])


@kernel
def working_rows(
    routines: Routines,
    censored: Censored,
    residual: Array,
    errors: Errors,
    precision: Array,
    scratch: Array,
) -> None:
    """Give the weights and residuals for a least-squares step.

    `precision` gets E(1 / sigma^2) / c^2, given what is known of the row. A censored row's
    `residual` is replaced by the one that it expects. For every row, precision * residual is then
    the derivative of its log-likelihood by the line.
    """
    skewness = errors.skewness[0]
    exact, u = len(residual) - len(censored.side), unstretched(residual, skewness)
    plug_ins.precision(routines.precision, u[:exact], errors, precision[:exact], scratch)
    if exact < len(residual):
        expected, limit, values = residual[exact:], u[exact:], censored.values
        fill_tails(censored, limit, errors)
        assign(precision[exact:], values[TAIL_PRECISION])
        for i in range(len(limit)):
            expected[i] = values[TAIL_SCORE, i] / values[TAIL_PRECISION, i]
    if skewness != 0:
        for i in range(len(u)):
            c = stretch(u[i], skewness)
            precision[i] /= c * c
            residual[i] *= c if i >= exact else 1.0


@kernel
def tail_sums(rows: Rows, errors: Errors) -> TailSums:
    exact, censored = count_exact(rows), rows.censored
    limit, weight, posterior = rows.residual[exact:], rows.weight[exact:], rows.posterior[exact:]
    if not censored.tails:
        return TailSums(0.0, 0.0, 0.0)
    fill_tails(censored, limit, errors)
    mass = log_likelihood = by_log_scale = 0.0
    for i in range(len(limit)):
        share = weight[i] * posterior[i]
        mass += share
        log_likelihood += share * censored.values[LOG_TAIL, i]
        by_log_scale += share * censored.values[TAIL_SCORE, i] * limit[i]
    team = rows.team
    return TailSums(
        team_sum(team, mass), team_sum(team, log_likelihood), team_sum(team, by_log_scale)
    )


@kernel
def tail_ratios(rows: Rows, first: int, scale: float, ratio: Array) -> float:
    """Fill `ratio` with exp(log_factor) times one Normal scale's tail, for rows from `first` on.

    Return the derivative of sum_i w_i ratio_i by log(scale).
    """
    part, side = slice(first, first + len(ratio)), rows.censored.side[first - count_exact(rows) :]
    limit, weight, log_factor = rows.residual[part], rows.weight[part], rows.log_factor[part]
    address = rows.censored.scale_tails
    return plug_ins.scale_tails(
        address, limit, side, weight, log_factor, scale, rows.skewness, ratio
    )
