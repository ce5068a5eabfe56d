"""What `compare` needs of a fit beyond the paper's measures: its coefficients' intervals.

Each vector lists the experts' coefficients by rows and then the gate's, with the experts in their
true order and the gate against the last of them. So it has (2K - 1)(1 + p) entries.
"""

from statistics import NormalDist

import numpy as np

from spmoe.inference.summarizing import summarize
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.study.competitors.fits import CompetitorFit
from spmoe.study.config.settings import Config
from spmoe.study.simulation.blocks import LEVEL, VECTORS
from spmoe.study.simulation.generate import true_coefficients
from spmoe.study.simulation.metrics import coefficients, match_experts


def coefficient_details(
    model: Fitted | CompetitorFit, simulation: Config, rows: Observations
) -> dict[str, str]:
    """For a fit with the true K, each vector as numbers between spaces. NaN is for none."""
    order = match_experts(model, simulation)
    gate, experts = coefficients(model)
    true_gate, true_experts = true_coefficients(simulation)
    estimate = np.append(experts[order], gate[order[:-1]] - gate[order[-1]])
    if isinstance(model, Fitted):
        std_error, lower, upper = _own_intervals(model.reordered(order), rows, len(estimate))
    else:
        std_error = np.append(model.expert_std_errors[order], _gate_std_errors(model, order))
        half_width = NormalDist().inv_cdf((1 + LEVEL) / 2) * std_error
        lower, upper = estimate - half_width, estimate + half_width
    truth = np.append(true_experts, true_gate[:-1])
    vectors = zip(VECTORS, (truth, estimate, std_error, lower, upper), strict=True)
    return {name: " ".join(f"{v:.10g}" for v in vector.tolist()) for name, vector in vectors}


def _own_intervals(model: Fitted, rows: Observations, size: int) -> list[np.ndarray]:
    try:
        frame = summarize(model, rows, level=LEVEL).frame
    except (ValueError, ArithmeticError):  # The fit still counts, as one without an interval.
        return [np.full(size, np.nan)] * 3
    return [frame[column].to_numpy() for column in ("std_error", "lower", "upper")]


def _gate_std_errors(model: CompetitorFit, order: np.ndarray) -> np.ndarray:
    """Those of g_k - g_r, where r = order[-1] is the new reference, as (K - 1, 1 + p).

    The competitor's own reference has g = 0. Between two other experts, the difference would need
    a covariance, and so has no standard error.
    """
    given, reference, own_reference = model.gate_std_errors, order[-1], len(order) - 1
    if reference == own_reference:
        return given[order[:-1]]
    errors = np.full_like(given, np.nan)
    errors[order[:-1] == own_reference] = given[reference]
    return errors
