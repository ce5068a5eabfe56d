"""What a row's response contributes: its density if it is exact, and its tail if it is censored.

Censored rows come last. Their tails are computed by plug-ins, which other fits never compile.
All arrays have shape (n,), and belong to one expert.
"""

from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import assign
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


@kernel
def log_likelihoods(
    routines: Routines, censored: Censored, residual: Array, errors: Errors, out: Array
) -> None:
    """Fill `out` with log f(r), or for a censored row the log probability of its tail."""
    exact = len(residual) - len(censored.side)
    plug_ins.log_density(routines.log_density, residual[:exact], errors, out[:exact])
    if exact < len(residual):
        plug_ins.tails(censored.tails, residual[exact:], censored.side, errors, censored.values)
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
    """Give the weights and residuals for a least-squares step that never lowers the likelihood.

    `precision` gets E(1 / sigma^2), given what is known of the row. A censored row's `residual`
    becomes E(r / sigma^2) / E(1 / sigma^2). For every row, precision * residual is then the
    derivative of its log-likelihood by the mean.
    """
    exact = len(residual) - len(censored.side)
    plug_ins.precision(routines.precision, residual[:exact], errors, precision[:exact], scratch)
    if exact < len(residual):
        limit, values = residual[exact:], censored.values
        plug_ins.tails(censored.tails, limit, censored.side, errors, values)
        assign(precision[exact:], values[TAIL_PRECISION])
        for i in range(len(limit)):
            limit[i] = values[TAIL_SCORE, i] / values[TAIL_PRECISION, i]


@kernel
def tail_sums(rows: Rows, errors: Errors) -> TailSums:
    exact, censored = count_exact(rows), rows.censored
    limit, weight, posterior = rows.residual[exact:], rows.weight[exact:], rows.posterior[exact:]
    if not censored.tails:
        return TailSums(0.0, 0.0, 0.0)
    plug_ins.tails(censored.tails, limit, censored.side, errors, censored.values)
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
    """Fill `ratio` with c_i times the tail of N(0, scale^2), for censored rows from `first` on.

    Return the derivative of sum_i w_i ratio_i by log(scale).
    """
    part, side = slice(first, first + len(ratio)), rows.censored.side[first - count_exact(rows) :]
    limit, weight, log_factor = rows.residual[part], rows.weight[part], rows.log_factor[part]
    address = rows.censored.scale_tails
    return plug_ins.scale_tails(address, limit, side, weight, log_factor, scale, ratio)
