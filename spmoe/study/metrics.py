"""How far a fit is from the truth: in its coefficients, its clusters and its predictions."""

from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np

from spmoe.study.config import Config
from spmoe.study.generate import true_coefficients


def coefficients(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """A fit's gate and expert coefficients, each (K, p + 1) with the intercept first."""
    gate = np.column_stack([model.gate_intercept_, model.gate_coef_])
    return gate, np.column_stack([model.intercept_, model.coef_])


def _distances(model: Any, simulation: Config, order: np.ndarray) -> tuple[float, float]:
    gate, experts = coefficients(model)
    true_gate, true_experts = true_coefficients(simulation)
    # Reordering changes which expert is the gate's zero.
    rebased = gate[order] - gate[order[-1]]
    return (
        float(np.linalg.norm(rebased - true_gate)),
        float(np.linalg.norm(experts[order] - true_experts)),
    )


def match_experts(model: Any, simulation: Config) -> np.ndarray:
    """For each true expert, the index of the fitted expert that stands for it."""

    def mismatch(order: np.ndarray) -> float:
        gate, experts = _distances(model, simulation, order)
        return experts if simulation["label_matching"] == "experts" else np.hypot(gate, experts)

    orders = permutations(range(len(simulation["expert_coefficients"])))
    return min(map(np.array, orders), key=mismatch)


def parameter_errors(model: Any, simulation: Config) -> dict[str, float]:
    """The paper's estimation error, and the gate's and the experts' parts of it."""
    gate, experts = _distances(model, simulation, match_experts(model, simulation))
    return {"error": float(np.hypot(gate, experts)), "gate_error": gate, "expert_error": experts}


def cross_table(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Counts of rows by two sets of 0-based labels."""
    table = np.zeros((first.max() + 1, second.max() + 1), dtype=int)
    np.add.at(table, (first, second), 1)
    return table


def cluster_agreement(labels: np.ndarray, clusters: np.ndarray) -> dict[str, float]:
    """The adjusted Rand index and adjusted mutual information of two partitions."""
    # The scores cost as much as a fit, and most fits of a data set give the same partition.
    columns = sorted(tuple(column) for column in cross_table(labels, clusters).T if column.any())
    return dict(zip(("ari", "ami"), _agreement(tuple(columns)), strict=True))


@lru_cache(maxsize=1024)
def _agreement(columns: tuple[tuple[int, ...], ...]) -> tuple[float, float]:
    from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

    table = np.array(columns)
    present = table > 0
    if present.sum(axis=0).max() == present.sum(axis=1).max() == 1:
        return 1.0, 1.0
    if len(table) == 1:
        return 0.0, 0.0
    clusters, labels = (np.repeat(index, table[present]) for index in present.nonzero())
    return adjusted_rand_score(labels, clusters), adjusted_mutual_info_score(labels, clusters)


def prediction_errors(y: Any, predicted: Any) -> dict[str, float]:
    """Root mean squared and mean absolute error."""
    residuals = np.asarray(y) - np.asarray(predicted)
    return {"rmse": float(np.sqrt(np.mean(residuals**2))), "mae": float(np.abs(residuals).mean())}


def best_matching(overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the one-to-one pairing with the largest total overlap."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)


def label_change_percent(before: np.ndarray, after: np.ndarray) -> float:
    """The share of rows that change cluster, under the matching of labels that changes fewest."""
    table = cross_table(before, after)
    return float(100 * (len(before) - table[best_matching(table)].sum()) / len(before))
