"""One iteration of the ECM algorithm of the paper's Section 3.2, for every error family."""

from spmoe.model.kernels import plug_ins, response, units
from spmoe.model.kernels.gate import evaluate_gate, penalty_of, shrink_to_bound, update_gate
from spmoe.model.kernels.jit import inlined, kernel
from spmoe.model.kernels.linear_algebra import dot, residuals, weighted_least_squares
from spmoe.model.kernels.state import Errors, Observed, Parameters, Routines, Rows, Settings, Work
from spmoe.model.kernels.team import pooled
from spmoe.model.kernels.vector_math import softmax


@inlined
def ecm_iteration(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, work: Work
) -> tuple[float, float]:
    """Climb from the posterior in `work`. Return the objective and NPMLE's largest derivative."""
    derivative = cm_step_1_errors(data, family, settings, parameters, work)
    penalty = cm_step_2_gate(data, family, settings, parameters, work)
    cm_step_3_experts(data, family, settings, parameters, work)
    _evaluate_experts(data, family, settings, parameters, work)
    return e_step(data, family, work) + penalty, derivative


@kernel
def e_step(data: Observed, family: Routines, work: Work) -> float:
    """Compute the posterior from the gate and the error densities. Return the log-likelihood."""
    posterior = work.unit_posterior
    for k in range(len(posterior)):
        units.log_joint(data.unit_of_row, work.log_gate[k], work.log_error_density[k], posterior[k])
    softmax(posterior, work.log_likelihood, work.scratch)
    for k in range(len(posterior)):
        units.repeat(data.unit_of_row, posterior[k], work.posterior[k])
    return pooled(family.team, dot(data.unit_weight, work.log_likelihood))


@kernel
def cm_step_1_errors(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Update each expert's error distribution. Return the largest directional derivative."""
    highest = 0.0
    for k in range(len(parameters.coef)):
        errors, rows = _errors_of(k, parameters, settings), _rows_of(k, data, family, work)
        if family.nonparametric:
            units.fill_log_factor(data.unit_of_row, work, k)
        highest = max(highest, plug_ins.update(family.update, rows, errors, work.scratch))
        if family.nonparametric:  # its step climbs the whole likelihood, and so moves the posterior
            density = work.log_error_density[k]
            response.log_likelihoods(family, work.censored, rows.residual, errors, density)
            e_step(data, family, work)
    return highest


@inlined
def cm_step_2_gate(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Update the gate by multinomial logistic regression on the posterior. Return its penalty."""
    return update_gate(data, family, parameters.gate, work, settings.gate_bound)


@inlined
def cm_step_3_experts(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, work: Work
) -> None:
    """Update each expert's coefficients by least squares, weighted by posterior and precision."""
    weight = work.row_weight
    for k in range(len(parameters.coef)):
        errors, residual = _errors_of(k, parameters, settings), work.residual[k]
        response.working_rows(family, work.censored, residual, errors, weight, work.scratch)
        for i in range(len(weight)):
            weight[i] *= data.weight[i] * work.posterior[k, i]
        weighted_least_squares(
            data.expert_design, weight, residual, parameters.coef[k], work.scratch, family.team
        )


@kernel
def evaluate(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Bring the parameters within their bounds, fill `work` and return the objective."""
    size, n_free = len(data.gate_design), len(parameters.gate) - 1
    if n_free > 0:
        shrink_to_bound(parameters.gate.ravel()[: n_free * size], size, settings.gate_bound)
    for k in range(n_free + 1):
        plug_ins.project(family.project, _errors_of(k, parameters, settings))
    evaluate_gate(data.gate_design, parameters.gate, work)
    penalty = penalty_of(data, family, work, work.scratch[:0])
    _evaluate_experts(data, family, settings, parameters, work)
    return e_step(data, family, work) + penalty


@kernel
def _evaluate_experts(
    data: Observed, family: Routines, settings: Settings, parameters: Parameters, work: Work
) -> None:
    for k in range(len(parameters.coef)):
        errors, residual = _errors_of(k, parameters, settings), work.residual[k]
        residuals(data.expert_design, data.response, parameters.coef[k], residual)
        response.log_likelihoods(family, work.censored, residual, errors, work.log_error_density[k])


@inlined
def _rows_of(k: int, data: Observed, family: Routines, work: Work) -> Rows:
    return Rows(
        work.residual[k],
        data.weight,
        work.posterior[k],
        work.log_factor,
        work.censored,
        data.unit_of_row,
        family.group_gain,
        family.team,
    )


@inlined
def _errors_of(k: int, parameters: Parameters, settings: Settings) -> Errors:
    scales, shapes = parameters.scales[k], parameters.shapes[k]
    return Errors(scales, shapes, parameters.min_scales[k], settings.min_df)
