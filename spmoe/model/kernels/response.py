"""What a row's response contributes: its density if it is exact, and its tail if it is censored.

Censored rows come last. Their tails are computed by plug-ins, which other fits never compile.
"""

from typing import NamedTuple

from spmoe.model.arrays import Array
from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import assign
from spmoe.model.kernels.state import Censored, Errors, Routines, Rows
from spmoe.model.kernels.team import pooled


class TailSums(NamedTuple):
    """Sums over an expert's censored rows, by weight and posterior."""

    mass: float
    log_likelihood: float
    by_log_scale: float


@inlined
def count_exact(rows: Rows) -> int:
    return len(rows.residual) - len(rows.censored.side)


@kernel
def log_likelihoods(
    routines: Routines, censored: Censored, residual: Array, errors: Errors, out: Array
) -> None:
    exact = len(residual) - len(censored.side)
    plug_ins.log_density(routines.log_density, residual[:exact], errors, out[:exact])
    if exact < len(residual):
        plug_ins.tails(censored.tails, residual[exact:], censored.side, errors, censored.values)
        assign(out[exact:], censored.values[0])


@kernel
def working_rows(
    routines: Routines,
    censored: Censored,
    residual: Array,
    errors: Errors,
    precision: Array,
    scratch: Array,
) -> None:
    """Give each row's expected precision, and a censored row the residual that it expects."""
    exact = len(residual) - len(censored.side)
    plug_ins.precision(routines.precision, residual[:exact], errors, precision[:exact], scratch)
    if exact < len(residual):
        limit, values = residual[exact:], censored.values
        plug_ins.tails(censored.tails, limit, censored.side, errors, values)
        assign(precision[exact:], values[2])
        for i in range(len(limit)):
            limit[i] = values[1, i] / values[2, i]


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
        log_likelihood += share * censored.values[0, i]
        by_log_scale += share * censored.values[1, i] * limit[i]
    team = rows.team
    return TailSums(pooled(team, mass), pooled(team, log_likelihood), pooled(team, by_log_scale))


@kernel
def tail_ratios(rows: Rows, first: int, scale: float, ratio: Array) -> float:
    """Give exp(log_factor) times one Normal scale's tail, for the censored rows from `first` on.

    Return the slope of their weighted sum in the log scale.
    """
    part, side = slice(first, first + len(ratio)), rows.censored.side[first - count_exact(rows) :]
    limit, weight, log_factor = rows.residual[part], rows.weight[part], rows.log_factor[part]
    address = rows.censored.scale_tails
    return plug_ins.scale_tails(address, limit, side, weight, log_factor, scale, ratio)
