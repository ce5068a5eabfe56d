"""One iteration of the ECM algorithm of the paper's Section 3.2, for every error family.

It raises the log-likelihood of the model in equation (2),

    l = sum_i w_i log sum_k pi_ik f_k(r_ik).

`state.py` explains the notation and gives the shape of every array. For a censored row, f_k stands
for a tail probability (`response.py`). With groups, it is a product over rows (`units.py`).
"""

from spmoe.model.kernels import plug_ins, response, spread, units
from spmoe.model.kernels.gate import evaluate_gate, penalty_of, shrink_to_bound, update_gate
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import dot, residuals, weighted_least_squares
from spmoe.model.kernels.state import (
    MAX_SKEWNESS,
    Errors,
    Observed,
    Parameters,
    Routines,
    Rows,
    Settings,
    Work,
)
from spmoe.model.kernels.team import team_sum
from spmoe.model.kernels.vector_math import softmax


@kernel
def ecm_iteration(
    data: Observed, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> tuple[float, float]:
    """Take the three CM-steps from the posterior in `work`, and then the next E-step.

    Return the objective, which is l plus the gate's penalty, and NPMLE's largest derivative.
    """
    derivative = cm_step_1_errors(data, routines, settings, parameters, work)
    penalty = cm_step_2_gate(data, routines, settings, parameters, work)
    cm_step_3_experts(data, routines, settings, parameters, work)
    _evaluate_experts(data, routines, settings, parameters, work)
    return e_step(data, routines, work) + penalty, derivative


@kernel
def e_step(data: Observed, routines: Routines, work: Work) -> float:
    """Compute z_ik = pi_ik f_k(r_ik) / sum_j pi_ij f_j(r_ij), and return the log-likelihood.

    Reads `work.log_gate` (K, units) and `work.log_error_density` (K, n). Fills
    `work.unit_posterior` (K, units), `work.posterior` (K, n) and `work.log_likelihood` (units,).
    """
    posterior = work.unit_posterior
    for k in range(len(posterior)):
        units.log_joint(data.unit_of_row, work.log_gate[k], work.log_error_density[k], posterior[k])
        spread.add_jacobian(work, k, posterior[k])
    softmax(posterior, work.log_likelihood, work.scratch)
    for k in range(len(posterior)):
        units.repeat(data.unit_of_row, posterior[k], work.posterior[k])
    return team_sum(routines.team, dot(data.unit_weight, work.log_likelihood))


@kernel
def cm_step_1_errors(
    data: Observed, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Raise sum_i w_i z_ik log f_k(r_ik) over each f_k, by its family's `update`.

    Changes `parameters.scales` and `parameters.shapes`, both (K, MAX_SUPPORT). Returns the largest
    of the directional derivatives D_Gk(sigma), or zero for a parametric family.
    """
    highest = 0.0
    for k in range(len(parameters.coef)):
        errors = errors_of(k, parameters, settings)
        rows = _rows_of(k, data, routines, parameters, work)
        if routines.nonparametric:
            units.fill_log_factor(data.unit_of_row, work, k)
        highest = max(highest, plug_ins.update(routines.update, rows, errors, work.scratch))
        if routines.nonparametric:  # its step raises l itself, so the posterior must follow
            density = work.log_error_density[k]
            response.log_likelihoods(routines, work.censored, work.residual[k], errors, density)
            e_step(data, routines, work)
    return highest


@inlined
def cm_step_2_gate(
    data: Observed, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Raise sum_i w_i sum_k z_ik log pi_ik, equation (3), by a Newton step.

    Changes `parameters.gate` (K, g) and `work.log_gate` (K, units). Returns the gate's penalty.
    """
    return update_gate(data, routines, parameters.gate, work, settings.gate_bound)


@inlined
def cm_step_3_experts(
    data: Observed, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> None:
    """Set beta_k = (X'V_k X)^-1 X'V_k y, with V_k = diag(w_i z_ik E(1 / sigma^2 | r_ik)).

    For NPMLE that expected precision is the paper's sum_s tau_iks / sigma_ks^2. Changes
    `parameters.coef` (K, d), and leaves `work.residual` (K, n) out of date. A family may bring a
    step of its own, as the skewed ones do to move `parameters.skewness` (K,) with the line.
    Shared coefficients are held, and left to the quasi-Newton steps.
    """
    weight, n_own = work.row_weight, count_own(data, parameters)
    for k in range(len(parameters.coef)):
        errors, residual = errors_of(k, parameters, settings), work.residual[k]
        coef, inverse_spread = parameters.coef[k, :n_own], work.inverse_spread[k]
        if routines.update_line:
            rows = _rows_of(k, data, routines, parameters, work)
            plug_ins.update_line(
                routines.update_line, routines, data.expert_design, rows, errors, coef
            )
            continue
        response.working_rows(routines, work.censored, residual, errors, weight, work.scratch)
        for i in range(len(weight)):
            weight[i] *= data.weight[i] * work.posterior[k, i]
        spread.divide_by_spread(inverse_spread, weight, 2)
        spread.multiply_by_spread(inverse_spread, residual)
        weighted_least_squares(
            data.expert_design, weight, residual, coef, work.scratch, routines.team
        )


@kernel
def count_own(data: Observed, parameters: Parameters) -> int:
    """Count the coefficients of an expert's line that are its alone."""
    return len(data.expert_design) - (data.n_shared if len(parameters.coef) > 1 else 0)


@kernel
def evaluate(
    data: Observed, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Bring the parameters within their bounds, fill `work` and return the objective."""
    size, n_free = len(data.gate_design), len(parameters.gate) - 1
    if n_free > 0:
        shrink_to_bound(parameters.gate.ravel()[: n_free * size], size, settings.gate_bound)
    for k in range(n_free + 1):
        response.project(routines, errors_of(k, parameters, settings))
    evaluate_gate(data.gate_design, parameters.gate, work)
    penalty = penalty_of(data, routines, work, work.scratch[:0])
    _evaluate_experts(data, routines, settings, parameters, work)
    return e_step(data, routines, work) + penalty


@kernel
def _evaluate_experts(
    data: Observed, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> None:
    """Fill `work.residual` with r_ik and `work.log_error_density` with log f_k(r_ik)."""
    for k in range(len(parameters.coef)):
        errors, residual = errors_of(k, parameters, settings), work.residual[k]
        residuals(data.expert_design, data.response, parameters.coef[k], residual)
        if len(data.spread_design):
            spread.standardize(data, parameters.spread[k], work, k)
        response.log_likelihoods(
            routines, work.censored, residual, errors, work.log_error_density[k]
        )


@kernel
def _rows_of(
    k: int, data: Observed, routines: Routines, parameters: Parameters, work: Work
) -> Rows:
    return Rows(
        residual=response.unstretched(work.residual[k], parameters.skewness[k]),
        skewness=parameters.skewness[k],
        weight=data.weight,
        posterior=work.posterior[k],
        log_factor=work.log_factor,
        censored=work.censored,
        unit_of_row=data.unit_of_row,
        group_gain=routines.group_gain,
        team=routines.team,
        inverse_spread=work.inverse_spread[k],
        sizes=None,
    )


@kernel
def errors_of(k: int, parameters: Parameters, settings: Settings) -> Errors:
    return Errors(
        scales=parameters.scales[k],
        shapes=parameters.shapes[k],
        min_scale=parameters.min_scales[k],
        min_df=settings.min_df,
        skewness=parameters.skewness[k : k + 1],
        max_skewness=MAX_SKEWNESS * (1 - parameters.floors[k]),
    )
