"""Which rows share an expert. The gate and the posterior belong to units: groups, or single rows.

Without groups `unit_of_row` is empty, and a value per unit is a value per row.
"""

from spmoe.model.arrays import Array, Positions
from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import assign, zeros
from spmoe.model.kernels.spread import add_jacobian
from spmoe.model.kernels.state import Rows, Work
from spmoe.model.kernels.vector_math import exp, log

_IMPOSSIBLE = -1e200  # the log of zero, which can still be multiplied by a weight
_NEGLIGIBLE_POSTERIOR = 1e-100


@kernel
def log_joint(unit_of_row: Positions, log_gate: Array, of_rows: Array, out: Array) -> None:
    """Add to each unit's log gate the log-likelihoods of its rows under one expert.

    log_gate, out: (units,). of_rows: (n,).
    """
    if len(unit_of_row) == 0:
        for i in range(len(out)):
            out[i] = log_gate[i] + of_rows[i]
        return
    assign(out, log_gate)
    for i in range(len(unit_of_row)):
        out[unit_of_row[i]] += of_rows[i]


@kernel
def repeat(unit_of_row: Positions, per_unit: Array, per_row: Array) -> None:
    """Give each row its group's value. Without groups the two arrays are one."""
    for i in range(len(unit_of_row)):
        per_row[i] = per_unit[unit_of_row[i]]


@kernel
def fill_log_factor(unit_of_row: Positions, work: Work, k: int) -> None:
    """Fill `work.log_factor` (n,) with log c_i = log z_ik - log f_k(r_ik).

    Without groups that is log pi_ik less the row's log-likelihood, which cannot underflow as z can.
    """
    out, of_rows, log_likelihood = work.log_factor, work.log_error_density[k], work.log_likelihood
    if len(unit_of_row) == 0:
        for i in range(len(out)):
            out[i] = work.log_gate[k, i] - log_likelihood[i]
        add_jacobian(work, k, out)
        return
    joint = work.scratch[: len(log_likelihood)]
    log_joint(unit_of_row, work.log_gate[k], of_rows, joint)
    add_jacobian(work, k, joint)
    for i in range(len(out)):
        out[i] = joint[unit_of_row[i]] - log_likelihood[unit_of_row[i]] - of_rows[i]


@kernel
def gain(rows: Rows, ratio: Array) -> float:
    """Return the change in log-likelihood when one expert's errors change; never too high.

    `ratio` (n,) is each row's z f_new / f, and is overwritten. The change is the sum over units of
    w log(1 - z + z prod(f_new / f)), with the product over the unit's rows.
    """
    if len(rows.unit_of_row):
        return plug_ins.group_gain(
            rows.group_gain, rows.unit_of_row, rows.weight, rows.posterior, ratio
        )
    result = 0.0
    for i in range(len(ratio)):
        factor = ratio[i] + max(1 - rows.posterior[i] - 4e-16, 1e-300)
        result += rows.weight[i] * (log(factor) if factor > 1e-299 else _IMPOSSIBLE)
    return result


@kernel
def group_gain(
    unit_of_row: Positions, row_weight: Array, row_posterior: Array, ratio: Array
) -> float:
    """As `gain`, for rows in groups. The product is taken in logs."""
    count = 0
    for i in range(len(ratio)):
        usable = (row_posterior[i] > _NEGLIGIBLE_POSTERIOR) & (ratio[i] > 0)
        ratio[i] = log(ratio[i] / row_posterior[i]) if usable else _IMPOSSIBLE
        count = max(count, unit_of_row[i] + 1)
    change, weight, posterior = zeros(count), zeros(count), zeros(count)
    for i in range(len(ratio)):
        unit = unit_of_row[i]
        change[unit] += ratio[i]
        weight[unit], posterior[unit] = row_weight[i], row_posterior[i]
    result = 0.0
    for unit in range(count):
        rest = 1 - posterior[unit] - 4e-16
        own = log(max(posterior[unit], _NEGLIGIBLE_POSTERIOR)) + change[unit]
        others = log(rest) if rest > 0 else _IMPOSSIBLE
        result += weight[unit] * (max(own, others) + log(1 + exp(-abs(own - others))))
    return result
