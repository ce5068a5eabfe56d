"""One order for a model's coefficients: each expert's, then the gate's for all but the last."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def coefficient_labels(model: Any) -> list[tuple[str, int, str]]:
    """(part, expert counted from 1, term) for each coefficient that was estimated."""
    n_experts = len(model.intercept_)
    parts = [
        ("expert", n_experts, model._expert_columns),
        ("gate", n_experts - 1, model._gate_columns),
    ]
    return [
        (part, k + 1, term)
        for part, count, columns in parts
        for k in range(count)
        for term in ["Intercept", *(model._column_names[j] for j in columns)]
    ]


def coefficient_vector(model: Any, order: NDArray[np.intp] | None = None) -> NDArray[np.float64]:
    """The coefficients, with the experts taken in `order` and the gate re-based on its last."""
    experts = np.column_stack([model.intercept_, model.coef_[:, model._expert_columns]])
    gate = np.column_stack([model.gate_intercept_, model.gate_coef_[:, model._gate_columns]])
    if order is not None:
        experts, gate = experts[order], gate[order]
    return np.concatenate([experts.ravel(), (gate[:-1] - gate[-1]).ravel()])
