"""How far a fit is from the truth: in its coefficients, its clusters and its predictions."""

from itertools import permutations, product
from typing import Any, Protocol

import numpy as np

from spmoe.study.config.settings import Config
from spmoe.study.simulation.generate import true_coefficients

# Up to here, trying every order is quicker than importing scipy's solver.
_MOST_EXPERTS_TO_PERMUTE = 4


class HasCoefficients(Protocol):
    """A fit of ours or of a competitor: intercepts (K,) and slopes (K, p)."""

    @property
    def intercept(self) -> np.ndarray: ...
    @property
    def coef(self) -> np.ndarray: ...
    @property
    def gate_intercept(self) -> np.ndarray: ...
    @property
    def gate_coef(self) -> np.ndarray: ...


def coefficients(model: HasCoefficients) -> tuple[np.ndarray, np.ndarray]:
    """A fit's gate and expert coefficients, each (K, p + 1) with the intercept first."""
    gate = np.column_stack([model.gate_intercept, model.gate_coef])
    return gate, np.column_stack([model.intercept, model.coef])


def _distances(
    model: HasCoefficients, simulation: Config, order: np.ndarray
) -> tuple[float, float]:
    gate, experts = coefficients(model)
    true_gate, true_experts = true_coefficients(simulation)
    # Reordering changes which expert is the gate's zero.
    rebased = gate[order] - gate[order[-1]]
    return (
        float(np.linalg.norm(rebased - true_gate)),
        float(np.linalg.norm(experts[order] - true_experts)),
    )


def match_experts(model: HasCoefficients, simulation: Config) -> np.ndarray:
    """For each true expert, the index of the fitted expert that stands for it."""
    n_experts = len(simulation["expert_coefficients"])
    if simulation["label_matching"] == "experts" and n_experts > _MOST_EXPERTS_TO_PERMUTE:
        differences = true_coefficients(simulation)[1][:, None] - coefficients(model)[1]
        return best_matching(-(differences**2).sum(axis=2))[1]

    def mismatch(order: np.ndarray) -> float:
        gate, experts = _distances(model, simulation, order)
        return experts if simulation["label_matching"] == "experts" else np.hypot(gate, experts)

    return min(map(np.array, permutations(range(n_experts))), key=mismatch)


def parameter_errors(model: HasCoefficients, simulation: Config) -> dict[str, float]:
    """The paper's estimation error, and the gate's and the experts' parts of it."""
    gate, experts = _distances(model, simulation, match_experts(model, simulation))
    return {"error": float(np.hypot(gate, experts)), "gate_error": gate, "expert_error": experts}


def cross_table(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Counts of rows by two sets of 0-based labels."""
    table = np.zeros((first.max() + 1, second.max() + 1), dtype=int)
    np.add.at(table, (first, second), 1)
    return table


def cluster_agreement(labels: np.ndarray, clusters: np.ndarray) -> dict[str, float]:
    """The adjusted Rand index of two partitions, and their adjusted mutual information.

    `ami` divides by the mean of their entropies, and `ami_max` by the larger. They equal
    scikit-learn's, whose import and input checks would outlast the fits being scored.
    """
    table = cross_table(labels, clusters)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if np.count_nonzero(table) == len(table) == table.shape[1]:
        return {"ari": 1.0, "ami": 1.0, "ami_max": 1.0}
    if 1 in table.shape:
        return {"ari": 0.0, "ami": 0.0, "ami_max": 0.0}
    counts = table, table.sum(axis=1), table.sum(axis=0)

    both, first, second = (float(np.sum(count * (count - 1.0))) for count in counts)
    by_chance = first * second / (len(labels) * (len(labels) - 1))
    ari = (both - by_chance) / ((first + second) / 2 - by_chance)

    joint, first, second = map(_entropy, counts)
    by_chance = _expected_information(*counts[1:])
    information = first + second - joint - by_chance
    return {
        "ari": ari,
        "ami": information / ((first + second) / 2 - by_chance),
        "ami_max": information / (max(first, second) - by_chance),
    }


def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return -float(shares @ np.log(shares))


def _expected_information(row_totals: np.ndarray, column_totals: np.ndarray) -> float:
    """The mean mutual information of tables with these margins, whose cells are hypergeometric."""
    n = row_totals.sum()
    log_factorial = np.concatenate([[0], np.log(np.arange(1, n + 1)).cumsum()])

    def log_choose(total: int, chosen: Any) -> Any:
        return log_factorial[total] - log_factorial[chosen] - log_factorial[total - chosen]

    expected = 0.0
    for row, column in product(row_totals, column_totals):
        cell = np.arange(max(1, row + column - n), min(row, column) + 1)
        ways = log_choose(row, cell) + log_choose(n - row, column - cell)
        expected += np.exp(ways - log_choose(n, column)) @ (
            cell * np.log(n * cell / (row * column))
        )
    return float(expected / n)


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
