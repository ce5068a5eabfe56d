"""One iteration of the ECM algorithm of the paper's Section 3.2, for every error family."""

from spmoe.model.arrays import Array
from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.gate import evaluate_gate, firth_penalty, shrink_to_bound, update_gate
from spmoe.model.kernels.jit import allocating_kernel, inlined, kernel
from spmoe.model.kernels.linear_algebra import dot, residuals, weighted_least_squares
from spmoe.model.kernels.plug_ins import CompiledFamily
from spmoe.model.kernels.state import Data, Errors, Parameters, Rows, Settings, Work
from spmoe.model.kernels.vector_math import softmax


@inlined
def ecm_iteration(
    data: Data, family: CompiledFamily, settings: Settings, parameters: Parameters, work: Work
) -> tuple[float, float]:
    """Climb from the posterior in `work`. Return the objective and NPMLE's largest derivative."""
    derivative = cm_step_1_errors(data, family, settings, parameters, work)
    penalty = cm_step_2_gate(data, settings, parameters, work)
    cm_step_3_experts(data, family, settings, parameters, work)
    _evaluate_experts(data, family, settings, parameters, work)
    return e_step(data.weight, work) + penalty, derivative


@kernel
def e_step(weight: Array, work: Work) -> float:
    """Compute the posterior from the gate and the error densities. Return the log-likelihood."""
    posterior, log_gate, log_error_density = work.posterior, work.log_gate, work.log_error_density
    for k in range(len(posterior)):
        for i in range(len(weight)):
            posterior[k, i] = log_gate[k, i] + log_error_density[k, i]
    softmax(posterior, work.log_likelihood, work.scratch)
    return dot(weight, work.log_likelihood)


@kernel
def cm_step_1_errors(
    data: Data, family: CompiledFamily, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Update each expert's error distribution. Return the largest directional derivative."""
    highest, log_factor = 0.0, work.log_factor
    for k in range(len(parameters.coef)):
        errors = _errors_of(k, parameters, settings)
        for i in range(len(log_factor)):
            log_factor[i] = work.log_gate[k, i] - work.log_likelihood[i]
        rows = Rows(work.residual[k], data.weight, work.posterior[k], log_factor)
        highest = max(highest, plug_ins.update(family.update, rows, errors, work.scratch))
        if family.nonparametric:  # its step climbs the whole likelihood, and so moves the posterior
            density = work.log_error_density[k]
            plug_ins.log_density(family.log_density, rows.residual, errors, density)
            e_step(data.weight, work)
    return highest


@inlined
def cm_step_2_gate(data: Data, settings: Settings, parameters: Parameters, work: Work) -> float:
    """Update the gate by multinomial logistic regression on the posterior. Return its penalty."""
    return update_gate(data, parameters.gate, work, settings)


@inlined
def cm_step_3_experts(
    data: Data, family: CompiledFamily, settings: Settings, parameters: Parameters, work: Work
) -> None:
    """Update each expert's coefficients by least squares, weighted by posterior and precision."""
    weight = work.row_weight
    for k in range(len(parameters.coef)):
        errors, residual = _errors_of(k, parameters, settings), work.residual[k]
        plug_ins.precision(family.precision, residual, errors, weight, work.scratch)
        for i in range(len(weight)):
            weight[i] *= data.weight[i] * work.posterior[k, i]
        weighted_least_squares(data.expert_design, weight, residual, parameters.coef[k])


@allocating_kernel
def evaluate(
    data: Data, family: CompiledFamily, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """Bring the parameters within their bounds, fill `work` and return the objective."""
    size, n_free = len(data.gate_design), len(parameters.gate) - 1
    if n_free > 0:
        shrink_to_bound(parameters.gate.ravel()[: n_free * size], size, settings.gate_bound)
    for k in range(n_free + 1):
        plug_ins.project(family.project, _errors_of(k, parameters, settings))
    evaluate_gate(data.gate_design, parameters.gate, work)
    _evaluate_experts(data, family, settings, parameters, work)
    objective = e_step(data.weight, work)
    if settings.firth:
        objective += firth_penalty(data.gate_design, data.weight, work.gate, work.scratch)
    return objective


@kernel
def _evaluate_experts(
    data: Data, family: CompiledFamily, settings: Settings, parameters: Parameters, work: Work
) -> None:
    for k in range(len(parameters.coef)):
        errors, residual = _errors_of(k, parameters, settings), work.residual[k]
        residuals(data.expert_design, data.response, parameters.coef[k], residual)
        plug_ins.log_density(family.log_density, residual, errors, work.log_error_density[k])


@inlined
def _errors_of(k: int, parameters: Parameters, settings: Settings) -> Errors:
    scales, shapes = parameters.scales[k], parameters.shapes[k]
    return Errors(scales, shapes, parameters.min_scales[k], settings.min_df)
